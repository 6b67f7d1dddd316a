"""A table from a file of arrays, which holds a matrix or one vector for each channel."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from fsolab.base import size_limits
from fsolab.base.arrays import Floats
from fsolab.base.errors import InputError, nearest
from fsolab.readers import declared
from fsolab.readers.stamps import stamp
from fsolab.readers.table import BLOCK_VALUES, PEEK_ROWS, Rows, Table, reading
from fsolab.readers.titles import Column, key
from fsolab.readers.variables import Contents, Place, Variable

_UNITS = re.compile(r"[yv]?units?|unitstring")
_TITLES = re.compile(r".*(names|labels|titles|columns|channels|items|fields|legend|headers?)")
_PACKING = re.compile("scalefactor"), re.compile("addoffset")
# An oscilloscope keeps these beside its floats too, which are already in volts.
_COUNTS = re.compile("yinc(rement)?|scalefactor"), re.compile("yorg|yorigin|addoffset")
_FILL = re.compile("fillvalue|missingvalue")
_WRAPPERS = ("value", "values", "data")
_OBJECTS = "Tables, timetables and datetimes can be read only by MATLAB: save plain arrays."


@dataclass(frozen=True)
class _Part:
    """A variable, and the first of its columns in the table.

    Attributes:
        is_signal: whether a unit or a scale for the whole file holds for it, unlike for a time.
    """

    variable: Variable
    across: bool
    first: int
    is_signal: bool

    @property
    def shape(self) -> tuple[int, ...]:
        return self.variable.shape[::-1] if self.across else self.variable.shape


def _unwrapped(place: Place) -> Place:
    """In `ch1.values`, the name is the struct's."""
    return place[:-1] if len(place) > 1 and key(place[-1]) in _WRAPPERS else place


def _leaf(place: Place) -> str:
    """A name without its structs."""
    return _unwrapped(place)[-1]


def _unread_clock(contents: Contents, unread: list[Variable]) -> declared.Declared:
    """Something that may be the clock, in a form that is not read: stamps as text, for one."""
    lists = {place: values[0] for place, values in contents.facts.items() if len(values) > 1}
    for place in (*lists, *(variable.place for variable in unread)):
        name, stamped = _leaf(place), stamp(lists.get(place, ""))
        if stamped or Column.titled(name).is_named_time or declared.is_clock_key(name):
            return declared.Declared(words=".".join(place))
    return declared.Declared(words="a datetime or other object" * contents.objects)


