"""The window as a whole: its layout, its errors, its end, and its command."""

import logging
import signal
import subprocess
import sys
from itertools import combinations
from pathlib import Path

import pytest
from PyQt6.QtCore import Qt
from PyQt6.QtGui import QImage
from PyQt6.QtWidgets import QAbstractButton, QComboBox, QLineEdit

import fsolab
from fsolab.base.errors import InstrumentError
from fsolab.base.units import URAD
from fsolab_instruments.mock.actuator import MockActuator
from fsolab_ui.gui.panel import Panel
from fsolab_ui.gui.prompts import Question
from fsolab_ui.gui.theme import LIGHT
from tests.benches import bench_text, quiet_bench, wait_until


def test_closing_during_a_run_asks_then_parks_and_closes_the_file(user):
    session = user.start(quiet_bench())
    user.click(user.top.record_button)
    path = user.until(lambda: user.connection.status.recording).path
    session.move("mirror", (50 * URAD, 0))
    user.until(lambda: session.status().actuators["mirror"].commanded.any())
    user.window.close()
    user.click(user.dialog(Question).close_button)
    user.until(lambda: not user.window.findChildren(Question))
    user.click(user.top.connect_button)
    user.click(user.dialog(Question).close_button)
    user.ticks()
    assert user.window.isVisible()
    assert user.connection.recording
    user.menu("Quit")
    user.click(user.dialog(Question).yes_button)
    user.until(lambda: not user.window.isVisible())
    assert not session.status().actuators["mirror"].commanded.any()
    with fsolab.open_recording(path) as recording:
        assert recording.complete


def test_the_window_stays_open_to_say_that_parking_failed(user, monkeypatch):
    session = user.start(quiet_bench())
    session.move("mirror", (50 * URAD, 0))
    user.until(lambda: not session.status().actuators["mirror"].moving)

    def refuse(*_):
        raise InstrumentError("The mirror does not answer.")

    monkeypatch.setattr(MockActuator, "move", refuse)
    user.window.close()
    assert "The mirror is not parked" in user.until(lambda: user.connection.failure)
    user.told("The mirror does not answer")
    assert user.window.isVisible()
    user.window.close()
    user.until(lambda: not user.window.isVisible())


def test_layout_and_theme_are_saved_and_the_layout_can_be_reset(new_user):
    first = new_user()
    first.press(Qt.Key.Key_T, Qt.KeyboardModifier.ControlModifier)
    first.docks.all["Array"].toggleViewAction().trigger()
    first.window.close()
    first.until(lambda: not first.window.isVisible())
    second = new_user()
    assert second.shared.theme is LIGHT
    assert second.docks.all["Array"].isHidden()
    second.menu("Reset the layout")
    second.until(lambda: not second.docks.array.visibleRegion().isEmpty())


def test_everything_fits_a_small_screen_and_explains_itself(user, run):
    user.start("demo")
    user.replay(run)
    window, stop = user.window, user.top.stop_button
    user.shared.messages.notice("x" * 2000)
    user.ticks()
    assert window.minimumSizeHint().width() <= 1366
    assert window.minimumSizeHint().height() <= 690
    window.resize(200, 200)
    user.shared.messages.dismiss()
    user.menu("Reset the layout")
    user.ticks()
    window.resize(200, 200)
    user.ticks()
    assert window.width() <= 1366 / 1.5
    assert window.height() <= 768 / 1.5 - 60  # with a title bar and a task bar
    assert stop.visibleRegion().boundingRect() == stop.rect()
    user.menu("Import data…")
    assert user.dialog().minimumSizeHint().height() <= 360  # so that it leaves Stop in sight
    keys = [entry.geometry() for entry in window.traces.legend.values() if entry.isVisible()]
    assert not any(one.intersected(other).height() > 2 for one, other in combinations(keys, 2))
    for panel in window.findChildren(Panel):
        for control in panel.findChildren((QAbstractButton, QComboBox, QLineEdit)):
            assert control.toolTip() or control.parent().toolTip(), control


def test_faults_become_messages_and_the_window_goes_on(user, caplog):
    user.start(quiet_bench())
    caplog.set_level(logging.DEBUG, "fsolab")
    user.docks.array.refresh = lambda: 1 / 0
    user.told("failed unexpectedly (ZeroDivisionError")
    assert any(record.exc_info for record in caplog.records)
    del user.docks.array.refresh
    logging.getLogger("fsolab").warning("The disk is <b>nearly</b> full.")
    user.told("<b>nearly</b>", "warning")
    origin = user.connection.feed.origin
    user.until(lambda: user.connection.feed.origin > origin)


def test_an_error_that_stays_hides_no_later_warning(user):
    bar = user.shared.messages
    bar.error(InstrumentError("The mirror does not answer."))
    bar.warning("Samples were lost.")
    bar.notice("Wrote a file.")
    user.until(bar.beneath.isVisible)
    bar.accepted()
    assert bar.beneath.text() == "Warning: Samples were lost."
    user.told("The mirror does not answer.")


def command(*arguments):
    return [sys.executable, "-m", "fsolab_ui", "gui", *map(str, arguments)]


def test_the_command_saves_a_picture_of_a_recording(run):
    subprocess.run(command(run, "--seconds", 0.2, "--screenshot", "p.png"), check=True)
    assert QImage("p.png").width() >= 1000


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["--seconds", "-1"], "Give a time from 0"),
        (["--screenshot", "p.jpg"], "End its name in .png"),
        (["--bench", "demoo"], "Did you mean 'demo'?"),
        (["missing.h5", "--seconds", "1"], "missing.h5"),
    ],
)
def test_bad_arguments_open_no_window(cli, arguments, words):
    done = cli("gui", *arguments)
    assert done.status == 2
    assert words in done.err


_RECORD_AT_ONCE = """
from fsolab_ui.cli.app import main
from fsolab_ui.gui.connection import Connection

connect = Connection.connect

def connect_and_record(link):
    connect(link)
    link._jobs.start("", lambda _: link.session.start_recording("run.h5"), lane="bench")

Connection.connect = connect_and_record
main(["gui", "--bench", "bench.toml"])
"""


@pytest.mark.skipif(sys.platform == "win32", reason="it cannot send these signals")
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_closes_the_file_and_quits(number):
    Path("bench.toml").write_text(bench_text(optics__grid=[2, 2]), encoding="utf-8")
    with subprocess.Popen([sys.executable, "-c", _RECORD_AT_ONCE]) as child:
        try:
            path = Path("run.h5")
            wait_until(lambda: path.exists() and path.stat().st_size > 200_000, 150)
            child.send_signal(number)
            assert child.wait(60) == 0
        finally:
            child.kill()
    with fsolab.open_recording(path) as recording:
        assert recording.complete
