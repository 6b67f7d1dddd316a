"""Measuring a column of times, and placing each row on the sample clock."""

import math
from collections import Counter
from dataclasses import dataclass

import numpy as np

from fsolab.base import size_limits
from fsolab.base.arrays import Floats, Ints
from fsolab.base.errors import InputError
from fsolab.base.progress import Progress
from fsolab.readers.table import Table

_SLACK = 0.35  # of a step: how far rounding may move the time between two rows
_GAP = 1.6  # steps


class Clock:
    """Counts the steps in a column of times. It may be in any unit."""

    def __init__(self, table: Table, column: int, step: float) -> None:
        self._table, self._column, self._step = table, column, step
        self._last, self._index = math.nan, -1
        self.gaps = self.steps = 0
        self.elapsed = self.roughness = 0.0

    def indices(self, times: Floats, places: Ints) -> Ints:
        """The samples that the next rows are. A jump is a gap."""
        first = self._index < 0
        strides = _strides(self._table, self._column, times, places, self._last) / self._step
        strides[0] = 1 if first else strides[0]
        even, gap = np.abs(strides - 1) <= _SLACK, strides >= _GAP
        self.gaps += int(gap.sum())
        counted = strides[first:][even[first:]]
        self.steps += len(counted)
        self.elapsed += float(counted.sum()) * self._step
        self.roughness = max(self.roughness, float(np.abs(counted - 1).max(initial=0)))
        odd = ~(even | gap) | (np.cumsum(np.minimum(strides, 1e15)) + self._index > 1e14)
        if gap.sum() > 20 + len(gap) / 5 or self.gaps > size_limits.STORED_EVENTS:
            odd |= gap  # the rate has fallen
        # Rounding does not add up from row to row, as a change of rate does.
        drift = np.abs(np.cumsum(np.where(even, strides - 1, 0)))
        odd |= drift > 1 + 0.005 * np.arange(len(drift)) + np.cumsum(gap)
        for row in np.flatnonzero(odd)[:1]:
            raise InputError(
                f"{self._table.at(places[row])}: the time moves on by {strides[row]:.3g} of its "
                "usual step, so the samples are not evenly spaced. If it is only rounded or is a "
                "computer's clock, give --time none and --rate."
            )
        indices = self._index + np.cumsum(np.rint(strides).astype(np.int64))
        self._last, self._index = float(times[-1]), int(indices[-1])
        return indices


def _strides(table: Table, column: int, times: Floats, places: Ints, last: float) -> Floats:
    for row in np.flatnonzero(~(np.abs(times) < 1e100))[:1]:
        raise InputError(
            f"{table.at(places[row])}: {table.describe(column)} has no time. Fill it in, or give "
            "--time none."
        )
    strides = np.diff(times, prepend=last)
    for row in np.flatnonzero(strides < 1e-100)[:1]:
        raise InputError(
            f"{table.at(places[row])}: the time is no later than in the row before. Sort or split "
            "the file; if the time is only rounded, give --time none and --rate."
        )
    return strides


@dataclass(frozen=True)
class Step:
    """The mean step of a column, in its own unit.

    Attributes:
        error: the relative error that rounding leaves in it.
        gaps: how often the column jumps.
        digit: the last digit of a column that is too coarse to place its rows; otherwise 0.
    """

    size: float
    error: float
    gaps: int = 0
    digit: float = 0.0


def measure(table: Table, column: int, progress: Progress) -> Step | None:
    """None for a table of one row."""
    times, places = np.empty(0), np.empty(0, np.int64)
    for rows in table.read([column]):
        times, places = np.append(times, rows.values), np.append(places, rows.places)
        if len(times) >= 2000:
            break
    strides = _strides(table, column, times, places, math.nan)[1:]
    if not len(strides):
        return None
    usual = np.quantile(strides, 0.5, method="lower")
    clock = Clock(table, column, float(strides[np.abs(strides / usual - 1) < 0.55].mean()))
    for rows in table.read([column]):
        clock.indices(rows.values[:, 0], rows.places)
        progress(rows.done)
    error = 2 * clock.roughness * (clock.gaps + 1) / clock.steps
    return Step(clock.elapsed / clock.steps, error, clock.gaps)


def measure_rounded(table: Table, column: int) -> Step | None:
    """The step of evenly spaced times that were written with too few digits, if these are such."""
    strides: Counter[float] = Counter()
    count, start, last, total, moment = 0, math.nan, math.nan, 0.0, 0.0
    for rows in table.read([column]):
        times = rows.values[:, 0]
        if not (np.abs(times) < 1e100).all() or len(strides) > 1000:
            return None
        start = start if count else float(times[0])
        sizes, counts = np.unique(np.diff(times, prepend=last)[not count :], return_counts=True)
        for size, times_seen in zip(sizes.tolist(), counts.tolist(), strict=True):
            strides[float(f"{size:.3g}")] += times_seen
        total += float(np.sum(times - start))
        moment += float((times - start) @ np.arange(count, count + len(times)))
        count, last = count + len(times), float(times[-1])
    digit = max((size for size in strides if f"{size:e}".startswith("1.000")), default=0.0)
    # One odd stride is a row that was lost or written twice.
    odd = count - 1 - max((n for size, n in strides.items() if size), default=0)
    if not digit or min(strides) < 0 or odd < 3:
        return None
    if any(
        size > digit and not math.isclose(size / digit, round(size / digit)) for size in strides
    ):
        return None
    step = (moment - total * (count - 1) / 2) / (count * (count**2 - 1) / 12)
    error = digit / (last - start)
    errors = error / 2.0 ** np.arange(8)
    band, *bands = _bands(table, column, start, step * (1 + np.r_[0, errors, -errors]))
    # Rounding keeps the times in a band of one digit about the line, which is itself a little off.
    if band > digit * (1.05 + min(2 * error, 0.5)):
        return None
    # The true step lies between any two that both fit clearly worse.
    worse = np.reshape(bands, (2, -1)).min(axis=0) > max(band, digit) + 0.05 * digit
    return Step(step, float(errors[worse].min(initial=error)), digit=digit)


def _bands(table: Table, column: int, start: float, steps: Floats) -> Floats:
    """How widely the times scatter about evenly spaced ones, for each of these steps."""
    low, high, count = np.full(len(steps), math.inf), np.full(len(steps), -math.inf), 0
    for rows in table.read([column]):
        numbers = np.arange(count, count + len(rows.places))
        for k, step in enumerate(steps):
            off = rows.values[:, 0] - start - step * numbers
            low[k], high[k] = min(low[k], off.min()), max(high[k], off.max())
        count += len(numbers)
    return np.asarray(high - low)
