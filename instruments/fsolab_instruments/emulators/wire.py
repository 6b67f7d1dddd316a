"""An emulated instrument's side of a text link, with the faults that such links have."""

import contextlib
import math
import select
import socket
import threading
import time
from collections import deque
from collections.abc import Callable

from fsolab.base.arrays import Floats
from fsolab_instruments.mock.mechanism import Mechanism, Path

LOOPBACK = "127.0.0.1"
FAULTS = ("late", "split", "missing", "mute", "drop", "unplug", "stuck")
_LONGEST_LINE = 4096


class CommandError(Exception):
    """Carries the code with which an instrument refuses a command."""

    def __init__(self, code: int) -> None:
        self.code = code


def finite(word: str, code: int) -> float:
    """An argument as a number, or the instrument's error for one that is none."""
    with contextlib.suppress(ValueError):
        if math.isfinite(value := float(word)):
            return value
    raise CommandError(code)


class Instrument:
    """A command interpreter in front of a mechanism.

    Attributes:
        ending: the byte that ends a command.
        instant: bytes that are whole commands, with no ending.
        stuck: if set, it takes commands and does not move.
        silent_until: the `time.monotonic` before which it sends nothing.
    """

    ending = b"\n"
    instant = b""

    def __init__(self, mechanism: Mechanism, now: Callable[[], float]) -> None:
        self.mechanism, self.now = mechanism, now
        self.stuck = False
        self.silent_until = 0.0

    def execute(self, line: str) -> str:
        """Carry out a line, and return the reply with its ending, or nothing."""
        raise NotImplementedError

    def interrupted(self) -> bool:
        """A reply is due, and an earlier one was never read. Return whether that one is lost."""
        return False

    def follow(self, path: Path) -> None:
        if not self.stuck:
            self.mechanism.follow(path, self.now())

    def hold(self, angles: Floats) -> None:
        if not self.stuck:
            self.mechanism.hold(angles, self.now())

    def angles(self) -> Floats:
        return self.mechanism.position(self.now())


class Wire:
    """Serves an instrument on a loopback port, to one client at a time.

    Attributes:
        transcript: the latest commands, each with its reply.
        delay: seconds by which a late reply, or the rest of a split one, is held back. Commands
            are carried out meanwhile, and their replies wait behind it.
        mute: if set, it hears and does not answer.
    """

    def __init__(self, instrument: Instrument, delay: float = 1.5) -> None:
        self.instrument = instrument
        self.delay = delay
        self.transcript: deque[tuple[str, str]] = deque(maxlen=10_000)
        self.mute = False
        self._faults: deque[str] = deque()
        self._closing = threading.Event()
        self._listener = socket.create_server((LOOPBACK, 0))
        self.port: int = self._listener.getsockname()[1]
        self.address = f"TCPIP::{LOOPBACK}::{self.port}::SOCKET"
        self._thread = threading.Thread(target=self._accept, name="emulated link", daemon=True)
        self._thread.start()

    def inject(self, fault: str) -> None:
        """`unplug`, `mute` and `stuck` last; each of the others spoils the next reply."""
        if fault == "unplug":
            self.close()
        elif fault == "mute":
            self.mute = True
        elif fault == "stuck":
            self.instrument.hold(self.instrument.angles())
            self.instrument.stuck = True
        else:
            self._faults.append(fault)

    def close(self) -> None:
        self._closing.set()
        self._thread.join()

    def converse(self, read: Callable[[], bytes | None], write: Callable[[bytes], object]) -> None:
        """Serve one client on any transport. `read` gives None while idle, and b"" at the end."""
        instrument, line = self.instrument, bytearray()
        outbox: deque[tuple[float, bytes]] = deque()

        def flush() -> None:
            while outbox and max(outbox[0][0], instrument.silent_until) <= time.monotonic():
                write(outbox.popleft()[1])

        while not self._closing.is_set() and (data := read()) != b"":
            flush()
            for byte in data or b"":
                if byte in instrument.instant:
                    command = chr(byte)
                elif byte in instrument.ending:
                    command = line.decode("latin-1")
                    line.clear()
                else:
                    line[_LONGEST_LINE:] = [byte]
                    continue
                reply = instrument.execute(command)
                self.transcript.append((command, reply))
                if not reply or self.mute:
                    continue
                if outbox and instrument.interrupted():
                    outbox.clear()
                fault = self._faults.popleft() if self._faults else None
                if fault == "drop":
                    return
                outbox.extend(self._schedule(reply.encode("latin-1"), fault))
                flush()

    def _schedule(self, reply: bytes, fault: str | None) -> list[tuple[float, bytes]]:
        """The pieces of a reply, each with the time before which it is not sent."""
        cut = {"late": 0, "split": len(reply) // 2}.get(fault or "", len(reply))
        pieces = [(0.0, reply[:cut]), (time.monotonic() + self.delay, reply[cut:])]
        return [piece for piece in pieces if piece[1] and fault != "missing"]

    def _accept(self) -> None:
        with self._listener:
            while not self._closing.is_set():
                if select.select([self._listener], [], [], 0.02)[0]:
                    with contextlib.suppress(OSError), self._listener.accept()[0] as client:
                        self._serve(client)

    def _serve(self, client: socket.socket) -> None:
        client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        client.settimeout(5.0)  # for a client that has stopped reading

        def read() -> bytes | None:
            return client.recv(65536) if select.select([client], [], [], 0.02)[0] else None

        self.converse(read, client.sendall)
