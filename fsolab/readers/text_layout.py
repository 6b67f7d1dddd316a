"""Finding the delimiter and the first row of data in the head of a text file."""

import csv
import re
from collections import Counter
from dataclasses import dataclass, replace
from pathlib import Path

from fsolab.base import size_limits
from fsolab.base.errors import InputError
from fsolab.readers import cells
from fsolab.readers.labview import LVM_MARK
from fsolab.readers.text_titles import HeaderRow, side_titles, titles_above
from fsolab.readers.titles import Column, key

SPACES = " "

_DELIMITERS = ("\t", ";", "|", ",", SPACES)
_SAMPLE = 12
_COMMENT = re.compile(r"\s*(#(?!N/A|NV|[A-Z/0]+[!?])|%|//)")
_WORD = re.compile(r'"([^"]*)"|(\S+(?: +[(\[][^\s()\[\]]*[)\]])?)')
_TITLES_KEY = re.compile(r"(?i)^\s*(?:columns?|channels|fields|labels|names|spalten)\s*[:=]+")
_DECIMAL_COMMA = re.compile(r"\s*[+-]?\d+(,\d+([eE][+-]?\d+)?)?\s*")


@dataclass(frozen=True)
class Layout:
    """How a text file is laid out.

    Attributes:
        first: the line of the first row of data; `title_line` is 0 if there are no titles.
        titles: the cells of the lines of titles and units, which may be repeated further down.
        idle: the columns of text, and those with no title and no number.
        header_lines: the lines that describe the data, above it or beside it.
        time_unit: the unit that they give the time.
    """

    delimiter: str
    first: int
    title_line: int
    columns: list[Column]
    titles: list[list[str]]
    idle: set[int]
    header_lines: list[int]
    time_unit: str


def is_comment(line: str) -> bool:
    return _COMMENT.match(line) is not None


def split(line: str, delimiter: str) -> list[str]:
    if delimiter == SPACES:
        parts = [quoted or word for quoted, word in _WORD.findall(line)]
    elif '"' in line:
        try:
            parts = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
        except csv.Error:
            parts = line.split(delimiter)
    else:
        parts = line.split(delimiter)
    return [cells.tidy(part) for part in parts]


def trimmed(row: list[str]) -> list[str]:
    """Without the empty cells at its end."""
    return row[: max((k + 1 for k, cell in enumerate(row) if cell), default=0)]


def _delimiter(lines: list[str]) -> str:
    """The one that makes the most lines mostly numbers; of equals, the least likely by chance."""

    def score(delimiter: str) -> float:
        rows = [[cell for cell in split(line, delimiter)[:200] if cell] for line in lines]
        values = [(sum(map(cells.is_value, row)), len(row)) for row in rows]
        return sum(good >= 2 and 3 * good >= 2 * count for good, count in values)

    scores = {delimiter: score(delimiter) for delimiter in _DELIMITERS}
    # Decimal commas also cut a line into numbers, so a tab or a semicolon outranks them.
    best = max(scores.values())
    return next(
        d for d in _DELIMITERS if scores[d] == best or (d in "\t;" and scores[d] > best / 2)
    )


