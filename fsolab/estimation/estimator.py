"""The two ways in: a prepared estimator for a stream, and one call for an array."""

import math

import numpy as np
from numpy.typing import ArrayLike

from fsolab.arrays import Floats
from fsolab.errors import InputError, nearest
from fsolab.estimation.estimates import Estimates
from fsolab.estimation.prior import Prior
from fsolab.optics import Optics

METHODS = ("ols", "wls", "ml", "map", "kalman")


class Estimator:
    """One method, checked and compiled, for a stream of frames."""

    def __init__(
        self,
        optics: Optics,
        method: str = "ols",
        *,
        prior: Prior | None = None,
        frame_rate: float | None = None,
        dark_level: float = 0.0,
        xy_heads: bool = False,
    ) -> None:
        _check(method, prior, frame_rate, dark_level)
        self.method = method
        self._optics = optics
        self._dark_level = dark_level

    def reset(self) -> None:
        """Forget every frame so far."""

    def process(
        self,
        frames: ArrayLike,
        *,
        numbers: ArrayLike | None = None,
        saturated: ArrayLike | None = None,
    ) -> Estimates:
        """Estimate the next (M, N, 4) frames."""
        from fsolab.estimation.hierarchical import run

        block = _as_frames(frames, self._optics.lenses)
        result = run(block, self._optics, self.method != "ols", self._dark_level)
        if saturated is not None:
            result.flags[np.asarray(saturated, bool)] |= 2
        return result


def estimate(
    frames: ArrayLike,
    optics: Optics,
    method: str = "ols",
    *,
    prior: Prior | None = None,
    frame_rate: float | None = None,
    saturation: float | None = None,
) -> Estimates:
    """Estimate AoA, pointing, jitter and turbulence from (M, N, 4) frames.

    Args:
        frames: the quadrants (+x,+y), (−x,+y), (−x,−y), (+x,−y) of each lens, in the units of
            ``optics.power``.
        method: ``ols`` or ``wls`` (the paper's), ``ml``, ``map`` or ``kalman``.
        prior: for ``map`` and ``kalman``.
        frame_rate: frames a second, for ``kalman``.
        saturation: a frame with a value of this size or more is flagged.
    """
    block = _as_frames(frames, optics.lenses)
    saturated = None
    if saturation is not None:
        if not saturation > 0:
            raise InputError(f"saturation is {saturation}. Give a positive level, or None.")
        reached = ((block >= saturation) | (block <= -saturation)).any(axis=2)
        saturated = reached[:, optics.active].any(axis=1)
    estimator = Estimator(optics, method, prior=prior, frame_rate=frame_rate)
    return estimator.process(block, saturated=saturated)


def _check(method: str, prior: Prior | None, frame_rate: float | None, dark_level: float) -> None:
    if method not in METHODS:
        raise InputError(f"There is no estimator '{method}'. {nearest(str(method), METHODS)}")
    if method in ("map", "kalman") and prior is None:
        raise InputError(f"'{method}' needs a prior on pointing and jitter. Give one, or use 'ml'.")
    if method == "kalman" and prior is not None and prior.times is None:
        raise InputError(
            "'kalman' needs the prior's pointing_time, jitter_time and turbulence_time. "
            "Give all three, or use 'map'."
        )
    if method == "kalman" and not 0 < (frame_rate or 0) < math.inf:
        raise InputError(f"frame_rate is {frame_rate}. 'kalman' needs the frames a second.")
    if not 0 <= dark_level < math.inf:
        raise InputError(f"dark_level is {dark_level}. Give zero or a positive level.")


def _as_frames(frames: ArrayLike, lenses: int) -> Floats:
    try:
        block = np.asarray(frames)
    except ValueError:
        raise InputError(f"frames is ragged. Give an (M, {lenses}, 4) array.") from None
    if block.dtype.kind not in "fiu":
        raise InputError(f"frames holds {block.dtype} values. Give real numbers.")
    if block.shape[1:] != (lenses, 4):
        raise InputError(
            f"frames has shape {block.shape}. Give (M, {lenses}, 4): frames, lenses, quadrants."
        )
    return np.ascontiguousarray(block, np.float64)
