"""Monte Carlo figures, with their 95 % intervals."""

import math
from typing import NamedTuple

import numpy as np

from fsolab.base.arrays import Floats


class Score(NamedTuple):
    value: float
    low: float
    high: float


def ratio_of_means(top: Floats, bottom: Floats, batch: int = 1) -> Score:
    """Σ top / Σ bottom. Trials that are correlated need a `batch` that outlasts the correlation.

    The interval is the normal one, so it is too narrow where a few rare trials rule the sum.
    Trials with no estimate are left out.
    """
    known = np.isfinite(top)
    top, bottom = top[known], bottom[known]
    value = float(top.sum() / bottom.sum())
    batches = np.add.reduceat(top - value * bottom, np.arange(0, len(top), batch))
    half = 1.96 * float(batches.std(ddof=1) * math.sqrt(len(batches)) / bottom.sum())
    return Score(value, max(value - half, 0.0), value + half)


def rmse_urad(squared_errors: Floats, batch: int = 1) -> Score:
    mean_square = ratio_of_means(squared_errors, np.ones_like(squared_errors), batch)
    return Score(*(1e6 * math.sqrt(value) for value in mean_square))


def squared_distance(estimate: Floats, truth: Floats) -> Floats:
    """(M,), from two (M, k)."""
    return np.asarray(((estimate - truth) ** 2).sum(axis=1))
