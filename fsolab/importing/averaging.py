"""Gathering consecutive samples into groups, however they arrive in blocks."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from fsolab.base.arrays import Floats, Ints
from fsolab.bench import Bench
from fsolab.bench.devices import Block
from fsolab.stream.frames import DAQ_SATURATION, HEAD_SATURATION


class Groups:
    """Group g holds samples g·size to (g+1)·size − 1. One that lacks any is dropped."""

    def __init__(self, size: int, width: int) -> None:
        self._size = size
        self._indices, self._values = np.empty(0, np.int64), np.empty((0, width))

    def add(self, indices: Ints, values: Floats) -> tuple[Ints, Floats]:
        """The numbers of the groups that are now whole, and their (groups, size, width) values."""
        size = self._size
        if size == 1 or not len(indices):
            return indices, values.reshape(len(indices), size, values.shape[1])
        indices, values = np.append(self._indices, indices), np.vstack([self._values, values])
        starts = np.flatnonzero(indices[: max(len(indices) - size + 1, 0)] % size == 0)
        starts = starts[indices[starts + size - 1] == indices[starts] + size - 1]
        waiting = indices >= (indices[-1] + 1) // size * size
        self._indices, self._values = indices[waiting], values[waiting]
        return indices[starts] // size, values[starts[:, None] + np.arange(size)]


class Averager:
    """Averages rows of volts down to the samples that are stored."""

    def __init__(self, size: int, bench: Bench) -> None:
        wiring = bench.wiring
        self._groups = Groups(size, wiring.channels)
        self._ceiling = np.full(wiring.channels, DAQ_SATURATION * bench.daq.range)
        self._ceiling[wiring.powered] = min(self._ceiling[0], HEAD_SATURATION * wiring.saturation)

    def blocks(self, indices: Ints, volts: Floats) -> Iterator[Block]:
        """Runs of consecutive samples. A group that saturated keeps its peak, and so its flag."""
        numbers, groups = self._groups.add(indices, volts)
        samples = groups[:, 0]
        if groups.shape[1] > 1:
            peaks = np.take_along_axis(groups, np.abs(groups).argmax(axis=1)[:, None], axis=1)[:, 0]
            samples = np.where(np.abs(peaks) >= self._ceiling, peaks, groups.mean(axis=1))
        cuts = [0, *(np.flatnonzero(np.diff(numbers) > 1) + 1), len(numbers)]
        for first, end in pairwise(cuts) if len(numbers) else ():
            yield Block(int(numbers[first]), samples[first:end])
