"""The main view: AoA, pointing and jitter against time."""

from typing import Any

import numpy as np
import pyqtgraph as pg
from PyQt6.QtCore import QSize, Qt
from PyQt6.QtWidgets import QGraphicsItem

from fsolab.physics.angles import QUANTITIES, TITLES
from fsolab_ui.gui import widgets
from fsolab_ui.gui.data.decimation import Bins
from fsolab_ui.gui.data.feed import LIVE_VIEW, Feed
from fsolab_ui.gui.data.plot_table import Series, axes_of
from fsolab_ui.gui.panel import Panel
from fsolab_ui.gui.shared_state import SharedState
from fsolab_ui.gui.views import plots
from fsolab_ui.gui.views.canvas import Canvas
from fsolab_ui.gui.views.legend import Legend, LegendEntry
from fsolab_ui.gui.views.measured import TracePlots
from fsolab_ui.gui.views.scores import ScoreColumn
from fsolab_ui.gui.views.trace_image import STROKES, Stroke, compile_kernels

MARKED = ("marker", "stop", "fault")
_MOST_MARKS = 100
_SCALE_EVERY = 6  # redraws, while data flow
_LEFT, _BOTTOM, _THIN, _SPACING = 52, 38, 5, 5  # pixels
_LEGEND = ("estimate", "95 % band", "command", "read-back", "truth", "overlay", "flagged")


def extent(bins: Bins, series: list[Series], traces: slice) -> tuple[float, float] | None:
    """The least and the most of some series, if they hold anything."""
    low = float(bins.low[:, series, traces].min(initial=np.inf))
    high = float(bins.high[:, series, traces].max(initial=-np.inf))
    return (low, high) if np.isfinite([low, high]).all() else None


