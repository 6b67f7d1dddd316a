"""What the command line does with a recording, asked for by dialog and run in the background."""

import math
from functools import partial
from pathlib import Path
from typing import Any

from fsolab.base.errors import FsolabError, InputError
from fsolab.base.progress import Progress
from fsolab.estimation import Prior
from fsolab.recording import copies
from fsolab.recording.damage import Damage, ForeignError
from fsolab.recording.reader import Recording
from fsolab.recording.salvage import recovery
from fsolab.recording.summary import Summary
from fsolab.session import runs
from fsolab_ui import wording
from fsolab_ui.gui.data.playback import Playback
from fsolab_ui.gui.dialogs.importing import SUFFIXES, ImportDialog
from fsolab_ui.gui.figure_dialog import FigureDialog, Source, fixed
from fsolab_ui.gui.prompts import HDF5, REPORTS, Findings, ask_open, ask_save
from fsolab_ui.gui.shared_state import SharedState

_SHOWN = 50


def open_recording(shared: SharedState) -> None:
    ask_open(shared, "Open a recording", HDF5, partial(open_file, shared), shared.folder)


def open_file(shared: SharedState, path: Path) -> None:
    """Replay a recording, or offer to import another program's data."""

    def refused(error: FsolabError) -> None:
        suffix = path.suffix.lower()
        damaged = suffix in (".h5", ".hdf5") and not isinstance(error, ForeignError)
        if suffix in SUFFIXES and not damaged and shared.connection.chosen:
            ImportDialog(shared, path)
        else:
            shared.messages.error(error)

    shared.open_recording(path, failed=refused)


def _changes(playback: Playback) -> dict[str, Any]:
    """How the replay on show differs from the recording, as arguments of `runs.replay`."""
    ours, recorded = playback.configuration, playback.recording.configuration
    changes: dict[str, Any] = {
        key: getattr(ours, key) or "none"
        for key in ("bench", "calibration", "prior")
        if getattr(ours, key) != getattr(recorded, key)
    }
    return changes | ({"estimator": ours.method} if ours.method != recorded.method else {})


def _selection(playback: Playback) -> dict[str, Any]:
    start, stop = playback.view
    return {"start": start, "stop": stop if stop < playback.duration else math.inf}


def _beside(path: Path, ending: str) -> Path:
    return path.with_name(path.stem + ending)


def export(shared: SharedState) -> None:
    playback = shared.require_replay()
    path, options = playback.recording.path, _changes(playback) | _selection(playback)

    def start(output: Path) -> None:
        def done(summary: Summary) -> None:
            verdict = f"Wrote {summary.frames:,} frames of {summary.estimator} to {output}."
            text = "\n\n".join([wording.flag_counts(summary), *wording.advice(summary)]).strip()
            rows = wording.error_rows(summary)
            Findings(shared, "Export", verdict, text, rows, wording.ERROR_TITLES)

        def work(progress: Progress) -> Summary:
            return runs.replay(path, output=output, progress=progress, **options)

        shared.jobs.start("Exporting", work, done, lane="long")

    kinds = ["CSV table (*.csv)", "HDF5 estimates (*.h5)"]
    ask_save(shared, "Export the selection", kinds, _beside(path, "-estimates.csv"), start)


def report(shared: SharedState) -> None:
    playback = shared.require_replay()
    path, options = playback.recording.path, _changes(playback) | _selection(playback)

    def start(output: Path) -> None:
        def work(progress: Progress) -> None:
            from fsolab import reporting

            reporting.report(path, output, progress=progress, **options)

        done = f"Wrote {output}."
        shared.jobs.start(
            "Writing the report", work, lambda _: shared.messages.notice(done), lane="long"
        )

    ask_save(shared, "Report on the selection", REPORTS, _beside(path, "-report.html"), start)


