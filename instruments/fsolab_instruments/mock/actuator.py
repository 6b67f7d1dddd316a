"""The mock mirror and stage."""

import math

import numpy as np

from fsolab.base.arrays import Floats
from fsolab.base.errors import InputError, InstrumentError
from fsolab.bench.connecting import Context
from fsolab.bench.devices import ActuatorInfo, Waveform
from fsolab_instruments.mock.settings import MockActuatorSettings
from fsolab_instruments.mock.source import MockSource

_LEAST_INTERVAL = 0.005  # seconds between the moves of a hand or a plan. A loop's may be closer.


class MockActuator:
    """Moves a mechanism of the mock DAQ's world, and plays waveforms on its frame clock."""

    Settings = MockActuatorSettings

    def __init__(self, settings: MockActuatorSettings, context: Context) -> None:
        if not isinstance(context.source, MockSource) or context.role == "daq":
            raise InputError(
                f"{context.bench.source}: a mock {context.role} moves only the mock DAQ's beam. "
                f"Name its real driver, or remove [{context.role}]."
            )
        self._now = context.source.now
        self._step = context.source.world.step
        self._mechanism = context.source.world.mechanisms[context.role]
        self._waveform: Waveform | None = None
        self._waveform_ends = math.inf
        self.info = ActuatorInfo(
            identity=f"fsolab mock {context.role}",
            travel=np.tile([-settings.travel, settings.travel], (2, 1)),
            resolution=settings.resolution,
            interval=max(settings.interval, _LEAST_INTERVAL),
            clocked=True,
            loop_interval=settings.interval,
        )

    def move(self, target: Floats) -> None:
        if max(map(abs, target)) > self._mechanism.travel:
            raise InstrumentError(f"{self.info.identity}: the target is outside its travel.")
        self._mechanism.hold(self._quantise(target), self._now())

    def position(self) -> Floats:
        return self._mechanism.position(self._now())

    def stop(self) -> None:
        ends, self._waveform_ends = self._waveform_ends, math.inf
        # A finished waveform already holds its last point, whenever the host gets to stop it.
        if self._now() < ends:
            self._mechanism.hold(self.position(), self._now())

    def close(self) -> None:
        """The mock holds nothing open."""

    def prepare(self, waveform: Waveform) -> float:
        self._waveform = waveform
        return self._step

    def play(self) -> float:
        waveform = self._waveform
        if waveform is None:
            raise InstrumentError(f"{self.info.identity}: no waveform is loaded.")
        start = self._mechanism.follow(lambda t: self._quantise(waveform.at(t)), self._now())
        self._waveform_ends = start + waveform.duration
        return start

    def feed(self) -> None:
        """The mechanism evaluates the waveform itself."""

    def _quantise(self, angles: Floats) -> Floats:
        step = self.info.resolution
        return np.round(angles / step) * step if step else angles
