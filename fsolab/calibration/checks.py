"""Checks that need no model: is there light, does the beam move, and does it come to rest?"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from fsolab.base.arrays import Bools, Floats
from fsolab.bench import Bench
from fsolab.bench.devices import Role
from fsolab.calibration.dwells import BINS, Dwells
from fsolab.calibration.refusal import Refusal, listed
from fsolab.physics.forward_model import clean_frames

_PLATEAU = 4  # dwells


def railed(dark: Dwells) -> Bools:
    """(channels,) true for those that sit at the end of their range without any light."""
    return np.asarray(dark.saturated.mean(axis=0) > 0.5)


def _nominal_outputs(bench: Bench, role: Role, command: Floats) -> Floats:
    """(K, N, outputs), as the bench file expects them."""
    angles = (command, 0 * command) if role == "mirror" else (0 * command, command)
    return bench.wiring.head_outputs(clean_frames(bench.optics, *angles))


def check_light(bench: Bench, dark: Dwells, lit: Dwells) -> None:
    """Refuse a dark run that was not dark, and a beam that is absent or too bright."""
    wiring, active = bench.wiring, bench.optics.active
    columns = slice(2, None) if wiring.xy_heads else slice(None)
    channel = wiring.channel[active, columns].ravel()
    expected = _nominal_outputs(bench, "stage", np.zeros((1, 2)))[0, active, columns].ravel()
    (off, off_error), (on, on_error) = dark.level(), lit.level()
    off, signal = off[channel], (on - off)[channel]
    seen = np.abs(signal) > 6 * np.hypot(off_error, on_error)[channel] + 1e-5 * bench.daq.range

    def typical(volts: Floats) -> float:
        return float(np.percentile(np.abs(volts), 60))

    bright = typical(off) > 0.1 * typical(expected)
    if (bright and typical(signal) < 0.2 * typical(off)) or _leaks(off[seen], signal[seen]):
        raise Refusal(
            f"The beam was not blocked: the detectors read {typical(off):.3g} V in the dark run "
            f"and {typical(on[channel]):.3g} V after it. Block the whole beam when asked, or "
            "check the shutter. If it was blocked, the detectors' offsets are far too large."
        )
    if seen.mean() < 0.2:
        raise Refusal(
            f"No light reaches the detectors: {seen.sum()} of {len(seen)} channels differ from "
            "the dark run. Unblock the beam, switch on the laser and the detectors, and aim the "
            "beam at the array with the actuators at zero."
        )
    check_saturation(bench, dark, lit, bench.wiring.saturation)


def _leaks(off: Floats, signal: Floats) -> bool:
    """Whether the dark levels copy the beam's pattern, as when it is blocked in part."""
    if len(off) < 12 or not np.ptp(signal):
        return False
    off, signal = off - off.mean(), signal - signal.mean()
    slope = off @ signal / (signal @ signal)
    error = np.std(off - slope * signal, ddof=2) / np.linalg.norm(signal)
    return bool(slope > max(0.02, 8 * error))


def check_saturation(bench: Bench, dark: Dwells, lit: Dwells, level: float) -> None:
    """A few clipped dwells can be left out. A channel that clips in a third of them cannot."""
    channel = bench.wiring.channel[bench.optics.active].ravel()
    clipped = (lit.clipped.mean(axis=0) > 1 / 3) & ~railed(dark)
    if clipped[channel].any():
        level = min(level, bench.wiring.saturation)
        where, remedy = f" at {level:.3g} V", "or lower the detectors' gain"
        if level >= bench.daq.range:
            where, remedy = "", "lower the detectors' gain, or raise daq.range"
        raise Refusal(
            f"The detectors saturate{where}, on channel "
            f"{listed(np.sort(channel[clipped[channel]]))}. Dim the beam, {remedy}."
        )


