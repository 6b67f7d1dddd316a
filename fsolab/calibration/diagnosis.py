"""Findings: each names a cause and its part, and what to do about it."""

from collections.abc import Mapping

import numpy as np

from fsolab.base.arrays import Floats, Ints
from fsolab.base.units import URAD
from fsolab.bench import Bench
from fsolab.bench.devices import Role
from fsolab.calibration.axes import Axes
from fsolab.calibration.departures import Drift
from fsolab.calibration.matrices import rotation, size, turn
from fsolab.calibration.model import Model
from fsolab.calibration.shapes import Beam, Heads
from fsolab.physics.optics import Optics

_TURNED = 0.75  # degrees
_UNEVEN = 0.05
_OVAL = 1.05
_UNGAUSSIAN = 0.003
_MOST_NAMED = 9


def _named(lenses: Ints, values: Floats, least: float, wording: str) -> str:
    """The lenses whose value stands out most, in their order."""
    worst = [i for i in np.argsort(-np.abs(values)) if abs(values[i]) >= least]
    parts = [wording.format(lenses[i], values[i]) for i in sorted(worst[:_MOST_NAMED])]
    if len(worst) > _MOST_NAMED:
        parts.append(f"and {len(worst) - _MOST_NAMED} more by less")
    text = "; ".join(parts)
    return text[:1].upper() + text[1:]


def _ellipse(form: Floats) -> tuple[float, int]:
    """The ratio of the axes of exp(−pᵀ·form·p), and the long one's degrees from x."""
    values, vectors = np.linalg.eigh(form)
    angle = round(np.degrees(np.arctan2(vectors[1, 0], vectors[0, 0]))) % 180
    return float(np.sqrt(values[1] / max(values[0], 1e-30))), angle


def of_heads(bench: Bench, lenses: Ints, heads: Heads, slopes: Floats) -> list[str]:
    """`slopes` are each head's (2, 2) response to the true AoA."""
    findings, lateral = [], bench.head == "lateral"
    upright = np.linalg.det(slopes) > 0
    turns = -np.degrees(turn(rotation(slopes))) * upright
    if named := _named(lenses, turns, _TURNED, "lens {} is turned by {:.1f}°"):
        findings.append(f"{named} (anticlockwise). This is corrected.")
    if named := _named(lenses, 1.0 * ~upright, 1, "lens {} has one axis inverted"):
        findings.append(f"{named}. This is corrected.")
    sizes = np.abs(np.linalg.det(slopes)) ** -0.5
    sizes /= np.median(sizes)
    # The gains of a head's x and y against its sum pass for a size, and are no fault of focus.
    least = _UNEVEN * (3 if bench.wiring.xy_heads else 1)
    wording = "lens {}'s " + ("range" if lateral else "spot") + " differs in size by {:+.0%}"
    if named := _named(lenses, sizes - 1, least, wording):
        cause = "its gain" if lateral else "its focus"
        findings.append(f"{named}, from the median. This is corrected; to mend it, check {cause}.")
    ratio, angle = _ellipse(np.mean(slopes.swapaxes(1, 2) @ slopes, axis=0))
    if ratio > (1.15 if bench.wiring.xy_heads else _OVAL):
        findings.append(
            f"The spots are elliptical, {ratio:.2f} : 1, and longest at {angle}° from x. This is "
            "corrected. If they are in fact round, an actuator's matrix in the bench file is wrong."
        )
    if heads.flat and not lateral:
        findings.append("The spots are flat discs: the heads are out of focus. This is corrected.")
    elif heads.winged and not lateral:
        findings.append(
            "The spots have wider wings than a Gaussian, as Airy patterns do. This is corrected."
        )
    return findings


def of_beam(beam: Beam, form: Floats) -> list[str]:
    findings, (ratio, angle) = [], _ellipse(form)
    if ratio > _OVAL + 2 * beam.misfit:
        findings.append(
            f"The beam is elliptical, {ratio:.2g} : 1, and longest at {angle}° from x. This is "
            "corrected."
        )
    if beam.misfit > _UNGAUSSIAN:
        findings.append(
            f"The beam departs from a Gaussian by {beam.misfit:.1%} rms, as it does when an "
            "aperture clips it into rings. This is corrected, and so the geometry gives no scale."
        )
    return findings


