"""A program that opens a connection for each command is obeyed in the order that it wrote."""

import threading
import time

import pytest

import fsolab
from fsolab.remote import client, motion_commands, server
from tests.benches import wait_until
from tests.core.remote.clients import PATIENCE


@pytest.fixture(autouse=True)
def _patient(monkeypatch):
    monkeypatch.setattr(client, "_LINGER", PATIENCE)
    monkeypatch.setattr(server, "_GIVING_WAY", PATIENCE)


def tell(rig, *lines):
    for line in lines:
        raw = rig.raw()
        raw.send(line.encode() + b"\r\n")
        raw.close()


def slowly(work):
    return lambda *given: (time.sleep(0.3), work(*given))[1]


def test_notes_land_in_order_in_the_recording_that_was_started_before_them(rig, monkeypatch):
    monkeypatch.setattr(rig.session, "start_recording", slowly(rig.session.start_recording))
    notes = [f"point {n}" for n in range(2 * server.MOST_CLIENTS)]
    tell(rig, "REC:STAR run", *(f'REC:NOTE "{note}"' for note in notes), "REC:STOP")
    assert rig.visa().query("REC:STAT?") == "0"
    with fsolab.open_recording("recordings/run.h5") as recording:
        assert [event.text for event in recording.events if event.kind == "note"] == notes


def test_a_query_sees_the_plan_that_was_asked_for_before_it(rig, monkeypatch):
    monkeypatch.setattr(motion_commands, "load_plan", slowly(motion_commands.load_plan))
    tell(rig, "PLAN:RUN demo")
    assert rig.visa().query("PLAN:STAT?") == "1"


@pytest.mark.parametrize("stop", ["*RST", "ABOR"])
def test_a_stop_does_not_cancel_the_move_that_was_written_after_it(rig, monkeypatch, stop):
    monkeypatch.setattr(rig.session, "start_recording", slowly(rig.session.start_recording))
    tell(rig, "REC:STAR run", stop, "MIRR:POS 2e-5,0")
    assert rig.visa().urad("*WAI;MIRR:POS?") == pytest.approx([20, 0])


@pytest.mark.parametrize("from_window", [False, True])
def test_a_stop_comes_at_once_and_cancels_a_move_that_waits_its_turn(
    serve, monkeypatch, from_window
):
    rig, disk = serve(mirror__slew="1 urad/s"), threading.Event()
    monkeypatch.setattr(rig.session, "start_recording", lambda _: disk.wait(PATIENCE))
    tell(rig, "MIRR:POS 4e-4,0", "REC:STAR run", "STAG:POS 1e-5,0")
    wait_until(lambda: rig.actuator().moving)
    wait_until(lambda: sum(c.spoke for c in rig.server._clients[-2:]) == 2 == rig.server.clients)
    if from_window:
        rig.control.hold()
        rig.session.stop_motion()
        rig.control.release()
    else:
        tell(rig, "ABOR")
    wait_until(lambda: not rig.actuator().moving)
    disk.set()
    assert rig.visa().urad("*WAI;STAG:POS?") == pytest.approx([0, 0])


def test_a_query_that_was_given_up_does_not_hold_up_the_next_connection(rig, monkeypatch):
    monkeypatch.setattr(client, "_TURN", 0.05)
    tell(rig, "MEAS:AOA? 3600")
    assert rig.visa().query("PLAN:STAT?") == "0"
    assert rig.server.clients == 2
