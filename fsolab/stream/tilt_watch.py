"""Noticing real air in a run whose error bars do not allow for it."""

import math

import numpy as np

from fsolab.base.units import URAD
from fsolab.bench.configuration import Configuration
from fsolab.estimation import Estimates
from fsolab.stream.frames import Frames
from fsolab.stream.noise import NoiseSums
from fsolab.stream.results import join_rows, take_rows
from fsolab.stream.wavefront import Scatter, Sensor, TiltSums

_OPENING = "Each lens has a changing tilt of its own,"
_BLIND_TO_AIR = ("ols", "wls")
_LOOK = 256  # frames
_LONGEST_WAIT = 64 * _LOOK
_MODEL_ERROR = 0.03  # of the common motion: what heads that are not quite alike make of it


def allows_for_air(configuration: Configuration) -> bool:
    return bool(configuration.optics.atmosphere) and configuration.method not in _BLIND_TO_AIR


def is_about_tilts(warning: str) -> bool:
    return warning.startswith(_OPENING)


def tilt_warning(configuration: Configuration, tilts: Scatter, motion: float) -> str:
    """What the error bars leave out, or "". `motion` is the variance of the AoA on one axis."""
    least = max(0.25 * tilts.noise, _MODEL_ERROR**2 * motion, (1e-4 * URAD) ** 2)
    if allows_for_air(configuration) or not tilts.variance > least + 3 * np.nan_to_num(tilts.std):
        return ""
    what = "error bars" if configuration.optics.atmosphere else "error bars and the bounds"
    remedies = ["add [atmosphere] to the bench file"] * (configuration.optics.atmosphere is None)
    remedies += ["use the ml estimator"] * (configuration.method in _BLIND_TO_AIR)
    return (
        f"{_OPENING} {math.sqrt(tilts.variance) / URAD:.2g} µrad "
        f"rms beside {math.sqrt(tilts.noise) / URAD:.2g} µrad of noise, as in turbulent air. The "
        f"{what} leave out the tilt that all lenses share and the beam's wander, so the real "
        f"error can be several times larger. To include them, {' and '.join(remedies)}."
    )


class TiltWatch:
    """Looks at a few hundred frames now and then, at longer and longer intervals."""

    def __init__(self, configuration: Configuration) -> None:
        self._configuration = configuration
        self._done = allows_for_air(configuration) or configuration.optics.active.sum() < 2
        self._seen, self._next = 0, 0
        self._frames: list[Frames] = []
        self._estimates: list[Estimates] = []

    def add(self, frames: Frames, estimates: Estimates) -> str:
        """The warning, once; otherwise ""."""
        first, self._seen = self._next - self._seen, self._seen + len(frames.number)
        if self._done or self._seen <= self._next:
            return ""
        rows = slice(max(first, 0), first + _LOOK)
        self._frames.append(take_rows(frames, rows))
        self._estimates.append(take_rows(estimates, rows))
        if self._seen < self._next + _LOOK:
            return ""
        warning = self._look(join_rows(self._frames), join_rows(self._estimates))
        self._frames, self._estimates, self._done = [], [], bool(warning)
        self._next = self._seen + min(3 * self._seen, _LONGEST_WAIT)
        return warning

    def _look(self, frames: Frames, estimates: Estimates) -> str:
        optics = self._configuration.optics
        noise = NoiseSums(optics, self._configuration.wiring.xy_heads)
        noise.add(frames.quadrants, estimates)
        sensor = Sensor(optics, noise.light, noise.noise)
        if not len(sensor.pairs):
            return ""
        seen, sums = sensor.measure(frames.quadrants, estimates), TiltSums(sensor, 1)
        sums.include(0, seen)
        if (count := seen.usable.sum()) < _LOOK / 2:
            return ""
        tilts = sums.result()
        doubt = 2 * tilts.noise / math.sqrt(count * len(sensor.pairs))
        motion = float(estimates.aoa[seen.usable].var(axis=0).mean())
        return tilt_warning(
            self._configuration, Scatter(tilts.variance, doubt, tilts.noise, 0), motion
        )
