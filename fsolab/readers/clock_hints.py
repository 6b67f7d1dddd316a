"""What may be about a file's clock without plainly giving its rate, and so is asked about."""

import math
import re

from fsolab.readers import cells
from fsolab.readers.titles import plain, words

PER_SECOND = r"[kmg]?(?:hz|sps|(?:s|sa|samples)/s)\b"

_HINTS = (
    r"(?<![a-z])(?:f|sampling|timebase|duration|(?:samples|scans)/s|clock|fps)(?![a-z])"
    r"|(?<![a-z])freq|rate\b|interval|period|increment|sample.?time|time.?res|abtast|cadence"
    r"|echantillonnage|muestreo|campionamento|amostragem|probkow|vzorkov|дискретиз|采样|取樣"
    r"|サンプリング|샘플링|(?<![a-z])(?:end|stop|elapsed)[\s_]*(?:time|zeit)|dauer\b|duree"
)
# These are too common in titles and in prose to count anywhere but in a key.
_SHORT_HINTS = re.compile(
    r"\b(?:step|delta|ts|sr|sps|odr|dec|div|f ?samp\w*|total time|pas)\b|schritt|takt"
)
_KEY = re.compile(f"{_HINTS}|hz$")
_LINE = re.compile(rf"(?:{_HINTS})\D{{0,30}}(?<![a-z])\d|\d\s*(?:{PER_SECOND}|[mun]s\b)")
_ENTRY = re.compile(r"([^\W\d][^:=,;|\t]{0,40})[:=,;|\t][\s:=\"]*(\+?\d[^\s:;|\"]*)")
_NO_CLOCK = re.compile(
    r"filter|bandwidth|\bbw\b|pass\b|cut-?off|chopp|sine|mains|baud|slew|exposure|delay|constant"
    r"|(?:calib|sepa|accu|gene|ope|integ)rate"
)
_OF_VOLTS = re.compile(r"\b(?:[vy]|volts?|vertical|gain|offset|factor|range|lsb)\b")
# A multiple of hertz or of seconds with no number of its own.
_LOOSE_UNITS = {
    "Hz": re.compile(rf"(?<![a-z\d])(?<!\d )(?=[kmg]){PER_SECOND}|(?:kilo|mega)hertz"),
    "s": re.compile(r"(?<![a-z\d])(?<!\d )[mun]s(?:ec)?\b|(?:milli|mi[ck]ro|nano)se[ck]"),
}


def in_entry(name: str, value: str) -> bool:
    """By its key; or, whatever the key, by a value such as 2e-5, the step of a round rate."""
    spaced = " ".join(words(name))
    if _NO_CLOCK.search(spaced):
        return False
    if _KEY.search(spaced):
        return True
    step = cells.number(value.strip(" ,").replace(",", "."), ".") or 0.0
    is_round = 1e-9 <= step <= 1e-3 and math.isclose(1 / step, float(f"{1 / step:.3g}"))
    return bool(_SHORT_HINTS.search(spaced) or is_round) and not _OF_VOLTS.search(spaced)


def in_line(line: str) -> bool:
    text = plain(line)
    worded = _LINE.search(text) and not _NO_CLOCK.search(text)
    return bool(worded) or any(in_entry(*entry) for entry in _ENTRY.findall(line))


def has_loose_unit(line: str, base: str) -> bool:
    """Whether it has a unit such as kHz or ms that may belong to a number elsewhere."""
    text = plain(line)
    return bool(_LOOSE_UNITS[base].search(text) and not _NO_CLOCK.search(text))
