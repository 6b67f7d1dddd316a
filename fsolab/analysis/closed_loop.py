"""What a closed loop did: how much it rejected, how long it was in lock, and how late it was.

The estimate with the loop closed is y. Had the actuator stood still it would have been y − A·u,
where u is the recorded command and A the actuator's response. Their quotient is the rejection.
"""

import math
import re
from collections import Counter
from contextlib import suppress
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
from scipy.ndimage import median_filter

from fsolab.analysis.stretches import Stretch
from fsolab.base.arrays import Floats
from fsolab.base.errors import InputError
from fsolab.bench.configuration import Configuration
from fsolab.bench.devices import Role
from fsolab.motion.feedback.gains import Complexes
from fsolab.motion.feedback.loop_file import parse_loop
from fsolab.motion.feedback.timing import read_histogram
from fsolab.stream.spectra import Spectrum, Welch
from fsolab.stream.timeline import LOOP_WORDS, Event

_CLOSED = re.compile(r"Closed: the (mirror|stage) holds (pointing|aoa)")
_SETTLED = 0.2  # seconds after it locks


@dataclass(frozen=True, eq=False)
class ClosedLoop:
    """The loop that was in lock for longest, with any others of the very same settings.

    Attributes:
        seconds: for each state, how long it lasted. "closed" is the time in lock.
        losses: how often it left the lock without being opened.
        others: how many loops with other settings are left out.
        closed, inferred: spectra of the estimate, x + y, in lock and as it would have been open.
        opened: the same from the frames with no loop at all. It may be empty.
        rejection: closed over inferred, as a factor of amplitude, at each of their frequencies.
        crossing: the frequency at which that first reaches 1; NaN if it never was below.
        peak, peak_frequency: its largest.
        response: where A comes from: "tuning", "calibration" or "ideal".
        delays, counts: the histogram of seconds from the middle of a block to its move.
    """

    actuator: Role
    quantity: str
    seconds: dict[str, float]
    losses: int
    others: int
    closed: Spectrum
    inferred: Spectrum
    opened: Spectrum
    rejection: Floats
    crossing: float
    peak: float
    peak_frequency: float
    response: str
    delays: Floats
    counts: Floats

    @property
    def in_lock(self) -> float:
        """As a share of the time from closing to opening."""
        return self.seconds.get("closed", 0.0) / sum(self.seconds.values())

    def delay(self, share: float) -> float:
        """The delay that this share of the updates did not exceed."""
        if not len(self.counts):
            return math.nan
        total = self.counts.cumsum()
        return float(self.delays[np.searchsorted(total, share * total[-1])])


@dataclass(frozen=True)
class _Spell:
    start: float
    stop: float
    state: str
    settings: tuple[str, str]
    """The texts of its loop's first event, and of that loop's file."""


def _spells(events: list[Event], stop: float) -> list[_Spell]:
    """From each change of state to the next."""
    changes = [e for e in events if e.kind == "loop" and e.text.partition(":")[0] in LOOP_WORDS]
    tunings = {event.time: event.text for event in events if event.kind == "tuning"}
    spells, settings = [], ("", "")
    for event, end in zip(changes, [*(e.time for e in changes[1:]), stop], strict=False):
        if (word := event.text.partition(":")[0]) in ("Closed", "Probing", "Opened"):
            settings = event.text, tunings.get(event.time, "")
        spells.append(_Spell(event.time, min(end, stop), LOOP_WORDS[word], settings))
    return spells


