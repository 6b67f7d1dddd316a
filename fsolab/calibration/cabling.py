"""Which channel is really which output, judged by how each responds to the sweeps.

An output shows its quadrant by the way it changes with the AoA, and its lens by the way it
changes as the beam walks across the array, or by the outputs that it fades with.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import linear_sum_assignment

from fsolab.base.arrays import Bools, Floats, Ints
from fsolab.bench import Bench
from fsolab.bench.devices import Role
from fsolab.bench.wiring import Wiring
from fsolab.calibration.refusal import Refusal, listed
from fsolab.physics.response import MODES

Sweep = tuple[Floats, Floats]
"""(K, 2) commands, and (K, channels) volts above the dark level."""

_CORNERS = MODES[1:3].T / np.sqrt(2)
_AXES = np.array([[1.0, 0], [0, 1], [-1, 0], [0, -1]])
_TURNS = np.array([np.linalg.matrix_power(np.array([[0.0, 1], [-1, 0]]), n) for n in range(4)])
_SYMMETRIES = np.concatenate([_TURNS, _TURNS * [1, -1]])


@dataclass(frozen=True, eq=False)
class Cabling:
    """The wiring with gains of ±1, the reason for each lens that is unusable, and what changed."""

    wiring: Wiring
    masked: dict[int, str]
    findings: list[str]


def trace(
    bench: Bench, sweeps: Mapping[Role, Sweep], level: Floats, error: Floats, flicker: Floats
) -> Cabling:
    """Correct what the responses show beyond doubt, and mask the lenses that stay unclear.

    Args:
        level, error: (channels,) mean volts above dark, and their standard error.
        flicker: (·, channels) relative fluctuations while nothing moves.
    """
    nominal = bench.wiring
    channel, sign = nominal.channel.copy(), nominal.gain.copy()
    count, width = channel.shape
    lens, output = _places(channel.shape)
    if nominal.xy_heads:  # no difference can exceed its sum
        for i in np.flatnonzero(np.abs(level[channel]).argmax(axis=1) != 2).tolist():
            other = np.abs(level[channel[i]]).argmax()
            if sweeps and _is_sum(channel[i, other], channel[i, 2], sweeps):
                channel[i, [other, 2]] = channel[i, [2, other]]
    else:
        channel = _regrouped(channel, flicker)
    powered = output == 2 if nominal.xy_heads else output >= 0
    size = np.abs(level[channel])
    alive = ~powered | (size > 6 * error[channel]) & (size > 0.005 * size.max(axis=1)[:, None])
    sign = np.where(powered & alive, np.sign(level[channel]), sign)
    alive &= bench.optics.active[:, None]

    if sweeps and alive.all(axis=1).any():
        slopes = {
            role: _slopes(command, volts[:, channel] * sign, powered)
            for role, (command, volts) in sweeps.items()
        }
        if nominal.xy_heads:
            alive &= alive[:, 2:]
            strength = np.linalg.norm(slopes.get("stage", slopes.get("mirror", 0)), axis=2)
            alive &= powered | (strength > 0.1 * np.percentile(strength[alive & ~powered], 75))
        lens, output, flip = _identify(bench, slopes, alive, powered)
        sign = sign * flip

    # Only channels that claim another place, and dead ones, are free to move.
    claim, alive, place = (lens * width + output).ravel(), alive.ravel(), np.arange(channel.size)
    free = np.flatnonzero((claim != place) | ~alive)
    cost = 10.0 * (alive[free, None] & (claim[free, None] != free)) + (free[:, None] != free)
    place[free] = free[linear_sum_assignment(cost)[1]]
    order = np.argsort(place)
    wiring = replace(
        nominal,
        channel=channel.ravel()[order].reshape(count, width),
        gain=sign.ravel()[order].reshape(count, width),
    )
    dead, unclear = (x[order].reshape(count, width) for x in (~alive, claim != place))
    masked: dict[int, str] = {}
    for i in np.flatnonzero((dead | unclear).any(axis=1) & bench.optics.active).tolist():
        if dead[i].all():
            masked[i] = "it sees no light"
        elif dead[i].any():
            masked[i] = f"channel {listed(wiring.channel[i, dead[i]])} is dead"
        else:
            masked[i] = "its outputs do not respond as those of one head. Check its cables"
    return Cabling(wiring, masked, _changes(nominal, wiring))


def _places(shape: tuple[int, ...]) -> tuple[Ints, Ints]:
    lens, output = np.indices(shape)
    return np.asarray(lens), np.asarray(output)


def _regrouped(channel: Ints, flicker: Floats) -> Ints:
    """Exchange two quadrants if each fades with the other's head, and not with its own."""

    def unit(series: Floats) -> Floats:
        return np.asarray(series / (np.linalg.norm(series, axis=0) + 1e-30))

    each = unit(flicker[:, channel])
    heads = each.sum(axis=2)
    own = np.sum(each * unit(heads[..., None] - each), axis=0)
    claims = {}
    for i, j in np.argwhere(own < 0.5).tolist():
        others = each[:, i, j] @ unit(heads) * (np.arange(len(channel)) != i)
        if others.max() > max(own[i, j], 0.2) + 0.4:
            claims[i, j] = int(others.argmax())
    regrouped = channel.copy()
    for (i, j), lens in claims.items():
        here, there = ([place for place in claims if place[0] == head] for head in (i, lens))
        if len(here) == len(there) == 1 and claims[there[0]] == i:
            regrouped[i, j] = channel[there[0]]
    # A wandering beam can imitate shared fading, but it leaves a true head balanced.
    changed = np.flatnonzero((regrouped != channel).any(axis=1))
    before, after = (_imbalance(flicker[:, rows[changed]]) for rows in (channel, regrouped))
    return regrouped if (after < 0.7 * before).all() else channel


