"""Who may move what, the Stop latch, and parking, tick by tick."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from fsolab import Estimates, InputError, LimitError
from fsolab.motion.drive import HUNG_SECONDS
from fsolab.motion.feedback.choices import untuned_gains
from fsolab.motion.feedback.loop import Loop, Task
from fsolab.motion.feedback.pacing import Pace
from fsolab.stream.timeline import Origin
from tests.core.motion.fakes import TICK, URAD, Device, Player, Rig, fault, ramp


def close_loop(
    rig, x=0.0, role="mirror", quantity="pointing", coupling=1.0, latency=0.0, **changes
):
    drive, pace = rig.motion.drives[role], Pace(10, TICK, latency)
    gains = untuned_gains(pace, **{"bandwidth": 5.0, "proportional": 0.1} | changes)
    response = np.eye(2) * (coupling if (role, quantity) == ("mirror", "aoa") else 1)
    task = Task(quantity, np.array([x * URAD, 0]), response, gains, stale=0.25)
    loop = Loop(drive.envelope, rig.journal, task, pace, drive.commanded)
    rig.motion.close_loop(loop, rig.motion.stops)
    return loop


def feed(rig, xs, age=0.0, flags=0):
    """Frames a millisecond apart whose angles are `xs`, the newest so many seconds old."""
    angles = np.column_stack([xs, np.zeros(len(xs))]) * URAD
    flagged = np.zeros(len(xs), np.uint16) + np.uint16(flags)
    estimates = Estimates(angles, angles, angles, angles, flagged, *[0 * angles] * 3)
    rig.motion.feed_loop(rig.clock.time - age - 1e-3 * np.arange(len(xs))[::-1], estimates)
    return rig.drive.status().target[0] / URAD


def test_only_what_was_moved_is_parked():
    rig = Rig(stage=Device(at=(100 * URAD, 0)), mirror__park=["20 urad", 0])
    rig.go(100, 4)
    assert rig.end() == []
    assert_allclose(rig.mirror.moves[:, 0] / URAD, [10, 20, 30, 40, 30, 20])
    assert rig.commands()[-1].origin is Origin.PARK
    assert (rig.stage.orders(), rig.motion.left_standing()) == ([], "")


def test_a_park_beyond_the_travel_is_refused_on_connecting():
    with pytest.raises(LimitError, match=r"mirror\.park"):
        Rig(Device(travel=(-1e-5, 1e-5)), mirror__park=["20 urad", 0])


def test_stop_reaches_both_actuators_and_ends_the_plan_and_the_loop():
    rig = Rig()
    run, loop = rig.run(stage=ramp(100, 1)), close_loop(rig)
    rig.tick(10)
    rig.stage.orders()
    rig.motion.stop()
    assert (run.active, loop.closed, len(rig.events("stop"))) == (False, False, 1)
    feed(rig, [50])
    rig.tick(10)
    assert rig.mirror.orders() == rig.stage.orders() == ["stop"]
    assert (rig.motion.fault, rig.motion.lost_loop) == (None, None)


def test_nothing_is_parked_after_stop_and_the_places_are_told():
    rig = Rig()
    rig.go(100, 3)
    rig.motion.stop()
    assert rig.end() == []
    assert rig.mirror.orders() == ["move"] * 3 + ["stop"]
    assert rig.motion.left_standing() == (
        "Motion was stopped. The mirror is not parked, and stands at (30, 0) µrad. "
        "The stage stands at (0, 0) µrad."
    )


def test_stop_overrules_parking_that_is_under_way():
    rig = Rig()
    rig.go(100, 12)
    rig.mirror.before["move"] = lambda: rig.mirror.at[0] < 75 * URAD and rig.motion.stop()
    assert rig.end() == []
    assert rig.mirror.at[0] == pytest.approx(60 * URAD)
    assert "stands at (60, 0)" in rig.motion.left_standing()


@pytest.mark.parametrize(
    "request_", [lambda rig: rig.go(5, 1), lambda rig: rig.run(stage=ramp(1, 1)), close_loop]
)
def test_a_new_request_clears_the_latch(request_):
    rig = Rig()
    rig.go(100, 3)
    rig.motion.stop()
    with pytest.raises(LimitError):
        rig.go(900, 1)
    assert rig.motion.stopped
    request_(rig)
    assert (rig.end(), rig.mirror.at[0]) == ([], 0)


def test_a_plan_asked_for_before_a_stop_does_not_start_after_it():
    rig = Rig()
    stops, plan = rig.motion.stops, rig.plan(mirror=ramp(100, 1))
    rig.motion.stop()
    assert rig.motion.run_plan(plan, stops).cancelled
    rig.tick(10)
    assert (rig.mirror.orders(), rig.motion.stopped, rig.events("plan")) == (["stop"], True, [])


def test_a_stop_that_is_not_confirmed_is_a_failure_and_no_place_is_claimed():
    rig = Rig()
    rig.go(100, 3)
    rig.mirror.before["stop"] = fault()
    rig.motion.stop()
    (failure,) = rig.end()
    assert "may still be moving" in failure
    assert "mirror" not in rig.motion.left_standing()


def test_parking_is_tried_again_after_a_passing_fault_which_is_then_no_failure():
    rig, faults = Rig(), [fault(), fault()]
    rig.go(100, 12)
    rig.go(100, 12, "stage")

    def twice():
        if faults:
            raise faults.pop()

    rig.mirror.before["move"] = twice
    assert (rig.end(), rig.mirror.at[0], rig.motion.fault) == ([], 0, None)
    assert "stop" not in rig.stage.orders()


def test_a_driver_that_hangs_is_given_up_and_does_not_move_on_when_it_returns():
    rig, told = Rig(), []
    rig.go(100, 3, "stage")

    def hang():
        rig.mirror.before.clear()
        rig.clock.time += HUNG_SECONDS - 1
        assert not rig.drive.hung
        rig.clock.time += 2
        rig.motion.step = rig.motion.drives["stage"].tick
        told.extend(rig.end())

    rig.mirror.before["move"] = hang
    rig.motion.move("mirror", (100 * URAD, 0))
    rig.drive.tick()
    rig.drive.close()
    assert [text[:52] for text in told] == ["The mirror is not parked. Its driver does not return"]
    assert (rig.mirror.orders(), rig.stage.at[0]) == (["move", "stop", "close"], 0)


def test_winding_down_halts_what_moves_and_takes_no_more():
    rig = Rig(Player())
    run = rig.run(mirror=ramp(100, 1))
    rig.tick(5)
    rig.mirror.orders()
    rig.motion.wind_down()
    rig.tick(5)
    assert (rig.mirror.orders(), rig.stage.orders(), run.active) == (["stop"], [], False)
    for request in (
        lambda: rig.go(0, 1),
        lambda: rig.run(stage=ramp(1, 1)),
        lambda: close_loop(rig),
    ):
        with pytest.raises(InputError, match="has ended"):
            request()


def test_a_fault_in_one_stops_the_other_and_the_plan_and_the_loop():
    rig = Rig()
    run, loop = rig.run(stage=ramp(100, 1)), close_loop(rig, 100)
    rig.tick(5)
    rig.mirror.before["move"] = fault()
    feed(rig, [0])
    rig.stage.orders()
    rig.tick(5)
    assert (rig.stage.orders(), run.active, loop.closed) == (["stop"], False, False)
    assert not rig.motion.stopped  # the survivor is still parked


def test_each_actuator_has_one_master():
    rig = Rig()
    rig.run(stage=ramp(100, 1))
    first = close_loop(rig)
    refused = {
        "moving the stage": lambda: rig.go(0, 1, "stage"),
        "is running": lambda: rig.run(mirror=ramp(1, 1)),
        "loop is moving the mirror": lambda: rig.go(0, 1),
        "Stop it first": lambda: close_loop(rig, 0, "stage", "aoa"),
    }
    for words, request in refused.items():
        with pytest.raises(InputError, match=words):
            request()
    second = close_loop(rig)
    assert (first.closed, second.closed) == (False, True)
    rig.tick(110)
    rig.go(0, 1, "stage")


def test_a_plan_laid_out_for_other_limits_is_checked_again():
    plan, rig = Rig().plan(mirror=ramp(400, 1)), Rig(mirror__limit="100 urad")
    with pytest.raises(LimitError):
        rig.motion.run_plan(plan, 0)
    assert not rig.drive.busy


@pytest.mark.parametrize(
    ("clocked", "at", "armed"), [(True, 4, True), (True, 6, False), (False, 0, False)]
)
def test_a_plan_is_armed_only_on_a_clocked_actuator_that_stands_at_its_start(clocked, at, armed):
    rig = Rig(Player(at=(0, -at * URAD), clocked=clocked))
    assert rig.motion.can_arm(rig.plan(mirror=ramp(1, 1))) == armed


@pytest.mark.parametrize("how", ["on request", "stale data", "replaced"])
def test_the_actuator_goes_no_further_once_the_loop_is_open(how):
    rig = Rig()
    close_loop(rig, 450)
    assert feed(rig, [-500]) > 90
    rig.tick()
    if how == "on request":
        rig.motion.open_loop(how)
    elif how == "replaced":
        close_loop(rig)
    else:
        feed(rig, [-500], age=0.3)
    rig.tick(50)
    assert rig.mirror.orders() == ["move", "stop"]
    assert bool(rig.motion.lost_loop) == bool(rig.events("warning")) == (how == "stale data")
    close_loop(rig)
    assert rig.motion.lost_loop is None


@pytest.mark.parametrize(("quantity", "response"), [("pointing", 1), ("aoa", 0.5)])
def test_the_loop_is_the_pi_controller_of_the_manual(quantity, response):
    rig = Rig()
    close_loop(rig, 12, quantity=quantity, coupling=0.5)
    error, step = 10 / response, 2 * np.pi * 5 * TICK
    for update in (1, 2):
        assert feed(rig, [1, 3]) == pytest.approx(0.1 * error + update * step * error)
        rig.tick()
    assert rig.events("settle") == []


def test_a_long_block_counts_for_one_period_and_only_its_end_is_used():
    rig = Rig()
    close_loop(rig, proportional=0.0)
    feed(rig, [0])
    rig.tick(10)
    assert feed(rig, [400] * 90 + [-10] * 10) == pytest.approx(10 * 2 * np.pi * 5 * TICK)


def test_the_integral_stays_within_reach_of_a_slow_actuator():
    rig = Rig()
    loop = close_loop(rig, proportional=0.0)
    assert (feed(rig, [-400]), loop.status().state) == (pytest.approx(20), "closed")


def test_the_loop_asks_for_nothing_past_the_limit_and_comes_straight_back():
    rig = Rig(Device(at=(495 * URAD, 0)))
    loop = close_loop(rig)
    for _ in range(20):
        assert 499 < feed(rig, [-50]) <= 500
        rig.tick()
    assert loop.status().state == "limited"
    assert feed(rig, [10]) < 497


@pytest.mark.parametrize("why", ["flagged", "outdated", "actuator behind"])
def test_the_loop_holds_when_it_cannot_know_better(why):
    rig = Rig()
    close_loop(rig)
    first = feed(rig, [-10])
    if why == "actuator behind":
        rig.clock.time += 1.5 * TICK
    else:
        rig.tick(3)
    assert feed(rig, [-10], age=2.1 * TICK * (why == "outdated"), flags=why == "flagged") == first
    rig.tick(2)
    assert feed(rig, [-10]) > first


@pytest.mark.parametrize(("pause", "closed"), [(0.24, True), (0.26, False)])
@pytest.mark.parametrize("frames", [[], [0]])
def test_the_loop_opens_after_a_pause_longer_than_stale(pause, closed, frames):
    rig = Rig()
    loop = close_loop(rig)
    feed(rig, [0])
    rig.tick()
    rig.clock.time += pause - TICK
    feed(rig, frames)
    assert loop.closed == closed


def test_a_loop_does_not_start_from_outside_the_limits():
    with pytest.raises(LimitError, match="starting point"):
        close_loop(Rig(Device(at=(600 * URAD, 0))))


@pytest.mark.parametrize("stopped", [False, True])
def test_no_place_is_claimed_for_a_hung_driver_and_it_gets_no_more_work(stopped):
    rig = Rig()
    rig.go(100, 12)
    if stopped:
        rig.motion.stop()
        rig.tick()
    rig.drive._ticking_since = rig.clock.time - HUNG_SECONDS - 1
    rig.motion.step = lambda: None
    rig.drive.park = lambda: pytest.fail("a hung driver was asked to park")
    assert "does not return" in rig.end()[0]
    assert "mirror" not in rig.motion.left_standing()
    assert (rig.drive.busy, rig.motion.drives["stage"].busy) == (True, False)


def test_nothing_is_said_to_stand_anywhere_unless_stop_kept_it_from_parking():
    rig = Rig()
    rig.motion.stop()
    assert rig.motion.left_standing() == ""
    rig.go(100, 3)
    assert rig.motion.left_standing() == ""


def test_a_loop_is_opened_once_and_a_finished_plan_is_not_cancelled():
    rig = Rig()
    run, loop = rig.run(stage=ramp(1, 0.05)), close_loop(rig)
    rig.tick(10)
    rig.motion.open_loop("on request")
    rig.go(100, 1)
    rig.motion.open_loop("again")
    rig.tick(20)
    rig.motion.stop()
    assert (rig.mirror.at[0], loop.status().reason, run.cancelled) == (
        pytest.approx(100e-6),
        "on request",
        False,
    )
    assert [event.text.split(":")[0] for event in rig.events("loop")] == ["Closed", "Opened"]
    assert len(rig.events("plan")) == 1


@pytest.mark.parametrize(("age", "waited", "latency"), [(1.5, 1, 0), (2.5, 4, 0), (4.2, 5, 4)])
def test_data_that_is_fresh_or_newer_than_the_last_command_is_used(age, waited, latency):
    rig = Rig()
    rig.tick(100)
    loop = close_loop(rig, latency=latency * TICK, bandwidth=1.0)
    first = feed(rig, [-10], age=(age - waited + 1) * TICK * (age > waited))
    rig.tick(waited)
    assert feed(rig, [-10], age=age * TICK) > first
    assert (loop.status().state, rig.events("warning")) == ("closed", [])


def test_a_block_that_ends_within_the_period_or_is_empty_counts_for_nothing():
    rig = Rig()
    rig.tick(100)
    loop = close_loop(rig, proportional=0.0)
    feed(rig, [0])
    rig.motion.step()
    rig.clock.time += TICK / 2
    assert (feed(rig, []), feed(rig, [-10]), loop.status().state) == (0, 0, "closed")
    rig.clock.time += TICK / 2
    assert feed(rig, [-10]) == pytest.approx(10 * 2 * np.pi * 5 * TICK)


def test_the_delay_runs_to_the_move_and_not_to_the_request():
    rig = Rig()
    loop = close_loop(rig)
    for _ in range(3):
        feed(rig, [-1, -1, -1])
        rig.clock.time += 0.004
        rig.motion.step()
        rig.clock.time += TICK - 0.004
    assert (loop.status().rate, loop.status().delay) == pytest.approx((1 / TICK, 0.005))


def test_a_stop_that_came_while_a_loop_was_prepared_refuses_it():
    rig = Rig()
    loop = close_loop(rig)
    rig.motion.stop()
    with pytest.raises(InputError, match="stopped meanwhile"):
        rig.motion.close_loop(loop, rig.motion.stops - 1)
    assert rig.motion.stopped


def test_a_late_converter_lowers_the_bandwidth_and_is_not_stale():
    rig = Rig()
    loop = close_loop(rig, latency=0.3, bandwidth=None)
    feed(rig, [0], age=0.31)
    assert (loop.closed, loop.status().bandwidth) == (True, pytest.approx(0.07 / 0.31))


def test_a_loop_that_holds_has_not_opened_and_one_flagged_update_is_no_change_of_state():
    rig = Rig()
    loop, states = close_loop(rig), []
    for flags in (0, 1, 0, 1, 1, 1, 0):
        feed(rig, [0], flags=flags)
        rig.tick()
        states.append(loop.state)
    assert states[:4] + states[5:] == [*["closed"] * 4, "holding", "closed"]
    assert [event.text.split(":")[0] for event in rig.events("loop")] == [
        "Closed",
        "Holding",
        "Locked",
    ]
    assert (rig.motion.lost_loop, rig.events("warning")) == (None, [])


def test_only_motion_that_begins_counts_as_a_request():
    rig = Rig()
    rig.motion.check_free(rig.plan(mirror=ramp(100, 1)))
    with pytest.raises(LimitError):
        rig.motion.move("mirror", (1, 0))
    assert rig.motion.requests == 0
    rig.go(10, 1)
    assert rig.motion.requests == 1
