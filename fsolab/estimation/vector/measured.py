"""A bench's measured response, on lanes. `physics.response` says what each part means.

Working out every lens's polynomials takes as long as the rest of an estimate. So it is done once,
at an anchor near the answer, and the iterations follow the tangents from there. A frame that strays
gets a new anchor, and the others keep theirs, so no frame depends on its neighbours.
"""

import math

from fsolab.base.arrays import Floats
from fsolab.base.jit import inline, stage
from fsolab.estimation.estimates import Flag
from fsolab.estimation.vector.algebra import (
    Gaussian,
    Matrix,
    Vector,
    added,
    diagonal,
    dot,
    form,
    moved,
    stretched,
    times,
    within,
)
from fsolab.estimation.vector.frame_steps import (
    CROSS,
    MEASURED,
    SUM,
    Angles,
    Bench,
    Spot,
    X,
    Y,
    position,
    spot_on,
)
from fsolab.estimation.vector.lanes import (
    Lanes,
    Mask,
    at_least,
    fma,
    load,
    some,
    splat,
    store,
    where,
)
from fsolab.estimation.vector.response_tables import GUESS_TERMS, SLOPE_TERMS
from fsolab.estimation.vector.tables import Setup
from fsolab.physics.response import MOST_TERMS, RIPPLE_TERMS

OUT_OF_RANGE, BEAM_OUT_OF_RANGE = Flag.OUT_OF_RANGE.value, Flag.BEAM_OUT_OF_RANGE.value

# Each lens's law and light, and their slopes, at the anchors.
_X, _Y, _CROSS, _CAPTURE, _XX, _XY, _YX, _YY, _EXCESS, _PLACE_X, _PLACE_Y = range(
    MEASURED, MEASURED + 11
)
# Rows after the last lens: the two anchors, one for any use, and the terms of polynomials.
_SPOT_ANCHOR, _BEAM_ANCHOR, SPARE, _TERMS = 0, 2, 4, 5
_OTHER_TERMS, _LEAK_TERMS = _TERMS + MOST_TERMS, _TERMS + 2 * MOST_TERMS

_BEAM_SLACK = 0.02  # of the range


@stage
def _set_terms(bench: Bench, point: Vector, count: int, row: int) -> None:
    """Keep a polynomial's terms from `row` on, for the nearest point within ±1."""
    work, spare, inside = bench.work, len(bench.lenses), within(point, 1.0)
    store(work, spare, row, 1.0)
    last, size = row, 1
    while last + size < row + count:
        for k in range(size):
            store(work, spare, last + size + k, load(work, spare, last + k) * inside.x)
        store(work, spare, last + 2 * size, load(work, spare, last + size - 1) * inside.y)
        last, size = last + size, size + 1


@inline
def forget(bench: Bench) -> None:
    """Call it for each new set of frames."""
    for row in (_SPOT_ANCHOR, _BEAM_ANCHOR):
        store(bench.work, len(bench.lenses), row, math.nan)


@inline
def _anchor(bench: Bench, row: int, point: Vector, slack: float) -> tuple[Vector, bool]:
    """Move the anchor of each frame that has strayed from it, and say whether any has."""
    work, spare = bench.work, len(bench.lenses)
    x, y = load(work, spare, row), load(work, spare, row + 1)
    far = ~((abs(point.x - x) < slack) & (abs(point.y - y) < slack))
    anchor = Vector(where(far, point.x, x), where(far, point.y, y))
    store(work, spare, row, anchor.x)
    store(work, spare, row + 1, anchor.y)
    return anchor, some(far)


@stage
def guess_spots(bench: Bench) -> Vector:
    """The spots' position from a linear law for each head, and one polynomial for them all."""
    setup, lenses, work = bench.setup, bench.lenses, bench.work
    total = x = y = splat(0.0)
    for i in range(len(lenses)):
        s, u, v, c = load(work, i, SUM), load(work, i, X), load(work, i, Y), lenses[i].guess
        weight = at_least(s, 0.0)
        total = fma(weight, weight, total)
        x = fma(weight, fma(s, c[0, 0], fma(u, c[1, 0], v * c[2, 0])), x)
        y = fma(weight, fma(s, c[0, 1], fma(u, c[1, 1], v * c[2, 1])), y)
    x, y = x / total, y / total
    _set_terms(bench, Vector(x, y), GUESS_TERMS, _TERMS)
    for k in range(GUESS_TERMS):
        term = load(work, len(lenses), _TERMS + k)
        x, y = fma(term, setup.guess[k, 0], x), fma(term, setup.guess[k, 1], y)
    return Vector(x * setup.span, y * setup.span)


