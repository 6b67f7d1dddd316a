"""Texts that the command line and the window both show."""

import math
from collections.abc import Sequence
from contextlib import suppress
from datetime import datetime
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from fsolab.analysis.comparison import Compared
    from fsolab.bench import Bench
    from fsolab.estimation import Prior
    from fsolab.importing.conversion import Imported
    from fsolab.recording.catalogue import Listing
    from fsolab.recording.summary import Summary
    from fsolab_instruments.check import Part, Report

_MOST_LABELS, _MOST_WARNINGS = 24, 5

CALIBRATION_TITLES = ("", "measured", "±", "bench file", "unit")
ERROR_TITLES = ("against", "angle", "bias x (µrad)", "bias y (µrad)", "RMSE (µrad)", "frames")

IMPORT_OPTIONS = {
    "columns": "Titles or numbers in channel order, such as 2-9,12-19.",
    "time": "The time column, or none to ignore it.",
    "unit": "Of the channels: mV, or 305.2 uV for a count.",
    "time_unit": "Of the time column, such as ms.",
    "rate": "The sample rate, such as 10 kHz.",
    "decimal": "The decimal mark of a text file: point or comma.",
    "select": "The matrix, struct or group to read.",
    "samples": "Which of a matrix's are samples: rows or columns.",
}
IMPORT_COMMANDS = {
    "mirror": "The columns of its commanded x and y, such as 6,7 or 6,none.",
    "stage": "The same for the stage.",
    "angle_unit": "Of the commands: urad, or 50 urad for a volt.",
}


def imported(made: "Imported", bench: "Bench") -> str:
    return (
        f"Wrote {made.path}: {made.samples:,} samples at {made.sample_rate:.9g} Hz, "
        f"{made.frames:,} frames, {made.flagged_frames:,} of them flagged.\n"
        f"Channels 0 to {len(made.columns) - 1} of bench '{bench.name}': "
        f"{made.columns[0]} to {made.columns[-1]}."
    )


def sweep_warning(bench: "Bench") -> str:
    """What to ask before a calibration or its test; "" if nothing real would move."""
    if bench.kind != "hardware" or not bench.actuators:
        return ""
    moved = " and the ".join(bench.actuators)
    return f"This will sweep the {moved}, within the bench file's limits."


def _has_aoa_alone(summary: "Summary") -> bool:
    return summary.flags.get("no_pointing") == summary.frames


def flag_counts(summary: "Summary") -> str:
    """How many frames have each flag, or ""."""
    counts = [
        f"{count:,} {flag}"
        for flag, count in summary.flags.items()
        if flag != "no_pointing" or not _has_aoa_alone(summary)
    ]
    return f"Flagged frames: {', '.join(counts)}" if counts else ""


def error_rows(summary: "Summary") -> list[list[str]]:
    """Under the titles `ERROR_TITLES`."""
    from fsolab.physics.angles import NAMES

    return [
        [reference, NAMES[name], *(cell(1e6 * rad) for rad in (*e.bias, e.rmse)), f"{e.frames:,}"]
        for reference, table in summary.errors.items()
        for name, e in table.items()
        if name == "aoa" or not _has_aoa_alone(summary)
    ]


def advice(summary: "Summary") -> list[str]:
    """Why the error table may mislead: how the run ended, its warnings, and what its flags mean."""
    lines = [summary.ending] if summary.failed else []
    distinct = [
        text
        for text in dict.fromkeys(summary.warnings)
        if not (summary.failed and text in summary.ending)
    ]
    lines += [f"During the run: {warning}" for warning in distinct[:_MOST_WARNINGS]]
    if len(distinct) > _MOST_WARNINGS:
        lines.append(f"`fsolab info` lists {len(distinct) - _MOST_WARNINGS} more warnings.")
    if (conflicts := summary.flags.get("prior_conflict", 0)) > 0.01 * summary.frames:
        lines.append(
            f"{conflicts:,} frames contradict the prior, as a commanded offset does. "
            "Their estimates cannot be trusted: use --estimator ml."
        )
    elif summary.estimator in ("map", "kalman") and "commanded" in summary.errors:
        lines.append(
            f"The prior knows nothing of the commands, so {summary.estimator} shrinks or "
            "delays them. To measure the response, use --estimator ml."
        )
    if beyond := max(summary.flags.get(f"{part}out_of_range", 0) for part in ("", "beam_")):
        lines.append(
            f"{beyond:,} frames lie beyond the range that was calibrated, and may be "
            "wrong. Realign the beam, or raise the actuators' limits and calibrate again."
        )
    if _has_aoa_alone(summary):
        lines.append("Pointing needs three lit lenses that are not on a line. AoA does not.")
    return lines


def prior_table(prior: "Prior") -> str:
    lines = [
        f'{key} = "{value * 1e6:.4g} urad"' if key.endswith("std") else f'{key} = "{value:.4g} s"'
        for key, value in vars(prior).items()
        if value is not None
    ]
    return "\n".join(["[prior]", *lines])


