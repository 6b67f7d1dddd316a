"""One plot alone, at the width of a journal's column, with its numbers beside it."""

import io
from contextlib import ExitStack
from dataclasses import dataclass, field
from functools import partial
from itertools import cycle
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.transforms import Bbox

from fsolab.base.errors import InputError
from fsolab.base.output import check_new, new_file
from fsolab.reporting import style
from fsolab.reporting.chart import Chart
from fsolab.reporting.document import Document, Heading, Plot, readable
from fsolab.reporting.numbers import write_numbers
from fsolab.reporting.style import BLUE, GREEN, ORANGE, RED, SKY, Area, log_ticks

WIDTHS = {1: 85 / 25.4, 2: style.WIDTH}
"""Inches, for so many columns."""

_KINDS = (".pdf", ".svg", ".png")
_PANEL = 1.75  # inches, for each of several that stand one above another
_COLOURS = (BLUE, "black", RED, GREEN, ORANGE, "#CC79A7", SKY)
_DASHES = ("-", "--", ":", "-.")


@dataclass(frozen=True)
class _Alone(Area):
    """A page of its own, which lays itself out. In one column, a row of panels is stacked."""

    grids: list[Any] = field(default_factory=list)

    @property
    def stacked(self) -> bool:
        narrow = self.page.get_figwidth() < style.WIDTH
        return narrow and any(len(grid) < len(grid.T) for grid in self.grids)

    def grid(self, rows: int, columns: int, *, gap: float = 0.6, **shared: Any) -> Any:
        if rows < columns and self.page.get_figwidth() < style.WIDTH:
            self.page.set_figheight(_PANEL * columns * (1 if rows == 1 else 0.8) + 0.3)
            grid = self.page.subplots(columns, rows, squeeze=False, **shared if rows == 1 else {}).T
        else:
            grid = self.page.subplots(rows, columns, squeeze=False, **shared)
        self.grids.append(grid)
        return grid

    def label_all(self) -> None:
        """Give each panel the labels that it shares with its row and its column."""
        for grid in self.grids:
            for (row, column), axes in np.ndenumerate(grid):
                axes.set_xlabel(axes.get_xlabel() or grid[-1, column].get_xlabel())
                axes.set_ylabel(axes.get_ylabel() or grid[row, 0].get_ylabel())

    def legend(self, *axes: Axes) -> None:
        entries = style.legend_entries(axes)
        if entries:
            fit = int(self.page.get_figwidth() / (0.5 + 0.06 * max(map(len, entries))))
            self.page.legend(
                entries.values(), entries, loc="outside upper center", ncols=max(fit, 1)
            )


def plots_of(document: Document) -> dict[str, Plot]:
    """By their number and their section, such as "3: Spectra"."""
    found: dict[str, Plot] = {}
    section = ""
    for block in document.blocks:
        section = block.text if isinstance(block, Heading) else section
        if isinstance(block, Plot):
            found[f"{len(found) + 1}: {section}"] = block
    return found


def plot_of(chart: Chart) -> Plot:
    return Plot(partial(_draw_chart, chart), 3.2 if chart.square else 2.5, "")


def _draw_chart(chart: Chart, area: Area) -> None:
    axes = area.grid(1, 1)[0, 0]
    looks = zip(chart.curves, cycle(_COLOURS), cycle(_DASHES))
    for depth, (curve, colour, dashes) in enumerate(looks):
        # A file's name must not be read as mathematics, nor hidden for its underscore.
        name = readable(curve.name).replace("$", r"\$")
        look: dict[str, Any] = {"label": " " * name.startswith("_") + name, "color": colour}
        look["zorder"] = 3 - depth / len(chart.curves)
        if curve.shade is not None:
            size = 6000 * area.page.get_figwidth() / WIDTHS[1] / len(curve.x)
            dots = axes.scatter(curve.x, curve.y, min(size, 300), curve.shade, cmap="cividis")
            area.page.colorbar(dots, cax=axes.inset_axes((1.04, 0, 0.05, 1)), label=name)
        elif curve.upper is not None:
            look |= {"color": SKY, "alpha": 0.3, "zorder": 1} if curve.form == "backdrop" else {}
            hollow = (
                {"facecolor": "none", "linestyle": dashes} if depth and "alpha" not in look else {}
            )
            look["edgecolor"] = look["facecolor"] = look.pop("color")
            axes.fill_between(curve.x, curve.y, curve.upper, linewidth=0.5, **look | hollow)
        elif curve.form == "dots":
            axes.plot(curve.x, curve.y, ".", markersize=2.5, markeredgewidth=0, **look)
        else:
            axes.plot(curve.x, curve.y, linestyle=dashes, linewidth=0.7, **look)
    axes.set(xlabel=chart.x_label, ylabel=chart.y_label)
    if chart.logarithmic:
        axes.set(xscale="log", yscale="log")
    if chart.limits:
        axes.set(xlim=chart.limits[0], ylim=chart.limits[1])
    if chart.logarithmic:
        log_ticks(axes)
    if chart.square:
        axes.set_aspect("equal")
        axes.margins(0.15)
    area.legend(axes)


def _drawn(plot: Plot, columns: int) -> _Alone:
    page = Figure(figsize=(WIDTHS[columns], plot.height), layout="constrained")
    plot.draw(area := _Alone(page, 0, 0, plot.height))
    if area.stacked:
        area.label_all()
    return area


def _image(page: Figure, kind: str, dpi: int) -> bytes:
    page.draw_without_rendering()
    used, image = page.get_tightbbox(), io.BytesIO()
    box = Bbox([[0, used.y0 - 0.03], [page.get_figwidth(), used.y1 + 0.03]])  # the width is exact
    page.savefig(image, format=kind, dpi=dpi, bbox_inches=box)
    return image.getvalue()


def preview(plot: Plot, columns: int) -> bytes:
    with style.applied():
        return _image(_drawn(plot, columns).page, "png", style.DPI // columns)


def check_names(path: Path) -> Path:
    """Refuse a name that `save_figure` would. Return that of the numbers."""
    if path.suffix.lower() not in _KINDS:
        raise InputError(f"Cannot tell what to write to {path}. End it in .pdf, .svg or .png.")
    for name in (path, numbers := path.with_suffix(".csv")):
        check_new(name)
    return numbers


def save_figure(plot: Plot, path: Path, columns: int = 1) -> Path:
    """Write a new PDF, SVG or PNG file, and beside it a CSV file, whose name is returned."""
    numbers = check_names(path)
    with ExitStack() as stack, style.applied():
        area = _drawn(plot, columns)
        image = _image(area.page, path.suffix[1:].lower(), 2 * style.DPI)
        stack.enter_context(new_file(path)).write_bytes(image)
        area.label_all()
        write_numbers(area.page, stack.enter_context(new_file(numbers)))
    return numbers
