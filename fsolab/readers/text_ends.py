"""What stands at the ends of a text table and may be no sample: a cut line, a summary, a footer."""

import re
from itertools import takewhile
from pathlib import Path

from fsolab.base.textfile import open_text
from fsolab.readers import cells, declared
from fsolab.readers.text_layout import is_comment, split
from fsolab.readers.titles import Column, words

_TAIL_BYTES = 2**18
_ENOUGH_ROWS = 8  # to show how a column's numbers are written
_NUMERAL = re.compile(r"[+-]?(\d*)([.,]\d*)?(e[+-]?\d*)?", re.IGNORECASE)
_LABELS = (
    "mean", "average", "avg", "median", "std", "stdev", "stddev", "deviation", "variance", "rms",
    "min", "minimum", "max", "maximum", "sum", "total", "gain", "gains", "offset", "offsets",
    "scale", "mittel", "mittelwert", "summe", "moyenne", "somme", "media", "promedio", "平均",
)  # fmt: skip


def _last_lines(path: Path) -> list[str]:
    """The last is empty if the file ends with a line end."""
    with open_text(path) as stream:
        # The first bytes hold the byte order, and a multiple of four keeps UTF-16 in step.
        start = stream.buffer.read(4)
        skipped = max(path.stat().st_size - _TAIL_BYTES, 0) // 4 * 4
        stream.buffer.seek(4 + skipped)
        text = (start + stream.buffer.read()).decode(stream.encoding, stream.errors or "replace")
    return re.split(r"\r\n|\r|\n", text)[bool(skipped) :]


def _form(cell: str) -> tuple[int, int, int] | None:
    """The lengths of a number's exponent, fraction and digits. Cutting it short lowers them."""
    match = _NUMERAL.fullmatch(cell)
    if match is None:
        return None
    whole, fraction, exponent = (len(part or "") for part in match.groups())
    return exponent, fraction, 0 if fraction else whole


class Ends:
    """Judges rows by those at the `head` of the data.

    Attributes:
        footer: the lines below the data that may be about its clock.
        is_cut: whether the last line was cut short.
        notices: what the user should know of the first and the last row.
    """

    def __init__(
        self, path: Path, delimiter: str, columns: list[Column], head: list[list[str]]
    ) -> None:
        self._times = [k for k, column in enumerate(columns) if column.is_named_time]
        self._usual = head[1:-1]
        # A word that most rows have, such as a mode of "Average", labels none of them.
        texts = [" ".join(row).lower() for row in head]
        self._labels = {w for w in _LABELS if 2 * sum(w in text for text in texts) <= len(texts)}
        self.footer: list[str] = []
        self.is_cut = False
        self.notices: list[str] = []
        self._note_if_odd(head[0], "first")
        lines = _last_lines(path)
        numeric = [k for k, cell in enumerate(head[0]) if cells.is_value(cell)]

        def is_remark(line: str) -> bool:
            row = split(line, delimiter)
            values = sum(cells.is_value(row[k]) for k in numeric if k < len(row))
            worded = not cells.is_value(next(filter(None, row), ""))
            return is_comment(line) or (worded and 2 * values <= len(numeric))

        below = list(takewhile(is_remark, reversed(lines)))
        for line in reversed(below):
            if declared.in_header([line], [split(line, delimiter)], ".").words or self.footer:
                self.footer.append(line)
        if len(below) < len(lines):
            last = split(lines[-1 - len(below)], delimiter)
            if not below:
                self._judge_unended(last)
            if not self.is_cut and not self.is_labelled(last):
                self._note_if_odd(last, "last")

    def may_have_a_label(self, text: str) -> bool:
        lower = text.lower()
        # One letter is ruled out of a block of digits far faster than a word.
        return any(label[0] in lower and label in lower for label in self._labels)

    def is_labelled(self, row: list[str]) -> bool:
        """Whether a word such as Mean or Gain says what its numbers are."""
        if not self.may_have_a_label(" ".join(row)) or self._has_time(row):
            return False
        named = [words(cell) for cell in row if not cells.is_value(cell)]
        return any(len(each) <= 3 and self._labels.intersection(each) for each in named)

    def _has_time(self, row: list[str]) -> bool:
        return any(cells.is_value(row[k]) for k in self._times if k < len(row))

    def _forms(self, k: int) -> set[tuple[int, int, int]]:
        """How column k is written, if enough rows show it."""
        forms = [form for row in self._usual if row[k:] and row[k] and (form := _form(row[k]))]
        return set(forms) if len(forms) >= _ENOUGH_ROWS else set()

    def _judge_unended(self, row: list[str]) -> None:
        """A last line without a line end may have been cut anywhere."""
        form, usual = _form(row[-1]), self._forms(len(row) - 1)
        shorter = form is not None and any(form < other for other in usual)
        lacks_cells = bool(usual) and all(any(other[len(row) :]) for other in self._usual)
        self.is_cut = lacks_cells or (shorter and (len(usual) == 1 or not cells.is_value(row[-1])))
        if self.is_cut:
            self.notices.append("The last line is cut short, and was left out.")
        elif shorter:
            self.notices.append(
                f"The file stops at '{row[-1][:40]}' without a line end. That was read as it "
                "stands. If the file was cut short, remove its last line."
            )

    def _note_if_odd(self, row: list[str], which: str) -> None:
        """Gains or means without a label show only in how they are written."""
        odd = [
            not min(usual) <= form <= max(usual)
            for k, cell in enumerate(row[:64])
            if cell and (form := _form(cell)) and (usual := self._forms(k))
        ]
        if odd and all(odd) and not self._has_time(row):
            self.notices.append(
                f"The {which} row, '{' '.join(row)[:40]}', has other digits than the rest, and was "
                "read as a sample. If it holds settings or a summary, start it with #."
            )
