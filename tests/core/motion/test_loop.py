import sys
import time
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
import tomlkit

import fsolab
from fsolab.stream.results import join_rows
from fsolab.stream.timeline import Origin
from fsolab_instruments.mock.actuator import MockActuator
from fsolab_instruments.mock.source import MockSource
from tests.benches import make_bench, quiet_bench, wait_until


def run(bench, seconds, *loop, plan="none", during=None, **gains):
    with fsolab.Session(bench, seed=1, fast=True) as session:
        session.close_loop(*loop, **gains)
        if during:
            session.subscribe(lambda update: during(session, update.results.time[-1]))
        session.start(plan=plan, seconds=seconds, output="run.h5")
        session.wait()
    with fsolab.open_recording("run.h5") as recording:
        return recording.load(), session.status().loop


def disturb_pointing(session, path):
    """Move the beam behind the loop's back, by way of the mock's own disturbance."""
    world = session.simulation.world
    world.weather = world.weather.model_copy(update={"pointing_std": 1.0})
    world._pointing.draw = lambda n: path((world.frame + np.arange(n))[:, None] * world.step)


def amplitude(results, values, frequency):
    late = results.time > 1
    return 2 * abs(np.mean(values[late] * np.exp(2j * np.pi * frequency * results.time[late])))


def expected_rejection(frequency, status, delay):
    s = 2j * np.pi * frequency
    return abs(1 + (0.1 + 2 * np.pi * status.bandwidth / s) * np.exp(-s * delay))


def test_the_mirror_rejects_a_1_hz_pointing_disturbance_by_20_db():
    with fsolab.Session(make_bench(plan=None), seed=1, fast=True) as session:
        disturb_pointing(session, lambda t: np.array([100e-6, 0]) * np.sin(2 * np.pi * t))
        session.close_loop("mirror", "pointing")
        session.start(seconds=6, output="run.h5")
        session.wait()
    with fsolab.open_recording("run.h5") as recording:
        results = recording.load()
        origins = np.concatenate([page.origin for page in recording.commands["mirror"].pages()])
        said = [event.text.split(":")[0] for event in recording.events if event.kind == "loop"]
    assert said == ["Closed", "Opened"]
    status = session.status().loop
    rejection = 100e-6 / amplitude(results, results.truth.pointing[:, 0], 1)
    assert rejection > 10
    assert rejection == pytest.approx(expected_rejection(1, status, 0.006), rel=0.08)
    assert np.count_nonzero(origins == Origin.LOOP) == pytest.approx(1200, abs=2)
    assert (status.rate, status.delay) == pytest.approx((200, 0.00255), rel=0.02)


def test_the_stage_holds_the_aoa_while_a_plan_swings_the_mirror():
    sine = {"kind": "sine", "amplitude": ["100 urad", 0], "frequency": "1 Hz", "duration": "4 s"}
    Path("sine.toml").write_text(tomlkit.dumps({"mirror": [sine]}), encoding="utf-8")
    results, status = run(quiet_bench(), 4, "stage", "aoa", (0, 30e-6), plan="sine.toml")
    rejection = 100e-6 / amplitude(results, results.truth.aoa[:, 0], 1)
    assert rejection == pytest.approx(expected_rejection(1, status, 0.007), rel=0.03)
    assert results.truth.aoa[-1, 1] == pytest.approx(30e-6, abs=1e-7)


def test_at_the_limit_the_loop_does_not_wind_up():
    states = set()

    def during(session, now):
        states.add(session.status().loop.state)
        push = 150e-6 if now < 2 else 0.0
        disturb_pointing(session, lambda t: np.array([push, 20e-6]) + 0 * t)

    results, _ = run(quiet_bench(mirror__limit="100 urad"), 2.5, during=during)
    assert "limited" in states
    assert np.abs(results.commanded.pointing).max() <= 100e-6
    # The limited axis stands at its limit, and the free one is still held.
    np.testing.assert_allclose(results.truth.pointing[1900], [50e-6, 0], atol=1e-6)
    assert np.abs(results.truth.pointing[2100:]).max() < 1e-6


