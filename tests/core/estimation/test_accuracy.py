"""ml and map reach their targets, come close to the bounds, and know their own error."""

from dataclasses import replace

import numpy as np
import pytest

from fsolab.estimation import Flag, bounds
from fsolab.paper.trials import PRIOR, independent, observe
from tests.core.estimation.scenes import (
    ANGLES,
    GG,
    PAPER,
    assert_identical,
    coverage,
    imperfect,
    rmse,
    run,
    tabletop,
)

OFFSET = (300e-6, 0)


@pytest.mark.parametrize(
    ("fading", "snr_db", "aoa", "pointing", "with_prior"),
    [
        (GG, 0, 43, 34, 20.5),
        (GG, 10, 13.6, 20.5, 13.0),
        (GG, 20, 4.32, 18.1, 10.9),
        (GG, 40, 0.432, 18.0, 10.6),
        ((4.2, 1.4), 20, 4.32, 44, 13.2),
    ],
)
def test_the_papers_set_up(fading, snr_db, aoa, pointing, with_prior, rng):
    trials = independent(PAPER, 20_000, snr_db, fading, rng)
    limits = bounds(PAPER, snr_db=snr_db, fading=fading, prior=PRIOR)
    ml, posterior = run("ml", trials.frames), run("map", trials.frames)
    assert 0.97 * limits.cramer_rao.aoa < 1e-6 * rmse(ml, trials, "aoa") < 1e-6 * aoa
    assert 0.98e6 * limits.cramer_rao.pointing < rmse(ml, trials, "pointing") < pointing
    for angle in ("pointing", "jitter"):
        assert (
            0.98e6 * getattr(limits.bayesian, angle) < rmse(posterior, trials, angle) < with_prior
        )
    for found in (ml, posterior):
        assert found.flags.astype(bool).mean() < 1e-3
        for angle in ANGLES:
            assert 0.93 < coverage(found, trials, angle) < 0.97


@pytest.mark.parametrize(("method", "low", "high"), [("ml", 0.012, 0.016), ("map", 0.006, 0.009)])
def test_the_turbulence(method, low, high, rng):
    trials = independent(PAPER, 8000, 20, GG, rng)
    error = run(method, trials.frames).turbulence - trials.turbulence
    assert low < (error**2).sum() / (trials.turbulence**2).sum() < high


def test_far_off_axis_ml_holds_and_map_steps_aside(rng):
    trials = independent(PAPER, 20_000, 30, GG, rng, offset=OFFSET)
    ml, posterior = run("ml", trials.frames), run("map", trials.frames)
    assert not ml.flags.any()
    assert 2.5 < rmse(ml, trials, "aoa") < 3.0
    assert 14.5 < rmse(ml, trials, "pointing") < 16.5
    assert np.hypot(*(ml.pointing - trials.pointing).mean(axis=0)) < 1e-6
    for angle in ANGLES:
        assert 0.93 < coverage(ml, trials, angle) < 0.97
    assert (posterior.flags == Flag.PRIOR_CONFLICT).all()
    np.testing.assert_array_equal(posterior.pointing, ml.pointing)


def test_map_notices_a_pointing_that_the_aoa_hides(rng):
    pointing = np.tile([150e-6, 0], (500, 1))
    trials = observe(PAPER, pointing, -pointing, rng.gamma(10, 0.1, (500, 36)), 20, rng)
    assert (run("map", trials.frames).flags == Flag.PRIOR_CONFLICT).mean() > 0.95


def test_an_unknown_power_plays_no_part(rng):
    trials = independent(PAPER, 8000, 30, GG, rng, offset=OFFSET)
    found = run("ml", trials.frames, replace(PAPER, power=2.0), power_known=False)
    limit = bounds(PAPER, snr_db=30, fading=GG, pointing=OFFSET, power_known=False).cramer_rao
    assert rmse(found, trials, "pointing") == pytest.approx(1e6 * limit.pointing, rel=0.06)
    assert 0.93 < coverage(found, trials, "pointing") < 0.97


def test_a_power_that_is_plainly_wrong_is_set_aside(rng):
    frames, optics = independent(PAPER, 500, 20, GG, rng).frames, replace(PAPER, power=1e4)
    expected = run("ml", frames, optics, power_known=False).pointing
    np.testing.assert_allclose(run("ml", frames, optics).pointing, expected, atol=1e-9)


