"""A client is one more caller of the session: limits and Stop hold."""

import math
import shutil
import threading
import time
from pathlib import Path

import pytest

import fsolab
from fsolab.remote import motion_commands
from fsolab.session import looping
from tests.benches import wait_until

CRAWL = {"mirror__slew": "1 urad/s"}
PLAN = '[[mirror]]\nkind = "ramp"\nto = ["30 urad", "0 urad"]\nduration = "{}"\n'


def test_opc_answers_once_a_move_has_arrived_and_settled(serve):
    rig = serve(mirror__slew="1 mrad/s", mirror__settle="200 ms")
    visa, began = rig.visa(), rig.session.run.clock.now()
    assert visa.query("MIRR:POS 1e-4,-5e-5;*OPC?") == "1"
    assert rig.session.run.clock.now() - began > 0.1 + 0.2 - 0.02
    assert not rig.actuator().moving
    for query in ("MIRR:POS?", "MIRR:READ?"):
        assert visa.urad(query) == pytest.approx([100, -50], abs=0.01)
    assert visa.errors() == []


def test_opc_sets_its_bit_only_when_the_move_is_over(serve):
    visa = serve(**CRAWL).visa()
    assert visa.query("MIRR:POS 4e-4,0;*OPC;*ESR?") == "0"
    assert visa.status()["moving"] == ["mirror"]
    visa.write("ABOR")
    wait_until(lambda: visa.query("*ESR?") == "1")


def test_a_move_settles_while_no_client_asks(serve):
    rig = serve(mirror__settle="200 ms")
    visa, settling = rig.visa(), rig.control.served.settling
    assert visa.do("MIRR:POS 1e-5,0") == []
    wait_until(lambda: (rest := settling._rests.get("mirror")) and rest.reached < math.inf)
    time.sleep(0.3)
    assert visa.status()["moving"] == []


def test_a_target_beyond_the_limit_is_refused_and_the_limit_itself_is_not(rig, visa):
    visa.write("MIRR:POS 0,-500.001 urad;:LOOP:CLOS MIRR,POIN,1e-3,0")
    refusals = visa.errors()
    assert [text[:4] for text in refusals] == ["-222", "-222"]
    assert "limit of +/-(500, 500) urad" in refusals[0]
    assert rig.untouched
    assert visa.do(f"MIRR:POS {visa.query('MIRR:LIM?')};*WAI") == []
    assert rig.actuator().commanded == pytest.approx([5e-4, 5e-4])


def test_a_missing_actuator_is_named(serve):
    visa = serve(stage=None).visa()
    assert visa.query("STAG:POS 0,0;POS?") == "9.91E+37,9.91E+37"
    assert visa.codes() == [-241, -241]


def test_abort_overtakes_a_wait_and_cancels_the_moves_before_it_but_not_those_after(serve):
    rig = serve(**CRAWL)
    visa = rig.visa()
    visa.write("MIRR:POS 4e-4,0;*OPC?;POS 3e-4,0\nMIRR:POS 2e-4,0")
    wait_until(lambda: rig.actuator().commanded[0] > 0)
    visa.write("abort\nSTAG:POS 1e-5,0")
    assert visa.read() == "1"
    assert visa.codes() == [-221, -221]
    assert not rig.actuator().moving
    assert 0 <= visa.urad("MIRR:POS?")[0] < 100
    assert visa.urad("*WAI;STAG:POS?") == pytest.approx([10, 0])


def test_another_clients_abort_ends_a_wait_with_an_error_and_drops_what_was_queued(serve):
    rig = serve(**CRAWL)
    first, second = rig.visa(), rig.visa()
    first.write("MIRR:POS 4e-4,0;*OPC?;POS 3e-4,0")
    wait_until(lambda: rig.actuator().moving)
    assert second.do("ABOR") == []
    assert first.read() == "1"
    assert first.codes() == [-200, -221]
    assert not rig.actuator().moving
    assert first.do("MIRR:POS 0,0") == []


def test_while_held_nothing_that_a_client_sends_moves_anything(rig, visa):
    rig.control.hold()
    tries = "*RST;*CLS;ABOR;MIRR:POS 1e-5,0;:PLAN:RUN steps;:LOOP:CLOS MIRR,POIN"
    assert visa.do(tries) == rig.visa().do(tries) == [-221] * 3
    assert visa.query("PLAN:STAT?;:LOOP:STAT?") == "0;OPEN"
    assert visa.status()["held"]
    assert rig.untouched
    rig.control.release()
    assert visa.do("MIRR:POS 1e-5,0") == []


def test_a_stop_while_a_plan_or_a_loop_is_prepared_cancels_it(rig, visa, monkeypatch):
    def stop_before(work):
        return lambda *given, **named: (rig.control.abort(), work(*given, **named))[1]

    monkeypatch.setattr(motion_commands, "load_plan", stop_before(motion_commands.load_plan))
    monkeypatch.setattr(looping, "close_loop", stop_before(looping.close_loop))
    assert visa.query("PLAN:RUN steps;STAT?") == "0"
    assert visa.query("LOOP:CLOS MIRR,POIN;STAT?") == "OPEN"
    assert visa.codes() == [-221, -221]
    assert rig.session.status().loop is None  # not even for a moment


