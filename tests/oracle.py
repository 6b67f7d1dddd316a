"""The paper's estimator, equation by equation, in plain vectorised NumPy.

It shares no code with the product. The kernels are tested against it and timed against it.
"""

import numpy as np
from scipy.special import erfinv, ndtr

DELTA, EPSILON_Z, ETA_D = 1e-6, 1e-12, 1e-6


def oracle(frames, optics, method="ols"):
    """(aoa, pointing, jitter, turbulence) for (M, N, 4) frames."""
    x, y = optics.lens_xy.T
    w_z, distance = optics.beam_radius, optics.link_distance
    y1, y2, y3, y4 = np.moveaxis(frames, 2, 0)

    # Closed-form AoA
    total = y1 + y2 + y3 + y4
    ratios = np.stack([(y1 + y4) - (y2 + y3), (y1 + y2) - (y3 + y4)]) / total
    per_lens = erfinv(np.clip(ratios, -1 + DELTA, 1 - DELTA))
    per_lens *= optics.spot_radius / optics.focal_length
    aoa = ((total * per_lens).sum(axis=2) / total.sum(axis=1)).T

    # Log-linear pointing
    spot, sigma = optics.focal_length * aoa, optics.spot_radius / np.sqrt(2)
    half = optics.detector_size / 2
    h_aoa = (ndtr((half - spot) / sigma) - ndtr((-half - spot) / sigma)).prod(axis=1)[:, None]
    z = np.maximum(total / (optics.power * h_aoa), EPSILON_Z)
    q = np.log(z) + (x**2 + y**2) / w_z**2
    design = np.column_stack([np.ones_like(x), x, y])
    if method == "ols":
        b = q @ np.linalg.solve(design.T @ design, design.T).T
    else:
        weighted = (z / z.max(axis=1, keepdims=True))[:, None, :] * design.T
        b = np.linalg.solve(weighted @ design, weighted @ q[..., None])[..., 0]
    pointing = w_z**2 / (2 * distance) * b[:, 1:]

    # Turbulence and jitter
    centre = distance * pointing
    r2 = (x - centre[:, :1]) ** 2 + (y - centre[:, 1:]) ** 2
    d = optics.power * h_aoa * (optics.lens_radius / w_z) ** 2 * np.exp(-r2 / w_z**2)
    d = np.maximum(d, ETA_D * d.max(axis=1, keepdims=True))
    return aoa, pointing, aoa - pointing, np.maximum(total / d, 0)
