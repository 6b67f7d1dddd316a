"""The bench file's table for a described controller."""

import re
import tomllib
from collections.abc import Mapping
from importlib.resources import files
from typing import Any, ClassVar, Self

import numpy as np
from pydantic import field_validator, model_validator

from fsolab.base.arrays import Floats
from fsolab.base.errors import InputError
from fsolab.base.units import parse_quantity
from fsolab_instruments.actuation import Scales, Voltages
from fsolab_instruments.visa.described import templates
from fsolab_instruments.visa.described.protocol import Protocol
from fsolab_instruments.visa.settings import AxisNames, ControllerSettings, two_different


class DescribedSettings(ControllerSettings):
    """A shipped description is such a table too. It gives the keys that the bench file omits.

    Attributes:
        protocol: the controller's commands and replies; see docs/controllers.md.
        axes: their names, for x and y.
        scale: the tilt for each volt, if the controller counts in volts.
        voltages: the lowest and the highest that it may then be given.
    """

    shipped: ClassVar[str] = ""

    protocol: Protocol
    axes: AxisNames = ("1", "2")
    scale: Scales | None = None
    voltages: Voltages | None = None
    rts_cts: bool = False

    @model_validator(mode="before")
    @classmethod
    def _over_the_shipped(cls, table: Any) -> Any:
        if not isinstance(table, Mapping):
            return table
        if not cls.shipped:
            if "protocol" not in table:
                raise ValueError(
                    "the controller is not described. Add a `protocol` table, as "
                    "docs/controllers.md shows."
                )
            return table
        text = files(__package__).joinpath(f"{cls.shipped}.toml").read_text(encoding="utf-8")
        shipped, own = tomllib.loads(text), table.get("protocol", {})
        protocol = {**shipped["protocol"], **own} if isinstance(own, Mapping) else own
        return {**shipped, **table, "protocol": protocol}

    @field_validator("axes")
    @classmethod
    def _plain_names(cls, axes: tuple[str, str]) -> tuple[str, str]:
        for axis in axes:
            if not re.fullmatch(r"\w{1,8}( \d{1,2})?", axis, re.ASCII):
                raise ValueError(f'{axis!r:.40} is no axis name. Use names such as "U" or "01 2".')
        return two_different(axes)

    @model_validator(mode="after")
    def _fits_the_protocol(self) -> Self:
        protocol = self.protocol
        for axis in self.axes:
            names = [templates.fill(name, self.names(axis)) for name in protocol.axis_names]
            if all(templates.match(name, axis) is None for name in names):
                forms = " or ".join(f'"{name}"' for name in protocol.axis_names[:3])
                raise ValueError(
                    f"a {protocol.name} has no axis {axis!r}. Write `axes` like {forms}."
                )
        counts = f"a {protocol.name} counts in {protocol.counts_in}"
        if protocol.counts_in == "V":
            if self.unit or not self.scale:
                raise ValueError(
                    f"{counts}, and cannot tell the tilt for each. Enter yours in a line such as "
                    f'scale = "5 urad/V"{", in place of `unit`" if self.unit else ""}.'
                )
        elif not (self.unit or self._own_unit):
            raise ValueError(
                f"{counts}, and cannot tell the tilt for each. Enter yours in a line such as "
                f'unit = "1.5 urad"{", in place of `scale`" if self.scale else ""}.'
            )
        elif self.scale or self.voltages:
            raise ValueError(f"{counts}, not in volts. Remove `scale` and `voltages`.")
        self.radians(f"a {protocol.name}")
        return self

    def radians(self, name: str) -> Floats:
        """For one of the controller's units on each axis, near its zero."""
        if self.scale:
            return np.array(self.scale)
        return self.radians_per_unit(name, [(self.protocol.counts_in, self._own_unit)] * 2)

    @staticmethod
    def names(axis: str) -> dict[str, str]:
        return {"axis": axis, "device": axis.partition(" ")[0]}

    @property
    def _own_unit(self) -> float | None:
        if self.protocol.tangent:
            return float(np.tan(self.protocol.tangent) / 2)
        try:
            return parse_quantity(f"1 {self.protocol.counts_in}", "rad")
        except InputError:
            return None
