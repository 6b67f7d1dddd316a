"""Fit, leave out what no smooth response describes, fit again, and refuse what is broken."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from fsolab.base.arrays import Bools, Floats, Ints
from fsolab.base.progress import Progress
from fsolab.bench import Bench
from fsolab.bench.devices import ROLES, Role
from fsolab.calibration.cabling import Cabling
from fsolab.calibration.dwells import BINS, Dwells
from fsolab.calibration.fit import CENTRE, TILT, Data, Fit
from fsolab.calibration.refusal import Refusal, listed
from fsolab.physics.response import MODES, terms

_WORST_SHAPE = 0.02
_ROUGH = 0.01  # more than a head out of focus leaves
_WORST_PROFILE = 0.1
_WORST_WANDER = 0.2
_LINEAR = 0.02
_MOST_WILD = 0.15  # of the dwells. More are no accident.
_STOPPED = 0.1  # no spot's shape makes the end of a sweep fall this far short
_SIGNIFICANT = 14.0  # χ² of two parameters: one time in a thousand by chance


@dataclass(frozen=True, eq=False)
class Screened:
    """A fit that passed.

    Attributes:
        lenses: those that it holds, in its order.
        masked: the reason for each lens that was left out.
        reach: the largest command of each actuator that it holds, in the bench file's radians.
        commands: (K, roles, 2) of its dwells, in the same units.
        run, time: (K,) the recording that each dwell is from, and its time there from −1 to 1.
        coupling: the bench file's.
    """

    fit: Fit
    lenses: Ints
    masked: dict[int, str]
    reach: dict[Role, float]
    commands: Floats
    run: Ints
    time: Floats
    coupling: float
    findings: list[str]


def screen(
    bench: Bench,
    cabling: Cabling,
    dark: Dwells,
    runs: Mapping[str, Dwells],
    spot_radius: float,
    level: bool,
    progress: Progress,
) -> Screened:
    """`spot_radius` sets where the detectors end. For `level`, see `Fit`."""
    masked, findings, strays = dict(cabling.masked), [], 0
    keep = {name: dwells.usable for name, dwells in runs.items()}
    while True:
        lenses = np.array([i for i in np.flatnonzero(bench.optics.active) if i not in masked])
        if len(lenses) < max(bench.optics.active.sum() / 2, 1):
            first = min(masked)
            raise Refusal(
                f"Too few lenses work: lens {listed(sorted(masked))} cannot be used. For lens "
                f"{first}, {masked[first]}. Mend them, or list them in optics.masked."
            )
        data, scatter = _gather(bench, cabling, dark, runs, keep, lenses, spot_radius)
        fit = Fit(data, level)
        fit.solve(progress)
        if (wild := _wild(fit)).any() and strays + wild.sum() <= _MOST_WILD * len(wild):
            strays += int(wild.sum())
            parts = np.split(~wild, np.cumsum([kept.sum() for kept in keep.values()])[:-1])
            for kept, tame in zip(keep.values(), parts, strict=True):
                kept[np.flatnonzero(kept)] = tame
            continue
        odd = _odd(fit)
        for i in lenses[odd].tolist():
            masked[i] = "it does not respond smoothly, as the others do. Check its cables"
        if odd.any():
            continue
        bent = _bent(fit, list(bench.actuators))
        for role in bent:
            keep = _without_outer_ring(runs, keep, role)
        findings += [f"The {role} is not linear to the ends of its sweep." for role in bent]
        if not bent:
            break

    profile = float(np.sqrt(max(fit.fading**2 - (1.5 * scatter) ** 2, 0)))
    _refuse_poor(bench, fit, profile)
    centre = fit.shared[CENTRE]
    if centre @ np.linalg.solve(fit.covariance[CENTRE, CENTRE], centre) < _SIGNIFICANT:
        fit.pin(CENTRE)
        fit.solve(progress)
    reach = {r: float(np.abs(runs[r].command[keep[r]]).max()) for r in bench.actuators}
    if strays:
        findings.append(
            f"In {strays} dwells the beam was not where it was sent, and they were left out. Keep "
            "the table still, and close other programs."
        )
    if not data.valid.all():
        findings.append(
            f"{(~data.valid).sum()} readings saturated and were left out. Dim the beam a little."
        )
    commands = np.concatenate([run.commands[keep[name]] for name, run in runs.items()])
    run = np.repeat(np.arange(len(runs)), [kept.sum() for kept in keep.values()])
    time = np.concatenate([np.linspace(-1, 1, len(kept))[kept] for kept in keep.values()])
    coupling, findings = bench.optics.tilt_coupling, list(dict.fromkeys(findings))
    return Screened(fit, lenses, masked, reach, commands, run, time, coupling, findings)


def _gather(
    bench: Bench,
    cabling: Cabling,
    dark: Dwells,
    runs: Mapping[str, Dwells],
    keep: Mapping[str, Bools],
    lenses: Ints,
    spot_radius: float,
) -> tuple[Data, float]:
    """The fit's data, and the relative error that fading leaves in a dwell's mean power."""
    optics, wiring = bench.optics, cabling.wiring
    channel, sign = wiring.channel[lenses], wiring.gain[lenses]
    level, error = dark.level()

    def joined(parts: Mapping[str, Floats]) -> Floats:
        return np.concatenate([part[keep[name]] for name, part in parts.items()])

    def outputs(half: int | None = None) -> Floats:
        means = {}
        for name, dwells in runs.items():
            middle = (dwells.first + BINS) // 2
            halves = slice(dwells.first, middle), slice(middle, None)
            means[name] = dwells.mean(None if half is None else halves[half])
        return np.asarray((joined(means) - level)[:, channel] * sign)

    def command(role: Role) -> Floats:
        angles = joined({name: run.commands[:, ROLES.index(role)] for name, run in runs.items()})
        return angles / optics.spot_angle

    floor = 1e-6 * bench.daq.range  # a quiet channel may never leave one count
    frames = joined({name: dwells.frames for name, dwells in runs.items()})
    clipped = np.concatenate([dwells.clipped[keep[name]] for name, dwells in runs.items()])
    error = np.maximum(error, dark.noise / np.sqrt(dark.frames.sum()))
    data = Data(
        mirror=command("mirror"),
        stage=command("stage"),
        outputs=outputs(),
        variance=dark.noise[channel] ** 2 / frames[:, None, None] + floor**2,
        valid=np.asarray(~clipped[:, channel].any(axis=2)),
        dark_error=np.hypot(error, floor)[channel],
        place=optics.lens_xy[lenses] / optics.beam_radius,
        wiring=wiring,
        walk=optics.link_distance * optics.spot_angle / optics.beam_radius,
        edge=optics.detector_size / (2 * spot_radius),
        lateral=bench.head == "lateral",
    )
    early, late = data.power(outputs(0)), data.power(outputs(1))
    bright = early + late > np.nanmedian(early + late)
    scatter = np.std((early - late)[bright] / (early + late)[bright]) if bright.any() else 0.0
    return data, float(scatter)


def _response(fit: Fit, role: Role) -> tuple[Floats, Floats, Floats]:
    """An actuator's commands, what the beam did, and how much of that they do not explain."""
    data = fit.data
    command = getattr(data, role)
    rows = command.any(axis=1) & ~(data.mirror.any(axis=1) & data.stage.any(axis=1))
    by_spot = role == "stage" or abs(fit.shared[TILT]) > 0.1
    columns = slice(0, 2) if by_spot else slice(2, 4)
    return command[rows], fit.states()[0][rows, columns], fit.wander[rows, columns]


