"""Signs of damage in rows that no checksum vouches for: values that fsolab cannot have written."""

from collections.abc import Iterator, Mapping
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from fsolab.base.arrays import Bools
from fsolab.physics.angles import QUANTITIES
from fsolab.recording.damage import runs_of
from fsolab.recording.header import Header
from fsolab.recording.layout import CONTINUED
from fsolab.stream.timeline import Origin

Rows: TypeAlias = Mapping[str, NDArray[Any]]
Signs: TypeAlias = Iterator[tuple[str, Bools]]
"""The name of a column, and its rows that are wrong."""

_ABSURD = 1e30  # nearly half of all random bit patterns are larger
_MANY = 8
_MOVES = (Origin.HAND, Origin.PLAN, Origin.LOOP)
_SPANS = (b"gap", b"segment", b"settle")
_WORDY = (*_SPANS, b"plan", b"end", b"stop", b"loop", b"fault", CONTINUED.encode())


def garbled(rows: Rows) -> Signs:
    """What random bytes and 0xFF fill leave behind."""
    for name, column in rows.items():
        if column.dtype == np.float64:
            size = np.abs(column)
            # Wild samples may give wild estimates, but those are flagged.
            wild = _any((size > _ABSURD) & (size < np.inf)) & (rows.get("flags", 0) == 0)
            yield name, wild | _any(column.view(np.int64) == -1)
    if "time" in rows:
        yield "time", ~np.isfinite(rows["time"])
    if "flags" in rows:
        yield "flags", rows["flags"] >= 0x8000
    if "origin" in rows:
        yield "origin", rows["origin"] > 4 * max(Origin)
    if "kind" in rows:
        kinds = rows["kind"]
        yield "kind", ~(np.strings.isalpha(kinds) | (kinds == CONTINUED.encode()))
        yield "text", np.array([not _is_text(text) for text in rows["text"].tolist()], np.bool_)


def zeroed(group: str, rows: Rows, header: Header, has_frames: bool) -> Signs:
    """What zero fill leaves behind, as after a power cut."""
    if "kind" in rows:
        yield from _zeroed_events(rows, has_frames)
    elif "angle" in rows:
        yield "time", _zeroed_times(rows)
        if "origin" in rows:
            # A command is stored when it changes.
            yield "angle", _long_runs(~_any(rows["angle"] != 0) & np.isin(rows["origin"], _MOVES))
    elif "aoa" in rows:
        yield "turbulence", ~_any(rows["turbulence"] != 0)
        zero = {name: ~_any(column != 0) for name, column in rows.items() if column.ndim == 2}
        share = header.configuration.optics.tilt_coupling * rows["pointing"]
        # The mock's own coupling may differ from the bench's.
        slack = 1e-12 + 0.5 * np.abs(share) * (group == "truth")
        apart = _any(np.abs(rows["aoa"] - share - rows["jitter"]) > slack)
        for name in QUANTITIES:
            yield name, zero[name] & apart
            # An import may be free of noise, and then has error bars of zero. Counts never are.
            if (std := f"{name}_std") in rows and header.source.dtype.kind != "f":
                yield std, zero[std] & _any(rows[name] != np.roll(rows[name], 1, axis=0))


def zeroed_origins(rows: Rows) -> Bools:
    """Commands that say, many times in quick succession, that the actuator was found off zero."""
    found, quick = rows["origin"] == Origin.FOUND, np.diff(rows["time"], prepend=0) < 0.05
    return _long_runs(found & quick & _any(rows["angle"] != 0))


def off_grid(times: NDArray[np.float64], header: Header) -> Bools:
    """Times of estimates that are not the middle of a frame, or do not rise."""
    length = header.configuration.bench.daq.frame_length
    number = (times * header.source.sample_rate - (length - 1) / 2) / length
    on = (np.abs(number - np.rint(number)) < 1e-3) & (number > -1e-3)
    return np.asarray(~on | (np.diff(number, prepend=-np.inf) < 0.5))


def _long_runs(mask: Bools) -> Bools:
    for first, end in runs_of(mask):
        mask[first:end] = end - first >= _MANY
    return mask


def _zeroed_times(rows: Rows) -> Bools:
    zero = rows["time"] == 0
    wrong = np.zeros(len(zero), np.bool_)
    for first, end in runs_of(zero):
        # Until the clock starts all rows are stamped zero, with no uncertainty.
        stamped = np.isfinite(rows["uncertainty"][first:end]).sum()
        wrong[first:end] = stamped >= _MANY or (first and rows["time"][first - 1] > 0.1)
    return wrong


def _zeroed_events(rows: Rows, has_frames: bool) -> Signs:
    kinds, at_zero = rows["kind"], rows["time"] == 0
    yield "text", np.isin(kinds, _WORDY) & (rows["text"] == b"")
    yield "duration", np.isin(kinds, _SPANS[:2]) & (rows["duration"] == 0)
    # Before the clock starts, each plan that is begun stamps its first segments zero.
    segments, plans = (np.count_nonzero(at_zero & (kinds == k)) for k in (b"segment", b"plan"))
    ends_at_once = has_frames and (at_zero & (kinds == b"end")).any()
    yield "time", at_zero & (segments >= _MANY + 2 * plans or ends_at_once)


def _is_text(text: bytes) -> bool:
    try:
        return "\0" not in text.decode()
    except UnicodeDecodeError:
        return False


def _any(mask: Bools) -> Bools:
    return np.asarray(mask.any(axis=1)) if mask.ndim > 1 else mask
