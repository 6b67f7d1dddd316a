"""Reading a recording as the user has chosen to see it, a small piece at a time."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from fsolab.bench.configuration import Configuration
from fsolab.estimation import Estimates
from fsolab.estimation.vector.tables import pools
from fsolab.physics.angles import QUANTITIES
from fsolab.recording.reader import Recording
from fsolab.stream.frames import Framer
from fsolab.stream.pipeline import Pipeline
from fsolab.stream.results import Results, join_rows, take_rows
from fsolab_ui.gui.data.feed import SNAPSHOT_SECONDS, Snapshot

RECORDED = "as recorded"

Piece = tuple[Results, Estimates | None]
"""Some frames' results, and the overlay's estimates of them."""

_PIECE_FRAMES = 4096
_RUN_UP_FRAMES = 1000


@dataclass(frozen=True, eq=False)
class Reading:
    """One way to see a recording.

    Attributes:
        overlay: an estimator's name, `RECORDED`, or "".
    """

    recording: Recording
    configuration: Configuration
    overlay: str = ""

    @property
    def as_recorded(self) -> bool:
        ours, recorded = self.configuration, self.recording.configuration
        keys = ("bench", "calibration", "method", "prior")
        return all(getattr(ours, key) == getattr(recorded, key) for key in keys)

    def check(self) -> None:
        """Compile the estimators, and refuse what does not fit. It reads no samples."""
        list(self.pieces(0.0, 0.0))

    def pieces(self, start: float, stop: float, as_exported: bool = False) -> Iterator[Piece]:
        """The frames between two times.

        A filter, and error bars that draw on the recent past, need some frames to forget their
        start. So they start early, unless `as_exported`.
        """
        recording = self.recording
        configuration = self.configuration
        filters = "kalman" in (configuration.method, self.overlay) or pools(configuration.optics)
        afresh = as_exported and filters and recording.has_raw
        if self.as_recorded and self.overlay in ("", RECORDED) and not afresh:
            step = _PIECE_FRAMES / recording.frame_rate
            for at in np.arange(max(start, 0.0), min(stop, recording.duration), step):
                if len(results := recording.load(at, min(at + step, stop))):
                    yield results, results.estimates if self.overlay else None
            return
        second = None
        if self.overlay not in ("", RECORDED):
            other = self.configuration.override(estimator=self.overlay)
            second = Pipeline(other, recording.header.source)
        early = start - (filters and not afresh) * _RUN_UP_FRAMES / recording.frame_rate
        for frames, results in recording.replay(self.configuration, early, stop):
            overlay = second.estimate(frames) if second else None
            if self.overlay == RECORDED:
                overlay = self._stored_beside(results)
            if (wanted := results.time >= start).any():
                yield take_rows(results, wanted), take_rows(overlay, wanted)

    def snapshot(self, time: float) -> Snapshot | None:
        """The frames that end at this time."""
        recording, configuration = self.recording, self.configuration
        length = max(SNAPSHOT_SECONDS, 1 / recording.frame_rate)
        stop = max(time, length)
        start = stop - length
        pieces = [results for results, _ in self.pieces(start, stop)]
        if not pieces:
            return None
        if not recording.has_raw:
            return Snapshot.of(configuration, join_rows(pieces))
        source = recording.source(start, stop)
        block = source.read(math.ceil(2 * length * recording.sample_rate))
        frames = Framer(source.info, configuration.wiring, configuration.bench.daq.frame_length)
        return Snapshot.of(configuration, join_rows(pieces), frames.cut(block), block)

    def _stored_beside(self, results: Results) -> Estimates | None:
        """An interrupted file may hold fewer estimates than samples; the rest become NaN."""
        first, last = results.number[[0, -1]] / self.recording.frame_rate
        stored = self.recording.load(first, last + 1 / self.recording.frame_rate).estimates
        missing = len(results) - len(stored.flags)
        if not missing:
            return stored
        if not len(stored.flags):
            return None
        padded = take_rows(stored, np.arange(len(results)).clip(max=len(stored.flags) - 1))
        for name in QUANTITIES:
            getattr(padded, name)[-missing:] = np.nan
        return padded
