"""`fsolab emulate`."""

import math
import time
from pathlib import Path
from typing import Annotated

import typer

from fsolab.base.errors import InputError
from fsolab.base.file_names import quoted
from fsolab_ui.cli import common

_DRIVER_HELP = (
    "pi-gcs, newport-esp, keysight-33500, optotune-mre, thorlabs-mdt693b, zaber, "
    "newport-conex-agap, ni-analog or none."
)
Driver = Annotated[str, typer.Option(metavar="DRIVER", help=_DRIVER_HELP)]
_DAQ_HELP = "x-series, m-series, usb-600x, cdaq-multiplexed, cdaq-simultaneous or cdaq-delta-sigma."
_FAULT_HELP = (
    "A fault, so many seconds after acquisition first starts, such as daq:overflow@2. The daq has "
    "overflow, stall and unplug; a mirror or stage on VISA has late, split, missing, mute, drop, "
    "unplug and stuck. May be repeated."
)


def emulate(
    output: Annotated[
        Path, typer.Option("-o", "--output", metavar="B.toml", help="The bench file to write.")
    ],
    bench: Annotated[
        str, typer.Option(metavar="B", help="The mock bench whose world is served.")
    ] = "demo",
    mirror: Driver = "pi-gcs",
    stage: Driver = "newport-esp",
    seed: common.Seed = None,
    seconds: Annotated[
        float | None, typer.Option(metavar="S", help="End after this long, not on Ctrl-C.")
    ] = None,
    fault: Annotated[
        list[str] | None, typer.Option(metavar="PART:KIND@S", help=_FAULT_HELP)
    ] = None,
    json: common.Json = False,
    daq: Annotated[str, typer.Option(metavar="FAMILY", help=_DAQ_HELP)] = "x-series",
) -> None:
    """Serve emulated instruments, and write their bench file."""
    from fsolab.session.signals import on_quit
    from fsolab_instruments.emulators import bench_file, rig

    if seconds is not None and not seconds >= 0:
        raise InputError(f"--seconds is {seconds}. Give a time from 0, or leave it out.")
    bench_file.refuse_existing(output)
    with (
        on_quit() as interrupted,
        rig.emulate(
            bench, mirror=mirror, stage=stage, seed=seed, faults=fault or (), devices=daq
        ) as served,
    ):
        bench_file.publish(output, served.text)
        if json:
            common.print_json({"file": output, "seed": served.seed, "serving": served.addresses})
        else:
            common.print_table(["emulated", "at"], served.addresses.items(), left=2)
            common.say(
                f"Wrote {output}. In another terminal, try "
                f"`fsolab check --bench {quoted(output)}`. "
                "Ctrl-C ends the emulation."
            )
        end = time.monotonic() + (math.inf if seconds is None else seconds)
        while not interrupted and time.monotonic() < end:
            time.sleep(0.05)
