"""What Stop does to a run, and what is parked."""

import threading
from pathlib import Path

import pytest

import fsolab
from fsolab.session import session as session_module
from fsolab_instruments.mock.actuator import MockActuator
from fsolab_instruments.mock.source import MockSource
from tests.benches import bench_text, wait_until
from tests.core.session.spying import arrive, bench, ending, let_pass, place


def step_plan(duration="1 h"):
    text = f'[[mirror]]\nkind = "step"\nto = ["400 urad", 0]\nduration = "{duration}"\n'
    Path("plan.toml").write_text(text, encoding="utf-8")
    return "plan.toml"


@pytest.mark.parametrize("then", ["wait", "close at once"])
@pytest.mark.parametrize("fast", [False, True])
def test_a_run_that_stop_ends_is_not_parked_and_says_where_it_stands(fast, then, caplog):
    with fsolab.Session(bench(), fast=fast) as session:
        session.start(plan=step_plan(), output="run.h5")
        let_pass(session, 0.1)
        session.stop_motion()
        assert then != "wait" or session.wait(60)
    assert place(session) == [400, 0]
    assert ending() == session.status().ending
    for text in (ending(), caplog.text):
        assert "The mirror is not parked, and stands at (400, 0) µrad" in text
    assert ending().startswith("The run was ended by Stop.")


@pytest.mark.parametrize("end", ["close", "stop"])
def test_closing_a_running_session_parks_even_after_stop(end):
    with fsolab.Session(bench()) as session:
        session.start(output="run.h5")
        arrive(session, 400)
        session.stop_motion()
        let_pass(session, 0.05)
        getattr(session, end)()
    assert (place(session), ending()) == ([0, 0], "The run ended when the session was closed.")


@pytest.mark.parametrize(("moved_since", "x"), [(False, 400), (True, 0)])
def test_a_run_that_ends_by_itself_after_stop_is_parked_only_if_it_was_moved_since(moved_since, x):
    def listener(update):
        if update.results.number[0] == 100:
            session.stop_motion()
            if moved_since:
                session.move("stage", (1e-6, 0))

    with fsolab.Session(bench(), fast=True) as session:
        session.subscribe(listener)
        session.start(plan=step_plan(), seconds=0.2)
        session.wait()
    assert (place(session), session.status().frames) == ([x, 0], 200)
    assert session.status().ending.startswith("The run ended at its set time.")


@pytest.mark.parametrize("when", ["before it begins", "under way"])
def test_stop_overrules_the_parking_that_close_asked_for(when):
    session, hold = fsolab.Session(bench(mirror__slew="1 mrad/s")), threading.Event()
    session.start(output="run.h5")
    arrive(session, 400)
    let_pass(session, 0.05)  # or Stop might catch the mirror still lagging its last command
    if when == "before it begins":  # the way out first waits for acquisition
        held = threading.Event()
        session.subscribe(lambda _: held.set() or hold.wait(60))
        held.wait(60)
    session.stop()
    if when == "under way":
        wait_until(lambda: place(session)[0] < 390)
    session.stop_motion()
    hold.set()
    with pytest.raises(fsolab.FsolabError, match="mirror is not parked, and stands at"):
        session.close()
    assert place(session)[0] > (399 if when == "before it begins" else 0)


@pytest.mark.parametrize("method", ["start", "run_plan"])
def test_a_stop_that_comes_while_a_plan_is_being_read_cancels_it(method, monkeypatch):
    load = session_module.load_plan
    monkeypatch.setattr(session_module, "load_plan", lambda *a: session.stop_motion() or load(*a))
    with fsolab.Session(bench()) as session:
        if method == "start":
            session.start(plan=step_plan())
            assert session.wait(60)
        else:
            session.start()
            session.run_plan(step_plan())
            let_pass(session, 0.1)
        assert (place(session), session.status().plan) == ([0, 0], None)


def test_stop_goes_out_before_the_run_has_started_and_does_not_forbid_it(monkeypatch):
    stopped = []
    monkeypatch.setattr(MockActuator, "stop", lambda self: stopped.append(self))
    with fsolab.Session(bench()) as session:
        session.stop_motion()
        wait_until(lambda: len(stopped) == 2)
        session.start(plan=step_plan())
        wait_until(lambda: place(session) == [400, 0])


