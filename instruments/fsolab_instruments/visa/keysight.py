"""A two-channel Keysight 33500B or 33600A generator as the DC source for an analog mirror."""

import math
import re
import time
from typing import Annotated

import numpy as np
from pydantic import AfterValidator, Field

from fsolab.base.arrays import Floats
from fsolab.base.errors import InstrumentError
from fsolab.base.settings import Count
from fsolab.bench.connecting import Context
from fsolab.bench.devices import ActuatorInfo
from fsolab_instruments.actuation import AnalogSettings
from fsolab_instruments.visa import replies
from fsolab_instruments.visa.link import Dialect, Link
from fsolab_instruments.visa.settings import LinkSettings, two_different

# The maker is Agilent or Keysight, so only the model is matched.
DIALECT = Dialect(
    family="Keysight 33500 or 33600 generator",
    ending="\n",
    identify="*IDN?",
    identity=re.compile(r".*,\s*33[56]\d\d[AB],.*"),
    baud=9600,
)

_ONE_CHANNEL = re.compile(r",\s*33(509|511|519|521|611|621)[AB],")
_SOURCE_OHMS = 50.0
_REACH = 10.0  # volts into an open circuit
_STEP = 1e-3  # volts: four digits at full reach
_QUEUE = 32
_RECHECK = 1.0  # seconds
_UNKNOWN_HEADER = -113
# Over GPIB, USB and VXI-11, giving up on a reply queues these. They say nothing of a command.
_QUERY_ERRORS = (-410, -420)

_Channel = Annotated[Count, Field(le=2)]


class GeneratorSettings(LinkSettings, AnalogSettings):
    """A two-channel generator as a source of DC levels.

    Attributes:
        channels: for x and y.
        impedance: the ohms that each output drives; leave it out for an open circuit.
    """

    channels: Annotated[tuple[_Channel, _Channel], AfterValidator(two_different)] = (1, 2)
    impedance: Annotated[float, Field(ge=1)] | None = None


