"""The one scale that a calibration takes from the bench file, whichever model it arrives at."""

import numpy as np

from fsolab.bench.calibration_quality import Trust
from fsolab.calibration.refusal import Refusal

SURE = 0.02  # a scale that is known this well beats a data sheet
AGREE = np.log(1.25)  # two scales whose logarithms are closer than this do not contradict

_SOURCES = {
    "stage": "the stage's scale",
    "mirror": "the mirror's scale",
    "spot": "the spot radius and focal length",
}
_NEEDS = {
    "geometry": "a mirror that tilts a Gaussian beam and walks it well across the lenses",
    "mirror": "a mirror whose tilt reaches the AoA",
    "stage": "a stage",
}


def possible_trusts(wanted: Trust | None, *, walks: bool, linked: bool, stage: bool) -> list[Trust]:
    """Those that a bench supports, the best first. A `Refusal` if `wanted` is not among them.

    Args:
        walks: the geometry gives the mirror's scale.
        linked: the mirror moves the spots, and the bench file says that it does.
    """
    supported: dict[Trust, bool] = {
        "geometry": walks and linked,
        "stage": stage,
        "mirror": linked,
        "spot": True,
    }
    names = [name for name, can in supported.items() if can]
    if wanted is not None and wanted not in names:
        raise Refusal(
            f"Trusting the {wanted} needs {_NEEDS[wanted]}. Trust one of: {', '.join(names)}."
        )
    return names


def what_was_trusted(trust: Trust, *, geometry: bool, mirror: bool, coupling: float | None) -> str:
    """The keywords say what else was taken from the bench file."""
    parts = ["the link distance, the lenses' places and a Gaussian beam"] if geometry else []
    if trust in _SOURCES:
        parts.append(_SOURCES[trust])
    if mirror and trust != "mirror":
        parts.append(_SOURCES["mirror"])
    if coupling is not None:
        parts.append(f"a tilt coupling of {coupling:g}")
    return f"Taken from the bench file: {'; '.join(parts)}."
