"""Questions, findings and file names. The answer goes to a callback."""

from collections.abc import Callable, Sequence
from pathlib import Path

from PyQt6 import sip
from PyQt6.QtCore import Qt
from PyQt6.QtGui import QCloseEvent
from PyQt6.QtWidgets import (
    QAbstractItemView,
    QDialog,
    QFileDialog,
    QHeaderView,
    QLabel,
    QPlainTextEdit,
    QTableWidget,
    QTableWidgetItem,
)

from fsolab.base.errors import FsolabError
from fsolab.base.output import free_name
from fsolab_ui.gui import widgets
from fsolab_ui.gui.shared_state import SharedState

HDF5 = "Recordings (*.h5 *.hdf5)"
REPORTS = ("Web page (*.html)", "PDF (*.pdf)")
TOML = "TOML files (*.toml)"


class Dialog(QDialog):
    def __init__(self, shared: SharedState, title: str) -> None:
        super().__init__(shared.window)
        self.shared = shared
        self.setWindowTitle(title)
        self.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
        self.close_button = widgets.button("Close", "Close this window", self.close)

    @property
    def unsaved(self) -> str:
        """What closing would lose, as a sentence, or "". `accept` closes without asking."""
        return ""

    def bench_changed(self) -> None:
        """Another bench was chosen while this was open."""

    def refuse(self, label: QLabel, error: FsolabError) -> None:
        """Say it here too, since this window may cover the message bar."""
        self.shared.messages.error(error)
        if not sip.isdeleted(self):
            label.setText(str(error))
            widgets.set_kind(label, "bad")

    def present(self, width: int, height: int) -> None:
        widgets.place(self, width, height)
        self.show()

    def closeEvent(self, a0: QCloseEvent | None) -> None:
        if a0 and self.unsaved:
            a0.ignore()
            Question(self.shared, f"{self.unsaved} Discard them?", "Discard", self.accept, self)
        else:
            super().closeEvent(a0)


class Question(Dialog):
    """It takes the place of an earlier one, and goes with the dialog that it is `about`."""

    def __init__(
        self,
        shared: SharedState,
        text: str,
        yes: str,
        action: Callable[[], object],
        about: QDialog | None = None,
    ) -> None:
        for earlier in shared.window.findChildren(Question):
            earlier.close()
        super().__init__(shared, "fsolab")
        self.text = text
        if about:
            about.finished.connect(self.close)
        self.close_button.setText("Cancel")
        self.yes_button = widgets.button(yes, "", self.close, "primary")
        self.yes_button.clicked.connect(lambda: action())
        buttons = widgets.row(None, self.close_button, self.yes_button)
        self.setLayout(widgets.column(widgets.label(text, wrap=True), " ", buttons, margin=14))
        self.setMinimumWidth(420)
        self.show()

    def bench_changed(self) -> None:
        """A yes that was meant for a mock must not move real actuators."""
        self.close()


def table(rows: Sequence[Sequence[str]], titles: Sequence[str]) -> QTableWidget:
    widget = QTableWidget(len(rows), len(titles))
    widget.setHorizontalHeaderLabels(titles)
    widget.setEditTriggers(QAbstractItemView.EditTrigger.NoEditTriggers)
    widget.setAlternatingRowColors(True)
    widget.setShowGrid(False)
    for r, cells in enumerate(rows):
        for c, cell in enumerate(cells):
            widget.setItem(r, c, QTableWidgetItem(cell))
    across, down = widget.horizontalHeader(), widget.verticalHeader()
    if across and down:
        across.setSectionResizeMode(QHeaderView.ResizeMode.ResizeToContents)
        across.setStretchLastSection(True)
        across.setDefaultAlignment(Qt.AlignmentFlag.AlignLeft)
        down.setDefaultSectionSize(widget.fontMetrics().height() + 8)
        down.hide()
        across.setVisible(any(titles))
    return widget


def text_box(text: str) -> QPlainTextEdit:
    widget = QPlainTextEdit(text)
    widget.setReadOnly(True)
    return widget


class Findings(Dialog):
    """A verdict, with a table, text that can be copied, or both."""

    def __init__(
        self,
        shared: SharedState,
        title: str,
        verdict: str,
        text: str = "",
        rows: Sequence[Sequence[str]] = (),
        titles: Sequence[str] = ("", ""),
        bad: bool = False,
    ) -> None:
        super().__init__(shared, title)
        self.verdict, self.text, self.rows = verdict, text, rows
        layout = widgets.column(
            widgets.label(verdict, "bad" if bad else "heading", wrap=True), margin=12
        )
        if rows:
            layout.addWidget(table(rows, titles), 3)
        if text:
            layout.addWidget(text_box(text), 1)
        layout.addLayout(widgets.row(None, self.close_button))
        self.setLayout(layout)
        self.present(
            680, min(560, 130 * (1 + bool(rows or text)) + 24 * len(rows) + 8 * text.count("\n"))
        )


def _file_dialog(shared: SharedState, title: str, done: Callable[[Path], object]) -> QFileDialog:
    # The system's own dialog would keep the Stop key to itself.
    dialog = QFileDialog(shared.window)
    dialog.setOptions(
        QFileDialog.Option.DontUseNativeDialog | QFileDialog.Option.DontConfirmOverwrite
    )
    dialog.setWindowTitle(title)
    widgets.place(dialog, 780, 460)
    dialog.setAttribute(Qt.WidgetAttribute.WA_DeleteOnClose)
    dialog.fileSelected.connect(lambda name: done(Path(name)))
    return dialog


def ask_open(
    shared: SharedState,
    title: str,
    kinds: str,
    done: Callable[[Path], object],
    folder: Path | None = None,
) -> None:
    """Any name is accepted, because Qt's complaint about a missing file would be modal."""
    dialog = _file_dialog(shared, title, done)
    dialog.setOption(QFileDialog.Option.ReadOnly)
    dialog.setNameFilters([kinds, "All files (*)"])
    folder = folder or shared.home
    dialog.setDirectory(str(folder.absolute() if folder.is_dir() else Path.cwd()))
    dialog.show()


def ask_folder(shared: SharedState, title: str, done: Callable[[Path], object]) -> None:
    dialog = _file_dialog(shared, title, done)
    dialog.setFileMode(QFileDialog.FileMode.Directory)
    dialog.setOption(QFileDialog.Option.ShowDirsOnly)
    dialog.show()


def ask_save(
    shared: SharedState,
    title: str,
    kinds: Sequence[str],
    name: Path,
    done: Callable[[Path], object],
) -> None:
    """Each of `kinds` ends in one pattern, such as "(*.csv)", which completes a bare name."""
    dialog = _file_dialog(shared, title, done)
    dialog.setAcceptMode(QFileDialog.AcceptMode.AcceptSave)
    dialog.setNameFilters(kinds)
    dialog.setDefaultSuffix(name.suffix)
    dialog.filterSelected.connect(
        lambda kind: dialog.setDefaultSuffix(kind.rpartition(".")[2][:-1])
    )
    dialog.setDirectory(str(name.absolute().parent if name.parent.is_dir() else Path.cwd()))
    dialog.selectFile(free_name(name).name)
    dialog.show()
