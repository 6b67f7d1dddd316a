"""The model of a bench that round Gaussians describe: the fit's own parameters, in true angles."""

from dataclasses import replace

import numpy as np

from fsolab.base.arrays import Floats
from fsolab.base.errors import InputError
from fsolab.bench import Bench
from fsolab.bench.calibration_quality import Figure, Trust
from fsolab.calibration.fit import MIRROR, STAGE
from fsolab.calibration.matrices import size
from fsolab.calibration.model import Model, channel_figures, nominal_heads, residuals, share_out
from fsolab.calibration.refusal import Refusal
from fsolab.calibration.scales import choose, stretch
from fsolab.calibration.screening import Screened
from fsolab.physics.forward_model import pointing_gain
from fsolab.physics.optics import Optics
from fsolab.physics.response import Response


def gaussian_model(bench: Bench, screened: Screened, dark: Floats, trust: Trust | None) -> Model:
    nominal, lenses, fit = bench.optics, screened.lenses, screened.fit
    scales, findings = choose(fit, nominal, trust)
    figures = scales.figures()
    if "beam_radius" not in figures and (profile := _profile(nominal, screened)):
        figures["beam_radius"] = profile
    radii = {
        name: figures[name].value for name in ("spot_radius", "beam_radius") if name in figures
    }
    measured = (scales.tilts and not scales.coupled) or (fit.data.mirror.any() and not scales.tilts)
    centre = np.array([figures.get(f"beam_offset_{axis}", Figure(value=0)).value for axis in "xy"])
    boresight = np.zeros_like(nominal.lens_xy)
    boresight[lenses] = fit.own[:, -2:] * radii["spot_radius"] / nominal.focal_length
    try:
        optics = replace(
            nominal,
            spot_radius=radii["spot_radius"],
            beam_radius=radii.get("beam_radius", nominal.beam_radius),
            gap=max(figures["gap"].value, 0.0),
            tilt_coupling=figures["tilt_coupling"].value if measured else nominal.tilt_coupling,
            boresight=boresight,
            masked=(*nominal.masked, *screened.masked),
            response=Response(),
        )
    except InputError as error:
        raise Refusal(f"The fit gives optics that cannot be: {error}") from None
    power, wiring = share_out(
        screened, dark, np.log(pointing_gain(optics, centre[None])[0, lenses])
    )
    if not bench.actuators:
        optics = nominal_heads(bench, optics)
    if bench.head == "lateral":
        del figures["spot_radius"], figures["gap"]
    optics = replace(optics, power=power, response=replace(optics.response, centre=centre))

    changes = {}
    for role in bench.actuators:
        shape = fit.shared[MIRROR if role == "mirror" else STAGE].reshape(2, 2)
        changes[role] = shape * figures[f"{role}_scale"].value / size(shape)
    unsure = {
        role: (figures[f"{role}_scale"].uncertainty or 0) / figures[f"{role}_scale"].value
        for role in bench.actuators
    }
    of_aoa = unsure.get("stage", unsure.get("mirror", 0.0))
    if wiring.xy_heads:  # the gains of x and y are known only as well as the actuator's axes
        of_aoa = float(np.hypot(of_aoa, stretch(fit, trust)[1]))
    figures |= channel_figures(bench, optics, wiring, fit.own_error)
    rms = np.sqrt(np.mean(fit.wander**2, axis=0))
    left = np.hypot(*rms[:2]), np.hypot(*rms[2:4]), fit.shape, np.hypot(fit.fading, rms[4])
    return Model(
        optics,
        wiring,
        changes,
        figures,
        residuals(bench, optics, *left),
        scales.trust,
        scales.sentence(),
        findings,
        doubt=(of_aoa, unsure.get("mirror", 0.0)),
    )


def _profile(optics: Optics, screened: Screened) -> Figure | None:
    """The beam radius from a still beam, if the gains have no radial pattern."""
    place, own = screened.fit.data.place, screened.fit.own
    design = np.column_stack([-np.sum(place**2, axis=1), place, np.ones(len(place))])
    if len(place) < 8 or np.linalg.matrix_rank(design, rtol=1e-3) < 4:
        return None
    solver, level = np.linalg.pinv(design), own[:, : own.shape[1] // 2 - 1].mean(axis=1)
    curvature = solver[0] @ level
    error = np.std(level - design @ solver @ level, ddof=4) * np.linalg.norm(solver[0])
    if not error < 0.1 * curvature:
        return None
    radius = optics.beam_radius / np.sqrt(curvature)
    return Figure(
        value=radius,
        unit="m",
        uncertainty=radius * error / curvature / 2,
        nominal=optics.beam_radius,
    )
