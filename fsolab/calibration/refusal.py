"""How a calibration says no."""

from collections.abc import Iterable

from fsolab.base.errors import FsolabError


class Refusal(FsolabError):
    """The measurements do not support a calibration."""


def listed(numbers: Iterable[int]) -> str:
    """Lenses or channels, for a message."""
    words = [str(number) for number in numbers]
    return ", ".join(words[:8]) + (f" and {len(words) - 8} more" if len(words) > 8 else "")
