"""What holds for every method."""

import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fsolab.base.errors import InputError
from fsolab.estimation import METHODS, Estimates, Estimator, Flag, Prior, estimate
from fsolab.paper.trials import PRIOR, correlated, independent, observe
from fsolab.physics.optics import grid
from tests.core.estimation.scenes import (
    ANGLES,
    FIELDS,
    GG,
    PAPER,
    assert_identical,
    coverage,
    imperfect,
    prepare,
    rmse,
    run,
    tabletop,
    with_lenses,
)


def test_stored_flag_values_never_change():
    assert {flag.name: flag.value for flag in Flag} == {
        "DARK": 1,
        "SATURATED": 2,
        "CLIPPED": 4,
        "NON_FINITE": 8,
        "EDGE": 16,
        "NO_POINTING": 32,
        "PRIOR_CONFLICT": 64,
        "COASTING": 128,
        "OUT_OF_RANGE": 256,
        "BEAM_OUT_OF_RANGE": 512,
    }


def test_importing_loads_neither_numba_nor_scipy():
    code = "import sys, fsolab.estimation; print({'numba', 'scipy'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


@pytest.mark.parametrize("optics", [PAPER, imperfect(), tabletop()], ids=["paper", "real", "2x2"])
def test_perfect_frames_give_the_truth_and_no_flag(method, optics, rng):
    trials = correlated(optics, 50, None, None, rng)
    trials.frames[:, ~optics.active] = [np.nan, np.inf, -1e300, 5]
    found = run(method, trials.frames, optics)
    assert not found.flags.any()
    for angle in ANGLES:
        np.testing.assert_allclose(getattr(found, angle), getattr(trials, angle), atol=1e-10)
    np.testing.assert_allclose(found.turbulence[:, optics.active], 1, rtol=1e-5)
    assert np.isnan(found.turbulence[:, ~optics.active]).all()
    assert found.good("turbulence").all()


@pytest.mark.parametrize("optics", [PAPER, imperfect()], ids=["paper", "real"])
@settings(max_examples=15)
@given(cuts=st.lists(st.integers(0, 150), max_size=25))
@pytest.mark.parametrize("name", METHODS)
def test_results_do_not_depend_on_the_blocks(name, optics, cuts):
    rng = np.random.default_rng(3)
    frames = correlated(optics, 150, 20, (4.2, 1.4), rng).frames
    # Frames that take many steps, or none, lie beside easy ones.
    frames[::7] = independent(optics, 22, 3, GG, rng, offset=(2e-4, 0)).frames
    frames[40:44], frames[90, 3, 1] = 0, np.nan
    numbers, saturated = np.cumsum(rng.choice([1, 1, 1, 9], 150)), rng.random(150) < 0.1
    whole = prepare(name, optics).process(frames, numbers=numbers, saturated=saturated)
    estimator = prepare(name, optics)
    parts = [
        estimator.process(frames[rows], numbers=numbers[rows], saturated=saturated[rows])
        for rows in np.split(np.arange(150), sorted(cuts))
    ]
    joined = Estimates(*(np.concatenate([getattr(part, key) for part in parts]) for key in FIELDS))
    assert_identical(whole, joined)


def test_any_type_and_order_of_array_is_taken_and_left_alone(method, rng):
    optics = replace(PAPER, power=1e7)
    counts = independent(optics, 11, 30, GG, rng).frames.round().clip(0)
    expected = run(method, counts, optics)
    locked = counts.copy()
    locked.flags.writeable = False
    spaced = np.repeat(counts, 2, axis=0)[::2]
    typed = [counts.astype(kind) for kind in (np.float32, np.int32, np.uint16, ">f8")]
    for frames in (locked, spaced, np.asfortranarray(counts), counts.tolist(), *typed):
        assert_identical(run(method, frames, optics), expected)
        np.testing.assert_array_equal(frames, counts)


def test_no_frames_give_empty_results(method):
    found = run(method, np.empty((0, 36, 4)))
    assert (found.aoa.shape, found.turbulence.shape) == ((0, 2), (0, 36))
    assert found.flags.dtype == np.uint16
    assert found.good("jitter").shape == (0,)


