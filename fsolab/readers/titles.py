"""The name and the unit in a column's title."""

import re
import unicodedata
from dataclasses import dataclass
from typing import Literal, Self

from fsolab.base.errors import InputError
from fsolab.base.units import parse_quantity

Base = Literal["V", "s", "rad"]

_PREFIXES = {"milli": "m", "micro": "u", "mikro": "u", "nano": "n"}
_BASES = {
    "V": "v|volts?",
    "s": "s|se[ck]s?|seconds?|sekunden?|second[ei]s?|segundos?",
    "rad": "rads?|radians?",
}
_OTHER_SCRIPTS = {"с": "s", "сек": "s", "мс": "ms", "мкс": "us", "в": "v", "мв": "mv"}
_OTHER_SCRIPTS |= {"秒": "s", "毫秒": "ms", "微秒": "us", "ミリ秒": "ms", "초": "s"}
_UNIT = re.compile(
    rf"[munp]?(?:{'|'.join(_BASES)})|[munp][aw]|[mun]m|px|pixels?"
    r"|deg(?:rees?)?|arcsec|arcmin|min(?:utes?)?|counts?|amps?|watts?"
)
_KINDS = {
    "V": re.compile(r"[mun]?V"),
    "s": re.compile(r"[mun]?s|min(?:utes?)?|h|hours?|days?"),
    "rad": re.compile(r"[mun]?rad|deg(?:rees?)?|arcsec|arcmin"),
}
_BRACKETED = re.compile(r"(.*)[(\[{（](?:in )?([^()\[\]{}]*)[)\]}）]", re.DOTALL)
_SUFFIXED = re.compile(r"(.*)[\s_/,:.-]([^\s_/,:.-]+)", re.DOTALL)
_WITHIN = re.compile(r"[(\[]([^()\[\]]+)[)\]]|(?<![^\W\d_])([muµμ]V)(?![^\W\d_])")
_RUN_ON = re.compile(r"(.*[a-z])(Ms|Us|Ns|Secs?|Seconds|Millis|Micros)")
_LABEL = re.compile(r"(?:ch|channel|ai|input|c|q)?\d+|x|y|sum|norm\w*|ratio")


def plain(text: str) -> str:
    """Text as it is compared: trimmed, in lower case, without accents, and with u for µ."""
    apart = unicodedata.normalize("NFKD", text).replace("\ufeff", "").strip().lower()
    folded = unicodedata.normalize("NFC", re.sub("(?<=[a-z])[\u0300-\u036f]+", "", apart))
    return folded.replace("μ", "u").replace("°", "deg")


def key(name: str) -> str:
    """A name without its case, spaces and punctuation."""
    return "".join(c for c in plain(name) if c.isalnum())


def words(name: str) -> list[str]:
    """The words and numbers of a name such as "QPD1_xDiff"."""
    return re.findall(
        r"\d{1,9}|[a-z]+|[^\W\da-z_]+", plain(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name))
    )


_TIME = re.compile(
    r"(relative|rel|absolute|abs|elapsed|sample|date)?"
    r"(t|times?|timestamps?|elapsed|zeit|uhrzeit|zeitstempel|temps|heure|tiempo|tempo|hora|tijd|tid"
    r"|aika|czas|cas|ido|timp|zaman|время|час|时间|時間|時刻|시간)(elapsed)?|xvalue|xaxis"
)


def canonical(unit: str) -> str:
    """One spelling for a unit: "Millivolts" and "MV" both give "mV"."""
    text = plain(unit).strip("()[] ")
    text = _OTHER_SCRIPTS.get(text, text)
    for word, letter in _PREFIXES.items():
        text = text.replace(word, letter)
    for base, spellings in _BASES.items():
        text = re.sub(rf"(?<![a-z])([mun]?)(?:{spellings})$", rf"\1{base}", text)
    return text


def is_unit(text: str) -> bool:
    return _UNIT.fullmatch(canonical(text)) is not None


def unit_size(text: str, base: Base) -> float:
    """How many of `base` a unit is. It takes a step too, such as "305 uV" or "50 urad/V"."""
    unit = canonical(re.sub(r"(?i)\s*/\s*(v|counts?)\s*$", "", text))
    size = parse_quantity(f"1 {unit}" if unit[:1].isalpha() else unit, base)
    if size <= 0:
        raise InputError(f"The unit '{text}' is not positive. Give one such as m{base}.")
    return size


@dataclass(frozen=True)
class Column:
    """A column's title as written, and the name and the unit within it. Each may be empty.

    Attributes:
        alias: what its file's name calls it, where each channel has a file.
    """

    title: str = ""
    name: str = ""
    unit: str = ""
    alias: str = ""

    @classmethod
    def titled(cls, title: str, unit: str = "") -> Self:
        """Split a title such as "x (µrad)", "x_urad" or "x / µrad"."""
        title = title.strip()[:200]
        match = _BRACKETED.fullmatch(title)
        if match and not _LABEL.fullmatch(key(match[2])):
            return cls(title, match[1].strip(" _"), unit or match[2].strip())
        if (match := _SUFFIXED.fullmatch(title)) and is_unit(match[2]):
            name = match[1].rstrip(" _/,:").removesuffix(" in")
            if match[2] != "S" or _TIME.fullmatch(key(name)):  # a capital S may be a head's sum
                return cls(title, name, unit or match[2])
        if match := _RUN_ON.fullmatch(title):
            return cls(title, match[1], unit or match[2])
        if is_unit(title) and title not in ("S", "С", "В"):
            timed = _KINDS["s"].fullmatch(canonical(title))
            return cls(title, "time" if timed else title, unit or title)
        for match in _WITHIN.finditer(title):  # "U (mV) - Plot 0", "CH1mV" or "x_mV_raw"
            if is_unit(found := match[1] or match[2]):
                name = f"{title[: match.start()]} {title[match.end() :]}".strip(" _")
                return cls(title, name, unit or found)
        return cls(title, title, unit)

    def is_in(self, base: Base) -> bool:
        return _KINDS[base].fullmatch(canonical(self.unit)) is not None

    @property
    def is_named_time(self) -> bool:
        name = key(self.name)
        temperature = name == "t" and key(self.unit) in ("k", "c", "degc", "degf")
        return _TIME.fullmatch(name) is not None and not temperature

    @property
    def is_time(self) -> bool:
        return self.is_named_time or self.is_in("s")
