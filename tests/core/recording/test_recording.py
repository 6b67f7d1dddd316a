import csv
import hashlib
import threading
import time
from pathlib import Path

import h5py
import numpy as np
import psutil
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import fsolab
from fsolab.estimation import METHODS
from fsolab.stream.results import join_rows, take_rows
from tests.benches import make_bench, quiet_bench, wait_until

SMALL = {"optics__grid": [3, 3]}


def assert_same(one, other, bars=True):
    for name, value in vars(one).items():
        if hasattr(value, "__dataclass_fields__"):
            assert_same(value, getattr(other, name), bars)
        elif bars or not name.endswith("_std"):
            np.testing.assert_array_equal(value, getattr(other, name), err_msg=name)


def assert_replays_exactly(path):
    with fsolab.open_recording(path) as recording:
        assert_same(join_rows(list(recording.results())), recording.load())


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    path = tmp_path_factory.mktemp("run") / "run.h5"
    fsolab.record(make_bench(**SMALL), seconds=1.5, seed=1, fast=True, output=path)
    return path


def test_plain_h5py_reads_format_version_1(run):
    with h5py.File(run) as file:
        assert (file.attrs["format"], file.attrs["format_version"]) == ("fsolab", 1)
        assert file.attrs["start_time"].endswith("+00:00")
        assert file.attrs["software_version"] == fsolab.__version__
        samples = file["raw/samples"]
        assert (samples.shape, samples.dtype, samples.fletcher32) == ((15000, 36), np.int16, True)
        assert samples.attrs["sample_rate"] == 1e4
        assert file["estimates/ols/turbulence"].shape == file["truth/turbulence"].shape == (1500, 9)
        assert b"link_distance" in file["bench/bench"][()]
        assert b"sine" in file["bench/plan"][()]
        assert b"mock mirror" in file["bench/instruments"][()]
        names = []
        file.visit(names.append)
        for name in names:
            if isinstance(file[name], h5py.Dataset) and not name.startswith("bench"):
                assert "units" in file[name].attrs, name

        offset, slope = file["raw/scaling"][:].T
        frames = (offset + slope * samples[:]).reshape(1500, 10, 9, 4).mean(axis=1)
        estimates = fsolab.estimate(frames, make_bench(**SMALL).optics)
        np.testing.assert_allclose(file["estimates/ols/pointing"], estimates.pointing, atol=1e-12)


@pytest.mark.parametrize("method", METHODS)
def test_replay_gives_the_live_estimates_bit_for_bit(method):
    bench = make_bench(**SMALL)
    live = fsolab.record(bench, seconds=0.5, estimator=method, fast=True, output="run.h5")
    assert_replays_exactly("run.h5")
    assert fsolab.replay("run.h5") == live
    with fsolab.open_recording("run.h5") as recording:
        for block in (7, 333):
            cut = [results for _, results in recording.replay(recording.configuration, block=block)]
            assert_same(join_rows(cut), recording.load())


@settings(max_examples=15)
@given(st.floats(-0.1, 1.6), st.floats(0, 0.3))
def test_a_stretch_is_the_same_rows_of_the_whole(run, start, length):
    start, stop = round(start, 3), round(start + length, 3)
    with fsolab.open_recording(run) as recording:
        whole = recording.load()
        expected = take_rows(whole, (whole.time >= start) & (whole.time < stop))
        assert_same(recording.load(start, stop), expected)
        replayed = join_rows([recording.load(0, 0), *recording.results(start, stop)])
        # A small array's error bars draw on the frames before, which a stretch does not have.
        assert_same(replayed, expected, bars=start <= 0)


def test_a_time_that_is_no_number_is_refused(run):
    with fsolab.open_recording(run) as recording, pytest.raises(fsolab.InputError, match="number"):
        recording.load(np.nan)


def test_live_results_are_what_the_file_holds():
    seen = []
    with fsolab.Session(make_bench(**SMALL), fast=True) as session:
        session.subscribe(lambda update: seen.append(update.results))
        session.start(seconds=1.2, output="run.h5")
        session.wait()
    with fsolab.open_recording("run.h5") as recording:
        assert_same(join_rows(seen), recording.load())


