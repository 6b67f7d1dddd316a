"""Dates and times of day, as computers in different countries write them."""

import re
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import date
from functools import lru_cache

from fsolab.readers.titles import plain

DAY = 86400.0

_MONTHS = (
    "jan|ene|gen", "feb|fev", "mar|mrz|mrt", "apr|avr|abr", "may|mai|mag|mei", "jun|juin|giu",
    "jul|juil|lug", "aug|aou|ago", "sep|set", "oct|okt|ott|out", "nov", "dec|dez|dic",
)  # fmt: skip
_AFTERNOON = r"p\.? ?m\.?|下午|午後|오후"
_HALF_DAY = rf"{_AFTERNOON}|a\.? ?m\.?|上午|午前|오전"
_DATE = (
    r"\d{1,4}(?:[-/年월년]|\. ?) ?\d\d?(?:[-/月월]|\. ?) ?\d{1,4}[.日일]?|\d{8}"
    r"|\d\d?[-/. ] ?[^\W\d]{3,9}\.?[-/ ]\d{2,4}|[a-z]{3,9}\.? \d\d?,? \d{4}"
)
_STAMP = re.compile(
    rf"(?:(?:[a-z]{{3}},? )?(?P<date>{_DATE})(?:,? +|[t_-]))?(?:(?P<before>{_HALF_DAY}) ?)?"
    r"(?:(?P<hour>[0-9]{1,4}):)?(?P<minute>[0-5]?[0-9]):(?P<second>[0-5][0-9])"
    r"(?:[.,:](?P<fraction>[0-9]+(?:[.,: ][0-9]{3})*))?"
    rf" ?(?P<after>{_HALF_DAY})? ?(?:z|utc|gmt)?"
    r"(?:(?P<zone>[+-][0-9]{2}):?(?P<part>[0-9]{2})?)?"
)


@dataclass(frozen=True)
class Stamp:
    """`date` is as written, and may be empty. `wrap` is where a clock without one starts again."""

    date: str
    second: float
    wrap: float = DAY

    def since(self, origin: "Stamp") -> float | None:
        """Seconds from an earlier stamp. None if the two dates could be read in several ways."""
        seconds = self.second - origin.second
        if self.date == origin.date:
            return seconds + origin.wrap * (not self.date and seconds < -origin.wrap / 24)
        days = _days_between(origin.date, self.date)
        return None if days is None else days * DAY + seconds


def stamp(cell: str) -> Stamp | None:
    """Such as 12:00:00.25, 2026-01-31T12:00:00,25 or 1/31/2026 2:00:00.250 PM."""
    if ":" not in cell or len(cell) > 80:
        return None
    match = _STAMP.fullmatch(cell.lower() if cell.isascii() else plain(cell))
    if match is None:
        return None
    first, minute, second = match["hour"], int(match["minute"]), int(match["second"])
    half = match["before"] or match["after"]
    if first is not None:
        hour = int(first)
    elif match["fraction"] and not (match["date"] or half):
        hour = 0  # a spreadsheet's mm:ss.0
    elif match["date"] and not match["fraction"]:
        hour, minute, second = minute, second, 0
    else:
        return None
    if half:
        hour = hour % 12 + 12 * bool(re.fullmatch(_AFTERNOON, half))
    fraction = float("0." + re.sub(r"\D", "", match["fraction"] or ""))
    zone = match["zone"] or "+0"
    offset = int(zone) * 3600 + int(zone[0] + (match["part"] or "0")) * 60
    seconds = hour * 3600 + minute * 60 + second - offset + fraction
    return Stamp(match["date"] or "", seconds, DAY if first else 3600.0)


def first_stamps(row: list[str]) -> dict[int, Stamp]:
    """The stamps in a table's first row, from which their columns count."""
    apart = any(re.fullmatch(_HALF_DAY, plain(cell)) for cell in row)
    found = {k: at for k, cell in enumerate(row) if (at := stamp(cell))}
    for k, at in found.items():
        # With its AM or PM in another cell or left off, 1 o'clock follows 12.
        if at.wrap == DAY and (apart or re.fullmatch(r"12:[\d:.,]+", row[k])):
            found[k] = replace(at, wrap=DAY / 2)
    return found


def _readings(text: str) -> dict[str, int]:
    """The day's number for each order of year, month and day that makes a date of it."""
    parts = re.findall(r"\d+|[a-z]+", re.sub(r"^(\d{4})(\d\d)(\d\d)$", r"\1-\2-\3", text))
    found = {}
    for order in ("ymd", "dmy", "mdy") if len(parts) == 3 else ():
        year, month, day = (parts[order.index(letter)] for letter in "ymd")
        named = (str(k) for k, names in enumerate(_MONTHS, 1) if re.match(names, month))
        with suppress(ValueError, OverflowError):
            century = 2000 * (len(year) <= 2)
            found[order] = date(int(year) + century, int(next(named, month)), int(day)).toordinal()
    return found


@lru_cache
def _days_between(first: str, second: str) -> int | None:
    """Whether 03/05 is in March or in May matters only when the date changes."""
    start, end = _readings(first), _readings(second)
    spans = {end[order] - start[order] for order in start.keys() & end.keys()}
    if len(spans) > 1:  # a run lasts days, not months
        spans = {span for span in spans if 0 <= span < 28}
    return spans.pop() if len(spans) == 1 else None
