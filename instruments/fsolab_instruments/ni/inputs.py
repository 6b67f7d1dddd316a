"""One NI-DAQmx task of continuously sampled inputs."""

import logging
import math
from itertools import groupby
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fsolab.base.errors import InputError, InstrumentError
from fsolab_instruments.ni.connection import TIMEOUT, Connection, optional, try_to_set
from fsolab_instruments.ni.delay import input_delay
from fsolab_instruments.ni.settings import NiSettings, device_of, terminal_on

_log = logging.getLogger("fsolab.instruments")

_BUFFER_GRAIN = 4096  # samples; DMA and USB transfers want a buffer of whole pages


class Inputs:
    """Configured and checked, and left unreserved until it starts.

    It gives each channel's sample from the same edge of the clock, so it holds the others back for
    a device that delivers late.

    Attributes:
        devices: the channels on each.
        rate: the sample rate that the device chose.
        clock: the terminal that carries its sample clock, or would on a device that can share it.
        scaling: each channel's polynomial from counts to volts, in ascending powers.
        ranges, delays, convert_rates: what each device really has, in volts, samples and hertz.
    """

    def __init__(
        self,
        connection: Connection,
        settings: NiSettings,
        names: tuple[str, ...],
        leader: "Inputs | None",
    ) -> None:
        from nidaqmx.constants import TaskMode

        self.names = names
        self._name, self._settings = connection.name, settings
        self.devices = {device: list(own) for device, own in groupby(names, device_of)}
        self.task = task = connection.task()
        self._add_channels()
        wanted: float = leader.rate if leader else settings.sample_rate
        self.buffer = _BUFFER_GRAIN * math.ceil(settings.buffer * wanted / _BUFFER_GRAIN)
        first = device_of(names[0])
        source = self._set_timing(first, wanted, leader)

        task.control(TaskMode.TASK_COMMIT)  # cDAQ names its terminals only when reserved
        self.rate: float = wanted if source else task.timing.samp_clk_rate
        named = source or optional(lambda: task.timing.samp_clk_term)
        self.clock: str = named or terminal_on(first, "ai/SampleClock")
        self.ranges: dict[str, float] = {}
        self.delays: dict[str, int] = {}
        self.convert_rates: dict[str, float | None] = {}
        for device in self.devices:
            self._describe(device, connection.product(device))
        self._choose_reader()
        task.control(TaskMode.TASK_UNRESERVE)
        self.delay = max(self.delays.values())
        self._held: NDArray[Any] = np.empty((len(names), 0), self.dtype)

    @property
    def fetched(self) -> int:
        """Samples that have been read and not yet taken."""
        return int(self._held.shape[1])

    @property
    def held(self) -> int:
        """Those of them that every channel has delivered."""
        return max(0, self.fetched - self.delay)

    def start(self) -> None:
        self._held = self._held[:, :0]
        self.task.start()

    def fill(self, count: int, timeout: float) -> None:
        """Read until `count` samples are held, or keep what came before the timeout."""
        from nidaqmx.errors import DaqReadError

        if count <= self.held:
            return
        rows, wanted = len(self.names), count + self.delay - self.fetched
        array = np.empty((rows, wanted), self.dtype)
        try:
            got = self._read(array, wanted, timeout)
        except DaqReadError as error:
            if error.error_code != TIMEOUT:
                raise
            got = error.samps_per_chan_read
        if not 0 <= got <= wanted:
            raise InstrumentError(f"{self._name} sent {got} samples for {wanted}. Update NI-DAQmx.")
        # A short read is packed at the front of the array, not at the front of each row.
        fresh = array.reshape(-1)[: rows * got].reshape(rows, got)
        self._held = np.hstack([self._held, fresh]) if self.fetched else fresh

    def take(self, count: int) -> list[NDArray[Any]]:
        """(channels, count) of the samples held, for each device."""
        parts, row = [], 0
        for device, names in self.devices.items():
            first = self.delays[device]
            parts.append(self._held[row : row + len(names), first : first + count])
            row += len(names)
        self._held = self._held[:, count:]
        return parts

    def _add_channels(self) -> None:
        from nidaqmx.constants import TerminalConfiguration

        settings = self._settings
        for device, names in self.devices.items():
            own = settings.of(device)
            mode, reach = own.terminal or settings.terminal, own.range or settings.range
            self.task.ai_channels.add_ai_voltage_chan(
                ",".join(names),
                terminal_config=TerminalConfiguration[mode.upper().replace("-", "_")],
                min_val=-reach,
                max_val=reach,
            )

    def _set_timing(self, first: str, rate: float, leader: "Inputs | None") -> str:
        """Return the terminal that the clock comes from, or "" for the device's own."""
        from nidaqmx.constants import AcquisitionType, Edge, OverwriteMode

        task, settings, own = self.task, self._settings, self._settings.of(first)
        fastest = optional(lambda: task.timing.samp_clk_max_rate)
        if fastest and rate > fastest * (1 + 1e-9):
            # The driver itself may only warn, and deliver inaccurate samples.
            raise InputError(
                f"{self._name} samples these {len(self.names)} channels at {fastest:.0f} Hz at "
                "most. Lower `sample_rate`, or spread the channels over more devices."
            )
        source = (
            terminal_on(first, own.clock_in) if own.clock_in else leader.clock if leader else ""
        )
        task.timing.cfg_samp_clk_timing(
            rate, source=source, sample_mode=AcquisitionType.CONTINUOUS, samps_per_chan=self.buffer
        )
        if own.clock_out:
            task.export_signals.samp_clk_output_term = terminal_on(first, own.clock_out)
        for device in self.devices if settings.convert_rate else ():
            if not try_to_set(self._timing(device), "ai_conv_rate", settings.convert_rate):
                _log.warning("%s does not take `convert_rate`, and goes without.", device)
        if settings.trigger and leader is None:
            edge = Edge[settings.trigger_edge.upper()]
            task.triggers.start_trigger.cfg_dig_edge_start_trig(settings.trigger, edge)
        try_to_set(task.in_stream, "input_buf_size", self.buffer)
        try_to_set(task.in_stream, "overwrite", OverwriteMode.DO_NOT_OVERWRITE_UNREAD_SAMPLES)
        try_to_set(task.in_stream, "auto_start", False)  # or a read would hide a stop
        return source

    def _timing(self, device: str) -> Any:
        return self.task.timing[device] if len(self.devices) > 1 else self.task.timing

    def _describe(self, device: str, product: str) -> None:
        own, channel = self._settings.of(device), self.task.ai_channels[self.devices[device][0]]
        asked = own.range or self._settings.range
        self.ranges[device] = optional(lambda: channel.ai_rng_high) or asked
        self.delays[device] = input_delay(device, product, channel, self.rate, own.delay)
        # A simultaneous device has no convert clock.
        self.convert_rates[device] = optional(lambda: self._timing(device).ai_conv_rate)

    def _choose_reader(self) -> None:
        """Raw counts if the devices say what they mean, and else volts."""
        from nidaqmx import stream_readers

        channels, stream = self.task.ai_channels, self.task.in_stream
        firsts = [channels[names[0]] for names in self.devices.values()]
        bits = optional(lambda: max(one.ai_raw_samp_size for one in firsts))
        scaling = optional(lambda: [channels[name].ai_dev_scaling_coeff for name in self.names])
        self.dtype: np.dtype[Any]
        self.scaling: list[list[float]]
        if bits and scaling and all(scaling):
            reader = stream_readers.AnalogUnscaledReader(stream)
            self._read = reader.read_int16 if bits <= 16 else reader.read_int32
            self.dtype, self.scaling = np.dtype(np.int16 if bits <= 16 else np.int32), scaling
        else:
            reader = stream_readers.AnalogMultiChannelReader(stream)
            self._read = reader.read_many_sample
            self.dtype, self.scaling = np.dtype(np.float64), [[0.0, 1.0]] * len(self.names)
        reader.verify_array_shape = False  # saves a round trip on each read
