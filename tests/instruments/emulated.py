"""Emulated instruments for any test: `with emulated_bench(tmp_path) as (path, rig): ...`."""

from contextlib import contextmanager

import tomlkit

from fsolab.bench import parse_bench, preset_text
from fsolab_instruments.emulators.bench_file import publish
from fsolab_instruments.emulators.rig import emulate


def edited(text, **tables):
    """A bench with keys changed. None removes a key or a table."""

    def merge(table, changes):
        for key, value in changes.items():
            if value is None:
                table.pop(key, None)
            elif isinstance(value, dict):
                merge(table.setdefault(key, {}), value)
            else:
                table[key] = value

    document = tomlkit.parse(text).unwrap()
    merge(document, tables)
    return parse_bench(tomlkit.dumps(document))


def quiet_bench(**tables):
    """A 2 × 2 mock bench with no flaw, fading or disturbance, so that a move shows at once."""
    world = {"snr": "60 dB", "fading": False, "pointing_std": "0 urad", "jitter_std": "0 urad"}
    daq = {"flaws": None, "world": world, "sample_rate": "4 kHz"}
    return edited(edited(preset_text("tabletop"), daq=daq).text, **tables)


@contextmanager
def emulated_bench(folder, bench="demo", seed=1, **options):
    """Yield the path of a bench file, and the rig, whose `inject` takes "mirror:late" and so on.

    The options are those of `emulate`: mirror, stage, faults and devices.
    """
    with emulate(bench, seed=seed, **options) as rig:
        path = folder / "emulated.toml"
        publish(path, rig.text)
        yield path, rig
