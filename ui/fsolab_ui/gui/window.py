"""The main window."""

from PyQt6.QtCore import QSettings, Qt, QTimer
from PyQt6.QtGui import QCloseEvent, QKeySequence, QShortcut
from PyQt6.QtWidgets import QMainWindow, QStatusBar, QToolBar, QWidget

from fsolab_ui.gui import theme, widgets
from fsolab_ui.gui.bars import StatusLine, TopBar
from fsolab_ui.gui.desk import Desk, Panel
from fsolab_ui.gui.views.traces import Traces


class MainWindow(QMainWindow):
    def __init__(self, settings: QSettings) -> None:
        super().__init__()
        self.desk = desk = Desk(settings, self)
        self.top, self.traces = TopBar(desk), Traces(desk)
        bar, status, centre = QToolBar(), QStatusBar(), QWidget()
        bar.addWidget(self.top)
        bar.setMovable(False)
        self.addToolBar(bar)
        status.addWidget(StatusLine(desk), 1)
        self.setStatusBar(status)
        centre.setLayout(widgets.column(desk.messages, self.traces, margin=4))
        self.setCentralWidget(centre)
        QShortcut(QKeySequence(Qt.Key.Key_Escape), self).activated.connect(desk.link.stop_motion)
        theme.apply_palette(desk.theme)
        self.setStyleSheet(theme.style_sheet(desk.theme))
        self.traces.restyle()
        self.resize(1366, 768)
        self._timer = QTimer(self)
        self._timer.timeout.connect(self._tick)
        self._timer.start(25)

    def quit(self) -> None:
        self.close()

    def closeEvent(self, a0: QCloseEvent | None) -> None:
        self._timer.stop()
        self.shut_down()

    def shut_down(self) -> None:
        self.desk.link.disconnect()
        self.desk.close_recording()
        self.desk.jobs.close()

    def _tick(self) -> None:
        self.desk.jobs.poll()
        self.desk.link.poll()
        self.desk.messages.poll()
        for panel in self.findChildren(Panel):
            panel.refresh()
