"""A whole run behind SCPI, with no window."""

import gc
import logging
from collections import deque
from collections.abc import Callable
from contextlib import ExitStack, suppress
from itertools import takewhile

from fsolab.base.waiting import quick_turns, wait_for
from fsolab.remote.address import Address
from fsolab.remote.control import Control
from fsolab.remote.server import Server
from fsolab.session.run import State
from fsolab.session.session import Session
from fsolab.session.signals import ended_by, on_quit
from fsolab.stream.timeline import Event

_log = logging.getLogger("fsolab")


class _Crier(logging.Handler):
    """Logs the session's warnings and faults, except those that it has logged itself."""

    def __init__(self) -> None:
        super().__init__(logging.WARNING)
        self._heard: deque[str] = deque(maxlen=100)
        self._last: Event | None = None
        self._due: list[str] = []

    def emit(self, record: logging.LogRecord) -> None:
        self._heard.append(record.getMessage())

    def tell(self, events: tuple[Event, ...]) -> None:
        """One call late, because the session's own log is written by another thread."""
        for text in self._due:
            if text not in self._heard.copy():
                _log.warning("%s", text)
            with suppress(ValueError):
                self._heard.remove(text)  # so that it is told again if it comes again
        fresh = list(takewhile(lambda event: event is not self._last, reversed(events)))
        self._due = [event.text for event in fresh[::-1] if event.kind in ("warning", "fault")]
        self._last = events[-1] if events else None


def serve(session: Session, address: Address, ready: Callable[[Address], object]) -> None:
    """Run a new session until Ctrl-C, its kin or a failure ends it, and then close it.

    The bench file's plan is not run. `ready` is told where clients can connect, once they can.
    """
    run, control, crier = session.run, Control(session.stop_motion), _Crier()
    with on_quit() as signals, session, quick_turns(), ExitStack() as undo:
        undo.callback(_log.removeHandler, crier)
        _log.addHandler(crier)
        control.follow(session)
        gc.freeze()  # a collection of all that is loaded would halt acquisition for 0.1 s
        session.start(plan="none")
        ready(undo.enter_context(Server(control, address)).address)
        while not wait_for(lambda: signals or run.state is not State.RUNNING, 0.1):
            crier.tell(session.status().events)
        if signals:
            run.end(ended_by(signals[0]), park=True)
