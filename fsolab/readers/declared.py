"""The sample rate that a file declares: in a header's lines, in variables or in attributes."""

import math
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import pairwise

from fsolab.base.errors import InputError
from fsolab.base.units import parse_quantity
from fsolab.readers import cells, clock_hints
from fsolab.readers.clock_hints import PER_SECOND
from fsolab.readers.titles import Column, canonical, key, plain, unit_size


def _loosely(phrases: str) -> str:
    """A pattern in which each space stands for any separator, or none."""
    return phrases.replace(" ", r"[\s_.'’-]*")


_SAMPLING = "(?:sampl(?:e|es|ing)?|samp|scan|acquisition|acq|daq|adc|logging|log|abtast)"
_RATE = _loosely(
    f"{_SAMPLING} (?:clock )?(?:rate|frequen(?:cy|z|tie)|freq|speed)"
    "|(?:samples|scans) per sec(?:ond)?|(?:frequence|taux) d echantillonnage"
    "|(?:frecuencia|tasa) de muestreo|frequenza di campionamento|(?:taxa|frequencia) de amostragem"
    "|частота дискретизации|采样频?率|サンプリング(?:周波数|レート)"
)
_STEP = _loosely(
    f"(?:{_SAMPLING}|time) (?:intervall?|period|step|increment)|(?:delta|δ) [xt]"
    "|[xt] (?:inc|increment|interval|delta)|hresolution"
    "|(?:periode|intervalle) d echantillonnage|采样(?:间隔|周期)|サンプリング(?:間隔|周期)"
)
# These short names count only as a whole key: a "baud rate" is not the sample rate.
_RATE_KEY = re.compile(_loosely(f"(?:actual |analog )?(?:{_RATE}|rate|f s|f sample|sr|srate|sps)"))
_STEP_KEY = re.compile(f"{_STEP}|dt|ts|interval|increment")
# A key within a line; its unit, in brackets or as a suffix; and the rest of the line.
_INLINE = re.compile(
    rf"(?:(?<![a-z])({_RATE}|{_STEP}|sampled at|fs|dt)|(?:^|[#%;,|\t]|//)\s*(rate|interval))"
    r"(?![a-z])[\s_]*(?:[(\[]([^()\[\]]{1,12})[)\]]|in (\w+)|(?<=_)([a-z]+))?"
    r"[\s\"]*(?:[:=]+|(?:of|is)?(?=\s*\d))[\s\"]*(.*)"
)
# A number that is no part of a formula, and its unit. Siglent puts the channel before it.
_VALUE = re.compile(
    r"\(?(?:ch\d+:)?\s*(?>(\+?(?:\d{1,3}(?:[ ,.']\d{3})+(?!\d)|\d+)(?:[.,]\d+|\.)?(?:e[+-]?\d+)?))"
    rf"(?!\s*[*/^x×:]\s*\d)(?:[\s,;|\"]+(?=[(\[]?(?:{PER_SECOND}|[mun]s\b)))?"
    r"\s*[(\[]?([^\W\d]+(?:(?:/| per )[a-z]+)?)?"
)
_THINNED = re.compile(
    r"(?:decimation|(?:down|over)sampl\w+|average[sd]|averaging)\D{0,12}(?!1\b)[1-9]"
)
# A rate that is of all channels together, or a limit, or another device's.
_ANOTHER = re.compile(
    r"(?:aggregate|total|max\w*|min(?:imum)?|mirror|stage|loop|camera)[\s_.]*"
    rf"(?:{_RATE})|{PER_SECOND}[\s(]*(?:aggregate|total)(?!\s*\w)"
)
_MOST_LINES = 400


@dataclass(frozen=True)
class Declared:
    """What a file says of its clock.

    Attributes:
        rate: in hertz.
        error: the rate's relative error, if it comes from a step with few digits.
        words: the entry as written. Without a rate, it may be about the clock, and is unclear.
        assumed: "Hz" or "s", if the number has no unit and could as well be in a multiple of that.
    """

    rate: float | None = None
    error: float = 0.0
    words: str = ""
    assumed: str = ""


def _lower(text: str) -> str:
    """In lower case, where an m before hertz then always means mega."""
    return plain(text.replace("mHz", "millihertz"))


def is_clock_key(name: str) -> bool:
    text = _name_and_unit(name)[0]
    return bool(_RATE_KEY.fullmatch(text) or _STEP_KEY.fullmatch(text))


def _name_and_unit(name: str) -> tuple[str, str]:
    column = Column.titled(name.strip(" #%:=\"'"))
    if suffixed := re.fullmatch(r"(?i)(.+?)[\s_/]*(?:in )?([kmg]?hz)", column.title):
        return plain(suffixed[1]), suffixed[2]
    return plain(column.name), column.unit


