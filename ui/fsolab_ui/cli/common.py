"""What the commands share: options, JSON, tables and progress bars."""

import errno
import math
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from fsolab.base.errors import FsolabError

if TYPE_CHECKING:
    from fsolab.bench import Bench

Json = Annotated[bool, typer.Option("--json", help="Print one JSON object and nothing else.")]
BenchOption = Annotated[
    str, typer.Option("--bench", metavar="B", help="A bench file, or a preset's name.")
]
CalibrationOption = Annotated[
    str | None, typer.Option("--calibration", metavar="C", help="A calibration file.")
]
OtherCalibration = Annotated[
    str | None,
    typer.Option(
        "--calibration", metavar="C", help="A calibration file, or none, for the recorded one."
    ),
]
OtherBench = Annotated[
    str | None,
    typer.Option("--bench", metavar="B", help="A corrected bench file, for the recorded one."),
]
EstimatorOption = Annotated[
    str | None, typer.Option("--estimator", metavar="E", help="ols, wls, ml, map or kalman.")
]
Reported = Annotated[
    Path, typer.Argument(metavar="F.h5", help="A recording, or a calibration (.toml).")
]
Start = Annotated[float, typer.Option("--start", metavar="S", help="Begin at this second.")]
Stop = Annotated[float | None, typer.Option("--stop", metavar="S", help="End at this second.")]
Seed = Annotated[int | None, typer.Option("--seed", min=0, help="The mock's random seed.")]
Fast = Annotated[bool, typer.Option("--fast", help="Run the mock without waiting for the clock.")]
Mock = Annotated[
    bool, typer.Option("--mock", help="Rehearse: simulate this bench, and touch no instrument.")
]


def bench_to_run(name: str, mock: bool) -> "Bench":
    from fsolab.bench import load_bench
    from fsolab.bench.rehearsal import as_mock

    return as_mock(load_bench(name)) if mock else load_bench(name)


def tell_doubts(bench: "Bench") -> None:
    from fsolab.bench.review import review

    for doubt in review(bench).doubts:
        tell(f"{bench.source}: {doubt}")


def _plain(value: Any) -> Any:
    """JSON has no NaN, and no NumPy."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


@contextmanager
def _writing() -> Iterator[None]:
    """Typer ends quietly on EPIPE. Windows' pipes, and a closed terminal, have their own errors."""
    try:
        yield
    except OSError as error:
        if error.errno in (errno.EINVAL, errno.EIO):
            raise BrokenPipeError(errno.EPIPE, "Broken pipe") from error
        if error.errno == errno.ENOSPC:
            raise FsolabError(
                "The disk to which the output goes is full. Free some space."
            ) from None
        raise


def print_json(payload: Mapping[str, Any]) -> None:
    import json

    with _writing():
        print(json.dumps(_plain(payload), default=str, allow_nan=False), flush=True)


def _printable(text: str) -> str:
    """Text from a file or an instrument must not steer the terminal."""
    return "".join(c if c.isprintable() or c in "\n\xa0" else " " for c in text)


def say(text: str) -> None:
    """A line of results, on standard output."""
    with _writing():
        print(_printable(text), flush=True)


def tell(text: str) -> None:
    """A notice or a warning, on standard error, where it does not disturb JSON."""
    with suppress(OSError):  # a console that has gone must not stop the work
        print(_printable(text), file=sys.stderr, flush=True)


def print_table(
    columns: Sequence[str], rows: Iterable[Sequence[str]], *, title: str = "", left: int = 1
) -> None:
    """The first `left` columns are text, and the others numbers. No cell is read as markup."""
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for index, name in enumerate(columns):
        table.add_column(Text(name), justify="left" if index < left else "right", overflow="fold")
    for row in rows:
        table.add_row(*(Text(_printable(cell)) for cell in row))
    if title:
        say(title)
    with _writing():
        Console(width=None if sys.stdout.isatty() else 200).print(table)


@contextmanager
def progress_bar(label: str) -> Iterator[Callable[[float], None]]:
    """Give a function that takes the fraction done. The bar shows only on a terminal."""
    if not sys.stderr.isatty():
        yield lambda _: None
        return
    from rich import progress
    from rich.console import Console

    columns = (
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.TaskProgressColumn(),
        progress.TimeElapsedColumn(),
    )
    console = Console(stderr=True)
    bar = progress.Progress(*columns, console=console, transient=True, redirect_stdout=False)
    task = bar.add_task(label, total=None)
    bar.start()
    try:
        yield lambda done: bar.update(task, completed=done, total=1.0 if done else None)
    finally:
        with suppress(OSError):  # the terminal has been closed
            bar.stop()
