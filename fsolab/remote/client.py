"""One client: its waiting lines, its errors, its settings and its share of the processor."""

import math
import re
import time
from collections import deque
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

from fsolab.remote.control import Control
from fsolab.remote.error_queue import OPERATION_COMPLETE, Code, ErrorQueue, ScpiError
from fsolab.remote.link import Hangup, Link
from fsolab.remote.news import News
from fsolab.session.run import Run

_SHARE = 0.2  # of a processor, for all clients together
_BURST, _LONGEST_PAUSE = 0.1, 0.5  # seconds that a client may be ahead of its share, and behind it
_WAITING_LINES = 1000  # beyond them it is not read, so TCP holds it back
_LINGER = 5.0  # seconds for which a client that has sent its last byte is still served
_TURN = 1.0  # seconds for which its wait for motion or frames then holds up later clients
_READING = 1.0  # seconds in which the thread of any but a flooding client reads what has come
_POLL, _IDLE = 0.005, 0.05
_ABORT = re.compile(r"\s*:?ABORT?\s*(;|$)", re.IGNORECASE)
_OVERTAKEN = -1  # a stamp that no count of Stops equals


class Client:
    """Used on the client's own thread.

    Args:
        crowd: gives the number of clients.
        earlier: those that were there when it connected.

    Attributes:
        admitted: whether it has given the token, or needs none.
        spoke: whether it has sent a command.
        gone: whether its thread is done with it.
        wants_completion: whether an *OPC is still to set its bit.
        swapped: whether it wants blocks little-endian.
        tuning: its own arguments for the next `close_loop`.
    """

    def __init__(
        self,
        link: Link,
        control: Control,
        token: str,
        crowd: Callable[[], int],
        earlier: Iterable["Client"] = (),
    ) -> None:
        self.link, self.control, self.token = link, control, token
        self.admitted, self.spoke, self.gone = not token, False, False
        self.errors = ErrorQueue()
        self.wants_completion = self.swapped = False
        self.tuning: dict[str, Any] = {}
        self._crowd = crowd
        # Each line is stamped with the count of others' Stops when it came. An object for each
        # would let a flood set off Python's collector, which halts every thread.
        self._lines: deque[str | None] = deque()
        self._stamps: deque[int] = deque()
        self._stamp = 0
        self._aborts, self._abort_waits = 0, False
        self._moved_at: int | None = None
        self._leaves = math.inf
        self._used, self._due = 0.0, -math.inf
        self._news = News(control)
        self._waits_since = math.inf
        self._stops_at_first = control.stops
        self._earlier: dict[Client, int] = {other: other._aborts for other in earlier}

    # Lines and time.

    def next_line(self) -> str | None:
        """None if it was too long."""
        self._waits_since = math.inf
        while not self._lines:
            if self.link.ended:
                raise Hangup
            self._listen(_IDLE)
            if not self._lines:
                self._look_for_completion()
                self.pace()
        self._stamp = self._stamps.popleft()
        return self._lines.popleft()

    def send(self, data: bytes) -> None:
        self.link.send(data, self._attend)

    def wait(self, condition: Callable[[], object], seconds: float = math.inf) -> bool:
        """Whether the condition came true in time. An ABORt that comes meanwhile is obeyed."""
        self._waits_since = min(self._waits_since, time.monotonic())
        return self._wait(condition, seconds)

    def _wait(self, condition: Callable[[], object], seconds: float = math.inf) -> bool:
        deadline = time.monotonic() + seconds
        while not condition():
            if time.monotonic() > deadline:
                return False
            self._attend()
            time.sleep(_POLL)
        return True

    def wait_on(self, work: Callable[[], object]) -> None:
        """The same for work that waits for the disk, and so needs a thread of its own."""
        with ThreadPoolExecutor(1, "client") as aside:
            outcome = aside.submit(work)
            self._wait(outcome.done)
        outcome.result()

    def pace(self) -> None:
        """Pause if it has had more than its share, since acquisition needs the same interpreter."""
        self._check_link()
        used, now = time.thread_time(), time.monotonic()
        due = self._due + (used - self._used) * self._crowd() / _SHARE
        self._used, self._due = used, min(max(due, now - _BURST), now + _LONGEST_PAUSE)
        self._wait(lambda: time.monotonic() >= self._due)

    def _check_link(self) -> None:
        if self.link.is_cut or time.monotonic() > self._leaves:
            raise Hangup

    def _listen(self, seconds: float) -> None:
        self._check_link()
        if self.link.ended or len(self._lines) >= _WAITING_LINES:
            return
        lines = self.link.receive(seconds)
        self._lines += lines
        self._stamps += [self._others_stops] * len(lines)
        self._abort_waits |= any(line and _ABORT.match(line) for line in lines)
        if self.link.ended:
            self._leaves = time.monotonic() + _LINGER

    def _attend(self) -> None:
        """While the client is kept waiting, its ABORt goes ahead of the lines before it."""
        self._listen(0.0)
        if self._abort_waits and self.admitted:
            self._abort_waits = False
            if places := [n for n, line in enumerate(self._lines) if line and _ABORT.match(line)]:
                self.abort()
                later = list(self._stamps)[places[-1] :]
                self._stamp, self._stamps = _OVERTAKEN, deque([_OVERTAKEN] * places[-1] + later)

    # The order of connections.

    @property
    def finishing(self) -> bool:
        """Whether it has left, and later clients should let its commands go first. Any thread."""
        return not self.gone and time.monotonic() < self._waits_since + _TURN and self.link.left

    def await_turn(self, aborts: bool) -> None:
        """Before its first command, let those that wrote and left finish.

        They may be the same program, with a connection for each command.

        Args:
            aborts: whether that command is ABORt, whose Stop must not wait.
        """
        earlier, self._earlier = self._earlier, {}
        if not earlier:
            return
        if aborts and any(other.link.unread or other.finishing for other in earlier):
            self.abort()
        self._wait(lambda: not any(other.link.unread for other in earlier), _READING)
        self._wait(lambda: not any(other.finishing for other in earlier), _LINGER)
        # Their Stops were written before any of these lines, and so do not cancel them.
        stops = self._others_stops
        theirs = sum(other._aborts - before for other, before in earlier.items() if other.gone)
        if theirs and stops - self._stops_at_first == theirs:
            self._stamp, *later = (
                stamp if stamp == _OVERTAKEN else stops for stamp in (self._stamp, *self._stamps)
            )
            self._stamps = deque(later)

    def close(self) -> None:
        self.gone = True
        self._earlier = {}  # or each would keep all those before it in memory
        self.link.close()

    # Motion.

    @property
    def _others_stops(self) -> int:
        return self.control.stops - self._aborts

    def abort(self) -> None:
        self._aborts, self._moved_at = self._aborts + 1, None
        self.control.abort()

    def permit(self, run: Run) -> int:
        """Raise unless the present line may move the bench. Return the run's count of Stops."""
        stops = run.motion.stops  # first, so that any Stop is seen either here or by its count
        self._check_link()
        self.control.check_free()
        if self._stamp != self._others_stops:
            raise ScpiError(
                Code.SETTINGS_CONFLICT,
                "Motion was stopped after this command was sent. Send it again if you want it.",
            )
        return stops

    def moved(self) -> None:
        """Note that the present line has begun a motion, so as to tell if a Stop cuts it short."""
        self._moved_at = self._stamp

    def complete(self) -> bool:
        """Whether all moves, and any plan that has an end, are over."""
        if not (served := self.control.live):
            return True
        plan = served.session.status().plan
        return not ((plan and plan.duration < math.inf) or served.settling.moving())

    def report_motion(self) -> None:
        """Queue an error if the motion that is now over did not go as it was asked to."""
        served = self.control.live
        if self._moved_at is not None and (self._moved_at != self._others_stops or not served):
            self.errors.add(
                Code.EXECUTION_ERROR,
                "Motion was stopped, perhaps short of its end. Ask for the positions.",
            )
            self._moved_at = None
        elif not (served and served.settling.taken()):
            self._moved_at = None
        for trouble in served.settling.troubles() if served else ():
            self.errors.add(Code.HARDWARE_ERROR, trouble)

    def _look_for_completion(self) -> None:
        if self.wants_completion and self.complete():
            self.wants_completion = False
            self.errors.events |= OPERATION_COMPLETE
            self.report_motion()

    def catch_up(self) -> None:
        """Bring the errors and the registers up to date, before they are read."""
        self._look_for_completion()
        for text in self._news.take() if self.admitted else ():
            self.errors.add(Code.SYSTEM_ERROR, text)