def ceiling(bench: Bench, dark: Dwells, runs: Sequence[Dwells]) -> float:
    """The volts at which the heads clip inside the DAQ's range, or infinity if none is seen to.

    The sign is that a bright channel reaches the very same peak in dwells that should differ.
    """
    wiring, optics = bench.wiring, bench.optics
    if wiring.xy_heads and optics.lenses < 3:  # a beam that fits inside its lens would do that too
        return np.inf
    channel = wiring.channel[optics.active].ravel()
    peak = np.vstack([run.peak[run.usable] for run in runs])[:, channel]
    peak[:, ~np.isin(channel, wiring.powered) | railed(dark)[channel]] = 0
    mirror, stage = np.concatenate([run.commands[run.usable] for run in runs]).swapaxes(0, 1)
    expected = np.abs(wiring.head_outputs(clean_frames(optics, mirror, stage))[:, optics.active])
    for k in np.flatnonzero(peak.max(axis=0) > 0.97 * peak.max()):
        top, noise = peak[:, k].max(), dark.noise[channel[k]]
        below = (top - peak[:, k]) / (2 * noise + 2e-4 * top)
        level = below < 1
        piled = level.sum() >= max(_PLATEAU, 2 * np.sum(~level & (below < 4)))
        should = expected.reshape(peak.shape)[level, k]
        differ = np.ptp(should) / should.max() > 0.03 + 50 * noise / top
        inside = top < 0.99 * min(bench.daq.range, wiring.saturation)
        if piled and differ and inside and below.max() > 10:
            return float(top - 3 * noise)
    return np.inf


def _slopes(command: Floats, volts: Floats) -> tuple[Floats, Floats]:
    """The (2, channels) linear response to a sweep of unit rms, and the scatter that is left."""
    x, y = (command / command.std()).T
    design = np.column_stack([x, y, x * x, x * y, y * y, np.ones_like(x)])
    solution = np.linalg.lstsq(design, volts)[0]
    return solution[:2], (volts - design @ solution).std(axis=0)


def check_motion(bench: Bench, role: Role, dwells: Dwells, dark: Floats) -> None:
    """Refuse an actuator that leaves the beam alone in some direction."""
    channel = bench.wiring.channel[bench.optics.active].ravel()
    command = dwells.command[dwells.usable]
    volts = (dwells.mean()[dwells.usable] - dark)[:, channel]
    expected = _nominal_outputs(bench, role, command)[:, bench.optics.active].reshape(volts.shape)
    slopes, scatter = _slopes(command, volts)
    axes, sizes, _ = np.linalg.svd(slopes, full_matrices=False)
    wanted = np.linalg.svd(_slopes(command, expected)[0], compute_uv=False)[1]
    wanted *= np.linalg.norm(volts) / np.linalg.norm(expected)
    weak = sizes < max(0.03 * wanted, 3 * np.linalg.norm(scatter) / np.sqrt(len(volts)))
    if weak.any():
        which = "" if weak.all() else f" along {'xy'[np.abs(axes[:, 1]).argmax()]}"
        raise Refusal(
            f"The {role} does not move the beam{which}, or by too little to tell from its wander. "
            "Check that it is powered, that its servo is on and that the beam goes by way of it, "
            "and check its scale in the bench file."
        )


def settled(role: Role, dwells: Dwells) -> Dwells:
    """Leave out the bins in which the beam was still on its way, whatever the bench file says."""
    good = dwells.usable & (dwells.count > 0).all(axis=1)
    after = np.flatnonzero(good[1:] & good[:-1]) + 1
    if len(after) < 8:
        return replace(dwells, first=2)
    last = dwells.mean(slice(BINS - 1, None))
    # Projecting on the commanded step, not the measured one, keeps fading out of the ratio.
    pattern = (dwells.command[after - 1] - dwells.command[after]) @ _slopes(
        dwells.command[good], last[good]
    )[0]
    step = np.sum(pattern * (last[after - 1] - last[after])) / len(after)
    for first in range(1, BINS - 2):
        early = dwells.mean(slice(first, first + 1))
        left = np.sum(pattern * (early - last)[after], axis=1) / step
        if abs(left.mean()) < 0.002 + 3 * left.std() / np.sqrt(len(left)):
            return replace(dwells, first=first + (first > 1))
    raise Refusal(
        f"The {role} does not settle within a dwell of the sweep. Raise {role}.settle in the "
        "bench file to the time that a step really takes."
    )