def _wild(fit: Fit) -> Bools:
    """(K,) true where the spots lie far from any smooth function of the commands."""
    data, spots = fit.data, fit.states()[0][:, :2]
    sent = spots - fit.wander[:, :2]
    if len(spots) < 40 or not (data.mirror.any() or data.stage.any()):
        return np.zeros(len(spots), np.bool_)
    reach = np.abs(sent).max() or 1.0
    design = np.hstack(
        [terms(sent / reach, 10), terms(data.mirror / (np.abs(data.mirror).max() or 1), 6)]
    )
    weight = np.ones((len(spots), 1))
    for _ in range(15):  # least absolute deviations, which the wild ones do not pull
        miss = np.hypot(*(spots - design @ np.linalg.lstsq(design * weight, spots * weight)[0]).T)
        weight = (miss[:, None] + np.median(miss) + 1e-12) ** -0.5
    return np.asarray(miss > 12 * np.median(miss) + 0.04 * reach)


def _odd(fit: Fit) -> Bools:
    """(N,) true for the lenses that misfit far more than the others."""
    sigmas, share = fit.misfit
    odd = (sigmas > max(3 * np.median(sigmas), 0.5 * sigmas.max())) & (share > _WORST_SHAPE)
    # A head that is merely turned or out of focus misfits too, but smoothly.
    rough = np.array([_roughness(fit, 0), _rough_power(fit)])
    usual = np.median(rough, axis=1)[:, None]
    return np.asarray(odd & (rough > np.maximum(3 * usual, _ROUGH)).any(axis=0))


def _without_outer_ring(
    runs: Mapping[str, Dwells], keep: Mapping[str, Bools], role: Role
) -> dict[str, Bools]:
    """The dwells to keep in each run, once an actuator's largest commands are left out."""
    column = ROLES.index(role)
    sizes = {name: np.abs(run.commands[:, column]).max(axis=1) for name, run in runs.items()}
    inner = sizes[role][sizes[role] < 0.9 * sizes[role][keep[role]].max()].max()
    return {name: kept & (sizes[name] <= 1.001 * inner) for name, kept in keep.items()}


def _outer_ring(fit: Fit, role: Role) -> tuple[float, float]:
    """By what share a sweep's inner points mispredict its outer ring, and it falls short."""
    command, response, _ = _response(fit, role)
    ring = np.abs(command).max(axis=1)
    inner, outer = ring < 0.7 * ring.max(), ring > 0.9 * ring.max()
    if inner.sum() < 6:
        return 0.0, 0.0
    design = np.column_stack([command, np.ones(len(command))])
    solver = np.linalg.pinv(design[inner])
    expected = design @ solver @ response[inner]
    miss = np.sum((response - expected) ** 2, axis=1)
    chance = (
        miss[inner].sum() / (inner.sum() - 3) * (1 + np.sum((design[outer] @ solver) ** 2, axis=1))
    )
    spread = expected[outer].var(axis=0).sum()
    share = float(np.sqrt(max(miss[outer].mean() - 6 * chance.mean(), 0) / spread))
    return share, share * bool(response[outer].var(axis=0).sum() < spread)