def _is_one_column(lines: list[str], decimal: str | None) -> bool:
    """Whether each line of data is one number. 1,0096 is that, and 1,96 may be two."""
    last = lines[len(lines) // 2 :][-_SAMPLE:]
    if all(_DECIMAL_COMMA.fullmatch(line) for line in last):
        padded = any(re.search(r",0\d", line) for line in lines if _DECIMAL_COMMA.fullmatch(line))
        return decimal == "," or padded or not any("," in line for line in last)
    rows = [trimmed(split(line, ",")) for line in last]
    return all(len(row) == 1 and cells.number(row[0], ".") is not None for row in rows)


def _body(numbered: list[tuple[int, str]]) -> list[tuple[int, str]]:
    """The lines that could be data."""
    body = [(n, line) for n, line in numbered if not is_comment(line)]
    marks = [n for n, line in body if line.startswith(LVM_MARK)][:2]
    if marks:  # LabVIEW's headers have rows of numbers too, and may come again further down
        body = [(n, line) for n, line in body if n > marks[-1]]
        again = next((k for k, (_, line) in enumerate(body) if line.startswith("Channels")), None)
        return body[:again]
    return body


def _sample(path: Path, lines: list[str], decimal: str | None) -> tuple[str, list[list[str]]]:
    """The delimiter, and some rows of data."""
    tail = lines[-_SAMPLE:]
    if len(tail) > 2 and _is_one_column(lines, decimal):
        delimiter = "," if tail[-1].rstrip().endswith(",") or '"' in tail[-1] else ";"
        return delimiter, [split(tail[-1], delimiter)[:1]]
    delimiter = _delimiter(tail)
    sample = [trimmed(split(line, delimiter)) for line in tail]
    sample = [row for row in sample if sum(map(cells.is_value, row)) >= 2]
    if not sample:
        raise InputError(
            f"{path} has no rows of numbers near its start. Give a table of plain numbers, split "
            "by commas, semicolons, tabs or spaces."
        )
    if max(map(len, sample)) > 2 * size_limits.CHANNELS:
        raise InputError(
            f"{path} has over {2 * size_limits.CHANNELS:,} columns. Save it with one row a sample."
        )
    return delimiter, [row for row in sample if cells.is_value(row[0]) or not row[0]] or sample


def find_layout(path: Path, head: list[str], decimal: str | None) -> Layout:
    """Work out the layout from a file's first lines."""
    numbered = [(n, line) for n, line in enumerate(head, 1) if line.strip(' \t;,|"\x1a\xa0')]
    body = _body(numbered)
    delimiter, sample = _sample(path, [line for _, line in body], decimal)
    tally = Counter(k for row in sample for k, cell in enumerate(row) if cells.is_value(cell))
    numeric = {k for k, count in tally.items() if 2 * count >= len(sample)}
    width = max(numeric, default=0) + 1
    # Text in the first column marks a header's line, unless the data has text or a header there.
    keyed = 0 in numeric or (1 in numeric and not any(row[0] for row in sample))

    def is_data(row: list[str]) -> bool:
        known = [row[k] for k in sorted(numeric) if k < len(row) and row[k]]
        labelled = keyed and row[0] and not cells.is_value(row[0])
        # A short row with words among its numbers is of another table, such as one of events.
        foreign = len(trimmed(row)) < width - 1 and not all(map(cells.is_value, known))
        return not labelled and not foreign and 2 * sum(map(cells.is_value, known)) > len(known)

    above: list[HeaderRow] = []
    data_lines = {n for n, _ in body}
    for first, line in numbered:
        row = split(_COMMENT.sub("", line, 1) if is_comment(line) else line, delimiter)
        # A lone number, such as a year in a title, starts no table.
        lone = len(trimmed(row)) == 1 < width and not (above and len(above[-1].cells) >= width)
        if first in data_lines and is_data(row) and not lone:
            titled = any(len(earlier.cells) >= width for earlier in above)
            if titled or not _counts_columns(row, sample):
                break
            row = [f"column {cell}" if cell else "" for cell in row]
        above.append(HeaderRow(first, trimmed(row), is_comment(line)))
    else:
        raise InputError(f"{path} has titles and no rows of numbers. Check the export.")
    if key(row[0]) == "recordlength":
        above = [HeaderRow(n, split(line, delimiter), False) for n, line in body if n >= first][:30]
        found = side_titles(above, numeric)
    else:
        if above and not any(len(row.cells) == width for row in above):
            above[-1] = _resplit(above[-1], head[above[-1].line - 1], width)
        found = titles_above(path, above, width)
    worded = {k for row in sample for k, cell in enumerate(row) if cell and k not in tally}
    idle = {
        k
        for k, column in enumerate(found.columns)
        if k not in numeric and (k in worded or key(column.title) in ("", "comment", "xvalue"))
    }
    lines = [row.line for row in above]
    return Layout(
        delimiter, first, found.line, found.columns, found.rows, idle, lines, found.time_unit
    )


def _resplit(row: HeaderRow, line: str, width: int) -> HeaderRow:
    """Titles that were typed may have a delimiter of their own, or follow a word like Columns."""
    text = _TITLES_KEY.sub("", _COMMENT.sub("", line, 1) if row.is_comment else line)
    for delimiter in _DELIMITERS if width > 1 else ():
        titles = trimmed(split(text, delimiter))
        if len(titles) == width and not any(map(cells.is_value, titles)):
            return replace(row, cells=titles)
    return row


def _counts_columns(row: list[str], sample: list[list[str]]) -> bool:
    """Titles such as pandas' 0, 1, 2, …, which would pass for a sample."""
    labels = [cell for cell in row if cell]
    if not any(labels == [str(k) for k in range(first, first + len(labels))] for first in (0, 1)):
        return False
    # A few such numbers may be a row that someone typed, unless the rows below have many digits.
    measured = all(len(cell) > 5 for cell in sample[-1][-len(labels) :])
    return len(labels) > 3 or (measured and len(row) > 1)
