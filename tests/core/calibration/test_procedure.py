"""Refusals, the beam block, Stop, and the files that are left."""

from pathlib import Path

import numpy as np
import pytest

from fsolab.base.errors import FsolabError, InputError
from fsolab.calibration.procedure import BLOCK, UNBLOCK, refit
from fsolab.recording.reader import Recording
from fsolab.session.runs import record
from fsolab_instruments.mock import world
from fsolab_instruments.mock.mechanism import Mechanism
from fsolab_instruments.mock.source import MockSource
from tests.core.calibration.mocks import LARGER, quick_bench, run
from tests.instruments.emulated import emulated_bench


def refused(bench, reason, **options):
    with pytest.raises(FsolabError, match=reason) as caught:
        run(bench, **options)
    assert not isinstance(caught.value, InputError)
    assert "The recordings are in c-recordings" in str(caught.value)
    assert Path("c-recordings/dark.h5").exists()
    assert not Path("c.toml").exists()


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        ({"daq__flaws__dead": list(range(16))}, "No light reaches"),
        ({"daq__flaws__dead": [0, 4, 8]}, "Too few lenses work"),
        ({"daq__flaws__power_scale": 10}, "The detectors saturate"),
        ({"stage__lag": "200 ms"}, "The stage does not (settle|move)"),
        ({"daq__world__pointing_std": "250 urad"}, "The beam does not follow the mirror"),
        ({"daq__flaws__swapped": [[j, j + 4] for j in range(4)]}, "order of the lenses"),
    ],
)
def test_a_bad_bench_is_refused_with_the_reason(changes, reason):
    refused(quick_bench(**changes), reason)


@pytest.mark.parametrize(("left", "which"), [((0, 0), ","), ((1, 0), " along y")])
def test_an_actuator_that_does_not_move_the_beam_is_named(monkeypatch, left, which):
    advance = Mechanism.advance
    monkeypatch.setattr(Mechanism, "advance", lambda *a: advance(*a) * left)
    refused(quick_bench(stage=None), f"The mirror does not move the beam{which}")


def test_a_response_that_is_not_smooth_is_refused(monkeypatch):
    clean = world.forward_model.clean_frames

    def astigmatic(optics, pointing, jitter, turbulence=1.0):
        frames = clean(optics, pointing, jitter, turbulence)
        twist = 0.3 * np.sin(jitter[:, :1, None] / 1e-4) * np.array([1, -1, 1, -1])
        return frames * (1 + twist)

    monkeypatch.setattr(world.forward_model, "clean_frames", astigmatic)
    refused(quick_bench(mirror=None), "The quadrants depart from any smooth response")


@pytest.fixture
def by_hand(monkeypatch):
    """A mock without a shutter. by_hand["light"] is the share of the beam that gets through."""
    state, clean = {"light": 1.0}, world.forward_model.clean_frames
    monkeypatch.setattr(MockSource, "has_shutter", False)

    def dimmed(optics, pointing, jitter, *fading):
        return clean(optics, pointing, jitter, *fading) * (state["light"] if fading else 1)

    monkeypatch.setattr(world.forward_model, "clean_frames", dimmed)
    return state


def test_without_a_shutter_the_user_is_asked(by_hand):
    told, done = [], []

    def ask(text):
        told.append(text)
        by_hand["light"] = float(text == UNBLOCK)

    run(quick_bench(mirror=None), ask=ask, on_stage=told.append, progress=done.append)
    stages = ["Measuring the beam at rest", "Sweeping the stage", "Visiting scattered points"]
    stages += ["Visiting fresh points, for the test", "Fitting"]
    assert told == ["Measuring the dark level", BLOCK, UNBLOCK, *stages]
    assert done == sorted(done)
    assert 0 <= done[0] < 0.1 < 0.9 < done[-1] <= 1
    assert [path.name for path in Path().iterdir()] == ["c.toml"]


@pytest.mark.parametrize("leak", [1.0, 0.3])
def test_a_beam_that_was_not_blocked_is_refused_before_any_sweep(by_hand, leak):
    def ask(text):
        by_hand["light"] = leak if text == BLOCK else 1.0

    refused(quick_bench(**LARGER), "The beam was not blocked", ask=ask)
    assert not Path("c-recordings/mirror.h5").exists()