def of_axes(nominal: Optics, axes: Axes, leak: Floats) -> list[str]:
    findings = []
    if axes.leaks and (share := np.linalg.norm(leak, 2)) > 0.002:
        findings.append(
            f"Pointing leaks into the AoA by {share:.1%}, as it does out of focus. This is "
            "corrected. An error of that size in an actuator's scale would look the same, so both "
            "scales must be right. To be rid of it, focus the heads."
        )
    apart = size(axes.mirror) / size(axes.stage) - 1
    if not axes.walks and axes.trust != "spot" and abs(apart) > 0.02:
        findings.append(
            f"The mirror moves the spots {1 + apart:.2f} times as far as the stage does, for the "
            f"same command, and nothing shows which is right. The {axes.trust} was trusted."
        )
    if abs(axes.coupling - nominal.tilt_coupling) > 0.02:
        findings.append(
            f"The tilt coupling is {axes.coupling:z.3f}, where the bench file has a tilt "
            f"coupling of {nominal.tilt_coupling:g}. The measured one is used."
        )
    return findings


def of_drift(drift: Drift) -> list[str]:
    findings = []
    if (swing := np.ptp(drift.power)) > 0.005:
        findings.append(
            f"The laser's power drifts by {swing:.1%} from peak to peak. The angles do not suffer, "
            "but the turbulence coefficients follow it. Let the laser warm up."
        )
    if (swing := np.ptp(drift.stray)) > 0:
        findings.append(
            f"Stray light or the detectors' offset drifts by {swing * 1e3:.2g} mV on a quadrant. "
            "No calibration can follow that, so the error bars allow for it. Shield the heads."
        )
    return findings


def of_actuators(bench: Bench, model: Model, lags: Mapping[str, object]) -> list[str]:
    findings, figures = [], model.figures
    for role, change in model.changes.items():
        if np.linalg.det(change) < 0 or abs(figures[f"{role}_turn"].value) > 45:
            findings.append(
                f"The {role}'s axes are swapped or inverted against the detectors'. Its matrix "
                "corrects this."
            )
        if abs(np.log(scale := figures[f"{role}_scale"].value)) > np.log(1.3):
            findings.append(
                f"The {role} moves the beam {scale:.2f} times as far as the bench file says. "
                "Without this calibration its limit is wrong by as much: correct its matrix."
            )
        if f"{role}_lag" not in lags:
            findings.append(f"The {role}'s lag was not measured: too few of its steps are whole.")
    if (offset := model.optics.response.centre).any():
        mirror = bench.actuators["mirror"]
        matrix = model.changes["mirror"] @ mirror.matrix
        x, y = (mirror.offset - np.linalg.solve(matrix, offset)) / URAD
        findings.append(
            "With the mirror at zero the beam is off the array's centre, and the pointing "
            f'shows it. To centre it, set mirror.offset = ["{x:.1f} urad", "{y:.1f} urad"] and '
            "calibrate again."
        )
    return findings


def of_unknowns(bench: Bench, figures: Mapping[str, object], planar: bool, flat: bool) -> list[str]:
    """What this bench could not show."""
    findings, roles = [], set[Role](bench.actuators)
    if not roles:
        findings.append(
            "Nothing moves the beam, so the spot radius, the gap and the order of the channels "
            "were not measured, and a head's uneven gains count as its boresight. The error bars "
            "allow for a quarter of each angle."
        )
    if bench.head == "lateral" and bench.wiring.saturation == np.inf:
        findings.append(
            "Lateral-effect heads often saturate well inside a DAQ's range, and a steady sum "
            "cannot show it. Give their limit as detectors.saturation."
        )
    if not planar:
        findings.append(
            "This bench gives the AoA alone: pointing and jitter need three lenses off a line."
            + (" So any leak of pointing into the AoA stays in it." if flat else "")
        )
        return findings
    if "mirror" not in roles:
        findings.append(
            "Without a mirror, the beam's profile and the tilt coupling were not measured. "
            "Pointing is zero where the beam lay, and its error bars allow for a quarter of it."
            + (" Its leak into the AoA is unknown too, and is in the error bars." if flat else "")
        )
    elif "stage" not in roles:
        findings.append(
            "Without a stage, the spots never moved apart from the beam, so light lost in the "
            "heads could not be told from the beam's profile, nor a leak of pointing from the "
            "AoA. The error bars grow with the jitter to allow for that."
        )
    if "beam_radius" not in figures:
        findings.append("The beam radius was not measured. The bench file's value stands.")
    elif "beam_offset_x" not in figures:
        findings.append("The beam radius assumes that the gains have no radial pattern.")
    return findings
