"""The recordings of a calibration, reduced to dwells that passed the checks which need no model."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from fsolab.base.progress import Progress, part
from fsolab.bench import Bench
from fsolab.calibration import checks
from fsolab.calibration.dwells import BINS, Dwells, still, swept
from fsolab.recording.reader import Recording


@dataclass(frozen=True, eq=False)
class Readings:
    """The dwells of each recording.

    Attributes:
        runs: "rest", each actuator's sweep, and "scatter" if it was recorded.
        check: the fresh points, which no fit sees.
        saturation: the volts at which the heads were found to clip, or infinity.
    """

    dark: Dwells
    runs: dict[str, Dwells]
    check: Dwells | None
    saturation: float


def at_rest(
    bench: Bench, dark: Recording, lit: Recording, progress: Progress
) -> tuple[Dwells, Dwells]:
    """The dark run and the lit one, or a `Refusal`."""
    wiring = bench.wiring
    off = still(dark, replace(wiring, divided=None), part(progress, 0.0, 0.5))
    on = still(lit, replace(wiring, dark=off.level()[0][wiring.channel]), part(progress, 0.5, 1.0))
    if wiring.divided:
        # In the dark, x and y are noise over noise. Only the light shows how quiet they are.
        ratios = np.isin(np.arange(len(off.noise)), wiring.channel[:, :2])
        noise = np.where(ratios, on.noise, off.noise)
        off = replace(
            off, total=off.total * ~ratios, saturated=off.saturated * ~ratios, noise=noise
        )
    checks.check_light(bench, off, on)
    return off, on


def read(bench: Bench, files: Mapping[str, Recording], progress: Progress) -> Readings:
    dark, rest = at_rest(bench, files["dark"], files["rest"], part(progress, 0.0, 0.1))
    level = dark.level()[0]
    wiring = replace(bench.wiring, dark=level[bench.wiring.channel])
    names = [name for name in files if name not in ("dark", "rest")]
    runs = {"rest": rest}
    for index, name in enumerate(names):
        share = part(progress, *(0.1 + 0.9 * k / len(names) for k in (index, index + 1)))
        roles = [role for role in bench.actuators if role == name or name not in bench.actuators]
        runs[name] = swept(files[name], roles, wiring, share)

    saturation = checks.ceiling(bench, dark, list(runs.values()))
    runs = {name: dwells.clipped_at(saturation, bench.wiring) for name, dwells in runs.items()}
    waits = [0.0]
    for role in bench.actuators:
        checks.check_saturation(bench, dark, runs[role], saturation)
        checks.check_motion(bench, role, runs[role], level)
        runs[role] = checks.settled(role, runs[role])
        waits.append(runs[role].first * float(np.median(np.diff(runs[role].span))))
    for name in set(names) - set(bench.actuators):
        first = math.ceil(max(waits) / np.median(np.diff(runs[name].span)) - 0.1)
        runs[name] = replace(runs[name], first=min(first, BINS - 2))
    runs |= {name: runs[name].without_jolts() for name in names}
    check = runs.pop("check", None)
    return Readings(dark, runs, check, saturation)
