"""Names that Windows would misread. They are refused there, and elsewhere bring a warning.

There, `run 12:30.h5` is a hidden stream of an empty file `run 12`, and `aux.h5` is a serial port.
"""

import logging
import os
import re
from functools import lru_cache
from pathlib import PurePath

from fsolab.base.errors import InputError

_ON_WINDOWS = os.name == "nt"
_FORBIDDEN = re.compile(r'[<>:"|?*\\\x00-\x1f]')
_DEVICE = re.compile(r"(con|prn|aux|nul|conin\$|conout\$|(com|lpt)[1-9¹²³])(?= *(\.|$))", re.I)


def portable(name: str) -> str:
    """The nearest name that every system reads as it stands."""
    plain = _FORBIDDEN.sub("-", name).rstrip(". ") or "-"
    device = _DEVICE.match(plain)
    return f"{device[0]}_{plain[device.end() :]}" if device else plain


def quoted(path: object) -> str:
    """As it must be typed in a command that a message suggests."""
    return f'"{path}"' if re.search(r"[\s&()';]", str(path)) else str(path)


def check_name(path: PurePath) -> None:
    """Judge the name of a new file, or of a new folder on the way to it."""
    if path.drive.endswith(":") and not path.root:
        raise InputError(
            f"Cannot create {path}: Windows reads {path.drive} as a drive. "
            f"Leave out the colon, or write {path.drive}\\ for the drive."
        )
    for part in (path, *path.parents):
        name = part.name
        if name in ("", "..") or name == portable(name):
            continue
        if part is path or os.name == "nt" or not os.path.lexists(part):
            objection = f"{_objection(name)}. Use a name such as '{portable(name)}'."
            if _ON_WINDOWS:
                raise InputError(f"Cannot create {path}: {objection}")
            _warn_once(f"{path} could not be copied to Windows: {objection}")


@lru_cache(maxsize=1)
def _warn_once(text: str) -> None:
    logging.getLogger("fsolab").warning("%s", text)


def _objection(name: str) -> str:
    if sign := _FORBIDDEN.search(name):
        return f"Windows does not allow {sign[0]!r} in a name"
    if device := _DEVICE.match(name):
        return f"Windows takes '{device[0]}' for a device"
    return "Windows drops a dot or a space from the end of a name"
