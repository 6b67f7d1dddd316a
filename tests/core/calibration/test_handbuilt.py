"""Calibrating light that neither the fit nor the mock models. See `tests.lab`."""

import re
from copy import deepcopy
from pathlib import Path

import numpy as np
import pytest
import tomlkit

import fsolab
from fsolab.bench.bench_file import parse_bench
from fsolab.bench.calibration_file import parse_calibration
from fsolab.bench.calibration_origin import Origin
from fsolab.estimation import METHODS, Flag
from fsolab.physics.forward_model import clean_frames
from tests.core.calibration.mocks import says
from tests.lab import Lab

FLAWS = {"spot": "defocus", "beam": "ellipse", "turn": 4, "focus": 0.1, "drift": 0.03}


@pytest.fixture(scope="module")
def calibration(tmp_path_factory):
    return Lab(**FLAWS).calibrate(tmp_path_factory.mktemp("lab") / "lab.toml")


@pytest.fixture
def lab():
    return Lab(**FLAWS)


def assert_honest(trial, aoa=np.inf, pointing=np.inf):
    for quantity, most in (("aoa", aoa), ("pointing", pointing)):
        assert trial.rmse(quantity) < most, quantity
    for quantity in ("aoa", "pointing", "jitter"):
        assert trial.coverage(quantity) > 0.9, quantity
    assert not trial.estimates.flags.any()


@pytest.mark.parametrize("method", METHODS)
def test_every_method_follows_the_measured_response(lab, calibration, method):
    assert lab.trial(None, method).rmse("pointing") > 20
    trial = lab.trial(calibration, method)
    assert_honest(trial, 0.6, 1.3)
    # Twice the error would be as wrong as half of it.
    stated = 1e6 * np.sqrt(2 * np.mean(trial.estimates.aoa_std**2))
    assert 0.8 < stated / trial.rmse("aoa") < 2


@pytest.mark.parametrize("method", ["ols", "ml"])
def test_the_turbulence_coefficients_follow_the_measured_beam(lab, calibration, method):
    lab.drift, lab.fading = 0.0, 0.002
    error = lab.trial(calibration, method).error("turbulence")
    # The plane through nine lenses takes √(2/9) of the fading for pointing.
    assert np.std(error) == pytest.approx(0.002 * np.sqrt(2 / 9), rel=0.3)
    assert abs(error.mean()) < 0.01


@pytest.mark.parametrize("method", METHODS)
def test_results_do_not_depend_on_the_blocks(lab, calibration, method):
    lab.fading = 0.05
    trial = lab.trial(calibration, method, reach=(700e-6, 700e-6), count=300)
    frames = trial.quadrants
    frames[::17], frames[5::29, 2] = 0, np.nan
    whole, estimator = (trial.configuration.estimator(1e3) for _ in range(2))
    parts = [estimator.process(part) for part in np.split(frames, [1, 2, 5, 16, 29, 130])]
    for name, values in vars(whole.process(frames)).items():
        np.testing.assert_array_equal(np.concatenate([getattr(p, name) for p in parts]), values)


def test_the_forward_model_and_the_bounds_follow_it_too(lab, calibration):
    lab.drift = 0.0
    trial = lab.trial(calibration)
    optics, truth = trial.configuration.optics, trial.truth
    expected = clean_frames(optics, truth["pointing"], truth["jitter"])
    left = trial.quadrants - expected * trial.quadrants.mean() / expected.mean()
    assert np.std(left) == pytest.approx(lab.noise, rel=0.15)
    limit, near = (
        fsolab.bounds(optics, noise=lab.noise).cramer_rao,
        lab.trial(calibration, reach=(0, 0)),
    )
    for quantity in ("aoa", "pointing"):
        scatter = np.sqrt(near.error(quantity).var(axis=0).sum())
        assert scatter == pytest.approx(getattr(limit, quantity), rel=0.15)


@pytest.mark.parametrize("method", ["ols", "ml"])
def test_frames_beyond_the_calibrated_range_are_flagged(lab, calibration, method):
    trial = lab.trial(calibration, method, reach=(900e-6, 500e-6))
    flags = trial.estimates.flags
    for quantity, flag, swept in (
        ("aoa", Flag.OUT_OF_RANGE, 700e-6),
        ("pointing", Flag.BEAM_OUT_OF_RANGE, 600e-6),
    ):
        size = np.abs(trial.truth[quantity]).max(axis=1)
        assert (size > 1.1 * swept).sum() > 100
        assert (flags[size > 1.1 * swept] & flag).all()
    inside = (np.abs(trial.truth["aoa"]) < 690e-6) & (np.abs(trial.truth["pointing"]) < 590e-6)
    assert not flags[inside.all(axis=1)].any()
    assert np.abs(trial.error("aoa")[trial.estimates.good("aoa")]).max() < 10e-6


