"""Plots of the angles: against time, against their reference, over a raster, and by frequency."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from fsolab.analysis import Analysis
from fsolab.analysis.accuracy import Accuracy
from fsolab.analysis.raster import ErrorMap
from fsolab.analysis.response import FrequencyResponse
from fsolab.base.arrays import Floats
from fsolab.base.units import URAD
from fsolab.physics.angles import TITLES
from fsolab.reporting.style import BLUE, GREEN, ORANGE, RED, SKY, Area, log_ticks

_SOURCES: dict[str, dict[str, Any]] = {
    "estimates": {"label": "estimate", "color": SKY, "linewidth": 0.7},
    "truth": {"label": "truth", "color": RED, "linewidth": 0.8, "linestyle": ":"},
    "commanded": {"label": "command", "color": "black", "linewidth": 0.7, "linestyle": "--"},
}
_SWEEPS = list(zip((BLUE, RED, GREEN, "black"), ("-", "--", "-.", ":"), "o^sv", strict=True))
_SHADED_GAPS = 300


def _envelope(axes: Axes, time: Floats, ranges: Floats, source: str) -> None:
    low, high = ranges.T / URAD
    look = _SOURCES[source]
    if source == "estimates":
        axes.fill_between(time, low, high, color=look["color"], linewidth=0.6)
        axes.plot(time, (low + high) / 2, **look)
        seen = np.pad(np.isfinite(low), 1)
        alone = seen[1:-1] & ~seen[:-2] & ~seen[2:]
        axes.plot(time[alone], low[alone], ".", color=look["color"], markersize=2)
    elif np.nanmean(high - low) < 0.05 * (np.nanmax(high) - np.nanmin(low)) or (low == high).all():
        # The edge that lies farther from the mean: a spike still shows, and dashes stay dashes.
        mean = np.nanmean(low + high) / 2
        axes.plot(time, np.where(high - mean > mean - low, high, low), **look)
    else:
        # It swings too fast to resolve, and on top it would black out the estimate.
        axes.plot(np.r_[time, np.nan, time], np.r_[low, np.nan, high], zorder=0.9, **look)


def draw_traces(analysis: Analysis, quantities: Sequence[str], area: Area) -> None:
    traces, run = analysis.traces, analysis.run
    grid = area.grid(len(quantities), 2, gap=0.15, sharex=True, sharey="row")
    gaps = analysis.log.gaps
    longest = gaps[np.argsort(gaps[:, 0] - gaps[:, 1])[:_SHADED_GAPS]]
    for row, quantity in zip(grid, quantities, strict=True):
        row[0].set_ylabel(f"{TITLES[quantity]} (µrad)")
        for axis, axes in enumerate(row):
            for source, ranges in traces.ranges.items():
                if np.isfinite(ranges[quantity]).any():
                    _envelope(axes, traces.time, ranges[quantity][:, :, axis], source)
            over = {"transform": axes.get_xaxis_transform()}
            if len(flagged := traces.time[traces.flagged[quantity] > 0]):
                marks = np.full(len(flagged), 0.025)
                axes.plot(flagged, marks, "|", color=ORANGE, markersize=4, label="flagged", **over)
            if len(longest):
                spans = [(first, end - first) for first, end in longest]
                axes.broken_barh(spans, (0, 1), color="0.75", linewidth=0.5, label="gap", **over)
            axes.set_xlim(run.start, run.stop)
            axes.locator_params(axis="x", nbins=6, prune="upper")
    for top, bottom, name in zip(grid[0], grid[-1], "xy", strict=True):
        top.set_title(name)
        bottom.set_xlabel("Time (s)")
    area.legend(*grid[:, 0])


def draw_scatter(table: dict[str, Accuracy], reference: str, area: Area) -> None:
    grid = area.grid(2, 3, gap=0.5, sharex="col", sharey="col")
    for column, (quantity, accuracy) in zip(grid.T, table.items(), strict=False):
        given, found = accuracy.reference / URAD, accuracy.estimate / URAD
        ends = [min(given.min(), found.min()), max(given.max(), found.max())]
        for axis, axes in enumerate(column):
            dots = {"color": BLUE, "markersize": 2.5, "markeredgewidth": 0, "alpha": 0.5}
            axes.plot(given[:, axis], found[:, axis], ".", label="a frame", rasterized=True, **dots)
            axes.plot(ends, ends, "k--", linewidth=0.6, label="ideal")
        column[0].set_title(TITLES[quantity])
        column[1].set_xlabel(f"{reference} (µrad)")
    for axes, name in zip(grid[:, 0], "xy", strict=True):
        axes.set_ylabel(f"Estimate, {name} (µrad)")
    for spare in grid[:, len(table) :].flat:
        spare.remove()
    area.legend(grid[0, 0])


def draw_map(found: ErrorMap, area: Area) -> None:
    shades, arrows = area.grid(1, 2, gap=1.2)[0]
    x, y = found.points.T / URAD
    (xs, column), (ys, row) = (np.unique(axis.round(3), return_inverse=True) for axis in (x, y))
    reach = max(np.ptp(x), np.ptp(y), 1.0)
    pitch = reach / max(math.sqrt(len(x)) - 1, 1)
    if min(len(xs), len(ys)) > 1 and len(xs) * len(ys) <= 2 * len(x):
        cells = np.full((len(ys), len(xs)), np.nan)
        cells[row, column] = found.rmse / URAD
        shown = shades.pcolormesh(xs, ys, cells, shading="nearest", rasterized=len(x) > 400)
    else:  # one row, or a grid that a later calibration has turned
        size = (110 * pitch / (reach + 1.4 * pitch)) ** 2
        shown = shades.scatter(x, y, size, found.rmse / URAD, marker="s", linewidths=0)
    shown.set_cmap("cividis")
    area.page.colorbar(shown, cax=shades.inset_axes((1.04, 0, 0.05, 1)), label="RMSE (µrad)")
    shades.grid(False)

    few = np.flatnonzero(found.frames)[:: math.ceil(len(x) / 900)]
    u, v = found.bias[few].T / URAD
    longest = float(f"{max(np.hypot(u, v).max(), 1e-6):.1g}")
    arrows.plot(x[few], y[few], ".", color="0.4", markersize=2)
    scale = max(np.hypot(u, v).max(), longest) / (0.65 * pitch)
    field = arrows.quiver(
        x[few], y[few], u, v, angles="xy", scale_units="xy", scale=scale, color=BLUE, width=0.007
    )
    arrows.quiverkey(field, 0.72, 1.05, longest, f"{longest:g} µrad", labelpos="E")
    for axes, name in ((shades, "RMSE"), (arrows, "Bias")):
        axes.set_title(name, loc="left")
        axes.set(xlabel="Command x (µrad)", ylabel="Command y (µrad)", aspect="equal")
        axes.set_xlim(x.min() - 0.7 * pitch, x.max() + 0.7 * pitch)
        axes.set_ylim(y.min() - 0.7 * pitch, y.max() + 0.7 * pitch)


def draw_responses(responses: Sequence[FrequencyResponse], first: int, area: Area) -> None:
    panels = size, phase, cross, coherence = area.grid(1, 4)[0]
    for number, response in enumerate(responses):
        colour, line, marker = _SWEEPS[number]
        look = {"color": colour, "linestyle": line, "marker": marker, "markersize": 1.5}
        hertz, gain = response.frequency, np.maximum(np.abs(response.along), 1e-6)
        level, share = _decibels(gain), response.std / gain
        bars = [level - _decibels(gain * (1 - share).clip(0.1)), _decibels(1 + share)]
        size.errorbar(hertz, level, bars, label=f"chirp {first + number}", elinewidth=0.5, **look)
        degrees = np.degrees(np.unwrap(np.angle(response.along)))
        phase.errorbar(hertz, degrees, np.degrees(share.clip(0, np.pi)), elinewidth=0.5, **look)
        cross.plot(hertz, _decibels(response.across), **look)
        coherence.plot(hertz, response.coherence, **look)
    size.axhline(-3, color="0.5", linewidth=0.5)
    coherence.set_ylim(0, 1.05)
    labels = ("Gain (dB)", "Phase (degrees)", "Cross-axis gain (dB)", "Coherence")
    for axes, label in zip(panels, labels, strict=True):
        axes.set_xscale("log")
        axes.set(xlabel="Frequency (Hz)", ylabel=label)
        log_ticks(axes)
    area.legend(size)


def _decibels(response: Any) -> Any:
    return 20 * np.log10(np.maximum(np.abs(response), 1e-6))


def draw_spectra(analysis: Analysis, quantities: Sequence[str], area: Area) -> None:
    row = area.grid(1, 3, gap=0.15, sharey=True)[0]
    looks = {
        "estimate": ((BLUE, "-", 0.8), (SKY, "--", 0.8)),
        "error": (("black", "-.", 0.5), (RED, ":", 0.9)),
    }
    for axes, quantity in zip(row, quantities, strict=False):
        for source, table in analysis.spectra.items():
            spectrum = table[quantity]
            for axis, (colour, line, width) in enumerate(looks[source] if spectrum.windows else ()):
                axes.loglog(
                    spectrum.frequency,
                    np.maximum(spectrum.density[:, axis] / URAD**2, 1e-18),
                    line,
                    color=colour,
                    linewidth=width,
                    label=f"{source}, {'xy'[axis]}",
                )
        axes.set(title=TITLES[quantity], xlabel="Frequency (Hz)")
        log_ticks(axes)
    row[0].set_ylabel("Density (µrad²/Hz)")
    for spare in row[len(quantities) :]:
        spare.remove()
    area.legend(row[0])
