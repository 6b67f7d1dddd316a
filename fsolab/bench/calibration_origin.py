"""The [origin] table of a calibration file: the bench and the instruments that it was made on."""

from collections.abc import Mapping
from typing import Any, Literal, Self

import numpy as np
from pydantic import Field

from fsolab.base.settings import Settings
from fsolab.bench.bench_file import Bench
from fsolab.bench.sections import Head

_LENGTHS = ("lens_xy", "link_distance", "lens_radius", "focal_length", "detector_size")
_KINDS = {"mock": "the mock", "emulated": "emulated instruments", "hardware": "real instruments"}


class Origin(Settings):
    """Numbers are in SI units, as the bench file had them.

    Attributes:
        frame_length: the samples in a frame, on which the noise and the dark level depend.
        instruments: what the DAQ and each actuator called itself.
        offsets: of the actuators. They set where the beam rests.
        zeros: so do these, as the bench file wrote them; only a driver knows their units.
    """

    kind: Literal["mock", "emulated", "hardware"]
    head: Head
    divided: float | None = None
    frame_length: int | None = None
    link_distance: float
    lens_radius: float
    focal_length: float
    detector_size: float
    lens_xy: list[tuple[float, float]]
    instruments: dict[str, str]
    offsets: dict[str, tuple[float, float]]
    zeros: dict[str, list[Any]] = Field(default_factory=dict)

    @classmethod
    def of(cls, bench: Bench, instruments: Mapping[str, str]) -> Self:
        return cls.model_validate(
            {name: np.asarray(getattr(bench.optics, name)).tolist() for name in _LENGTHS}
            | {"kind": bench.kind, "head": bench.head, "divided": bench.wiring.divided}
            | {"instruments": instruments, "frame_length": bench.daq.frame_length}
            | {"offsets": {role: part.offset for role, part in bench.actuators.items()}}
            | {"zeros": _zeros(bench)}
        )

    def lengths(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in _LENGTHS}

    def other_bench(self, bench: Bench) -> list[str]:
        """How this bench differs, each as the end of "It was made ..."."""
        pairs = {f"optics.{k}": (v, getattr(bench.optics, k)) for k, v in self.lengths().items()}
        for role, part in bench.actuators.items():
            pairs[f"{role}.offset"] = (self.offsets.get(role, part.offset), part.offset)
        found = [
            f"with another {key}"
            for key, (then, now) in pairs.items()
            if np.shape(then) != np.shape(now) or not np.allclose(then, now, rtol=1e-5, atol=1e-12)
        ]
        zeros = _zeros(bench)
        moved = (role for role in bench.actuators if self.zeros.get(role) != zeros.get(role))
        found += [f"with another {role}.zero" for role in moved if role in self.offsets]
        if self.frame_length not in (None, now := bench.daq.frame_length):
            found.append(f"for the noise of {self.frame_length} samples in a frame, not {now}")
        if self.kind != bench.kind:
            found.append(f"on {_KINDS[self.kind]}, and this bench has {_KINDS[bench.kind]}")
        return found

    def other_instruments(self, instruments: Mapping[str, str]) -> list[str]:
        return [
            f"with '{self.instruments[role]}' as the {role}, and this one is '{identity}'"
            for role, identity in instruments.items()
            if self.instruments.get(role, identity) != identity
        ]


def _zeros(bench: Bench) -> dict[str, list[Any]]:
    given = {role: bench.table(role).get("zero") for role in bench.actuators}
    return {
        role: zero if isinstance(zero, list) else [zero, zero]
        for role, zero in given.items()
        if zero is not None
    }


def unfit(origin: Origin | None, bench: Bench) -> str:
    """Why a calibration cannot be right for this bench, or "". Version 1 files have no origin."""
    if origin and origin.kind != "hardware" and bench.kind == "hardware":
        return f"was made on {_KINDS[origin.kind]}, and says nothing about real instruments"
    head, divided = (origin.head, origin.divided) if origin else ("square", None)
    if (head == "lateral") != (bench.head == "lateral"):
        return "was made with another detectors.head"
    if not np.isclose(divided or 0, bench.wiring.divided or 0):
        return "was made with another detectors.divided"
    return ""
