"""Scatter, spectra and the turbulence histogram, of the frames in view."""

from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np
import pyqtgraph as pg

from fsolab.base.arrays import Floats
from fsolab.base.errors import FsolabError
from fsolab.physics.angles import TITLES
from fsolab_ui.gui import widgets
from fsolab_ui.gui.data.feed import Feed, Stretch
from fsolab_ui.gui.data.plot_table import Series, axes_of
from fsolab_ui.gui.panel import Panel
from fsolab_ui.gui.shared_state import SharedState
from fsolab_ui.gui.views import plots
from fsolab_ui.gui.views.measured import SmallPlot

T = TypeVar("T")

_POINTS = 1500
_HISTOGRAM_BINS = 50


class _Analysis(Panel, Generic[T]):
    """Works in the background, on one stretch at a time."""

    interval = 0.5

    def __init__(self, shared: SharedState, bottom: str, left: str) -> None:
        super().__init__(shared)
        self.plot = plots.small_plot(bottom, left)
        self.quantity = widgets.Choice(TITLES, "Which angle")
        self.quantity.select("pointing")
        self.caption = widgets.label(kind="muted", wrap=True)
        self.key = plots.Key()
        top = widgets.row(self.quantity, self.caption)
        top.setStretch(1, 1)
        self.setLayout(widgets.column(top, self.plot, self.key, margin=4))
        self._asked: object = None
        self._working, self._frames = False, 0

    def work(self, stretch: Stretch, traces: slice, rate: float) -> T:
        raise NotImplementedError

    def draw(self, result: T) -> None:
        raise NotImplementedError

    def qualify(self, used: int) -> None:
        """Say so if the picture is of only some of the frames that the caption names."""
        if used < self._frames:
            self.caption.setText(
                f"{used:,} of the {self._frames:,} frames of {self.caption.text()}"
            )

    def refresh(self) -> None:
        if self._working:
            return
        if feed := self.shared.feed:
            self.quantity.offer({name: TITLES[name] for name in feed.configuration.quantities})
        quantity = self.quantity.value
        stretch = feed.stretch() if feed else None
        if feed is None or stretch is None:
            self.caption.setText("No frames in view")
            for item in self.plot.listDataItems():
                item.clear()
            self.plot.viewport().update()
        elif self._asked != (stretch, quantity):
            self._working = True
            self._start(feed, stretch, axes_of(quantity))
        self._asked = (stretch, quantity)

    def _start(self, feed: Feed, stretch: Stretch, traces: slice) -> None:
        rate = feed.frame_rate

        def done(result: T) -> None:
            self._working = False
            start, stop = stretch.number[0] / rate, (stretch.number[-1] + 1) / rate
            self._frames = int(stretch.number[-1] - stretch.number[0]) + 1
            replay = f"{start:.2f} to {stop:.2f} s"
            self.caption.setText(
                replay if self.shared.playback else f"{stop - start:.3g} s in view"
            )
            self.draw(result)

        def failed(error: FsolabError) -> None:
            self._working = False
            self.shared.messages.error(error)

        self.shared.jobs.start(
            "The analysis",
            lambda _: self.work(stretch, traces, rate),
            done,
            lane="analysis",
            failed=failed,
        )


class _Cloud(NamedTuple):
    points: Floats
    command: Floats
    unflagged: int


