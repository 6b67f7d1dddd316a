"""Stage 1 of ``ols`` and ``wls``: the AoA, in spot radii. `ols_wls` has the equations."""

from fsolab.base.jit import inline, stage
from fsolab.estimation.ml_aoa import FREE, first_guess
from fsolab.estimation.vector import frame_steps as common
from fsolab.estimation.vector import measured
from fsolab.estimation.vector.algebra import (
    Gaussian,
    Matrix,
    Vector,
    moved,
    scaled,
    stretched,
    within,
)
from fsolab.estimation.vector.frame_steps import SUM, Bench, X, Y
from fsolab.estimation.vector.lanes import (
    Lanes,
    Mask,
    at_most,
    fma,
    load,
    some,
    splat,
    store,
    where,
)
from fsolab.estimation.vector.special import CENTRE, central_erfinv, erfinv
from fsolab.estimation.vector.tables import RATIO_LIMIT, REACH, Setup

_AOA_STEPS = 4

# Each lens's own spot. Stages 2 and 3 keep their rows from AFTER_SPOTS on.
_SPOT_X, _SPOT_Y, AFTER_SPOTS = range(FREE, FREE + 3)


@stage
def find_spots(bench: Bench, total: Lanes) -> tuple[Gaussian, Mask]:
    """The mean of the lenses' own angles, weighted by their power. True if clipped."""
    setup = bench.setup
    if setup.head_terms:
        mean, valid = first_guess(bench), total > 0.0
        for _ in range(_AOA_STEPS):
            valid = _measured_spots(bench, within(mean, setup.reach))
            spot = _mean_spot(bench, total)
            mean = spot.mean
    else:
        valid = _closed_form_spots(bench)
        spot = _mean_spot(bench, total)
    if setup.noise:
        spot = Gaussian(spot.mean, _from_noise(bench, spot.mean, total))
    return spot, ~valid


@stage
def _closed_form_spots(bench: Bench) -> Mask:
    """Each spot's position, erf⁻¹(imbalance ratio). False where a ratio was clipped."""
    setup, lenses, work = bench.setup, bench.lenses, bench.work
    valid = splat(0.0) < 1.0
    # Nearly every ratio is small, and needs only a short series.
    small = 0.0 if setup.inner else CENTRE**2
    for i in range(len(lenses)):
        common.look_ahead(bench, i)
        per = 1.0 / load(work, i, SUM)
        x, y = load(work, i, X) * per, load(work, i, Y) * per
        if some(~((x * x < small) & (y * y < small))):
            valid &= (abs(x) < RATIO_LIMIT) & (abs(y) < RATIO_LIMIT)
            x, y = _invert(setup, x), _invert(setup, y)
        else:
            x, y = central_erfinv(x), central_erfinv(y)
        store(work, i, _SPOT_X, x)
        store(work, i, _SPOT_Y, y)
    return valid


@stage
def _invert(setup: Setup, ratio: Lanes) -> Lanes:
    """erf⁻¹ of the clipped ratio."""
    spot = erfinv(_clipped(ratio))
    if setup.inner:
        t, size = fma(abs(spot), 2 / REACH, -1.0), splat(0.0)
        for k in range(len(setup.gap_series) - 1, -1, -1):
            size = fma(size, t, setup.gap_series[k])
        spot = where(spot < 0.0, -size, size)
    return spot


@inline
def _clipped(ratio: Lanes) -> Lanes:
    """A dead lens's 0/0 is clipped too; it has no weight."""
    return at_most(where(ratio > -RATIO_LIMIT, ratio, -RATIO_LIMIT), RATIO_LIMIT)


@stage
def _measured_spots(bench: Bench, aoa: Vector) -> Mask:
    """Each spot's position, with its head's law taken as linear about this AoA."""
    lenses, work = bench.lenses, bench.work
    beyond, valid = measured.place_spots(bench, aoa), splat(0.0) < 1.0
    for i in range(len(lenses)):
        spot, skew = measured.head(bench, i, beyond)
        ratio = stretched(Vector(load(work, i, X), load(work, i, Y)), 1.0 / load(work, i, SUM))
        valid &= (abs(ratio.x) < RATIO_LIMIT) & (abs(ratio.y) < RATIO_LIMIT)
        ratio = Vector(_clipped(ratio.x), _clipped(ratio.y))
        (x, y), slope = moved(ratio, -1.0, spot.ratio), spot.slope
        per = 1.0 / (slope.x * slope.y - skew.x * skew.y)
        store(work, i, _SPOT_X, aoa.x + lenses[i].boresight_x + (slope.y * x - skew.x * y) * per)
        store(work, i, _SPOT_Y, aoa.y + lenses[i].boresight_y + (slope.x * y - skew.y * x) * per)
    return valid


@stage
def _mean_spot(bench: Bench, total: Lanes) -> Gaussian:
    setup, lenses, work = bench.setup, bench.lenses, bench.work
    x = y = xx = yy = splat(0.0)
    for i in range(len(lenses)):
        weight = load(work, i, SUM)
        x = fma(weight, load(work, i, _SPOT_X) - lenses[i].boresight_x, x)
        y = fma(weight, load(work, i, _SPOT_Y) - lenses[i].boresight_y, y)
    x, y = x / total, y / total
    for i in range(len(lenses)):
        weight = load(work, i, SUM)
        off_x = weight * (load(work, i, _SPOT_X) - lenses[i].boresight_x - x)
        off_y = weight * (load(work, i, _SPOT_Y) - lenses[i].boresight_y - y)
        xx, yy = fma(off_x, off_x, xx), fma(off_y, off_y, yy)
    covariance = scaled(Matrix(xx, splat(0.0), yy), setup.scatter_widening / (total * total))
    return Gaussian(Vector(x, y), covariance)


@stage
def _from_noise(bench: Bench, aoa: Vector, total: Lanes) -> Matrix:
    """The covariance of the mean spot, where the lenses are too few for their scatter to tell."""
    beyond, xx, yy = place_spots(bench, aoa), splat(0.0), splat(0.0)
    for i in range(len(bench.lenses)):
        spot = spot_at(bench, i, aoa, beyond)
        xx += fma(spot.ratio.x, spot.ratio.x, 1.0) / (spot.slope.x * spot.slope.x)
        yy += fma(spot.ratio.y, spot.ratio.y, 1.0) / (spot.slope.y * spot.slope.y)
    return scaled(Matrix(xx, splat(0.0), yy), bench.setup.noise / (total * total))


@inline
def place_spots(bench: Bench, aoa: Vector) -> Vector:
    """Prepare `spot_at` for this AoA. Give it what this returns."""
    return measured.place_spots(bench, aoa) if bench.setup.head_terms else aoa


@stage
def spot_at(bench: Bench, i: int, aoa: Vector, beyond: Vector) -> common.Spot:
    if bench.setup.head_terms:
        return measured.head(bench, i, beyond)[0]
    return common.spot_on(bench.setup, bench.lenses[i], aoa)
