"""Fit a prior to a run, with no truth to go by.

The measured AoA and the measured pointing have independent errors and share only the pointing,
so their covariance is the pointing's, and what is left of the AoA's is the jitter's. The times
come from how these grow with the lag: from the variograms, ½·⟨(a(t+τ) − a(t))·(b(t+τ) − b(t))⟩.

What the air adds to them has its size from the error bars, and its shape from `prior_shapes`, at
the pace of the lenses' own fading.
"""

import math
from collections.abc import Iterable

import numpy as np

from fsolab.base.arrays import Floats, Ints
from fsolab.base.errors import InputError
from fsolab.estimation.estimates import Estimates
from fsolab.estimation.prior import Prior
from fsolab.physics.optics import Optics

_LAGS = np.array(sorted({round(lag) for lag in np.geomspace(1, 2**16, 25)}), dtype=np.int64)
_BATCH = 2**14
_FEWEST = 200
_WATCHED_LENSES = 6
_MODEL_ERROR = np.array([0.01, 0.0, 0.03])  # of the three variograms, beside their statistical one
_SHORTEST = 0.1  # frames: a time this short cannot be told from no correlation at all


def fit_prior(chunks: Iterable[tuple[Ints, Estimates]], optics: Optics, frame_rate: float) -> Prior:
    """The spreads and correlation times of a run in which nothing was commanded.

    Memory does not grow with the run. A run of T seconds gives a spread to about √(τ/4T) and
    its time τ to about √(τ/T). The spreads are about zero, so they include any standing offset.

    Args:
        chunks: the frame numbers and the ``ml`` estimates of each stretch, in order, from an
            estimator that was given the frame rate. Gaps and flagged frames are left out.
    """
    if not 0 < frame_rate < math.inf:
        raise InputError(f"frame_rate is {frame_rate}. Give the frames a second.")
    tally = _Tally()
    lenses = np.flatnonzero(optics.active)
    # Those nearest the beam's axis are the least noisy.
    watched = lenses[np.argsort(np.hypot(*optics.lens_xy[lenses].T))[:_WATCHED_LENSES]]
    for numbers, estimates in chunks:
        if estimates.aoa_std is None or estimates.pointing_std is None:
            raise InputError("A prior is fitted to estimates with error bars. Estimate with 'ml'.")
        good = estimates.good("jitter")
        fading = estimates.turbulence[:, watched]
        # What the lenses share includes the error of the pointing.
        fading = fading / np.maximum(fading.mean(axis=1, keepdims=True), 1e-300)
        errors = [(std**2).mean(axis=1) for std in (estimates.aoa_std, estimates.pointing_std)]
        # A calibration's own error is in the error bars, but does not vary from frame to frame.
        angles = estimates.aoa, estimates.pointing
        steady = optics.response.doubt_variances(*angles, optics.tilt_coupling)
        columns = np.column_stack(
            [*angles, fading, np.maximum(np.column_stack(errors) - steady, 0)]
        )
        tally.add(np.asarray(numbers)[good], columns[good])
    tally.flush()
    if tally.count < _FEWEST or tally.pairs[0] < _FEWEST / 2:
        raise InputError(
            f"Only {tally.count} frames give both AoA and pointing, or too few follow one another. "
            f"A prior needs {_FEWEST}, from three lenses that are not on a line. Record for longer."
        )
    return _fit(tally, optics, frame_rate)


class _Tally:
    """Running sums of the products (aa, ap, pp, fading²), at each lag and about zero."""

    def __init__(self) -> None:
        self.count = 0
        self.pairs, self.lagged = np.zeros(len(_LAGS)), np.zeros((len(_LAGS), 4))
        self.squares, self.sums, self.errors = np.zeros(4), np.zeros(4), np.zeros(2)
        self._numbers: list[Ints] = []
        self._values: list[Floats] = []
        self._waiting = 0

    def add(self, numbers: Ints, columns: Floats) -> None:
        self.count += len(numbers)
        self.errors += columns[:, -2:].sum(axis=0)
        self.sums += columns[:, :4].sum(axis=0)
        self.squares += _products(columns[:, :-2])
        self._numbers.append(numbers)
        self._values.append(columns[:, :-2])
        self._waiting += len(numbers)
        if self._waiting >= _BATCH:
            self.flush()

    def flush(self) -> None:
        if not self._waiting:
            return
        numbers, values = np.concatenate(self._numbers), np.concatenate(self._values)
        if (np.diff(numbers) <= 0).any():
            raise InputError("The frame numbers do not rise. Give the stretches of a run in order.")
        new = np.arange(len(numbers) - self._waiting, len(numbers))
        for k, lag in enumerate(_LAGS):
            earlier = np.searchsorted(numbers, numbers[new] - lag)
            found = numbers[earlier] == numbers[new] - lag
            self.pairs[k] += found.sum()
            self.lagged[k] += _products(values[new[found]] - values[earlier[found]]) / 2
        kept = slice(-int(_LAGS[-1]), None)
        self._numbers, self._values, self._waiting = [numbers[kept]], [values[kept]], 0


