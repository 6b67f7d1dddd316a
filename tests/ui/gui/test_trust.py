"""The window must not mislead, surprise or lose work."""

import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest
from PyQt6.QtCore import Qt

import fsolab
from fsolab.base.errors import InstrumentError
from fsolab.base.units import URAD
from fsolab.motion import stall
from fsolab_instruments.mock.actuator import MockActuator
from fsolab_ui.gui.dialogs.bench_editor import BenchEditor
from fsolab_ui.gui.dialogs.calibration import CalibrationWizard
from fsolab_ui.gui.prompts import Question
from tests.benches import quiet_bench
from tests.ui.gui.test_motion import commanded
from tests.ui.gui.user import LEFT

DATA = Path(__file__).parents[2] / "data"
ALT = Qt.KeyboardModifier.AltModifier


def test_a_fault_stays_in_sight_until_it_is_gone(user, monkeypatch):
    monkeypatch.setattr(stall, "PATIENCE", 0.1)
    session, bar, banner = user.start(quiet_bench()), user.window.faults, user.top.banner
    with monkeypatch.context() as stuck:
        stuck.setattr(MockActuator, "move", lambda *_: None)
        session.move("stage", (100 * URAD, 0))
        user.told("has not got there", "warning")
        user.shared.messages.dismiss()
        user.until(lambda: "Stage fault: The stage was sent to" in bar.text.text())
        user.until(lambda: "fault" in user.docks.bench.states["stage"].text())
        user.until(lambda: "stage fault" in banner.text() and "live" not in banner.text())
    session.move("stage", (50 * URAD, 0))
    user.until(bar.isHidden)

    def silent(_):
        raise InstrumentError("No answer.")

    user.tab("Motion")
    with monkeypatch.context() as unplugged:
        unplugged.setattr(MockActuator, "position", silent)
        user.until(lambda: not user.docks.motion.actuators["mirror"].isEnabled())
        user.click(bar.reconnect_button)
        user.told("No answer.")
        user.until(lambda: "Connection fault" in bar.text.text() and not user.connection.busy)
    user.click(bar.reconnect_button)
    user.until(lambda: bar.isHidden() and user.connection.running)


def test_typing_in_one_axis_leaves_the_other_and_a_step_has_no_sign(user):
    session, mirror = user.start(quiet_bench()), user.docks.motion.actuators["mirror"]
    user.tab("Motion")
    user.type(mirror.step, "400.123")
    user.press(Qt.Key.Key_Up, ALT)
    user.until(lambda: mirror.target[1].text() == "400.12")
    user.type(mirror.target[0], "15", enter=True)
    user.until(lambda: commanded(session) == [15, 400.123])
    user.press(Qt.Key.Key_Home, ALT)
    user.press(Qt.Key.Key_PageUp, ALT)
    user.press(Qt.Key.Key_Left, ALT)
    user.until(lambda: commanded(session, "stage") == [-20, 0])
    user.type(mirror.step, "-5")
    user.click(mirror.jogs["+x"])
    user.told("The step is a size")
    assert commanded(session) == [15, 400.123]


def test_a_replay_locks_the_motion_scores_its_selection_and_shows_what_still_moves(user, run):
    session = user.start(quiet_bench())
    session.close_loop(stale=1e3)
    user.replay(run)
    user.until(lambda: "loop " in user.top.banner.text())
    session.open_loop()
    user.press(Qt.Key.Key_Up, ALT)
    user.told("Close the replay")
    user.tab("Motion")
    user.until(lambda: "Close the replay" in user.docks.motion.hint.text())
    assert not user.docks.motion.actuators["stage"].isEnabled()
    assert not user.docks.motion.loop.button.isEnabled()
    user.connection.disconnect()

    playback = user.shared.playback
    playback.look(3.0, 3.05)
    for estimator in ("ols", "kalman"):
        user.pick(user.top.estimator, estimator)
        user.until(lambda e=estimator: playback.configuration.method == e)
        exported = fsolab.replay(run, estimator=estimator, start=3.0, stop=3.05)
        shown = user.settled().scores.errors("truth", "pointing")
        assert shown.frames == exported.frames == 50
        assert shown.rmse == pytest.approx(exported.errors["truth"]["pointing"].rmse, rel=1e-9)
    user.until(lambda: user.window.traces.scores.scope.text() == "the selection")


def test_a_picture_of_the_few_unflagged_frames_says_how_few(user, run):
    with h5py.File(shutil.copy(run, "flagged.h5"), "r+") as file:
        flags = np.full(20_000, fsolab.Flag.SATURATED, np.uint16)
        flags[5000:5600] = flags[9000:9005] = 0
        file["estimates/ols/flags"][:] = flags
    user.replay("flagged.h5")
    docks, whole = user.docks, "of the 20,000 frames of 0.00 to 20.00 s"
    user.until(lambda: docks.scatter.caption.text() == f"605 {whole}")
    user.tab("Spectra")
    user.until(lambda: docks.spectra.caption.text() == f"600 {whole}")


