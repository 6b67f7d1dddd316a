"""Recordings reduced to mean voltages. Memory depends on the points of a sweep, not its length."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from fsolab.base.arrays import Bools, Floats
from fsolab.base.progress import Progress
from fsolab.bench.devices import ROLES, Role
from fsolab.bench.wiring import Wiring
from fsolab.calibration.refusal import Refusal
from fsolab.recording.reader import Recording
from fsolab.stream.frames import HEAD_SATURATION, Framer, Frames

BINS = 8
_JOLT = 8.0  # times the usual scatter
_CLIPPED = 0.01  # the share of saturated frames beyond which a dwell's mean is not used
_STILL_DWELLS = 12


@dataclass(frozen=True, eq=False)
class Dwells:
    """K stretches during which nothing was told to move, each cut into `BINS` equal parts.

    Attributes:
        commands: (K, roles, 2) beam angles, as the bench file's matrices have them.
        span: (K, 2) seconds at the start and the end.
        count: (K, BINS) frames.
        total: (K, BINS, channels) sum of the frames' volts.
        saturated: (K, channels) share of the frames that reached the end of the range.
        peak: (K, channels) the largest size of a frame's volts.
        noise: (channels,) standard deviation of a frame about its dwell's mean.
        first: the first bin in which the actuator has settled.
    """

    commands: Floats
    span: Floats
    count: Floats
    total: Floats
    saturated: Floats
    peak: Floats
    noise: Floats
    first: int = 0

    @property
    def command(self) -> Floats:
        """(K, 2), where one actuator moves."""
        return np.asarray(self.commands.sum(axis=1))

    @property
    def clipped(self) -> Bools:
        return self.saturated > _CLIPPED

    def clipped_at(self, volts: float, wiring: Wiring) -> Self:
        """With heads that saturate at these volts."""
        heads = np.isin(np.arange(len(self.noise)), wiring.powered)
        reached = heads & (self.peak >= HEAD_SATURATION * volts)
        return replace(self, saturated=np.where(reached, 1.0, self.saturated))

    @property
    def frames(self) -> Floats:
        return np.asarray(self.count[:, self.first :].sum(axis=1))

    @property
    def usable(self) -> Bools:
        """(K,) false where a gap or a late move took most of a dwell."""
        return np.asarray(self.frames >= max(0.3 * np.percentile(self.frames, 75), 1))

    def mean(self, bins: slice | None = None) -> Floats:
        """(K, channels) volts, by default of the settled bins. It is NaN without a frame."""
        bins = bins or slice(self.first, None)
        count = self.count[:, bins].sum(axis=1)[:, None]
        return np.asarray(self.total[:, bins].sum(axis=1) / np.where(count, count, np.nan))

    def without_jolts(self) -> Self:
        """Without bins that stand far off their dwell's others, as after a knock."""
        count = self.count * (np.arange(BINS) >= self.first)
        held = count.any(axis=1)
        means = self.total[held] / np.where(count, count, np.nan)[held, :, None]
        apart = np.linalg.norm(means - np.nanmedian(means, axis=1, keepdims=True), axis=2)
        apart *= np.sqrt(count[held])
        keep = np.ones(count.shape)
        keep[held] = ~(
            apart > _JOLT * np.nanpercentile(apart, 60) + 1e-4 * np.nanmax(np.abs(means))
        )
        return replace(self, count=self.count * keep, total=self.total * keep[..., None])

    def flicker(self, dark: Floats) -> Floats:
        """(·, channels) relative departures of the settled bins from their dwell's mean."""
        count, total = self.count[:, self.first :, None], self.total[:, self.first :]
        mean = self.mean()[:, None]
        signal = np.where(mean == dark, np.inf, mean - dark)
        return np.asarray(((total / np.maximum(count, 1) - mean) / signal)[count[..., 0] > 0])

    def level(self) -> tuple[Floats, Floats]:
        """The mean volts of each channel over all dwells, and their standard error."""
        means = self.mean()[self.usable]
        return means.mean(axis=0), means.std(axis=0, ddof=1) / np.sqrt(len(means))


def _frames_of(recording: Recording, progress: Progress) -> Iterator[Frames]:
    bench, source = recording.configuration.bench, recording.source()
    framer = Framer(source.info, bench.wiring, bench.daq.frame_length)
    for block in source.blocks(recording.block_samples):
        frames = framer.cut(block)
        if len(frames.number):
            progress(frames.time[-1] / recording.duration)
            yield frames


