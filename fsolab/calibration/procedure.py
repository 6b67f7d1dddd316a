"""The guided procedure: record a dark run and the sweeps, fit them, and write the file."""

import shutil
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from itertools import count
from pathlib import Path

import numpy as np

from fsolab.base.errors import FsolabError, InputError, nearest, reworded
from fsolab.base.output import check_new, write_new
from fsolab.base.progress import Progress, ignore, part
from fsolab.bench import Bench, load_bench
from fsolab.bench.calibration_file import Calibration, parse_calibration
from fsolab.bench.calibration_quality import TRUSTS, Trust
from fsolab.bench.configuration import PathLike
from fsolab.calibration import sweeps
from fsolab.calibration.from_recordings import analyse
from fsolab.calibration.readings import at_rest
from fsolab.calibration.runs import Runs, unheeded
from fsolab.recording.reader import Recording
from fsolab.session.session import Session

SECONDS = 60.0
BLOCK = "Block the beam, so that no laser light reaches the detectors."
UNBLOCK = "Unblock the beam."

_STAGES = {"scatter": "Visiting scattered points", "check": "Visiting fresh points, for the test"}
_RECORDING = 0.9  # of the progress; the fit has the rest


def calibrate(
    bench: PathLike | Bench,
    *,
    output: PathLike,
    ask: Callable[[str], None] | None = None,
    progress: Progress = ignore,
    seed: int | None = None,
    fast: bool | None = None,
    seconds: float = SECONDS,
    trust: str | None = None,
    keep: bool | None = None,
    on_stage: Callable[[str], None] = unheeded,
    on_session: Callable[[Session], None] = unheeded,
) -> Calibration:
    """Measure a bench, and write its calibration to the new file `output`.

    The result's `quality` has the findings, figures, residuals, valid range and trusted scale.
    A poor fit raises `FsolabError` with the reason. The actuators are parked at the end, unless
    Stop ended it.

    Args:
        ask: shows a request to block or unblock the beam, and returns once that is done. A bench
            with a shutter needs none.
        progress: it may raise, to cancel.
        seed, fast: for the mock, which runs flat out unless `fast` is False.
        seconds: about how long to record. Slow actuators take longer.
        trust: "geometry", "stage", "mirror" or "spot"; by default the best for the bench.
        keep: whether the recordings stay, in a folder beside `output`. By default they do, unless
            they are the mock's. After a failure they always do.
        on_stage: told the name of each stage as it begins.
        on_session: given each session before it starts. Its `stop_motion` ends the calibration.
    """
    loaded, path, chosen = load_bench(bench), Path(output), _trust(trust)
    check_request(loaded, path, seconds, chosen)
    keep = loaded.kind != "mock" if keep is None else keep
    names = (f"{path.stem}-recordings{f'-{n}' if n > 1 else ''}" for n in count(1))
    folder = next(path.with_name(name) for name in names if not path.with_name(name).exists())
    runs = Runs(loaded, folder, seed, fast, on_session)
    try:
        _record_all(runs, seconds, ask, on_stage, part(progress, 0.0, _RECORDING))
        on_stage("Fitting")
        text = analyse(folder, chosen, keep, part(progress, _RECORDING, 1.0))
        return _save(text, path)
    except FsolabError as error:
        if folder.exists():
            error.args = (f"{error} The recordings are in {folder}.",)
        keep = True
        raise
    finally:
        if not keep:
            shutil.rmtree(folder, ignore_errors=True)


def check_request(bench: Bench, output: Path, seconds: float, trust: str | None) -> None:
    """Refuse what `calibrate` would, without touching the bench."""
    if not 1 <= seconds <= 3600:
        raise InputError(f"seconds is {seconds}. Give a time from 1 to 3600.")
    needs = "mirror" if trust == "geometry" else trust
    if needs not in (None, "spot", *bench.actuators):
        raise InputError(
            f"Trusting the {trust} needs a {needs}, and this bench has none. Leave trust out."
        )
    check_new(output)


def refit(
    recordings: PathLike, *, output: PathLike, trust: str | None = None, progress: Progress = ignore
) -> Calibration:
    """Fit the recordings of an earlier calibration again, such as with another `trust`."""
    folder, path, chosen = Path(recordings), Path(output), _trust(trust)
    if not (folder / "dark.h5").is_file():
        raise InputError(f"{folder} holds no dark.h5. Give the folder that a calibration left.")
    check_new(path)
    return _save(analyse(folder, chosen, True, progress), path)


def _trust(name: str | None) -> Trust | None:
    if name is None or name in TRUSTS:
        return name
    raise InputError(f"Cannot trust '{name}'. {nearest(name, TRUSTS)}")


def _save(text: str, path: Path) -> Calibration:
    calibration = parse_calibration(text, str(path))
    write_new(path, text)
    return calibration


def _record_all(
    runs: Runs,
    seconds: float,
    ask: Callable[[str], None] | None,
    on_stage: Callable[[str], None],
    progress: Progress,
) -> None:
    bench, frame = runs.bench, 1 / runs.bench.daq.frame_rate
    brief = max(seconds / 20, 0.25, 48 * frame)
    rest = brief if bench.actuators else max(seconds / 2, brief)
    on_stage("Measuring the dark level")
    with _dark(runs, ask) as session:
        plans = sweeps.sweeps(session.envelopes, bench.optics, seconds - 2 * brief, frame)
        edges = np.cumsum([0, brief, rest, *(plan.duration for plan in plans.values())])
        shares = [
            part(progress, a, b)
            for a, b in zip(edges[:-1] / edges[-1], edges[1:] / edges[-1], strict=True)
        ]
        if session.shutter is None and ask:
            ask(BLOCK)
        runs.record(session, "dark", None, brief, shares[0])
    if session.shutter is None and ask:
        ask(UNBLOCK)

    on_stage("Measuring the beam at rest")
    with runs.session(1) as session:
        hold = sweeps.rest(session.envelopes, rest) if plans else None
        runs.record(session, "rest", hold, rest, shares[1])
    with Recording(runs.folder / "dark.h5") as dark, Recording(runs.folder / "rest.h5") as lit:
        at_rest(bench, dark, lit, ignore)

    for index, (name, plan) in enumerate(plans.items(), start=2):
        on_stage(_STAGES.get(name, f"Sweeping the {name}"))
        with runs.session(index) as session:
            runs.record(session, name, plan, plan.duration, shares[index])


@contextmanager
def _dark(runs: Runs, ask: Callable[[str], None] | None) -> Iterator[Session]:
    """A session whose shutter, if it has one, is closed now and opened on every way out."""
    closed = False
    try:
        with runs.session(0) as session:
            if session.shutter:
                closed = True
                session.shutter.block_beam(True)
            elif ask is None:
                raise InputError(
                    "This bench has no shutter, so someone must block the beam when asked. "
                    "Run `fsolab calibrate` in a terminal, or name a line as daq.shutter."
                )
            yield session
    finally:
        if closed:
            _open_shutter(runs)


def _open_shutter(runs: Runs) -> None:
    # The dark run's session took its connection with it.
    try:
        with runs.session(0) as session:
            if session.shutter:
                session.shutter.block_beam(False)
    except FsolabError as error:
        raise reworded(error, f"{error} The shutter may still block the beam.") from error
