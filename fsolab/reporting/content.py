"""What a report says, in order."""

import math
from collections.abc import Iterator
from pathlib import Path

from fsolab import __version__
from fsolab.analysis import Analysis
from fsolab.physics.optics import Optics
from fsolab.reporting import air_sections, angle_sections, loop_section
from fsolab.reporting.document import (
    MISSING,
    Block,
    Document,
    Heading,
    Paragraph,
    Table,
    figure,
    fixed,
    numbered,
    readable,
)


def document(analysis: Analysis) -> Document:
    sections = (
        _run,
        *angle_sections.SECTIONS,
        loop_section.section,
        *air_sections.SECTIONS,
        _events,
    )
    blocks = numbered(block for section in sections for block in section(analysis))
    return Document(f"Report on {readable(Path(analysis.run.path).name)}", blocks)


def _run(analysis: Analysis) -> Iterator[Block]:
    run = analysis.run
    masked = f", {len(run.masked)} masked" if run.masked else ""
    counts = {f: n for f, n in run.flags.items() if f != "no_pointing" or len(run.quantities) > 1}
    flags = ", ".join(f"{count:,} {flag.replace('_', ' ')}" for flag, count in counts.items())
    noise = f"{figure(analysis.noise * 1e3)} mV on a quadrant in a frame"
    if math.isfinite(analysis.snr_db):
        noise += f"; SNR {fixed(analysis.snr_db, 1)} dB"
    source = readable(Path(run.calibration_source).name)
    rows = [
        ("Bench", f"{readable(run.bench)}; lenses: {len(run.lens_xy)}{masked}"),
        ("Source", readable(run.source)),
        ("File made", readable(run.start_time)),
        ("Span", f"{run.start:.6g} s to {run.stop:.6g} s; frames: {run.frames:,}"),
        ("End", "The run failed; see below." if run.failed else readable(run.ending) or "unknown"),
        ("Rates", f"{run.sample_rate:,.10g} samples and {run.frame_rate:,.10g} frames a second"),
        ("Estimator", f"{run.estimator}, {'calibrated' if run.calibrated else 'not calibrated'}"),
        *([("Calibration", f"{source}. {readable(run.calibration)}")] if run.calibrated else []),
        *_optics(run.optics),
        *(("Note", readable(text)) for text in run.notes),
        ("Flagged frames", flags or "none"),
        ("Noise", noise if math.isfinite(analysis.noise) else "unknown"),
        ("Software", f"fsolab {__version__}"),
    ]
    yield Table((), rows, left=2)
    if analysis.cautions:
        yield Heading("Read this first")
        yield from (Paragraph(readable(text), bullet=True) for text in analysis.cautions)


def _optics(optics: Optics) -> Iterator[tuple[str, str]]:
    """As they were used, a calibration's corrections included."""

    def mm(length: float) -> str:
        return f"{length * 1e3:.4g} mm"

    yield (
        "Beam",
        f"{optics.link_distance:g} m of path; 1/e radius {mm(optics.beam_radius)}; tilt coupling "
        f"{fixed(optics.tilt_coupling, 3)}",
    )
    yield (
        "Heads",
        f"lens radius {mm(optics.lens_radius)}; focal length {mm(optics.focal_length)}; 1/e spot "
        f"radius {optics.spot_radius * 1e6:.4g} µm; detector {mm(optics.detector_size)}",
    )
    if air := optics.atmosphere:
        yield (
            "Air",
            f"{air.wavelength * 1e9:g} nm, {air.beam}; outer scale {air.outer_scale:g} m; inner "
            f"scale {mm(air.inner_scale)}; "
            + (f"one layer at {air.layer:g} m" if air.layer else "a uniform path"),
        )


def _events(analysis: Analysis) -> Iterator[Block]:
    log = analysis.log
    yield Heading("Gaps, faults and notes")
    if not log.events:
        yield Paragraph("There was no gap, fault, warning or note.")
        return
    counts = ", ".join(f"{kind}: {count:,}" for kind, count in log.counts.items())
    hidden = sum(log.counts.values()) - len(log.events)
    yield Paragraph(f"By kind, {counts}." + (f" Not listed here: {hidden:,}." if hidden else ""))
    rows = [
        (fixed(e.time, 3), figure(e.duration) if e.duration else MISSING, e.kind, readable(e.text))
        for e in log.events
        if not (e.kind == "note" and e.time <= analysis.run.start)  # those are at the top
    ]
    if rows:
        yield Table(("Time (s)", "Length (s)", "Kind", "Text"), rows, left=4)
