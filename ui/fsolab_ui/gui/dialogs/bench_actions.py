"""Changing the bench in use. Each asks first if that would park it, or lose something."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path

from PyQt6.QtWidgets import QDialog

from fsolab.base.errors import InputError
from fsolab.base.output import write_new
from fsolab.bench import Bench, load_bench
from fsolab.bench.calibration_file import Calibration
from fsolab.bench.configuration import Configuration
from fsolab.motion.envelope import describe
from fsolab.session import finding
from fsolab_ui.gui.prompts import TOML, Question, ask_save
from fsolab_ui.gui.shared_state import SharedState, origin

UNSAVED = "No file has your changes to the bench in use."
LOST = f"{UNSAVED} They will be lost."


def displaced(shared: SharedState) -> str:
    """Where actuators have been put by hand, as sentences."""
    connection = shared.connection
    session, status = connection.session, connection.status
    if not (session and status and connection.running) or connection.activity or connection.busy:
        return ""
    return " ".join(
        f"The {role} stands at {describe(now.target)}."
        for role, now in status.actuators.items()
        if session.run.motion.drives[role].moved and any(now.target != session.envelopes[role].park)
    )


def disconnecting(
    shared: SharedState, action: Callable[[], object], also: str = "", about: QDialog | None = None
) -> None:
    """Do something that disconnects the bench. `also` is a further reason to ask first."""
    connection, places = shared.connection, displaced(shared)
    if connection.recording:
        raise InputError("That needs the bench to itself. Finish the recording first.")
    parks = places or (connection.session and connection.session.bench.kind != "mock")
    warning = f"{places} This parks the actuators and disconnects the bench." if parks else ""
    if text := f"{also} {warning}".strip():
        Question(shared, " ".join(text.split()), "Go on", action, about)
    else:
        action()


def choose(shared: SharedState, bench: str | Path) -> None:
    """A file that is read again keeps its calibration."""
    before = shared.connection.given
    same = before is not None and origin(before.bench) in (bench, str(Path(bench).absolute()))
    start = partial(use, shared, lambda: load_bench(bench), saved=True, same=same)
    if bench:
        disconnecting(shared, start, LOST * shared.connection.unsaved)


def use(shared: SharedState, read: Callable[[], Bench], saved: bool, same: bool) -> None:
    """`same` says that it is a new description of the bench in use, not another bench."""
    connection = shared.connection
    chosen, before = connection.chosen, connection.given
    rehearsed = chosen.calibration if chosen and connection.real and same else None

    def make() -> Configuration:
        bench = read()
        if before and same:
            return _carried(shared, before, bench)
        if chosen and chosen.calibration:
            name = Path(chosen.calibration.source).name
            shared.messages.notice(f"This is another bench, so {name} is no longer in use.")
        return Configuration.of(bench)

    mock = connection.real is not None
    connection.choose(make, True, rehearse=mock, rehearsed=rehearsed, unsaved=not saved)
    shared.close_recording()


def _carried(shared: SharedState, before: Configuration, bench: Bench) -> Configuration:
    """Another bench with the estimator that was chosen and, if it fits, the calibration."""
    fresh = Configuration.of(bench)
    if bench.method == before.bench.method and (bench.prior or not before.prior):
        fresh = replace(fresh, method=before.method)
    try:
        return fresh.override(calibration=before.calibration)
    except InputError as error:
        shared.messages.warning(f"The bench is now uncalibrated. {error}")
        return fresh


def use_calibration(shared: SharedState, calibration: str | Path | Calibration) -> None:
    def start() -> None:
        chosen = shared.connection.require_bench()
        shared.connection.amend(lambda: chosen.override(calibration=calibration))

    disconnecting(shared, start)


def rehearse(shared: SharedState, mock: bool) -> None:
    connection = shared.connection

    def start() -> None:
        given = connection.require_given()
        connection.choose(lambda: given, connect=True, rehearse=mock, unsaved=connection.unsaved)
        shared.close_recording()

    disconnecting(shared, start)


def reconnect(shared: SharedState) -> None:
    if shared.connection.recording:
        text = "A recording is running. Close the file, park what can be parked, and reconnect?"
        Question(shared, text, "Reconnect", shared.connection.reconnect)
    else:
        shared.connection.reconnect()


def find_beam(shared: SharedState) -> None:
    session, connection = shared.require_control(), shared.connection
    start = partial(
        connection.occupy, "Finding the beam", finding.find_beam, shared.messages.notice
    )
    if session.bench.kind == "mock":
        start()
    else:
        moved = " and the ".join(session.envelopes)
        text = f"This may sweep the {moved} over all of the bench file's limits."
        Question(shared, text, "Search", start)


def zero_here(shared: SharedState) -> None:
    connection = shared.connection
    places = shared.require_control().run.motion.resting_places()
    where = " and ".join(f"the {role} at {describe(at)}" for role, at in places.items())
    text = (
        f"Make this the zero, with {where}? Plans, calibration and parking will count from here, "
        "and so will the limits. Nothing moves."
    )

    def done(bench: Bench) -> None:
        if connection.real:
            shared.messages.notice(
                "The zero is set for this rehearsal. The real bench keeps its own."
            )
        else:
            ask_save(
                shared,
                "Save the bench with its new zero",
                [TOML],
                Path(bench.source),
                partial(save, bench),
            )

    def save(bench: Bench, path: Path) -> None:
        def saved(_: None) -> None:
            connection.saved_as(bench, path)
            shared.messages.notice(f"Wrote {path}.")

        shared.jobs.start("Saving", lambda _: write_new(path, bench.text), saved)

    Question(shared, text, "Zero here", lambda: connection.zero_here(done))
