"""The commands that measure, fetch and record."""

import math
import os
from collections.abc import Callable
from functools import partial

from fsolab.base.output import automatic_name
from fsolab.remote import names, syntax
from fsolab.remote.client import Client
from fsolab.remote.command import Command
from fsolab.remote.control import Served
from fsolab.remote.error_queue import Code, ScpiError
from fsolab.remote.latest import MOST_FRAMES, Mean

_LONGEST_MEAN = 3600.0
_FEW = 0.1  # leaving out this share of a tail moves a mean by a fifth of one frame's noise
# Seconds. Each leaves a measurement within VISA's usual timeout of 2 s.
_SETTLING = 1.0
_SILENCE = 1.0


def _await_frames(client: Client, served: Served, came: Callable[[], bool]) -> None:
    session = served.session
    usual = session.bench.daq.block + 1 / session.bench.daq.frame_rate
    if not client.wait(came, _SILENCE + usual + session.source_info.latency):
        raise ScpiError(
            Code.DATA_CORRUPT_OR_STALE, "No new frames are coming. Check the DAQ and its trigger."
        )


def _measure(quantity: str, client: Client, seconds: float = 0.1) -> str:
    served = client.control.require()
    session, settling = served.session, served.settling
    if quantity not in session.configuration.quantities:
        raise ScpiError(
            Code.HARDWARE_MISSING, f"The {quantity} needs three lenses off a line. Measure the AoA."
        )
    if not 0 < seconds <= _LONGEST_MEAN:
        raise ScpiError(
            Code.DATA_OUT_OF_RANGE, f"{seconds:g} s is not valid. Give a time of up to an hour."
        )
    if client.wait(lambda: not settling.moving(), _SETTLING):
        client.report_motion()
    else:
        client.errors.add(
            Code.DATA_QUESTIONABLE, "An actuator was still on its way. Send *WAI before measuring."
        )
    frame = session.bench.daq.frame_length / session.source_info.sample_rate
    start = session.run.clock.now() + frame / 2  # so that no sample of it predates the query
    mean = Mean(served.latest, quantity, start, start + max(seconds, frame))
    while not mean.complete:
        _await_frames(client, served, mean.take)
    if not (mean.good or mean.bad):
        raise ScpiError(Code.DATA_CORRUPT_OR_STALE, "Those samples were lost. Measure again.")
    if mean.bad > _FEW * (mean.good + mean.bad):
        client.errors.add(
            Code.DATA_QUESTIONABLE if mean.good else Code.DATA_CORRUPT_OR_STALE,
            f"{mean.bad:,} of {mean.good + mean.bad:,} frames are flagged ({mean.reasons}), "
            "and were left out. Check the light and the alignment.",
        )
    return syntax.numbers(*mean.value)


def _fetch(client: Client, count: int = 1000) -> bytes:
    served = client.control.require()
    latest, before = served.latest, served.latest.count
    _await_frames(client, served, lambda: latest.count > before)  # or they might be hours old
    rows, _ = latest.since(latest.count - count)
    return syntax.block(rows[-count:].astype("<f8" if client.swapped else ">f8").tobytes())


def _set_byte_order(client: Client, order: str) -> None:
    client.swapped = order == "swapped"


def _start_recording(client: Client, name: str | None = None) -> None:
    session, folder = client.control.require().session, client.control.folder
    if name is None:
        path = automatic_name(folder, session.bench.name)
    elif os.path.lexists(path := names.inside(folder, name, ".h5")):
        raise ScpiError(
            Code.FILE_NAME_ERROR,
            f"{path} already exists, and fsolab never overwrites. Choose another name.",
        )
    client.wait_on(partial(session.start_recording, path))


def _stop_recording(client: Client) -> None:
    client.wait_on(client.control.require().session.stop_recording)


def _recording_state(client: Client) -> str:
    return str(int(client.control.require().session.status().recording is not None))


def _note(marker: bool, client: Client, text: str) -> None:
    session = client.control.require().session
    if session.status().recording is None:
        raise ScpiError(
            Code.SETTINGS_CONFLICT, "No recording would keep this. Send RECord:STARt first."
        )
    session.note(text, marker=marker)


COMMANDS = (
    *(
        Command(
            f"MEASure:{keyword}?",
            partial(_measure, keyword.lower()),
            may_take=(syntax.seconds,),
            blank=syntax.numbers(math.nan, math.nan),
        )
        for keyword in ("AOA", "POINting", "JITTer")
    ),
    Command("FETCh?", _fetch, may_take=(syntax.whole(1, MOST_FRAMES),), blank=syntax.block(b"")),
    Command("FORMat:BORDer", _set_byte_order, (syntax.word("NORMal", "SWAPped"),)),
    Command("FORMat:BORDer?", lambda client: "SWAP" if client.swapped else "NORM"),
    Command("RECord:STARt", _start_recording, may_take=(syntax.text,)),
    Command("RECord:STOP", _stop_recording),
    Command("RECord:STATe?", _recording_state, blank="0"),
    Command("RECord:NOTE", partial(_note, False), (syntax.text,)),
    Command("RECord:MARKer", partial(_note, True), (syntax.text,)),
)
