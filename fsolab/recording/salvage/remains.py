"""What is left of a recording: its header, and its columns with the chunks that can be placed."""

import io
import math
from collections import defaultdict
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import h5py
import numpy as np

from fsolab.base.errors import InputError
from fsolab.base.progress import Progress
from fsolab.bench import Bench
from fsolab.recording import spare
from fsolab.recording.access import HEAD_BYTES
from fsolab.recording.damage import Damage, OtherDamage
from fsolab.recording.header import Header
from fsolab.recording.layout import ENTRIES, SAMPLES, SPARE, empty_file
from fsolab.recording.reader import estimates_alone
from fsolab.recording.salvage import chunk_index, holes, orphans, strays
from fsolab.recording.salvage.clock import rebuild_clock
from fsolab.recording.salvage.description import describe
from fsolab.recording.salvage.disk import Disk
from fsolab.recording.salvage.dug import Dug
from fsolab.recording.salvage.objects import Stored, identify, read_objects
from fsolab.recording.salvage.witness import FRAMES, Claim, Witness
from fsolab.recording.segments import Segments
from fsolab.recording.superblock import SUPERBLOCK_BYTES, is_sound, is_unclosed, stated_length
from fsolab.recording.table import Tables

_WRITTEN_AHEAD = 64  # chunks that a killed writer may have indexed and not yet counted
# Columns whose rows are never all zero, so that the padding of their last chunk shows their end.
_MEASURABLE = ("kind", "time", "turbulence", "spans", "entries", "segments", "samples")


@dataclass(frozen=True, eq=False)
class Remains:
    """`lost` lists what is missing apart from rows, and what had to be assumed."""

    tables: Tables
    segments: Segments
    lost: list[Damage]


def dig(
    path: Path, disk: Disk, header: Header | None, bench: Bench | None, progress: Progress
) -> Remains:
    """Read a file without HDF5. Give its `header` if HDF5 could read that."""
    blocks, spares = disk.survey(progress)
    head = disk.head[: blocks[0] if blocks else None]
    copy, before = _read_spares(disk, spares)
    objects = _objects(head, copy)
    found = [objects[address] for address in sorted(objects)]
    if not header and not found:
        raise InputError(f"Too little is left of {path} to recover. Copy it again from its source.")
    lost: list[Damage] = []
    if not header:
        header, lost = describe(path, copy.head if copy else head, found, bench)
    header, columns, named = _columns(path, disk, header, found)
    samples = columns[SAMPLES]
    _locate_chunks(disk, header, columns, named, chunk_index.by_owner(disk, blocks))
    if b"\x09estimates" in head and b"\x03raw" not in head and not samples.addresses:
        raise estimates_alone(path)
    counted = _is_sure(named, SAMPLES)
    count = math.ceil(samples.rows / samples.chunks[0]) if counted else None
    taken = [(a, a + c.size) for c in columns.values() for a in c.addresses.values()]
    extents = np.array(sorted([(0, max(objects, default=0)), *taken]), np.int64).reshape(-1, 2)
    milestones = {at: math.ceil(rows / samples.chunks[0]) for at, rows in before.items()}
    unlisted = orphans.find(disk, samples, extents, milestones, count, _is_whole(disk))
    for group in unlisted:
        group.place(samples)
    tables = Tables(path, header, _grouped(columns, named, lost))
    indexes = [stored.index for stored in named.values()]
    holes.condemn_neighbours(disk, columns, indexes, tables.ledger)
    clock = partial(rebuild_clock, tables, copy, _is_sure(named, "raw/segments"))
    if any((group.low < group.high).any() for group in unlisted):
        _ask_witness(tables, samples, unlisted, counted, clock)
        if unplaced := sum(int((group.low != group.high).sum()) for group in unlisted):
            lost.append(OtherDamage.whole(f"the times of {unplaced} intact chunks of samples"))
    unsure = not counted or any(stored.stale for stored in named.values())
    if unsure and not _reaches_the_end(tables, len(samples), named):
        lost.append(OtherDamage.whole("the length of the run, so its last rows may be missing"))
    segments, assumed = clock()
    return Remains(tables, segments, lost + assumed)


def is_as_written(disk: Disk) -> bool:
    """Whether a sound start lists the datasets as fsolab makes them: first all, then any rows."""
    objects = read_objects(disk.head)
    leaves = [stored.leaf for stored in objects.values() if stored.extensible]
    indexes = [stored.index for stored in objects.values() if stored.extensible]
    return leaves[:3] == ["samples", "segments", "time"] and max(objects) < min(indexes)


def _read_spares(disk: Disk, places: list[int]) -> tuple[spare.Spare | None, dict[int, int]]:
    """The last sound spare copy, and how many samples lie before each."""
    last, stored = None, {}
    for at in places:
        size = min(spare.length_of(disk.read(at, spare.PREFIX_BYTES)), HEAD_BYTES)
        if copy := spare.Spare.unpack(disk.read(at, size), HEAD_BYTES):
            last, stored[at] = copy, copy.stored
    return last, stored


def _objects(head: bytes, copy: spare.Spare | None) -> dict[int, Stored]:
    """The file's own object headers, with the spare copy's names and in place of any lost."""
    objects = read_objects(head)
    for address, old in read_objects(copy.head if copy else b"").items():
        new = objects.get(address)
        objects[address] = replace(new, leaf=old.leaf) if new else replace(old, stale=True)
    return objects


def _is_sure(named: Mapping[str, Stored], name: str) -> bool:
    """Whether the length of a column is known."""
    return name in named and not named[name].stale


