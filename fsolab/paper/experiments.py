"""The Monte Carlo experiments. Angles here are vector RMSE in µrad, as the paper gives them."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from fsolab.base.arrays import Floats
from fsolab.base.errors import InputError
from fsolab.base.progress import Progress, ignore
from fsolab.estimation import METHODS, bounds, estimate
from fsolab.paper import trials as draw
from fsolab.paper.scores import Score, ratio_of_means, rmse_urad, squared_distance
from fsolab.paper.trials import FRAME_RATE, PRIOR, Trials
from fsolab.physics import forward_model
from fsolab.physics.angles import QUANTITIES
from fsolab.physics.optics import Optics

FEWEST_TRIALS, MOST_TRIALS = 100, 1_000_000
FADING = (10.0, 10.0)
BASELINE = "6 × 6, no pointing compensation"

_CHUNK = 10_000
# (fading, SNR, oracle), and the published AoA, pointing and jitter. 0 stands for "below 1e-9".
_TABLE_I = {
    (None, 20, False): (4.41, 2.75, 5.17),
    (None, 40, False): (0.44, 0.27, 0.52),
    (FADING, 20, False): (4.88, 19.79, 20.35),
    (FADING, 40, False): (0.48, 17.93, 17.94),
    (FADING, None, False): (0.0, 17.92, 17.92),
    (FADING, None, True): (0.0, 0.0, 0.0),
}

_Draw = Callable[..., Trials]
_Angles = dict[str, Score]


@dataclass(frozen=True)
class TableRow:
    gains: str
    snr_db: float | None
    """None is noiseless."""
    estimator: str
    rmse_urad: _Angles
    published_urad: dict[str, float]


@dataclass(frozen=True)
class Comparison:
    """The five methods and their limits at one SNR, under GG(10,10)."""

    snr_db: float
    rmse_urad: dict[str, _Angles]
    bounds_urad: dict[str, dict[str, float]]


@dataclass(frozen=True)
class Reproduction:
    trials: int
    seed: int
    table1: list[TableRow]
    figure2: dict[int, _Angles]
    """By SNR."""
    figure3: dict[str, dict[int, Score]]
    """The turbulence's NMSE, by curve and SNR."""
    methods: list[Comparison]


def check_trials(trials: int) -> None:
    if not FEWEST_TRIALS <= trials <= MOST_TRIALS:
        raise InputError(f"{trials} trials: give {FEWEST_TRIALS} to {MOST_TRIALS:,}.")


def reproduce(trials: int, seed: int, progress: Progress = ignore) -> Reproduction:
    """Every experiment, with this many trials for each point. The paper used 8,000."""
    check_trials(trials)
    rng = np.random.default_rng(seed)
    table = table1(trials, rng)
    progress(0.1)
    second = figure2(trials, rng)
    progress(0.25)
    third = figure3(trials, rng)
    methods = []
    for snr_db in range(0, 41, 10):
        progress(0.6 + snr_db / 125)
        methods.append(compare(snr_db, trials, rng))
    return Reproduction(trials, seed, table, second, third, methods)


def table1(trials: int, rng: np.random.Generator) -> list[TableRow]:
    rows = []
    for (fading, snr_db, oracle), published in _TABLE_I.items():
        scores = _angles(("ols",), draw.independent, trials, snr_db, fading, rng, oracle)["ols"]
        gains, estimator = "GG(10,10)" if fading else "1", "oracle" if oracle else "ols"
        values = dict(zip(QUANTITIES, published, strict=True))
        rows.append(TableRow(gains, snr_db, estimator, scores, values))
    return rows


def figure2(trials: int, rng: np.random.Generator) -> dict[int, _Angles]:
    """``ols`` against SNR, with no fading."""
    return {
        snr_db: _angles(("ols",), draw.independent, trials, snr_db, None, rng)["ols"]
        for snr_db in range(0, 41, 5)
    }


def figure3(trials: int, rng: np.random.Generator) -> dict[str, dict[int, Score]]:
    """The NMSE of the turbulence from ``wls`` against SNR, for three arrays and the baseline."""
    curves: dict[str, dict[int, Score]] = {}
    for side in (4, 5, 6):
        optics = Optics.paper(side)
        for snr_db in range(0, 41, 5):
            sums = []
            for count in _chunks(trials):
                run = draw.independent(optics, count, snr_db, FADING, rng)
                found = estimate(run.frames, optics, "wls")
                fadings = [0 * run.turbulence, found.turbulence]
                if side == 6:
                    fadings.append(_uncompensated(run.frames, optics, found.aoa))
                sums.append([squared_distance(fading, run.turbulence) for fading in fadings])
            energy, *errors = np.concatenate(sums, axis=1)
            for name, error in zip((f"{side} × {side}", BASELINE), errors, strict=False):
                curves.setdefault(name, {})[snr_db] = ratio_of_means(error, energy)
    return curves


def compare(snr_db: float, trials: int, rng: np.random.Generator) -> Comparison:
    """``kalman`` sees frames that are correlated in time; the others see independent ones."""
    scores = _angles(METHODS[:-1], draw.independent, trials, snr_db, FADING, rng)
    scores |= _angles(("kalman",), draw.correlated, trials, snr_db, FADING, rng)
    limits = bounds(
        Optics.paper(), snr_db=snr_db, fading=FADING, prior=PRIOR, frame_rate=FRAME_RATE
    )
    in_urad = {
        name: {angle: 1e6 * getattr(limit, angle) for angle in QUANTITIES}
        for name, limit in vars(limits).items()
    }
    return Comparison(snr_db, scores, in_urad)


def _chunks(trials: int) -> Iterator[int]:
    return (min(_CHUNK, trials - done) for done in range(0, trials, _CHUNK))


def _angles(
    methods: tuple[str, ...],
    source: _Draw,
    trials: int,
    snr_db: float | None,
    fading: tuple[float, float] | None,
    rng: np.random.Generator,
    oracle: bool = False,
) -> dict[str, _Angles]:
    optics = Optics.paper()
    errors: dict[str, dict[str, list[Floats]]] = {m: {a: [] for a in QUANTITIES} for m in methods}
    for count in _chunks(trials):
        run = source(optics, count, snr_db, fading, rng)
        frames = run.frames / run.turbulence[..., None] if oracle else run.frames
        for method in methods:
            found = estimate(frames, optics, method, prior=PRIOR, frame_rate=FRAME_RATE)
            for angle, parts in errors[method].items():
                parts.append(squared_distance(getattr(found, angle), getattr(run, angle)))
    batch = min(200, trials // 10) if source is draw.correlated else 1
    return {
        method: {angle: rmse_urad(np.concatenate(parts), batch) for angle, parts in each.items()}
        for method, each in errors.items()
    }


def _uncompensated(frames: Floats, optics: Optics, aoa: Floats) -> Floats:
    """The paper's baseline: the turbulence as if the pointing were zero."""
    gain = optics.power * forward_model.quadrant_gain(optics, aoa).sum(axis=2)
    gain *= forward_model.pointing_gain(optics, np.zeros((1, 2)))
    gain = np.maximum(gain, 1e-6 * gain.max(axis=1, keepdims=True))
    return np.asarray(np.maximum(frames.sum(axis=2) / gain, 0))