class MatrixTable(Table):
    """Variables side by side: the samples, and then any others that are as long.

    Args:
        widths: the numbers of columns that would fit the bench. They show which way a matrix lies.
        samples: "rows" or "columns", to say so outright.
    """

    def __init__(
        self,
        path: Path,
        contents: Contents,
        select: str | None,
        widths: set[int],
        samples: str | None,
    ) -> None:
        super().__init__(path)
        self._facts, self._widths = contents.facts, widths
        self._beside: dict[Place, list[tuple[str, list[str]]]] = {}
        for place, values in contents.facts.items():
            self._beside.setdefault(place[:-1], []).append((key(place[-1]), values))
        self._parts: list[_Part] = []
        if not contents.arrays:
            remedy = (
                _OBJECTS if contents.objects else "Save a matrix, or a vector for each channel."
            )
            raise InputError(f"{path} holds no array of samples. {remedy}")
        main = self._choose(self._selected(contents.arrays, select))
        leaves = [_leaf(variable.place) for variable in main]
        for variable, leaf in zip(main, leaves, strict=True):
            name = leaf if len(set(leaves)) == len(leaves) else variable.name
            self._add(variable, self._lies_across(variable, samples), name, is_main=True)
        chosen = {variable.place for variable in main}
        homes = {place[:depth] for place in chosen for depth in range(len(place))}
        # What lies outside a selected group belongs to another run.
        others = [
            variable
            for variable in contents.arrays
            if variable.place not in chosen and (select is None or variable.place[:-1] in homes)
        ]
        unused = [variable for variable in others if not self._set_aside(variable)]
        if unused:
            names = ", ".join(variable.name for variable in unused[:10])
            self.notice(f"Left out, as not the samples: {names}.")
        taken = {part.variable.place for part in self._parts}
        unread = [variable for variable in contents.arrays if variable.place not in taken]
        self.declared = self._clock(chosen | homes, unread)
        if not self.declared.words:
            self.declared = _unread_clock(contents, unread)

    def _set_aside(self, variable: Variable) -> bool:
        """Add it beside the samples, if it could be their time or a command."""
        name, shape = _leaf(variable.place), variable.shape
        fits = self._parts[0].shape[0] in shape or Column.titled(name).is_named_time
        if not fits or len(shape) != 2 or min(shape) > 2:
            return False
        self._add(variable, shape[0] < shape[1], name, is_main=False)
        return True

    def _selected(self, arrays: list[Variable], select: str | None) -> list[Variable]:
        if select is None:
            return arrays
        wanted = select.replace("/", ".").strip(".")
        found = [v for v in arrays if f"{v.name}.".startswith(f"{wanted}.")]
        found = found or [v for v in arrays if v.place[-1] == wanted]
        if not found:
            names = [variable.name for variable in arrays[:40]]
            advice = nearest(select, names) if any(names) else "Leave out --select."
            raise InputError(f"{self.path} has no matrix or group '{select}'. {advice}")
        return found

    def _choose(self, arrays: list[Variable]) -> list[Variable]:
        """One matrix, or vectors. Settings, such as a pair of limits, are much shorter."""
        longest = max(variable.length for variable in arrays)
        long = [variable for variable in arrays if 2 * variable.length > longest]
        vectors = [variable for variable in long if not variable.is_matrix]
        matrices = [v for v in arrays if v.is_matrix and v.length > min(v.shape) in self._widths]
        if len(vectors) >= min(self._widths) and all(2 * v.length <= longest for v in matrices):
            return vectors
        matrices = matrices or [variable for variable in long if variable.is_matrix]
        if len(matrices) > 1:
            names = ", ".join(variable.name for variable in matrices[:10])
            raise InputError(f"{self.path} holds the matrices {names}. Name one with --select.")
        return matrices or vectors

    def _lies_across(self, variable: Variable, samples: str | None) -> bool:
        shape = variable.shape
        if len(shape) != 2:
            raise InputError(f"{self.path} has shape {shape}. Reshape it to (samples, channels).")
        if not variable.is_matrix:
            return shape[0] == 1 < shape[1]
        if samples is not None:
            return samples == "columns"
        fits = [size in self._widths for size in shape]
        if all(fits) or shape[0] == shape[1]:
            raise InputError(
                f"{self.path} has shape {shape}, so time could run either way. Give --samples rows "
                "or --samples columns."
            )
        return fits[0] if any(fits) else shape[0] < shape[1]

    def _add(self, variable: Variable, across: bool, name: str, *, is_main: bool) -> None:
        shared = is_main and not Column.titled(name).is_time
        part = _Part(variable, across, len(self.columns), shared)
        width = part.shape[1]
        if part.first + width > 2 * size_limits.CHANNELS:
            raise InputError(
                f"{self.path} has over {2 * size_limits.CHANNELS:,} channels. Save fewer."
            )
        if width == 1:
            titles = [name]
        elif is_main:
            titles = self._fact(_TITLES, variable, width)
        else:
            own = Column.titled(name)
            titles = [f"{own.name} {axis}" + f" ({own.unit})" * bool(own.unit) for axis in "xy"]
        units = self._for_each(_UNITS, part, shared)
        for k in range(width):
            self.columns.append(
                Column.titled("".join(titles[k : k + 1]), "".join(units[k : k + 1]))
            )
        if not is_main:
            self.aside.update(range(part.first, len(self.columns)))
        self._parts.append(part)

    def _fact(
        self, name: re.Pattern[str], of: Variable, count: int, shared: bool = True
    ) -> list[str]:
        """The values of the nearest such attribute, or of such a variable beside it."""
        for depth in range(len(of.place), -1 if shared else len(of.place) - 1, -1):
            for leaf, values in self._beside.get(of.place[:depth], ()):
                if len(values) == count and name.fullmatch(leaf):
                    return [value.strip() for value in values]
        return []

    def _for_each(self, name: re.Pattern[str], part: _Part, shared: bool) -> list[str]:
        """Such a fact for each of a part's columns. One value holds for all."""
        variable, width = part.variable, part.shape[1]
        each = self._fact(name, variable, width, shared)
        return each or self._fact(name, variable, 1, shared) * width

    def _clock(self, near: set[Place], unread: list[Variable]) -> declared.Declared:
        """What stands with the samples counts before what stands elsewhere in the file."""
        # A rate that stands with another signal may be that signal's alone.
        signals = [variable.place for variable in unread if variable.length > max(self._widths)]
        foreign = {*signals, *(place[:-1] for place in signals)} - near
        own, elsewhere = [], []
        for place, values in self._facts.items():
            if len(set(values)) > 1:
                continue
            found = declared.in_property(_leaf(place), values[0], self._unit_of(place))
            if place[:-1] in near:
                own.append(found)
            elif _unwrapped(place)[:-1] in foreign:
                elsewhere.append(declared.Declared(words=found.words))
            else:
                elsewhere.append(found)
        beside = declared.agreed(own)
        texts = (f"{place[-1]} = {values[0]}" for place, values in self._facts.items())
        found = beside if beside.rate else declared.agreed(own + elsewhere)
        return declared.unless_scaled(found, texts)

    def _unit_of(self, place: Place) -> str:
        """The unit of a rate or a step, as `dt.units` or `dt_unit`; for XInc, XUnits."""
        if not declared.is_clock_key(_leaf(place)):
            return ""
        own = _unwrapped(place)
        stem = key(own[-1])
        for home, stems in ((own, [""]), (own[:-1], [stem, "x"] if stem[0] == "x" else [stem])):
            for leaf, values in self._beside.get(home, ()):
                if any(leaf in (f"{each}unit", f"{each}units") for each in stems):
                    return values[0]
        return ""

    def _values(self, part: _Part, rows: slice) -> Floats:
        variable, every = part.variable, slice(None)
        raw = variable.read(every, rows).T if part.across else variable.read(rows, every)
        if raw.dtype.kind not in "iuf":
            name = f"'{variable.name}'" if variable.name else "it"
            raise InputError(f"{self.path}: {name} does not hold real numbers. Save it as such.")
        with np.errstate(invalid="ignore", over="ignore"):
            values = raw.astype(np.float64)
        if fill := self._fact(_FILL, variable, 1, shared=False):
            values[raw == np.array(float(fill[0])).astype(raw.dtype)] = np.nan
        return self._unpacked(part, values, are_counts=raw.dtype.kind != "f")

    def _unpacked(self, part: _Part, values: Floats, *, are_counts: bool) -> Floats:
        """Floats take only a scale of their own. One beside them may have been applied already."""
        shared = are_counts and part.is_signal
        gain, offset = (
            np.array(self._for_each(name, part, shared), dtype=np.float64)
            for name in (_COUNTS if are_counts else _PACKING)
        )
        if len(gain) or len(offset):
            return values * (gain if len(gain) else 1) + (offset if len(offset) else 0)
        if part.is_signal and any(self._for_each(name, part, True) for name in _PACKING):
            self.notice(
                "The scale_factor or add_offset beside the samples was not applied, since they "
                "are not whole numbers. If they still need a scale, give it with --unit."
            )
        return values

    def peek(self, index: int) -> Floats:
        part = next(part for part in reversed(self._parts) if part.first <= index)
        with reading(self.path):
            return self._values(part, slice(PEEK_ROWS))[:, index - part.first]

    def _rows(self, wanted: Sequence[int]) -> Iterator[Rows]:
        owners = np.searchsorted([part.first for part in self._parts], wanted, "right") - 1
        parts = {int(owner): self._parts[owner] for owner in owners}
        lengths = {part.shape[0]: part.variable.name for part in parts.values()}
        if len(lengths) > 1:
            sizes = " and ".join(f"'{name}' has {n:,}" for n, name in list(lengths.items())[:2])
            raise InputError(f"{self.path}: {sizes} samples. Save only variables of one length.")
        length, step = next(iter(lengths)), max(BLOCK_VALUES // len(self.columns), 1)
        for first in range(0, length, step):
            rows = slice(first, min(first + step, length))
            values = np.empty((rows.stop - first, len(self.columns)))
            for part in parts.values():
                values[:, part.first : part.first + part.shape[1]] = self._values(part, rows)
            yield Rows(values[:, wanted], np.arange(first, rows.stop) + 1, rows.stop / length)
