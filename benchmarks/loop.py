"""The closed loop on the mock in real time, where the host's own delays count."""

import tempfile
from pathlib import Path

import numpy as np

import fsolab
from benchmarks.measuring import Row
from tests.benches import make_bench

_PLAN = (
    '[[stage]]\nkind = "sine"\namplitude = ["100 urad", 0]\nfrequency = "1 Hz"\nduration = "{} s"'
)


def measure(full: bool) -> list[Row]:
    seconds, swing = 11 if full else 4, {}
    with tempfile.TemporaryDirectory() as name:
        plan = Path(name, "plan.toml")
        plan.write_text(_PLAN.format(seconds), encoding="utf-8")
        for closed in (False, True):
            output = Path(name, f"{closed}.h5")
            with fsolab.Session(make_bench(), seed=1, fast=not closed) as session:
                if closed:
                    session.close_loop("mirror", "aoa")
                session.start(plan=plan, output=output)
                session.wait()
            with fsolab.open_recording(output) as recording:
                results = recording.load(1)
            tone = np.exp(2j * np.pi * results.time)
            swing[closed] = 2e6 * abs(np.mean(results.truth.aoa[:, 0] * tone))
    loop, ratio = session.status().loop, swing[False] / swing[True]
    ours = f"{swing[True]:.1f} µrad; {loop.rate:.0f} updates/s, {loop.delay * 1e3:.1f} ms delay"
    theirs = f"loop open, {swing[False]:.1f} µrad"
    return [("a 1 Hz disturbance", ours, theirs, ratio, "≥ 10 (20 dB)", ratio >= 10)]
