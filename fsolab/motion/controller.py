"""Who may move which actuator: the hand, a plan or the loop. Stop and parking overrule them."""

import threading
import time
from collections.abc import Callable, Mapping
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from fsolab.base.arrays import Floats
from fsolab.base.errors import FsolabError, InputError, InstrumentError
from fsolab.bench.configuration import Configuration
from fsolab.bench.devices import Actuator, Player, Role
from fsolab.estimation import Estimates
from fsolab.motion.clock import SampleClock
from fsolab.motion.drive import Drive
from fsolab.motion.envelope import Envelope, describe
from fsolab.motion.feedback.pacing import Paced
from fsolab.motion.first_move import found
from fsolab.motion.journal import Journal
from fsolab.motion.plans.plan_file import Plan
from fsolab.motion.playback import PlanRun
from fsolab.stream.timeline import Event, EventKind, Origin

_PARKING_TRIES = 3


class Motion:
    """Hands out motion to the drives, and holds the Stop latch.

    Each drive needs a thread to `serve` it, so that a slow one delays nothing else. With
    `lockstep`, for the mock running flat out, there is none: `step` does their work between blocks,
    on simulated time, so a run is the same every time.

    Attributes:
        lock: guards who moves what. It is never held while anything is waited for.
        stopped: the latch. Stop sets it, and only a later request to move or to close clears it.
            While it is set nothing moves, not even to park.
        stops: how often Stop has come. A request that takes time to prepare notes this first, and
            is dropped if it has changed.
        requests: how many moves, plans and loops have been begun.
        fault: the last failure that interrupted motion.
        lost_loop: why the last loop opened, if nobody asked it to.
    """

    def __init__(
        self,
        configuration: Configuration,
        devices: Mapping[Role, Actuator],
        clock: SampleClock,
        journal: Journal,
        lockstep: bool,
    ) -> None:
        self.run: PlanRun | None = None
        self.loop: Paced | None = None
        self.fault: FsolabError | None = None
        self.lost_loop: FsolabError | None = None
        self.lock = threading.RLock()  # a signal handler may press Stop
        self.stopped, self.stops, self.requests = False, 0, 0
        self._clock, self._journal, self.lockstep = clock, journal, lockstep
        self._closing = False
        self._stuck: set[Role] = set()
        self.drives: dict[Role, Drive] = {}
        pace = clock.now if lockstep else time.perf_counter
        for role, device in devices.items():
            plays = isinstance(device, Player) and found(device).plays != "never"
            envelope = Envelope(configuration, role, device.info, plays)
            envelope.check(envelope.park, f"{configuration.bench.source}: {role}.park")
            self.drives[role] = Drive(device, envelope, clock, journal, pace, self._on_fault)
        self.envelopes = {role: drive.envelope for role, drive in self.drives.items()}

    def check_free(self, plan: Plan) -> list[Drive]:
        """The plan's actuators, unless something else is moving them."""
        with self.lock:
            if self.run and self.run.active:
                raise InputError(f"Plan '{self.run.plan.name}' is running. Stop it first.")
            drives = [self._claim(role) for role in plan.tracks]
        for drive in drives if len(drives) > 1 else ():
            if found(drive.device).plays == "alone":
                wanted, possible = plan.tracks[drive.role].bandwidth, drive.envelope.sure_bandwidth
                drive.envelope.check_bandwidth(wanted, possible, f"Plan '{plan.name}', moving both")
        return drives

    def can_arm(self, plan: Plan) -> bool:
        """Whether a plan can begin at sample 0, by being started ahead of the source."""
        alone = len(plan.tracks) == 1
        return all(
            (drive.device.info.clocked or (alone and found(drive.device).plays == "alone"))
            and np.abs(drive.status().commanded).max()
            <= drive.envelope.slew * drive.device.info.interval / 2
            for drive in map(self.drive, plan.tracks)
        )

    def step(self) -> None:
        """Between blocks: tick the actuators, if they have no threads."""
        if self.lockstep:
            for drive in self.drives.values():
                drive.tick()

    def log_until(self, time: float) -> None:
        for drive in self.drives.values():
            drive.log_until(time)

    def drive(self, role: str) -> Drive:
        for drive in self.drives.values():
            if drive.role == role:
                return drive
        has = " and ".join(f"'{name}'" for name in self.drives) or "no actuator"
        raise InputError(f"This bench has no '{role}'. It has {has}.")

    def move(self, role: str, target: ArrayLike) -> None:
        with self.lock:
            self._claim(role).move(target, Origin.HAND)
            self._granted()

    def run_plan(self, plan: Plan, stops: int, armed: bool = False) -> PlanRun:
        """Start a plan. It is cancelled from the outset if Stop has come since `stops`."""
        for role, track in plan.tracks.items():  # it may predate the devices
            self.drive(role).envelope.check_track(track, f"Plan '{plan.name}'")
        run = PlanRun(plan, armed)
        with self.lock:
            run.cancelled = stops != self.stops
            if not run.cancelled:
                drives = self.check_free(plan)
                self.run = run
                self._granted()
                self._event("plan", plan.text)
                for drive in drives:
                    drive.run(run)
        return run

    def close_loop(self, loop: Paced, stops: int) -> None:
        with self.lock:
            if stops != self.stops:
                raise InputError("Motion was stopped meanwhile. Close the loop again.")
            self._claim(loop.role, by_loop=True)
            self.open_loop("it was replaced")
            self.loop, self.lost_loop = loop, None
            self._granted()
            loop.begin(self._clock.now())

    def open_loop(self, reason: str) -> None:
        with self.lock:
            if self.loop and self.loop.closed:
                self.loop.open(self._clock.now(), reason)
                self._loop_opened(self.loop)

    def feed_loop(self, times: Floats, estimates: Estimates) -> None:
        with self.lock:
            loop = self.loop
            if loop and loop.closed:
                drive, now = self.drives[loop.role], self._clock.now()
                target = loop.update(times, estimates, now, drive.commanded, drive.backlog)
                if target is not None:
                    drive.steer(target, loop.pace.period, partial(loop.timing.add, loop.middle))
                elif not loop.closed:
                    self._loop_opened(loop)
                    text = f"The loop opened at {now:.2f} s: {loop.status().reason}. {loop.remedy}"
                    self._journal.warn(now, text)
                    self.lost_loop = FsolabError(text)

    def watch(self) -> None:
        """Now and then: a driver that never returns is a fault, though it cannot say so."""
        for role, drive in self.drives.items():
            if (text := drive.stuck) and role not in self._stuck:
                self._stuck.add(role)
                self._event("fault", text)
                self._on_fault(InstrumentError(text))

    def stop(self) -> None:
        """Halt everything. It returns at once, from any thread."""
        with self.lock:
            self.stopped, self.stops = True, self.stops + 1
            for drive in self.drives.values():
                drive.halt()
            self._cancel("motion was stopped")
            self._event("stop", "All motion was stopped.")

    def wind_down(self) -> None:
        """End all motion and take no more, ahead of parking. It returns at once."""
        with self.lock:
            self._closing = True
            self._halt_engaged("the run ended")

    def resting_places(self) -> dict[Role, Floats]:
        with self.lock:
            for role in self.drives:
                self._require_free(role)
            return {role: drive.resting_place() for role, drive in self.drives.items()}

    def leave(self) -> None:
        """Take no more motion, and let what is at rest stay there instead of parking."""
        with self.lock:
            self._closing = True
            for drive in self.drives.values():
                drive.leave()

    def park(self, wait: Callable[[], None]) -> None:
        """Park what was moved, unless Stop forbids it, and wait until all has come to rest.

        What was never moved stays where its owner left it. `wait` lets a little time pass.
        """
        for _ in range(_PARKING_TRIES):
            with self.lock:
                for drive in self.drives.values():
                    if drive.moved and not (self.stopped or drive.hung):
                        drive.park()
                    elif drive.moved and drive.owes_stop and not drive.hung:
                        drive.halt()
            while any(drive.busy and not drive.hung for drive in self.drives.values()):
                self.step()
                wait()
        for drive in self.drives.values():
            if drive.hung:
                drive.halt()  # should its driver ever return, nobody is there to watch it move

    def faults_left(self) -> list[InstrumentError]:
        """After `park`: the actuators that are not at rest where they were meant to be."""
        failures = []
        for role, drive in self.drives.items():
            if drive.moved and (drive.hung or drive.owes_stop or not self.stopped):
                cause = "Its driver does not return." if drive.hung else drive.status().error
                failures.append(
                    InstrumentError(
                        f"The {role} is not parked. {cause} Check where it points before you go on."
                    )
                )
        return failures

    def left_standing(self) -> str:
        """After `park`: where Stop has left the actuators, if it kept any from being parked."""
        if not (self.stopped and any(drive.moved for drive in self.drives.values())):
            return ""
        places = [
            f"The {role} {'is not parked, and ' * drive.moved}stands at "
            f"{describe(drive.status().commanded)}."
            for role, drive in self.drives.items()
            if not (drive.hung or drive.owes_stop)
        ]
        return " ".join(["Motion was stopped.", *places])

    def _claim(self, role: str, by_loop: bool = False) -> Drive:
        drive = self.drive(role)
        self._require_free(role, by_loop)
        drive.check_start()
        return drive

    def _granted(self) -> None:
        self.stopped, self.requests = False, self.requests + 1

    def _require_free(self, role: str, by_loop: bool = False) -> None:
        if self._closing:
            raise InputError("The session has ended. Start a new one.")
        if self.run and self.run.active and role in self.run.plan.tracks:
            raise InputError(f"Plan '{self.run.plan.name}' is moving the {role}. Stop it first.")
        if self.loop and self.loop.closed and role == self.loop.role and not by_loop:
            raise InputError(f"The closed loop is moving the {role}. Open it first.")

    def _cancel(self, reason: str) -> None:
        if self.run and self.run.active:
            self.run.cancelled = True
        self.open_loop(reason)

    def _on_fault(self, error: FsolabError) -> None:
        with self.lock:
            self.fault = error
            if not self._closing:
                self._halt_engaged("an actuator failed")  # the failed one stops itself

    def _halt_engaged(self, reason: str) -> None:
        for drive in self.drives.values():
            if drive.engaged:
                drive.halt()
        self._cancel(reason)

    def _loop_opened(self, loop: Paced) -> None:
        if (drive := self.drives[loop.role]).engaged:  # still on its way to the last target
            drive.halt()

    def _event(self, kind: EventKind, text: str) -> None:
        self._journal.add(Event(self._clock.now(), kind, text))
