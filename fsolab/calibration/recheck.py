"""A test of a few seconds: does an earlier calibration still hold?"""

import tempfile
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from fsolab.base.arrays import Floats
from fsolab.base.progress import Progress, ignore
from fsolab.base.units import URAD
from fsolab.bench import Bench
from fsolab.bench.calibration_file import Calibration, load_calibration
from fsolab.bench.configuration import Configuration, PathLike
from fsolab.calibration import sweeps, validation
from fsolab.calibration.dwells import Dwells, still, swept
from fsolab.calibration.runs import Runs, unheeded
from fsolab.calibration.validation import Misses, microradians
from fsolab.estimation import Flag, bounds
from fsolab.physics.angles import NAMES
from fsolab.physics.forward_model import clean_frames
from fsolab.recording.reader import Recording
from fsolab.session.session import Session

_STILL_SECONDS = 2.0
_DIMMED = 0.1
_RUN = 100  # beyond those of a calibration, so the mock has other weather with the same seed


@dataclass(frozen=True)
class Recheck:
    """What the test of an earlier calibration showed.

    Attributes:
        holds: whether the errors are still those that the calibration allows for.
        errors: the rms error of the "aoa" and the "pointing" against the commands, in radians.
        findings: the same in sentences, with what has changed.
    """

    holds: bool
    errors: dict[str, float]
    findings: tuple[str, ...]

    @property
    def verdict(self) -> str:
        return "The calibration holds." if self.holds else "The calibration no longer holds."


def check_calibration(
    bench: PathLike | Bench,
    calibration: PathLike | Calibration,
    *,
    progress: Progress = ignore,
    seed: int | None = None,
    fast: bool | None = None,
    on_session: Callable[[Session], None] = unheeded,
) -> Recheck:
    """Visit a dozen points twice, and compare the calibrated estimates with the commands.

    It needs no dark run, and keeps no file. The other arguments are those of `calibrate`.
    """
    loaded = load_calibration(calibration)
    configuration = replace(Configuration.of(bench), calibration=loaded)
    bench, wiring = configuration.bench, configuration.wiring
    with tempfile.TemporaryDirectory(prefix="fsolab-") as folder:
        runs = Runs(bench, Path(folder), seed, fast, on_session)
        with runs.session(_RUN) as session:
            frame, plan = 1 / bench.daq.frame_rate, None
            if bench.actuators:
                plan = sweeps.check(session.envelopes, bench.optics, frame)
            seconds = plan.duration if plan else max(_STILL_SECONDS, 200 * frame)
            runs.record(session, "check", plan, seconds, progress)
        with Recording(Path(folder) / "check.h5") as recording:
            others = loaded.differences(bench, recording.header.identities)
            if plan:
                dwells = swept(recording, list(bench.actuators), wiring, ignore)
                dwells = replace(dwells, first=2).without_jolts()
            else:
                dwells = still(recording, wiring, ignore)
    result = _judge(configuration, loaded, dwells)
    made = [f"It was made {one}." for one in (*loaded.differences(bench), *others)]
    return replace(result, findings=(*result.findings, *made))


def _judge(configuration: Configuration, calibration: Calibration, dwells: Dwells) -> Recheck:
    optics = configuration.optics
    changes = {
        role: configuration.matrix(role) @ np.linalg.inv(settings.matrix)
        for role, settings in configuration.bench.actuators.items()
    }
    found = validation.misses(configuration, dwells, changes, optics)
    if "aoa" not in found or (optics.planar and "pointing" not in found):
        return Recheck(False, {}, (_why_nothing(configuration, dwells),))

    noise = calibration.quality.figures.get("frame_noise")
    limit = bounds(optics, noise=noise.value if noise else 0.0, power_known=False).cramer_rao
    holds, findings = True, []
    for (name, misses), doubt in zip(found.items(), optics.response.doubt, strict=False):
        # A share over 2 % stands for what was never measured, and excuses no change.
        share = min(doubt[1 if name == "aoa" else 2], 0.02) * np.sqrt(2 * np.mean(misses.at**2))
        allowed = np.hypot(3 * np.hypot(doubt[0], share), getattr(limit, name))
        text = f"The {NAMES[name]} is off by {microradians(misses.rms)} rms"
        if misses.surely <= allowed:
            findings.append(f"{text}, which its error bars and the beam's wander explain.")
            continue
        holds, shift = False, misses.error.mean(axis=(0, 1))
        rest = Misses(misses.at, misses.error - shift)
        if rest.surely <= max(allowed, 0.3 * misses.surely):
            x, y = shift / URAD
            findings.append(
                f"{text}. Its zero has moved by ({x:.1f}, {y:.1f}) µrad, and apart from that it "
                f"is off by {microradians(rest.rms)}. Realign the beam, or calibrate again."
            )
        else:
            findings.append(f"{text}, and not by a shift alone. Calibrate again.")
    if abs((power := _brightness(configuration, dwells)) - 1) > _DIMMED:
        findings.append(
            f"The light is {power:.0%} of what it was, and so are the turbulence coefficients."
        )
    return Recheck(holds, {name: misses.rms for name, misses in found.items()}, tuple(findings))


def _brightness(configuration: Configuration, dwells: Dwells) -> float:
    """The light at the points nearest to rest, over what the calibration expects at rest."""
    optics, rest = configuration.optics, np.zeros((1, 2))
    usable = np.flatnonzero(dwells.usable)
    near = usable[np.abs(dwells.commands[usable]).max(axis=(1, 2)).argmin()]
    seen: Floats = validation.quadrants(configuration, dwells.mean()[[near]])
    expected = clean_frames(optics, optics.response.centre + rest, rest)
    return float(seen[0, optics.active].sum() / expected[0, optics.active].sum())


def _why_nothing(configuration: Configuration, dwells: Dwells) -> str:
    flags = validation.estimated(configuration, dwells.mean()[dwells.usable]).flags
    if np.mean(flags & Flag.DARK.value != 0) > 0.5:
        return "No light reaches the detectors. Unblock the beam, and test again."
    if dwells.clipped.any(axis=1).mean() > 0.5:
        return "The detectors saturate. Dim the beam, and test again."
    return "The beam lies outside the range that was calibrated. Realign it, or calibrate again."
