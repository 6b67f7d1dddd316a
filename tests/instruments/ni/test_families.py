"""Every job on each family of NI devices, through the real nidaqmx package."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import fsolab
from fsolab.motion.plans.builtin import BUILTIN
from fsolab.motion.plans.plan_file import load_plan
from fsolab_instruments.check import check_bench
from fsolab_instruments.emulators.daq_devices import FAMILIES, Device, family
from fsolab_instruments.emulators.rig import emulate
from tests.benches import wait_until
from tests.instruments.emulated import edited, quiet_bench

NO_LAG = {"lag": "0 s"}
STEPS = "".join(
    f'[[{role}]]\nkind = "step"\nto = ["{x} urad", "{y} urad"]\nduration = "0.25 s"\n'
    for role, steps in {
        "mirror": [(80, -50), (80, 0), (0, 0)],
        "stage": [(0, 60), (-40, 0), (0, 0)],
    }.items()
    for x, y in steps
)
SINE = '[[mirror]]\nkind = "sine"\namplitude = "100 urad"\nfrequency = "25 Hz"\nduration = "0.6 s"'
FAST = SINE.replace("25 Hz", "80 Hz")


def plan(text):
    Path("plan.toml").write_text(text, encoding="utf-8")
    return "plan.toml"


def served(name, stage="ni-analog", **tables):
    """Mirror and stage on the DAQ's own outputs. A USB-600x has room for two heads and a mirror."""
    if name == "usb-600x":
        tables, stage = (
            {"optics": {"grid": [2, 1]}, "daq": {"sample_rate": "2 kHz"}} | tables,
            "none",
        )
    mock = quiet_bench(mirror=NO_LAG, stage=NO_LAG, **tables)
    return emulate(mock, mirror="ni-analog", stage=stage, seed=1, devices=name)


def aoa_error(path):
    """The estimates minus the commands, in µrad."""
    with fsolab.open_recording(path) as recording:
        results = recording.load()
    return (results.estimates.aoa - results.commanded.aoa)[~results.settling] * 1e6


@pytest.mark.parametrize("name", FAMILIES)
def test_check_plans_and_a_recording(name, caplog):
    with served(name) as rig:
        report = check_bench(rig.bench)
        assert report.ok
        assert not rig.chassis.signals.outputs
        steps = STEPS.partition("[[stage]]")[0] if name == "usb-600x" else STEPS
        with fsolab.Session(rig.bench) as session:
            # The built-in plans are sized to what connecting found.
            for builtin in BUILTIN:
                load_plan(builtin, session.envelopes)
            session.start(plan=plan(steps), output="run.h5")
            session.wait()
        with fsolab.Session(rig.bench) as session:
            session.start(plan="chirp")
            wait_until(lambda: session.wait(0) or session.status().plan.elapsed > 0.1)
        assert not rig.chassis.tasks
    assert "Another program" not in caplog.text
    assert np.quantile(np.abs(aoa_error("run.h5")), 0.9) < 2
    assert fsolab.replay("run.h5").lost_samples == 0


@pytest.mark.parametrize("name", FAMILIES)
def test_a_calibration(name):
    daq = {"flaws": {"spot_scale": 1.15}}
    if name == "usb-600x":
        # With no output clock each move is timed by the computer, which may be busy and late. A
        # dwell lasts at least 24 frames, so slow frames leave room for that.
        daq |= {"sample_rate": "2 kHz", "frame_rate": "100 Hz"}
    with served(name, stage="none", daq=daq) as rig:
        fsolab.calibrate(rig.bench, output="c.toml", seconds=3, trust="mirror")
        with fsolab.Session(rig.bench, calibration="c.toml") as session:
            spot = session.configuration.optics.spot_radius
    assert spot == pytest.approx(1.15 * rig.bench.optics.spot_radius, rel=0.01)


@pytest.mark.parametrize(
    ("name", "clocked"),
    [("x-series", [True, False]), ("cdaq-simultaneous", [False, False]), ("usb-600x", [False])],
)
def test_connecting_finds_which_outputs_can_follow_the_clock(name, clocked):
    with served(name) as rig:
        parts = check_bench(rig.bench).instruments[1:]
        with fsolab.Session(rig.bench) as session:
            assert [one.info.clocked for one in session.status().actuators.values()] == clocked
            fast = "\n".join(FAST.replace("mirror", role) for role in session.envelopes)
            with pytest.raises(fsolab.LimitError, match="allow 40 Hz"):
                session.start(plan=plan(fast))
        assert not rig.chassis.signals.outputs
    assert [any("timed moves" in note for note in part.warnings) for part in parts] == [
        not c for c in clocked
    ]


