"""The main window: its parts, the timer that polls them, the Stop key, and a safe end."""

import time
from contextlib import ExitStack
from pathlib import Path

from PyQt6.QtCore import QByteArray, QSettings, Qt, QTimer
from PyQt6.QtGui import QCloseEvent, QDragEnterEvent, QDropEvent, QResizeEvent
from PyQt6.QtWidgets import (
    QDialog,
    QMainWindow,
    QStackedWidget,
    QStatusBar,
    QToolBar,
    QWidget,
)

from fsolab.base.waiting import quick_turns
from fsolab.bench import Bench
from fsolab_ui.gui import theme, widgets
from fsolab_ui.gui.data.playback import Playback
from fsolab_ui.gui.dialogs import bench_actions, recording_actions
from fsolab_ui.gui.docks import Docks
from fsolab_ui.gui.fault_bar import FaultBar
from fsolab_ui.gui.menus import Menus
from fsolab_ui.gui.panel import Panel
from fsolab_ui.gui.prompts import Dialog, Question
from fsolab_ui.gui.remote_widgets import HoldBar
from fsolab_ui.gui.shared_state import SharedState
from fsolab_ui.gui.status_bar import StatusLine
from fsolab_ui.gui.stop_key import StopKey
from fsolab_ui.gui.top_bar import TopBar
from fsolab_ui.gui.views.alignment import Alignment
from fsolab_ui.gui.views.traces import Traces
from fsolab_ui.gui.views.transport import Transport

_TICK_MS = 25
_SIZE = (1600, 900)
_BACKLOG = 0.1  # seconds; beyond it the window draws seldom, to let acquisition catch up
_SELDOM = 0.33


