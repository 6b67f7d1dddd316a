"""The newest rows of a stream, in fixed memory."""

from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray


class Ring:
    """Rows are numbered from the start of the stream. The caller holds any lock.

    Attributes:
        end: how many rows were ever added.
    """

    def __init__(self, capacity: int, shape: tuple[int, ...], dtype: DTypeLike) -> None:
        # Filled, so that the memory is taken now and does not seem to leak for minutes.
        self._rows = np.full((capacity, *shape), 1, dtype)
        self.capacity = capacity
        self.end = 0

    @property
    def start(self) -> int:
        """The oldest row that is still held."""
        return max(0, self.end - self.capacity)

    def add(self, rows: NDArray[Any]) -> None:
        self.end += len(rows)
        rows = rows[-self.capacity :]
        at = (self.end - len(rows)) % self.capacity
        fits = min(len(rows), self.capacity - at)
        self._rows[at : at + fits] = rows[:fits]
        self._rows[: len(rows) - fits] = rows[fits:]

    def read(self, start: int, end: int) -> NDArray[Any]:
        """A copy of those rows from `start` up to `end` that are held."""
        return np.concatenate(self._pieces(max(start, self.start), min(end, self.end)))

    def find(self, value: int) -> int:
        """In a ring of rising numbers, the first row that is at least `value`."""
        pieces = self._pieces(self.start, self.end)
        return self.start + sum(int(piece.searchsorted(value)) for piece in pieces)

    def _pieces(self, start: int, end: int) -> list[NDArray[Any]]:
        at, count = start % self.capacity, max(0, end - start)
        first = self._rows[at : at + count]
        return [first, self._rows[: count - len(first)]]
