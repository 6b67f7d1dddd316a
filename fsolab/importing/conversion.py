"""Turning a table of volts into an ordinary recording."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from fsolab.base.arrays import Ints
from fsolab.base.errors import InputError
from fsolab.base.output import check_new
from fsolab.base.progress import Progress, ignore, part
from fsolab.bench import Bench
from fsolab.bench.calibration_file import Calibration
from fsolab.bench.configuration import Configuration, PathLike
from fsolab.bench.devices import ROLES, SourceInfo
from fsolab.importing.averaging import Averager
from fsolab.importing.channels import Choices, assign
from fsolab.importing.clock import Clock
from fsolab.importing.commands import Commands
from fsolab.importing.joining import JoinedTable, data_files
from fsolab.importing.timing import Timing, find_timing
from fsolab.importing.volts import Volts
from fsolab.readers.formats import open_table
from fsolab.readers.table import Rows, Table
from fsolab.recording.header import Header
from fsolab.recording.writer import Writer
from fsolab.stream.pipeline import Pipeline
from fsolab.stream.timeline import Event

Listing = str | Sequence[str] | None

_DECIMALS = {None: None, "point": ".", ".": ".", "comma": ",", ",": ","}
_TIMING_SHARE = 0.3


@dataclass(frozen=True)
class Imported:
    """What an import made.

    Attributes:
        columns: the title or number of the column behind each channel, in the bench's order.
        notices: each choice that was made for the user. The recording keeps them as notes.
    """

    path: Path
    samples: int
    frames: int
    flagged_frames: int
    lost_samples: int
    sample_rate: float
    columns: tuple[str, ...]
    notices: tuple[str, ...]


def import_data(
    data: PathLike | Sequence[PathLike],
    bench: PathLike | Bench,
    output: PathLike,
    *,
    calibration: PathLike | Calibration | None = None,
    estimator: str | None = None,
    columns: Listing = None,
    time: str | None = None,
    unit: str | None = None,
    time_unit: str | None = None,
    rate: float | None = None,
    decimal: str | None = None,
    select: str | None = None,
    samples: str | None = None,
    progress: Progress = ignore,
    mirror: Listing = None,
    stage: Listing = None,
    angle_unit: str | None = None,
) -> Imported:
    """Make a new recording, with estimates, from a text, TDMS, MAT, HDF5, NPY or NPZ file.

    The options settle what a file leaves open. Without them, such a file is refused.

    Args:
        data: a file; or one for each channel, as a list or as a pattern such as "CH*.csv".
        columns: titles, numbers from 1, or ranges such as "2-17", in the bench's channel order.
        time: the time column's title or number, or "none" to ignore it.
        unit, time_unit: for columns whose titles have none, such as "mV", "305.2 uV" or "ms".
        rate: in hertz, for a file without a time column.
        decimal: "point" or "comma".
        select: the matrix, struct or group to read, where a file has several.
        samples: "rows" or "columns", whichever of a matrix's are the samples.
        mirror, stage: the columns of its commanded beam angles, x and y. "none" stands for zero.
        angle_unit: of those columns, such as "urad", or "50 urad" for each volt.
    """
    if decimal not in _DECIMALS:
        raise InputError(f"--decimal is '{decimal}'. Give point or comma.")
    if samples not in (None, "rows", "columns"):
        raise InputError(f"--samples is '{samples}'. Give rows or columns.")
    if rate is not None and not 0 < rate < np.inf:
        raise InputError(f"--rate is {rate} Hz. Give a positive rate.")
    paths, target = data_files(data), Path(output)
    configuration = Configuration.of(bench).override(estimator=estimator, calibration=calibration)
    setup = configuration.bench
    check_new(target)
    moved = {
        role: _entries(given) for role, given in zip(ROLES, (mirror, stage), strict=True) if given
    }
    choices = Choices(_entries(columns), time, moved, bool(rate), bool(angle_unit))
    with ExitStack() as stack:
        widths = {setup.wiring.channels, setup.wiring.channels + 1}
        tables = [
            open_table(
                path,
                stack,
                widths=widths,
                select=select,
                samples=samples,
                decimal=_DECIMALS[decimal],
            )
            for path in paths
        ]
        table = JoinedTable(tables, not choices.untimed) if len(tables) > 1 else tables[0]
        chosen = assign(table, setup, choices)
        if angle_unit and not chosen.commands:
            raise InputError(
                f"{table.path} has no commands for --angle-unit. Name their columns with --mirror "
                "or --stage."
            )
        volts = Volts(table, chosen, unit, setup)
        share = 0.0 if chosen.time is None and chosen.counter is None else _TIMING_SHARE
        timing = find_timing(table, chosen, setup, rate, time_unit, part(progress, 0, share))
        length = timing.averaged * setup.daq.frame_length
        commands = [
            Commands(table, role, axes, angle_unit, length, timing.rate / setup.daq.frame_length)
            for role, axes in chosen.commands.items()
        ]
        source = SourceInfo(
            identity=f"imported from {', '.join(path.name for path in paths)}",
            sample_rate=timing.rate,
            scaling=np.tile([0.0, 1.0], (len(volts.names), 1)),
            dtype=np.dtype(np.float64),
            input_range=setup.daq.range,
            channel_names=tuple(volts.names),
        )
        actuators = {each.role: {"identity": each.identity} for each in commands}
        header = Header(configuration, source, actuators)
        return _record(
            table,
            volts,
            commands,
            timing,
            header,
            target,
            part(progress, share, 1),
        )


def default_output(data: PathLike | Sequence[PathLike]) -> Path:
    """A name for the recording, beside the first file."""
    first = data_files(data)[0]
    return first.parent / (first.stem + "-imported" * (first.suffix.lower() == ".h5") + ".h5")


def _entries(listing: Listing) -> list[str]:
    return listing.split(",") if isinstance(listing, str) else list(map(str, listing or ()))


def _placed(table: Table, wanted: list[int], timing: Timing) -> Iterator[tuple[Rows, Ints]]:
    """Rows, with the place of each on the table's own sample clock."""
    clock = None if timing.column is None else Clock(table, timing.column, timing.step)
    count = 0
    for rows in table.read(wanted if timing.column is None else [*wanted, timing.column]):
        if clock:
            yield rows, clock.indices(rows.values[:, -1], rows.places)
        else:
            yield (
                rows,
                count + np.arange(len(rows.places)) if rows.numbers is None else rows.numbers,
            )
        count += len(rows.places)


