"""The jobs that move one actuator: to a target, for a loop, or through a plan."""

import math
from collections.abc import Callable, Iterator

import numpy as np

from fsolab.base.arrays import Floats
from fsolab.bench.devices import Actuator, Player, Waveform
from fsolab.motion import first_move
from fsolab.motion.clock import SampleClock
from fsolab.motion.envelope import POINTS_PER_CYCLE, Envelope
from fsolab.motion.journal import Journal
from fsolab.motion.playback import PlanRun, Playback
from fsolab.motion.whereabouts import READBACK_INTERVAL, Whereabouts
from fsolab.stream.timeline import Event, Origin

Job = Iterator[None]
"""Work that yields after each exchange with the device, so that Stop can come between any two."""

_LATE = 0.04  # seconds beyond a device's usual pace at which a move counts as held up


class Moves:
    """Every job keeps the slew limit. Their drive runs them, one at a time, on its thread.

    Args:
        pace: the clock that the slew limit is measured on.
        halted: whether Stop has come since the present step began.

    Attributes:
        target: where it is heading, or stands.
        moved: whether it has been moved, and not parked since.
        sent_at, spacing: when the last move went out, and the seconds to leave before the next.
    """

    def __init__(
        self,
        device: Actuator,
        envelope: Envelope,
        clock: SampleClock,
        journal: Journal,
        pace: Callable[[], float],
        halted: Callable[[], bool],
    ) -> None:
        self.place = Whereabouts(device, envelope, clock, journal, pace)
        self.playback: Playback | None = None
        self.moved = self._taken_over = False
        self.sent_at, self.spacing = -math.inf, device.info.interval
        self._device, self._envelope, self._role = device, envelope, envelope.role
        self._clock, self._journal, self._pace, self._halted = clock, journal, pace, halted
        self._approaches = first_move.found(device).approaches
        self.locate(Origin.FOUND)

    def locate(self, origin: Origin) -> None:
        self.target = self.place.locate(origin)

    def check_start(self) -> None:
        if not self._taken_over:
            first_move.judge(self._device, self._envelope, self.place.last_seen)

    def go(self, target: Floats, origin: Origin) -> Job:
        self._set_out(target, self._device.info.interval)
        if (target != self.place.commanded).any():
            self._settle(self._clock.now())
        while not self._stride(target, origin):
            yield

    def steer(self, target: Floats, period: float, sent: Callable[[float, float], None]) -> Job:
        self._set_out(target, period)
        if (spacing := self._device.info.loop_interval) is not None:
            self.spacing = spacing
        began = self._clock.now()
        arrived = self._stride(target, Origin.LOOP)
        sent(began, self._clock.now())
        while not arrived:
            yield
            arrived = self._stride(target, Origin.LOOP)

    def play(self, run: PlanRun) -> Job:
        """The device times the plan itself if it can. Otherwise it gets timed moves."""
        plan, role = run.plan, self._role
        points = plan.tracks[role].points
        yield from self.go(self._envelope.check(points[0]), Origin.PLAN)
        player, step = self._load(run)
        run.ready.add(role)
        yield
        while len(run.ready) < len(plan.tracks) or self._halted():
            yield
        while not ((player and run.armed) or self._clock.running):
            run.primed.add(role)
            yield

        start, uncertainty = self._start(player) if player else (self._clock.now(), 0.0)
        self.playback = Playback(self._journal, plan, role, start, step, uncertainty)
        run.starts[role] = start
        run.primed.add(role)
        end, before = start + plan.duration + (step or 0.0) + np.nan_to_num(uncertainty), start
        while (now := self._clock.now()) < end:
            self.playback.log_until(now)
            self.target = plan.at(role, np.array([max(now - start, 0.0)]))[0]
            if player:
                self.place.commanded = self.target
                player.feed()
            else:
                # A step that comes late is still moving when the plan's own settling time ends.
                if self._held_up(before) and (self.target != self.place.commanded).any():
                    self._settle(now)
                self._stride(self.target, Origin.PLAN)
            before = now
            yield

        self.end_playback(end)
        last = points[-1].copy()
        if player:
            self._device.stop()
            if uncertainty:  # it may have been stopped short
                self.locate(Origin.PLAN)
            else:
                self._send(last, Origin.PLAN)
            self.sent_at = self._pace()
        self.target = last
        while not self._stride(last, Origin.PLAN):
            yield
        run.finished.add(role)

    def end_playback(self, when: float) -> None:
        if self.playback:
            self.playback.close(when)
            self.playback = None

    def _load(self, run: PlanRun) -> tuple[Player | None, float | None]:
        """The device and the seconds between its points, if it takes the plan as a waveform."""
        plan, device, envelope = run.plan, self._device, self._envelope
        bandwidth, player, step = plan.tracks[self._role].bandwidth, None, None

        def path(seconds: Floats) -> Floats:
            return envelope.to_device(plan.at(self._role, seconds))

        if isinstance(device, Player):
            alone = len(plan.tracks) == 1
            step = device.prepare(Waveform(path, plan.period, plan.repeats, bandwidth, alone))
            player = None if step is None else device
        possible = 1 / (POINTS_PER_CYCLE * (step or device.info.interval))
        envelope.check_bandwidth(bandwidth, possible, f"Plan '{plan.name}'")
        return player, step

    def _start(self, player: Player) -> tuple[float, float]:
        """When its waveform began, and the uncertainty of that."""
        self.moved = True
        known, start, uncertainty = self.place.timed(player.play)
        return (start, uncertainty) if known is None else (known, 0.0)

    def _set_out(self, target: Floats, first_stride: float) -> None:
        """Make sure of where it stands, and allow so many seconds of slew for the first move."""
        place, self.spacing = self.place, self._device.info.interval
        # At rest and away from its command, it has been moved from its own panel.
        resting = place.read_at - self.sent_at > READBACK_INTERVAL
        if strayed := resting and not place.arrived:
            self._taken_over = False
        if strayed or not (place.trusted and self.moved):
            self.locate(Origin.FOUND)
        if not self._taken_over:
            if warning := first_move.judge(self._device, self._envelope, place.commanded):
                self._journal.warn(self._clock.now(), warning)
            self._taken_over = True
        self.target = target
        self.sent_at = max(self.sent_at, self._pace() - first_stride)

    def _stride(self, target: Floats, origin: Origin) -> bool:
        """Send one move toward a checked target. Return whether it gets there."""
        now, here = self._pace(), self.place.commanded
        way = target - here
        distance = max(map(abs, way.tolist()))
        allowed = self._envelope.slew * min(now - self.sent_at, self._envelope.longest_stride)
        if not distance or allowed <= 0 or self._halted():
            return not distance
        arrives = bool(distance <= allowed)
        self._send(target if arrives else here + way * (allowed / distance), origin)
        self.sent_at = now
        return arrives

    def _send(self, point: Floats, origin: Origin) -> None:
        own = self._envelope.to_device(point, self.place.commanded if self._approaches else None)
        self.moved, began = True, self._clock.now()
        self.place.send(point, own, origin)
        if origin is not Origin.LOOP and self._held_up(began):
            self._settle(began)  # it acted at some moment of that call, and nobody knows which

    def _held_up(self, since: float) -> bool:
        return self._clock.now() - since > 2 * self._device.info.interval + _LATE

    def _settle(self, since: float) -> None:
        """Mark the frames from then until the actuator has reached its target and come to rest."""
        travel = np.abs(self.target - self.place.commanded).max() / self._envelope.slew
        seconds = self._clock.now() - since + travel + self._envelope.settle
        self._journal.add(Event(since, "settle", self._role, seconds))
