"""`fsolab emulate`, and the strictness of the emulated DAQ."""

import json
import signal
import subprocess
import sys
import threading
import tomllib

import grpc
import nidaqmx
import numpy as np
import pytest
from nidaqmx.constants import AcquisitionType
from nidaqmx.stream_readers import AnalogUnscaledReader

import fsolab
from fsolab_instruments.emulators.daq_devices import Device
from fsolab_instruments.emulators.rig import emulate
from tests.benches import wait_until
from tests.instruments.emulated import quiet_bench


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
@pytest.mark.parametrize("name", ["SIGINT", "SIGTERM"])
def test_it_serves_another_process_until_told_to_quit(name, tmp_path, cli):
    path = tmp_path / "new folder" / "bench.toml"
    options = ["--bench", "tabletop", "--stage", "keysight-33500", "--fault", "daq:overflow@0.1"]
    command = [sys.executable, "-m", "fsolab_ui", "emulate", "-o", path, "--json", *options]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as server:
        try:
            wait_until(lambda: path.exists() or server.poll() is not None)
            report = cli("check", "--bench", path, "--json").json
        finally:
            server.send_signal(getattr(signal, name))
        out, err = server.communicate(timeout=60)
    assert (server.returncode, err) == (0, b"")
    assert set(json.loads(out)["serving"]) == {"daq", "mirror", "stage"}
    assert report["ok"]
    assert "overflowed" in report["instruments"][0]["warnings"][0]
    assert list(path.parent.iterdir()) == [path]


def test_the_bench_file_tells_nothing_of_the_world_and_no_thread_is_left(tmp_path, cli):
    before = set(threading.enumerate())
    assert cli("emulate", "-o", "b.toml", "--bench", "imperfect", "--seconds", 0).status == 0
    wait_until(lambda: set(threading.enumerate()) <= before)
    table = tomllib.loads((tmp_path / "b.toml").read_text(encoding="utf-8"))
    assert not {"plan", "world", "flaws", "lag"} & {*table, *table["daq"], *table["mirror"]}
    bench = fsolab.load_bench(tmp_path / "b.toml")
    assert (bench.kind, bench.daq.sample_rate, bench.daq.frame_rate) == ("emulated", 2000, 1000)
    assert [one.driver for one in bench.actuators.values()] == ["pi-gcs", "newport-esp"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--mirror", "pi"], "pi-gcs"),
        (["--bench", "usb16"], "not a mock bench"),
        (["--fault", "daq:overflw"], "Did you mean 'overflow'"),
        (["--fault", "mirror:late", "--mirror", "none"], "no faults on this bench"),
        (["--fault", "daq:overflow@soon"], "PART:KIND@SECONDS"),
        (["--seconds", "nan"], "Give a time"),
    ],
)
def test_bad_options_are_refused(options, message, tmp_path, cli):
    outcome = cli("emulate", "-o", "b.toml", "--seconds", 0, *options)
    assert (outcome.status, list(tmp_path.iterdir())) == (2, [])
    assert message in outcome.err


def test_an_existing_file_is_kept(tmp_path, cli):
    (tmp_path / "b.toml").write_text("mine", encoding="utf-8")
    assert cli("emulate", "-o", "b.toml", "--seconds", 0).status == 2
    assert (tmp_path / "b.toml").read_text(encoding="utf-8") == "mine"


def test_a_name_that_windows_would_misread_is_refused_there(tmp_path, cli, monkeypatch):
    monkeypatch.setattr("fsolab.base.file_names._ON_WINDOWS", True)
    outcome = cli("emulate", "-o", "r 12:30.toml", "--seconds", 0)
    assert (outcome.status, list(tmp_path.iterdir())) == (2, [])
    assert "r 12-30.toml" in outcome.err


def test_a_careless_client_meets_the_traps_of_a_real_board():
    devices = [Device(), Device("Wide", bits=18)]
    with (
        emulate(quiet_bench(), mirror="none", stage="none", seed=1, devices=devices) as rig,
        grpc.insecure_channel(rig.server.address, [("grpc.enable_http_proxy", 0)]) as channel,
    ):

        def read(names, count, timeout):
            array = np.zeros((2, count), np.int16)
            with nidaqmx.Task(grpc_options=nidaqmx.GrpcSessionOptions(channel, "")) as task:
                task.ai_channels.add_ai_voltage_chan(names)
                task.timing.cfg_samp_clk_timing(1000, sample_mode=AcquisitionType.CONTINUOUS)
                try:
                    AnalogUnscaledReader(task.in_stream).read_int16(array, count, timeout)
                except nidaqmx.DaqReadError as error:
                    return array, error
            return array, None

        array, error = read("Dev1/ai0,Dev1/ai8", 9000, 0.1)
        got = error.samps_per_chan_read
        assert error.error_code == -200284
        difference, single = array.reshape(-1)[: 2 * got].reshape(2, got).mean(axis=1)
        assert abs(difference) < 0.05 * single  # by default ai0 is differential, against ai8
        assert not array[1].any()
        assert read("Wide/ai0:1", 10, 1.0)[1].error_code == -200789
        assert not rig.chassis.tasks