def test_an_edit_keeps_the_calibration_and_asks_before_it_parks_or_discards(user):
    with fsolab.open_recording(DATA / "recording-v1.h5") as recording:
        configuration = recording.configuration
    calibration = configuration.calibration
    user.connection.choose(lambda: configuration, connect=True)
    session = user.until(lambda: user.connection.running and user.connection.session)
    session.stop_motion()
    session.move("mirror", (30 * URAD, 0))
    user.click(user.docks.bench.edit_button)
    user.click(user.dialog(BenchEditor).use_button)
    user.until(lambda: not user.window.findChildren(BenchEditor))
    assert user.connection.session is session

    user.click(user.docks.bench.edit_button)
    editor = user.dialog(BenchEditor)
    user.type(editor.form.fields["name",].cells[0], "renamed")
    for lose in (editor.close, user.window.close, lambda: user.pick(editor.presets, "paper")):
        lose()
        assert "changes to the bench are not saved" in user.answer(False)
    user.click(editor.use_button)
    assert "The mirror stands at (30, 0) µrad. This parks" in user.answer(True)
    user.until(lambda: user.connection.chosen.bench.name == "renamed" and not user.connection.busy)
    assert user.connection.chosen.calibration is calibration
    user.window.close()
    assert "No file has your changes" in user.answer(False)
    user.pick(user.docks.bench.benches, "single")
    assert "will be lost" in user.answer(True)
    user.told("is no longer in use", "notice")


def test_notes_from_before_a_recording_reach_it(user):
    notes = user.docks.notes
    user.tab("Record")
    user.type(notes.note, "before connecting", enter=True)
    user.start(quiet_bench())
    user.window.close()
    assert "No recording has your last notes" in user.answer(False)
    user.type(notes.note, "typed, and not entered")
    user.click(user.top.record_button)
    user.until(lambda: user.connection.recording and not user.connection.busy)
    user.qtbot.mouseDClick(user.top.record_button, LEFT)  # the second half of a double click
    assert not user.connection.busy
    user.click(user.top.record_button)
    user.until(lambda: user.connection.last_recording and not user.connection.busy)
    with fsolab.open_recording(user.connection.last_recording) as recording:
        kept = [event.text for event in recording.events if event.kind == "note"]
    assert kept == ["before connecting", "typed, and not entered"]


def test_the_wizard_refuses_before_it_disconnects_and_offers_the_zero(user):
    session = user.start(quiet_bench())
    session.move("mirror", (30 * URAD, 0))
    user.click(user.docks.bench.wizard_button)
    wizard = user.dialog(CalibrationWizard)
    Path("taken.toml").touch()
    for field, text, words in (
        (wizard.output, "taken.toml", "exists"),
        (wizard.seconds, "0.1", "3600"),
    ):
        user.type(field, text)
        user.click(wizard.start_button)
        assert words in wizard.problem.text()
    assert (user.connection.running, user.connection.busy) == (True, "")
    assert not user.window.findChildren(Question)

    user.until(lambda: np.allclose(session.status().actuators["mirror"].readback / URAD, [30, 0]))
    user.click(wizard.zero_button)
    assert "the mirror at (30, 0) µrad" in user.answer(True)
    user.name_file("zeroed.toml")
    user.until(lambda: user.docks.bench.benches.currentText() == "zeroed.toml")
    user.until(lambda: user.connection.running and user.connection.session is not session)
    assert commanded(user.connection.session) == [0, 0]
    saved = fsolab.load_bench("zeroed.toml").actuators["mirror"]
    assert np.array(saved.matrix) @ saved.offset / URAD == pytest.approx([30, 0])


def test_a_question_about_one_bench_cannot_be_answered_for_the_next(user):
    user.start(quiet_bench())
    user.tab("Motion")
    user.click(user.docks.motion.loop.tune_button)
    assert "shakes the mirror" in user.dialog(Question).text
    user.tab("Bench")
    user.pick(user.docks.bench.benches, "tabletop")
    user.until(lambda: user.connection.chosen.bench.name == "tabletop")
    user.ticks()
    assert not [one for one in user.window.findChildren(Question) if one.isVisible()]


def test_the_file_that_is_being_recorded_is_not_recovered_even_during_a_replay(user, run):
    user.start(quiet_bench())
    user.click(user.top.record_button)
    path = user.until(lambda: user.connection.status.recording).path
    user.replay(run)
    user.menu("Recover a recording…")
    user.name_file(path)
    user.told("is being recorded")