@pytest.mark.parametrize(("chassis", "clocked"), [("", [True, True]), ("cDAQ1", [True, False])])
def test_outputs_on_two_devices_share_a_clock_only_in_one_cdaq(chassis, clocked):
    devices = [Device(name, outputs=2, inputs=16, chassis=chassis) for name in "AB"]
    with (
        emulate(quiet_bench(), mirror="ni-analog", stage="ni-analog", devices=devices) as rig,
        fsolab.Session(rig.bench) as session,
    ):
        assert [one.info.clocked for one in session.status().actuators.values()] == clocked


@pytest.mark.parametrize("case", ["listed", "mixed", "after an overflow", "stated"])
def test_a_delta_sigma_modules_samples_are_put_at_their_true_time(case):
    devices, daq = family("cdaq-delta-sigma", 16), {}
    if case == "mixed":
        devices[1] = replace(FAMILIES["cdaq-simultaneous"], name="cDAQ1Mod2", inputs=4)
    if case == "stated":
        devices[:4] = [replace(one, product="NI 9999", delay=63) for one in devices[:4]]
        daq = {"devices": {one.name: {"delay": 63} for one in devices[:4]}}
    mock = quiet_bench(mirror=NO_LAG, daq={"sample_rate": "5 kHz"})
    with emulate(mock, mirror="ni-analog", stage="none", seed=1, devices=devices) as rig:
        with fsolab.Session(edited(rig.text, daq=daq)) as session:
            if case == "after an overflow":
                session.start(plan="none", output="run.h5")
                rig.inject("daq:overflow")
                wait_until(lambda: session.status().lost_samples)
                wait_until(lambda: session.status().frames > 200)
            else:
                session.start(plan=plan(SINE), output="run.h5")
                session.wait()
        notes = check_bench(rig.bench).instruments[0].warnings
    assert fsolab.replay("run.h5").flags == {}  # the filter's start is no part of the run
    # Left in, the delay makes this 83 µrad. What remains is the emulator's step of one frame.
    assert np.sqrt(np.mean(aoa_error("run.h5") ** 2)) < 6
    assert ("may be a delta-sigma" if case == "stated" else "40 samples") in notes[0]


def test_the_loop_allows_for_the_delay():
    # 40 samples are 24 ms here. With its usual 14 Hz of bandwidth the loop would oscillate.
    with (
        served(
            "cdaq-delta-sigma", stage="none", daq={"sample_rate": "1.5 kHz", "frame_rate": "500 Hz"}
        ) as rig,
        fsolab.Session(rig.bench) as session,
    ):
        with pytest.raises(fsolab.InputError, match="not stable"):
            session.close_loop(bandwidth=14)
        session.close_loop(setpoint=(50e-6, 0), stale=5)
        pointing = []
        session.subscribe(lambda update: pointing.extend(update.results.estimates.pointing[:, 0]))
        session.start()
        # The loop holds still while a busy computer makes it late, so no set time is enough.
        wait_until(lambda: len(pointing) > 750 and abs(np.mean(pointing[-50:]) - 50e-6) < 2e-6)
        assert session.status().loop.delay > 40 / 1613
        assert max(pointing) < 65e-6


# Every property that the driver reads or sets, except the rate.
OPTIONAL = [0x0631, 0x0632, 0x22CA, 0x299B, 0x22C8, 0x2F1B, 0x1848, 0x1815, 0x22DA, 0x1930, 0x186C]
OPTIONAL += [
    0x1211,
    0x1826,
    0x1223,
    0x1187,
    0x1186,
    0x182C,
    0x182D,
    0x182E,
    0x186D,
    0x1453,
    0x1460,
    0x192B,
]


@pytest.mark.parametrize("lacks", [OPTIONAL, OPTIONAL[::2], OPTIONAL[1::2], [0x1460], [0x192B]])
def test_no_optional_property_is_fatal(lacks):
    devices = [Device(lacks=frozenset(lacks))]
    with emulate(
        quiet_bench(mirror=NO_LAG), mirror="ni-analog", stage="none", seed=1, devices=devices
    ) as rig:
        fsolab.record(rig.bench, plan=plan(STEPS.partition("[[stage]]")[0]), output="run.h5")
    assert np.quantile(np.abs(aoa_error("run.h5")), 0.9) < 2


def test_two_usb_boards_make_one_array_over_a_clock_cable():
    boards = [
        replace(FAMILIES["m-series"], name=name, inputs=8, outputs=2 * (name == "B"))
        for name in "AB"
    ]
    with emulate(
        quiet_bench(mirror=NO_LAG), mirror="ni-analog", stage="none", seed=1, devices=boards
    ) as rig:
        with fsolab.Session(edited(rig.text, daq={"sync": None})) as session:
            assert session.status().actuators["mirror"].info.clocked
            session.start(plan=plan(SINE), output="run.h5")
            session.wait()
        with pytest.raises(fsolab.InstrumentError, match="clock_out"):
            fsolab.Session(edited(rig.text, daq={"devices": None}))
    assert np.sqrt(np.mean(aoa_error("run.h5") ** 2)) < 6


