"""The sample rate of a table: from its time column, from the user, or from its header."""

import math
from dataclasses import dataclass

import numpy as np

from fsolab.base import size_limits
from fsolab.base.errors import InputError
from fsolab.base.progress import Progress
from fsolab.bench import Bench
from fsolab.importing.channels import Assignment
from fsolab.importing.clock import Step, measure, measure_rounded
from fsolab.readers.table import Table
from fsolab.readers.titles import Column, key, unit_size

_FASTEST = 1e12  # hertz, beyond any oscilloscope
_SAME = 1e-7


@dataclass(frozen=True)
class Timing:
    """How a table's rows become samples.

    Attributes:
        rate: of the samples that are stored, each the mean of `averaged` rows.
        column: it places the rows, which are `step` apart in its own unit.
    """

    rate: float
    averaged: int
    column: int | None
    step: float


def find_timing(
    table: Table,
    columns: Assignment,
    bench: Bench,
    rate: float | None,
    time_unit: str | None,
    progress: Progress,
) -> Timing:
    """The rate is the time column's, or else the one given, the file's own, or the bench's."""
    bench_rate, column = bench.daq.sample_rate, columns.time
    if time_unit is not None and column is None:
        raise InputError(f"{table.path} has no time column for --time-unit. Name it with --time.")
    stated = rate or table.declared.rate
    step = None
    if column is not None:
        step = _time_step(table, column, columns.counter, stated, stated or bench_rate, progress)
    if column is not None and step:
        seconds = step.size * _unit(table, column, step, time_unit, stated, bench_rate)
        found, source = _measured(table, 1 / seconds, step, rate, bench_rate), "The time column"
    else:
        found = rate or _declared(table, bench_rate, columns.ignores_time)
        source = "--rate" if rate else "The file"
    if not step or step.digit:
        column = columns.counter
        step = None if column is None else _count_step(table, column, progress)

    if not 0.1 <= found <= _FASTEST:
        raise InputError(
            f"{table.path}: a rate of {found:.6g} Hz is outside 0.1 Hz to 1 THz. Check the time's "
            "unit."
        )
    limit = min(size_limits.SAMPLE_RATE, size_limits.THROUGHPUT / bench.wiring.channels)
    averaged = math.ceil(found / limit - _SAME)
    if abs(found / bench_rate - 1) <= _SAME:
        found = bench_rate
    elif averaged > 1:
        table.notice(
            f"{source} gives {found:.9g} Hz, which is past the limit of {limit:.9g} Hz. Every "
            f"{averaged:,} samples were averaged into one, which makes {found / averaged:.9g} Hz."
        )
    else:
        averaged = 1
        table.notice(
            f"{source} gives {found:.9g} Hz, and the bench {bench_rate:.9g} Hz. The first was "
            "used, with the bench's number of samples in a frame."
        )
    stored = float(f"{found / averaged:.12g}") if found != bench_rate else found
    return Timing(stored, averaged, column if step else None, step.size if step else 1.0)


def _time_step(
    table: Table,
    column: int,
    counter: int | None,
    stated: float | None,
    expected: float,
    progress: Progress,
) -> Step | None:
    """None if the column says too little, and the stated rate has to stand in for it."""
    try:
        step = measure(table, column, progress)
    except InputError as uneven:
        rounded = measure_rounded(table, column)
        if rounded and (stated or rounded.error < 0.01):
            return rounded
        times = table.peek(column)
        repeats = len(times) > 2 and 2 * len(set(times.tolist())) <= len(times)
        if stated and repeats and (counter is not None or times[0] == times[-1]):
            table.notice(f"The time in {table.describe(column)} is too coarse to use.")
            return None
        rising = len(times) > 2 and (np.diff(times) > 0).all()
        if rising and "--rate" in str(uneven) and table.columns[column].is_in("s"):
            seconds = (times[-1] - times[0]) * unit_size(table.columns[column].unit, "s")
            mean = (len(times) - 1) / seconds
            raise InputError(f"{uneven} Its first rows average {mean:.6g} Hz.") from None
        raise
    # At 900 Hz, stamps in milliseconds seem to lose every tenth sample. At 1 kHz they did lose it.
    if not step or any(math.isclose(step.size * expected, k, rel_tol=1e-3) for k in (1, 1e3, 1e6)):
        return step
    return (measure_rounded(table, column) or step) if step.gaps >= 10 else step


