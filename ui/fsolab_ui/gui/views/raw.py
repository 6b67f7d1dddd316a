"""The raw samples of one lens."""

from PyQt6.QtWidgets import QSpinBox

from fsolab.stream.frames import to_volts
from fsolab_ui.gui import widgets
from fsolab_ui.gui.panel import Panel
from fsolab_ui.gui.shared_state import SharedState
from fsolab_ui.gui.views import plots
from fsolab_ui.gui.views.measured import SmallPlot


class RawView(Panel):
    interval = 0.2

    def __init__(self, shared: SharedState) -> None:
        super().__init__(shared)
        self.lens = QSpinBox()
        self.lens.setPrefix("Lens ")
        self.lens.setToolTip("Counted from 0. A click in the array chooses one too.")
        self.lens.valueChanged.connect(self._choose)
        self.about = widgets.label(kind="muted", wrap=True)
        self.plot = plots.small_plot("ms", "V, before calibration")
        self.curves = [self.plot.plot() for _ in range(4)]
        self.key = plots.Key()
        top = widgets.row(self.lens, self.about)
        top.setStretch(1, 1)
        self.setLayout(widgets.column(top, self.plot, self.key, margin=4))
        self._shown: object = None
        SmallPlot(shared, "Raw", self.plot, [self.key], self._labels)

    def _labels(self) -> tuple[str, str]:
        return "Time (ms)", f"Lens {self.shared.lens} (V)"

    def restyle(self) -> None:
        plots.restyle(self.plot, self.shared.theme)
        plots.tell_apart(self.curves, self.shared.theme)
        self._shown = None

    def refresh(self) -> None:
        feed = self.shared.feed
        snapshot = feed.snapshot() if feed else None
        if feed:
            self.lens.setMaximum(feed.configuration.optics.lenses - 1)
        if self._shown == (snapshot, self.shared.lens):
            return
        self._shown = (snapshot, self.shared.lens)
        if not (feed and snapshot and snapshot.block):
            self.about.setText("No raw samples")
            for curve in self.curves:
                curve.clear()
            return
        wiring, info = feed.configuration.wiring, feed.info
        channels = wiring.channel[self.shared.lens]
        rows, volts = plots.thinned(
            to_volts(snapshot.block.samples[:, channels], info.scaling[channels])
        )
        for k, curve in enumerate(self.curves):
            if k < len(channels):
                curve.setData(1e3 * rows / info.sample_rate, volts[:, k], connect="finite")
            else:
                curve.clear()
        x, y = 1e3 * feed.configuration.optics.lens_xy[self.shared.lens]
        self.about.setText(f"at ({widgets.number(x, '.4g')}, {widgets.number(y, '.4g')}) mm")
        wired = [(o, info.channel_names[c]) for o, c in zip(wiring.outputs, channels, strict=True)]
        self.key.setToolTip(widgets.plain_tip("\n".join(" ".join(pair) for pair in wired)))
        names = [f"{output} {channel.rpartition('/')[2]}" for output, channel in wired]
        self.key.describe(dict(zip(names, self.curves, strict=False)))

    def _choose(self, lens: int) -> None:
        self.shared.lens = lens
