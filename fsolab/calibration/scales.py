"""From the fit's ratios to absolute angles: what is trusted, and what then follows.

The sweeps fix the spots' motion in spot radii, and the beam's walk in metres. Two links turn those
into angles. The mirror's scale comes from the geometry (the walk over the link distance), from
the bench file, or from the AoA through the tilt coupling. The AoA's scale comes from the stage,
from the spot, or from the mirror through the tilt coupling.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from fsolab.base.arrays import Floats
from fsolab.bench.calibration_quality import Figure, Trust
from fsolab.calibration.fit import CENTRE, GAP, LOG_WIDTH, MIRROR, SHARED, STAGE, TILT, WALK, Fit
from fsolab.calibration.matrices import scale_and_turn, size
from fsolab.calibration.trust import AGREE, SURE, possible_trusts, what_was_trusted
from fsolab.physics.optics import Optics

_KNOWN = 0.1  # a quantity that is known this well counts as measured
_QUIET = 3e-4  # a geometry that is known this well adds no noise worth avoiding
_EVEN = 1e-3  # a stretch below this does not matter


@dataclass(frozen=True)
class Scales:
    """One way to make the fit absolute.

    Attributes:
        walks: the mirror's scale comes from the geometry.
        tilts: the mirror moves the spots.
        beam: what the beam radius comes from: "walk", "spill" (the fall of the power), or "".
    """

    fit: Fit
    optics: Optics
    trust: Trust
    walks: bool
    tilts: bool
    beam: str

    @property
    def coupled(self) -> bool:
        """Whether the bench file's tilt coupling is trusted."""
        return (
            self.tilts
            and bool(self.optics.tilt_coupling)
            and (self.trust in ("geometry", "mirror") or not self.walks)
        )

    def sentence(self) -> str:
        return what_was_trusted(
            self.trust,
            geometry=self.walks,
            mirror=bool(self.fit.data.mirror.any()) and not (self.coupled or self.walks),
            coupling=self.optics.tilt_coupling if self.coupled else None,
        )

    def values(self, x: Floats) -> dict[str, float]:
        """The physical quantities for shared parameters `x`. A scale multiplies the file's."""
        optics, data = self.optics, self.fit.data
        mirror = x[WALK] * np.exp(x[LOG_WIDTH]) / data.walk if self.walks else 1 / size(x[MIRROR])
        spot = 1 / size(x[STAGE]) if self.trust == "stage" else 1.0
        if self.trust in ("geometry", "mirror"):
            spot = abs(optics.tilt_coupling * mirror / x[TILT])
        elif self.coupled:
            mirror = abs(x[TILT] * spot / optics.tilt_coupling)
        values = {
            "spot_radius": spot * optics.spot_radius,
            "gap": x[GAP] * spot * optics.spot_radius,
        }
        if data.stage.any():
            values["stage_scale"], values["stage_turn"] = scale_and_turn(spot * x[STAGE])
        if data.mirror.any():
            values["mirror_scale"], values["mirror_turn"] = scale_and_turn(mirror * x[MIRROR])
            values["tilt_coupling"] = x[TILT] * spot / mirror
            walk = x[WALK] / (mirror * data.walk)
            if self.beam:
                width = (
                    1 / abs(walk) if self.beam == "walk" else 1 / (walk**2 * np.exp(x[LOG_WIDTH]))
                )
                values["beam_radius"] = optics.beam_radius * np.sqrt(width)
                width_then = width * walk  # 1 unless the walk alone says too little
                offset = x[CENTRE] * width_then * optics.beam_radius / optics.link_distance
                values["beam_offset_x"], values["beam_offset_y"] = offset
        return values

    def figures(self) -> dict[str, Figure]:
        optics = self.optics
        units = {"radius": "m", "gap": "m", "turn": "deg", "x": "rad", "y": "rad"}
        nominal = {"scale": 1.0, "turn": 0.0, "coupling": optics.tilt_coupling}
        nominal |= {"spot_radius": optics.spot_radius, "beam_radius": optics.beam_radius}
        values = self.values(self.fit.shared[:SHARED])
        errors = _propagate(self.fit, lambda x: np.array(list(self.values(x).values())))
        figures = {}
        for (name, value), error in zip(values.items(), errors, strict=True):
            kind = name.rpartition("_")[2]
            figures[name] = Figure(
                value=value,
                unit=units.get(kind, ""),
                uncertainty=error if error > 1e-6 * abs(value) and value else None,
                nominal=nominal.get(name, nominal.get(kind)),
            )
        return figures


def _propagate(fit: Fit, function: Callable[[Floats], Floats | float]) -> Floats:
    """The standard deviation of a function of the shared parameters."""
    x = fit.shared[:SHARED]
    steps = 1e-7 * np.eye(SHARED)
    slopes = np.array([np.atleast_1d(function(x + h)) - function(x - h) for h in steps]) / 2e-7
    return np.asarray(np.sqrt(np.einsum("av,ab,bv->v", slopes, fit.covariance, slopes).clip(0)))


def _within(fit: Fit, share: float, function: Callable[[Floats], float]) -> bool:
    """Whether the mirror's sweep gives a function of the shared parameters to this share."""
    value = abs(function(fit.shared))
    return bool(fit.data.mirror.any() and _propagate(fit, function)[0] < share * value)


