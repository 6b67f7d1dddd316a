"""`fsolab replay`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from fsolab.base.errors import FsolabError, InputError
from fsolab_ui.cli import common
from fsolab_ui.wording import prior_table


def replay(
    files: Annotated[list[Path], typer.Argument(metavar="F.h5...", help="One or more recordings.")],
    estimator: common.EstimatorOption = None,
    calibration: common.OtherCalibration = None,
    bench: common.OtherBench = None,
    fit_prior: Annotated[
        bool, typer.Option("--fit-prior", help="Fit the prior to the data; use it and print it.")
    ] = False,
    output: Annotated[
        Path | None,
        typer.Option("-o", "--output", metavar="OUT.h5|.csv", help="Write the estimates."),
    ] = None,
    json: common.Json = False,
) -> None:
    """Estimate again from the raw data."""
    from fsolab.recording.summary import Summary
    from fsolab.session import runs
    from fsolab_ui.cli import summaries

    if output and len(files) > 1:
        raise InputError("-o takes one recording's estimates. Replay the files one at a time.")
    done: list[Summary] = []
    entries: list[dict[str, Any]] = []
    failures: list[FsolabError] = []
    for path in files:
        try:
            with common.progress_bar(f"Replaying {path.name}") as progress:
                prior = (
                    runs.fit_prior(path, calibration=calibration, bench=bench, progress=progress)
                    if fit_prior
                    else None
                )
                summary = runs.replay(
                    path,
                    output=output,
                    estimator=estimator,
                    calibration=calibration,
                    prior=prior,
                    bench=bench,
                    progress=progress,
                )
        except FsolabError as error:
            if len(files) == 1:
                raise
            common.tell(f"Error: {error}")  # one bad file must not cost the others' results
            failures.append(error)
            entries.append({"file": path, "error": str(error)})
            continue
        done.append(summary)
        entries.append(summaries.as_json(summary) | ({"prior": vars(prior)} if prior else {}))
        if json:
            summaries.print_advice(summary)
        elif prior:
            common.say(f"# Fitted to {path}, for the bench file\n{prior_table(prior)}\n")
    if json:
        common.print_json(entries[0] if len(files) == 1 else {"files": entries})
    elif len(files) == 1:
        summaries.print_one(done[0])
    elif done:
        summaries.print_many(done)
    if failures:
        raise typer.Exit(2 if all(isinstance(error, InputError) for error in failures) else 1)
