"""A table's columns as the volts of the bench's channels."""

import numpy as np

from fsolab.base.arrays import Floats
from fsolab.base.errors import InputError
from fsolab.bench import Bench
from fsolab.importing.channels import Assignment
from fsolab.importing.outputs import output_of
from fsolab.readers.table import Rows, Table
from fsolab.readers.titles import is_unit

_HUGE = 1e30  # an oscilloscope writes 9.9e37 for "over range"
_DIVIDED = "Give the volts that stand for a ratio of 1 as detectors.divided in the bench file."


def _ratios(table: Table, chosen: Assignment, bench: Bench) -> dict[int, int]:
    """The channels whose columns are titled like X/SUM, each with the channel of its sum."""
    wiring, sums = bench.wiring, {}
    for *differences, total in wiring.channel.tolist() if wiring.xy_heads else ():
        for channel in differences:
            k = chosen.channels[channel]
            output = output_of(table.columns[k])
            if not output or not output.ratio:
                continue
            if wiring.divided:
                table.notice(
                    f"x and y were read as volts, with {wiring.divided:g} V for a ratio of 1."
                )
            elif table.columns[k].is_in("V"):
                raise InputError(
                    f"{table.header}: {table.describe(k)} is divided by the sum. {_DIVIDED}"
                )
            elif "%" in (unit := table.columns[k].unit) or is_unit(unit):
                raise InputError(
                    f"{table.header}: {table.describe(k)} is titled as a ratio, and is in "
                    f"'{unit}'. Save it as a plain ratio, from -1 to 1."
                )
            else:
                table.notice("x and y are titled as ratios, so they were multiplied by their sum.")
                sums[channel] = total
    return sums


class Volts:
    """Scales a table's rows to the bench's channels, and keeps an eye on what they hold."""

    def __init__(self, table: Table, chosen: Assignment, unit: str | None, bench: Bench) -> None:
        self._table, self._range = table, bench.daq.range
        self._channels, self.columns = list(chosen.channels), list(chosen.channels.values())
        self._sums = _ratios(table, chosen, bench)
        scales = {
            k: 1.0 if channel in self._sums else table.scale(k, "V", unit, "--unit")
            for channel, k in chosen.channels.items()
        }
        bare = [k for k, scale in scales.items() if scale is None]
        if bare and set(scales.values()) - {None, 1.0}:
            raise InputError(
                f"{table.header}: {table.describe(bare[0])} has no unit, and others are not in "
                "volts. Give its title one, or give --unit."
            )
        self._assumed = bool(bare)
        self._scales = np.array([scale or 1.0 for scale in scales.values()])
        self._ratios = self._large_ratios = 0
        self.names = ["unused"] * bench.wiring.channels
        for channel, column in chosen.channels.items():
            self.names[channel] = table.columns[column].title or f"column {column + 1}"
        self._seen = self._beyond = self._missing = self._first_missing = 0

    def scaled(self, rows: Rows) -> Floats:
        raw = rows.values[:, : len(self.columns)]
        finite = np.isfinite(raw)
        values = np.where(finite, raw.clip(-_HUGE, _HUGE), np.nan) * self._scales
        if not finite.all():
            self._first_missing = self._first_missing or int(rows.places[~finite.all(axis=1)][0])
            self._missing += int(np.count_nonzero(~finite))
        beyond = (np.abs(values) > 1.2 * self._range) & (np.abs(raw) < _HUGE)
        self._seen += values.size
        self._beyond += int(beyond.sum())
        if self._assumed and beyond.any() and self._beyond > 0.02 * self._seen:
            row, column = np.argwhere(beyond)[0]
            raise InputError(
                f"{self._table.at(rows.places[row])}: {self._table.describe(self.columns[column])} "
                f"is {values[row, column]:.6g}, far past the bench's range of {self._range:g} V, "
                'so it may not be volts. Give --unit, such as mV, V or "305.2 uV" for counts.'
            )
        volts = np.zeros((len(values), len(self.names)))
        volts[:, self._channels] = values
        if self._sums:
            ratios = volts[:, list(self._sums)]
            self._ratios += ratios.size
            self._large_ratios += int(np.count_nonzero(np.abs(ratios) > 1.05))
            volts[:, list(self._sums)] = ratios * volts[:, list(self._sums.values())]
        return volts

    def finish(self) -> None:
        if self._missing == self._seen:
            raise InputError(f"{self._table.path} holds no samples. Check the export.")
        if self._large_ratios > 0.2 * self._ratios:  # a few are the noise of a dark head
            raise InputError(
                f"{self._table.header}: the columns that are titled as ratios go past 1. {_DIVIDED}"
            )
        if self._missing:
            self._table.notice(
                f"Values that are missing or not finite: {self._missing:,}, from "
                f"{self._table.row_word} {self._first_missing}. Their frames are flagged."
            )
        if self._beyond:
            self._table.notice(
                f"Values past the bench's range of {self._range:g} V: {self._beyond:,}. Their "
                "frames are flagged as saturated."
            )
