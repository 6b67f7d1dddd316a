"""An open recording. It is read a stretch at a time, and never changed."""

import math
from bisect import bisect_left
from collections.abc import Iterator, Mapping
from contextlib import ExitStack
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Self

import h5py
import numpy as np

from fsolab.base import size_limits
from fsolab.base.arrays import Floats, Ints, transform
from fsolab.base.errors import InputError
from fsolab.bench import Bench
from fsolab.bench.calibration_file import Calibration
from fsolab.bench.configuration import Configuration, PathLike
from fsolab.bench.devices import Role
from fsolab.estimation import Estimates, Prior
from fsolab.physics.angles import Truth
from fsolab.recording.access import open_file, structure_errors, unfit
from fsolab.recording.columns import Column, Groups
from fsolab.recording.ending import Ending
from fsolab.recording.header import Header
from fsolab.recording.ledger import is_blank
from fsolab.recording.segments import checked_segments, frame_numbers
from fsolab.recording.source import RecordedSource, Samples
from fsolab.recording.table import Tables
from fsolab.recording.timelines import PositionTable, Settling, read_events
from fsolab.stream.results import Results, join_rows
from fsolab.stream.timeline import Origin, Trace, beam_angles

if TYPE_CHECKING:
    from fsolab.stream.frames import Frames

_BLOCK_VALUES = 2**21


