"""Finding the beam, and making its place the zero."""

import threading
from itertools import count

import numpy as np
import pytest

import fsolab
from fsolab.base.units import URAD
from fsolab.motion.feedback.search import spiral
from fsolab.session.finding import find_beam
from fsolab.session.zeroing import zero_here
from fsolab_instruments.emulators.daq_devices import Device
from fsolab_instruments.emulators.rig import emulate
from fsolab_instruments.mock.actuator import MockActuator
from tests.benches import make_bench, quiet_bench, wait_until
from tests.instruments import emulated


def truth(session):
    """The mock's pointing and AoA from now on, in µrad."""
    seen = []
    session.subscribe(lambda update: len(seen) < 10 and seen.append(update.results.truth))
    wait_until(lambda: len(seen) == 10)
    return seen[-1].pointing.mean(axis=0) / URAD, seen[-1].aoa.mean(axis=0) / URAD


def settle(session, role, target):
    session.move(role, np.array(target) * URAD)
    drive = session.run.motion.drives[role]
    wait_until(lambda: not drive.busy and drive.arrived)


def test_the_spiral_visits_each_point_once_by_single_steps():
    points = np.array(list(spiral(3)))
    assert len({*map(tuple, points)}) == len(points) == 49
    assert (np.abs(np.diff(points, axis=0)).sum(axis=1) == 1).all()


FAR = {"mirror__limit": "900 urad", "mirror__aligned": ["-350 urad", "400 urad"]}


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"daq__flaws": {"mirror_turn": "170 deg", "stage_turn": "90 deg", "dark_spread": "10 mV"}},
        {"optics__power": "20 V", "daq__flaws": {"power_scale": 0.1}, "daq__world__snr": "50 dB"},
    ],
    ids=["plain", "reversed axes", "dim"],
)
def test_a_beam_that_misses_the_array_is_found_and_centred(changes):
    bench = quiet_bench(**FAR, stage__aligned=["150 urad", "-80 urad"], **changes)
    with fsolab.Session(bench, seed=1, fast=True) as session:
        session.start()
        assert np.hypot(*truth(session)[0]) > 700  # five beam radii
        assert "the pointing is" in find_beam(session)
        assert np.abs(truth(session)).max() < 10


def test_a_lone_mirror_centres_a_single_heads_aoa():
    bench = make_bench("single", mirror__aligned=["100 urad", "-150 urad"], daq__flaws=None)
    with fsolab.Session(bench, seed=1, fast=True) as session:
        session.start(plan="none")
        assert "the AoA is" in find_beam(session)
        assert np.abs(truth(session)[1]).max() < 10


def test_with_no_light_it_stays_inside_the_limits_goes_back_and_says_so(monkeypatch):
    sent, move = [], MockActuator.move
    monkeypatch.setattr(MockActuator, "move", lambda *a: sent.append(a[1]) or move(*a))
    bench = quiet_bench(stage=None, daq__flaws={"dark_spread": "3 mV"})
    with fsolab.Session(bench, seed=1, fast=True) as session:
        session.shutter.block_beam(True)
        session.start()
        settle(session, "mirror", (40, 0))
        with pytest.raises(fsolab.FsolabError, match="No light was found"):
            find_beam(session)
        assert session.status().actuators["mirror"].commanded / URAD == pytest.approx([40, 0])
    reach = np.abs(np.array(sent) @ np.transpose(bench.actuators["mirror"].matrix)).max() / URAD
    assert 400 < reach <= 500


def test_a_beam_beyond_the_limit_is_approached_and_reported():
    bench = quiet_bench(mirror__limit="100 urad", mirror__aligned=["100 urad", "0 urad"])
    with fsolab.Session(bench, seed=1, fast=True) as session:
        session.start()
        with pytest.raises(fsolab.FsolabError, match="mirror is at its limit"):
            find_beam(session)
        assert session.status().actuators["mirror"].commanded[0] / URAD == pytest.approx(100, abs=4)


def test_stop_ends_the_search_and_no_move_follows_it():
    with fsolab.Session(quiet_bench(**FAR), seed=1, fast=True) as session:
        session.start()
        stopped = threading.Event()

        def stop_once(done):
            if done and not stopped.is_set():
                stopped.set()
                session.stop_motion()

        with pytest.raises(fsolab.FsolabError, match="Motion was stopped"):
            find_beam(session, stop_once)
        assert session.run.motion.stopped


@pytest.mark.parametrize("after", [1, 2, 3, 6, 9])
def test_the_end_of_the_run_ends_the_search_with_a_message_wherever_it_is(after):
    with fsolab.Session(quiet_bench(**FAR), seed=1) as session:
        session.start()
        calls = count(1)

        def close_once(_):
            if next(calls) == after:
                session.close()

        with pytest.raises(fsolab.FsolabError, match="search for the beam ended with the run"):
            find_beam(session, close_once)


def test_a_new_zero_is_that_of_commands_limits_and_parking():
    with fsolab.Session(quiet_bench(), seed=1, fast=True) as session:
        session.start()
        session.run_plan("demo")
        with pytest.raises(fsolab.InputError, match="Stop it first"):
            zero_here(session)
        session.stop_motion()
        settle(session, "mirror", (400, -30))
        settle(session, "stage", (0, 20))
        zeroed = zero_here(session)
        assert session.status().actuators["mirror"].commanded / URAD == pytest.approx([400, -30])
    with fsolab.Session(zeroed, seed=1, fast=True) as session:
        session.start()
        assert np.ravel(truth(session)) == pytest.approx([400, -30, 400, -10], abs=0.01)
        settle(session, "mirror", (-500, 0))
        assert truth(session)[0] == pytest.approx([-100, -30], abs=0.01)
        with pytest.raises(fsolab.LimitError):
            session.move("mirror", (-501 * URAD, 0))
    assert session.status().actuators["mirror"].commanded == pytest.approx([0, 0])


@pytest.mark.parametrize(
    ("mirror", "devices"),
    [("pi-gcs", None), ("optotune-mre", None), ("ni-analog", [Device(measures_outputs=False)])],
)
def test_an_emulated_controller_stays_put_and_reads_zero_there(mirror, devices):
    with emulate(
        emulated.quiet_bench(), mirror=mirror, stage="none", seed=1, devices=devices
    ) as rig:
        bench = emulated.edited(rig.text, mirror={"offset": ["20 urad", "0 urad"]})
        with fsolab.Session(bench) as session:
            session.start()
            settle(session, "mirror", (300, -200))
            zeroed = zero_here(session)
        assert {"zero", "offset"} & set(zeroed.table("mirror")) == {"zero"}
        with fsolab.Session(zeroed) as session:
            seen = []
            session.subscribe(lambda update: seen.extend(update.results.estimates.aoa / URAD))
            session.start()
            step = 1 + session.envelopes["mirror"].resolution / URAD
            now = session.status().actuators["mirror"].commanded
            assert now / URAD == pytest.approx([0, 0], abs=step)
            wait_until(lambda: len(seen) > 100)
            assert np.mean(seen[50:], axis=0) == pytest.approx([340, -200], abs=step + 2)
