"""Commands in further columns give errors, gain and a frequency response."""

import numpy as np
import pytest
import scipy.io
from scipy.signal import lfilter

import fsolab
from fsolab.base.errors import InputError
from fsolab.importing.motions import motions
from fsolab.physics import forward_model
from fsolab.readers import text as text_reader
from tests.benches import quiet_bench
from tests.core.importing.files import CHANNELS, QUADRANTS, imported, text

STEPS = np.repeat([[0.0, 5], [10, 5], [10, -5]], 8, axis=0)


def commanded(path="out.h5"):
    with fsolab.open_recording(path) as recording:
        return recording.load().commanded


def with_steps(titles, scale=1.0):
    return text(f"{CHANNELS},{titles}", lambda n, v: "{},{},{}".format(v, *STEPS[n] * scale))


@pytest.mark.parametrize(
    ("titles", "scale", "options", "quantity"),
    [
        ("mirror x (µrad),mirror y (µrad)", 1, {}, "pointing"),
        ("cmdX_mrad,cmdY_mrad", 1e-3, {}, "pointing"),
        ("stage_x_cmd,stage_y_cmd", 1, {"angle_unit": "urad"}, "jitter"),
        ("a (V),b (V)", 0.02, {"mirror": "a,b", "angle_unit": "50 urad/V"}, "pointing"),
        ("a (mV),b (mV)", 20, {"mirror": "a,b", "angle_unit": "50 urad/V"}, "pointing"),
        ("x (urad),y (urad)", 1, {"stage": "5-6"}, "jitter"),
    ],
)
def test_commands_are_found_by_title_or_named(titles, scale, options, quantity):
    imported(with_steps(titles, scale), **options)
    np.testing.assert_allclose(getattr(commanded(), quantity) * 1e6, STEPS[::2])
    with fsolab.open_recording("out.h5") as recording:
        assert [table.rows for table in recording.commands.values()] == [3]


def test_one_axis_that_is_written_only_when_it_changes(monkeypatch):
    monkeypatch.setattr(text_reader, "_BLOCK_LINES", 5)
    path = text(f"{CHANNELS},tilt (urad)", lambda n, v: f"{v},{'' if n % 8 else STEPS[n, 1]}")
    imported(path, mirror="none,tilt")
    np.testing.assert_allclose(commanded().pointing * 1e6, STEPS[::2] * [0, 1])


def test_angles_that_may_be_no_commands_are_left_out_with_a_notice():
    for titles in ("pointing x (urad),pointing y (urad)", "mirror x (V),mirror y (V)"):
        made, _ = imported(with_steps(titles))
        assert commanded() is None
        assert "--mirror or --stage" in made.notices[0]


@pytest.mark.parametrize(
    ("titles", "options", "message"),
    [
        ("a,b", {"mirror": "a,b"}, "no unit.*--angle-unit"),
        ("a,b", {"mirror": "a"}, "6,none"),
        ("a,b", {"mirror": "a,b", "angle_unit": "rad"}, "line 2.*no beam angle"),
        ("a,b", {"columns": "1-4", "angle_unit": "urad"}, "no commands for --angle-unit"),
        ("a,b", {"columns": "1-4", "mirror": "4,5"}, "3 different columns"),
    ],
)
def test_unclear_commands_are_refused(titles, options, message):
    with pytest.raises(InputError, match=message):
        imported(with_steps(titles), QUADRANTS, **options)


def test_foreign_data_gets_its_gain_and_its_frequency_response():
    bench = quiet_bench(optics__grid=[2, 2], daq__sample_rate="2 kHz", mirror=None, stage=None)
    time = np.arange(8000) / 2e3
    chirp = 20e-6 * np.sin(2 * np.pi * 2 * np.expm1(time * np.log(50) / 4) / (np.log(50) / 4))
    steps = np.repeat([[0, 0], [20e-6, 0], [0, 20e-6], [0, 0]], 400, axis=0)
    command = np.vstack([steps, np.outer(chirp, [1, 0]), steps])
    memory = np.exp(-2 * np.pi * 30 / 2e3)  # a first-order response with 30 Hz of bandwidth
    pointing = 0.9 * lfilter([1 - memory], [1, -memory], command, axis=0)
    volts = forward_model.clean_frames(bench.optics, pointing, 0 * pointing).reshape(-1, 16)
    scipy.io.savemat("d.mat", {"volts": volts, "mirror_urad": command * 1e6, "fs": 2e3})
    found = fsolab.analyse(imported("d.mat", bench)[0].path)
    np.testing.assert_allclose(found.gains["pointing"].matrix, 0.9 * np.eye(2), atol=0.02)
    assert found.accuracy["commanded"]["pointing"].frames > 4000
    (response,) = found.responses
    assert response.bandwidth == pytest.approx(30, rel=0.05)
    model = 0.9 * (1 - memory) / (1 - memory * np.exp(-2j * np.pi * response.frequency / 2e3))
    np.testing.assert_allclose(response.along, model, atol=0.03)


@pytest.mark.parametrize("noise", [0, 0.01])
def test_steps_and_chirps_are_told_from_sines_and_ramps(noise):
    time = np.arange(2000) / 1e3
    chirp = np.sin(2 * np.pi * (2 * time + 12 * time**2))
    still = np.zeros(2000)
    x = np.hstack([np.repeat([0, 1, -1, 0], 500), chirp, still, np.sin(2 * np.pi * 7 * time)])
    y = np.hstack([still, still, chirp, time / 2])
    angles = np.column_stack([x, y]) + np.random.default_rng(0).normal(0, noise, (8000, 2))
    events = list(motions("mirror", np.arange(8000) / 1e3, angles, 1e3, 0.02))
    assert [e.time for e in events if e.kind == "settle"] == pytest.approx([0.5, 1, 1.5], abs=0.002)
    chirps = [e for e in events if e.kind == "segment"]
    assert [e.text for e in chirps] == ["mirror chirp 1", "mirror chirp 2"]
    spans = [(e.time, e.time + e.duration) for e in chirps]
    np.testing.assert_allclose(spans, [(2, 4), (4, 6)], atol=0.2)


@pytest.mark.parametrize("memory", [0, 0.9])
def test_noise_is_no_chirp(memory):
    angles = lfilter([1], [1, -memory], np.random.default_rng(0).normal(size=(4000, 2)), axis=0)
    assert not list(motions("mirror", np.arange(4000) / 1e3, angles, 1e3, 0.02))
