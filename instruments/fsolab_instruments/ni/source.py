"""NI-DAQmx analog inputs as the source of raw samples."""

import contextlib
import logging
import time
from collections import deque
from typing import Any

import numpy as np

from fsolab.base.errors import InputError, InstrumentError
from fsolab.bench.connecting import Context
from fsolab.bench.devices import Block, SourceInfo
from fsolab_instruments.ni.connection import OVERFLOWS, Connection, optional
from fsolab_instruments.ni.inputs import Inputs
from fsolab_instruments.ni.settings import NiSettings, device_of

_log = logging.getLogger("fsolab.instruments")

_PATIENCE = 0.5  # seconds that a read waits beyond the length of its block
_RESTARTS = 3  # in a row, without one sample
SILENCE = 4.0
"""Seconds without a sample, once the clock has begun, that count as a lost device."""


class NiSource:
    """Continuous, hardware-clocked counts from one task, or from several on one sample clock.

    Attributes:
        clock: the terminal that carries the sample clock.
        outputs: the actuators on this DAQ's outputs, which compete for its clock.
        starts: how often acquisition has started. It is over 1 after an overflow.
    """

    Settings = NiSettings

    def __init__(self, settings: NiSettings, context: Context) -> None:
        bench = context.bench
        if len(settings.channels) < bench.wiring.channels:
            raise InputError(
                f"{bench.source}: daq.channels lists {len(settings.channels)} channels, and the "
                f"detectors need {bench.wiring.channels}. List them all."
            )
        self._settings = settings
        self.server = settings.server
        self.has_shutter = settings.shutter is not None
        self.starts = 0
        self.outputs: list[Any] = []
        self._shutter: Any = None
        self._index = 0
        self._armed = settings.trigger is not None
        self._heard = 0.0
        self._origins: deque[float] = deque(maxlen=100)  # host times of sample 0, each a bit late
        self._connection = connection = Connection("The DAQ", settings.server)
        with connection.explained(closing=True):
            system = connection.system()
            devices = self._identify(system)
            leader = Inputs(connection, settings, settings.tasks[0], None)
            followers = [Inputs(connection, settings, one, leader) for one in settings.tasks[1:]]
            self._inputs = [leader, *followers]
            self.clock = leader.clock
            self.info = self._describe(devices, optional(lambda: system.driver_version) or ())

    def start(self) -> None:
        with self._connection.explained():
            began = self._start_tasks()
        if not self._armed:
            self._origins.append(began)
        else:
            edge, terminal = self._settings.trigger_edge, self._settings.trigger
            _log.warning("The DAQ is waiting for a %s edge on %s.", edge, terminal)

    def clock_for(self, device: str) -> str:
        """The terminal at which a device's outputs may find the sample clock."""
        own = (one for one in self._inputs if device.lower() in map(str.lower, one.devices))
        return next((inputs.clock for inputs in own), self.clock)

    def read(self, count: int) -> Block:
        from nidaqmx.errors import DaqError

        warnings: list[str] = []
        with self._connection.explained():
            for _ in range(_RESTARTS + 1):
                try:
                    return self._read(count, tuple(warnings))
                except DaqError as error:
                    if error.error_code not in OVERFLOWS:
                        raise
                    warnings.append(self._restart(error.error_code))
        raise InstrumentError(
            f"{self._connection.name} overflows again at each restart. Lower `sample_rate`, or "
            "move the device to a faster bus."
        )

    def close(self) -> None:
        self._connection.close()

    def block_beam(self, blocked: bool) -> None:
        from nidaqmx.stream_writers import DigitalSingleChannelWriter

        settings = self._settings
        if settings.shutter is None:
            raise InputError("This bench has no shutter. Name its digital line as daq.shutter.")
        with self._connection.explained():
            if self._shutter is None:  # only now, so that connecting leaves the line alone
                task = self._connection.task()
                task.do_channels.add_do_chan(settings.shutter)
                self._shutter = DigitalSingleChannelWriter(task.out_stream)
            self._shutter.write_one_sample_one_line(blocked == (settings.shutter_blocks == "high"))

    def _start_tasks(self) -> float:
        from nidaqmx.constants import TaskMode

        for inputs in self._inputs:
            inputs.task.control(TaskMode.TASK_COMMIT)  # the slow part of a start
        self.starts += 1
        for inputs in reversed(self._inputs):  # followers must be waiting for the first edge
            inputs.start()
        self._heard = time.perf_counter()
        return self._heard

    def _read(self, count: int, warnings: tuple[str, ...]) -> Block:
        rate = self.info.sample_rate
        leader, *followers = self._inputs
        leader.fill(count, count / rate + _PATIENCE)
        for inputs in followers:
            inputs.fill(leader.held, _PATIENCE)
        count = min(count, *(inputs.held for inputs in self._inputs))
        backlog = leader.fetched - count + self._available(leader)
        now = time.perf_counter()

        samples = np.empty((count, len(self.info.channel_names)), self.info.dtype)
        np.concatenate([part for one in self._inputs for part in one.take(count)], out=samples.T)
        block = Block(self._index, samples, backlog, warnings=warnings)
        self._index = block.end
        if count:
            self._origins.append(now - (block.end + backlog) / rate)
        if count or (self._armed and not leader.fetched):
            self._heard = now
        self._armed = self._armed and not (count or leader.fetched)
        if now - self._heard > SILENCE + 2 / rate + self.info.latency:
            quiet = min(self._inputs, key=lambda inputs: inputs.held)
            raise InstrumentError(
                f"{self._connection.name}: {device_of(quiet.names[0])} has sent no sample for "
                f"{now - self._heard:.0f} s. Check its cable and the route of its sample clock."
            )
        return block

    @staticmethod
    def _available(inputs: Inputs) -> int:
        from nidaqmx.errors import Error

        try:
            return int(inputs.task.in_stream.avail_samp_per_chan)
        except Error:
            return 0  # the samples in hand are good, and the next read raises this again

    def _restart(self, code: int) -> str:
        from nidaqmx.errors import DaqError

        for inputs in self._inputs:
            with contextlib.suppress(DaqError):  # it stops, and may report the overflow again
                inputs.task.stop()
        if self._settings.trigger:  # it has come, and may never come again
            self._inputs[0].task.triggers.start_trigger.disable_start_trig()
        origin = min(self._origins, default=self._heard)
        began = self._start_tasks()
        lost = max(1, round((began - origin) * self.info.sample_rate) - self._index)
        self._index += lost
        self._armed = False
        self._origins.clear()
        self._origins.append(began - self._index / self.info.sample_rate)
        return (
            f"The DAQ overflowed (NI-DAQmx error {code}) and was restarted. About {lost} samples "
            "were lost, as timed by the computer's clock. Lengthen `buffer` or lower `sample_rate`."
        )

    def _identify(self, system: Any) -> dict[str, str]:
        present = system.devices.device_names
        devices = {}
        for name in dict.fromkeys(map(device_of, self._settings.channels)):
            if name.lower() not in map(str.lower, present):
                raise InstrumentError(
                    f"{self._connection.name} has no device named {name}; NI-DAQmx sees "
                    f"{', '.join(present) or 'none'}. Check its cable, and `channels`."
                )
            devices[name] = self._identity(name, system.devices[name])
        return devices

    def _identity(self, name: str, device: Any) -> str:
        identity = self._connection.product(name)
        if optional(lambda: device.is_simulated):
            identity += " (simulated)"
            _log.warning("%s is a simulated device of NI MAX. Its data are made up.", name)
        if serial := optional(lambda: device.serial_num):
            identity += f" serial {serial:X}"
        return identity

    def _describe(self, devices: dict[str, str], version: tuple[int, ...]) -> SourceInfo:
        settings, tasks = self._settings, self._inputs
        polynomials = [row for inputs in tasks for row in inputs.scaling]
        scaling = np.zeros((len(polynomials), max(map(len, polynomials))))
        for row, polynomial in zip(scaling, polynomials, strict=True):
            row[: len(polynomial)] = polynomial
        ranges = {name: reach for one in tasks for name, reach in one.ranges.items()}
        delays = {name: delay for one in tasks for name, delay in one.delays.items()}
        return SourceInfo(
            identity=", ".join(f"{name}: {product}" for name, product in devices.items()),
            sample_rate=tasks[0].rate,
            scaling=scaling,
            dtype=np.result_type(*(inputs.dtype for inputs in tasks)),
            input_range=min(ranges.values()),
            channel_names=settings.channels,
            details={
                "driver_version": ".".join(map(str, version)),
                "server": settings.server,
                "terminal": settings.terminal,
                "requested_rate": settings.sample_rate,
                "sample_bits": 8 * max(inputs.dtype.itemsize for inputs in tasks),
                "channel_ranges_v": [ranges[device_of(one)] for one in settings.channels],
                "delay_samples": delays,
                "converter_latency_s": max(delays.values()) / tasks[0].rate,
                "buffer_samples": tasks[0].buffer,
                "sync": "shared-clock" if len(tasks) > 1 else settings.sync,
                "sample_clock": self.clock,
                "trigger": settings.trigger,
                "scan_order": {name: own for one in tasks for name, own in one.devices.items()},
                "convert_rate": {
                    name: rate for inputs in tasks for name, rate in inputs.convert_rates.items()
                },
            },
        )
