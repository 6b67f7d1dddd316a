"""How a real bench responds, where the paper's round Gaussians do not describe it.

It is all polynomials. Their terms come in order of total degree: 1, x, y, x², xy, y², x³, ...
"""

import math
from dataclasses import dataclass, field

import numpy as np

from fsolab.base.arrays import Floats, Ints, transform

HIGHEST_DEGREE = 9
MOST_TERMS = (HIGHEST_DEGREE + 1) * (HIGHEST_DEGREE + 2) // 2
MOST_LEAK_TERMS = 36
RIPPLE_TERMS = 12

MODES = np.array([[1.0, 1, 1, 1], [1, -1, -1, 1], [1, 1, -1, -1], [1, -1, 1, -1]])
"""From four quadrants to their sum, x, y and cross difference."""

POWERS: Ints = np.array([(d - b, b) for d in range(HIGHEST_DEGREE + 1) for b in range(d + 1)])


def term_count(degree: int) -> int:
    return (degree + 1) * (degree + 2) // 2


def terms(points: Floats, count: int) -> Floats:
    """The first `count` terms at (M, 2) points, as (M, count)."""
    powers = np.vander(points.ravel(), HIGHEST_DEGREE + 1, True).reshape(-1, 2, HIGHEST_DEGREE + 1)
    return np.asarray(powers[:, 0, POWERS[:count, 0]] * powers[:, 1, POWERS[:count, 1]])


def leak_terms(spot: Floats, beam: Floats, pairs: Ints) -> Floats:
    """Products of a term in the spots' place and one in the beam's, for (n, 2) term numbers."""
    count = int(pairs.max(initial=0)) + 1
    return np.asarray(terms(spot, count)[:, pairs[:, 0]] * terms(beam, count)[:, pairs[:, 1]])


