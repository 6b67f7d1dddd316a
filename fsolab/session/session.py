"""The session: connect, acquire, move, record, and leave the bench safe."""

import logging
import math
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from types import TracebackType
from typing import Self

from numpy.typing import ArrayLike

from fsolab.base import size_limits
from fsolab.base.errors import FsolabError, InputError, reworded
from fsolab.base.output import automatic_name
from fsolab.base.waiting import insist, wait_for
from fsolab.bench import Bench
from fsolab.bench.calibration_file import Calibration
from fsolab.bench.configuration import Configuration, PathLike
from fsolab.bench.devices import Shutter, Simulation
from fsolab.estimation import Prior
from fsolab.motion.feedback.loop_file import LoopFile
from fsolab.motion.journal import Journal
from fsolab.motion.plans.builtin import BUILTIN
from fsolab.motion.plans.plan_file import Plan, load_plan
from fsolab.session import looping
from fsolab.session.acquisition import Update
from fsolab.session.guard import Guard, end_with, make_room
from fsolab.session.instruments import connect_all
from fsolab.session.logs import driver_warnings
from fsolab.session.run import CLOSED, Order, Run, State
from fsolab.session.status import PlanStatus, Status
from fsolab.stream.pipeline import Pipeline
from fsolab.stream.timeline import Event

RECORDINGS = Path("recordings")


