"""``kalman``: the model of ``map``, with memory. `kalman_filter` has the equations.

This hands what ``ml`` measures in each frame to the filter, along the array's principal axes. There
the errors of the two pointing components are nearly independent, so each axis has its own filter.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from fsolab.base.arrays import Floats, Ints
from fsolab.base.jit import inline, kernel, stage
from fsolab.estimation import kalman_filter
from fsolab.estimation.estimates import Flag
from fsolab.estimation.kalman_filter import Memory
from fsolab.estimation.map import PRIOR_CONFLICT, choose, contradicts, given_aoa, independent_aoa
from fsolab.estimation.ml import Measurement, likeliest, measure
from fsolab.estimation.ml_pointing import write_turbulence
from fsolab.estimation.vector import frame_steps as common
from fsolab.estimation.vector import measured
from fsolab.estimation.vector.algebra import Gaussian, Matrix, Vector, added, form, scaled
from fsolab.estimation.vector.frame_steps import SUM, Angles, Bench, X
from fsolab.estimation.vector.lanes import at_least, fma, load, pick, splat, store, where
from fsolab.estimation.vector.tables import WIDTH, Lens, Setup

_SATURATED = Flag.SATURATED.value


@kernel
def run(
    frames: Floats,
    setups: Sequence[Setup],
    lenses: Sequence[Lens],
    work: Floats,
    out: Floats,
    turbulence: Floats,
    flags: NDArray[np.uint16],
    numbers: Ints,
    memories: Sequence[Memory],
) -> None:
    setup, memory = setups[0], memories[0]
    table = memory.table
    for first in range(0, len(frames), WIDTH):
        bench = Bench(setup, lenses, work, frames, turbulence, flags, first)
        seen = measure(bench)
        conflict = contradicts(setup, seen, given_aoa(setup, *independent_aoa(seen)))
        _hand_over(setup, seen, table)
        if setup.air:
            _hand_over_halves(bench, table)
        quality = where(
            seen.located, where(seen.aimed, kalman_filter.BOTH, kalman_filter.AOA_ONLY), 0
        )
        for lane in range(min(WIDTH, len(frames) - first)):
            usable = 0 if flags[first + lane] & _SATURATED else int(pick(quality, lane))
            index, freedom = pick(seen.beam.unbounded, lane), pick(seen.beam.freedom, lane)
            kalman_filter.step(setup, memory, lane, numbers[first + lane], usable, index, freedom)

        raised = load(table, 0, kalman_filter.FLAGS)
        tracked = ~(raised < 0.0)
        angles = choose(tracked, _take_back(setup, table), likeliest(bench, seen))
        strength = seen.beam.scintillation
        write_turbulence(bench, angles.pointing.mean, strength, seen.aimed)
        angles = measured.with_doubt(setup, angles, seen.aimed)
        common.write(out, first, angles, seen.lit | tracked, seen.aimed | (tracked & setup.planar))
        common.raise_flags(bench, seen.flags + where(conflict, PRIOR_CONFLICT, 0))
        common.raise_flags(bench, where(tracked, raised, 0))


@stage
def _hand_over(setup: Setup, seen: Measurement, table: Floats) -> None:
    (aoa, aoa_noise), (aim, aim_noise) = seen.aoa, seen.beam.pointing
    aim_noise = added(aim_noise, -seen.beam.scintillation, seen.beam.fading)
    aim_noise, lasting = scaled(aim_noise, seen.beam.noise_gain), seen.errors.lasting
    for axis in range(2):
        x, y = (-setup.axis_y, setup.axis_x) if axis else (setup.axis_x, setup.axis_y)
        along = Vector(splat(x), splat(y))
        store(table, axis, kalman_filter.AOA, x * aoa.x + y * aoa.y)
        store(table, axis, kalman_filter.AOA_NOISE, at_least(form(aoa_noise, along) - lasting, 0.0))
        store(table, axis, kalman_filter.AOA_AIR, lasting)
        store(table, axis, kalman_filter.AIM, x * aim.x + y * aim.y)
        store(table, axis, kalman_filter.AIM_NOISE, form(aim_noise, along))
        store(table, axis, kalman_filter.AIM_FADING, form(seen.beam.fading, along))


@stage
def _hand_over_halves(bench: Bench, table: Floats) -> None:
    """The tilt between the array's halves. No real angle moves it, so it times the air."""
    work = bench.work
    for axis in range(2):
        light = signed_light = moment = signed_moment = splat(0.0)
        for i in range(len(bench.lenses)):
            total, difference = load(work, i, SUM), load(work, i, X + axis)
            light, signed_light = light + total, fma(total, bench.lenses[i].half, signed_light)
            moment += difference
            signed_moment = fma(difference, bench.lenses[i].half, signed_moment)
        one = (moment + signed_moment) / (light + signed_light)
        other = (moment - signed_moment) / (light - signed_light)
        store(table, axis, kalman_filter.HALVES, one - other)


@stage
def _take_back(setup: Setup, table: Floats) -> Angles:
    row = kalman_filter.RESULTS
    return Angles(
        _turned(setup, table, row), _turned(setup, table, row + 2), _turned(setup, table, row + 4)
    )


@inline
def _turned(setup: Setup, table: Floats, row: int) -> Gaussian:
    """A mean and, in the next row, its variance: from the array's axes back to x and y."""
    c, s = setup.axis_x, setup.axis_y
    a, b = load(table, 0, row), load(table, 1, row)
    aa, bb = load(table, 0, row + 1), load(table, 1, row + 1)
    covariance = Matrix(c * c * aa + s * s * bb, c * s * (aa - bb), s * s * aa + c * c * bb)
    return Gaussian(Vector(c * a - s * b, s * a + c * b), covariance)