def ripple_terms(spot: Floats, gradient: Floats) -> Floats:
    """Each of the spots' first six terms times both parts of (M, N, 2) gradients: (M, N, 12)."""
    products = terms(spot, RIPPLE_TERMS // 2)[:, None, :, None] * gradient[:, :, None]
    return np.asarray(products.reshape(*gradient.shape[:2], RIPPLE_TERMS))


def slopes(series: Floats) -> Floats:
    """The (..., 2, terms) series of the derivatives by x and by y."""
    result = np.zeros((*series.shape[:-1], 2, series.shape[-1]))
    for term, (a, b) in enumerate(POWERS[: series.shape[-1]].tolist()):
        lower = term - (a + b)
        if a:
            result[..., 0, lower] = a * series[..., term]
        if b:
            result[..., 1, lower - 1] = b * series[..., term]
    return result


def square(side: int) -> Floats:
    """(side², 2) points from −1 to 1, closer together toward the edges, to fit a polynomial on."""
    line = np.cos(np.linspace(np.pi, 0, side))
    return np.stack(np.meshgrid(line, line), axis=-1).reshape(-1, 2)


def approximate(points: Floats, values: Floats, tolerance: float) -> Floats:
    """The shortest (..., terms) series that gives (M, ...) values to this rms."""
    flat = values.reshape(len(points), -1)
    for degree in range(1, HIGHEST_DEGREE + 1):
        design = terms(points, term_count(degree))
        series = np.linalg.lstsq(design, flat)[0]
        if np.sqrt(np.mean((design @ series - flat) ** 2)) < tolerance:
            break
    return np.asarray(series.T.reshape(*values.shape[1:], -1))


def _extended(series: Floats, points: Floats) -> Floats:
    """(M, ...) values. Beyond ±1 they go on in a straight line, where a polynomial would not."""
    inside = points.clip(-1, 1)
    basis = terms(inside, series.shape[-1])
    values = np.tensordot(basis, series, (1, -1))
    if len(far := np.flatnonzero((inside != points).any(axis=1))):
        gradient = np.tensordot(basis[far], slopes(series), (1, -1))
        values[far] += np.einsum("m...a,ma->m...", gradient, (points - inside)[far])
    return values


@dataclass(frozen=True, eq=False)
class Response:
    """What replaces or limits the paper's model. By default, nothing. Angles are in radians.

    The spots move by AoA + `leak`·(pointing − `centre`): a spot that is out of focus is an image
    of its lens, so it shifts when the light across that lens becomes uneven.

    Attributes:
        heads: (N, 4, terms) x/sum, y/sum, cross/sum and the share of the spot that is captured,
            in the spots' angle over `span`. They stand in for spot radius, gap and boresight.
        edge: with `heads`, the angle at which a spot comes too near the end of its detector.
        leaks: (N, 3, terms) what the pointing adds to each of the three ratios, beyond `leak`.
        leak_pairs: which terms those are. See `leak_terms`.
        ripples: (N, 3, 12) what rings in the beam add to that. See `ripple_terms` and `gradient`.
        profile: (N, terms) ln(a lens's light over the round Gaussian beam's), in
            (pointing − `centre`)/`pointing_range`.
        aoa_range, pointing_range: how far the calibration reached on either axis.
        doubt: (2, 4) the calibration's own error on one axis of the AoA and of the pointing. It
            is the root sum of squares of a constant, and of shares of the lengths of the AoA, of
            pointing − `centre` and of the jitter.
        noise: of a quadrant in a frame. One or two heads cannot tell it from the frame itself.
    """

    heads: Floats | None = None
    span: float = math.inf
    edge: float = math.inf
    leak: Floats = field(default_factory=lambda: np.zeros((2, 2)))
    leaks: Floats | None = None
    leak_pairs: Ints = field(default_factory=lambda: np.zeros((0, 2), np.int64))
    ripples: Floats | None = None
    profile: Floats | None = None
    centre: Floats = field(default_factory=lambda: np.zeros(2))
    aoa_range: float = math.inf
    pointing_range: float = math.inf
    doubt: Floats = field(default_factory=lambda: np.zeros((2, 4)))
    noise: float = 0.0

    def shares(self, aoa: Floats, pointing: Floats | None) -> Floats:
        """(M, N, 4) shares of each spot on its quadrants. It needs `heads`."""
        assert self.heads is not None
        moved = np.zeros_like(aoa) if pointing is None else pointing - self.centre
        spot = (aoa + moved @ self.leak.T) / self.span
        modes = _extended(self.heads, spot)
        if self.leaks is not None:
            beam = (moved / self.pointing_range).clip(-1, 1)
            basis = leak_terms(spot.clip(-1, 1), beam, self.leak_pairs)
            modes[..., :3] += np.tensordot(basis, self.leaks, (1, -1))
            if self.ripples is not None:
                basis = ripple_terms(spot.clip(-1, 1), self.gradient(beam))
                modes[..., :3] += np.einsum("mnk,nck->mnc", basis, self.ripples)
        capture = np.tensordot(
            terms(spot.clip(-1, 1), self.heads.shape[-1]), self.heads[:, 3], (1, -1)
        )
        return np.asarray(capture[..., None] * (1 + modes[..., :3] @ MODES[1:]) / 4)

    def gradient(self, beam: Floats) -> Floats:
        """(M, N, 2) slopes of `profile` at (M, 2) points from −1 to 1, less those at rest."""
        assert self.profile is not None
        basis = terms(beam, self.profile.shape[-1])[:, 1:]
        return np.tensordot(basis, slopes(self.profile)[..., 1:], (1, -1))

    def doubt_variances(self, aoa: Floats, pointing: Floats, coupling: float) -> Floats:
        """(M, 2), what `doubt` adds to the variance of the AoA and of the pointing on one axis."""
        moved = pointing - self.centre
        lengths = [(angle**2).sum(axis=1) for angle in (aoa, moved, aoa - coupling * moved)]
        return transform(np.column_stack([np.ones(len(aoa)), *lengths]), self.doubt**2)

    def excess(self, pointing: Floats) -> Floats | float:
        """(M, N) ln(the beam over the round Gaussian)."""
        if self.profile is None:
            return 0.0
        return _extended(self.profile, (pointing - self.centre) / self.pointing_range)
