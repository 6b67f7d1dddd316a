"""Moving things, and above all stopping them."""

import threading
from pathlib import Path

import numpy as np
import pytest
from PyQt6.QtCore import Qt
from PyQt6.QtWidgets import QApplication, QFileDialog, QLineEdit, QToolButton

import fsolab
from fsolab.base.units import URAD
from fsolab.motion.plans.plan_file import load_plan
from fsolab_ui.gui.dialogs.plan import FORMS, PlanBuilder
from fsolab_ui.gui.prompts import Findings, Question
from tests.benches import make_bench, quiet_bench

ESC = Qt.Key.Key_Escape


def commanded(session, role="mirror"):
    return (session.status().actuators[role].commanded / URAD).round(6).tolist()


def test_set_jog_and_park_within_the_limits(user):
    session, mirror = user.start(quiet_bench()), user.docks.motion.actuators["mirror"]
    user.tab("Motion")
    user.type(mirror.target[0], "0.05 mrad")
    user.type(mirror.target[1], "-20", enter=True)
    user.until(lambda: commanded(session) == [50, -20])
    user.click(mirror.jogs["+y"])
    user.until(lambda: [cell.text() for cell in mirror.lines["read-back"]] == ["50.0", "−10.0"])
    for text, words in (("501", "beyond the mirror's limit"), ("3 Hz", "is not an angle")):
        user.type(mirror.target[0], text)
        user.click(mirror.go_button)
        user.told(words)
    assert commanded(session) == [50, -10]
    user.click(mirror.go_button)
    user.until(user.shared.messages.isVisible)
    user.click(mirror.park_button)
    assert not user.shared.messages.isVisible()
    user.until(lambda: commanded(session) == [0, 0])


def test_the_loop_closes_on_its_set_point_and_opens(user):
    session, panel = user.start(quiet_bench(), fast=True), user.docks.motion
    user.tab("Motion")
    user.type(panel.loop.setpoint[0], "30")
    user.click(panel.loop.button)
    user.until(lambda: np.allclose(commanded(session), [30, 0], atol=0.5))
    user.until(lambda: panel.loop.state.text().startswith("Closed"))
    user.click(panel.loop.button)
    user.until(lambda: panel.loop.state.text() == "Opened: on request.")


def test_the_tune_button_writes_a_loop_that_the_window_then_closes(user):
    session = user.start(quiet_bench(daq__world__pointing_std="20 urad"), fast=True)
    controls = user.docks.motion.loop
    user.tab("Motion")
    user.type(controls.rate, "100")
    user.click(controls.tune_button)
    user.click(user.dialog(Question).yes_button)
    user.until(lambda: controls.tuned)
    assert "left" in user.dialog(Findings).verdict
    assert Path(controls.tuned.source).read_text(encoding="utf-8") == controls.tuned.text
    user.until(controls.tune_button.isEnabled)
    user.click(controls.button)
    user.until(lambda: "100 updates a second" in controls.state.text())
    assert session.status().loop.bandwidth == controls.tuned.gains.bandwidth
    assert not controls.tune_button.isEnabled()


def test_a_plan_is_built_previewed_saved_and_run(user):
    session, panel = user.start(quiet_bench()), user.docks.plan
    user.tab("Plan")
    user.click(panel.new_button)
    builder = user.dialog(PlanBuilder)
    user.type(builder.fields["to"], "900 urad; 0 urad")
    user.click(builder.add_button)
    user.until(lambda: "beyond the mirror's limit" in builder.verdict.text())
    assert not builder.save_button.isEnabled()
    builder.text.undo()
    user.type(builder.fields["to"], "70 urad; 10 urad")
    user.click(builder.add_button)
    user.until(lambda: builder.checked)
    assert builder.preview.curves["mirror", "x"].getData()[1].max() == pytest.approx(70)
    user.click(builder.save_button)
    user.name_file("mine")
    user.until(lambda: panel.plan and panel.plan.name == "my plan")
    assert "70 urad" in Path("mine.toml").read_text(encoding="utf-8")
    user.click(panel.run_button)
    user.until(lambda: commanded(session) == [70, 10] and panel.bar.value() > 0)
    user.until(lambda: session.status().plan is None)


