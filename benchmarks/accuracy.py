"""The accuracy of the estimators and the coverage of their error bars, as the manual's tables.

python -m benchmarks.accuracy
"""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from fsolab.estimation import METHODS, Estimates, bounds, estimate
from fsolab.paper.scores import squared_distance
from fsolab.paper.trials import (
    FRAME_RATE,
    PRIOR,
    Trials,
    correlated,
    gauss_markov,
    independent,
    observe,
)
from fsolab.physics.angles import QUANTITIES
from fsolab.physics.optics import Optics

FRAMES = 50_000
PAPER = Optics.paper()
GG = (10, 10)
CASES = {
    "GG(10,10), 0 dB": (GG, 0, 0.0),
    "GG(10,10), 10 dB": (GG, 10, 0.0),
    "GG(10,10), 20 dB": (GG, 20, 0.0),
    "GG(10,10), 40 dB": (GG, 40, 0.0),
    "GG(4.2,1.4), 20 dB": ((4.2, 1.4), 20, 0.0),
    "GG(10,10), 30 dB, 300 µrad offset": (GG, 30, 300e-6),
}


def _run(trials: Trials, optics: Optics, method: str) -> Estimates:
    return estimate(trials.frames, optics, method, prior=PRIOR, frame_rate=FRAME_RATE)


def _rmse(found: Estimates, trials: Trials, angle: str) -> str:
    errors = squared_distance(getattr(found, angle), getattr(trials, angle))
    return _figure(1e6 * np.sqrt(np.nanmean(errors)))


def _figure(value: float) -> str:
    return f"{value:#.3g}".rstrip(".")


def _coverage(found: Estimates, trials: Trials, angle: str) -> str:
    error = np.abs(getattr(found, angle) - getattr(trials, angle))
    return f"{100 * np.mean(error <= 1.96 * getattr(found, f'{angle}_std')):.1f}"


def _table(title: str, columns: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    print(f"\n{title}\n")
    for cells in (columns, ["---"] * len(columns), *rows):
        print("|", " | ".join(cells), "|")


def _paper_cases(rng: np.random.Generator) -> None:
    accuracy, coverage = [], []
    for case, (fading, snr_db, offset) in CASES.items():
        run = correlated(PAPER, FRAMES, None, fading, rng)
        pointing = run.pointing + np.array([offset, 0])
        moving = observe(PAPER, pointing, run.jitter, run.turbulence, snr_db, rng)
        still = independent(PAPER, FRAMES, snr_db, fading, rng, offset=(offset, 0))
        errors, covered = [case], [case]
        for method in METHODS:
            trials = moving if method == "kalman" else still
            found = _run(trials, PAPER, method)
            flagged = method in ("map", "kalman") and found.good("pointing").mean() < 0.01
            for cells, score in ((errors, _rmse), (covered, _coverage)):
                figures = " / ".join(score(found, trials, angle) for angle in QUANTITIES)
                cells.append("flagged" if flagged else figures)
        limit = bounds(PAPER, snr_db=snr_db, fading=fading, prior=PRIOR, pointing=(offset, 0))
        accuracy.append([*errors, " / ".join(_figure(1e6 * x) for x in limit.cramer_rao)])
        coverage.append(covered)
    _table("RMSE in µrad: AoA / pointing / jitter", ["Case", *METHODS, "Cramér-Rao"], accuracy)
    _table("Coverage in %: AoA / pointing / jitter", ["Case", *METHODS], coverage)


def _turbulence(rng: np.random.Generator) -> None:
    trials = correlated(PAPER, FRAMES, 20, GG, rng)
    still = independent(PAPER, FRAMES, 20, GG, rng)
    cells = []
    for method in METHODS[1:]:
        run = trials if method == "kalman" else still
        error = squared_distance(_run(run, PAPER, method).turbulence, run.turbulence)
        cells.append(f"{np.nansum(error) / (run.turbulence**2).sum():.4f}")
    _table("NMSE of the turbulence, GG(10,10), 20 dB", METHODS[1:], [cells])


def _other_benches(rng: np.random.Generator) -> None:
    def faded(optics: Optics, length: float) -> Trials:
        """Log-normal fading of index 0.21, correlated as exp(−(distance/length)²)."""
        run = correlated(optics, FRAMES, None, None, rng)
        distance2 = ((optics.lens_xy[:, None] - optics.lens_xy) ** 2).sum(axis=2)
        values, vectors = np.linalg.eigh(np.exp(-distance2 / length**2))
        normal = gauss_markov(run.turbulence.shape, 2, rng) @ (vectors * np.abs(values) ** 0.5).T
        turbulence = np.exp(np.sqrt(np.log(1.21)) * normal) / 1.1
        return observe(optics, run.pointing, run.jitter, turbulence, 20, rng)

    no_boresight = np.zeros(2)
    scattered = replace(PAPER, lens_xy=rng.uniform(-0.12, 0.12, (15, 2)), boresight=no_boresight)
    real = replace(PAPER, boresight=rng.normal(0, 100e-6, (36, 2)), gap=8e-6, masked=(0, 7, 20))
    small = replace(PAPER, lens_xy=Optics.paper(2).lens_xy * 2.5, boresight=no_boresight)
    cases = {
        "15 scattered lenses": (scattered, correlated(scattered, FRAMES, 20, GG, rng)),
        "Boresights, a gap, 3 masked lenses": (real, correlated(real, FRAMES, 20, GG, rng)),
        "2 × 2 lenses, GG(400,400), 30 dB": (small, correlated(small, FRAMES, 30, (400, 400), rng)),
        "Log-normal fading, index 0.21": (PAPER, faded(PAPER, 1e-6)),
    }
    for pitches in (0.5, 1, 2):
        cases[f"The same, correlated over {pitches} × the pitch"] = (
            PAPER,
            faded(PAPER, 0.04 * pitches),
        )
    rows = []
    for case, (optics, trials) in cases.items():
        each = (_run(trials, optics, method) for method in METHODS)
        cells = (
            f"{_rmse(x, trials, 'pointing')} ({_coverage(x, trials, 'pointing')})" for x in each
        )
        rows.append([case, *cells])
    _table("Pointing RMSE in µrad (coverage in %)", ["Case", *METHODS], rows)


def _wrong_power(rng: np.random.Generator) -> None:
    trials = independent(PAPER, FRAMES, 30, GG, rng, offset=(300e-6, 0))
    factors, cells = (1, 1.1, 2, 100), []
    for factor in factors:
        found = _run(trials, replace(PAPER, power=factor), "ml")
        bias = np.hypot(*np.nanmean(found.pointing - trials.pointing, axis=0))
        cells.append(f"{_rmse(found, trials, 'pointing')} (bias {1e6 * bias:.1f})")
    columns = [f"power × {factor}" for factor in factors]
    _table("Pointing RMSE of ml in µrad at the 300 µrad offset", columns, [cells])


if __name__ == "__main__":
    for part in (_paper_cases, _turbulence, _other_benches, _wrong_power):
        part(np.random.default_rng(0))
