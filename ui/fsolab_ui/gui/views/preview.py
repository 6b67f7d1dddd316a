"""A plan's path, before it runs."""

import numpy as np
from PyQt6.QtWidgets import QWidget

from fsolab.base.units import URAD
from fsolab.bench.devices import ROLES
from fsolab.motion.plans.plan_file import Plan
from fsolab_ui.gui import widgets
from fsolab_ui.gui.shared_state import SharedState
from fsolab_ui.gui.theme import Theme
from fsolab_ui.gui.views import plots
from fsolab_ui.gui.views.measured import SmallPlot

_SAMPLES = 20_000


def describe(plan: Plan) -> str:
    passes = {None: ", repeated until stopped", 1: ""}.get(plan.repeats, f", {plan.repeats} times")
    return f"Within the limits: {' and '.join(plan.tracks)}, {plan.period:.4g} s{passes}."


class Preview(QWidget):
    """One pass, as beam angles."""

    def __init__(self, shared: SharedState) -> None:
        super().__init__()
        self.plot = plots.small_plot("seconds", "µrad")
        self.curves = {(role, axis): self.plot.plot() for role in ROLES for axis in "xy"}
        self._keys = {role: plots.Key() for role in ROLES}
        labels = ("Time (s)", "Beam angle (µrad)")
        SmallPlot(shared, "Plan", self.plot, list(self._keys.values()), lambda: labels)
        layout = widgets.column(self.plot, *self._keys.values())
        layout.setSpacing(0)
        self.setLayout(layout)

    def restyle(self, theme: Theme) -> None:
        plots.restyle(self.plot, theme)
        plots.tell_apart(self.curves.values(), theme)

    def show_plan(self, plan: Plan | None) -> None:
        for role, key in self._keys.items():
            curves = {f"{role} {axis}": self.curves[role, axis] for axis in "xy"}
            for curve in curves.values():
                curve.clear()
            key.describe(curves if plan and role in plan.tracks else {})
            if plan and role in plan.tracks:
                times = np.linspace(0, plan.period, _SAMPLES)
                rows, angles = plots.thinned(plan.tracks[role].at(times) / URAD)
                for curve, axis in zip(curves.values(), angles.T, strict=True):
                    curve.setData(rows * times[1], axis)
        self.plot.enableAutoRange()
