"""What the kernels are told of a bench, worked out once.

Spot positions are in spot radii, and positions on the array in beam radii from the centroid of
the lenses in use. Both tables are NumPy records, which numba takes without delay.
"""

from collections.abc import Callable
from typing import Annotated, Any, Protocol

import numpy as np
from numpy.polynomial import chebyshev
from scipy import special

from fsolab.base.arrays import Floats
from fsolab.estimation.prior import Prior
from fsolab.estimation.vector import air_tables, response_tables
from fsolab.estimation.vector.response_tables import GUESS_TERMS, SLOPE_TERMS
from fsolab.physics.optics import Optics
from fsolab.physics.response import MOST_LEAK_TERMS, MOST_TERMS, RIPPLE_TERMS

# The kernels bake these in. Naming fsolab.base.jit here makes an edit refresh their cache.
WIDTH = 8
"""Frames that are estimated at once."""
ROWS = 31
"""Numbers that a kernel may keep for each lens."""
RATIO_LIMIT = 1 - 1e-6
"""The paper's 1 − δ."""
REACH = 3.5
"""Spot radii from the centre at which a ratio passes that limit."""
POWER_ERROR = 0.03
"""No power is known to better than this share."""

_GAP_TERMS = 20
_FALSE_TILTS = 0.002  # The chance that noise passes for tilts.
_RECENT_SECONDS, _RECENT_FRAMES = 0.5, 200  # the least that error bars are averaged over
_FEW_LENSES = 16  # More show their own errors well enough in one frame, but not the air's.
_AIR_SECONDS = 0.01  # about how long the air leaves the lenses' light as it is
_FALSE_LIGHT = 3e-7  # The chance that noise passes for light: five standard deviations.


class Lens(Protocol):
    """A lens that is not masked."""

    index: int
    x: float
    y: float
    boresight_x: float
    boresight_y: float
    influence_x: float
    influence_y: float
    """Its column of (XᵀX)⁻¹Xᵀ, for the slopes of the unweighted plane."""
    inflation: float
    """1/(1 − its leverage)."""
    half: float
    """+1 or −1."""
    place_x: float
    place_y: float
    dimming: float
    """Its ln(light) is about level + slope·place − dimming. A Gaussian beam gives (x, y) and r²."""
    guess: Annotated[Floats, (3, 2)]
    """Its spot's position, over the span, is about this times (1, x/sum, y/sum)."""
    head: Annotated[Floats, (MOST_TERMS, 4)]
    head_slopes: Annotated[Floats, (SLOPE_TERMS, 4)]
    """The series of the three ratios and the capture, and of the slopes of x/sum and y/sum."""
    profile: Annotated[Floats, (MOST_TERMS, 3)]
    """The series of the beam's excess, and of its derivatives by the plane's slope."""
    leak: Annotated[Floats, (MOST_LEAK_TERMS, 3)]
    ripple: Annotated[Floats, (RIPPLE_TERMS, 3)]
    """For the derivatives in `profile`."""


class Setup(Protocol):
    spot_angle: float
    beam_angle: float
    """The pointing that moves the beam by its own radius."""
    centre_x: float
    centre_y: float
    power: float
    power_known: bool
    share: float
    """The pointing gain of a lens on the beam's axis."""
    coupling: float
    inner: float
    outer: float
    """With `inner`, where a quadrant starts and ends."""
    edge: float
    """A spot farther out than this is flagged."""
    reach: float
    """No AoA is looked for beyond this."""
    gap_series: Annotated[Floats, (_GAP_TERMS,)]
    boresighted: bool
    cross: float
    """1 if the heads measure q1 − q2 + q3 − q4, and 0 if not."""
    planar: bool
    """Whether the lenses can give pointing."""
    weighted: bool
    noise_freedom: float
    noise_widening: float
    scatter_widening: float
    plane_widening: float
    """What variances from the noise, the lenses' scatter and a plane's residuals need for 95 %."""
    spare_lenses: int
    dark_sum: float
    lit_sum: float
    lit_energy: float
    trust_signs: bool
    whole_spots: float
    """The share of the light in q1·q3 − q2·q4 that noise with no negative quadrant exceeds."""
    tilt_gate: float
    """The spots' scatter, over the noise's, that `ml_tilts` takes for tilts."""
    recent_frames: float
    """The time over which `recent` averages; zero if each frame is judged alone."""
    air_frames: float
    plane_freedom: float
    air: bool
    """Whether the optics have an atmosphere, and so whether the next five hold."""
    shared_tilt: float
    """The variance of the tilt that all lenses share, over that of a lens's own."""
    fading_gain: float
    """The variance that fading gives the pointing, over that if lenses faded independently."""
    air_correlation: float
    """Between the errors that the air gives the AoA and the pointing."""
    tilt_time: float
    fading_time: float
    """How long the AoA's own error and the pointing's last, over the tilt between two halves."""
    pointing_variance: float
    jitter_variance: float
    pointing_frames: float
    jitter_frames: float
    turbulence_frames: float
    """The three correlation times, in frames."""
    axis_x: float
    axis_y: float
    """A principal axis of the array."""
    head_terms: int
    profile_terms: int
    leak_terms: int
    """These are zero where the paper's model holds. The rest is `physics.response.Response`."""
    span: float
    anchored: bool
    slack: float
    """The heads' laws are followed along their tangents, for this many spot radii."""
    guess: Annotated[Floats, (GUESS_TERMS, 2)]
    leaky: bool
    leak: Annotated[Floats, (2, 2)]
    leak_pairs: Annotated[Floats, (MOST_LEAK_TERMS, 2)]
    leak_reach: int
    """The terms of either angle that those pairs need."""
    rippled: bool
    rest_x: float
    rest_y: float
    aoa_range: float
    pointing_range: float
    doubted: bool
    doubt: Annotated[Floats, (2, 4)]
    """Squared."""
    dark_noise: float
    noise: float
    """The variance of a lens sum in the dark. The second is zero unless a frame cannot tell it."""


