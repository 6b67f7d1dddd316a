"""The heads that labs own, and benches with only one."""

import numpy as np
import pytest

import fsolab
from fsolab.estimation import METHODS, Flag
from tests.benches import make_bench
from tests.core.calibration.mocks import matrix_error, quick_bench, run, says
from tests.lab import SPOTS, Lab, X, Y


def flawless(**kind):
    lab = Lab(noise=1e-6, **kind)
    lab.gains[:], lab.darks[:], lab.boresights[:] = 1, 0, 0
    return lab


@pytest.mark.parametrize("method", ["ols", "ml"])
def test_a_lateral_effect_sensor_is_linear_up_to_its_edge(method):
    lab = flawless(head="lateral")
    bench = lab.bench(optics={"spot_radius": None})
    trial = lab.trial(None, method, reach=(0, 10e-3), bench=bench)
    size = np.abs(trial.truth["aoa"]).max(axis=1)
    assert np.abs(trial.error("aoa")).max() < 0.05e-6
    np.testing.assert_array_equal(trial.estimates.flags & Flag.EDGE != 0, size > 9e-3)


@pytest.mark.parametrize("method", ["ols", "ml"])
def test_a_round_detector_is_not_taken_for_a_square_one(method):
    lab = flawless(diameter=0.4e-3)
    as_square = lab.trial(None, method).rmse("aoa")
    trial = lab.trial(None, method, bench=lab.bench(detectors={"head": "round"}))
    # What is left is the gap, which a bench file does not know: γ·θ, with γ = gap/(√π·w).
    slope = np.sum(trial.error("aoa") * trial.truth["aoa"]) / np.sum(trial.truth["aoa"] ** 2)
    assert slope == pytest.approx(0.1 / np.sqrt(np.pi), abs=0.012)
    gapless = 1e6 * np.sqrt(2 * np.mean((trial.error("aoa") - slope * trial.truth["aoa"]) ** 2))
    assert gapless < as_square / 5


def test_divided_outputs_give_what_plain_ones_do():
    plain, divided = (flawless(head=head).trial(None, "wls") for head in ("xy", "divided"))
    np.testing.assert_allclose(divided.estimates.aoa, plain.estimates.aoa, atol=0.05e-6)
    np.testing.assert_allclose(divided.estimates.pointing, plain.estimates.pointing, atol=0.01e-6)


@pytest.mark.parametrize(
    "kind",
    [
        {"head": "divided", "spot": "disc", "stage": None},
        {"head": "lateral", "mirror": None},
        {"head": "quadrants", "spot": "airy", "mirror": None},
    ],
    ids=lambda kind: kind["head"],
)
def test_one_head_is_calibrated_down_to_its_noise_and_has_error_bars(kind):
    lab = Lab(side=1, **kind)
    bench = lab.bench(optics={"power": None})
    calibration = lab.calibrate(seconds=10, bench=bench)
    assert says(calibration, "the AoA alone")
    assert set(calibration.quality.checks) == {"aoa"}
    assert calibration.quality.figures["power"].value == pytest.approx(200, rel=0.2)
    reach = (300e-6, 0) if lab.mirror else (0, 300e-6)
    for method in METHODS:
        trial = lab.trial(calibration, method, reach, bench=bench)
        assert trial.estimates.good("aoa").all()
        assert 0.92 < trial.coverage("aoa") < 0.985, method


@pytest.mark.parametrize("side", [1, 3])
def test_an_upright_elliptical_spot_is_not_blamed_on_a_lone_stage(monkeypatch, side):
    """Round spots fit it as well, if the stage is given unequal axes."""
    monkeypatch.setitem(SPOTS, "upright", lambda _: np.exp(-(X**2 * 1.3 + Y**2 / 1.3) / 1e-8))
    lab = Lab(spot="upright", side=side, mirror=None, wander=3e-6, fading=0.01)
    calibration = lab.calibrate(seconds=10)
    assert says(calibration, "The spots are elliptical, 1.3")
    np.testing.assert_allclose(calibration.matrix("stage"), np.eye(2), atol=0.005)
    lab.wander = 0.0
    trial = lab.trial(calibration, reach=(0, 300e-6))
    assert trial.rmse("aoa") < 3  # and not 13 % of the angle
    assert trial.coverage("aoa") > 0.9


