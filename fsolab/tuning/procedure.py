"""A tuning from start to end: listen, shake, design, and try."""

import math
import textwrap
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np

from fsolab.base.arrays import Floats
from fsolab.base.errors import FsolabError, InputError
from fsolab.base.output import check_new, write_new
from fsolab.base.progress import Progress, ignore
from fsolab.bench import Bench, load_bench
from fsolab.bench.calibration_file import Calibration
from fsolab.bench.configuration import PathLike
from fsolab.motion.feedback.choices import nominal_response
from fsolab.motion.feedback.gains import Gains
from fsolab.motion.feedback.loop_file import LoopFile, Measured, loop_text, parse_loop
from fsolab.motion.feedback.pacing import Pace
from fsolab.session.looping import pace_of
from fsolab.session.run import State
from fsolab.session.session import Session
from fsolab.tuning.design import Designer
from fsolab.tuning.listening import Listener, Take, in_periods
from fsolab.tuning.motions import Motions, split
from fsolab.tuning.outcome import Rejection, Tuning
from fsolab.tuning.plant import Axis, fit_axis
from fsolab.tuning.probe import RAMP, Probe, Response, signal_for

RATE = 1000.0

_OPEN, _CLOSED = 30.0, 12.0  # seconds
_CYCLES = 5
_WANDER = 0.05  # hertz, of a line
_LOWEST_RATE = 10.0
# Within its bandwidth a loop also follows the estimator's bias, which no tuning can measure.
_WORTHWHILE, _WORTHWHILE_FOR_A_LINE = 0.8, 0.97


def tune(
    bench: PathLike | Bench = "demo",
    *,
    output: PathLike | None = None,
    actuator: str = "mirror",
    quantity: str | None = None,
    rate: float = RATE,
    calibration: PathLike | Calibration | None = None,
    estimator: str | None = None,
    seed: int | None = None,
    progress: Progress = ignore,
) -> Tuning:
    """Measure a bench for about a minute, design a loop, and try it. The mock runs flat out.

    Args:
        output: a new loop file, for `Session.close_loop` and `fsolab record --loop`.
        quantity: by default the pointing for a mirror, if the bench gives it, or else the AoA.
        rate: the most updates a second.
    """
    loaded = load_bench(bench)
    if output is not None:
        check_new(Path(output))
    fast = loaded.kind == "mock"
    with Session(loaded, calibration=calibration, estimator=estimator, seed=seed, fast=fast) as run:
        tuning = tune_session(run, actuator, quantity, rate, progress)
        return tuning if output is None else save(tuning, Path(output))


def save(tuning: Tuning, path: Path) -> Tuning:
    write_new(path, tuning.loop.text)
    return replace(tuning, loop=replace(tuning.loop, source=str(path)))


def tune_session(
    session: Session, actuator: str, quantity: str | None, rate: float, progress: Progress
) -> Tuning:
    """It starts the session if need be, and leaves the loop open and the actuator where it was."""
    quantity = quantity or session.usual_quantity(actuator)
    tuner = _Tuner(session, actuator, quantity, rate)
    with closing(Listener(session, quantity, progress)) as listener:
        if session.run.state is State.CONNECTED:
            session.start(plan="none")
        tuning = tuner.run(listener)
    words = (piece for line in tuning.text.splitlines() for piece in textwrap.wrap(line, 96))
    text = "".join(f"# {piece}\n" for piece in words) + tuning.loop.text
    return replace(tuning, loop=replace(tuning.loop, text=text))


