"""Ending a run that its program no longer looks after.

A script may exit without closing its session, and a notebook's cell may be run again. Windows
may close its console, or shut down.
"""

import atexit
import logging
import math
import signal
import sys
import time
import weakref
from contextlib import ExitStack

from fsolab.base.errors import FsolabError, in_words
from fsolab.base.waiting import wait_for
from fsolab.bench import Bench
from fsolab.session import windows
from fsolab.session.instruments import share_instruments
from fsolab.session.run import CLOSED, Run, State
from fsolab.session.signals import QuitSignal, ended_by, exit_on_quit

_CLOSING_SECONDS = 1.0  # kept back from parking, to close the recording

_guards: list["Guard"] = []
_closing: list[str] = []  # why the process is about to be killed


def end_with(run: Run, error: BaseException | None) -> FsolabError | None:
    """End and park a run whose program leaves it, with this exception if any.

    Return the failure that now stands for the exception.
    """
    failure = None
    if isinstance(error, KeyboardInterrupt | QuitSignal):
        number = error.number if isinstance(error, QuitSignal) else signal.SIGINT
        run.end(ended_by(number), park=True)
    elif error is None or isinstance(error, GeneratorExit) or _clean_exit(error):
        run.end(CLOSED, park=True)
    elif run.state < State.ENDING:
        ours = isinstance(error, FsolabError)
        failure = FsolabError(str(error) if ours else f"Its program raised {in_words(error)}.")
        run.fail(failure, park=True)
    return failure


def _clean_exit(error: BaseException) -> bool:
    return isinstance(error, SystemExit) and not error.code


def _end_every_run(cause: str, deadline: float) -> None:
    """The process is killed soon after `deadline`, so a slow actuator must not cost the file."""
    _closing.append(cause)
    runs, ending = [guard.run for guard in _guards[:]], f"The run was ended by {cause}."
    for run in runs:
        run.end(ending, park=True)

    def ended() -> bool:
        return all(run.state is State.ENDED for run in runs)

    wait_for(ended, deadline - time.monotonic() - _CLOSING_SECONDS)
    for run in runs:
        if run.state is not State.ENDED:
            if moved := [role for role, drive in run.motion.drives.items() if drive.moved]:
                late = f"There was no time to park the {' and the '.join(moved)}."
                run.fail(FsolabError(f"{ending} {late} Check the bench before you go on."))
            run.recordings.close(ending, "")
    wait_for(ended, deadline - time.monotonic())


def make_room(bench: Bench) -> None:
    """End this program's earlier session on the same instruments, which take one client each."""
    if _closing:  # a scan must not go on to its next run
        raise FsolabError(f"This program is being ended by {_closing[0]}. Start it again.")
    for guard in _guards[:]:
        run = guard.run
        if run.state < State.ENDED and share_instruments(bench, run.bench):
            guard.abandon("A new session needed its instruments")
            run.join()
        if run.state is State.ENDED and guard.session() is None:
            guard.release()


class Guard:
    """Watches over a run until `release`. It does not keep the session alive."""

    def __init__(self, run: Run, session: object) -> None:
        self.run, self.session = run, weakref.ref(session)
        self._old_error = getattr(sys, "last_value", None)
        self._attended = False
        self._hooks = ExitStack()
        self._hooks.enter_context(exit_on_quit())
        windows.before_closing(_end_every_run)
        self._hooks.callback(atexit.unregister, self._at_exit)
        self._hooks.callback(_guards.remove, self)
        _guards.append(self)
        atexit.register(self._at_exit)

    def release(self) -> None:
        self._hooks.close()

    def watch(self) -> None:
        """Nobody can stop a session that was dropped. It may finish only a run of set length."""
        run = self.run
        if not self._attended:  # from the run's thread, where no Ctrl-C can land
            self._attended = True
            windows.attend(lambda: run.state is not State.ENDED)
        if self.session() is not None or run.state >= State.ENDING:
            return
        replaced = self._replaced()
        if replaced and run.bench.kind != "mock":
            run.motion.stop()  # or it might park the very actuator that its successor is moving
        if replaced or run.order.length == math.inf:
            self.abandon("Its program dropped it without close()")

    def abandon(self, why: str) -> None:
        run = self.run
        if run.state < State.ENDING:
            started = run.state is State.RUNNING
            run.end(f"The run ended. {why}.")
            if started:
                logging.getLogger("fsolab").warning(
                    "An earlier session on '%s' was still running, and is being closed. %s.",
                    run.bench.name,
                    why,
                )

    def _replaced(self) -> bool:
        guards = _guards[:]
        later = guards[guards.index(self) + 1 :] if self in guards else []
        return any(guard.run.bench.text == self.run.bench.text for guard in later)

    def _at_exit(self) -> None:
        # At a prompt, the last exception may be hours old.
        error = None if hasattr(sys, "ps1") else getattr(sys, "last_value", None)
        told = end_with(self.run, None if error is self._old_error else error)
        self.run.join()
        for failure in self.run.errors():
            if failure is not told and str(failure) not in str(error):
                logging.getLogger("fsolab").error("%s", failure)
