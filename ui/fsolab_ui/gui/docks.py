"""The docks, and their arrangement."""

from itertools import pairwise

from PyQt6.QtCore import Qt
from PyQt6.QtWidgets import QDockWidget, QMainWindow, QTabWidget, QWidget

from fsolab_ui.gui import widgets
from fsolab_ui.gui.panel import Panel
from fsolab_ui.gui.panels.bench import BenchPanel
from fsolab_ui.gui.panels.motion import MotionPanel
from fsolab_ui.gui.panels.notes import NotesPanel
from fsolab_ui.gui.panels.plan import PlanPanel
from fsolab_ui.gui.panels.replay import ReplayPanel
from fsolab_ui.gui.shared_state import SharedState
from fsolab_ui.gui.views.air import AirView
from fsolab_ui.gui.views.array import ArrayView
from fsolab_ui.gui.views.raw import RawView
from fsolab_ui.gui.views.statistics import Histogram, Scatter, Spectra

_LEFT, _RIGHT = Qt.DockWidgetArea.LeftDockWidgetArea, Qt.DockWidgetArea.RightDockWidgetArea
_LOW = 40  # lines of text; a lower window has no room for one view above another


class Docks:
    """The controls on the left. On the right the array, above the analysis if there is room."""

    def __init__(self, window: QMainWindow, shared: SharedState) -> None:
        self._window = window
        self.bench, self.motion, self.plan = (
            BenchPanel(shared),
            MotionPanel(shared),
            PlanPanel(shared),
        )
        self.notes, self.replay = NotesPanel(shared), ReplayPanel(shared)
        self.array, self.raw, self.air = ArrayView(shared), RawView(shared), AirView(shared)
        self.scatter, self.spectra, self.histogram = (
            Scatter(shared),
            Spectra(shared),
            Histogram(shared),
        )
        controls: dict[str, Panel] = {
            "Bench": self.bench,
            "Motion": self.motion,
            "Plan": self.plan,
            "Record": self.notes,
            "Replay": self.replay,
        }
        analysis: dict[str, Panel] = {
            "Scatter": self.scatter,
            "Spectra": self.spectra,
            "Turbulence": self.histogram,
            "Air": self.air,
            "Raw": self.raw,
        }
        self.all: dict[str, QDockWidget] = {}
        self._groups = [
            (_LEFT, [self._dock(name, panel, scrolls=True) for name, panel in controls.items()]),
            (_RIGHT, [self._dock("Array", self.array)]),
            (_RIGHT, [self._dock(name, view, view is self.air) for name, view in analysis.items()]),
        ]
        window.setTabPosition(Qt.DockWidgetArea.AllDockWidgetAreas, QTabWidget.TabPosition.North)
        window.setDocumentMode(True)
        self.array.map.picked = self._show_lens
        self.movable = False
        self.reset()

    def reset(self) -> None:
        window, groups = self._window, self._groups
        left, array, analysis = (docks for _, docks in groups)
        if low := window.height() < _LOW * window.fontMetrics().height():
            groups = [(_LEFT, left), (_RIGHT, array + analysis)]
        for area, docks in groups:
            for dock in docks:
                dock.setFloating(False)
                window.removeDockWidget(dock)
            window.addDockWidget(area, docks[0], Qt.Orientation.Vertical)
        for _, docks in groups:
            for dock in docks:
                dock.show()
            for before, dock in pairwise(docks):
                window.tabifyDockWidget(before, dock)
            docks[0].raise_()
        letter = window.fontMetrics().horizontalAdvance("n" * 10) / 10
        widths = [round(35 * letter), max(round(34 * letter), window.width() * 22 // 100)]
        window.resizeDocks([left[0], array[0]], widths, Qt.Orientation.Horizontal)
        if not low:
            heights = [window.height() // 2] * 2
            window.resizeDocks([array[0], analysis[0]], heights, Qt.Orientation.Vertical)
        side = QTabWidget.TabPosition.East if low else QTabWidget.TabPosition.North
        window.setTabPosition(_RIGHT, side)
        self.show_views(not low)
        self.set_movable(self.movable)

    @property
    def views_shown(self) -> bool:
        return any(not dock.isHidden() for _, docks in self._groups[1:] for dock in docks)

    def show_views(self, shown: bool) -> None:
        """The right side, whose room a small screen needs for the plots."""
        for _, docks in reversed(self._groups[1:]):
            for dock in docks:
                dock.setVisible(shown)
            docks[0].raise_()

    def set_movable(self, movable: bool) -> None:
        """Title bars are there to drag a dock by. Otherwise they would only repeat the tabs."""
        self.movable = movable
        for dock in self.all.values():
            if former := dock.titleBarWidget():
                former.deleteLater()
            dock.setTitleBarWidget(None if movable or dock.isFloating() else QWidget())

    def bring_up(self, name: str) -> None:
        self.all[name].show()
        self.all[name].raise_()

    def _dock(self, name: str, panel: Panel, scrolls: bool = False) -> QDockWidget:
        dock = self.all[name] = QDockWidget(name, self._window)
        dock.setObjectName(name)
        if scrolls:
            area = widgets.scrolling(panel)
            area.setMinimumWidth(200)
            dock.setWidget(area)
        else:
            dock.setWidget(panel)
        return dock

    def _show_lens(self, lens: int) -> None:
        self.raw.lens.setMaximum(max(self.raw.lens.maximum(), lens))
        self.raw.lens.setValue(lens)
        self.array.map.update()
        self.bring_up("Raw")
