"""Acquire, record and estimate on a multi-aperture free-space-optics bench.

The names in ``__all__`` are the public interface. Submodules are private and may change.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "1.0.0"

if TYPE_CHECKING:
    from fsolab.errors import FsolabError, InputError, InstrumentError, LimitError
    from fsolab.estimation import Estimates, Estimator, Flag, Prior, estimate
    from fsolab.optics import Optics

# Imported on first use, so that `fsolab --help` does not wait for numba and h5py.
_HOMES = {
    "errors": ("FsolabError", "InputError", "InstrumentError", "LimitError"),
    "estimation": ("Estimates", "Estimator", "Flag", "Prior", "estimate"),
    "optics": ("Optics",),
}

__all__ = [
    "Estimates",
    "Estimator",
    "Flag",
    "FsolabError",
    "InputError",
    "InstrumentError",
    "LimitError",
    "Optics",
    "Prior",
    "estimate",
]


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"fsolab.{module}"), name)
    raise AttributeError(f"module 'fsolab' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
