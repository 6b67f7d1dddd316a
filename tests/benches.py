"""Variations on the presets, for tests."""

import time

import tomlkit

from fsolab.bench import parse_bench, preset_text


def bench_text(preset="demo", **changes):
    """A preset with changes: daq__world__snr="60 dB" sets a key, and None removes one."""
    document = tomlkit.parse(preset_text(preset)).unwrap()
    for path, value in changes.items():
        *tables, key = path.split("__")
        table = document
        for name in tables:
            table = table.setdefault(name, {})
        if value is None:
            table.pop(key, None)
        else:
            table[key] = value
    return tomlkit.dumps(document)


def make_bench(preset="demo", **changes):
    return parse_bench(bench_text(preset, **changes))


QUIET = {
    "plan": None,
    "optics__grid": [3, 3],
    "daq__world": {"snr": "80 dB", "fading": False},
}


def quiet_bench(**changes):
    """3 × 3 lenses, no fading, no disturbance, next to no noise, and no plan."""
    return make_bench(**{**QUIET, "daq__world": dict(QUIET["daq__world"]), **changes})


def wait_until(condition, timeout=60.0):
    deadline = time.monotonic() + timeout
    while not condition():
        assert time.monotonic() < deadline, "the condition never came true"
        time.sleep(0.002)
