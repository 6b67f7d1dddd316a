"""Zeros that no checksum judges. A command may be zero, but not as part of a larger hole."""

from collections.abc import Mapping

import numpy as np

from fsolab.recording.ledger import Ledger
from fsolab.recording.salvage.disk import Disk
from fsolab.recording.salvage.dug import Dug

_PROOF = 64
_STRIDE = 2**18
_NEVER_ZERO = ("samples", "time", "turbulence", "_std", "kind")


def condemn_neighbours(
    disk: Disk, columns: Mapping[str, Dug], indexes: list[int], ledger: Ledger
) -> None:
    """Drop the chunks of commands and truth that share a run of zeros with what is never zero.

    Those that the ledger vouches for stay. `indexes` are the addresses at which indexes begin.
    """
    edges = indexes + [
        edge
        for name, column in columns.items()
        if name.endswith(_NEVER_ZERO) and not name.startswith(("commands", "events/time"))
        for _, start, end in column.extents()
        if end - start >= _PROOF
        for edge in (start, end - _PROOF)
    ]
    holes = [(0, 0)]
    for edge in sorted(edges):
        if edge >= holes[-1][1] and disk.read(edge, _PROOF) == bytes(_PROOF):
            holes.append(_zeros_around(disk, edge))
    starts, ends = np.transpose(holes)
    for name, column in columns.items():
        for chunk, start, end in list(column.extents()):
            holed = (
                name.startswith(("commands", "truth")) and ((starts < end) & (ends > start)).any()
            )
            if holed and not _is_vouched(ledger, name, column, chunk):
                del column.addresses[chunk]


def _zeros_around(disk: Disk, at: int) -> tuple[int, int]:
    """The start and the end of the run of zeros at this place."""
    start = end = at
    while (data := disk.read(max(start - _STRIDE, 0), min(start, _STRIDE))).endswith(b"\0"):
        start -= len(data) - len(data.rstrip(b"\0"))
    while (data := disk.read(end, _STRIDE)).startswith(b"\0"):
        end += len(data) - len(data.lstrip(b"\0"))
    return start, end


def _is_vouched(ledger: Ledger, name: str, column: Dug, chunk: int) -> bool:
    step = column.chunks[0]
    rows = column.at(column.addresses[chunk])[: column.rows - chunk * step]
    verdicts = ledger.verdicts(name, chunk * step, rows, step)
    return any(verdict.same and verdict.rows.stop == len(rows) for verdict in verdicts)
