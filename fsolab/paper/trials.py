"""Monte Carlo trials of the paper's model, with their truth."""

from dataclasses import dataclass

import numpy as np
from scipy import signal, special

from fsolab.base.arrays import Floats
from fsolab.estimation import Prior
from fsolab.physics import forward_model
from fsolab.physics.optics import Optics

PRIOR = Prior(20e-6, 10e-6, pointing_time=0.2, jitter_time=5e-3, turbulence_time=2e-3)
"""The paper's spreads. It gives no times; these are typical of a bench."""
FRAME_RATE = 1000.0


@dataclass(frozen=True)
class Trials:
    frames: Floats
    aoa: Floats
    pointing: Floats
    jitter: Floats
    turbulence: Floats


def observe(
    optics: Optics,
    pointing: Floats,
    jitter: Floats,
    turbulence: Floats,
    snr_db: float | None,
    rng: np.random.Generator,
) -> Trials:
    """The frames that these angles and this fading give. An SNR of None adds no noise."""
    frames = forward_model.clean_frames(optics, pointing, jitter, turbulence)
    if snr_db is not None:
        std = forward_model.noise_std(frames, snr_db)
        frames += std[:, None, None] * rng.standard_normal(frames.shape)
    return Trials(frames, optics.tilt_coupling * pointing + jitter, pointing, jitter, turbulence)


def independent(
    optics: Optics,
    count: int,
    snr_db: float | None,
    fading: tuple[float, float] | None,
    rng: np.random.Generator,
    prior: Prior = PRIOR,
    offset: tuple[float, float] = (0.0, 0.0),
) -> Trials:
    """The paper's trials. `fading` is Gamma-Gamma's (α, β); `offset` is added to the pointing."""
    pointing = rng.normal(offset, prior.pointing_std, (count, 2))
    jitter = rng.normal(0, prior.jitter_std, (count, 2))
    turbulence = np.ones((count, optics.lenses))
    for shape in fading or ():
        turbulence *= rng.gamma(shape, 1 / shape, turbulence.shape)
    return observe(optics, pointing, jitter, turbulence, snr_db, rng)


def correlated(
    optics: Optics,
    count: int,
    snr_db: float | None,
    fading: tuple[float, float] | None,
    rng: np.random.Generator,
    prior: Prior = PRIOR,
) -> Trials:
    """Consecutive frames at FRAME_RATE, with the same marginals and the prior's times."""
    if prior.times is None:
        raise ValueError("Correlated trials need a prior with times.")
    pointing_frames, jitter_frames, turbulence_frames = (FRAME_RATE * t for t in prior.times)
    pointing = prior.pointing_std * gauss_markov((count, 2), pointing_frames, rng)
    jitter = prior.jitter_std * gauss_markov((count, 2), jitter_frames, rng)
    turbulence = np.ones((count, optics.lenses))
    for shape in fading or ():
        turbulence *= unit_gamma(gauss_markov(turbulence.shape, turbulence_frames, rng), shape)
    return observe(optics, pointing, jitter, turbulence, snr_db, rng)


def gauss_markov(shape: tuple[int, ...], frames: float, rng: np.random.Generator) -> Floats:
    """Stationary unit Gaussians, with the correlation exp(−lag/frames) down the first axis."""
    decay, kicks = np.exp(-1 / frames), rng.standard_normal(shape)
    kicks[1:] *= np.sqrt(1 - decay**2)
    return np.asarray(signal.lfilter([1], [1, -decay], kicks, axis=0))


def unit_gamma(normal: Floats, shape: float) -> Floats:
    """Unit-mean Gamma values of the same rank as these unit Gaussians."""
    nodes = np.linspace(-7, 7, 1001)
    quantiles = special.gammainccinv(shape, special.ndtr(-nodes)) / shape
    return np.asarray(np.interp(normal, nodes, quantiles))
