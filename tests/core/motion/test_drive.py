"""One drive, tick by tick."""

from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from fsolab import LimitError
from fsolab.bench.devices import Found
from fsolab.motion.drive import ARRIVAL_TIMEOUT
from fsolab.stream.timeline import Origin
from tests.core.motion.fakes import (
    STRIDE,
    TICK,
    URAD,
    Cancellable,
    Device,
    Player,
    Rig,
    fault,
    ramp,
)


def test_a_move_is_a_straight_line_of_equal_strides_that_ends_on_its_target():
    rig = Rig()
    rig.tick(100)  # time at rest earns no longer stride
    rig.motion.move("mirror", (35 * URAD, -14 * URAD))
    assert rig.drive.busy
    assert_allclose(rig.drive.status().target, [35e-6, -14e-6])
    rig.tick(3)
    assert rig.drive.busy
    rig.tick()
    assert_allclose(rig.mirror.moves / URAD, [[10, -4], [20, -8], [30, -12], [35, -14]])
    assert not rig.drive.busy
    sent = [row for row in rig.commands() if row.origin is Origin.HAND]
    assert_allclose([row.angle[0] for row in sent], rig.mirror.moves)
    assert_allclose([row.time[0] for row in sent], 1 + TICK * np.arange(4))
    (settle,) = rig.events("settle")
    assert settle.duration == pytest.approx(0.035 + rig.drive.envelope.settle)


def test_frames_during_a_move_that_the_computer_held_up_count_as_settling():
    rig = Rig()
    rig.run(mirror=ramp(100, 1))
    rig.tick(20)
    assert rig.events("settle") == []
    began = rig.clock.time
    rig.mirror.before["move"] = lambda: setattr(rig.clock, "time", began + 0.3)
    rig.tick()
    times = began + np.array([-0.01, 0.01, 0.31, 0.33])
    assert rig.journal.settling(times).tolist() == [False, True, True, False]


def test_a_step_that_comes_late_settles_from_when_it_is_made():
    rig = Rig()
    steps = [{"kind": "step", "to": [f"{x} urad", 0], "duration": "0.5 s"} for x in (0, 50)]
    rig.run(mirror=steps)
    rig.tick(45)
    rig.clock.time = 0.8  # long after the plan expected the step to have settled
    rig.tick()
    assert rig.journal.settling(np.array([0.75, 0.83, 0.9])).tolist() == [False, True, False]


def test_a_late_tick_makes_no_leap_and_an_early_one_no_extra_stride():
    rig = Rig()
    rig.go(400, 1)
    rig.clock.time += 10
    rig.motion.step()
    rig.motion.step()
    rig.motion.move("mirror", (300 * URAD, 0))
    rig.motion.step()
    assert_allclose(rig.mirror.moves[:, 0] / URAD, [10, 60])


def test_the_first_move_starts_from_where_somebody_else_has_left_it():
    rig = Rig()
    rig.mirror.at[:] = 200 * URAD, 0
    rig.go(0, 1)
    assert_allclose(rig.mirror.moves, [[190 * URAD, 0]])


def test_a_halt_ends_the_move_and_the_next_starts_from_the_measured_place():
    rig = Rig()
    rig.go(400, 5)
    rig.mirror.orders()
    rig.mirror.at[0] = 22 * URAD  # it lags
    rig.drive.halt()
    assert (rig.drive.busy, rig.drive.engaged) == (True, False)
    rig.tick(20)
    assert rig.mirror.orders() == ["stop"]
    assert (rig.commands()[-1].origin, rig.commands()[-1].angle[0, 0]) == (Origin.STOP, 22 * URAD)
    rig.go(400, 1)
    assert_allclose(rig.mirror.moves, [[32 * URAD, 0]])


def test_a_halt_drops_an_earlier_request_and_keeps_a_later_one():
    rig = Rig()
    rig.motion.move("mirror", (STRIDE, 0))
    rig.drive.halt()
    rig.tick(3)
    assert rig.mirror.orders() == ["stop"]
    assert rig.commands()[-1].origin is Origin.FOUND  # nothing was commanded
    rig.drive.halt()
    rig.go(5, 3)
    assert rig.mirror.orders() == ["stop", "move"]


