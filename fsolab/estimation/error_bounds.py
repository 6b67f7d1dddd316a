"""How well any estimator could do on a bench: Cramér-Rao and Bayesian bounds."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fsolab.base.arrays import Floats
from fsolab.base.errors import InputError
from fsolab.estimation.prior import Prior
from fsolab.physics.optics import Optics


class Rmse(NamedTuple):
    """Two-dimensional vector RMSE in rad. It is infinite for what the array cannot give."""

    aoa: float
    pointing: float
    jitter: float


@dataclass(frozen=True)
class Bounds:
    """Limits on the error.

    Attributes:
        cramer_rao: for an unbiased estimator of one frame, such as ``ml``.
        bayesian: van Trees's bound for one frame and a prior, as in ``map``.
        tracking: the steady state of the best linear filter, as in ``kalman``. It is no strict
            bound, and needs the prior's times and a frame rate.
    """

    cramer_rao: Rmse
    bayesian: Rmse | None = None
    tracking: Rmse | None = None


def bounds(
    optics: Optics,
    *,
    snr_db: float | None = None,
    noise: float | None = None,
    fading: tuple[float, float] | float | None = None,
    prior: Prior | None = None,
    frame_rate: float | None = None,
    pointing: tuple[float, float] = (0.0, 0.0),
    jitter: tuple[float, float] = (0.0, 0.0),
    xy_heads: bool = False,
    power_known: bool = True,
    cn2_integral: float | None = None,
) -> Bounds:
    """The least errors that these optics allow, if the lenses fade independently or in real air.

    The AoA's bound supposes that each lens's brightness is known, so at low SNR it is not
    quite reached. A bound is local: it does not hold an estimator that is biased.

    Args:
        snr_db: the paper's SNR of a frame. Or give
        noise: the standard deviation of a quadrant in a frame, in the units of ``optics.power``.
        fading: Gamma-Gamma's (α, β), or a scintillation index (then α = β), or None.
        prior: with it, the Fisher information is averaged over the angles' spread.
        pointing, jitter: the operating point, in rad. A prior is taken to be centred on it.
        xy_heads, power_known: as for `Estimator`.
        cn2_integral: ∫Cn² dz in m^(1/3), for optics with an atmosphere. The air then tilts and
            dims the lenses together, and `fading` counts only toward the SNR.
    """
    from scipy.linalg import block_diag

    from fsolab.estimation.information import information

    shapes = _shapes(fading)
    if (snr_db is None) == (noise is None):
        raise InputError("The bounds need the noise level. Give either snr_db or noise.")
    if not (abs(snr_db or 0) < 1000 and 0 <= (noise or 0) < math.inf):
        raise InputError(f"snr_db is {snr_db} and noise is {noise}. Give a finite level.")
    if frame_rate is not None and not 0 < frame_rate < math.inf:
        raise InputError(f"frame_rate is {frame_rate}. Give the frames a second.")
    if cn2_integral is not None and not 0 <= cn2_integral < math.inf:
        raise InputError(f"cn2_integral is {cn2_integral}. Give ∫Cn² dz in m^(1/3).")

    # Eight points with the prior's mean and covariance stand for its spread.
    spreads = np.repeat([prior.pointing_std, prior.jitter_std], 2) if prior else np.zeros(4)
    centre = np.append(_angle(pointing, "pointing"), _angle(jitter, "jitter"))
    known = information(
        optics,
        centre + 2 * spreads * np.vstack([np.eye(4), -np.eye(4)]),
        snr_db=snr_db,
        noise=noise or 0.0,
        shapes=shapes,
        xy_heads=xy_heads,
        power_known=power_known,
        cn2_integral=cn2_integral,
    )
    on_aoa, on_pointing, in_air = known.on_aoa, known.on_pointing, known.in_air

    frame = block_diag(on_pointing, on_aoa)
    aoa_variance, pointing_variance = _total_variance(on_aoa), _total_variance(on_pointing)
    coupled = optics.tilt_coupling**2 * pointing_variance if optics.tilt_coupling else 0
    if in_air is not None:
        frame = np.linalg.pinv(in_air, rcond=1e-14)
        aoa_variance = in_air[2:, 2:].trace()
        if optics.planar:
            pointing_variance, shared = in_air[:2, :2].trace(), in_air[:2, 2:].trace()
            coupled = optics.tilt_coupling * (optics.tilt_coupling * pointing_variance - 2 * shared)
    cramer_rao = Rmse(*map(math.sqrt, (aoa_variance, pointing_variance, aoa_variance + coupled)))
    if prior is None:
        return Bounds(cramer_rao)

    to_aoa = np.hstack([optics.tilt_coupling * np.eye(2), np.eye(2)])
    # Over pointing and AoA, the frame's information may dwarf the prior's without drowning it.
    from_aoa = np.block([[np.eye(2), np.zeros((2, 2))], [-to_aoa[:, :2], np.eye(2)]])
    with_prior = from_aoa.T @ np.diag(spreads**-2.0) @ from_aoa + frame
    bayesian = _rmse(from_aoa @ np.linalg.inv(with_prior) @ from_aoa.T, to_aoa)
    if not (prior.times and frame_rate and math.isfinite(aoa_variance + pointing_variance)):
        return Bounds(cramer_rao, bayesian)

    # What noise adds to a lens's variance is white; the rest lasts as the turbulence does.
    errors = block_diag(np.linalg.inv(on_pointing), np.linalg.inv(on_aoa))
    if in_air is None:
        lasting = errors * np.repeat([known.fading_share, 0], 2)
    else:
        values, vectors = np.linalg.eigh(in_air - errors)
        lasting = (vectors * values.clip(0)) @ vectors.T
        errors += lasting
    decay = np.exp(-1 / (frame_rate * np.repeat(prior.times, [2, 2, 4])))
    covariance = _steady_state(spreads, decay, to_aoa, errors - lasting, lasting)
    return Bounds(cramer_rao, bayesian, _rmse(covariance, to_aoa))


def _numbers(given: object) -> Floats:
    """NaN if they are none."""
    try:
        return np.atleast_1d(np.array(given, float))
    except (TypeError, ValueError):
        return np.array([math.nan])


def _angle(given: tuple[float, float], name: str) -> Floats:
    angle = _numbers(given)
    if angle.shape != (2,) or not np.isfinite(angle).all():
        raise InputError(f"{name} is {given}. Give its (x, y) in rad.")
    return angle


def _shapes(fading: tuple[float, float] | float | None) -> tuple[float, float] | None:
    values = _numbers(0 if fading is None else fading)
    if values.shape == (1,) and 0 <= values[0] < math.inf:
        shape = (1 + math.sqrt(1 + values[0])) / max(values[0], 1e-12)
        return (shape, shape) if values[0] > 1e-12 else None
    if values.shape == (2,) and ((values > 0) & (values < math.inf)).all():
        return values[0], values[1]
    raise InputError(f"fading is {fading}. Give a positive (α, β), or a scintillation index.")


def _total_variance(information: Floats) -> float:
    values = np.linalg.eigvalsh(information)
    return float((1 / values).sum()) if values[0] > max(1e-14 * values[1], 1e-100) else math.inf


def _rmse(covariance: Floats, to_aoa: Floats) -> Rmse:
    parts = (to_aoa @ covariance @ to_aoa.T, covariance[:2, :2], covariance[2:, 2:])
    return Rmse(*(math.sqrt(max(np.trace(part), 0)) for part in parts))


def _steady_state(
    spreads: Floats, decay: Floats, to_aoa: Floats, white: Floats, lasting: Floats
) -> Floats:
    """The filtered covariance of pointing and jitter, from the Riccati equation.

    `white` and `lasting` are the covariances of the measured pointing and AoA.
    """
    from scipy.linalg import block_diag, solve_discrete_are

    unit = spreads.max() ** 2
    stationary = block_diag(np.diag(spreads**2), lasting) / unit
    noise = white / unit + 1e-12 * np.eye(4)
    sees = np.hstack([np.vstack([np.eye(2, 4), to_aoa]), np.eye(4)])
    ahead = solve_discrete_are(
        np.diag(decay), sees.T, stationary * (1 - np.outer(decay, decay)), noise
    )
    shared = sees @ ahead
    filtered = ahead - shared.T @ np.linalg.solve(shared @ sees.T + noise, shared)
    return np.asarray(unit * filtered[:4, :4])
