"""A folder's recordings in a table that sorts and filters."""

import math
from collections import deque
from pathlib import Path

from PyQt6 import sip
from PyQt6.QtCore import QRegularExpression, QSortFilterProxyModel, Qt, QTimer
from PyQt6.QtGui import QColor, QStandardItem, QStandardItemModel
from PyQt6.QtWidgets import QAbstractItemView, QTableView

from fsolab.base.errors import FsolabError
from fsolab.recording.catalogue import Listing, catalogue
from fsolab_ui import wording
from fsolab_ui.gui import widgets
from fsolab_ui.gui.dialogs.comparison import compare
from fsolab_ui.gui.dialogs.recording_actions import open_file
from fsolab_ui.gui.jobs import Cancelled, Job
from fsolab_ui.gui.prompts import Dialog, ask_folder
from fsolab_ui.gui.shared_state import SharedState

_LETTERS = (32, 20, 10, 13, 9, 22, 11, 14, 16, 20, 11)  # each column's width
_ALL = len(wording.LISTED)  # a hidden column with the whole row's text, to filter on
_ORDER = Qt.ItemDataRole.UserRole
_ROWS_AT_ONCE = 250


def open_library(shared: SharedState) -> None:
    for earlier in shared.window.findChildren(Library):
        earlier.close()
    Library(shared)


class Library(Dialog):
    """Names show at once, and the rest as the files are read."""

    def __init__(self, shared: SharedState) -> None:
        super().__init__(shared, "Recordings")
        self._job: Job | None = None
        self._model = QStandardItemModel(0, _ALL + 1, self)
        self._model.setHorizontalHeaderLabels(wording.LISTED)
        self.shown = QSortFilterProxyModel(self)
        self.shown.setSourceModel(self._model)
        self.shown.setSortRole(_ORDER)
        self.shown.setFilterKeyColumn(_ALL)
        self.table = self._make_table()
        self.filter = widgets.field("", "Rows that have all of these words", "Filter")
        self.filter.setClearButtonEnabled(True)
        self.filter.textChanged.connect(self._filter)
        self.count = widgets.label(kind="muted", wrap=True)
        self.folder_button = widgets.button(
            "Folder…", "List another folder", lambda: ask_folder(shared, "Recordings", self._chosen)
        )
        again = widgets.button("Refresh", "Look again", lambda: self._list(self._folder))
        self.compare_button = widgets.button(
            "Compare",
            "Choose several with Ctrl or Shift",
            lambda: compare(shared, self._selected()),
        )
        self.open_button = widgets.button("Open", "Replay it", self._open, "primary")
        buttons = widgets.row(self.count, self.close_button, self.compare_button, self.open_button)
        buttons.setStretch(0, 1)
        top = widgets.row(self.filter, again, self.folder_button)
        self.setLayout(widgets.column(top, self.table, buttons, margin=10))
        self._list(shared.folder)
        timer = QTimer(self)
        timer.timeout.connect(self._poll)
        timer.start(50)
        self.finished.connect(lambda _: self._cancel())
        self.present(1300, 560)

    def _make_table(self) -> QTableView:
        table = QTableView()
        table.setModel(self.shown)
        table.setSelectionBehavior(QAbstractItemView.SelectionBehavior.SelectRows)
        table.setEditTriggers(QAbstractItemView.EditTrigger.NoEditTriggers)
        table.setAlternatingRowColors(True)
        table.setShowGrid(False)
        table.setWordWrap(False)
        table.setSortingEnabled(True)
        table.sortByColumn(1, Qt.SortOrder.DescendingOrder)
        table.hideColumn(_ALL)
        table.doubleClicked.connect(lambda _: self._open())
        for column, letters in enumerate(_LETTERS):
            table.setColumnWidth(
                column, self.fontMetrics().horizontalAdvance("n" * letters) * 9 // 10
            )
        if (across := table.horizontalHeader()) is not None:
            across.setHighlightSections(False)
        if (down := table.verticalHeader()) is not None:
            down.setDefaultSectionSize(self.fontMetrics().height() + 8)
            down.hide()
        return table

    def _chosen(self, folder: Path) -> None:
        if not sip.isdeleted(self):
            self._list(folder)

    def _cancel(self) -> None:
        if self._job:
            self._job.cancel()

    def _list(self, folder: Path) -> None:
        self._cancel()
        self._folder, self._rows, self._news = folder, dict[str, int](), deque[Listing]()
        self._model.setRowCount(0)
        status, found = self.shared.connection.status, self._news.append
        # On Windows a reader can make the recorder's close fail.
        busy = [status.recording.path.name] if status and status.recording else []

        def failed(error: FsolabError) -> None:
            if folder.exists() and not isinstance(error, Cancelled):
                self.shared.messages.error(error)

        self._job = self.shared.jobs.start(
            "Listing",
            lambda progress: catalogue(folder, progress, found, busy),
            lane="listing",
            cancellable=True,
            failed=failed,
        )

    def _poll(self) -> None:
        for _ in range(min(len(self._news), _ROWS_AT_ONCE)):
            self._show(self._news.popleft())
        shown, total = self.shown.rowCount(), len(self._rows)
        reading = ", still reading" * bool(self._news or self._job in self.shared.jobs.active)
        self.count.setText(f"{shown:,} of {total:,} in {self._folder}{reading}")
        chosen = self.table.selectionModel()
        count = len(chosen.selectedRows()) if chosen else 0
        self.open_button.setEnabled(count == 1)
        self.compare_button.setEnabled(count > 1)

    def _show(self, listing: Listing) -> None:
        values = wording.listing_row(listing)
        items = [QStandardItem(wording.cell(value)) for value in values]
        for item, value in zip(items, values, strict=True):
            if isinstance(value, str):
                item.setData(value.lower(), _ORDER)
                item.setToolTip(widgets.plain_tip(value[:2000]) if value else "")
            else:
                item.setData(value if math.isfinite(value) else math.inf, _ORDER)
                item.setTextAlignment(Qt.AlignmentFlag.AlignRight | Qt.AlignmentFlag.AlignVCenter)
        items[0].setData(listing.name)
        ended = items[wording.LISTED.index("Ended")]
        ended.setToolTip(widgets.plain_tip(listing.ending[:2000]))
        if listing.outcome != "finished":
            ended.setForeground(QColor(self.shared.theme.flagged))
        items.append(QStandardItem(" ".join(item.text() for item in items)))
        if listing.name in self._rows:
            for column, item in enumerate(items):
                self._model.setItem(self._rows[listing.name], column, item)
        else:
            self._rows[listing.name] = len(self._rows)
            self._model.appendRow(items)

    def _filter(self, text: str) -> None:
        pattern = "".join(f"(?=.*{QRegularExpression.escape(word)})" for word in text.split())
        anycase = QRegularExpression.PatternOption.CaseInsensitiveOption
        self.shown.setFilterRegularExpression(QRegularExpression(f"^{pattern}", anycase))

    def _selected(self) -> list[Path]:
        chosen = self.table.selectionModel()
        rows = sorted(chosen.selectedRows() if chosen else [], key=lambda index: index.row())
        return [self._folder / index.data(_ORDER + 1) for index in rows]

    def _open(self) -> None:
        for path in self._selected()[:1]:
            open_file(self.shared, path)
            self.close()
