"""Where an actuator may go and how fast. Values outside are refused, never clipped."""

import numpy as np
from numpy.typing import ArrayLike

from fsolab.base.arrays import Bools, Floats, transform
from fsolab.base.errors import LimitError
from fsolab.base.units import URAD
from fsolab.bench.configuration import Configuration
from fsolab.bench.devices import ActuatorInfo, Role
from fsolab.motion.track import Track

POINTS_PER_CYCLE = 5
"""The fewest updates in a cycle that still make a sine."""

_LONGEST_STRIDE = 0.05
_ROUNDING = 1 + 1e-12
_UNCONNECTED = ActuatorInfo("", np.tile([-np.inf, np.inf], (2, 1)), interval=0.0, clocked=True)


def _norm(matrix: Floats) -> float:
    return float(np.linalg.norm(matrix, np.inf))


def describe(angle: Floats) -> str:
    x, y = (round(float(value) / URAD, 3) + 0.0 for value in angle)
    return f"({x:.6g}, {y:.6g}) µrad"


class Envelope:
    """The limits of one actuator, in beam angle: the bench file's and the device's together.

    A target must lie inside the limit both as calibrated and as the bench file's own matrix would
    have it, so a wrong calibration can narrow the limits but never widen them.

    Attributes:
        slew: the fastest change of either axis, in rad/s.
        longest_stride: the most seconds of slew in one move, however late that move is.
        bandwidth: the highest frequency that a plan may ask for.
        sure_bandwidth: the same if the device declines to time the waveform itself.
        reach: an amplitude that suits both these limits and the optics.
    """

    def __init__(
        self,
        configuration: Configuration,
        role: Role,
        info: ActuatorInfo = _UNCONNECTED,
        plays: bool = True,
    ) -> None:
        settings = configuration.bench.actuators[role]
        self.role = role
        self.limit = np.array(settings.limit)
        self.park = np.array(settings.park)
        self.settle = settings.settle
        travel = np.array(info.travel, dtype=np.float64)
        self._low, self._high = travel.T.copy()
        self.offset = np.array(settings.offset)
        self._matrix = configuration.matrix(role)
        self._inverse = np.linalg.inv(self._matrix).astype(np.float64)
        self._to_nominal = np.eye(2)
        if not np.array_equal(settings.matrix, self._matrix):
            self._to_nominal = np.array(settings.matrix) @ self._inverse
        stretch = max(1.0, _norm(self._to_nominal))
        self.slew = min(settings.slew / stretch, info.speed / _norm(self._inverse))
        self.longest_stride = max(_LONGEST_STRIDE, info.interval)
        self.resolution = info.resolution * float(np.abs(self._matrix).max())

        by_frames = configuration.bench.daq.frame_rate / POINTS_PER_CYCLE
        by_moves = 1 / (POINTS_PER_CYCLE * max(info.interval, 1e-9))
        self.sure_bandwidth = by_frames if info.clocked else min(by_frames, by_moves)
        self.bandwidth = by_frames if plays else self.sure_bandwidth

        optics = configuration.optics
        room = np.abs(travel - self.offset[:, None]).min() / _norm(self._inverse)
        self.reach = min(self.limit.min() / stretch / 2, optics.spot_angle / 4, room / 2 or np.inf)
        if role == "mirror":
            self.reach = min(self.reach, optics.beam_radius / optics.link_distance * 2 / 3)

        # What is allowed is convex, so it holds any box whose corners it holds.
        corners = np.array([[1, 1], [1, -1], [-1, 1], [-1, -1]]) * self.limit
        shares = (k for k in 0.999 * 0.8 ** np.arange(20) if self.allows(k * corners).all())
        self._box = (next(shares, -1.0) * self.limit).tolist()

    def to_device(self, beam: Floats, start: Floats | None = None) -> Floats:
        """The device's own angles: inside its travel, or on the way there from `start`."""
        low, high = self._low, self._high
        if start is not None:
            low, high = np.minimum(low, self._own(start)), np.maximum(high, self._own(start))
        # Only rounding, or a first step from a read-back just past the end, is ever cut off here.
        return np.asarray(np.minimum(np.maximum(self._own(beam), low), high))

    def beyond_travel(self, beam: Floats) -> float:
        """How far a point lies outside the travel, in beam angle."""
        if self._inside_travel(beam):
            return 0.0
        return float(np.abs(self.to_beam(self.to_device(beam)) - beam).max())

    def to_beam(self, device: Floats) -> Floats:
        return transform(device - self.offset, self._matrix)

    def allows(self, beam: Floats) -> Bools:
        """For (..., 2) targets, whether each may be sent."""
        with np.errstate(invalid="ignore", over="ignore"):
            return self._inside_limit(beam) & self._inside_travel(beam)

    def toward(self, inside: Floats, wanted: Floats) -> Floats:
        """Go toward `wanted` on each axis in turn, as far as is allowed."""
        if self._well_inside(wanted) or self.allows(wanted):
            return wanted
        for axis in np.eye(2):
            tries = inside + np.linspace(0, 1, 33)[:, None] * axis * (wanted - inside)
            inside = tries[self.allows(tries)][-1]
        return inside

    def check(self, target: ArrayLike, what: str = "The target") -> Floats:
        """Return a target as an array, or raise `LimitError`."""
        try:
            beam = np.array(target, dtype=np.float64).reshape(2)
        except (TypeError, ValueError):
            raise LimitError(f"{what} is {target!r:.60}. Give two angles, x and y.") from None
        if self._well_inside(beam):
            return beam
        if not np.isfinite(beam).all():
            raise LimitError(f"{what} {describe(beam)} is not finite. Give two numbers.")
        if self.allows(beam):
            return beam
        if (np.abs(beam) > self.limit).any():
            cause = f"limit of ±{describe(self.limit)}. Choose a smaller angle."
        elif not self._inside_limit(beam):
            cause = (
                f"limit of ±{describe(self.limit)} once its calibration is undone. "
                "Choose a smaller angle."
            )
        else:
            cause = "travel. Choose a smaller angle, or check `zero`, `offset` and `matrix`."
        raise LimitError(f"{what} {describe(beam)} is beyond the {self.role}'s {cause}")

    def check_track(self, track: Track, source: str) -> None:
        """Refuse a track unless all of it is within limits, travel, speed and resolution."""
        times, points = track.extremes()
        outside = ~self.allows(points)
        if outside.any():
            worst = np.argmax(np.where(outside, np.abs(points).max(axis=1), -1))
            self.check(points[worst], f"{source}: in {track.label(times[worst])}, the point")
        times, speeds = track.speeds()
        if speeds.max() > self.slew * (1 + 1e-9):
            raise LimitError(
                f"{source}: {track.label(times[speeds.argmax()])} needs {speeds.max() * 1e3:.4g} "
                f"mrad/s, and the {self.role} may move at {self.slew * 1e3:.4g} mrad/s. "
                "Make it slower or smaller."
            )
        time, finest = track.finest
        if finest * _ROUNDING < self.resolution:
            raise LimitError(
                f"{source}: {track.label(time)} moves by {finest / URAD:.3g} µrad, and the "
                f"{self.role} resolves {self.resolution / URAD:.3g} µrad. Make it larger."
            )
        self.check_bandwidth(track.bandwidth, self.bandwidth, source)

    def check_bandwidth(self, wanted: float, possible: float, source: str) -> None:
        if wanted > possible * _ROUNDING:
            raise LimitError(
                f"{source}: it asks the {self.role} for {wanted:g} Hz, and its updates and the "
                f"frame rate allow {possible:.3g} Hz. Lower the frequency, or shorten the plan "
                "so that the controller can store it."
            )

    def _well_inside(self, beam: Floats) -> bool:
        """A quick way to allow most of a fast loop's targets."""
        x, y = beam.tolist()
        return bool(abs(x) <= self._box[0] and abs(y) <= self._box[1])

    def _own(self, beam: Floats) -> Floats:
        return np.asarray(transform(beam, self._inverse) + self.offset)

    def _inside_limit(self, beam: Floats) -> Bools:
        larger = np.maximum(np.abs(beam), np.abs(transform(beam, self._to_nominal)))
        return np.asarray((larger <= self.limit * _ROUNDING).all(axis=-1))

    def _inside_travel(self, beam: Floats) -> Bools:
        device = self._own(beam)
        return np.asarray(
            (np.abs(device - device.clip(self._low, self._high)) < 1e-15).all(axis=-1)
        )
