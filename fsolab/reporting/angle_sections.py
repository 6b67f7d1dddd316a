"""The sections of a report that are about the angles."""

import math
from collections.abc import Iterator
from functools import partial

from fsolab.analysis import Analysis
from fsolab.base.units import URAD
from fsolab.physics.angles import NAMES, QUANTITIES, TITLES
from fsolab.reporting import angle_plots
from fsolab.reporting.document import (
    Block,
    Heading,
    Paragraph,
    Plot,
    Table,
    figure,
    fixed,
    readable,
    uncertain,
)
from fsolab.reporting.stability_plots import draw_stability

_REFERENCES = {"truth": "Truth", "commanded": "Command"}
_CHIRPS_IN_A_PLOT = 4


def _urad(*values: float) -> list[str]:
    return [figure(value / URAD) for value in values]


def _angles(analysis: Analysis) -> Iterator[Block]:
    shown = [quantity for quantity in QUANTITIES if analysis.spread[quantity].frames]
    if not shown:
        return
    yield Heading("Angles")
    yield Table(
        ("µrad", "Mean x", "Mean y", "S.d. x", "S.d. y", "Good frames"),
        [
            (TITLES[q], *_urad(*s.mean, *s.std), f"{s.frames:,}")
            for q, s in analysis.spread.items()
            if q in analysis.run.quantities
        ],
    )
    yield Plot(
        partial(angle_plots.draw_traces, analysis, shown),
        0.9 + 1.15 * len(shown),
        "The estimates against time. Where several frames share a place, the band runs from the "
        "lowest to the highest, so no spike is lost. Flagged frames are marked and not drawn. A "
        "reference that swings too fast to resolve lies behind the band; a shorter span shows it.",
    )


def _errors(analysis: Analysis) -> Iterator[Block]:
    tables = analysis.accuracy
    if not (tables and analysis.run.frames):
        return
    yield Heading("Errors")
    yield Paragraph(
        "Estimate minus reference, in µrad. The RMSE is that of the vector. The last three columns "
        "count the frames left out: flagged, settling after a step, or in closed loop."
        + " The error against the command also holds the actuators' lag and the bench's own motion."
        * ("commanded" in tables)
    )
    yield Table(
        ("Against", "Angle", "Bias x", "Bias y", "RMSE", "Frames", "Flagged", "Settling", "Loop"),
        [
            (
                _REFERENCES[reference],
                TITLES[quantity],
                *_urad(*a.bias, a.rmse),
                *(f"{count:,}" for count in (a.frames, a.flagged, a.settling, a.closed_loop)),
            )
            for reference, table in tables.items()
            for quantity, a in table.items()
            if quantity in analysis.run.quantities
        ],
        left=2,
    )
    # The command is what a real bench has too. In closed loop, few frames can be held against it.
    commanded, reference = tables.get("commanded", {}).get("aoa"), next(iter(tables))
    if commanded and commanded.frames > commanded.closed_loop:
        reference = "commanded"
    if table := {q: accuracy for q, accuracy in tables[reference].items() if accuracy.frames}:
        yield Plot(
            partial(angle_plots.draw_scatter, table, _REFERENCES[reference]),
            3.9,
            f"Estimate against {_REFERENCES[reference].lower()}, for evenly spaced frames and "
            "for those with the largest errors.",
        )


def _bounds(analysis: Analysis) -> Iterator[Block]:
    bounds = analysis.bounds
    if bounds is None:
        return
    yield Heading("Bounds")
    rows = []
    for reference, table in list(analysis.accuracy.items())[:1]:
        against = _REFERENCES[reference].lower()
        rows.append((f"RMSE against the {against}", *_urad(*(a.rmse for a in table.values()))))
        rows.append(("RMSE that the error bars state", *_urad(*(a.stated for a in table.values()))))
        if reference == "truth":
            shares = (fixed(100 * a.coverage, 1) for a in table.values())
            rows.append(("Errors within their 95 % interval (%)", *shares))
    limits = {
        "Cramér-Rao bound: one frame, unbiased": bounds.cramer_rao,
        "Bayesian bound: one frame and the prior": bounds.bayesian,
        "Best linear filter with the prior": bounds.tracking,
    }
    rows += [(name, *_urad(*limit)) for name, limit in limits.items() if limit]
    yield Paragraph(
        "The least RMSE that these optics allow at the run's mean angles, with the noise and "
        + (
            "the turbulence measured in it, which tilts and dims the lenses together."
            if analysis.atmosphere
            else "fading measured in it, if the lenses fade independently and nothing tilts them."
        )
        + " The prior's bounds average over its spread, and hold only while the angles follow it."
        * bool(bounds.bayesian)
    )
    shown = analysis.run.quantities
    yield Table(("µrad", *(TITLES[q] for q in shown)), [row[: 1 + len(shown)] for row in rows])