def test_the_loop_holds_still_while_frames_are_flagged():
    states = []

    def during(session, now):
        states.append(session.status().loop.state)
        session.shutter.block_beam(0.02 < now < 0.5)

    results, _ = run(quiet_bench(), 1, "mirror", "pointing", (100e-6, 0), during=during)
    assert states[50] == "holding"
    assert np.ptp(results.commanded.pointing[40:500], axis=0).max() == 0
    assert 10e-6 < results.commanded.pointing[40, 0] < 95e-6
    assert results.truth.pointing[-1, 0] == pytest.approx(100e-6, abs=1e-6)


def test_the_loop_opens_on_stale_data_and_stays_open():
    with fsolab.Session(quiet_bench()) as session:
        stall = [0.4]
        session.subscribe(lambda _: time.sleep(stall.pop() if stall else 0))
        session.close_loop()
        session.start()
        wait_until(lambda: session.status().loop.state == "open")
        wait_until(lambda: session.status().time > 1)
        assert session.status().loop.state == "open"
        assert "old" in session.status().loop.reason
        assert "warning" in [event.kind for event in session.status().events]


@pytest.mark.parametrize("late", ["data", "actuator"])
def test_a_pause_does_not_make_the_loop_overshoot(monkeypatch, late):
    pause, move = [0.2], MockActuator.move

    def once():
        time.sleep(pause.pop() if pause else 0)

    if late == "actuator":
        monkeypatch.setattr(MockActuator, "move", lambda self, to: once() or move(self, to))
    with fsolab.Session(quiet_bench()) as session:
        if late == "data":
            session.subscribe(lambda _: once())
        session.close_loop(setpoint=(20e-6, 0), stale=60)
        session.start(output="run.h5")
        wait_until(lambda: abs(session.status().actuators["mirror"].commanded[0] - 20e-6) < 0.2e-6)
    with fsolab.open_recording("run.h5") as recording:
        # Integrating all through the pause would reach 170 µrad.
        assert recording.load().truth.pointing.max() < 40e-6


def test_the_loop_locks_when_a_read_takes_longer_than_a_block(monkeypatch):
    read = MockSource.read
    monkeypatch.setattr(MockSource, "read", lambda *a: (read(*a), time.sleep(0.02))[0])
    with fsolab.Session(quiet_bench()) as session:
        session.close_loop(setpoint=(20e-6, 0), stale=2)
        session.start()
        wait_until(lambda: session.status().time > 3)
        mirror = session.status().actuators["mirror"]
        assert session.status().loop.state != "open"
    assert mirror.commanded == pytest.approx((20e-6, 0), abs=0.5e-6)


def test_a_refused_loop_leaves_the_running_one_closed():
    step = {"kind": "step", "to": ["9 urad", 0], "duration": "1 h"}
    Path("plan.toml").write_text(tomlkit.dumps({"stage": [step]}), encoding="utf-8")
    with fsolab.Session(quiet_bench(), fast=True) as session:
        session.close_loop()
        session.start(plan="plan.toml")
        with pytest.raises(fsolab.InputError, match="Stop it first"):
            session.close_loop("stage", "aoa")
        assert session.status().loop.state == "closed"


def test_stop_opens_the_loop_and_frees_the_actuator():
    with fsolab.Session(quiet_bench(), fast=True) as session:
        session.start()
        session.close_loop()
        with pytest.raises(fsolab.InputError, match="Open it first"):
            session.move("mirror", (0, 0))
        session.stop_motion()
        assert session.status().loop.state == "open"
        session.move("mirror", (0, 0))


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"actuator": "stage"}, "stage does not move the pointing"),
        ({"actuator": "lens"}, "no 'lens'"),
        ({"quantity": "jitter"}, "cannot hold 'jitter'"),
        ({"setpoint": (np.nan, 0)}, "not finite"),
        ({"bandwidth": 100}, "up to 24 Hz"),
        ({"proportional": 2}, "from 0 to 0.5"),
        ({"stale": 0}, "stale"),
        ({"rate": -1}, "updates a second"),
        ({"tuned": "none.toml"}, "does not exist"),
    ],
)
def test_a_loop_that_cannot_work_is_refused(arguments, words):
    with fsolab.Session(quiet_bench()) as session, pytest.raises(fsolab.InputError, match=words):
        session.close_loop(**arguments)