class Recording:
    """A recording, complete, interrupted or still growing, as it stood when it was opened.

    Attributes:
        events: notes, gaps, faults and the like, in order of time.
        samples: how many are stored for each channel; 0 in a file of estimates alone.
        frames: how many whole frames there are.
        duration: seconds on the sample clock, gaps included.
        complete: False if the recorder is still at work, or was killed.
    """

    def __init__(self, path: PathLike) -> None:
        self.path = Path(path)
        with ExitStack() as stack:
            file, groups = stack.enter_context(open_file(self.path))
            with structure_errors(self.path):
                self._read_structure(file, groups)
            self._open = stack.pop_all()

    def _read_structure(self, file: h5py.File, groups: Groups) -> None:
        self.format_version = int(file.attrs["format_version"])
        self.has_raw = "raw" in groups
        self.samples = len(groups["raw"]["samples"]) if self.has_raw else 0
        self.header = Header.read(file, str(self.path))
        self.configuration = self.header.configuration
        self.sample_rate = self.header.source.sample_rate
        if not 0 < self.sample_rate < math.inf:
            raise OverflowError(f"its sample rate is {self.sample_rate}")
        self._length = self.configuration.bench.daq.frame_length
        self.frame_rate = self.sample_rate / self._length
        try:
            self.tables = tables = Tables(self.path, self.header, groups)
        except KeyError as error:
            raise unfit(self.path, f"it lacks /{error.args[0]}") from None
        events = read_events(tables["events"])
        self.complete = any(event.kind == "end" for event in events)
        self.ending = Ending.among(events)
        self.events = sorted(events, key=lambda event: event.time)
        self.settling = Settling(events, tables.get("settling"))
        roles = self.header.actuators
        self.commands = {r: PositionTable(tables[f"commands/{r}"], r) for r in roles}
        self.readbacks = {r: PositionTable(tables[f"commands/{r}/readback"], r) for r in roles}
        self._stored_frames = tables.estimates.rows
        if self.has_raw:
            self._read_raw(groups["raw"])
            return
        self.frames = self._stored_frames
        last = tables.estimates.read(max(self.frames - 2, 0), self.frames, "time")["time"][-1:]
        self.duration = float((frame_numbers(last, self.header) + 1).sum()) / self.frame_rate
        self.lost_samples = round(
            sum(e.duration for e in events if e.kind == "gap") * self.sample_rate
        )

    def _read_raw(self, raw: Mapping[str, Column]) -> None:
        source, samples, table = self.header.source, raw["samples"], raw["segments"]
        if samples.shape[1:] != (len(source.scaling),) or samples.dtype != source.dtype:
            raise unfit(self.path, "/raw/samples does not match its description")
        if (
            math.prod(samples.shape) * samples.dtype.itemsize > 1000 * self.path.stat().st_size
            or len(table) > size_limits.STORED_EVENTS
        ):
            raise unfit(self.path, "it claims far more samples than it holds")
        scaling = raw["scaling"][: len(source.scaling)][:, : source.scaling.shape[1]]
        if is_blank(scaling):
            raise ValueError("/raw/scaling is wiped")
        source.scaling[:] = scaling
        self.segments = checked_segments(self.tables, self.samples)
        self._samples = Samples(self.tables, self.segments)
        self.frames = self.segments.frames
        self._stored_frames = min(self._stored_frames, self.frames)
        self.duration = self.segments.end / self.sample_rate
        self.lost_samples = self.segments.end - self.samples

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._open.close()

    @cached_property
    def references(self) -> list[str]:
        """What the estimates can be compared with, the best first."""
        with structure_errors(self.path):
            pages = (page for table in self.commands.values() for page in table.pages())
            moved = any(np.any(page.origin != Origin.FOUND) for page in pages)
        return ["truth"] * self.header.has_truth + ["commanded"] * moved

    def span(self, start: float, stop: float) -> tuple[float, float]:
        """The part of the recording between two times that a user asked for."""
        if not start < stop:
            raise InputError(f"start is {start} s and stop is {stop} s. Give a later stop.")
        if stop <= 0 or (start > 0 and start >= self.duration):
            raise InputError(
                f"{self.path} lasts {self.duration:g} s, and has nothing from {start:g} s to "
                f"{stop:g} s. Give times within it."
            )
        return max(start, 0.0), min(stop, self.duration)

    def source(self, start: float = 0.0, stop: float = math.inf) -> RecordedSource:
        """The raw samples of the frames between two times."""
        if not self.has_raw:
            raise estimates_alone(self.path)
        first, end = self._frame_range(start, stop)
        last = end * self._length if stop < self.duration else self.segments.end
        runs = self.segments.runs(first * self._length, last)
        return RecordedSource(self._samples, runs)

    def results(
        self,
        start: float = 0.0,
        stop: float = math.inf,
        *,
        estimator: str | None = None,
        calibration: PathLike | Calibration | None = None,
        prior: Prior | None = None,
        bench: PathLike | Bench | None = None,
    ) -> Iterator[Results]:
        """Estimate again from the raw samples between two times, a stretch at a time.

        What is not given is as it was recorded. The calibration "none" removes the recorded one.
        A file of estimates alone gives those.
        """
        configuration = self.configuration.override(
            estimator=estimator, calibration=calibration, prior=prior, bench=bench
        )
        return self.results_of(configuration, start, stop)

    def results_of(
        self, configuration: Configuration, start: float = 0.0, stop: float = math.inf
    ) -> Iterator[Results]:
        recorded = self.configuration
        keys = ("bench", "calibration", "method", "prior")
        if not self.has_raw and all(
            getattr(configuration, k) == getattr(recorded, k) for k in keys
        ):
            return self.stored(start, stop)
        return (results for _, results in self.replay(configuration, start, stop))

    def load(self, start: float = 0.0, stop: float = math.inf) -> Results:
        """The stored results between two times, all in memory."""
        return join_rows([self._stored_rows(0, 0), *self.stored(start, stop)])

    def stored(self, start: float = 0.0, stop: float = math.inf) -> Iterator[Results]:
        """The estimates that were made live. Reading them is much quicker than a replay."""
        first, end = (self._stored_row(number) for number in self._frame_range(start, stop))
        for row in range(first, end, self._block_frames):
            yield self._stored_rows(row, min(row + self._block_frames, end))

    def replay(
        self,
        configuration: Configuration,
        start: float = 0.0,
        stop: float = math.inf,
        block: int | None = None,
    ) -> Iterator[tuple["Frames", Results]]:
        """Run the raw samples through the pipeline, `block` samples at a time."""
        from fsolab.stream.pipeline import Pipeline  # it loads numba, which only a replay needs

        bench, recorded = configuration.bench, self.configuration.bench
        if (bench.daq.frame_length, bench.optics.lenses) != (self._length, recorded.optics.lenses):
            raise InputError(
                f"{bench.source} does not fit {self.path}, which has {recorded.optics.lenses} "
                f"lenses and {self._length} samples in a frame. Give it the same."
            )
        source = self.source(start, stop)
        pipeline = Pipeline(configuration, source.info)
        for raw in source.blocks(block or self.block_samples):
            frames, estimates = pipeline.process(raw)
            if len(frames.number):
                yield frames, self._annotate(configuration, frames.number, frames.time, estimates)

    def truth(self, numbers: Ints) -> Truth | None:
        """The mock's truth for consecutive stored frames."""
        first = self.segments.frame_row(numbers[0]) if len(numbers) else 0
        return self._truth_rows(first, first + len(numbers))

    def rescaled(self, configuration: Configuration, role: Role, angles: Floats) -> Floats:
        """Stored beam angles under another bench or calibration; the device moved the same."""
        if role not in configuration.bench.actuators:
            return angles
        recorded, wanted = self.configuration.matrix(role), configuration.matrix(role)
        old, new = (c.bench.actuators[role].offset for c in (self.configuration, configuration))
        if old != new and _zero(self.configuration, role) != _zero(configuration, role):
            # The same place, stated in the controller's numbers in place of an offset.
            new = old
        if np.array_equal(recorded, wanted) and old == new:
            return angles
        return transform(
            transform(angles, np.linalg.inv(recorded).astype(float)) + old - new, wanted
        )

    @property
    def block_samples(self) -> int:
        return self._block_frames * self._length

    @property
    def _block_frames(self) -> int:
        # A short frame counts as longer, because its results outweigh its samples.
        return max(1, _BLOCK_VALUES // (max(self._length, 8) * len(self.header.source.scaling)))

    def _frame_range(self, start: float, stop: float) -> tuple[int, int]:
        if math.isnan(start) or math.isnan(stop):
            raise InputError(f"start is {start} s and stop is {stop} s. Give a number for each.")
        first, end = (min(max(time, 0), self.duration) * self.frame_rate for time in (start, stop))
        return math.ceil(first - 1e-6), math.ceil(end - 1e-6)

    def _stored_row(self, number: int) -> int:
        if self.has_raw:
            return min(self.segments.frame_row(number), self._stored_frames)
        time = (number - 1e-6) / self.frame_rate
        read = self.tables.estimates.read
        rows = range(self._stored_frames)
        return bisect_left(rows, time, key=lambda row: read(row, row + 2, "time")["time"][0])

    def _stored_rows(self, first: int, end: int) -> Results:
        with structure_errors(self.path):
            columns = self.tables.estimates.read(first, end)
            times = columns.pop("time")
            numbers = frame_numbers(times, self.header)
            return self._annotate(self.configuration, numbers, times, Estimates(**columns), first)

    def _truth_rows(self, first: int, end: int) -> Truth | None:
        if not self.header.has_truth:
            return None
        with structure_errors(self.path):
            truth = Truth(**self.tables["truth"].read(first, end))
            if any(len(column) != end - first for column in vars(truth).values()):
                raise ValueError("/truth is shorter than the samples")
        return truth

    def _annotate(
        self,
        configuration: Configuration,
        numbers: Ints,
        times: Floats,
        estimates: Estimates,
        row: int | None = None,
    ) -> Results:
        def trace(role: Role, table: PositionTable) -> Trace:
            return lambda at: self.rescaled(configuration, role, table.at(at))

        coupling = configuration.optics.tilt_coupling
        with structure_errors(self.path):
            commanded, readback = (
                beam_angles({role: trace(role, t) for role, t in tables.items()}, times, coupling)
                for tables in (self.commands, self.readbacks)
            )
        truth = self.truth(numbers) if row is None else self._truth_rows(row, row + len(numbers))
        settling = self.settling.at(times)
        return Results(numbers, times, estimates, commanded, readback, truth, settling)


def estimates_alone(path: Path) -> InputError:
    return InputError(f"{path} holds estimates alone. Use the recording it came from.")


def _zero(configuration: Configuration, role: Role) -> object:
    return configuration.bench.table(role).get("zero")


def open_recording(path: PathLike) -> Recording:
    """Open a recording for reading. Use it in a `with` block."""
    return Recording(path)
