"""True angles from commands, where spots and beam are not round and so cannot serve as a square.

Three things are measured: how the beam walks over the lenses, how the mirror moves the spots beside
the stage, and how the heads are turned. The simplest account of them is taken. So an actuator keeps
the bench file's matrix unless the measurements contradict it.
"""

from dataclasses import dataclass, replace

import numpy as np

from fsolab.base.arrays import Floats
from fsolab.bench.calibration_quality import Trust
from fsolab.calibration.departures import Departures
from fsolab.calibration.matrices import rotation, size, turn
from fsolab.calibration.shapes import Beam, Heads
from fsolab.calibration.trust import AGREE, SURE, possible_trusts, what_was_trusted
from fsolab.physics.optics import Optics

_UNIT = np.eye(2)
_USABLE = 0.06  # a geometry that is known no better than this is ignored
_ALIGNED = np.radians(10)  # as far as heads may all be turned one way by a careless hand


@dataclass(frozen=True, eq=False)
class Axes:
    """One account of the measurements.

    Attributes:
        mirror, stage: the true angle for each command.
        walks: the mirror's comes from the geometry, or is confirmed by it.
        leaks: the mirror moves the spots otherwise than the coupling says, because of defocus.
        doubt: the relative standard deviation of the mirror's scale, and of the stage's.
        trusts_mirror: the mirror keeps the bench file's scale, whatever else is trusted.
    """

    trust: Trust
    mirror: Floats
    stage: Floats
    coupling: float
    walks: bool = False
    leaks: bool = False
    doubt: tuple[float, float] = (0.0, 0.0)
    trusts_mirror: bool = False

    def sentence(self, optics: Optics, has_mirror: bool) -> str:
        kept = has_mirror and self.coupling == optics.tilt_coupling
        return what_was_trusted(
            self.trust,
            geometry=self.walks,
            mirror=self.trusts_mirror,
            coupling=self.coupling if kept else None,
        )


def largest_leak(optics: Optics) -> float:
    """The share of the pointing by which a spot would move if it were all defocus.

    A disc of radius R moves by R·a·∇ln(light)/4 behind a lens of radius a, and R is 1.5 spot radii.
    """
    shift = 1.5 * optics.spot_angle * optics.lens_radius * optics.link_distance
    return shift / (2 * optics.beam_radius**2)


def _near(one: Floats, other: Floats, doubt: float) -> bool:
    return bool(np.linalg.norm(np.linalg.solve(other, one) - _UNIT) < 4.5 * doubt)


