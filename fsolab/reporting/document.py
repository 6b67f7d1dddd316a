"""The parts of a report, which the HTML and the PDF writer both set. All text is plain text."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import count
from typing import TypeAlias

from fsolab.reporting.style import Area

MISSING = "–"
_LONGEST = 2000


@dataclass(frozen=True)
class Heading:
    text: str


@dataclass(frozen=True)
class Paragraph:
    text: str
    bullet: bool = False


@dataclass(frozen=True)
class Table:
    """The first `left` columns are text, and the others numbers. `columns` may be empty."""

    columns: Sequence[str]
    rows: Sequence[Sequence[str]]
    left: int = 1


@dataclass(frozen=True)
class Plot:
    """`height` is in inches. No text from a recording goes inside a plot."""

    draw: Callable[[Area], None]
    height: float
    caption: str


Block: TypeAlias = Heading | Paragraph | Table | Plot


@dataclass(frozen=True)
class Document:
    title: str
    blocks: Sequence[Block]


def numbered(blocks: Iterable[Block]) -> list[Block]:
    """The blocks, with each plot's number before its caption."""
    numbers = count(1)
    return [
        replace(block, caption=f"Figure {next(numbers)}. {block.caption}")
        if isinstance(block, Plot)
        else block
        for block in blocks
    ]


def readable(text: str) -> str:
    """A user's text, cut to a length that suits a page, without control characters."""
    kept = "".join(c if c.isprintable() or c == "\n" else " " for c in text[:_LONGEST])
    return kept + (" … (cut short)" if len(text) > _LONGEST else "")


def figure(value: float, digits: int = 3) -> str:
    """So many significant digits, and no exponent for values of an everyday size."""
    if not math.isfinite(value):
        return "∞" if value == math.inf else MISSING
    if value and not 1e-4 <= abs(value) < 1e7:
        return f"{value:.{digits - 1}e}".replace("-", "−")
    return fixed(value, max(digits - 1 - math.floor(math.log10(abs(value) or 1)), 0))


def fixed(value: float, decimals: int) -> str:
    return f"{value:z.{decimals}f}".replace("-", "−") if math.isfinite(value) else MISSING


def uncertain(value: float, std: float) -> str:
    """Such as 1.002 ± 0.013, or (9.7 ± 0.5)e−12."""
    if not (math.isfinite(value) and 0 < std < math.inf):
        return figure(value)
    if (size := max(abs(value), std)) < 1e-4:
        power = math.floor(math.log10(size))
        return f"({uncertain(value / 10**power, std / 10**power)})e−{-power}"
    decimals = min(max(1 - math.floor(math.log10(std)), 0), 7)
    return f"{fixed(value, decimals)} ± {fixed(max(std, 10**-decimals), decimals)}"