def words(session):
    return [e.text.split(":")[0] for e in session.status().events if e.kind == "loop"]


def warnings(session):
    return " ".join(e.text for e in session.status().events if e.kind == "warning")


def flat_out(bench, seconds, *loop, during=None, **options):
    """The session after its run, and all its results."""
    seen = []
    with fsolab.Session(bench, seed=1, fast=True, estimator=options.pop("estimator", None)) as s:
        s.close_loop(*loop, **options)
        s.subscribe(lambda update: seen.append(update.results))
        if during:
            s.subscribe(lambda update: during(s, update.results.time[-1]))
        s.start(plan="none", seconds=seconds)
        with suppress(fsolab.FsolabError):
            s.wait()
    return s, join_rows(seen)


def test_at_1_khz_every_frame_moves_the_mirror_and_all_of_it_is_recorded():
    sizes = []
    with fsolab.Session(make_bench(plan=None), estimator="ml", seed=1, fast=True) as session:
        session.close_loop(rate=1000.0)
        session.subscribe(lambda update: sizes.append(len(update.results)))
        session.start(seconds=1.013, output="run.h5")
        session.wait()
    assert sizes == [20] * 50 + [13]  # listeners are not called a thousand times a second
    status = session.status().loop
    assert (status.rate, status.delay, status.bandwidth) == pytest.approx((1000, 0.00055, 14))
    with fsolab.open_recording("run.h5") as recording:
        stored, replayed = recording.load(), join_rows(list(recording.results()))
        origins = np.concatenate([page.origin for page in recording.commands["mirror"].pages()])
    assert np.count_nonzero(origins == Origin.LOOP) == 1013
    np.testing.assert_array_equal(stored.estimates.pointing, replayed.estimates.pointing)
    assert len(stored) == len(stored.truth.aoa) == 1013


def test_gathered_blocks_are_recorded_when_the_daq_fails_among_them(monkeypatch):
    read = MockSource.read

    def failing(source, count):
        if source.world.frame == 33:
            monkeypatch.undo()
            raise fsolab.InstrumentError("Unplugged.")
        return read(source, count)

    path = Path("run.h5").absolute()
    monkeypatch.setattr(MockSource, "read", failing)
    with fsolab.Session(quiet_bench(), fast=True) as session:
        session.close_loop(rate=1000.0)
        with pytest.raises(fsolab.InstrumentError, match="Unplugged"):
            session.start(seconds=1, output=path), session.wait()
    with fsolab.open_recording(path) as recording:
        assert len(recording.load()) == recording.frames == 33


def test_a_fast_loop_keeps_the_limit_and_the_slew():
    bench = quiet_bench(mirror__limit="60 urad", mirror__slew="2 mrad/s")

    def during(session, now):
        disturb_pointing(session, lambda t: np.array([150e-6, 0]) * np.sign(0.3 - t))

    session, results = flat_out(bench, 0.6, rate=1000.0, bandwidth=40, during=during)
    commands = results.commanded.pointing[:, 0]
    assert (commands.min(), commands.max()) == pytest.approx((-60e-6, 60e-6), abs=0.1e-6)
    assert np.abs(commands).max() <= 60e-6
    assert np.abs(np.diff(commands)).max() == pytest.approx(2e-6)
    assert "Limited" in words(session)