class _Tuner:
    def __init__(self, session: Session, actuator: str, quantity: str, rate: float) -> None:
        self._session, self._motion, self._quantity = session, session.run.motion, quantity
        self._drive = drive = self._motion.drive(actuator)
        nominal_response(session.configuration, drive.role, quantity)
        status = session.status()
        if status.plan or (status.loop and status.loop.state != "open"):
            raise InputError("A tuning needs the bench at rest. Stop the plan or the loop first.")
        drive.check_start()
        self._start, self._pace = drive.status().target, self._paced(rate)
        self._notes = [self._pace.slow] if self._pace.slow else []

    def _paced(self, rate: float) -> Pace:
        pace = pace_of(self._session.run, self._drive.role, rate)
        if pace.period > 1 / _LOWEST_RATE:
            raise InputError(
                f"{1 / pace.period:.2g} updates a second are too few to tune. Close an untuned "
                "loop, or raise the rate."
            )
        return pace

    def run(self, listener: Listener) -> Tuning:
        self._listener = listener
        listener.take(0.2, 0.0)
        at_rest = listener.take(_OPEN, 0.45)
        probe, axes, motions = self._shake(at_rest)
        pace, delays = self._pace, probe.timing.delays
        # Flat out, the computer takes no time at all.
        late = max(1e-3, pace.period / pace.frames)
        if not self._session.fast:
            late = max(0.5e-3, float(np.subtract(*np.percentile(delays, [90, 50]))))
        designer = Designer(axes, motions, late)
        gains, motion = designer.best(), float(motions.real.sum())
        predicted = math.sqrt(designer.left(gains) / motion) if gains and motion else math.inf
        if not (gains and predicted < (_WORTHWHILE_FOR_A_LINE if gains.lines else _WORTHWHILE)):
            gains = Gains(pace.period, 0.0, 0.0)
        tuning = Tuning(
            loop=self._file(gains, axes, probe),
            helps=gains.bandwidth > 0,
            rate=1 / pace.period,
            delay=max(axis.delay for axis in axes),
            resonances=tuple(sorted(frequency for frequency, _ in designer.resonances)),
            signal=_rms(probe.signal.angles),
            motion=math.sqrt(motion),
            noise=math.sqrt(motions.noise.sum()),
            predicted=predicted,
            notes=tuple(self._notes),
        )
        if not tuning.helps:
            return tuning
        if self._session.configuration.calibration is None:
            bias = "With no calibration, the loop also moves the beam by the estimate's bias."
            tuning = replace(tuning, notes=(*tuning.notes, bias))
        margins = designer.margins(tuning.loop.gains)
        tuning = replace(tuning, phase_margin=margins.phase, gain_margin=margins.gain)
        return self._try(tuning, at_rest, motions)

    @contextmanager
    def _closed(self, close: Callable[[], None]) -> Iterator[None]:
        """Afterwards the actuator goes back, unless Stop or somebody else has taken over."""
        motion = self._motion
        with self._listener.errand.moving():
            close()
            ours = motion.loop
        try:
            yield
        finally:
            with motion.lock:
                if ours and ours.closed:
                    motion.open_loop("the tuning is done with it")
                    motion.move(self._drive.role, self._start)

    def _probe(
        self, motions: Motions, known: list[Response] | None, cycles: int, done: float
    ) -> tuple[Probe, Take]:
        drive, pace, session = self._drive, self._pace, self._session
        matrix = session.configuration.matrix(drive.role)
        signal = signal_for(drive.envelope, self._start, matrix, pace.period, motions, known)
        probe = Probe(
            drive.envelope, session.run.journal, self._quantity, pace, self._start, signal
        )
        cycle = len(signal.angles) * pace.period
        with self._closed(lambda: self._motion.close_loop(probe, self._motion.stops)):
            self._listener.take(2 * RAMP * cycle, 0.0)
            return probe, self._listener.take(cycles * cycle + 3 * pace.period, done)

    def _shake(self, at_rest: Take) -> tuple[Probe, list[Axis], Motions]:
        """First gently, to learn the rate that can be kept up and how much a resonance adds."""
        role = self._drive.role
        while True:
            motions = split(at_rest, self._pace.frames, self._pace.period)
            probe, take = self._probe(motions, None, 1, 0.5)
            if (rate := probe.timing.rate) * self._pace.period > 0.8:
                break
            told = probe.slow.removesuffix(" Tune it, or give it a lower rate.")
            self._notes = [
                told or f"The bench could not keep up {1 / self._pace.period:.4g} updates a second."
            ]
            longer = float(np.fmin(1.15 / (rate * self._pace.period), 20))
            self._pace = self._paced(
                self._pace.frames / self._pace.period / math.ceil(self._pace.frames * longer)
            )
        probe, take = self._probe(motions, probe.responses(take, motions), _CYCLES, 0.7)
        axes = [fit_axis(each, self._pace.period) for each in probe.responses(take, motions)]
        sizes = np.linalg.svd([axis.direction for axis in axes], compute_uv=False)
        if not (max(axis.doubt for axis in axes) < 0.08 and sizes[1] > max(0.02, sizes[0] / 20)):
            raise FsolabError(
                f"Shaken by {_rms(probe.signal.angles) * 1e6:.2g} µrad rms, the {role} does not "
                f"measurably move the {self._quantity} on both axes. Check that it is powered and "
                "in the beam, and that its limit and slew are not tiny."
            )
        return probe, axes, motions

    def _file(self, gains: Gains, axes: list[Axis], probe: Probe) -> LoopFile:
        configuration, (x, y) = self._session.configuration, axes
        response = np.column_stack([x.direction, y.direction]) @ np.linalg.inv(probe.signal.axes)
        measured = Measured(
            bench=configuration.bench.name,
            estimator=configuration.method,
            calibrated=configuration.calibration is not None,
            delay=f"{probe.timing.delay} s",  # type: ignore[arg-type]
            numerators=(tuple(x.above), tuple(y.above)),
            denominators=(tuple(x.below), tuple(y.below)),
        )
        text = loop_text(self._drive.role, self._quantity, response, gains, measured)
        return parse_loop(text, "The tuned loop")

    def _try(self, tuning: Tuning, at_rest: Take, before: Motions) -> Tuning:
        file, envelope, pace = tuning.loop, self._drive.envelope, self._pace
        here = envelope.toward(self._start, at_rest.seen.mean(axis=0))
        with self._closed(lambda: self._session.close_loop(setpoint=here, tuned=file)):
            self._listener.take(min(max(1 / file.gains.bandwidth, 1.5), 4.0), 0.0)
            take = self._listener.take(_CLOSED, 1.0)

        def passed(frequency: Floats) -> tuple[Floats, Floats]:
            """The share of the disturbance's variance that stays, and the noise's that gets in."""
            loop = file.measured.response(frequency, pace.period).T * file.gains.response(frequency)
            kept = 1 / np.abs(1 + loop) ** 2
            return kept.mean(axis=0), (kept * np.abs(loop) ** 2).mean(axis=0)

        # The estimate holds the noise less what the loop followed of it; the beam holds that part.
        kept, followed = passed(before.frequency)
        noise = before.noise * (take.noise.var() / at_rest.noise.var())
        estimated = _rms(in_periods(take.plain, pace.frames)) ** 2
        true = max(estimated + (followed - kept) @ noise, followed @ noise)
        measured = math.sqrt(true) / tuning.motion
        if measured > 1.2:
            raise FsolabError(
                f"The tuned loop was to leave {tuning.predicted:.0%} of the motion, and left "
                f"{measured:.0%}. If the disturbance changed meanwhile, tune again. If not, the "
                f"{file.actuator} is not linear enough for it: tune at a lower rate."
            )
        lines = [
            Rejection(
                line.frequency,
                math.sqrt(line.variance),
                math.sqrt(passed(np.array([line.frequency + _WANDER]))[0][0]),
                _line(take, line.frequency) / _line(at_rest, line.frequency),
            )
            for line in before.lines
        ]
        truth = math.nan
        if take.truth is not None and at_rest.truth is not None:
            truth = _rms(take.truth) / _rms(at_rest.truth)
        return replace(tuning, measured=measured, truth=truth, lines=tuple(lines))


def _rms(angles: Floats) -> float:
    return math.sqrt(angles.var(axis=0).sum())


def _line(take: Take, frequency: float) -> float:
    """The estimate's rms at one frequency, over pieces short enough to let a line wander."""
    turned = (take.plain - take.plain.mean(axis=0)).T * np.exp(2j * np.pi * frequency * take.time)
    pieces = np.array_split(turned, round(np.ptp(take.time) / 3), axis=1)
    means = [np.average(piece, axis=1, weights=np.hanning(piece.shape[1])) for piece in pieces]
    return math.sqrt(2 * np.sum(np.abs(means) ** 2) / len(means))
