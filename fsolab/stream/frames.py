"""Raw samples to frames: scale, average, and sort into quadrants."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fsolab.base.arrays import Bools, Floats, Ints
from fsolab.base.errors import InputError
from fsolab.base.jit import kernel
from fsolab.bench.devices import Block, SourceInfo
from fsolab.bench.wiring import Wiring

_TERMS = 4
DAQ_SATURATION = 0.999
HEAD_SATURATION = 0.98
"""An amplifier bends before it clips."""


@dataclass(frozen=True, eq=False)
class Frames:
    """Block averages. Frame k holds samples k·L to (k+1)·L − 1 of the clock.

    Attributes:
        time: (M,) seconds at the middle of each frame.
        volts: (M, channels), as the DAQ saw them.
        saturated: (M, channels), true where any sample reached the end of the DAQ's range,
            or of the head's.
        quadrants: (M, N, 4), with wiring and calibration applied.
    """

    number: Ints
    time: Floats
    volts: Floats
    saturated: Bools
    quadrants: Floats


@kernel
def _average(
    samples: NDArray[Any], terms: Floats, ceiling: Floats, volts: Floats, saturated: Bools
) -> None:
    frames, channels = volts.shape
    length = len(samples) // max(frames, 1)
    c0, c1, c2, c3 = terms[0], terms[1], terms[2], terms[3]
    total, peak = np.empty(channels), np.empty(channels)
    for frame in range(frames):
        total[:] = 0.0
        peak[:] = 0.0
        for row in range(frame * length, (frame + 1) * length):
            counts = samples[row]
            for c in range(channels):
                x = np.float64(counts[c])
                value = c0[c] + x * (c1[c] + x * (c2[c] + x * c3[c]))
                total[c] += value
                peak[c] = abs(value) if abs(value) > peak[c] else peak[c]
        for c in range(channels):
            volts[frame, c] = total[c] * (1 / length)
            saturated[frame, c] = peak[c] >= ceiling[c]


@kernel
def _sort(volts: Floats, channel: Ints, dark: Floats, scale: Floats, outputs: Floats) -> None:
    for frame in range(len(volts)):
        source, target = volts[frame], outputs[frame]
        for k in range(len(channel)):
            target[k] = (source[np.uint64(channel[k])] - dark[k]) * scale[k]


def frame_times(numbers: Ints, length: int, sample_rate: float) -> Floats:
    return (numbers * length + (length - 1) / 2) / sample_rate


def to_volts(samples: NDArray[Any], scaling: Floats) -> Floats:
    """Scale (samples, channels) raw counts, without averaging."""
    return np.asarray(np.polynomial.polynomial.polyval(samples.astype(float), scaling.T, False))


class Framer:
    """Cuts a stream of blocks into frames. A frame that a gap touches is dropped."""

    def __init__(self, info: SourceInfo, wiring: Wiring, length: int) -> None:
        channels, terms = info.scaling.shape
        if channels < wiring.channels:
            raise InputError(
                f"The bench needs {wiring.channels} channels, and the source has {channels}. "
                "Make the channel list and the lens layout agree."
            )
        if terms > _TERMS:
            raise InputError(f"The source scales with {terms} terms. Use at most {_TERMS}.")
        self._length, self._rate, self._wiring = length, info.sample_rate, wiring
        self._terms = np.zeros((_TERMS, channels))
        self._terms[:terms] = info.scaling.T
        ceiling = info.ranges
        if info.dtype.kind == "i":
            rails = np.array([[np.iinfo(info.dtype).min], [np.iinfo(info.dtype).max]])
            ceiling = np.minimum(ceiling, np.abs(to_volts(rails, info.scaling)).min(axis=0))
        self._ceiling = DAQ_SATURATION * ceiling
        heads = wiring.powered
        self._ceiling[heads] = self._ceiling[heads].clip(max=HEAD_SATURATION * wiring.saturation)
        gain = wiring.gain.ravel()
        self._scale = np.divide(1, gain, out=np.zeros_like(gain), where=gain != 0)
        self.pending = Block(0, np.empty((0, channels), info.dtype))
        """The start of the next frame, which is still incomplete."""
        self.cut(self.pending)  # compiles the kernels before the clock starts

    def cut(self, block: Block) -> Frames:
        length, index, samples = self._length, block.index, block.samples
        if len(self.pending.samples) and index == self.pending.end:
            index, samples = self.pending.index, np.concatenate([self.pending.samples, samples])
        first = -(-index // length)
        samples = samples[first * length - index :]
        count = len(samples) // length
        self.pending = Block((first + count) * length, samples[count * length :].copy())

        wiring = self._wiring
        volts = np.empty((count, samples.shape[1]))
        saturated = np.empty(volts.shape, np.bool_)
        whole = samples[: count * length]
        if not (whole.flags.c_contiguous and whole.flags.writeable):
            whole = whole.copy()
        _average(whole, self._terms, self._ceiling, volts, saturated)
        outputs = np.empty((count, wiring.channel.size))
        plain = wiring.undivided(volts)
        _sort(plain, wiring.channel.ravel(), wiring.dark.ravel(), self._scale, outputs)
        number = np.arange(first, first + count, dtype=np.int64)
        quadrants = wiring.quadrants(outputs.reshape(count, *wiring.channel.shape))
        return Frames(number, frame_times(number, length, self._rate), volts, saturated, quadrants)
