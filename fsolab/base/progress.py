"""How long work reports its progress."""

from collections.abc import Callable
from typing import TypeAlias

Progress: TypeAlias = Callable[[float], None]
"""Called with the fraction done. It may raise, to cancel the work."""


def ignore(fraction: float) -> None:
    """The `Progress` of a caller who is not watching."""


def part(progress: Progress, start: float, end: float) -> Progress:
    """The progress of one piece of a longer job."""
    return lambda done: progress(start + (end - start) * min(float(done), 1.0))
