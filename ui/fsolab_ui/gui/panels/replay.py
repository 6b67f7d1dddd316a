"""Opening a recording, estimating again in another way, and exporting."""

from functools import partial
from pathlib import Path
from typing import Any

from PyQt6.QtWidgets import QWidget

from fsolab_ui.gui import widgets
from fsolab_ui.gui.dialogs import recording_actions
from fsolab_ui.gui.dialogs.library import open_library
from fsolab_ui.gui.panel import Panel
from fsolab_ui.gui.prompts import TOML, ask_open
from fsolab_ui.gui.shared_state import SharedState

_CHORES = {
    "Export…": ("The selection's estimates, as CSV or HDF5 (Ctrl+E)", recording_actions.export),
    "Report…": (
        "Figures and error tables of the selection, as HTML or PDF",
        recording_actions.report,
    ),
    "Figure…": (
        "One figure of that report, for a paper. For a plot on show, right-click it.",
        recording_actions.report_figures,
    ),
    "All recordings…": ("List, filter and compare a folder's recordings (Ctrl+L)", open_library),
    "Verify": ("Describe the recording, and test every checksum", recording_actions.verify),
    "Recover…": (
        "Copy an interrupted or damaged recording into a clean one",
        recording_actions.recover,
    ),
    "Fit prior": ("Fit the prior of map and kalman to this recording", recording_actions.fit_prior),
    "Open…": (
        "Open a recording (Ctrl+O), or drop one on the window",
        recording_actions.open_recording,
    ),
}


class ReplayPanel(Panel):
    def __init__(self, shared: SharedState) -> None:
        super().__init__(shared)
        self.buttons = buttons = {
            text: widgets.button(text, tip, partial(chore, shared))
            for text, (tip, chore) in _CHORES.items()
        }
        for text, tip, action in (
            ("Calibration…", "Apply another calibration", partial(self._ask, "calibration")),
            ("Uncalibrated", "Use the bench file's values", lambda: self._use(calibration="none")),
            ("Bench…", "Apply a corrected bench file", partial(self._ask, "bench")),
            ("As recorded", "Undo every change", self._restore),
        ):
            buttons[text] = widgets.button(text, tip, action)
        self.about = widgets.label(wrap=True)
        self.settings = widgets.label(kind="muted", wrap=True)
        self.range = [widgets.field("", f"The selection's {end}, in s") for end in ("start", "end")]
        for field in self.range:
            field.returnPressed.connect(self._select)
        self._again, self._open = QWidget(), QWidget()
        self._again.setLayout(
            widgets.column(
                widgets.heading("Estimate again"),
                self.settings,
                widgets.row(buttons["Calibration…"], buttons["Uncalibrated"]),
                widgets.row(buttons["Bench…"], buttons["Fit prior"]),
                buttons["As recorded"],
            )
        )
        self._open.setLayout(
            widgets.column(
                self._again,
                widgets.heading("Selection: what the plots show"),
                widgets.row(self.range[0], "to", self.range[1], "s"),
                widgets.row(buttons["Export…"], buttons["Report…"], buttons["Figure…"]),
            )
        )
        files = widgets.row(buttons["Open…"], buttons["Verify"], buttons["Recover…"])
        self.setLayout(
            widgets.column(
                widgets.heading("Recording"),
                self.about,
                buttons["All recordings…"],
                files,
                self._open,
                None,
                margin=8,
            )
        )
        self._view: object = None

    def refresh(self) -> None:
        playback = self.shared.playback
        self._open.setEnabled(playback is not None)
        self.buttons["Verify"].setEnabled(playback is not None)
        if playback is None:
            self.about.setText("None is open. Drop one on the window.")
            self.settings.setText("")
            return
        recording, ours = playback.recording, playback.configuration
        recorded = recording.configuration
        self.about.setText(
            f"{recording.path.name}\n{recorded.bench.name} ({recorded.bench.kind}), "
            f"{recording.duration:,.1f} s, {recording.frames:,} frames"
            + ("" if recording.complete else "\nInterrupted, or still growing")
            + ("\nThe run failed" if recording.ending.failed else "")
        )
        self._again.setEnabled(recording.has_raw)
        calibration = Path(ours.calibration.source).name if ours.calibration else "none"
        if ours.calibration and ours.calibration is recorded.calibration:
            calibration = "as recorded"
        bench = "as recorded" if ours.bench is recorded.bench else Path(ours.bench.source).name
        prior = "as recorded" if ours.prior == recorded.prior else "changed"
        self.settings.setText(
            f"Estimator: {ours.method} (in the top bar)\nCalibration: {calibration}\n"
            f"Bench: {bench}\nPrior: {prior if ours.prior else 'none'}"
        )
        if playback.view != self._view:
            self._view = playback.view
            for field, time in zip(self.range, playback.view, strict=True):
                field.setText(f"{time:.4f}".rstrip("0").rstrip("."))

    def _ask(self, what: str) -> None:
        ask_open(self.shared, f"Choose a {what}", TOML, lambda path: self._use(**{what: path}))

    def _use(self, **change: Any) -> None:
        playback = self.shared.require_replay()
        self.shared.reread(lambda: playback.configuration.override(**change))

    def _restore(self) -> None:
        playback = self.shared.require_replay()
        self.shared.reread(lambda: playback.recording.configuration)

    def _select(self) -> None:
        times = sorted(widgets.typed(field, "s", "s") for field in self.range)
        playback = self.shared.require_replay()
        playback.look(max(times[0], 0.0), min(times[1], playback.duration))
        playback.seek(playback.view[0])
        self._view = None
