"""Whole jobs in one call: record a run, replay one, or fit a prior to one."""

import logging
import math
import signal
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from pathlib import Path

from fsolab import estimation
from fsolab.base.arrays import Ints
from fsolab.base.errors import FsolabError, InputError, reworded
from fsolab.base.output import automatic_name
from fsolab.base.progress import Progress, ignore
from fsolab.base.waiting import wait_for
from fsolab.bench import Bench
from fsolab.bench.calibration_file import Calibration
from fsolab.bench.configuration import Configuration, PathLike
from fsolab.bench.diffraction import objections
from fsolab.estimation import Estimates, Prior
from fsolab.estimation.prior_check import objection
from fsolab.motion.plans.plan_file import Plan
from fsolab.recording.copies import copy_of
from fsolab.recording.csv_export import csv_writer
from fsolab.recording.reader import Recording
from fsolab.recording.summary import Summary, Tally
from fsolab.session.run import State
from fsolab.session.session import RECORDINGS, Session
from fsolab.session.signals import ended_by, on_quit
from fsolab.stream.frames import Frames
from fsolab.stream.pipeline import Pipeline
from fsolab.stream.results import Results
from fsolab.stream.tilt_watch import TiltWatch, is_about_tilts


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

    Without `output`, the file gets a new name in the folder `recordings`. Ctrl-C or SIGTERM takes
    its usual effect once the bench is parked and the file closed, so that it ends a script's
    whole scan. Only Ctrl-C in a run that has no other end just returns.
    """
    session = Session(bench, calibration=calibration, estimator=estimator, seed=seed, fast=fast)
    signals: list[int] = []
    try:
        with session:
            return run_session(session, output, plan, seconds, progress, signals)
    except FsolabError as error:
        if signals:  # the signal takes its place
            logging.getLogger("fsolab").error("%s", error)
        raise
    finally:
        if signals:
            signal.raise_signal(signals[0])


def run_session(
    session: Session,
    output: PathLike | None,
    plan: PathLike | Plan | None,
    seconds: float | None,
    progress: Progress,
    interruptions: list[int],
) -> Summary:
    """Record the whole run of a new session. `interruptions` gets the signals that cut it short.

    A loop that opened by itself raises nothing, since the run went on. The summary says it failed.
    """
    path = Path(output or automatic_name(RECORDINGS, session.bench.name))
    if path.suffix.lower() in (".csv", ".toml", ".html", ".pdf"):
        raise InputError(f"A recording is an HDF5 file, and {path} would mislead. End it in .h5.")
    run, folder = session.run, Path.cwd()
    order = session.order(plan, seconds, run.motion.stops)
    if session.fast and order.length == math.inf:
        raise InputError("Flat out and with no end, the mock would fill the disk. Give --seconds.")
    with on_quit() as signals:
        session.start_order(order, path)
        while not (wait_for(lambda: run.state is State.ENDED, 0.05) or signals or run.motion.fault):
            progress(min(session.status().time / order.length, 1.0))
        if signals:
            if order.length < math.inf:
                run.event("warning", f"{signal.Signals(signals[0]).name} ended the run early.")
            run.end(ended_by(signals[0]), park=True)
        with suppress(FsolabError):  # raised below, with the name of the file
            session.close()
    expected = signal.SIGINT if order.length == math.inf else None
    interruptions += [number for number in signals if number != expected]
    path = run.recordings.last.path if run.recordings.last else path
    if (failures := run.failures()) not in ([], [run.motion.lost_loop]):
        text = " ".join(map(str, failures))
        where = "" if str(path) in text else f" The run up to there is in {path}."
        raise reworded(failures[-1], text + where) from failures[-1]
    with Recording(folder / path) as recording:
        tally = Tally(recording, recording.configuration.method)
        for results in recording.stored():
            tally.add(results)
    return replace(tally.summary(), path=path)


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
    with Recording(path) as recording, ExitStack() as stack:
        start, stop = recording.span(start, stop)
        configuration = recording.configuration.override(
            estimator=estimator, calibration=calibration, prior=prior, bench=bench
        )
        for text in objections(configuration.optics):
            logging.getLogger("fsolab").warning("%s", text)
        noticed: list[str] = []
        stretches = recording.results_of(configuration, start, stop)
        if recording.has_raw:
            stretches = _watched(
                recording.replay(configuration, start, stop), configuration, noticed
            )
        tally = Tally(recording, configuration.method)
        sinks: list[Callable[[Results], None]] = [tally.add]
        if output is not None:
            sinks.append(stack.enter_context(_output(recording, Path(output), configuration)))
        for results in stretches:
            for sink in sinks:
                sink(results)
            progress((results.time[-1] - start) / (stop - start))
        summary = tally.summary()
        # What was said of the air at the time was said of another estimator, or another bench file.
        kept = [
            text for text in summary.warnings if not (recording.has_raw and is_about_tilts(text))
        ]
        return replace(summary, seconds=stop - start, warnings=(*noticed, *kept))


def _watched(
    replayed: Iterator[tuple[Frames, Results]], configuration: Configuration, noticed: list[str]
) -> Iterator[Results]:
    watch = TiltWatch(configuration)
    for frames, results in replayed:
        noticed += filter(None, [watch.add(frames, results.estimates)])
        yield results


def fit_prior(
    path: PathLike,
    *,
    calibration: PathLike | Calibration | None = None,
    bench: PathLike | Bench | None = None,
    progress: Progress = ignore,
) -> Prior:
    """Fit the prior of `map` and `kalman` to a recording's raw samples, without any truth.

    It is then tried on them, and a warning is logged if it does not describe them.
    """
    with Recording(path) as recording:
        configuration = recording.configuration.override(
            estimator="ml", calibration=calibration, bench=bench
        )

        def chunks() -> Iterator[tuple[Ints, Estimates]]:
            for results in recording.results_of(configuration):
                progress(0.7 * results.time[-1] / recording.duration)
                yield results.number, results.estimates

        prior = estimation.fit_prior(chunks(), configuration.optics, recording.frame_rate)
        tracking = configuration.override(estimator="kalman", prior=prior)

        def pairs() -> Iterator[tuple[Estimates, Estimates]]:
            tracker = Pipeline(tracking, recording.header.source)
            for frames, results in recording.replay(configuration):
                progress(0.7 + 0.3 * results.time[-1] / recording.duration)
                yield results.estimates, tracker.estimate(frames)

        coupling, tried = configuration.optics.tilt_coupling, pairs() if recording.has_raw else ()
        if warning := objection(prior, coupling, recording.duration, tried):
            logging.getLogger("fsolab").warning("%s: %s", recording.path.name, warning)
        return prior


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
