"""From what a user asks of a loop to its pace and its task, or to a refusal."""

import logging
import math

import numpy as np

from fsolab.base.arrays import Floats
from fsolab.base.errors import InputError, nearest
from fsolab.bench.configuration import Configuration
from fsolab.bench.devices import ActuatorInfo, Role, SourceInfo
from fsolab.motion.feedback.gains import Gains
from fsolab.motion.feedback.loop_file import LoopFile
from fsolab.motion.feedback.pacing import Pace

_USUAL_RATE, _PROPORTIONAL = 200.0, 0.1
_QUICKEST = 0.0025  # seconds. However often it is updated, an actuator takes about this long.


def nominal_response(configuration: Configuration, role: Role, quantity: str) -> Floats:
    """The change of the estimate for a change of the command, if the bench is as its file says."""
    if quantity not in ("pointing", "aoa"):
        raise InputError(
            f"A loop cannot hold '{quantity}'. {nearest(quantity, ['pointing', 'aoa'])}"
        )
    if quantity not in configuration.quantities:
        raise InputError("Pointing needs three lenses off a line. Hold the aoa instead.")
    response = {
        ("mirror", "pointing"): 1.0,
        ("mirror", "aoa"): configuration.optics.tilt_coupling,
        ("stage", "aoa"): 1.0,
    }.get((role, quantity), 0.0)
    if abs(response) < 0.05:
        raise InputError(f"The {role} does not move the {quantity}. Use the other one.")
    return response * np.eye(2)


def search_step(configuration: Configuration, role: Role, quantity: str) -> float:
    """Fine enough that neither the beam nor the spots can fall between two points."""
    optics = configuration.optics
    beam = optics.beam_radius / optics.link_distance if role == "mirror" else math.inf
    coupling = abs(optics.tilt_coupling) if role == "mirror" else 1.0
    return min(beam, 1.5 * optics.spot_angle / max(coupling, 1e-9))


def pace_for(
    rate: float | None, frame_length: int, source: SourceInfo, role: Role, device: ActuatorInfo
) -> Pace:
    """The nearest to `rate` that whole frames and the actuator allow."""
    if rate is not None and not 1 <= rate < math.inf:
        raise InputError(f"rate is {rate}. Give the updates a second, from 1.")
    frame_rate, wanted = source.sample_rate / frame_length, rate or _USUAL_RATE
    interval = device.interval if device.loop_interval is None else device.loop_interval
    by_frames = max(1, round(frame_rate / wanted))
    by_moves = math.ceil(interval * frame_rate - 0.02)
    frames, slow = max(by_frames, by_moves), ""
    if rate and frame_rate / frames < 0.95 * rate:
        cause = f"the DAQ gives {frame_rate:g} frames a second. Raise daq.frame_rate"
        if by_moves > by_frames:
            cause = f"the {role} takes a move only every {interval * 1e3:g} ms. See its `interval`"
        slow = (
            f"The loop runs at {frame_rate / frames:.4g} updates a second, not {rate:g}: {cause}."
        )
    return Pace(frames, frames / frame_rate, source.latency, slow)


def untuned_gains(pace: Pace, bandwidth: float | None, proportional: float | None) -> Gains:
    proportional = _PROPORTIONAL if proportional is None else proportional
    # The loop's delay is up to twice this, which leaves 45° of phase margin at the default.
    if bandwidth is None:
        bandwidth = 0.07 / (max(pace.period, 1 / _USUAL_RATE) + pace.latency)
    most = 0.12 / (max(pace.period, _QUICKEST) + pace.latency)
    if not 0 < bandwidth <= most:
        late = f" and samples that come {pace.latency * 1e3:.3g} ms late" if pace.latency else ""
        raise InputError(
            f"A bandwidth of {bandwidth} Hz is not stable with an update every "
            f"{pace.period * 1e3:.3g} ms{late}. Give up to {most:.3g} Hz."
        )
    if not 0 <= proportional <= 0.5:
        raise InputError(f"proportional is {proportional}. Give a gain from 0 to 0.5.")
    return Gains(pace.period, bandwidth, proportional)


def refuse_changes(
    file: LoopFile, actuator: str | None, quantity: str | None, *numbers: float | None
) -> None:
    if actuator not in (None, file.actuator) or quantity not in (None, file.quantity):
        raise InputError(
            f"In {file.source} the {file.actuator} holds the {file.quantity}. Tune another loop."
        )
    if any(number is not None for number in numbers):
        raise InputError(f"{file.source} sets the gains and the rate. Leave them out.")


def tuned_gains(file: LoopFile, configuration: Configuration, pace: Pace) -> Gains:
    """A tuning holds for one rate alone. Other differences only weaken it."""
    if not math.isclose(pace.period, file.gains.period, rel_tol=1e-3):
        raise InputError(
            f"{file.source} was tuned for {1 / file.gains.period:.5g} updates a second, and this "
            f"bench gives {1 / pace.period:.5g}. Tune it again."
        )
    then, calibrated = file.measured, configuration.calibration is not None
    differences = {
        f"on the bench '{then.bench}'": then.bench != configuration.bench.name,
        f"with the {then.estimator} estimator": then.estimator != configuration.method,
        f"with{'out' * calibrated} a calibration": then.calibrated != calibrated,
    }
    log = logging.getLogger("fsolab")
    if found := [text for text, differs in differences.items() if differs]:
        log.warning(
            f"{file.source} was tuned {' and '.join(found)}, unlike this run. Its margins may not "
            "hold. Tune it again."
        )
    if not file.gains.bandwidth:
        log.warning(f"{file.source} leaves the {file.actuator} at rest, since no loop would help.")
    return file.gains
