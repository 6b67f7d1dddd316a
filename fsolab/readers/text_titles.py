"""Finding the columns' titles and units among the lines of a text file's header."""

import re
from dataclasses import dataclass, replace
from pathlib import Path

from fsolab.base.errors import InputError
from fsolab.readers import cells, declared
from fsolab.readers.titles import Column, canonical, is_unit, key

_UNIT_KEYS = ("yunitlabel", "verticalunits", "verticalunit", "yunits", "vunit", "units", "unit")
_TIME_UNIT_KEYS = ("horizontalunits", "horizontalunit", "xunits", "hunit")
_NAME_KEYS = ("tracename", "channelname", "channelnames", "channeltitle")


@dataclass(frozen=True)
class HeaderRow:
    line: int
    cells: list[str]
    is_comment: bool

    @property
    def is_entry(self) -> bool:
        """Whether it is a key with its value, and so holds no titles."""
        first = self.cells[0]
        return (
            key(first) in (*_UNIT_KEYS, *_TIME_UNIT_KEYS)
            or (first.endswith((":", "=")) and not Column.titled(first[:-1]).is_time)
            or (declared.is_clock_key(first) and any(re.match(r"\d", c) for c in self.cells))
            or re.search(r"[:=]\s*\d", first) is not None
            or (self.is_comment and any(cell.endswith((":", "=")) for cell in self.cells))
            or declared.in_header([" ".join(self.cells[:4])], [[]], ".").rate is not None
        ) and not any(key(cell).startswith("tinc") for cell in self.cells[1:])


@dataclass(frozen=True)
class Titles:
    """`line` is 0 if there are none. `rows` are the cells of the lines of titles and units."""

    line: int
    columns: list[Column]
    rows: list[list[str]]
    time_unit: str


def _is_units(row: list[str]) -> bool:
    filled = [cell for cell in row if cell and key(cell) != "sequence"]
    return 2 * sum(is_unit(cell) or not key(cell) for cell in filled) > len(filled)


def _is_telling(row: list[str]) -> bool:
    """Whether titles name the time or a unit."""
    return any(column.is_time or is_unit(column.unit) for column in map(Column.titled, row))


def _title_rows(above: list[HeaderRow], width: int) -> tuple[int, list[str], list[list[str]]]:
    """The line of the titles, the titles, and the rows of units or remarks below them."""
    # A title or a comment between the titles and the data is no row of the table.
    wide = [
        row
        for row in above
        if sum(map(bool, row.cells)) >= min(width, 2)
        and not (row.is_comment and len(row.cells) != width and not _is_telling(row.cells))
        and not row.is_entry
    ][-3:]
    if not wide:
        return 0, [], []
    whole = [k for k, row in enumerate(wide) if len(row.cells) >= width]
    named = [k for k in whole if not _is_units(wide[k].cells[:width])]
    telling = [k for k in named if _is_telling(wide[k].cells)]
    last = len(wide) - 1
    chosen = (telling or named or [last])[-1] if last in whole else last
    return wide[chosen].line, wide[chosen].cells, [row.cells for row in wide[chosen + 1 :]]


def _refuse_a_broken_sample(path: Path, above: list[HeaderRow], width: int) -> None:
    """Oscilloscopes title their channels with numbers. Any other such row is a broken sample."""
    last = next((row for row in reversed(above) if len(row.cells) > 1), None)
    if last is None or last.is_comment or last.is_entry or Column.titled(last.cells[0]).is_time:
        return
    row = last.cells[:width]
    if 2 * sum(map(cells.is_value, row)) >= len(row) >= width:
        bad = next((cell for cell in last.cells if not cells.is_value(cell)), "")
        raise InputError(
            f"{path}, line {last.line}: '{bad[:40]}' is not a number, and the rest of the line is. "
            "Correct it, or put a line of titles above the data."
        )


