"""The list of commands, and the one place where an error becomes a message and a status."""

import logging
import sys
from collections.abc import Sequence
from typing import Annotated, Any

import typer
from typer.core import TyperGroup

from fsolab import __version__
from fsolab.base.errors import FsolabError, InputError, as_failure
from fsolab.session.signals import exit_on_quit
from fsolab_ui.cli import (
    calibrate,
    check,
    common,
    console,
    devices,
    emulate,
    files,
    gui,
    import_data,
    library,
    paper,
    record,
    replay,
    report,
    serve,
    shortcut,
    tune,
)
from fsolab_ui.logs import log_path, start_logging


class _Commands(TyperGroup):
    def invoke(self, context: Any) -> Any:
        try:
            return super().invoke(context)
        except EOFError as error:  # Typer takes a short file for Ctrl-D, and says only "Aborted!"
            raise RuntimeError(f"a file ended too soon: {error}") from error


# Plain help, because loading rich would double the time that it takes.
app = typer.Typer(
    cls=_Commands, add_completion=False, rich_markup_mode=None, pretty_exceptions_enable=False
)
app.command()(gui.gui)
app.command()(record.record)
app.command()(replay.replay)
app.command()(files.info)
app.command()(files.recover)
app.command()(report.report)
app.command("list")(library.list_recordings)
app.command()(library.compare)
app.command()(library.figure)
app.command()(paper.paper)
app.command()(files.init)
app.command()(shortcut.shortcut)
app.command()(devices.devices)
app.command()(check.check)
app.command()(emulate.emulate)
app.command()(calibrate.calibrate)
app.command()(tune.tune)
app.command("import")(import_data.import_data)
app.command()(serve.serve)


@app.callback(invoke_without_command=True, context_settings={"help_option_names": ["-h", "--help"]})
def _root(
    context: typer.Context,
    version: Annotated[bool, typer.Option("--version", help="Print the version.")] = False,
) -> None:
    """Drive a free-space-optics bench; record it; estimate AoA, pointing, jitter and turbulence.

    With no command, open the window.
    """
    if version:
        common.say(f"fsolab {__version__}")
        raise typer.Exit
    if context.invoked_subcommand is None:
        gui.window_or_demo()


def main(arguments: Sequence[str] | None = None) -> None:
    if arguments is None:
        arguments = [*console.expanded(sys.argv[1:])] if sys.platform == "win32" else sys.argv[1:]
    has_console = sys.stderr is not None
    # Nobody would answer a box that a scheduled job shows.
    unheard = not has_console and gui.is_attended(arguments)
    console.prepare_streams()
    start_logging()
    try:
        with exit_on_quit():
            app(arguments, prog_name="fsolab")
    except SystemExit as exit_:
        # Typer itself reports a mistyped option, and exits. That error's class is private.
        if unheard and (mistake := getattr(exit_.__context__, "format_message", None)):
            console.show_error(mistake())
        raise
    except Exception as error:
        failure = as_failure(error, "fsolab")
        message = (
            str(failure) if isinstance(error, FsolabError) else f"{failure} It is {log_path()}"
        )
        if has_console:  # or else all that is told goes to the log
            logging.getLogger("fsolab").info("Error: %s", failure)
        common.tell(f"Error: {message}")
        if unheard:
            console.show_error(message)
        if "--json" in arguments:
            common.print_json({"error": message})
        sys.exit(2 if isinstance(error, InputError) else 1)


def window() -> None:
    """`fsolab-gui`, which Windows starts without a console."""
    main(["gui", *sys.argv[1:]])