class Traces(Panel):
    """A row of plots for each angle that the bench gives. Its x and y share their scale."""

    interval = 0.0

    def __init__(self, shared: SharedState) -> None:
        super().__init__(shared)
        self.graphics = pg.GraphicsLayoutWidget()
        self.graphics.ci.setContentsMargins(0, 0, 0, 0)
        self.graphics.ci.setSpacing(_SPACING)
        self.graphics.setMinimumSize(240, 140)
        self.graphics.scene().sigMouseClicked.connect(self._clicked)
        self.canvases: list[Canvas] = []
        self._plots = [self._add_plot(row, axis) for row in range(3) for axis in range(2)]
        strokes = sorted(STROKES, key=lambda stroke: _LEGEND.index(stroke.name))
        self.legend = {stroke.series: LegendEntry(shared, stroke) for stroke in strokes}
        self.scores = ScoreColumn(shared)
        self.hold = widgets.button("Hold", "Keep the plots still, to zoom into them", self._hold)
        self.hold.setCheckable(True)
        tip = (
            "Fit the axes again, as a double click does. The wheel zooms time, or on a left axis "
            "the angle; dragging moves them."
        )
        self.fit_button = widgets.button("Fit", tip, self.fit)
        self.measured = TracePlots(shared, self.graphics, self.canvases, self._strokes)
        gauge = self.measured.gauge
        self.cursors_button = widgets.button(
            "Cursors",
            "Two lines to drag, with their values and difference (F5). Any plot has them on a "
            "right click.",
            lambda: gauge.show_cursors(not gauge.cursors),
        )
        self.cursors_button.setCheckable(True)
        self._keys = Legend(list(self.legend.values()))
        keys = widgets.row(self._keys, self.cursors_button, self.hold, self.fit_button)
        keys.setStretch(0, 1)
        body = widgets.row(self.graphics, self.scores)
        self.setLayout(widgets.column(keys, body))
        self._by_hand: set[int] = set()
        self._wide = [0.0] * 3
        """For each row, the band's usual width if that dwarfs the lines."""
        self._drawn: object = None
        self._feed: Feed | None = None
        self._ready = False
        self._turn = 0
        self._size, self._rows = QSize(), 0
        self._adopt(None)
        shared.jobs.start(
            "Preparing the plots", lambda _: compile_kernels(shared.theme), self._begin
        )

    def restyle(self) -> None:
        self.graphics.setBackground(self.shared.theme.window)
        for plot, canvas in zip(self._plots, self.canvases, strict=True):
            plots.colour_axes(plot, self.shared.theme)
            canvas.setBackgroundColor(None)
            canvas.theme = self.shared.theme
        self._drawn = None

    def fit(self) -> None:
        self._by_hand.clear()
        self._drawn = None
        if self.shared.playback:
            self.shared.playback.look(0.0, self.shared.playback.duration)
        elif self.shared.feed:
            self.shared.feed.look(*LIVE_VIEW)

    def refresh(self) -> None:
        feed, playback = self.shared.feed, self.shared.playback
        if feed is not self._feed:
            self._adopt(feed)
        self.legend[Series.OVERLAY].setVisible(bool(feed and feed.overlay))
        self._keys.arrange()
        self._name_time()
        self._share_space()
        resized = [canvas.fit_raster(self.devicePixelRatioF()) for canvas in self.canvases]
        pixels = max(self.canvases[0].raster.pixels.shape[1], 16)
        bins = feed.bins(pixels) if feed and self._ready else None
        self.measured.bins = bins
        self.cursors_button.setChecked(bool(self.measured.gauge.cursors))
        view = feed.view if feed else LIVE_VIEW
        shown = [series for series, entry in self.legend.items() if entry.isChecked()]
        playhead = playback.position if playback else None
        if any(resized) or (bins, view, shown) != self._drawn:
            self._drawn = (bins, view, shown)
            self._draw(feed, bins, view, shown)
        elif playhead == self.canvases[0].playhead:
            return
        for canvas in self.canvases:
            canvas.playhead = playhead
            canvas.update()

    def _strokes(self) -> list[Stroke]:
        return [entry.stroke for entry in self.legend.values() if entry.isChecked()]

    def _begin(self, _: None) -> None:
        self._ready = True

    def _add_plot(self, row: int, axis: int) -> Any:
        canvas = Canvas(f"{TITLES[QUANTITIES[row]]} {'xy'[axis]}", self._moved)
        canvas.names_marks = row == 0
        canvas.setRange(xRange=LIVE_VIEW, yRange=(-100, 100), padding=0)
        axes = {"left": plots.StackedAxis("left")}
        plot = self.graphics.addPlot(row, axis, viewBox=canvas, axisItems=axes, enableMenu=False)
        plots.tidy(plot)
        left, bottom = plot.getAxis("left"), plot.getAxis("bottom")
        for part in (left, bottom):  # they seldom change, and the canvas beside them always does
            part.setCacheMode(QGraphicsItem.CacheMode.DeviceCoordinateCache)
        if axis:
            left.setStyle(showValues=False)
        else:
            left.setLabel("µrad")
        left.setWidth(_THIN if axis else _LEFT)
        self.canvases.append(canvas)
        return plot

    def _share_space(self) -> None:
        """Make the canvases equal, whatever their axes take."""
        if (size := self.graphics.size()) != self._size:
            self._size, grid = size, self.graphics.ci.layout
            width = (size.width() - _LEFT - _THIN - _SPACING) // 2
            rows = self._rows
            height = (size.height() - _BOTTOM - (rows - 1) * _THIN - 2 * _SPACING) // rows
            for column, axis in enumerate((_LEFT, _THIN)):
                grid.setColumnFixedWidth(column, width + axis)
            for row in range(3):
                axis = _BOTTOM if row == rows - 1 else _THIN
                grid.setRowFixedHeight(row, height + axis if row < rows else 0)
            grid.activate()

    def _show_rows(self, rows: int) -> None:
        """The AoA's row comes first, and may be the only one."""
        self._rows, self._size = rows, QSize()
        for index, plot in enumerate(self._plots):
            last, bottom = index // 2 == rows - 1, plot.getAxis("bottom")
            plot.setVisible(index // 2 < rows)
            bottom.setStyle(showValues=last)
            bottom.showLabel(last and bool(bottom.labelText))
            bottom.setHeight(_BOTTOM if last else _THIN)

    def _adopt(self, feed: Feed | None) -> None:
        self._feed, self._drawn = feed, None
        self._by_hand.clear()
        self._wide = [0.0] * 3
        self._show_rows(len(feed.configuration.quantities) if feed else self._rows or 3)
        live = self.shared.connection.feed
        self.hold.setVisible(feed is live)
        self.hold.setChecked(bool(live and live.held))
        references = feed.scores.references if feed else ()
        self.legend[Series.TRUTH].setVisible("truth" in references)

    def _name_time(self) -> None:
        connection = self.shared.connection
        ended = connection.feed and not (connection.running or connection.busy)
        name = "seconds before the end" if ended else "seconds before now"
        if self.shared.playback or self.hold.isChecked():
            name = "seconds" if self.shared.playback else "seconds before Hold"
        if self.fontMetrics().horizontalAdvance(name) > self.canvases[0].width() - 16:
            name = name.replace("seconds ", "s ")
        for plot in self._plots[2 * self._rows - 2 : 2 * self._rows]:
            if plot.getAxis("bottom").labelText != name:
                plot.setLabel("bottom", name)

    def _draw(
        self, feed: Feed | None, bins: Bins | None, view: tuple[float, float], shown: list[Series]
    ) -> None:
        theme = self.shared.theme
        self._turn = (self._turn + 1) % _SCALE_EVERY
        flowing = (
            feed is self.shared.connection.feed
            and self.shared.connection.running
            and not self.hold.isChecked()
        )
        for row in range(3):
            due = not flowing or self._turn == row
            if bins and due:
                self._scale(row, bins, shown)
        for canvas in self.canvases:
            if tuple(canvas.state["viewRange"][0]) != view:
                canvas.setXRange(*view, padding=0)
        lowest = 2 * self._rows - 2
        across = self.canvases[lowest].grid(self._plots[lowest].getAxis("bottom"), 0)
        marks = []
        if feed:
            times = ((e.time - feed.origin, e) for e in feed.events if e.kind in MARKED)
            marks = [mark for mark in times if view[0] <= mark[0] <= view[1]][-_MOST_MARKS:]
        for trace, canvas in enumerate(self.canvases[: lowest + 2]):
            if trace % 2 == 0:
                down = 1 - canvas.grid(self._plots[trace].getAxis("left"), 1)
                angles = canvas.state["viewRange"][1]
                swamps = Series.BAND_LOW in shown and self._wide[trace // 2] > angles[1] - angles[0]
                strokes = tuple(
                    s for s in STROKES if s.series in shown and not (swamps and s.upper)
                )
            canvas.marks, canvas.remark = marks, "band too wide" if swamps else ""
            canvas.raster.clear(theme, across, down)
            if feed and bins and strokes:
                start, stop = ((time + feed.origin) * feed.frame_rate for time in view)
                canvas.raster.draw(theme, bins, trace, (start, stop), angles, strokes)

    def _scale(self, row: int, bins: Bins, shown: list[Series]) -> None:
        """Change a scale only when the data leave it or fill little of it, so that it is calm."""
        traces = axes_of(QUANTITIES[row])
        lines: list[Series] = [s for s in shown if s not in (Series.FLAGGED, Series.BAND_LOW)]
        if not bins.count[:, Series.ESTIMATE, traces].any():
            lines.append(Series.FLAGGED)
        if (found := extent(bins, lines, traces)) is None:
            return
        low, high = found
        banded = bins.count[:, Series.BAND_LOW, traces] > 0
        # Between the two ratios a band stays as it was, so that it does not flicker.
        most, self._wide[row] = (1.6 if self._wide[row] else 2) * (high - low), 0.0
        if Series.BAND_LOW in shown and banded.any():  # its usual width; one fade must not rule
            tops = bins.high[:, Series.BAND_HIGH, traces][banded]
            bottoms = bins.low[:, Series.BAND_LOW, traces][banded]
            if (width := float(np.median(tops - bottoms))) > most:  # it would flatten the lines
                self._wide[row] = width
            else:
                room = (high - low) / 2
                low = float(np.quantile(bottoms, 0.1).clip(low - room, low))
                high = float(np.quantile(tops, 0.9).clip(high, high + room))
        if row in self._by_hand:
            return
        span = max(high - low, 0.01)
        bottom, top = self.canvases[2 * row].state["viewRange"][1]
        if low < bottom or high > top - 0.05 * span or span < 0.5 * (top - bottom):
            for canvas in self.canvases[traces]:
                canvas.setYRange(low - 0.15 * span, low + 1.25 * span, padding=0)

    def _moved(self, canvas: Canvas, angle: bool) -> None:
        times, angles = canvas.state["viewRange"]
        if angle:
            row = self.canvases.index(canvas) // 2
            self._by_hand.add(row)
            self.canvases[2 * row + 1].setYRange(*angles, padding=0)
            self.canvases[2 * row].setYRange(*angles, padding=0)
        elif self.shared.feed:
            self.shared.feed.look(*times)
        self._drawn = None

    def _clicked(self, click: Any) -> None:
        if click.button() != Qt.MouseButton.LeftButton:
            return
        if click.double():
            self.fit()
        elif playback := self.shared.playback:
            for canvas in self.canvases:
                if canvas.isVisible() and canvas.sceneBoundingRect().contains(click.scenePos()):
                    playback.seek(canvas.mapSceneToView(click.scenePos()).x())

    def _hold(self) -> None:
        if self.shared.connection.feed:
            self.shared.connection.feed.hold(self.hold.isChecked())