def _bent(fit: Fit, roles: list[Role]) -> list[Role]:
    """The actuators that are not linear. A spot's shape bends both sweeps alike, and gently."""
    rings = {role: _outer_ring(fit, role) for role in roles}
    swing = {role: _response(fit, role)[1].std() for role in roles}
    bent = []
    for role, (share, short) in rings.items():
        alike = [rings[r][0] for r in roles if r != role and swing[r] > 0.75 * swing[role]]
        alone = bool(alike) and abs(fit.shared[TILT]) > 0.1 and share > _LINEAR + 3 * alike[0]
        if alone or short > _STOPPED + 2 * sum(alike):
            bent.append(role)
    return bent


def _left_by(fit: Fit, values: Floats, weight: Floats, spot_terms: int, beam_terms: int) -> Floats:
    """(N,) the rms that polynomials in the spots' place and the mirror's command leave."""
    points = (fit.states()[0][:, :2], fit.data.mirror)
    counts = (spot_terms, beam_terms) if len(values) > 40 else (3, min(beam_terms, 3))
    design = np.hstack(
        [terms(p / (np.abs(p).max() or 1), n) for p, n in zip(points, counts, strict=True)]
    )
    left = []
    for own, scale in zip(values.swapaxes(0, 1), weight.T[..., None], strict=True):
        solution, _, rank, _ = np.linalg.lstsq(design * scale, own * scale)
        squares = np.mean(((own - design @ solution) * scale) ** 2) / (np.mean(scale**2) + 1e-30)
        left.append(np.sqrt(squares * len(own) / max(len(own) - rank, 1)))
    return np.array(left)


def _light(fit: Fit) -> tuple[Floats, Floats]:
    """(K, N, 4) modes with a sum that is positive, and the noise of a ratio."""
    data = fit.data
    modes = data.wiring.quadrants(data.outputs) @ MODES.T
    noise = np.sqrt(data.variance.sum(axis=2))
    modes[..., 0] = np.maximum(modes[..., 0], 3 * noise)
    return modes, noise / modes[..., 0]


def _roughness(fit: Fit, beam_terms: int) -> Floats:
    """(N,) what is not smooth in each head's quadrants, beyond noise, as a share of its power."""
    modes, noise = _light(fit)
    weight = fit.data.valid / noise
    left = _left_by(fit, modes[..., 1:] / modes[..., :1], weight, 15, beam_terms)
    chance = fit.data.valid.sum(axis=0) / (np.sum(weight**2, axis=0) + 1e-30)
    return np.asarray(np.sqrt(np.maximum(left**2 - 2 * chance, 0)) / 2)


def _rough_power(fit: Fit) -> Floats:
    modes, noise = _light(fit)
    level = np.log(modes[..., :1]) - fit.wander[:, 4:, None]
    return _left_by(fit, level, fit.data.valid / np.hypot(noise, 0.01), 6, 15)


def _in_order(fit: Fit) -> bool:
    """Whether the lenses brighten as the beam walks toward their places in the bench file."""
    data = fit.data
    design = np.column_stack([data.mirror, np.ones(len(data.mirror))])
    slopes = np.linalg.lstsq(design, np.log(_light(fit)[0][..., 0]))[0][:2].T
    slopes, arms = slopes - slopes.mean(axis=0), data.place - data.place.mean(axis=0)
    left = slopes - arms @ np.linalg.lstsq(arms, slopes)[0]
    return bool(np.sum(left**2) <= 0.4 * np.sum(slopes**2))


def _refuse_poor(bench: Bench, fit: Fit, profile: float) -> None:
    if (rough := float(np.median(_roughness(fit, 10)))) > _WORST_SHAPE:
        raise Refusal(
            f"The quadrants depart from any smooth response by {rough:.1%} of a lens's power, and "
            f"{_WORST_SHAPE:.0%} is allowed. Check the wiring, that each spot lies on its "
            "detector, and that the air is still."
        )
    if profile > _WORST_PROFILE and not _in_order(fit):
        raise Refusal(
            f"The lenses' powers depart by {profile:.0%} from a beam that walks across them. Check "
            "the order of the lenses in the bench file, and that nothing blocks part of the beam."
        )
    for role in bench.actuators:
        _, response, wander = _response(fit, role)
        share = np.sqrt(np.mean(wander**2) / response.var(axis=0).mean())
        if share > _WORST_WANDER:
            raise Refusal(
                f"The beam does not follow the {role}: it strays by {share:.0%} of the sweep, and "
                f"{_WORST_WANDER:.0%} is allowed. Quieten the beam, check that the {role} moves "
                "freely, or give the calibration more seconds."
            )
