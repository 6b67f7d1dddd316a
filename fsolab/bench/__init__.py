"""The bench file: optics, wiring, rates, instruments and limits."""

from fsolab.bench.file import Bench, load_bench, parse_bench, preset_names, preset_text
from fsolab.bench.sections import ActuatorSettings, DaqSettings

__all__ = [
    "ActuatorSettings",
    "Bench",
    "DaqSettings",
    "load_bench",
    "parse_bench",
    "preset_names",
    "preset_text",
]
