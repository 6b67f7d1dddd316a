"""Real air tilts the light differently on each lens. This tells that from the detectors' noise.

Along one axis, lens i finds its spot at θ + τ_i + noise. The tilts τ_i have the variance t, and the
noise has σ²/b_i, where b_i grows as the square of the lens's light. So a lens weighs

    1 / (t + σ²/b_i).

A tilt leaves q1·q3 − q2·q4 at zero, so that shows σ² alone. Heads without it show σ² in the dark,
or by their dim lenses scattering more. Unless a frame's spots scatter by clearly more than the
noise, `ml_aoa`'s fit stands. Otherwise σ² and t are fitted by maximum likelihood.
"""

import math
from typing import NamedTuple

from fsolab.base.jit import inline, stage
from fsolab.estimation.ml_aoa import FITTED, QUIET, Pool
from fsolab.estimation.vector import frame_steps as common
from fsolab.estimation.vector import measured
from fsolab.estimation.vector.algebra import Matrix, Vector, dot, inverse, moved, stretched, times
from fsolab.estimation.vector.frame_steps import CROSS, SUM, Bench, X, Y
from fsolab.estimation.vector.lanes import (
    Lanes,
    Mask,
    at_least,
    at_most,
    finite,
    fma,
    load,
    some,
    splat,
    sqrt,
    store,
    where,
)
from fsolab.estimation.vector.special import erfinv, exp, log
from fsolab.estimation.vector.tables import ROWS

# Along an axis, a lens's _OFF is _LEVER·τ plus noise of variance σ²/_WEIGHT. All are in units of
# the misfit of `ml_aoa`, which is σ if there are no tilts.
_OFF, _WEIGHT, _LEVER, _ODD = ROWS - 6, ROWS - 4, ROWS - 2, ROWS - 1

_ABERRATION = 0.03  # of a tilt's variance reaches q1·q3 − q2·q4, through astigmatism
_CURVED = 2e-3  # the variance of tilts, in spot radii, from which the heads' curvature matters
_ROUNDING, _DIMMEST = 1e-16, 1e3  # the least t, and the most noise beside which it is looked for
_LIKELY = 0.3
_DARK_FREEDOM = 8.0  # what a calibration's dark noise is worth beside a frame


class Tilts(NamedTuple):
    """Angles are in spot radii."""

    found: Mask
    """Whether they stand out from the noise."""
    mean: Vector
    noise: Lanes
    """The variance of a lens sum. Where none are found, it is that of `ml_aoa`."""
    variance: Lanes
    """t. It is unbiased, and so may be negative where none are found."""
    floor: Lanes
    """The t that would scatter the spots as much as the noise does."""
    per_noise: Vector
    per_tilt: Vector
    """The variance of `mean` is noise·per_noise + t·per_tilt."""


class _Moments(NamedTuple):
    scatter: Lanes
    """Its mean is (2N − 2)·σ² + t·reach."""
    reach: Lanes
    total: Vector
    spread: Vector
    """Σ b_i and Σ b_i²/(Σ b_i)², along each axis."""
    odd: Lanes
    """σ², by q1·q3 − q2·q4."""
    odd_weight: Lanes


class _AxisSums(NamedTuple):
    """Over the lenses along one axis, with w = 1/(t·b + σ²)."""

    pull: Lanes
    """Σ w·b·τ."""
    weight: Lanes
    """Σ w·b."""
    by_noise: Lanes
    """Σ w²·b."""
    by_tilt: Lanes
    """Σ w²·b²."""


@inline
def no_tilts(pooled: Pool) -> Tilts:
    zero = splat(0.0)
    none = Vector(zero, zero)
    return Tilts(zero > 1.0, pooled.spot.mean, pooled.noise, zero, zero, none, none)