def test_with_one_sample_a_frame_each_frame_has_its_own_command():
    bench = quiet_bench(daq__sample_rate="1 kHz", stage__lag=0)
    fsolab.record(bench, plan="demo", seconds=2, fast=True, output="run.h5")
    with fsolab.open_recording("run.h5") as recording:
        results = recording.load()
    np.testing.assert_allclose(results.commanded.jitter, results.truth.jitter, atol=1e-15)


def test_the_error_table_is_the_bias_and_rms_of_the_stored_errors(run):
    with fsolab.open_recording(run) as recording:
        results = recording.load()
    summary = fsolab.replay(run)
    assert summary.reference == "truth"
    for reference in ("truth", "commanded"):
        error = results.estimates.jitter - getattr(results, reference).jitter
        errors = summary.errors[reference]["jitter"]
        assert errors.bias == pytest.approx(error.mean(axis=0))
        assert errors.rmse == pytest.approx(np.sqrt((error**2).sum(axis=1).mean()))


def test_replay_writes_hdf5_and_csv_and_never_touches_its_input(run):
    before = hashlib.sha256(run.read_bytes()).digest(), run.stat().st_mtime_ns
    summary = fsolab.replay(run, estimator="wls", output="out.h5")
    fsolab.replay(run, estimator="wls", output="out.csv")
    for taken in (run, "out.csv"):
        with pytest.raises(fsolab.InputError, match="never overwrites"):
            fsolab.replay(run, output=taken)
    assert (hashlib.sha256(run.read_bytes()).digest(), run.stat().st_mtime_ns) == before

    with h5py.File("out.h5") as file:
        pointing = file["estimates/wls/pointing"][:]
    with Path("out.csv").open(encoding="ascii") as stream:
        rows = list(csv.DictReader(stream))
    np.testing.assert_allclose([float(r["pointing_y_urad"]) for r in rows], pointing[:, 1] * 1e6)
    assert {"time_s", "commanded_jitter_x_urad", "truth_aoa_y_urad", "turbulence_8"} < set(rows[0])
    assert fsolab.replay("out.h5").errors == summary.errors
    with pytest.raises(fsolab.InputError, match="estimates alone"):
        fsolab.replay("out.h5", estimator="ml")


@pytest.mark.parametrize("name", ["out.h5", "out.csv"])
def test_a_cancelled_replay_leaves_no_half_file(run, name):
    def cancel(fraction):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        fsolab.replay(run, output=name, progress=cancel)
    assert not Path(name).exists()


def test_a_corrected_bench_file_changes_a_replay():
    fsolab.record(quiet_bench(), plan="steps", seconds=1, fast=True, output="run.h5")
    wrong = quiet_bench(optics__radii="1/e2")
    with fsolab.open_recording("run.h5") as recording:
        (results,) = recording.results(0.9, 1.0, bench=wrong)
    assert results.estimates.pointing[:, 0].mean() == pytest.approx(50e-6, rel=0.01)
    with fsolab.open_recording("run.h5") as recording:
        (shifted,) = recording.results(0.9, 1.0, bench=quiet_bench(mirror__offset=["10 urad", 0]))
    assert shifted.commanded.pointing[0] == pytest.approx((80e-6, 0))
    assert fsolab.replay("run.h5", start=0.25, stop=9).seconds == 0.75
    with pytest.raises(fsolab.InputError, match="times within it"):
        fsolab.replay("run.h5", start=2)
    with pytest.raises(fsolab.InputError, match="9 lenses and 10 samples"):
        fsolab.replay("run.h5", bench="demo")


def test_a_recording_started_in_mid_run_has_its_own_zero_and_replays_exactly():
    note = "Ünïcode ✓ " * 100
    with fsolab.Session(make_bench(**SMALL), estimator="kalman") as session:
        session.start()
        wait_until(lambda: session.status().time > 0.3)
        path = session.start_recording()
        session.note(note)
        with pytest.raises(fsolab.InputError, match="one estimator"):
            session.set_estimator("ml")
        wait_until(lambda: session.status().recording.seconds > 0.2)
        session.stop_recording()
        session.set_estimator("ml")
        second = session.start_recording()
    assert path.parent == Path("recordings")
    assert second != path
    assert_replays_exactly(path)
    with fsolab.open_recording(path) as recording:
        results = recording.load()
        assert (recording.complete, recording.lost_samples) == (True, 0)
        assert [event.text for event in recording.events if event.kind == "note"] == [note]
    assert results.time[0] == pytest.approx(0.00045)
    assert np.abs(results.commanded.jitter - results.truth.jitter).max() < 8e-6