def test_a_halt_between_two_exchanges_of_one_tick_is_obeyed():
    rig = Rig()
    rig.mirror.before["position"] = lambda: rig.mirror.before.clear() or rig.drive.halt()
    rig.go(400, 3)
    assert rig.mirror.orders() == ["stop"]


def test_no_read_back_comes_between_a_halt_and_its_stop():
    rig = Rig()
    rig.go(400, 5)
    rig.clock.time += 1
    rig.mirror.calls.clear()
    rig.mirror.before["move"] = rig.drive.halt
    rig.tick(2)
    assert [call[0] for call in rig.mirror.calls] == ["move", "stop", "position"]


def test_a_call_that_a_halt_cuts_short_is_no_fault_and_is_not_repeated():
    rig = Rig(Cancellable())

    def cut_short():
        rig.drive.halt()
        raise InterruptedError

    rig.mirror.before["move"] = cut_short
    rig.go(400, 5)
    assert rig.mirror.orders() == ["move", "cancel", "stop"]
    assert (rig.motion.fault, rig.events("fault"), rig.drive.moved) == (None, [], True)


@pytest.mark.parametrize("error", [fault(), InterruptedError(), SystemExit(3), KeyError("x")])
def test_whatever_a_driver_raises_stops_it_and_is_a_fault(error):
    rig = Rig()
    rig.go(400, 2)
    rig.mirror.orders()
    rig.mirror.before["move"] = error
    rig.tick(3)
    assert rig.mirror.orders() == ["stop"]
    assert rig.drive.status().error == str(rig.motion.fault) == rig.events("fault")[0].text
    assert not rig.drive.busy


def test_a_real_fault_is_not_excused_by_a_halt():
    rig = Rig()

    def both():
        rig.drive.halt()
        raise fault()

    rig.mirror.before["move"] = both
    rig.go(400, 1)
    assert rig.motion.fault


@pytest.mark.parametrize("cause", ["halt", "failed move"])
def test_a_stop_that_failed_is_owed_until_it_gets_through(cause):
    rig = Rig()
    rig.go(400, 2)
    rig.mirror.orders()
    rig.mirror.before = {"stop": fault(), "move": fault()}
    if cause == "halt":
        rig.drive.halt()
    rig.tick(250)
    said = [event.text for event in rig.events("fault")]
    assert sum("did not confirm Stop, and may still be moving" in text for text in said) == 1
    rig.mirror.before = {}
    rig.tick(300)
    assert rig.mirror.orders() == ["stop"]
    assert (rig.drive.owes_stop, rig.drive.status().error) == (False, "")


def test_no_move_goes_ahead_of_an_owed_stop():
    rig = Rig()
    rig.mirror.before["stop"] = fault()
    rig.drive.halt()
    rig.tick()
    rig.go(5, 1)
    assert rig.mirror.orders() == []
    rig.mirror.before.clear()
    rig.go(5, 1)
    assert rig.mirror.orders() == ["stop", "move"]


def test_an_idle_fault_is_recorded_once_and_tried_again_each_second():
    rig = Rig()
    rig.mirror.before["position"] = lambda: 1 / 0
    rig.mirror.calls.clear()
    rig.tick(350)
    assert [call[0] for call in rig.mirror.calls] == ["position"] * 4
    assert (len(rig.events("fault")), rig.motion.fault) == (1, None)
    assert rig.drive.status().readback is None
    (trace,) = rig.journal.traces(["mirror"], readback=True).values()
    assert np.isnan(trace(np.array([2.0]))).all()


def test_read_backs_come_twenty_times_a_second_once_the_clock_runs():
    rig = Rig(stage=Device(reads_back=False))
    rig.drive.watching = False
    rig.tick(50)
    assert len(rig.mirror.calls) == 1
    rig.drive.watching = True
    rig.tick(300)
    assert 50 <= len(rig.mirror.calls) <= 61
    assert len(rig.stage.calls) == 1
    assert rig.motion.drives["stage"].status().readback is None


def test_a_position_that_is_no_number_is_never_moved_from():
    rig = Rig()
    rig.mirror.at[:] = np.nan
    rig.go(100, 3)
    assert "reports no position" in str(rig.motion.fault)
    assert "move" not in rig.mirror.orders()


