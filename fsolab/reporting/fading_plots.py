"""Plots of the fading: its distribution and spectrum, and how the lenses differ and agree."""

import math
from typing import Any

import numpy as np

from fsolab.analysis import gamma_gamma_density
from fsolab.analysis.fading import Fading
from fsolab.analysis.fading_models import NAMES
from fsolab.analysis.gamma_gamma import bin_shares
from fsolab.analysis.outage import SCHEMES, Outage
from fsolab.base.arrays import Floats
from fsolab.reporting.style import BLUE, GREEN, ORANGE, RED, SKY, Area, log_ticks

_MODELS: dict[str, dict[str, Any]] = {
    "gamma_gamma": {"color": "k"},
    "log_normal": {"color": GREEN, "linestyle": "-."},
    "weibull": {"color": ORANGE, "linestyle": ":", "linewidth": 1.3},
}
_SCHEMES = dict(zip(SCHEMES, ("One lens", "Selection", "Equal gain", "Maximal ratio"), strict=True))


def draw_distribution(fading: Fading, area: Area) -> None:
    density, tail, spectrum = area.grid(1, 3, gap=0.65)[0]
    edges, shares = fading.edges, fading.counts / fading.counts.sum()
    widths, below = np.diff(edges), np.cumsum(shares)[:-1]
    density.stairs(shares[1:-1] / widths, edges, fill=True, color=SKY, label="measured")
    deep = (edges > 1e-3) & (below > 0)
    level = 10 * np.log10(edges[deep])
    tail.semilogy(level, below[deep], "o", color=BLUE, markersize=2)
    if fit := fading.fit:
        noisy = bin_shares(edges, fit.alpha, fit.beta, math.sqrt(np.nan_to_num(fading.noise_index)))
        density.plot(edges[1:] - widths / 2, noisy[1:-1] / widths, "k", label="Gamma-Gamma")
        for model in fading.models:
            name = None if model.name == "gamma_gamma" else NAMES[model.name]
            tail.semilogy(level, model.below[deep].clip(1e-12), label=name, **_MODELS[model.name])
        h = np.linspace(max(edges[0], widths.min() / 2), edges[-1], 400)
        alone = gamma_gamma_density(h, fit.alpha, fit.beta)
        density.plot(h, alone, "--", color=RED, label="without the noise")
    last = min(int(np.searchsorted(below, 0.998)) + 1, len(edges) - 1)
    density.set_xlim(
        edges[min(max(int(np.searchsorted(below, 1e-4)) - 1, 0), last - 1)], edges[last]
    )
    density.set(xlabel="Power over its mean", ylabel="Probability density")
    density.locator_params(axis="x", nbins=4)
    tail.set(xlabel="Power over its mean (dB)", ylabel="Share of time below")
    tail.set_ylim(below[deep].min(initial=0.1) / 2, 2)
    if fading.spectrum.windows:
        power = np.maximum(fading.spectrum.density, 1e-24)
        spectrum.loglog(fading.spectrum.frequency, power, color=BLUE)
        spectrum.yaxis.set_minor_formatter("")
        spectrum.set(xlabel="Frequency (Hz)", ylabel="Density (1/Hz)")
        log_ticks(spectrum)
    else:
        spectrum.remove()
    area.legend(density, tail)


def draw_lenses(fading: Fading, lens_xy: Floats, area: Area) -> None:
    layout, pairs = area.grid(1, 2, gap=1.3)[0]
    x, y = lens_xy.T * 1e3
    lit = np.isfinite(fading.lens_index)
    reach = max(np.ptp(x), np.ptp(y))
    pitch = min(np.sort(np.hypot(x - x[0], y - y[0]))[1], reach / (math.sqrt(len(x)) - 1))
    size = (105 * pitch / (reach + 1.4 * pitch)) ** 2
    shown = layout.scatter(x[lit], y[lit], size, fading.lens_index[lit], cmap="cividis")
    if not lit.all():
        layout.plot(x[~lit], y[~lit], "kx", markersize=4, label="masked or unlit")
    area.page.colorbar(
        shown, cax=layout.inset_axes((1.04, 0, 0.05, 1)), label="Scintillation index"
    )
    layout.set(xlabel="x (mm)", ylabel="y (mm)", aspect="equal")
    layout.set_xlim(x.min() - 0.7 * pitch, x.max() + 0.7 * pitch)
    layout.set_ylim(y.min() - 0.7 * pitch, y.max() + 0.7 * pitch)

    one, other = np.triu_indices(len(fading.lenses), 1)
    values = fading.correlation[one, other]
    known = np.isfinite(values)
    if known.any():
        apart = np.hypot(*(lens_xy[fading.lenses[one]] - lens_xy[fading.lenses[other]]).T) * 1e3
        apart, values = apart[known], values[known]
        pairs.plot(apart, values, ".", color=SKY, markersize=3, label="a pair", rasterized=True)
        ring = np.unique(np.rint(2 * apart / pitch), return_inverse=True)[1]
        means = [np.bincount(ring, part) / np.bincount(ring) for part in (apart, values)]
        pairs.plot(*means, "k-s", markersize=2.5, label="mean")
        pairs.set(xlabel="Distance between lenses (mm)", ylabel="Correlation")
        pairs.set(xlim=(0, 1.05 * apart.max()), ylim=(min(values.min(), 0) - 0.1, 1.05))
    else:
        pairs.remove()
    area.legend(layout, pairs)


def schemes_of(outage: Outage) -> dict[str, str]:
    """With their titles. One lens has nothing to combine."""
    return dict(list(_SCHEMES.items())[: None if outage.lenses > 1 else 1])


def draw_outage(outage: Outage, area: Area) -> None:
    axes = area.grid(1, 1)[0, 0]
    styles = zip((BLUE, GREEN, RED, "k"), ("-", "-.", "--", ":"), strict=True)
    for (scheme, title), (colour, dashes) in zip(schemes_of(outage).items(), styles, strict=False):
        share = outage.share[scheme]
        changing = np.flatnonzero((share < 0.999) & (share > share[-1] + 1e-12))
        rows = slice(max(changing[0] - 1, 0), changing[-1] + 1) if len(changing) else slice(0)
        axes.semilogy(outage.margin[rows], share[rows], dashes, color=colour, label=title)
    axes.set(xlabel="Margin of one lens's mean power (optical dB)", ylabel="Outage")
    area.legend(axes)
