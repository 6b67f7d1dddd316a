"""Moving the mirror and the stage by hand. The session keeps the limits."""

import math
from collections.abc import Sequence
from functools import partial

import numpy as np
from numpy.typing import ArrayLike
from PyQt6.QtWidgets import QButtonGroup, QGridLayout, QLineEdit, QRadioButton, QWidget

from fsolab.base.arrays import Floats
from fsolab.base.errors import InputError
from fsolab.base.units import URAD
from fsolab.bench.devices import ROLES, Role
from fsolab.session.status import Status
from fsolab_ui.gui import widgets
from fsolab_ui.gui.dialogs import bench_actions
from fsolab_ui.gui.panel import Panel
from fsolab_ui.gui.panels.loop import LoopControls
from fsolab_ui.gui.shared_state import SharedState

_JOGS = {"−x": (-1, 0), "+x": (1, 0), "−y": (0, -1), "+y": (0, 1)}
JOG_KEYS = {"−x": "Alt+Left", "+x": "Alt+Right", "−y": "Alt+Down", "+y": "Alt+Up"}
_TITLES = {"mirror": "Mirror (pointing), µrad", "stage": "Stage (jitter), µrad"}
_ANGLES = "These are angles of the beam. One beyond a limit is refused."
_UNITS = "in µrad, or with a unit, such as 0.1 mrad"


def _angle(field: QLineEdit) -> float:
    return widgets.typed(field, "rad", "urad")


class Actuator(QWidget):
    def __init__(self, shared: SharedState, role: Role) -> None:
        super().__init__()
        self._shared, self._connection, self.role = shared, shared.connection, role
        self.target = [widgets.field("0", f"The beam angle {axis}, {_UNITS}") for axis in "xy"]
        self.go_button = widgets.button("Go", "Move there, at the slew limit", self._go)
        self.step = widgets.field("10", f"The size of a jog, {_UNITS}")
        self.keyed = QRadioButton("keys")
        self.keyed.setToolTip("Alt and an arrow key jog this one. Alt+Home swaps.")
        self.jogs = {
            name: widgets.button(
                name, f"Move by one step ({JOG_KEYS[name]})", partial(self.jog, name), repeats=True
            )
            for name in _JOGS
        }
        self.park_button = widgets.button("Park", "Go to the park position", self._park)
        self.lines = {
            name: [widgets.label("–"), widgets.label("–")]
            for name in ("limit ±", "command", "read-back")
        }
        grid = QGridLayout()
        grid.setVerticalSpacing(3)
        lines: dict[str, Sequence[QWidget]] = {**self.lines, "x, y": self.target}
        for line, (name, cells) in enumerate(lines.items()):
            grid.addWidget(widgets.label(name, "muted"), line, 0)
            for axis, cell in enumerate(cells, start=1):
                grid.addWidget(cell, line, axis)
        grid.addWidget(self.park_button, 0, 3, 2, 1)
        grid.addWidget(self.go_button, 3, 3)
        for field in self.target:
            field.returnPressed.connect(self._go)
        for button in self.jogs.values():
            button.setStyleSheet("padding: 4px 6px")
        jogs = widgets.row("step", self.step, *self.jogs.values())
        self.setLayout(
            widgets.column(
                widgets.row(widgets.heading(_TITLES[role]), None, self.keyed), grid, jogs
            )
        )

    def show_status(self, status: Status | None) -> None:
        now = status.actuators.get(self.role) if status else None
        self.setVisible(
            not self._connection.chosen or self.role in self._connection.chosen.bench.actuators
        )
        self.setEnabled(bool(now and not now.error and self._shared.can_move))
        values: tuple[Floats | None, ...] = (None,) * 3
        if now:
            values = (now.limit, now.commanded, now.readback)
            for field, angle in zip(self.target, now.target / URAD, strict=True):
                if not field.isModified() and field.text() != (text := f"{round(angle, 2):zg}"):
                    field.setText(text)
        for cells, pair in zip(self.lines.values(), values, strict=True):
            for axis, cell in enumerate(cells):
                cell.setText(widgets.number(math.nan if pair is None else pair[axis] / URAD, ".1f"))

    def jog(self, name: str) -> None:
        if not (step := _angle(self.step)) > 0:
            raise InputError("The step is a size, and the button gives its sign. Make it above 0.")
        self._move(self._heading() + step * np.array(_JOGS[name]))

    def _heading(self) -> Floats:
        return self._connection.require().run.motion.drive(self.role).status().target

    def _go(self) -> None:
        """An axis in which nothing was typed stays as it is."""
        axes = zip(self.target, self._heading(), strict=True)
        self._move([_angle(field) if field.isModified() else now for field, now in axes])

    def _park(self) -> None:
        self._move(self._connection.require().envelopes[self.role].park)

    def _move(self, angle: ArrayLike) -> None:
        self._shared.require_control().move(self.role, angle)
        self._shared.messages.accepted()
        for field in self.target:
            field.setModified(False)


