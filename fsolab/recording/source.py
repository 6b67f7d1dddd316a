"""A recording's raw samples as a source."""

from collections import deque
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fsolab.bench.devices import Block
from fsolab.estimation import Flag
from fsolab.recording.columns import chunk_rows
from fsolab.recording.damage import Damage, DamageError, merged
from fsolab.recording.layout import SAMPLES
from fsolab.recording.ledger import is_blank
from fsolab.recording.segments import Segments
from fsolab.recording.table import Tables


class Samples:
    """/raw/samples, with the check that its checksum lacks. A damaged chunk raises OSError."""

    def __init__(self, tables: Tables, segments: Segments) -> None:
        self.tables, self._segments = tables, segments
        self._column = tables.groups["raw"]["samples"]
        self.chunk = chunk_rows(self._column)

    def read(self, first: int, end: int) -> NDArray[Any]:
        rows = self._column[first:end]
        for start in range(first // self.chunk * self.chunk, end, self.chunk):
            part = rows[max(start - first, 0) : start + self.chunk - first]
            if is_blank(part):
                whole = self._column[start : min(start + self.chunk, len(self._column))]
                if is_blank(whole) and not self._was_blank(start, whole):
                    raise OSError("a chunk was wiped")
        return rows

    def _was_blank(self, first: int, rows: NDArray[Any]) -> bool:
        ledger = self.tables.ledger
        for verdict in ledger.verdicts(SAMPLES, first, rows, self.chunk):
            return verdict.same
        return not ledger.whole and self._estimated_as_blank(first, rows)

    def _estimated_as_blank(self, first: int, rows: NDArray[Any]) -> bool:
        """The estimates were made from the samples before those reached the disk."""
        from fsolab.stream.pipeline import Pipeline  # it loads numba

        low, high = self._segments.frames_within(first, first + len(rows))
        if low >= high:  # No frame to ask. A converter has noise, but an import need have none.
            return bool(rows.dtype.kind == "f" and not rows.any())
        page = self.tables.estimates.inspect(high - 1, high, "flags", "aoa")
        if not len(page.rows["flags"]) or page.lost["flags"].any():
            return False
        frame = np.resize(rows[:1], (self._segments.length, rows.shape[1]))
        header = self.tables.header
        _, blank = Pipeline(header.configuration, header.source).process(Block(0, frame))
        if unlit := blank.flags[0] & (Flag.DARK | Flag.NON_FINITE):
            flags = self.tables.estimates.inspect(low, high, "flags").rows["flags"]
            return bool((flags & unlit).all())
        return bool(np.allclose(page.rows["aoa"], blank.aoa, rtol=1e-3, atol=1e-12))


class RecordedSource:
    """Delivers stored runs of samples with their gaps. An empty block marks the end."""

    def __init__(self, samples: Samples, runs: Iterable[tuple[int, int, int]]) -> None:
        self.info = samples.tables.header.source
        self._samples = samples
        self._runs = deque(runs)

    def start(self) -> None:
        """A recording has no clock to start."""

    def read(self, count: int) -> Block:
        if not self._runs:
            return Block(0, np.empty((0, len(self.info.scaling)), self.info.dtype))
        row, index, count = self._take(count)
        try:
            return Block(index, self._samples.read(row, row + count))
        except OSError:
            damage = merged(p for p in self._chunks(row, index, count) if isinstance(p, Damage))
            fault = f"is damaged: {damage[0] if damage else 'some samples'} fail their check"
            raise DamageError.of(self._samples.tables.path, fault) from None

    def close(self) -> None:
        """The recording owns the file."""

    def blocks(self, count: int) -> Iterator[Block]:
        while len((block := self.read(count)).samples):
            yield block

    def salvage(self) -> Iterator[Block | Damage]:
        """Everything that is left, chunk by chunk, with `Damage` in place of what is lost."""
        while self._runs:
            yield from self._chunks(*self._runs.popleft())

    def _take(self, count: int) -> tuple[int, int, int]:
        row, index, left = self._runs.popleft()
        if count < left:
            self._runs.appendleft((row + count, index + count, left - count))
        return row, index, min(count, left)

    def _chunks(self, row: int, index: int, count: int) -> Iterator[Block | Damage]:
        end, shift, rate = row + count, index - row, self.info.sample_rate
        chunk = self._samples.chunk
        while row < end:
            stop = min(end, (row // chunk + 1) * chunk)
            try:
                samples = self._samples.read(row, stop)
            except OSError:
                yield Damage(row, stop, (row + shift) / rate, (stop + shift) / rate)
            else:
                yield Block(row + shift, samples)
            row = stop
