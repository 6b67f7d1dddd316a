"""The plans that a calibration runs."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from fsolab.base.arrays import Floats
from fsolab.base.errors import InputError
from fsolab.base.units import URAD
from fsolab.bench.devices import Role
from fsolab.motion.envelope import Envelope
from fsolab.motion.plans.plan_file import Plan, parse_plan
from fsolab.physics.optics import Optics, grid

Envelopes = Mapping[Role, Envelope]

_SHORTEST_DWELL = 0.06
_FEWEST_FRAMES = 24
_FARTHEST = 0.7  # spot radii, with both actuators together


class _Budget(NamedTuple):
    """The side of a grid, and the scattered and the fresh points."""

    side: int
    scattered: int
    fresh: int
    most: float
    """It is taken only if it needs less than this share of the time that was asked for."""


# Only scattered points tell what two actuators do together, so there they get most of the time.
_LARGEST, _SMALLEST = _Budget(7, 96, 16, 0.5), _Budget(5, 16, 6, math.inf)
_ALONE = (_LARGEST, _Budget(7, 48, 12, 1.4), _SMALLEST)
_BOTH = (_LARGEST, _Budget(5, 96, 12, 1.4), _Budget(5, 48, 8, 1.4), _SMALLEST)


def amplitude(envelope: Envelope, optics: Optics) -> float:
    """As far as the optics stay useful, and well inside limits whose scale is not yet known."""
    size = min(0.7 * envelope.limit.min(), 0.6 * optics.spot_angle)
    if envelope.role == "mirror":
        size = min(size, optics.beam_radius / optics.link_distance)
    for _ in range(30):
        if envelope.allows(grid(2, 2, 2.2 * size)).all() and size >= 6 * envelope.resolution:
            return float(size)
        size *= 0.9
    raise InputError(
        f"The {envelope.role} has no room for a sweep about zero that it can resolve. Check its "
        "limit, offset and matrix in the bench file."
    )


def sweeps(envelopes: Envelopes, optics: Optics, seconds: float, frame: float) -> dict[str, Plan]:
    """Each actuator alone on a grid, then all at once on scattered points, then on fresh ones.

    The order is shuffled, so that a drift of the laser or the beam does not pass for a response.
    Slow actuators get fewer points, and then more time than `seconds`.
    """
    if not envelopes:
        return {}
    sizes = {role: amplitude(envelope, optics) for role, envelope in envelopes.items()}
    least = {role: _least(envelopes[role], size, frame) for role, size in sizes.items()}
    slowest = max(least.values())
    for side, scattered, fresh, most in _BOTH if len(sizes) > 1 else _ALONE:
        needed = (side**2 + 2) * sum(least.values()) + (scattered + 2 * fresh + 4) * slowest
        if needed < most * seconds:
            break
    spare, rng = max(seconds / needed, 1), np.random.default_rng(side)
    plans = {}
    for role, size in sizes.items():
        points = rng.permutation(grid(side, side, 2 * size / (side - 1)))
        plans[str(role)] = _steps(f"of the {role}", {role: points}, spare * least[role], envelopes)
    points = _spread(scattered, 0)
    points[:4] = np.hstack([grid(2, 2, 2.0)] * 2)  # the corners fix the range
    targets = _together(rng.permutation(points), sizes, optics)
    plans["scatter"] = _steps("on scattered points", targets, spare * slowest, envelopes)
    plans["check"] = check(envelopes, optics, frame, fresh, spare)
    return plans


def check(
    envelopes: Envelopes, optics: Optics, frame: float, count: int = 12, spare: float = 1.0
) -> Plan:
    """Points that no fit has seen. Each is visited twice, from different sides."""
    sizes = {role: amplitude(envelope, optics) for role, envelope in envelopes.items()}
    dwell = spare * max(_least(envelopes[role], size, frame) for role, size in sizes.items())
    points = 0.85 * _spread(count, 1000)
    twice = np.vstack([points, points[::2], points[1::2]])
    return _steps("check", _together(twice, sizes, optics), dwell, envelopes)


def rest(envelopes: Envelopes, seconds: float) -> Plan:
    """Every actuator at zero."""
    longest = 2 * max(envelope.settle for envelope in envelopes.values())
    tracks = {role: [_hold(max(seconds, longest))] for role in envelopes}
    return _plan("calibration at rest", tracks, envelopes)


def _least(envelope: Envelope, size: float, frame: float) -> float:
    """The shortest dwell. The bandwidth stands for the interval between timed moves."""
    useful = max(_SHORTEST_DWELL, _FEWEST_FRAMES * frame, envelope.settle)
    return 2 * size / envelope.slew + envelope.settle + max(useful, 1 / envelope.sure_bandwidth)


def _spread(count: int, first: int) -> Floats:
    """Two sets of points that each fill a square evenly (Roberts's sequence), paired at random."""
    steps = 1.324717957244746 ** -np.arange(1.0, 3)
    points = 2 * ((0.5 + np.arange(first + 1, first + count + 1)[:, None] * steps) % 1) - 1
    return np.hstack([points, np.random.default_rng(count).permutation(points)])


def _together(points: Floats, sizes: Mapping[Role, float], optics: Optics) -> dict[Role, Floats]:
    """Commands that spread both the pointing and the AoA over their ranges."""
    if len(sizes) == 1:
        return {role: size * points[:, :2] for role, size in sizes.items()}
    mirror, stage = sizes["mirror"] * points[:, :2], sizes["stage"]
    coupling = optics.tilt_coupling
    farthest = min(stage + abs(coupling) * sizes["mirror"], _FARTHEST * optics.spot_angle)
    low = np.maximum(-farthest - coupling * mirror, -stage).clip(max=stage)
    high = np.minimum(farthest - coupling * mirror, stage).clip(min=-stage)
    toward = points[:, 2:] * (np.sign(coupling) or 1)
    return {"mirror": mirror, "stage": low + (high - low) * (toward + 1) / 2}


def _steps(name: str, targets: Mapping[Role, Floats], dwell: float, envelopes: Envelopes) -> Plan:
    """Dwell on each target and then on zero, while any other actuator holds zero."""
    dwell = math.ceil(1e3 * dwell) / 1e3
    lead = max(dwell, *(other.settle for other in envelopes.values()))
    tracks = {role: [_hold(lead)] for role in envelopes}
    for role, points in targets.items():
        # No step may be finer than the actuator resolves, unless it is none at all.
        if (step := 1.01 * envelopes[role].resolution) and len(np.unique(points)) > _LARGEST.side:
            points = np.trunc(points / step) * step
        tracks[role] += [
            {"kind": "step", "to": [f"{x / URAD:.6g} urad" for x in to], "duration": f"{dwell:g} s"}
            for to in (*points, (0.0, 0.0))
        ]
    return _plan(f"calibration {name}", tracks, envelopes)


def _hold(seconds: float) -> dict[str, Any]:
    return {"kind": "hold", "duration": f"{seconds:g} s"}


def _plan(name: str, tracks: Mapping[Role, list[dict[str, Any]]], envelopes: Envelopes) -> Plan:
    import tomlkit

    table: dict[str, Any] = {"format_version": 1, "name": name}
    table.update(tracks.items())
    return parse_plan(tomlkit.dumps(table), envelopes, f"The {name}")
