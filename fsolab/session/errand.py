"""A long job that moves a running bench from a thread of its own, such as a tuning."""

from collections.abc import Iterator
from contextlib import contextmanager

from fsolab.base.errors import FsolabError
from fsolab.session.run import Run, State


class Errand:
    """Stop, a fault or the end of the run ends it. `name` is such as "tuning"."""

    def __init__(self, run: Run, name: str) -> None:
        self._run, self._motion, self._name = run, run.motion, name
        self._stops, self._fault = run.motion.stops, run.motion.fault

    def check(self) -> None:
        """Raise if it may not go on."""
        if self._motion.stops != self._stops:
            raise FsolabError(f"Motion was stopped, so the {self._name} ended.")
        if (fault := self._motion.fault) and fault is not self._fault:
            raise FsolabError(f"The {self._name} ended. {fault}")
        if self._run.state > State.RUNNING:
            cause = " ".join(map(str, self._run.failures()))
            raise FsolabError(f"The {self._name} ended with the run. {cause}".strip())

    @contextmanager
    def moving(self) -> Iterator[None]:
        """Ask for motion inside this. Otherwise the request could undo a Stop just before it."""
        with self._motion.lock:
            self.check()
            yield
