"""Testing a calibration on points that it has not seen.

Each point is visited twice. What the two errors share is the calibration's; what they do not is
the beam's wander, the fading and the noise.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from fsolab.base.arrays import Floats
from fsolab.base.units import URAD
from fsolab.bench.calibration_quality import Check
from fsolab.bench.configuration import Configuration
from fsolab.bench.devices import Role
from fsolab.calibration.dwells import Dwells
from fsolab.calibration.ranges import true_angles
from fsolab.estimation import Estimates, Flag
from fsolab.physics.angles import NAMES
from fsolab.physics.optics import Optics

_FEWEST = 4


@dataclass(frozen=True, eq=False)
class Misses:
    """(points, 2) commands, and estimate minus command as (points, visits, 2), in radians."""

    at: Floats
    error: Floats

    @property
    def rms(self) -> float:
        """Of the vector, with both visits averaged."""
        return float(np.sqrt(2 * np.mean(self.error.mean(axis=1) ** 2)))

    @property
    def chance(self) -> float:
        """The part of `rms` that does not repeat."""
        return float(np.sqrt(np.mean(np.diff(self.error, axis=1) ** 2) / 2))

    @property
    def lasting(self) -> float:
        """The error on one axis that repeats, taken one standard error high."""
        square, doubt = self._shared()
        return float(np.sqrt(max(square, 0) + doubt))

    @property
    def surely(self) -> float:
        """The same, taken low by what noise and wander could have added."""
        chance = self.chance**2 / np.sqrt(2 * len(self.error))
        return float(np.sqrt(max(self._shared()[0] - 4 * chance, 0)))

    def _shared(self) -> tuple[float, float]:
        products = (self.error[:, 0] * self.error[:, 1]).ravel()
        return float(products.mean()), float(products.std() / np.sqrt(len(products)))


def quadrants(configuration: Configuration, volts: Floats) -> Floats:
    """From (K, channels) mean volts."""
    wiring = configuration.wiring
    gain = np.where(wiring.gain, wiring.gain, np.inf)
    return wiring.quadrants((volts[:, wiring.channel] - wiring.dark) / gain)


def estimated(configuration: Configuration, volts: Floats) -> Estimates:
    estimator = configuration.override(estimator="ml").estimator(
        configuration.bench.daq.sample_rate
    )
    return estimator.process(quadrants(configuration, volts))


def misses(
    configuration: Configuration, dwells: Dwells, changes: Mapping[Role, Floats], measured: Optics
) -> dict[str, Misses]:
    """For the AoA, and for the pointing if the bench gives it. Points out of range are left out."""
    used = configuration.wiring.channel[configuration.optics.active].ravel()
    found = estimated(configuration, np.nan_to_num(dwells.mean()))
    good = dwells.usable & ~dwells.clipped[:, used].any(axis=1)
    good &= found.flags & (Flag.OUT_OF_RANGE | Flag.BEAM_OUT_OF_RANGE).value == 0
    aoa, pointing = true_angles(dwells.commands, changes, measured.tilt_coupling)
    groups: dict[bytes, list[int]] = {}
    for k in np.flatnonzero(good).tolist():
        groups.setdefault((np.round(dwells.commands[k], 9) + 0.0).tobytes(), []).append(k)
    pairs = [
        pair
        for visits in groups.values()
        for pair in zip(visits, visits[(len(visits) + 1) // 2 :], strict=False)
    ]
    rows, result = np.array(pairs, dtype=np.int64).reshape(-1, 2), {}
    for name, truth in (("aoa", aoa), ("pointing", pointing + measured.response.centre)):
        error = (getattr(found, name) - truth)[rows]
        finite = np.isfinite(error).all(axis=(1, 2))
        if finite.sum() >= _FEWEST:
            # Where the two visits are far apart, one of them was disturbed.
            apart = np.linalg.norm(error[:, 0] - error[:, 1], axis=1)
            finite &= apart <= 10 * np.median(apart[finite]) + 1e-3 * measured.spot_angle
            result[name] = Misses(truth[rows[finite, 0]], error[finite])
    return result


def record_of(after: Misses, before: Misses | None) -> Check:
    """What the file keeps, for pictures."""
    earlier = {}
    if before is not None:
        earlier = dict(zip(map(tuple, before.at.round(12)), before.error.mean(axis=1), strict=True))
    was = [earlier.get(point) for point in map(tuple, after.at.round(12))]
    return Check.model_validate(
        {
            "at": after.at.tolist(),
            "after": after.error.mean(axis=1).tolist(),
            "before": [] if any(one is None for one in was) else np.array(was).tolist(),
        }
    )


def microradians(angle: float) -> str:
    value = angle / URAD
    return f"{value:.0f} µrad" if value >= 10 else f"{value:.2g} µrad"


def verdict(
    after: Mapping[str, Misses], before: Mapping[str, Misses], moved: Mapping[str, bool]
) -> str:
    parts = []
    for name, found in after.items():
        if moved[name]:
            notes = [f"{microradians(before[name].rms)} without it"] if name in before else []
            if found.chance > 0.5 * found.rms:
                notes.append(f"noise and wander alone give {microradians(found.chance)}")
            aside = f" ({'; '.join(notes)})" if notes else ""
            parts.append(f"the {NAMES[name]} is right to {microradians(found.rms)} rms{aside}")
    if not parts:
        return "The calibration was not tested on fresh points."
    count = max(len(found.at) for found in after.values())
    return f"With this calibration, on {count} fresh points, {', and '.join(parts)}."
