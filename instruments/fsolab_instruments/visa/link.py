"""One VISA link: a transaction at a time, and never a stale reply."""

import contextlib
import logging
import math
import re
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import TypeVar

from fsolab.base.errors import InstrumentError
from fsolab_instruments.visa.port import Port
from fsolab_instruments.visa.replies import BadReply
from fsolab_instruments.visa.settings import LinkSettings

T = TypeVar("T")

_log = logging.getLogger("fsolab.instruments")
_ATTEMPTS = 3
_GRACE = 0.005  # seconds that a healthy exchange gets to finish, ahead of a stop
_ENCODING = "latin-1"  # takes any byte, and agrees with PI's cp1252 on the micro sign


@dataclass(frozen=True)
class Dialect:
    """How a family of instruments frames its messages.

    Attributes:
        identity: matches the reply to `identify`, and no other reply. None for a link that
            has its own `_identity_in`.
        multiline: whether a space before the line feed means that another line follows.
        silence: seconds for which a sound instrument may answer nothing at all.
        line_ends: any of these characters ends a line of a reply.
    """

    family: str
    ending: str
    identify: str
    identity: re.Pattern[str] | None
    baud: int
    multiline: bool = False
    silence: float = 0.0
    line_ends: str = "\n"


class Link:
    """A connection that counts as open only once the instrument has identified itself.

    Instruments answer in order, so after a timeout the link asks for the identity and discards
    everything before it. VISA's `clear` and `flush` are never used: they miss a reply that is
    still on its way, and in pyvisa-py never return once the peer has closed.

    Attributes:
        recoveries: how often the link has had to recover.
    """

    def __init__(self, settings: LinkSettings, dialect: Dialect, role: str) -> None:
        self.name = f"The {role} at {settings.address}"
        self.identity = ""
        self.recoveries = 0
        self._settings, self._dialect = settings, dialect
        self._lock = threading.RLock()
        self._port: Port | None = None
        self._cancelled_at = math.inf
        self._in_step = False
        self._closed = False
        self._identities_owed = 0
        self._asked = ""
        self._identified = False
        self._silent_since = math.inf
        self._claim_late: Callable[[str], object] | None = None
        with self.closed_on_error():
            self.run(lambda: None)

    def run(self, transaction: Callable[[], T]) -> T:
        """Run `send`s and `receive`s undisturbed, and again after a fault of the link.

        The transaction must be safe to repeat, which a relative move is not.
        """
        return self._run(transaction, ())

    def cancel(self) -> None:
        """From any thread: until `resume`, nothing is sent and `InterruptedError` is raised."""
        self._cancelled_at = min(self._cancelled_at, time.monotonic())
        if port := self._port:
            port.abort_read()

    def resume(self) -> None:
        self._cancelled_at = math.inf

    def stop(self, commands: Sequence[str | bytes], confirm: Callable[[], object]) -> None:
        """Resume, and send the instrument's stop command until the transaction `confirm` succeeds.

        It goes out before anything is waited for, even the identity: an instrument may hear and not
        answer.
        """
        self.resume()
        self._run(confirm, commands)

    def _run(self, transaction: Callable[[], T], urgent: Sequence[str | bytes]) -> T:
        with self._lock:
            if self._closed:
                raise InstrumentError(f"{self.name} is closed. Connect again.")
            fault, attempts = "", 0
            # A stop keeps knocking for as long as a reply may take.
            patient_until = time.monotonic() + (self._settings.timeout if urgent else 0)
            while attempts < _ATTEMPTS or time.monotonic() < patient_until:
                try:
                    result = self._attempt(transaction, urgent)
                except InterruptedError:
                    raise
                except (OSError, BadReply) as error:
                    fault = fault or getattr(error, "strerror", None) or str(error)
                    if attempts and isinstance(error, TimeoutError) and self._may_wake():
                        continue  # on the same connection, where its late replies will come
                    if attempts or not isinstance(error, TimeoutError | BadReply):
                        self._drop()
                        # A controller needs a moment to free its only socket.
                        self._pause(0.05 if not urgent else 0.01 if attempts else 0.0)
                    attempts += 1
                    continue
                if fault:
                    self.recoveries += 1
                    _log.warning("%s: %s. The link has recovered.", self.name, fault)
                return result
            raise InstrumentError(f"{self.name} does not answer: {fault}. {self._remedy()}")

    def _may_wake(self) -> bool:
        silent = 0 <= time.monotonic() - self._silent_since < self._dialect.silence
        return silent and not self._identified

    def _attempt(self, transaction: Callable[[], T], urgent: Sequence[str | bytes]) -> T:
        self._check(0.0)
        self._identified = False
        if self._port is None:
            self._open()
        in_step, self._in_step = self._in_step, False  # stays so if anything interrupts this
        if urgent:
            self.send(*urgent)
        if not in_step:
            self._synchronise()
            self._identified, self._claim_late = True, None
        result = transaction()
        self._in_step = True
        return result

    def query(self, command: str, parse: Callable[[str], T]) -> T:
        return self.run(lambda: parse(self.ask(command)))

    def ask(self, command: str, late: Callable[[str], object] | None = None) -> str:
        """Within `run`: send, and return the reply.

        `late` gets the reply if that comes only as the link recovers. It is for a question that
        cannot be asked twice, such as one that takes an error off a queue.
        """
        self.send(command)
        self._claim_late = late
        reply = self.receive()
        self._claim_late = None
        return reply

    def send(self, *commands: str | bytes) -> None:
        """Within `run`: one write. Bytes go as they are, and text gets its ending."""
        message = b"".join(
            part if isinstance(part, bytes) else (part + self._dialect.ending).encode("ascii")
            for part in commands
        )
        self._check(0.0)
        self._asked = f"{commands[0]!r:.60}"
        self._open_port.write(message)

    def receive(self, most_lines: int = 64) -> str:
        """Within `run`: one whole reply, its lines joined by line feeds."""
        lines: list[str] = []
        for _ in range(most_lines + self._identities_owed):
            line = self._line()
            if self._identities_owed and self._identity_in(line):
                self._identities_owed -= 1
                continue
            self._identities_owed = 0  # replies come in order, so the rest were lost
            lines.append(line.strip())
            if not (self._dialect.multiline and line.endswith(" ")):
                return "\n".join(lines)
        raise BadReply("\n".join(lines[:3]))

    def close(self) -> None:
        with self._lock:
            self._closed = True
            self._drop()

    @contextlib.contextmanager
    def closed_on_error(self) -> Iterator[None]:
        try:
            yield
        except BaseException:
            self.close()
            raise

    @property
    def _open_port(self) -> Port:
        if self._port is None:
            raise ConnectionError("the link is not open")
        return self._port

    def _check(self, grace: float = _GRACE) -> None:
        if time.monotonic() >= self._cancelled_at + grace:
            raise InterruptedError(f"{self.name} is being stopped.")

    def _pause(self, seconds: float) -> None:
        deadline = time.monotonic() + seconds
        while time.monotonic() < deadline and self._cancelled_at == math.inf:
            time.sleep(0.002)

    def _line(self) -> str:
        began = time.monotonic()
        try:
            line = self._open_port.read_line(self._check).decode(_ENCODING)
        except TimeoutError:
            self._silent_since = min(self._silent_since, began)
            raise self._unanswered() from None
        self._silent_since = math.inf
        if line[-1] not in self._dialect.line_ends:
            raise BadReply(line)
        return line[:-1].rstrip("\r")

    def _unanswered(self) -> TimeoutError:
        return TimeoutError(f"no reply in time to {self._asked}")

    def _next_line(self) -> str:
        """The next line that may be a reply."""
        return self._line()

    def _identity_in(self, line: str) -> str:
        """Empty unless the line answers `identify`."""
        found = self._dialect.identity and self._dialect.identity.search(line)
        return found[0].strip() if found else ""

    def _synchronise(self) -> None:
        self._recognise(self._seek_identity(self._offer_late))

    def _seek_identity(self, passed: Callable[[str], object]) -> str:
        """Ask for the identity, and read on until none is owed. `passed` gets the other lines."""
        self.send(self._dialect.identify)
        self._identities_owed += 1
        identity = stray = ""
        deadline = time.monotonic() + 2 * self._settings.timeout
        with contextlib.suppress(TimeoutError):
            while self._identities_owed and time.monotonic() < deadline:
                if found := self._identity_in(line := self._next_line()):
                    identity = found
                    self._identities_owed -= 1
                else:
                    passed(stray := line)
        if not identity:
            raise BadReply(stray, self._asked) if stray else self._unanswered()
        return identity

    def _offer_late(self, line: str) -> None:
        claim, self._claim_late = self._claim_late, None
        if claim:
            claim(line)

    def _recognise(self, identity: str) -> None:
        # The start of a reply that was cut short may precede the identity on its line.
        if self.identity and not (
            identity.endswith(self.identity) or self.identity.endswith(identity)
        ):
            self.close()
            raise InstrumentError(
                f"{self.name} is now '{identity}', and was '{self.identity}'. Check the address."
            )
        self.identity = self.identity or identity

    def _open(self) -> None:
        baud = self._settings.baud or self._dialect.baud
        self._port = Port(self._settings, baud, self.name, self._dialect.line_ends)
        if self._settings.socket:
            self._identities_owed = 0  # a new socket carries nothing old

    def _drop(self) -> None:
        port, self._port, self._in_step = self._port, None, False
        if port:
            port.close()

    def _remedy(self) -> str:
        if self._identified:
            return (
                f"It does identify itself, so the link works. Check that it takes {self._asked}, "
                "and `timeout`."
            )
        settings = self._settings
        baud = settings.baud or self._dialect.baud
        wire = f"that it is set to {baud} baud, `rts_cts`" if settings.serial else "the address"
        return (
            f"Check that it is a {self._dialect.family} and is switched on, the cable, {wire}, "
            "and that no other program has it open."
        )
