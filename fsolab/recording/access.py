"""Opening a file that may be foreign, cut short, interrupted or still growing."""

import math
import os
from collections import defaultdict
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

import h5py

from fsolab.base.errors import FsolabError, InputError
from fsolab.base.textfile import unreadable
from fsolab.recording import heaps, spare
from fsolab.recording.columns import Groups
from fsolab.recording.damage import REMEDY, DamageError, ForeignError, UnopenableError
from fsolab.recording.header import FORMAT, FORMAT_VERSION
from fsolab.recording.layout import SAMPLES
from fsolab.recording.superblock import (
    SIGNATURE,
    SUPERBLOCK_BYTES,
    AsIfClosed,
    is_sound,
    is_unclosed,
    stated_length,
)

HEAD_BYTES = 2**24
"""The most that a file can hold before its first row."""

_UNWRITTEN = 2**17  # what a killed writer may have allocated and not yet filled
_MOST_LINKS = 10_000
_LARGEST_CHUNK = 2**28
_OUR_MARKS = (b"frame_length\0", b"EAIB\0", b"EADB\0", spare.MARK)


@contextmanager
def open_file(path: Path) -> Iterator[tuple[h5py.File, Groups]]:
    """Open a recording for reading only, check that it is one, and list its datasets."""
    head, size = _head(path)
    modern = head[8:10] == b"\x03\x08"  # a version 3 superblock, with addresses of 8 bytes
    unclosed = modern and is_unclosed(head)
    length = stated_length(head) if modern else 0
    if not head.startswith(SIGNATURE):
        wiped = head[:SUPERBLOCK_BYTES] in (bytes(SUPERBLOCK_BYTES), b"\xff" * SUPERBLOCK_BYTES)
        if not (wiped or any(mark in head for mark in _OUR_MARKS)):
            raise _foreign(path)
        raise UnopenableError.of(path, "is damaged at its start")
    if size >= SUPERBLOCK_BYTES and modern and not is_sound(head[:SUPERBLOCK_BYTES]):
        raise UnopenableError.of(path, "is damaged at its start")
    if size < max(length - _UNWRITTEN * unclosed, SUPERBLOCK_BYTES):
        raise _cut_short(path)
    if not heaps.are_walkable(head):
        raise UnopenableError.of(path, "is damaged at its start")
    with ExitStack() as stack:
        with structure_errors(path):
            # It takes no lock either, which on Windows would make a writer fail.
            view = stack.enter_context(AsIfClosed(path, head)) if unclosed else None
            file = stack.enter_context(h5py.File(view or path, "r", rdcc_nbytes=0))
            _check_format(file, path)
            groups = _datasets(file, path)
            if view and "raw" in groups and _ends_early(file[SAMPLES], view):
                raise _cut_short(path)
        del head
        yield file, groups


@contextmanager
def structure_errors(path: Path) -> Iterator[None]:
    """Turn whatever HDF5 makes of a broken file into one message."""
    try:
        yield
    except FsolabError:
        raise
    except OverflowError as error:
        raise unfit(path, str(error)) from None
    except (OSError, RuntimeError, LookupError, ValueError, TypeError, AttributeError) as error:
        if isinstance(error, BlockingIOError) or "unable to lock" in str(error):
            raise InputError(f"Another program is writing {path}. Close that program.") from error
        raise UnopenableError.of(path, f"is damaged ({str(error)[:200]})") from error


def unfit(path: Path, fault: str) -> InputError:
    """For a file whose structure is sound, and yet is not what fsolab writes."""
    return InputError(
        f"{path} is damaged, or another program has changed it: {fault}. "
        "Copy it again from its source."
    )


def _head(path: Path) -> tuple[bytes, int]:
    """The bytes before the first row, and the file's length."""
    try:
        with path.open("rb", buffering=0) as stream:
            head = stream.read(2**18)
            if not head.startswith(SIGNATURE) or b"EAHD\0" not in head:
                head += stream.read(HEAD_BYTES)
            if not is_sound(head[:SUPERBLOCK_BYTES]):  # a writer may just have been changing it
                stream.seek(0)
                head = stream.read(SUPERBLOCK_BYTES) + head[SUPERBLOCK_BYTES:]
            rows_begin = head.find(b"EAHD\0") if head.startswith(SIGNATURE) else -1
            return head[:rows_begin] if rows_begin > 0 else head, path.stat().st_size
    except OSError as error:
        raise unreadable(path, error) from None


def _cut_short(path: Path) -> DamageError:
    return UnopenableError(f"{path} is cut short. Copy it again from its source; or {REMEDY}")


def _ends_early(samples: h5py.Dataset, view: AsIfClosed) -> bool:
    """Whether the last samples, or their index, lie past the end of the file."""
    if not len(samples):
        return False
    rows = samples.chunks[0]
    try:
        last = samples.id.get_chunk_info_by_coord(((len(samples) - 1) // rows * rows, 0))
    except (OSError, RuntimeError):
        if view.overran:
            return True
        raise
    return bool(last.byte_offset + last.size > os.fstat(view.fileno()).st_size)


def _foreign(path: Path) -> ForeignError:
    return ForeignError(
        f"{path} is not an fsolab recording. `fsolab import` converts CSV, TDMS, MAT, HDF5 and NPY "
        "data."
    )


def _check_format(file: h5py.File, path: Path) -> None:
    if str(file.attrs.get("format")) != FORMAT:
        if "format_version" in file.attrs and "bench/instruments" in file:
            raise ValueError("its name for its format is garbled")
        raise _foreign(path)
    version = file.attrs.get("format_version")
    if str(version) != str(FORMAT_VERSION):
        raise InputError(
            f"{path} has format version {version}, and this fsolab reads version "
            f"{FORMAT_VERSION}. Upgrade fsolab."
        )


def _datasets(file: h5py.File, path: Path) -> Groups:
    links: list[tuple[bytes, int]] = []

    def collect(name: bytes, info: h5py.h5l.LinkInfo) -> bool | None:
        links.append((name, info.type))
        return True if len(links) > _MOST_LINKS else None

    # The samples come first: while the file grows, all else is then at least as new.
    names = b"raw", SAMPLES.encode()
    if all(
        file.id.links.exists(name) and file.id.links.get_info(name).type == h5py.h5l.TYPE_HARD
        for name in names
    ):
        h5py.h5o.get_info(file.id, names[1])
    if file.id.links.visit(collect, info=True):
        raise OverflowError("it holds too many objects")
    groups: dict[str, dict[str, h5py.Dataset]] = defaultdict(dict)
    for link, kind in links:
        name = link.decode(errors="replace")
        item = h5py.h5o.open(file.id, link) if kind == h5py.h5l.TYPE_HARD else None
        if isinstance(item, h5py.h5g.GroupID):
            continue
        if item is None or _stored_elsewhere(storage := item.get_create_plist()):
            raise InputError(
                f"{path} links to data elsewhere (/{name}), which fsolab does not follow. "
                "Use the original recording."
            )
        # HDF5 allocates a whole chunk to read any of it.
        chunk = storage.get_chunk() if storage.get_layout() == h5py.h5d.CHUNKED else ()
        if math.prod(chunk) * item.get_type().get_size() > _LARGEST_CHUNK:
            raise OverflowError(f"/{name} is stored in pieces too large")
        group, _, column = name.rpartition("/")
        groups[group][column] = h5py.Dataset(item, readonly=True)
    return dict(groups)


def _stored_elsewhere(storage: h5py.h5p.PropDCID) -> bool:
    return bool(storage.get_layout() == h5py.h5d.VIRTUAL or storage.get_external_count())