def _count_step(table: Table, column: int, progress: Progress) -> Step | None:
    step = measure(table, column, progress)
    if step and abs(step.size - 1) > 1e-9:
        raise InputError(
            f"{table.header}: {table.describe(column)} does not count in ones. If it is the time, "
            "name it with --time and give --time-unit."
        )
    return step


def _unit(
    table: Table, column: int, step: Step, given: str | None, stated: float | None, expected: float
) -> float:
    """The seconds in one unit of the time column."""
    if step.size == 1 and key(table.columns[column].title) == "xvalue":
        if not stated:
            raise InputError(
                f"{table.header}: X_Value counts in ones, as LabVIEW's does for data without "
                "timing. Give --rate, or name a time column with --time."
            )
        return 1 / stated
    if scale := table.scale(column, "s", given, "--time-unit"):
        return scale
    slack = max(0.01, step.error)
    if stated:
        for scale in (1.0, 1e-3, 1e-6, 1e-9):
            if abs(step.size * scale * stated - 1) <= slack:
                return scale
        if step.size == 1:  # it only counts the samples
            return 1 / stated
    if Column(unit=table.time_unit).is_in("s"):
        return unit_size(table.time_unit, "s")
    if not stated:
        if abs(step.size * expected - 1) <= slack:
            return 1.0
        # In milliseconds such a step would be over 10 MHz. Days since 1900 have one too.
        start = abs(float(table.peek(column)[0]))
        if (step.size < 1e-4 and start < 1e4) or (step.size < 1 and 1e9 < start < 5e9):
            table.notice(
                f"The time in {table.describe(column)} has no unit. It was read as seconds."
            )
            return 1.0
    raise InputError(
        f"{table.header}: {table.describe(column)} has no unit, and its step of {step.size:.6g} in "
        f"seconds would not be {stated or expected:.6g} Hz. Give --time-unit, such as s or ms, or "
        + ("--time none." if stated else "--rate.")
    )


def _measured(
    table: Table, found: float, step: Step, rate: float | None, bench_rate: float
) -> float:
    """The simplest rate that the time column allows."""
    declared = table.declared
    if rate and abs(found / rate - 1) > max(1e-3, step.error):
        raise InputError(
            f"{table.path}: the time column gives {found:.9g} Hz, and --rate {rate:.9g} Hz. "
            "Leave out --rate, or give --time none."
        )
    if step.digit:
        table.notice(
            "The time has too few digits to place each sample. The samples were taken as evenly "
            "spaced, which fits it, and a loss shorter than its last digit would not show."
        )
    if not rate and declared.rate and abs(found / declared.rate - 1) > max(0.02, step.error):
        if step.error > 0.01:
            raise InputError(
                f"{table.path}: the time column gives about {found:.3g} Hz, and the header says "
                f"'{declared.words}'. Give --time none and --rate."
            )
        table.notice(f"The header says '{declared.words}'. The time column differs, and was used.")
    known = [None if declared.error else declared.rate, bench_rate]
    rounded = [float(f"{found:.{digits}g}") for digits in range(1, 13)]
    close = (r for r in (*known, *rounded) if r and abs(found / r - 1) <= step.error + _SAME)
    return rate or next(close, found)


def _declared(table: Table, bench_rate: float, ignores_time: bool) -> float:
    """The header's rate. The bench's stands in only where nothing could be the file's own."""
    declared = table.declared
    if declared.rate is None:
        if declared.words:
            raise InputError(
                f"{table.path} has '{declared.words}', which may give its sample rate, but not "
                'clearly. Give the rate, such as --rate "10 kHz".'
            )
        cause = "--time none was given without --rate" if ignores_time else "The file gives no rate"
        table.notice(f"{cause}, so the bench's was used: {bench_rate:.9g} Hz.")
        return bench_rate
    if abs(declared.rate / bench_rate - 1) <= declared.error:
        return bench_rate
    if declared.error > 1e-5:
        low, high = (declared.rate / (1 + sign * declared.error) for sign in (1, -1))
        table.notice(
            f"'{declared.words}' is rounded, so the rate is only known to lie between {low:.6g} "
            f"and {high:.6g} Hz. Give --rate if you know it."
        )
    return declared.rate