@pytest.mark.parametrize("unit", [1e-12, 1e9])
def test_the_units_of_the_frames_do_not_matter(method, unit, rng):
    frames = correlated(PAPER, 200, 25, GG, rng).frames
    expected, found = run(method, frames), run(method, unit * frames, replace(PAPER, power=unit))
    for name in FIELDS:
        np.testing.assert_allclose(getattr(found, name), getattr(expected, name), 1e-7, 1e-13)


@pytest.mark.parametrize("optics", [PAPER, imperfect(), tabletop()], ids=["paper", "real", "2x2"])
def test_a_blocked_beam_gives_dark_and_nan(method, optics, rng):
    found = run(method, rng.normal(0, 1e-4, (3000, optics.lenses, 4)), optics)
    assert (found.flags == Flag.DARK).all()
    for name in set(FIELDS) - {"flags"}:
        assert np.isnan(getattr(found, name)).all()


def test_faint_frames_are_still_estimated(method, rng):
    found = run(method, correlated(PAPER, 3000, 0, GG, rng).frames)
    assert np.isfinite(found.jitter).all()


def test_a_beam_on_a_few_lenses_of_many_is_not_dark(method, rng):
    narrow = replace(PAPER, beam_radius=0.025)
    found = run(method, correlated(narrow, 500, 6, None, rng).frames, narrow)
    assert not (found.flags & Flag.DARK).any()


def test_the_dark_level_is_a_mean_quadrant_signal(method, rng):
    frames = independent(PAPER, 1, None, None, rng).frames
    assert run(method, frames, dark_level=1.01 * frames.mean()).flags == Flag.DARK
    assert run(method, frames, dark_level=0.99 * frames.mean()).flags == 0


@pytest.mark.parametrize("name", ["ols", "wls", "ml", "map"])
def test_a_bad_frame_does_not_disturb_its_neighbours(name, rng):
    frames = independent(PAPER, 20, 20, GG, rng).frames
    expected = run(name, frames)
    frames[3, 0, 0], frames[4, 9, 2], frames[9], frames[10] = np.nan, -np.inf, 0, -1
    found = run(name, frames)
    bad = np.isin(np.arange(20), [3, 4, 9, 10])
    assert found.flags[bad].tolist() == [Flag.NON_FINITE] * 2 + [Flag.DARK] * 2
    assert np.isnan(np.hstack([found.aoa, found.pointing, found.turbulence])[bad]).all()
    assert_identical(found, expected, ~bad)


@pytest.mark.parametrize("optics", [PAPER, imperfect(), tabletop(), tabletop(3)])
def test_junk_never_gives_an_unflagged_nan_or_lasting_harm(method, optics, rng):
    shape = (3000, optics.lenses, 4)
    junk = np.exp(rng.normal(size=shape) * rng.uniform(0, 12, (3000, 1, 1)))
    junk *= rng.random((*shape[:2], 1)) < rng.uniform(0, 1.5, (3000, 1, 1))
    junk *= 10.0 ** rng.choice([-300, -150, -20, -3, -3, -3, 20, 130], (3000, 1, 1))
    estimator = prepare(method, optics)
    found = estimator.process(junk)
    clean = found.flags == 0
    assert np.isfinite(np.hstack([found.jitter, found.turbulence[:, optics.active]])[clean]).all()
    trials = correlated(optics, 2000, 40, (400, 400), rng)
    assert rmse(estimator.process(trials.frames), trials, "pointing", slice(500, None)) < 20


def test_saturation_is_flagged_except_on_a_masked_lens(method, rng):
    optics = replace(PAPER, masked=(2,))
    frames = correlated(optics, 3, 40, None, rng).frames
    frames[0, 2, 0], frames[1, 14, 0] = 1.0, 1.5e-3
    found = estimate(frames, optics, method, prior=PRIOR, frame_rate=1e3, saturation=1.5e-3)
    assert (found.flags & Flag.SATURATED).tolist() == [0, Flag.SATURATED, 0]
    assert found.good("aoa").tolist() == [True, False, True]


