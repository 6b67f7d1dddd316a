"""``ols`` and ``wls``: the paper's three stages, with its constants.

Lens i stands at p_i. Its quadrants have the sum S_i and the differences X_i and Y_i. The link is Z
long, the beam's radius is w_z, and the AoA that moves a spot by its own radius is θ_s.

1. AoA. θ_AoA = θ_s·Σ S_i·erf⁻¹(X_i/S_i) / Σ S_i, and likewise with Y. Boresights are taken off.
2. Pointing. z_i = S_i / (power·c_i), with c_i the share of the spot that is captured at that AoA.
   q_i = ln z_i + |p_i|²/w_z² is a plane in p_i, of slope 2·Z·θ_p/w_z². ``ols`` fits it with equal
   weights, and ``wls`` with weights z_i. Jitter is θ_AoA − coupling·θ_p.
3. Turbulence. h_i = z_i / h_p(p_i, θ_p), with h_p the beam's pointing gain.

The standard deviations are not the paper's. They come from the scatter between the lenses, which
a small array averages over its recent frames.

With a measured response the stages are the same, but erf⁻¹ becomes the inverse of each head's own
law, and q_i loses the beam's excess over the Gaussian. Newton's method solves both.

Stage 1 is in `ols_aoa`, and the other two are in `ols_pointing`.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from fsolab.base.arrays import Floats
from fsolab.base.jit import kernel, stage
from fsolab.estimation.ml_aoa import first_guess
from fsolab.estimation.ols_aoa import find_spots, place_spots, spot_at
from fsolab.estimation.ols_pointing import compensate, log_linear_pointing, reconstruct_turbulence
from fsolab.estimation.vector import frame_steps as common
from fsolab.estimation.vector import measured, recent
from fsolab.estimation.vector.algebra import (
    Gaussian,
    Matrix,
    Vector,
    stretched,
    within,
)
from fsolab.estimation.vector.frame_steps import Bench, Light
from fsolab.estimation.vector.lanes import (
    Lanes,
    Mask,
    at_least,
    finite,
    some,
    splat,
)
from fsolab.estimation.vector.special import exp, widening
from fsolab.estimation.vector.tables import WIDTH, Lens, Setup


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
    for first in range(0, len(frames), WIDTH):
        bench = Bench(setup, lenses, work, frames, turbulence, flags, first)
        light = common.read(bench)
        measured.forget(bench)

        spot, ratio_clipped = find_spots(bench, light.total)
        lit = recent.still_lit(bench, light, _is_lit(bench, light, spot.mean))
        measured.forget(bench)  # that test moves every frame's anchor, if any frame is dim

        power_clipped = compensate(bench, spot.mean)
        pointing = log_linear_pointing(bench)
        aimed = lit & setup.planar & finite(pointing.mean.x + pointing.mean.y)

        if setup.leak_terms:
            measured.remove_leaks(bench, spot.mean, pointing.mean, aimed)
            spot, ratio_clipped = find_spots(bench, light.total)

        reconstruct_turbulence(bench, pointing.mean, aimed)
        if setup.recent_frames:
            spot, pointing = _with_recent_scatter(
                bench, spot, pointing, light.total, lit & ~ratio_clipped, aimed & ~power_clipped
            )
        aoa = measured.true_aoa(setup, common.in_radians(setup, spot), pointing, aimed)
        angles = measured.with_doubt(setup, common.with_jitter(setup, aoa, pointing, 0.0), aimed)

        common.write(out, first, angles, lit, aimed)
        clipped, edge = ratio_clipped | power_clipped, common.near_edge(bench, spot.mean)
        raised = common.flags_of(setup, light, lit, clipped, edge, aimed)
        raised += measured.range_flags(setup, aoa.mean, pointing.mean, lit, aimed)
        common.raise_flags(bench, raised)


@stage
def _is_lit(bench: Bench, light: Light, aoa: Vector) -> Mask:
    # Most frames would count as lit even if all their energy were noise.
    misfit = light.energy
    if some(~common.is_lit(bench.setup, light, misfit)):
        # Unlit lenses can throw the paper's AoA off, but not the pooled one.
        misfit -= at_least(_explained(bench, aoa), _explained(bench, first_guess(bench)))
    return common.is_lit(bench.setup, light, misfit)


@stage
def _explained(bench: Bench, aoa: Vector) -> Lanes:
    """The energy that spots at this AoA account for."""
    setup, lenses, energy = bench.setup, bench.lenses, splat(0.0)
    beyond = place_spots(bench, aoa)
    for i in range(len(lenses)):
        if not i or setup.boresighted:
            spot = spot_at(bench, i, aoa, beyond)
        fitted = common.fitted_sum(bench.work, i, spot)
        energy += fitted * fitted / spot.quiet
    return energy


@stage
def _with_recent_scatter(
    bench: Bench, spot: Gaussian, pointing: Gaussian, total: Lanes, lit: Mask, aimed: Mask
) -> tuple[Gaussian, Gaussian]:
    setup, count, one = bench.setup, len(bench.lenses), splat(1.0)
    if count > 1 and not setup.noise:
        # The same noise moves a dim spot farther, and one that lies off centre.
        x, y = within(spot.mean, 2.0)
        usual = stretched(Vector(exp(2.0 * x * x), exp(2.0 * y * y)), 1.0 / (total * total))
        widened = setup.scatter_widening * (count - 1) / count
        spot = _averaged(bench, recent.OWN, spot, usual, widened, count - 1.0, lit)
    if setup.plane_freedom:
        widened, freedom = setup.plane_widening, max(setup.plane_freedom, 1.0)
        pointing = _averaged(
            bench, recent.OWN + 2, pointing, Vector(one, one), widened, freedom, aimed
        )
    return spot, pointing


@stage
def _averaged(
    bench: Bench,
    row: int,
    angle: Gaussian,
    usual: Vector,
    widened: float,
    freedom: float,
    usable: Mask,
) -> Gaussian:
    """An angle whose variances, over their `usual` size, are those of the recent past."""
    (xx, _, yy), zero, lasts = angle.covariance, splat(0.0), bench.setup.air_frames
    xx, in_x = recent.averaged(bench, row, xx / (usual.x * widened), zero, freedom, usable, lasts)
    yy, in_y = recent.averaged(
        bench, row + 1, yy / (usual.y * widened), zero, freedom, usable, lasts
    )
    xx, yy = xx * usual.x * widening(in_x), yy * usual.y * widening(in_y)
    return Gaussian(angle.mean, Matrix(xx, zero, yy))
