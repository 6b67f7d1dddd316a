"""Draw and tabulate a reproduction of the paper."""

import csv
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from fsolab.base.output import new_file
from fsolab.estimation import METHODS
from fsolab.paper.experiments import BASELINE, Reproduction
from fsolab.paper.scores import Score
from fsolab.physics.angles import QUANTITIES, TITLES

FILES = ("figure2.png", "figure3.png", "methods.png", "results.csv")
BOUNDS = {"cramer_rao": "Cramér-Rao", "bayesian": "Bayesian bound", "tracking": "Riccati limit"}

# Okabe and Ito's colours, which colour-blind readers can tell apart.
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00")
_MARKERS = "os^Dv"
_RMSE = "Vector RMSE (µrad)"


def save(result: Reproduction, folder: Path) -> None:
    """Write FILES into a folder."""
    for name, draw in zip(FILES, (_figure2, _figure3, _methods), strict=False):
        with new_file(folder / name) as path:
            draw(result).savefig(path, dpi=150)
    with new_file(folder / FILES[-1]) as path, path.open("w", encoding="utf-8", newline="") as file:
        csv.writer(file).writerows(_rows(result))


def _figure2(result: Reproduction) -> Figure:
    figure = Figure((6.4, 4.6), layout="constrained")
    axes = figure.subplots()
    for k, angle in enumerate(QUANTITIES):
        _curve(axes, {snr: row[angle] for snr, row in result.figure2.items()}, TITLES[angle], k)
    published = [
        (row.snr_db, value)
        for row in result.table1
        if row.gains == "1"
        for value in row.published_urad.values()
    ]
    axes.plot(*zip(*published, strict=True), "k_", markersize=16, label="Published (Table I)")
    _finish(axes, f"Figure 2: ols, 6 × 6 lenses, no fading\n{_footing(result)}", _RMSE)
    axes.legend()
    return figure


def _figure3(result: Reproduction) -> Figure:
    figure = Figure((6.4, 4.6), layout="constrained")
    axes = figure.subplots()
    for k, (name, curve) in enumerate(result.figure3.items()):
        _curve(axes, curve, name, k, "--" if name == BASELINE else "-")
    _finish(axes, f"Figure 3: wls, GG(10,10) fading\n{_footing(result)}", "NMSE of the turbulence")
    axes.legend()
    return figure


def _methods(result: Reproduction) -> Figure:
    figure = Figure((12, 4.8), layout="constrained")
    snrs = [row.snr_db for row in result.methods]
    for axes, angle in zip(figure.subplots(1, 3), QUANTITIES, strict=True):
        for k, method in enumerate(METHODS):
            curve = {row.snr_db: row.rmse_urad[method][angle] for row in result.methods}
            _curve(axes, curve, method, k)
        for (name, label), style in zip(BOUNDS.items(), ("--", "-.", ":"), strict=True):
            limit = [row.bounds_urad[name][angle] for row in result.methods]
            axes.plot(snrs, limit, style, color="black", linewidth=1, label=label, zorder=5)
        _finish(axes, TITLES[angle], _RMSE)
    figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=8)
    figure.suptitle(f"The five methods, 6 × 6 lenses, GG(10,10) fading\n{_footing(result)}")
    return figure


def _footing(result: Reproduction) -> str:
    return f"{result.trials:,} trials a point, with 95 % intervals"


def _curve(axes: Axes, scores: Mapping[Any, Score], label: str, k: int, style: str = "-") -> None:
    value, low, high = np.array(list(scores.values())).T
    # An interval that reaches zero has no lower end on a logarithmic axis.
    bars = [np.minimum(value - low, 0.9 * value), high - value]
    look: dict[str, Any] = {"color": _COLOURS[k], "markersize": 4, "capsize": 2, "linewidth": 1.3}
    axes.errorbar(list(scores), value, bars, fmt=_MARKERS[k] + style, label=label, **look)


def _finish(axes: Axes, title: str, quantity: str) -> None:
    axes.set(title=title, xlabel="SNR (dB)", ylabel=quantity, yscale="log")
    axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    axes.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axes.yaxis.set_minor_formatter(NullFormatter())
    axes.grid(alpha=0.3)


def _rows(result: Reproduction) -> Iterator[tuple[object, ...]]:
    yield "part", "case", "snr_db", "quantity", "value", "low", "high", "published"
    for row in result.table1:
        case = f"{row.estimator}, gains {row.gains}"
        for angle, score in row.rmse_urad.items():
            published = row.published_urad[angle] or "<1e-9"
            yield "table1", case, row.snr_db, f"{angle}_urad", *score, published
    for snr_db, scores in result.figure2.items():
        for angle, score in scores.items():
            yield "figure2", "ols", snr_db, f"{angle}_urad", *score, ""
    for name, curve in result.figure3.items():
        for snr_db, score in curve.items():
            yield "figure3", name.replace("×", "x"), snr_db, "nmse", *score, ""
    for each in result.methods:
        for angle in QUANTITIES:
            for method, scores in each.rmse_urad.items():
                yield "methods", method, each.snr_db, f"{angle}_urad", *scores[angle], ""
            for name, limits in each.bounds_urad.items():
                yield "bounds", name, each.snr_db, f"{angle}_urad", limits[angle], "", "", ""