def _dtype(table: type) -> np.dtype[np.void]:
    kinds: dict[Any, Any] = {int: "i8", float: "f8", bool: "?"}
    fields = [
        (name, kinds.get(kind) or ("f8", kind.__metadata__[0]))
        for name, kind in table.__annotations__.items()
    ]
    return np.dtype(fields, True)


def interpolate(
    function: Callable[[Floats], Floats], low: float, high: float, degree: int
) -> tuple[float, float, tuple[float, ...]]:
    """(a, b, c) such that function(x) ≈ Σ c[k]·(a·x + b)ᵏ from low to high."""
    a, b = 2 / (high - low), (low + high) / (low - high)
    series = chebyshev.Chebyshev.interpolate(function, degree, [low, high]).coef
    return a, b, tuple(float(c) for c in chebyshev.cheb2poly(series))


def noise_freedom(lenses: int, xy_heads: bool) -> int:
    """The numbers of a frame that are left once the lens powers and the AoA have been fitted."""
    return (2 if xy_heads else 3) * lenses - 2


def widening(freedom: float) -> float:
    """(t/1.96)², which an estimated variance needs to give 95 % intervals. NaN for no freedom."""
    student = special.stdtrit(max(freedom, 1), 0.975)
    return float(student / special.ndtri(0.975)) ** 2 if freedom else np.nan


def lens_table(optics: Optics) -> Any:
    xy = optics.lens_xy[optics.active] / optics.beam_radius
    lenses = np.zeros(len(xy), _dtype(Lens))
    lenses["index"] = np.flatnonzero(optics.active)
    xy -= xy.mean(axis=0)
    lenses["x"], lenses["y"] = xy.T
    boresight = optics.boresight[optics.active] / optics.spot_angle
    lenses["boresight_x"], lenses["boresight_y"] = boresight.T
    influence = np.linalg.pinv(xy)
    lenses["influence_x"], lenses["influence_y"] = influence
    lenses["inflation"] = 1 / np.maximum(1 - 1 / len(xy) - (influence.T * xy).sum(axis=1), 1e-9)
    lenses["half"] = air_tables.halves(optics)
    plane = response_tables.mean_plane(optics)
    lenses["place_x"], lenses["place_y"] = xy.T + plane[:2]
    lenses["dimming"] = xy[:, 0] ** 2 + xy[:, 1] ** 2 + plane[2]
    for name, series in response_tables.lens_values(optics).items():
        lenses[name][:, : series.shape[1]] = series
    return lenses


def pools(optics: Optics) -> bool:
    """Whether frames that come in order are judged by the recent past too."""
    return bool(optics.active.sum() <= _FEW_LENSES or optics.atmosphere)


def uses_power(optics: Optics, power_known: bool) -> bool:
    """How dim the array is tells the pointing only for a round Gaussian beam."""
    return power_known and optics.response.profile is None


