"""The bench file for emulated instruments, derived from the mock bench that they serve."""

import os
import secrets
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import tomlkit

from fsolab.base.errors import InputError
from fsolab.base.file_names import check_name
from fsolab.base.output import check_new, write_new
from fsolab.base.settings import parse_toml
from fsolab.bench import ActuatorSettings, Bench, DaqSettings, parse_bench

_THROUGHPUT = 300e3  # samples a second over all channels: a tenth of what gRPC can carry
_HEADER = """\
# Instruments served by `fsolab emulate`. The addresses hold only while that command runs.
# Real instruments take the same keys: see docs/hardware.md.
"""


def slowed(bench: Bench) -> Bench:
    """The mock bench at rates that gRPC sustains: fewer samples a frame, then fewer frames."""
    daq, channels = bench.daq, bench.wiring.channels
    frame_rate = daq.frame_rate
    while frame_rate * channels > _THROUGHPUT:
        frame_rate /= 2
    length = min(daq.frame_length, int(_THROUGHPUT / (frame_rate * channels)))
    table = parse_toml(bench.text, bench.source)
    table["daq"] |= {
        "sample_rate": f"{frame_rate * length:.12g} Hz",
        "frame_rate": f"{frame_rate:.12g} Hz",
    }
    return parse_bench(tomlkit.dumps(table), bench.source)


def bench_text(bench: Bench, drivers: Mapping[str, Mapping[str, Any]]) -> str:
    """Keep what the mock bench says of itself, and give each part its real driver's keys."""
    table = parse_toml(bench.text, bench.source)
    for key in ("plan", "name", "emulated"):
        table.pop(key, None)
    for part in ("daq", "mirror", "stage"):
        if part not in drivers:
            table.pop(part, None)
            continue
        shared = (DaqSettings if part == "daq" else ActuatorSettings).model_fields
        kept = {key: value for key, value in table[part].items() if key in shared}
        table[part] = kept | dict(drivers[part])
    head = {"format_version": 1, "name": f"{bench.name}-emulated", "emulated": True}
    return _HEADER + tomlkit.dumps(head | table)


def refuse_existing(path: Path) -> None:
    """Unlike `check_new`, never shows an empty file to someone who waits for this one."""
    check_name(path)
    if os.path.lexists(path):
        check_new(path)


def publish(path: Path, text: str) -> None:
    """Create a file in one step, so that whoever waits for it reads it whole."""
    draft = path.parent / f".{secrets.token_hex(8)}.toml"
    write_new(draft, text)
    try:
        try:
            os.link(draft, path)  # unlike a rename, this never replaces a file
        except OSError:
            refuse_existing(path)
            draft.rename(path)  # the file system has no links
    except OSError as error:
        raise InputError(f"Cannot create {path}: {error.strerror}. Choose another place.") from None
    finally:
        draft.unlink(missing_ok=True)
