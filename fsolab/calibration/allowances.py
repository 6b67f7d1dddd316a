"""Errors that fresh points cannot show, as shares of the angles. They widen the error bars."""

import numpy as np

from fsolab.base.arrays import Floats
from fsolab.calibration.axes import largest_leak
from fsolab.calibration.departures import Departures, Drift
from fsolab.calibration.model import Model
from fsolab.calibration.shapes import Beam, Heads
from fsolab.physics.forward_model import clean_frames

_UNMEASURED = 0.25 / np.sqrt(2)  # on one axis: what a spot or a beam of an unknown size may cost
_AOA, _POINTING, _JITTER = 1, 2, 3


def allowances(model: Model, found: Departures | None, heads: Heads | None, drift: Drift) -> Floats:
    """`Response.doubt`, without its constant. `heads` is None if the spots are Gaussian."""
    optics, rest = model.optics, np.zeros((1, 2))
    squares = np.zeros((2, 4))
    of_aoa, of_pointing = squares
    of_aoa[_AOA], of_pointing[_POINTING] = np.square(model.doubt)
    if optics.response.leak.any():  # it is what is left of the mirror's effect on the spots
        of_aoa[_POINTING] = (optics.tilt_coupling * model.doubt[1]) ** 2

    # Stray light adds to every sum, which shrinks the ratios and flattens the beam. It may well
    # drift further than it did while it was watched.
    quadrant = clean_frames(optics, optics.response.centre + rest, rest)[0, optics.active].mean()
    diluted = np.ptp(drift.stray) / 2 / quadrant
    of_aoa[_AOA] += (0.7 * diluted) ** 2
    of_pointing[_POINTING] += diluted**2

    blurred = heads is not None and found is not None and not found.fit.data.lateral
    # A spot that is no Gaussian may be out of focus, and one actuator cannot tell.
    may_leak = blurred and heads is not None and (heads.flat or heads.winged)
    leak = largest_leak(optics) / np.sqrt(2) if may_leak else 0.0
    if found is None or not found.moves:
        of_aoa[_AOA] += _UNMEASURED**2
    if found is None or not found.has_mirror:
        of_pointing[_POINTING] += _UNMEASURED**2
        of_aoa[_POINTING] += leak**2
    elif not found.has_stage:
        rings = beam.misfit if (beam := Beam.of(found)) else 0.0  # their slopes leak too
        of_aoa[_JITTER] += (leak * (1 + 30 * rings)) ** 2
        # A head's sum changes as its spot moves, through its gap and its uneven gains.
        arm = optics.lens_xy[optics.active].std(axis=0).mean() + optics.lens_radius
        per_share = optics.beam_radius**2 / (2 * arm * optics.link_distance)
        share = (0.035 if blurred else 0.003) / np.sqrt(optics.active.sum())
        of_pointing[_JITTER] += (per_share * share / optics.spot_angle) ** 2
    return np.asarray(np.sqrt(squares))
