"""What every method does: read frames, model the spot, tell light from dark, write results."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fsolab.base.arrays import Floats
from fsolab.base.jit import inline, stage
from fsolab.estimation.estimates import Flag
from fsolab.estimation.vector.algebra import (
    Gaussian,
    Vector,
    added,
    diagonal,
    dot,
    moved,
    scaled,
    stretched,
)
from fsolab.estimation.vector.lanes import (
    Lanes,
    Mask,
    Number,
    at_least,
    at_most,
    finite,
    fma,
    gather,
    load,
    pick,
    prefetch,
    scatter,
    some,
    splat,
    sqrt,
    store,
    where,
)
from fsolab.estimation.vector.special import erfc
from fsolab.estimation.vector.tables import WIDTH, Lens, Setup

# Rows of the workspace. The first four are the quadrants' sum and their three differences,
# whose noises are equal and independent. A method numbers its own rows from OWN up to
# MEASURED, where those of `measured` begin.
SUM, X, Y, CROSS, OWN = range(5)
MEASURED = 14

DARK, CLIPPED, NON_FINITE = Flag.DARK.value, Flag.CLIPPED.value, Flag.NON_FINITE.value
EDGE, NO_POINTING = Flag.EDGE.value, Flag.NO_POINTING.value

_WIDE = 4.99  # spot radii, beyond which under 10⁻¹² of the light falls


class Bench(NamedTuple):
    """What every step of a kernel is handed: the bench's tables, and the frames in hand."""

    setup: Setup
    lenses: Sequence[Lens]
    work: Floats
    frames: Floats
    turbulence: Floats
    flags: NDArray[np.uint16]
    """Until they are raised, they hold only whether a frame is saturated."""
    first: int
    """The frame in the first lane."""


class Light(NamedTuple):
    total: Lanes
    energy: Lanes
    weakest: Lanes


class Angles(NamedTuple):
    aoa: Gaussian
    pointing: Gaussian
    jitter: Gaussian


class Spot(NamedTuple):
    """A lens's noise-free (SUM, X, Y, CROSS) is its sum times (1, ratio.x, ratio.y, cross)."""

    ratio: Vector
    cross: Lanes
    slope: Vector
    """Of each ratio, with the spot's position."""
    capture: Lanes
    """The share of the spot that falls on the quadrants."""
    quiet: Lanes
    """The variance of the fitted sum, over that of the plain sum."""


@stage
def read(bench: Bench) -> Light:
    """Take up to WIDTH frames into the workspace."""
    setup, lenses, work, frames, _, _, first = bench
    total, energy, weakest = splat(0.0), splat(0.0), splat(math.inf)
    for i in range(len(lenses)):
        q1, q2, q3, q4 = gather(frames, first, lenses[i].index)
        top, bottom, top_x, bottom_x = q1 + q2, q3 + q4, q1 - q2, q4 - q3
        store(work, i, SUM, top + bottom)
        store(work, i, X, top_x + bottom_x)
        store(work, i, Y, top - bottom)
        store(work, i, CROSS, (top_x - bottom_x) * setup.cross)
        total += top + bottom
        energy += fma(q1, q1, q2 * q2) + fma(q3, q3, q4 * q4)
        weakest = at_most(weakest, at_most(at_most(q1, q2), at_most(q3, q4)))
    return Light(total, 4.0 * energy, weakest)


@inline
def look_ahead(bench: Bench, i: int) -> None:
    """Called for each lens during arithmetic, this hides the wait for memory."""
    if bench.first + WIDTH < len(bench.frames):
        for line in range(4):
            prefetch(bench.frames, bench.first + WIDTH, 4 * i + line)
        prefetch(bench.turbulence, bench.first, i)


@inline
def _halves(setup: Setup, spot: Lanes) -> tuple[Lanes, Lanes, Lanes]:
    """Along one axis: the imbalance ratio, its slope, and the share that is captured."""
    size = abs(spot)
    far, far_slope = erfc(setup.inner + size)
    near, near_slope = erfc(setup.inner - size) if setup.inner else (2.0 - far, far_slope)
    if some(~(size < min(setup.outer - 7, 3))):  # otherwise what is lost changes no bit
        lost, lost_slope = erfc(setup.outer - size)
        near, near_slope = near - lost, near_slope - lost_slope
    if setup.outer < _WIDE:
        lost, lost_slope = erfc(setup.outer + size)
        far, far_slope = far - lost, far_slope - lost_slope
    both = at_least(near + far, 1e-30)
    per = 1.0 / both
    slope = 2.0 * (near_slope * far + far_slope * near) * per * per
    return where(spot < 0.0, far - near, near - far) * per, slope, 0.5 * both


@stage
def spot_on(setup: Setup, lens: Lens, aoa: Vector) -> Spot:
    x, slope_x, capture_x = _halves(setup, aoa.x + lens.boresight_x)
    y, slope_y, capture_y = _halves(setup, aoa.y + lens.boresight_y)
    cross = x * y * setup.cross
    quiet = 1.0 / (1.0 + x * x + y * y + cross * cross)
    return Spot(Vector(x, y), cross, Vector(slope_x, slope_y), capture_x * capture_y, quiet)


