"""The paper's three stages."""

import numpy as np
from scipy.special import erfinv

from fsolab import model
from fsolab.arrays import Floats
from fsolab.estimation.estimates import Estimates, Flag
from fsolab.optics import Optics


def run(frames: Floats, optics: Optics, weighted: bool, dark_level: float) -> Estimates:
    on = optics.active
    y, xy = np.ascontiguousarray(frames[:, on]), optics.lens_xy[on]
    flags = np.zeros(len(y), np.uint16)
    with np.errstate(all="ignore"):
        total = y.sum(axis=2)
        ratio = np.stack([y[..., 0] + y[..., 3], y[..., 0] + y[..., 1]], -1)
        ratio = 2 * ratio / total[..., None] - 1
        each = optics.spot_angle * erfinv(np.clip(ratio, -1 + 1e-6, 1 - 1e-6))
        each -= optics.boresight[on]
        aoa = (each * total[..., None]).sum(axis=1) / total.sum(axis=1)[:, None]
        broken = ~np.isfinite(total).all(axis=1)
        dark = ~broken & ~(total.mean(axis=1) > 4 * dark_level)
        aoa[broken | dark] = np.nan
        flags[broken], flags[dark] = Flag.NON_FINITE, Flag.DARK
        captured = optics.power * model.quadrant_gain(optics, aoa).sum(axis=2)
        z = np.maximum(total / captured[:, on], 1e-12)
        q = np.log(z) + (xy**2).sum(axis=1) / optics.beam_radius**2
        design = np.column_stack([np.ones(len(xy)), xy])
        if np.linalg.matrix_rank(design) < 3:
            flags |= Flag.NO_POINTING.value
            pointing = np.full_like(aoa, np.nan)
        else:
            left = (z if weighted else np.ones_like(z))[:, None, :] * design.T
            slope = np.linalg.solve(left @ design, left @ q[..., None])[:, 1:, 0]
            pointing = slope * optics.beam_radius**2 / (2 * optics.link_distance)
        gain = captured * model.pointing_gain(optics, pointing)
        turbulence = np.where(on, np.maximum(frames.sum(axis=2) / gain, 0), np.nan)
    return Estimates(aoa, pointing, aoa - optics.tilt_coupling * pointing, turbulence, flags)
