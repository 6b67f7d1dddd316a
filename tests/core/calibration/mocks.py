"""Quick mock benches, and their hidden truth, which only tests may read."""

import numpy as np

from fsolab.calibration.procedure import calibrate
from fsolab_instruments.mock import flaws
from fsolab_instruments.mock.settings import FlawSettings
from tests.benches import make_bench

XY = {"detectors__outputs": ["x", "y", "sum"]}
LARGER = {"preset": "imperfect", "optics__grid": [4, 4], "daq__flaws__dead": []}


def quick_bench(preset="tabletop", **changes):
    """One sample a frame, and a beam whose wander averages out in a few seconds."""
    quick = {"daq__sample_rate": "1 kHz", "daq__world__pointing_time": "20 ms"}
    return make_bench(preset, **(quick | changes))


def run(bench, **options):
    """Five seconds give each actuator the smaller sweep, of 5 × 5 points."""
    return calibrate(bench, **({"output": "c.toml", "seed": 1, "seconds": 5} | options))


def hidden(bench):
    return FlawSettings(**bench.table("daq").get("flaws", {}))


def true_optics(bench):
    return flaws.true_optics(bench, hidden(bench))


def true_wiring(bench):
    return flaws.true_wiring(bench, hidden(bench))


def matrix_error(bench, calibration, role):
    """The measured matrix over the true one."""
    return calibration.matrix(role) @ np.linalg.inv(flaws.true_matrix(bench, hidden(bench), role))


def says(calibration, words):
    return any(words in finding for finding in calibration.quality.findings)
