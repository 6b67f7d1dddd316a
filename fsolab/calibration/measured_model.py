"""The model of a bench that round Gaussians do not describe: its departures, in true angles."""

from dataclasses import replace

import numpy as np

from fsolab.base.arrays import Floats, Ints
from fsolab.bench import Bench
from fsolab.bench.calibration_quality import Figure, Trust
from fsolab.bench.devices import Role
from fsolab.calibration import diagnosis
from fsolab.calibration.axes import Axes, Evidence
from fsolab.calibration.departures import Departures
from fsolab.calibration.matrices import scale_and_turn, size
from fsolab.calibration.model import Model, channel_figures, nominal_heads, residuals, share_out
from fsolab.calibration.ranges import reached
from fsolab.calibration.screening import Screened
from fsolab.calibration.shapes import Beam, Heads
from fsolab.physics.forward_model import pointing_gain
from fsolab.physics.optics import Optics
from fsolab.physics.response import Response, approximate, leak_terms, ripple_terms, square

_TOLERANCE = 5e-5


def measured_model(
    bench: Bench, screened: Screened, found: Departures, dark: Floats, trust: Trust | None
) -> Model:
    nominal, lenses = bench.optics, screened.lenses
    heads, beam = Heads.of(found) if found.moves else None, Beam.of(found)
    axes = Evidence(found, heads, beam, nominal).axes(trust)
    both: dict[Role, Floats] = {"mirror": axes.mirror, "stage": axes.stage}
    changes = {role: both[role] for role in bench.actuators}

    # From true angles in rad to the fit's commands and spots.
    to_aim = np.linalg.inv(axes.mirror) / nominal.spot_angle
    to_spot = np.eye(2) / nominal.spot_angle
    if found.has_stage:
        to_spot = found.by_stage @ np.linalg.inv(axes.stage) / nominal.spot_angle
    elif found.tilts:
        to_spot = found.by_mirror @ to_aim / axes.coupling
    leak = np.linalg.solve(to_spot, found.by_mirror @ to_aim) - axes.coupling * np.eye(2)
    if not (found.planar and found.has_stage and found.has_mirror):
        leak = np.zeros((2, 2))  # it cannot be measured, or no pointing is there to correct it
    slopes = heads.slopes @ to_spot if heads else to_spot[None]

    form, offset = _form(nominal, beam, axes), np.zeros(2) if beam is None else beam.offset
    boresight = np.zeros_like(nominal.lens_xy)
    boresight[lenses] = np.linalg.solve(to_spot, found.fit.own[:, -2:].T).T
    optics = replace(
        nominal,
        spot_radius=nominal.focal_length / np.mean([size(one) for one in slopes]),
        beam_radius=nominal.beam_radius / np.sqrt(size(form)),
        boresight=boresight,
        tilt_coupling=axes.coupling,
        masked=(*nominal.masked, *screened.masked),
    )
    arms = found.fit.data.place - offset
    at_rest = 2 * np.log(optics.lens_radius / optics.beam_radius) - np.sum(arms @ form * arms, 1)
    power, wiring = share_out(screened, dark, at_rest)
    optics = nominal_heads(bench, replace(optics, power=power))

    aoa_range, pointing_range = reached(screened, found.rows, changes, axes.coupling)
    response = replace(
        optics.response,
        centre=offset * nominal.beam_radius / nominal.link_distance,
        pointing_range=pointing_range if found.has_mirror else np.inf,
    )
    if found.has_mirror:
        points = square(21)
        moved = pointing_range * points
        gaussian = np.log(pointing_gain(optics, response.centre + moved)[:, lenses] + 1e-300)
        profile = approximate(points, found.beam(moved @ to_aim.T) + at_rest - gaussian, _TOLERANCE)
        response = replace(response, profile=_for_all(profile, lenses, optics))
    if found.moves:
        response = replace(response, leak=leak)
        response = _with_heads(response, optics, found, lenses, to_spot, to_aim, aoa_range)
    optics = replace(optics, response=response)

    figures = _figures(bench, optics, axes, changes, measured_beam=beam is not None)
    figures |= channel_figures(bench, optics, wiring, None)
    findings = diagnosis.of_heads(bench, lenses, heads, slopes) if heads else []
    findings += diagnosis.of_beam(beam, form) if beam else []
    findings += diagnosis.of_axes(nominal, axes, leak)
    of_mirror, of_stage = axes.doubt
    return Model(
        optics,
        wiring,
        changes,
        figures,
        _residuals(bench, optics, found),
        axes.trust,
        axes.sentence(nominal, found.has_mirror),
        findings,
        doubt=(of_stage, of_mirror),
    )


