"""What a task on the emulated NI devices holds."""

import math
from collections import deque
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fsolab.base.arrays import Floats
from fsolab_instruments.emulators.daq_devices import RSE, Device


class DaqFault(Exception):
    """An NI-DAQmx status code with its text."""

    def __init__(self, code: int, text: str) -> None:
        super().__init__(text)
        self.code = code


@dataclass(eq=False)
class Channel:
    """`kind` is ai, ao, line, or internal for an input that measures an output."""

    name: str
    device: Device
    kind: str
    number: int
    terminal: int = RSE
    low: float = -10.0
    high: float = 10.0

    @property
    def polynomial(self) -> Floats:
        """Uncalibrated, as on M and X Series: its own gain and offset, and a slight bend."""
        full = 2.0 ** (self.device.bits - 1)
        gain = 1.05 + 0.01 * math.sin(self.number)
        terms = np.array([2e-3 * math.cos(self.number), gain, 1e-3, 2e-3])
        return np.asarray(self.high * terms / full ** np.arange(4))


@dataclass(eq=False)
class Task:
    """`done` counts the samples acquired or generated, and `queue` holds those in the buffer.

    `late` holds the volts that are still inside a delta-sigma converter's filter.
    """

    channels: list[Channel] = field(default_factory=list)
    rate: float = 0.0
    source: str = ""
    exported: str = ""
    continuous: bool = False
    trigger: str = ""
    buffer: int = 0
    convert_rate: float = 0.0
    auto_start: bool = True
    regenerate: bool = True
    reserved: bool = False
    committed: bool = False
    running: bool = False
    first_frame: int | None = None
    done: int = 0
    queue: deque[NDArray[Any]] = field(default_factory=deque)
    queued: int = 0
    fault: DaqFault | None = None
    late: Floats | None = None
    polynomials: Floats = field(default_factory=lambda: np.empty((4, 0)))

    @property
    def kind(self) -> str:
        return self.channels[0].kind.replace("internal", "ai") if self.channels else ""

    @property
    def devices(self) -> list[Device]:
        return list(dict.fromkeys(channel.device for channel in self.channels))

    @property
    def clock(self) -> str:
        return f"/{self.channels[0].device.owner}/{self.kind}/SampleClock"

    @property
    def resources(self) -> set[str]:
        """A device has one input engine and one output clock. Outputs and lines go one by one."""
        if self.kind == "ai":
            return {f"{device.name}/ai" for device in self.devices}
        clocks = {f"{device.owner}/ao" for device in self.devices if self.rate}
        return clocks | {channel.name for channel in self.channels}

    @property
    def max_rate(self) -> float:
        return min(
            device.rate / (1 if device.simultaneous else self.count_on(device))
            for device in self.devices
        )

    def count_on(self, device: Device) -> int:
        return sum(channel.device == device for channel in self.channels)

    def set_timing(self, rate: float, source: str, samples: int) -> None:
        if not rate > 0:
            raise DaqFault(-200077, "The sample rate is not supported.")
        self.source = source
        slowest = min(self.devices, key=lambda device: device.timebase)
        self.rate = rate if source else slowest.coerce(rate)
        least = 1000 if rate <= 100 else 10_000 if rate <= 1e4 else 100_000
        self.buffer = max(samples, least)

    def to_counts(self, volts: Floats) -> NDArray[Any]:
        """Invert each channel's polynomial, for (samples, channels)."""
        zero, gain, square, cube = self.polynomials
        full = np.array([2.0 ** (channel.device.bits - 1) for channel in self.channels])
        counts = linear = ((volts - zero) / gain).clip(-1.1 * full, 1.1 * full)
        for _ in range(3):
            counts = linear - counts * counts * (square + cube * counts) / gain
        return np.asarray(np.rint(counts).clip(-full, full - 1), dtype=np.int32)

    def delayed(self, volts: Floats) -> Floats:
        """What comes out of the converters as these (samples, channels) go in."""
        delays = np.array([channel.device.delay for channel in self.channels])
        if not (most := delays.max()):
            return volts
        waiting = np.zeros((most, len(delays))) if self.late is None else self.late
        both = np.concatenate([waiting, volts])
        self.late = both[-most:]
        return np.take_along_axis(both, np.arange(len(volts))[:, None] + most - delays, axis=0)

    def push(self, rows: NDArray[Any]) -> None:
        self.queue.append(rows)
        self.queued += len(rows)

    def pop(self, count: int) -> NDArray[Any]:
        """Up to `count` of the oldest rows."""
        parts: list[NDArray[Any]] = [np.empty((0, len(self.channels)), np.int32)]
        while count > 0 and self.queue:
            rows = self.queue.popleft()
            if len(rows) > count:
                self.queue.appendleft(rows[count:])
            parts.append(rows[:count])
            count -= len(rows)
        taken = np.concatenate(parts)
        self.queued -= len(taken)
        return taken
