"""Titles that name a head's outputs, such as "lens 3 q2", "XDIFF" or "QPD1 Sum"."""

import re
from dataclasses import dataclass

import numpy as np

from fsolab.base.errors import InputError
from fsolab.bench import Bench
from fsolab.bench.wiring import QUADRANT_OUTPUTS, XY_OUTPUTS
from fsolab.readers.table import Table
from fsolab.readers.titles import Column, words

_TURNS = {"x": "yaw|azimuth?|az|gier(?:en)?|lacet", "y": "pitch|elevation|el|nick(?:en)?|tangage"}
_SIDES = {"links": "left", "rechts": "right", "oben": "top", "unten": "bottom"}
_SIDES |= {"gauche": "left", "droite": "right", "droit": "right", "haut": "top", "bas": "bottom"}
_NAMES = {
    "x": "x|lr|rl|hori[zs]ontale?|orizzontale|horiz|hor|waage?recht|水平|" + _TURNS["x"],
    "y": "y|tb|bt|ud|verti[ck]ale?|vert|senkrecht|垂直|" + _TURNS["y"],
    "sum": "sum|totale?|tot|gesamt|summen?|somm?[ea]|suma|σ|сумма|总和|合計|和",
}
_LOOSE_SUMS = ("s", "i", "intensity", "power")  # only where nothing else is the sum
_HEADS = "lens|detector|det|head|sensor|qpd|psd|quad|pd|l"
_FILLERS = (
    rf"(?:{_HEADS}|difference|differenz|diff|delta|position|pos|signal|sig|output|out|voltage|volts?|axis"
    r"|error|err|normali[sz]ed|norm|ratio|d|δ|v|u)*"
)
_OUTPUTS = {name: re.compile(rf"{_FILLERS}(?:{each}){_FILLERS}") for name, each in _NAMES.items()}
_PAIRS = {
    "x": re.compile(r"\b(?:l r|r l|left right|right left)\b"),
    "y": re.compile(r"\b(?:t b|b t|top bottom|bottom top|up down|down up)\b"),
}
# As in the manual's drawing: right is +x and up is +y.
_CORNERS = {
    "q1": re.compile(r"\b(?:tr|ur|ne|(?:top|upper) ?right|right ?(?:top|upper))\b"),
    "q2": re.compile(r"\b(?:tl|ul|nw|(?:top|upper) ?left|left ?(?:top|upper))\b"),
    "q3": re.compile(r"\b(?:bl|ll|sw|(?:bottom|lower) ?left|left ?(?:bottom|lower))\b"),
    "q4": re.compile(r"\b(?:br|lr|se|(?:bottom|lower) ?right|right ?(?:bottom|lower))\b"),
}
_QUADRANT = re.compile(rf"\b{_FILLERS}(?:q|quadrant) ([1-4])\b")
_TERMINAL = re.compile(r"\b(?:dev|mod|ai|ch|channel|input|in) \d+\b")


@dataclass(frozen=True)
class Output:
    """`head` is what else the title says. A `ratio` was divided by the sum."""

    name: str
    head: tuple[str, ...]
    ratio: bool


def _spaced(title: str) -> str:
    """Its words, without those that name the DAQ's terminal."""
    return _TERMINAL.sub("", " ".join(_SIDES.get(word, word) for word in words(title)))


def _corner(title: str) -> Output | None:
    for name, form in _CORNERS.items():
        rest, found = form.subn("", _spaced(title))
        if found:
            return Output(name, _head(rest.split()), False)
    return None


def _parse(title: str) -> Output | None:
    text = _spaced(title)
    if quadrant := _QUADRANT.search(text):
        rest = text[: quadrant.start()].split() + text[quadrant.end() :].split()
        return Output(f"q{quadrant[1]}", _head(rest), False)
    for axis, pair in _PAIRS.items():
        text = pair.sub(axis, text)
    parts = text.split()
    named = {
        k: n for k, part in enumerate(parts) for n, form in _OUTPUTS.items() if form.fullmatch(part)
    }
    named |= {k: "sum" for k, part in enumerate(parts) if part == "s" and "/" in title and named}
    names = list(dict.fromkeys(named.values()))
    if names not in (["x"], ["y"], ["sum"], ["x", "sum"], ["y", "sum"]):
        return None
    head = _head([part for k, part in enumerate(parts) if k not in named])
    # Only the words that are understood count: "vibration x" is no ratio.
    normalised = any(re.search("norm|ratio", part) for part in parts if part not in head)
    return Output(names[0], head, names != ["sum"] and (len(names) > 1 or normalised))


def _head(parts: list[str]) -> tuple[str, ...]:
    return tuple(part for part in parts if not re.fullmatch(rf"{_FILLERS}|over|by", part))


