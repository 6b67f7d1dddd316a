"""Errors, gain, lag, maps and frequency response, against what the mock is known to do."""

import math

import h5py
import numpy as np
import pytest

import fsolab
from fsolab.analysis import analyse
from fsolab.analysis.stretches import sweeps
from fsolab.base.errors import InputError
from fsolab.reporting import content
from fsolab.stream.timeline import Event
from tests.benches import quiet_bench, wait_until
from tests.core.analysis.runs import from_frames, plan_file, recorded, segment, steady_frames

FLAWS = {"mirror_turn": "5 deg", "mirror_scale": 1.1}
COS, SIN = math.cos(math.radians(5)), math.sin(math.radians(5))
TURNED = 1.1 * np.array([[COS, -SIN], [SIN, COS]])
RASTER = segment("raster", 60, 40, points=[4, 3], dwell="0.2 s")
PLANS = {
    "raster": [RASTER],
    "jitter": [segment("jitter", 20, 20, bandwidth="30 Hz", duration="2 s")],
    "sine": [segment("sine", *xy, frequency="5 Hz", duration="1 s") for xy in ((50, 0), (0, 50))],
    "chirp": [
        segment("chirp", *xy, frequency=["2 Hz", "150 Hz"], duration="3 s")
        for xy in ((40, 0), (0, 40))
    ],
}


@pytest.mark.parametrize("plan", PLANS)
def test_gain_rotation_and_lag(plan):
    path = recorded(plan_file(mirror=PLANS[plan]), daq__flaws=FLAWS, mirror__lag="3.3 ms")
    found = analyse(path)
    gain = found.gains["pointing"]
    np.testing.assert_allclose(gain.matrix, TURNED, atol=0.004)
    assert gain.scale == pytest.approx(1.1, abs=0.004)
    assert math.degrees(gain.rotation) == pytest.approx(5, abs=0.05)
    assert gain.coupling == pytest.approx((SIN / COS, -SIN / COS), abs=0.002)
    assert gain.lag == pytest.approx(3.3e-3, rel=0.02)
    assert (gain.first_order, gain.direction, gain.mirrored) == (1, None, False)
    assert "jitter" not in found.gains  # the stage stood still


def test_standard_errors_match_the_scatter_between_runs():
    plan = plan_file(mirror=[segment("jitter", 20, 20, bandwidth="30 Hz", duration="1 s")])
    bench = quiet_bench(daq__sample_rate="1 kHz", daq__world={"alpha": 200, "beta": 200})
    gains = []
    for seed in range(14):
        fsolab.record(bench, plan=plan, output=f"{seed}.h5", fast=True, seed=seed)
        gains.append(analyse(f"{seed}.h5").gains["pointing"])
    scores = [(gain.matrix - np.eye(2)) / gain.matrix_std for gain in gains]
    assert np.sqrt(np.mean(np.square(scores))) == pytest.approx(1, abs=0.3)
    lags = [(gain.lag - 1e-3) / gain.lag_std for gain in gains]
    assert np.sqrt(np.mean(np.square(lags))) == pytest.approx(1, abs=0.55)


@pytest.mark.parametrize("delay", [-2, 37])
def test_a_pure_delay_of_either_sign(delay):
    path = recorded(plan_file(mirror=PLANS["raster"]), mirror__lag="0 s")
    with h5py.File(path, "a") as file:
        file["commands/mirror/time"][1:] -= delay * 1e-3
    gain = analyse(path).gains["pointing"]
    assert gain.lag == pytest.approx(delay * 1e-3, abs=2e-4, rel=0.03)


def test_a_command_on_one_line_gives_the_gain_on_that_line_only():
    def along(x, y):
        plan = plan_file(mirror=[segment("sine", x, y, frequency="4 Hz", duration="1 s")])
        return analyse(recorded(plan, name=f"{x}{y}.h5", daq__flaws=FLAWS))

    diagonal, upright = along(30, 30), along(0, 30).gains["pointing"]
    gain = diagonal.gains["pointing"]
    assert np.isnan(gain.matrix).all()
    assert (gain.scale, *np.degrees([gain.rotation, gain.direction])) == pytest.approx(
        (1.1, 5, 45), rel=0.01
    )
    assert any("only on one line" in text for text in diagonal.cautions)
    assert np.isnan(upright.matrix[:, 0]).all()
    np.testing.assert_allclose(upright.matrix[:, 1], TURNED[:, 1], atol=0.004)


def test_a_constant_command_gives_a_bias_and_no_gain():
    plan = plan_file(mirror=[segment("step", 50, 0, duration="0.5 s")])
    found = analyse(recorded(plan, daq__flaws=FLAWS))
    error = (TURNED - np.eye(2)) @ [50e-6, 0]
    accuracy = found.accuracy["commanded"]["pointing"]
    assert accuracy.bias == pytest.approx(error, abs=2e-8)
    assert accuracy.rmse == pytest.approx(np.hypot(*error), rel=0.01)
    # 0.5 ms at the slew limit, then 20 ms to settle.
    assert (accuracy.frames, accuracy.settling, accuracy.flagged) == (479, 21, 0)
    assert found.gains == {}


