"""A Keysight 33522B whose outputs drive the high-impedance inputs of an analog mirror."""

import math
import re
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from fsolab.base.arrays import Floats
from fsolab_instruments.emulators.wire import CommandError, Instrument, finite
from fsolab_instruments.mock.mechanism import Mechanism

REACH = 10.0
"""Volts into an open circuit. They take the mirror to its hard stop."""

_QUEUE = 20
_TEXTS = {
    0: "No error",
    -113: "Undefined header",
    -221: "Settings conflict",
    -222: "Data out of range",
    -224: "Illegal parameter value",
    -350: "Error queue overflow",
    -410: "Query INTERRUPTED",
}
_WORDS = "SOURce OUTPut VOLTage OFFSet FUNCtion LIMit STATe SYSTem ERRor COUPle TRACk"
_SHORT = {word.upper(): word.rstrip("abcdefghijklmnopqrstuvwxyz") for word in _WORDS.split()}


@dataclass
class Channel:
    """Levels are open-circuit volts. The assumed load only rescales what is typed and shown."""

    on: bool = False
    shape: str = "SIN"
    load: float = 50.0
    offset: float = 0.0
    low: float = -REACH
    high: float = REACH
    limited: bool = False
    tracked: str = "OFF"  # ON or INV if the other channel copies this one

    @property
    def shown(self) -> float:
        return 1 / (1 + 50 / self.load)


def _number(text: str) -> float:
    return finite(text, -224)


def _switch(text: str) -> bool:
    if text not in ("0", "1", "OFF", "ON"):
        raise CommandError(-224)
    return text in ("1", "ON")


class Generator(Instrument):
    """It starts as after a reset: a 1 kHz sine, a 50 ohm load, and the outputs off.

    Attributes:
        coupled: whether a level for one channel goes to both.
        message_based: whether a new query discards an unread reply, as over GPIB, USB and VXI-11.
    """

    def __init__(self, mechanism: Mechanism, now: Callable[[], float], model: str = "33522B"):
        super().__init__(mechanism, now)
        self.model = model
        self.channels = [Channel(), Channel()]
        self.errors: deque[int] = deque()
        self.coupled = self.message_based = False

    def interrupted(self) -> bool:
        if self.message_based:
            self.errors.append(-410)
        return self.message_based

    def execute(self, line: str) -> str:
        header, _, argument = line.strip().upper().removeprefix(":").partition(" ")
        header = re.sub(r"[A-Z]+", lambda word: _SHORT.get(word[0], word[0]), header)
        answer = None
        try:
            answer = self._command(header, argument.strip())
        except CommandError as error:
            if len(self.errors) < _QUEUE:
                self.errors.append(error.code)
            else:
                self.errors[-1] = -350
        if header.endswith("?"):
            return "" if answer is None else answer + "\n"
        self._drive()
        return ""

    def _command(self, header: str, argument: str) -> str | None:
        if header == "*IDN?":
            return f"Agilent Technologies,{self.model},emulated,1"
        if header == "SYST:ERR?":
            code = self.errors.popleft() if self.errors else 0
            return f'{code:+d},"{_TEXTS[code]}"'
        if header == "*CLS":
            self.errors.clear()
        elif header == "*RST":
            self.channels, self.coupled = [Channel(), Channel()], False
        elif parts := re.fullmatch(r"(?:SOUR[12]?:)?VOLT:COUP(?::STAT)?(\??)", header):
            if parts[1]:
                return str(int(self.coupled))
            self.coupled = _switch(argument)
        elif parts := re.fullmatch(r"(SOUR|OUTP)([12]?)((?::[A-Z]+)*)(\??)", header):
            channel, name = self.channels[int(parts[2] or 1) - 1], parts[1] + parts[3]
            if parts[4]:
                return self._query(channel, name)
            self._set(channel, name, argument)
            if name == "SOUR:VOLT:OFFS":
                self._copy_level(channel)
        else:
            raise CommandError(-113)
        return None

    def _copy_level(self, changed: Channel) -> None:
        modes = {channel.tracked for channel in self.channels}
        for other in self.channels:
            if other is not changed and (self.coupled or modes != {"OFF"}):
                other.offset = -changed.offset if "INV" in modes else changed.offset

    @staticmethod
    def _query(channel: Channel, name: str) -> str:
        answers = {
            "OUTP": str(int(channel.on)),
            "OUTP:LOAD": f"{min(channel.load, 9.9e37):+.13E}",
            "SOUR:FUNC": channel.shape,
            "SOUR:TRAC": channel.tracked,
            "SOUR:VOLT:OFFS": f"{channel.offset * channel.shown:+.13E}",
            "SOUR:VOLT:LIM:LOW": f"{channel.low * channel.shown:+.13E}",
            "SOUR:VOLT:LIM:HIGH": f"{channel.high * channel.shown:+.13E}",
            "SOUR:VOLT:LIM:STAT": str(int(channel.limited)),
        }
        if name not in answers:
            raise CommandError(-113)
        return answers[name]

    @staticmethod
    def _set(channel: Channel, name: str, argument: str) -> None:
        match name:
            case "OUTP":
                channel.on = _switch(argument)
            case "OUTP:LOAD":
                if channel.limited:
                    raise CommandError(-221)
                infinite = argument in ("INF", "INFINITY")
                channel.load = math.inf if infinite else min(max(_number(argument), 1.0), 1e4)
            case "SOUR:FUNC":
                if argument not in ("DC", "SIN", "SINUSOID"):
                    raise CommandError(-224)
                before, channel.shape = channel.shape, argument[:3]
                if channel.shape != before:
                    raise CommandError(-221)  # it has adjusted settings of the old function
            case "SOUR:TRAC":
                if argument not in ("OFF", "ON", "INV", "INVERTED"):
                    raise CommandError(-224)
                channel.tracked = argument[:3]
            case "SOUR:VOLT:OFFS":
                wanted = float(f"{_number(argument):.4g}") / channel.shown
                low, high = (channel.low, channel.high) if channel.limited else (-REACH, REACH)
                channel.offset = min(max(wanted, low), high)  # clipped, and applied
                if abs(channel.offset - wanted) > 5e-4:
                    raise CommandError(-222)
            case "SOUR:VOLT:LIM:LOW":
                channel.low = max(_number(argument) / channel.shown, -REACH)
            case "SOUR:VOLT:LIM:HIGH":
                channel.high = min(_number(argument) / channel.shown, REACH)
            case "SOUR:VOLT:LIM:STAT":
                if _switch(argument) and not channel.low <= channel.offset <= channel.high:
                    raise CommandError(-221)
                channel.limited = _switch(argument)
            case _:
                raise CommandError(-113)

    def _drive(self) -> None:
        level = np.array([one.offset * one.on for one in self.channels])
        swing = np.array([0.1 * (one.on and one.shape == "SIN") for one in self.channels])
        scale = self.mechanism.travel / REACH

        def path(seconds: Floats) -> Floats:
            return np.asarray(scale * (level + swing * np.sin(2e3 * np.pi * seconds[:, None] + 1)))

        self.follow(path)
