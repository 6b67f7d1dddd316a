"""A PI controller's wave generators."""

import math
import re
import time
from dataclasses import dataclass

import numpy as np

from fsolab.base.arrays import Floats
from fsolab.base.errors import InstrumentError
from fsolab.bench.devices import Waveform
from fsolab_instruments.visa import replies
from fsolab_instruments.visa.gcs_commands import WAVE_STATUS, Commands, Refused, pairs

_POINTS_PER_LINE = 16  # keeps a line under 32 arguments and 256 characters
_FINE, _COARSE = 50, 10  # points in a period of the highest frequency
_LONGEST_STEP = 2e-3
# What an axis does when its generator runs out is not relied on: `stop` comes within this hold.
_HOLD = 1.0


@dataclass(frozen=True)
class Table:
    """`points` points of `ticks` servo cycles each, played `cycles` times (0 for ever)."""

    ticks: int
    points: int
    cycles: int


def fit(waveform: Waveform, servo: float, capacity: int) -> Table | None:
    """The finest table that holds the waveform with its exact period, if there is one."""
    coarsest = int(min(1 / (_COARSE * waveform.bandwidth), _LONGEST_STEP) / servo + 1e-9)
    finest = max(1, min(coarsest, int(1 / (_FINE * waveform.bandwidth) / servo)))
    choices = range(finest, coarsest + 1)
    repeats = waveform.repeats
    # A period that is no whole number of servo cycles may become one over several passes.
    for passes in range(1, 1001 if repeats != 1 else 1):
        span = passes * waveform.period / servo
        if (repeats or 0) % passes or not math.isclose(span, round(span), rel_tol=1e-9):
            continue
        for ticks in (*choices, *range(min(finest, coarsest + 1) - 1, 0, -1)):
            points, rest = divmod(round(span), ticks)
            if not rest and 2 <= points <= capacity:
                return Table(ticks, points, (repeats or 0) // passes)
    if repeats is not None:
        for ticks in choices:
            points = math.ceil((waveform.duration + _HOLD) / (ticks * servo))
            if points <= capacity:
                return Table(ticks, points, 1)
    return None


def _mask(reply: str) -> int:
    if not re.fullmatch(r"(0x)?[0-9a-f]{1,8}", reply, re.IGNORECASE):
        raise replies.BadReply(reply)
    return int(reply, 16)


class WaveGenerators:
    """The two generators that drive the axes. Each uses the table of its own number."""

    def __init__(self, commands: Commands, numbers: list[int], axes: tuple[str, str]) -> None:
        self._axes = axes
        self._commands = commands
        self._link = commands.link
        self._numbers = [str(number) for number in numbers]
        self._mask = sum(1 << number - 1 for number in numbers)
        self._ends = 0.0

    def servo_time(self) -> float:
        """Parameters are float32, so 50 µs reads as 4.999999874e-05, which divides no period."""
        read = self._scalar("SPA? 1 0x0E000200")
        if not 1e-9 < read < 1:
            return 0.0
        meant = (float(f"{read:.4g}"), 1 / round(1 / read))  # a round time, or a round rate
        return next((time for time in meant if math.isclose(time, read, rel_tol=2e-7)), read)

    def load(self, table: Table, values: Floats) -> bool:
        """Store (points, 2) values. Return whether the controller then holds just those."""
        if not self._drive_our_axes():
            return False
        for number, column in zip(self._numbers, values.T, strict=True):
            self._write(number, column)
            if not np.allclose(self._read(number, len(column)), column, rtol=1e-6, atol=1e-5):
                return False
        settings = {
            "WSL": [int(number) for number in self._numbers],
            "WOS": [0, 0],  # an old offset outlives its table
            "WGC": [table.cycles] * 2,
        }
        for command, wanted in settings.items():
            self._commands.order(f"{command} {pairs(self._numbers, wanted)}")
            if self._commands.values(f"{command}?", self._numbers, replies.number) != wanted:
                return False
        return self._set_rate(table.ticks)

    def _set_rate(self, ticks: int) -> bool:
        # An E-712 has one rate for all its generators, and calls them generator 0.
        try:
            for number in self._numbers:
                self._commands.order(f"WTR {number} {ticks} 0")
        except Refused:
            self._commands.order(f"WTR 0 {ticks} 0")
        try:
            rates = self._commands.values("WTR?", self._numbers, str.split)
        except Refused:
            rates = self._commands.values("WTR?", ["0"], str.split)
        return all(rate[:1] == [str(ticks)] for rate in rates)

    def start(self, duration: float) -> None:
        sent = False

        def transaction() -> None:
            nonlocal sent
            if sent:
                raise InstrumentError(
                    f"{self._link.name} lost its link as the waveform began, so the waveform's "
                    "timing is unknown. Check the cable, and run the plan again."
                )
            sent = True
            self._ends = time.monotonic() + duration * 0.999 - 0.05
            self._commands.order_once(f"WGO {pairs(self._numbers, (1, 1))}")

        self._link.run(transaction)

    def found_running(self) -> bool:
        """Whether another program left either playing. A controller may have no generators."""

        def transaction() -> int:
            # A refused query is silent, so a reply with an equals sign marks the end.
            self._link.send(WAVE_STATUS, "ERR?", f"SVO? {self._axes[0]}")
            first, second = self._link.receive(), self._link.receive()
            if "=" in second:
                return 0
            self._link.receive()
            return _mask(first)

        return bool(self._link.run(transaction) & self._mask)

    def check_running(self) -> None:
        def transaction() -> int:
            self._link.send(WAVE_STATUS)
            return _mask(self._link.receive())

        running = self._link.run(transaction) & self._mask == self._mask
        if not running and time.monotonic() < self._ends:
            raise InstrumentError(
                f"{self._link.name} ended its waveform early. Check that it was not stopped or "
                "restarted, or set wave_generator = false."
            )

    def _scalar(self, query: str) -> float:
        return self._commands.ask(query, lambda reply: replies.number(reply.partition("=")[2]))

    def _drive_our_axes(self) -> bool:
        """Give each idle generator its own offset, and look for it in the axis's parameter."""
        self._commands.order(f"WOS {pairs(self._numbers, (1, 2))}")
        try:
            return [self._scalar(f"SPA? {axis} 0x1300010B") for axis in self._axes] == [1, 2]
        finally:  # if Stop cuts this short, the next `load` clears the offsets
            self._commands.order(f"WOS {pairs(self._numbers, (0, 0))}")

    def _write(self, number: str, column: Floats) -> None:
        def transaction() -> None:  # as a whole, because an appended line must not be repeated
            for first in range(0, len(column), _POINTS_PER_LINE):
                batch = column[first : first + _POINTS_PER_LINE]
                text = " ".join(f"{value:.8g}" for value in batch)
                self._commands.order_once(
                    f"WAV {number} {'&' if first else 'X'} PNT {first + 1} {len(batch)} {text}"
                )

        self._link.run(transaction)

    def _read(self, number: str, points: int) -> Floats:
        def parse(reply: str) -> Floats:
            rows = [replies.number(row) for row in reply.split("\n") if not row.startswith("#")]
            if len(rows) != points:
                raise replies.BadReply(reply)
            return np.array(rows)

        if self._scalar(f"WAV? {number} 1") != points:
            return np.full(points, np.nan)
        return self._commands.ask(f"GWD? 1 {points} {number}", parse, points + 64)