@pytest.mark.parametrize(
    ("changes", "rate", "cause"),
    [
        ({"mirror__interval": "8 ms"}, 125, "the mirror takes a move only every 8 ms"),
        ({"daq__frame_rate": "250 Hz"}, 250, "the DAQ gives 250 frames a second"),
    ],
)
def test_a_slow_instrument_lowers_the_rate_and_is_named(changes, rate, cause, caplog):
    session, _ = flat_out(quiet_bench(**changes), 0.2, rate=1000.0)
    assert session.status().loop.rate == pytest.approx(rate)
    for told in (session.status().loop.slow, warnings(session), caplog.text):
        assert f"runs at {rate} updates a second, not 1000: {cause}" in told


@pytest.mark.parametrize(
    ("slow", "cause"), [("move", "mirror takes"), ("read", "read of the DAQ"), (None, "listeners")]
)
def test_what_turns_out_slow_is_named(monkeypatch, slow, cause):
    if slow:
        kind = MockActuator if slow == "move" else MockSource
        call = getattr(kind, slow)
        monkeypatch.setattr(kind, slow, lambda *a: (call(*a), time.sleep(0.03))[0])
    with fsolab.Session(quiet_bench()) as session:
        if not slow:
            session.subscribe(lambda _: time.sleep(0.05))
        session.close_loop(setpoint=(20e-6, 0), rate=1000.0)
        session.start()
        wait_until(lambda: cause in warnings(session), 20)
        assert cause in session.status().loop.slow


def test_a_hiccup_does_not_end_a_lock():
    usual = sys.getswitchinterval()
    with fsolab.Session(quiet_bench()) as session:
        stall = [0.4]
        session.subscribe(lambda _: time.sleep(stall.pop() if stall else 0))
        session.close_loop(setpoint=(20e-6, 0), search=True)
        session.start()
        wait_until(lambda: "Locked" in words(session))
        wait_until(lambda: abs(session.status().actuators["mirror"].commanded[0] - 20e-6) < 1e-6)
    assert words(session)[:3] == ["Closed", "Holding", "Locked"]
    assert "Searching" not in words(session)
    assert sys.getswitchinterval() == usual


FAR = {"mirror__limit": "1.5 mrad", "stage__limit": "4 mrad", "stage__travel": "5 mrad"}


@pytest.mark.parametrize("search", [False, True])
def test_after_a_long_fade_it_searches_if_asked_and_locks_again(search):
    def during(session, now):
        session.shutter.block_beam(0.2 < now < 1.5)
        disturb_pointing(session, lambda t: np.array([900e-6, -700e-6]) * (t > 1))

    bench = quiet_bench(**FAR, daq__world__snr="40 dB")
    session, results = flat_out(bench, 12, search=search, during=during, estimator="ml")
    assert np.ptp(results.commanded.pointing[230:1200], axis=0).max() == 0
    assert np.abs(results.commanded.pointing).max() <= 1.5e-3
    assert words(session) == ["Closed", "Holding", *["Searching", "Locked"] * search, "Opened"]
    assert (np.abs(results.truth.pointing[-200:]).max() < 3e-6) == search


def test_a_beam_that_was_only_blocked_is_found_again_soon():
    def during(session, now):
        session.shutter.block_beam(0.2 < now < 3)

    session, results = flat_out(quiet_bench(**FAR), 9, search=True, during=during)
    assert words(session)[-3:] == ["Searching", "Locked", "Opened"]
    assert np.abs(results.truth.pointing[-500:]).max() < 1e-6