def test_without_a_shutter_or_a_user_nothing_is_recorded(by_hand):
    with pytest.raises(InputError, match="no shutter"):
        run(quick_bench())
    assert not list(Path().iterdir())


class CancelledError(Exception):
    pass


def test_cancelling_in_the_dark_opens_the_shutter(monkeypatch):
    calls = []
    monkeypatch.setattr(MockSource, "block_beam", lambda _, blocked: calls.append(blocked))

    def cancel(_):
        raise CancelledError

    with pytest.raises(CancelledError):
        run(quick_bench(), progress=cancel)
    assert calls == [True, False]
    assert not list(Path().iterdir())


@pytest.mark.parametrize("how", ["stop", "cancel"])
def test_an_interrupted_sweep_ends_it_and_parks_unless_by_stop(how):
    sessions = []

    def watch(_):
        if len(sessions) == 3 and sessions[-1].status().actuators["mirror"].commanded.any():
            if how == "cancel":
                raise CancelledError
            sessions[-1].stop_motion()

    expected = (CancelledError, None) if how == "cancel" else (FsolabError, "Motion was stopped")
    # The sweep is far longer than the test: it cannot end by itself first.
    bench = quick_bench(stage=None, mirror__slew="0.1 mrad/s")
    with pytest.raises(expected[0], match=expected[1]):
        run(bench, progress=watch, on_session=sessions.append, keep=True)
    status = sessions[-1].status()
    assert not status.running
    assert status.actuators["mirror"].commanded.any() == (how == "stop")
    assert not Path("c.toml").exists()
    with Recording("c-recordings/mirror.h5") as recording:
        assert recording.complete


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"trust": "stag"}, "Did you mean 'stage'"),
        ({"trust": "stage"}, "this bench has none"),
        ({"seconds": float("nan")}, "from 1 to 3600"),
        ({"seed": -1}, "Give a whole number from 0"),
        ({"output": "mine.toml"}, "already exists"),
    ],
)
def test_bad_input_is_refused_before_anything_runs(options, message):
    Path("mine.toml").write_text("mine", encoding="utf-8")
    with pytest.raises(InputError, match=message):
        run(quick_bench(stage=None), **options)
    assert [path.read_text(encoding="utf-8") for path in Path().iterdir()] == ["mine"]


def test_a_seed_repeats_and_earlier_recordings_are_left_alone():
    bench = quick_bench(mirror=None)
    first = run(bench, keep=True)
    Path("c.toml").unlink()
    second = run(bench, keep=True)
    assert second.quality.recordings == "c-recordings-2"
    assert first.quality.figures == second.quality.figures
    assert refit("c-recordings", output="again.toml").quality == first.quality


def test_emulated_instruments_are_calibrated_and_then_used(tmp_path):
    """Real time, through nidaqmx and PyVISA, with the DAQ's shutter line."""
    # Slow frames make each dwell long enough for a move that a busy computer sends late.
    mock = quick_bench(mirror__settle="50 ms", stage__settle="50 ms", daq__frame_rate="100 Hz")
    with emulated_bench(tmp_path, mock) as (path, rig):
        calibration = run(path, seed=None, seconds=9)
        assert not rig.world.blocked
        summary = record(path, plan="raster", calibration="c.toml", output="r.h5", seconds=2)
    figures = calibration.quality.figures
    assert figures["mirror_scale"].value == pytest.approx(1.1, rel=0.015)
    assert figures["stage_scale"].value == pytest.approx(0.9, rel=0.015)
    assert Path("c-recordings/stage.h5").exists()
    with Recording(summary.path) as recording:
        assert recording.configuration.calibration.text == calibration.text
        results = recording.load()
    miss = np.linalg.norm(results.estimates.aoa - results.commanded.aoa, axis=1)
    assert np.abs(results.commanded.aoa).max() > 200e-6
    assert np.median(miss) < 6e-6  # the noise alone gives 2 µrad, and no calibration over 30