def test_after_a_fault_the_next_move_starts_from_the_measured_place():
    rig = Rig()
    rig.go(100, 12)
    rig.mirror.before["position"] = fault()
    rig.tick(10)
    rig.mirror.before.clear()
    rig.mirror.at[0], rig.mirror.calls = -300 * URAD, []  # it was restarted
    rig.go(100, 1)
    assert_allclose(rig.mirror.moves, [[-290 * URAD, 0]])


def test_a_target_beyond_the_limit_never_becomes_a_request():
    rig = Rig()
    with pytest.raises(LimitError):
        rig.drive.move((501 * URAD, 0), Origin.LOOP)
    assert not rig.drive.busy


def test_timed_moves_follow_a_plan_and_end_on_its_last_point():
    rig = Rig()
    run = rig.run(mirror=ramp(100, 0.2))
    rig.tick(12)
    assert (run.active, run.start) == (True, TICK)
    assert rig.mirror.at[0] == pytest.approx(50 * URAD)
    rig.tick(12)
    assert (run.active, rig.mirror.at[0]) == (False, 100e-6)
    assert np.abs(np.diff(rig.mirror.moves[:, 0])).max() == pytest.approx(5 * URAD)


def test_both_actuators_start_a_plan_together_once_the_clock_runs():
    rig = Rig(Player(), Device(at=(100 * URAD, 0)))
    rig.clock.running = False
    run = rig.run(mirror=ramp(100, 1), stage=ramp(100, 1))
    rig.tick(5)
    assert not run.primed
    rig.tick(25)
    assert (rig.mirror.orders(), rig.stage.at[0], run.starts) == (["prepare"], 0, {})
    assert run.primed == {"mirror", "stage"}
    rig.clock.running = True
    rig.tick()
    assert run.starts == pytest.approx({"mirror": 0.3, "stage": 0.3})
    assert rig.mirror.orders() == ["play", "feed"]


def test_a_halt_while_a_waveform_loads_keeps_it_from_playing():
    rig = Rig(Player())
    rig.mirror.before["prepare"] = rig.motion.stop
    rig.run(mirror=ramp(100, 1))
    rig.tick(5)
    assert rig.mirror.orders() == ["prepare", "stop"]


def test_a_waveform_counts_as_motion_and_is_stopped_at_its_end():
    rig = Rig(Player())
    rig.run(mirror=ramp(5, 0.1))
    rig.tick(5)
    assert rig.drive.moved
    assert rig.drive.status().commanded[0] == pytest.approx(1.5 * URAD)
    rig.tick(10)
    assert [name for name in rig.mirror.orders() if name != "feed"] == [
        "prepare",
        "play",
        "stop",
        "move",
    ]
    assert rig.drive._moves.playback is None


def test_a_waveforms_log_ends_when_stop_is_sent_and_not_when_it_is_answered():
    rig = Rig(Player())
    rig.run(mirror=ramp(400, 10))
    rig.tick(101)

    def slow_answer():
        rig.clock.time += 3
        rig.motion.log_until(rig.clock.time)

    rig.mirror.before["stop"] = slow_answer
    rig.motion.stop()
    rig.tick()
    played = [row for row in rig.commands() if row.origin is Origin.PLAN]
    assert played[-1].angle[-1, 0] == pytest.approx(40 * URAD, rel=0.01)


def test_a_device_that_declines_a_fast_waveform_is_not_sent_it_as_moves():
    rig = Rig(Player())
    rig.mirror.prepare = lambda waveform: None
    rig.run(
        mirror=[{"kind": "sine", "amplitude": "1 urad", "frequency": "50 Hz", "duration": "1 s"}]
    )
    rig.tick(5)
    assert isinstance(rig.motion.fault, LimitError)
    assert "move" not in rig.mirror.orders()


def test_parking_waits_for_the_read_back_and_gives_up_in_time():
    rig = Rig()
    rig.go(100, 12)
    rig.mirror.stuck = True
    began = rig.clock.time
    (failure,) = rig.end()
    assert "mirror is not parked" in failure
    assert "has not got there" in failure
    assert rig.clock.time - began == pytest.approx(3 * (ARRIVAL_TIMEOUT + 0.1), abs=0.15)