def still(recording: Recording, wiring: Wiring, progress: Progress) -> Dwells:
    """A recording without a sweep, from when its actuators have settled."""
    settings = recording.configuration.bench.actuators
    holds = [
        e.time + settings[r].settle
        for e in recording.events
        for r in settings
        if e.kind == "segment"
    ]
    edges = np.linspace(max(holds, default=0.0), recording.duration, _STILL_DWELLS + 1)
    span = np.column_stack([edges[:-1], edges[1:]])
    return _reduce(recording, np.zeros((len(span), len(ROLES), 2)), span, wiring, progress)


def swept(
    recording: Recording, roles: Sequence[Role], wiring: Wiring, progress: Progress
) -> Dwells:
    """Actuators that step together. `wiring` has the dark levels that divided heads need."""
    steps = {role: _steps(recording, role) for role in roles}
    count = min(len(span) for _, span in steps.values())
    commands = np.zeros((count, len(ROLES), 2))
    for role, (angles, _) in steps.items():
        commands[:, ROLES.index(role)] = angles[:count]
    arrives, leaves = np.array([span[:count] for _, span in steps.values()]).transpose(2, 0, 1)
    end = leaves.min(axis=0)
    span = np.column_stack([np.minimum(arrives.max(axis=0), end), end])
    return _reduce(recording, commands, span, wiring, progress)


def _steps(recording: Recording, role: Role) -> tuple[Floats, Floats]:
    """Each command and its span, which starts when the move was really sent, however late."""
    pages = list(recording.commands[role].pages())
    time, angle = np.concatenate([p.time for p in pages]), np.vstack([p.angle for p in pages])
    doubt = np.nan_to_num(np.concatenate([p.uncertainty + 0 * p.time for p in pages]))
    changed = np.append(True, np.abs(np.diff(angle, axis=0)).max(axis=1) > 1e-12)
    time, angle, doubt = time[changed], angle[changed], doubt[changed]

    steps = [e for e in recording.events if e.kind == "segment" and f"{role} step" in e.text]
    if not steps:
        raise Refusal(f"{recording.path} holds no sweep of the {role}. Calibrate again.")
    starts = np.array([step.time for step in steps])
    ends = starts + [step.duration for step in steps]
    row = np.searchsorted(time, ends - 0.1 * (ends - starts), side="right") - 1
    settle = recording.configuration.bench.actuators[role].settle
    arrives = np.maximum((time + doubt)[row] + settle, starts)
    leaves = np.minimum(np.append(time - doubt, np.inf)[row + 1], ends)
    return angle[row], np.column_stack([arrives, leaves])


def _reduce(
    recording: Recording, commands: Floats, span: Floats, wiring: Wiring, progress: Progress
) -> Dwells:
    channels = len(recording.header.source.scaling)
    count, total = np.zeros((len(span), BINS)), np.zeros((len(span), BINS, channels))
    squares, saturated, peak = np.zeros((3, len(span), channels))
    edges = np.linspace(span[:, 0], span[:, 1], BINS + 1, axis=1)
    for frames in _frames_of(recording, progress):
        rows, volts = np.searchsorted(frames.time, edges), wiring.undivided(frames.volts)
        count += np.diff(rows, axis=1)
        for k in np.flatnonzero(rows[:, -1] > rows[:, 0]):
            whole = slice(rows[k, 0], rows[k, -1])
            squares[k] += np.einsum("mc,mc->c", volts[whole], volts[whole])
            peak[k] = np.maximum(peak[k], np.abs(frames.volts[whole]).max(axis=0))
            saturated[k] += frames.saturated[whole].sum(axis=0)
            for b in range(BINS):
                total[k, b] += volts[rows[k, b] : rows[k, b + 1]].sum(axis=0)
    size = np.maximum(count.sum(axis=1), 1)[:, None]
    scatter = (squares - total.sum(axis=1) ** 2 / size).sum(axis=0) / max((size - 1).sum(), 1)
    dwells = Dwells(commands, span, count, total, saturated / size, peak, np.sqrt(scatter.clip(0)))
    if dwells.usable.mean() < 0.6:
        raise Refusal(
            f"Only {dwells.usable.sum()} of the {len(span)} dwells in {recording.path.name} hold "
            "enough frames: samples were lost, or moves came late. Close other programs, or raise "
            "the actuators' settle, which lengthens each dwell."
        )
    return dwells
