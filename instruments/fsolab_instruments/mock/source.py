"""The mock DAQ: a 16-bit converter on the simulated world."""

import secrets
import time

import numpy as np

from fsolab.base.errors import InputError, nearest
from fsolab.base.settings import validate
from fsolab.bench.connecting import Context
from fsolab.bench.devices import Block, SourceInfo
from fsolab_instruments.mock.settings import AirSettings, MockDaqSettings, WorldSettings
from fsolab_instruments.mock.world import World

_FULL_SCALE = 32768


class MockSource:
    """Delivers whole frames, on time or flat out. A reader that lags too far loses samples."""

    Settings = MockDaqSettings
    has_shutter = True

    def __init__(self, settings: MockDaqSettings, context: Context) -> None:
        seed = secrets.randbits(32) if context.seed is None else context.seed
        self.world = World(context.bench, seed)
        self.world.advance(0)  # compiles the kernels before the clock starts
        self._fast = context.fast
        self._buffer = settings.buffer
        self._started: float | None = None
        self._volts_per_count = settings.range / _FULL_SCALE
        channels = self.world.channels
        self.info = SourceInfo(
            identity="fsolab mock DAQ",
            sample_rate=settings.sample_rate,
            scaling=np.tile([0.0, self._volts_per_count], (channels, 1)),
            dtype=np.dtype(np.int16),
            input_range=settings.range,
            channel_names=tuple(f"ai{channel}" for channel in range(channels)),
            details={"seed": seed},
        )

    def start(self) -> None:
        self._started = time.perf_counter()

    def now(self) -> float:
        if self._fast or self._started is None:
            return self.world.frame * self.world.step
        return time.perf_counter() - self._started

    def read(self, count: int) -> Block:
        world = self.world
        frames = max(1, count // world.frame_length)
        warnings: tuple[str, ...] = ()
        if not self._fast:
            late = self.now() - (world.frame + frames) * world.step
            if late < -world.step:  # once the last frame has begun, no command can change it
                time.sleep(-late - world.step)
            elif late > self._buffer:
                world.skip(int(late / world.step))
                warnings = ("The DAQ's buffer overflowed because it was not read in time.",)
        index = world.frame * world.frame_length
        volts, truth = world.advance(frames)
        volts *= np.float32(1 / self._volts_per_count)
        counts = np.minimum(np.rint(volts, out=volts), _FULL_SCALE - 1, out=volts)
        np.maximum(counts, -_FULL_SCALE, out=counts)
        samples = counts.astype(np.int16)
        if (early := world.frame * world.step - self.now()) > 0:
            time.sleep(early)
        backlog = max(0, round(self.now() * self.info.sample_rate) - index - len(counts))
        return Block(index, samples, backlog, truth, warnings)

    def close(self) -> None:
        """The mock holds nothing open."""

    def block_beam(self, blocked: bool) -> None:
        self.world.blocked = blocked

    def conditions(self) -> dict[str, float]:
        weather, air = self.world.weather, self.world.air
        if air:
            x, y = air.wind
            return {"cn2": air.cn2, "wind_x": x, "wind_y": y, "snr_db": weather.snr}
        return {"alpha": weather.alpha, "beta": weather.beta, "snr_db": weather.snr}

    def adjust(self, **changes: float) -> None:
        world, now = self.world, self.conditions()
        for key in changes.keys() - now.keys():
            raise InputError(f"This mock has no '{key}'. {nearest(key, now)}")
        wanted = now | changes
        shape = {key: wanted[key] for key in ("alpha", "beta") if key in now}
        checked = validate(WorldSettings, shape | {"snr": f"{wanted['snr_db']} dB"}, "mock")
        if world.air:
            wind = [f"{wanted[key]} m/s" for key in ("wind_x", "wind_y")]
            world.air = validate(AirSettings, {"cn2": wanted["cn2"], "wind": wind}, "mock")
        weather = {key: getattr(checked, key) for key in (*shape, "snr")}
        if any(value != now[key] for key, value in shape.items()):
            weather["fading"] = True  # or a new shape would do nothing on a bench without it
        world.set_weather(world.weather.model_copy(update=weather))
