"""Where the samples lie on the clock, from the best of a file's records of its gaps."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fsolab.base.arrays import Ints
from fsolab.recording.damage import Damage, OtherDamage
from fsolab.recording.salvage.witness import FRAMES, Claim, Witness
from fsolab.recording.segments import Segments, agreed_segments, checked_segments, frame_numbers
from fsolab.recording.spare import Spare
from fsolab.recording.table import PAGE, Tables
from fsolab.recording.writer import TOO_MANY

_HIDDEN_GAPS = 4  # to look for, where the times of the estimates are lost too


@dataclass
class _Run:
    """Rows of estimates with no gap among them, and the number of frames lost before them."""

    first: int
    end: int
    lost: int


def rebuild_clock(
    tables: Tables, spare: Spare | None, counted: bool
) -> tuple[Segments, list[Damage]]:
    """The stretches whose time is known, and any assumption that had to be made.

    `counted` says that the number of rows in /raw/segments is known.
    """
    raw = tables.groups["raw"]
    rows, stretches = len(raw["samples"]), len(raw["segments"])
    with suppress(OSError, ValueError):
        # A wiped row of a table that has lost its length would pass as no row.
        if not spare or stretches >= len(spare.stretches):
            return checked_segments(tables, rows), []
    if spare and (spare.rows >= rows or (counted and len(spare.stretches) == stretches)):
        with suppress(ValueError):
            return agreed_segments(tables, spare.stretches, rows), []
    with suppress(ValueError):
        return agreed_segments(tables, _from_events(tables), rows), []
    length = tables.header.configuration.bench.daq.frame_length
    runs = _unbroken_frames(tables)
    unbroken = Segments.of(np.zeros((1, 2), np.int64), rows, length)
    if spare and (not runs or runs[-1].end * length < spare.rows or len(runs) > 1):
        with suppress(ValueError):
            return agreed_segments(tables, spare.stretches, min(rows, spare.rows)), []
    if counted and stretches == 1 and runs and runs[0].lost == 0:
        return unbroken, []
    if stretches <= 1 and not runs:
        what = "every record of gaps: the times assume that there was none"
        return unbroken, [OtherDamage.whole(what + " before the first sample" * counted)]
    placed = np.array(list(_placed(tables, runs, length)), np.int64).reshape(-1, 4)
    return Segments(placed[:, :3], length, placed[:, 3]), []


def _from_events(tables: Tables) -> Ints:
    table, rate = [(0, 0)], tables.header.source.sample_rate
    if not tables["events"].rows:
        raise ValueError("the events may be lost")
    for page in tables["events"].pages():
        capped = np.strings.startswith(page.rows["text"], TOO_MANY.encode()).any()
        if capped or page.lost_in("time", "duration", "kind").any():
            raise ValueError("some gaps may be missing")
        gaps = page.rows["kind"] == b"gap"
        for time, duration in zip(
            page.rows["time"][gaps], page.rows["duration"][gaps], strict=True
        ):
            first, (row, index) = round(time * rate), table[-1]
            table.append((first - index + row, first + round(duration * rate)))
    starts_late = len(table) > 1 and not table[1][0]
    return np.array(table[starts_late:], np.int64)


def _unbroken_frames(tables: Tables) -> list[_Run]:
    runs: list[_Run] = []
    for first in range(0, tables.estimates.rows, PAGE):
        page = tables.estimates.inspect(first, first + PAGE, "time")
        known = np.flatnonzero(~page.lost["time"])
        lost = frame_numbers(page.rows["time"][known], tables.header) - known - first
        for part in np.split(np.arange(len(known)), np.flatnonzero(np.diff(lost)) + 1):
            if len(part):
                start, end = (first + known[part[[0, -1]]] + [0, 1]).tolist()
                before = int(lost[part[0]])
                if runs and runs[-1].lost == before:
                    runs[-1].end = end
                else:
                    runs.append(_Run(start if before else 0, end, before))
    return runs


def _placed(tables: Tables, runs: list[_Run], length: int) -> Iterator[tuple[int, ...]]:
    """Each run's first row of samples, its clock index, its length, and its row of estimates.

    A gap leaves samples that are in no frame. The witness tells how many.
    """
    samples, witness = tables.groups["raw"]["samples"], Witness(tables)

    def read(row: int, count: int) -> NDArray[Any] | None:
        with suppress(OSError):
            return samples[row : row + count]
        return None

    least = most = previous = 0
    for run in runs:
        first, end, lost = run.first, run.end, run.lost
        most += bool(lost) * 2 * (length - 1) * (1 if first == previous else _HIDDEN_GAPS)
        previous, count = end, min(end - first, FRAMES)
        for probe in np.linspace(first, end - count, 9, dtype=int).tolist():
            if least == most:
                break
            rows = read(probe * length + least, count * length + most - least)
            if rows is not None:
                parts = (rows[k : k + count * length] for k in range(most - least + 1))
                if (found := witness.choose(Claim(part, probe) for part in parts)) is not None:
                    least = most = least + found
        row = first * length + least
        if least == most and row < len(samples):
            count = min((end - first) * length, len(samples) - row)
            yield row, (first + lost) * length, count, first
