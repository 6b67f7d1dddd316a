"""The error bars of ``ml``, which ``map`` and ``kalman`` start from.

    AoA:       σ²·(its gain for noise) + t·(Σ weight² + shared_tilt)
    pointing:  σ²·(its gain for noise) + s·(its gain for fading)·fading_gain

Where frames come in order, the noise σ², the tilts' variance t and the scintillation index s are
those of the recent past. With an atmosphere, `vector.air_tables` says what the lenses share.
"""

import math
from typing import NamedTuple

from fsolab.base.jit import inline, stage
from fsolab.estimation.ml_aoa import Pool
from fsolab.estimation.ml_pointing import Beam, hidden_fading, variance_ratios
from fsolab.estimation.ml_tilts import Tilts
from fsolab.estimation.vector import recent
from fsolab.estimation.vector.algebra import (
    Gaussian,
    Matrix,
    Vector,
    added,
    diagonal,
    either,
    scaled,
)
from fsolab.estimation.vector.frame_steps import Bench
from fsolab.estimation.vector.lanes import (
    Lanes,
    Mask,
    at_least,
    at_most,
    finite,
    fma,
    splat,
    sqrt,
    where,
)
from fsolab.estimation.vector.special import exp, log, widening

_NOISE, _UNSTEADY, _TILTS, _FADING = range(recent.OWN, recent.OWN + 4)
# In strong fading the largest tilts are on dim lenses, which weigh little. By wave optics, t then
# reads low by about this times the variance of ln(light).
_DIM_TILTS = 0.3


class Errors(NamedTuple):
    spot: Gaussian
    """In spot radii."""
    own_noise: Matrix
    """What this frame's own noise would give it."""
    beam: Beam
    """With the scintillation index and the noise to judge by."""
    lasting: Lanes
    """The variance that the air gives the AoA on one axis, in rad². Zero without an atmosphere."""
    shared: Lanes
    """The covariance of that with what it gives the pointing."""


@stage
def judge(
    bench: Bench, pooled: Pool, tilts: Tilts, beam: Beam, used: Lanes, located: Mask, aimed: Mask
) -> Errors:
    """`used` is the noise with which the beam was fitted."""
    setup, found, zero = bench.setup, tilts.found, splat(0.0)
    spare = 2.0 * len(bench.lenses) - 2.0
    plain = Gaussian(pooled.spot.mean, scaled(pooled.spot.covariance, 1.0 / pooled.noise))
    mean, per_noise = either(found, Gaussian(tilts.mean, _diagonal(tilts.per_noise)), plain)
    noise = where(found, tilts.noise, pooled.noise)
    own_noise, gain = scaled(per_noise, noise), splat(1.0)
    tilt, own_tilt = at_least(tilts.variance, 0.0), where(found, tilts.variance, 0.0)
    widened = where(found, widening(splat(spare)), setup.noise_widening)
    index, freedom = beam.unbounded, beam.freedom

    if setup.recent_frames:
        behind = splat(math.inf)
        if setup.noise_freedom and not setup.noise:
            noise, behind = _recent_noise(bench, noise, located)
            gain = gain if setup.leak_terms else at_most(noise / used, 1e6)
        if spare:
            tilt, own_tilt, of_tilts = _recent_tilts(bench, tilts, spare, located)
            behind = where(own_tilt > tilts.floor, of_tilts, behind)
        widened = widening(behind)
        if setup.spare_lenses > 0:
            index, freedom = _recent_fading(bench, beam, aimed)

    covariance = added(scaled(per_noise, noise), own_tilt, _diagonal(tilts.per_tilt))
    lasting = shared = zero
    if setup.air:
        logarithmic = where(aimed & (index > 0.0), log(1.0 + at_most(index, 1e3)), 0.0)
        common = setup.shared_tilt * tilt * fma(_DIM_TILTS, logarithmic, 1.0)
        covariance = added(covariance, common, diagonal(1.0))
        lasting = common + 0.5 * own_tilt * (tilts.per_tilt.x + tilts.per_tilt.y)
        lasting *= widened * setup.spot_angle**2
        # What the lenses share grows only as the variance of ln(light) does.
        index += (setup.fading_gain - 1.0) * logarithmic
        fading = 0.5 * at_least(index, 0.0) * (beam.fading.xx + beam.fading.yy)
        shared = where(aimed, setup.air_correlation * sqrt(lasting * fading), 0.0)
    beam = Beam(
        beam.pointing,
        beam.plane,
        beam.fading,
        beam.scintillation,
        index,
        freedom,
        gain,
        beam.settled,
    )
    return Errors(Gaussian(mean, scaled(covariance, widened)), own_noise, beam, lasting, shared)


@inline
def _diagonal(variances: Vector) -> Matrix:
    return Matrix(variances.x, splat(0.0), variances.y)


@stage
def _recent_noise(bench: Bench, own: Lanes, usable: Mask) -> tuple[Lanes, Lanes]:
    """The past counts as far as the noise has been steady. Shot noise goes with the light."""
    freedom, zero = bench.setup.noise_freedom, splat(0.0)
    usual, behind = recent.averaged(bench, _NOISE, own, zero, freedom, usable, 1.0)
    ratio = own / usual
    square, _ = recent.averaged(bench, _UNSTEADY, ratio * ratio, zero, 0.1, usable, 1.0)
    unsteady = at_least(square / (1 + 2 / freedom) - 1.0, 0.0)
    past = at_most(2.0 / fma(unsteady, unsteady, unsteady + 1e-3), behind - freedom)
    trust = past / (past + freedom)
    noise = own * exp(-trust * log(at_least(ratio, 1e-30)))
    usable &= finite(noise + past)
    return where(usable, noise, own), where(usable, past, 0.0) + freedom


@stage
def _recent_tilts(
    bench: Bench, tilts: Tilts, spare: float, usable: Mask
) -> tuple[Lanes, Lanes, Lanes]:
    """t, as much of it as the noise could not mimic, and the degrees of freedom behind it."""
    lasts, floor = bench.setup.air_frames, tilts.floor
    tilt, freedom = recent.averaged(bench, _TILTS, tilts.variance, floor, spare, usable, lasts)
    tilt = at_least(tilt, 0.0)
    mimicked = floor * floor * (0.01 + 24.0 / (freedom * lasts))
    return tilt, tilt * tilt * tilt / at_least(fma(tilt, tilt, mimicked), 1e-300), freedom


@stage
def _recent_fading(bench: Bench, beam: Beam, usable: Mask) -> tuple[Lanes, Lanes]:
    spare, lasts = bench.setup.spare_lenses, bench.setup.air_frames
    _, noise, sensitivity = variance_ratios(beam)
    seen = beam.unbounded / hidden_fading(beam.scintillation, spare)
    seen, freedom = recent.averaged(
        bench, _FADING, seen, noise / sensitivity, float(spare), usable, lasts
    )
    return seen * hidden_fading(seen, spare), where(freedom > spare, freedom, beam.freedom)
