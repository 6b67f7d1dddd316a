"""Which column is the clock: by its title, by its unit, or by its values alone."""

from dataclasses import dataclass
from functools import cache
from itertools import pairwise

import numpy as np

from fsolab.base.arrays import Floats
from fsolab.base.errors import InputError
from fsolab.readers.table import Table
from fsolab.readers.titles import key

_COUNTERS = {"index", "idx", "sample", "samples", "sampleno", "samplenumber", "sampleindex"}
_COUNTERS |= {"n", "no", "nr", "number", "sequence", "scan", "point", "unnamed0"}
_LOOKED_AT = 32  # columns at each end of a wide table


@dataclass(frozen=True)
class Clocks:
    """`counter` numbers the samples. `every` has these two, and all others that tell the time."""

    time: int | None
    counter: int | None
    every: set[int]


def _steps(values: Floats) -> Floats:
    return np.diff(values[np.isfinite(values)].clip(-1e100, 1e100))


def rises(values: Floats) -> bool:
    """Whether it could be a clock, however coarse or uneven."""
    steps = _steps(values)
    if not len(steps) or (steps < 0).any():
        return steady_step(values) is not None
    return bool(np.count_nonzero(steps) >= min(3, len(steps)) or values[0] > 1e9)


def steady_step(values: Floats) -> float | None:
    """The step of a column that rises as only a clock does. It may start again from the top."""
    values = values[np.isfinite(values)]
    steps = _steps(values)
    if len(steps) < 2 or not steps.all() or (steps > 0).mean() < 0.45:
        return None
    usual, restarts = float(np.median(steps[steps > 0])), values[1:][steps < 0]
    if len(restarts) and np.abs(restarts - values.min()).max() > usual / 100:
        return None
    even = np.abs(steps[steps > 0] / usual - 1) < 0.05
    return usual if even.mean() > 0.6 and even.sum() > 1 else None


def titled_clocks(table: Table, free: list[int]) -> set[int]:
    """The columns whose titles or units say that they are a time or a count of samples."""
    return {k for k in free if table.columns[k].is_time or _is_counter(table, k)}


def _is_counter(table: Table, k: int) -> bool:
    title = key(table.columns[k].title)
    if k == 0 and not title:  # as pandas leaves its index
        others = (c for n, c in enumerate(table.columns) if n and n not in table.idle | table.aside)
        return all(key(c.title) for c in others) and steady_step(table.peek(0)) == 1
    return title in _COUNTERS


def find_clocks(table: Table, free: list[int], spare: list[int], room: int, rated: bool) -> Clocks:
    """The clocks among the `free` columns.

    Args:
        spare: those that need not be channels. Only they are judged by their values alone.
        room: how many of these, apart from the table's `aside`, may turn out to be clocks.
        rated: whether the rate is known without a column.
    """
    peek, columns = cache(table.peek), table.columns
    titled = sorted(titled_clocks(table, free))
    counters = [k for k in titled if not columns[k].is_time]
    # An exposure has a unit of time too, and does not rise.
    times = [
        k for k in titled if columns[k].is_named_time or (k not in counters and rises(peek(k)))
    ]
    every = {*counters, *times}
    unknown = [k for k in spare if k not in every and not columns[k].is_in("V")]
    steps = {k: steady_step(peek(k)) for k in unknown[:_LOOKED_AT] + unknown[-_LOOKED_AT:]}
    untitled: list[int] = []
    for k in sorted(steps, key=lambda k: (steps[k] is None, k)):
        steady, first = steps[k] is not None, not times + untitled
        if columns[k].unit:  # such as ticks, or the millimetres of a scan
            is_clock = steady and first and not rated
        else:
            is_clock = steady or (first and rises(peek(k)))
        if is_clock and (room > 0 or k in table.aside):
            room -= k not in table.aside
            every.add(k)
            if steady or not rated:
                untitled.append(k)
    # Steps of exactly one are more likely a count.
    time = min(untitled, key=lambda k: steps[k] == 1, default=None)
    if times:
        best = _best(table, times, {k: peek(k) for k in times})
        finer = time is not None and steps[time] != 1 and not rises(peek(best))
        time = time if finer else best
    return Clocks(time, next(iter(counters), None), every)


def _best(table: Table, times: list[int], values: dict[int, Floats]) -> int:
    """Loggers write both the time of day and the time since the start. The finer one counts."""
    steps = {k: steady_step(values[k]) for k in times}
    seconds = {
        k: step * (table.scale(k, "s", None, "--time-unit") or 1)
        for k, step in steps.items()
        if step and table.columns[k].is_in("s")
    }
    if seconds and max(seconds.values()) > 1.1 * min(seconds.values()):
        fast, slow = (pick(seconds, key=seconds.__getitem__) for pick in (min, max))
        raise InputError(
            f"{table.header}: {table.describe(fast)} and {table.describe(slow)} could both be the "
            "time, and they disagree. Name one with --time."
        )
    for k, other in pairwise(seconds):
        alike = table.columns[k].title == table.columns[other].title
        if alike and abs(values[k][0] - values[other][0]) > (steps[k] or 0):
            raise InputError(
                f"{table.header}: {table.describe(k)} and {table.describe(other)} start at "
                "different times. If the channels were still taken together, name one with --time."
            )
    return min(times, key=lambda k: (not steps[k], not rises(values[k]), k not in seconds))
