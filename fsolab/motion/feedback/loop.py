"""The loop that holds an estimated angle at a set point, and finds its way back after a fade."""

import math
from dataclasses import dataclass

import numpy as np

from fsolab.base.arrays import Floats
from fsolab.estimation import Flag
from fsolab.motion.envelope import Envelope, describe
from fsolab.motion.feedback.gains import Filters, Gains
from fsolab.motion.feedback.pacing import Pace, Paced, Reading
from fsolab.motion.feedback.runaway import Runaway
from fsolab.motion.feedback.search import Search
from fsolab.motion.journal import Journal
from fsolab.stream.timeline import Event

LONG_FADE = 1.0
"""Seconds without a usable frame, after which a loop that may search does so."""

_FLICKER = 0.02  # seconds: a shorter fade is no change of state
_CLEAR_OF_LIMIT = 0.1  # seconds
_OUT_OF_STEP = 0.25  # seconds, after which a line filter may have lost its vibration's phase
_NOT_A_FADE = int(Flag.SATURATED | Flag.NON_FINITE)


@dataclass(frozen=True, eq=False)
class Task:
    """What a loop is to do, and how.

    Attributes:
        response: (2, 2), the change of the estimate for a slow change of the command.
        stale: it opens when its newest data is this many seconds old.
        search_step: between the points of a search; 0 if it may not search.
        tuning: the text of its loop file, or "".
    """

    quantity: str
    setpoint: Floats
    response: Floats
    gains: Gains
    stale: float = math.inf
    search_step: float = 0.0
    tuning: str = ""


class Loop(Paced):
    """A disturbance at f ≪ bandwidth shrinks by about f/bandwidth.

    Against windup, the integral only ever takes values that the actuator may and can reach.
    """

    def __init__(
        self, envelope: Envelope, journal: Journal, task: Task, pace: Pace, start: Floats
    ) -> None:
        super().__init__(envelope, journal, task.quantity, pace, start, task.stale)
        self.task, self.bandwidth = task, task.gains.bandwidth
        self._setpoint, self._lag = complex(*task.setpoint), 2 * pace.period + pace.latency
        inverse = np.linalg.inv(task.response)
        self._per_x, self._per_y = (complex(*column) for column in inverse.T)
        self._per_noise = float(np.linalg.norm(inverse, 2))
        self._filters = Filters(task.gains)
        self._runaway = Runaway(envelope, self.bandwidth, self._lag, complex(*start))
        self._search: Search | None = None
        self._lit_at = self._stepped_at = math.nan
        self._limited_at = -math.inf
        self._restart(start)

    def begin(self, now: float) -> None:
        text = f"Closed: the {self.role} holds {self.quantity}, {self.bandwidth:.3g} Hz."
        self._journal.add(Event(now, "loop", text))
        if self.task.tuning:
            self._journal.add(Event(now, "tuning", self.task.tuning))
        super().begin(now)

    def _restart(self, command: Floats) -> None:
        self._integral, self._swing = command, 0j
        self._filters.reset()

    def _steer(self, reading: Reading, commanded: Floats) -> Floats | None:
        if self._search:
            return self._look(self._search, reading)
        time, runaway, command = reading.time, self._runaway, complex(*commanded.tolist())
        error, size = self._error(reading)
        if size is not None:
            self._lit_at = time
        if runaway.testing:
            if runaway.judge(time, size):
                self._give_up(reading)
            return None
        if size is None:
            self._fade(reading, commanded)
            return self._retreat() if runaway.suspects_fade(time, command) else None
        target = self._correct(error, time, commanded)
        if runaway.suspects(
            time, size, command, complex(*target.tolist()), self._limited_at == time
        ):
            return self._retreat()
        if time - self._limited_at < _CLEAR_OF_LIMIT:
            self._enter("limited", f"the {self.role} is at its limit.")
        else:
            self._enter("closed", "it corrects again.")
        return target

    def _error(self, reading: Reading) -> tuple[complex, float | None]:
        """The command that would cancel it, and how much of that is surely no noise."""
        if reading.angle is None:
            return 0j, None
        miss = self._setpoint - reading.angle
        error = miss.real * self._per_x + miss.imag * self._per_y
        noise = min(4 * self._per_noise * reading.noise, self._envelope.reach)
        return error, max(abs(error) - noise, 0.0)

    def _retreat(self) -> Floats:
        self._hold("the error grew along with the command, so the loop waits to see why")
        self._restart(np.array([self._runaway.calm.real, self._runaway.calm.imag]))
        return self._integral

    def _correct(self, error: complex, time: float, commanded: Floats) -> Floats:
        gains, envelope, filters = self.task.gains, self._envelope, self._filters
        steps = 1
        if (waited := time - self._stepped_at) < _OUT_OF_STEP:
            steps = max(round(waited / gains.period), 1)
        else:
            filters.reset()
        self._stepped_at = time
        error = filters.notched(error, steps)
        # A late or long block counts for one period, so that it does not act as a higher gain.
        change = 2 * math.pi * gains.bandwidth * gains.period * error
        lead = envelope.slew * 2 * gains.period
        slow = commanded - (self._swing.real, self._swing.imag)
        wanted = np.add(self._integral, (change.real, change.imag))
        wanted = np.minimum(np.maximum(wanted, slow - lead), slow + lead)
        self._integral = envelope.toward(self._integral, wanted)
        self._swing = filters.lines(error, steps)
        quick = self._swing + gains.proportional * error
        whole = np.add(self._integral, (quick.real, quick.imag))
        target = envelope.toward(self._integral, whole)
        if target is not whole:
            filters.shrink(0.95)
        if self._integral is not wanted or (gains.lines and target is not whole):
            self._limited_at = time
        return target

    def _fade(self, reading: Reading, commanded: Floats) -> None:
        if math.isnan(self._lit_at):
            self._lit_at = reading.time - self.pace.period
        dark = reading.time - self._lit_at
        if dark >= max(_FLICKER, 1.5 * self.pace.period):
            names = ", ".join(str(flag.name).lower() for flag in Flag(reading.flags))
            self._hold(f"every frame is flagged ({names.replace('_', ' ') or 'no estimate'})")
        if dark >= LONG_FADE and self.task.search_step and not reading.flags & _NOT_A_FADE:
            self._search = Search(self._envelope, self.task.search_step, self._lag, commanded)
            self._enter("searching", f"no frame has been usable for {dark:.1f} s.")

    def _look(self, search: Search, reading: Reading) -> Floats | None:
        before = search.at
        if search.found(reading.time, self._now, reading.angle is not None):
            self._search, self._lit_at = None, reading.time
            self._restart(search.at)
            self._runaway = Runaway(self._envelope, self.bandwidth, self._lag, complex(*search.at))
            self._enter("closed", f"the beam was found with the {self.role} at {describe(before)}.")
        return None if search.at is before else search.at

    def _give_up(self, reading: Reading) -> None:
        if self._per_noise * reading.noise > self._envelope.reach / 2:
            why, remedy = "it followed the estimator's noise", "Run `fsolab tune`."
        elif self._runaway.swung:
            why, remedy = "it oscillated", "Lower its bandwidth, or run `fsolab tune`."
        else:
            why = f"the {self.role} moved the {self.quantity} the wrong way"
            remedy = (
                f"Calibrate, or mend the signs of {self.role}.matrix. If they are right, it rings: "
                "run `fsolab tune`."
            )
        self.open(self._now, why, remedy)
