"""The header of a file whose start is damaged, from the texts that are left there."""

import json
import struct
import zlib
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from fsolab.base.errors import InputError
from fsolab.base.file_names import quoted
from fsolab.bench import Bench, parse_bench
from fsolab.bench.calibration_file import parse_calibration
from fsolab.recording import heaps
from fsolab.recording.damage import Damage, OtherDamage
from fsolab.recording.header import Header
from fsolab.recording.salvage import fletcher
from fsolab.recording.salvage.objects import Stored, number

_UNKNOWN = "unknown"


def describe(
    path: Path, head: bytes, objects: list[Stored], bench: Bench | None
) -> tuple[Header, list[Damage]]:
    """The header, and what is lost of it. `bench` stands in for a bench file that is lost."""
    sums = {o.leaf: number(o.attributes["crc32"]) for o in objects if "crc32" in o.attributes}
    texts: dict[str, str] = {}
    for text in heaps.texts(head):
        name, crc = _name_of(text), zlib.crc32(text.encode())
        if name and sums.get(name, crc) == crc:
            texts.setdefault(name, text)
    lost = []
    if "bench" not in texts:
        if bench is None:
            raise InputError(
                f"The start of {path} is destroyed, and with it the copy of the bench file. Give "
                "the bench that it was recorded with: "
                f"`fsolab recover {quoted(path)} --bench B -o G.h5`."
            )
        texts["bench"] = bench.text
        if sums.get("bench") != zlib.crc32(bench.text.encode()):
            lost.append(f"the bench file, for which {bench.source} stands in")
    recorded = parse_bench(texts["bench"], f"the bench in {path}", check_drivers=False)
    for name in ("calibration", "plan"):
        if name not in texts and sums.get(name) != 0:
            lost.append(f"the {name} file" + ", if there was one" * (name not in sums))
    if "estimator" not in texts:
        lost.append("the choice of estimator, for which the bench's own stands in")
    if "instruments" not in texts:
        lost.append("the identities of the instruments, and the names of the channels")
        texts["instruments"] = json.dumps(_instruments(path, head, objects, recorded))
    if "start_time" not in texts:
        lost.append("the date and time of the start")
    stand_ins = {"calibration": "", "plan": "", "estimator": '{"method": null, "prior": null}'}
    header = Header.parse(stand_ins | texts, str(path))
    configuration = header.configuration
    if "estimator" not in texts:
        configuration = replace(configuration, method=recorded.method, prior=recorded.prior)
    header = replace(
        header,
        configuration=configuration,
        has_truth=b"\x05truth" in head or "mock" in header.source.identity,
        start_time=texts.get("start_time", _UNKNOWN),
        software_version=texts.get("software_version", _UNKNOWN),
    )
    return header, [OtherDamage.whole(what) for what in lost]


def _name_of(text: str) -> str:
    """Which of the header's texts this is; empty if none."""
    if text.startswith("{"):
        with suppress(ValueError):
            return "instruments" if "daq" in json.loads(text) else "estimator"
        return ""
    if text[0].isdigit() and len(text) < 40:
        return "start_time" if text.endswith("+00:00") else "software_version"
    with suppress(InputError):
        parse_bench(text, "", check_drivers=False)
        return "bench"
    with suppress(InputError):
        parse_calibration(text, "")
        return "calibration"
    return "plan" if "kind" in text and "=" in text else ""


def _instruments(path: Path, head: bytes, objects: list[Stored], bench: Bench) -> dict[str, Any]:
    """/raw says again all that the samples cannot do without."""
    samples = next((o for o in objects if "sample_rate" in o.attributes), None)
    scaling = next((o for o in objects if o.chunk_rows and not o.extensible), None)
    terms = b""
    if scaling:
        terms = head[scaling.index :][: 8 * scaling.shape[0] * scaling.shape[1] + 4]
    if not (samples and scaling and len(terms) > 4 and any(terms) and fletcher.passes(terms)):
        raise InputError(
            f"The start of {path} is destroyed, and with it the sample rate or the scale of the "
            "samples. Nothing can be recovered. Copy it again from its source."
        )
    daq = {
        "identity": _UNKNOWN,
        "sample_rate": struct.unpack("<d", samples.attributes["sample_rate"])[0],
        "scaling": np.frombuffer(terms[:-4], "<f8").reshape(scaling.shape).tolist(),
        "dtype": f"<{samples.kind}{samples.itemsize}",
        "input_range": bench.daq.range,
        "channel_names": [f"channel {k}" for k in range(samples.shape[1])],
        "details": {},
    }
    return {"daq": daq, **{role: {"identity": _UNKNOWN} for role in bench.actuators}}
