"""Warnings go to the terminal; they and every traceback go to a log file."""

import io
import logging
import sys
from contextlib import suppress
from pathlib import Path


def log_path() -> Path:
    from platformdirs import user_log_path

    return user_log_path("fsolab", appauthor=False) / "fsolab.log"


class LogStream(io.TextIOWrapper):
    """Standard error for a start without a console, where only the log can say what went wrong."""

    def write(self, text: str) -> int:
        written = super().write(text)
        if text.strip():
            logging.getLogger("fsolab").info("%s", text.strip())
        return written


class _Terminal(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        if isinstance(sys.stderr, LogStream):  # the log has it already
            return
        # Looked up each time, because a progress bar replaces the stream while it is drawn.
        with suppress(OSError):
            print(record.getMessage(), file=sys.stderr)


class _File(logging.Handler):
    """Opens the file for each entry, so that several fsolabs can share it on Windows too."""

    def emit(self, record: logging.LogRecord) -> None:
        with suppress(OSError):  # a log that cannot be written must not stop the work
            path = log_path()
            path.parent.mkdir(parents=True, exist_ok=True)
            with path.open("a", encoding="utf-8", errors="replace") as stream:
                stream.write(self.format(record) + "\n")
            if path.stat().st_size > 2**21:
                path.replace(path.with_suffix(".old.log"))


def start_logging() -> None:
    logger = logging.getLogger("fsolab")
    if not any(isinstance(handler, _File) for handler in logger.handlers):
        file = _File()
        file.setFormatter(logging.Formatter("%(asctime)s %(levelname)s %(message)s"))
        logger.setLevel(logging.DEBUG)
        logger.addHandler(file)
        logger.addHandler(_Terminal(logging.WARNING))