def test_the_backlog_is_how_long_the_oldest_request_has_waited():
    rig, seen = Rig(), []
    rig.motion.move("mirror", (URAD, 0))
    rig.clock.time += 0.3
    rig.motion.move("mirror", (2 * URAD, 0))
    rig.mirror.before["move"] = lambda: seen.append(rig.drive.backlog)
    assert rig.drive.backlog == pytest.approx(0.3)
    rig.tick()
    assert (seen, rig.drive.backlog) == ([pytest.approx(0.3)], 0)


def found(at, travel=(-5e-3, 5e-3), **state):
    device = Device((at * URAD, 0), travel)
    device.found = Found(**state)
    return device


def test_what_is_found_moving_is_stopped_before_its_place_is_taken():
    rig = Rig(found(0, moving=True))
    assert [call[0] for call in rig.mirror.calls] == ["stop", "position"]
    assert "moving by itself" in rig.events("warning")[0].text
    assert rig.end() == []
    assert "move" not in rig.mirror.orders()


def test_what_is_held_far_outside_is_refused_by_hand_and_in_a_plan():
    rig = Rig(found(1001, holds_place=True))
    for request in (lambda: rig.go(0, 1), lambda: rig.run(mirror=ramp(1, 1))):
        with pytest.raises(LimitError, match=r"stands at a beam angle of \(1001, 0\) µrad"):
            request()
    assert (rig.end(), rig.mirror.orders()) == ([], [])


def test_what_was_carried_far_outside_since_it_was_last_seen_is_refused_too():
    rig = Rig(found(0, holds_place=True))
    rig.mirror.at[1] = -2e-3
    rig.go(0, 5)
    assert isinstance(rig.motion.fault, LimitError)
    assert "move" not in rig.mirror.orders()


def test_a_refusal_ends_once_the_actuator_is_brought_back():
    rig = Rig(found(3000, holds_place=True))
    rig.mirror.at[0] = 0
    rig.tick(10)
    rig.go(5, 1)
    assert (rig.mirror.orders(), rig.events("warning")) == (["move"], [])


@pytest.mark.parametrize(
    ("at", "state"),
    [(999, {"holds_place": True}), (3000, {}), (3000, {"holds_place": True, "zero_stated": True})],
)
def test_any_other_is_brought_in_with_one_warning_that_gives_the_distance(at, state):
    rig = Rig(found(at, **state))
    rig.go(0, 3)
    rig.motion.stop()
    rig.go(0, 400)
    (warning,) = rig.events("warning")
    assert f"by {at} µrad" in warning.text
    path = np.append(at * URAD, rig.mirror.moves[:, 0])
    assert path[-1] == 0
    assert -np.diff(path).min() == pytest.approx(STRIDE)


def test_an_output_outside_its_travel_is_walked_in():
    rig = Rig(found(-900, travel=(-600e-6, 600e-6), approaches=True))
    rig.go(0, 100)
    assert_allclose(rig.mirror.moves[:, 0], np.arange(-890, 1, 10) * URAD, atol=1e-15)


def test_a_device_that_takes_no_target_outside_its_travel_is_not_made_to_jump():
    travel = (-600e-6, 600e-6)
    with pytest.raises(LimitError, match="300 µrad outside its travel"):
        Rig(found(-900, travel)).go(0, 1)
    rig = Rig(found(-620, travel))  # as a piezo rests in open loop
    rig.go(0, 100)
    assert rig.mirror.moves.min() == -600e-6


def test_a_halt_alone_is_work_and_its_failure_a_fault():
    rig = Rig()
    rig.mirror.before["stop"] = fault()
    rig.drive.halt()
    assert rig.drive.busy
    rig.tick()
    assert "did not confirm Stop" in str(rig.motion.fault)


def test_an_owed_stop_is_tried_once_a_second():
    rig = Rig()
    rig.tick(200)
    rig.mirror.before["stop"] = lambda: 1 / 0
    rig.drive.halt()
    rig.tick(250)
    assert rig.mirror.orders() == ["stop"] * 3


def test_each_failed_move_is_recorded_and_a_stop_that_worked_is_not_doubted():
    rig = Rig()
    rig.mirror.before["position"] = fault()
    for _ in range(2):
        rig.go(100, 1)
    assert [event.text for event in rig.events("fault")] == ["It is broken."] * 2


