"""Telling a loop that makes its own error from one that meets a large disturbance.

With a wrong sign, or in an oscillation, the error grows along with the command. So it may at the
start of a disturbance. To tell which, the actuator goes back to where all was calm, and waits: an
error that dies away then was the loop's own. A knock on the table dies away too, so it takes twice.

Angles are x + iy. An error is the size of the command that would cancel it, less its noise.
"""

import math

from fsolab.motion.envelope import Envelope

_RING_DOWN, _FADE, _PROMPTLY = 1.0, 0.1, 0.03  # seconds
_OFTEN = 0.25  # of the updates


class _Growth:
    """How the error and the command have grown since all was calm.

    Attributes:
        calm: the command at that time.
        room, scale: how far the command may go from there, and how far is worth a look.
        far, swung: the farthest that it has gone, and whether to and fro.
        peak, rose_at: the largest error, and when it came.
        before: the error from before the command could explain it; infinite until that is known.
    """

    def __init__(self, envelope: Envelope, time: float, calm: complex, error: float) -> None:
        self.calm, self.since = calm, time
        x, y = envelope.limit.tolist()
        self.room = 0.8 * min(x - abs(calm.real), y - abs(calm.imag))
        self.scale = min(envelope.reach / 2, self.room)
        self.far, self.swung, self._side = 0.0, False, 0j
        self.peak, self.rose_at, self.before = error, time, math.inf

    def add(self, time: float, error: float, command: complex, wanted: complex) -> None:
        away = command - self.calm
        self.far = max(self.far, abs(away))
        if error > self.peak + 3 * self.far:  # a jump that the command is too small to explain
            self.before = math.inf
        if error > self.peak:
            self.peak, self.rose_at = error, time
        if abs(wanted - self.calm) > self.scale / 3:
            self.before = min(self.before, self.peak)
        if abs(away) > self.far / 4:
            self.swung |= (away * self._side.conjugate()).real < 0
            self._side = away

    def stands_out(self, wanted: complex, usual: float) -> bool:
        """Whether the error has grown with the command, and beyond what is `usual` here."""
        ahead, far = abs(wanted - self.calm), self.far
        known = max(self.before, usual * (1 if ahead > self.room else 2))
        least = max(known + far / 4, far / 2, 0.8 * self.scale)
        return bool(far) and max(far, ahead) > self.scale and self.peak > least


class _Trial:
    """With the actuator at rest from `start`: does the error stay below `bar` for a `window`?

    Attributes:
        died: whether it has.
        loudest, quietest: the largest error of the whole trial, and of its quiet end.
        clear: seconds since the last flagged update.
    """

    def __init__(self, start: float, patience: float, window: float, bar: float) -> None:
        self._start, self._end = start, start + patience + window
        self._window, self._bar = window, bar
        self._quiet_from = self._flagged_at = start
        self._seen_at = -math.inf
        self.died, self.loudest, self.quietest, self.clear = False, 0.0, 0.0, 0.0

    def ends(self, time: float, error: float | None) -> bool:
        """Take an update's error, or None if it was flagged."""
        if time < self._start:
            return False
        if error is None:
            self._flagged_at, error = time, 0.0
        else:
            self._seen_at = time
        self.loudest, self.quietest = max(self.loudest, error), max(self.quietest, error)
        if error > self._bar or time - self._seen_at > _PROMPTLY:
            self._quiet_from, self.quietest = time, 0.0
        self.died, self.clear = time - self._quiet_from >= self._window, time - self._flagged_at
        return self.died or time >= self._end


