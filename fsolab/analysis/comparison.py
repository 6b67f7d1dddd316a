"""Several recordings side by side, from the estimates that were made live."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from fsolab.base.arrays import Floats
from fsolab.base.progress import Progress, ignore, part
from fsolab.recording.reader import Recording
from fsolab.recording.summary import ErrorSums, Summary, Tally
from fsolab.stream.spectra import Spectrum, Welch


@dataclass(frozen=True, eq=False)
class Compared:
    """One run. The dictionaries hold the angles that its bench gives.

    Attributes:
        label: its file's name, with as much of the path as tells it from the others.
        summary: as `replay` gives it, so its errors count flagged frames too.
        good: how many frames no flag bears on. `spread` and `spectra` are of those.
        spread: the root mean square distance from the mean, in radians.
        spectra: of x and y together, in rad²/Hz.
    """

    label: str
    bench: str
    calibrated: bool
    summary: Summary
    good: dict[str, int]
    spread: dict[str, float]
    spectra: dict[str, Spectrum]


def compare(paths: Sequence[Path], progress: Progress = ignore) -> list[Compared]:
    paths = list(dict.fromkeys(paths))
    stems = [path.stem for path in paths]

    def run(index: int, path: Path) -> Compared:
        label = path.stem if stems.count(path.stem) == 1 else str(path)
        return _one(path, label, part(progress, index / len(paths), (index + 1) / len(paths)))

    return [run(index, path) for index, path in enumerate(paths)]


def _one(path: Path, label: str, progress: Progress) -> Compared:
    with Recording(path) as recording:
        configuration = recording.configuration
        tally, quantities = Tally(recording, configuration.method), configuration.quantities
        welch = {q: Welch(recording.frame_rate, 2, recording.frames) for q in quantities}
        sums = {quantity: ErrorSums() for quantity in quantities}
        for results in recording.stored():
            tally.add(results)
            for quantity in quantities:
                good = results.estimates.good(quantity)[:, None]
                angles: Floats = np.where(good, getattr(results.estimates, quantity), np.nan)
                welch[quantity].add(results.number, angles)
                sums[quantity].add(angles)
            progress(float(results.time[-1]) / recording.duration)
        summary = tally.summary()
    totals = {quantity: total.result() for quantity, total in sums.items()}
    spectra = {quantity: total.spectrum() for quantity, total in welch.items()}
    return Compared(
        label,
        configuration.bench.name,
        configuration.calibration is not None,
        summary,
        {quantity: total.frames for quantity, total in totals.items()},
        {
            q: float(np.sqrt(np.maximum(t.rmse**2 - np.hypot(*t.bias) ** 2, 0)))
            for q, t in totals.items()
        },
        {q: Spectrum(s.frequency, s.density.sum(axis=1), s.windows) for q, s in spectra.items()},
    )
