"""From a folder of recordings to a calibration. It reads raw samples and commands, nothing else."""

from collections.abc import Mapping
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

import numpy as np

from fsolab.base.progress import Progress, part
from fsolab.bench.calibration_file import parse_calibration
from fsolab.bench.calibration_origin import Origin
from fsolab.bench.calibration_quality import Figure, Quality, Trust
from fsolab.bench.configuration import Configuration
from fsolab.calibration import diagnosis, validation
from fsolab.calibration.choice import best_model
from fsolab.calibration.dwells import Dwells
from fsolab.calibration.file_text import calibration_text
from fsolab.calibration.lag import measure_lag
from fsolab.calibration.model import Model
from fsolab.calibration.readings import Readings, read
from fsolab.calibration.refusal import Refusal
from fsolab.recording.reader import Recording

_USELESS = 0.3  # of the AoA's range


def analyse(folder: Path, trust: Trust | None, kept: bool, progress: Progress) -> str:
    """The text of the calibration, or a `Refusal`."""
    with ExitStack() as stack:
        files = {n: stack.enter_context(Recording(folder / f"{n}.h5")) for n in ("dark", "rest")}
        bench, header = files["dark"].configuration.bench, files["dark"].header
        # A bench without actuators has neither, and earlier versions recorded neither.
        later = [name for name in ("scatter", "check") if (folder / f"{name}.h5").exists()]
        for name in (*bench.actuators, *later):
            files[name] = stack.enter_context(Recording(folder / f"{name}.h5"))
        readings = read(bench, files, part(progress, 0.0, 0.3))
        model, reach = best_model(bench, readings, trust, lambda _: progress(0.4))

        model, dark_level = _with_noise(model, readings.dark)
        origin = Origin.of(bench, header.identities)
        draft = calibration_text(bench, origin, model, dark_level, Quality())
        configuration = Configuration(bench, parse_calibration(draft), "wls", None)
        lags = _lags(configuration, files, readings, part(progress, 0.5, 1.0))
        lost = sum(recording.lost_samples for recording in files.values())

    model, checked = _tested(configuration, model, readings.check)
    findings = model.findings + diagnosis.of_actuators(bench, model, lags)
    if lost:
        findings.append(f"{lost:,} samples were lost while recording. The fit did without them.")
    quality = checked.model_copy(
        update={
            "trust": model.trust,
            "trusted": model.trusted,
            "findings": tuple(findings),
            "figures": model.figures | lags,
            "residuals": model.residuals,
            "valid_range": {
                str(role): reach[role] / np.linalg.norm(np.linalg.inv(change), np.inf)
                for role, change in model.changes.items()
            },
            "recordings": folder.name if kept else "",
        }
    )
    return calibration_text(bench, origin, model, dark_level, quality)


def _with_noise(model: Model, dark: Dwells) -> tuple[Model, float]:
    """The model with the noise of the dark run, and the level below which a frame is dark."""
    active, wiring = model.optics.active, model.wiring
    noise = (dark.noise[wiring.channel] / np.abs(wiring.gain))[active]
    summed, in_ratios = (noise[:, 2:], noise[:, :2] / 2) if wiring.xy_heads else (noise, noise)
    # Five standard deviations of the mean quadrant in the dark.
    dark_level = float(5 * np.linalg.norm(summed) / (4 * active.sum()))
    figures = model.figures | {"frame_noise": Figure(value=np.median(noise), unit="V")}
    model = model.with_response(noise=float(np.sqrt(np.mean(in_ratios**2))))
    return replace(model, figures=figures), dark_level


def _lags(
    configuration: Configuration,
    files: Mapping[str, Recording],
    readings: Readings,
    progress: Progress,
) -> dict[str, Figure]:
    """Each actuator's, if it could be measured."""
    lags = {}
    for index, role in enumerate(configuration.bench.actuators):
        tilts = role == "stage" or abs(configuration.optics.tilt_coupling) > 0.02
        quantity, share = "aoa" if tilts else "pointing", part(progress, index / 2, (index + 1) / 2)
        if lag := measure_lag(
            files[role], configuration, role, readings.runs[role], quantity, share
        ):
            lags[f"{role}_lag"] = lag
    return lags


def _tested(
    configuration: Configuration, model: Model, check: Dwells | None
) -> tuple[Model, Quality]:
    """Widen the error bars by what the fresh points show."""
    response, after, before = model.optics.response, {}, {}
    if check is not None:
        bare = Configuration(configuration.bench, None, "ml", None)
        after, before = (
            validation.misses(one, check, model.changes, model.optics)
            for one in (configuration, bare)
        )
    if "aoa" in after and after["aoa"].lasting > _USELESS * response.aoa_range:
        raise Refusal(
            f"The calibration misses fresh points by {validation.microradians(after['aoa'].rms)}, "
            "so the bench changed while it was measured. Check that nothing is loose."
        )
    doubt = response.doubt.copy()
    for row, name in enumerate(("aoa", "pointing")):
        doubt[row, 0] = after[name].lasting if name in after else 0.0
    moved = {"aoa": response.aoa_range < np.inf, "pointing": response.pointing_range < np.inf}
    quality = Quality(
        verdict=validation.verdict(after, before, moved),
        checks={n: validation.record_of(m, before.get(n)) for n, m in after.items() if moved[n]},
    )
    return model.with_response(doubt=doubt), quality
