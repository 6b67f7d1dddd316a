"""Replay against a bare read, scaling with length and lenses, and the time to start."""

import subprocess
import sys
import tempfile
from functools import partial
from itertools import count
from pathlib import Path

import h5py

import fsolab
from benchmarks.measuring import FSOLAB, Row, memory_row, race, run_watched
from tests.benches import make_bench


def _at_most(work: str, times: dict[str, float], baseline: str, most: float) -> Row:
    ours, theirs = times.values()
    ratio = ours / theirs
    return work, f"{ours:.3f} s", f"{baseline}, {theirs:.3f} s", ratio, f"≤ {most}", ratio <= most


def _read(path: Path) -> None:
    with h5py.File(path) as file:
        file["raw/samples"][:]


def measure(full: bool) -> list[Row]:
    seconds = 30 if full else 10
    with tempfile.TemporaryDirectory() as name:
        folder, numbers = Path(name), count()
        usual, long, wide = (folder / f"{word}.h5" for word in ("usual", "long", "wide"))
        # The same area, so that every lens is lit.
        many = make_bench(optics__grid=[20, 18], optics__pitch="12 mm", optics__lens_radius="5 mm")
        for path, bench, length in ((usual, "demo", 1), (long, "demo", 10), (wide, many, 1)):
            fsolab.record(bench, seconds=seconds * length, seed=1, fast=True, output=path)

        def record(bench: object, length: int = 1) -> None:
            output = folder / "scratch.h5"
            fsolab.record(bench, seconds=seconds * length / 3, seed=1, fast=True, output=output)
            output.unlink()

        def report(path: Path) -> None:
            fsolab.report(path, folder / f"{next(numbers)}.html")

        rows, short = [], folder / "short.h5"
        fsolab.record(seconds=5, seed=1, fast=True, output=short)
        for path, length in ((short, 5), (usual, seconds)):
            times = race({"ours": partial(fsolab.replay, path), "h5py": partial(_read, path)}, 15)
            rows.append(_at_most(f"replay of {length} s of demo", times, "h5py's read", 3))
        jobs = {
            "record": (partial(record, "demo"), partial(record, "demo", 10), partial(record, many)),
            "replay": [partial(fsolab.replay, path) for path in (usual, long, wide)],
            "report": [partial(report, path) for path in (usual, long, wide)],
        }
        for job, (base, longer, wider) in jobs.items():
            times = race({"usual": base, "the length": longer, "the lenses": wider}, 3)
            for what in ("the length", "the lenses"):
                pair = {what: times[what], "usual": times["usual"]}
                rows.append(_at_most(f"{job}, 10× {what}", pair, "usual size", 12))

        for job, arguments in {
            "record": lambda path, n: [
                "--fast",
                "--seconds",
                seconds * n,
                "-o",
                f"{path}.again.h5",
            ],
            "replay": lambda path, n: [path],
            "report": lambda path, n: [path, "-o", f"{path}.html"],
        }.items():
            sizes = ((usual, 1), (long, 10))
            peaks = [run_watched([*FSOLAB, job, *arguments(*size)])[1] for size in sizes]
            rows.append(memory_row(job, *peaks))

        peaks = []
        for repeats in (100, 1000):
            table = folder / f"{repeats}.csv"
            table.write_text(("0.5," * 15 + "0.5\n") * 1000 * repeats, encoding="ascii")
            arguments = [table, "--bench", "tabletop", "-o", f"{table}.h5"]
            peaks.append(run_watched([*FSOLAB, "import", *arguments])[1])
        rows.append(memory_row("import", *peaks))

    commands = {"ours": [*FSOLAB, "--help"], "numpy": [sys.executable, "-c", "import numpy"]}
    times = race({key: partial(subprocess.check_output, c) for key, c in commands.items()}, 9)
    return [*rows, _at_most("fsolab --help", times, "import numpy", 3)]
