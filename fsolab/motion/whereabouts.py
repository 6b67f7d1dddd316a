"""Where an actuator was sent and where it says it is, stamped on the sample clock."""

import math
from collections.abc import Callable
from typing import TypeVar

import numpy as np

from fsolab.base.arrays import Floats
from fsolab.base.errors import InstrumentError
from fsolab.bench.devices import Actuator
from fsolab.motion.clock import SampleClock
from fsolab.motion.envelope import Envelope, describe
from fsolab.motion.journal import Journal
from fsolab.motion.stall import StallWatch
from fsolab.stream.timeline import Event, Origin, Positions

T = TypeVar("T")
READBACK_INTERVAL = 0.05  # seconds


class Whereabouts:
    """Used by one drive, on its thread. Angles are beam angles.

    Attributes:
        commanded: the last move, or the place that was last taken from the device.
        readback: None if the device measures no position, or has failed.
        read_at: when it was last asked, on the clock `pace`.
        trusted: False once a fault or a stop may have left it elsewhere than commanded.
        error: its last fault, or "" if it has told its position since.
        stalled: the warning that it does not follow its commands, until it does; or "".
    """

    def __init__(
        self,
        device: Actuator,
        envelope: Envelope,
        clock: SampleClock,
        journal: Journal,
        pace: Callable[[], float],
    ) -> None:
        self.commanded: Floats = np.full(2, np.nan)
        self.readback: Floats | None = None
        self.read_at, self.trusted = -math.inf, False
        self.error = self.stalled = ""
        self._device, self._envelope, self._role = device, envelope, envelope.role
        self._clock, self._journal, self._pace = clock, journal, pace
        self._watch = StallWatch(max(3 * envelope.resolution, 0.02 * envelope.limit.min()))

    @property
    def last_seen(self) -> Floats:
        readback = self.readback
        return self.commanded if readback is None else readback

    @property
    def arrived(self) -> bool:
        return not self._watch.apart(self.last_seen, self.commanded)

    def send(self, point: Floats, own: Floats, origin: Origin) -> None:
        """Move the device to its `own` angles, which are this point."""
        _, when, uncertainty = self.timed(lambda: self._device.move(own))
        self._command(point, when, uncertainty, origin)

    def locate(self, origin: Origin) -> Floats:
        """Take the device's word for where it stands."""
        self._command(*self.measure(), origin)
        self.trusted = True
        return self.commanded

    def measure(self) -> tuple[Floats, float, float]:
        position, when, uncertainty = self.timed(self._device.position)
        if not np.isfinite(position).all():
            raise InstrumentError(f"The {self._role} reports no position. Check its controller.")
        beam = self._envelope.to_beam(np.asarray(position, dtype=np.float64))
        self.read_at, self.error = self._pace(), ""
        if self._device.info.reads_back:
            self.readback = beam
            self._log(beam, when, uncertainty, None)
        return beam, when, uncertainty

    def lose(self) -> None:
        """Record that nobody knows where it is."""
        self._log(np.full(2, np.nan), self._clock.now(), np.nan, None)

    def look_for_stall(self, playing: bool) -> None:
        if self._watch.stalls(self._pace(), self.last_seen, self.commanded, playing):
            self.stalled = self.stall()
            self._journal.add(Event(self._clock.now(), "warning", self.stalled))
        elif not self._watch.stalled:
            self.stalled = ""

    def stall(self) -> str:
        return (
            f"The {self._role} was sent to {describe(self.commanded)} and has not got there. "
            "Check that it moves freely and that its servo is tuned."
        )

    def timed(self, call: Callable[[], T]) -> tuple[T, float, float]:
        """The device acted at some moment between the call and its return."""
        before = self._clock.now()
        result = call()
        after = self._clock.now()
        return result, (before + after) / 2, abs(after - before) / 2 + self._clock.uncertainty

    def _command(self, point: Floats, when: float, uncertainty: float, origin: Origin) -> None:
        self.commanded = point
        self._log(point, when, uncertainty, origin)

    def _log(self, angle: Floats, when: float, uncertainty: float, origin: Origin | None) -> None:
        self._journal.add(Positions(self._role, np.array([when]), angle[None], uncertainty, origin))
