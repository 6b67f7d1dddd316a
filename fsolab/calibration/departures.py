"""How a bench departs from the Gaussian fit, as polynomials in the commands.

Ratios such as x/sum do not feel the power, so they give each head's law. The sums then give the
share of the spot that is captured, and the beam. What all lenses share is fitted apart from what
is each one's own, because only the former holds the beam's wander and the laser's drift.

Units are those of `fit`: commands are in the bench file's spot angles, and spots in spot radii.
"""

from dataclasses import dataclass

import numpy as np

from fsolab.base.arrays import Bools, Floats, Ints
from fsolab.calibration.fit import MIRROR, STAGE, TILT
from fsolab.calibration.screening import Screened
from fsolab.calibration.smoothing import Smoother
from fsolab.physics import response
from fsolab.physics.response import MODES, MOST_TERMS, term_count

_DEGREES = [term_count(degree) for degree in range(1, response.HIGHEST_DEGREE + 1)]
# Pairs of terms in the spots' place and the beam's. A leak is mostly linear in the beam's.
_MIXED = np.array(
    [
        (spot, beam)
        for spots, beams in [((0, 6), (1, 3)), ((1, 3), (3, 6)), ((6, 15), (1, 3))]
        for spot in range(*spots)
        for beam in range(*beams)
    ]
)
_MIXED_SIZES = [2, 12, 18, 26, 36]
_DRIFT_DEGREES = 8
_FLOOR = 1e-4  # of a ratio or a power. It is about 0.1 µrad where a spot's radius is 1 mrad.
_ROUNDS = 6


@dataclass(frozen=True, eq=False)
class Drift:
    """For each dwell, the laser's log power and the stray light's volts on a quadrant."""

    power: Floats
    stray: Floats


