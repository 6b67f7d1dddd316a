"""Turning the system's requests to quit into an orderly end."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

_QUIT = [getattr(signal, n) for n in ("SIGTERM", "SIGHUP", "SIGBREAK") if hasattr(signal, n)]


@contextmanager
def _handling(numbers: list[int], handler: Callable[[int, object], None]) -> Iterator[None]:
    def on_main() -> bool:
        return threading.current_thread() is threading.main_thread()

    previous = {number: signal.signal(number, handler) for number in numbers if on_main()}
    try:
        yield
    finally:
        for number, former in previous.items():
            if on_main() and former is not None and signal.getsignal(number) is handler:
                signal.signal(number, former)


@contextmanager
def on_quit(callback: Callable[[], None]) -> Iterator[None]:
    """Call back on Ctrl-C, SIGTERM and their kin, instead of dying. `nohup` is respected."""
    numbers = [n for n in _QUIT if signal.getsignal(n) is not signal.SIG_IGN]
    with _handling([signal.SIGINT, *numbers], lambda *_: callback()):
        yield


@contextmanager
def exit_on_quit() -> Iterator[None]:
    """Make SIGTERM unwind a script as Ctrl-C does, unless the script handles it itself."""

    def leave(number: int, _: object) -> None:
        raise SystemExit(128 + number)

    with _handling([n for n in _QUIT if signal.getsignal(n) is signal.SIG_DFL], leave):
        yield
