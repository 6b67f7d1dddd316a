"""The bounds, against closed forms."""

import math
from dataclasses import replace

import numpy as np
import pytest

from fsolab.base.errors import InputError
from fsolab.estimation import Prior, bounds
from fsolab.paper.trials import PRIOR
from fsolab.physics import forward_model
from tests.core.estimation.scenes import GG, PAPER, tabletop

# The variance of the pointing along an axis, for unit variance of each lens's logarithm.
LEVER = (0.15**2 / 2000) ** 2 / (PAPER.lens_xy[:, 0] ** 2).sum()
SUMS = forward_model.pointing_gain(PAPER, np.zeros((1, 2)))[0]


def test_noise_alone():
    limit = bounds(PAPER, noise=1e-4, power_known=False).cramer_rao
    aoa = 2e-4 / np.linalg.norm(SUMS) * math.sqrt(math.pi) / 2 * PAPER.spot_angle
    pointing = 2e-4 / np.linalg.norm(SUMS * PAPER.lens_xy[:, 0]) * 0.15**2 / 2000
    expected = math.sqrt(2) * np.array([aoa, pointing, math.hypot(aoa, pointing)])
    np.testing.assert_allclose(limit, expected, rtol=1e-6)
    scaled = bounds(replace(PAPER, power=50), noise=50e-4, power_known=False).cramer_rao
    np.testing.assert_allclose(scaled, limit, rtol=1e-9)


@pytest.mark.parametrize("shape", [1.5, 5, 200])
def test_gamma_fading_alone_has_the_information_of_its_shape(shape):
    limit = bounds(PAPER, noise=0, fading=(shape, 1e7), power_known=False).cramer_rao
    assert limit.pointing == pytest.approx(math.sqrt(2 * LEVER / shape), rel=0.01)


def test_the_prior_adds_its_information():
    limits = bounds(PAPER, noise=0, fading=(5, 1e7), prior=PRIOR, power_known=False)
    expected = math.sqrt(2 / (5 / LEVER + 20e-6**-2 + 10e-6**-2))
    assert limits.bayesian[1:] == pytest.approx([expected] * 2, rel=0.01)
    assert limits.tracking is None


def test_the_papers_set_up():
    limits = bounds(PAPER, snr_db=20, fading=GG, prior=PRIOR, frame_rate=1000)
    assert limits.cramer_rao.aoa == pytest.approx(4.21e-6, rel=0.005)
    assert limits.tracking[1:] == pytest.approx([7.5e-6, 8.0e-6], rel=0.02)
    by_index = bounds(PAPER, snr_db=20, fading=0.21, prior=PRIOR)
    assert by_index.cramer_rao == pytest.approx(limits.cramer_rao)


def test_with_no_correlation_tracking_gains_nothing():
    prior = Prior(20e-6, 10e-6, 1e-6, 1e-6, 1e-6)
    limits = bounds(PAPER, snr_db=10, fading=GG, prior=prior, frame_rate=1000)
    assert limits.tracking == pytest.approx(limits.bayesian, rel=1e-6)


def test_two_lenses_give_no_pointing():
    limit = bounds(tabletop(2), snr_db=20, fading=GG).cramer_rao
    assert limit.aoa == pytest.approx(4.18e-6 * math.sqrt(18), rel=0.005)
    assert limit.pointing == limit.jitter == math.inf


@pytest.mark.parametrize(
    "arguments",
    [
        {},
        {"snr_db": 20, "noise": 1},
        {"noise": -1},
        {"snr_db": math.nan},
        {"snr_db": 20, "fading": (0, 1)},
        {"snr_db": 20, "fading": -0.1},
        {"snr_db": 20, "fading": "strong"},
        {"snr_db": 20, "frame_rate": 0},
        {"snr_db": 20, "pointing": 1e-4},
        {"snr_db": 20, "pointing": (0, 0, 1e-4), "jitter": (0,)},
        {"snr_db": 20, "jitter": (math.nan, 0)},
    ],
)
def test_bad_input_is_refused(arguments):
    with pytest.raises(InputError, match="Give"):
        bounds(PAPER, **arguments)
