"""One client's socket, as lines. Nothing here waits or grows without a limit."""

import re
import select
import socket
import time
from collections.abc import Callable
from contextlib import suppress

LINE_BYTES = 4096
UNREAD_SECONDS = 10.0
"""How long a client may leave a reply unread, once the system's buffers are full."""

_READ_BYTES = 2**14
_GLANCE = 0.05
# What a web page can make a browser send. Each is known by its start, since the page chooses the
# length of the first line as well as what follows it.
_BROWSER = re.compile(
    rb"(GET|HEAD|POST|PUT|DELETE|CONNECT|OPTIONS|TRACE|PATCH) "
    rb"|\S+ \S+ HTTP/\d[.\d]*\s*$"
    rb"|Host:\s"
    rb"|\x16\x03"  # HTTPS
    rb"|.{4}\x21\x12\xa4\x42",  # WebRTC's STUN
    re.IGNORECASE | re.DOTALL,
)


class Hangup(Exception):
    """The connection is over."""


class SpokeHttp(Hangup):
    pass


def _decode(line: bytes) -> str:
    try:
        return line.decode("utf-8-sig")
    except UnicodeDecodeError:  # LabVIEW writes in Windows' code page
        return line.decode("cp1252", "replace")


class Link:
    """Any thread may `cut` it, and ask for `left` and `unread`. The rest is for the client's own.

    Attributes:
        ended: whether the client has sent its last byte. It may still be reading.
    """

    def __init__(self, connection: socket.socket) -> None:
        self.ended = self.is_cut = False
        self._socket = connection
        self._partial = b""
        with suppress(OSError):  # it may be gone already
            connection.settimeout(0.0)
            connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            # So that a computer which was switched off gives its place back.
            connection.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
            if idle := getattr(socket, "TCP_KEEPIDLE", None):
                connection.setsockopt(socket.IPPROTO_TCP, idle, 60)

    @property
    def left(self) -> bool:
        """As `ended`, even if the client's thread has been too busy to find that out."""
        return self.ended or self._peek() == b""

    @property
    def unread(self) -> bool:
        """Whether bytes are waiting, behind which `left` cannot see."""
        return bool(self._peek())

    def _peek(self) -> bytes | None:
        try:
            if select.select([self._socket], [], [], 0)[0]:
                return self._socket.recv(1, socket.MSG_PEEK)
        except (TimeoutError, BlockingIOError):  # the client's thread took it first
            pass
        except (OSError, ValueError):  # reset, or closed
            return b""
        return None

    def receive(self, seconds: float) -> list[str | None]:
        """The lines that came within this time. None stands for one that was too long.

        A last line with no end is never given out, because it may have been cut amid a number.
        """
        try:
            self._socket.settimeout(seconds)
            data = self._socket.recv(_READ_BYTES)
        except (TimeoutError, BlockingIOError):
            return []
        except OSError:  # a reset, which need not undo the lines that came before it
            data = b""
        self.ended = not data
        *lines, rest = (self._partial + data).split(b"\n")
        self._partial = rest[: LINE_BYTES + 1]
        if any(_BROWSER.match(line, 0, LINE_BYTES) for line in (*lines, rest)):
            raise SpokeHttp
        return [_decode(line) if len(line) <= LINE_BYTES else None for line in lines]

    def send(self, data: bytes, meanwhile: Callable[[], object]) -> None:
        """`meanwhile` is called for as long as the client is slow to read."""
        left, progressed = memoryview(data), time.monotonic()
        while left:
            try:
                self._socket.settimeout(_GLANCE)
                left, progressed = left[self._socket.send(left) :], time.monotonic()
            except TimeoutError:
                if time.monotonic() - progressed > UNREAD_SECONDS:
                    raise Hangup from None
            except OSError:
                return  # it has left, and an ABORt that it sent first must still be obeyed
            if left:
                meanwhile()

    def cut(self) -> None:
        self.is_cut = True
        with suppress(OSError):
            self._socket.shutdown(socket.SHUT_RDWR)

    def close(self) -> None:
        self._socket.close()