@stage
def place_spots(bench: Bench, aoa: Vector) -> Vector:
    """Prepare `head` for an angle in spot radii. Give it what this returns."""
    setup, lenses, work = bench.setup, bench.lenses, bench.work
    point = within(aoa, setup.span) if setup.head_terms else aoa
    anchor, strayed = _anchor(bench, _SPOT_ANCHOR, point, setup.slack)
    if strayed and setup.head_terms:
        _set_terms(bench, stretched(anchor, 1.0 / setup.span), setup.head_terms, _TERMS)
        for i in range(len(lenses)):
            _sum_four(bench, lenses[i].head, setup.head_terms, i, _X)
            _sum_four(bench, lenses[i].head_slopes, min(setup.head_terms, SLOPE_TERMS), i, _XX)
    elif strayed:
        for i in range(len(lenses)):
            spot, zero = spot_on(setup, lenses[i], anchor), splat(0.0)
            (x, y), (xx, yy) = spot.ratio, spot.slope
            for k, value in enumerate((x, y, spot.cross, spot.capture, xx, zero, zero, yy)):
                store(work, i, _X + k, value)
    return moved(aoa, -1.0, anchor)


@inline
def _sum_four(bench: Bench, series: Floats, count: int, i: int, row: int) -> None:
    work, spare = bench.work, len(bench.lenses)
    a = b = c = d = splat(0.0)
    for k in range(count):
        term = load(work, spare, _TERMS + k)
        a, b = fma(term, series[k, 0], a), fma(term, series[k, 1], b)
        c, d = fma(term, series[k, 2], c), fma(term, series[k, 3], d)
    store(work, i, row, a)
    store(work, i, row + 1, b)
    store(work, i, row + 2, c)
    store(work, i, row + 3, d)


@inline
def head(bench: Bench, i: int, beyond: Vector) -> tuple[Spot, Vector]:
    """A lens's spot, and the slopes of x/sum with y and of y/sum with x."""
    work = bench.work
    x, y = load(work, i, _X), load(work, i, _Y)
    xx, xy, yx, yy = load(work, i, _XX), load(work, i, _XY), load(work, i, _YX), load(work, i, _YY)
    ratio = moved(moved(Vector(x, y), beyond.x, Vector(xx, yx)), beyond.y, Vector(xy, yy))
    cross = (load(work, i, _CROSS) + ratio.x * ratio.y - x * y) * bench.setup.cross
    quiet = 1.0 / (1.0 + dot(ratio, ratio) + cross * cross)
    capture = at_least(load(work, i, _CAPTURE), 1e-30)
    return Spot(ratio, cross, Vector(xx, yy), capture, quiet), Vector(xy, yx)


@inline
def _moved(setup: Setup, pointing: Vector) -> Vector:
    return Vector(pointing.x - setup.rest_x, pointing.y - setup.rest_y)


@stage
def place_beam(bench: Bench, pointing: Vector) -> Vector:
    """Prepare `excess` for a pointing in rad. Give it what this returns."""
    setup, lenses, work = bench.setup, bench.lenses, bench.work
    point = stretched(_moved(setup, pointing), 1.0 / setup.pointing_range)
    anchor, strayed = _anchor(bench, _BEAM_ANCHOR, within(point, 1.0), _BEAM_SLACK)
    if strayed:
        _set_terms(bench, anchor, setup.profile_terms, _TERMS)
        for i in range(len(lenses)):
            series, value = lenses[i].profile, splat(0.0)
            x, y = position(lenses[i])
            for k in range(setup.profile_terms):
                term = load(work, len(lenses), _TERMS + k)
                value = fma(term, series[k, 0], value)
                x, y = fma(term, series[k, 1], x), fma(term, series[k, 2], y)
            store(work, i, _EXCESS, value)
            store(work, i, _PLACE_X, x)
            store(work, i, _PLACE_Y, y)
    return stretched(moved(point, -1.0, anchor), 2.0 * setup.pointing_range / setup.beam_angle)


@inline
def place_of(bench: Bench, i: int) -> Vector:
    """Where a Gaussian beam's light would change with the pointing as this lens's does."""
    if bench.setup.profile_terms:
        return Vector(load(bench.work, i, _PLACE_X), load(bench.work, i, _PLACE_Y))
    return position(bench.lenses[i])


@inline
def excess(bench: Bench, i: int, beyond: Vector) -> Lanes:
    """ln(a lens's light over the Gaussian's)."""
    slope = moved(place_of(bench, i), -1.0, position(bench.lenses[i]))
    return load(bench.work, i, _EXCESS) + dot(slope, beyond)


