"""CSV and TSV from spreadsheets, LabVIEW and oscilloscopes, read a block of lines at a time."""

import re
from collections.abc import Generator, Iterator, Sequence
from contextlib import closing
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from fsolab.base.arrays import Floats
from fsolab.base.errors import InputError
from fsolab.base.textfile import open_text
from fsolab.readers import cells, declared
from fsolab.readers.labview import LVM_MARK, SegmentHeader, Segments
from fsolab.readers.stamps import first_stamps, stamp
from fsolab.readers.table import Rows, Table
from fsolab.readers.text_ends import Ends
from fsolab.readers.text_layout import SPACES, find_layout, is_comment, split, trimmed

LINE_CHARACTERS = 2**20
_BLOCK_CHARACTERS = 2**20
_BLOCK_LINES = 2**15
_HEAD_LINES = 400

Numbered = tuple[int, list[str]]


class TextTable(Table):
    """A delimited text file.

    Args:
        decimal: "." or ",", for a file whose numbers do not show which it uses.
        settle: the remedy to offer for such a file.
        typed: whether people type such files, so that a row's digits and remarks tell nothing.
    """

    row_word = "line"

    def __init__(
        self, path: Path, decimal: str | None, settle: str, *, typed: bool = False
    ) -> None:
        super().__init__(path)
        self._ends: Ends | None = None
        self._decimal, self._told, self._settle = decimal, decimal is not None, settle
        head: list[str] = []
        with closing(self._blocks()) as blocks:
            for _, lines, _ in blocks:
                head += lines[: _HEAD_LINES - len(head)]
                if len(head) == _HEAD_LINES or sum(map(len, head)) > 4 * _BLOCK_CHARACTERS:
                    break
        self._layout = layout = find_layout(path, head, decimal)
        self._lvm = any(line.startswith(LVM_MARK) for line in head)
        self.columns, self.idle = list(layout.columns), layout.idle
        self.header = self.at(layout.title_line or layout.first)
        rows = [split(line, layout.delimiter) for line in head]
        start = layout.first - 1
        self._head = [row for row in rows[start:] if len(row) >= len(trimmed(rows[start])) - 1]
        self._width = min(len(rows[start]), len(layout.columns))
        self._stamps = first_stamps(rows[start])
        for k in sorted(self._stamps.keys() & range(len(self.columns))):
            self.columns[k] = replace(self.columns[k], name="time", unit="s")
            self.origin = self._stamps[k].second
        self._mark = decimal or cells.decimal_mark(cell for row in self._head for cell in row)
        remarks = [head[n - 1] for n in layout.header_lines]
        remarks += filter(is_comment, head[start:])
        if not typed:
            self._ends = Ends(path, layout.delimiter, self.columns, self._head)
            self.notices += self._ends.notices
            remarks += self._ends.footer
        # Spaces cut a header into words, and would leave "rate" of "baud rate".
        keyed = [[] if layout.delimiter == SPACES else split(r, layout.delimiter) for r in remarks]
        self.declared = declared.in_header(remarks, keyed, self._mark)
        self.declared = self.declared if self.declared.words else self._unread_clock()
        self.time_unit = layout.time_unit
        self._first_segment = SegmentHeader(0)
        for row in rows[:start]:
            self._first_segment.add(row)
        self._restart()

    def _unread_clock(self) -> declared.Declared:
        """A column of text may be a time in a form that is not known here."""
        for k in sorted(self.idle):
            texts = {row[k] for row in self._head if row[k:] and re.search(r"\d", row[k])}
            if texts and (self.columns[k].is_time or 4 * len(texts) > len(self._head) > 4):
                return declared.Declared(words=min(texts)[:60])
        return declared.Declared()

    def _restart(self) -> None:
        self._footer: Numbered | None = None
        self._in_header: SegmentHeader | None = None
        self._segments = Segments(self._first_segment, self.declared)

    def peek(self, index: int) -> Floats:
        found = (self._parsed(row[index], index, self._mark) for row in self._head if row[index:])
        values = np.array([value for value in found if value is not None])
        return np.asarray(values[np.isfinite(values)])

    def _rows(self, wanted: Sequence[int]) -> Iterator[Rows]:
        used = list(wanted)
        self._restart()
        with closing(self._blocks()) as blocks:
            for first, lines, done in blocks:
                start = self._layout.first
                numbered = [(n, line) for n, line in enumerate(lines, first) if line and n >= start]
                if not numbered:
                    continue
                values = self._quickly([line for _, line in numbered], used)
                places = [n for n, _ in numbered]
                if values is None:
                    data = list(self._data_rows(numbered))
                    values, places = self._carefully(data, used), [n for n, _ in data]
                if places:
                    at = np.array(places, dtype=np.int64)
                    yield Rows(values, at, done, self._segments.numbers(at) if self._lvm else None)
        if self._segments.joined_blindly:
            self.notice("LabVIEW's segments were joined. Only a time column can show a gap.")
        if self._footer:
            self.notice(f"The text from line {self._footer[0]} on, below the data, was left out.")

    def _blocks(self) -> Generator[tuple[int, list[str], float], None, None]:
        """The number of a block's first line, its lines, and the share of the file read."""
        with open_text(self.path) as stream:
            size, first = max(self.path.stat().st_size, 1), 1
            while True:
                lines: list[str] = []
                room = _BLOCK_CHARACTERS
                while room > 0 and len(lines) < _BLOCK_LINES:
                    if not (line := stream.readline(LINE_CHARACTERS)):
                        break
                    if "\0" in line or len(line) == LINE_CHARACTERS:
                        cause = "is not text" if "\0" in line else "is over a megabyte long"
                        raise InputError(
                            f"{self.at(first + len(lines))} {cause}. Export the data as CSV, "
                            "with one row a sample."
                        )
                    room -= len(line)
                    if line.endswith("\n") or not (self._ends and self._ends.is_cut):
                        lines.append(line.rstrip("\n"))
                if not lines:
                    return
                yield first, lines, min(stream.buffer.tell() / size, 1.0)
                first += len(lines)

    def _quickly(self, lines: list[str], used: list[int]) -> Floats | None:
        """Read a block of plain numbers with NumPy. None if anything in it needs a closer look."""
        delimiter = self._layout.delimiter
        if self._decimal is None:
            self._find_decimal([(0, split(line, delimiter)) for line in lines[:50]], used, False)
        if self._footer or self._in_header or self._decimal is None:
            return None
        if delimiter == SPACES:
            lines = [" ".join(line.split()) for line in lines]
        text = "\n".join(lines)
        if any(mark in text for mark in ("#", "%", "//", "*")):
            return None
        if self._ends and self._ends.may_have_a_label(text):
            return None
        marks = lines[0].count(delimiter)
        if '"' in text and len(split(lines[0], delimiter)) != marks + 1:
            return None
        spare = max(marks + 1 - len(self._layout.columns), 0)
        ending = delimiter * spare
        if marks + 1 < self._width or not all(
            line.count(delimiter) == marks and line.endswith(ending) for line in lines
        ):
            return None
        if self._decimal == ",":
            dates = sum(origin.date.count(".") for origin in self._stamps.values())
            if text.count(".") != dates * len(lines) or delimiter == ",":
                return None
            lines = text.replace(",", ".").split("\n")
        try:
            values = np.loadtxt(
                lines,
                delimiter=delimiter,
                usecols=used,
                comments=None,
                quotechar='"',
                converters={k: partial(self._since_start, k) for k in used if k in self._stamps},
                ndmin=2,
            )
        except ValueError:
            return None
        return values if len(values) == len(lines) else None

    def _data_rows(self, numbered: list[tuple[int, str]]) -> Iterator[Numbered]:
        """Split lines, and pass over those that are empty, comments or repeated titles."""
        layout = self._layout
        for n, line in numbered:
            row = split(line, layout.delimiter)
            filled = trimmed(row)
            if self._lvm and filled[:1] == ["Channels"]:
                self._in_header = self._segments.begin(n)
            if self._in_header:
                self._in_header.add(filled)
                self._in_header = None if line.startswith(LVM_MARK) else self._in_header
                continue
            if filled and filled in layout.titles:
                if not self._lvm:
                    self.notice("The titles come again within the data, and were passed over.")
                continue
            if not filled or is_comment(line):
                continue
            told = self._ends and (line in self._ends.footer or self._ends.is_labelled(filled))
            if told or not any(map(cells.is_value, filled)):
                self._footer = self._footer or (n, filled)
                continue
            if self._footer:
                raise InputError(
                    f"{self.at(self._footer[0])}: '{' '.join(self._footer[1])[:40]}' is text in "
                    "the middle of the data. Remove the line, or start it with #."
                )
            if len(row) < self._width or len(filled) > len(layout.columns):
                raise InputError(
                    f"{self.at(n)} has {len(filled)} values, and the table has "
                    f"{len(self.columns)} columns. Correct or remove the line."
                )
            yield n, row + [""] * (len(layout.columns) - len(row))

    def _find_decimal(self, data: list[Numbered], used: list[int], insist: bool) -> None:
        self._decimal = cells.decimal_mark(cell for _, row in data for cell in row)
        if self._decimal or not insist:
            return
        for n, cell in ((n, row[k]) for n, row in data for k in used):
            if not cells.is_ambiguous(cell):
                continue
            # Semicolons come from the countries that group thousands with a point.
            if "," in cell or self._layout.delimiter == ";":
                raise self._ambiguous(n, cell)
            self._decimal = "."
            return

    def _ambiguous(self, line: int, cell: str) -> InputError:
        whole = cell.replace(",", "").replace(".", "")
        return InputError(
            f"{self.at(line)}: '{cell}' is ambiguous: it may mean {cell.replace(',', '.')} or "
            f"{whole}. {self._settle}"
        )

    def _carefully(self, data: list[Numbered], used: list[int]) -> Floats:
        if self._decimal is None:
            self._find_decimal(data, used, True)
        # One number with both marks, such as 1,234.5, shows that the file groups its thousands.
        self._told = self._told or any(
            "," in c and "." in c and cells.is_value(c) for _, row in data for c in row
        )
        values = [[self._value(n, row[k], k) for k in used] for n, row in data]
        return np.array(values, dtype=np.float64).reshape(len(data), len(used))

    def _since_start(self, k: int, cell: str) -> float:
        found = stamp(cell.strip())
        if found is None or (seconds := found.since(self._stamps[k])) is None:
            raise ValueError(cell)
        return seconds

    def _parsed(self, cell: str, k: int, decimal: str | None) -> float | None:
        if k not in self._stamps or not cell:
            return cells.number(cell, decimal or ".")
        try:
            return self._since_start(k, cell)
        except ValueError:
            return None

    def _value(self, line: int, cell: str, k: int) -> float:
        decimal = self._decimal or "."
        if decimal not in cell and not self._told and cells.is_ambiguous(cell):
            raise self._ambiguous(line, cell)
        value = self._parsed(cell, k, decimal)
        if value is None:
            mark = "point" if decimal == "." else "comma"
            cause = (
                f"lacks the file's decimal {mark}" if cells.is_value(cell) else "is not a number"
            )
            if k in self._stamps:
                cause = "is no date and time that can be counted from the first row's"
            raise InputError(
                f"{self.at(line)}, {self.describe(k)}: '{cell[:40]}' {cause}. Correct it."
            )
        return value
