"""From frames to AoA, pointing, jitter and turbulence. Nothing here loads numba on import."""

from fsolab.estimation.estimates import Estimates, Flag
from fsolab.estimation.estimator import METHODS, Estimator, estimate
from fsolab.estimation.prior import Prior

__all__ = ["METHODS", "Estimates", "Estimator", "Flag", "Prior", "estimate"]
