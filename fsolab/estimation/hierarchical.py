"""``ols`` and ``wls``: the paper's three stages, with its constants.

The standard deviations are not the paper's. They come from the scatter between the lenses.
"""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from fsolab.arrays import Floats
from fsolab.estimation import frames as common
from fsolab.estimation.algebra import (
    Gaussian,
    Matrix,
    Vector,
    added,
    diagonal,
    examine,
    include,
    no_sums,
    outer,
    scaled,
    solve,
)
from fsolab.estimation.frames import CAPTURE, OWN, SUM, Bench, X, Y
from fsolab.estimation.lanes import (
    Lanes,
    Mask,
    at_least,
    at_most,
    finite,
    fma,
    load,
    scatter,
    splat,
    store,
    where,
)
from fsolab.estimation.special import erfinv, log, widening
from fsolab.estimation.tables import RATIO_LIMIT, REACH, WIDTH, Lens, Setup
from fsolab.jit import inline, kernel, stage

_POWER_FLOOR = 1e-12  # ε_z
_GAIN_FLOOR = 1e-6  # η_D

_Q, _WEIGHT, _GAIN = range(OWN, OWN + 3)


@kernel
def run(
    frames: Floats,
    setups: Sequence[Setup],
    lenses: Sequence[Lens],
    work: Floats,
    out: Floats,
    turbulence: Floats,
    flags: NDArray[np.uint16],
) -> None:
    setup = setups[0]
    bench = Bench(setup, lenses, work)
    for first in range(0, len(frames), WIDTH):
        light = common.read(bench, frames, first)

        spot, ratio_clipped = _closed_form_aoa(bench, light.total)
        lit = common.is_lit(setup, light, light.energy - _capture(bench, spot.mean))

        pointing, power_clipped = _log_linear_pointing(bench)
        aimed = lit & setup.planar & finite(pointing.mean.x + pointing.mean.y)

        _reconstruct_turbulence(bench, pointing.mean, aimed, turbulence, first)
        angles = common.with_jitter(setup, common.in_radians(setup, spot), pointing)

        common.write(out, first, angles, lit, aimed)
        clipped, edge = ratio_clipped | power_clipped, common.near_edge(bench, spot.mean)
        common.raise_flags(flags, first, common.flags_of(setup, light, lit, clipped, edge, aimed))


@inline
def _invert(setup: Setup, ratio: Lanes) -> Lanes:
    """erf⁻¹ of the clipped ratio. A dead lens's 0/0 is clipped too; it has no weight."""
    spot = erfinv(at_most(where(ratio > -RATIO_LIMIT, ratio, -RATIO_LIMIT), RATIO_LIMIT))
    if setup.inner:
        t, size = fma(abs(spot), 2 / REACH, -1.0), splat(0.0)
        for k in range(len(setup.gap_series) - 1, -1, -1):
            size = fma(size, t, setup.gap_series[k])
        spot = where(spot < 0.0, -size, size)
    return spot


@stage
def _closed_form_aoa(bench: Bench, total: Lanes) -> tuple[Gaussian, Mask]:
    """Stage 1: the mean over lenses of erf⁻¹(imbalance ratio), weighted by their power."""
    setup, lenses, work = bench
    zero = splat(0.0)
    x, y, xx, yy, xw, yw, ww = zero, zero, zero, zero, zero, zero, zero
    valid = zero < 1.0
    for i in range(len(lenses)):
        weight = load(work, i, SUM)
        per = 1.0 / weight
        ratio_x, ratio_y = load(work, i, X) * per, load(work, i, Y) * per
        valid &= (abs(ratio_x) < RATIO_LIMIT) & (abs(ratio_y) < RATIO_LIMIT)
        part_x = weight * (_invert(setup, ratio_x) - lenses[i].boresight_x)
        part_y = weight * (_invert(setup, ratio_y) - lenses[i].boresight_y)
        x, xx, xw = x + part_x, fma(part_x, part_x, xx), fma(part_x, weight, xw)
        y, yy, yw = y + part_y, fma(part_y, part_y, yy), fma(part_y, weight, yw)
        ww = fma(weight, weight, ww)
    x, y = x / total, y / total
    scatter_matrix = Matrix(xx - x * (2.0 * xw - x * ww), zero, yy - y * (2.0 * yw - y * ww))
    count = len(lenses)
    factor = widening(splat(count - 1)) * (count / (count - 1) if count > 1 else math.nan)
    return Gaussian(Vector(x, y), scaled(scatter_matrix, factor / (total * total))), ~valid


@stage
def _capture(bench: Bench, aoa: Vector) -> Lanes:
    """Note each lens's P_t·h_0·h_AoA^tot, and return the energy that such spots explain."""
    setup, lenses, work = bench
    spot, explained = common.spot_on(setup, lenses[0], aoa), splat(0.0)
    length = 1.0 / spot.quiet
    for i in range(len(lenses)):
        if i and setup.boresighted:
            spot = common.spot_on(setup, lenses[i], aoa)
            length = 1.0 / spot.quiet
        store(work, i, CAPTURE, setup.power * spot.capture)
        fitted = common.fitted_sum(work, i, spot)
        explained = fma(fitted * fitted, length, explained)
    return explained


@stage
def _log_linear_pointing(bench: Bench) -> tuple[Gaussian, Mask]:
    """Stage 2: fit a plane to q = ln z + r²/w², where z is the AoA-compensated lens power."""
    setup, lenses, work = bench
    sums, weakest = no_sums(), splat(math.inf)
    for i in range(len(lenses)):
        z = load(work, i, SUM) / load(work, i, CAPTURE)
        weakest = at_most(weakest, z)
        z = at_least(z, _POWER_FLOOR)
        q = log(z) + (lenses[i].x ** 2 + lenses[i].y ** 2)
        # The paper divides the weights by their largest, which changes nothing.
        weight = z if setup.weighted else splat(1.0)
        sums = include(sums, common.position(lenses[i]), q, weight)
        store(work, i, _Q, q)
        store(work, i, _WEIGHT, weight)
    plane = solve(sums)

    # The sandwich variance, each residual corrected for its leverage (HC2).
    covariance = diagonal(0.0)
    for i in range(len(lenses)):
        residual, leverage, influence = examine(
            plane, common.position(lenses[i]), load(work, i, _Q), load(work, i, _WEIGHT)
        )
        variance = residual * residual / at_least(1.0 - leverage, 1e-9)
        covariance = added(covariance, variance, outer(influence))
    unit = (setup.beam_angle / 2) ** 2 if len(lenses) > 3 else math.nan
    covariance = scaled(covariance, unit * widening(splat(setup.plane_freedom)))
    return Gaussian(common.pointing_of(setup, plane.slope), covariance), weakest < _POWER_FLOOR


@stage
def _reconstruct_turbulence(
    bench: Bench, pointing: Vector, aimed: Mask, turbulence: Floats, first: int
) -> None:
    """Stage 3: each lens's power over what it would be without fading."""
    setup, lenses, work = bench
    centre, largest = common.beam_centre(setup, pointing), splat(0.0)
    for i in range(len(lenses)):
        gain = load(work, i, CAPTURE) * common.pointing_gain(setup, lenses[i], centre)
        largest = at_least(largest, gain)
        store(work, i, _GAIN, gain)
    for i in range(len(lenses)):
        fading = load(work, i, SUM) / at_least(load(work, i, _GAIN), _GAIN_FLOOR * largest)
        scatter(turbulence, first, lenses[i].index, where(aimed, at_least(fading, 0.0), math.nan))
