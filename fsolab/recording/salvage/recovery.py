"""`recover`: a clean copy of all that is intact."""

import math
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path

import numpy as np

from fsolab.base.errors import InputError
from fsolab.base.output import check_new
from fsolab.base.progress import Progress, ignore, part
from fsolab.bench import Bench, load_bench
from fsolab.bench.configuration import PathLike
from fsolab.bench.devices import Block
from fsolab.recording.copies import derived_file, end_of
from fsolab.recording.damage import Damage, DamageError, OtherDamage, merged
from fsolab.recording.reader import Recording, estimates_alone
from fsolab.recording.salvage.disk import Disk
from fsolab.recording.salvage.remains import Remains, dig, is_as_written
from fsolab.recording.salvage.rows import (
    listed,
    surviving_events,
    surviving_positions,
    surviving_truth,
)
from fsolab.recording.source import RecordedSource, Samples
from fsolab.recording.timelines import join_events
from fsolab.recording.writer import Writer
from fsolab.stream.pipeline import Pipeline
from fsolab.stream.timeline import Event

_SURVEY = 0.2  # its share of the work
_BLOCK_BYTES = 2**21


def recover(
    path: PathLike,
    output: PathLike,
    *,
    progress: Progress = ignore,
    bench: PathLike | Bench | None = None,
) -> list[Damage]:
    """Copy an interrupted or damaged recording into a clean one, and return what was lost.

    Lost samples become gaps, and lost commands and truth NaN. The estimates are made again from
    the samples. `bench` is used only if the file's own copy of its bench file is destroyed.
    """
    path, output = Path(path), Path(output)
    given = None if bench is None else load_bench(bench)
    with ExitStack() as stack:
        remains = _remains(stack, path, output, given, part(progress, 0, _SURVEY))
        tables, segments = remains.tables, remains.segments
        lost: list[Damage] = []
        events = join_events(surviving_events(tables["events"], lost))
        end = end_of(events, segments.end / tables.header.source.sample_rate)
        if end not in events and (lost or (remains.lost and not events)):
            end = Event(end.time, "end", "How the run ended is not known.")
        with derived_file(output, tables.header, end, raw=True) as writer:
            _copy_tables(remains, events, writer, lost)
            missing = _copy_samples(remains, writer, lost, progress)
            damage = [*merged(missing), *remains.lost, *merged(lost)]
            for piece in damage:
                writer.add(_fault(piece))
    return damage


def _remains(
    stack: ExitStack, path: Path, output: Path, bench: Bench | None, progress: Progress
) -> Remains:
    try:
        recording = stack.enter_context(Recording(path))
    except DamageError:
        recording = None
    if recording and not recording.has_raw:
        raise estimates_alone(path)
    check_new(output)
    disk = Disk(stack.enter_context(path.open("rb")))
    # A file that another program has repacked is one that only HDF5 can read.
    if recording and not is_as_written(disk):
        return Remains(recording.tables, recording.segments, [])
    return dig(path, disk, recording.header if recording else None, bench, progress)


def _copy_tables(remains: Remains, events: list[Event], writer: Writer, lost: list[Damage]) -> None:
    tables = remains.tables
    for role in tables.header.actuators:
        for group in (f"commands/{role}", f"commands/{role}/readback"):
            for positions in surviving_positions(tables[group], role, lost):
                writer.add(positions)
                writer.commit_if_full()
    for event in sorted(events, key=lambda event: event.time):
        if event.kind != "end":
            writer.add(event)
            writer.commit_if_full()
    for page in tables["settling"].pages() if "settling" in tables else ():
        listed(tables["settling"], page, lost)
        writer.add_settling(page.rows["spans"][~page.lost["spans"]])
        writer.commit_if_full()


def _copy_samples(
    remains: Remains, writer: Writer, lost: list[Damage], progress: Progress
) -> list[Damage]:
    tables, segments = remains.tables, remains.segments
    pipeline = Pipeline(tables.header.configuration, tables.header.source)
    missing: list[Damage] = []
    copied = False
    for block in _joined(_blocks(remains, missing)):
        frames, estimates = pipeline.process(block)
        truth = None
        if tables.header.has_truth and len(frames.number):
            first = segments.frame_row(frames.number[0])
            truth = surviving_truth(tables["truth"], first, len(frames.number), lost)
        writer.add_block(block)
        writer.add_frames(frames.number, estimates, truth)
        writer.commit_if_full()
        copied = True
        progress(_SURVEY + (1 - _SURVEY) * block.end / segments.end)
    if not copied and (missing or remains.lost):
        raise InputError(
            f"{tables.path} is so damaged or cut short that no samples are left whose time is "
            "known. Copy it again from its source."
        )
    return missing


def _blocks(remains: Remains, missing: list[Damage]) -> Iterator[Block]:
    samples, segments = Samples(remains.tables, remains.segments), remains.segments
    rate, rows = remains.tables.header.source.sample_rate, remains.tables.groups["raw"]["samples"]
    done, clock = 0, 0.0
    for row, index, count in segments.runs(0, segments.end):
        if done < row:  # their time is not known
            missing.append(Damage(done, row, clock, index / rate))
        for piece in RecordedSource(samples, [(row, index, count)]).salvage():
            if isinstance(piece, Damage):
                missing.append(piece)
            else:
                yield piece
        done, clock = row + count, (index + count) / rate
    if done < len(rows):
        missing.append(Damage(done, len(rows), clock, math.nan))


def _joined(blocks: Iterator[Block]) -> Iterator[Block]:
    """Small chunks go through the pipeline much faster together."""
    run: list[Block] = []
    for block in blocks:
        if run and (block.index != run[-1].end or len(run) * block.samples.nbytes > _BLOCK_BYTES):
            yield Block(run[0].index, np.concatenate([part.samples for part in run]))
            run = []
        run.append(block)
    if run:
        yield Block(run[0].index, np.concatenate([part.samples for part in run]))


def _fault(piece: Damage) -> Event:
    start = 0.0 if math.isnan(piece.start) else piece.start
    # A loss in a table bears on the whole file, and is not drawn as a stretch without samples.
    span = 0.0 if isinstance(piece, OtherDamage) or math.isnan(piece.stop) else piece.stop - start
    return Event(start, "fault", f"Damaged in the original file and left out: {piece}.", span)
