"""Finding the beam with the actuators, and centring it. It needs no calibration.

Before a calibration nobody knows which way an axis moves the beam. So it spirals until there is
light, climbs toward more light, and only then steers, by a response that it measures as it goes.
"""

import math
import time
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from fsolab.base.arrays import Floats
from fsolab.base.errors import FsolabError, InputError
from fsolab.base.progress import Progress, ignore
from fsolab.bench.devices import Role
from fsolab.estimation import Flag
from fsolab.motion.envelope import describe
from fsolab.motion.feedback.search import spiral
from fsolab.physics.angles import NAMES
from fsolab.session.acquisition import Update
from fsolab.session.errand import Errand
from fsolab.session.session import Session
from fsolab.stream.frames import Frames
from fsolab.stream.pipeline import Pipeline
from fsolab.stream.results import join_rows, take_rows

_GLANCE, _LOOK = 0.02, 0.1  # seconds of light at a point of the spiral, and while centring
_LIT = 0.05  # of the light that a lens on the beam's axis should get
_STANDS_OUT = 10  # standard errors above the spiral's median
_ON_ONE_SIDE = 0.9  # of x/sum or y/sum
_CENTRED = 0.02  # of the beam's or the spot's radius
_MOST_RINGS, _MOST_STEPS = 50, 25
_ARRIVAL = 60.0  # seconds
_ROUGH = np.uint16(Flag.OUT_OF_RANGE | Flag.BEAM_OUT_OF_RANGE | Flag.SATURATED)


def find_beam(session: Session, progress: Progress = ignore) -> str:
    """Spiral out within the limits until there is light, centre it, and say what was done.

    The mirror centres the pointing and the stage the AoA. With fewer than three lenses a lone
    mirror centres the AoA. Stop ends it, and so may `progress`, by raising.
    """
    if not session.envelopes:
        raise InputError("Finding the beam needs an actuator, and this bench has none.")
    return _Search(session, progress).run()


