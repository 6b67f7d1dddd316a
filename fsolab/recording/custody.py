"""Our own hold on a file that is being written, to learn what other programs do to it."""

import os
import shutil
import sys
from contextlib import suppress
from enum import Enum
from pathlib import Path

from fsolab.base.output import free_name, new_file

_TAIL_BYTES = 4096
# What NFS and FUSE rename a deleted file to, until its last handle is closed.
_DOOMED = (".nfs", ".fuse_hidden")


class Loss(Enum):
    """What was done to a file, in words that follow its name."""

    DELETED = "was deleted or replaced"
    CUT = "was cut short"
    EMPTIED = "was emptied or overwritten"


class Custody:
    """A handle that stays right if the file is renamed or deleted.

    Args:
        mark: bytes near the file's start that never change, and that no other file has there.
    """

    def __init__(self, path: Path, mark: bytes) -> None:
        self._place, self._mark = path.absolute(), mark
        self._mark_at = path.read_bytes().index(mark)
        self._stream = path.open("r+b", buffering=0)
        self._counts_links = bool(self._status().st_nlink)  # some shares always say 0
        self._harm: Loss | None = None
        self._size, self._tail_had_data = 0, False

    @property
    def size(self) -> int:
        return self._status().st_size

    def read(self, offset: int, size: int) -> bytes:
        self._stream.seek(offset)
        return self._stream.read(size)

    def write(self, offset: int, data: bytes) -> None:
        self._stream.seek(offset)
        self._stream.write(data)

    def sync(self) -> None:
        os.fsync(self._stream.fileno())

    def uncache(self) -> None:
        """Let the system forget what is on disk, so that a long run does not fill the memory."""
        if sys.platform == "linux":
            with suppress(OSError):
                os.posix_fadvise(self._stream.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)

    def close(self) -> None:
        self._stream.close()

    def harm(self) -> Loss | None:
        """Whether the content was destroyed. Ask between writes, while the file only grows."""
        if self.read(self._mark_at, len(self._mark)) != self._mark:
            self._harm = Loss.EMPTIED
        # A write after the cut gives the file its length back, with zeros where its end was.
        elif self.size < self._size or (self._tail_had_data and not self._tail_has_data()):
            self._harm = self._harm or Loss.CUT
        self._size = self.size
        self._tail_had_data = self._tail_has_data()
        return self._harm

    def settle(self) -> None:
        """Accept the present length: HDF5 may shorten a file as it closes it."""
        self._size, self._tail_had_data = 0, False

    def deleted(self) -> bool:
        unlinked = self._counts_links and not self._status().st_nlink
        return unlinked or self.place().name.startswith(_DOOMED)

    def place(self) -> Path:
        """Where the file is now, as far as can be told."""
        if not self._is_at(self._place):
            # Linux tells. Elsewhere look in the same folder; Windows renames no open file.
            link = Path(f"/proc/self/fd/{self._stream.fileno()}")
            with suppress(OSError):
                places = [link.readlink()] if link.is_symlink() else self._place.parent.iterdir()
                self._place = next(filter(self._is_at, places), self._place)
        return self._place

    def put_back(self, path: Path) -> Path:
        """Copy a deleted file to its old name, or to a free one beside it."""
        taken = os.path.lexists(path)
        free = free_name(path.with_stem(f"{path.stem}-rescued")) if taken else path
        with new_file(free), free.open("r+b") as copy:
            self._stream.seek(0)
            shutil.copyfileobj(self._stream, copy, 2**20)
            copy.flush()
            os.fsync(copy.fileno())
        return free

    def _is_at(self, path: Path) -> bool:
        try:
            return os.path.samestat(path.stat(), self._status())
        except OSError:
            return False

    def _status(self) -> os.stat_result:
        return os.fstat(self._stream.fileno())

    def _tail_has_data(self) -> bool:
        return any(self.read(max(0, self._size - _TAIL_BYTES), min(self._size, _TAIL_BYTES)))
