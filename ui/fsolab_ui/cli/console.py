"""The standard streams and the arguments, as Windows hands them over."""

import glob
import io
import os
import re
import sys
from collections.abc import Iterator, Sequence
from pathlib import Path

from fsolab_ui.logs import LogStream

_FREE_TEXT = "--note"


def prepare_streams() -> None:
    """Give a start without a console somewhere to write, and write UTF-8 to files and pipes."""
    # In this order each takes its own file number, which a recording might otherwise get.
    for name, mode in (("stdin", "rb"), ("stdout", "wb"), ("stderr", "wb")):
        if getattr(sys, name) is None:
            nowhere = os.fdopen(os.open(os.devnull, os.O_RDWR), mode, closefd=False)
            kind = LogStream if name == "stderr" else io.TextIOWrapper
            setattr(sys, name, kind(nowhere, encoding="utf-8"))
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(encoding=None if stream.isatty() else "utf-8", errors="replace")


def expanded(arguments: Sequence[str]) -> Iterator[str]:
    """Expand `*.h5`, `~` and variables, which a Windows shell leaves to the program.

    Typer's own way rewrites notes too, and takes `run[1].h5` for `run1.h5`.
    """
    for previous, argument in zip(["", *arguments], arguments, strict=False):
        if _FREE_TEXT in (previous, argument.partition("=")[0]) or os.path.lexists(argument):
            yield argument
            continue
        name = argument
        if re.match(r"~([\\/]|$)", name):  # `~5 mW.h5` is not in the home of a user `5 mW.h5`
            name = os.path.expanduser(name)  # noqa: PTH111
        name = os.path.expandvars(name)
        if name.endswith('"') and Path(name[:-1]).is_dir():
            name = name[:-1]  # Windows takes the end of "my runs\" for an escaped quote
        yield from sorted(glob.glob(name.replace("[", "[[]"), recursive=True)) or [name]  # noqa: PTH207


def show_error(text: str) -> None:
    """For a start without a console. Qt itself may be what has failed."""
    if sys.platform == "win32":
        import ctypes

        ctypes.windll.user32.MessageBoxW(None, text, "fsolab", 0x10)  # MB_ICONERROR
