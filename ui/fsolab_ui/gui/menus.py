"""The menus, and with them every shortcut but Stop Motion's."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

from PyQt6.QtCore import Qt
from PyQt6.QtGui import QAction, QKeySequence
from PyQt6.QtWidgets import QMenu, QMenuBar

from fsolab import __version__
from fsolab_ui.gui.dialogs import bench_actions, recording_actions
from fsolab_ui.gui.dialogs.importing import ImportDialog
from fsolab_ui.gui.dialogs.library import open_library
from fsolab_ui.gui.docks import Docks
from fsolab_ui.gui.panels.motion import JOG_KEYS
from fsolab_ui.gui.prompts import Findings
from fsolab_ui.gui.remote_widgets import AddressDialog
from fsolab_ui.gui.screenshot import save_picture
from fsolab_ui.gui.shared_state import SharedState
from fsolab_ui.gui.top_bar import TopBar
from fsolab_ui.gui.views import measured
from fsolab_ui.gui.views.traces import Traces
from fsolab_ui.gui.views.transport import Transport
from fsolab_ui.logs import log_path

_MOUSE = (
    ("Wheel or drag on a plot", "Zoom or move time. Live, press Hold to look back."),
    ("Wheel or drag on a left axis", "Zoom or move the angle"),
    ("Double click on a plot", "Fit the axes"),
    ("Right click on a plot", "Show two cursors, or export the plot"),
    ("Click in the legend", "Hide or show a series"),
    ("Click on a lens", "Show its raw traces"),
    ("Drag on the overview", "Move the playhead"),
    ("Shift and drag on the overview", "Select"),
)


class Menus(QMenuBar):
    """`entries` holds each action by its text."""

    def __init__(
        self,
        shared: SharedState,
        top: TopBar,
        docks: Docks,
        traces: Traces,
        transport: Transport,
        swap_theme: Callable[[], None],
    ) -> None:
        super().__init__()
        self._window, self._shared = shared.window, shared
        self.entries: dict[str, QAction] = {}
        add = self._add

        menu = self._menu("&File")
        add(menu, "Open a recording…", partial(recording_actions.open_recording, shared), "Ctrl+O")
        self.recent = QMenu("Open recent", menu)
        self.recent.aboutToShow.connect(self._list_recent)
        menu.addMenu(self.recent)
        add(menu, "List the recordings…", partial(open_library, shared), "Ctrl+L")
        add(menu, "Import data…", lambda: ImportDialog(shared), "Ctrl+I")
        add(menu, "Recover a recording…", partial(recording_actions.recover_any, shared))
        add(menu, "Export a plot…", partial(measured.export, shared), "Ctrl+P")
        add(menu, "Save a picture of the window…", partial(save_picture, shared))
        menu.addSeparator()
        add(menu, "Quit", self._window.close, "Ctrl+Q")

        menu = self._menu("&Bench")
        add(menu, "Stop Motion\tEsc", shared.connection.stop_motion)
        menu.addSeparator()
        add(menu, "Connect or disconnect", top.connect, "Ctrl+K")
        add(menu, "Start or finish a recording", top.record, "Ctrl+R")
        add(menu, "Set a marker", top.mark, "Ctrl+M")
        menu.addSeparator()
        add(menu, "Open a bench…", docks.bench.open)
        add(menu, "New bench…", docks.bench.new, "Ctrl+N")
        add(menu, "Edit the bench…", docks.bench.edit)
        add(menu, "Check the instruments", docks.bench.check)
        add(menu, "Calibrate…", docks.bench.calibrate)
        add(menu, "Build a plan…", docks.plan.build)
        menu.addSeparator()
        remote = add(menu, "Remote control", lambda: shared.remote.switch(not shared.remote.server))
        remote.setCheckable(True)
        menu.aboutToShow.connect(lambda: remote.setChecked(shared.remote.server is not None))
        add(menu, "Remote address…", lambda: AddressDialog(shared))

        menu = self._menu("&Motion")
        add(menu, "Find the beam", partial(bench_actions.find_beam, shared))
        add(menu, "Zero here…", partial(bench_actions.zero_here, shared))
        menu.addSeparator()
        for name, key in JOG_KEYS.items():
            add(menu, f"Jog {name}", partial(docks.motion.jog, name), key)
        add(menu, "Double the step", partial(docks.motion.scale_step, 2), "Alt+PgUp")
        add(menu, "Halve the step", partial(docks.motion.scale_step, 0.5), "Alt+PgDown")
        add(menu, "Jog the other actuator", docks.motion.swap_keys, "Alt+Home")

        self._replay = menu = self._menu("&Replay")
        add(menu, "Play or pause", transport.play, "Space")
        add(menu, "Export the selection…", partial(recording_actions.export, shared), "Ctrl+E")
        add(menu, "Report on the selection…", partial(recording_actions.report, shared))
        add(menu, "Export a figure of it…", partial(recording_actions.report_figures, shared))
        add(menu, "Describe and verify", partial(recording_actions.verify, shared))
        add(menu, "Fit the prior", partial(recording_actions.fit_prior, shared))
        add(menu, "Close the replay", shared.close_recording, "Ctrl+W")

        menu = self._menu("&View")
        add(menu, "Alignment or plots", top.align_button.click, "F2")
        add(menu, "Hold the plots", traces.hold.click, "F3")
        add(menu, "Show or hide the views", top.views_button.click, "F4")
        add(menu, "Cursors", traces.cursors_button.click, "F5")
        add(menu, "Fit the axes", traces.fit, "Ctrl+0")
        add(menu, "Dark or light", swap_theme, "Ctrl+T")
        add(menu, "Full screen", self._full_screen, "F11")
        menu.addSeparator()
        for dock in docks.all.values():
            menu.addAction(dock.toggleViewAction())
        menu.addSeparator()
        movable = add(menu, "Rearrange the panels", lambda: docks.set_movable(not docks.movable))
        movable.setCheckable(True)
        add(menu, "Reset the layout", docks.reset)

        menu = self._menu("&Help")
        add(menu, "Keys and mouse", self._show_keys, "F1")
        add(menu, "Messages and log file", self._show_messages)

    def follow(self, replaying: bool) -> None:
        for action in self._replay.actions():
            action.setEnabled(replaying)

    def _menu(self, title: str) -> QMenu:
        menu = QMenu(title, self)
        self.addMenu(menu)
        return menu

    def _add(self, menu: QMenu, text: str, work: Callable[[], object], key: str = "") -> QAction:
        action = self.entries[text] = QAction(text, self)
        action.setShortcut(QKeySequence(key))
        action.setShortcutContext(Qt.ShortcutContext.WindowShortcut)
        action.setAutoRepeat(False)
        action.triggered.connect(lambda: work())
        menu.addAction(action)
        return action

    def _list_recent(self) -> None:
        self.recent.clear()
        for name in self._shared.recent("recordings"):
            action = QAction(name.replace("&", "&&"), self.recent)
            action.triggered.connect(lambda _, n=name: self._shared.open_recording(Path(n)))
            self.recent.addAction(action)
        if self.recent.isEmpty():
            nothing = QAction("None yet", self.recent)
            nothing.setEnabled(False)
            self.recent.addAction(nothing)

    def _full_screen(self) -> None:
        self._window.setWindowState(self._window.windowState() ^ Qt.WindowState.WindowFullScreen)

    def _show_keys(self) -> None:
        keys = [(a.shortcut().toString(), t) for t, a in self.entries.items() if a.shortcuts()]
        rows = [("Esc", "Stop Motion, from any of fsolab's windows"), *keys, *_MOUSE]
        Findings(self._shared, "Keys and mouse", f"fsolab {__version__}", rows=rows)

    def _show_messages(self) -> None:
        lines = [f"{m.kind}: {m.text}" for m in reversed(self._shared.messages.history)]
        verdict = f"Newest first. The log file, with tracebacks, is {log_path()}"
        Findings(self._shared, "Messages", verdict, "\n".join(lines) or "None so far.")
