"""Stages 2 and 3 of ``ols`` and ``wls``: pointing and turbulence. `ols_wls` has the equations."""

import math

from fsolab.base.jit import inline, stage
from fsolab.estimation.ml_aoa import FREE
from fsolab.estimation.ols_aoa import AFTER_SPOTS, place_spots, spot_at
from fsolab.estimation.vector import frame_steps as common
from fsolab.estimation.vector import measured
from fsolab.estimation.vector.algebra import (
    Gaussian,
    Matrix,
    Plane,
    Vector,
    added,
    diagonal,
    dot,
    examine,
    include,
    moved,
    no_sums,
    outer,
    scaled,
    solve,
    within,
)
from fsolab.estimation.vector.frame_steps import MEASURED, SUM, Bench
from fsolab.estimation.vector.lanes import (
    Lanes,
    Mask,
    at_least,
    at_most,
    fma,
    load,
    scatter,
    splat,
    store,
    where,
)
from fsolab.estimation.vector.special import exp, log

_POWER_FLOOR = 1e-12  # ε_z
_GAIN_FLOOR = 1e-6  # η_D
_POINTING_STEPS = 7

_LOSS, _Z, _Q = range(AFTER_SPOTS, MEASURED)
_LEFT = FREE  # what a measured beam leaves of q, in a row that stage 1 is done with


@stage
def compensate(bench: Bench, aoa: Vector) -> Mask:
    """The AoA-compensated powers z, and q = ln z + r²/w². True where a z had to be clipped."""
    setup, lenses, work = bench.setup, bench.lenses, bench.work
    weakest, beyond = splat(math.inf), place_spots(bench, aoa)
    for i in range(len(lenses)):
        if not i or setup.boresighted:
            loss = 1.0 / (setup.power * spot_at(bench, i, aoa, beyond).capture)
        z = load(work, i, SUM) * loss
        weakest = at_most(weakest, z)
        store(work, i, _LOSS, loss)
        store(work, i, _Z, at_least(z, _POWER_FLOOR))
    for i in range(len(lenses)):
        store(work, i, _Q, log(load(work, i, _Z)) + (lenses[i].x ** 2 + lenses[i].y ** 2))
    return weakest < _POWER_FLOOR


@inline
def log_linear_pointing(bench: Bench) -> Gaussian:
    """Stage 2: the slope of the plane through q.

    Its covariance is the sandwich of the residuals, each corrected for its leverage (HC2).
    """
    setup = bench.setup
    if setup.profile_terms:
        slope, covariance = _measured_plane(bench)
    else:
        slope, covariance = _weighted_plane(bench) if setup.weighted else _ordinary_plane(bench)
    unit = (setup.beam_angle / 2) ** 2 * setup.plane_widening
    return Gaussian(common.pointing_of(setup, slope), scaled(covariance, unit))


@stage
def _ordinary_plane(bench: Bench) -> Gaussian:
    lenses, work = bench.lenses, bench.work
    total = x = y = xx = yy = splat(0.0)
    for i in range(len(lenses)):
        q, lens = load(work, i, _Q), lenses[i]
        total, x, y = total + q, fma(q, lens.influence_x, x), fma(q, lens.influence_y, y)
    height = total / len(lenses)
    for i in range(len(lenses)):
        lens = lenses[i]
        residual = load(work, i, _Q) - fma(x, lens.x, fma(y, lens.y, height))
        variance = residual * residual * lens.inflation
        xx, yy = fma(variance, lens.influence_x**2, xx), fma(variance, lens.influence_y**2, yy)
    return Gaussian(Vector(x, y), Matrix(xx, splat(0.0), yy))


@stage
def _weighted_plane(bench: Bench) -> Gaussian:
    """The weights are z. The paper divides them by their largest, which changes nothing."""
    lenses, work = bench.lenses, bench.work
    sums = no_sums()
    for i in range(len(lenses)):
        sums = include(sums, common.position(lenses[i]), load(work, i, _Q), load(work, i, _Z))
    plane, covariance = solve(sums), diagonal(0.0)
    for i in range(len(lenses)):
        place = common.position(lenses[i])
        covariance = _with_residual(covariance, plane, place, load(work, i, _Q), load(work, i, _Z))
    return Gaussian(plane.slope, covariance)


@stage
def _measured_plane(bench: Bench) -> Gaussian:
    """Either fit, of a beam that is no round Gaussian."""
    setup, lenses, work = bench.setup, bench.lenses, bench.work
    sums = no_sums()
    for i in range(len(lenses)):
        q = load(work, i, _Q) + (lenses[i].dimming - lenses[i].x ** 2 - lenses[i].y ** 2)
        sums = include(sums, common.usual_place(lenses[i]), q, _weight(bench, i))
    slope = solve(sums).slope
    for attempt in range(_POINTING_STEPS):
        beyond, sums = measured.place_beam(bench, common.pointing_of(setup, slope)), no_sums()
        for i in range(len(lenses)):
            extra, place = measured.excess(bench, i, beyond), measured.place_of(bench, i)
            left = load(work, i, _Q) - extra - dot(slope, common.position(lenses[i]))
            sums = include(sums, place, left, _weight(bench, i))
            store(work, i, _LEFT, left)
        step = solve(sums)
        # Under fading, full steps can swing to and fro, so the later ones are halved.
        slope = moved(slope, 1.0 if attempt < 4 else 0.5, within(step.slope, 0.5))
    covariance = diagonal(0.0)
    for i in range(len(lenses)):
        place = measured.place_of(bench, i)
        left, weight = load(work, i, _LEFT), _weight(bench, i)
        covariance = _with_residual(covariance, step, place, left, weight)
    return Gaussian(slope, covariance)


@inline
def _with_residual(
    covariance: Matrix, plane: Plane, place: Vector, value: Lanes, weight: Lanes
) -> Matrix:
    """Add one lens's part of the sandwich."""
    residual, leverage, influence = examine(plane, place, value, weight)
    variance = residual * residual / at_least(1.0 - leverage, 1e-9)
    return added(covariance, variance, outer(influence))


@inline
def _weight(bench: Bench, i: int) -> Lanes:
    return load(bench.work, i, _Z) if bench.setup.weighted else splat(1.0)


@stage
def reconstruct_turbulence(bench: Bench, pointing: Vector, aimed: Mask) -> None:
    """Stage 3: each lens's power over D, what it would be without fading. A loss is 1/D."""
    setup, lenses, work = bench.setup, bench.lenses, bench.work
    centre, least = common.beam_centre(setup, pointing), splat(math.inf)
    beyond = measured.place_beam(bench, pointing) if setup.profile_terms else centre
    for i in range(len(lenses)):
        dimming = common.off_axis(lenses[i], centre)
        if setup.profile_terms:
            dimming -= measured.excess(bench, i, beyond)
        loss = load(work, i, _LOSS) * exp(dimming)
        least = at_most(least, loss)
        store(work, i, _LOSS, loss)
    most, scale = least / _GAIN_FLOOR, where(aimed, 1 / setup.share, math.nan)
    for i in range(len(lenses)):
        fading = at_least(load(work, i, SUM) * at_most(load(work, i, _LOSS), most), 0.0)
        scatter(bench.turbulence, bench.first, lenses[i].index, fading * scale)
