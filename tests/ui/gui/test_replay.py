"""A recording in the same views."""

import shutil
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import h5py
import numpy as np
import pytest
from PyQt6.QtCore import QMimeData, QPoint, QPointF, Qt, QUrl
from PyQt6.QtGui import QDropEvent, QImage, QWheelEvent
from PyQt6.QtWidgets import QApplication

import fsolab
from fsolab.base.units import URAD
from fsolab.recording.reader import Recording
from fsolab_ui.gui.data import playback as playback_module
from fsolab_ui.gui.data.plot_table import Series
from fsolab_ui.gui.dialogs.importing import ImportDialog
from fsolab_ui.gui.prompts import Findings
from tests.benches import bench_text

PLAIN = Qt.KeyboardModifier.NoModifier


def drop(user, path):
    data = QMimeData()
    data.setUrls([QUrl.fromLocalFile(str(Path(path).absolute()))])
    copy, left = Qt.DropAction.CopyAction, Qt.MouseButton.LeftButton
    user.window.dropEvent(QDropEvent(QPointF(500, 300), copy, data, left, PLAIN))


def rmse(user, row):
    return user.window.traces.scores.values["pointing", row].text()


def as_shown(summary):
    return f"{summary.errors['truth']['pointing'].rmse / URAD:.2f}"


def test_a_recording_opens_by_dialog_recent_list_and_drop(user, run):
    user.press(Qt.Key.Key_O, Qt.KeyboardModifier.ControlModifier)
    user.name_file(run)
    assert user.settled().recording.path == run
    user.click(user.window.transport.close_button)
    assert user.shared.playback is None
    recent = user.window.menus.recent
    recent.popup(QPoint(0, 0))
    user.click(recent, recent.actionGeometry(recent.actions()[0]).center())
    assert user.settled().recording.path == run
    Path("notes.md").write_text("no data", encoding="utf-8")
    drop(user, "notes.md")
    user.told("notes.md is not an fsolab recording")
    Path("short.h5").write_bytes(run.read_bytes()[:5000])
    drop(user, "short.h5")
    user.told("short.h5 is cut short")
    drop(user, shutil.copy(run, "copy.h5"))
    user.until(lambda: user.shared.playback.recording.path.name == "copy.h5")


def test_play_pause_speed_scrub_select_and_zoom(user, run):
    playback, transport = user.replay(run), user.window.transport
    user.drag(transport.scrubber, 0.25, 0.5, Qt.KeyboardModifier.ShiftModifier)
    assert playback.view == pytest.approx((5, 10), abs=0.05)
    user.drag(transport.scrubber, 0.3, 0.375)
    assert playback.position == pytest.approx(7.5, abs=0.05)
    assert user.settled().snapshot().commanded["pointing"] / URAD == pytest.approx([-60, 30])

    plots = user.window.traces.graphics.viewport()
    at = QPointF(200, 100)
    wheel = (QPoint(), QPoint(0, 240), Qt.MouseButton.NoButton, PLAIN, Qt.ScrollPhase.NoScrollPhase)
    QApplication.sendEvent(plots, QWheelEvent(at, plots.mapToGlobal(at), *wheel, False))
    start, stop = user.settled().view
    assert 5 < start < stop < 10
    assert {tuple(c.viewRange()[0]) for c in user.window.traces.canvases} == {(start, stop)}

    user.press(Qt.Key.Key_Space)
    user.until(lambda: playback.position > 7.6)
    user.click(transport.play_button)
    assert not playback.playing
    user.pick(transport.speed, "100")
    user.click(transport.play_button)
    user.until(lambda: playback.position == 20 and not playback.playing)
    assert playback.view[1] == pytest.approx(20)


def test_a_long_run_keeps_a_spike_at_every_zoom_and_is_read_in_pieces(user, run, monkeypatch):
    with h5py.File(shutil.copy(run, "spike.h5"), "r+") as file:
        file["estimates/ols/aoa"][12_345, 0] = 900 * URAD
    monkeypatch.setattr(playback_module, "OVERVIEW_BINS", 1000)
    sizes, load = [], Recording.load
    monkeypatch.setattr(Recording, "load", lambda *a: sizes.append(len(r := load(*a))) or r)
    playback = user.replay("spike.h5")
    assert max(sizes) <= 4097
    for view in ((0, 20), (10, 14), (12.3, 12.4)):
        sizes.clear()
        playback.look(*view)
        user.settled()
        bins = user.window.traces._drawn[0]
        highest = bins.high[:, Series.ESTIMATE, 0]
        assert highest.max() == pytest.approx(900)
        assert abs(bins.centres()[highest.argmax()] - 12_345.5) <= bins.width / 2
        assert not bins.gaps().any()
    assert bins.width == 1
    assert sum(sizes) < 500


def test_another_estimator_or_bench_shows_its_difference_from_the_recorded_one(user, run):
    user.replay(run)
    recorded = as_shown(fsolab.replay(run))
    user.until(lambda: rmse(user, "RMSE") == recorded)
    user.pick(user.top.estimator, "kalman")
    filtered = as_shown(fsolab.replay(run, estimator="kalman"))
    assert filtered != recorded
    user.until(lambda: (rmse(user, "RMSE"), rmse(user, "overlay")) == (filtered, recorded))
    buttons = user.docks.replay.buttons
    user.click(buttons["As recorded"])
    user.until(lambda: (rmse(user, "RMSE"), rmse(user, "overlay")) == (recorded, ""))

    for name, grid in (("unfit.toml", [2, 2]), ("far.toml", [3, 3])):
        text = bench_text(optics__grid=grid, optics__link_distance="2 km")
        Path(name).write_text(text, encoding="utf-8")
        user.click(buttons["Bench…"])
        user.name_file(name)
    user.told("does not fit")
    wrong = as_shown(fsolab.replay(run, bench="far.toml"))
    user.until(lambda: (rmse(user, "RMSE"), rmse(user, "overlay")) == (wrong, recorded))