@pytest.mark.parametrize("rate", [None, 1000.0])
@pytest.mark.parametrize(
    ("changes", "setpoint"),
    [
        ({"daq__flaws__mirror_turn": "180 deg"}, 0),
        ({"daq__flaws__mirror_turn": "180 deg"}, 150e-6),
        ({"daq__flaws__mirror_turn": "180 deg", "mirror__limit": "40 urad"}, 0),
        ({"daq__flaws__mirror_turn": "110 deg", "daq__world__pointing_std": "40 urad"}, 0),
    ],
)
def test_a_wrong_sign_opens_the_loop_before_the_limit(changes, setpoint, rate):
    bench = make_bench(**changes)
    session, results = flat_out(bench, 3, "mirror", "pointing", (setpoint, 0), rate=rate)
    assert "Limited" not in words(session)
    assert np.abs(results.commanded.pointing).max() < 0.9 * bench.actuators["mirror"].limit[0]
    assert session.status().loop.reason in (
        "the mirror moved the pointing the wrong way",
        "it oscillated",  # a turned one spirals
    )
    assert "The loop opened" in str(session.status().error)


@pytest.mark.parametrize(
    ("changes", "rate"),
    [
        ({"daq__flaws__mirror_scale": 6.0}, None),
        ({"mirror__resonance": "60 Hz", "mirror__damping": 0.03}, None),
        ({"mirror__resonance": "120 Hz", "mirror__damping": 0.01, "mirror__lag": 0}, 1000.0),
    ],
)
def test_an_oscillation_opens_the_loop_before_the_limit(changes, rate):
    session, results = flat_out(make_bench(**changes), 8, rate=rate)
    assert session.status().loop.reason == "it oscillated"
    assert np.abs(results.commanded.pointing).max() < 400e-6


def test_an_oscillation_beyond_the_estimators_range_opens_the_loop():
    """Such a mirror rings for seconds, and most of its frames are flagged."""
    ringing = {
        "optics__grid": [4, 4],
        "mirror__damping": 0.005,
        "daq__world__pointing_std": "20 urad",
    }
    for hertz in range(30, 111, 20):
        session, _ = flat_out(make_bench(**ringing, mirror__resonance=f"{hertz} Hz"), 9, rate=500.0)
        assert "`fsolab tune`" in str(session.status().error), hertz
        assert "Limited" not in words(session), hertz


@pytest.mark.parametrize("rate", [None, 1000.0])
@pytest.mark.parametrize(
    "path",
    [
        lambda t: 150e-6 * (t > 0.5),
        lambda t: 120e-6 * np.sin(2 * np.pi * 9 * t) * np.minimum(t, 1),
        lambda t: 100e-6 * np.sin(2 * np.pi * 35 * t) * np.exp(-(t % 0.8) / 0.1),
        lambda t: 220e-6 * t,
    ],
    ids=["step", "growing sine", "knocks", "drift past the limit"],
)
def test_a_large_disturbance_is_not_taken_for_a_runaway(path, rate):
    def during(session, now):
        disturb_pointing(session, lambda t: path(t) * np.array([1, 0.3]))

    session, _ = flat_out(make_bench(), 3, during=during, rate=rate)
    assert (session.status().loop.reason, words(session).count("Holding") <= 2) == (
        "the run ended",
        True,
    )


@pytest.mark.parametrize(("wander", "harmful"), [("1 urad", True), ("20 urad", False)])
@pytest.mark.parametrize("estimator", ["ols", "ml"])
def test_an_untuned_loop_warns_when_it_adds_more_than_it_removes(wander, harmful, estimator):
    bench = make_bench("tabletop", daq__world__pointing_std=wander)
    session, results = flat_out(bench, 3, estimator=estimator)
    truth, command = results.truth.pointing[500:], results.commanded.pointing[500:]
    assert (truth.std(axis=0).sum() > 2 * float(wander.split()[0]) * 1e-6) == harmful
    assert command.std(axis=0).min() > 2e-6
    assert ("adds more motion than it removes" in warnings(session)) == harmful


@pytest.mark.parametrize("estimator", ["ols", "ml"])
def test_a_single_lens_holds_its_aoa_past_the_look_at_its_noise(estimator):
    session, results = flat_out(
        make_bench("single"), 2, "mirror", "aoa", (30e-6, 0), estimator=estimator
    )
    assert session.status().error is None
    assert results.estimates.aoa[500:].mean(axis=0) == pytest.approx((30e-6, 0), abs=0.5e-6)
