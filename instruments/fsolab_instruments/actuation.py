"""What the actuator drivers share: travel, and mirrors that are driven by a voltage."""

import re
import unicodedata
from collections.abc import Sequence
from typing import Annotated, Self

import numpy as np
from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from fsolab.base.arrays import Floats
from fsolab.base.errors import InputError, LimitError
from fsolab.base.settings import AnglePerVolt, EachAxis, Voltage
from fsolab.base.units import URAD, Unit, parse_quantity
from fsolab.bench import ActuatorSettings
from fsolab.bench.devices import Found


def _ascending(voltages: tuple[float, float]) -> tuple[float, float]:
    if voltages[0] >= voltages[1]:
        raise ValueError('the lower voltage comes first, as in ["-10 V", "10 V"].')
    return voltages


_Scale = Annotated[AnglePerVolt, Field(gt=0)]
Scales = Annotated[tuple[_Scale, _Scale], EachAxis]
Voltages = Annotated[tuple[Voltage, Voltage], AfterValidator(_ascending)]


def _plain(label: str) -> str:
    return unicodedata.normalize("NFKC", label).replace("μ", "u").replace("°", "deg").strip()


def _reading(value: object) -> tuple[float, str]:
    """A number as a panel shows it, and the unit behind it, if any."""
    text = _plain(str(value)).replace("−", "-")
    parts = re.fullmatch(r"([+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d{1,2})?)\s*([a-zA-Z -]*)", text)
    if parts is None:
        raise ValueError(f"{text!r:.60} is not a number. Write what the panel shows, such as 17.5.")
    return float(parts[1]), parts[2]


_Reading = Annotated[tuple[float, str], BeforeValidator(_reading)]


class PanelSettings(ActuatorSettings):
    """An actuator whose controller has numbers of its own.

    Attributes:
        zero: what its own panel shows at beam angle zero. Zero here sets it.
    """

    zero: Annotated[tuple[_Reading, _Reading], EachAxis] | None = None

    @model_validator(mode="after")
    def _one_zero(self) -> Self:
        # A small offset is a trim. A large one says the same thing again, and the two would add up.
        trim = np.abs(np.array(self.matrix) @ self.offset)
        if self.zero and (trim > self.limit).any():
            raise ValueError("zero and offset both say where the beam is aligned. Remove offset.")
        return self

    def stated_zero(self, name: str, labels: Sequence[str]) -> Floats | None:
        """`zero` in the units that the axes count in."""
        if self.zero is None:
            return None
        values = []
        for (value, given), label in zip(self.zero, map(_plain, labels), strict=True):
            try:
                if given not in ("", label):
                    unit: Unit = "V" if label == "V" else "rad"
                    value *= parse_quantity(f"1 {given}", unit) / parse_quantity(f"1 {label}", unit)
            except InputError:
                raise InputError(
                    f"{name}: `zero` is in {given}, and the controller's unit is {label}. Give the "
                    "plain numbers that its panel shows."
                ) from None
            values.append(value)
        return np.array(values)


class Axes:
    """Converts between radians and a device's own numbers, and guards its travel.

    Args:
        unit: radians for one of the device's units, on each axis.
        low, high: the ends of travel, in the device's units.
        zero: where zero radians is. By default it is the device's own zero if that lies inside
            its travel, and else the centre.
    """

    def __init__(
        self, name: str, unit: Floats, low: Floats, high: Floats, zero: Floats | None
    ) -> None:
        self._name, self._stated = name, zero is not None
        self.unit, self.low, self.high = unit, low, high
        if zero is None:
            zero = np.where((low < 0) & (high > 0), 0.0, (low + high) / 2)
        for axis, value, least, most in zip("xy", zero, low, high, strict=True):
            if not least <= value <= most:
                raise InputError(
                    f"{name}: `zero` is {value:g} on its {axis} axis, outside its travel of "
                    f"{least:g} to {most:g}. Enter what its panel shows with the beam aligned."
                )
        self._zero = zero

    def found(
        self, *, moving: bool = False, holds_place: bool = False, approaches: bool = False
    ) -> Found:
        return Found(moving, holds_place, self._stated, approaches, self._to_numbers)

    @property
    def travel(self) -> Floats:
        return np.column_stack([self.to_angle(self.low), self.to_angle(self.high)])

    def narrow(self, low: float, high: float) -> None:
        """Shorten the travel, and keep the zero."""
        self.low, self.high = self.low.clip(low, high), self.high.clip(low, high)

    def to_angle(self, values: Floats) -> Floats:
        return (values - self._zero) * self.unit

    def _to_numbers(self, angles: Floats) -> Floats:
        return angles / self.unit + self._zero

    def to_device(self, angles: Floats, start: Floats | None = None) -> Floats:
        """Convert one target or (n, 2) of them, or refuse them all.

        An output that stands outside the travel, at `start`, may take the way in from there.
        """
        angles = np.asarray(angles, dtype=np.float64)
        values, least, most = self._to_numbers(angles), self.low, self.high
        if start is not None:
            least, most = np.minimum(least, start), np.maximum(most, start)
        rounding = 1e-12 * (self.high - self.low)
        inside = (values >= least - rounding) & (values <= most + rounding)
        if not inside.all():
            first = tuple(np.argwhere(~inside)[0])
            low, high = self.travel[first[-1]] / URAD
            raise LimitError(
                f"{self._name}: {angles[first] / URAD:.1f} µrad on its {'xy'[first[-1]]} axis is "
                f"outside its travel, {low:.1f} to {high:.1f} µrad. Nothing was sent. Check "
                "limit, matrix, zero and offset in the bench file."
            )
        return values.clip(least, most)


class TangentAxes(Axes):
    """For numbers that go as the tangent of the beam's deflection. `unit` holds near zero."""

    def to_angle(self, values: Floats) -> Floats:
        return self._tilt(values) - self._tilt(self._zero)

    def _tilt(self, values: Floats) -> Floats:
        return np.arctan(2 * self.unit * values) / 2

    def _to_numbers(self, angles: Floats) -> Floats:
        # Beyond a right angle, the tangent would wrap round into the travel.
        deflection = (2 * (angles + self._tilt(self._zero))).clip(-np.pi / 2, np.pi / 2)
        return np.asarray(np.tan(deflection) / (2 * self.unit))


class AnalogSettings(PanelSettings):
    """An actuator that follows a voltage.

    Attributes:
        scale: its own tilt for each volt at the amplifier's input, from its data sheet.
        voltages: the lowest and the highest that the amplifier's input may be given.
        attenuation: the ratio of a divider before the amplifier.
    """

    scale: Scales
    voltages: Voltages
    attenuation: Annotated[float, Field(ge=1, le=1e4)] = 1.0

    def axes(self, name: str, reach: float, divider: float = 1.0) -> Axes:
        """In volts of an output that reaches ±`reach`, and is loaded down by `divider`."""
        ratio = self.attenuation * divider
        low, high = np.array(self.voltages) * ratio
        zero = self.stated_zero(name, "VV")
        axes = Axes(name, np.array(self.scale) / ratio, np.full(2, low), np.full(2, high), zero)
        if max(low, -reach) >= min(high, reach):
            raise InputError(
                f"{name}: its ±{reach:g} V cannot reach `voltages`. Check that and `attenuation`."
            )
        axes.narrow(-reach, reach)
        return axes