def test_a_second_stop_during_the_stop_after_a_fault_is_no_further_fault():
    rig = Rig(Cancellable())

    def cut_short():
        rig.mirror.before.clear()
        rig.drive.halt()
        raise InterruptedError

    rig.mirror.before = {"move": fault(), "stop": cut_short}
    rig.go(100, 3)
    assert (len(rig.events("fault")), rig.drive.owes_stop) == (1, False)


def test_a_request_counts_as_motion_before_its_first_tick():
    rig = Rig()
    rig.motion.move("mirror", (100 * URAD, 0))
    rig.motion.wind_down()
    rig.tick(5)
    assert "move" not in rig.mirror.orders()


def test_a_request_during_a_waveform_stops_that_first():
    rig = Rig(Player())
    rig.run(mirror=ramp(100, 1))
    rig.tick(5)
    rig.mirror.orders()
    rig.drive.move((5 * URAD, 0), Origin.HAND)
    rig.tick()
    assert rig.mirror.orders() == ["stop", "move"]


def test_a_new_target_goes_on_from_the_last_command_and_not_from_a_lagging_read_back():
    rig = Rig()
    rig.mirror.stuck = True
    rig.go(100, 4)
    rig.go(100, 1)
    rig.drive.move(rig.drive.status().commanded, Origin.HAND)
    rig.tick()
    assert rig.mirror.moves[-1, 0] == pytest.approx(50 * URAD)
    settling = [event.duration - rig.drive.envelope.settle for event in rig.events("settle")]
    assert settling == pytest.approx([0.1, 0.06])


def test_a_halt_as_a_plan_is_about_to_play_keeps_it_from_playing():
    rig = Rig(Player())
    rig.run(mirror=ramp(100, 1))
    rig.tick()
    rig.drive._halt = True  # as if it had come just after the tick began
    next(rig.drive._job)
    assert rig.mirror.orders() == ["prepare"]


@pytest.mark.parametrize("declines", [False, True])
def test_only_a_waveform_that_the_device_times_plays_ahead_of_the_clock(declines):
    rig = Rig(Player())
    rig.clock.running = False
    if declines:
        rig.mirror.prepare = lambda waveform: None
    run = rig.motion.run_plan(rig.plan(mirror=ramp(100, 1)), 0, armed=True)
    rig.tick(2)
    assert (run.primed, bool(run.starts)) == ({"mirror"}, not declines)
    rig.clock.running = True
    rig.tick(120)
    assert set(rig.mirror.orders()) - {"prepare", "move"} == (
        set() if declines else {"play", "feed", "stop"}
    )
    assert (rig.mirror.at[0], rig.drive.status().target[0]) == (100e-6, 100e-6)


def test_a_waveform_may_be_faster_than_single_moves_and_is_logged_from_its_known_start():
    rig = Rig(Player())
    rig.mirror.play = lambda: 0.5
    run = rig.run(
        mirror=[{"kind": "sine", "amplitude": "1 urad", "frequency": "50 Hz", "duration": "1 s"}]
    )
    rig.tick(100)
    assert (rig.motion.fault, run.start) == (None, 0.5)
    assert rig.commands()[-1].time[-1] == pytest.approx(0.99, abs=0.002)
    rig.tick(51)
    assert "stop" not in rig.mirror.orders()  # its last point lasts one step too
    rig.tick(2)
    assert (rig.mirror.orders(), run.active) == (["stop", "move"], False)


def test_a_waveform_of_uncertain_start_gets_that_long_and_is_finished_at_the_slew_limit():
    rig = Rig(Player())
    rig.clock.uncertainty = 0.1
    rig.run(mirror=ramp(100, 0.2))
    rig.tick(31)
    assert "stop" not in rig.mirror.orders()
    rig.tick(30)  # the device never got going
    assert_allclose(rig.mirror.moves[:10, 0] / URAD, np.arange(10, 101, 10))


def test_a_commands_time_is_the_middle_of_its_exchange():
    rig = Rig()
    rig.tick(100)
    rig.clock.uncertainty = 0.001
    rig.mirror.before["move"] = rig.wait
    rig.go(5, 1)
    last = rig.commands()[-1]
    assert (last.time[0], last.uncertainty) == pytest.approx((1.005, 0.006))