def test_stop_goes_out_while_the_daq_is_slow_to_start(monkeypatch):
    stopped, start = threading.Event(), MockSource.start
    monkeypatch.setattr(MockActuator, "stop", lambda self: stopped.set())

    def slow(self):
        session.stop_motion()
        assert stopped.wait(60)
        start(self)

    monkeypatch.setattr(MockSource, "start", slow)
    with fsolab.Session(bench()) as session:
        session.start(plan=step_plan())
        assert session.wait(60)


def test_a_bench_files_own_finite_plan_ends_the_run():
    text = bench_text(plan=step_plan("0.2 s"), optics__grid=[2, 2])
    Path("bench.toml").write_text(text, encoding="utf-8")
    with fsolab.Session("bench.toml", fast=True) as session:
        session.start()
        assert session.wait(60)
    status = session.status()
    assert (status.frames, status.ending) == (200, "The run ended with its plan.")
    assert place(session) == [0, 0]


@pytest.mark.parametrize("when", ["during a sweep", "between two runs"])
def test_a_calibration_that_stop_ends_is_not_parked(when):
    sessions, stopped_at = [], []

    def watch(session):
        def listener(update):
            if not stopped_at and abs(update.results.commanded.pointing[-1]).max() > 50e-6:
                stopped_at.append(place(session))
                session.stop_motion()

        if when == "during a sweep":
            session.subscribe(listener)
        elif len(sessions) == 2:
            sessions[-1].stop_motion()
        sessions.append(session)

    words = "mirror is not parked, and stands at" if when == "during a sweep" else "was stopped"
    with pytest.raises(fsolab.FsolabError, match=words):
        fsolab.calibrate(bench(), output="c.toml", seed=1, seconds=10, on_session=watch)
    assert len(sessions) == 3
    assert (max(map(abs, place(sessions[-1]))) > 40) == (when == "during a sweep")
    assert not Path("c.toml").exists()


def test_asking_for_the_end_halts_all_motion_at_once_even_if_acquisition_is_held_up():
    held, hold = threading.Event(), threading.Event()
    with fsolab.Session(bench()) as session:
        session.start(plan="demo")
        session.subscribe(lambda _: held.set() or hold.wait(60))
        held.wait(60)
        session.stop()
        assert session.status().plan is None
        with pytest.raises(fsolab.InputError, match="has ended"):
            session.close_loop()
        hold.set()


def test_a_plan_that_conflicts_with_the_loop_is_refused_before_the_run_begins():
    with fsolab.Session(bench()) as session:
        session.close_loop()
        with pytest.raises(fsolab.InputError, match="Open it first"):
            session.start(plan=step_plan(), output="run.h5")
        assert not Path("run.h5").exists()
        session.start()


def test_a_plan_that_cannot_be_armed_is_started_after_the_daq(monkeypatch):
    order, start, play = [], MockSource.start, MockActuator.play
    monkeypatch.setattr(MockSource, "start", lambda self: order.append("start") or start(self))
    monkeypatch.setattr(MockActuator, "play", lambda self: order.append("play") or play(self))
    monkeypatch.setattr("fsolab.motion.controller.Motion.can_arm", lambda *_: False)
    with fsolab.Session(bench(), fast=True) as session:
        session.start(plan=step_plan("0.1 s"), output="run.h5")
        assert session.wait(60)
    assert order == ["start", "play"]
    with fsolab.open_recording("run.h5") as recording:
        assert "400 urad" in recording.header.plan


def test_a_waveform_that_cannot_be_armed_fails_the_start_once(monkeypatch):
    def broken(self, waveform):
        raise fsolab.InstrumentError("No memory.")

    monkeypatch.setattr(MockActuator, "prepare", broken)
    with (
        fsolab.Session(bench(stage=None)) as session,
        pytest.raises(fsolab.InstrumentError, match=r"^No memory\.$"),
    ):
        session.start(plan="demo", output="run.h5")
    assert fsolab.replay("run.h5").warnings.count("No memory.") == 1