@stage
def find_tilts(bench: Bench, pooled: Pool, lit: Mask) -> Tilts:
    setup, count, aoa = bench.setup, len(bench.lenses), pooled.spot.mean
    freedom, zero = 2.0 * count - 2.0, splat(0.0)
    wanted = lit & pooled.settled
    if setup.cross and not (setup.recent_frames or setup.air):  # a first look, which is free
        hint = min(0.8 * setup.tilt_gate, 2.5) * freedom / count
        wanted &= pooled.misfit - pooled.odd > hint * pooled.odd
    if count < 2 or not some(wanted):
        return no_tilts(pooled)
    unit = 1.0 / sqrt(pooled.noise)
    seen = _survey(bench, aoa, unit, zero, zero)
    if setup.cross or setup.dark_noise:
        noise = seen.odd if setup.cross else setup.dark_noise * unit * unit
        variance = (seen.scatter - freedom * noise) / seen.reach
        found = seen.scatter > setup.tilt_gate * freedom * noise
    else:
        share = _odds_of_tilts(bench, seen)
        variance, noise = share * seen.scatter / seen.reach, at_least(1.0 - share, 0.01)
        found = share > _LIKELY
    floor, none = freedom / seen.reach, Vector(zero, zero)
    # Light on one lens alone says nothing of tilts.
    known = finite(variance + seen.spread.x + seen.spread.y) & (floor > 0.0) & (floor < _DIMMEST)
    known &= wanted
    found &= known & (variance > _ROUNDING)
    variance, floor = where(known, variance, 0.0), where(known, floor, _DIMMEST)
    spread = _either(known, seen.spread, Vector(zero + 1.0, zero + 1.0))
    plain = Tilts(found, aoa, pooled.noise, variance, floor, none, spread)
    if not some(found):
        return plain

    curved = found & (variance > _CURVED)
    noise = at_least(noise, 1e-12)
    if some(curved):
        _survey(bench, aoa, unit, where(curved, variance / noise, 0.0), sqrt(noise))
    fit = _fit(bench, noise, variance, seen.odd_weight, unit)
    found &= finite(fit.mean.x + fit.mean.y + fit.noise + fit.variance)
    found &= finite(fit.per_noise.x + fit.per_noise.y + fit.per_tilt.x + fit.per_tilt.y)
    for i in range(count):  # with its own tilt, a lens's differences say nothing of its power
        store(bench.work, i, FITTED, _keep(bench, i, FITTED, found, load(bench.work, i, SUM)))
        store(bench.work, i, QUIET, _keep(bench, i, QUIET, found, splat(1.0)))
    return Tilts(
        found,
        _either(found, moved(aoa, 1.0, fit.mean), aoa),
        where(found, fit.noise, 1.0) * pooled.noise,
        where(found, fit.variance, variance),
        where(found, floor * fit.noise, floor),
        stretched(fit.per_noise, unit * unit),
        _either(found, fit.per_tilt, spread),
    )


@inline
def _keep(bench: Bench, i: int, row: int, mask: Mask, new: Lanes) -> Lanes:
    return where(mask, new, load(bench.work, i, row))


@inline
def _either(mask: Mask, yes: Vector, no: Vector) -> Vector:
    return Vector(where(mask, yes.x, no.x), where(mask, yes.y, no.y))