class GeneratorActuator:
    """Works in open-circuit volts. The generator knows its setting, never the mirror's angle."""

    Settings = GeneratorSettings

    def __init__(self, settings: GeneratorSettings, context: Context) -> None:
        self._channels = settings.channels
        self._engaged = self._limits_widened = False
        self._volts: Floats = np.zeros(2)
        self._recoveries, self._next_check = 0, 0.0
        self._ties = {"VOLT:COUP": "amplitude coupling", "TRAC": "tracking"}
        self._link = link = Link(settings, DIALECT, context.role)
        with link.closed_on_error():
            if _ONE_CHANNEL.search(link.identity):
                raise InstrumentError(
                    f"{link.name} is {link.identity}, which has one channel. Two axes need a "
                    "two-channel model, such as the 33522B."
                )
            divider = 1 + _SOURCE_OHMS / (settings.impedance or math.inf)
            self._axes = settings.axes(link.name, _REACH, divider)
            link.run(self._errors)
            self._refuse_ties()
            self.position()
        self.found = self._axes.found(approaches=True)
        self.info = ActuatorInfo(
            identity=link.identity,
            travel=self._axes.travel,
            units="V",
            resolution=float(self._axes.unit.max()) * _STEP,
            interval=settings.interval or 0.02,
            reads_back=False,
        )

    def move(self, target: Floats) -> None:
        axes = self._axes
        volts = axes.to_device(target, start=self._volts)
        if not self._engaged:
            self._engage()
        self._confirm_setup()
        for channel, level in zip(self._channels, volts, strict=True):
            self._set_level(channel, level)
        self._volts = volts
        self._confirm_level(self._channels[0], volts[0])  # y's level may have gone to both
        # A level has four digits, so at the very end of the travel it may round to outside.
        inside = (volts > axes.low + _STEP) & (volts < axes.high - _STEP)
        if self._limits_widened and inside.all():
            for channel, low, high in zip(self._channels, axes.low, axes.high, strict=True):
                self._set_limits(channel, low, high)
            self._limits_widened = False
        self._confirm_setup()

    def position(self) -> Floats:
        self._volts = np.array([self._output(one) for one in self._channels])
        return self._axes.to_angle(self._volts)

    def stop(self) -> None:
        self._link.resume()  # a DC level does not move

    def cancel_pending(self) -> None:
        self._link.cancel()

    def close(self) -> None:
        self._link.close()

    def _output(self, channel: int) -> float:
        """The open-circuit voltage, whatever load the generator assumes."""
        query = self._link.query
        if not query(f"OUTP{channel}?", replies.flag):
            if self._engaged:
                raise self._disturbed(channel)
            return 0.0
        if (shape := query(f"SOUR{channel}:FUNC?", str)) != "DC":
            raise InstrumentError(
                f"{self._link.name} is playing {shape:.12} on channel {channel}. Switch that "
                "output off, or set it to DC."
            )
        load = max(query(f"OUTP{channel}:LOAD?", replies.number), 1.0)
        return query(f"SOUR{channel}:VOLT:OFFS?", replies.number) * (1 + _SOURCE_OHMS / load)

    def _engage(self) -> None:
        """Take over at the present voltage. An output comes on only once all else reads back."""
        self._refuse_ties()
        present = [self._output(channel) for channel in self._channels]
        axes = self._axes
        for channel, level, low, high in zip(
            self._channels, present, axes.low, axes.high, strict=True
        ):
            source = f"SOUR{channel}"
            self._order(f"{source}:VOLT:LIM:STAT 0")  # the load cannot change while limits are on
            self._order(f"OUTP{channel}:LOAD INF")  # rescales the numbers, not the output
            # It reports the settings that a new function made it adjust. All is read back below.
            self._try(f"{source}:FUNC DC")
            self._set_level(channel, level)
            self._order(f"{source}:VOLT:LIM:HIGH {_REACH}")  # an old one may be under the new low
            self._set_limits(channel, min(low, level), max(high, level))
            self._limits_widened |= not low <= level <= high
            self._order(f"{source}:VOLT:LIM:STAT 1")
            if not self._is_set_up(channel):
                raise self._disturbed(channel)
        for channel in self._channels:
            self._order(f"OUTP{channel} 1")
        self._engaged = True

    def _set_limits(self, channel: int, low: float, high: float) -> None:
        self._order(f"SOUR{channel}:VOLT:LIM:LOW {low:.6f}")
        self._order(f"SOUR{channel}:VOLT:LIM:HIGH {high:.6f}")

    def _is_set_up(self, channel: int) -> bool:
        query = self._link.query
        return (
            query(f"OUTP{channel}:LOAD?", replies.number) > 1e6
            and query(f"SOUR{channel}:FUNC?", str) == "DC"
            and query(f"SOUR{channel}:VOLT:LIM:STAT?", replies.flag)
        )

    def _confirm_setup(self) -> None:
        """After a restart, or a key on its panel, it takes levels and gives other voltages."""
        if self._recoveries != self._link.recoveries or time.monotonic() > self._next_check:
            for channel in self._channels:
                on = self._link.query(f"OUTP{channel}?", replies.flag)
                if not (on and self._is_set_up(channel)):
                    raise self._disturbed(channel)
            self._refuse_ties()
            self._recoveries, self._next_check = self._link.recoveries, time.monotonic() + _RECHECK

    def _refuse_ties(self) -> None:
        for header, name in list(self._ties.items()):
            for channel in self._channels:
                state = self._ask_if_known(f"SOUR{channel}:{header}?")
                if state is None:
                    del self._ties[header]  # the levels that are read back will show it
                    break
                if state not in ("0", "OFF"):
                    raise InstrumentError(
                        f"{self._link.name} has {name} on, so its channels follow each other. "
                        "Switch that off under Dual Channel, in a channel's output menu."
                    )

    def _ask_if_known(self, query: str) -> str | None:
        asked = False

        def transaction() -> str | None:
            nonlocal asked
            if asked and _UNKNOWN_HEADER in dict(self._errors()):
                return None
            asked = True
            return self._link.ask(query)

        return self._link.run(transaction)

    def _disturbed(self, channel: int) -> InstrumentError:
        return InstrumentError(
            f"{self._link.name} does not keep its settings on channel {channel}. It may have "
            "been restarted or changed by hand; connect again."
        )

    def _set_level(self, channel: int, volts: float) -> None:
        self._order(f"SOUR{channel}:VOLT:OFFS {volts:.6f}")
        self._confirm_level(channel, volts)

    def _confirm_level(self, channel: int, volts: float) -> None:
        applied = self._link.query(f"SOUR{channel}:VOLT:OFFS?", replies.number)
        if abs(applied - volts) > _STEP:
            raise InstrumentError(
                f"{self._link.name} set channel {channel} to {applied:g} V instead of {volts:g} V. "
                "Switch off its channel coupling, tracking and range hold."
            )

    def _order(self, command: str) -> None:
        if errors := self._try(command):
            code, text = errors[0]
            raise InstrumentError(
                f"{self._link.name} answered '{command}' with error {code}, {text}. It may have "
                "applied the nearest value that it allows. Check its front panel."
            )

    def _try(self, command: str) -> list[tuple[int, str]]:
        def transaction() -> list[tuple[int, str]]:
            self._link.send(command)
            return self._errors()

        return self._link.run(transaction)

    def _errors(self) -> list[tuple[int, str]]:
        """Within `Link.run`: empty the queue."""
        errors = []
        for _ in range(_QUEUE):
            code, text = replies.scpi_error(self._link.ask("SYST:ERR?"))
            if not code:
                break
            if code not in _QUERY_ERRORS:
                errors.append((code, text))
        return errors
