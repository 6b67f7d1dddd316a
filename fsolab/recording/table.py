"""Columns of one length, checked as they are read."""

import logging
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fsolab.base.arrays import Bools
from fsolab.recording import signs
from fsolab.recording.columns import Groups, chunk_rows, read_around
from fsolab.recording.damage import DamageError, OtherDamage, runs_of
from fsolab.recording.header import Header
from fsolab.recording.ledger import Ledger

PAGE = 8192


@dataclass(frozen=True, eq=False)
class Page:
    """Rows of a table, from row `first`.

    Attributes:
        lost: for each column, the rows that are damaged or fail their checksum.
        edited: the columns that fail their checksum and show no other sign of damage.
    """

    first: int
    rows: dict[str, NDArray[Any]]
    lost: dict[str, Bools]
    edited: set[str]

    def lost_in(self, *names: str) -> Bools:
        """The rows that are lost in any of these columns; in any at all if none is named."""
        return np.asarray(np.any([self.lost[name] for name in names or self.lost], axis=0))


class _Checked(NamedTuple):
    """Rows of one column, and what the ledger says of each. It may say nothing."""

    rows: NDArray[Any]
    lost: Bools
    vouched: Bools
    changed: Bools


class Table:
    """One group of a recording. A kill may leave its columns uneven: it has the rows of all."""

    def __init__(self, tables: "Tables", group: str) -> None:
        self.group, self.columns = group, tables.groups[group]
        self.rows = min(len(column) for column in self.columns.values())
        self._tables = tables
        self._warned: set[str] = set()

    def read(self, first: int, end: int, *names: str) -> dict[str, NDArray[Any]]:
        """Rows that can be trusted, or an error."""
        page, path = self.inspect(first, end, *names), self._tables.path
        for name, lost in page.lost.items():
            if name not in page.edited and lost.any():
                raise DamageError.of(path, f"is damaged: {next(self.damage(page, name))}")
        # People do correct a column with their own programs.
        for name in page.edited - self._warned:
            self._warned.add(name)
            logging.getLogger("fsolab").warning(
                f"/{self.group}/{name} in {path} is not as fsolab wrote it. Unless you edited it, "
                "the file is damaged: run `fsolab recover`."
            )
        return page.rows

    @np.errstate(all="ignore")
    def inspect(self, first: int, end: int, *names: str) -> Page:
        """Rows of these columns, or of all. One wrong row condemns its column's chunk."""
        end = max(first, min(end, self.rows))
        checked = {name: self._column(name, first, end) for name in names or self.columns}
        rows = {name: one.rows for name, one in checked.items()}
        lost = {name: one.lost for name, one in checked.items()}
        if not all(one.vouched.all() for one in checked.values()):
            unreadable = np.any(list(lost.values()), axis=0)
            for name, wrong in self._signs(rows, unreadable, whole=not names):
                doubtful = ~checked[name].vouched
                if (wrong := wrong & doubtful).any():
                    chunk = np.arange(first, end) // chunk_rows(self.columns[name])
                    lost[name] |= np.isin(chunk, chunk[wrong]) & doubtful
        edited = {name for name in rows if checked[name].changed.any() and not lost[name].any()}
        return Page(
            first, rows, {name: lost[name] | checked[name].changed for name in rows}, edited
        )

    def pages(self) -> Iterator[Page]:
        width = max(math.prod(column.shape[1:]) for column in self.columns.values())
        step = PAGE if width <= 128 else PAGE // 8
        return (self.inspect(first, first + step) for first in range(0, self.rows, step))

    def damage(self, page: Page, name: str) -> Iterator[OtherDamage]:
        """The lost rows of one column, with the times that are known of them."""
        times = np.full(len(page.lost[name]) + 2, np.nan)
        if "time" in page.rows:
            times[1:-1] = np.where(page.lost["time"], np.nan, page.rows["time"])
        for low, high in runs_of(page.lost[name]):
            start = times[low] if np.isnan(times[low + 1]) else times[low + 1]
            stop = times[high] if np.isnan(times[high + 1]) else times[high + 1]
            rows = page.first + low, page.first + high
            yield OtherDamage(*rows, float(start), float(stop), f"/{self.group}/{name}")

    def _column(self, name: str, first: int, end: int) -> _Checked:
        column = self.columns[name]
        chunk = chunk_rows(column)
        low = first // chunk * chunk
        high = min(-(-end // chunk) * chunk, len(column))
        low, high = (low, high) if first < end else (0, 0)
        rows, lost = read_around(column, low, high)
        vouched, changed = np.zeros((2, len(rows)), np.bool_)
        for verdict in self._tables.ledger.verdicts(f"{self.group}/{name}", low, rows, chunk):
            vouched[verdict.rows], changed[verdict.rows] = verdict.same, not verdict.same
            lost[verdict.rows] |= verdict.wiped
        part = slice(first - low, end - low)
        return _Checked(rows[part], lost[part], vouched[part], changed[part])

    def _signs(self, rows: signs.Rows, unreadable: Bools, whole: bool) -> signs.Signs:
        header = self._tables.header
        yield from signs.garbled(rows)
        if self.group.startswith("estimates") and "time" in rows:
            yield "time", signs.off_grid(rows["time"], header)
        if whole:
            # These signs compare columns, and so mean nothing where one could not be read.
            has_frames = self._tables.estimates.rows > 0
            for name, wrong in signs.zeroed(self.group, rows, header, has_frames):
                yield name, wrong if name == "turbulence" else wrong & ~unreadable
            # A burst of Stops looks the same, so this sign is kept for files with nothing better.
            if "origin" in rows and not self._tables.ledger.whole:
                yield "origin", signs.zeroed_origins(rows) & ~unreadable


class Tables(Mapping[str, Table]):
    """The tables of one file, by their paths."""

    def __init__(self, path: Path, header: Header, groups: Groups) -> None:
        self.path, self.header, self.groups = path, header, groups
        self.ledger = Ledger(groups.get("ledger", {}).get("entries"))
        self.estimates = Table(self, f"estimates/{header.configuration.method}")
        commands = [f"commands/{r}{end}" for r in header.actuators for end in ("", "/readback")]
        optional = ["truth"] * header.has_truth + ["settling"] * ("settling" in groups)
        self._tables = {name: Table(self, name) for name in ("events", *commands, *optional)}
        self._tables[self.estimates.group] = self.estimates

    def __getitem__(self, name: str) -> Table:
        return self._tables[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._tables)

    def __len__(self) -> int:
        return len(self._tables)
