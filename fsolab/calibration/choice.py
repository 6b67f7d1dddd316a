"""The simplest model that the dwells support: round Gaussians, or else polynomials."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace

import numpy as np

from fsolab.base.progress import Progress
from fsolab.bench import Bench
from fsolab.bench.calibration_quality import Trust
from fsolab.bench.devices import Role
from fsolab.calibration import checks, diagnosis
from fsolab.calibration.allowances import allowances
from fsolab.calibration.cabling import Cabling, trace
from fsolab.calibration.departures import Departures, Drift
from fsolab.calibration.dwells import Dwells
from fsolab.calibration.gaussian_model import gaussian_model
from fsolab.calibration.measured_model import measured_model
from fsolab.calibration.model import Model
from fsolab.calibration.ranges import reached
from fsolab.calibration.readings import Readings
from fsolab.calibration.refusal import Refusal
from fsolab.calibration.scales import spot_radius_of, stretches_an_actuator
from fsolab.calibration.screening import Screened, screen
from fsolab.calibration.shapes import Heads


def best_model(
    bench: Bench, readings: Readings, trust: Trust | None, progress: Progress
) -> tuple[Model, dict[Role, float]]:
    """The model, and the largest command of each actuator that it holds."""
    dark = readings.dark
    cabling = _trace(bench, dark, {n: d for n, d in readings.runs.items() if n != "scatter"})
    screened, found, drift = _fit(bench, readings, cabling, trust, progress)
    level, wiring = dark.level()[0], cabling.wiring
    level[wiring.channel] += drift.stray.mean() * wiring.gain * wiring.head_outputs(np.ones(4))
    if found is None or _is_gaussian(bench, found, trust):
        model = gaussian_model(bench, screened, level, trust)
    else:
        model = measured_model(bench, screened, found, level, trust)
    planar = model.optics.planar
    if not planar:
        del model.residuals["pointing"]

    heads = Heads.of(found) if found and found.moves and not found.plain_heads else None
    if found:
        aoa, pointing = reached(screened, found.rows, model.changes, model.optics.tilt_coupling)
        model = model.with_response(
            aoa_range=aoa if found.moves else np.inf,
            pointing_range=pointing if found.has_mirror else np.inf,
        )
    model = model.with_response(doubt=allowances(model, found, heads, drift))
    findings = [*cabling.findings]
    findings += [f"Lens {i} is masked: {why}." for i, why in sorted(screened.masked.items())]
    wiring = model.wiring
    if readings.saturation < wiring.saturation:
        wiring = replace(wiring, saturation=readings.saturation)
        findings.append(
            f"The heads saturate at {wiring.saturation:.3g} V, inside the DAQ's range. Frames "
            "that reach it are flagged. Give it as detectors.saturation."
        )
    findings += screened.findings + model.findings + diagnosis.of_drift(drift)
    flat = bool(heads and heads.flat and bench.head != "lateral")
    findings += diagnosis.of_unknowns(bench, model.figures, planar, flat)
    return replace(model, wiring=wiring, findings=findings), screened.reach


def _is_gaussian(bench: Bench, found: Departures, trust: Trust | None) -> bool:
    if bench.head == "lateral" or not found.plain:
        return False
    return not stretches_an_actuator(found.fit, found.planar, trust)


def _fit(
    bench: Bench, readings: Readings, cabling: Cabling, trust: Trust | None, progress: Progress
) -> tuple[Screened, Departures | None, Drift]:
    """The Gaussian fit, the departures from it, and the drift that was taken out of both."""
    runs = {name: run for name, run in readings.runs.items() if name != "rest"} or readings.runs

    def screened_for(spot_radius: float, level: bool) -> Screened:
        return screen(bench, cabling, readings.dark, runs, spot_radius, level, progress)

    spot_radius = bench.optics.spot_radius
    if not bench.actuators:
        return screened_for(spot_radius, False), None, Drift(np.zeros(1), np.zeros(1))
    if bench.head != "lateral":
        with suppress(Refusal):  # it is given below, unless the spots' shape was the cause
            for _ in range(4):  # the detector's edge, in spot radii, depends on the answer
                screened = screened_for(spot_radius, False)
                assumed = spot_radius
                spot_radius = spot_radius_of(screened.fit, bench.optics, trust)
                far = bench.optics.detector_size > 8 * max(spot_radius, assumed)
                if far or abs(spot_radius / assumed - 1) < 1e-3:
                    break
            found = Departures(screened)
            if found.plain_heads or found.drift().stray.any():
                found, drift = _steadied(screened, found, progress)
                if found.plain_heads:
                    return screened, found, drift
    # Only a Gaussian spot tells a head's uneven gains from its boresight. With any other, the fit
    # would bend both to suit its shape. So the polynomials get the uneven gains too.
    screened = screened_for(bench.optics.spot_radius, True)
    return screened, *_steadied(screened, Departures(screened), progress)


def _steadied(
    screened: Screened, found: Departures, progress: Progress
) -> tuple[Departures, Drift]:
    drift = found.drift()
    if drift.power.any() or drift.stray.any():
        screened.fit.steady(drift.power, drift.stray, progress)
        found = Departures(screened)
    return found, drift


def _trace(bench: Bench, dark: Dwells, runs: Mapping[str, Dwells]) -> Cabling:
    level, error = dark.level()
    above = {name: dwells.mean()[dwells.usable] - level for name, dwells in runs.items()}
    sweeps = {r: (runs[r].command[runs[r].usable], above[r]) for r in bench.actuators}
    signal = np.vstack(list(above.values())).mean(axis=0) * ~checks.railed(dark)
    # A dead input drifts as much as it is noisy.
    error = np.hypot(2 * error, dark.noise / 20)
    flicker = np.vstack([runs[name].flicker(level) for name in runs if name != "mirror"])
    return trace(bench, sweeps, signal, error, flicker)
