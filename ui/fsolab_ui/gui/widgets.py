"""Short ways to make the usual widgets. A label never reads its text as markup."""

import html
import math
from collections.abc import Callable, Iterable, Mapping

from PyQt6.QtCore import Qt
from PyQt6.QtGui import QWheelEvent
from PyQt6.QtWidgets import (
    QBoxLayout,
    QComboBox,
    QFrame,
    QHBoxLayout,
    QLabel,
    QLayout,
    QLineEdit,
    QPushButton,
    QScrollArea,
    QSizePolicy,
    QToolBar,
    QVBoxLayout,
    QWidget,
)

from fsolab.base.units import Unit, parse_quantity

Part = QWidget | QLayout | str | None
"""In a row or a column, text becomes a quiet label and None a stretch."""

_TITLE_BAR, _LEAST_HEIGHT = 28, 360


def label(text: str = "", kind: str = "", *, wrap: bool = False, tip: str = "") -> QLabel:
    widget = QLabel()
    widget.setTextFormat(Qt.TextFormat.PlainText)
    widget.setText(text)
    widget.setProperty("kind", kind)
    widget.setToolTip(tip)
    if wrap:
        widget.setWordWrap(True)
        widget.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
        widget.setMinimumWidth(1)  # a long path must not widen the window
    return widget


class _Button(QPushButton):
    def mouseDoubleClickEvent(self, a0: object) -> None:
        """The second click would undo the first, or hit whatever has taken the button's place."""


def button(
    text: str, tip: str, action: Callable[[], object], kind: str = "", *, repeats: bool = False
) -> QPushButton:
    """A double click counts as one click, unless the button `repeats`."""
    widget = QPushButton(text) if repeats else _Button(text)
    widget.setToolTip(tip)
    widget.setProperty("kind", kind)
    widget.setAutoDefault(False)
    widget.clicked.connect(lambda: action())
    return widget


def field(text: str, tip: str, placeholder: str = "") -> QLineEdit:
    widget = QLineEdit(text)
    widget.setToolTip(tip)
    widget.setPlaceholderText(placeholder)
    widget.setMinimumWidth(40)
    return widget


class Choice(QComboBox):
    """Maps values to the words shown for them. `action` hears only of the user's own choices."""

    def __init__(
        self,
        options: Mapping[str, str] | Iterable[str],
        tip: str,
        action: Callable[[str], object] | None = None,
    ) -> None:
        super().__init__()
        self._options: dict[str, str] = {}
        self.offer(options)
        self.setToolTip(tip)
        self.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToContents)
        self.setMinimumWidth(60)
        if action:
            self.activated.connect(lambda _: action(self.value))

    @property
    def value(self) -> str:
        return str(self.currentData() or "")

    def offer(self, options: Mapping[str, str] | Iterable[str]) -> None:
        words = dict(options) if isinstance(options, Mapping) else {o: o for o in options}
        if words != self._options:
            self._options, before = words, self.value
            self.clear()
            for value, text in words.items():
                self.addItem(text, value)
            self.select(before)

    def select(self, value: str) -> None:
        view = self.view()
        if value in self._options and not (view and view.isVisible()):
            self.setCurrentIndex(list(self._options).index(value))

    def wheelEvent(self, e: QWheelEvent | None) -> None:
        """Scrolling past a choice must not change the bench."""
        if e:
            e.ignore()


def _fill(layout: QBoxLayout, parts: Iterable[Part], margin: int) -> QBoxLayout:
    layout.setContentsMargins(margin, margin, margin, margin)
    layout.setSpacing(6)
    for part in parts:
        if part is None:
            layout.addStretch(1)
        elif isinstance(part, QLayout):
            layout.addLayout(part)
        else:
            layout.addWidget(label(part, "muted") if isinstance(part, str) else part)
    return layout


def row(*parts: Part, margin: int = 0) -> QBoxLayout:
    return _fill(QHBoxLayout(), parts, margin)


def column(*parts: Part, margin: int = 0) -> QBoxLayout:
    return _fill(QVBoxLayout(), parts, margin)


def bar(text: QWidget | QLayout, action: QPushButton) -> QBoxLayout:
    """The layout of a message above the plots."""
    layout = row(text, action)
    layout.setContentsMargins(8, 3, 3, 3)
    layout.setStretch(0, 1)
    return layout


def heading(text: str) -> QLabel:
    widget = label(text, "heading")
    widget.setContentsMargins(0, 6, 0, 0)
    return widget


def expand(widget: QWidget) -> None:
    widget.setSizePolicy(QSizePolicy.Policy.Expanding, QSizePolicy.Policy.Expanding)


def scrolling(widget: QWidget) -> QScrollArea:
    area = QScrollArea()
    area.setFrameShape(QFrame.Shape.NoFrame)
    area.setWidgetResizable(True)
    area.setWidget(widget)
    return area


def place(window: QWidget, width: int, height: int) -> None:
    """Give a dialog this size, or as much as the screen has, and keep it off the Stop button."""
    parent = window.parentWidget()
    if parent and (screen := parent.screen()):
        room = screen.availableGeometry().adjusted(4, _TITLE_BAR, -4, -4)
        for top_bar in parent.findChildren(QToolBar):
            below = top_bar.mapToGlobal(top_bar.rect().bottomLeft()).y() + _TITLE_BAR
            room.setTop(max(room.top(), min(below, room.bottom() - _LEAST_HEIGHT)))
        width, height = min(width, room.width()), min(height, room.height())
        centre = parent.geometry().center()
        left = min(max(centre.x() - width // 2, room.left()), room.right() + 1 - width)
        top = min(max(centre.y() - height // 2, room.top()), room.bottom() + 1 - height)
        window.setGeometry(left, top, width, height)


def set_kind(widget: QWidget, kind: str) -> None:
    """Change which rule of the style sheet applies."""
    if widget.property("kind") != kind and (style := widget.style()):
        widget.setProperty("kind", kind)
        style.unpolish(widget)
        style.polish(widget)


def plain_tip(text: str) -> str:
    """A tooltip that shows a user's text as it is."""
    return f"<p style='white-space: pre-wrap'>{html.escape(text)}</p>"


def typed(widget: QLineEdit, unit: Unit, usual: str) -> float:
    """What a field holds, in SI. A bare number is in the `usual` unit."""
    text = widget.text().strip()
    return parse_quantity(f"{text} {usual}" if text[-1:] in "0123456789.," else text, unit)


def number(value: float, form: str = ".2f") -> str:
    return (
        format(value, form.replace(".", "z.", 1)).replace("-", "−") if math.isfinite(value) else "–"
    )


def clock(seconds: float) -> str:
    """Such as 1:05, or 2:01:05."""
    minutes, rest = divmod(int(seconds), 60)
    return (
        f"{minutes // 60}:{minutes % 60:02}:{rest:02}" if minutes >= 60 else f"{minutes}:{rest:02}"
    )
