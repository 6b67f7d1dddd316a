"""The bar along the top, which cannot be hidden."""

from PyQt6.QtCore import Qt
from PyQt6.QtWidgets import QSizePolicy

from fsolab.estimation import METHODS
from fsolab_ui.gui import widgets
from fsolab_ui.gui.data.replay_reading import RECORDED
from fsolab_ui.gui.panel import Panel
from fsolab_ui.gui.prompts import Question
from fsolab_ui.gui.shared_state import SharedState

_STOP = "■ STOP MOTION  (Esc)"
_ROOMY = 160  # letters of width, below which the bar keeps only what it must
_KINDS = {
    "mock": "A simulation. Nothing real can move.",
    "emulated": "The real drivers, talking to emulated instruments.",
    "hardware": "Real instruments. The mirror and the stage can move.",
    "replay": "A recording. The plots do not show the bench as it is now.",
    "": "Choose a bench in the Bench panel.",
}


class TopBar(Panel):
    """The banner, Connect, Record, the estimators and Stop Motion."""

    def __init__(self, shared: SharedState) -> None:
        super().__init__(shared)
        connection = shared.connection
        self.banner = widgets.label()
        self.banner.setProperty("banner", "yes")
        self.banner.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Preferred)
        self.banner.setMinimumSize(170, 2 * self.fontMetrics().lineSpacing() + 4)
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
        self.views_button = widgets.button(
            "Views", "Show or hide the lens array and the analysis (F4)", lambda: None
        )
        self.estimator = widgets.Choice(METHODS, "The estimator", self._set_estimator)
        self.overlay = widgets.Choice(
            {"": "none"}, "A second estimator, drawn over the first", self._set_overlay
        )
        self.stop_button = widgets.button(
            _STOP,
            "Halt the mirror and the stage, and end any plan, loop or calibration. "
            "Acquisition and recording go on.",
            lambda: None,
            "stop",
            repeats=True,
        )
        self.stop_button.pressed.connect(connection.stop_motion)  # without waiting for the release
        for button, longest in (
            (self.connect_button, "Disconnect"),
            (self.record_button, "■ Finish 0:00:00"),
        ):
            button.setMinimumWidth(self.fontMetrics().horizontalAdvance(longest) + 30)
        buttons = (
            self.connect_button,
            self.record_button,
            self.marker_button,
            self.align_button,
            self.views_button,
        )
        names = [widgets.label(name, "muted") for name in ("  Estimator", "Overlay")]
        choices = (names[0], self.estimator, names[1], self.overlay)
        self._spare = [*names, self.marker_button]
        for button in (*buttons, self.stop_button):  # a stray Space must not press one
            button.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        layout = widgets.row(self.banner, *buttons, *choices, self.stop_button, margin=5)
        layout.setStretch(0, 1)
        self.setLayout(layout)
        self._markers = 0
        self.adapt(0)

    def adapt(self, width: int) -> None:
        """Fit a window of this width."""
        roomy = width >= _ROOMY * self.fontMetrics().horizontalAdvance("n")
        for part in self._spare:
            part.setVisible(roomy)
        self.views_button.setVisible(not roomy)
        self.stop_button.setText(_STOP if roomy else "■ STOP  (Esc)")

    def connect(self) -> None:
        connection = self.shared.connection
        if connection.recording:  # the button is next to Finish, and a run cannot be taken up again
            text = "A recording is running. Close the file, park the actuators and disconnect?"
            Question(self.shared, text, "Disconnect", connection.disconnect)
        elif connection.session:
            connection.disconnect()
        elif not connection.busy:
            self.shared.close_recording()
            connection.connect()

    def record(self) -> None:
        connection = self.shared.connection
        self.shared.keep_draft()
        if connection.recording:
            connection.stop_recording()
        else:
            connection.start_recording(self.shared.folder, self.shared.label)
            self.shared.keep_folder(self.shared.folder)

    def mark(self) -> None:
        self.shared.connection.require().note(f"Marker {self._markers + 1}", marker=True)
        self._markers += 1

    def refresh(self) -> None:
        connection, playback, feed = self.shared.connection, self.shared.playback, self.shared.feed
        self._show_banner()
        self.connect_button.setText("Disconnect" if connection.session else "Connect")
        self.connect_button.setEnabled(connection.chosen is not None and not connection.busy)
        widgets.set_kind(self.connect_button, "" if connection.session or playback else "primary")
        recording = connection.status.recording if connection.status else None
        self.record_button.setText(
            f"■ Finish {widgets.clock(recording.seconds)}" if recording else "● Record"
        )
        widgets.set_kind(self.record_button, "recording" if recording else "")
        self.record_button.setEnabled(connection.running and not connection.busy)
        self.marker_button.setEnabled(connection.running and not playback)

        extra = {RECORDED: RECORDED} if playback else {}
        self.overlay.offer({"": "none", **extra, **{method: method for method in METHODS}})
        source = playback or connection.session
        configuration = source.configuration if source else connection.chosen
        # A choice that is still being prepared must not jump back meanwhile.
        preparing = any(job.label.startswith("Preparing") for job in self.shared.jobs.active)
        if configuration and not preparing:
            self.estimator.select(configuration.method)
            self.overlay.select(feed.overlay if feed else "")
        self.estimator.setEnabled(playback.recording.has_raw if playback else not recording)
        self.overlay.setEnabled(playback.recording.has_raw if playback else connection.running)

    def _show_banner(self) -> None:
        connection, playback = self.shared.connection, self.shared.playback
        bench = connection.chosen.bench if connection.chosen else None
        kind = bench.kind if bench else ""
        state = "recording" if connection.recording else "live"
        news = [f"{part} fault" for part in connection.faults]
        if clients := self.shared.remote.clients:  # early, since the end may be cut off
            news.append("remote client" if clients == 1 else f"{clients} remote clients")
        news += connection.activity
        if playback:
            names = ["REPLAY", playback.recording.path.name]
            news += [f"{kind} still {state}"] * connection.running
            kind = "replay"
        elif bench:
            names = [kind.upper(), bench.name]
            if connection.busy or not connection.running:
                news.append(connection.busy.lower() or "not connected")
            elif connection.recording or not connection.faults:
                news.append(state)
            if connection.running and connection.feed and connection.feed.held:
                news.append("plots held")
            if kind != "mock" and connection.chosen and not connection.chosen.calibration:
                news.append("uncalibrated")
        else:
            names = [connection.busy or "No bench"]
        metrics, room = self.banner.fontMetrics(), max(self.banner.width() - 30, 120)
        lines = ["  ·  ".join(names + news)]
        if metrics.horizontalAdvance(lines[0]) > room:
            lines = [" · ".join(words) for words in (names, news) if words]
        cut = (metrics.elidedText(line, Qt.TextElideMode.ElideRight, room) for line in lines)
        self.banner.setText("\n".join(cut))
        self.banner.setToolTip(widgets.plain_tip("\n".join([_KINDS[kind], *news])))
        widgets.set_kind(self.banner, "fault" if connection.faults else kind)

    def _set_estimator(self, method: str) -> None:
        if playback := self.shared.playback:
            self.shared.reread(lambda: playback.configuration.override(estimator=method))
        else:
            self.shared.connection.set_estimator(method)

    def _set_overlay(self, method: str) -> None:
        if playback := self.shared.playback:
            self.shared.reread(lambda: playback.configuration, overlay=method)
        else:
            self.shared.connection.set_overlay(method)