class Scatter(_Analysis[_Cloud]):
    interval = 0.25

    def __init__(self, shared: SharedState) -> None:
        super().__init__(shared, "x, µrad", "y, µrad")
        self.plot.setAspectLocked(True)
        self.plot.setToolTip(
            f"Up to {_POINTS:,} unflagged frames, evenly spaced, and the outermost"
        )
        # Dots are drawn as strokes of no length, which is far quicker than symbols.
        self.points = self.plot.plot(connect="pairs")
        self.command = self.plot.plot(connect="finite")
        self.latest = self.plot.plot(pen=None, symbol="s", symbolSize=9, symbolBrush=None)
        SmallPlot(shared, "Scatter", self.plot, [self.key], self._labels)

    def _labels(self) -> tuple[str, str]:
        angle = self.quantity.currentText()
        return f"{angle} x (µrad)", f"{angle} y (µrad)"

    def restyle(self) -> None:
        theme = self.shared.theme
        plots.restyle(self.plot, theme)
        self.points.setPen(pg.mkPen(theme.estimate, width=2 * self.devicePixelRatioF()))
        self.command.setPen(plots.pen(theme.commanded, 1))
        self.latest.setSymbolPen(theme.commanded)
        self.key.describe({"estimate": self.points, "command": self.command})

    def work(self, stretch: Stretch, traces: slice, rate: float) -> _Cloud:
        step = -(-len(stretch.number) // _POINTS)
        points = stretch.rows[:, Series.ESTIMATE, traces].astype(float)
        points = points[np.isfinite(points).all(axis=1)]
        outermost = [*points.argmin(axis=0), *points.argmax(axis=0)] if len(points) else []
        command = stretch.rows[::step, Series.COMMANDED, traces].astype(float)
        command[1:][np.diff(stretch.number[::step]) != step] = np.nan
        return _Cloud(np.concatenate([points[::step], points[outermost]]), command, len(points))

    def draw(self, result: _Cloud) -> None:
        points, command, used = result
        self.qualify(used)
        ends = points.repeat(2, axis=0)
        ends[1::2, 0] += 1e-4 * (np.ptp(points) + 1e-3) if len(points) else 0
        self.points.setData(*ends.T)
        known = command[np.isfinite(command).all(axis=1)]
        self.command.setData(*(command if len(known) else known).T)
        self.latest.setData(*known[-1:].T)


class _Densities(NamedTuple):
    """The frequencies and densities of x and of y, and how many frames went into them."""

    curves: list[tuple[Floats, Floats]]
    used: int


class Spectra(_Analysis[_Densities]):
    def __init__(self, shared: SharedState) -> None:
        super().__init__(shared, "Hz", "µrad²/Hz")
        self.plot.setLogMode(True, True)
        self.plot.setToolTip("Welch's power spectral density. No window spans a gap or a flag.")
        self.curves = [self.plot.plot() for _ in range(2)]
        SmallPlot(shared, "Spectra", self.plot, [self.key], self._labels)

    def _labels(self) -> tuple[str, str]:
        return "Frequency (Hz)", f"{self.quantity.currentText()} (µrad²/Hz)"

    def restyle(self) -> None:
        theme = self.shared.theme
        plots.restyle(self.plot, theme)
        plots.tell_apart(self.curves, theme)
        self.key.describe(dict(zip("xy", self.curves, strict=True)))

    def work(self, stretch: Stretch, traces: slice, rate: float) -> _Densities:
        from fsolab.stream.spectra import runs, welch

        values = stretch.rows[:, Series.ESTIMATE, traces]
        found = welch(values, rate, numbers=stretch.number)
        firsts, ends = runs(stretch.number, np.isfinite(values.sum(axis=1))).T
        lengths = ends - firsts
        window = round(rate / found.frequency[0]) if found.windows else np.inf
        curves = [(found.frequency[axis > 0], axis[axis > 0]) for axis in found.density.T]
        return _Densities(curves, int(lengths[lengths >= window].sum()))

    def draw(self, result: _Densities) -> None:
        curves, used = result
        for curve, (frequency, density) in zip(self.curves, curves, strict=True):
            curve.setData(frequency, density)
        self.qualify(used)
        if not used:
            self.caption.setText("Too few unflagged frames in a row")


class _Fading(NamedTuple):
    edges: Floats
    heights: Floats
    fit: Any
    curve: tuple[Any, Any]


class Histogram(_Analysis[_Fading | None]):
    interval = 1.0

    def __init__(self, shared: SharedState) -> None:
        super().__init__(shared, "turbulence coefficient over its mean", "probability density")
        self.quantity.hide()
        self.plot.setToolTip(
            "All lenses together, with the detectors' noise left in. In weak fading only the "
            "scintillation index is well determined, not α and β. The report takes the noise out, "
            "and gives intervals."
        )
        self.bars = self.plot.plot(fillLevel=0)
        self.density = self.plot.plot()
        self.fit: Any = None
        labels = ("Turbulence coefficient over its mean", "Probability density")
        SmallPlot(shared, "Turbulence", self.plot, [self.key], lambda: labels)

    def restyle(self) -> None:
        theme = self.shared.theme
        plots.restyle(self.plot, theme)
        self.bars.setPen(plots.pen(theme.estimate))
        self.bars.setFillBrush(theme.band)
        self.density.setPen(plots.pen(theme.commanded, 1))
        self.key.describe({"measured": self.bars, "Gamma-Gamma fit": self.density})

    def work(self, stretch: Stretch, traces: slice, rate: float) -> _Fading | None:
        from fsolab.analysis import fit_gamma_gamma, gamma_gamma_density

        values = stretch.turbulence[np.isfinite(stretch.turbulence)].astype(float)
        if not len(values) or not values.mean() > 0:
            return None
        values /= values.mean()
        low, high = np.quantile(values, [0.0002, 0.9995])
        counts, edges = np.histogram(values, _HISTOGRAM_BINS, (low, max(high, low + 1e-4)))
        fit, h = fit_gamma_gamma(values), np.linspace(edges[0], edges[-1], 150)
        curve = (h, gamma_gamma_density(h, fit.alpha, fit.beta)) if fit else ([], [])
        return _Fading(edges, counts / len(values) / np.diff(edges), fit, curve)

    def draw(self, result: _Fading | None) -> None:
        if result is None:
            self.fit = None
            alone = self.shared.feed and "pointing" not in self.shared.feed.configuration.quantities
            needs = "Turbulence coefficients need three lenses. The report gives a lens's fading."
            self.caption.setText(needs if alone else "No unflagged frames in view")
            self.bars.clear()
            self.density.clear()
            return
        edges, heights, self.fit, curve = result
        self.bars.setData(edges.repeat(2)[1:-1], heights.repeat(2))
        self.density.setData(*curve)
        text = "Too little fading, or too few frames, for a fit"
        if fit := self.fit:
            text = f"Index {fit.index:.3g}, α ≈ {fit.alpha:.3g}, β ≈ {fit.beta:.3g}"
            text += "" if fit.identifiable else " (loosely)"
        self.caption.setText(text)
