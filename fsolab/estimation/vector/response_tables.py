"""The part of the kernels' tables that comes from `physics.response`. `tables` names each field."""

from typing import Any

import numpy as np

from fsolab.base.arrays import Floats
from fsolab.physics.forward_model import clean_frames, quadrant_gain
from fsolab.physics.optics import Optics
from fsolab.physics.response import MODES, MOST_LEAK_TERMS, slopes, square, terms

# The kernels bake these in. Naming fsolab.base.jit here makes an edit refresh their cache.
GUESS_TERMS = 21
"""Of the series that straightens the first guess of the AoA."""
SLOPE_TERMS = 15
"""Of a head's slopes, which need far less accuracy than its ratios."""


def is_anchored(optics: Optics) -> bool:
    return optics.response.heads is not None or optics.response.aoa_range < np.inf


def _span(optics: Optics) -> float:
    response = optics.response
    return response.span if response.heads is not None else response.aoa_range


def _guess(optics: Optics) -> tuple[Floats, Floats]:
    """(lenses, 3, 2) maps from 1, x/sum and y/sum to the spots, and a series for their mean."""
    points = square(13)
    modes = quadrant_gain(optics, _span(optics) * points)[:, optics.active] @ MODES.T
    ratios = (modes[..., :3] / modes[..., :1]).swapaxes(0, 1)
    maps = np.linalg.pinv(ratios) @ points
    rough = (ratios @ maps).mean(axis=0)
    return maps, np.linalg.lstsq(terms(rough.clip(-1, 1), GUESS_TERMS), points - rough)[0]


def lens_values(optics: Optics) -> dict[str, Floats]:
    """A series has a row for each term, and may be shorter than its field."""
    response, active, values = optics.response, optics.active, {}
    if is_anchored(optics):
        values["guess"] = _guess(optics)[0]
    if response.heads is not None:
        heads, points = response.heads[active], square(13)
        by_spot = (
            slopes(heads[:, :2]).reshape(len(heads), 4, -1) * optics.spot_angle / response.span
        )
        count = min(heads.shape[-1], SLOPE_TERMS)
        shorter = np.linalg.lstsq(terms(points, count), terms(points, heads.shape[-1]))[0]
        values |= {"head": heads.swapaxes(1, 2), "head_slopes": shorter @ by_spot.swapaxes(1, 2)}
    if response.leaks is not None:
        values["leak"] = response.leaks[active].swapaxes(1, 2)
    if response.profile is not None:
        profile = response.profile[active]
        per_slope = optics.beam_radius / optics.link_distance / 2 / response.pointing_range
        series = np.hstack([profile[:, None], per_slope * slopes(profile)])
        values["profile"] = series.swapaxes(1, 2)
        if response.ripples is not None:
            values["ripple"] = response.ripples[active].swapaxes(1, 2) / per_slope
    return values


def mean_plane(optics: Optics) -> Floats:
    """(3, lenses) what the beam's profile adds, on average, to each place and dimming."""
    response = optics.response
    if response.profile is None:
        return np.zeros((3, optics.active.sum()))
    pointing = response.centre + 0.8 * response.pointing_range * square(15)
    arm = optics.link_distance * pointing - optics.lens_xy[optics.active].mean(axis=0)
    design = np.column_stack([2 * arm / optics.beam_radius, -np.ones(len(arm))])
    return np.asarray(
        np.linalg.lstsq(design, np.asarray(response.excess(pointing))[:, optics.active])[0]
    )


def setup_values(optics: Optics) -> dict[str, Any]:
    response, rest = optics.response, np.zeros((1, 2))
    series = {"head": response.heads, "profile": response.profile, "leak": response.leaks}
    values: dict[str, Any] = {
        **{f"{name}_terms": 0 if s is None else s.shape[-1] for name, s in series.items()},
        "anchored": is_anchored(optics),
        "span": _span(optics) / optics.spot_angle,
        "leaky": response.leak.any() or response.leaks is not None,
        "leak": response.leak,
        "leak_pairs": np.resize(response.leak_pairs, (MOST_LEAK_TERMS, 2)),
        "leak_reach": response.leak_pairs.max(initial=5) + 1,
        "rippled": response.ripples is not None,
        "rest_x": response.centre[0],
        "rest_y": response.centre[1],
        "aoa_range": response.aoa_range,
        "pointing_range": response.pointing_range,
        "doubted": response.doubt.any(),
        "doubt": response.doubt**2,
        "dark_noise": 4 * response.noise**2,
    }
    if is_anchored(optics):
        sums = clean_frames(optics, response.centre + rest, rest)[0, optics.active].sum(axis=1)
        # A tangent misses by about a third of the squared distance: a tenth of the AoA's noise.
        noise = 2 * response.noise / np.linalg.norm(sums)
        values |= {"guess": _guess(optics)[1], "slack": np.sqrt(1e-5 + 0.3 * min(noise, 0.01))}
    return values