@pytest.mark.parametrize("seed", range(5))
def test_the_gains_of_one_heads_x_and_y_are_not_blamed_on_the_mirror(seed):
    bench = fsolab.load_bench("single")
    error = matrix_error(bench, run(bench, seed=seed), "mirror")
    np.testing.assert_allclose(error, np.eye(2), atol=0.003)


def test_a_head_that_saturates_inside_the_range_flags_its_frames():
    lab = Lab(head="xy", side=1, clips=4.0, volts=1.12, noise=1e-5)
    bench = lab.bench(detectors={"saturation": "4 V"})
    trial = lab.trial(None, reach=(800e-6, 0), bench=bench)
    total, flagged = trial.quadrants.sum(axis=(1, 2)), trial.estimates.flags & Flag.SATURATED != 0
    assert 100 < flagged.sum() < 1900
    assert flagged[total > 3.95].all()
    assert not flagged[total < 3.9].any()


def test_a_saturation_that_the_bench_file_omits_is_found():
    lab = Lab(clips=2.6, side=2, volts=1.7)
    calibration = lab.calibrate(seconds=12)
    assert says(calibration, "The heads saturate at 2.6")
    trial = lab.trial(calibration, reach=(500e-6, 200e-6))
    good = trial.estimates.good("aoa")
    assert (trial.estimates.flags & Flag.SATURATED).any()
    assert np.abs(trial.error("aoa")[good]).max() < 2e-6


@pytest.mark.parametrize(
    "detectors",
    [{"head": "lateral", "saturation": "9 V"}, {"divided": "10 V"}],
    ids=["lateral", "divided"],
)
def test_the_mock_has_these_heads_too(detectors):
    bench = quick_bench(
        detectors={"outputs": ["-x", "y", "sum"], **detectors},
        optics__power=None,
        daq__world__snr="66 dB",
        mirror=None,
        daq__flaws__stage_scale=1.0,
    )
    options = {"plan": "raster", "seconds": 2, "seed": 2, "fast": True}
    before, after = (
        fsolab.record(bench, output=f"{k}.h5", calibration=c, **options).errors["truth"]["aoa"].rmse
        for k, c in enumerate((None, run(bench)))
    )
    assert after < 1.5e-6 < 10e-6 < before


def test_without_a_power_the_fading_is_relative_to_the_array():
    runs = [
        fsolab.record(
            make_bench(
                optics__power=None, optics__power_known=None, daq__flaws={"power_scale": scale}
            ),
            output=f"{scale}.h5",
            seconds=0.1,
            seed=1,
            fast=True,
        )
        for scale in (0.3, 1.0)
    ]
    fading = []
    for summary in runs:
        with fsolab.open_recording(summary.path) as recording:
            fading.append(recording.load().estimates.turbulence)
    np.testing.assert_allclose(fading[0].mean(axis=1), 1)
    np.testing.assert_allclose(*fading, atol=0.01)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"detectors__head": "lateral"}, "needs outputs"),
        ({"detectors__divided": "10 V"}, "needs outputs"),
        ({"detectors__head": "laterl"}, "Did you mean 'lateral'"),
        ({"optics__spot_radius": None}, "optics.spot_radius: this value is missing"),
        ({"optics__power": None, "optics__power_known": True}, "power is missing"),
    ],
)
def test_a_head_that_cannot_be_is_refused(changes, message):
    with pytest.raises(fsolab.InputError, match=message):
        make_bench(**changes)


def test_a_loop_holds_the_aoa_alone_and_finds_its_way_back_into_range():
    bench = quick_bench("single", daq__world__jitter_std="0 urad")
    with fsolab.Session(bench, calibration=run(bench), fast=True, seed=1) as session:
        with pytest.raises(fsolab.InputError, match="Hold the aoa instead"):
            session.close_loop("mirror", "pointing")
        session.close_loop("mirror", "aoa", (800e-6, 0))
        session.start(seconds=1, output="loop.h5")
        session.wait()
    with fsolab.open_recording("loop.h5") as recording:
        estimates = recording.load().estimates
    assert (estimates.flags[-200:] & Flag.OUT_OF_RANGE).all()
    assert estimates.aoa[-200:].mean(axis=0) == pytest.approx([800e-6, 0], abs=1e-6)
