from dataclasses import astuple, replace

import numpy as np
import pytest
from scipy import signal

import fsolab
from fsolab.base.errors import InputError
from fsolab.estimation import Prior, fit_prior
from fsolab.estimation.prior_check import objection
from fsolab.paper.trials import FRAME_RATE, PRIOR, correlated, independent, observe
from fsolab.physics.response import Response
from tests.airs import preset_frames
from tests.core.estimation.scenes import GG, PAPER, coverage, rmse, run, tabletop


def fit(frames, optics=PAPER, numbers=None, size=5000):
    numbers = np.arange(len(frames)) if numbers is None else numbers
    chunks = (
        (numbers[k : k + size], run("ml", frames[k : k + size], optics))
        for k in range(0, len(frames), size)
    )
    return fit_prior(chunks, optics, FRAME_RATE)


def assert_near(found, truth):
    """About three standard errors of a 40 s run whose slowest time is 0.2 s."""
    assert astuple(found)[:2] == pytest.approx(astuple(truth)[:2], rel=0.12)
    assert found.times == pytest.approx(truth.times, rel=0.25)


@pytest.mark.parametrize(
    ("optics", "fading", "prior"),
    [
        (PAPER, GG, PRIOR),
        (replace(PAPER, tilt_coupling=0.0), GG, PRIOR),
        (tabletop(), (400, 400), PRIOR),
        (PAPER, GG, Prior(15e-6, 30e-6, 0.01, 0.1, 0.004)),
    ],
    ids=["paper", "uncoupled", "2x2", "slow jitter"],
)
def test_the_prior_is_found_without_the_truth(optics, fading, prior, rng):
    assert_near(fit(correlated(optics, 40_000, 30, fading, rng, prior).frames, optics), prior)


@pytest.mark.parametrize(
    "doubt",
    [[[3e-6, 0, 0, 0], [5e-6, 0, 0, 0]], [[0, 0.18, 0.1, 0], [0, 0, 0.18, 0.1]]],
    ids=["constant", "shares"],
)
def test_a_calibrations_own_error_is_not_taken_for_noise_or_fading(doubt, rng):
    frames = correlated(PAPER, 10_000, 45, (4000, 4000), rng).frames
    response = Response(doubt=np.array(doubt), centre=np.array([10e-6, 0]))
    found = fit(frames, replace(PAPER, response=response))
    assert astuple(found) == pytest.approx(astuple(fit(frames)), rel=1e-3)


def test_gaps_and_dark_frames_are_left_out_and_the_fit_serves_kalman(rng):
    trials = correlated(PAPER, 40_000, 20, GG, rng)
    frames, kept = trials.frames.copy(), np.flatnonzero(np.arange(40_000) % 100 < 80)
    frames[::17] = 0
    prior = fit(frames[kept], numbers=kept)
    assert_near(prior, PRIOR)
    assert rmse(run("kalman", trials.frames, prior=prior), trials, "pointing") < 8.3


@pytest.mark.parametrize("coupling", [1.0, 0.0])
def test_fading_that_is_smooth_in_time_does_not_mislead_the_fit(coupling, rng):
    optics, logs = replace(PAPER, tilt_coupling=coupling), rng.normal(size=(30_200, 36))
    for _ in range(2):
        logs = signal.lfilter([1], [1, -np.exp(-1 / 6.5)], logs, axis=0)
    fading = np.exp(0.53 * logs[200:] / logs.std() - 0.14)
    draw = correlated(optics, 30_000, None, None, rng)
    trials, truth = (
        observe(optics, draw.pointing, draw.jitter, fading, 30, rng),
        replace(PRIOR, turbulence_time=0.013),
    )
    prior = fit(trials.frames, optics)
    assert astuple(prior) == pytest.approx(astuple(truth), rel=0.3)
    fitted, given = (run("kalman", trials.frames, optics, prior=p) for p in (prior, truth))
    assert rmse(fitted, trials, "pointing") == pytest.approx(rmse(given, trials, "pointing"), 0.05)
    assert 0.92 < coverage(fitted, trials, "pointing") < 0.97

    def objection_to(prior):
        pair = run("ml", trials.frames, optics), run("kalman", trials.frames, optics, prior=prior)
        return objection(prior, coupling, 30.0, [pair])

    assert objection_to(prior) == ""
    assert "Use ml" in objection_to(replace(truth, pointing_std=6e-6, pointing_time=0.011))


@pytest.mark.parametrize("preset", ["outdoor", "hotair"])
def test_the_air_is_not_taken_for_motion(preset):
    bench, frames, _ = preset_frames(preset, 6 if preset == "outdoor" else 4)
    found = fit(frames, bench.optics, size=len(frames))
    assert astuple(found)[:2] == pytest.approx(astuple(bench.prior)[:2], rel=0.18)
    assert found.times[:2] == pytest.approx(bench.prior.times[:2], rel=0.35)


def test_a_prior_fitted_to_a_sweep_is_warned_of(caplog):
    fsolab.record("paper", plan="steps", output="run.h5", fast=True, seed=1, seconds=2)
    fsolab.fit_prior("run.h5")
    assert "run.h5: " in caplog.text
    assert "prior" in caplog.text


def test_the_chunks_do_not_matter(rng):
    frames = correlated(PAPER, 20_000, 20, GG, rng).frames
    assert astuple(fit(frames, size=700)) == pytest.approx(astuple(fit(frames)), rel=1e-3)


def test_independent_frames_have_times_under_a_frame(rng):
    prior = fit(independent(PAPER, 10_000, 20, GG, rng).frames)
    assert astuple(prior)[:2] == pytest.approx([20e-6, 10e-6], rel=0.08)
    assert max(prior.times) < 0.5 / FRAME_RATE


def test_a_standing_offset_widens_the_spread(rng):
    draw = independent(PAPER, 10_000, None, GG, rng)
    frames = observe(PAPER, draw.pointing, draw.jitter + 30e-6, draw.turbulence, 20, rng).frames
    assert astuple(fit(frames))[:2] == pytest.approx([20e-6, np.hypot(10e-6, 30e-6)], rel=0.08)


def test_runs_that_cannot_give_a_prior_are_refused(rng):
    frames = correlated(PAPER, 400, 20, GG, rng).frames
    with pytest.raises(InputError, match="Record for longer"):
        fit(frames[:50])
    with pytest.raises(InputError, match="Record for longer"):
        fit(frames[:0])
    with pytest.raises(InputError, match="not on a line"):
        fit(frames[:, :2], tabletop(2))
    with pytest.raises(InputError, match="in order"):
        fit(frames, numbers=np.arange(400)[::-1])
    with pytest.raises(InputError, match="never change"):
        fit(np.repeat(frames[:1], 400, axis=0))