def _gains(analysis: Analysis) -> Iterator[Block]:
    gains = analysis.gains
    if not gains:
        return
    yield Heading("Gain and lag")
    yield Paragraph(
        "The estimate is fitted as a matrix times the lagged command, plus an offset. Pointing "
        "follows the mirror, jitter the stage, and AoA both. The lag is the mean delay, and uses "
        "the settling frames too. ± is one standard error."
    )
    entries = {"Gain, x to x": (0, 0), "Gain, y to y": (1, 1)}
    entries |= {"Gain, x to y": (1, 0), "Gain, y to x": (0, 1)}
    each = list(gains.values())
    rows = [
        (name, *(uncertain(g.matrix[at], g.matrix_std[at]) for g in each))
        for name, at in entries.items()
    ]
    rows += [
        ("Coupling, x to y (%)", *(fixed(100 * g.coupling[0], 2) for g in each)),
        ("Coupling, y to x (%)", *(fixed(100 * g.coupling[1], 2) for g in each)),
        ("Scale", *(fixed(g.scale, 4) for g in each)),
        ("Rotation (degrees)", *(fixed(math.degrees(g.rotation), 2) for g in each)),
        ("Lag (ms)", *(uncertain(g.lag * 1e3, g.lag_std * 1e3) for g in each)),
    ]
    yield Table(("", *(TITLES[q] for q in gains)), rows)


def _maps(analysis: Analysis) -> Iterator[Block]:
    if analysis.maps:
        yield Heading("Error maps")
    for found in analysis.maps:
        yield Plot(
            partial(angle_plots.draw_map, found),
            3.0,
            f"The {NAMES[found.quantity]} estimate minus its command at the {len(found.points):,} "
            f"points of {readable(found.label)}, from {found.frames.sum():,} frames.",
        )


def _responses(analysis: Analysis) -> Iterator[Block]:
    responses = analysis.responses
    if not responses:
        return
    yield Heading("Frequency response")
    rows = [
        (
            f"{number}: {readable(r.label)}",
            TITLES[r.quantity],
            fixed(math.degrees(r.direction), 0),
            f"{figure(r.frequency[0], 2)} to {figure(r.frequency[-1])}",
            figure(r.bandwidth),
        )
        for number, r in enumerate(responses, 1)
    ]
    yield Table(("Chirp", "Angle", "Direction (degrees)", "Range (Hz)", "−3 dB (Hz)"), rows, left=2)
    for first in range(0, len(responses), _CHIRPS_IN_A_PLOT):
        yield Plot(
            partial(angle_plots.draw_responses, responses[first:][:_CHIRPS_IN_A_PLOT], first + 1),
            2.6,
            "From command to estimate, along each chirp's direction and across it. It includes the "
            "averaging of a frame, and any filtering by the estimator. Bars are one standard "
            "error. Coherence is the share of the estimate's power that the command explains.",
        )


def _spectra(analysis: Analysis) -> Iterator[Block]:
    estimates = analysis.spectra["estimate"]
    if not (shown := [quantity for quantity in QUANTITIES if estimates[quantity].windows]):
        return
    first = estimates[shown[0]]
    against = [_REFERENCES[reference].lower() for reference in analysis.accuracy]
    yield Heading("Spectra")
    yield Plot(
        partial(angle_plots.draw_spectra, analysis, shown),
        2.7,
        "One-sided Welch spectra of the estimates"
        + (f", and of their errors against the {against[0]}" if against else "")
        + f". Hann windows: {first.windows:,} of {figure(1 / first.frequency[0])} s for the "
        f"{NAMES[shown[0]]}. None spans a gap or a flagged frame.",
    )
    yield Plot(
        partial(draw_stability, analysis, shown),
        4.2,
        "Above, the cumulative rms of the estimates: all that lies at or over a frequency. Below, "
        "their overlapping Allan deviation. Both include the estimator's own noise.",
    )


SECTIONS = (_angles, _errors, _bounds, _gains, _maps, _responses, _spectra)
