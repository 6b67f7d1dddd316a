"""The section of a report that is about a closed loop."""

import math
from collections.abc import Iterator
from functools import partial

import numpy as np

from fsolab.analysis import Analysis
from fsolab.analysis.closed_loop import ClosedLoop
from fsolab.base.units import URAD
from fsolab.physics.angles import NAMES
from fsolab.reporting.document import Block, Heading, Paragraph, Plot, Table, figure, fixed
from fsolab.reporting.style import BLUE, GREEN, RED, Area, log_ticks

_RESPONSES = {
    "tuning": "as the tuning measured it",
    "calibration": "as a lag of the length that the calibration found",
    "ideal": "as instant and exact. A real one lags, so the true peak is higher: tune or calibrate",
}
_STATES = {"holding": "holding", "limited": "at the limit", "searching": "searching"}


def section(analysis: Analysis) -> Iterator[Block]:
    if not (loop := analysis.loop):
        return
    yield Heading("Closed loop")
    total = sum(loop.seconds.values())
    lost = [
        f"{name} {figure(loop.seconds[s])} s" for s, name in _STATES.items() if s in loop.seconds
    ]
    rows = [
        ("Loop", f"the {loop.actuator} holds the {NAMES[loop.quantity]}"),
        ("In lock", "; ".join([f"{100 * loop.in_lock:.1f} % of {figure(total)} s", *lost])),
        ("Times out of lock", f"{loop.losses:,}"),
    ]
    if loop.closed.windows:
        crossing = f"{figure(loop.crossing)} Hz" if math.isfinite(loop.crossing) else "none"
        peak = f"{fixed(20 * math.log10(loop.peak), 1)} dB at {figure(loop.peak_frequency)} Hz"
        rows += [("0 dB crossing", crossing), ("Peak", peak)]
    if len(loop.counts):
        median, high, worst = (figure(loop.delay(share) * 1e3, 2) for share in (0.5, 0.99, 1.0))
        rows += [
            ("Updates", f"{loop.counts.sum():,.0f}"),
            ("Delay", f"median {median} ms; 99th percentile {high} ms; longest {worst} ms"),
        ]
    yield Table((), rows, left=2)
    if loop.others:
        yield Paragraph(
            f"Loops with other settings are left out: {loop.others}. "
            "Give a start and a stop for each."
        )
    if loop.closed.windows:
        yield Plot(
            partial(_draw_spectra, loop),
            2.6,
            "The estimate's spectrum, x + y, and the rejection, closed over open. The inferred "
            "spectrum has the recorded commands taken out, with the actuator's response "
            f"{_RESPONSES[loop.response]}. A loop also cancels the estimator's noise in the "
            "estimate, and puts it into the beam.",
        )
    if len(loop.counts):
        caption = "The delay from the middle of a block of frames to the move that it caused."
        yield Plot(partial(_draw_delays, loop), 2.2, caption)


def _draw_spectra(loop: ClosedLoop, area: Area) -> None:
    spectra, rejection = area.grid(1, 2)[0]
    curves = (
        (loop.opened, "open", GREEN, ":"),
        (loop.inferred, "open, inferred", RED, "--"),
        (loop.closed, "closed", BLUE, "-"),
    )
    for spectrum, label, colour, dashes in (curve for curve in curves if curve[0].windows):
        density = np.maximum(spectrum.density / URAD**2, 1e-18)
        spectra.loglog(
            spectrum.frequency, density, dashes, color=colour, label=label, linewidth=0.7
        )
    decibels = 20 * np.log10(np.maximum(loop.rejection, 1e-6))
    rejection.semilogx(loop.closed.frequency, decibels, color="black")
    rejection.axhline(0, color="0.5", linewidth=0.5)
    if math.isfinite(loop.crossing):
        rejection.plot(loop.crossing, 0, "o", color=BLUE, markersize=3, label="0 dB crossing")
    peak = 20 * math.log10(loop.peak)
    rejection.plot(loop.peak_frequency, peak, "^", color=RED, markersize=3, label="peak")
    for axes, label in ((spectra, "Density (µrad²/Hz)"), (rejection, "Closed over open (dB)")):
        axes.set(xlabel="Frequency (Hz)", ylabel=label)
        log_ticks(axes)
    area.legend(spectra, rejection)


def _draw_delays(loop: ClosedLoop, area: Area) -> None:
    counted, beyond = area.grid(1, 2)[0]
    delays = loop.delays * 1e3
    counted.vlines(delays, 0.5, loop.counts, color=BLUE, linewidth=1.5)
    counted.set(ylabel="Updates", yscale="log", ylim=(0.5, 2 * loop.counts.max()))
    share = loop.counts[::-1].cumsum()[::-1] / loop.counts.sum()
    beyond.semilogy(delays, share, color=BLUE, marker="o", markersize=2, drawstyle="steps-pre")
    beyond.set(ylabel="Share at least this late")
    for axes in (counted, beyond):
        axes.set(xlabel="Delay (ms)", xscale="log", xlim=(delays[0] / 1.5, delays[-1] * 1.5))
        log_ticks(axes)
