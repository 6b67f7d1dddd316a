"""What the pyqtgraph views share."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np
import pyqtgraph as pg
from PyQt6.QtCore import Qt
from PyQt6.QtGui import QPainter, QPaintEvent
from PyQt6.QtWidgets import QWidget

from fsolab.base.arrays import Floats
from fsolab_ui.gui import widgets
from fsolab_ui.gui.theme import Theme

_MOST_POINTS = 500
_LINE_STYLES = (
    Qt.PenStyle.SolidLine,
    Qt.PenStyle.DashLine,
    Qt.PenStyle.DotLine,
    Qt.PenStyle.DashDotLine,
)


def pen(colour: str, style: int = 0) -> Any:
    """One pixel wide, because Qt draws wider lines many times more slowly."""
    return pg.mkPen(colour, width=1, style=_LINE_STYLES[style])


def tell_apart(curves: Iterable[Any], theme: Theme) -> None:
    """Give each of up to four curves its own colour and dashes."""
    colours = (theme.estimate, theme.readback, theme.truth, theme.overlay)
    for style, curve in enumerate(curves):
        curve.setPen(pen(colours[style], style))


def thinned(values: Floats) -> tuple[Floats, Floats]:
    """Row numbers and (rows, k) values that keep each stretch's least and most."""
    if len(values) <= _MOST_POINTS:
        return np.arange(len(values), dtype=np.float64), values
    starts = np.linspace(0, len(values), _MOST_POINTS // 2, endpoint=False).astype(int)
    extremes = [f.reduceat(values, starts) for f in (np.minimum, np.maximum)]
    return starts.repeat(2).astype(np.float64), np.stack(extremes, 1).reshape(-1, values.shape[1])


class _Axis(pg.AxisItem):  # type: ignore[misc]
    """In log mode pyqtgraph would label every integer of a short range, one over another."""

    def logTickValues(self, low: float, high: float, *_: object) -> list[tuple[float, list[float]]]:
        low, high = max(low, -30), min(high, 30)
        steps = (1, 2, 5) if high - low < 2 else (1,)
        decades = range(math.floor(low), math.ceil(high) + 1, max(1, math.ceil((high - low) / 8)))
        ticks = (decade + math.log10(step) for decade in decades for step in steps)
        return [(1.0, [tick for tick in ticks if low <= tick <= high])]

    def logTickStrings(self, values: list[float], *_: object) -> list[str]:
        return [f"{10.0**value:.5g}" for value in values]


class StackedAxis(pg.AxisItem):  # type: ignore[misc]
    """Has no tick near its ends, where the label would run into the next plot's."""

    def tickValues(self, low: float, high: float, size: float) -> list[tuple[float, list[float]]]:
        margin = 5 * (high - low) / max(size, 1)
        return [
            (spacing, [tick for tick in ticks if low + margin < tick < high - margin])
            for spacing, ticks in super().tickValues(low, high, size)
        ]


def tidy(plot: Any) -> None:
    plot.hideButtons()
    for side in ("left", "bottom"):
        axis = plot.getAxis(side)
        axis.enableAutoSIPrefix(False)
        axis.setStyle(maxTickLevel=1, maxTextLevel=1, tickLength=3)


def colour_axes(plot: Any, theme: Theme) -> None:
    plot.getViewBox().setBackgroundColor(theme.plot)
    for side in ("left", "bottom"):
        axis = plot.getAxis(side)
        axis.setPen(theme.line)
        axis.setTextPen(theme.muted)


def small_plot(bottom: str, left: str) -> Any:
    """A plot for a dock. The wheel zooms it, and a double click fits it again."""
    widget = pg.PlotWidget(enableMenu=False, axisItems={s: _Axis(s) for s in ("left", "bottom")})
    plot = widget.getPlotItem()
    tidy(plot)
    plot.setLabels(bottom=bottom, left=left)
    plot.layout.setContentsMargins(0, 6, 8, 0)
    plot.getAxis("left").setWidth(52)
    widget.scene().sigMouseClicked.connect(lambda click: click.double() and plot.enableAutoRange())
    widget.setMinimumSize(160, 110)
    widgets.expand(widget)
    return widget


def restyle(widget: Any, theme: Theme) -> None:
    widget.setBackground(theme.window)
    colour_axes(widget.getPlotItem(), theme)


class Key(QWidget):
    """A legend under a plot, where it hides no data."""

    def __init__(self) -> None:
        super().__init__()
        self.curves: dict[str, Any] = {}
        self.setFixedHeight(self.fontMetrics().height() + 2)

    def describe(self, curves: dict[str, Any]) -> None:
        self.curves = curves
        self.update()

    def paintEvent(self, a0: QPaintEvent | None) -> None:
        room, middle = self.width() // max(len(self.curves), 1), self.height() // 2
        with QPainter(self) as painter:
            for k, (name, curve) in enumerate(self.curves.items()):
                sample = pg.mkPen(curve.opts["pen"])
                sample.setWidth(2)
                painter.setPen(sample)
                painter.drawLine(k * room + 2, middle, k * room + 18, middle)
                painter.setPen(self.palette().windowText().color())
                text = self.fontMetrics().elidedText(name, Qt.TextElideMode.ElideMiddle, room - 24)
                painter.drawText(k * room + 22, self.fontMetrics().ascent() + 1, text)