class MotionPanel(Panel):
    def __init__(self, shared: SharedState) -> None:
        super().__init__(shared)
        self.hint = widgets.label(kind="muted", wrap=True)
        # Always there, so that no button slides under the mouse when a plan ends.
        self.hint.setFixedHeight(2 * self.fontMetrics().lineSpacing() + 2)
        self.actuators = {role: Actuator(shared, role) for role in ROLES}
        group = QButtonGroup(self)
        for actuator in self.actuators.values():
            group.addButton(actuator.keyed)
        self.actuators["mirror"].keyed.setChecked(True)
        self.find_button = widgets.button(
            "Find the beam",
            "Spiral out within the limits until there is light, and centre it",
            partial(bench_actions.find_beam, shared),
        )
        self.zero_button = widgets.button(
            "Zero here…",
            "Make this place the zero of plans, limits, calibration and parking, and save it",
            partial(bench_actions.zero_here, shared),
        )
        self.loop = LoopControls(shared)
        layout = widgets.column(
            self.hint,
            widgets.row(self.find_button, self.zero_button),
            *self.actuators.values(),
            self.loop,
            None,
            margin=8,
        )
        self.setLayout(layout)

    def refresh(self) -> None:
        connection = self.shared.connection
        status = connection.status if connection.running else None
        for actuator in self.actuators.values():
            actuator.show_status(status)
        hint = _ANGLES if status else "Connect the bench to move it."
        if status and not status.actuators:
            hint = "This bench has no actuator."
        if status and status.plan:
            hint = "A plan is running. Stop Motion gives you the controls."
        if status and self.shared.playback:
            hint = "The plots show a recording. Close the replay to move the bench."
        self.hint.setText(hint)
        healthy = status and any(not now.error for now in status.actuators.values())
        working = bool(healthy and self.shared.can_move)
        free = working and not (connection.activity or connection.faults)
        for button in (self.find_button, self.zero_button):
            button.setEnabled(free)
        self.loop.show_status(status, working, free)

    def jog(self, name: str) -> None:
        self._keyed().jog(name)

    def scale_step(self, factor: float) -> None:
        actuator = self._keyed()
        actuator.step.setText(step := f"{_angle(actuator.step) * factor / URAD:.6g}")
        self.shared.messages.notice(f"The keys jog the {actuator.role} by {step} µrad.")

    def swap_keys(self) -> None:
        self._keyed(other=True)
        self.scale_step(1.0)  # to say which one it is now

    def _keyed(self, other: bool = False) -> Actuator:
        """The one that the keys jog. With `other`, they go over to the other one."""
        there = [self.actuators[role] for role in self.shared.require_control().envelopes]
        chosen = next((one for one in there if one.keyed.isChecked() != other), there[0])
        chosen.keyed.setChecked(True)
        return chosen
