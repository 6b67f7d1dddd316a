"""Choosing the bench and its calibration, the instruments' state, and the mock's weather."""

from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from PyQt6.QtWidgets import QCheckBox

from fsolab.base.progress import Progress
from fsolab.bench import preset_names
from fsolab.bench.devices import ROLES
from fsolab_ui.gui import widgets
from fsolab_ui.gui.dialogs import bench_actions
from fsolab_ui.gui.dialogs.bench_editor import BenchEditor
from fsolab_ui.gui.dialogs.calibration import CalibrationWizard
from fsolab_ui.gui.panel import Panel
from fsolab_ui.gui.panels.weather import Weather
from fsolab_ui.gui.prompts import TOML, Findings, ask_open
from fsolab_ui.gui.shared_state import SharedState, origin
from fsolab_ui.wording import check_lines, sweep_warning

if TYPE_CHECKING:
    from fsolab.calibration.recheck import Recheck
    from fsolab_instruments.check import Report


class BenchPanel(Panel):
    def __init__(self, shared: SharedState) -> None:
        super().__init__(shared)
        self.benches = widgets.Choice(
            [], "A preset or a recent bench file", partial(bench_actions.choose, shared)
        )
        self.open_button = widgets.button("Open…", "Choose a bench file", self.open)
        self.edit_button = widgets.button("Edit…", "Change this bench", self.edit)
        self.new_button = widgets.button("New…", "Describe another bench", self.new)
        self.check_button = widgets.button(
            "Check the instruments",
            "Reach every instrument and look for bad channels. Nothing moves.",
            self.check,
        )
        self.mock = QCheckBox("Run it as a mock")
        self.mock.setToolTip("Rehearse on a simulation of this bench. No instrument is touched.")
        self.mock.clicked.connect(lambda mock: bench_actions.rehearse(shared, mock))
        self.calibration = widgets.label(kind="muted", wrap=True)
        self.wizard_button = widgets.button(
            "Calibrate…", "Measure it, step by step", self.calibrate
        )
        self.load_button = widgets.button("Load…", "Use a calibration file", self.load_calibration)
        self.clear_button = widgets.button(
            "None",
            "Use the bench file's nominal values",
            partial(bench_actions.use_calibration, shared, "none"),
        )
        tip = "Sweep for a few seconds, and tell whether this calibration still holds"
        self.test_button = widgets.button("Test the calibration", tip, self.test_calibration)
        self.states = {part: widgets.label(wrap=True) for part in ("daq", *ROLES)}
        self.details = {part: widgets.label(kind="muted", wrap=True) for part in self.states}
        self.weather = Weather()
        instruments = widgets.column(
            *(line for part in self.states for line in (self.states[part], self.details[part]))
        )
        instruments.setSpacing(2)
        layout = widgets.column(
            widgets.heading("Bench"),
            self.benches,
            widgets.row(self.new_button, self.open_button, self.edit_button),
            self.mock,
            widgets.heading("Calibration"),
            self.calibration,
            widgets.row(self.wizard_button, self.load_button, self.clear_button),
            self.test_button,
            widgets.heading("Instruments"),
            instruments,
            self.check_button,
            self.weather,
            None,
            margin=8,
        )
        self.setLayout(layout)

    def open(self) -> None:
        ask_open(self.shared, "Open a bench", TOML, partial(bench_actions.choose, self.shared))

    def edit(self) -> None:
        BenchEditor(self.shared)

    def new(self) -> None:
        BenchEditor(self.shared, new=True)

    def calibrate(self) -> None:
        self.shared.connection.require_bench()
        for wizard in self.shared.window.findChildren(CalibrationWizard):
            if wizard.measuring:
                wizard.raise_()
                return
            wizard.close()
        CalibrationWizard(self.shared)

    def load_calibration(self) -> None:
        use = partial(bench_actions.use_calibration, self.shared)
        ask_open(self.shared, "Load a calibration", TOML, use)

    def test_calibration(self) -> None:
        connection = self.shared.connection
        chosen, was_running = connection.require_bench(), connection.running
        bench, calibration = chosen.bench, chosen.calibration or "none"

        def work(progress: Progress) -> "Recheck":
            from fsolab.calibration.recheck import check_calibration

            return check_calibration(
                bench, calibration, progress=progress, on_session=connection.watch
            )

        def done(result: "Recheck") -> None:
            text = "\n\n".join(result.findings)
            Findings(self.shared, "Test", result.verdict, text, bad=not result.holds)
            if was_running and bench.kind == "mock":
                connection.connect()

        def start() -> None:
            connection.lend("Testing the calibration", work, done)

        bench_actions.disconnecting(self.shared, start, sweep_warning(bench))

    def check(self) -> None:
        connection = self.shared.connection
        bench, was_running = connection.require_bench().bench, connection.running

        def work(_: Progress) -> "Report":
            from fsolab_instruments.check import check_bench

            return check_bench(bench)

        def done(report: "Report") -> None:
            *lines, verdict = check_lines(report)
            Findings(self.shared, "Check", verdict, "\n".join(lines), bad=not report.ok)
            if was_running and bench.kind == "mock":
                connection.connect()

        bench_actions.disconnecting(self.shared, lambda: connection.lend("Checking", work, done))

    def refresh(self) -> None:
        connection, chosen = self.shared.connection, self.shared.connection.chosen
        options = {name: f"{name} (preset)" for name in preset_names()}
        options |= {name: Path(name).name for name in self.shared.recent("benches")}
        bench = connection.given.bench if connection.given else None
        source = origin(bench) if bench else ""
        if source not in options or connection.unsaved:
            options[""] = bench.name + " (not saved)" * connection.unsaved if bench else "none"
            source = ""
        self.benches.offer(options)
        if not connection.busy:
            self.benches.select(source)
        free = not (connection.busy or connection.recording)
        self.mock.setVisible(bool(bench and bench.kind != "mock"))
        self.mock.setChecked(connection.real is not None)
        for control in (self.benches, self.open_button, self.mock):
            control.setEnabled(free)
        for button in (
            self.new_button,
            self.edit_button,
            self.check_button,
            self.wizard_button,
            self.load_button,
        ):
            button.setEnabled(free and chosen is not None)
        calibration = chosen.calibration if chosen else None
        self.clear_button.setEnabled(free and calibration is not None)
        self.test_button.setVisible(calibration is not None)
        self.test_button.setEnabled(free)
        none = "None: the bench file's values"
        if connection.real and connection.real.calibration:
            none = "None: the real bench's does not hold for its mock"
        self.calibration.setText(Path(calibration.source).name if calibration else none)
        self._show_instruments()
        self.weather.setEnabled(self.shared.playback is None)
        self.weather.follow(connection.session.simulation if connection.session else None)

    def _show_instruments(self) -> None:
        connection = self.shared.connection
        session, status, bench = (
            connection.session,
            connection.status,
            connection.chosen and connection.chosen.bench,
        )
        drivers: dict[str, str] = {}
        if bench:
            drivers = {"daq": bench.daq.driver} | {r: a.driver for r, a in bench.actuators.items()}
        for part, line in self.states.items():
            # A check or a calibration opens the instruments itself, and may move them.
            state = connection.busy.lower() or "not connected"
            detail, error = f"driver: {drivers.get(part)}", ""
            if session and status and part == "daq":
                state, detail = "acquiring", session.source_info.identity
                error = str(status.error or "")
            for role, actuator in status.actuators.items() if status else ():
                if role == part:
                    state, detail = "moving" if actuator.moving else "ready", actuator.info.identity
                    error = actuator.error or actuator.stall
            if part not in drivers:
                state, detail = "none on this bench", ""
            sign = "▲" if error else "●" if status and part in drivers else "○"
            name = "DAQ" if part == "daq" else part.capitalize()
            line.setText(f"{sign} {name}: {'fault' if error else state}")
            self.details[part].setText(detail)
            self.details[part].setIndent(14)
            widgets.set_kind(line, "bad" if error else "")