def _tilts(fit: Fit) -> bool:
    return _within(fit, _KNOWN, lambda x: x[TILT]) and bool(abs(fit.shared[TILT]) > 0.02)


def stretch(fit: Fit, trust: Trust | None) -> tuple[float, float]:
    """Half of ln(the spots' motion along x over that along y), and its standard deviation."""
    by_mirror = _tilts(fit) and (trust == "mirror" or not fit.data.stage.any())
    if not (by_mirror or fit.data.stage.any()):
        return 0.0, 0.0

    def uneven(x: Floats) -> float:
        along_x, along_y = np.linalg.norm(x[MIRROR if by_mirror else STAGE].reshape(2, 2), axis=1)
        return float(np.log(along_x / along_y) / 2)

    return uneven(fit.shared), float(_propagate(fit, uneven)[0])


def stretches_an_actuator(fit: Fit, planar: bool, trust: Trust | None) -> bool:
    """Whether round spots fit only because an actuator was given unequal axes, on no evidence.

    An elliptical spot looks the same, and so do unequal gains of a head's x and y. Only the beam's
    walk across the lenses tells them from the actuator.
    """
    walks = _tilts(fit) and _within(fit, SURE, lambda x: x[WALK])
    if walks and planar:
        return False
    found, error = stretch(fit, trust)
    # Noise in the stretch leaves a quadrant head's law alone, but goes into the gains of x and y.
    harmless = 3 * error if walks or not fit.data.wiring.xy_heads else 0.0
    return abs(found) > _EVEN + harmless


def _confirmed(scales: Scales) -> Scales:
    """An actuator's scale, where the geometry agrees with it and would only add its own noise."""
    figures = scales.figures()
    roles: tuple[Trust, ...] = ("stage", "mirror")
    for role in roles:
        found = figures.get(f"{role}_scale")
        if (
            found
            and (doubt := found.uncertainty or 0) > _QUIET
            and abs(found.value - 1) < 3 * doubt
        ):
            return replace(scales, trust=role, walks=False)
    return scales


def spot_radius_of(fit: Fit, optics: Optics, trust: Trust | None) -> float:
    return choose(fit, optics, trust)[0].values(fit.shared)["spot_radius"]


def choose(fit: Fit, optics: Optics, trust: Trust | None) -> tuple[Scales, list[str]]:
    """Follow the user's choice, or make the best one for this bench. Say what else it could be."""
    data, x = fit.data, fit.shared

    def geometric(x: Floats) -> float:
        return float(x[WALK] * np.exp(x[LOG_WIDTH]))

    walks = _within(fit, SURE, geometric) and x[WALK] > 0
    tilts = _tilts(fit)
    beam = "spill" if _within(fit, _KNOWN, lambda x: x[WALK] ** 2 * np.exp(x[LOG_WIDTH])) else ""
    beam = "walk" if _within(fit, _KNOWN, lambda x: x[WALK]) else beam
    linked = tilts and bool(optics.tilt_coupling)
    options = {
        name: Scales(fit, optics, name, walks and name != "mirror", tilts, beam)
        for name in possible_trusts(trust, walks=walks, linked=linked, stage=bool(data.stage.any()))
    }

    findings = []
    spots = {name: np.log(option.values(x)["spot_radius"]) for name, option in options.items()}
    chosen = trust or next(iter(options))
    if trust is None and chosen in ("geometry", "mirror"):
        # The tilt coupling is the weak link: a relay between mirror and array changes it.
        others = [name for name in options if name in ("stage", "spot")]
        apart = min(abs(spots[chosen] - spots[name]) for name in others)
        if apart > AGREE and "stage" in others:
            findings.append(
                f"The bench file's tilt coupling of {optics.tilt_coupling:g} fits neither the "
                "stage's scale nor the spot radius, so it was measured and not trusted."
            )
            chosen = "stage"
    if data.mirror.any() and optics.tilt_coupling and not tilts:
        findings.append(
            "The mirror's tilt hardly reaches the AoA, though the bench file has a tilt coupling "
            f"of {optics.tilt_coupling:g}. The measured one is used."
        )
    if trust is None and data.mirror.any() and len(data.place) > 1 and not walks:
        doubt = _propagate(fit, geometric)[0] / abs(geometric(x))
        findings.append(
            f"The geometry was not trusted, because it gives the mirror's scale to only "
            f"±{100 * min(doubt, 1):.0f} %. More seconds, or a steadier beam, would help."
        )
    scales = options[chosen]
    if trust is None and chosen == "geometry":
        scales = _confirmed(scales)
        chosen = scales.trust
    other = options.get("stage" if chosen != "stage" else "geometry", options["spot"])
    if other is not scales and abs(change := np.exp(spots[other.trust] - spots[chosen]) - 1) > 0.02:
        coupling = other.values(x).get("tilt_coupling")
        findings.append(
            f"Trusting the {other.trust} instead would change every AoA by {100 * change:+.1f} %"
            + ("." if coupling is None else f", with a tilt coupling of {coupling:z.3f}.")
        )
    return scales, findings