LISTED = (
    *("File", "Started", "Length, s", "Bench", "Plan", "Notes", "Ended", "Faults"),
    *("AoA RMSE, µrad", "Pointing RMSE, µrad", "Against"),
)


def listing_row(listing: "Listing") -> list[str | float]:
    """Under the titles `LISTED`, in local time. A number that is not known is NaN."""
    started, rmse = listing.started, listing.rmse or {}
    with suppress(ValueError):
        started = f"{datetime.fromisoformat(started).astimezone():%Y-%m-%d %H:%M:%S}"
    lost = [f"{listing.lost_samples:,} samples were lost."] * bool(listing.lost_samples)
    unread = [listing.ending] * (listing.outcome == "unreadable")
    return [
        *(listing.name, started, math.nan if listing.seconds is None else listing.seconds),
        *(listing.bench, ", ".join(listing.plans), "; ".join(listing.notes), listing.outcome),
        " ".join(unread + listing.faults + lost),
        *(rmse.get(quantity, math.nan) * 1e6 for quantity in ("aoa", "pointing")),
        listing.reference,
    ]


def cell(value: str | float) -> str:
    if isinstance(value, str):
        return " ".join(value.split())
    return f"{value:.2f}" if math.isfinite(value) else "–"


def comparison_rows(runs: Sequence["Compared"]) -> list[list[str]]:
    """A row for each figure and a column for each run, after the row of titles."""
    from fsolab.physics.angles import TITLES

    def column(run: "Compared") -> dict[str, str]:
        summary = run.summary
        errors = summary.errors.get(summary.reference or "", {})
        facts = {
            "": run.label,
            "Bench": run.bench,
            "Estimator": summary.estimator + ", calibrated" * run.calibrated,
            "Length, s": cell(summary.seconds),
            "Ended": "failed" if summary.failed else "finished" if summary.ending else "unknown",
            "Lost samples": f"{summary.lost_samples:,}",
            "RMSE against": summary.reference or "nothing",
        }
        for quantity, title in TITLES.items():
            good = run.good.get(quantity, math.nan) / (summary.frames or math.nan)
            rmse = errors[quantity].rmse if errors else math.nan
            facts[f"{title} RMSE, µrad"] = cell(rmse * 1e6)
            facts[f"{title} spread, µrad"] = cell(run.spread.get(quantity, math.nan) * 1e6)
            facts[f"{title} unflagged, %"] = cell(100 * good)
        return facts

    columns = [column(run) for run in runs]
    return [[name, *(column[name] for column in columns)] for name in columns[0]]


def check_lines(report: "Report") -> list[str]:
    """What a check found, in paragraphs, and last its verdict."""
    lines = [f"Bench file: {fault}\n" for fault in report.faults]
    lines += [f"Doubtful: {doubt}\n" for doubt in report.doubts]
    for part in report.instruments:
        lines.append(f"{part.role} ({part.driver}): {part.identity or 'not reached'}")
        notes = [f"Note: {warning}" for warning in part.warnings]
        failure = [f"Failed: {part.error}"] if part.error else []
        lines += [*(f"  {line}" for line in _fact_lines(part) + notes + failure), ""]
    for finding in report.findings:
        labels = list(finding.labels[:_MOST_LABELS])
        if more := len(finding.labels) - len(labels):
            labels.append(f"and {more} more")
        lines.append(f"{finding.kind.capitalize()}: {', '.join(labels) or 'all channels'}")
        lines.append(f"  {finding.remedy}\n")
    if not report.ok:
        return [*lines, "Mend what is listed, and check again."]
    return [
        *lines,
        "No fault found" + (", but the bench file is doubtful." if report.doubts else "."),
    ]


def _fact_lines(part: "Part") -> list[str]:
    facts = part.facts
    if not facts:
        return []
    if part.role == "daq":
        return [
            f"{facts['channels']} channels of {facts['sample_type']}, ±{facts['range_v']:g} V",
            f"{facts['sample_rate_hz']:.9g} samples/s, {facts['frame_rate_hz']:.9g} frames/s",
            *_skew(facts),
        ]
    travel = ", ".join(
        f"{axis} {_number(low)} to {_number(high)}"
        for axis, (low, high) in zip("xy", facts["travel_urad"], strict=True)
    )
    step = f", in steps of {facts['resolution_urad']:.3g}" if facts["resolution_urad"] else ""
    x, y = map(_number, facts["beam_angle_urad"])
    known = "measured" if facts["reads_back"] else "as set; it measures no position"
    return [
        f"counts in {facts['units']}",
        f"travel in µrad of its own tilt: {travel}{step}",
        f"beam angle now: ({x}, {y}) µrad, {known}",
    ]


def _skew(facts: dict[str, Any]) -> list[str]:
    if "skew_s" not in facts:
        return []
    return [
        f"inputs are read in turn over {facts['skew_s'] * 1e6:.3g} µs, which at the present "
        f"fading moves a lens's AoA by up to {facts['skew_aoa_urad']:.2g} µrad"
    ]


def _number(value: float | None) -> str:
    return "unknown" if value is None else f"{value:.1f}"
