"""The speed of the estimators, beside the plain NumPy transcription of the paper.

    python -m benchmarks.estimators

Each figure is the best of several rounds, in which the contestants take turns.
"""

import timeit
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial

import numpy as np

from fsolab.estimation import Estimator
from fsolab.optics import Optics, grid
from fsolab.paper.trials import FRAME_RATE, PRIOR, correlated
from tests.oracle import oracle

Row = tuple[str, str, str, float, str, bool]
"""Work, measured, baseline, ratio, target, and whether it was met."""

_FRAMES = 200_000
_TARGETS = {"ols": 10, "ml": 2, "map": 2, "kalman": 2}


def _race(
    work: Mapping[str, Callable[[], object]], rounds: int, calls: int = 1
) -> dict[str, float]:
    """The seconds that each call takes."""
    times = [[timeit.timeit(job, number=calls) for job in work.values()] for _ in range(rounds)]
    return dict(zip(work, (np.min(times, axis=0) / calls).tolist(), strict=True))


def _jobs(optics: Optics, frames: np.ndarray) -> dict[str, Callable[[], object]]:
    prepared = {m: Estimator(optics, m, prior=PRIOR, frame_rate=FRAME_RATE) for m in _TARGETS}
    return {method: partial(estimator.process, frames) for method, estimator in prepared.items()}


def measure() -> list[Row]:
    rng, optics = np.random.default_rng(0), Optics.paper()
    frames = correlated(optics, _FRAMES, 20, (10, 10), rng).frames
    rows: list[Row] = []

    time = _race({"oracle": partial(oracle, frames, optics), **_jobs(optics, frames)}, 7)
    for method, target in _TARGETS.items():
        ratio = time["oracle"] / time[method]
        ours, theirs = (f"{_FRAMES / time[name]:,.0f} frames/s" for name in (method, "oracle"))
        work = f"{method}, {_FRAMES:,} frames"
        rows.append((work, ours, f"NumPy, {theirs}", ratio, f"≥ {target}", ratio >= target))

    one = frames[:1]
    time = _race({"oracle": partial(oracle, one, optics), **_jobs(optics, one)}, 50, 100)
    for method in _TARGETS:
        ratio = time["oracle"] / time[method]
        ours, theirs = (f"{time[name] * 1e6:.1f} µs" for name in (method, "oracle"))
        rows.append((f"{method}, one frame", ours, f"NumPy, {theirs}", ratio, "≥ 10", ratio >= 10))

    # The same area, so that every lens is lit, and as many samples, so that caches help neither.
    large = replace(optics, lens_xy=grid(20, 18, 0.012), boresight=np.zeros(2))
    count = _FRAMES // 10
    many = _jobs(large, correlated(large, count, 20, (10, 10), rng).frames)
    for method, usual in _jobs(optics, frames).items():
        time = _race({"many": many[method], "usual": usual}, 7)
        each = time["many"] / count, time["usual"] / _FRAMES
        ours, theirs = (f"{seconds * 1e6:.2f} µs a frame" for seconds in each)
        ratio = each[0] / each[1]
        work = f"{method}, 360 lenses"
        rows.append((work, ours, f"36 lenses, {theirs}", ratio, "≤ 12", ratio <= 12))
    return rows


if __name__ == "__main__":
    for work, ours, theirs, ratio, target, met in measure():
        print(f"{work:24}{ours:22}{theirs:30}{ratio:5.1f} {target:5} {'' if met else 'MISSED'}")