def test_only_an_actuator_that_we_moved_can_stall():
    rig = Rig()
    rig.stage.at[0], rig.mirror.stuck = 300 * URAD, True
    rig.go(100, 300)
    (warning,) = rig.events("warning")
    assert "mirror was sent to (100, 0) µrad and has not got there" in warning.text
    (trace,) = rig.journal.traces(["stage"], readback=True).values()
    assert trace(np.array([2.0]))[0, 0] == pytest.approx(300 * URAD)


def test_a_device_that_fails_to_close_gives_a_warning():
    rig = Rig()
    rig.mirror.before["close"] = fault()
    rig.drive.close()
    assert (rig.mirror.orders(), rig.events("warning")[0].text) == ([], "It is broken.")


@pytest.fixture
def served(monkeypatch):
    """`serve` on the fake clock. `script` maps a time in ms to what happens then."""
    rig, script, times = Rig(), {}, []

    def sleep(seconds):
        rig.clock.time += seconds
        for when in [when for when in script if when <= rig.clock.time * 1e3 + 1e-6]:
            script.pop(when)()

    def wait(seconds):
        end = rig.clock.time + seconds
        while not bell_wait(0) and rig.clock.time < end:
            sleep(0.001)

    bell_wait = rig.drive._bell.wait
    monkeypatch.setattr(rig.drive._bell, "wait", wait)
    monkeypatch.setattr(
        "fsolab.motion.drive.time", SimpleNamespace(perf_counter=rig.clock.now, sleep=sleep)
    )
    for name in ("move", "stop", "close"):
        rig.mirror.before[name] = lambda name=name: times.append(
            (name, round(rig.clock.time * 1e3))
        )
    return rig, script, times


def test_its_thread_moves_once_an_interval_and_wakes_at_once_for_a_request_or_a_halt(served):
    rig, script, times = served
    script |= {3: lambda: rig.motion.move("mirror", (25 * URAD, 0)), 40: rig.drive.halt}
    script[47] = rig.drive.release
    rig.drive.serve()
    assert times == [("move", 3), ("move", 13), ("move", 23), ("stop", 40), ("close", 47)]


@pytest.mark.parametrize(
    ("at", "what", "expected"),
    [(2, "move", 6), (8, "move", 8), (2, "stop", 2), (8, "stop", 8)],
)
def test_only_stop_may_follow_a_move_within_half_an_interval(served, at, what, expected):
    rig, script, times = served
    script[1] = lambda: rig.motion.move("mirror", (400 * URAD, 0))
    script[at] = rig.drive.halt if what == "stop" else lambda: rig.motion.move("mirror", (0, 0))
    script[60] = rig.drive.release
    rig.drive.serve()
    assert times[:2] == [("move", 1), (what, expected)]


def test_once_taken_over_it_is_not_refused_for_where_stop_left_it():
    rig = Rig(found(900, holds_place=True))
    rig.go(0, 1)
    rig.mirror.at[0] = 1100 * URAD  # an overshoot
    rig.motion.stop()
    rig.tick()
    rig.go(0, 120)
    assert rig.mirror.at[0] == 0


@pytest.mark.parametrize("request_", [lambda rig: rig.go(0, 1), Rig.end])
def test_after_a_jog_from_the_panel_it_is_taken_from_where_it_stands(request_):
    rig = Rig()
    rig.go(100, 20)
    rig.mirror.at[0], rig.mirror.calls = 800 * URAD, []
    rig.tick(10)
    request_(rig)
    assert rig.mirror.moves[0, 0] == pytest.approx(790 * URAD)


def test_what_is_held_far_outside_after_a_jog_is_not_even_parked():
    rig = Rig(found(0, holds_place=True))
    rig.go(100, 20)
    rig.mirror.at[0], rig.mirror.calls = 4000 * URAD, []
    rig.tick(10)
    assert "far outside its limit" in rig.end()[0]
    assert "move" not in rig.mirror.orders()


def test_a_refused_actuator_is_watched_even_before_the_run_starts():
    rig = Rig(found(3000, holds_place=True), watching=False)
    assert (rig.drive.watching, rig.motion.drives["stage"].watching) == (True, False)
