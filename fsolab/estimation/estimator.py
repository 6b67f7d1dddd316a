"""The two ways in: a prepared estimator for a stream, and one call for an array."""

import math
from importlib import import_module
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fsolab.base.arrays import Floats, Ints
from fsolab.base.errors import InputError, nearest
from fsolab.estimation.estimates import Estimates, Flag
from fsolab.estimation.prior import Prior
from fsolab.physics.optics import Optics

_KERNELS = {"ols": "ols_wls", "wls": "ols_wls", "ml": "ml", "map": "map", "kalman": "kalman"}
METHODS = tuple(_KERNELS)

_SATURATED = np.uint16(Flag.SATURATED)


class Estimator:
    """One method, checked and compiled, for a stream of frames. Use it from one thread.

    Its results do not depend on how the stream is cut into blocks.

    Args:
        prior: for ``map`` and ``kalman``.
        frame_rate: frames a second. It says that they come in order: ``kalman`` needs that, and
            every method then judges its errors by the recent past too.
        dark_level: a frame whose mean quadrant signal is at most this is dark.
        xy_heads: the frames were rebuilt from X, Y and sum outputs, so q1 − q2 + q3 − q4 holds
            neither signal nor noise.
        power_known: ``optics.power`` is right to a few per cent. ``ml`` then reads
            the pointing from the array's brightness too, which helps far off axis.
    """

    def __init__(
        self,
        optics: Optics,
        method: str = "ols",
        *,
        prior: Prior | None = None,
        frame_rate: float | None = None,
        dark_level: float = 0.0,
        xy_heads: bool = False,
        power_known: bool = True,
    ) -> None:
        _check(method, prior, frame_rate, dark_level)
        from fsolab.base import jit
        from fsolab.estimation.vector import tables

        self.method = method
        self._lenses, self._masked = optics.lenses, list(optics.masked)
        # A frame with too few numbers to tell its noise cannot be weighed against a prior.
        if method in ("map", "kalman") and tables.noise_freedom(optics.active.sum(), xy_heads) < 3:
            method = "ml"
        module = import_module(f"fsolab.estimation.{_KERNELS[method]}")
        self._remembers = method == "kalman"
        rate = frame_rate if frame_rate and 0 < frame_rate < math.inf else None
        setup = tables.setup_table(
            optics, method == "wls", prior, rate, dark_level, xy_heads, power_known
        )
        self._work = tables.workspace(optics.lenses)
        self._bench = (setup, tables.lens_table(optics), self._work)
        self.reset()
        # Compile now, not at the first frame.
        outputs = np.empty((6, 1, 2)), np.empty((1, 1)), np.empty(1, np.uint16)
        state = (np.empty(1, np.int64), self._memory) if self._remembers else ()
        frames = np.empty((1, 1, 4))
        self._run = jit.prepared(module.run, frames, *self._bench, *outputs, *state)

    def reset(self) -> None:
        """Forget every frame so far."""
        self._work[-1] = 0.0  # the running averages of `vector.recent`
        self._next_number = 0
        if self._remembers:
            from fsolab.estimation.kalman_filter import new_memory

            self._memory = new_memory()

    def process(
        self,
        frames: ArrayLike,
        *,
        numbers: ArrayLike | None = None,
        saturated: ArrayLike | None = None,
    ) -> Estimates:
        """Estimate the next (M, N, 4) frames.

        Args:
            numbers: (M,) frame numbers on the clock; by default they run on. ``kalman`` coasts
                through a jump forward, and starts afresh after a jump back.
            saturated: (M,) true where a channel reached the end of its range.
        """
        block = _as_frames(frames, self._lenses)
        count = len(block)
        angles, turbulence = np.empty((6, count, 2)), np.empty((count, self._lenses))
        if saturated is None:
            flags = np.zeros(count, np.uint16)
        else:
            flags = _per_frame(saturated, "saturated", np.bool_, count) * _SATURATED
        if not self._remembers:
            self._run(block, *self._bench, angles, turbulence, flags)
        else:
            clock = self._clock(numbers, count)
            self._run(block, *self._bench, angles, turbulence, flags, clock, self._memory)
        if self._masked:
            turbulence[:, self._masked] = np.nan
        # A frozen dataclass's own constructor takes a sixth of the time of a single frame.
        estimates = object.__new__(Estimates)
        estimates.__dict__.update(
            aoa=angles[0],
            pointing=angles[1],
            jitter=angles[2],
            turbulence=turbulence,
            flags=flags,
            aoa_std=angles[3],
            pointing_std=angles[4],
            jitter_std=angles[5],
        )
        return estimates

    def _clock(self, numbers: ArrayLike | None, count: int) -> Ints:
        if numbers is None:
            clock = np.arange(self._next_number, self._next_number + count, dtype=np.int64)
        else:
            clock = _per_frame(numbers, "numbers", np.int64, count)
        if count:
            self._next_number = clock.item(-1) + 1
        return clock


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
        frame_rate: frames a second, if they come in order. See `Estimator`.
        saturation: a frame with a value of this size or more is flagged.
    """
    block = _as_frames(frames, optics.lenses)
    saturated = None
    if saturation is not None:
        if not saturation > 0:
            raise InputError(f"saturation is {saturation}. Give a positive level, or None.")
        reached = (block >= saturation) | (block <= -saturation)
        saturated = reached[:, optics.active].any(axis=(1, 2))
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
    """The kernels rely on this for the type, shape and memory order of what they read."""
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


def _per_frame(values: ArrayLike, name: str, kind: type, count: int) -> NDArray[Any]:
    array: NDArray[Any] = np.ascontiguousarray(values, kind)
    if array.shape != (count,):
        raise InputError(f"{name} has shape {array.shape}. Give ({count},), one for each frame.")
    return array
