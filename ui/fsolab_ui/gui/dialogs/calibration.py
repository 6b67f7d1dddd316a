"""The calibration as a wizard: prepare, measure, and read the result."""

import threading
from pathlib import Path

from PyQt6 import sip
from PyQt6.QtCore import QTimer
from PyQt6.QtGui import QCloseEvent
from PyQt6.QtWidgets import QCheckBox, QFormLayout, QLayout, QProgressBar, QStackedLayout, QWidget

from fsolab.base.errors import FsolabError, InputError
from fsolab.base.output import free_name
from fsolab.base.progress import Progress
from fsolab.bench.calibration_file import Calibration
from fsolab.bench.calibration_quality import TRUSTS
from fsolab_ui.gui import widgets
from fsolab_ui.gui.dialogs import bench_actions
from fsolab_ui.gui.dialogs.calibration_result import CalibrationResult, draw_pictures
from fsolab_ui.gui.jobs import Job
from fsolab_ui.gui.prompts import Dialog, Question, ask_folder
from fsolab_ui.gui.shared_state import SharedState


class CalibrationWizard(Dialog):
    """Closing it cancels the measurement, as Stop Motion does."""

    def __init__(self, shared: SharedState) -> None:
        bench = shared.connection.require_bench().bench
        super().__init__(shared, "Calibrate")
        self._job: Job | None = None
        self._stage = self._question = ""
        self._answered = threading.Event()
        self.calibration: Calibration | None = None

        stem = "calibration-mock" if shared.connection.real else "calibration"
        name = free_name((shared.home / f"{stem}.toml").absolute())
        self.output = widgets.field(str(name), "The new calibration file")
        self.seconds = widgets.field("60 s", "About how long to record")
        trusts = {"": "the best for this bench", **{str(trust): trust for trust in TRUSTS}}
        self.trust = widgets.Choice(trusts, "Where the absolute angle comes from")
        self.keep = QCheckBox("Keep the recordings beside the file")
        self.keep.setChecked(bench.kind != "mock")
        form = QFormLayout()
        for title, part in (("File", self.output), ("Length", self.seconds), ("Trust", self.trust)):
            form.addRow(title, part)
        form.addRow("", self.keep)
        intro = (
            "This measures how the bench differs from its file. It records the dark level and the "
            "beam at rest. Then it sweeps any actuator about its zero, within the bench file's "
            "limits. Let the laser warm up, and align the beam at that zero first."
        )
        self.places = widgets.label(kind="doubt", wrap=True)
        self.zero_button = widgets.button(
            "Zero here…", "Make this place the zero", lambda: bench_actions.zero_here(shared)
        )
        aligned = widgets.row(self.places, self.zero_button)
        aligned.setStretch(0, 1)
        self.problem = widgets.label(kind="bad", wrap=True)
        self.start_button = widgets.button("Start", "Begin to measure", self._start, "primary")
        self.refit_button = widgets.button(
            "Fit earlier recordings…", "Measure nothing; fit a kept folder again", self._refit
        )
        self.stage = widgets.label(wrap=True)
        self.bar = QProgressBar()
        self.question = widgets.label(kind="bad", wrap=True)
        self.continue_button = widgets.button("Done, continue", "", self._answer, "primary")
        self.cancel_button = widgets.button("Cancel", "Give up, and park", self._cancel)
        self.use_button = widgets.button("Use this calibration", "", self._finish, "primary")

        self._pages = QStackedLayout(self)
        buttons = widgets.row(self.refit_button, None, self.close_button, self.start_button)
        self._add(
            "1 of 3: prepare",
            widgets.label(intro, wrap=True),
            aligned,
            form,
            self.problem,
            None,
            buttons,
        )
        buttons = widgets.row(self.cancel_button, None, self.continue_button)
        self._add("2 of 3: measure", self.stage, self.bar, self.question, None, buttons)
        self._timer = QTimer(self)
        self._timer.timeout.connect(self._poll)
        self._timer.start(50)
        self.finished.connect(lambda _: self._cancel())
        self.present(620, 340)

    @property
    def measuring(self) -> bool:
        return self._job in self.shared.jobs.active

    def closeEvent(self, a0: QCloseEvent | None) -> None:
        if a0 and self.measuring:
            a0.ignore()
            Question(self.shared, "Give up the calibration?", "Give up", self.accept, self)
        else:
            super().closeEvent(a0)

    def _add(self, title: str, *parts: QWidget | QLayout | None) -> None:
        page = QWidget()
        page.setLayout(widgets.column(widgets.label(f"Step {title}", "heading"), *parts, margin=14))
        self._pages.addWidget(page)

    def _start(self) -> None:
        from fsolab.calibration.procedure import calibrate, check_request

        connection, keep = self.shared.connection, self.keep.isChecked()
        output, trust = Path(self.output.text()), self.trust.value or None
        try:
            seconds = widgets.typed(self.seconds, "s", "s")
            check_request(connection.require_bench().bench, output, seconds, trust)
        except InputError as error:
            self.problem.setText(str(error))
            return
        self.problem.clear()

        def work(progress: Progress) -> Calibration:
            return calibrate(
                connection.require_bench().bench,
                output=output,
                ask=self._ask,
                progress=progress,
                seconds=seconds,
                trust=trust,
                keep=keep,
                on_stage=self._begin,
                on_session=connection.watch,
            )

        def start() -> None:
            self._job = connection.lend("Calibrating", work, self._done, self._failed)
            self.shared.close_recording()
            self._measure("Disconnecting")

        bench_actions.disconnecting(self.shared, start, about=self)

    def _refit(self) -> None:
        output, trust = Path(self.output.text()), self.trust.value or None

        def start(folder: Path) -> None:
            def work(progress: Progress) -> Calibration:
                from fsolab.calibration.procedure import refit

                return refit(folder, output=output, trust=trust, progress=progress)

            if not sip.isdeleted(self):
                self._job = self.shared.jobs.start(
                    "Fitting", work, self._done, lane="long", failed=self._failed
                )
                self._measure("Fitting")

        ask_folder(self.shared, "The recordings of an earlier calibration", start)

    def _measure(self, stage: str) -> None:
        self._begin(stage)
        self._poll()
        self._pages.setCurrentIndex(1)

    def _begin(self, stage: str) -> None:
        self._stage = stage

    def _ask(self, text: str) -> None:
        """Runs on the calibration's thread."""
        self._answered.clear()
        self._question = text
        try:
            while not self._answered.wait(0.05):
                if job := self._job:
                    job.progress(job.fraction)
        finally:
            self._question = ""

    def _answer(self) -> None:
        self._question = ""
        self._answered.set()
        self._poll()

    def _cancel(self) -> None:
        if self._job:
            self._job.cancel()

    def _poll(self) -> None:
        places = bench_actions.displaced(self.shared)
        self.places.setText(
            places and f"{places} If the beam is aligned there, make that the zero."
        )
        self.zero_button.setVisible(bool(places))
        self.stage.setText(f"{self._stage}…")
        self.bar.setValue(round(100 * self._job.fraction) if self._job else 0)
        self.question.setText(self._question)
        self.continue_button.setVisible(bool(self._question))

    def _failed(self, error: FsolabError) -> None:
        self.refuse(self.problem, error)
        if not sip.isdeleted(self):
            self._pages.setCurrentIndex(0)

    def _done(self, calibration: Calibration) -> None:
        self.shared.messages.notice(f"Wrote {calibration.source}.")
        if sip.isdeleted(self):
            return
        self.calibration = calibration
        self.outcome = outcome = CalibrationResult(self.shared, calibration)
        self.shared.jobs.start(
            "Drawing the calibration",
            lambda _: draw_pictures(calibration),
            lambda pictures: None if sip.isdeleted(outcome) else outcome.show_pictures(pictures),
            lane="long",  # as reports are, since matplotlib's settings serve one at a time
        )
        close = widgets.button("Close", "", self.close)
        buttons = widgets.row(
            outcome.report_button, outcome.export_button, None, close, self.use_button
        )
        self._add("3 of 3: the result", outcome, buttons)
        self._pages.setCurrentIndex(2)
        self.present(860, 600)

    def _finish(self) -> None:
        if self.calibration:
            bench_actions.use_calibration(self.shared, self.calibration)
            self.close()
