"""`fsolab report`."""

import math
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from fsolab.base.errors import InputError
from fsolab_ui.cli import common

if TYPE_CHECKING:
    from fsolab.analysis import Analysis

_OUTAGE_STEP = 10  # every half decibel


def report(
    file: common.Reported,
    output: Annotated[
        Path | None,
        typer.Option(
            "-o", "--output", metavar="R.html|.pdf", help="The report; by default F.html."
        ),
    ] = None,
    estimator: common.EstimatorOption = None,
    calibration: common.OtherCalibration = None,
    bench: common.OtherBench = None,
    start: common.Start = 0.0,
    stop: common.Stop = None,
    json: common.Json = False,
) -> None:
    """Write figures and error tables, as one HTML file or a PDF."""
    from fsolab import reporting
    from fsolab.reporting.turbulence_table import turbulence_rows

    target = output or file.parent / f"{file.stem}.html"
    if file.suffix.lower() == ".toml":
        if estimator or calibration or bench or start or stop is not None:
            raise InputError("A calibration's report takes no option but -o. Leave the others out.")
        reporting.report_calibration(file, target)
        if json:
            common.print_json({"report": target})
        else:
            common.say(f"Wrote {target}.")
        return
    with common.progress_bar(f"Analysing {file.name}") as progress:
        analysis = reporting.report(
            file,
            target,
            estimator=estimator,
            calibration=calibration,
            bench=bench,
            start=start,
            stop=math.inf if stop is None else stop,
            progress=progress,
        )
    if json:
        common.print_json({"report": target, **_as_json(analysis)})
        return
    run = analysis.run
    common.say(f"Wrote {target}: {run.frames:,} frames, estimator {run.estimator}.")
    if analysis.atmosphere:
        common.print_table(
            ["turbulence", "± one standard error"], turbulence_rows(analysis.atmosphere), left=2
        )
    for caution in analysis.cautions:
        common.tell(caution)


def _as_json(analysis: "Analysis") -> dict[str, Any]:
    from fsolab.base.units import URAD

    run, fading, loop = analysis.run, analysis.fading, analysis.loop
    return {
        "file": run.path,
        "estimator": run.estimator,
        "frames": run.frames,
        "lost_samples": analysis.log.lost_samples,
        "flags": run.flags,
        "snr_db": analysis.snr_db,
        "errors": {
            reference: {
                quantity: {
                    "bias_urad": [axis / URAD for axis in a.bias],
                    "rmse_urad": a.rmse / URAD,
                    "frames": a.frames,
                    "left_out": {
                        "flagged": a.flagged,
                        "settling": a.settling,
                        "closed_loop": a.closed_loop,
                    },
                }
                for quantity, a in table.items()
            }
            for reference, table in analysis.accuracy.items()
        },
        "bounds_urad": analysis.bounds
        and {
            kind: limit and {quantity: rad / URAD for quantity, rad in limit._asdict().items()}
            for kind, limit in vars(analysis.bounds).items()
        },
        "gains": {
            quantity: {
                "matrix": gain.matrix,
                "matrix_std": gain.matrix_std,
                "scale": gain.scale,
                "rotation_deg": math.degrees(gain.rotation),
                "lag_s": gain.lag,
                "lag_std_s": gain.lag_std,
            }
            for quantity, gain in analysis.gains.items()
        },
        "bandwidths_hz": {response.label: response.bandwidth for response in analysis.responses},
        "fading": fading
        and {
            "index": fading.index,
            "index_std": fading.index_std,
            "noise_index": fading.noise_index,
            "correlation_time_s": fading.correlation_time,
            "gamma_gamma": fading.fit and vars(fading.fit),
            "models": {
                model.name: {
                    **model.parameters,
                    "index": model.index,
                    "distance": model.distance,
                    "tail_factor": model.tail_factor,
                }
                for model in fading.models
            },
            "best": fading.models[0].name if fading.models else None,
            "best_in_tail": fading.best_in_tail and fading.best_in_tail.name,
            "outage": {
                "margin_db": fading.outage.margin[::_OUTAGE_STEP],
                **{name: share[::_OUTAGE_STEP] for name, share in fading.outage.share.items()},
            },
        },
        "atmosphere": analysis.atmosphere and asdict(analysis.atmosphere),
        "allan": {
            quantity: {"time_s": allan.time, "deviation_urad": allan.deviation / URAD}
            for quantity, allan in analysis.allan.items()
        },
        "loop": loop
        and {
            "actuator": loop.actuator,
            "quantity": loop.quantity,
            "in_lock": loop.in_lock,
            "seconds": loop.seconds,
            "losses": loop.losses,
            "crossing_hz": loop.crossing,
            "peak_db": 20 * math.log10(loop.peak),
            "peak_hz": loop.peak_frequency,
            "delay_s": {"median": loop.delay(0.5), "p99": loop.delay(0.99), "max": loop.delay(1)},
        },
        "cautions": analysis.cautions,
    }
