"""A recording on show: its playhead, its overview, and the one thread that reads it."""

import logging
import math
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from fsolab.base.errors import InputError, as_failure
from fsolab.base.progress import Progress
from fsolab.bench.configuration import Configuration
from fsolab.recording.reader import Recording
from fsolab.stream.timeline import Event
from fsolab_ui.gui.data import feed
from fsolab_ui.gui.data.decimation import Bins
from fsolab_ui.gui.data.feed import Light, Scores, Snapshot, Stretch
from fsolab_ui.gui.data.plot_table import to_rows
from fsolab_ui.gui.data.replay_reading import Piece, Reading
from fsolab_ui.gui.data.ring import Ring

OVERVIEW_BINS = 2**13
_STRIP_BINS = 2048
_PUBLISH_INTERVAL = 0.2

Steps = Iterator[None]
"""Work that yields after each piece, so that a newer request can take its place."""


@dataclass
class _Task:
    """Keeps one product up to date with the request that `wanted` describes."""

    wanted: Callable[[], object]
    begin: Callable[[Reading], Steps]
    request: object = None
    steps: Steps | None = None


class Playback:
    """A `Feed` for a recording. Make and close it in the background; all else returns at once.

    Attributes:
        strip: the whole run in a few bins, as far as it has been read.
        surveyed: the fraction of the run that the overview covers.
    """

    def __init__(self, path: Path) -> None:
        self.recording = recording = Recording(path)
        try:
            references = recording.references
        except BaseException:
            recording.close()
            raise
        self.info, self.frame_rate = recording.header.source, recording.frame_rate
        self.duration = max(recording.duration, 1 / self.frame_rate)
        self.events: Sequence[Event] = [
            event for event in recording.events if event.kind not in ("segment", "settle")
        ]
        self.reading = Reading(recording, recording.configuration)
        self._whole = Scores(references)
        self._part: tuple[object, Scores, float] = (None, self._whole, 0.0)
        self.origin = self.position = self.surveyed = 0.0
        self.overlay = ""
        self.speed = 1.0
        self.strip: Bins | None = None
        self._view = (0.0, self.duration)
        self._played_at: float | None = None
        self._pixels = 0
        self._failure = ""
        self._wants_stretch = self._wants_light = self._closing = False
        self._overview: tuple[Reading, Bins] | None = None
        self._bins: Bins | None = None
        self._stretch: Stretch | None = None
        self._light: Light | None = None
        self._snapshot: Snapshot | None = None
        self._tasks = [
            _Task(lambda: True, self._survey),
            _Task(lambda: (self.position,), self._read_snapshot),
            _Task(lambda: self._pixels and (self._view, self._pixels), self._read_view),
            _Task(lambda: self._wants_stretch and self._stretch_times(), self._read_stretch),
            _Task(lambda: self._wants_light and self._view, self._read_light),
            _Task(lambda: self.selection, self._score),
        ]
        self._wake, self._turn = threading.Event(), threading.Lock()  # one reader at a time
        self._thread = threading.Thread(target=self._serve, name="playback", daemon=True)
        self._thread.start()

    @property
    def configuration(self) -> Configuration:
        return self.reading.configuration

    @property
    def view(self) -> tuple[float, float]:
        return self._view

    @property
    def selection(self) -> tuple[float, float] | None:
        """The view, unless that is the whole run."""
        return None if self._view == (0.0, self.duration) else self._view

    @property
    def scored(self) -> tuple[Scores, float]:
        """The scores of the view, and the fraction of it that they cover so far."""
        request, scores, done = self._part
        if self.selection is None:
            return self._whole, self.surveyed
        if request != (self.reading, self._view):
            return Scores(scores.references), 0.0
        return scores, done

    @property
    def scores(self) -> Scores:
        return self.scored[0]

    @property
    def playing(self) -> bool:
        return self._played_at is not None

    @property
    def busy(self) -> bool:
        """Whether anything on show is still to be brought up to date."""
        reading = self.reading
        return any(task.request != (reading, task.wanted()) or task.steps for task in self._tasks)

    def close(self) -> None:
        self._closing = True
        self._wake.set()
        self._thread.join()
        with self._turn:
            self.recording.close()

    def show(self, reading: Reading) -> None:
        self.reading, self.overlay, self.surveyed = reading, reading.overlay, 0.0
        self._wake.set()

    def look(self, start: float, stop: float) -> None:
        self._view = feed.fit_view(start, stop, 0.0, self.duration, self.frame_rate)
        self._wake.set()

    def seek(self, position: float) -> None:
        """Move the playhead. The view turns a page when the playhead leaves it."""
        self.position = position = min(max(position, 0.0), self.duration)
        start, stop = self._view
        if not start <= position <= stop:
            lead = (stop - start) * (0.0 if self.playing else 0.5)
            self.look(position - lead, position - lead + stop - start)
        self._wake.set()

    def play(self, playing: bool) -> None:
        if playing and self.position >= self.duration:
            self.seek(0.0)
        self._played_at = time.monotonic() if playing else None

    def advance(self) -> None:
        """Let the playhead catch up with the clock."""
        if self._played_at is not None:
            before, self._played_at = self._played_at, time.monotonic()
            self.seek(self.position + (self._played_at - before) * self.speed)
            if self.position >= self.duration:
                self.play(False)

    def bins(self, pixels: int) -> Bins | None:
        if pixels != self._pixels:
            self._pixels = pixels
            self._wake.set()
        return self._bins

    def stretch(self) -> Stretch | None:
        self._wants_stretch = True
        self._wake.set()
        return self._stretch

    def light(self) -> Light | None:
        self._wants_light = True
        self._wake.set()
        return self._light

    def snapshot(self) -> Snapshot | None:
        return self._snapshot

    def detail(self, most: int) -> Callable[[Progress], Bins]:
        """Work for another thread, which reads what is now in view into so many bins, once."""
        reading, (start, stop) = self.reading, self._view
        kept: Bins | None = None

        def read(progress: Progress) -> Bins:
            nonlocal kept
            if kept is None:
                bins = Bins.covering(*self._numbers(start, stop), most)
                pieces = reading.pieces(start, stop)
                while piece := self._in_turn(pieces):
                    results, overlay = piece
                    bins.add(results.number, to_rows(results, overlay))
                    progress((results.time[-1] - start) / (stop - start))
                kept = bins
            return kept

        return read

    def _in_turn(self, pieces: Iterator[Piece]) -> Piece | None:
        with self._turn:
            if self._closing:
                raise InputError("The replay was closed. Open it again.")
            return next(pieces, None)

    def _serve(self) -> None:
        while not self._closing:
            self._wake.clear()
            if not sum(self._step(task) for task in self._tasks):
                self._wake.wait()

    def _step(self, task: _Task) -> bool:
        reading, wanted = self.reading, task.wanted()
        if task.request != (reading, wanted):
            task.steps = task.begin(reading) if wanted else None
            task.request = (reading, wanted)
        if task.steps is None:
            return False
        try:
            with self._turn:
                next(task.steps)
        except StopIteration:
            task.steps = None
        except Exception as error:
            if (failure := str(as_failure(error, "Reading the recording"))) != self._failure:
                self._failure = failure
                logging.getLogger("fsolab").error("%s", failure)
            self._played_at = task.steps = None
        return True

    def _numbers(self, start: float, stop: float) -> tuple[int, int]:
        """With a frame to spare on each side, so that lines run to the edges."""
        return math.floor(start * self.frame_rate) - 1, math.ceil(stop * self.frame_rate) + 1

    def _survey(self, reading: Reading) -> Steps:
        start, end = self._numbers(0.0, self.duration)
        overview, published = Bins.covering(start, end, OVERVIEW_BINS), 0.0
        self._overview, self.surveyed = (reading, overview), 0.0
        self._whole = Scores(self._whole.references)
        try:
            for results, overlay in reading.pieces(0.0, math.inf):
                overview.add(results.number, to_rows(results, overlay))
                self._whole.add(results, overlay)
                self.surveyed = float(results.time[-1]) / self.duration
                if time.monotonic() - published > _PUBLISH_INTERVAL:
                    self.strip = overview.merged(start, end, _STRIP_BINS)
                    published = time.monotonic()
                yield
        finally:  # of a damaged file, as much as could be read
            self.strip = overview.merged(start, end, _STRIP_BINS)
        self.surveyed = 1.0

    def _score(self, reading: Reading) -> Steps:
        (start, stop), scores = self._view, Scores(self._whole.references)
        request = (reading, (start, stop))
        for results, overlay in reading.pieces(start, stop, as_exported=True):
            scores.add(results, overlay)
            self._part = (request, scores, min((results.time[-1] - start) / (stop - start), 0.99))
            yield
        self._part = (request, scores, 1.0)

    def _read_view(self, reading: Reading) -> Steps:
        while self._overview is None or self._overview[0] is not reading:
            yield
        overview, (start, end), pixels = self._overview[1], self._numbers(*self._view), self._pixels
        bins = Bins.covering(start, end, pixels)
        self._bins, published = overview.merged(start, end, pixels), time.monotonic()
        if bins.width >= overview.width:  # the overview is fine enough
            while self._tasks[0].steps and overview.known[1] < end:
                yield
                if time.monotonic() - published > _PUBLISH_INTERVAL:
                    self._bins, published = overview.merged(start, end, pixels), time.monotonic()
            self._bins = overview.merged(start, end, pixels)
            return
        for results, overlay in reading.pieces(start / self.frame_rate, end / self.frame_rate):
            bins.add(results.number, to_rows(results, overlay))
            yield
        bins.known = (max(start, 0), min(end, int(self.duration * self.frame_rate + 1e-6)))
        self._bins = bins

    def _stretch_times(self) -> tuple[float, float]:
        """The view, or if that is too long, the page of it that holds the playhead."""
        (start, stop), most = self._view, feed.STRETCH_FRAMES / self.frame_rate
        page = start + max(self.position - start, 0.0) // most * most
        first = max(start, min(page, stop - most))
        return first, min(first + most, stop)

    def _read_stretch(self, reading: Reading) -> Steps:
        lenses = reading.configuration.optics.lenses
        turbulence = Ring(feed.TURBULENCE_VALUES // lenses, (lenses,), np.float32)
        numbers, rows = [], []
        try:
            for results, overlay in reading.pieces(*self._stretch_times()):
                numbers.append(results.number)
                rows.append(to_rows(results, overlay))
                turbulence.add(feed.trusted_turbulence(results.estimates))
                yield
        except Exception:
            self._stretch = None  # another estimator's must not stand in for it
            raise
        kept = turbulence.read(0, turbulence.end)
        self._stretch = (
            Stretch(np.concatenate(numbers), np.concatenate(rows), kept) if numbers else None
        )

    def _read_light(self, reading: Reading) -> Steps:
        self._light, pieces, (start, stop) = None, [], self._view
        most = Light.most_frames(reading.configuration, self.frame_rate) * self.recording.has_raw
        start = max(start, stop - most / self.frame_rate)
        for frames, results in (
            self.recording.replay(reading.configuration, start, stop) if most else ()
        ):
            pieces.append((frames.number, frames.quadrants, results.estimates))
            yield
        self._light = Light(pieces) if pieces else None

    def _read_snapshot(self, reading: Reading) -> Steps:
        try:
            self._snapshot = reading.snapshot(self.position)
        except Exception:
            self._snapshot = None  # another moment's must not stand in for it
            raise
        yield