def entry(name: str, value: str, unit: str = "", decimal: str | None = ".") -> Declared | None:
    """One key and its value. None if it is not about the clock."""
    text, own_unit = _name_and_unit(name)
    unclear = Declared(words=f"{name.strip(' :=')} = {value.strip()}"[:60])
    is_rate = _RATE_KEY.fullmatch(text) is not None or text == "sampled at"
    found = _VALUE.match(_lower(value))
    if not is_rate and not _STEP_KEY.fullmatch(text):
        return unclear if found and clock_hints.in_entry(name, value) else None
    if found is None:
        return unclear
    digits = found[1]
    mark = cells.decimal_mark([digits]) or (decimal if cells.is_ambiguous(digits) else ".")
    number = mark and cells.number(digits, mark)
    if not number or not 1e-15 < number < 1e15:
        return unclear
    unit = found[2] or own_unit or unit
    rate = _in_hertz(number, unit, is_rate)
    if rate is None or (not unit and _has_other_meanings(name, number)):
        return unclear
    assumed = "" if unit else "Hz" if is_rate else "s" * (number >= 1e-3)
    return Declared(rate, 0.0 if is_rate else _rounding(digits, rate), unclear.words, assumed)


def _has_other_meanings(name: str, number: float) -> bool:
    """Without a unit, FS: 10 may be a full scale. Δx may be a length, unless it is LabVIEW's."""
    if key(name) in ("deltax", "δx"):
        return name != "Delta_X"
    return key(name) in ("fs", "sr", "rate") and number < 100


def _in_hertz(number: float, unit: str, is_rate: bool) -> float | None:
    if not unit:
        # A step of 1 is LabVIEW's for data without timing, and a larger one is seldom in seconds.
        return number if is_rate else 1 / number if number < 1 else None
    if Column(unit=unit).is_in("s"):  # loggers give their "rate" as a time, too
        return 1 / (number * unit_size(canonical(unit), "s"))
    mega = re.sub("^m(?!illi)", "M", _lower(unit).removesuffix(" per channel"))
    try:
        return number * parse_quantity(f"1 {mega}", "Hz")
    except InputError:
        return None


def _rounding(digits: str, rate: float) -> float:
    """The relative error of a step such as 0.000977. One that gives a round rate is exact."""
    if math.isclose(rate, float(f"{rate:.4g}"), rel_tol=1e-9):
        return 0.0
    figures = re.sub(r"\D", "", digits.partition("e")[0]).lstrip("0")
    return 0.5 / int(figures) if len(figures) > 1 else 0.0


def agreed(entries: Iterable[Declared | None]) -> Declared:
    """What several entries say together. Rates that differ leave the clock unclear."""
    found = [each for each in entries if each and each.words]
    rated = sorted((each for each in found if each.rate), key=lambda e: (e.error, e.assumed))
    if not rated:
        return found[0] if found else Declared()
    best = rated[0]
    for other in rated:
        if not math.isclose(best.rate or 0, other.rate or 0, rel_tol=1e-4 + 2 * other.error):
            return Declared(words=f"{best.words}' and '{other.words}")
    return best


def unless_scaled(found: Declared, texts: Iterable[str]) -> Declared:
    """A number without a unit is unclear if a unit such as kHz stands by itself in the `texts`."""
    for text in texts if found.assumed else ():
        if clock_hints.has_loose_unit(text[:2000], found.assumed):
            return Declared(words=f"{found.words}' and '{text.strip()[:60]}")
    return found


def in_property(name: str, value: str, unit: str = "") -> Declared:
    """A variable or an attribute: a key with its value, or a text that is like a header."""
    lines = value.splitlines()[:_MOST_LINES]
    return entry(name, value, unit) or in_header(lines, [[] for _ in lines], ".")


def in_header(lines: list[str], rows: list[list[str]], decimal: str | None) -> Declared:
    """From the lines around a table, as written and as split into cells."""
    entries: list[Declared | None] = []
    for line, (row, below) in zip(lines, pairwise([*rows, []]), strict=True):
        text, written = _lower(line[:2000]), line.strip(' \t#%,;"')[:60]
        found = list(_in_cells(row[:200], below, decimal)) or list(_inline(text, decimal))
        suspect = not any(found) and clock_hints.in_line(line[:2000])
        if suspect or _ANOTHER.search(text):
            found = [Declared(words=written)]
        if _THINNED.search(text):  # the rate beside it may be from before that, or after
            return Declared(words=written)
        entries += found
    return unless_scaled(agreed(entries), lines)


def _in_cells(row: list[str], below: list[str], decimal: str | None) -> Iterator[Declared | None]:
    """A key in a cell of its own. Its value is in the next cell, or in the one below."""
    for k, cell in enumerate(row):
        if 1 < len(cell) < 60 and is_clock_key(cell):
            value, unit, *_ = [*filter(key, row[k + 1 :]), "", ""]
            if not _VALUE.match(plain(value)):
                value, unit, *_ = [*below[k : k + 2], "", ""]
                if key(cell) in ("δx", "deltax") and not _VALUE.match(plain(value)):
                    continue  # the title of a head's output
            elif re.match(r"0\d\d\b", unit):  # the comma of 50,000 has split it
                value += f",{unit}"
            elif len(value) < 4 and re.match(r"\d{3}\b", unit) and unit != value:
                yield Declared(words=f"{cell},{value},{unit}"[:60])  # 44,100, or two values
                continue
            unit = unit.strip("()[] ")
            yield entry(cell, value, unit if _in_hertz(1.0, unit, True) else "", decimal)


def _inline(text: str, decimal: str | None) -> Iterator[Declared | None]:
    """Such as "# Sample rate: 50 kHz, 4 channels"."""
    if match := _INLINE.search(text):
        unit = match[3] or match[4] or match[5] or ""
        yield entry(match[1] or match[2], match[6], unit, decimal)