def test_findings_name_the_cause_and_the_part(lab, calibration):
    text = " ".join(calibration.quality.findings)
    named = {int(i): float(d) for i, d in re.findall(r"ens (\d) is turned by (\S+)°", text)}
    assert {i for i, turn in enumerate(lab.turns) if abs(turn) > 1} <= set(named)
    assert list(named.values()) == pytest.approx(lab.turns[list(named)], abs=0.3)
    assert "The beam is elliptical, 1.3 : 1, and longest at 45°" in text
    assert "out of focus" in text
    assert float(re.search(r"power drifts by ([\d.]+)", text)[1]) == pytest.approx(6, abs=0.3)
    # R·a·Z/(2·w²·f) along the ellipse's short axis. The blur adds a little.
    leak = float(re.search(r"leaks into the AoA by ([\d.]+)", text)[1])
    assert leak == pytest.approx(100 * 1.5e-3 * 1e-3 * 3 * 1.3 / (2 * 6e-3**2), rel=0.35)


def test_it_says_how_good_it_is(lab, calibration):
    checks, before = calibration.quality.checks, lab.trial(None, reach=(500e-6, 300e-6))
    assert re.search(
        r"12 fresh points, the AoA is right to 0\.\d+ µrad", calibration.quality.verdict
    )
    for quantity, check in checks.items():
        was = 1e6 * np.sqrt(2 * np.mean(np.square(check.before)))
        assert was == pytest.approx(before.rmse(quantity), rel=0.4)
        assert np.abs(check.after).max() < 1.5e-6
    assert set(checks) == {"aoa", "pointing"}


def recheck(lab, calibration):
    with lab.plugged():
        return fsolab.check_calibration(lab.bench(), calibration)


def test_a_quick_test_tells_whether_it_still_holds(lab, calibration):
    assert recheck(lab, calibration).holds
    bumped, refocused, dimmed, dark = (deepcopy(lab) for _ in range(4))
    bumped.boresights += [4e-6, 0]
    result = recheck(bumped, calibration)
    assert not result.holds
    assert result.errors["aoa"] == pytest.approx(4e-6, abs=0.4e-6)
    assert re.search(r"zero has moved by \((3\.[7-9]|4\.[0-3]), ", result.findings[0])
    refocused.sizes *= 1.02
    assert "not by a shift alone" in recheck(refocused, calibration).findings[0]
    dimmed.volts, dimmed.drift = 0.7 * lab.volts, 0.0
    result = recheck(dimmed, calibration)
    assert result.holds
    assert re.search("The light is (6[5-9]|7[0-5])%", result.findings[-1])
    dark.blocked = True
    assert recheck(dark, calibration).findings[0].startswith("No light")


def test_the_report_has_the_pictures_and_keeps_text_as_text(calibration):
    hostile = parse_calibration(calibration.text.replace('"lab"', '"<b>$x$</b>"'), "c.toml")
    fsolab.report_calibration(hostile, "c.html")
    page = Path("c.html").read_text(encoding="utf-8")
    assert page.count("<img") == 4
    assert "&lt;b&gt;$x$" in page
    assert "<b>" not in page
    assert "elliptical, 1.3 : 1" in page


def test_a_simulation_s_calibration_is_refused_for_real_instruments(lab, calibration):
    with pytest.raises(fsolab.InputError, match="was made on the mock"), lab.plugged():
        fsolab.Session(lab.bench("acme"), calibration=calibration)


def test_another_bench_or_instrument_is_noticed(lab, calibration, caplog):
    other = parse_calibration(calibration.text.replace("Lab DAQ", "Old DAQ"))
    with lab.plugged():
        bench = lab.bench(optics={"link_distance": "2 m"})
        summary = fsolab.record(bench, calibration=other, seconds=0.1, fast=True, output="r.h5")
    for told in (" ".join(summary.warnings), " ".join(fsolab.analyse("r.h5").cautions)):
        assert "another optics.link_distance" in told
        assert "with 'Old DAQ' as the daq, and this one is 'Lab DAQ'" in told
    assert "another optics.link_distance" in caplog.text


def test_frames_of_another_length_are_noticed_since_their_noise_differs(lab, calibration):
    file, length = tomlkit.parse(lab.bench().text), lab.bench().daq.frame_length
    file["daq"]["sample_rate"] = f"{3 * lab.bench().daq.sample_rate} Hz"
    found = calibration.differences(parse_bench(tomlkit.dumps(file), check_drivers=False))
    assert found == [f"for the noise of {length} samples in a frame, not {3 * length}"]


