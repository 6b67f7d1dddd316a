"""What all clients share: the bench of the moment, and whether they may move it."""

import threading
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from fsolab.base.errors import InputError
from fsolab.remote.latest import Latest
from fsolab.remote.settling import Settling
from fsolab.session.run import State
from fsolab.session.session import RECORDINGS, Session


@dataclass(frozen=True)
class Served:
    """A session, and what clients keep of it."""

    session: Session
    latest: Latest
    settling: Settling


class Control:
    """The window or the command line keeps it up to date, and clients' threads read it.

    Args:
        halt: stops all motion, from any thread.

    Attributes:
        folder: where recordings go.
        busy: a job that has the actuators to itself, such as "Finding the beam"; or "".
        held: whether Stop at the window keeps clients from moving anything.
        stops: how often Stop has come, from the window or from any client.
    """

    def __init__(self, halt: Callable[[], object]) -> None:
        self.served: Served | None = None
        self.folder: Path = RECORDINGS
        self.busy, self.held, self.stops = "", False, 0
        self._halt = halt
        self._lock = threading.Lock()

    @property
    def live(self) -> Served | None:
        """What is served, while it is running."""
        served = self.served
        return served if served and served.session.run.state is State.RUNNING else None

    def follow(self, session: Session | None) -> None:
        """Serve this session from now on, or none."""
        before = self.served
        if session is (before and before.session):
            return
        if before:
            before.session.run.acquisition.unsubscribe(before.latest.add)
        self.served = served = Served(session, Latest(), Settling(session)) if session else None
        if served:
            served.session.subscribe(served.latest.add)

    def require(self) -> Served:
        if served := self.live:
            return served
        self._check_not_busy()
        raise InputError("The bench is not connected. Press Connect in the window.")

    def check_free(self) -> None:
        if self.held:
            raise InputError(
                "Stop Motion was pressed at the window. Press 'Let clients move' there to go on."
            )
        self._check_not_busy()

    def abort(self) -> None:
        """A client's Stop. The next move that is asked for ends it."""
        self._count_stop()
        self._halt()

    def hold(self) -> None:
        """Call this before the window's Stop, so that no client's move can follow that."""
        self.held = True
        self._count_stop()

    def release(self) -> None:
        self.held = False

    def _count_stop(self) -> None:
        with self._lock:
            self.stops += 1

    def _check_not_busy(self) -> None:
        if busy := self.busy:
            raise InputError(f"The bench is busy: {busy.lower()}. Wait for that to end.")