@pytest.mark.parametrize("step", ["start_recording", "stop_recording"])
def test_abort_overtakes_a_wait_for_the_disk(serve, monkeypatch, step):
    rig, waiting, disk = serve(**CRAWL), threading.Event(), threading.Event()
    visa, work = rig.visa(), getattr(rig.session, step)
    monkeypatch.setattr(rig.session, step, lambda *a: (waiting.set(), disk.wait(90), work(*a)))
    visa.write("MIRR:POS 4e-4,0;:REC:STAR run;STOP")
    assert waiting.wait(60)
    visa.write("ABOR")
    wait_until(lambda: not rig.actuator().moving)
    disk.set()
    assert visa.query("REC:STAT?") == "0"
    with fsolab.open_recording("recordings/run.h5") as recording:
        assert recording.complete


def test_opc_waits_for_a_plan_that_ends_and_not_for_one_that_does_not(rig, visa):
    Path("ramp.toml").write_text(PLAN.format("100 ms"), encoding="utf-8")
    assert visa.query("PLAN:RUN 'ramp';*OPC?;STAT?") == "1;0"
    assert visa.urad("MIRR:POS?") == pytest.approx([30, 0])
    assert visa.query("PLAN:RUN DEMO;*OPC?;STAT?") == "1;1"
    assert visa.status()["plan"].items() >= {"name": "demo", "duration_s": None}.items()
    assert visa.do("MIRR:POS 0,0") == [-221]
    assert visa.query("*RST;PLAN:STAT?") == "0"


def test_a_plan_must_be_beside_the_bench_file_and_within_the_limits(rig, visa):
    Path("far.toml").write_text(PLAN.format("1 s").replace("30", "600"), encoding="utf-8")
    names = ("far", "absent", "../far.toml", Path("far.toml").absolute())
    assert visa.do("\n".join(f'PLAN:RUN "{name}"' for name in names)) == [-222, -256, -257, -257]
    assert rig.untouched


def test_the_loop_holds_its_set_point_with_the_clients_settings(visa):
    assert visa.do("LOOP:STAL 60;BAND 8 HZ;CLOS MIRRor,POINting,40 urad,-20 urad") == []
    assert visa.query("LOOP:BAND?;PROP?;*OPC?") == "8.00000000000000E+00;DEF;1"
    assert visa.status()["loop"]["bandwidth_hz"] == 8
    wait_until(lambda: visa.urad("MEAS:POIN? 20 ms") == pytest.approx([40, -20], abs=0.5))
    assert visa.do("MIRR:POS 0,0") == [-221]
    assert visa.query("LOOP:OPEN;STAT?;BAND DEF;BAND?") == "OPEN;DEF"
    assert visa.do("LOOP:BAND 1e6;CLOS MIRR,POIN") == [-221]


def test_a_client_closes_a_fast_or_a_tuned_loop(rig, visa):
    assert visa.do("LOOP:RATE 0.5 KHZ;SEAR ON;CLOS MIRR,POIN") == []
    assert visa.query("LOOP:SEAR?") == "1"
    loop = rig.session.run.motion.loop
    assert (loop.pace.period, loop.task.search_step > 0) == (0.002, True)
    shutil.copy(Path(__file__).parents[2] / "data" / "loop-v1.toml", "best.toml")
    assert visa.do('LOOP:TUN "best"') == [-221]  # the file sets the rate
    assert visa.do('LOOP:RATE DEF;TUN "best",5 urad,0') == []
    assert len(rig.session.run.motion.loop.task.gains.notches) == 2
    assert visa.do('LOOP:TUN "other"') == [-256]


def test_an_actuator_that_does_not_follow_ends_the_wait_with_an_error(rig, visa, monkeypatch):
    monkeypatch.setattr("fsolab.motion.stall.PATIENCE", 0.1)
    monkeypatch.setattr(rig.device(), "move", lambda _: None)
    assert visa.query("MIRR:POS 1e-4,0;*OPC?;*TST?") == "1;1"
    (error,) = visa.errors()
    assert error.startswith('-240,"Hardware error;The mirror was sent to (100, 0) urad')


def test_a_fault_reaches_every_client_once_and_spoils_the_position(rig, visa, monkeypatch):
    def fail(*_):
        raise fsolab.InstrumentError("The cable is out.")

    bystander = rig.visa()
    assert bystander.errors() == []
    for call in ("move", "position"):
        monkeypatch.setattr(rig.device(), call, fail)
    assert visa.query("MIRR:POS 1e-4,0;*OPC?;POS?") == "1;9.91E+37,9.91E+37"
    assert visa.codes() == [-240, -240, -310]
    assert bystander.errors() == ['-310,"System error;The cable is out."']
    assert bystander.status()["faults"]["mirror"].endswith("The cable is out.")
