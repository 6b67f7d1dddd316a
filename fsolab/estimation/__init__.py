"""From frames to AoA, pointing, jitter and turbulence. Nothing here loads numba on import."""

from fsolab.estimation.estimates import Estimates, Flag
from fsolab.estimation.estimator import METHODS, Estimator, estimate
from fsolab.estimation.fitting import fit_prior
from fsolab.estimation.information import Bounds, Rmse, bounds
from fsolab.estimation.prior import Prior

__all__ = [
    "METHODS",
    "Bounds",
    "Estimates",
    "Estimator",
    "Flag",
    "Prior",
    "Rmse",
    "bounds",
    "estimate",
    "fit_prior",
]
