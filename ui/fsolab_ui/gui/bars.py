"""The bar along the top, which cannot be hidden, and the status bar."""

from collections import Counter

from PyQt6.QtCore import Qt
from PyQt6.QtWidgets import QProgressBar, QSizePolicy

from fsolab.estimation import METHODS
from fsolab_ui.gui import widgets
from fsolab_ui.gui.data.feed import Scores, flag_name
from fsolab_ui.gui.data.reading import RECORDED
from fsolab_ui.gui.desk import Desk, Panel
from fsolab_ui.gui.dialogs.base import Question
from fsolab_ui.gui.jobs import Job

_KINDS = {
    "mock": "A simulation. Nothing real can move.",
    "emulated": "The real drivers, talking to emulated instruments.",
    "hardware": "Real instruments. The mirror and the stage can move.",
    "replay": "A recording. The plots do not show the bench as it is now.",
    "": "Choose a bench in the Bench panel.",
}


def _flagged(scores: Scores) -> str:
    """Why frames are flagged: the two commonest reasons."""
    common = Counter(scores.flags).most_common(2)
    shares = [f"{100 * n / scores.frames:.3g} % {flag_name(flag)}" for flag, n in common if n]
    return ", ".join(shares)


class TopBar(Panel):
    """The banner, Connect, Record, the estimators and Stop Motion."""

    def __init__(self, desk: Desk) -> None:
        super().__init__(desk)
        link = desk.link
        self.banner = widgets.label()
        self.banner.setProperty("banner", "yes")
        self.banner.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Preferred)
        self.banner.setMinimumWidth(170)
        self.connect_button = widgets.button(
            "Connect", "Start acquiring; or park, and let go of the bench (Ctrl+K)", self.connect
        )
        self.record_button = widgets.button(
            "● Record", "Start or finish a recording. It names itself (Ctrl+R)", self.record
        )
        self.marker_button = widgets.button(
            "Marker", "Mark this moment on the plots and in the recording (Ctrl+M)", self.mark
        )
        self.align_button = widgets.button(
            "Align", "Swap the plots for a bullseye and large numbers (F2)", lambda: None
        )
        self.align_button.setCheckable(True)
        self.estimator = widgets.Choice(METHODS, "The estimator", self._set_estimator)
        self.overlay = widgets.Choice(
            {"": "none"}, "A second estimator, drawn over the first", self._set_overlay
        )
        self.stop_button = widgets.button(
            "■ STOP MOTION  (Esc)",
            "Halt the mirror and the stage, and end any plan, loop or calibration. "
            "Acquisition and recording go on.",
            lambda: None,
            "stop",
        )
        self.stop_button.pressed.connect(link.stop_motion)  # without waiting for the release
        for button, longest in (
            (self.connect_button, "Disconnect"),
            (self.record_button, "■ Finish 0:00:00"),
        ):
            button.setMinimumWidth(self.fontMetrics().horizontalAdvance(longest) + 30)
        buttons = (self.connect_button, self.record_button, self.marker_button, self.align_button)
        choices = ("  Estimator", self.estimator, "Overlay", self.overlay, " ")
        for button in (*buttons, self.stop_button):  # a stray Space must not press one
            button.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        layout = widgets.row(self.banner, *buttons, *choices, self.stop_button, margin=5)
        layout.setStretch(0, 1)
        self.setLayout(layout)
        self._markers = 0

    def connect(self) -> None:
        link = self.desk.link
        if link.recording:  # the button is next to Finish, and a run cannot be taken up again
            text = "A recording is running. Close the file, park the actuators and disconnect?"
            if not self.desk.window.findChildren(Question):
                Question(self.desk, text, "Disconnect", link.disconnect)
        elif link.session:
            link.disconnect()
        elif not link.busy:
            self.desk.close_recording()
            link.connect()

    def record(self) -> None:
        link = self.desk.link
        if link.recording:
            link.stop_recording()
        else:
            link.start_recording(self.desk.folder, self.desk.label)

    def mark(self) -> None:
        self.desk.link.require().note(f"Marker {self._markers + 1}", marker=True)
        self._markers += 1

    def refresh(self) -> None:
        link, playback, feed = self.desk.link, self.desk.playback, self.desk.feed
        self._show_banner()
        self.connect_button.setText("Disconnect" if link.session else "Connect")
        self.connect_button.setEnabled(link.chosen is not None and not link.busy)
        widgets.set_kind(self.connect_button, "" if link.session or playback else "primary")
        recording = link.status.recording if link.status else None
        self.record_button.setText(
            f"■ Finish {widgets.clock(recording.seconds)}" if recording else "● Record"
        )
        widgets.set_kind(self.record_button, "recording" if recording else "")
        self.record_button.setEnabled(link.running and not link.busy)
        self.marker_button.setEnabled(link.running)

        extra = {RECORDED: RECORDED} if playback else {}
        self.overlay.offer({"": "none", **extra, **{method: method for method in METHODS}})
        source = playback or link.session
        configuration = source.configuration if source else link.chosen
        if configuration and not any(
            job.label.startswith("Prepar") for job in self.desk.jobs.active
        ):
            self.estimator.select(configuration.method)
            self.overlay.select(feed.overlay if feed else "")
        self.estimator.setEnabled(playback.recording.has_raw if playback else not recording)
        self.overlay.setEnabled(playback.recording.has_raw if playback else link.running)

    def _show_banner(self) -> None:
        link, playback = self.desk.link, self.desk.playback
        bench = link.chosen.bench if link.chosen else None
        kind = bench.kind if bench else ""
        if playback:
            words = ["REPLAY", playback.recording.path.name]
            if link.running:
                words.insert(1, f"{kind} still {'recording' if link.recording else 'live'}")
            kind = "replay"
        elif bench:
            state = "recording" if link.recording else "live" if link.running else "not connected"
            if link.running and link.feed and link.feed.held:
                state += ", plots held"
            words = [kind.upper(), bench.name, link.busy.lower() or state]
            if kind != "mock" and link.chosen and not link.chosen.calibration:
                words.append("uncalibrated")
        else:
            words = [link.busy or "No bench"]
        text, room = "  ·  ".join(words), self.banner.width() - 36
        metrics = self.banner.fontMetrics()
        self.banner.setText(metrics.elidedText(text, Qt.TextElideMode.ElideRight, max(room, 120)))
        self.banner.setToolTip(_KINDS[kind])
        widgets.set_kind(self.banner, kind)

    def _set_estimator(self, method: str) -> None:
        if playback := self.desk.playback:
            self.desk.reread(lambda: playback.configuration.override(estimator=method))
        else:
            self.desk.link.set_estimator(method)

    def _set_overlay(self, method: str) -> None:
        if playback := self.desk.playback:
            self.desk.reread(lambda: playback.configuration, overlay=method)
        else:
            self.desk.link.set_overlay(method)


