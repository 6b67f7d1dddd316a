"""Whole jobs in one call: record a run, replay one, or fit a prior to one."""

import math
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from fsolab import estimation
from fsolab.bench import Bench
from fsolab.calibration.file import Calibration
from fsolab.configuration import Configuration, PathLike
from fsolab.errors import FsolabError, InputError
from fsolab.estimation import Prior
from fsolab.export import csv_writer
from fsolab.output import automatic_name, check_new
from fsolab.plans.file import Plan
from fsolab.progress import Progress, ignore
from fsolab.recording.copies import copy_of
from fsolab.recording.reader import Recording
from fsolab.results import Results
from fsolab.session.session import RECORDINGS, Session
from fsolab.session.signals import on_quit
from fsolab.summary import Summary, Tally


def record(
    bench: PathLike | Bench = "demo",
    *,
    output: PathLike | None = None,
    plan: PathLike | None = None,
    seconds: float | None = None,
    calibration: PathLike | Calibration | None = None,
    estimator: str | None = None,
    seed: int | None = None,
    fast: bool = False,
    progress: Progress = ignore,
) -> Summary:
    """Acquire, estimate and record, for `seconds`, to the end of the plan, or until Ctrl-C.

    Without `output`, the file gets a new name in the folder `recordings`.
    """
    session = Session(bench, calibration=calibration, estimator=estimator, seed=seed, fast=fast)
    with session:
        return run_session(session, output=output, plan=plan, seconds=seconds, progress=progress)


def run_session(
    session: Session,
    *,
    output: PathLike | None,
    plan: PathLike | Plan | None = None,
    seconds: float | None = None,
    progress: Progress = ignore,
) -> Summary:
    """Record the whole run of a session that has not started, and close it."""
    path = Path(output or automatic_name(RECORDINGS, session.bench.name))
    check_new(path)
    chosen = session.first_plan(plan)
    length = seconds or (chosen.duration if chosen else math.inf)
    if session.fast and seconds is None and length == math.inf:
        raise InputError("Flat out and with no end, the mock would fill the disk. Give --seconds.")
    interrupted: list[bool] = []
    # The handler only takes a note: it may run while this thread holds a lock.
    with on_quit(lambda: interrupted.append(True)):
        session.start(plan=chosen or "none", seconds=seconds, output=path)
        try:
            while not (session.wait(0.05) or interrupted or session.status().motion_error):
                progress(min(session.status().time / length, 1.0))
            session.close()
            if fault := session.status().motion_error:
                raise fault
        except FsolabError as error:
            if str(path) in str(error):
                raise
            raise type(error)(f"{error} The run up to there is in {path}.") from error
    with Recording(path) as recording:
        tally = Tally(recording, recording.configuration.method)
        for results in recording.stored():
            tally.add(results)
        return tally.summary()


def replay(
    path: PathLike,
    *,
    output: PathLike | None = None,
    estimator: str | None = None,
    calibration: PathLike | Calibration | None = None,
    prior: Prior | None = None,
    bench: PathLike | Bench | None = None,
    start: float = 0.0,
    stop: float = math.inf,
    progress: Progress = ignore,
) -> Summary:
    """Estimate again from a recording's raw samples, between two times.

    What is not given is as it was recorded. `output` is a new .h5 or .csv file.
    """
    if not start < stop:
        raise InputError(f"start is {start} s and stop is {stop} s. Give a later stop.")
    with Recording(path) as recording, ExitStack() as stack:
        configuration = recording.configuration.override(
            estimator=estimator, calibration=calibration, prior=prior, bench=bench
        )
        stretches = recording.results_of(configuration, start, stop)
        tally = Tally(recording, configuration.method)
        sinks: list[Callable[[Results], None]] = [tally.add]
        if output is not None:
            sinks.append(stack.enter_context(_output(recording, Path(output), configuration)))
        for results in stretches:
            for sink in sinks:
                sink(results)
            progress((results.time[-1] - start) / (min(stop, recording.duration) - start))
        return tally.summary()


def fit_prior(
    path: PathLike,
    *,
    calibration: PathLike | Calibration | None = None,
    bench: PathLike | Bench | None = None,
) -> Prior:
    """Fit the prior of `map` and `kalman` to a recording's raw samples, without any truth."""
    with Recording(path) as recording:
        configuration = recording.configuration.override(
            estimator="ml", calibration=calibration, bench=bench
        )
        chunks = ((r.number, r.estimates) for r in recording.results_of(configuration))
        frame_rate = recording.sample_rate / configuration.bench.daq.frame_length
        return estimation.fit_prior(chunks, configuration.optics, frame_rate)


@contextmanager
def _output(
    recording: Recording, path: Path, configuration: Configuration
) -> Iterator[Callable[[Results], None]]:
    if path.suffix.lower() == ".csv":
        with csv_writer(path, recording) as write:
            yield write
    elif path.suffix.lower() in (".h5", ".hdf5"):
        with copy_of(recording, path, configuration, raw=False) as writer:

            def append(results: Results) -> None:
                writer.add_frames(results.number, results.estimates, results.truth)
                writer.commit_if_full()

            yield append
    else:
        raise InputError(f"Cannot tell what to write to {path}. End its name in .h5 or .csv.")