class Runaway:
    """Watches a loop's updates, and holds a trial when they look like a runaway."""

    def __init__(self, envelope: Envelope, bandwidth: float, lag: float, start: complex) -> None:
        self._envelope, self._lag = envelope, lag
        # Long enough to hold a peak of any disturbance that is too fast for the loop to follow.
        self._window = min(max(0.1, 1 / max(bandwidth, 1e-9)), 2.0)
        self._forgets = min(lag / (4 * self._window), 1.0)
        self._time, self._last = math.nan, 0.0  # of the last usable update, and its error
        self._level, self._mean = 0.0, start  # the error's recent peak, and the recent command
        self._blind = 0.0  # the recent share of flagged updates
        self._lasting = 0.0  # windows for which the error has been large
        self._usual = 0.0  # the error in the last trial
        self._outside = self._blind_outside = 0.0  # the most of each that a trial has excused
        self._struck_until = self._resumed_at = -math.inf
        self._trial: _Trial | None = None
        self._calm_at(start)

    @property
    def calm(self) -> complex:
        """The command from before the error began to grow."""
        return self._growth.calm

    @property
    def swung(self) -> bool:
        return self._growth.swung

    @property
    def testing(self) -> bool:
        return self._trial is not None

    def suspects(
        self, time: float, error: float, command: complex, wanted: complex, limited: bool
    ) -> bool:
        """Whether to go back to `calm` in place of `wanted`, and to `judge` what follows."""
        if math.isnan(self._time):
            self._time = time
            self._calm_at(self.calm)
        windows = (time - self._time) / self._window
        kept = math.exp(-windows)
        self._time, self._last, self._level = time, error, max(error, self._level * kept)
        self._blind *= 1 - self._forgets
        # Swings beyond the estimator's range show as flags, and make the command stray.
        large = self._level > self._envelope.reach / 4
        blinder = self._blind - 1.5 * self._blind_outside
        if not (large and blinder > _OFTEN / 2):
            self._mean += (command - self._mean) * (1 - kept) / 2
        if self._level < self._growth.scale / 4:
            self._calm_at(command)
        elif time - self._growth.rose_at > 10 * self._window:
            self._calm_at(self._mean)
        growth = self._growth
        growth.add(time, error, command, wanted)
        large &= self._level > 1.5 * self._outside or blinder > _OFTEN
        # At its limit a loop has a lasting error with good reason.
        self._lasting = large * max(self._lasting + min(windows, 0.5) * (-1 if limited else 1), 0)
        if self._lasting > 5:  # an oscillation may have stopped growing
            growth.swung, growth.before = True, 0.0
            self._test(time, command, _RING_DOWN * (3 if blinder > _OFTEN else 1))
        elif growth.stands_out(wanted, self._usual):
            self._test(time, command, _RING_DOWN)
        return self.testing

    def suspects_fade(self, time: float, command: complex) -> bool:
        """The same while no frame is usable: the loop may have driven the beam off the array."""
        self._blind += (1 - self._blind) * self._forgets
        growth, away = self._growth, abs(command - self.calm)
        # Estimates fall short as the beam leaves, so an error that has not shrunk is enough.
        stayed = away > growth.scale and self._last > 0.7 * growth.before
        grew = away > growth.scale / 4 and self._level > 1.5 * growth.before
        if time - self._time > _FADE and growth.before and (stayed or grew):
            growth.peak = max(growth.peak, growth.before + away)
            self._test(time, command, _PROMPTLY)
            if self._time - self._resumed_at > 2 * self._window:  # fades come by chance too
                self._struck_until = -math.inf
        return self.testing

    def judge(self, time: float, error: float | None) -> bool:
        """While `testing`: whether the loop has proved to be the cause. None is a flagged frame."""
        trial, growth = self._trial, self._growth
        if not (trial and trial.ends(time, error)):
            return False
        flags_died = growth.swung and self._blind > _OFTEN and trial.clear > _RING_DOWN / 3
        died = trial.died or flags_died
        if died and self._time < self._struck_until:
            return True
        if died:
            self._struck_until = time + 20 * self._window + 10 * (self._time - growth.since)
            self._usual = trial.quietest
        else:
            self._struck_until, self._usual = -math.inf, trial.loudest
            self._blind_outside = max(self._blind_outside, self._blind)
            self._outside = max(self._outside, trial.loudest, growth.peak)
        self._time = self._resumed_at = time
        self._level, self._mean, self._lasting, self._trial = self._usual, self.calm, 0.0, None
        self._calm_at(self.calm)
        return False

    def _calm_at(self, command: complex) -> None:
        self._growth = _Growth(self._envelope, self._time, command, self._level)

    def _test(self, time: float, command: complex, patience: float) -> None:
        growth, envelope = self._growth, self._envelope
        growth.calm = self._mean if growth.swung else growth.calm
        still = time + self._lag + abs(command - growth.calm) / envelope.slew + envelope.settle
        self._trial = _Trial(still, patience, self._window, (growth.before + growth.peak) / 2)