def _products(values: Floats) -> Floats:
    aoa, pointing, fading = values[:, :2], values[:, 2:4], values[:, 4:]
    pairs = ((aoa, aoa), (aoa, pointing), (pointing, pointing), (fading, fading))
    return np.array([np.einsum("ij,ij", a, b) / 2 for a, b in pairs])


def _fit(tally: _Tally, optics: Optics, frame_rate: float) -> Prior:
    from scipy.optimize import least_squares

    from fsolab.estimation.prior_shapes import error_shapes
    from fsolab.estimation.vector.tables import noise_freedom, pools, widening

    coupling, lenses, air = optics.tilt_coupling, int(optics.active.sum()), bool(optics.atmosphere)
    used = tally.pairs >= max(_FEWEST / 2, tally.pairs[0] / 2)
    lags, variograms = _LAGS[used].astype(float), tally.lagged[used] / tally.pairs[used, None]
    mean = _products(tally.sums[None] / tally.count)
    variances = tally.squares / tally.count - mean
    unit = variances[0] + variances[2]
    if not unit > 1e-12 * (mean[0] + mean[2]):
        raise InputError("The angles never change in this run. Fit a prior to a real run.")
    # The error bars were widened to Student's t; take that out again.
    widened = widening(noise_freedom(lenses, False)), widening(max(lenses - 3, 1))
    widened = (1.03, 1.05) if pools(optics) else widened
    noise, error = tally.errors / tally.count / widened / unit

    # The variance is the variogram at an endless lag.
    measured = np.vstack([variograms[:, :3], variances[:3]]) / unit
    scale = np.maximum(measured, 1e-9)
    scale[:, 1] = np.sqrt(scale[:, 0] * scale[:, 2])
    endless = np.append(lags, np.inf)
    scale *= np.hypot(np.sqrt(np.append(lags, lags[-1]) / tally.count)[:, None], _MODEL_ERROR)
    fading = variograms[lags <= 1000, 3]
    fading_scale = np.hypot(np.sqrt(lags[: len(fading)] / tally.count), 3 * _MODEL_ERROR[2])
    fading_scale *= np.maximum(fading, 1e-30)
    shapes, linked = error_shapes(optics)

    def misfit(values: Floats) -> Floats:
        pointing, jitter, lasting, white, own_noise, *frames = np.exp(values[:8])
        smooth, share, correlation = values[8:]
        p, j = (-np.expm1(-endless / time) for time in frames[:2])
        own, e, tilt, both = np.vstack([shapes(lags / frames[2], smooth), np.ones(4)]).T
        aoa_error = noise * own_noise * (share * tilt + 1 - share)
        shared = correlation * math.sqrt(noise * own_noise * lasting) * both
        expected = np.column_stack(
            [
                coupling**2 * pointing * p + jitter * j + aoa_error,
                coupling * pointing * p + shared,
                pointing * p + lasting * e + white,
            ]
        )
        priors = [
            (values[4], 0, 0.15 if air else 0.05),  # the error bars give the AoA's error
            *((log, -1, 5) for log in values[5:8]),  # a time that nothing shows is taken as short
            (smooth, 1, 1),
            (share, air, 0.2),  # of the AoA's error that lasts
            (correlation, linked, 0.1 if air else 0.02),
        ]
        parts = [((expected - measured) / scale).ravel(), [(v - m) / s for v, m, s in priors]]
        if lenses > 3:
            # The lenses' own fading tells its time far better than the pointing does.
            design = (
                np.column_stack([own, np.ones(len(own))])[: len(fading)] / fading_scale[:, None]
            )
            target = fading / fading_scale
            parts.append(design @ np.abs(np.linalg.lstsq(design, target)[0]) - target)
            # Where nothing else parts the pointing from its error, the error bars do.
            parts.append(np.log([(lasting + white) / max(error, 1e-9)]) / 0.1)
        return np.concatenate(parts)

    low = [*np.log([1e-9] * 5 + [_SHORTEST] * 3), 0.5, 0, -0.9]
    high = [*np.log([100.0] * 5 + [float(tally.count)] * 3), 2, 1, 0.9]
    # Either angle may be the slower one.
    starts = [(100, 3, 5), (3, 100, 5), (10, 10, 2), (0.3, 0.3, 2)]
    rest = [1.2, 0.1 + 0.8 * air, np.clip(linked, -0.8, 0.8)]
    fits = [
        least_squares(
            misfit,
            [*np.log([0.3, 0.2, 0.1, 0.05, 1, *times]), *rest],
            bounds=(low, high),
            ftol=1e-6,
        )
        for times in starts
    ]
    pointing, jitter, lasting, white, _, *frames = np.exp(min(fits, key=lambda f: f.cost).x[:8])
    if lasting < 0.2 * white:
        frames[2] = _SHORTEST

    # An offset widens a spread. Its time grows in step, which keeps the change from frame to frame.
    offsets = np.array([mean[2], mean[0] - 2 * coupling * mean[1] + coupling**2 * mean[2]])
    centred = unit * np.array([pointing, jitter])
    total = centred + np.maximum(offsets, 0)
    times = np.append(frames[:2] * total / centred, frames[2]) / frame_rate
    return Prior(*np.sqrt(total).tolist(), *times.tolist())