class StatusLine(Panel):
    """The run and the recording in figures, and any background work."""

    interval = 0.2

    def __init__(self, desk: Desk) -> None:
        super().__init__(desk)
        self.run = widgets.label(kind="muted")
        self.lost = widgets.label(tip="Samples for each channel that the DAQ took and nobody read")
        self.flags = widgets.label(kind="bad", tip="Of the frames behind the bias and the RMSE")
        self.file = widgets.label()
        self.file.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Preferred)
        self.task = widgets.label()
        self.bar = QProgressBar()
        self.bar.setFixedSize(140, 16)
        self.cancel = widgets.button("Cancel", "Give up this work, and leave no file", self._cancel)
        self.cancel.setStyleSheet("padding: 0 9px")
        layout = widgets.row(
            self.run, self.lost, self.flags, self.file, self.task, self.bar, self.cancel
        )
        layout.setContentsMargins(6, 0, 6, 0)
        layout.setSpacing(16)
        layout.setStretchFactor(self.file, 1)
        self.setLayout(layout)
        self.setMinimumHeight(20)

    def refresh(self) -> None:
        link, feed, playback = self.desk.link, self.desk.feed, self.desk.playback
        status = link.status
        run, lost, file = "", None, ""
        if feed:
            info = feed.info
            run = (
                f"{len(info.scaling)} channels at {info.sample_rate / 1e3:.6g} kS/s, "
                f"{feed.frame_rate:,.6g} frames/s"
            )
        if playback and not link.recording:
            lost = playback.recording.lost_samples
        elif link.feed:
            lost = link.lost_samples
        if status and (recording := status.recording):
            left = recording.seconds_left
            room = f"{left / 3600:,.1f} h" if left >= 3600 else f"{left / 60:.0f} min"
            file = (
                f"● {widgets.clock(recording.seconds)}  ·  {recording.bytes / 1e6:,.1f} MB  ·  "
                f"room for {room}  ·  {recording.path.name}"
            )
        elif link.last_recording and not playback:
            file = f"Saved {link.last_recording}"
        self.run.setText(run)
        self.lost.setText("" if lost is None else f"{lost:,} lost samples")
        widgets.set_kind(self.lost, "bad" if lost else "muted")
        self.file.setText(file)
        self.flags.setText(_flagged(feed.scores) if feed else "")
        self._show_work()

    def _show_work(self) -> None:
        job, playback = self._job(), self.desk.playback
        text, fraction = (job.label, job.fraction) if job else ("", 0.0)
        if not job and playback and playback.busy and playback.surveyed < 1:
            text, fraction = "Reading the run", playback.surveyed
        self.task.setText(text)
        self.bar.setVisible(bool(text))
        self.bar.setMaximum(1000 if fraction else 0)
        self.bar.setValue(round(1000 * min(fraction, 1.0)))
        self.cancel.setVisible(bool(text) and (job is None or job.cancellable))

    def _job(self) -> Job | None:
        jobs = self.desk.jobs.active
        return next((job for job in jobs if job.cancellable), None) or next(
            (job for job in jobs if job.lane == "bench"), None
        )

    def _cancel(self) -> None:
        if job := self._job():
            job.cancel()
        elif playback := self.desk.playback:
            if playback.reading.as_recorded and not playback.overlay:
                self.desk.close_recording()
            else:
                self.desk.reread(lambda: playback.recording.configuration, overlay="")
