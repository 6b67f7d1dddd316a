"""How plots look. Series differ in line style or marker too, so that none depends on colour."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import matplotlib.style
from matplotlib.axes import Axes
from matplotlib.figure import Figure

WIDTH = 6.9
"""Inches: two columns of a journal, and the text of an A4 page."""

DPI = 300

# Okabe and Ito's palette.
BLUE, RED, GREEN, ORANGE, SKY = "#0072B2", "#D55E00", "#009E73", "#E69F00", "#56B4E9"

_SETTINGS = {
    "font.family": "DejaVu Sans",
    "font.size": 7.5,
    "axes.titlesize": 8,
    "axes.linewidth": 0.6,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "grid.color": "0.9",
    "grid.linewidth": 0.5,
    "lines.linewidth": 0.9,
    "legend.frameon": False,
    "xtick.labelsize": 7,
    "ytick.labelsize": 7,
    "pdf.fonttype": 42,  # journals refuse Type 3 fonts
    "svg.hashsalt": "fsolab",
}


@contextmanager
def applied() -> Iterator[None]:
    """The report's style, whatever the user's own matplotlib settings are."""
    with matplotlib.style.context(["default", _SETTINGS]):
        yield


def log_ticks(axes: Axes) -> None:
    """Plain numbers on a logarithmic x axis, and no minor labels to collide with them."""
    low, high = axes.get_xlim()
    axes.xaxis.set_major_formatter("{x:g}")
    axes.xaxis.set_minor_formatter(
        lambda x, _: f"{x:g}" if high < 30 * low and f"{x:e}"[0] in "25" else ""
    )


def legend_entries(axes: Iterable[Axes]) -> dict[str, Any]:
    return {
        label: handle
        for each in axes
        for handle, label in zip(*each.get_legend_handles_labels(), strict=True)
    }


@dataclass(frozen=True)
class Area:
    """The part of a page that a plot fills: `WIDTH` wide, and the rest in inches."""

    page: Figure
    left: float
    bottom: float
    height: float

    def grid(self, rows: int, columns: int, *, gap: float = 0.6, **shared: Any) -> Any:
        """(rows, columns) axes, `gap` inches apart, with room above them for a legend."""
        width, height = self.page.get_size_inches()
        across, up = WIDTH - 0.72, self.height - 0.87
        between = 0.12 if shared.get("sharex") else 0.65
        return self.page.add_gridspec(
            rows,
            columns,
            left=(self.left + 0.62) / width,
            right=(self.left + 0.62 + across) / width,
            bottom=(self.bottom + 0.42) / height,
            top=(self.bottom + 0.42 + up) / height,
            wspace=gap * columns / (across - gap * (columns - 1)),
            hspace=between * rows / (up - between * (rows - 1)),
        ).subplots(squeeze=False, **shared)

    def legend(self, *axes: Axes) -> None:
        """One legend, along the top, for all the labels of these axes."""
        entries = legend_entries(axes)
        width, height = self.page.get_size_inches()
        top = (self.left + WIDTH / 2) / width, (self.bottom + self.height) / height
        if entries:
            self.page.legend(
                entries.values(),
                entries,
                loc="upper center",
                bbox_to_anchor=top,
                ncols=6,
                borderaxespad=0,
                markerscale=1.6,
                handlelength=2.6,
            )
