"""`fsolab gui`, and `fsolab` alone."""

from pathlib import Path
from typing import Annotated

import typer

from fsolab_ui.cli import common
from fsolab_ui.cli.record import record


def gui(
    file: Annotated[Path | None, typer.Argument(help="A recording to open.")] = None,
    bench: common.BenchOption = "demo",
    seconds: Annotated[float | None, typer.Option(metavar="S", help="Quit after this.")] = None,
    screenshot: Annotated[
        Path | None, typer.Option(metavar="P.png", help="Save a picture, then quit.")
    ] = None,
) -> None:
    """Open the window."""
    from fsolab_ui.display import check_qt

    check_qt()


def window_or_demo() -> None:
    from fsolab_ui.display import has_display

    if has_display():
        gui()
    else:
        common.tell(
            "There is no display, so no window. Recording five seconds of the demo instead."
        )
        record(seconds=5.0)
