"""`fsolab record`."""

from pathlib import Path
from typing import Annotated

import typer

from fsolab.base.errors import InputError
from fsolab_ui.cli import common


def record(
    bench: common.BenchOption = "demo",
    plan: Annotated[
        str | None,
        typer.Option(
            metavar="P", help="A plan file; steps, raster, sine, chirp or jitter; or none."
        ),
    ] = None,
    seconds: Annotated[
        float | None,
        typer.Option(metavar="S", help="By default to the plan's end, or until Ctrl-C."),
    ] = None,
    output: Annotated[
        Path | None,
        typer.Option("-o", "--output", metavar="F.h5", help="By default a new file in recordings."),
    ] = None,
    calibration: common.CalibrationOption = None,
    estimator: common.EstimatorOption = None,
    loop: Annotated[
        str | None,
        typer.Option(
            metavar="L",
            help="Close a loop: mirror:pointing, mirror:aoa, stage:aoa, or a file from tune.",
        ),
    ] = None,
    setpoint: Annotated[
        tuple[str, str] | None,
        typer.Option(metavar="X Y", help='The loop\'s set point, such as "20 urad" 0.'),
    ] = None,
    note: Annotated[str | None, typer.Option(help="Text to keep with the recording.")] = None,
    seed: common.Seed = None,
    fast: common.Fast = False,
    json: common.Json = False,
    mock: common.Mock = False,
    rate: Annotated[
        float | None, typer.Option(metavar="HZ", help="An untuned loop's updates a second.")
    ] = None,
    search: Annotated[
        bool, typer.Option("--search", help="Have the loop look for the beam after a long fade.")
    ] = False,
) -> None:
    """Acquire, estimate and record."""
    from fsolab.base.units import parse_quantity
    from fsolab.motion.feedback.loop_file import load_loop
    from fsolab.session.runs import run_session
    from fsolab.session.session import Session
    from fsolab_ui.cli import summaries

    for name, given in {"setpoint": setpoint, "rate": rate, "search": search or None}.items():
        if given is not None and not loop:
            raise InputError(f"--{name} needs a loop. Add --loop, such as --loop mirror:pointing.")
    tuned = load_loop(Path(loop)) if loop and _names_a_file(loop) else None
    estimator = estimator or (tuned.measured.estimator if tuned else None)
    angles = [parse_quantity(axis, "rad") for axis in setpoint or ("0", "0")]
    loaded = common.bench_to_run(bench, mock)
    common.tell_doubts(loaded)
    session = Session(loaded, calibration=calibration, estimator=estimator, seed=seed, fast=fast)
    with session, common.progress_bar("Recording; Ctrl-C ends it") as progress:
        if note:
            session.note(note)
        if tuned:
            session.close_loop(setpoint=angles, rate=rate, search=search, tuned=tuned)
        elif loop:
            actuator, _, quantity = loop.partition(":")
            quantity = quantity or session.usual_quantity(actuator)
            session.close_loop(actuator, quantity, angles, rate=rate, search=search)
        if loop:
            plan = plan or "none"  # the bench file's own plan would want the same actuator
        summary = run_session(session, output, plan, seconds, progress, [])
    timing = session.status().loop
    if json:
        result = summaries.as_json(summary)
        if timing:
            result["loop"] = {
                "rate_hz": timing.rate,
                "delay_s": timing.delay,
                "end": timing.reason,
                "slow": timing.slow or None,
            }
        if summary.failed:
            result["error"] = summary.ending
        common.print_json(result)
        summaries.print_advice(summary)
    else:
        summaries.print_one(summary)
    if timing and not json:
        common.say(
            f"Loop: {timing.rate:.0f} updates a second, {timing.delay * 1e3:.1f} ms of delay, "
            f"{timing.bandwidth:.3g} Hz of bandwidth. It opened because {timing.reason}."
        )
    if summary.failed:
        raise typer.Exit(1)


def _names_a_file(loop: str) -> bool:
    return loop not in ("mirror", "stage") and (Path(loop).is_file() or bool({*loop} & {*"./\\"}))
