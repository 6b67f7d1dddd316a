"""The owner of one actuator: its thread, its Stop, its parking and its faults."""

import math
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass

from numpy.typing import ArrayLike

from fsolab.base.arrays import Floats
from fsolab.base.errors import FsolabError, InputError, InstrumentError, LimitError, as_failure
from fsolab.base.waiting import Bell
from fsolab.bench.devices import Actuator, ActuatorInfo, Cancellable
from fsolab.motion import first_move
from fsolab.motion.clock import SampleClock
from fsolab.motion.envelope import Envelope
from fsolab.motion.journal import Journal
from fsolab.motion.moves import Job, Moves
from fsolab.motion.playback import PlanRun
from fsolab.motion.whereabouts import READBACK_INTERVAL
from fsolab.stream.timeline import Event, Origin

ARRIVAL_TIMEOUT = 3.0
HUNG_SECONDS = 15.0
_RETRY_INTERVAL = 1.0


@dataclass(frozen=True, eq=False)
class ActuatorStatus:
    """One actuator now. Angles are beam angles in radians.

    Attributes:
        target: where it is heading, or stands.
        readback: None if the device measures no position.
        error: its last fault, or "" if it has worked since.
        stall: the warning that it does not follow its commands, or "" if it has moved since.
    """

    info: ActuatorInfo
    limit: Floats
    target: Floats
    commanded: Floats
    readback: Floats | None
    moving: bool
    error: str
    stall: str = ""


def _sleep_until(deadline: float, early: Callable[[], bool]) -> None:
    # On Windows, a wait on a lock rounds its timeout up to 15.6 ms, and sleep does not.
    while not early() and (left := deadline - time.perf_counter()) > 0:
        time.sleep(min(left, 0.001))