@stage
def _survey(bench: Bench, aoa: Vector, unit: Lanes, clear: Lanes, std: Lanes) -> _Moments:
    """Each spot's offset from the common one. Given t/σ² as `clear`, and σ, it is exact."""
    setup, lenses, work = bench.setup, bench.lenses, bench.work
    scatter = odd = odd_along = odd_light = odd_weight = splat(0.0)
    skew = score = total = fourth = beyond = Vector(scatter, scatter)
    exact = some(clear > 0.0)
    if setup.anchored:
        beyond = measured.place_spots(bench, aoa)
    for i in range(len(lenses)):
        if setup.anchored:
            spot, skew = measured.head(bench, i, beyond)
        elif not i or setup.boresighted:
            spot = common.spot_on(setup, lenses[i], aoa)
        (x, y), slope, light = spot.ratio, spot.slope, load(work, i, SUM) * unit
        left_x = fma(load(work, i, X), unit, -x * light)
        left_y = fma(load(work, i, Y), unit, -y * light)
        noisy_x, noisy_y, dim = fma(x, x, 1.0), fma(y, y, 1.0), fma(light, light, 1.0)
        across = fma(slope.y * slope.y, noisy_x, skew.x * skew.x * noisy_y)
        up = fma(slope.x * slope.x, noisy_y, skew.y * skew.y * noisy_x)
        per = 1.0 / (across * up * dim)
        weight, gate = Vector(per * up * dim, per * across * dim), per * across * up * light
        lever = light * (slope.x * slope.y - skew.x * skew.y)
        b = stretched(weight, lever * lever)

        left = fma(load(work, i, CROSS), unit, -spot.cross * light)
        left -= fma(x, left_y, fma(y, left_x, left_x * left_y * gate))
        quiet = setup.cross / fma(noisy_x, noisy_y, gate * gate)
        odd, odd_along = fma(quiet * left, left, odd), fma(quiet * left, light, odd_along)
        odd_light, odd_weight = fma(quiet * light, light, odd_light), odd_weight + quiet
        if exact:
            left_x = _straightened(left_x, x, light, clear * b.x, std)
            left_y = _straightened(left_y, y, light, clear * b.y, std)
        off = Vector(slope.y * left_x - skew.x * left_y, slope.x * left_y - skew.y * left_x)
        for row, value in enumerate((off.x, off.y, weight.x, weight.y, lever, left)):
            store(work, i, _OFF + row, value)

        pull = Vector(weight.x * off.x, weight.y * off.y)
        scatter += dot(pull, off)
        score, total = moved(score, lever, pull), moved(total, 1.0, b)
        fourth = Vector(fma(b.x, b.x, fourth.x), fma(b.y, b.y, fourth.y))

    count, per_x, per_y = len(lenses), 1.0 / total.x, 1.0 / total.y
    scatter -= fma(score.x * score.x, per_x, score.y * score.y * per_y)
    reach = total.x + total.y - fma(fourth.x, per_x, fourth.y * per_y)
    # A real spot is not quite the product of two profiles, and that is the same on every lens.
    shared = odd_along / at_least(odd_light, 1e-300)
    store(work, len(lenses), measured.SPARE, shared)
    return _Moments(
        scatter,
        reach,
        total,
        Vector(fourth.x * per_x * per_x, fourth.y * per_y * per_y),
        at_least(odd - shared * odd_along, 0.0) / (count - 1),
        odd_weight / count,
    )


@stage
def _odds_of_tilts(bench: Bench, seen: _Moments) -> Lanes:
    """The chance that the scatter is mostly tilts, which bright lenses show as much as dim ones."""
    work, count = bench.work, len(bench.lenses)
    scatter = price = splat(0.0)
    for axis, total in enumerate((seen.total.x, seen.total.y)):
        squares = score = weights = splat(0.0)
        usual = count / total
        for i in range(count):
            off, weight = load(work, i, _OFF + axis), load(work, i, _WEIGHT + axis)
            lever = load(work, i, _LEVER)
            spread = fma(weight * lever * lever, usual, 0.02)
            weight, price = weight / spread, price + log(spread)
            squares, score = fma(weight * off, off, squares), fma(weight * lever, off, score)
            weights = fma(weight * lever, lever, weights)
        scatter, price = scatter + squares - score * score / weights, price + log(weights / total)
    against = (2 * count - 2) * log(at_least(scatter / seen.scatter, 1e-30)) + price
    # Equally bright lenses cannot tell, and then it counts that the user expects air. Among
    # unequal ones, to take noise for tilts is the costlier mistake.
    contrast = count * 0.5 * (seen.spread.x + seen.spread.y) - 1.0
    expected = splat(2.0) if bench.setup.air else -0.5 - at_most(8.0 * contrast, 3.0)
    return 1.0 / (1.0 + exp(0.5 * against - expected))