class MainWindow(QMainWindow):
    def __init__(self, settings: QSettings) -> None:
        super().__init__()
        self.setWindowTitle("fsolab")
        self.setAcceptDrops(True)
        self._turns = ExitStack()
        self._turns.enter_context(quick_turns())
        self.shared = shared = SharedState(settings, self)
        self.top, self.status, self.faults = TopBar(shared), StatusLine(shared), FaultBar(shared)
        self.hold = HoldBar(shared)
        self.traces, self.alignment, self.transport = (
            Traces(shared),
            Alignment(shared),
            Transport(shared),
        )
        self._lay_out()
        self.docks = Docks(self, shared)
        self.menus = Menus(
            shared, self.top, self.docks, self.traces, self.transport, self.swap_theme
        )
        self.top.views_button.clicked.connect(
            lambda: self.docks.show_views(not self.docks.views_shown)
        )
        self.setMenuBar(self.menus)
        self._stop_key = StopKey(self, shared.connection.stop_motion)
        self._panels = self.findChildren(Panel)
        self._replayed: Playback | None = None
        self._bench: Bench | None = None
        self._quitting = self._insisting = self._ended = False
        self._follow_replay()
        self._restyle()
        self._restore_layout()
        self._timer = QTimer(self)
        self._timer.setObjectName("tick")
        self._timer.setTimerType(Qt.TimerType.PreciseTimer)
        self._timer.timeout.connect(self._tick)
        self._timer.start(_TICK_MS)

    def swap_theme(self) -> None:
        self.shared.theme = theme.LIGHT if self.shared.theme is theme.DARK else theme.DARK
        self.shared.settings.setValue("theme", self.shared.theme.name)
        self._restyle()

    def quit(self, insist: bool = True) -> None:
        """Park, close the file and then the window, which stays alive meanwhile.

        Unless told to insist, it stays open if that fails, so that the message is seen.
        """
        self._quitting, self._insisting = True, insist
        if self.shared.connection.running:
            self.shared.keep_draft()
        self.shared.connection.failure = ""

    def shut_down(self) -> None:
        """The same without an event loop, waiting until it is done."""
        self._timer.stop()
        self.shared.remote.switch(False)
        while not self._wind_down():
            time.sleep(0.005)
            self._poll()
        self._poll()
        self._ended = True
        self.shared.jobs.close()
        self.shared.messages.detach()
        self._turns.close()

    def closeEvent(self, a0: QCloseEvent | None) -> None:
        if self._ended or a0 is None:
            return
        a0.ignore()
        if self._quitting:
            return
        if question := self._at_stake():
            Question(self.shared, question, "Quit", lambda: self.quit(insist=False))
        else:
            self.quit(insist=False)

    def resizeEvent(self, a0: QResizeEvent | None) -> None:
        self.top.adapt(self.width())
        super().resizeEvent(a0)

    def createPopupMenu(self) -> None:
        """Qt's own would offer to hide the bar that holds Stop Motion."""

    def dragEnterEvent(self, a0: QDragEnterEvent | None) -> None:
        if a0 and _dropped(a0):
            a0.acceptProposedAction()

    def dropEvent(self, a0: QDropEvent | None) -> None:
        if a0 and (path := _dropped(a0)):
            recording_actions.open_file(self.shared, path)

    def _lay_out(self) -> None:
        bar, status, centre, pages = QToolBar(), QStatusBar(), QWidget(), QStackedWidget()
        bar.setObjectName("top")
        bar.setMovable(False)
        bar.addWidget(self.top)
        self.addToolBar(bar)
        status.addWidget(self.status, 1)
        self.setStatusBar(status)
        pages.addWidget(self.traces)
        pages.addWidget(self.alignment)
        self.top.align_button.toggled.connect(pages.setCurrentIndex)
        bars = (self.faults, self.hold, self.shared.messages)
        layout = widgets.column(*bars, pages, self.transport, margin=4)
        layout.setStretchFactor(pages, 1)
        centre.setLayout(layout)
        self.setCentralWidget(centre)

    def _restore_layout(self) -> None:
        # Any narrower, and the toolbar would fold Stop Motion away.
        self.top.adapt(0)
        self.setMinimumWidth(self.top.minimumSizeHint().width() + 60)
        geometry, state = (self.shared.settings.value(key) for key in ("geometry", "docks"))
        if not (isinstance(geometry, QByteArray) and self.restoreGeometry(geometry)):
            screen = self.screen()
            room = screen.availableGeometry().size() if screen else self.size()
            self.resize(min(_SIZE[0], room.width() - 8), min(_SIZE[1], room.height() - 30))
        self.docks.reset()
        if isinstance(state, QByteArray) and self.restoreState(state):
            self.docks.set_movable(False)
        for bar in self.findChildren(QToolBar):
            bar.show()

    def _restyle(self) -> None:
        theme.apply_palette(self.shared.theme)
        self.setStyleSheet(theme.style_sheet(self.shared.theme))
        for panel in self._panels:
            panel.restyle()

    def _at_stake(self) -> str:
        shared, connection = self.shared, self.shared.connection
        lost = [dialog.unsaved for dialog in self.findChildren(Dialog) if dialog.isVisible()]
        lost += [bench_actions.UNSAVED * connection.unsaved, self.docks.plan.unsaved]
        if (connection.notes or shared.draft.strip()) and not connection.recording:
            lost.append("No recording has your last notes.")
        lost.append("A remote client is connected." * bool(shared.remote.clients))
        question = "Quit all the same?" * any(lost)
        if connection.recording:
            question = "A recording is running. Park the actuators, close the file and quit?"
        elif job := next(
            (job for job in shared.jobs.active if job.cancellable and job.lane != "listing"), None
        ):
            question = f"{job.label} has not finished. Cancel it and quit?"
        elif connection.session and connection.session.bench.kind != "mock":
            question = "The bench is connected. Park the actuators and quit?"
        return " ".join(filter(None, [*lost, question]))

    def _wind_down(self) -> bool:
        shared = self.shared
        if not any(job.lane in ("bench", "quick") for job in shared.jobs.active):
            shared.close_recording()
        shared.jobs.cancel_all()
        if shared.connection.session:
            shared.connection.disconnect()
        return not any(job.lane != "analysis" for job in shared.jobs.active) and not shared.playback

    def _poll(self) -> None:
        shared = self.shared
        models = (shared.jobs, shared.connection, shared.remote)
        for part in (*models, shared.messages, self.faults, self.hold):
            try:
                part.poll()
            except Exception as error:
                shared.messages.error(error)

    def _tick(self) -> None:
        self._stop_key.watch()
        self._poll()
        if self._quitting and self._wind_down():
            self._quitting = False
            if self._insisting or not self.shared.connection.failure:
                self._end()
                return
        self._follow_bench()
        if self.shared.playback is not self._replayed:
            self._follow_replay()
        if self.shared.playback:
            self.shared.playback.advance()
        self._refresh_panels()

    def _refresh_panels(self) -> None:
        now, connection = time.monotonic(), self.shared.connection
        behind = connection.running and connection.feed and connection.feed.backlog > _BACKLOG
        rest = _SELDOM if behind else 0.0
        for panel in self._panels if not self.isMinimized() else ():
            if now >= panel.due and not panel.visibleRegion().isEmpty():
                panel.due = now + max(panel.interval, rest)
                try:
                    panel.refresh()
                except Exception as error:  # the other panels must go on
                    panel.due = now + 1.0
                    self.shared.messages.error(error)

    def _follow_bench(self) -> None:
        chosen = self.shared.connection.chosen
        if chosen and chosen.bench is not self._bench:
            self._bench = chosen.bench
            for dialog in self.findChildren(Dialog):
                dialog.bench_changed()

    def _follow_replay(self) -> None:
        self._replayed = playback = self.shared.playback
        self.transport.setVisible(playback is not None)
        self.menus.follow(playback is not None)
        if playback:
            self.docks.all["Replay"].raise_()

    def _end(self) -> None:
        settings = self.shared.settings
        settings.setValue("geometry", self.saveGeometry())
        settings.setValue("docks", self.saveState())
        settings.sync()
        self.shut_down()
        for dialog in self.findChildren(QDialog):
            dialog.reject()
        self.close()


def _dropped(event: QDropEvent) -> Path | None:
    data = event.mimeData()
    files = [url.toLocalFile() for url in data.urls() if url.isLocalFile()] if data else []
    return Path(files[0]) if files else None