def test_the_analysis_panels_show_the_selection(user, run):
    user.replay(run)
    docks = user.docks
    user.type(docks.replay.range[0], "1.1")
    user.type(docks.replay.range[1], "1900 ms", enter=True)
    user.until(lambda: docks.scatter.caption.text() == "1.10 to 1.90 s")
    assert np.mean(docks.scatter.points.getData(), axis=1) == pytest.approx([60, 60], abs=4)
    user.click(user.window.traces.fit_button)
    user.tab("Spectra")
    user.pick(docks.spectra.quantity, "jitter")
    user.until(lambda: docks.spectra.caption.text() == "0.00 to 20.00 s")

    def peak():
        frequency, density = docks.spectra.curves[0].getOriginalDataset()
        return frequency[density.argmax()]

    user.until(lambda: abs(peak() - 2) < 0.3)
    user.tab("Turbulence")
    stored = user.shared.playback.recording.load().estimates.turbulence
    index = stored.var() / stored.mean() ** 2
    assert user.until(lambda: docks.histogram.fit).index == pytest.approx(index, rel=0.05)


def test_a_selection_a_picture_and_a_report_are_exported(user, run):
    user.replay(run)
    panel = user.docks.replay
    user.type(panel.range[0], "2")
    user.type(panel.range[1], "3", enter=True)
    user.pick(user.top.estimator, "map")
    user.settled()
    user.click(panel.buttons["Export…"])
    user.name_file("part.csv")
    findings = user.dialog(Findings)
    assert "use --estimator ml" in findings.text
    user.click(findings.close_button)
    fsolab.replay(run, output="expected.csv", estimator="map", start=2, stop=3)
    assert Path("part.csv").read_bytes() == Path("expected.csv").read_bytes()
    user.menu("Save a picture of the window…")
    user.name_file("view")
    user.told("view.png", "notice")
    assert QImage("view.png").size() == user.window.size()
    user.click(panel.buttons["Report…"])
    user.name_file("part.html")
    user.told("part.html", "notice")
    assert ">map, " in Path("part.html").read_text(encoding="utf-8")


def test_cancel_leaves_no_file(user, run, monkeypatch):
    user.replay(run)
    begun, gate, replay = threading.Event(), threading.Event(), Recording.replay

    def slowly(*arguments):
        for piece in replay(*arguments):
            begun.set()
            gate.wait(60)
            yield piece

    monkeypatch.setattr(Recording, "replay", slowly)
    user.menu("Export the selection…")
    user.name_file("all.csv")
    user.until(begun.is_set)
    assert Path("all.csv").exists()
    user.click(user.window.status.cancel)
    gate.set()
    user.told("Exporting was cancelled", "notice")
    assert not Path("all.csv").exists()


def test_a_prior_is_fitted_and_used(user, run):
    playback = user.replay(run)
    user.click(user.docks.replay.buttons["Fit prior"])
    assert user.dialog(Findings).text.startswith("[prior]\npointing_std")
    with ThreadPoolExecutor() as pool:  # as in the window: under Wine the main thread rounds apart
        fitted = pool.submit(fsolab.session.runs.fit_prior, run).result()
    user.until(lambda: playback.configuration.prior == fitted)


def test_damage_is_found_and_recovered_as_a_gap(user, run):
    with h5py.File(run) as file:
        chunks = file["raw/samples"].id
        place = chunks.get_chunk_info(chunks.get_num_chunks() // 2).byte_offset + 100
    data = bytearray(run.read_bytes())
    data[place] ^= 0xFF
    Path("hurt.h5").write_bytes(data)
    playback = user.replay("hurt.h5")
    user.until(playback.stretch)
    user.pick(user.top.estimator, "wls")
    user.told("is damaged")
    assert user.settled().stretch() is None  # not the recorded estimator's, as if it were wls
    user.click(user.docks.replay.buttons["Verify"])
    findings = user.dialog(Findings)
    assert "is damaged" in findings.verdict
    assert ["lost samples", "0"] in findings.rows
    user.click(findings.close_button)
    user.click(user.docks.replay.buttons["Recover…"])
    user.name_file("clean.h5")
    user.until(lambda: user.shared.playback.recording.path.name == "clean.h5")
    assert user.settled().strip.gaps().any()


def test_a_file_of_estimates_alone_is_shown(user, run):
    fsolab.replay(run, output="estimates.h5", start=5, stop=8)
    playback = user.replay("estimates.h5")
    playback.seek(6)
    assert user.settled().snapshot().quadrants is None
    assert playback.strip.frames.sum() == 3000
    user.until(lambda: not user.top.estimator.isEnabled())


def test_dropped_data_is_imported_and_opened(user):
    user.start("tabletop")
    np.savetxt("data.csv", np.random.default_rng(0).normal(900, 5, (500, 16)), "%.1f", ";")
    drop(user, "data.csv")
    dialog = user.dialog(ImportDialog)
    user.click(dialog.import_button)
    user.told("past the bench's range")
    user.type(dialog.options["unit"], "mV")
    user.click(dialog.import_button)
    user.until(lambda: user.shared.playback)
    assert user.settled().snapshot().quadrants.mean() == pytest.approx(0.9, abs=0.01)