@inline
def _straightened(left: Lanes, ratio: Lanes, light: Lanes, clear: Lanes, std: Lanes) -> Lanes:
    """A difference as it would be if the head's law went on along its tangent.

    A lens that is lost in the noise stays as it is.
    """
    limit = at_least(1.0 - at_least(std / abs(light), 1e-3), 0.5)
    own, usual = _within(ratio + left / light, limit), erfinv(_within(ratio, limit))
    straight = (erfinv(own) - usual) * exp(-usual * usual) * (2 / math.sqrt(math.pi)) * light
    trust = clear / (1.0 + clear)
    return where((clear > 0.0) & (abs(ratio) < limit), fma(trust, straight - left, left), left)


@inline
def _within(value: Lanes, limit: Lanes) -> Lanes:
    return at_most(at_least(value, -limit), limit)


@stage
def _fit(bench: Bench, noise: Lanes, variance: Lanes, odd_weight: Lanes, unit: Lanes) -> Tilts:
    """Fisher scoring of σ² and t. The mean is the offset from the common spot."""
    setup, work, count = bench.setup, bench.work, len(bench.lenses)
    zero, shared = splat(0.0), load(work, count, measured.SPARE)
    mean, kept, start = Vector(zero, zero), 1 - 1 / count, noise
    for attempt in range(4):
        x = y = _AxisSums(zero, zero, zero, zero)
        information, score = Matrix(zero, zero, zero), Vector(zero, zero)
        if not setup.cross:  # the dark noise holds it, or else the first guess
            known = _DARK_FREEDOM / (noise * noise)
            information, score = Matrix(known, zero, zero), Vector(known * start, zero)
        for i in range(count):
            x, information, score = _add(
                bench, i, 0, mean.x, noise, variance, x, information, score
            )
            y, information, score = _add(
                bench, i, 1, mean.y, noise, variance, y, information, score
            )
            if setup.cross:
                light = load(work, i, SUM) * unit
                left = fma(-shared, light, load(work, i, _ODD))
                weight = 1.0 / fma(_ABERRATION * variance * light, light, noise)
                information = Matrix(information.xx + weight * weight, *information[1:])
                score = Vector(fma(weight * weight * odd_weight * left, left, score.x), score.y)
        mean = Vector(x.pull / x.weight, y.pull / y.weight)
        if attempt in (1, 2):  # the first round only finds a mean to measure the scatter from
            new = stretched(times(inverse(information), score), 1 / kept)
            noise, variance = at_least(new.x, 0.1 * noise), at_least(new.y, 0.1 * variance)
    per_x, per_y = 1.0 / (x.weight * x.weight), 1.0 / (y.weight * y.weight)
    per_noise = Vector(x.by_noise * per_x, y.by_noise * per_y)
    per_tilt = Vector(x.by_tilt * per_x, y.by_tilt * per_y)
    return Tilts(zero < 1.0, mean, noise, variance, zero, per_noise, per_tilt)


@inline
def _add(
    bench: Bench,
    i: int,
    axis: int,
    mean: Lanes,
    noise: Lanes,
    variance: Lanes,
    sums: _AxisSums,
    information: Matrix,
    score: Vector,
) -> tuple[_AxisSums, Matrix, Vector]:
    """One lens's part in the sums, and in the equations for σ² and t."""
    off, weight = load(bench.work, i, _OFF + axis), load(bench.work, i, _WEIGHT + axis)
    lever = load(bench.work, i, _LEVER)
    b, left = weight * lever * lever, fma(-mean, lever, off)
    w = 1.0 / fma(variance, b, noise)
    one, two, square = w * w * b, w * w * b * b, w * w * weight * left * left
    pull = fma(w * weight * lever, off, sums.pull)
    return (
        _AxisSums(pull, fma(w, b, sums.weight), sums.by_noise + one, sums.by_tilt + two),
        Matrix(fma(w, w, information.xx), information.xy + one, information.yy + two),
        Vector(score.x + square, fma(square, b, score.y)),
    )
