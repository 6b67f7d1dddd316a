"""Plots of how steady each angle is: its cumulative rms, and its Allan deviation."""

from collections.abc import Sequence

import numpy as np

from fsolab.analysis import Analysis
from fsolab.base.units import URAD
from fsolab.physics.angles import TITLES
from fsolab.reporting.style import BLUE, RED, Area, log_ticks


def draw_stability(analysis: Analysis, shown: Sequence[str], area: Area) -> None:
    above, below = area.grid(2, len(shown))
    for quantity, summed, averaged in zip(shown, above, below, strict=True):
        spectrum, allan = analysis.spectra["estimate"][quantity], analysis.allan[quantity]
        for axis, (name, colour, dashes) in enumerate((("x", BLUE, "-"), ("y", RED, "--"))):
            rms = spectrum.cumulative_rms[:, axis] / URAD
            summed.semilogx(spectrum.frequency, rms, dashes, color=colour, label=name)
            deviation = np.maximum(allan.deviation[:, axis] / URAD, 1e-12)
            averaged.loglog(allan.time, deviation, dashes, color=colour, marker="o", markersize=2)
        summed.set(title=TITLES[quantity], xlabel="Frequency (Hz)", ylim=(0, None))
        averaged.set(xlabel="Averaging time (s)")
        log_ticks(summed)
        log_ticks(averaged)
        low, high = averaged.get_ylim()
        named = "123457" if high < 5 * low else "25" if high < 50 * low else ""
        averaged.yaxis.set_major_formatter("{x:g}")
        averaged.yaxis.set_minor_formatter(lambda y, _, n=named: f"{y:g}" * (f"{y:e}"[0] in n))
    above[0].set(ylabel="Rms above it (µrad)")
    below[0].set(ylabel="Allan deviation (µrad)")
    area.legend(above[0])