def test_a_large_aoa_is_not_drawn_toward_zero_by_noise(rng):
    trials = independent(PAPER, 8000, 3, GG, rng)
    trials = observe(PAPER, trials.pointing, trials.jitter + 200e-6, trials.turbulence, 3, rng)
    found = run("ml", trials.frames)
    bias = (found.aoa - trials.aoa).mean(axis=0)
    assert (np.abs(bias) < 0.3 * found.aoa_std.mean()).all()


@pytest.mark.parametrize(
    "optics",
    [
        imperfect(),
        replace(PAPER, detector_size=50e-6, gap=10e-6),
        replace(PAPER, link_distance=300, beam_radius=0.08, focal_length=0.2, tilt_coupling=-0.5),
    ],
    ids=["imperfect", "small detector", "other link"],
)
def test_other_benches_come_close_to_their_bounds(optics, rng):
    trials = independent(optics, 6000, 25, GG, rng)
    limits = bounds(optics, snr_db=25, fading=GG, prior=PRIOR)
    for method, limit in (("ml", limits.cramer_rao), ("map", limits.bayesian)):
        found = run(method, trials.frames, optics)
        for angle in ANGLES:
            assert 0.9 < rmse(found, trials, angle) / (1e6 * getattr(limit, angle)) < 1.1
            assert 0.93 < coverage(found, trials, angle) < 0.97


def test_a_spot_near_the_edge_of_a_small_detector(rng):
    optics = replace(PAPER, detector_size=50e-6)
    draw = independent(optics, 4000, None, GG, rng)
    trials = observe(
        optics, draw.pointing, draw.jitter + np.array([450e-6, 0]), draw.turbulence, 30, rng
    )
    limit = bounds(optics, snr_db=30, fading=GG, prior=PRIOR, jitter=(450e-6, 0)).cramer_rao
    found = run("ml", trials.frames, optics)
    assert rmse(found, trials, "aoa") == pytest.approx(1e6 * limit.aoa, rel=0.05)
    assert np.mean(found.turbulence) == pytest.approx(1, abs=0.03)


@pytest.mark.parametrize("kind", ["log-normal", "skewed low"])
def test_fading_that_is_not_gamma_gamma(kind, rng):
    draw, shape = independent(PAPER, 8000, None, None, rng), (8000, 36)
    fading = rng.lognormal(0, 0.6, shape) if kind == "log-normal" else rng.weibull(2.5, shape)
    trials = observe(PAPER, draw.pointing, draw.jitter, fading / fading.mean(), 20, rng)
    # Quasi-likelihood does as well as the scintillation index allows, whatever the shape.
    limits = bounds(PAPER, snr_db=20, fading=trials.turbulence.var(), prior=PRIOR)
    ols = rmse(run("ols", trials.frames), trials, "pointing")
    for method, limit in (("ml", limits.cramer_rao), ("map", limits.bayesian)):
        found = run(method, trials.frames)
        assert rmse(found, trials, "pointing") == pytest.approx(1e6 * limit.pointing, rel=0.06)
        assert rmse(found, trials, "pointing") < ols
        assert 0.93 < coverage(found, trials, "pointing") < 0.97


def test_four_lenses_with_weak_fading(rng):
    trials = independent(tabletop(), 8000, 30, (400, 400), rng)
    ml, posterior = (run(method, trials.frames, tabletop()) for method in ("ml", "map"))
    limit = bounds(tabletop(), snr_db=30, fading=(400, 400), prior=PRIOR).cramer_rao
    assert rmse(ml, trials, "pointing") == pytest.approx(1e6 * limit.pointing, rel=0.08)
    assert rmse(posterior, trials, "pointing") < 0.9 * rmse(ml, trials, "pointing")
    assert 0.93 < coverage(ml, trials, "pointing") < 0.97


@pytest.mark.parametrize("method", ["map", "kalman"])
def test_one_lens_cannot_be_weighed_against_a_prior(method, rng):
    frames = independent(tabletop(1), 50, 40, GG, rng).frames
    assert_identical(run(method, frames, tabletop(1)), run("ml", frames, tabletop(1)))
