"""`fsolab paper`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from fsolab_ui.cli import common

if TYPE_CHECKING:
    from fsolab.paper.experiments import Reproduction
    from fsolab.paper.scores import Score


def paper(
    output: Annotated[
        Path | None,
        typer.Option(
            "-o", "--output", metavar="DIR", help="For the figures; by default under recordings/."
        ),
    ] = None,
    trials: Annotated[int, typer.Option(metavar="N", help="Trials for each point.")] = 8000,
    seed: Annotated[int, typer.Option(metavar="N", min=0, help="The random seed.")] = 0,
    json: common.Json = False,
) -> None:
    """Reproduce the paper. That is its Table I and Figures 2 and 3, with all five methods."""
    from fsolab.base.output import automatic_name, check_new
    from fsolab.paper import experiments, figures

    experiments.check_trials(trials)
    folder = output or automatic_name(Path("recordings"), "paper", "")
    files = [folder / name for name in figures.FILES]
    for path in files:
        check_new(path)
    with common.progress_bar("Simulating") as progress:
        result = experiments.reproduce(trials, seed, progress)
        figures.save(result, folder)
    if json:
        common.print_json({**_named(result), "files": files})
    else:
        _print_tables(result)
        common.say(f"\nWrote {', '.join(figures.FILES)} in {folder}")


def _named(value: Any) -> Any:
    """Dataclasses and named tuples as dictionaries."""
    if hasattr(value, "__dataclass_fields__"):
        value = vars(value)
    elif hasattr(value, "_asdict"):
        value = value._asdict()
    if isinstance(value, dict):
        return {key: _named(item) for key, item in value.items()}
    return [_named(item) for item in value] if isinstance(value, list) else value


def _interval(score: "Score") -> str:
    if score.high < 1e-9:
        return "<1e-9"
    digits = 3 if score.value < 1 else 2 if score.value < 100 else 0
    return f"{score.value:.{digits}f} ± {(score.high - score.low) / 2:.{digits}f}"


def _print_tables(result: "Reproduction") -> None:
    from fsolab.paper.figures import BOUNDS
    from fsolab.physics.angles import TITLES

    rows = []
    for row in result.table1:
        case = f"{row.gains}, {'noiseless' if row.snr_db is None else f'{row.snr_db} dB'}"
        cells = [case + (", oracle" if row.estimator == "oracle" else "")]
        for angle, published in row.published_urad.items():
            cells += [_interval(row.rmse_urad[angle]), f"{published:.2f}" if published else "<1e-9"]
        rows.append(cells)
    common.print_table(
        ["Gains, SNR", *(name for title in TITLES.values() for name in (title, "paper"))],
        rows,
        title=f"Table I: vector RMSE of ols in µrad, {result.trials:,} trials, 95 % intervals",
    )

    rows = []
    for each in result.methods:
        lines = [[name, *map(_interval, row.values())] for name, row in each.rmse_urad.items()]
        for name, limits in each.bounds_urad.items():
            lines.append([BOUNDS[name], *(f"{limit:.2f}" for limit in limits.values())])
        rows += [["" if k else f"{each.snr_db} dB", *line] for k, line in enumerate(lines)]
    common.print_table(
        ["SNR", "Method", *TITLES.values()],
        rows,
        title="\nThe five methods and their limits: vector RMSE in µrad, GG(10,10)",
        left=2,
    )