class LoopSums:
    """`settings` are None if no loop was closed between the two times."""

    def __init__(
        self,
        events: list[Event],
        configuration: Configuration,
        span: tuple[float, float],
        rate: float,
    ) -> None:
        self._configuration, self._events = configuration, events
        self._span, self._rate = span, rate
        self._all = _spells(events, span[1])
        locked: dict[tuple[str, str], float] = {}
        for spell in self._all:
            if _CLOSED.match(spell.settings[0]) and (length := self._length(spell)):
                more = length * (spell.state == "closed")
                locked[spell.settings] = locked.get(spell.settings, 0.0) + more
        self.settings = max(locked, key=locked.__getitem__, default=None)
        if not (self.settings and (named := _CLOSED.match(self.settings[0]))):
            return
        self._role: Role = "mirror" if named[1] == "mirror" else "stage"
        self._quantity, self._others = named[2], len(locked) - 1
        self._file = None
        if self._role in configuration.bench.actuators:
            with suppress(InputError):  # it is untuned, or a recovered file has lost the text
                self._file = parse_loop(self.settings[1], "The recorded loop")
        self._lag = configuration.calibration and configuration.calibration.lag(self._role)
        self._starts = np.array([spell.start for spell in self._all])
        self._locked = np.array(
            [False, *(s.settings == self.settings and s.state == "closed" for s in self._all)]
        )
        self._open = np.array([True, *(spell.state == "open" for spell in self._all)])
        busy = sum(self._length(spell) for spell in self._all if spell.state != "open")
        self._closed = Welch(rate, 4, round(locked[self.settings] * rate), mix=self._undo)
        self._opened = Welch(rate, 2, round(max(span[1] - span[0] - busy, 0) * rate))

    def _length(self, spell: _Spell) -> float:
        return max(spell.stop - max(spell.start, self._span[0]), 0.0)

    def add(self, stretch: Stretch) -> None:
        results, angles = stretch.results, stretch.angles(self._quantity)
        spell = np.searchsorted(self._starts, results.time, "right")
        settled = results.time > np.append(-np.inf, self._starts)[spell] + _SETTLED
        good = stretch.good[self._quantity] & settled & ~results.settling
        command = stretch.angles("pointing" if self._role == "mirror" else "jitter", "commanded")
        both = np.column_stack([angles, command])
        for sums, values, wanted in (
            (self._closed, both, self._locked),
            (self._opened, angles, self._open),
        ):
            sums.add(results.number, np.where((good & wanted[spell])[:, None], values, np.nan))

    def _undo(self, frequency: Floats, lines: Any) -> Any:
        moved = np.einsum("fij,wjf->wif", self._response(frequency), lines[:, 2:])
        return np.concatenate([lines[:, :2], lines[:, :2] - moved], axis=1)

    def _response(self, frequency: Floats) -> Complexes:
        """(F, 2, 2), from the command in force at each frame to that frame's estimate."""
        turn, file = 2j * np.pi * frequency, self._file
        if file is None:
            share = 1.0
            if (self._role, self._quantity) == ("mirror", "aoa"):
                share = self._configuration.optics.tilt_coupling
            return np.asarray(np.eye(2) * (share / (1 + turn * (self._lag or 0.0)))[:, None, None])
        # A tuning's model also holds the loop's own averaging, delay and holding. They come out.
        period, step = file.gains.period, 1 / self._rate
        within = (period - step) / 2
        late = math.ceil((file.measured.delay - within) / step - 1e-6) * step + 2 * within
        seen = np.minimum(frequency, 0.5 / period)
        droop = (np.sinc(seen * period) / np.sinc(seen * step)) ** 2
        own = file.measured.response(seen, period) * (np.exp(turn * late) / droop)[:, None]
        own[frequency > seen] = 0.0
        axes = self._configuration.matrix(self._role)
        return np.asarray(file.response @ axes @ (own[:, None] * np.eye(2)) @ np.linalg.inv(axes))

    def result(self) -> ClosedLoop:
        ours = [s for s in self._all if s.settings == self.settings and self._length(s)]
        seconds: dict[str, float] = {}
        for spell in ours:
            seconds[spell.state] = seconds.get(spell.state, 0.0) + self._length(spell)
        both, opened = self._closed.spectrum(), self._opened.spectrum()
        closed, inferred = (_summed(both, columns) for columns in (slice(2), slice(2, 4)))
        with np.errstate(divide="ignore", invalid="ignore"):
            rejection = np.nan_to_num(np.sqrt(closed.density / inferred.density), nan=1.0)
        delays, counts = np.reshape(sorted(self._histogram().items()), (-1, 2)).T
        states = [spell.state for spell in ours]
        crossing, peak, peak_frequency = _landmarks(closed.frequency, rejection)
        return ClosedLoop(
            actuator=self._role,
            quantity=self._quantity,
            seconds=seconds,
            losses=sum(a == "closed" != b for a, b in pairwise(states)),
            others=self._others,
            closed=closed,
            inferred=inferred,
            opened=_summed(opened, slice(2)),
            rejection=rejection,
            crossing=crossing,
            peak=peak,
            peak_frequency=peak_frequency,
            response="tuning" if self._file else "ideal" if self._lag is None else "calibration",
            delays=delays,
            counts=counts,
        )

    def _histogram(self) -> Counter[float]:
        """Each event tells of the seconds before it."""
        counts: Counter[float] = Counter()
        for event in (event for event in self._events if event.kind == "delays"):
            spell = self._all[max(int(np.searchsorted(self._starts, event.time)) - 1, 0)]
            if spell.settings == self.settings and self._span[0] < event.time < self._span[1] + 2:
                counts += read_histogram(event.text)
        return counts


def _summed(spectrum: Spectrum, columns: slice) -> Spectrum:
    return Spectrum(spectrum.frequency, spectrum.density[:, columns].sum(axis=1), spectrum.windows)


def _landmarks(frequency: Floats, rejection: Floats) -> tuple[float, float, float]:
    """The crossing, the peak, and its frequency."""
    if not len(frequency):
        return math.nan, math.nan, math.nan
    smooth, crossing = median_filter(rejection, 5, mode="nearest"), math.nan
    rises = np.flatnonzero((smooth[:-1] < 1) & (smooth[1:] >= 1))
    if len(rises) and smooth[: rises[0] + 1].min() < 0.9:
        pair = slice(rises[0], rises[0] + 2)
        crossing = float(np.interp(1.0, smooth[pair], frequency[pair]))
    return crossing, float(smooth.max()), float(frequency[smooth.argmax()])
