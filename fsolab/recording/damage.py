"""What is lost of a recording, and the errors that say so."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from fsolab.base.arrays import Bools
from fsolab.base.errors import FsolabError, InputError

REMEDY = "`fsolab recover` copies what is intact into a new file."


class DamageError(FsolabError):
    """Part of a recording is damaged."""

    @classmethod
    def of(cls, path: Path, fault: str) -> "DamageError":
        return cls(f"{path} {fault}. {REMEDY}")


class UnopenableError(DamageError, InputError):
    """A recording is too damaged to open."""


class ForeignError(InputError):
    """A file is no recording at all."""


@dataclass(frozen=True)
class Damage:
    """Stored samples that are lost: rows of /raw/samples, and seconds on the clock.

    A time is NaN where it is not known.
    """

    first_row: int
    end_row: int
    start: float
    stop: float

    def __str__(self) -> str:
        return f"samples {self.first_row} to {self.end_row - 1}{self._when()}"

    def _when(self) -> str:
        if math.isnan(self.start):
            return "" if math.isnan(self.stop) else f" (up to {self.stop:.3f} s)"
        if math.isnan(self.stop):
            return f" (from {self.start:.3f} s on)"
        return f" ({self.start:.3f} s to {self.stop:.3f} s)"


@dataclass(frozen=True)
class OtherDamage(Damage):
    """A loss of anything but samples: rows of the table `what`, or `what` in words."""

    what: str

    @classmethod
    def whole(cls, what: str) -> "OtherDamage":
        return cls(0, 0, math.nan, math.nan, what)

    def __str__(self) -> str:
        rows = f", rows {self.first_row} to {self.end_row - 1}" if self.end_row else ""
        return f"{self.what}{rows}{self._when()}"


def merged(pieces: Iterable[Damage]) -> list[Damage]:
    """Join the pieces of each kind that follow one another."""
    joined: list[Damage] = []
    latest: dict[str, int] = {}
    for piece in pieces:
        what = piece.what if isinstance(piece, OtherDamage) else ""
        at = latest.get(what)
        if at is not None and joined[at].end_row == piece.first_row:
            joined[at] = replace(joined[at], end_row=piece.end_row, stop=piece.stop)
        else:
            latest[what] = len(joined)
            joined.append(piece)
    return joined


def runs_of(mask: Bools) -> Iterator[tuple[int, int]]:
    """First and end of each run of true values."""
    edges = np.flatnonzero(np.diff(mask, prepend=False, append=False)).tolist()
    return zip(edges[::2], edges[1::2], strict=True)