def _record(
    table: Table,
    volts: Volts,
    commands: list[Commands],
    timing: Timing,
    header: Header,
    target: Path,
    progress: Progress,
) -> Imported:
    bench, source = header.configuration.bench, header.source
    pipeline = Pipeline(header.configuration, source)
    averager = Averager(timing.averaged, bench)
    wanted = [*volts.columns, *(k for each in commands for k in each.columns)]
    stored = frames = flagged = end = 0
    with ExitStack() as undo:
        writer = Writer(target, header)
        undo.callback(target.unlink, missing_ok=True)
        undo.callback(writer.abandon)
        for rows, indices in _placed(table, wanted, timing):
            for each in commands:
                values = rows.values[:, [wanted.index(k) for k in each.columns]]
                writer.add(each.add(indices, values, rows.places))
            for block in averager.blocks(indices, volts.scaled(rows)):
                cut, estimates = pipeline.process(block)
                writer.add_block(block)
                writer.add_frames(cut.number, estimates, None)
                writer.commit_if_full()
                stored, end = stored + len(block.samples), block.end
                frames += len(cut.number)
                flagged += int(np.count_nonzero(~estimates.good("aoa")))
            progress(rows.done)
        volts.finish()
        if not frames:
            raise InputError(
                f"{table.path} has no run of {timing.averaged * bench.daq.frame_length:,} samples, "
                "which one frame needs. Import more, or raise the bench's frame_rate."
            )
        if end > stored:
            table.notice(f"The time jumps over {end - stored:,} samples, which are stored as gaps.")
        for each in commands:
            for event in each.events(bench):
                writer.add(event)
        for notice in table.notices:
            writer.add(Event(0.0, "note", notice))
        writer.close(Event(end / timing.rate, "end", "The import is complete."))
        undo.pop_all()
    notices = tuple(table.notices)
    return Imported(
        target, stored, frames, flagged, end - stored, timing.rate, source.channel_names, notices
    )
