"""Closing a loop in a run. `Session.close_loop` describes the arguments."""

import logging
import math
from pathlib import Path

from numpy.typing import ArrayLike

from fsolab.base.errors import InputError
from fsolab.bench.configuration import PathLike
from fsolab.bench.devices import Role
from fsolab.motion.feedback import choices
from fsolab.motion.feedback.loop import Loop, Task
from fsolab.motion.feedback.loop_file import LoopFile, load_loop
from fsolab.motion.feedback.pacing import Pace
from fsolab.session.run import Run

_STALE = 0.25  # seconds


def pace_of(run: Run, role: Role, rate: float | None) -> Pace:
    """How fast a loop can go that is asked for this rate."""
    device = run.motion.drives[role].device.info
    return choices.pace_for(rate, run.bench.daq.frame_length, run.source.info, role, device)


def close_loop(
    run: Run,
    stops: int,
    actuator: str | None,
    quantity: str | None,
    setpoint: ArrayLike,
    bandwidth: float | None = None,
    proportional: float | None = None,
    stale: float | None = None,
    rate: float | None = None,
    search: bool = False,
    tuned: PathLike | LoopFile | None = None,
) -> None:
    """It is refused if any Stop has come beyond the first `stops`."""
    if stale is None:
        stale = math.inf if rate or search or tuned else _STALE
    file = tuned if isinstance(tuned, LoopFile | None) else load_loop(Path(tuned))
    if file:
        choices.refuse_changes(file, actuator, quantity, bandwidth, proportional, rate)
        actuator, quantity, rate = file.actuator, file.quantity, 1 / file.gains.period
    configuration, quantity = run.acquisition.pipeline.configuration, quantity or "pointing"
    drive = run.motion.drive(actuator or "mirror")
    response = choices.nominal_response(configuration, drive.role, quantity)
    drive.check_start()
    pace = pace_of(run, drive.role, rate)
    if not stale > pace.period:
        raise InputError(f"stale is {stale} s. Give a time above {pace.period:.3g} s.")
    held = drive.envelope.check(setpoint, "The set point")
    step = choices.search_step(configuration, drive.role, quantity) if search else 0.0
    if file:
        gains = choices.tuned_gains(file, configuration, pace)
        task = Task(quantity, held, file.response, gains, stale, step, file.text)
    else:
        gains = choices.untuned_gains(pace, bandwidth, proportional)
        task = Task(quantity, held, response, gains, stale, step)
    run.motion.close_loop(Loop(drive.envelope, run.journal, task, pace, drive.commanded), stops)
    if pace.slow:
        logging.getLogger("fsolab").warning("%s", pace.slow)
