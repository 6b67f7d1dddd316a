"""Turning the system's requests to quit into an orderly end. Only the main thread can."""

import _thread
import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from fsolab.base.waiting import wait_for
from fsolab.session import windows

_QUIT = [getattr(signal, n) for n in ("SIGTERM", "SIGHUP", "SIGBREAK") if hasattr(signal, n)]
_users: list[None] = []  # one for each `exit_on_quit`. Unlike +=, append and pop are atomic.


class QuitSignal(SystemExit):
    """SIGTERM or its kin, unwinding the main thread."""

    def __init__(self, number: int) -> None:
        super().__init__(128 + number)
        self.number = number


def ended_by(number: int) -> str:
    """The cause of a run's end, for a signal."""
    name = "Ctrl-C" if number == signal.SIGINT else signal.Signals(number).name
    return f"The run was ended by {name}."


def _on_main() -> bool:
    return threading.current_thread() is threading.main_thread()


def _leave(number: int, _: object) -> None:
    raise QuitSignal(number)


def _unwind(_: str, deadline: float) -> None:
    """Pass Windows' request on as a signal, and give the main thread its time to act on it."""
    if _users and callable(signal.getsignal(signal.SIGTERM)):
        _thread.interrupt_main(signal.SIGTERM)
        main = threading.main_thread()
        wait_for(lambda: not (_users and main.is_alive()), deadline - time.monotonic())


def _swap(old: object, new: Callable[[int, object], None] | signal.Handlers) -> None:
    for number in _QUIT if _on_main() else ():
        if signal.getsignal(number) is old:
            signal.signal(number, new)


@contextmanager
def exit_on_quit() -> Iterator[None]:
    """Make SIGTERM unwind a script as Ctrl-C does, unless the script handles it itself.

    Several may overlap, and end in any order.
    """
    windows.before_closing(_unwind)
    _users.append(None)
    _swap(signal.SIG_DFL, _leave)
    try:
        yield
    finally:
        _users.pop()
        if not _users:
            _swap(_leave, signal.SIG_DFL)


@contextmanager
def on_quit() -> Iterator[list[int]]:
    """Note Ctrl-C, SIGTERM and their kin in a list, instead of dying. `nohup` is respected."""
    received: list[int] = []

    def handler(number: int, _: object) -> None:
        received.append(number)

    numbers = [signal.SIGINT, *(n for n in _QUIT if signal.getsignal(n) is not signal.SIG_IGN)]
    with exit_on_quit():  # so that the handlers put back below are still wanted then
        previous = {number: signal.signal(number, handler) for number in numbers if _on_main()}
        try:
            yield received
        finally:
            for number, former in previous.items():
                signal.signal(number, signal.SIG_DFL if former is None else former)
