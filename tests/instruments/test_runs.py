"""Whole runs through the real nidaqmx and PyVISA, against the emulators."""

from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import fsolab
from fsolab.recording.copies import verify
from fsolab_instruments.emulators.rig import emulate
from tests.benches import wait_until
from tests.instruments.emulated import edited, quiet_bench

STEPS = {"mirror": np.array([80e-6, -50e-6]), "stage": np.array([-60e-6, 100e-6])}
SEEN_AS = {"mirror": "pointing", "stage": "jitter"}


def angles(rig, role):
    return rig.world.mechanisms[role].position(rig.chassis.now() + 0.1)


def write_plan(text):
    Path("plan.toml").write_text(text, encoding="utf-8")
    return "plan.toml"


def opened(path="run.h5"):
    """The results and the events of a recording, which must be whole."""
    with fsolab.open_recording(path) as recording:
        assert recording.complete
        assert not verify(recording, lambda _: None)
        return recording.load(), recording.events, recording.lost_samples


def let_pass(session, seconds):
    end = session.status().time + seconds
    wait_until(lambda: session.status().time >= end or session.wait(0))


def step_both(session, rig, sign=1):
    for role, step in STEPS.items():
        session.move(role, sign * step)
        device = np.linalg.solve(rig.bench.actuators[role].matrix, sign * step)
        wait_until(lambda role=role, at=device: np.abs(angles(rig, role) - at).max() < 3e-7)
        # After a lost reply the device is there long before the command is logged.
        wait_until(lambda role=role: not session.status().actuators[role].moving)
        let_pass(session, 0.25)


def assert_estimates_follow(results, signs):
    for role, name in SEEN_AS.items():
        commanded, estimated = getattr(results.commanded, name), getattr(results.estimates, name)
        for sign in signs:
            held = (np.abs(commanded - sign * STEPS[role]) < 1e-9).all(axis=1) & ~results.settling
            assert held.sum() > 100
            assert_allclose(np.median(estimated[held], axis=0), sign * STEPS[role], atol=2e-6)


@pytest.mark.parametrize(
    ("mirror", "stage"),
    [("pi-gcs", "newport-esp"), ("keysight-33500", "ni-analog"), ("ni-analog", "pi-gcs")],
)
def test_estimates_follow_steps_on_both_actuators_in_sign_and_scale(mirror, stage):
    with emulate(quiet_bench(), mirror=mirror, stage=stage, seed=1) as rig:
        with fsolab.Session(rig.bench) as session:
            session.start(output="run.h5")
            step_both(session, rig)
            step_both(session, rig, -1)
        for role in STEPS:
            assert_allclose(angles(rig, role), 0, atol=3e-7)  # parked
    results, _, lost = opened()
    assert lost == 0
    assert_estimates_follow(results, (1, -1))


def test_a_plan_on_the_default_144_channels():
    plan = "".join(
        f'[[{role}]]\nkind = "step"\nto = ["{x:g} rad", "{y:g} rad"]\nduration = "0.7 s"\n'
        for role, step in STEPS.items()
        for x, y in (step, -step)
    )
    with emulate(seed=1) as rig:
        summary = fsolab.record(rig.bench, plan=write_plan(plan), output="run.h5")
    assert (summary.reference, summary.lost_samples) == ("commanded", 0)
    results = opened()[0]
    for name in SEEN_AS.values():
        commanded, estimated = getattr(results.commanded, name), getattr(results.estimates, name)
        held = ~results.settling & commanded.all(axis=1)
        assert_allclose(np.median(estimated[held] / commanded[held], axis=0), 1, atol=0.1)


@pytest.mark.parametrize("mirror", ["pi-gcs", "ni-analog"])
def test_a_sine_too_fast_for_single_moves_is_played_by_the_device(mirror):
    plan = (
        '[[mirror]]\nkind = "sine"\namplitude = "100 urad"\nfrequency = "80 Hz"\nduration = "1 s"'
    )
    with emulate(quiet_bench(mirror={"lag": "0 s"}), mirror=mirror, stage="none", seed=1) as rig:
        fsolab.record(rig.bench, plan=write_plan(plan), output="run.h5")
    results = opened()[0]
    playing = results.time[np.abs(results.commanded.pointing[:, 0]) > 1e-6]
    middle = np.flatnonzero(results.time >= playing[0] + 0.25)[:500]
    wave = np.exp(2j * np.pi * 80 * results.time[middle])
    assert_allclose(np.abs(wave @ results.estimates.pointing[middle]) / 250, 100e-6, rtol=0.03)


def test_a_closed_loop_removes_a_hidden_gain_error():
    mock = quiet_bench(daq={"flaws": {"mirror_scale": 0.7, "mirror_turn": "10 deg"}})
    with emulate(mock, seed=1) as rig, fsolab.Session(rig.bench) as session:
        errors = [1.0]
        session.subscribe(
            lambda update: errors.extend(
                np.abs(update.results.estimates.pointing - STEPS["mirror"]).max(axis=1)
            )
        )
        session.start()
        session.close_loop("mirror", "pointing", STEPS["mirror"], stale=5.0)
        wait_until(lambda: np.median(errors[-100:]) < 2e-6)


def test_faults_that_pass_end_in_recovery():
    with emulate(quiet_bench(), seed=1) as rig:
        bench = edited(rig.text, mirror={"timeout": "0.5 s"}, stage={"timeout": "0.5 s"})
        for wire in rig.wires.values():
            wire.delay = 0.8
        with fsolab.Session(bench) as session:
            session.start(output="run.h5")
            let_pass(session, 0.1)
            for sign, faults in (
                (-1, ("mirror:late", "stage:split", "daq:stall")),
                (1, ("mirror:drop", "stage:missing", "daq:overflow")),
            ):
                for fault in faults:
                    rig.inject(fault)
                step_both(session, rig, sign)
                let_pass(session, 0.2)
            assert session.status().motion_error is None
    results, events, lost = opened()
    assert sum("The link has recovered" in event.text for event in events) >= 4
    (gap,) = [event for event in events if event.kind == "gap"]
    assert gap.duration == pytest.approx(lost / 4000)
    assert not ((results.time > gap.time) & (results.time < gap.time + gap.duration)).any()
    assert_estimates_follow(results, (1,))


@pytest.mark.parametrize(
    ("fault", "message", "survivor"),
    [
        ("daq:unplug", "unplugged", "mirror"),
        ("mirror:unplug", "mirror at .* does not answer", "stage"),
        ("stage:stuck", "stage was sent to .* and has not got there", "mirror"),
    ],
)
def test_faults_that_last_end_in_a_clear_error_and_a_valid_recording(
    fault, message, survivor, monkeypatch
):
    if "stuck" in fault:
        monkeypatch.setattr("fsolab.motion.drive.ARRIVAL_TIMEOUT", 0.7)
    ramp = 'kind = "ramp"\nto = ["400 urad", "0 urad"]\nduration = "1.5 s"\n'
    plan = write_plan(f"[[mirror]]\n{ramp}[[stage]]\n{ramp}")
    with emulate(quiet_bench(), seed=1, faults=[f"{fault}@0.8"]) as rig:
        bench = edited(rig.text, mirror={"timeout": "0.5 s"})
        with pytest.raises(fsolab.FsolabError, match=f"{message}.*run.h5"):
            fsolab.record(bench, plan=plan, output="run.h5")
        assert_allclose(angles(rig, survivor), 0, atol=3e-7)  # parked
    results, events, _ = opened()
    assert len(results) > 100
    assert any(event.kind == "fault" for event in events)