def _is_whole(disk: Disk) -> bool:
    superblock = disk.head[:SUPERBLOCK_BYTES]
    closed = is_sound(superblock) and not is_unclosed(superblock)
    return closed and stated_length(superblock) <= disk.size


def _reaches_the_end(tables: Tables, rows: int, named: Mapping[str, Stored]) -> bool:
    """Whether the lengths are those of the run's end, and the samples suffice for its frames."""
    frames = tables.estimates.rows
    stated = {stored.shape[0] for name, stored in named.items() if name.startswith("estimates")}
    return (
        stated == {frames}
        and rows >= frames * tables.header.configuration.bench.daq.frame_length
        and any((page.rows["kind"] == b"end").any() for page in tables["events"].pages())
    )


def _columns(
    path: Path, disk: Disk, header: Header, found: list[Stored]
) -> tuple[Header, dict[str, Dug], dict[str, Stored]]:
    """Every column that such a file has, and the object headers of those that are recognised."""
    extensible = [stored for stored in found if stored.extensible]
    for guess in (header, replace(header, has_truth=True)):
        image = empty_file(guess, raw=True)
        with h5py.File(io.BytesIO(image)) as file:
            names: list[str] = []
            file.visit(names.append)
            paths = {h5py.h5o.get_info(file[name].id).addr: name for name in names}
            expected = {paths[a]: o for a, o in read_objects(image).items() if o.extensible}
            del expected[SPARE]
            dtypes = {name: file[name].dtype for name in expected}
        if (named := identify(extensible, expected)) is not None:
            break
    else:
        raise InputError(f"{path} does not fit its bench. Give the one that it was recorded with.")
    columns = {}
    for name, model in expected.items():
        stored = named.get(name)
        chunks = (stored or model).chunk_rows, *model.shape[1:]
        columns[name] = Dug(disk, dtypes[name], chunks, name == SAMPLES)
        columns[name].rows = stored.shape[0] if stored else 0
    return guess, columns, named


def _locate_chunks(
    disk: Disk,
    header: Header,
    columns: Mapping[str, Dug],
    named: Mapping[str, Stored],
    indexes: dict[int, chunk_index.Index],
) -> None:
    # Only the samples have checksums, so their index is known without its owner.
    ours = [index for index in indexes.values() if index.checksummed]
    owned = {name: indexes.get(stored.index) for name, stored in named.items()}
    owned[SAMPLES] = owned.get(SAMPLES) or max(ours, key=lambda i: len(i.blocks), default=None)
    for name, index in owned.items():
        if index:
            column = columns[name]
            most = disk.size / column.size
            if _is_sure(named, name):
                most = column.rows / column.chunks[0] + _WRITTEN_AHEAD
            size = column.chunks[0] * column.row_bytes
            column.addresses = chunk_index.addresses(disk, index, size, most)
    ownerless = [index for index in indexes.values() if index not in owned.values()]
    for name in ("raw/segments", f"estimates/{header.configuration.method}/time"):
        if name not in named:
            strays.adopt(disk, columns[name], ownerless, header)


def _grouped(
    columns: Mapping[str, Dug], named: Mapping[str, Stored], lost: list[Damage]
) -> dict[str, dict[str, Dug]]:
    """Sort the columns into groups, and give a length to each that has lost its own."""
    groups: defaultdict[str, dict[str, Dug]] = defaultdict(dict)
    unsure = {name for name in columns if not _is_sure(named, name)}
    for name, column in columns.items():
        group, _, leaf = name.rpartition("/")
        groups[group][leaf] = column
        if name in unsure and leaf in _MEASURABLE:
            column.measure()
    for group, members in list(groups.items()):
        paths = [f"{group}/{leaf}" for leaf in members]
        if group != "raw":
            sure = [columns[name].rows for name in paths if name not in unsure]
            rows = min(sure) if sure else max(columns[name].rows for name in paths)
            for name in unsure.intersection(paths):
                columns[name].rows = rows
        if not any(name in named for name in paths):
            if group in ("ledger", "settling") and ENTRIES not in named:
                del groups[group]  # the first release wrote neither
            elif group.startswith(("commands", "events", "settling")):
                lost.append(OtherDamage.whole(f"/{group}"))
    return dict(groups)


def _ask_witness(
    tables: Tables,
    samples: Dug,
    unlisted: list[orphans.Orphans],
    counted: bool,
    clock: Callable[[], tuple[Segments, list[Damage]]],
) -> None:
    if not counted:
        length = tables.header.configuration.bench.daq.frame_length
        samples.rows, rows = max(samples.rows, tables.estimates.rows * length), samples.rows
    judge = partial(_judge, Witness(tables), clock()[0], samples)
    for group in unlisted:
        group.ask(judge)
        group.place(samples)
    if not counted:
        samples.rows = rows
        samples.measure()


def _judge(
    witness: Witness, segments: Segments, samples: Dug, address: int, choices: range
) -> int | None:
    def claim(chunk: int) -> Claim | None:
        first = chunk * len(rows)
        for row, frame, count in segments.whole_frames(first, first + len(rows)):
            part = rows[row - first :][: min(count, FRAMES) * segments.length]
            return Claim(part, segments.frame_row(frame))
        return None

    with suppress(OSError):
        rows = samples.at(address)
        # No estimate could speak for a place past the last row.
        choices = range(choices.start, min(choices.stop, math.ceil(samples.rows / len(rows))))
        found = witness.choose(map(claim, choices))
        return None if found is None else choices[found]
    return None
