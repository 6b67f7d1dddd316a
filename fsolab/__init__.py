"""Acquire, record and estimate on a multi-aperture free-space-optics bench.

The public interface is the names below, as docs/python.md describes them. Submodules are private.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "1.0.0"

if TYPE_CHECKING:
    from fsolab.analysis import analyse as analyse
    from fsolab.analysis import fit_gamma_gamma as fit_gamma_gamma
    from fsolab.analysis import gamma_gamma_density as gamma_gamma_density
    from fsolab.analysis import welch as welch
    from fsolab.bench import ActuatorSettings as ActuatorSettings
    from fsolab.bench import DaqSettings as DaqSettings
    from fsolab.bench import load_bench as load_bench
    from fsolab.calibration.procedure import calibrate as calibrate
    from fsolab.devices import ActuatorInfo as ActuatorInfo
    from fsolab.devices import Block as Block
    from fsolab.devices import SourceInfo as SourceInfo
    from fsolab.errors import FsolabError as FsolabError
    from fsolab.errors import InputError as InputError
    from fsolab.errors import InstrumentError as InstrumentError
    from fsolab.errors import LimitError as LimitError
    from fsolab.estimation import Estimates as Estimates
    from fsolab.estimation import Estimator as Estimator
    from fsolab.estimation import Flag as Flag
    from fsolab.estimation import Prior as Prior
    from fsolab.estimation import bounds as bounds
    from fsolab.estimation import estimate as estimate
    from fsolab.importing.conversion import import_data as import_data
    from fsolab.optics import Optics as Optics
    from fsolab.recording.copies import recover as recover
    from fsolab.recording.reader import open_recording as open_recording
    from fsolab.reporting import report as report
    from fsolab.results import Results as Results
    from fsolab.runs import fit_prior as fit_prior
    from fsolab.runs import record as record
    from fsolab.runs import replay as replay
    from fsolab.session.session import Session as Session
    from fsolab.summary import Summary as Summary

# Imported on first use, so that `fsolab --help` does not wait for numba and h5py.
_HOMES = {
    "analysis": ("analyse", "fit_gamma_gamma", "gamma_gamma_density", "welch"),
    "bench": ("load_bench", "ActuatorSettings", "DaqSettings"),
    "calibration.procedure": ("calibrate",),
    "devices": ("ActuatorInfo", "Block", "SourceInfo"),
    "errors": ("FsolabError", "InputError", "InstrumentError", "LimitError"),
    "estimation": ("Estimates", "Estimator", "Flag", "Prior", "estimate", "bounds"),
    "importing.conversion": ("import_data",),
    "optics": ("Optics",),
    "recording.copies": ("recover",),
    "recording.reader": ("open_recording",),
    "reporting": ("report",),
    "results": ("Results",),
    "runs": ("fit_prior", "record", "replay"),
    "session.session": ("Session",),
    "summary": ("Summary",),
}

__all__ = sorted(name for names in _HOMES.values() for name in names)  # noqa: PLE0605


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"fsolab.{module}"), name)
    raise AttributeError(f"module 'fsolab' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
