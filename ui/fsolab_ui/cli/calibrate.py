"""`fsolab calibrate`."""

import sys
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from fsolab.base.errors import InputError
from fsolab.base.file_names import quoted
from fsolab.base.progress import Progress, ignore
from fsolab_ui import wording
from fsolab_ui.cli import common

if TYPE_CHECKING:
    from fsolab.bench import Bench
    from fsolab.bench.calibration_file import Calibration


def calibrate(
    output: Annotated[
        Path | None,
        typer.Option("-o", "--output", metavar="C.toml", help="The calibration to write."),
    ] = None,
    bench: common.BenchOption = "demo",
    seconds: Annotated[float, typer.Option(metavar="S", help="About how long to record.")] = 60.0,
    trust: Annotated[
        str | None,
        typer.Option(
            metavar="T",
            help="The source of the absolute angle: geometry, stage, mirror or spot. By default "
            "the best for the bench.",
        ),
    ] = None,
    refit: Annotated[
        Path | None,
        typer.Option(metavar="FOLDER", help="Fit an earlier calibration's recordings again."),
    ] = None,
    check: Annotated[
        Path | None,
        typer.Option(metavar="C.toml", help="Only test, in seconds, whether this one still holds."),
    ] = None,
    keep: Annotated[bool, typer.Option("--keep", help="Keep the mock's recordings too.")] = False,
    yes: Annotated[
        bool, typer.Option("--yes", "-y", help="Move real actuators without asking first.")
    ] = False,
    seed: common.Seed = None,
    fast: Annotated[bool, typer.Option("--fast", help="The mock always runs flat out.")] = False,
    json: common.Json = False,
    mock: common.Mock = False,
) -> None:
    """Measure how the bench differs from its file."""
    from fsolab.base.output import check_new
    from fsolab.calibration import procedure

    if check:
        if output or refit or trust or keep:
            raise InputError(
                "--check writes and fits nothing. Leave out -o, --refit, --trust and --keep."
            )
        _check(common.bench_to_run(bench, mock), check, yes, seed, json)
        return
    if output is None:
        raise InputError("Name the calibration to write with -o, or one to test with --check.")

    with ExitStack() as bar:
        show: Progress = ignore  # each stage has a bar of its own

        def begin(stage: str) -> None:
            nonlocal show
            bar.close()
            common.tell(f"{stage}...")
            show = bar.enter_context(common.progress_bar("Calibrating"))

        def progress(done: float) -> None:
            show(done)

        def ask(text: str) -> None:
            bar.close()  # it would draw over the question
            _wait(text, "Run it in a terminal, or name a shutter's line as daq.shutter.")

        if refit:
            if bench != "demo":
                common.tell("--refit uses the bench that the recordings hold, and not --bench.")
            begin("Fitting")
            result = procedure.refit(refit, output=output, trust=trust, progress=progress)
        else:
            loaded = common.bench_to_run(bench, mock)
            check_new(output)
            _confirm(loaded, yes)
            result = procedure.calibrate(
                loaded,
                output=output,
                ask=ask,
                progress=progress,
                seed=seed,
                fast=fast or None,
                seconds=seconds,
                trust=trust,
                keep=keep or None,
                on_stage=begin,
            )
    folder = refit or (result.quality.recordings and output.with_name(result.quality.recordings))
    if json:
        common.print_json(
            {"file": output, **result.quality.model_dump(), "recordings": folder or None}
        )
    else:
        _print(result, folder)


def _check(bench: "Bench", file: Path, yes: bool, seed: int | None, json: bool) -> None:
    from fsolab.base.units import URAD
    from fsolab.bench.calibration_file import load_calibration
    from fsolab.calibration.recheck import check_calibration

    calibration = load_calibration(file)
    calibration.correct(bench)  # refuse the wrong file before asking anything
    _confirm(bench, yes)
    with common.progress_bar("Testing") as progress:
        result = check_calibration(bench, calibration, progress=progress, seed=seed)
    if json:
        errors = {name: error / URAD for name, error in result.errors.items()}
        common.print_json({"holds": result.holds, "rmse_urad": errors, "findings": result.findings})
    else:
        common.say("\n- ".join([result.verdict, *result.findings]))
    if not result.holds:
        raise typer.Exit(1)


def _confirm(bench: "Bench", yes: bool) -> None:
    if (warning := wording.sweep_warning(bench)) and not yes:
        _wait(warning, "Add --yes.")


def _wait(text: str, remedy: str) -> None:
    common.tell(f"{text} Press Enter to go on, or Ctrl-C to give up.")
    if not (sys.stdin and sys.stdin.readline()):
        raise InputError(f"The calibration needs an answer, and its input is closed. {remedy}")


def _print(calibration: "Calibration", recordings: Path | str) -> None:
    quality = calibration.quality
    common.print_table(wording.CALIBRATION_TITLES, quality.rows())
    common.say(f"\n{quality.verdict}\n{quality.trusted}")
    for finding in quality.findings:
        common.say(f"- {finding}")
    if recordings:
        common.say(f"The recordings are in {recordings}.")
    common.say(f"Wrote {calibration.source}. Give it to record or replay as --calibration.")
    common.say(f"For its pictures, run `fsolab report {quoted(calibration.source)}`.")