@pytest.mark.parametrize("snr_db", [None, 30])
@pytest.mark.parametrize(("size", "angle"), [(200e-6, 1.7e-3), (60e-6, 0.5e-3)])
def test_a_spot_near_the_edge_is_flagged(method, size, angle, snr_db, rng):
    optics, still = replace(PAPER, detector_size=size), np.zeros((200, 2))
    frames = observe(optics, still, still + np.array([0, -angle]), 1.0, snr_db, rng).frames
    assert (run(method, frames, optics).flags & Flag.EDGE).astype(bool).mean() > 0.98


@pytest.mark.parametrize(
    "optics",
    [tabletop(1), tabletop(2), with_lenses(grid(5, 1, 0.03) @ [[0.6, 0.8], [0, 0]])],
    ids=["one", "two", "line"],
)
def test_without_a_plane_of_lenses_there_is_aoa_alone(method, optics, rng):
    trials = correlated(optics, 2000, 50, GG, rng)
    found = run(method, trials.frames, optics)
    assert (found.flags & Flag.NO_POINTING).all()
    assert np.isnan(np.hstack([found.pointing, found.jitter, found.turbulence])).all()
    assert found.good("aoa").mean() > 0.99
    assert not found.good("pointing").any()
    assert np.abs(found.aoa - trials.aoa).max() < 4e-6


def test_three_lenses_give_pointing(method, rng):
    trials = correlated(tabletop(3), 500, 60, None, rng)
    found = run(method, trials.frames, tabletop(3))
    assert not found.flags.any()
    assert np.sqrt(np.mean((found.pointing - trials.pointing) ** 2)) < 10e-6


def test_heads_that_give_x_y_and_sum(method, rng):
    trials = correlated(PAPER, 6000, 20, GG, rng)
    cross = np.array([1, -1, 1, -1])

    def rebuilt(frames):
        return frames - (frames @ cross)[..., None] * cross / 4

    assert 0.93 < coverage(run(method, rebuilt(trials.frames), xy_heads=True), trials, "aoa") < 0.97
    blocked = run(method, rebuilt(rng.normal(size=(3000, 36, 4))), xy_heads=True)
    assert (blocked.flags == Flag.DARK).all()
    still = np.zeros((1, 2))
    far = observe(PAPER, still, still + 3e-4, 1.0, None, rng)
    np.testing.assert_allclose(run(method, rebuilt(far.frames), xy_heads=True).aoa, far.aoa, 1e-7)


FRAMES = np.ones((2, 36, 4))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Estimator(PAPER, "kalmann"), "Did you mean 'kalman'"),
        (lambda: Estimator(PAPER, "map"), "needs a prior"),
        (lambda: Estimator(PAPER, "kalman", prior=Prior(1, 1), frame_rate=1), "pointing_time"),
        (lambda: Estimator(PAPER, "kalman", prior=PRIOR), "frames a second"),
        (lambda: Estimator(PAPER, dark_level=-1), "dark_level"),
        (lambda: estimate(FRAMES[0], PAPER), r"Give \(M, 36, 4\)"),
        (lambda: estimate(FRAMES[:, :35], PAPER), r"Give \(M, 36, 4\)"),
        (lambda: estimate(FRAMES * 1j, PAPER), "real numbers"),
        (lambda: estimate([[1], [1, 2]], PAPER), "ragged"),
        (lambda: estimate(FRAMES, PAPER, saturation=0), "positive"),
        (lambda: prepare("ols").process(FRAMES, saturated=[True]), "one for each frame"),
        (lambda: prepare("kalman").process(FRAMES, numbers=[1, 2, 3]), "one for each frame"),
        (lambda: estimate(FRAMES, PAPER).good("piston"), "no quantity"),
        (lambda: Prior(0, 1e-6), "pointing_std"),
        (lambda: Prior(1e-6, 1e-6, jitter_time=float("nan")), "jitter_time"),
    ],
)
def test_bad_input_is_refused_with_a_remedy(call, message):
    with pytest.raises(InputError, match=message):
        call()