class Departures:
    """The polynomials, fitted as soon as this is made.

    Attributes:
        by_stage, by_mirror: the spots' motion for each command.
        rows: (K,) true for the dwells that are used.
        spots, aims: that motion and the mirror's command, in those dwells.
        tilts, moves: whether the mirror moves the spots, and whether anything does.
        heads, own_heads: what all heads add to the Gaussian's ratios, and what each one adds.
        level, slope, own_level: the same for the log powers: their mean, their plane and the rest.
    """

    def __init__(self, screened: Screened) -> None:
        self.fit = fit = screened.fit
        data, run, time = fit.data, screened.run, screened.time
        self.by_stage = fit.shared[STAGE].reshape(2, 2).copy()
        self.by_mirror = fit.shared[TILT] * fit.shared[MIRROR].reshape(2, 2)
        self.has_stage, self.has_mirror = bool(data.stage.any()), bool(data.mirror.any())
        # Actuators that are turned against each other can take the spots much further than planned.
        distance = np.abs(self._spots(slice(None))).max(axis=1)
        planned = np.abs(data.stage + screened.coupling * data.mirror).max()
        each = max(
            np.abs(self.by_stage).sum(axis=1).max(), np.abs(self.by_mirror).sum(axis=1).max()
        )
        alone = ~(data.stage.any(axis=1) & data.mirror.any(axis=1))
        self.rows: Bools = alone | (distance <= 1.1 * each * planned)
        self.aims, self.spots = data.mirror[self.rows], self._spots(self.rows)
        self._span, self._throw = (np.abs(x).max() or 1.0 for x in (self.spots, self.aims))
        self.tilts = self.has_mirror and bool(np.abs(self.by_mirror).max() > 0.05)
        self.moves = self.has_stage or self.tilts

        runs = run[:, None] == np.unique(run)
        self._times = (
            np.polynomial.legendre.legvander(time, _DRIFT_DEGREES - 1)[..., None] * runs[:, None]
        ).reshape(len(time), -1)
        drifts = [runs.shape[1] * (degree + 1) for degree in range(_DRIFT_DEGREES)]
        floor = _FLOOR * min(self._span / 0.5, 1)
        # Only dwells in which both actuators moved can show more of a leak than its linear part.
        both = bool(np.sum(self.rows & ~alone) > 8)
        leaks = _MIXED_SIZES if both else _MIXED_SIZES[:1] * (self.has_stage and self.has_mirror)
        by_spot, by_aim = _degrees(self.spots / self._span), _degrees(self.aims / self._throw)
        of_heads = {"spot": by_spot * self.moves, "leak": leaks}
        of_power = {"beam": by_aim * self.has_mirror, "spot": by_spot * self.has_stage}
        self.heads = Smoother(of_heads, floor)
        self.own_heads = Smoother({"ripple": [2, response.RIPPLE_TERMS] * both, **of_heads}, floor)
        self.level = Smoother({"time": drifts, **of_power, "leak": [6, 12] * both}, _FLOOR)
        self.slope, self.own_level = Smoother(of_power, _FLOOR), Smoother(of_power, _FLOOR)
        self._stray = Smoother({"time": drifts}, _FLOOR)

        arms = data.place - data.place.mean(axis=0)
        _, extents, axes = np.linalg.svd(arms, full_matrices=False)
        self.planar = bool(len(arms) > 2 and extents[1] > 1e-4 * extents[0])
        self.arms = arms if self.planar else arms @ axes[:1].T
        self._retuned = False
        self._solve()

    @property
    def plain_heads(self) -> bool:
        return not (
            self._retuned or any((*self.heads.used.values(), *self.own_heads.used.values()))
        )

    @property
    def plain(self) -> bool:
        """Whether round Gaussians predict the dwells as well as anything does."""
        parts = (self.level, self.slope, self.own_level)
        return self.plain_heads and not any(p.used["beam"] + p.used["spot"] for p in parts)

    def leak_pairs(self) -> Ints:
        """The terms by which the ratios depend on the mirror, other than through the spots."""
        shared, own = self.heads.used["leak"], self.own_heads.used
        # The first two terms that all heads share are in `by_mirror`.
        return _MIXED[: max(shared * (shared > 2), own["leak"], own["ripple"])]

    def drift(self) -> Drift:
        """The power's is about its mean, and the stray light's since the first dwell."""
        power, stray = (
            np.ravel(part.predict({"time": self._times})) for part in (self.level, self._stray)
        )
        return Drift(power - power.mean(), stray - stray[0])

    def terms(self, spots: Floats, aims: Floats) -> dict[str, Floats]:
        spots, aims = spots / self._span, aims / self._throw
        return {
            "spot": response.terms(spots, MOST_TERMS),
            "beam": response.terms(aims, MOST_TERMS),
            "leak": response.leak_terms(spots, aims, _MIXED),
        }

    def head_terms(self, spots: Floats, aims: Floats) -> dict[str, Floats]:
        """A spot that is out of focus shifts with the slope of the light on its own lens."""
        rows = np.vstack([np.zeros(2), aims]) / self._throw
        gradient = np.zeros((len(rows), len(self.arms), 2))
        for part, spread in ((self.level, None), (self.slope, self.arms), (self.own_level, None)):
            # Up to the second degree a beam's slope is linear in the aim, as `leak` has it.
            if (count := part.used["beam"]) > term_count(2):
                series = part.series["beam"][..., 0] * (np.arange(count) >= term_count(2))
                series = series if spread is None else spread @ series
                gradient += np.tensordot(
                    response.terms(rows, count), response.slopes(series), (1, -1)
                )
        ripples = response.ripple_terms(spots / self._span, gradient[1:] - gradient[0])
        return self.terms(spots, aims) | {"ripple": ripples}

    def ratios(self, spots: Floats, aims: Floats) -> Floats:
        """(M, N, 3) x/sum, y/sum and cross/sum."""
        modes, terms = self.fit.shares(spots) @ MODES.T, self.head_terms(spots, aims)
        ratios = modes[..., 1:] / modes[..., :1]
        ratios[..., 2] *= not self.fit.data.wiring.xy_heads
        return np.asarray(ratios + self.heads.predict(terms) + self.own_heads.predict(terms))

    def capture(self, spots: Floats) -> Floats:
        """(M, N) ln(the share of each spot that is captured)."""
        extra = self._power({"spot": self.terms(spots, spots)["spot"]})
        return np.asarray(np.log(self.fit.shares(spots).sum(axis=2)) + extra)

    def beam(self, aims: Floats) -> Floats:
        """(M, N) ln(each lens's light), which is about zero at rest."""
        mean = np.mean(self.level.predict({"time": self._times}))
        extra = self._power({"beam": self.terms(aims, aims)["beam"]})
        return np.asarray(self.fit.beam(aims) + extra + mean)

    def level_terms(self) -> dict[str, Floats]:
        return self.terms(self.spots, self.aims) | {"time": self._times[self.rows]}

    def _power(self, terms: dict[str, Floats]) -> Floats:
        count, (lenses, axes) = len(next(iter(terms.values()))), self.arms.shape
        level, slope, own = (
            (np.zeros((count, width, 1)) + part.predict(terms))[..., 0]
            for part, width in ((self.level, 1), (self.slope, axes), (self.own_level, lenses))
        )
        return np.asarray(level + slope @ self.arms.T + own)

    def _spots(self, rows: Bools | slice) -> Floats:
        data = self.fit.data
        return np.asarray(data.stage[rows] @ self.by_stage.T + data.mirror[rows] @ self.by_mirror.T)

    def _solve(self) -> None:
        fit, data, rows = self.fit, self.fit.data, self.rows
        width = data.outputs.shape[2]
        gain, light = np.exp(fit.own[:, :width]), data.wiring.head_outputs(np.ones(4))
        outputs = (data.outputs[rows] - fit.own[:, width:-2]) / gain
        modes = data.wiring.quadrants(outputs) @ MODES.T
        per_volt = data.wiring.quadrants(light / gain) @ MODES.T
        noise = (data.variance[rows] / gain**2).mean(axis=2) * (4 if width == 4 else 1)
        noise = np.where(data.valid[rows], noise, 1e6)
        for _ in range(_ROUNDS):
            stray = np.ravel(self._stray.predict({"time": self._times[rows]}))
            seen = modes - stray[:, None, None] * per_volt
            shifts = [
                self._fit_power(seen, noise, per_volt),
                self._fit_heads(seen, noise, per_volt),
            ]
            # Stray light dilutes every ratio, and brightens the dim lenses most.
            pull, weight = np.sum(shifts, axis=0) + 1e-30
            volts = (stray + pull / weight)[:, None, None]
            self._stray.fit({"time": self._times[rows]}, volts, 1 / weight[:, None])
            if self.plain and not self._stray.used["time"]:
                break

    def _fit_heads(self, modes: Floats, noise: Floats, per_volt: Floats) -> tuple[Floats, Floats]:
        """One round. Return each dwell's pull toward more stray light, and the weight of that."""
        total = np.maximum(modes[..., :1], 3 * np.sqrt(noise)[..., None])
        variance = noise / total[..., 0] ** 2

        def miss() -> Floats:
            return np.asarray(
                (modes[..., 1:] - modes[..., :1] * self.ratios(self.spots, self.aims)) / total
            )

        terms, left = self.head_terms(self.spots, self.aims), miss()
        weight = 1 / (variance + self.own_heads.known_excess)
        whole = weight.sum(axis=1, keepdims=True)
        if (lenses := left.shape[1]) > 1:
            left -= np.einsum("kn,knc->kc", weight / whole, left)[:, None]
            self.own_heads.fit(terms, left + self.own_heads.predict(terms), variance)
            self.own_heads.leave_out(np.ones((lenses, 1)), ("spot", "leak"))
        mean = np.einsum("kn,knc->kc", weight / whole, miss())[:, None]
        self.heads.fit(terms, mean + self.heads.predict(terms), 1 / whole)
        if self.heads.used["leak"]:
            self._retune()

        by_stray = (per_volt[:, 1:] - per_volt[:, :1] * self.ratios(self.spots, self.aims)) / total
        weight = 1 / (variance + self.own_heads.known_excess + lenses * self.heads.excess)
        return (
            np.einsum("kn,knc,knc->k", weight, by_stray, miss()),
            np.einsum("kn,knc,knc->k", weight, by_stray, by_stray),
        )

    def _retune(self) -> None:
        """What the mirror adds to every head alike is a motion of the spots: count it as one."""
        steps = 1e-4 * self._span * np.eye(2)
        slopes = [
            self.ratios(self.spots + h, self.aims) - self.ratios(self.spots - h, self.aims)
            for h in steps
        ]
        slope = np.stack(slopes, axis=-1)[:, :, :2].mean(axis=(0, 1)) / (2e-4 * self._span)
        linear = self.heads.series["leak"][0, :2, :2]
        change = np.linalg.lstsq(slope, linear.T / self._throw, rcond=1e-3)[0]
        self.by_mirror, self._retuned = self.by_mirror + change, True
        linear[:] = 0
        self.spots = self._spots(self.rows)

    def _fit_power(self, modes: Floats, noise: Floats, per_volt: Floats) -> tuple[Floats, Floats]:
        """As `_fit_heads`."""
        terms = self.level_terms()
        base = np.log(self.fit.shares(self.spots).sum(axis=2)) + self.fit.beam(self.aims)
        design = np.column_stack([np.ones(len(self.arms)), self.arms])

        def miss() -> tuple[Floats, Floats]:
            expected = np.exp(base + self._power(terms))
            ratio = modes[..., 0] / expected
            bright = modes[..., 0] > 10 * np.sqrt(noise)
            return np.where(
                bright, np.log(np.maximum(ratio, 1e-9)), (ratio - 1).clip(-3, 3)
            ), expected

        left, expected = miss()
        variance = np.minimum(noise / expected**2, 1e6)
        weight = 1 / (variance + self.own_level.known_excess)
        covariance = np.linalg.pinv(np.einsum("kn,na,nb->kab", weight, design, design))
        solver = covariance @ (design.T * weight[:, None])
        if len(design) > design.shape[1]:
            rest = left[..., None] - design @ solver @ left[..., None]
            self.own_level.fit(terms, rest + self.own_level.predict(terms), variance)
            self.own_level.leave_out(design, ("spot", "beam"))
        plane, spread = solver @ miss()[0][..., None], np.einsum("kaa->ka", covariance)
        self.level.fit(terms, plane[:, :1] + self.level.predict(terms), spread[:, :1])
        if len(design) > 1:
            self.slope.fit(terms, plane[:, 1:] + self.slope.predict(terms), spread[:, 1:])

        left, expected = miss()
        by_stray = per_volt[:, 0] / expected
        by_stray -= (design @ solver @ by_stray[..., None])[..., 0]
        weight = 1 / (variance + self.own_level.known_excess)
        return np.sum(weight * by_stray * left, axis=1), np.sum(weight * by_stray**2, axis=1)


def _degrees(points: Floats) -> list[int]:
    """The counts of terms that these points can bear.

    Two sweeps may visit the same places, and a dwell's twin would vouch for any wiggle between.
    """
    apart = np.abs(points[:, None] - points).max(axis=2)
    places = np.sum(~np.tril(apart < 0.04, -1).any(axis=1))
    return [count for count in _DEGREES if count <= 0.6 * places]
