"""Splitting the spectrum of an estimate into real motion and the estimator's noise."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.ndimage import median_filter

from fsolab.base.arrays import Floats
from fsolab.stream.spectra import welch
from fsolab.tuning.listening import Take, in_periods

_MOST_LINES = 4
_LOBE = 3  # bins on each side of a line that hold its power
_STANDS_OUT = 6  # times the spectrum around it
_LOWEST_LINE = 3.0  # hertz; below it the integrator does that work


@dataclass(frozen=True)
class Vibration:
    frequency: float
    variance: float


@dataclass(frozen=True, eq=False)
class Motions:
    """Variances of x + y in each bin, of the means over a loop's period.

    Attributes:
        total: of the estimate, as measured.
        noise, real: its two parts, smoothed. What does not stand clear of the noise is not real.
        lines: the narrow ones in `real`, strongest first.
    """

    frequency: Floats
    total: Floats
    noise: Floats
    real: Floats
    lines: tuple[Vibration, ...]


def variances(values: Floats, rate: float, length: int) -> tuple[Floats, Floats]:
    """Frequencies, and the variance in each bin, summed over the columns.

    The first bin holds what is too slow for the windows.
    """
    spectrum = welch(values, rate, length=length)
    step = spectrum.frequency[0]
    power = spectrum.density.sum(axis=1) * step
    slow = np.array([values[k : k + length].mean(axis=0) for k in range(0, len(values), length)])
    drift = slow[: len(values) // length].var(axis=0).sum()
    return np.append(step / 2, spectrum.frequency), np.append(drift, power)


def split(take: Take, frames: int, period: float) -> Motions:
    estimate, witness = in_periods(take.plain, frames), in_periods(take.noise, frames)
    length = len(estimate) // 5
    frequency, total = variances(estimate, 1 / period, length)
    noise = variances(witness, 1 / period, length)[1] / witness.shape[1]
    # Unequal heads leak a vibration into the witness, and chance gives it peaks of its own.
    noise = np.minimum(noise, 3 * median_filter(noise, 4 * _LOBE + 1, mode="reflect"))
    lines, narrow = _lines(frequency, total)
    bands = [slice(*ends) for ends in pairwise(_edges(len(total)))]
    broad, counts = total - narrow, np.array([band.stop - band.start for band in bands])
    sums, noises = (np.array([part[band].sum() for band in bands]) for part in (broad, noise))
    # Nine windows, two axes, and neighbours that are not independent.
    chance = 0.4 / np.sqrt(counts)
    # Error bars are rough: a flawed head widens them, and slow fading narrows them. So the noise
    # is taken to be as large as the whole allows, up to twice their variance.
    noises *= min(2.0, float((sums * (1 + 3 * chance) / noises).min()))
    real = np.where(sums > noises * (1.3 + 3 * chance), sums - noises, 0.0)
    noises = np.where(real > 0, noises, np.maximum(noises, sums))
    real = broad * np.repeat(real / sums, counts) + narrow
    wanted = [line for line in lines if line.variance > 0.01 * real.sum()][:_MOST_LINES]
    return Motions(frequency, total, np.repeat(noises / counts, counts), real, tuple(wanted))


def _edges(bins: int) -> list[int]:
    """Bands that widen by half."""
    edges = [0, 4]
    while edges[-1] * 2 < bins:
        edges.append(round(edges[-1] * 1.5))
    return [*edges[:-1], bins] if edges[-1] >= bins else [*edges, bins]


def _lines(frequency: Floats, total: Floats) -> tuple[list[Vibration], Floats]:
    floor = median_filter(total, 16 * _LOBE + 1, mode="reflect")
    left, narrow = np.where(frequency >= _LOWEST_LINE, total, 0.0), 0 * total
    lines: list[Vibration] = []
    while (left / floor).max() > _STANDS_OUT and len(lines) < 4 * _MOST_LINES:
        peak = int(np.argmax(left * (left > _STANDS_OUT * floor)))
        lobe = slice(max(peak - _LOBE, 0), peak + _LOBE + 1)
        narrow[lobe] = excess = (total - floor)[lobe].clip(0)
        centre = float(excess @ frequency[lobe] / excess.sum())
        lines.append(Vibration(centre, float(excess.sum())))
        # Its skirt belongs to it.
        left[np.abs(frequency - centre) < max(2.0, frequency[2 * _LOBE])] = 0.0
    return lines, narrow
