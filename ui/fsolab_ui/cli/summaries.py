"""The error table of `record` and `replay`, for people and as JSON."""

import math
from collections.abc import Sequence
from typing import Any

from fsolab.base.units import URAD
from fsolab.physics.angles import NAMES, QUANTITIES
from fsolab.recording.summary import Summary
from fsolab_ui import wording
from fsolab_ui.cli.common import print_table, say, tell


def as_json(summary: Summary) -> dict[str, Any]:
    errors = {
        reference: {
            "rmse_urad": {name: e.rmse / URAD for name, e in table.items()},
            "bias_urad": {name: [axis / URAD for axis in e.bias] for name, e in table.items()},
        }
        for reference, table in summary.errors.items()
    }
    best = next(iter(errors.values()), {"rmse_urad": dict.fromkeys(QUANTITIES)})
    return {
        "file": summary.path,
        "estimator": summary.estimator,
        "seconds": summary.seconds,
        "frames": summary.frames,
        "lost_samples": summary.lost_samples,
        "flags": summary.flags,
        "reference": summary.reference,
        "rmse_urad": best["rmse_urad"],
        "errors": errors,
        "warnings": summary.warnings,
        "ending": summary.ending,
        "failed": summary.failed,
    }


def print_one(summary: Summary) -> None:
    say(
        f"{summary.path}: {summary.seconds:.3f} s, {summary.frames:,} frames, "
        f"{summary.lost_samples:,} lost samples, estimator {summary.estimator}"
    )
    if flags := wording.flag_counts(summary):
        say(flags)
    if summary.errors:
        print_table(wording.ERROR_TITLES, wording.error_rows(summary), left=2)
    else:
        say("Nothing was commanded, so there is nothing to compare the estimates with.")
    print_advice(summary)


def print_many(summaries: Sequence[Summary]) -> None:
    rows = []
    for summary in summaries:
        errors = summary.errors.get(summary.reference or "", {})
        rmse = [wording.cell(errors[q].rmse / URAD if errors else math.nan) for q in QUANTITIES]
        counts = [f"{summary.frames:,}", f"{summary.lost_samples:,}"]
        rows.append(
            [str(summary.path), summary.estimator, summary.reference or "–", *counts, *rmse]
        )
    columns = ["file", "estimator", "against", "frames", "lost", *NAMES.values()]
    print_table(columns, rows, title="RMSE in µrad", left=3)
    for summary in summaries:
        print_advice(summary, f"{summary.path}: ")


def print_advice(summary: Summary, prefix: str = "") -> None:
    for line in wording.advice(summary):
        tell(prefix + line)
