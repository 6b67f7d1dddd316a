"""`fsolab check`."""

from typing import TYPE_CHECKING

import typer

from fsolab_ui.cli import common

if TYPE_CHECKING:
    from fsolab_instruments.check import Part

_SHOWN = 24


def check(bench: common.BenchOption = "demo", json: common.Json = False) -> None:
    """Reach and identify every instrument, and look for bad channels. Nothing moves."""
    from fsolab_instruments.check import check_bench

    report = check_bench(bench)
    if json:
        common.print_json(report.as_dict())
    else:
        common.say(f"{report.bench} ({report.kind})")
        for part in report.instruments:
            common.say(f"\n{part.role} ({part.driver}): {part.identity or 'not reached'}")
            for line in fact_lines(part) + [f"Note: {warning}" for warning in part.warnings]:
                common.say(f"  {line}")
            if part.error:
                common.say(f"  Failed: {part.error}")
        for finding in report.findings:
            labels = list(finding.labels[:_SHOWN])
            if more := len(finding.labels) - len(labels):
                labels.append(f"and {more} more")
            common.say(f"\n{finding.kind.capitalize()}: {', '.join(labels) or 'all channels'}")
            common.say(f"  {finding.remedy}")
        common.say("\nNo fault found." if report.ok else "\nMend the above, and check again.")
    if not report.ok:
        raise typer.Exit(1)


def fact_lines(part: "Part") -> list[str]:
    facts = part.facts
    if not facts:
        return []
    if part.role == "daq":
        return [
            f"{facts['channels']} channels of {facts['sample_type']}, ±{facts['range_v']:g} V",
            f"{facts['sample_rate_hz']:.9g} samples/s, {facts['frame_rate_hz']:.9g} frames/s",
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


def _number(value: float | None) -> str:
    return "unknown" if value is None else f"{value:.1f}"
