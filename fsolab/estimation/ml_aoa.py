"""The AoA of ``ml``: it fits the quadrants of every lens at once.

It minimises Σ_ik (y_ik − a_i·g_k(θ))² over the AoA θ and each lens's amplitude a_i. g_k is the
share of the spot on quadrant k, on the finite detector with its gap (`vector.frame_steps.spot_on`),
or as the calibration measured it (`vector.measured.head`).
"""

import math
from typing import NamedTuple

from fsolab.base.jit import inline, stage
from fsolab.estimation.vector import frame_steps as common
from fsolab.estimation.vector import measured
from fsolab.estimation.vector.algebra import (
    Gaussian,
    Matrix,
    Vector,
    added,
    diagonal,
    dot,
    form,
    inverse,
    moved,
    scaled,
    stretched,
    times,
    within,
)
from fsolab.estimation.vector.frame_steps import CROSS, OWN, SUM, Bench, X, Y
from fsolab.estimation.vector.lanes import (
    Lanes,
    Mask,
    at_least,
    at_most,
    fma,
    load,
    some,
    splat,
    store,
    where,
)
from fsolab.estimation.vector.special import erfinv
from fsolab.estimation.vector.tables import RATIO_LIMIT

# Each lens's fitted sum, its variance over that of a plain sum, the share of its spot that is
# captured, and its weight in the pool, which is EXPECTED + TRUST·FITTED.
FITTED, QUIET, CAPTURE, EXPECTED, TRUST, FREE = range(OWN, OWN + 6)

_STEPS = 12
_LONGEST_STEP = 0.5  # spot radii


class Pool(NamedTuple):
    spot: Gaussian
    """In spot radii."""
    misfit: Lanes
    """The energy that the spots leave unexplained."""
    odd: Lanes
    """Its part in q1·q3 − q2·q4, which no shift of a spot could explain."""
    noise: Lanes
    """The variance of a lens sum."""
    noise_share: Lanes
    """The part of the weighted light that is really the noise in the weights."""
    settled: Mask


class _Survey(NamedTuple):
    """Sums over the lenses at one AoA, with each lens's own brightness projected out."""

    score: Vector
    information: Matrix
    misfit: Lanes
    odd: Lanes
    light: Lanes
    """Σ weight·fitted sum."""
    own_noise: Lanes
    """What noise of unit variance adds to `light`, because it is in the weights too."""
    weights: Lanes
    """Σ weight²."""


@stage
def first_guess(bench: Bench) -> Vector:
    """Invert the pooled imbalance ratios once, and let each lens weigh as it is bright."""
    lenses, work = bench.lenses, bench.work
    total = splat(0.0)
    imbalance = boresight = Vector(total, total)
    for i in range(len(lenses)):
        weight = at_least(load(work, i, SUM), 0.0)
        total = fma(weight, weight, total)
        imbalance = moved(imbalance, weight, Vector(load(work, i, X), load(work, i, Y)))
        own = Vector(splat(lenses[i].boresight_x), splat(lenses[i].boresight_y))
        boresight = moved(boresight, weight * weight, own)
        store(work, i, EXPECTED, 0.0)
        store(work, i, TRUST, 1.0)
    if bench.setup.anchored:
        return measured.guess_spots(bench)
    ratio = within(stretched(imbalance, 1.0 / total), RATIO_LIMIT)
    return moved(Vector(erfinv(ratio.x), erfinv(ratio.y)), -1.0 / total, boresight)


