"""What the user knows of the light and of the air that it crosses."""

import math
from dataclasses import dataclass
from numbers import Real
from typing import Literal

from fsolab.base.errors import InputError


@dataclass(frozen=True)
class Atmosphere:
    """Von Kármán turbulence on the path. Its strength is measured, and not given here.

    Lengths are in metres.

    Attributes:
        beam: whether it has spread from a small waist at the transmitter, or left it wide.
        outer_scale, inner_scale: the largest and the smallest eddies, L₀ and l₀.
        layer: the distance of one thin screen from the transmitter. None for a uniform path.
    """

    wavelength: float
    beam: Literal["diverging", "collimated"]
    outer_scale: float
    inner_scale: float = 0.0
    layer: float | None = None

    def __post_init__(self) -> None:
        if self.beam not in ("diverging", "collimated"):
            raise InputError(f"beam is {self.beam!r}. Give 'diverging' or 'collimated'.")
        for name in ("wavelength", "outer_scale", "layer"):
            value = getattr(self, name)
            if name == "layer" and value is None:
                continue
            if not (isinstance(value, Real) and 0 < float(value) < math.inf):
                raise InputError(f"{name} is {value!r}. Give a positive length.")
        if not (isinstance(self.inner_scale, Real) and 0 <= self.inner_scale < self.outer_scale):
            raise InputError(
                f"inner_scale is {self.inner_scale!r} m. Give zero, or less than outer_scale."
            )

    @property
    def wavenumber(self) -> float:
        return 2 * math.pi / self.wavelength
