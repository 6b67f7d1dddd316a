"""What a calibration arrives at, before it is checked and written."""

from dataclasses import dataclass, replace

import numpy as np

from fsolab.base.arrays import Floats
from fsolab.bench import Bench
from fsolab.bench.calibration_quality import Figure
from fsolab.bench.devices import Role
from fsolab.bench.wiring import Wiring
from fsolab.calibration.screening import Screened
from fsolab.physics import heads
from fsolab.physics.optics import Optics
from fsolab.physics.response import Response


@dataclass(frozen=True, eq=False)
class Model:
    """The bench as it was measured.

    Attributes:
        changes: for each actuator, the true beam angle over the one that the bench file expects.
        figures, residuals, trust, trusted, findings: as in `Quality`.
        doubt: the relative standard deviation of the AoA's scale, and of the pointing's.
    """

    optics: Optics
    wiring: Wiring
    changes: dict[Role, Floats]
    figures: dict[str, Figure]
    residuals: dict[str, Figure]
    trust: str
    trusted: str
    findings: list[str]
    doubt: tuple[float, float]

    def with_response(self, **changes: object) -> "Model":
        response = replace(self.optics.response, **changes)  # type: ignore[arg-type]
        return replace(self, optics=replace(self.optics, response=response))


def share_out(screened: Screened, dark: Floats, light: Floats) -> tuple[float, Wiring]:
    """Part the fitted amplitudes into the power, and gains whose geometric mean is 1.

    Args:
        dark: (channels,) volts in the dark run.
        light: ln(each fitted lens's share of the beam at rest).
    """
    lenses, own, wiring = screened.lenses, screened.fit.own, screened.fit.data.wiring
    width = wiring.channel.shape[1]
    amplitude = own[:, :width] - light[:, None]
    gain, level = wiring.gain.copy(), dark[wiring.channel]
    level[lenses] += own[:, width:-2] * gain[lenses]
    gain[lenses] *= np.exp(amplitude - amplitude.mean())
    if wiring.divided:
        level[:, :2] = 0.0  # an offset in a ratio is a boresight
    return float(np.exp(amplitude.mean())), replace(wiring, gain=gain, dark=level)


def channel_figures(
    bench: Bench, optics: Optics, wiring: Wiring, errors: Floats | None
) -> dict[str, Figure]:
    """The power, and rms values over the lenses, with the typical one of the fit's `own_error`."""
    width = wiring.channel.shape[1]

    def spread(values: Floats, columns: slice, unit: str, scale: float = 1.0) -> Figure:
        error = None if errors is None else scale * np.median(errors[:, columns])
        return Figure(
            value=np.sqrt(np.mean(values[optics.active] ** 2)), unit=unit, uncertainty=error
        )

    given = bench.optics.power if bench.has_power else None
    return {
        "power": Figure(value=optics.power, unit="V", nominal=given),
        "gain_spread": spread(np.log(np.abs(wiring.gain)), slice(width), "fraction"),
        "boresight_spread": spread(optics.boresight, slice(-2, None), "rad", optics.spot_angle),
        "dark_spread": spread(wiring.dark, slice(width, -2), "V"),
    }


def residuals(
    bench: Bench, optics: Optics, spots: float, walk: float, quadrant: float, power: float
) -> dict[str, Figure]:
    """`spots` and `walk` are the rms lengths of what is left of the fit's s and t."""
    per_walk = optics.beam_radius**2 / (bench.optics.beam_radius * optics.link_distance)
    return {
        "aoa": Figure(value=spots * optics.spot_angle, unit="rad"),
        "pointing": Figure(value=walk * per_walk, unit="rad"),
        "quadrant": Figure(value=quadrant, unit="fraction"),
        "lens_power": Figure(value=power, unit="fraction"),
    }


def nominal_heads(bench: Bench, optics: Optics) -> Optics:
    """The law of the bench file's heads about the measured boresights, for want of a sweep."""
    optics = replace(optics, response=Response())
    laws = {"lateral": heads.lateral, "round": heads.rounded}
    return laws[bench.head](optics) if bench.head in laws else optics