@stage
def remove_leaks(bench: Bench, aoa: Vector, pointing: Vector, aimed: Mask) -> None:
    """Take out of each lens's differences what the pointing has put there."""
    setup, lenses, work = bench.setup, bench.lenses, bench.work
    spare, count = len(lenses), setup.leak_terms
    if setup.rippled:  # it needs the beam's slope just here, not at an anchor nearby
        store(work, spare, _BEAM_ANCHOR, math.nan)
        place_beam(bench, pointing)
    beam = stretched(_moved(setup, pointing), 1.0 / setup.pointing_range)
    _set_terms(bench, stretched(aoa, 1.0 / setup.span), setup.leak_reach, _TERMS)
    _set_terms(bench, beam, setup.leak_reach, _OTHER_TERMS)
    for k in range(count):
        of_spot, of_beam = int(setup.leak_pairs[k, 0]), int(setup.leak_pairs[k, 1])
        product = load(work, spare, _TERMS + of_spot) * load(work, spare, _OTHER_TERMS + of_beam)
        store(work, spare, _LEAK_TERMS + k, product)
    for i in range(len(lenses)):
        lens, x, y, cross = lenses[i], splat(0.0), splat(0.0), splat(0.0)
        for k in range(count):
            term = load(work, spare, _LEAK_TERMS + k)
            x, y = fma(term, lens.leak[k, 0], x), fma(term, lens.leak[k, 1], y)
            cross = fma(term, lens.leak[k, 2], cross)
        if setup.rippled:
            u, v = place_of(bench, i)
            along = (u - (lens.x + lens.profile[0, 1]), v - (lens.y + lens.profile[0, 2]))
            for k in range(RIPPLE_TERMS):
                term = load(work, spare, _TERMS + k // 2) * along[k % 2]
                x, y = fma(term, lens.ripple[k, 0], x), fma(term, lens.ripple[k, 1], y)
                cross = fma(term, lens.ripple[k, 2], cross)
        total = load(work, i, SUM)
        store(work, i, X, load(work, i, X) - where(aimed, total * x, 0.0))
        store(work, i, Y, load(work, i, Y) - where(aimed, total * y, 0.0))
        store(work, i, CROSS, load(work, i, CROSS) - where(aimed, total * cross, 0.0) * setup.cross)


@stage
def true_aoa(setup: Setup, spots: Gaussian, pointing: Gaussian, aimed: Mask) -> Gaussian:
    """The AoA, from the angle by which the spots have moved. All are in rad."""
    if not setup.leaky:
        return spots
    first = Vector(splat(setup.leak[0, 0]), splat(setup.leak[0, 1]))
    second = Vector(splat(setup.leak[1, 0]), splat(setup.leak[1, 1]))
    beam, spread = _moved(setup, pointing.mean), pointing.covariance
    shift = Vector(where(aimed, dot(first, beam), 0.0), where(aimed, dot(second, beam), 0.0))
    known = aimed & (spread.xx + spread.yy > 0.0)
    extra = Matrix(
        where(known, form(spread, first), 0.0),
        where(known, dot(second, times(spread, first)), 0.0),
        where(known, form(spread, second), 0.0),
    )
    return Gaussian(moved(spots.mean, -1.0, shift), added(spots.covariance, 1.0, extra))


@inline
def _beyond(angle: Vector, reach: float) -> Mask:
    return (abs(angle.x) > reach) | (abs(angle.y) > reach)


@inline
def range_flags(setup: Setup, aoa: Vector, pointing: Vector, lit: Mask, aimed: Mask) -> Lanes:
    beam = aimed & _beyond(_moved(setup, pointing), setup.pointing_range)
    spots = (lit & _beyond(aoa, setup.aoa_range)) | (beam & setup.leaky)
    return where(spots, OUT_OF_RANGE, 0) + where(beam, BEAM_OUT_OF_RANGE, 0)


@stage
def with_doubt(setup: Setup, angles: Angles, aimed: Mask) -> Angles:
    """Widen the error bars by the calibration's own error."""
    if not setup.doubted:
        return angles
    aoa, pointing, jitter = angles
    beam = _moved(setup, pointing.mean)
    tilt = moved(aoa.mean, -setup.coupling, beam)
    a = dot(aoa.mean, aoa.mean)
    b, c = where(aimed, dot(beam, beam), 0.0), where(aimed, dot(tilt, tilt), 0.0)
    d, unit = setup.doubt, diagonal(1.0)
    of_aoa = d[0, 0] + d[0, 1] * a + d[0, 2] * b + d[0, 3] * c
    of_pointing = d[1, 0] + d[1, 1] * a + d[1, 2] * b + d[1, 3] * c
    of_jitter = fma(setup.coupling**2, of_pointing, of_aoa)
    return Angles(
        Gaussian(aoa.mean, added(aoa.covariance, of_aoa, unit)),
        Gaussian(pointing.mean, added(pointing.covariance, of_pointing, unit)),
        Gaussian(jitter.mean, added(jitter.covariance, of_jitter, unit)),
    )
