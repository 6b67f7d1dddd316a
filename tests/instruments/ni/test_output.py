"""NI analog outputs, through the real nidaqmx package."""

from contextlib import closing, contextmanager

import numpy as np
import pytest
from nidaqmx._grpc_interpreter import GrpcStubInterpreter
from numpy.testing import assert_allclose

import fsolab
from fsolab.base.errors import InstrumentError, LimitError
from fsolab.bench.connecting import Context, connect
from fsolab.bench.devices import Waveform
from fsolab.stream.frames import Framer
from fsolab_instruments.emulators.daq_devices import Device
from fsolab_instruments.emulators.rig import emulate
from tests.benches import wait_until
from tests.instruments.emulated import edited, quiet_bench

TARGET = np.array([100e-6, -250e-6])
STEP = 4e-3 / 2**16


def lissajous(seconds):
    return 50e-6 * np.sin(2 * np.pi * np.outer(seconds, [40, 7]))


ENDLESS = Waveform(lissajous, 1.0, None, 40.0)


@pytest.fixture(autouse=True)
def _arrays_as_the_c_library_wants_them(monkeypatch):
    real = GrpcStubInterpreter.write_analog_f64

    def write(self, *arguments):
        np.ctypeslib.ndpointer(np.float64, flags=("C", "W")).from_param(arguments[-1])
        return real(self, *arguments)

    monkeypatch.setattr(GrpcStubInterpreter, "write_analog_f64", write)


@contextmanager
def connected(devices=None, **tables):
    mock = quiet_bench(mirror={"lag": "0 s"})
    with emulate(mock, mirror="ni-analog", stage="none", seed=1, devices=devices) as rig:
        bench = edited(rig.text, **tables)
        with (
            closing(connect(Context(bench, "daq"))) as source,
            closing(connect(Context(bench, "mirror", source))) as mirror,
        ):
            yield rig, source, mirror
        assert not rig.chassis.tasks


def angles(rig):
    with rig.chassis.lock:  # not halfway through the emulator's catching up
        return rig.world.mechanisms["mirror"].position(rig.chassis.now() + 0.01)


def clocked_outputs(rig):
    return next(task for task in rig.chassis.tasks.values() if task.kind == "ao" and task.rate)


def test_moves_are_held_and_found_again_by_the_next_connection():
    with connected() as (rig, _, mirror):
        assert not rig.chassis.signals.outputs
        assert mirror.info.resolution == pytest.approx(STEP)
        with pytest.raises(LimitError):
            mirror.move(np.array([2.01e-3, 0]))
        mirror.move(TARGET)
        mirror.close()
        assert_allclose(angles(rig), TARGET, atol=STEP)
        with closing(connect(Context(rig.bench, "mirror"))) as again:
            assert_allclose(again.position(), TARGET, atol=STEP)
            assert not again.info.clocked
            assert again.prepare(ENDLESS) is None


@pytest.mark.parametrize("initial", [None, ["0.5 V", "-1.25 V"]])
def test_outputs_that_cannot_be_measured_start_from_the_bench_file(initial, caplog):
    with connected([Device(measures_outputs=False)], mirror={"initial": initial}) as (*_, mirror):
        assert_allclose(mirror.position(), TARGET if initial else 0)
        assert ("first move is a jump" in caplog.text) == (initial is None)


@pytest.mark.parametrize("keys", [{"zero": 5}, {"voltages": ["0 V", "10 V"]}, {"initial": [0, 0]}])
def test_outputs_that_cannot_be_measured_start_where_they_were_left(keys, caplog):
    with connected([Device(measures_outputs=False)], mirror=keys) as (rig, _, mirror):
        mirror.move(TARGET)
        mirror.close()
        with closing(connect(Context(edited(rig.text, mirror=keys), "mirror"))) as again:
            assert_allclose(again.position(), TARGET)
    assert "where fsolab left them" in caplog.text


def test_a_connection_that_moved_nothing_does_not_overrule_initial():
    with connected([Device(measures_outputs=False)], mirror={"zero": 5}) as (rig, _, mirror):
        mirror.close()
        bench = edited(rig.text, mirror={"zero": 5, "initial": ["5 V", "5 V"]})
        with closing(connect(Context(bench, "mirror"))) as again:
            assert_allclose(again.position(), 0)


def test_a_waveform_keeps_step_with_the_inputs_beyond_its_queue():
    with connected(daq={"sample_rate": "20 kHz"}) as (rig, source, mirror):
        framer = Framer(source.info, rig.bench.wiring, 20)
        assert mirror.prepare(ENDLESS) == 1 / 20e3
        assert mirror.play() == 0
        outputs = clocked_outputs(rig)
        assert not outputs.regenerate
        source.start()
        while (block := source.read(2000)).end < outputs.buffer + 6000 or not len(block.samples):
            mirror.feed()
        frames = framer.cut(block)
        pointing = fsolab.estimate(frames.quadrants, rig.bench.optics).pointing
        played = lissajous(frames.number * 1e-3) * [2, 1.414]
        # One frame early or late would be off by 25 µrad.
        assert_allclose(pointing, played, atol=6e-6)

        mirror.stop()
        here = mirror.position()
        assert_allclose(here, lissajous([(outputs.done - 1) / 20e3])[0], atol=1e-12)
        source.read(2000)
        assert_allclose(angles(rig), here, atol=STEP)
        mirror.move(TARGET)
        assert_allclose(angles(rig), TARGET, atol=STEP)


def test_an_underflow_is_an_error_and_the_output_stays(monkeypatch):
    monkeypatch.setattr("fsolab_instruments.ni.stream._LEAD", 0)
    with connected(daq={"sample_rate": "20 kHz"}) as (rig, source, mirror):
        source.start()
        mirror.prepare(ENDLESS)
        assert mirror.play() is None
        outputs = clocked_outputs(rig)
        wait_until(lambda: outputs.fault)
        stood = angles(rig)
        with pytest.raises(InstrumentError, match="ran out of data"):
            mirror.feed()
        mirror.stop()
        assert_allclose([mirror.position(), angles(rig)], [stood] * 2, atol=STEP)


def test_an_overflow_of_the_inputs_ends_the_waveform():
    with connected() as (rig, source, mirror):
        mirror.prepare(ENDLESS)
        mirror.play()
        source.start()
        mirror.feed()
        rig.inject("daq:overflow")
        source.read(40)
        with pytest.raises(InstrumentError, match="lost their clock"):
            mirror.feed()


def test_a_clock_that_cannot_be_routed_is_declined(caplog):
    with connected() as (rig, source, mirror):
        source.clock_for = lambda device: "/Elsewhere/ai/SampleClock"
        assert mirror.prepare(ENDLESS) is None
        assert "cannot follow the inputs' clock" in caplog.text
        mirror.move(TARGET)
        assert_allclose(angles(rig), TARGET, atol=STEP)
