"""What every loop shares: one move for each period of fresh frames, and a state that is logged."""

import math
from dataclasses import dataclass

from fsolab.base.arrays import Floats
from fsolab.base.errors import LimitError
from fsolab.bench.devices import Role
from fsolab.estimation import Estimates, Flag
from fsolab.estimation.estimates import flags_bearing_on
from fsolab.motion.envelope import Envelope, describe
from fsolab.motion.feedback.timing import Timing
from fsolab.motion.journal import Journal
from fsolab.stream.timeline import LOOP_WORDS, Event

_HICCUP = 0.1  # seconds
_HISTOGRAM_EVERY = 2.0  # seconds
# Beyond the calibrated range an estimate is rough, but it still shows the way back.
ROUGH = int(Flag.OUT_OF_RANGE | Flag.BEAM_OUT_OF_RANGE)


@dataclass(frozen=True)
class LoopStatus:
    """The closed loop now.

    Attributes:
        state: "closed", "holding" (the frames are flagged or late), "limited" (the actuator is
            at its limit), "searching", "probing" (a tuning is measuring the actuator) or "open".
        bandwidth: the frequency, in hertz, below which disturbances are rejected.
        rate: measured moves a second.
        delay: the median of the seconds from the middle of a block to its move.
        reason: why it opened.
        slow: why it runs at less than the rate that was asked for, or "".
    """

    actuator: Role
    quantity: str
    state: str
    bandwidth: float
    rate: float
    delay: float
    reason: str
    slow: str = ""


@dataclass(frozen=True)
class Pace:
    """How fast a loop can go on a bench.

    Attributes:
        frames, period: of one update, and those in seconds.
        latency: seconds by which the DAQ delivers its samples late.
        slow: why that is less often than was asked for, or "".
    """

    frames: int
    period: float
    latency: float = 0.0
    slow: str = ""


@dataclass(frozen=True)
class Reading:
    """The last period of frames.

    Attributes:
        time: of the newest.
        angle: the mean of those that are usable, as x + iy; None if none is.
        noise: their largest error bar.
        flags: all that occurred.
    """

    time: float
    angle: complex | None
    noise: float
    flags: int


class Paced:
    """Subclasses say in `_steer` where a reading sends the actuator.

    Attributes:
        middle: the time of the frames behind the last target.
        cycles, late: how many readings were acted on, and the seconds that hiccups took.
        remedy: what to do about it, if it has opened by itself.
        slow: as in `LoopStatus`.
    """

    bandwidth = 0.0

    def __init__(
        self,
        envelope: Envelope,
        journal: Journal,
        quantity: str,
        pace: Pace,
        start: Floats,
        stale: float,
    ) -> None:
        if not envelope.allows(start):
            raise LimitError(
                f"The {envelope.role} stands at {describe(start)}, outside its limits, which is "
                "no starting point for a loop. Move it inside first."
            )
        self.role, self.quantity, self.pace, self.slow = envelope.role, quantity, pace, pace.slow
        self.timing = Timing(pace.period)
        self.state, self.remedy, self.cycles, self.late = "closed", "", 0, 0.0
        self._envelope, self._journal, self._stale = envelope, journal, stale
        self._bad = flags_bearing_on(quantity) & ~ROUGH
        self._reason = ""
        self._now = self._told_at = 0.0
        self.middle = self._newest = self._updated = self._used = math.nan

    @property
    def closed(self) -> bool:
        return self.state != "open"

    def status(self) -> LoopStatus:
        rate, delay = self.timing.rate, self.timing.delay
        return LoopStatus(
            self.role,
            self.quantity,
            self.state,
            self.bandwidth,
            rate,
            delay,
            self._reason,
            self.slow,
        )

    def begin(self, now: float) -> None:
        """It has been given the actuator."""
        self._now = self._told_at = now
        if self.slow:
            self._journal.add(Event(now, "warning", self.slow))

    def open(self, now: float, reason: str, remedy: str = "") -> None:
        self._now, self._reason, self.remedy = now, reason, remedy
        self.tell_delays(now)
        rate, delay = self.timing.rate, self.timing.delay
        timing = f" It ran at {rate:.0f} updates a second, {delay * 1e3:.1f} ms of delay."
        self._enter("open", f"{reason}.{timing * math.isfinite(rate)}")

    def tell_delays(self, now: float) -> None:
        self._told_at = now
        if text := self.timing.histogram():
            self._journal.add(Event(now, "delays", text))

    def update(
        self, times: Floats, estimates: Estimates, now: float, commanded: Floats, backlog: float
    ) -> Floats | None:
        """The next target, or None to stay.

        Args:
            commanded: the last move that was really sent.
            backlog: how long the actuator has left an earlier target unsent.
        """
        period, latency = self.pace.period, self.pace.latency
        previous, self._now = self._newest, now
        newest = self._newest = times.item(-1) if len(times) else previous
        age = now - (previous if previous < newest else newest) - latency
        if age > self._stale:
            remedy = "Lighten the computer's load, or close it with a longer `stale`."
            self.open(now, f"the newest data was {age + latency:.2f} s old", remedy)
            return None
        if age > _HICCUP + 2 * period:
            self.late += age
            self._hold(f"the newest data was {age + latency:.2f} s old")
        if now - self._told_at > _HISTOGRAM_EVERY:
            self.tell_delays(now)
        # Late data from before our last correction would have us make it again, and overshoot.
        outdated = now - newest > 2 * period + latency and newest < self._updated + period
        if not len(times) or newest - self._used < 0.75 * period or outdated:
            return None
        if backlog > period:
            if backlog > _HICCUP + period:
                self._hold(f"the {self.role} is {backlog:.2f} s behind its commands")
            return None
        self.cycles, self._used = self.cycles + 1, newest
        target = self._steer(self._read(times, estimates), commanded)
        if target is not None:
            self._updated = now
        return target

    def _read(self, times: Floats, estimates: Estimates) -> Reading:
        # Of a long block, only the end has seen our latest corrections.
        last = slice(-self.pace.frames, None)
        stds = getattr(estimates, f"{self.quantity}_std")[last].tolist()
        angles = getattr(estimates, self.quantity)[last].tolist()
        rows = zip(times[last].tolist(), estimates.flags[last].tolist(), angles, stds, strict=True)
        # Plain floats: for a few frames NumPy would take longer than the estimator.
        count, total, middle, noise, seen = 0, 0j, 0.0, 0.0, 0
        for time, flags, (x, y), std in rows:
            seen |= flags
            if not flags & self._bad and math.isfinite(x + y):
                count, total, middle = count + 1, total + complex(x, y), middle + time
                noise = max(noise, *std)
        self.middle = middle / count if count else float(times[last].mean())
        return Reading(self._newest, total / count if count else None, noise, seen)

    def _steer(self, reading: Reading, commanded: Floats) -> Floats | None:
        raise NotImplementedError

    def _hold(self, why: str) -> None:
        if self.state in ("closed", "limited"):
            self._enter("holding", f"{why}.")

    def _enter(self, state: str, text: str) -> None:
        if state != self.state:
            self.state = state
            word = next(word for word, meant in LOOP_WORDS.items() if meant == state)
            self._journal.add(Event(self._now, "loop", f"{word}: {text}"))
