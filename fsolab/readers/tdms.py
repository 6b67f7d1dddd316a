"""NI's TDMS files, read a chunk at a time."""

import logging
import math
import re
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fsolab.base.arrays import Floats
from fsolab.base.errors import InputError, nearest
from fsolab.readers import declared
from fsolab.readers.table import BLOCK_VALUES, PEEK_ROWS, Rows, Table, reading
from fsolab.readers.titles import Column


class TdmsTable(Table):
    """The channels of one group, with their scaling applied. The bench has `count`."""

    def __init__(self, path: Path, select: str | None, count: int, stack: ExitStack) -> None:
        from nptdms import TdmsFile
        from nptdms.log import log_manager

        super().__init__(path)
        # npTDMS only logs what it skips or cannot scale, and carries on.
        self._complaints: list[logging.LogRecord] = []
        log_manager.console_handler.addFilter(self._complaints.append)
        stack.callback(log_manager.console_handler.removeFilter, self._complaints.append)
        stream = stack.enter_context(path.open("rb"))
        try:
            self._file = stack.enter_context(TdmsFile.open(stream))
        except ValueError as error:
            if kind := re.match(r"Unsupported data type: .*\.(\w+)", str(error)):
                raise InputError(
                    f"{path} has a channel of the unsupported type {kind[1]}, so none of it can "
                    "be read. In LabVIEW, convert that channel to DBL or leave it out."
                ) from None
            raise
        groups = {
            group.name: channels
            for group in self._file.groups()
            if (channels := [c for c in group.channels() if len(c) and c.dtype.kind in "iufM"])
        }
        if not groups:
            raise InputError(f"{path} holds no channel of numbers. Check that it is the data file.")
        if select is not None and select not in groups:
            raise InputError(f"{path} has no group '{select}'. {nearest(select, groups)}")
        fitting = [name for name, channels in groups.items() if len(channels) >= count]
        if select is None and len(groups) > len(fitting) == 1:
            select = fitting[0]
            self.notice(f"Read the group '{select}'. No other has enough channels.")
        if select is None and len(groups) > 1:
            names = ", ".join(f"'{name}'" for name in list(groups)[:10])
            raise InputError(f"{path} holds the groups {names}. Name one with --select.")
        self._group = select or next(iter(groups))
        self._channels = groups[self._group]
        self.columns = [
            Column(channel.name, "time", "s")
            if channel.dtype.kind == "M"
            else Column.titled(channel.name, str(channel.properties.get("unit_string", "")))
            for channel in self._channels
        ]
        self.declared = self._clock()
        self._heed()

    def _clock(self) -> declared.Declared:
        """The waveforms' own step, or else a rate among the properties."""
        steps = [
            declared.entry("dt", repr(step), str(channel.properties.get("wf_xunit_string") or "s"))
            for channel in self._channels
            # LabVIEW writes an increment of 1 for a waveform that has no timing.
            if 0 < (step := float(channel.properties.get("wf_increment", 0))) != 1
        ]
        rates = [step.rate for step in steps if step and step.rate]
        if rates and not math.isclose(min(rates), max(rates), rel_tol=1e-9):
            raise InputError(
                f"{self.path}: the channels have different rates, {min(rates):g} and "
                f"{max(rates):g} Hz. Put the detectors in a group of their own."
            )
        if steps:
            return replace(declared.agreed(steps), error=0.0)
        owners = (self._file, self._file[self._group], *self._channels)
        facts = [(name, str(value)) for owner in owners for name, value in owner.properties.items()]
        stated = [declared.in_property(*fact) for fact in facts]
        # A time that is text, or is in another group, is not read.
        unread = [
            declared.Declared(words=f"{group.name}/{channel.name}")
            for group in self._file.groups()
            for channel in group.channels()
            if Column.titled(channel.name).is_named_time or channel.dtype.kind == "M"
            if all(channel is not ours for ours in self._channels)
        ]
        return declared.unless_scaled(declared.agreed(stated + unread), map(" = ".join, facts))

    def peek(self, index: int) -> Floats:
        with reading(self.path):
            values = self._channels[index][:PEEK_ROWS]
        if values.dtype.kind == "M":
            values = (values - values[0]) / np.timedelta64(1, "s")
        return np.asarray(values, np.float64)

    def _heed(self) -> None:
        for text in (record.getMessage() for record in self._complaints):
            if "scal" in text.lower():
                raise InputError(f"{self.path} cannot be scaled to volts ({text}). Export volts.")
        if self._complaints or self._file.file_status.incomplete_final_segment:
            self.notice("The file is cut short, or was not closed. What is whole in it was read.")

    def _rows(self, wanted: Sequence[int]) -> Iterator[Rows]:
        channels = [self._channels[index] for index in wanted]
        short, long = min(channels, key=len), max(channels, key=len)
        if len(short) < len(long) and not self._file.file_status.incomplete_final_segment:
            raise InputError(
                f"{self.path}: '{short.name}' has {len(short):,} samples and '{long.name}' has "
                f"{len(long):,}, so they cannot be lined up. Choose channels with --columns."
            )
        origins = [channel[0] if channel.dtype.kind == "M" else None for channel in channels]
        waiting: list[list[NDArray[Any]]] = [[] for _ in channels]
        counts = np.zeros(len(channels), np.int64)
        done, step = 0, max(BLOCK_VALUES // len(channels), 1)
        for chunk in self._file.data_chunks():
            for k, channel in enumerate(channels):
                if len(part := chunk[self._group][channel.name]):
                    values, origin = part[:], origins[k]
                    seconds = None if origin is None else (values - origin) / np.timedelta64(1, "s")
                    waiting[k].append(values if seconds is None else seconds)
                    counts[k] += len(values)
            ready = int(counts.min()) - done
            if ready >= step or (ready and done + ready >= len(short)):
                self._heed()
                whole = [np.concatenate(parts) for parts in waiting]
                waiting = [[values[ready:].copy()] for values in whole]
                for first in range(0, ready, step):
                    end = min(first + step, ready)
                    with np.errstate(invalid="ignore"):
                        block = np.stack([v[first:end] for v in whole], axis=1, dtype=np.float64)
                    yield Rows(block, done + np.arange(first, end) + 1, (done + end) / len(short))
                done += ready
        if done < len(short):
            raise ValueError(f"it ends after {done:,} of {len(short):,} samples")