@pytest.mark.parametrize("code", [-201426, -201425, -201424])
def test_devices_that_share_no_task_get_the_advice(code):
    boards = [Device(name, inputs=8, shares_tasks=False, refusal=code) for name in "AB"]
    with (
        emulate(quiet_bench(), mirror="none", stage="none", devices=boards) as rig,
        pytest.raises(fsolab.InstrumentError, match="shared-clock"),
    ):
        fsolab.Session(edited(rig.text, daq={"sync": "one-task"}))


def test_each_device_has_its_own_range_and_terminal_mode():
    boards = [
        Device("A", inputs=8),
        replace(FAMILIES["cdaq-simultaneous"], name="B", chassis="", bits=24),
    ]
    with emulate(quiet_bench(), mirror="none", stage="none", seed=1, devices=boards) as rig:
        keys = {"range": "0.1 V", "devices": {"b": {"range": "10 V", "terminal": "diff"}}}
        (finding,) = check_bench(edited(rig.text, daq=keys)).findings
    assert (finding.kind, finding.channels) == ("saturated", tuple(range(8)))


@pytest.mark.parametrize(
    ("devices", "words"),
    [
        ({"Dev7": {"range": "1 V"}}, "Dev7, which is not in `channels`"),
        ({"B": {"clock_out": "PFI1"}}, "Only the first device"),
        ({"A": {"clock_in": "PFI1"}}, "Only the first device"),
        ({"B": {"clock_in": "the cable"}}, "PFI1"),
        ({"A": {"rang": "1 V"}}, "Did you mean 'range'"),
    ],
)
def test_a_wrong_table_of_a_device_is_refused(devices, words):
    daq = {"driver": "nidaqmx", "channels": "A/ai0:7, B/ai0:7", "terminal": "rse", "world": None}
    with pytest.raises(fsolab.InputError, match=words):
        edited(quiet_bench().text, mirror=None, stage=None, daq=daq | {"devices": devices})


def test_outputs_with_a_narrow_range_name_the_keys_to_change():
    with emulate(
        quiet_bench(), mirror="ni-analog", stage="none", devices=[Device(output_range=(0, 5))]
    ) as rig:
        with pytest.raises(fsolab.FsolabError, match=r"0 to 5 V.*`voltages`"):
            fsolab.Session(rig.bench)
        fsolab.Session(edited(rig.text, mirror={"voltages": ["0 V", "5 V"]})).close()


def test_a_tiny_block_loses_no_sample():
    fast = {"sample_rate": "10 kHz", "frame_rate": "10 kHz", "block": "0.1 ms"}
    with served("x-series", daq=fast) as rig:
        bench = edited(rig.text, daq={"buffer": "0.5 s"})
        summary = fsolab.record(bench, seconds=2.5, output="run.h5")
    assert (summary.frames, summary.lost_samples) == (25_000, 0)


def test_waiting_for_a_trigger_is_told(caplog):
    with (
        served("x-series") as rig,
        fsolab.Session(edited(rig.text, daq={"trigger": "/Dev1/PFI0"})) as session,
    ):
        session.start(seconds=0.1)
        wait_until(lambda: "waiting for a rising edge on /Dev1/PFI0" in caplog.text)
        assert session.status().frames == 0
        rig.chassis.pulse("/Dev1/PFI0")
        session.wait()
    assert caplog.text.count("waiting for") == 1


def test_emulate_serves_a_family_by_its_name(cli):
    words = ["emulate", "-o", "b.toml", "--bench", "tabletop", "--seconds", 0, "--daq"]
    assert "shares no clock" in cli(*words, "usb-600x").err
    assert "Did you mean 'm-series'" in cli(*words, "mseries").err
    assert cli(*words, "cdaq-delta-sigma").status == 0
    assert "cDAQ1Mod4/ai0:3" in Path("b.toml").read_text(encoding="utf-8")


@pytest.mark.parametrize("name", ["x-series", "cdaq-simultaneous"])
def test_a_plan_that_moves_only_the_stage_gets_the_clock(name):
    with served(name) as rig:
        fsolab.record(rig.bench, plan=plan(FAST.replace("mirror", "stage")), output="run.h5")
    with fsolab.open_recording("run.h5") as recording:
        results = recording.load()
    wave = np.exp(2j * np.pi * 80 * results.time[:500])
    assert abs(wave @ results.estimates.aoa[:500, 0]) / 250 == pytest.approx(100e-6, rel=0.03)