def output_of(column: Column) -> Output | None:
    if column.is_in("rad"):
        return None
    return _parse(column.name) or _parse(column.alias)


def _outputs(table: Table, data: list[int]) -> dict[int, Output]:
    """What each title names, where that takes the other titles to tell."""
    columns = {k: table.columns[k] for k in data}
    corners = {k: o for k, c in columns.items() if (o := _corner(c.name) or _corner(c.alias))}
    if len({output.name for output in corners.values()}) == 4:  # on its own, LR is left − right
        table.notice("The quadrants were matched by their corners, with right as +x and up as +y.")
        return corners
    found = {k: output for k, column in columns.items() if (output := output_of(column))}
    if {output.name for output in found.values()} == {"x", "y"}:
        for k, column in columns.items():
            parts = words(column.name or column.alias)
            if k not in found and (rest := [p for p in parts if p not in _LOOSE_SUMS]) != parts:
                found[k] = Output("sum", _head(rest), False)
    return found


def by_output(table: Table, bench: Bench, data: list[int]) -> dict[int, int] | None:
    """The column of each channel. None if the titles leave it to the columns' order."""
    wiring, found = bench.wiring, _outputs(table, data)
    names = {output.name for output in found.values()}
    other = QUADRANT_OUTPUTS if wiring.xy_heads else XY_OUTPUTS
    if names >= set(other) and not names >= set(wiring.outputs):
        raise InputError(
            f"{table.header}: the titles name {', '.join(other)}, and the heads of {bench.source} "
            f"give {', '.join(wiring.outputs)}. Correct detectors.outputs, or give --columns."
        )
    found = {k: output for k, output in found.items() if output.name in wiring.outputs}
    # Where a head gives both, the undivided outputs are the ones to take.
    plain = {(output.name, output.head) for output in found.values() if not output.ratio}
    found = {k: o for k, o in found.items() if not (o.ratio and (o.name, o.head) in plain)}
    if not found or (len(names) == 1 and len(found) > len(wiring.channel)):  # LabVIEW's Y[0], Y[1]
        return None
    lens_of, first = _lenses(table, found, len(wiring.channel))
    named: dict[tuple[int, str], int] = {}
    for k, output in found.items():
        if named.setdefault((lens_of[k], output.name), k) != k:
            raise InputError(
                f"{table.header}: {table.describe(named[lens_of[k], output.name])} and "
                f"{table.describe(k)} name the same output. Choose with --columns."
            )
    wanted = {
        int(channel): (lens + first, wiring.outputs[output])
        for (lens, output), channel in np.ndenumerate(wiring.channel)
    }
    channels = {channel: named[name] for channel, name in wanted.items() if name in named}
    missing = [name for name in wanted.values() if name not in named]
    if not missing:
        said = [word for k in found for word in words(table.columns[k].name)]
        if wiring.xy_heads and any(re.fullmatch(_TURNS["y"], word) for word in said):
            table.notice("Yaw or azimuth was taken as x, and pitch or elevation as y.")
        return channels
    in_place = len(data) == wiring.channels and all(data[c] == k for c, k in channels.items())
    # Of two words that are not known here, such as tip and tilt, either may be x.
    worded = [k for k in data if k not in found and table.columns[k].name[-1:].isalpha()]
    if channels and in_place and (not worded or len({name for _, name in missing}) == 1):
        return None
    lens, output_name = missing[0]
    title = f"lens {lens} {output_name}" if len(wiring.channel) > 1 else output_name
    raise InputError(
        f"{table.header}: no column is titled '{title}'. Correct the titles, or choose with "
        "--columns."
    )


def _lenses(table: Table, found: dict[int, Output], count: int) -> tuple[dict[int, int], int]:
    """The lens of each column as the titles count, and the number of their first lens."""
    heads = list(dict.fromkeys(output.head for output in found.values()))
    if count == 1 and len({output.name for output in found.values()}) == len(found):
        return dict.fromkeys(found, 0), 0
    numbers = {head: [int(part) for part in head if part.isdecimal()] for head in heads}
    lenses = {head: each[0] for head, each in numbers.items() if len(each) == 1}
    if len(lenses) < len(heads):
        if len(heads) != count:
            raise InputError(
                f"{table.header}: the titles name {len(heads)} heads, and the bench has {count}. "
                "Title the columns like 'lens 0 x', or choose with --columns."
            )
        table.notice("The titles give no lens numbers, so the heads were taken in their order.")
        return {k: heads.index(output.head) for k, output in found.items()}, 0
    first = int(0 not in lenses.values() and max(lenses.values()) == count)
    if first:
        table.notice("The titles count lenses from 1, so their lens 1 is fsolab's lens 0.")
    return {k: lenses[output.head] for k, output in found.items()}, first