class _Search:
    def __init__(self, session: Session, progress: Progress) -> None:
        self._session, self._progress, self._motion = session, progress, session.run.motion
        self._errand = Errand(session.run, "search for the beam")
        configuration = session.configuration
        if configuration.method in ("map", "kalman"):  # their prior would pull toward the centre
            configuration = replace(configuration, method="ml")
        self._optics = configuration.optics
        self._pipeline = Pipeline(configuration, session.source_info)
        self._done = 0.0

    def run(self) -> str:
        roles, optics = list(self._session.envelopes), self._optics
        if not any(self._find_light(role) for role in roles):
            raise FsolabError(
                f"No light was found within the limits of the {' and the '.join(roles)}. Check the "
                "laser and the shutter, or align by hand until a lens is lit."
            )
        jobs: dict[Role, str] = {"stage": "aoa"} if "stage" in roles else {}
        if "mirror" in roles and optics.planar:
            jobs = {"mirror": "pointing", **jobs}
        elif not jobs and abs(optics.tilt_coupling) > 0.05:
            jobs = {"mirror": "aoa"}
        if jobs.get("mirror") == "pointing":
            self._climb()
        results = {}
        for role in [*jobs] * len(jobs):  # each disturbs the other's measurement
            self._done = max(self._done, 0.6) + 0.09
            results[role] = self._centre(role, jobs[role])
        return " ".join(results.values()) or "There is light. The mirror does not move the AoA."

    def _check(self) -> None:
        self._progress(self._done)
        self._errand.check()

    def _target(self, role: Role) -> Floats:
        return self._motion.drives[role].status().target

    def _go(self, role: Role, target: Floats) -> None:
        drive = self._motion.drives[role]
        self._progress(self._done)
        with self._errand.moving():
            self._session.move(role, target)
        deadline = math.inf
        while drive.busy or not drive.arrived:
            self._check()
            deadline = math.inf if drive.busy else min(deadline, time.monotonic() + _ARRIVAL)
            if (stall := drive.status().stall) and not drive.busy:
                raise FsolabError(f"The search for the beam ended. {stall}")
            if time.monotonic() > deadline:
                raise FsolabError(f"The {role} does not come to rest. Check its servo.")
            time.sleep(0.002)

    def _look(self, role: Role, target: Floats, seconds: float) -> Frames:
        """Frames taken after the actuator has settled there."""
        self._go(role, target)
        run, rate = self._session.run, self._session.bench.daq.frame_rate
        start, wanted = run.clock.now() + self._session.envelopes[role].settle, seconds * rate
        pieces: list[Frames] = []

        def enough() -> bool:
            return sum(len(piece.time) for piece in pieces) >= max(wanted, 8)

        def listen(update: Update) -> None:
            if not enough() and (later := update.frames.time >= start).any():
                pieces.append(take_rows(update.frames, later))

        self._session.subscribe(listen)
        try:
            while not enough():
                self._check()
                time.sleep(0.002)
        finally:
            run.acquisition.unsubscribe(listen)
        return join_rows(pieces)

    def _quadrants(self, frames: Frames) -> Floats:
        return np.asarray(np.nan_to_num(frames.quadrants[:, self._optics.active]))

    def _spiral(self, role: Role, step: float, good: Callable[[Floats, Frames], bool]) -> bool:
        """Go round until a point and its frames are good. If none is, go back."""
        envelope, done = self._session.envelopes[role], self._done
        reach, start = float(envelope.limit.max()), self._target(role)
        step = min(max(step, reach / _MOST_RINGS), reach / 2)
        start = start if envelope.allows(start) else envelope.park
        points = start + step * np.array(list(spiral(math.ceil(2 * reach / step))))
        points = points[envelope.allows(points)]
        for count, point in enumerate(points):
            self._done = max(done, 0.6 * count / len(points))
            if good(point, self._look(role, point, _GLANCE)):
                return True
        self._go(role, start)
        return False

    def _find_light(self, role: Role) -> bool:
        """Stop at the first good light, or else go to any that stood out."""
        optics, seen = self._optics, []
        step = optics.detector_size / (2 * optics.focal_length)
        if role == "mirror":
            step = min(step, optics.beam_radius / optics.link_distance)
        expected = optics.power * min((optics.lens_radius / optics.beam_radius) ** 2, 1)

        def lit(point: Floats, frames: Frames) -> bool:
            sums = self._quadrants(frames).sum(axis=2)
            best = sums[:, sums.mean(axis=0).argmax()]
            error = best.std(ddof=1) / math.sqrt(len(best))
            seen.append((*point, best.mean(), error))
            return bool(best.mean() > max(_LIT * expected, _STANDS_OUT / 2 * error))

        if self._spiral(role, step, lit):
            return True
        x, y, volts, errors = np.transpose(seen)
        usual, best = np.median(volts), volts.argmax()
        noise = max(np.median(errors), 1.5 * np.median(np.abs(volts - usual)))
        if found := bool(volts[best] > usual + _STANDS_OUT * noise):
            self._go(role, np.array([x[best], y[best]]))
        return found

    def _climb(self) -> None:
        """Step the mirror toward more light, until the beam is on the array."""
        envelope, at = self._session.envelopes["mirror"], self._target("mirror")
        step = self._optics.beam_radius / self._optics.link_distance / 2

        def light(point: Floats) -> float:
            return float(self._quadrants(self._look("mirror", point, _LOOK)).mean())

        for _ in range(_MOST_STEPS):
            around = [envelope.toward(at, at + step * way) for way in (*np.eye(2), *-np.eye(2))]
            levels = [light(point) for point in around]
            best = around[int(np.argmax(levels))]
            # On the beam's flank the sides differ manyfold, which neither fading nor wander hides.
            if max(levels) < 2 * min(levels) or np.array_equal(best, at):
                break
            at = best
        self._go("mirror", at)

    def _balance(self, frames: Frames) -> tuple[Floats, float]:
        """x/sum and y/sum of all heads together, and that sum."""
        q1, q2, q3, q4 = self._quadrants(frames).mean(axis=0).sum(axis=0)
        total = max(q1 + q2 + q3 + q4, 1e-12)
        return np.array([q1 + q4 - q2 - q3, q1 + q2 - q3 - q4]) / total, total

    def _reach_the_middle(self, role: Role) -> None:
        """A spot that lies wholly on one side says nothing of how it moves."""
        light = self._balance(self._look(role, self._target(role), _LOOK))[1]

        def straddles(_: Floats, frames: Frames) -> bool:
            ratios, total = self._balance(frames)
            return bool(total > light / 4 and np.abs(ratios).max() < _ON_ONE_SIDE)

        if not self._spiral(role, 1.5 * self._optics.spot_angle, straddles):
            raise FsolabError(
                f"There is light, but within its limits the {role} cannot bring the spots to the "
                "middle of their detectors. Align by hand, and search again."
            )

    def _offset(self, frames: Frames, quantity: str, roughly: bool) -> tuple[Floats, float]:
        """How far off it is, and one frame's spread. That is NaN if only the light could tell."""
        optics, estimates = self._optics, self._pipeline.estimate(frames)
        good = replace(estimates, flags=estimates.flags & ~_ROUGH).good(quantity)
        if good.mean() > 0.5 and not roughly:
            each = getattr(estimates, quantity)[good]
            return np.median(each, axis=0), float(each.std(axis=0).max())
        if quantity == "aoa":
            return optics.spot_angle * self._balance(frames)[0].clip(-1, 1), math.nan
        sums, xy = self._quadrants(frames).mean(axis=0).sum(axis=1), optics.lens_xy[optics.active]
        weights = sums.clip(1e-12)
        return (weights @ xy / weights.sum() - xy.mean(axis=0)) / optics.link_distance, math.nan

    def _centre(self, role: Role, quantity: str) -> str:
        optics, envelope = self._optics, self._session.envelopes[role]
        scale = optics.beam_radius / optics.link_distance
        if quantity == "aoa":
            scale = optics.spot_angle
            self._reach_the_middle(role)
        probe = max(min(scale, envelope.limit.min()) / 2, 2 * envelope.resolution)
        at = start = self._target(role)

        def offset(point: Floats, roughly: bool) -> tuple[Floats, float]:
            return self._offset(self._look(role, point, _LOOK), quantity, roughly)

        def slope(way: Floats, roughly: bool) -> Floats:
            one, other = (envelope.toward(at, at + side * probe * way) for side in (1, -1))
            change = offset(one, roughly)[0] - offset(other, roughly)[0]
            return change / max(float((one - other) @ way), 1e-12)

        # First by the light alone, which is right in its direction even where estimates are not.
        for roughly in (True, False):
            slopes = []
            for _ in range(_MOST_STEPS):
                slopes.append(np.transpose([slope(way, roughly) for way in np.eye(2)]))
                error, spread = offset(at, roughly)
                wanted = -np.linalg.solve(_turn(np.mean(slopes[-6:], axis=0)), error)
                wanted = at + wanted / max(np.hypot(*wanted) / scale, 1)
                before, at = at, envelope.toward(at, wanted)
                near = np.nanmax(
                    [_CENTRED * scale * (1 + 4 * roughly), envelope.resolution, spread]
                )
                if np.abs(error).max() < near:
                    break
                if np.abs(at - before).max() < near / 2 < np.abs(wanted - at).max():
                    self._go(role, at)
                    raise FsolabError(
                        f"There is light, but the {role} is at its limit, and the "
                        f"{NAMES[quantity]} is not yet centred. Align by hand, or set the zero "
                        "here and search again."
                    )
            else:
                self._go(role, start)
                raise FsolabError(
                    f"There is light, but the {role} could not centre the {NAMES[quantity]}. "
                    "Check the instruments, and that the beam is steady."
                )
        left, spread = offset(at, roughly=False)
        about = " roughly, since its frames are flagged," * math.isnan(spread)
        place, rest = describe(at.round(7)), describe(left.round(7))
        return f"With the {role} at {place}, the {NAMES[quantity]} is{about} {rest}."


def _turn(slopes: Floats) -> Floats:
    """The turn or the flip in a measured response, with a gain that noise cannot make wild."""
    left, sizes, right = np.linalg.svd(slopes)
    return np.asarray(left @ np.diag(sizes.clip(0.7, 10)) @ right)