@pytest.mark.parametrize(
    ("then", "now", "moved"),
    [
        ([10.0, 10.0], 10, False),
        ("10 deg", ["10 deg", "10 deg"], False),
        ([10.0, 10.0], [10.0, 10.01], True),
        (None, 10.0, True),
        (10.0, None, True),
    ],
)
def test_a_changed_zero_is_noticed(lab, calibration, then, now, moved):
    def bench(zero):
        file = tomlkit.parse(lab.bench().text)
        file["stage"].update({} if zero is None else {"zero": zero})
        return parse_bench(tomlkit.dumps(file), check_drivers=False)

    file = tomlkit.parse(calibration.text).unwrap()
    file["origin"] = Origin.of(bench(then), {}).model_dump(exclude_none=True)
    found = parse_calibration(tomlkit.dumps(file)).differences(bench(now))
    assert found == ["with another stage.zero"] * moved


def test_the_analysis_measures_noise_and_fading_while_the_beam_moves(lab, calibration):
    lab.drift, lab.fading = 0.0, 0.01
    with lab.plugged():
        fsolab.record(
            lab.bench(), calibration=calibration, plan="raster", seconds=3, fast=True, output="r.h5"
        )
    found = fsolab.analyse("r.h5")
    assert found.noise == pytest.approx(lab.noise, rel=0.06)
    assert found.fading.index == pytest.approx(0.01**2, rel=0.15)


@pytest.mark.parametrize(
    ("flaws", "pointing", "finding"),
    [
        ({"side": 2, "spot": "airy", "beam": "rings", "turn": 4}, 5, "rings"),
        ({"side": 6, "spot": "coma", "beam": "lopsided"}, 1.3, "departs from a Gaussian"),
        ({"spot": "halo", "beam": "diode", "mirror": (1.1, 5), "stage": (0.9, -5)}, 1.3, "1.8 : 1"),
    ],
    ids=["2 × 2 with rings", "6 × 6 with coma", "actuators that are off"],
)
def test_other_shapes_and_sizes(flaws, pointing, finding):
    lab = Lab(**flaws, seed=1)
    calibration = lab.calibrate()
    assert_honest(lab.trial(calibration), 0.6, pointing)
    assert says(calibration, finding)


def test_turbulence_does_not_pass_for_a_response():
    lab = Lab(fading=0.15, wander=5e-6, tilts=2e-6)
    calibration = lab.calibrate(seconds=12)
    response = calibration.optics().response
    assert response.heads is None
    assert response.profile is None
    lab.fading = lab.wander = lab.tilts = 0.0
    assert_honest(lab.trial(calibration))


@pytest.mark.parametrize(("missing", "reach"), [("stage", (300e-6, 0)), ("mirror", (0, 300e-6))])
def test_one_actuator_gives_what_it_can_and_owns_up_to_the_rest(missing, reach):
    lab = Lab(spot="airy", beam="ellipse", turn=4, **{missing: None})
    calibration = lab.calibrate(seconds=10)
    assert says(calibration, f"Without a {missing}")
    assert_honest(lab.trial(calibration, reach=reach), 0.6, 1.3)
    assert_honest(lab.trial(calibration, reach=(280e-6, 280e-6)), 0.6)


def test_a_few_knocks_to_the_table_are_left_out(monkeypatch):
    lab = Lab(side=2, spot="airy")
    calm = lab.samples

    def knocked(pointing, jitter, times):
        knock = (times % 2.9 < 0.15) & (times > 2) | (times % 0.7 < 0.004)
        return calm(pointing, jitter + 200e-6 * knock[:, None], times)

    with monkeypatch.context() as patch:
        patch.setattr(lab, "samples", knocked)
        calibration = lab.calibrate()
    assert says(calibration, "the beam was not where it was sent")
    assert_honest(lab.trial(calibration), 0.6, 1.3)


def test_drifting_stray_light_is_named_and_is_in_the_error_bars():
    lab = Lab(side=2, stray=3e-3)
    calibration = lab.calibrate(seconds=12)
    swing = re.search(r"drifts by ([\d.]+) mV", " ".join(calibration.quality.findings))
    fitted = np.linspace(0.1, 0.85) * lab.clock  # from the first sweep to the fresh points
    assert float(swing[1]) == pytest.approx(3 * np.ptp(np.sin(fitted / 3.1)), rel=0.25)
    assert_honest(lab.trial(calibration))