class Drive:
    """Takes requests from any thread, and carries them out in `tick`, at the slew limit.

    Args:
        pace: the clock that the slew limit is measured on.
        on_fault: told of a failure that interrupted motion.

    Attributes:
        owes_stop: whether its last stop failed. It is tried again, ahead of anything else.
        watching: whether to read its position back. That waits for the sample clock.
    """

    def __init__(
        self,
        device: Actuator,
        envelope: Envelope,
        clock: SampleClock,
        journal: Journal,
        pace: Callable[[], float],
        on_fault: Callable[[FsolabError], None],
    ) -> None:
        self.device, self.envelope, self.role = device, envelope, envelope.role
        self.owes_stop = self.watching = False
        self._clock, self._journal, self._pace, self._on_fault = clock, journal, pace, on_fault
        self._lock = threading.RLock()  # a signal handler may ask for a halt
        self._bell = Bell()
        self._request: Job | None = None
        self._job: Job | None = None
        self._halt = self._working = self._released = self._parking = False
        self._asked_at = self._serving_since = self._ticking_since = math.inf
        self._cancel = device.cancel_pending if isinstance(device, Cancellable) else None
        if first_move.found(device).moving:  # no command of ours would describe what it does
            device.stop()
            journal.warn(
                clock.now(),
                f"The {self.role} was moving by itself, as when a killed program leaves a "
                "waveform playing. It has been stopped.",
            )
        self._moves = Moves(device, envelope, clock, journal, pace, lambda: self._halt)
        self._place = self._moves.place
        try:
            self.check_start()
        except LimitError:
            self.watching = True  # so that the refusal ends once somebody has aligned it

    @property
    def busy(self) -> bool:
        with self._lock:
            return self._halt or self._working or self._request is not None

    @property
    def engaged(self) -> bool:
        """Whether it has motion to carry out. A halt alone does not count."""
        with self._lock:
            return self._request is not None or (self._job is not None and not self._halt)

    @property
    def moved(self) -> bool:
        """Whether it has been moved, and not parked since."""
        return self._moves.moved

    @property
    def arrived(self) -> bool:
        """Whether it was last seen where it was last sent."""
        return self._place.arrived

    @property
    def commanded(self) -> Floats:
        return self._place.commanded

    @property
    def backlog(self) -> float:
        """How many seconds the oldest request has waited to be acted on."""
        return max(0.0, self._pace() - min(self._asked_at, self._serving_since))

    @property
    def hung(self) -> bool:
        """Whether the driver has long failed to return from a call."""
        return self._pace() - self._ticking_since > HUNG_SECONDS

    @property
    def stuck(self) -> str:
        """A message, if it hangs where Stop cannot reach. Others may take long to load a plan."""
        text = f"The {self.role}'s driver does not return. Restart its controller and Python."
        return text if self.hung and self._cancel is None else ""

    def status(self) -> ActuatorStatus:
        return ActuatorStatus(
            self.device.info,
            self.envelope.limit,
            self._moves.target,
            self._place.commanded,
            self._place.readback,
            self.busy,
            self.stuck or self._place.error,
            self._place.stalled,
        )

    def check_start(self) -> None:
        """Raise `LimitError` if it may not be moved from where it was last seen."""
        self._moves.check_start()

    def resting_place(self) -> Floats:
        """Its beam angle, unless it is moving or in doubt."""
        status = self.status()
        if trouble := status.error or status.stall:
            raise InputError(f"The {self.role}'s place is not known. {trouble}")
        if status.moving or (self.moved and not self.arrived):
            raise InputError(f"The {self.role} has not come to rest at its target. Wait for that.")
        return status.commanded if self.moved else self._place.last_seen

    def move(self, target: ArrayLike, origin: Origin) -> None:
        self._moves.target = checked = self.envelope.check(target)
        self._submit(self._moves.go(checked, origin))

    def steer(self, target: Floats, period: float, sent: Callable[[float, float], None]) -> None:
        """One of a loop's moves. `sent` is told when its first exchange began and ended."""
        self._moves.target = checked = self.envelope.check(target)
        self._submit(self._moves.steer(checked, period, sent))

    def run(self, run: PlanRun) -> None:
        self._submit(self._moves.play(run))

    def log_until(self, time: float) -> None:
        """Log what a plan has played by then."""
        if playback := self._moves.playback:
            playback.log_until(time)

    def park(self) -> None:
        self._submit(self._park())

    def leave(self) -> None:
        """Let where it stands count as parked."""
        self._moves.moved = False

    def halt(self) -> None:
        """Drop what is pending, and have the device stop. It returns at once."""
        with self._lock:  # so that the `stop` which ends a cancellation always follows it
            self._request, self._halt = None, True
            if self._cancel:
                self._cancel()
        self._bell.ring()

    def serve(self) -> None:
        """Tick on the calling thread until `release`, and then close the device."""
        interval = self.device.info.interval
        while not self._released:
            began, sent_at = time.perf_counter(), self._moves.sent_at
            self.tick()
            if self._moves.sent_at != sent_at:  # until the device is ready, only Stop may follow
                _sleep_until(began + self._moves.spacing / 2, lambda: self._halt)
            if self._job or self._halt:
                _sleep_until(began + interval, lambda: self._halt or self._request is not None)
            elif self._request is None:
                self._bell.wait(READBACK_INTERVAL / 2)
        self.close()

    def release(self) -> None:
        self._released = True
        self._bell.ring()

    def close(self) -> None:
        """Let go of the device, on the thread that ticks."""
        if self._halt:  # a driver that was given up for hung has returned after all
            self.tick()
        try:
            self.device.close()
        except Exception as error:
            failure = as_failure(error, f"The {self.role}'s driver")
            self._journal.add(Event(self._clock.now(), "warning", str(failure)))

    def tick(self) -> None:
        """Do the next small piece of work. It never raises and never sleeps."""
        with self._lock:
            halt, request = self._halt, self._request
            self._halt, self._request, self._ticking_since = False, None, self._pace()
            self._serving_since, self._asked_at = self._asked_at, math.inf
            self._working = moving = bool(halt or request or self._job)
            self._job = request or (None if halt else self._job)
        try:
            due = self._pace() - self._place.read_at >= _RETRY_INTERVAL
            if halt or (request and self._moves.playback) or (self.owes_stop and (request or due)):
                self._stop()
            if self._job and next(self._job, self) is self:
                self._job = None
            self._read_back()
        except BaseException as error:  # even sys.exit() in a driver must not end this thread
            self._job, self._place.trusted = None, False
            if not self._cut_short(error):
                self._fail(as_failure(error, f"The {self.role}'s driver"), moving)
        with self._lock:
            self._working = self._job is not None
            self._serving_since = self._ticking_since = math.inf

    def _cut_short(self, error: BaseException) -> bool:
        with self._lock:
            return isinstance(error, InterruptedError) and self._halt

    def _submit(self, job: Job) -> None:
        with self._lock:
            self._request = job
            self._asked_at = min(self._asked_at, self._pace())
        self._bell.ring()

    def _park(self) -> Job:
        self._parking = True
        yield from self._moves.go(self.envelope.park, Origin.PARK)
        deadline = self._pace() + ARRIVAL_TIMEOUT
        while self.device.info.reads_back:
            self._place.measure()
            if self._place.arrived:
                break
            if self._pace() > deadline:
                raise InstrumentError(self._place.stall())
            yield
        self._moves.moved = False

    def _stop(self) -> None:
        self._place.trusted, self.owes_stop = False, True
        # The device halts as it hears. Its answer may take seconds, or never come.
        self._moves.end_playback(self._clock.now())
        self.device.stop()
        self.owes_stop = False
        self._moves.locate(Origin.STOP if self.moved else Origin.FOUND)

    def _read_back(self) -> None:
        wait = _RETRY_INTERVAL if self._place.error else READBACK_INTERVAL
        wanted = self.watching and self.device.info.reads_back and not self._halt
        if not wanted or self._pace() - self._place.read_at < wait:
            return
        self._place.measure()
        if self.moved:
            playback = self._moves.playback
            self._place.look_for_stall(playing=bool(playback and playback.step))

    def _fail(self, error: FsolabError, moving: bool) -> None:
        stop_failed = self.owes_stop
        if stop_failed:
            error = self._unconfirmed(error)
        self._place.readback, text = None, str(error)
        if not self._place.error or moving:
            self._journal.add(Event(self._clock.now(), "fault", text))
            self._place.lose()
        self._place.error = text
        if moving and not self._parking:  # parking is tried again, and has its own account
            self._on_fault(error)
        if moving and not stop_failed:
            try:
                self._stop()
            except BaseException as second:
                if self.owes_stop and not self._cut_short(second):
                    text = str(self._unconfirmed(second))
                    self._journal.add(Event(self._clock.now(), "fault", text))
        self._place.error, self._place.read_at = text, self._pace()

    def _unconfirmed(self, error: BaseException) -> InstrumentError:
        return InstrumentError(
            f"The {self.role} did not confirm Stop, and may still be moving. {error}"
        )
