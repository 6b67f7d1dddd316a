"""Chunks of samples whose part of the index is lost: finding them, and their places.

Chunks lie in the file in the order of their rows. So only the number of chunks that were destroyed
before an orphan is in question, and each of those took room.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from fsolab.base.arrays import Ints
from fsolab.recording.salvage import fletcher
from fsolab.recording.salvage.disk import Disk
from fsolab.recording.salvage.dug import Dug

_SEARCH_BYTES = 2**18
_POOLED_BYTES = 4096  # HDF5 may put a smaller chunk into room that it set aside earlier


class _Post(NamedTuple):
    """Bytes whose place among the chunks is known: how many lie before their start and end."""

    start: int
    end: int
    chunks_at_start: int
    chunks_at_end: int


@dataclass(eq=False)
class Orphans:
    """Those between two listed chunks. The n-th is chunk `first` + n + its shift.

    Attributes:
        room: how many chunks could have been destroyed just before each.
        low, high: the least and the greatest shift that each can have.
    """

    first: int
    addresses: list[int]
    room: Ints
    low: Ints
    high: Ints

    def ask(self, judge: Callable[[int, range], int | None]) -> None:
        """Narrow the places down. `judge` picks the number of the chunk at an address."""
        due, pause = 0, 1
        for n, address in enumerate(self.addresses):
            choices = range(self.first + n + self.low[n], self.first + n + self.high[n] + 1)
            if len(choices) < 2 or n < due:
                continue
            if (chunk := judge(address, choices)) is None:
                due, pause = n + pause, 2 * pause  # a judge that cannot tell is slow to say so
            else:
                self._narrow(n, chunk - self.first - n)
                pause = 1

    def place(self, samples: Dug) -> None:
        """Enter those whose place is certain."""
        for n in np.flatnonzero(self.low == self.high).tolist():
            samples.addresses[self.first + n + int(self.low[n])] = self.addresses[n]

    def _narrow(self, n: int, shift: int) -> None:
        reach = np.cumsum(self.room)
        reach -= reach[n]
        self.low = np.maximum(self.low, shift + reach.clip(max=0))
        self.high = np.minimum(self.high, shift + reach.clip(min=0))


def find(
    disk: Disk,
    samples: Dug,
    taken: Ints,
    milestones: Mapping[int, int],
    count: int | None,
    whole: bool,
) -> list[Orphans]:
    """Search between the listed chunks.

    Args:
        taken: (n, 2) sorted extents of the file that hold other things.
        milestones: places in the file, with the number of chunks before each.
        count: how many chunks there were, if that is known.
        whole: the file was closed, and has its full length.
    """
    posts = [_Post(at, at + samples.size, k, k + 1) for k, at in samples.addresses.items()]
    if samples.size > _POOLED_BYTES:
        posts += [_Post(at, at, chunks, chunks) for at, chunks in milestones.items()]
    last = max([disk.size, *(post.end for post in posts)])
    known = -1 if count is None else count
    posts = [_Post(0, 0, 0, 0), *sorted(posts), _Post(last, last, known, known)]
    groups = []
    for before, after in pairwise(posts):
        start, stop = before.end, after.start
        first, end = before.chunks_at_end, after.chunks_at_start
        if 0 <= end <= first:
            continue
        addresses, rooms = [], [0]
        for low, high in _free(taken, start, min(stop, disk.size)):
            for address in _chunks(disk, samples.size, low, high):
                rooms[-1] += (address - low) // samples.size
                addresses.append(address)
                rooms.append(0)
                low = address + samples.size
            rooms[-1] += (high - low) // samples.size
        room = np.array(rooms[:-1], np.int64)
        low_shift, high_shift = np.zeros_like(room), np.cumsum(room)
        # Past its last listed row a killed file may hold more chunks, and a cut one held more.
        if end >= 0 and (whole or stop < disk.size):
            missing = end - first - len(addresses)
            low_shift = (missing - (sum(rooms) - high_shift)).clip(min=0)
            high_shift = high_shift.clip(max=missing)
        groups.append(Orphans(first, addresses, room, low_shift, high_shift))
    return groups


def _free(taken: Ints, start: int, stop: int) -> Iterator[tuple[int, int]]:
    first, last = np.searchsorted(taken[:, 0], [start, stop])
    for low, high in taken[first:last].tolist():
        if start < low:
            yield start, low
        start = max(start, high)
    if start < stop:
        yield start, stop


def _chunks(disk: Disk, size: int, at: int, stop: int) -> Iterator[int]:
    while at + size <= stop:
        step = max(size, _SEARCH_BYTES)
        data = disk.read(at, size)
        if not _flat(data[: size // 2]) and fletcher.passes(data):  # most follow one another
            yield at
            at += size
            continue
        data = disk.read(at, min(size + step, stop - at))
        free = 0
        for start in () if _flat(data) else fletcher.starts(data, size):
            if start >= free and not _flat(data[start : start + size // 2]):
                yield at + start
                free = start + size
        at += free or len(data) - size + 1


def _flat(data: bytes) -> bool:
    return data == data[:1] * len(data)
