"""The special functions on lanes."""

import numba
import numpy as np
from scipy import special

from fsolab.estimation.vector import special as ours
from fsolab.estimation.vector.lanes import load, store
from fsolab.estimation.vector.tables import RATIO_LIMIT, WIDTH, widening


@numba.njit
def _apply(work):
    for i in range(len(work)):
        store(work, i, 0, ours.exp(load(work, i, 0)))
        store(work, i, 1, ours.log(load(work, i, 1)))
        store(work, i, 2, ours.erfc(load(work, i, 2))[0])
        store(work, i, 3, ours.erfinv(load(work, i, 3)))
        store(work, i, 4, ours.widening(load(work, i, 4)))


def test_the_special_functions_agree_with_scipy():
    count = 500 * WIDTH
    cases = [
        (np.linspace(-690, 690, count), np.exp, 1e-13),
        (np.geomspace(1e-290, 1e290, count), np.log, 1e-13),
        (np.linspace(-8, 8, count), special.erfc, 1e-12),
        (RATIO_LIMIT * np.sin(np.linspace(-np.pi, np.pi, count) / 2), special.erfinv, 1e-12),
        (np.geomspace(1, 1000, count), np.vectorize(widening), 0.01),
    ]
    work = np.stack([x.reshape(-1, WIDTH) for x, _, _ in cases], axis=1)
    work = np.concatenate([work, np.full((1, len(cases), WIDTH), np.nan)])
    _apply(work)
    assert np.isnan(work[-1]).all()
    for row, (x, reference, tolerance) in enumerate(cases):
        np.testing.assert_allclose(work[:-1, row].ravel(), reference(x), rtol=tolerance)
