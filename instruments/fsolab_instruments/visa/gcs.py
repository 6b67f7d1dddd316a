"""PI tip/tilt controllers that speak GCS 2.0, such as the E-727 and E-517."""

import logging
import math
import re
import unicodedata

import numpy as np
from pydantic import field_validator

from fsolab.base.arrays import Floats
from fsolab.base.errors import InputError, InstrumentError
from fsolab.bench.connecting import Context
from fsolab.bench.devices import ActuatorInfo, Waveform
from fsolab_instruments.actuation import Axes
from fsolab_instruments.visa import replies
from fsolab_instruments.visa.gcs_commands import (
    DIALECT,
    STOP_ALL,
    STOPPED,
    UNKNOWN_COMMAND,
    Commands,
    Refused,
    pairs,
)
from fsolab_instruments.visa.gcs_wave import WaveGenerators, fit
from fsolab_instruments.visa.link import Link
from fsolab_instruments.visa.settings import AxisNames, ControllerSettings, two_different

_log = logging.getLogger("fsolab.instruments")

_RADIANS = {"rad": 1.0, "mrad": 1e-3, "urad": 1e-6, "deg": math.pi / 180}
# Points for each axis: as many as load and read back within a few seconds.
_CAPACITY, _SERIAL_CAPACITY = 32768, 1024


class GcsSettings(ControllerSettings):
    """A PI controller.

    Attributes:
        axes: their names, for x and y.
        wave_generator: whether the controller times sines, sweeps and jitter itself.
    """

    axes: AxisNames = ("1", "2")
    wave_generator: bool = True

    @field_validator("axes")
    @classmethod
    def _plain_names(cls, axes: tuple[str, str]) -> tuple[str, str]:
        for axis in axes:
            if not re.fullmatch(r"\w{1,16}", axis, re.ASCII):
                raise ValueError(f'{axis!r:.40} is no axis name. Use names such as "1" or "A".')
        return two_different((axes[0].upper(), axes[1].upper()))


class GcsActuator:
    """Two axes in closed loop. Other axes, such as a bias channel, are never commanded."""

    Settings = GcsSettings

    def __init__(self, settings: GcsSettings, context: Context) -> None:
        self._settings = settings
        self._names = settings.axes
        self._engaged = False
        self._duration: float | None = None
        self._link = link = Link(settings, DIALECT, context.role)
        self._commands = commands = Commands(link)
        with link.closed_on_error():
            link.query("ERR?", replies.integer)  # clears what an earlier program left
            if (syntax := link.query("CSV?", replies.number)) != 2:
                raise InstrumentError(
                    f"{link.name} speaks GCS {syntax:g}. This driver needs a GCS 2.0 controller."
                )
            known = link.query("SAI? ALL", lambda reply: reply.upper().split())
            if missing := [name for name in self._names if name not in known]:
                raise InputError(
                    f"{link.name} has no axis {missing[0]}. Set `axes` from {', '.join(known)}."
                )
            self._channels = [known.index(name) + 1 for name in self._names]
            self._generators = WaveGenerators(commands, self._channels, self._names)
            units = self._units()
            unit = settings.radians_per_unit(link.name, units)
            zero = settings.stated_zero(link.name, [label for label, _ in units])
            self._axes = Axes(link.name, unit, self._numbers("TMN?"), self._numbers("TMX?"), zero)
            servos = commands.values("SVO?", self._names, replies.flag)
            self.found = self._axes.found(
                moving=self._generators.found_running(), holds_place=any(servos)
            )
            self._warn_without_autozero()
        self.info = ActuatorInfo(
            identity=link.identity,
            travel=self._axes.travel,
            units=" and ".join(dict.fromkeys(label for label, _ in units)),
            interval=settings.interval or (0.02 if settings.serial else 0.005),
        )

    def move(self, target: Floats) -> None:
        command = f"MOV {pairs(self._names, self._axes.to_device(target))}"
        if self._engaged:
            self._commands.order(command)
        else:
            self._engage(command)

    def position(self) -> Floats:
        values = self._numbers("POS?")
        if not self._engaged:
            # In open loop a piezo rests a little outside its travel, where no move can begin.
            values = values.clip(self._axes.low, self._axes.high)
        return self._axes.to_angle(values)

    def stop(self) -> None:
        self._duration = None
        self._commands.stop()

    def cancel_pending(self) -> None:
        self._link.cancel()

    def close(self) -> None:
        self._link.close()

    def prepare(self, waveform: Waveform) -> float | None:
        self._duration = None
        if not self._settings.wave_generator or not waveform.bandwidth:
            return None  # steps and ramps gain nothing over timed moves
        try:
            servo = self._generators.servo_time()
            capacity = _SERIAL_CAPACITY if self._settings.serial else _CAPACITY
            table = fit(waveform, servo, capacity) if servo > 0 else None
            if table is None:
                _log.warning(
                    "%s cannot hold this waveform in a wave table, so it gets timed moves.",
                    self._link.name,
                )
                return None
            step = table.ticks * servo
            values = self._axes.to_device(waveform.at(np.arange(table.points, dtype=float) * step))
            if self._generators.load(table, values):
                self._duration = waveform.duration
                return step
            reason = f"{self._link.name} did not store the waveform, for its axes, as it was sent."
        except Refused as refusal:
            reason = str(refusal)
        _log.warning("%s The wave generator is not used.", reason)
        return None

    def play(self) -> None:
        if self._duration is None:
            raise InstrumentError(f"{self._link.name} has no waveform loaded. Prepare one first.")
        duration = self._duration
        if not self._engaged:
            self.move(self.position())
        self._generators.start(duration)

    def feed(self) -> None:
        if self._duration is not None:
            self._generators.check_running()

    def _engage(self, move: str) -> None:
        commands = self._commands
        commands.order(STOP_ALL, tolerate=STOPPED)  # makes the present place its target
        # In one write, so that an old target has no time to act when the loop closes.
        commands.order(f"SVO {pairs(self._names, (1, 1))}", move)
        if re.search(r"E-5(17|18|45)", self._link.identity):
            # Offline, as after power-up, it takes moves and ignores them.
            commands.order(f"ONL {pairs(self._channels, (1, 1))}", tolerate=UNKNOWN_COMMAND)
        if not all(commands.values("SVO?", self._names, replies.flag)):
            raise InstrumentError(
                f"{self._link.name} does not switch its servo on. Check the stage's cable, and "
                "any servo switch on the amplifier."
            )
        self._engaged = True

    def _warn_without_autozero(self) -> None:
        try:
            states = self._commands.values("ATZ?", self._names, str)
        except Refused:
            return  # this model has no autozero
        if axes := [name for name, done in zip(self._names, states, strict=True) if done == "0"]:
            _log.warning(
                "%s has not been autozeroed on axis %s, so it may not reach all of its travel. "
                "Run AutoZero in PIMikroMove with the beam blocked: it sweeps the whole travel.",
                self._link.name,
                " and ".join(axes),
            )

    def _numbers(self, query: str) -> Floats:
        return np.array(self._commands.values(query, self._names, replies.number))

    def _units(self) -> list[tuple[str, float | None]]:
        try:
            labels = self._commands.values("PUN?", self._names, str)
        except Refused:
            return [("not reported", None)] * 2
        return [
            (label, _RADIANS.get(unicodedata.normalize("NFKC", label).lower().replace("μ", "u")))
            for label in labels
        ]
