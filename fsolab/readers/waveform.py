"""The CSV file of a plan's waveform."""

import re
from pathlib import Path

import numpy as np

from fsolab.base import size_limits
from fsolab.base.arrays import Floats
from fsolab.base.errors import InputError
from fsolab.readers.table import Table
from fsolab.readers.text import TextTable
from fsolab.readers.titles import key

_AXIS = re.compile(r"(?:angle|tilt|theta|θ|beam|mirror|stage)*([xy])(?:angle|tilt)?")


def read_waveform(path: Path, *, unit: str | None, rate: float | None) -> tuple[Floats, Floats]:
    """Read (n,) rising seconds and (n, 2) radians.

    The columns are time, x and y, with units in their titles, such as `x (µrad)` or `x_urad`.
    `unit` stands in for the angles' unit, and `rate` for the time column.
    """
    table = TextTable(
        Path(path), None, "Save it without grouping and with four decimals.", typed=True
    )
    wanted = _columns(table, rate)
    scales = []
    for index in wanted:
        timed = rate is None and index == wanted[0]
        scale = (
            table.scale(index, "s", None, "a title such as 'time (s)'")
            if timed
            else table.scale(index, "rad", unit, "the segment's unit")
        )
        if scale is None:
            remedy = "'time (s)'" if timed else "'x (urad)', or give the segment unit = \"urad\""
            raise InputError(
                f"{table.header}: {table.describe(index)} has no unit. Title it like {remedy}."
            )
        scales.append(scale)

    blocks, count = [], 0
    for rows in table.read(wanted):
        count += len(rows.places)
        if count > size_limits.WAVEFORM_POINTS:
            raise InputError(f"{path} has over {size_limits.WAVEFORM_POINTS:,} rows. Use fewer.")
        for row, column in np.argwhere(~(np.abs(rows.values) < 1e100))[:1]:
            raise InputError(
                f"{table.at(rows.places[row])}: {table.describe(wanted[column])} is empty or not "
                "finite. Give a number."
            )
        blocks.append(rows)
    if count < 2:
        raise InputError(f"{path} has fewer than two rows of numbers. A waveform needs two.")
    values = np.concatenate([rows.values for rows in blocks]) * scales
    if rate is not None:
        return np.arange(count) / rate, values
    for row in np.flatnonzero(np.diff(values[:, 0]) <= 0)[:1]:
        line = np.concatenate([rows.places for rows in blocks])[row + 1]
        raise InputError(
            f"{table.at(line)}: the time is no later than in the row before. Sort the rows, or "
            "save the time with more digits."
        )
    return values[:, 0].copy(), values[:, 1:].copy()


def _columns(table: Table, rate: float | None) -> list[int]:
    """The time column, unless there is a rate, then x and y."""
    columns = table.columns
    if any(column.title for column in columns):
        named = any(column.is_named_time for column in columns)
        names = [
            "time"
            if (column.is_named_time if named else column.is_time)
            else match[1]
            if (match := _AXIS.fullmatch(key(column.name)))
            else ""
            for column in columns
        ]
    else:
        usual = iter({2: ["x", "y"], 3: ["time", "x", "y"]}.get(len(columns) - len(table.idle), []))
        names = ["" if k in table.idle else next(usual, "") for k in range(len(columns))]
    if names.count("x") != 1 or names.count("y") != 1 or names.count("time") > 1:
        found = ", ".join(f"'{column.title[:20]}'" for column in columns[:6] if column.title)
        raise InputError(
            f"{table.header}: the columns are {found or f'{len(columns)}, without titles'}. "
            "Title one each like 'time (s)', 'x (urad)' and 'y (urad)'."
        )
    if ("time" in names) == (rate is not None):
        raise InputError(
            f"{table.header}: there is a time column, and the segment has a rate. Remove one."
            if rate is not None
            else f"{table.header}: there is no time column. Add one, or give the segment a rate."
        )
    return [names.index(name) for name in ("time", "x", "y") if name in names]