@stage
def pool(bench: Bench, aoa: Vector, wanted: Mask) -> Pool:
    """Newton's method. A frame that has settled stands still while the others go on."""
    setup = bench.setup
    # A step with less χ² than this is the last. It is taken, so what is left is far smaller.
    settled = min(0.01 * (setup.noise_freedom + 1), 1.0)
    aoa = within(aoa, setup.reach)
    for attempt in range(_STEPS):
        score, information, misfit, odd, light, own_noise, weights = _survey(bench, aoa)
        # Rounding sets the floor under the noise of a perfect frame.
        noise = at_least(misfit / max(setup.noise_freedom, 1.0), 1e-28 * light)
        if setup.noise:
            noise = splat(setup.noise)
        noise_share = at_most(noise * own_noise / light, 0.5)
        gain = weights / (light * (1.0 - noise_share))
        spread = inverse(information)
        step = stretched(times(spread, score), gain)
        step = within(step, _LONGEST_STEP)
        goal = within(moved(aoa, 1.0, step), setup.reach)
        moving = wanted & (dot(moved(goal, -1.0, aoa), score) > settled * noise * gain)
        if setup.anchored:
            # Along the tangents a step is exact, and so is the misfit that it removes.
            removed = dot(step, score) * gain
            short = (dot(step, step) < setup.slack**2) & (removed < 0.6 * misfit)
            moving &= ~short
            if not setup.noise:
                noise = where(short, noise * (1.0 - removed / at_least(misfit, 1e-300)), noise)
        if attempt == _STEPS - 1 or not some(moving):
            break
        aoa = Vector(where(moving, goal.x, aoa.x), where(moving, goal.y, aoa.y))
    spot = Gaussian(goal, scaled(spread, noise * gain * gain))
    inside = (abs(goal.x) < setup.reach) & (abs(goal.y) < setup.reach)
    known = spot.covariance.xx + spot.covariance.yy < math.inf
    return Pool(spot, misfit, odd, noise, noise_share, ~moving & known & inside)


@stage
def _survey(bench: Bench, aoa: Vector) -> _Survey:
    setup, lenses, work = bench.setup, bench.lenses, bench.work
    misfit = odd = light = own_noise = weights = splat(0.0)
    score, information = Vector(misfit, misfit), diagonal(0.0)
    skew = beyond = score
    if setup.anchored:
        beyond = measured.place_spots(bench, aoa)
    for i in range(len(lenses)):
        if setup.anchored:
            spot, skew = measured.head(bench, i, beyond)
            curvature = _skewed_curvature(spot, skew, setup.cross)
        elif not i or setup.boresighted:
            spot = common.spot_on(setup, lenses[i], aoa)
            curvature = _curvature(spot, setup.cross)
        fitted = common.fitted_sum(work, i, spot)
        store(work, i, FITTED, fitted)
        store(work, i, QUIET, spot.quiet)
        store(work, i, CAPTURE, spot.capture)

        left_sum, left_cross = load(work, i, SUM) - fitted, load(work, i, CROSS)
        left_cross = fma(-fitted, spot.cross, left_cross)
        left = moved(Vector(load(work, i, X), load(work, i, Y)), -fitted, spot.ratio)
        misfit += dot(left, left) + fma(left_sum, left_sum, left_cross * left_cross)
        swapped = Vector(spot.ratio.y, spot.ratio.x)
        unshifted = fma(spot.cross, left_sum, left_cross - dot(left, swapped))
        odd = fma(unshifted * spot.quiet, unshifted, odd)
        left = moved(left, left_cross, swapped)

        trust = load(work, i, TRUST)
        weight = fma(trust, fitted, load(work, i, EXPECTED))
        score = moved(score, weight, Vector(left.x * spot.slope.x, left.y * spot.slope.y))
        if setup.head_terms:
            score = moved(score, weight, Vector(left.y * skew.y, left.x * skew.x))
        information = added(information, weight * weight, curvature)
        light, weights = fma(weight, fitted, light), fma(weight, weight, weights)
        own_noise = fma(trust, spot.quiet, own_noise)
    return _Survey(score, information, misfit, odd, light, own_noise, weights)


@inline
def _curvature(spot: common.Spot, cross: float) -> Matrix:
    """The Fisher information on the spot's position, for a lens sum equal to its noise."""
    (x, y), slope = spot.ratio, spot.slope
    across_x, across_y = fma(cross * y, y, 1.0), fma(cross * x, x, 1.0)
    along_x, along_y = x * across_x, y * across_y
    return Matrix(
        (across_x - along_x * along_x * spot.quiet) * slope.x * slope.x,
        (spot.cross - along_x * along_y * spot.quiet) * slope.x * slope.y,
        (across_y - along_y * along_y * spot.quiet) * slope.y * slope.y,
    )


@inline
def _skewed_curvature(spot: common.Spot, skew: Vector, cross: float) -> Matrix:
    """The same for a head whose x/sum also changes with y, and the reverse."""
    unit = Vector(splat(1.0), splat(1.0))
    on_ratios = _curvature(
        common.Spot(spot.ratio, spot.cross, unit, spot.capture, spot.quiet), cross
    )
    by_x, by_y = Vector(spot.slope.x, skew.y), Vector(skew.x, spot.slope.y)
    return Matrix(form(on_ratios, by_x), dot(by_y, times(on_ratios, by_x)), form(on_ratios, by_y))
