"""`fsolab tune`."""

import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from fsolab_ui.cli import common

if TYPE_CHECKING:
    from fsolab.tuning.outcome import Tuning


def tune(
    bench: common.BenchOption = "demo",
    loop: Annotated[
        str,
        typer.Option(metavar="ACTUATOR:ANGLE", help="mirror:pointing, mirror:aoa or stage:aoa."),
    ] = "mirror",
    output: Annotated[
        Path | None,
        typer.Option("-o", "--output", metavar="LOOP.toml", help="By default a new loop.toml."),
    ] = None,
    rate: Annotated[float, typer.Option(metavar="HZ", help="The most updates a second.")] = 1000.0,
    calibration: common.CalibrationOption = None,
    estimator: common.EstimatorOption = None,
    seed: common.Seed = None,
    json: common.Json = False,
    mock: common.Mock = False,
) -> None:
    """Design a closed loop and try it. It shakes the actuator for about a minute."""
    from fsolab.base.output import free_name
    from fsolab.tuning import procedure

    actuator, _, quantity = loop.partition(":")
    path = output or free_name(Path("loop.toml"))
    with common.progress_bar("Tuning; Ctrl-C ends it") as progress:
        tuning = procedure.tune(
            common.bench_to_run(bench, mock),
            output=path,
            actuator=actuator,
            quantity=quantity or None,
            rate=rate,
            calibration=calibration,
            estimator=estimator,
            seed=seed,
            progress=progress,
        )
    if json:
        common.print_json({"file": path, **_as_json(tuning)})
        common.tell(tuning.text)
    else:
        common.say(f"{tuning.text}\nWrote {path}, for `fsolab record --loop`.")


def _as_json(tuning: "Tuning") -> dict[str, Any]:
    from fsolab.base.units import URAD
    from fsolab.tuning.outcome import decibels

    return {
        "helps": tuning.helps,
        "rate_hz": tuning.rate,
        "delay_s": tuning.delay,
        "resonances_hz": tuning.resonances,
        "motion_urad": tuning.motion / URAD,
        "noise_urad": tuning.noise / URAD,
        "bandwidth_hz": tuning.loop.gains.bandwidth,
        "phase_margin_deg": math.degrees(tuning.phase_margin),
        "gain_margin_db": decibels(tuning.gain_margin),
        "closed_over_open": {
            "predicted": tuning.predicted,
            "measured": tuning.measured,
            "truth": tuning.truth,
        },
        "lines": [
            {
                "frequency_hz": line.frequency,
                "rms_urad": line.rms / URAD,
                "predicted_db": decibels(line.predicted),
                "measured_db": decibels(line.measured),
            }
            for line in tuning.lines
        ],
        "notes": tuning.notes,
    }
