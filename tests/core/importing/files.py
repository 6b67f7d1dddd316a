"""One head's volts, and ways of saving them."""

from pathlib import Path

import h5py
import numpy as np
import scipy.io

from fsolab import import_data
from tests.benches import quiet_bench

ONE_LENS = {"optics__grid": [1, 1], "daq__frame_rate": "5 kHz", "stage": None}
QUADRANTS = quiet_bench(**ONE_LENS)
XY_SUM = quiet_bench(**ONE_LENS, detectors__outputs=["x", "y", "sum"])
VOLTS = np.random.default_rng(0).uniform(0.8, 1.2, (24, 4)).round(4)
ROWS = np.arange(len(VOLTS))
TIME = ROWS / 5e4
CHANNELS = "CH1,CH2,CH3,CH4"


def text(head, row="{v}", volts=VOLTS, name="d.csv", delimiter=",", decimal="."):
    """`row` makes a line from the volts v, the row's number n and the seconds t at 50 kHz."""
    lines = []
    for n, values in enumerate(volts):
        v = delimiter.join(f"{value:.4f}".replace(".", decimal) for value in values)
        lines.append(row(n, v) if callable(row) else row.format(n=n, t=n / 5e4, us=20 * n, v=v))
    Path(name).write_text("\n".join([head, *lines]).lstrip("\n") + "\n", encoding="utf-8")
    return name


def mat(**variables):
    scipy.io.savemat("d.mat", variables, do_compression=True)
    return "d.mat"


def imported(data, bench=QUADRANTS, **options):
    Path("out.h5").unlink(missing_ok=True)
    made = import_data(data, bench, "out.h5", **options)
    with h5py.File("out.h5") as file:
        return made, file["raw/samples"][:]