@inline
def fitted_sum(work: Floats, i: int, spot: Spot) -> Lanes:
    """The lens sum that fits all four quadrants best."""
    along = fma(spot.ratio.x, load(work, i, X), load(work, i, SUM))
    along = fma(spot.ratio.y, load(work, i, Y), along)
    return fma(spot.cross, load(work, i, CROSS), along) * spot.quiet


@inline
def is_lit(setup: Setup, light: Light, misfit: Lanes) -> Mask:
    """Whether the light stands out from the noise, which is what the spots leave unexplained."""
    noise = misfit / max(setup.noise_freedom, 1.0)
    bright = light.total * light.total > setup.lit_sum * noise
    narrow = light.energy - misfit > setup.lit_energy * noise
    # Noise alone leaves some quadrant negative. This test needs no model, so no calibration.
    unsigned = ~(light.weakest < 0.0) & setup.trust_signs
    return (light.total > setup.dark_sum) & (bright | narrow | unsigned) & finite(light.energy)


@stage
def has_whole_spots(bench: Bench, light: Light) -> Mask:
    """Whether each lens holds a spot, wherever it is. Strong tilts leave that much."""
    work, odd, squares = bench.work, splat(0.0), splat(0.0)
    for i in range(len(bench.lenses)):
        total = load(work, i, SUM)
        left = load(work, i, CROSS) - load(work, i, X) * load(work, i, Y) / total
        odd, squares = fma(left, left, odd), fma(total, total, squares)
    whole = (odd < bench.setup.whole_spots * squares) & ~(light.weakest < 0.0)
    return whole & (light.total > bench.setup.dark_sum) & finite(light.energy)


@stage
def near_edge(bench: Bench, aoa: Vector) -> Mask:
    setup, lenses = bench.setup, bench.lenses
    farthest = splat(0.0)
    for i in range(len(lenses) if setup.boresighted else 1):
        farthest = at_least(farthest, abs(aoa.x + lenses[i].boresight_x))
        farthest = at_least(farthest, abs(aoa.y + lenses[i].boresight_y))
    return farthest > setup.edge


@inline
def in_radians(setup: Setup, spot: Gaussian) -> Gaussian:
    angle = setup.spot_angle
    return Gaussian(stretched(spot.mean, angle), scaled(spot.covariance, angle * angle))


@inline
def position(lens: Lens) -> Vector:
    return Vector(splat(lens.x), splat(lens.y))


@inline
def usual_place(lens: Lens) -> Vector:
    return Vector(splat(lens.place_x), splat(lens.place_y))


@inline
def pointing_of(setup: Setup, slope: Vector) -> Vector:
    """The pointing, in rad, that tilts the logarithm of the lens powers by this slope."""
    x, y = fma(slope.x, 0.5, setup.centre_x), fma(slope.y, 0.5, setup.centre_y)
    return Vector(x * setup.beam_angle, y * setup.beam_angle)


@inline
def beam_centre(setup: Setup, pointing: Vector) -> Vector:
    x, y = pointing.x / setup.beam_angle, pointing.y / setup.beam_angle
    return Vector(x - setup.centre_x, y - setup.centre_y)


@inline
def off_axis(lens: Lens, centre: Vector) -> Lanes:
    """A lens's squared distance from the beam's axis."""
    arm = Vector(centre.x - lens.x, centre.y - lens.y)
    return dot(arm, arm)


@inline
def with_jitter(setup: Setup, aoa: Gaussian, pointing: Gaussian, shared: Number) -> Angles:
    """`shared` is the covariance of the two angles' errors, on one axis."""
    mean = moved(aoa.mean, -setup.coupling, pointing.mean)
    covariance = added(aoa.covariance, setup.coupling**2, pointing.covariance)
    covariance = added(covariance, -2.0 * setup.coupling * shared, diagonal(1.0))
    return Angles(aoa, pointing, Gaussian(mean, covariance))


@inline
def flags_of(
    setup: Setup, light: Light, lit: Mask, clipped: Mask, edge: Mask, aimed: Mask
) -> Lanes:
    missing = where(finite(light.energy), DARK, NON_FINITE) + (0 if setup.planar else NO_POINTING)
    found = where(clipped, CLIPPED, 0) + where(edge, EDGE, 0) + where(aimed, 0, NO_POINTING)
    return where(lit, found, missing)


@inline
def _write_angle(mean: Floats, std: Floats, first: int, angle: Gaussian, known: Mask) -> None:
    blank = where(known, 0.0, math.nan)
    scatter(mean, first, 0, angle.mean.x + blank)
    scatter(mean, first, 1, angle.mean.y + blank)
    scatter(std, first, 0, sqrt(at_least(angle.covariance.xx, 0.0)) + blank)
    scatter(std, first, 1, sqrt(at_least(angle.covariance.yy, 0.0)) + blank)


@stage
def write(out: Floats, first: int, angles: Angles, lit: Mask, aimed: Mask) -> None:
    """Fill (6, M, 2): AoA, pointing and jitter, then their standard deviations."""
    _write_angle(out[0], out[3], first, angles.aoa, lit)
    _write_angle(out[1], out[4], first, angles.pointing, aimed)
    _write_angle(out[2], out[5], first, angles.jitter, aimed)


@stage
def raise_flags(bench: Bench, raised: Lanes) -> None:
    flags, first = bench.flags, bench.first
    for lane in range(min(WIDTH, len(flags) - first)):
        flags[first + lane] |= int(pick(raised, lane))
