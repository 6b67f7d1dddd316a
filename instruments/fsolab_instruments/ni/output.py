"""Two NI-DAQmx analog outputs that drive a mirror's or a stage's amplifier."""

import logging
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, Literal

import numpy as np

from fsolab.base.arrays import Floats
from fsolab.base.errors import InputError, InstrumentError
from fsolab.bench.connecting import Context
from fsolab.bench.devices import ActuatorInfo, Waveform
from fsolab.motion.envelope import POINTS_PER_CYCLE
from fsolab_instruments.ni.connection import BAD_VALUE, Connection, optional
from fsolab_instruments.ni.settings import OutputSettings, device_of
from fsolab_instruments.ni.source import NiSource
from fsolab_instruments.ni.stream import WRITE_TIMEOUT, Stream, try_clock

_log = logging.getLogger("fsolab.instruments")

_REACH = 10.0  # volts
_C_SERIES = re.compile(r"NI 9\d{3}\b")
_READING_ERROR = 2e-3  # volts, of an output that is measured internally

_left_at: dict[object, Floats] = {}
"""The volts that this program last wrote to each pair of outputs."""


class AnalogActuator:
    """Single moves are written on demand. Waveforms advance one point with each input scan.

    A waveform streams without regeneration, so if this program hangs the output soon stands still.
    """

    Settings = OutputSettings

    def __init__(self, settings: OutputSettings, context: Context) -> None:
        from nidaqmx.stream_writers import AnalogMultiChannelWriter

        self._settings = settings
        server = settings.server or context.bench.table("daq").get("server")
        source, self._place = context.source, (server, settings.channels)
        self._source = source if isinstance(source, NiSource) and source.server == server else None
        self._stream: Stream | None = None
        self._running = False
        self._role, self._device = context.role, device_of(settings.channels[0])
        self._rival: AnalogActuator | None = None  # on a module that cannot mix with it
        name = f"The {context.role}'s outputs {' and '.join(settings.channels)}"
        self._connection = connection = Connection(name, server)
        with connection.explained(closing=True):
            self._axes = settings.axes(name, _REACH)
            present = self._present_volts().clip(-_REACH, _REACH)
            inside = present.clip(self._axes.low, self._axes.high)
            self._volts = np.where(np.abs(present - inside) < _READING_ERROR, inside, present)
            step = self._open_task()
            self._product = connection.product(self._device)
            self._writer = AnalogMultiChannelWriter(self._task.out_stream, auto_start=False)
            self.found = self._axes.found(approaches=True)
            self.info = ActuatorInfo(
                identity=f"{self._product} {', '.join(settings.channels)}",
                travel=self._axes.travel,
                units="V",
                resolution=float(self._axes.unit.max() * step),
                interval=0.005,
                reads_back=False,
                clocked=True,
                loop_interval=0.001,
            )
            self._try_the_clock()

    def move(self, target: Floats) -> None:
        volts = self._axes.to_device(target, start=self._volts)
        self.stop()
        with self._connection.explained():
            self._write(volts)

    def position(self) -> Floats:
        if self._stream is not None and self._stream.playing:
            with self._connection.explained():
                return self._stream.point(self._stream.generated())
        return self._axes.to_angle(self._volts)

    def stop(self) -> None:
        stream, self._stream = self._stream, None
        if stream is None:
            return
        with self._connection.explained():
            try:
                if stream.playing:
                    self._volts = self._axes.to_device(stream.point(stream.halt()))
            finally:
                self._connection.discard(stream.task)
            if stream.playing:
                self._write(self._volts)  # makes the position true, whatever a stop leaves behind

    def close(self) -> None:
        if self._source and self in self._source.outputs:
            self._source.outputs.remove(self)
        self._connection.close()

    def prepare(self, waveform: Waveform) -> float | None:
        self.stop()
        if self._source is None or not self._may_have_clock(waveform):
            return None
        with self._connection.explained():
            self._task.stop()  # frees the outputs for the clocked task
            self._running = False
            task = self._new_task()
        try:
            with self._connection.explained():
                self._stream = Stream(
                    task,
                    self._source,
                    self._source.clock_for(self._device),
                    waveform,
                    self._axes.to_device,
                )
        except InstrumentError as error:
            _log.warning("%s The outputs cannot follow the inputs' clock.", error)
            return None
        finally:
            if self._stream is None:
                self._connection.discard(task)
        return self._stream.step

    def play(self) -> float | None:
        if self._stream is None:
            raise InstrumentError(f"{self._connection.name} have no waveform. Prepare one first.")
        with self._connection.explained():
            return self._stream.play()

    def feed(self) -> None:
        stream = self._stream
        if stream is None or not stream.playing:
            return
        if stream.interrupted:
            self.stop()
            raise InstrumentError(
                f"{self._connection.name} lost their clock when the DAQ overflowed, so the "
                "waveform was stopped. Lengthen daq.buffer or lower daq.sample_rate."
            )
        with self._connection.explained():
            stream.top_up()

    def _may_have_clock(self, waveform: Waveform) -> bool:
        if self.found.plays != "alone":
            return self.found.plays == "always"
        # Taking the clock keeps a rival from moving at all, so only a waveform that needs it does.
        return waveform.alone and (self._rival is None or waveform.bandwidth > self._top_frequency)

    @property
    def _top_frequency(self) -> float:
        return 1 / (POINTS_PER_CYCLE * self.info.interval)

    def _open_task(self) -> float:
        """Make the task for single moves, and return the outputs' step in volts; 0 if unknown."""
        from nidaqmx.constants import TaskMode
        from nidaqmx.errors import DaqError

        try:
            self._task = self._new_task()
            self._task.control(TaskMode.TASK_VERIFY)
        except DaqError as error:
            if error.error_code != BAD_VALUE:
                raise
            ends = optional(lambda: self._connection.system().devices[self._device].ao_voltage_rngs)
            has = f"reach only {min(ends):g} to {max(ends):g} V" if ends else "have a smaller range"
            raise InputError(
                f"{self._connection.name} {has}, and are asked for {self._axes.low.min():g} to "
                f"{self._axes.high.max():g} V. Narrow `voltages`, or check `attenuation`."
            ) from None
        channels = [self._task.ao_channels[one] for one in self._settings.channels]
        low = optional(lambda: max(one.ao_min for one in channels))
        high = optional(lambda: min(one.ao_max for one in channels))
        if low is not None and high is not None:
            self._axes.narrow(low, high)
        steps = ((c.ao_dac_rng_high - c.ao_dac_rng_low) / 2**c.ao_resolution for c in channels)
        return optional(lambda: float(max(steps))) or 0.0

    def _try_the_clock(self) -> None:
        """Reserve what a plan would, beside the other actuator's outputs. Nothing is written."""
        source = self._source
        if source is None:
            self._limit("never", "the DAQ is no NI device on the same computer")
            return
        with self._trial(timed=True) as refusal:
            if refusal:
                self._limit("never", f"the device does not offer that (NI-DAQmx error {refusal})")
        for other in source.outputs:
            if "never" not in (self.found.plays, other.found.plays):
                self._share_with(other)
        source.outputs.append(self)

    def _share_with(self, other: "AnalogActuator") -> None:
        # Known without asking, in case a device refuses only once the outputs run.
        same = self._device.lower() == other._device.lower()
        with other._trial(timed=True):
            with self._trial(timed=True) as refusal:
                taken = same or bool(refusal)
            with self._trial(timed=False) as refusal:
                exclusive = bool(refusal or (same and _C_SERIES.match(self._product)))
        if exclusive:
            for one, rival in ((self, other), (other, self)):
                one._rival = rival
                one._limit("alone", "one module cannot time two outputs and leave two others free")
        elif taken:
            self._limit("alone", f"the {other._role}'s outputs take the only output clock")

    @contextmanager
    def _trial(self, timed: bool) -> Iterator[int]:
        """Hold a reservation of these outputs. Give NI's error code if it is refused, or 0."""
        from nidaqmx.constants import TaskMode
        from nidaqmx.errors import DaqError

        task, refusal = self._new_task(), 0
        try:
            try:
                if timed and self._source:
                    try_clock(task, self._source, self._source.clock_for(self._device))
                else:
                    task.control(TaskMode.TASK_COMMIT)
            except DaqError as error:
                refusal = error.error_code
            yield refusal
        finally:
            self._connection.discard(task)

    def _limit(self, plays: Literal["alone", "never"], reason: str) -> None:
        when = " in a plan that moves both actuators" if plays == "alone" else ""
        note = (
            f"Its outputs cannot follow the inputs' clock{when}: {reason}. They are then sent "
            f"timed moves, up to {self._top_frequency:g} Hz."
        )
        self.found = replace(self.found, plays=plays, note=note)
        self.info = replace(self.info, clocked=False)

    def _new_task(self) -> Any:
        task = self._connection.task()
        # The range takes in where the outputs stand, so that they can be brought in slowly.
        low = float(min(self._axes.low.min(), self._volts.min()))
        high = float(max(self._axes.high.max(), self._volts.max()))
        task.ao_channels.add_ao_voltage_chan(
            ",".join(self._settings.channels), min_val=low, max_val=high
        )
        return task

    def _write(self, volts: Floats) -> None:
        if not self._running:
            self._task.start()
            self._running = True
        self._writer.write_one_sample(np.ascontiguousarray(volts), WRITE_TIMEOUT)
        self._volts = _left_at[self._place] = volts

    def _assumed_volts(self) -> Floats:
        """They may be parked away from `initial`, and a jump would follow each connection."""
        stated = np.array(self._settings.initial or (0.0, 0.0))
        volts = _left_at.get(self._place, stated)
        moved = np.abs(volts - stated).max() > _READING_ERROR
        if moved or self._settings.initial is None:
            _log.warning(
                "%s cannot be measured, and are taken to be %s. If they are not, the first move is "
                "a jump.%s",
                self._connection.name,
                "where fsolab left them" if moved else "at 0 V",
                "" if moved else " Set `initial` to confirm or change that.",
            )
        return volts

    def _present_volts(self) -> Floats:
        """Outputs keep their last voltage. M and X Series devices can measure it internally."""
        from nidaqmx.constants import TerminalConfiguration
        from nidaqmx.errors import DaqError
        from nidaqmx.stream_readers import AnalogSingleChannelReader

        volts = np.zeros(2)
        for axis, channel in enumerate(self._settings.channels):
            task = self._connection.task()
            try:
                task.ai_channels.add_ai_voltage_chan(
                    f"{channel.replace('/', '/_')}_vs_aognd",
                    terminal_config=TerminalConfiguration.DIFF,
                    min_val=-_REACH,
                    max_val=_REACH,
                )
                volts[axis] = AnalogSingleChannelReader(task.in_stream).read_one_sample(1.0)
            except DaqError:
                return self._assumed_volts()
            finally:
                self._connection.discard(task)
        return volts