def report_figures(shared: SharedState) -> None:
    playback = shared.require_replay()
    path, options = playback.recording.path, _changes(playback) | _selection(playback)

    def work(progress: Progress) -> dict[str, Source]:
        from fsolab.analysis import analyse
        from fsolab.reporting import content, figures

        document = content.document(analyse(path, progress=progress, **options))
        if not (plots := figures.plots_of(document)):
            raise InputError("The report of this selection has no figure. Report… says why.")
        return fixed(plots)

    def done(sources: dict[str, Source]) -> None:
        FigureDialog(shared, sources, of=str(path))

    shared.jobs.start("Analysing", work, done, lane="long")


def fit_prior(shared: SharedState) -> None:
    playback = shared.require_replay()
    options = {k: v for k, v in _changes(playback).items() if k in ("bench", "calibration")}

    def work(progress: Progress) -> Prior:
        return runs.fit_prior(playback.recording.path, progress=progress, **options)

    def done(prior: Prior) -> None:
        if shared.playback is playback:
            shared.reread(lambda: playback.configuration.override(prior=prior))
        verdict = "map and kalman now use it in this replay. To keep it, paste it into the bench."
        Findings(shared, "The fitted prior", verdict, wording.prior_table(prior))

    shared.jobs.start("Fitting the prior", work, done, lane="long")


def _damage(pieces: list[Damage]) -> str:
    more = [f"and {len(pieces) - _SHOWN} more"] if len(pieces) > _SHOWN else []
    return "\n".join([*(f"Damaged: {piece}" for piece in pieces[:_SHOWN]), *more])


def verify(shared: SharedState) -> None:
    path = shared.require_replay().recording.path

    def work(progress: Progress) -> tuple[Recording, list[Damage]]:
        with Recording(path) as recording:
            return recording, copies.verify(recording, progress)

    def done(result: tuple[Recording, list[Damage]]) -> None:
        recording, damage = result
        header, configuration = recording.header, recording.configuration
        facts = {
            "file": path,
            "started (UTC)": header.start_time,
            "written by": f"fsolab {header.software_version}, format {recording.format_version}",
            "bench": f"{configuration.bench.name} ({configuration.bench.kind})",
            "calibrated": "yes" if configuration.calibration else "no",
            "estimator": configuration.method,
            "array": f"{configuration.optics.lenses} lenses, {len(header.source.scaling)} channels",
            "sample rate": f"{recording.sample_rate:,.9g} Hz",
            "frame rate": f"{recording.frame_rate:,.9g} Hz",
            "length": f"{recording.duration:,.3f} s, {recording.frames:,} frames",
            "lost samples": f"{recording.lost_samples:,}",
            "complete": "yes" if recording.complete else "no: still growing, or interrupted",
            "ending": recording.ending.text or "unknown",
            "daq": header.source.identity,
        }
        for role, about in header.actuators.items():
            facts[role] = about["identity"]
        verdict = "Every checksum matches." + " It holds no raw samples." * (not recording.has_raw)
        if damage:
            verdict = "This recording is damaged. Recover copies the rest."
        rows = [[name, str(value)] for name, value in facts.items()]
        Findings(shared, "Details", verdict, _damage(damage), rows, bad=bool(damage))

    shared.jobs.start("Verifying", work, done, lane="long")


def recover(shared: SharedState) -> None:
    """The recording on show, or else one that the user names."""
    if shared.playback:
        _recover(shared, shared.playback.recording.path)
    else:
        recover_any(shared)


def recover_any(shared: SharedState) -> None:
    title = "The interrupted or damaged recording"
    ask_open(shared, title, HDF5, partial(_recover, shared), shared.folder)


def _recover(shared: SharedState, path: Path) -> None:
    shared.require_closed(path)

    def start(output: Path) -> None:
        def work(progress: Progress) -> list[Damage]:
            return recovery.recover(path, output, progress=progress)

        def done(damage: list[Damage]) -> None:
            shared.open_recording(output)
            if damage:
                Findings(shared, "Recover", f"Wrote {output}, without these.", _damage(damage))
            else:
                shared.messages.notice(f"Wrote {output}. Nothing was lost.")

        shared.jobs.start("Recovering", work, done, lane="long")

    ask_save(shared, "The clean copy", ["Recording (*.h5)"], _beside(path, "-recovered.h5"), start)
