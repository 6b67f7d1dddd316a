"""What the measured response says of the parts: each head's turn and spot, and the beam's form."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import erfinv

from fsolab.base.arrays import Floats
from fsolab.calibration.departures import Departures
from fsolab.calibration.matrices import size
from fsolab.physics.response import square, terms

_FLAT, _WINGS = 0.04, -0.022


@dataclass(frozen=True, eq=False)
class Heads:
    """How each head responds near its centre, and the form that the spots share.

    Attributes:
        slopes: (N, 2, 2) from the fit's spots to each head's own, in radii of a Gaussian spot.
        bend: the cubic term of erf⁻¹(ratio) in the ratio's linear part. A Gaussian spot has none.
    """

    slopes: Floats
    bend: float

    @classmethod
    def of(cls, found: Departures) -> Self:
        reach = np.abs(found.spots).max()
        points = square(9)
        ratios = found.ratios(0.8 * reach * points, np.zeros_like(points))[..., :2]
        linear = found.fit.data.lateral
        own = ratios * np.sqrt(np.pi) / 2 if linear else erfinv(ratios.clip(-0.99, 0.99))
        series = np.linalg.lstsq(terms(points, 10), own.reshape(len(points), -1))[0]
        slopes = series[1:3].T.reshape(-1, 2, 2) / (0.8 * reach)
        straight = 0.8 * reach * np.einsum("nab,mb->mna", slopes, points) + series[0].reshape(-1, 2)
        cubic = (straight * 2 / np.sqrt(np.pi)) ** 3
        cubic -= cubic.mean(axis=0)
        bend = np.sum(cubic * (own - straight)) / (np.sum(cubic**2) + 1e-4) * 2 / np.sqrt(np.pi)
        return cls(slopes, float(bend))

    @property
    def flat(self) -> bool:
        """Whether the spots are discs rather than bells."""
        return self.bend > _FLAT

    @property
    def winged(self) -> bool:
        return self.bend < _WINGS


@dataclass(frozen=True, eq=False)
class Beam:
    """The elliptical Gaussian nearest to the beam: ln(light) = −(p − c)ᵀ·M·(p − c), c = c₀ + W·u.

    As the mirror's command u walks it, the plane through the log powers tilts by 2·M·W·u, and
    their mean falls by uᵀ·Wᵀ·M·W·u. The two give W, whatever the gains. Units are those of `fit`.

    Attributes:
        tilt, fall: M·W and Wᵀ·M·W.
        offset: c₀, or zero unless it is significant.
        misfit: the rms of what that Gaussian leaves of the beam, in the log.
        doubt: the relative standard deviation of W's entries.
    """

    tilt: Floats
    fall: Floats
    offset: Floats
    misfit: float
    doubt: float

    @classmethod
    def of(cls, found: Departures) -> Self | None:
        """None without a mirror and lenses that are off a line."""
        if not (found.has_mirror and found.planar):
            return None
        aims, arms, given = found.aims, found.arms, found.level_terms()
        throw = np.abs(aims).max()
        # The terms that a Gaussian needs are fitted again, even where they were too weak to keep.
        slope, slope_covariance = found.slope.solve(
            found.slope.design(given, {**found.slope.used, "beam": 3})
        )
        order = {"beam": 6} | {name: n for name, n in found.level.used.items() if name != "beam"}
        level, covariance = found.level.solve(found.level.design(given, order))
        base = found.fit.beam(aims)
        own = np.linalg.lstsq(terms(aims / throw, 6), base)[0]
        tilt = (np.linalg.lstsq(arms, own[1:3].T)[0] + slope[:, 1:3, 0]) / (2 * throw)
        _, x, y, xx, xy, yy = own.mean(axis=1) + level[0, :6, 0]
        fall = -np.array([[xx, xy / 2], [xy / 2, yy]]) / throw**2

        gaussian = (
            2 * aims @ tilt.T @ arms.T
            + (terms(aims / throw, 6)[:, 1:] @ [x, y, xx, xy, yy])[:, None]
        )
        left = found.beam(aims) - gaussian
        weight = np.exp(2 * (base - base.max(axis=1, keepdims=True) - np.sum(arms**2, axis=1)))
        left -= np.average(left, axis=0, weights=weight + 1e-30)
        misfit = float(np.sqrt(np.average(left**2, weights=weight)))
        if min(size(tilt), size(fall)) < 1e-9:
            return cls(tilt, fall, np.zeros(2), misfit, np.inf)

        depth = size(fall) * throw**2
        # What a Gaussian leaves over also bends the mean. Without a stage, so does the capture.
        bent = 4 * misfit + (3e-4 if found.has_stage else 3e-3 if found.plain_heads else 0.02)
        doubt = np.hypot(
            np.sqrt(covariance[0, 3, 3] + bent**2) / depth,
            np.sqrt(slope_covariance[:, 1, 1].mean()) / (2 * throw * size(tilt)),
        )
        centre = found.fit.data.place.mean(axis=0)
        offset = centre - np.linalg.solve(tilt.T, [x, y]) / (2 * throw)
        unsure = np.sqrt(covariance[0, 1, 1] + bent**2) / (2 * throw * size(tilt))
        return cls(tilt, fall, offset * (np.hypot(*offset) > 4 * unsure), misfit, float(doubt))

    @property
    def walk(self) -> Floats:
        return np.asarray(np.linalg.solve(self.tilt.T, self.fall))
