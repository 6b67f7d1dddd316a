"""Several files side by side, as oscilloscopes save one for each channel."""

import glob
import math
import os
import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from fsolab.base.arrays import Floats
from fsolab.base.errors import InputError
from fsolab.bench.configuration import PathLike
from fsolab.importing.clock_column import find_clocks
from fsolab.readers import declared
from fsolab.readers.table import Rows, Table
from fsolab.readers.titles import Column, key

_PIECES = re.compile(r"\d+|[^\W\d_]+|.")


def data_files(data: PathLike | Sequence[PathLike]) -> list[Path]:
    """Patterns such as CH*.csv are expanded here, since Windows' shells leave that undone."""
    paths: list[Path] = []
    for given in [data] if isinstance(data, str | os.PathLike) else data:
        name = os.fspath(given)
        pattern = "".join(c if c in "*?" else glob.escape(c) for c in name)
        found = [] if os.path.lexists(name) else glob.glob(pattern)  # noqa: PTH207 - it may be absolute
        if not found and re.search(r"[*?]", name) and not os.path.lexists(name):
            raise InputError(f"No file matches {name}. Check the pattern and the folder.")
        paths += map(Path, sorted(found, key=_by_numbers) or [name])
    if not paths:
        raise InputError("No data file is named. Give one, or one for each channel.")
    if twice := next((path for path in paths if paths.count(path) > 1), None):
        raise InputError(f"{twice} is named twice. Give each channel's file once.")
    return paths


def _by_numbers(name: str) -> str:
    return re.sub(r"\d+", lambda digits: digits[0].zfill(20), name)


def _labels(paths: list[Path]) -> list[str]:
    """What tells the names apart: CH1 of F0003CH1.CSV, and sum of run7_sum.csv."""
    names = [_PIECES.findall(path.stem) for path in paths]
    same = [len(set(pieces)) == 1 for pieces in zip(*names, strict=False)]
    first = [*same, False].index(False)
    ending = [len(set(pieces)) == 1 for pieces in zip(*(n[::-1] for n in names), strict=False)]
    last = [*ending, False].index(False)
    if first and all("".join(name[first : first + 1]).isdecimal() for name in names):
        first -= 1
    return ["".join(name[first : len(name) - last]) for name in names]


class JoinedTable(Table):
    """The first clock among the files, and then the other columns of each.

    A column's source is (n, k): column k of file n.

    Args:
        timed: whether the files' times, or else their counts of samples, are used and must agree.
    """

    def __init__(self, tables: list[Table], timed: bool) -> None:
        super().__init__(tables[0].path)
        self.header = f"{self.path} and the {len(tables) - 1} files beside it"
        self.row_word, self._tables = tables[0].row_word, tables
        self._sources: list[tuple[int, int]] = []
        data: list[tuple[int, int]] = []
        times, counters = {}, {}
        for n, table in enumerate(tables):
            free = [k for k in range(len(table.columns)) if k not in table.idle]
            main = [k for k in free if k not in table.aside]
            clocks = find_clocks(table, free, [*main[:1], *table.aside], len(main) - 1, False)
            data += [(n, k) for k in main if k not in clocks.every]
            if clocks.time is not None:
                times[n] = clocks.time
            if clocks.counter is not None:
                counters[n] = clocks.counter
        self._clocks = (times or counters) if timed else {}
        for n, k in list(self._clocks.items())[:1]:
            self._sources.append((n, k))
            clock = replace(tables[n].columns[k], name="time") if times else Column.titled("index")
            self.columns.append(clock)
            self.time_unit = tables[n].time_unit
        self._sources += data
        self._title(data)
        self.declared = declared.agreed(table.declared for table in tables)
        rates = {t.declared.rate: t.path for t in tables if t.declared.rate}
        if rates and not self.declared.rate:
            raise InputError(
                f"{rates[min(rates)]} has {min(rates):g} Hz, and {rates[max(rates)]} has "
                f"{max(rates):g} Hz. Give files of one acquisition."
            )

    def _title(self, data: list[tuple[int, int]]) -> None:
        labels = _labels([table.path for table in self._tables])
        own = [self._tables[n].columns[k] for n, k in data]
        distinct = len({key(column.name) for column in own} - {""}) == len(own)
        for (n, k), column in zip(data, own, strict=True):
            alone = sum(n == other for other, _ in data) == 1
            within = labels[n] if alone else f"{labels[n]} {column.name or k + 1}"
            name = column.name if distinct else within
            title = self._tables[n].path.name + ("" if alone else f": {column.title}")
            self.columns.append(replace(column, title=title, name=name, alias=labels[n] * alone))

    def peek(self, index: int) -> Floats:
        n, k = self._sources[index]
        return self._tables[n].peek(k)

    def _rows(self, wanted: Sequence[int]) -> Iterator[Rows]:
        sources = [self._sources[index] for index in wanted]
        asked: dict[int, list[int]] = {}
        for n, k in sources:
            asked.setdefault(n, [self._clocks[n]] if n in self._clocks else []).append(k)
        for blocks in self._in_step(asked):
            self._compare_times(blocks)
            values = np.stack([blocks[n].values[:, asked[n].index(k)] for n, k in sources], axis=1)
            yield replace(next(iter(blocks.values())), values=values)
        for table in self._tables:
            for notice in table.notices:
                self.notice(f"{table.path.name}: {notice}")

    def _in_step(self, asked: dict[int, list[int]]) -> Iterator[dict[int, Rows]]:
        """Blocks of one length from each file."""
        readers = {n: self._tables[n].read(columns) for n, columns in asked.items()}
        waiting: dict[int, Rows] = {}
        while True:
            for n in readers.keys() - waiting.keys():
                if (rows := next(readers[n], None)) is not None:
                    waiting[n] = rows
            if not waiting:
                return
            for n in readers.keys() - waiting.keys():
                raise InputError(
                    f"{self._tables[n].path} has fewer samples than "
                    f"{self._tables[min(waiting)].path}. Give files of one acquisition."
                )
            count = min(len(rows.places) for rows in waiting.values())
            yield {n: waiting[n].part(slice(count)) for n in readers}
            waiting = {
                n: r.part(slice(count, None)) for n, r in waiting.items() if len(r.places) > count
            }

    def _compare_times(self, blocks: dict[int, Rows]) -> None:
        times = {}
        for n in sorted(blocks.keys() & self._clocks.keys()):
            table = self._tables[n]
            unit = table.scale(self._clocks[n], "s", None, "--time none") or 1
            times[n] = blocks[n].values[:, 0].clip(-1e100, 1e100) * unit + table.origin
        for n in list(times)[1:]:
            first = next(iter(times))
            # Channels that are converted in turn are up to a step apart.
            step = np.diff(times[first]).mean() if len(times[first]) > 1 else math.inf
            for row in np.flatnonzero(np.abs(times[n] - times[first]) > 0.99 * abs(step))[:1]:
                raise InputError(
                    f"{self._tables[n].at(blocks[n].places[row])}: the time is not that of "
                    f"{self._tables[first].path}. Several files are read side by side, as channels "
                    "of one acquisition. If they are that, give --time none and --rate."
                )
