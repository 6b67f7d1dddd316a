"""Creating output files. Nothing is ever overwritten."""

from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime
from pathlib import Path

from fsolab.errors import FsolabError, InputError


def already_exists(path: Path) -> InputError:
    return InputError(f"{path} already exists, and fsolab never overwrites. Choose another name.")


def check_new(path: Path) -> None:
    """Refuse a name that is taken, and make its folder. Call this before long work."""
    try:
        if path.exists():
            raise already_exists(path)
        path.parent.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"Cannot create {path}: {error.strerror}. Choose another place.") from None


@contextmanager
def new_file(path: Path) -> Iterator[Path]:
    """Claim a name for a derived file, and remove the file if writing it does not finish."""
    check_new(path)
    try:
        path.touch(exist_ok=False)
    except FileExistsError:
        raise already_exists(path) from None
    except OSError as error:
        raise InputError(f"Cannot create {path}: {error.strerror}. Choose another place.") from None
    try:
        yield path
    except BaseException as error:
        path.unlink(missing_ok=True)
        if isinstance(error, OSError):
            raise FsolabError(f"Writing {path} failed: {error}. Check the disk.") from error
        raise


def write_new(path: Path, text: str) -> None:
    with new_file(path):
        path.write_text(text, encoding="utf-8")


def automatic_name(folder: Path, label: str, suffix: str = ".h5") -> Path:
    """A free name made of the local time and a label, such as the bench's name."""
    safe = "".join(c if c.isalnum() else "-" for c in label)[:40]
    stem = f"{datetime.now():%Y%m%d-%H%M%S}-{safe}"
    path, count = folder / f"{stem}{suffix}", 1
    while path.exists():
        count += 1
        path = folder / f"{stem}-{count}{suffix}"
    return path