def setup_table(
    optics: Optics,
    weighted: bool,
    prior: Prior | None,
    frame_rate: float | None,
    dark_level: float,
    xy_heads: bool,
    power_known: bool,
) -> Any:
    xy = optics.lens_xy[optics.active] / optics.beam_radius
    count, centre = len(xy), xy.mean(axis=0)
    inner = optics.gap / (2 * optics.spot_radius)
    outer = optics.detector_size / (2 * optics.spot_radius)
    axis = np.linalg.eigh((xy - centre).T @ (xy - centre)).eigenvectors[0]
    spare = max(count - 1, 1)
    plane_freedom = _plane_freedom(xy - centre) if optics.planar else 0
    values: dict[str, Any] = {
        "spot_angle": optics.spot_angle,
        "beam_angle": optics.beam_radius / optics.link_distance,
        "centre_x": centre[0],
        "centre_y": centre[1],
        "power": optics.power,
        "power_known": uses_power(optics, power_known),
        "share": (optics.lens_radius / optics.beam_radius) ** 2,
        "coupling": optics.tilt_coupling,
        "inner": inner,
        "outer": outer,
        # Two radii from an edge, or from the centre lines, 0.23 % of the spot lies beyond.
        "edge": min(max(outer - 2, outer / 2), 2),
        "reach": min(REACH, outer + 1)
        + np.abs(optics.boresight[optics.active]).max() / optics.spot_angle,
        "gap_series": _gap_series(inner) if inner else 0,
        "boresighted": optics.boresight[optics.active].any(),
        "cross": not xy_heads,
        "planar": optics.planar,
        "weighted": weighted,
        "noise_widening": widening(max(noise_freedom(count, xy_heads), 1)),
        "scatter_widening": widening(count - 1) * count / spare,
        "plane_widening": widening(plane_freedom),
        "plane_freedom": plane_freedom,
        "tilt_gate": special.fdtri(2 * spare, 100 if xy_heads else spare, 1 - _FALSE_TILTS),
        "recent_frames": max(_RECENT_SECONDS * frame_rate, _RECENT_FRAMES)
        if frame_rate and pools(optics)
        else 0,
        "air_frames": max(_AIR_SECONDS * (frame_rate or 0), 1),
        "spare_lenses": count - 3,
        "axis_x": axis[0],
        "axis_y": axis[1],
        **_darkness(count, dark_level, xy_heads),
    }
    values |= response_tables.setup_values(optics) | air_tables.setup_values(optics)
    if optics.response.heads is not None:
        # The edge is judged from each lens's own boresight, which `heads` already holds.
        aside = np.abs(optics.boresight[optics.active]).max()
        values["edge"] = (optics.response.edge + aside) / optics.spot_angle
        values |= {"reach": REACH + values["span"], "boresighted": True}
    if optics.response.noise and noise_freedom(count, xy_heads) <= 4:
        values |= {"noise": values["dark_noise"], "noise_widening": 1.0}
    if prior is not None:
        values["pointing_variance"] = prior.pointing_std**2
        values["jitter_variance"] = prior.jitter_std**2
        for name, time in zip(
            ("pointing", "jitter", "turbulence"), prior.times or (), strict=False
        ):
            values[f"{name}_frames"] = time * (frame_rate or 0)
    setup = np.zeros(1, _dtype(Setup))
    for name, value in values.items():
        setup[name] = value
    return setup


def workspace(lenses: int) -> Floats:
    """(lenses, ROWS, WIDTH) on a cache line, then a polynomial's terms, and a slab for `recent`."""
    lenses += 3 + (2 * MOST_TERMS + MOST_LEAK_TERMS) // ROWS
    memory = np.zeros((lenses * ROWS + 1) * WIDTH)
    start = -memory.ctypes.data % 64 // 8
    return memory[start : start + lenses * ROWS * WIDTH].reshape(lenses, ROWS, WIDTH)


def _darkness(count: int, dark_level: float, xy_heads: bool) -> dict[str, float]:
    """Thresholds of the tests for light, in units of the variance of a lens sum."""
    freedom = noise_freedom(count, xy_heads)
    student = -special.stdtrit(max(freedom, 1), _FALSE_LIGHT)
    # Fitting the AoA to noise gathers a little more of it than the F distribution allows.
    fisher = 1.7 * special.fdtri(count, max(freedom, 1), 1 - _FALSE_LIGHT)
    # Noise leaves every quadrant positive once in 16ᴺ frames, with 0.12 of the light crosswise.
    unlikely = min(_FALSE_LIGHT * 16.0 ** min(count, 8), 1.0)
    return {
        "whole_spots": 0 if xy_heads else 0.12 * special.chdtri(count, 1 - unlikely / 2) / count,
        "noise_freedom": freedom,
        "dark_sum": 4 * count * dark_level,
        # Three lenses or fewer know their noise so poorly that the full test would refuse good
        # frames. Quadrants that average four times the noise always count as lit.
        "lit_sum": min(student**2, 64 * count) * count if freedom else 0,
        "lit_energy": fisher * count,
        "trust_signs": count >= (7 if xy_heads else 6) or dark_level > 0,
    }


def _plane_freedom(xy: Floats) -> float:
    """Satterthwaite's degrees of freedom for the sandwich variance of a plane's slopes."""
    influence = np.linalg.pinv(xy) ** 2
    lenses = np.mean(influence.sum(axis=1) ** 2 / (influence**2).sum(axis=1))
    return float(lenses * (1 - 3 / len(xy)))


def _gap_series(inner: float) -> tuple[float, ...]:
    """The true spot position as a polynomial in the one that erf⁻¹ gives, from 0 to REACH."""

    def position(apparent: Floats) -> Floats:
        far_share = special.erfc(apparent) / 2
        low, high = np.zeros_like(apparent), apparent
        for _ in range(60):
            spot = (low + high) / 2
            far, near = special.erfc(inner + spot), special.erfc(inner - spot)
            short = far > far_share * (far + near)
            low, high = np.where(short, spot, low), np.where(short, high, spot)
        return low

    return interpolate(position, 0, REACH, _GAP_TERMS - 1)[2]