def titles_above(path: Path, above: list[HeaderRow], width: int) -> Titles:
    """From the lines above `width` columns of data."""
    above = [row for row in above if row.cells]
    entries = {key(row.cells[0]): row.cells[1:] for row in above}
    time_unit = next((entries[k][0] for k in _TIME_UNIT_KEYS if entries.get(k)), "")
    if any(name.startswith("lecroy") for name in entries):
        time_unit = "s"
    if above and key(above[-1].cells[0]) == "waveformdata":
        return _by_source(above, width, time_unit)
    if listed := next(
        (entries[k] for k in _NAME_KEYS if 0 < len(entries.get(k, ())) == width - 1), []
    ):
        line, names, below = 0, ["", *listed], list[list[str]]()
    else:
        _refuse_a_broken_sample(path, above, width)
        line, names, below = _title_rows(above, width)
    rows = [names, *below]
    units = next((row[:width] for row in below if _is_units(row[:width])), [])
    units = [
        cell if "%" in cell or (key(cell) and (k or is_unit(cell))) else ""
        for k, cell in enumerate(units)
    ]
    keys = [key(name) for name in names]
    if keys[width:][-1:] and (keys[-1] == "increment" or keys[-1].startswith("tinc")):
        # Rigol ends its titles with the start and the step, and may number its rows under X.
        names = ["index" if keys[0] == "x" else names[0], *names[1:width]]
    if names and len(names) < width:
        raise InputError(
            f"{path}, line {line}: there are {len(names)} titles for {width} columns of numbers. "
            "Give each column one title. Decimal commas need semicolons or tabs between columns."
        )
    units = units or _stated_units(above, names, width)
    columns = []
    for k in range(max(width, len(names))):
        column = Column.titled(names[k] if k < len(names) else "")
        unit = units[k].strip("()[] ") if k < len(units) else ""
        if key(column.title) == "xvalue":
            unit = "s"
        if unit and is_unit(column.unit) and canonical(unit) != canonical(column.unit):
            unit = f"{column.unit} and {unit}"  # refused if the column is used
        columns.append(replace(column, unit=unit or column.unit))
    return Titles(line, columns, rows, time_unit)


def _stated_units(above: list[HeaderRow], names: list[str], width: int) -> list[str]:
    """The columns' units from a line of the header, such as "Y_Unit_Label,V,V" or "Units: mV"."""
    entries = {}
    for row in above:
        name, *inline = re.split(r"\s*[:=]\s*", row.cells[0], maxsplit=1)
        entries[key(name)] = [*filter(is_unit, inline), *row.cells[1:]]
    stated = next((entries[k] for k in _UNIT_KEYS if k in entries), [])
    units = [re.sub(r"^CH\d+:", "", unit) for unit in stated]
    if sum(key(name) == "xvalue" for name in names) > 1:  # LabVIEW, with a time for each channel
        return [part for unit in units if unit for part in ("", unit)]
    if len(units) == 1 < width and canonical(units[0]) in ("mV", "uV"):
        own = [Column.titled(name) for name in [*names, *[""] * width][1:width]]
        units = ["" if column.unit or column.is_time else units[0] for column in own]
    # The key stands over the first column, which is usually the time.
    return units if len(units) == width else ["", *units]


def _values_of(
    wanted: str, rows: list[HeaderRow], first: int = 0, end: int | None = None
) -> list[str]:
    """What stands to the right of a key, wherever it is between two columns."""
    return [
        row.cells[k + 1]
        for row in rows
        for k in range(first, len(row.cells[:end]) - 1)
        if key(row.cells[k]) == wanted
    ]


def _by_source(above: list[HeaderRow], width: int, time_unit: str) -> Titles:
    """GW Instek has no titles. Each source has a column, or a time and a column."""
    sources, units = (_values_of(name, above) for name in ("source", "verticalunits"))
    columns = [Column() for _ in range(width)]
    if sources and width % len(sources) == 0:
        each = width // len(sources)
        for n, source in enumerate(sources):
            columns[(n + 1) * each - 1] = Column.titled(source, "".join(units[n : n + 1]))
    return Titles(0, columns, [], time_unit)


def side_titles(rows: list[HeaderRow], numeric: set[int]) -> Titles:
    """Tektronix and LeCroy put keys and values to the left of a time and its channels."""
    columns = [Column() for _ in range(max(len(rows[0].cells), max(numeric) + 1))]
    starts = [k for k, cell in enumerate(rows[0].cells) if key(cell) == "recordlength"]
    for start, end in zip(starts, [*starts[1:], len(columns)], strict=True):
        data = sorted(k for k in numeric if start + 1 < k < end)
        source, unit = (
            "".join(_values_of(name, rows, start, start + 2)[:1])
            for name in ("source", "verticalunits")
        )
        for k in data:
            channel = Column.titled(source if len(data) == 2 else "", unit)
            columns[k] = Column("time", "time") if k == data[0] else channel
    return Titles(0, columns, [], "".join(_values_of("horizontalunits", rows)[:1]) or "s")
