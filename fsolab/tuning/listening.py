"""Taking stretches of a running session's frames, for a procedure on another thread."""

import math
from dataclasses import dataclass, replace

import numpy as np

from fsolab.base.arrays import Floats
from fsolab.base.errors import FsolabError
from fsolab.base.progress import Progress
from fsolab.base.waiting import wait_for
from fsolab.estimation import Estimates, Flag
from fsolab.estimation.estimates import flags_bearing_on
from fsolab.motion.feedback.pacing import ROUGH
from fsolab.session.acquisition import Update
from fsolab.session.errand import Errand
from fsolab.session.run import State
from fsolab.session.session import Session
from fsolab.stream.pipeline import Pipeline
from fsolab.stream.witness import Witness, stand_in

_USABLE = 0.7  # the least share of frames
_UNKNOWN = 1.0  # rad², for an error bar that one lens cannot give


@dataclass(frozen=True, eq=False)
class Take:
    """Consecutive frames. Those that were flagged or lost are filled in from their neighbours.

    Attributes:
        seen: (M, 2), the estimate that the loop gets.
        plain: the same from an estimator without a prior: the true angle plus `noise`.
        noise: (M, k), series like that estimator's error, each with the variance of x + y.
        truth: the mock's, or None.
    """

    time: Floats
    seen: Floats
    plain: Floats
    noise: Floats
    truth: Floats | None


def in_periods(values: Floats, frames: int) -> Floats:
    """The mean of each whole period."""
    whole = len(values) // frames
    return np.asarray(values[: whole * frames].reshape(whole, frames, -1).mean(axis=1))


class Listener:
    """The mock running flat out waits between two takes, so that a tuning is repeatable."""

    def __init__(self, session: Session, quantity: str, progress: Progress) -> None:
        self._session, self._quantity, self._progress = session, quantity, progress
        self._motion, configuration = session.run.motion, session.configuration
        self.errand = Errand(session.run, "tuning")
        self._witness, self._plain = Witness(configuration.optics, quantity), None
        if configuration.method in ("map", "kalman"):
            self._plain = Pipeline(replace(configuration, method="ml"), session.source_info)
        self._rate = session.source_info.sample_rate / session.bench.daq.frame_length
        self._rows: list[Floats] = []
        self._wanted = self._flags = 0
        self._closed, self._done = False, 0.0
        session.subscribe(self._listen)

    def close(self) -> None:
        self._closed = True
        self._session.run.acquisition.unsubscribe(self._listen)

    def take(self, seconds: float, done: float) -> Take:
        """The next so many seconds, during which the progress rises to `done`."""
        frames, before, loop = math.ceil(seconds * self._rate), self._done, self._motion.loop
        loop = loop if loop and loop.closed else None
        self._rows, self._flags, requests = [], 0, self._motion.requests
        self._wanted = frames
        full = False
        while not full:
            full = wait_for(lambda: self._wanted <= 0, 0.05)
            self._done = max(before, done - (done - before) * max(self._wanted, 0) / frames)
            self._progress(self._done)
            self.errand.check()
            if self._motion.requests != requests:
                raise FsolabError("The tuning ended, because something else moved the bench.")
            if loop and not loop.closed:
                raise FsolabError(f"The tuning ended when its loop opened: {loop.status().reason}.")
        return self._filled(np.concatenate(self._rows))

    def _usable(self, estimates: Estimates) -> Floats:
        bad = estimates.flags & (flags_bearing_on(self._quantity) & ~ROUGH)
        self._flags |= int(np.bitwise_or.reduce(bad))
        return np.where(bad[:, None] == 0, getattr(estimates, self._quantity), np.nan)

    def _listen(self, update: Update) -> None:
        results, quantity = update.results, self._quantity
        self._wait_for_a_take()
        if self._wanted > 0 and len(results):
            plain = self._plain.estimate(update.frames) if self._plain else results.estimates
            seen = self._usable(results.estimates)
            columns = [
                results.time,
                seen,
                self._usable(plain),
                getattr(results.truth, quantity) if results.truth else seen,
                np.fmin(np.square(getattr(plain, f"{quantity}_std")).sum(axis=1), _UNKNOWN),
                np.nan_to_num(np.column_stack([plain.aoa, plain.pointing])),
                self._witness.columns(update.frames.quadrants),
            ]
            self._rows.append(np.column_stack(columns))
            self._wanted -= len(results)
        self._wait_for_a_take()

    def _wait_for_a_take(self) -> None:
        run = self._session.run
        if self._session.fast:
            wait_for(lambda: self._wanted > 0 or self._closed or run.state > State.RUNNING)

    def _filled(self, rows: Floats) -> Take:
        first, last = rows[[0, -1], 0]
        time = first + np.arange(round((last - first) * self._rate) + 1) / self._rate
        rows = rows[np.isfinite(rows).all(axis=1)]
        if len(rows) < _USABLE * len(time):
            names = ", ".join(str(f.name).lower().replace("_", " ") for f in Flag(self._flags))
            remedy = "Align the beam first."
            if self._flags & (Flag.PRIOR_CONFLICT | Flag.CLIPPED):
                remedy += " If it is aligned, use the ml estimator."
            raise FsolabError(
                f"Only {len(rows) / len(time):.0%} of the frames give the {self._quantity} "
                f"({names or 'the rest were lost'}), too few to tune a loop. {remedy}"
            )
        filled = np.column_stack([np.interp(time, rows[:, 0], column) for column in rows.T[1:]])
        seen, plain, truth, variance, angles, columns = np.split(filled, [2, 4, 6, 7, 11], axis=1)
        noise = stand_in(columns, angles, float(variance.mean()))
        return Take(time, seen, plain, noise, truth if self._session.simulation else None)
