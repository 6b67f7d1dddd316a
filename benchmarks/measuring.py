"""What the benchmarks share."""

import subprocess
import sys
import time
import timeit
from collections.abc import Callable, Mapping
from contextlib import suppress

import numpy as np
import psutil

Row = tuple[str, str, str, float, str, bool]
"""Work, measured, baseline, ratio, target, and whether it was met."""

FSOLAB = [sys.executable, "-m", "fsolab_ui"]


def race(work: Mapping[str, Callable[[], object]], rounds: int, calls: int = 1) -> dict[str, float]:
    """The seconds that each call takes, at best. The contestants take turns."""
    times = [[timeit.timeit(job, number=calls) for job in work.values()] for _ in range(rounds)]
    return dict(zip(work, (np.min(times, axis=0) / calls).tolist(), strict=True))


def run_watched(command: list[object]) -> tuple[float, float]:
    """The seconds that a command takes, and its peak resident memory in MB."""
    began, peak = time.perf_counter(), 0
    words, quiet = [str(word) for word in command], subprocess.DEVNULL
    with psutil.Popen(words, stdout=quiet, stderr=quiet) as child:
        while child.poll() is None:
            with suppress(psutil.Error):
                peak = max(peak, child.memory_info().rss)
            time.sleep(0.005)
    if child.returncode:
        raise subprocess.CalledProcessError(child.returncode, command)
    return time.perf_counter() - began, peak / 1e6


def memory_row(work: str, usual: float, long: float) -> Row:
    ratio = long / usual
    met = ratio <= 1.1 and long < 500
    return (
        f"{work}, memory at 10× the length",
        f"{long:.0f} MB",
        f"{usual:.0f} MB",
        ratio,
        "≤ 1.1, < 500 MB",
        met,
    )