def _residuals(bench: Bench, optics: Optics, found: Departures) -> dict[str, Figure]:
    parts = (found.heads, found.slope, found.own_heads, found.level, found.own_level)
    spots, walk, own, level, each = (np.sqrt(part.known_excess) for part in parts)
    # A ratio rises by 2/√π for a spot radius, and two of the three ratios hold the wander.
    spots = spots * np.sqrt(3 * np.pi) / 2
    return residuals(bench, optics, spots, walk / np.sqrt(2), own / 2, np.hypot(level, each))


def _form(nominal: Optics, beam: Beam | None, axes: Axes) -> Floats:
    """The beam's M, in the bench file's beam radii. It is the file's own unless it was measured."""
    if beam is None:
        return np.eye(2)
    walk = nominal.link_distance * nominal.spot_angle / nominal.beam_radius * axes.mirror
    form = beam.tilt @ np.linalg.inv(walk)
    form = (form + form.T) / 2
    return form if np.linalg.eigvalsh(form)[0] > 0.01 else np.eye(2)


def _with_heads(
    response: Response,
    optics: Optics,
    found: Departures,
    lenses: Ints,
    to_spot: Floats,
    to_aim: Floats,
    aoa_range: float,
) -> Response:
    span, points = aoa_range, square(21)
    if response.leak.any():
        span += np.abs(response.leak).sum(axis=1).max() * response.pointing_range
    spots = span * points @ to_spot.T
    law = np.dstack([found.ratios(spots, 0 * spots), np.exp(found.capture(spots))])
    series = approximate(points, law, _TOLERANCE * min(np.abs(spots).max() / 0.5, 1))
    edge = max(span, optics.response.edge if optics.response.heads is not None else 0)
    edge = max(edge, min(2 * optics.spot_radius, optics.detector_size / 4) / optics.focal_length)
    response = replace(response, heads=_for_all(series, lenses, optics), span=span, edge=edge)

    pairs = found.leak_pairs()
    if not (found.planar and len(pairs)):
        return response
    spot, beam = np.random.default_rng(0).uniform(-1, 1, (2, 300, 2))
    spots, aims = span * spot @ to_spot.T, response.pointing_range * beam @ to_aim.T
    added = found.ratios(spots, aims) - found.ratios(spots, 0 * aims)
    design = np.repeat(leak_terms(spot, beam, pairs)[:, None], len(lenses), axis=1)
    if rippled := found.own_heads.used["ripple"]:
        design = np.dstack([design, ripple_terms(spot, response.gradient(beam)[:, lenses])])
    fitted = np.linalg.pinv(design.swapaxes(0, 1), 1e-5) @ added.swapaxes(0, 1)
    leaks, ripples = np.split(_for_all(fitted.swapaxes(1, 2), lenses, optics), [len(pairs)], axis=2)
    return replace(response, leaks=leaks, leak_pairs=pairs, ripples=ripples if rippled else None)


def _for_all(series: Floats, lenses: Ints, optics: Optics) -> Floats:
    """A masked lens gets the mean of the others, so that a model of it stays finite."""
    whole = np.repeat(series.mean(axis=0)[None], optics.lenses, axis=0)
    whole[lenses] = series
    return whole


def _figures(
    bench: Bench, optics: Optics, axes: Axes, changes: dict[Role, Floats], measured_beam: bool
) -> dict[str, Figure]:
    nominal, doubts = bench.optics, dict(zip(("mirror", "stage"), axes.doubt, strict=True))

    def length(name: str, doubt: float, factor: float = 1.0) -> Figure:
        value, given = (factor * getattr(one, name) for one in (optics, nominal))
        return Figure(value=value, unit="m", uncertainty=value * doubt or None, nominal=given)

    if bench.head == "lateral":
        side = nominal.detector_size / nominal.spot_radius
        figures = {"detector_size": length("spot_radius", doubts["stage"], side)}
    else:
        figures = {"spot_radius": length("spot_radius", doubts["stage"])}
    for role, change in changes.items():
        (scale, turn), doubt = scale_and_turn(change), doubts[role]
        figures[f"{role}_scale"] = Figure(
            value=scale, uncertainty=scale * doubt or None, nominal=1.0
        )
        figures[f"{role}_turn"] = Figure(
            value=round(turn, 9), unit="deg", uncertainty=np.degrees(doubt) or None, nominal=0.0
        )
    if "mirror" in changes:
        figures["tilt_coupling"] = Figure(value=axes.coupling, nominal=nominal.tilt_coupling)
    if measured_beam:
        figures["beam_radius"] = length("beam_radius", doubts["mirror"] / 2)
        for axis, value in zip("xy", optics.response.centre, strict=True):
            figures[f"beam_offset_{axis}"] = Figure(value=value + 0.0, unit="rad")
    return figures
