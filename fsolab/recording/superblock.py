"""HDF5's superblock, and a way to read a file whose superblock says that it is still open."""

import io
import os
import struct
from pathlib import Path
from typing import Any

SUPERBLOCK_BYTES = 48
SIGNATURE = b"\x89HDF\r\n\x1a\n"

_ENDLESS = 2**60
_STRUCTURE_BYTES = 2**15
_MASK = 0xFFFFFFFF


def checksum(data: bytes) -> bytes:
    """Jenkins' lookup3, with which HDF5 ends each of its structures."""
    words = struct.iter_unpack("<3I", data + bytes(-len(data) % 12))
    *body, last = words
    a = b = c = (0xDEADBEEF + len(data)) & _MASK
    for x, y, z in body:
        a, b, c = a + x, b + y, (c + z) & _MASK
        for turn in (4, 6, 8, 16, 19, 4):
            a, b, c = b, (c + b) & _MASK, ((a - c) ^ (c << turn | c >> 32 - turn)) & _MASK
    a, b, c = ((old + new) & _MASK for old, new in zip((a, b, c), last, strict=True))
    for turn in (14, 11, 25, 16, 4, 14, 24):
        a, b, c = b, ((c ^ b) - (b << turn | b >> 32 - turn)) & _MASK, a
    return struct.pack("<I", b)


def is_sound(structure: bytes) -> bool:
    return len(structure) > 4 and checksum(structure[:-4]) == structure[-4:]


def is_unclosed(superblock: bytes) -> bool:
    """Whether a version 3 superblock says that a writer has yet to close the file."""
    return superblock[11:12] != b"\0"


def stated_length(superblock: bytes) -> int:
    """The file's length, by a version 3 superblock."""
    return int.from_bytes(superblock[28:36], "little")


class AsIfClosed(io.FileIO):
    """Shows HDF5 an interrupted or growing file as a closed one without an end.

    In SWMR mode HDF5 meets each wrong checksum by waiting minutes for a writer to mend it.

    Attributes:
        overran: the last read went past the file's real end, and was filled up with zeros.
    """

    def __init__(self, path: Path, superblock: bytes) -> None:
        super().__init__(path)
        closed = superblock[:11] + b"\0" + superblock[12:28] + _ENDLESS.to_bytes(8, "little")
        closed += superblock[36:44]
        self._superblock, self._at = closed + checksum(closed), 0
        self.overran = False

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        self._at = offset + (0, self._at, _ENDLESS)[whence]
        return self._at

    def tell(self) -> int:
        return self._at

    def readinto(self, buffer: Any) -> int:
        view = memoryview(buffer).cast("B")
        self._fill(view)
        # A structure that the writer is just changing reads differently a second time.
        seen = None
        while len(view) <= _STRUCTURE_BYTES and seen != (seen := view.tobytes()):
            self._fill(view)
        start = self._superblock[self._at : self._at + len(view)]
        view[: len(start)] = start
        self._at += len(view)
        return len(view)

    def _fill(self, view: memoryview) -> None:
        super().seek(self._at)
        count = super().readinto(view) or 0
        self.overran = count < len(view)
        view[count:] = bytes(len(view) - count)
