"""Closing the loop, and tuning it."""

import math
from functools import partial
from pathlib import Path

from PyQt6.QtWidgets import QCheckBox, QLineEdit, QWidget

from fsolab.base.output import automatic_name
from fsolab.base.progress import Progress
from fsolab.base.units import URAD
from fsolab.motion.feedback.loop_file import LoopFile, load_loop
from fsolab.session.session import Session
from fsolab.session.status import Status
from fsolab.tuning.outcome import Tuning
from fsolab_ui.gui import widgets
from fsolab_ui.gui.prompts import TOML, Findings, Question, ask_open
from fsolab_ui.gui.shared_state import SharedState

_LOOPS = {
    "mirror:pointing": "mirror holds pointing",
    "mirror:aoa": "mirror holds AoA",
    "stage:aoa": "stage holds AoA",
}
_TUNED = "tuned"
_STATES = {
    "holding": "Waiting for usable frames",
    "limited": "At the actuator's limit",
    "searching": "Searching for the beam",
}


def _name(tuned: LoopFile) -> str:
    """As in `_LOOPS`."""
    return f"{tuned.actuator}:{tuned.quantity}"


def _hertz(field: QLineEdit) -> float | None:
    return widgets.typed(field, "Hz", "Hz") if field.text().strip() else None


class LoopControls(QWidget):
    """`tuned` is the loop that was last tuned or opened. It is one more choice."""

    def __init__(self, shared: SharedState) -> None:
        super().__init__()
        self._shared, self._connection = shared, shared.connection
        self.tuned: LoopFile | None = None
        self.choice = widgets.Choice(_LOOPS, "Which actuator holds which estimate")
        self.setpoint = [
            widgets.field("0", f"The set point {axis}, in µrad or with a unit") for axis in "xy"
        ]
        self.bandwidth = widgets.field("", "In Hz; by default what is safely stable", "auto")
        self.rate = widgets.field("", "Updates a second: 200, or for a tuning up to 1,000", "auto")
        self.search = QCheckBox("search")
        self.search.setToolTip("After a second without light, look for the beam within the limits")
        self.tune_button = widgets.button(
            "Tune…", "Measure the bench for a minute, and design the best loop for it", self._ask
        )
        self.file_button = widgets.button(
            "File…",
            "Use a loop that was tuned before",
            lambda: ask_open(shared, "Open a tuned loop", TOML, self._open),
        )
        self.button = widgets.button("Close loop", "Start or end the feedback", self._toggle)
        self.state = widgets.label(kind="muted", wrap=True)
        self.setLayout(
            widgets.column(
                widgets.row(
                    widgets.heading("Closed loop"), None, self.tune_button, self.file_button
                ),
                self.choice,
                widgets.row("at x, y", *self.setpoint, "µrad"),
                widgets.row("bandwidth", self.bandwidth, "rate", self.rate, "Hz"),
                widgets.row(self.search, None, self.button),
                self.state,
            )
        )

    def show_status(self, status: Status | None, working: bool, free: bool) -> None:
        """`working`: an actuator can be moved. `free`: and nothing else is moving any."""
        self._offer()
        loop = status.loop if status else None
        self.button.setEnabled(self._closed() or working)
        self.button.setText("Open loop" if self._closed() else "Close loop")
        self.tune_button.setEnabled(free)
        for field in (self.bandwidth, self.rate):
            field.setEnabled(self.choice.value != _TUNED)
        text = ""
        if loop and loop.state == "open":
            text = f"Opened: {loop.reason}."
        elif loop and loop.state == "probing":
            text = f"Tuning: the {loop.actuator} is being shaken."
        elif loop:
            text = (
                f"{_STATES.get(loop.state, 'Closed')}. {loop.bandwidth:.3g} Hz of bandwidth, "
                f"{widgets.number(loop.rate, '.0f')} updates a second, "
                f"{widgets.number(loop.delay * 1e3, '.1f')} ms of delay."
            )
        self.state.setText(text)

    def _offer(self) -> None:
        loops = _LOOPS
        if chosen := self._connection.chosen:
            can = [f"{role}:{q}" for role in chosen.bench.actuators for q in chosen.quantities]
            loops = {name: text for name, text in _LOOPS.items() if name in can} or _LOOPS
        if tuned := self.tuned:
            loops = loops | {_TUNED: f"{_LOOPS.get(_name(tuned), 'a loop')}, tuned"}
        self.choice.offer(loops)

    def _chosen(self) -> LoopFile | None:
        return self.tuned if self.choice.value == _TUNED else None

    def _closed(self) -> bool:
        status = self._connection.status
        return bool(status and status.loop and status.loop.state != "open")

    def _toggle(self) -> None:
        session = self._connection.require()
        if self._closed():
            session.open_loop()
            return
        setpoint = [widgets.typed(field, "rad", "urad") for field in self.setpoint]
        search = self.search.isChecked()
        if tuned := self._chosen():
            session.close_loop(setpoint=setpoint, search=search, tuned=tuned)
        else:
            actuator, quantity = self.choice.value.split(":")
            session.close_loop(
                actuator,
                quantity,
                setpoint,
                bandwidth=_hertz(self.bandwidth),
                stale=math.inf,
                rate=_hertz(self.rate),
                search=search,
            )
        self._shared.messages.accepted()

    def _use(self, tuned: LoopFile) -> None:
        self.tuned = tuned
        self._offer()
        self.choice.select(_TUNED)
        self.choice.setToolTip(tuned.source)

    def _open(self, path: Path) -> None:
        self._shared.jobs.start("Reading the loop", lambda _: load_loop(path), self._use)

    def _ask(self) -> None:
        session, tuned = self._shared.require_control(), self._chosen()
        actuator, quantity = (_name(tuned) if tuned else self.choice.value).split(":")
        rate, folder = (None if tuned else _hertz(self.rate)), self._shared.folder

        def work(session: Session, progress: Progress) -> Tuning:
            from fsolab.tuning.procedure import RATE, save, tune_session

            tuning = tune_session(session, actuator, quantity, rate or RATE, progress)
            return save(tuning, automatic_name(folder, "loop", ".toml"))

        start = partial(self._connection.occupy, "Tuning the loop", work, self._done)
        most = session.run.motion.drive(actuator).envelope.reach / URAD
        text = (
            f"This takes about a minute. It shakes the {actuator} by up to {most:.3g} µrad, and "
            "then tries the loop. Leave the bench as it is when you work, disturbances included."
        )
        Question(self._shared, text, "Tune", start)

    def _done(self, tuning: Tuning) -> None:
        verdict = "No loop would help."
        if tuning.helps:
            self._use(tuning.loop)
            verdict = (
                f"The tuned loop left {tuning.measured:.0%} of the motion. Close loop uses it."
            )
        text = tuning.text.replace("\n", "\n\n")
        Findings(self._shared, "Tuning", verdict, f"{text}\n\nWrote {tuning.loop.source}.")