def test_every_kind_of_segment_starts_from_a_valid_example(user):
    Path("waveform.csv").write_text("time (s),x,y\n0,0,0\n1,5,5\n", encoding="utf-8")
    user.start(quiet_bench())
    user.menu("Build a plan…")
    builder = user.dialog(PlanBuilder)
    for kind in FORMS:
        user.pick(builder.kind, kind)
        user.click(builder.add_button)
    user.until(lambda: builder.checked and builder.checked.text.count("[[") == len(FORMS))


def test_stop_works_from_everywhere_while_the_mock_runs_flat_out(user):
    session, bar = user.start(make_bench(optics__grid=[3, 3]), fast=True), user.window.menus

    def in_popup(open_it):
        open_it()
        popup = user.until(QApplication.activePopupWidget)
        user.ticks()
        user.qtbot.keyClick(popup.focusWidget() or popup, ESC)

    def in_dialog(entry):
        user.menu(entry)
        dialog = user.dialog()
        user.press(ESC, window=dialog)
        dialog.close()

    def in_menu_bar():
        user.press(Qt.Key.Key_Alt)
        assert bar.hasFocus()
        user.ticks(2)
        user.press(ESC)

    def in_new_name():
        user.menu("Save a picture of the window…")
        user.activate(dialog := user.dialog(QFileDialog))
        user.click(dialog.findChild(QToolButton, "newFolderButton"))
        name = user.until(QApplication.focusWidget)
        assert isinstance(name, QLineEdit)
        assert name.objectName() != "fileNameEdit"
        user.ticks(2)
        user.press(ESC, window=dialog)
        dialog.close()

    ways = {
        "button": lambda: user.click(user.top.stop_button),
        "key": lambda: user.press(ESC),
        "menu bar": in_menu_bar,
        "new folder": in_new_name,
        "list": lambda: in_popup(lambda: user.click(user.top.overlay)),
        "menu": lambda: in_popup(
            lambda: user.click(bar, bar.actionGeometry(bar.actions()[0]).center())
        ),
        "file dialog": lambda: in_dialog("Open a recording…"),
        "wizard": lambda: in_dialog("Calibrate…"),
    }
    for name, stop in ways.items():
        if session.status().plan is None:
            session.run_plan("demo")
        user.until(lambda: session.status().plan)
        stop()
        assert session.status().plan is None, name
        user.until(lambda: not any(a.moving for a in session.status().actuators.values()))
    assert user.connection.running


def test_stop_overrules_a_plan_that_was_still_on_its_way(user):
    session, gate = user.start(quiet_bench()), threading.Event()
    user.shared.jobs.start("Waiting for a device", lambda _: gate.wait(60), lane="bench")
    user.connection.run_plan(load_plan("demo", session.envelopes))
    user.click(user.top.stop_button)
    gate.set()
    user.until(lambda: not user.connection.busy)
    assert [event.kind for event in session.status().events] == ["stop"]


def test_stop_overrules_a_disconnect_that_was_still_waiting_its_turn(user):
    session, gate = user.start(quiet_bench(mirror__slew="20 urad/s")), threading.Event()
    session.move("mirror", (400e-6, 0))
    user.until(lambda: commanded(session)[0] > 15)
    user.shared.jobs.start("Waiting for a device", lambda _: gate.wait(60), lane="bench")
    user.connection.disconnect()
    user.click(user.top.stop_button)
    gate.set()
    user.told("mirror is not parked, and stands at")
    assert commanded(session)[0] > 0


def test_a_mock_stays_connected_when_its_own_plan_ends(user):
    Path("plan.toml").write_text('[[mirror]]\nkind = "hold"\nduration = "50 ms"', encoding="utf-8")
    session = user.start(quiet_bench(plan="plan.toml"))
    user.until(lambda: session.status().time > 0.3)
    user.click(user.top.stop_button)
    user.ticks(3)
    assert user.connection.running


def test_the_replay_of_a_failed_run_says_why_it_failed(user):
    session = fsolab.Session(quiet_bench())
    session.start(output="run.h5")
    user.until(lambda: session.status().time > 0.1)
    with pytest.raises(KeyError), session:
        raise KeyError("shutter")
    user.shared.open_recording(Path("run.h5"))
    user.told("The run failed. Its program raised KeyError: 'shutter'", "warning")
    user.until(lambda: "The run failed" in user.docks.replay.about.text())


def test_a_bench_without_actuators_is_not_asked_for_its_zero(user):
    user.start(quiet_bench(mirror=None, stage=None))
    user.menu("Zero here…")
    user.told("has no actuator")
    assert not user.window.findChildren(Question)
