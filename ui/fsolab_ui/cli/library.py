"""`fsolab list`, `fsolab compare` and `fsolab figure`."""

import math
from pathlib import Path
from typing import Annotated

import typer

from fsolab.base.errors import InputError, nearest
from fsolab_ui import wording
from fsolab_ui.cli import common

_Output = Annotated[
    Path | None,
    typer.Option(
        "-o", "--output", metavar="F.pdf|.svg|.png", help="The figure. Its numbers go to F.csv."
    ),
]
_Columns = Annotated[int, typer.Option(min=1, max=2, help="1 is 85 mm wide, and 2 is 175 mm.")]
_LONGEST = 200


def list_recordings(
    folder: Annotated[Path, typer.Argument(help="Where they are.")] = Path("recordings"),
    json: common.Json = False,
) -> None:
    """List a folder's recordings, newest first."""
    from fsolab.recording.catalogue import catalogue

    with common.progress_bar("Reading") as progress:
        listings = catalogue(folder, progress)
    if json:
        hidden = ("name", "stamp", "rmse")
        files = [
            {"file": folder / one.name}
            | {key: value for key, value in vars(one).items() if key not in hidden}
            | {"rmse_urad": {quantity: 1e6 * rad for quantity, rad in (one.rmse or {}).items()}}
            for one in listings
        ]
        common.print_json({"files": files})
        return
    for listing in listings:
        name, started, seconds, *rest = map(wording.cell, wording.listing_row(listing))
        bench, plan, notes, outcome, faults, aoa, pointing, against = rest
        common.say("  ".join(filter(None, (started, name, f"{seconds} s", bench, plan, outcome))))
        errors = f"AoA {aoa}, pointing {pointing} µrad, against {against}" if against else ""
        for title, text in (("RMSE", errors), ("notes", notes), ("faults", faults)):
            if text:
                common.say(f"    {title}: {text[:_LONGEST]}{'…' * bool(text[_LONGEST:])}")
    if not listings:
        common.say(f"{folder} holds no recording.")


def compare(
    files: Annotated[list[Path], typer.Argument(metavar="F.h5...", help="The recordings.")],
    output: _Output = None,
    angle: Annotated[str, typer.Option(help="Of the spectra: aoa, pointing or jitter.")] = "aoa",
    columns: _Columns = 1,
    json: common.Json = False,
) -> None:
    """Compare recordings: a table and, with -o, their spectra."""
    from fsolab.analysis import comparison
    from fsolab.physics.angles import QUANTITIES
    from fsolab.reporting import chart, figures
    from fsolab_ui.cli import summaries

    if angle not in QUANTITIES:
        raise InputError(f"There is no angle '{angle}'. {nearest(angle, QUANTITIES)}")
    if output:
        figures.check_names(output)
    with common.progress_bar("Comparing") as progress:
        runs = comparison.compare(files, progress)
    written = {}
    if output:
        plot = figures.plot_of(chart.compared_spectra(runs, angle))
        written = {"figure": output, "numbers": figures.save_figure(plot, output, columns)}
    if json:
        each = [
            summaries.as_json(run.summary)
            | {"bench": run.bench, "calibrated": run.calibrated, "unflagged_frames": run.good}
            | {"spread_urad": {quantity: 1e6 * rad for quantity, rad in run.spread.items()}}
            for run in runs
        ]
        common.print_json({"files": each, **written})
        return
    titles, *rows = wording.comparison_rows(runs)
    common.print_table(titles, rows)
    if written:
        common.say(f"Wrote {written['figure']} and {written['numbers']}.")


def figure(
    file: common.Reported,
    number: Annotated[
        int | None, typer.Argument(help="As in the report. Without it, they are listed.")
    ] = None,
    output: _Output = None,
    columns: _Columns = 1,
    estimator: common.EstimatorOption = None,
    calibration: common.OtherCalibration = None,
    bench: common.OtherBench = None,
    start: common.Start = 0.0,
    stop: common.Stop = None,
    json: common.Json = False,
) -> None:
    """Write one figure of a report for a paper, with its numbers."""
    from fsolab.analysis import analyse
    from fsolab.bench.calibration_file import load_calibration
    from fsolab.reporting import calibration_content, content, figures

    if output and number is None:
        raise InputError("Which figure? Give its number. Without -o, they are listed.")
    target = output or file.with_name(f"{file.stem}-figure-{number}.pdf")
    if number is not None:
        figures.check_names(target)
    if file.suffix.lower() == ".toml":
        if estimator or calibration or bench or start or stop is not None:
            raise InputError(
                "A calibration's figures take only -o and --columns. Leave out the rest."
            )
        document = calibration_content.document(load_calibration(file))
    else:
        with common.progress_bar(f"Analysing {file.name}") as progress:
            analysis = analyse(
                file,
                estimator=estimator,
                calibration=calibration,
                bench=bench,
                start=start,
                stop=math.inf if stop is None else stop,
                progress=progress,
            )
        document = content.document(analysis)
    plots = list(figures.plots_of(document).values())
    if number is None:
        captions = [plot.caption for plot in plots]
        if json:
            common.print_json({"figures": captions})
        else:
            common.say("\n".join(captions) or "There is no figure. `fsolab report` says why.")
        return
    if not 1 <= number <= len(plots):
        raise InputError(f"The report has {len(plots)} figures. Leave the number out to list them.")
    numbers = figures.save_figure(plots[number - 1], target, columns)
    if json:
        common.print_json({"figure": target, "numbers": numbers})
    else:
        common.say(f"Wrote {target} and {numbers}.")