class Evidence:
    """The three measurements, from which `axes` draws its account."""

    def __init__(
        self, found: Departures, heads: Heads | None, beam: Beam | None, optics: Optics
    ) -> None:
        self._found, self._optics, self._heads = found, optics, heads
        self._coupling = optics.tilt_coupling
        self._linked = found.tilts and bool(self._coupling)
        self._paired = found.tilts and found.has_stage
        self._walk, self._doubt = _UNIT, np.inf
        if beam and beam.doubt < _USABLE:
            self._walk, self._doubt = beam.walk / found.fit.data.walk, beam.doubt
        mean = heads.slopes.mean(axis=0) if heads else _UNIT
        self._by_stage, self._by_mirror = mean @ found.by_stage, mean @ found.by_mirror
        # The stage's command that moves the spots as the mirror's does, and how well it is known.
        self._same, self._blur = _UNIT, 0.0
        if self._paired:
            self._same = np.linalg.solve(found.by_stage, found.by_mirror)
            scatter = np.sqrt(found.heads.excess + np.median(found.heads.variance))
            self._blur = 1e-4 + 2 * scatter / np.linalg.norm(found.aims @ self._by_mirror.T)

    def axes(self, trust: Trust | None) -> Axes:
        """Follow the user's choice, or make the best one for this bench."""
        walks = self._doubt < SURE
        possible_trusts(trust, walks=walks, linked=self._linked, stage=self._found.has_stage)
        mirror, stage = self._by_heads()
        axes = Axes("stage", mirror, stage, self._coupling, trusts_mirror=self._found.has_mirror)
        if trust != "mirror":
            axes = self._by_geometry(axes, trust)
        if not self._paired:
            return self._alone(axes, trust)

        # The stage's matrix, if the mirror's and the coupling are right and nothing leaks.
        implied = axes.mirror @ np.linalg.inv(self._same)
        if axes.walks:
            axes = replace(axes, stage=rotation(implied) * (np.sign(self._coupling) or 1))
        implied *= self._coupling
        blur = float(np.hypot(self._blur, axes.doubt[0]))
        if trust == "spot":
            axes = replace(axes, trust="spot", stage=axes.stage * size(self._by_stage))
        elif trust in ("geometry", "mirror"):
            return replace(axes, trust=trust, stage=implied, doubt=(axes.doubt[0], blur))
        elif self._linked and _near(implied, _UNIT, self._blur):
            return replace(axes, stage=_UNIT)
        if self._linked and self._may_leak(implied, axes.stage):
            aligned = _near(axes.stage, _UNIT, blur)
            return replace(axes, stage=_UNIT if aligned else axes.stage, leaks=True)
        if self._linked and not axes.walks:
            through = axes.stage @ self._same / self._coupling
            return replace(axes, mirror=through, doubt=(self._blur, 0.0), trusts_mirror=False)
        if trust is None and self._linked and _plausible(implied, self._by_stage):
            return replace(axes, trust="geometry", stage=implied, doubt=(axes.doubt[0], blur))
        coupling = np.trace(axes.stage @ self._same @ np.linalg.inv(axes.mirror)) / 2
        return replace(axes, coupling=float(coupling))

    def _by_heads(self) -> tuple[Floats, Floats]:
        """Each actuator at the file's scale, turned into the axes that the heads have on average.

        Heads that differ in their turn leave that average unsure, so an actuator within that much
        of it is taken to be aligned. So are two actuators that agree with each other.
        """
        found, heads = self._found, self._heads
        turns = {}
        if found.has_stage:
            turns["stage"] = rotation(self._by_stage)
        if found.tilts:
            turns["mirror"] = rotation(self._by_mirror) * (np.sign(self._coupling) or 1)
        allowed = 1e-3
        if heads and (count := len(heads.slopes)) > 1:
            each = turn(heads.slopes @ np.linalg.inv(heads.slopes.mean(axis=0)))
            allowed += (3 + 12 / count) * each.std(ddof=1) / np.sqrt(count)
        if len(turns) == 2 and _near(turns["mirror"], turns["stage"], self._blur + 1e-3):
            allowed = _ALIGNED
        upright = [one for one in turns.values() if np.linalg.det(one) > 0]
        nearest = min(upright, key=lambda one: abs(float(turn(one))), default=_UNIT)
        undo = nearest.T if abs(turn(nearest)) < min(allowed, _ALIGNED) else _UNIT
        mirror, stage = (undo @ turns[r] if r in turns else _UNIT for r in ("mirror", "stage"))
        return (_UNIT if _near(mirror, _UNIT, self._blur) else mirror), stage

    def _by_geometry(self, axes: Axes, trust: Trust | None) -> Axes:
        walk, doubt = self._walk, self._doubt
        if doubt > SURE and (doubt == np.inf or _near(walk, axes.mirror, doubt)):
            return axes
        axes = replace(axes, walks=True, trusts_mirror=False)
        if trust != "geometry":
            by_stage = self._same / (self._coupling or 1)
            if _near(walk, _UNIT, doubt) and (
                self._may_leak(by_stage, _UNIT)
                or not _near(walk, by_stage, doubt)
                or _near(by_stage, _UNIT, self._blur + 1e-9)
            ):
                return replace(axes, mirror=_UNIT, trusts_mirror=True)
            if self._paired and self._linked and _near(walk, by_stage, doubt):
                return replace(axes, mirror=by_stage, doubt=(self._blur, 0.0))
        return replace(axes, mirror=walk, doubt=(doubt, 0.0))

    def _alone(self, axes: Axes, trust: Trust | None) -> Axes:
        """At most one actuator moves the spots."""
        found = self._found
        if found.has_mirror and not found.tilts and found.has_stage:
            leftover = axes.stage @ np.linalg.solve(found.by_stage, found.by_mirror)
            coupling = np.trace(leftover @ np.linalg.inv(axes.mirror)) / 2
            axes = replace(axes, coupling=float(coupling))
        if found.has_stage:
            scale = size(self._by_stage) if trust == "spot" else 1.0
            return replace(axes, trust=trust or "stage", stage=axes.stage * scale)
        if trust != "spot" and self._linked:
            trust = "geometry" if axes.walks and not axes.trusts_mirror else "mirror"
            return replace(axes, trust=trust, doubt=(axes.doubt[0], axes.doubt[0]))
        if self._linked and not axes.walks:
            scale = size(self._by_mirror) / abs(self._coupling)
            return replace(axes, trust="spot", mirror=axes.mirror * scale, trusts_mirror=False)
        coupling = np.trace(self._by_mirror @ np.linalg.inv(axes.mirror)) / 2
        return replace(axes, trust="spot", coupling=float(coupling))

    def _may_leak(self, implied: Floats, stage: Floats) -> bool:
        """Defocus shows as flat spots, or as a law that changes its form with the pointing."""
        found, heads = self._found, self._heads
        if not (heads and found.planar and (heads.flat or found.heads.used["leak"] > 2)):
            return False
        largest = largest_leak(self._optics) / size(self._by_stage if found.has_stage else _UNIT)
        apart = np.linalg.norm(np.linalg.solve(implied, stage) - _UNIT, 2) * abs(self._coupling)
        return bool(apart < min(0.02 + 2 * largest, 0.5))


def _plausible(stage: Floats, by_stage: Floats) -> bool:
    """Whether a stage's matrix agrees with the bench file's, or with the spot radius."""
    return bool(min(abs(np.log(size(stage))), abs(np.log(size(stage) / size(by_stage)))) < AGREE)