class Session:
    """One connection to a bench, and one run of its sample clock.

    Making it connects and moves nothing. However it ends, its recording is closed, and what it
    moved is parked unless Stop came last. Angles are beam angles in radians. Any thread may call
    any method.

    Args:
        bench: a bench file or a preset's name.
        estimator, prior: in place of the bench file's.
        seed, fast: for the mock: its random seed, and no waiting for the clock.
    """

    def __init__(
        self,
        bench: PathLike | Bench = "demo",
        *,
        calibration: PathLike | Calibration | None = None,
        estimator: str | None = None,
        prior: Prior | None = None,
        seed: int | None = None,
        fast: bool = False,
    ) -> None:
        configuration = Configuration.of(bench).override(
            estimator=estimator, calibration=calibration, prior=prior
        )
        self.bench, self.fast = configuration.bench, fast
        make_room(self.bench)
        journal = Journal()
        with ExitStack() as undo:
            with driver_warnings(lambda text: journal.add(Event(0.0, "warning", text))):
                source, devices = connect_all(self.bench, seed, fast, undo)
                self.run = run = Run(configuration, source, devices, journal, fast)
            self._guard = Guard(run, self)
            undo.callback(self._guard.release)
            undo.callback(run.give_up)
            run.launch(self._guard.watch)
            undo.pop_all()
        self._source, self._motion, self._acquisition = source, run.motion, run.acquisition
        self.source_info, self.envelopes = source.info, run.motion.envelopes
        self._told: list[FsolabError] = []
        if measured := configuration.calibration:
            identities = {str(role): device.info.identity for role, device in devices.items()}
            for given in (None, {"daq": source.info.identity, **identities}):
                if warning := measured.warning(self.bench, given):
                    journal.add(Event(0.0, "warning", warning))

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self, kind: object, error: BaseException | None, traceback: TracebackType | None
    ) -> None:
        self._close(error)

    @property
    def configuration(self) -> Configuration:
        return self._acquisition.pipeline.configuration

    @property
    def shutter(self) -> Shutter | None:
        """Use it before `start`, while no other thread owns the source."""
        source = self._source
        return source if isinstance(source, Shutter) and source.has_shutter else None

    @property
    def simulation(self) -> Simulation | None:
        return self._source if isinstance(self._source, Simulation) else None

    def start(
        self,
        *,
        plan: PathLike | Plan | None = None,
        seconds: float | None = None,
        output: PathLike | None = None,
    ) -> None:
        """Start acquiring, and return at once.

        Args:
            plan: a plan file or a built-in plan; by default the bench file's, or "none".
            seconds: when to end. By default when a plan that has an end finishes or is stopped,
                or else at `close`.
            output: a new file that records the run from its first sample.
        """
        stops = self._motion.stops
        self.start_order(self.order(plan, seconds, stops), output)

    def order(self, plan: PathLike | Plan | None, seconds: float | None, stops: int) -> Order:
        """What `start` would do. Any Stop beyond the first `stops` cancels its plan."""
        if seconds is not None and not 0 < seconds <= size_limits.RUN_SECONDS:
            raise InputError(f"seconds is {seconds}. Give a positive time, of up to a year.")
        chosen = self._first_plan(plan)
        finite = chosen is not None and chosen.repeats is not None
        return Order(chosen, stops, seconds or math.inf, ends_with_plan=finite and seconds is None)

    def start_order(self, order: Order, output: PathLike | None = None) -> None:
        try:
            self.run.start(order, None if output is None else Path(output))
        except FsolabError:
            raise  # refused, and the session is as it was
        except BaseException as error:
            self._close(error)
            raise
        if not self.run.began and self.run.errors():  # later faults are for wait() to raise
            self.close()

    def _first_plan(self, plan: PathLike | Plan | None) -> Plan | None:
        if plan is None and (plan := self.bench.plan) not in (None, "none", *BUILTIN):
            plan = Path(self.bench.source).parent / str(plan)
        return None if plan in (None, "none") else load_plan(plan or "", self.envelopes)

    def wait(self, timeout: float | None = None) -> bool:
        """Wait for the run to end, and say whether it has. If it failed, raise that, once."""
        run = self.run
        if run.would_deadlock:
            raise InputError("A listener or a signal handler cannot wait for the run. Call stop().")
        if not wait_for(lambda: run.state is State.ENDED, math.inf if timeout is None else timeout):
            return False
        untold = [error for error in run.errors() if error not in self._told]
        self._told += untold
        if failure := _joined(untold):
            raise failure
        return True

    def stop(self) -> None:
        """Halt any motion and ask the run to end and park, without waiting for it."""
        self.run.end(CLOSED, park=True)

    def close(self) -> None:
        """End the run, park, close the recording and disconnect. Ctrl-C cannot cut this short."""
        self._close(None)

    def _close(self, error: BaseException | None) -> None:
        def close() -> None:
            if failure := end_with(self.run, error):
                self._told.append(failure)  # the exception itself is already on its way
            if not self.run.would_deadlock:
                self.run.join()
                self._guard.release()

        try:
            insist(close)
        except BaseException as interruption:
            error = interruption
            raise
        finally:
            if self.run.state is State.ENDED:
                self._report(error)

    def _report(self, leaving: BaseException | None) -> None:
        try:
            self.wait()
        except FsolabError as failure:
            if not (
                isinstance(leaving, KeyboardInterrupt)
                or (isinstance(leaving, SystemExit) and leaving.code)
            ):
                raise
            # A scan that catches our errors and carries on must still end on Ctrl-C or SIGTERM.
            logging.getLogger("fsolab").error("%s", failure)

    def status(self) -> Status:
        acquisition, motion = self._acquisition, self._motion
        recorder, run, plan = acquisition.recorder, motion.run, None
        if run and run.active:
            elapsed = min(max(acquisition.time - run.start, 0.0), run.plan.duration)
            plan = PlanStatus(run.plan.name, elapsed, run.plan.duration)
        return Status(
            running=self.run.began and self.run.state < State.ENDED,
            time=acquisition.time,
            frames=acquisition.frames,
            lost_samples=acquisition.lost,
            actuators={role: drive.status() for role, drive in motion.drives.items()},
            plan=plan,
            loop=motion.loop.status() if motion.loop else None,
            recording=recorder.status() if recorder else None,
            events=self.run.journal.events(),
            motion_error=motion.fault,
            error=_joined(self.run.errors()),
            ending=self.run.ending.text,
        )

    def subscribe(self, listener: Callable[[Update], None]) -> None:
        """Have the acquisition thread call `listener` after each block. It must be quick."""
        self._acquisition.listeners.append(listener)

    def set_estimator(self, estimator: str, prior: Prior | None = None) -> None:
        """Change the live estimator. It may take seconds, to compile."""
        configuration = self.configuration.override(estimator=estimator, prior=prior)
        pipeline = Pipeline(configuration, self.source_info)
        self._acquisition.replace_estimator(pipeline)

    def start_recording(self, output: PathLike | None = None) -> Path:
        """Record from now on, to a new file whose clock starts at zero. Return its path."""
        self._require_running()
        path = Path(output or automatic_name(RECORDINGS, self.bench.name))
        self.run.recordings.start(path, self.run.header())
        return path

    def stop_recording(self) -> None:
        """Finish the recording, and go on acquiring. Ctrl-C cannot cut this short."""
        if self.run.in_listener:
            self.run.recordings.stop_here()
        else:
            self.run.recordings.stop(self.run.clock.now())

    def note(self, text: str, *, marker: bool = False) -> None:
        """Stamp a note, or a marker for the plots, on the sample clock."""
        check_note(text)
        self.run.event("marker" if marker else "note", text)

    def move(self, actuator: str, angle: ArrayLike) -> None:
        """Send "mirror" or "stage" toward (x, y) at its slew limit, and return at once."""
        self._require_running()
        self._motion.move(actuator, angle)

    def run_plan(self, plan: PathLike | Plan) -> None:
        """Check a plan whole, start it, and return at once."""
        self._require_running()
        stops = self._motion.stops
        self._motion.run_plan(load_plan(plan, self.envelopes), stops)

    def stop_motion(self) -> None:
        """Halt every actuator where it is, and end any plan and loop.

        Acquisition goes on, unless the run was to end with its plan. Nothing moves after this,
        not even to park, until a move or `close` is asked for.
        """
        insist(self.run.stop_motion)

    def close_loop(
        self,
        actuator: str | None = None,
        quantity: str | None = None,
        setpoint: ArrayLike = (0.0, 0.0),
        *,
        bandwidth: float | None = None,
        proportional: float | None = None,
        stale: float | None = None,
        rate: float | None = None,
        search: bool = False,
        tuned: PathLike | LoopFile | None = None,
    ) -> None:
        """Have the "mirror" or the "stage" hold the "pointing" or the "aoa" at a set point.

        By default the mirror holds the pointing. It may be called before `start`.

        Args:
            bandwidth: hertz; by default what the actuator's update rate safely allows.
            stale: the loop opens when its newest data is this many seconds old. That is 0.25 by
                default, but a loop with any of the next three waits for its data however long.
            rate: updates a second; by default 200.
            search: look for the beam after a long fade.
            tuned: a file from `tune`. It sets the actuator, the quantity, the gains and the rate.
        """
        options = (bandwidth, proportional, stale, rate, search, tuned)
        looping.close_loop(self.run, self._motion.stops, actuator, quantity, setpoint, *options)

    def usual_quantity(self, actuator: str) -> str:
        """What a command has an actuator hold, unless it is told."""
        aims = actuator != "stage" and "pointing" in self.configuration.quantities
        return "pointing" if aims else "aoa"

    def open_loop(self) -> None:
        """End the closed loop. The actuator stays where it is."""
        self._motion.open_loop("on request")

    def _require_running(self) -> None:
        if self.run.state is not State.RUNNING:
            raise InputError("The session is not running. Call start() first, on a new session.")


def check_note(text: str) -> None:
    if len(text) > size_limits.NOTE_CHARACTERS:
        raise InputError(f"A note may have {size_limits.NOTE_CHARACTERS:,} characters. Shorten it.")


def _joined(failures: list[FsolabError]) -> FsolabError | None:
    """Several failures as one: a second, such as an actuator that is not parked, matters too."""
    if len(failures) < 2:
        return failures[0] if failures else None
    return reworded(failures[-1], " ".join(map(str, failures)))