def test_swapped_axes_are_called_a_mirror_image():
    swapped = [[4 * lens + 1, 4 * lens + 3] for lens in range(9)]
    found = analyse(recorded(plan_file(stage=[RASTER]), daq__flaws={"swapped": swapped}))
    np.testing.assert_allclose(found.gains["aoa"].matrix, [[0, 1], [1, 0]], atol=0.004)
    assert any("AoA is a mirror image" in text for text in found.cautions)


def test_the_error_map_of_a_raster():
    (found,) = analyse(recorded(plan_file(mirror=[RASTER]), daq__flaws=FLAWS)).maps
    assert (found.label, found.quantity, len(found.points)) == ("mirror raster 1", "pointing", 13)
    error = found.points @ (TURNED - np.eye(2)).T
    np.testing.assert_allclose(found.bias, error, atol=5e-8)
    np.testing.assert_allclose(found.rmse, np.hypot(*error.T), atol=1e-7)
    assert set(found.frames) <= {179, 180}


@pytest.mark.parametrize("seconds", [3, 12])
def test_the_response_to_a_chirp_is_first_order(seconds, monkeypatch):
    monkeypatch.setattr("fsolab.analysis.response._BLOCK", 2**13)  # the longer one takes two
    plan = plan_file(mirror=[chirp | {"duration": f"{seconds} s"} for chirp in PLANS["chirp"]])
    path = recorded(plan, daq__flaws=FLAWS, mirror__lag="3 ms")
    responses = analyse(path).responses
    assert [math.degrees(found.direction) for found in responses] == pytest.approx([0, 90])
    for found in responses:
        expected = 0.25 / (1 - 0.75 * np.exp(-2j * np.pi * found.frequency / 1e3))
        np.testing.assert_allclose(found.along, 1.1 * COS * expected, rtol=0.03)
        np.testing.assert_allclose(found.across, 1.1 * SIN * expected, rtol=0.03)
        assert found.frequency[[0, -1]] == pytest.approx([2, 150], rel=0.1, abs=1.5)
        assert found.bandwidth == pytest.approx(46.1, rel=0.04)


def test_segments_of_different_plans_stay_apart_and_end_at_a_stop():
    events = [Event(4.0, "stop")]
    for time, text in ((0.0, "a"), (3.0, "b"), (6.0, "a")):
        events += [Event(time, "segment", "mirror chirp 1", 2.0), Event(time, "plan", text)]
    found = {sweep.label: sweep.spans.tolist() for sweep in sweeps(events, "chirp", 0.0, 7.0)}
    assert found == {"plan 1, mirror chirp 1": [[0, 2], [6, 7]], "plan 2, mirror chirp 1": [[3, 4]]}


def test_a_closed_loops_commands_are_no_reference():
    bench = quiet_bench(daq__world={"fading": False, "snr": "80 dB", "pointing_std": "20 urad"})
    with fsolab.Session(bench, seed=1) as session:
        session.close_loop("mirror", "pointing", stale=60)
        session.start(output="loop.h5")
        wait_until(lambda: session.status().time > 0.4)
    found = analyse("loop.h5")
    commanded, truth = (found.accuracy[name]["pointing"] for name in ("commanded", "truth"))
    assert commanded.closed_loop > 350
    assert commanded.frames + commanded.closed_loop == truth.frames
    assert truth.rmse < 1e-7
    assert any("closed loop" in text for text in found.cautions)
    captions = [getattr(block, "caption", "") for block in content.document(found).blocks]
    assert any("Estimate against truth" in text for text in captions)


def test_flagged_frames_are_counted_and_a_spike_survives_thinning():
    jitter = np.zeros((20_000, 2))
    jitter[12_345, 0] = 80e-6
    frames = steady_frames(20_000, jitter)
    frames[100:110, 0, 0] = np.nan
    found = analyse(from_frames(frames))
    ranges = found.traces.ranges["estimates"]["aoa"]
    peak = np.nanargmax(ranges[:, 1, 0])
    assert len(ranges) < 2000
    assert (found.traces.time[peak], ranges[peak, 1, 0] * 1e6) == pytest.approx(
        (12.345, 80), abs=0.02
    )
    assert found.traces.flagged["aoa"].sum() == 10
    assert (found.spread["aoa"].frames, found.accuracy, found.gains) == (19_990, {}, {})


def test_a_span_and_another_estimator():
    path = recorded(seconds=1.0)
    found = analyse(path, start=0.25, stop=0.75, estimator="wls")
    assert (found.run.frames, found.run.estimator) == (500, "wls")
    for span in ({"start": 2.0}, {"start": 0.5, "stop": 0.5}, {"start": -2.0, "stop": -1.0}):
        with pytest.raises(InputError, match="Give"):
            analyse(path, **span)