def test_an_overflow_is_counted_and_stored_as_a_gap():
    stall = [0.8]
    with fsolab.Session(make_bench(daq__buffer="0.5 s", **SMALL), estimator="kalman") as session:
        session.subscribe(lambda _: time.sleep(stall.pop() if stall else 0))
        session.start(output="run.h5")
        wait_until(lambda: session.status().time > 1.2)
    with fsolab.open_recording("run.h5") as recording:
        results = recording.load()
        gaps = [event for event in recording.events if event.kind == "gap"]
        assert recording.lost_samples == session.status().lost_samples > 5000
    assert sum(gap.duration for gap in gaps) * 1e4 == pytest.approx(recording.lost_samples)
    assert gaps[0].time == pytest.approx(0.02)
    assert np.sum(np.diff(results.number) - 1) * 10 == recording.lost_samples
    assert np.abs(results.commanded.jitter - results.truth.jitter).max() < 8e-6
    assert_replays_exactly("run.h5")


def test_samples_that_were_taken_before_a_stop_are_recorded():
    with fsolab.Session(quiet_bench()) as session:
        session.subscribe(lambda _: time.sleep(0.1))
        session.start(output="run.h5")
        time.sleep(0.6)
        session.note("last", marker=True)
    with fsolab.open_recording("run.h5") as recording:
        (marker,) = (event for event in recording.events if event.kind == "marker")
        assert recording.duration >= marker.time >= 0.6


def test_a_script_may_change_its_folder_while_it_records(monkeypatch, tmp_path_factory):
    path = Path("run.h5").absolute()
    with fsolab.Session(quiet_bench()) as session:
        session.start(seconds=0.7, output="run.h5")
        monkeypatch.chdir(tmp_path_factory.mktemp("elsewhere"))
        session.wait()
    assert fsolab.replay(path).frames == 700


def test_an_endless_plan_keeps_its_settling_times_past_the_cap_on_events(monkeypatch):
    def settling(path):
        with fsolab.open_recording(path) as recording:
            return recording.load().settling

    fsolab.record(quiet_bench(), plan="demo", seconds=20, fast=True, output="all.h5")
    monkeypatch.setattr("fsolab.base.size_limits.STORED_EVENTS", 100)
    summary = fsolab.record(quiet_bench(), plan="demo", seconds=20, fast=True, output="run.h5")
    (warning,) = summary.warnings
    assert "too many events" in warning
    assert "'segment'" in warning
    assert fsolab.recover("run.h5", "copy.h5") == []
    fsolab.replay("run.h5", output="out.h5")
    assert settling("all.h5")[15000:].any()
    for path in ("run.h5", "copy.h5", "out.h5"):
        np.testing.assert_array_equal(settling(path), settling("all.h5"))


def test_a_bench_without_actuators_and_with_one_lens_records_its_aoa():
    bench = quiet_bench(mirror=None, stage=None, optics__grid=[1, 1])
    summary = fsolab.record(bench, seconds=0.1, fast=True, output="run.h5")
    assert summary.flags == {"no_pointing": 100}
    assert summary.errors["truth"]["aoa"].rmse < 0.1e-6
    assert np.isnan(summary.errors["truth"]["pointing"].rmse)


def test_start_and_stop_cycles_leak_no_thread_and_no_handle():
    process, bench = psutil.Process(), quiet_bench()

    def cycle(number):
        fsolab.record(bench, plan="demo", seconds=0.02, fast=number % 2, output=f"{number}.h5")
        handles = process.num_fds() if psutil.POSIX else process.num_handles()
        return threading.active_count(), handles, h5py.h5f.get_obj_count(types=h5py.h5f.OBJ_FILE)

    first, *_, last = [cycle(number) for number in range(12)]
    assert all(after <= before for before, after in zip(first, last, strict=True))