def _imbalance(flicker: Floats) -> Floats:
    """The rms of q1 − q2 + q3 − q4 in its best order. Neither tilt nor fading changes it."""
    pairings = np.array([[1, -1, 1, -1], [1, 1, -1, -1], [1, -1, -1, 1]])
    return np.asarray((flicker @ pairings.T).std(axis=0).min(axis=1))


def _is_sum(candidate: int, present: int, sweeps: Mapping[Role, Sweep]) -> bool:
    """A sum keeps its sign through a sweep, and a difference does not."""
    volts = np.vstack([volts[:, [candidate, present]] for _, volts in sweeps.values()])
    steady = np.abs(volts.mean(axis=0)) / (np.abs(volts).mean(axis=0) + 1e-30)
    return bool(steady[0] > 0.98 > steady[1])


def _slopes(command: Floats, outputs: Floats, powered: Bools) -> Floats:
    """(N, outputs, 2) gradients at zero: of log power, or of a difference over its sum."""
    x, y = (command / np.abs(command).max()).T
    design = np.column_stack([x, y, x * x, x * y, y * y, np.ones_like(x)])
    power = np.where(powered, outputs, outputs[..., -1:])
    peak = np.abs(power).max(axis=0) + 1e-30
    power = np.maximum(power, 1e-4 * peak)
    weight = np.minimum(power / (0.1 * peak), 1) ** 2  # noise swamps the logarithm of a faint one
    values = np.where(powered, np.log(power), outputs / power)
    normal = np.einsum("knj,ka,kb->njab", weight, design, design, optimize=True)
    right = np.einsum("knj,ka->nja", weight * values, design)
    return np.asarray(np.linalg.solve(normal + 1e-9 * np.eye(6), right[..., None])[..., :2, 0])


def _robust(design: Floats, values: Floats) -> Floats:
    """Least absolute deviations, so that a few misplaced channels do not pull the fit."""
    weight = np.ones((len(design), 1))
    for _ in range(25):
        solution = np.linalg.lstsq(design * weight, values * weight, rcond=1e-6)[0]
        weight = (np.linalg.norm(values - design @ solution, axis=1)[:, None] + 1e-4) ** -0.5
    return np.asarray(solution)


