"""The Fisher information that one frame holds on the AoA and on the pointing."""

import math
from dataclasses import dataclass, replace

import numpy as np

from fsolab.base.arrays import Floats
from fsolab.estimation import air_bound
from fsolab.estimation.vector.tables import POWER_ERROR, uses_power
from fsolab.physics.forward_model import clean_frames, noise_std, scintillation_index
from fsolab.physics.optics import Optics
from fsolab.physics.response import MODES

_NUDGE = 1e-4  # spot radii, the step of a numerical derivative


@dataclass(frozen=True, eq=False)
class Information:
    """Averaged over some operating points.

    Attributes:
        on_aoa, on_pointing: (2, 2). In real air, they hold the noise alone.
        fading_share: of the pointing's variance, what is not the noise's.
        in_air: the (4, 4) covariance of `air_bound`, if the air's strength was given.
    """

    on_aoa: Floats
    on_pointing: Floats
    fading_share: float
    in_air: Floats | None


def information(
    optics: Optics,
    points: Floats,
    *,
    snr_db: float | None,
    noise: float,
    shapes: tuple[float, float] | None,
    xy_heads: bool,
    power_known: bool,
    cn2_integral: float | None,
) -> Information:
    """At (P, 4) points of pointing and jitter. `shapes` are the fading's (α, β)."""
    index = scintillation_index(*shapes) if shapes else 0.0
    on, unit = optics.active, replace(optics, power=1.0)
    pointing, jitter = points[:, :2], points[:, 2:]
    clean = clean_frames(unit, pointing, jitter)[:, on]
    if snr_db is not None:
        std = noise_std(clean, snr_db) * math.sqrt(1 + index)
    else:
        std = np.full(len(clean), noise / optics.power)
    std = np.maximum(std, max(1e-12 * clean.max(), 1e-100))[:, None, None]

    # The sum and the differences of the quadrants, in units of their noise.
    basis = MODES[: 3 if xy_heads else 4].T / 2
    signal = clean @ basis / std
    snr = np.maximum(np.linalg.norm(signal, axis=2), 1e-100)

    nudge = _NUDGE * optics.spot_angle
    changes = [
        clean_frames(unit, pointing, jitter + step) - clean_frames(unit, pointing, jitter - step)
        for step in nudge * np.eye(2)
    ]
    slopes = np.stack(changes)[:, :, on] @ basis / (2 * nudge * std)
    # A change along the signal itself cannot be told from fading.
    direction = signal / snr[..., None]
    slopes -= (slopes * direction).sum(axis=3, keepdims=True) * direction
    on_aoa = (1 + index) * np.einsum("apnq,bpnq->ab", slopes, slopes) / len(points)

    weight = _scale_information(snr, None if cn2_integral is not None else shapes)
    arms = _arms(optics, pointing)
    on_pointing = _on_pointing(optics, weight, arms, uses_power(optics, power_known))
    if (leak := optics.response.leak).any() and optics.planar:
        # What the pointing adds to the spots' motion is known only as well as the pointing is.
        on_aoa = np.linalg.inv(np.linalg.inv(on_aoa) + leak @ np.linalg.inv(on_pointing) @ leak.T)

    in_air = None
    if cn2_integral is not None:
        each = (1 + index) * np.einsum("apnq,apnq->na", slopes, slopes) / len(points)
        in_air = air_bound.covariance(optics, cn2_integral, each, weight.mean(0), arms.mean(0))
    share = np.average(np.maximum(1 - weight / snr**2, 0), weights=weight)
    return Information(on_aoa, on_pointing, float(share), in_air)


def _arms(optics: Optics, pointing: Floats) -> Floats:
    """(P, N, 2), the change of each lens's ln(light) with the pointing."""
    arms = optics.lens_xy[optics.active] - optics.link_distance * pointing[:, None]
    arms *= 2 * optics.link_distance / optics.beam_radius**2
    if optics.response.profile is not None:
        excess, nudge = optics.response.excess, _NUDGE * optics.spot_angle
        changes = [excess(pointing + h) - excess(pointing - h) for h in nudge * np.eye(2)]
        arms += np.stack(changes, axis=-1)[:, optics.active] / (2 * nudge)
    return arms


def _on_pointing(optics: Optics, weight: Floats, arms: Floats, power_known: bool) -> Floats:
    """The beam's level is a nuisance, with or without a prior of its own."""
    level = weight.sum(axis=1) + (POWER_ERROR**-2 if power_known else 0)
    centre = np.einsum("pn,pna->pa", weight, arms) / level[:, None]
    arms = arms - centre[:, None]
    total = np.einsum("pn,pna,pnb->ab", weight, arms, arms)
    total += centre.T @ centre / POWER_ERROR**2 if power_known else 0
    return np.asarray(total * (optics.planar / len(arms)))


def _scale_information(snr: Floats, shapes: tuple[float, float] | None) -> Floats:
    """The Fisher information on ln m in z = m·h + n, where m/σ is `snr` and h is Gamma-Gamma."""
    if shapes is None:
        return snr**2
    # The density of t = ln h and its slope, by convolving those of two log-Gamma variables.
    width = math.sqrt(sum(1 / shape for shape in shapes))
    low, high = -6 * width - 6 / min(shapes), min(6 * width, math.log1p(12 * width + 9 * width**2))
    t, spacing = np.linspace(low, high, 300, retstep=True)
    smooth, sharp = sorted(shapes)
    u = np.linspace(-6 / math.sqrt(sharp) - 6 / sharp, min(6 / math.sqrt(sharp), 6), 100)
    rest = t[:, None] - u
    joint = np.exp(smooth * (rest - np.expm1(rest)) + sharp * (u - np.expm1(u)))
    density, score = joint.sum(axis=1), (joint * smooth * np.expm1(rest)).sum(axis=1)
    density, score = density / density.sum(), score / density.sum()

    h, index = np.exp(t), float(density @ np.expm1(t) ** 2)
    levels = np.clip([snr.min(), snr.max()], 1e-2, 1e6)
    nodes = np.geomspace(levels[0], levels[1] * 1.01, 3 + int(math.log(levels[1] / levels[0])))
    efficiency = []
    for node in nodes:
        z = np.union1d(h, 1 + np.linspace(-7, 7, 100) * math.sqrt(index + node**-2))
        z = np.union1d(z, np.linspace(-6, 6, 40) / node)
        # A blur of about one grid step keeps the sum smooth when the noise is finer than that.
        blur = np.hypot(1 / node, 0.6 * spacing * h)
        kernel = np.exp(-0.5 * ((z[:, None] - h) / blur) ** 2) / (blur * math.sqrt(2 * math.pi))
        fisher = np.trapezoid((kernel @ score) ** 2 / (kernel @ density + 1e-300), z)
        efficiency.append(fisher * (index + node**-2))
    return np.asarray(np.interp(np.log(snr), np.log(nodes), efficiency) / (index + snr**-2))
