"""The one place that turns a user's text file into a string."""

import codecs
import io
import locale
import logging
import os
import re
from pathlib import Path
from typing import TextIO

from fsolab.base import size_limits
from fsolab.base.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_HEAD_BYTES = 2**16
_WESTERN = re.compile(rb"[ (\[_\d]\xb5(?:rad|m|s|V)\b")


def _windows_fallback(error: UnicodeError) -> tuple[str, int]:
    if not isinstance(error, UnicodeDecodeError):
        raise error
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error("fsolab-cp1252", _windows_fallback)


def _encoding(head: bytes) -> str:
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    # Unmarked UTF-16 shows as a zero beside each ASCII character.
    start = head[:512]
    even, odd = start[0::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) // 4:
        return "utf-16-le" if odd > even else "utf-16-be"
    # Windows programs save in the computer's own code page, unless the file came from elsewhere.
    own = locale.getencoding()
    if own == "cp1252" or _decodes(head, "utf-8") or not _decodes(head, own):
        return "utf-8"
    # A Western µ gives a file away, unless this code page has it in the same place.
    foreign = _WESTERN.search(head) and b"\xb5".decode(own, "replace") != "µ"
    return "utf-8" if foreign else own


def _decodes(data: bytes, encoding: str) -> bool:
    """Whether it is valid, but for a character that its end may cut."""
    try:
        codecs.getincrementaldecoder(encoding)().decode(data)
    except (UnicodeError, LookupError):
        return False
    return True


def unreadable(path: Path, error: OSError) -> InputError:
    """The message for a file that the system would not open."""
    if os.path.isdir(path):  # noqa: PTH112 - pathlib raises on a name that is too long
        return InputError(f"{path} is a folder. Name a file.")
    if isinstance(error, FileNotFoundError):
        return InputError(f"{path} does not exist. Check the name and the folder.")
    return InputError(f"Cannot read {path}: {error.strerror}. Check who may open or is using it.")


def open_text(path: Path) -> TextIO:
    """Open Unicode text, or this computer's code page or Windows-1252, with any line ending."""
    try:
        stream = path.open("rb")
    except OSError as error:
        raise unreadable(path, error) from None
    encoding = _encoding(stream.read(_HEAD_BYTES))
    stream.seek(0)
    errors = "fsolab-cp1252" if encoding.startswith("utf-8") else "replace"
    return io.TextIOWrapper(stream, encoding=encoding, errors=errors)


def read_text(path: Path) -> str:
    """The whole of a bench, plan or calibration file."""
    with open_text(path) as stream:
        text = stream.read(size_limits.SETTINGS_BYTES + 1)
    if "\0" in text:
        raise InputError(f"{path} is not a text file. Name a TOML file.")
    if len(text) > size_limits.SETTINGS_BYTES:
        raise InputError(
            f"{path} is over {size_limits.SETTINGS_BYTES >> 20} MB. Name a smaller file."
        )
    # Units read the same in most code pages. Letters in names do not.
    letters = [c for c in text if c.isalpha() and not c.isascii() and c != "µ"]
    if letters and stream.encoding == "utf-8" and not _decodes(path.read_bytes(), "utf-8"):
        logging.getLogger("fsolab").warning(
            f"{path} is not UTF-8, and was read as Windows-1252. If letters such as "
            f"'{letters[0]}' are wrong, save it as UTF-8."
        )
    return text.rstrip("\x1a")
