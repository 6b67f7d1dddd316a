"""Commanded angles from further columns of a table."""

import re
from collections.abc import Iterator

import numpy as np

from fsolab.base.arrays import Floats, Ints
from fsolab.base.errors import InputError
from fsolab.bench import Bench
from fsolab.bench.actuator_settings import ActuatorSettings
from fsolab.bench.devices import Role
from fsolab.importing.averaging import Groups
from fsolab.importing.motions import motions
from fsolab.readers.table import Table
from fsolab.readers.titles import unit_size, words
from fsolab.stream.timeline import Event, Origin, Positions

Axes = tuple[int | None, int | None]
"""The columns of x and y. An axis without one stayed at zero."""

STUDIED_FRAMES = 2**23

_COMMAND = r"cmd|command(?:ed|s)?|setpoint|set|target|demand|drive|soll"
_ROLES: dict[Role, str] = {"mirror": r"mirror|fsm|spiegel|miroir", "stage": r"stage|gimbal"}
_QUANTITIES: dict[Role, str] = {"mirror": "pointing", "stage": "jitter"}
_FILLERS = r"angle|tilt|theta|θ|beam|axis|pointing|jitter"
_WORD = re.compile(rf"{_COMMAND}|{'|'.join(_ROLES.values())}|{_FILLERS}|x|y")


def _title(name: str) -> tuple[Role | None, int] | None:
    """The actuator, if it is named, and the axis of a title such as "mirror x" or "cmd_y"."""
    text = "".join(words(name))
    parts = _WORD.findall(text)
    axes = [part for part in parts if part in ("x", "y")]
    if "".join(parts) != text or len(axes) != 1:
        return None
    # A bare "pointing x" is more likely another program's estimate than a command.
    commanded = re.search(_COMMAND, text) is not None
    for role, names in _ROLES.items():
        if re.search(names, text) or (commanded and _QUANTITIES[role] in text):
            return role, "xy".index(axes[0])
    return (None, "xy".index(axes[0])) if commanded else None


def titled_commands(table: Table, free: list[int]) -> list[int]:
    """The columns that are no channels, since they are angles or are titled as commands."""
    return [k for k in free if table.columns[k].is_in("rad") or _title(table.columns[k].name)]


def by_title(table: Table, bench: Bench, columns: list[int], has_unit: bool) -> dict[Role, Axes]:
    found: dict[Role, list[int | None]] = {}
    for k in columns:
        title = _title(table.columns[k].name)
        if title is None or not (has_unit or table.columns[k].is_in("rad")):
            continue
        if title[0] is None and len(bench.actuators) > 1:
            raise InputError(
                f"{table.header}: {table.describe(k)} is a command, and does not say to which "
                "actuator. Give its columns with --mirror or --stage, or give --mirror none."
            )
        axes = found.setdefault(title[0] or next(iter(bench.actuators), "mirror"), [None, None])
        if (other := axes[title[1]]) is not None:
            raise InputError(
                f"{table.header}: {table.describe(other)} and {table.describe(k)} name the same "
                "command. Choose with --mirror or --stage."
            )
        axes[title[1]] = k
    return {role: (x, y) for role, (x, y) in found.items()}


class Commands:
    """One actuator's columns as beam angles, averaged over each frame as the samples are.

    Args:
        length: the table's rows in a frame.
    """

    def __init__(
        self, table: Table, role: Role, axes: Axes, unit: str | None, length: int, frame_rate: float
    ) -> None:
        self._table, self.role, self._rate = table, role, frame_rate
        self.columns = [k for k in axes if k is not None]
        self._axes = [axis for axis, k in enumerate(axes) if k is not None]
        self._scales = [self._scale(k, unit) for k in self.columns]
        self._groups = Groups(length, 2)
        self._held, self._stored = np.full(len(self.columns), np.nan), np.full(2, np.nan)
        self._numbers: list[Ints] = []
        self._angles: list[Floats] = []
        self._frames = 0
        x, y = ("zero" if k is None else table.describe(k) for k in axes)
        self.identity = f"imported, with x from {x} and y from {y}"
        table.notice(f"The {role}'s commands were {self.identity}.")

    def _scale(self, column: int, unit: str | None) -> float:
        scale = self._table.scale(column, "rad", unit, "--angle-unit")
        if scale is None:
            raise InputError(
                f"{self._table.header}: {self._table.describe(column)} has no unit. Give "
                '--angle-unit, such as urad, or "50 urad" for each volt.'
            )
        # --angle-unit is for each volt, whichever multiple of it the column is in.
        own = self._table.columns[column]
        return scale * unit_size(own.unit, "V") if own.is_in("V") else scale

    def _beam_angles(self, values: Floats, places: Ints) -> Floats:
        values = np.vstack([self._held, values.clip(-1e100, 1e100) * self._scales])
        # A logger may write a command only when it changes.
        known = np.where(np.isnan(values), 0, np.arange(len(values))[:, None])
        values = np.take_along_axis(values, np.maximum.accumulate(known), axis=0)[1:]
        self._held = values[-1]
        for row, column in np.argwhere(np.abs(values) > 1)[:1]:
            raise InputError(
                f"{self._table.at(places[row])}: {self._table.describe(self.columns[column])} is "
                f"{values[row, column]:.3g} rad, which no beam angle is. Check its unit."
            )
        angles = np.zeros((len(values), 2))
        angles[:, self._axes] = values
        return angles

    def add(self, indices: Ints, values: Floats, places: Ints) -> Positions:
        """The commands that changed, from the next rows of `columns`."""
        numbers, groups = self._groups.add(indices, self._beam_angles(values, places))
        # Rounding in a mean would turn one command that is held into several.
        angles = groups[:, 0] + (groups - groups[:, :1]).mean(axis=1)
        known = ~np.isnan(angles).any(axis=1)
        numbers, angles = numbers[known], angles[known]
        if self._frames < STUDIED_FRAMES:
            self._numbers.append(numbers)
            self._angles.append(angles)
        self._frames += len(numbers)
        rows_before = np.vstack([self._stored, angles])
        self._stored = rows_before[-1]
        changed = (angles != rows_before[:-1]).any(axis=1)
        return Positions(
            self.role, numbers[changed] / self._rate, angles[changed], 0.0, Origin.PLAN
        )

    def events(self, bench: Bench) -> Iterator[Event]:
        """The settling times and the chirps, which a plan would have marked."""
        if not self._frames:
            raise InputError(
                f"{self._table.header}: {self._table.describe(self.columns[0])} holds no command. "
                f"Check the export, or give --{self.role} none."
            )
        numbers, angles = np.concatenate(self._numbers), np.concatenate(self._angles)
        if len(numbers) < self._frames:
            self._table.notice(
                f"Steps and chirps were looked for in the first {numbers[-1] / self._rate:.0f} s."
            )
        actuator = bench.actuators.get(self.role)
        settle = actuator.settle if actuator else ActuatorSettings.model_fields["settle"].default
        return motions(self.role, numbers / self._rate, angles, self._rate, settle)