def _identify(
    bench: Bench, slopes: Mapping[Role, Floats], alive: Bools, powered: Bools
) -> tuple[Ints, Ints, Floats]:
    """The lens and the output that each channel behaves as, and −1 where its sign is wrong."""
    xy_heads, optics = bench.wiring.xy_heads, bench.optics
    lens, output = _places(alive.shape)
    flip: Floats = np.ones(alive.shape)
    tilt = slopes.get("stage", slopes.get("mirror", flip))
    steered = alive & ~powered if xy_heads else alive
    if "stage" not in slopes and not xy_heads:
        tilt = tilt - tilt.mean(axis=1, keepdims=True)  # the walk is common to a head
        steered = alive & alive.all(axis=1, keepdims=True)
    classes = _AXES if xy_heads else _CORNERS
    facing = _facing(tilt[steered], classes, output[steered])
    if "mirror" in slopes:
        walk, xy = slopes["mirror"], optics.lens_xy - optics.lens_xy.mean(axis=0)
        xy = xy / (np.abs(xy).max() or 1.0)
        known = alive & powered if xy_heads else steered
        extra = np.zeros((known.sum(), 0)) if xy_heads else tilt[known]
        design = np.column_stack([xy[lens[known]], np.ones(known.sum()), extra])
        solution = _robust(design, walk[known])
        own = walk[known] - design[:, 2:] @ solution[2:]
        nearest, scatter = _nearest(own, xy @ solution[:2], lens[known])
        if xy_heads:
            lens[known[:, 2]] = nearest[:, None]
        else:
            lens[known] = nearest
        if facing is not None and np.linalg.svd(solution[:2])[1][1] > max(5 * scatter, 0.01):
            tilts = walk[steered] if xy_heads else walk[known] - design[:, :3] @ solution[:3]
            facing = facing @ _against_layout(facing, tilts, solution[:2], optics.tilt_coupling)
    if facing is not None:
        found = (facing @ classes.T).argmax(axis=1)
        output[steered] = found % 2 if xy_heads else found
        flip[steered] = np.where(xy_heads & (found > 1), -1.0, 1.0)
    return lens, output, flip


def _facing(tilt: Floats, classes: Floats, output: Ints) -> Floats | None:
    """The direction on its detector that each output faces; None if the spots hardly move.

    An actuator may be turned or mirrored, so eight frames fit. The one that changes the fewest
    channels is taken, and of equals the one nearest to the actuator's axes.
    """
    if len(tilt) < 2 or np.median(np.linalg.norm(tilt, axis=1)) < 0.03:
        return None
    unit = tilt / (np.linalg.norm(tilt, axis=1)[:, None] + 1e-30)
    for _ in range(3):  # undo unequal scales of the two axes
        values, vectors = np.linalg.eigh(unit.T @ unit)
        unit = unit @ (vectors / np.sqrt(values + 1e-6)) @ vectors.T
        unit /= np.linalg.norm(unit, axis=1)[:, None] + 1e-30
    points = unit @ [1, 1j]
    points *= np.exp(-0.25j * np.angle(np.sum((points / (classes[0] @ [1, 1j])) ** 4)))
    frames = np.column_stack([points.real, points.imag]) @ _SYMMETRIES
    kept = ((frames @ classes.T).argmax(axis=2) == output).sum(axis=1)
    return np.asarray(frames[np.argmax(kept + 0.1 * np.trace(_SYMMETRIES, axis1=1, axis2=2))])


def _nearest(walk: Floats, expected: Floats, lens: Ints) -> tuple[Ints, float]:
    """The lens whose place each response matches, where no other could be meant."""
    distance = np.linalg.norm(walk[:, None] - expected, axis=2)
    own, best = distance[np.arange(len(lens)), lens], distance.min(axis=1)
    scatter = float(np.median(own))
    clear = (own > max(8 * scatter, 0.02)) & (best < 0.3 * own)
    return np.where(clear, distance.argmin(axis=1), lens), scatter


def _against_layout(facing: Floats, tilts: Floats, walk: Floats, coupling: float) -> Floats:
    """The symmetry that makes the spots move the way the beam walks."""
    spots = np.linalg.lstsq(facing, tilts)[0] * (np.sign(coupling) or 1.0)
    if np.linalg.svd(spots)[1][1] < 0.03:
        return np.eye(2)

    def closest(matrix: Floats) -> int:
        return int(np.einsum("sab,ab->s", _SYMMETRIES, matrix).argmax())

    mismatch = closest(spots @ np.linalg.inv(walk))
    if mismatch and closest(walk):
        raise Refusal(
            "The beam walks across the array one way while the spots move another, so the lenses "
            "are not numbered as the bench file lays them out. They count row by row from −y, x "
            "fastest. Correct detectors.channels or optics.lens_xy."
        )
    return np.asarray(_SYMMETRIES[mismatch])


def _changes(nominal: Wiring, wiring: Wiring) -> list[str]:
    moved = np.sort(wiring.channel[wiring.channel != nominal.channel]).tolist()
    findings = [
        f"Channel {c} is {wiring.label(c)}, not {nominal.label(c)}. This is corrected."
        for c in moved[:8]
    ]
    if len(moved) > 8:
        findings.append(f"{len(moved) - 8} more channels are out of place, and are corrected.")
    before, after = np.zeros((2, nominal.channels))
    before[nominal.channel], after[wiring.channel] = nominal.gain, wiring.gain
    if len(inverted := np.flatnonzero(before != after)):
        findings.append(f"The sign is inverted on channel {listed(inverted)}. This is corrected.")
    return findings
