"""One seeded world that the DAQ, the mirror and the stage share."""

import math
from dataclasses import replace

import numpy as np

from fsolab.base.arrays import Floats, transform
from fsolab.base.errors import InputError
from fsolab.base.settings import validate
from fsolab.bench import Bench
from fsolab.bench.devices import Role
from fsolab.physics import forward_model
from fsolab.physics.angles import Truth
from fsolab_instruments.mock import flaws
from fsolab_instruments.mock.air import FrozenFlow, Gust
from fsolab_instruments.mock.light import RealLight, is_ideal
from fsolab_instruments.mock.mechanism import Mechanism
from fsolab_instruments.mock.processes import GammaGamma, GaussMarkov
from fsolab_instruments.mock.settings import MockActuatorSettings, MockDaqSettings, WorldSettings

_DRIFT_PERIODS = (8.0, 16.0)  # seconds, of the laser and of stray light: the shortest and longest


class World:
    """The beam, the air and the detectors of a mock bench, frame by frame.

    As in the paper, the light is constant within a frame and only the noise differs from sample
    to sample. The noise is fixed, at the set SNR for a centred beam, so a fade or an offset
    lowers the SNR as it would on a bench. One thread at a time may call `advance` and `skip`.

    Attributes:
        frame: the next frame to be simulated.
        step: seconds from one frame to the next.
        noise: standard deviation of one sample, in volts.
        blocked: set it to block the beam.
        air: real air's strength and wind, if it takes the place of the Gamma-Gamma fading.
    """

    def __init__(self, bench: Bench, seed: int) -> None:
        daq = validate(MockDaqSettings, bench.table("daq"), bench.source, "daq")
        self.frame = 0
        self.frame_length = daq.frame_length
        self.step = daq.frame_length / daq.sample_rate
        self.channels = bench.wiring.channels
        self.blocked = False
        self._optics = flaws.true_optics(bench, daq.flaws)
        self._wiring = flaws.true_wiring(bench, daq.flaws)
        self._real = None
        if not is_ideal(bench.head, daq.flaws):
            self._real = RealLight(self._optics, bench.head, daq.flaws)
        self._drifts = (daq.flaws.power_drift, daq.flaws.stray_drift)
        drift = np.random.default_rng([seed, 1])
        self._drift_rates = 2 * np.pi / drift.uniform(*_DRIFT_PERIODS, 2) * drift.choice([-1, 1], 2)

        self.mechanisms: dict[Role, Mechanism] = {}
        self._mounts: dict[Role, tuple[Floats, Floats]] = {}
        for role, actuator in bench.actuators.items():
            if actuator.driver == "mock":
                part = validate(MockActuatorSettings, bench.table(role), bench.source, role)
                offset = np.array(part.offset)
                self.mechanisms[role] = Mechanism(
                    self.step, part.lag, part.travel, offset, part.resonance, part.damping
                )
                aligned = np.array(part.aligned or part.offset)
                self._mounts[role] = flaws.true_matrix(bench, daq.flaws, role), aligned

        # A stream for each process keeps the samples independent of the block size.
        pointing, jitter, fading, self._noise_rng = np.random.default_rng(seed).spawn(4)
        weather = daq.world
        self._pointing = GaussMarkov(pointing, 2, weather.pointing_time, self.step)
        self._jitter = GaussMarkov(jitter, 2, weather.jitter_time, self.step)
        self._fading = GammaGamma(
            fading,
            self._optics.lens_xy,
            weather.turbulence_time,
            weather.turbulence_length,
            self.step,
        )
        self.air, self._flow = daq.air, None
        if daq.air:
            if self._optics.atmosphere is None:
                raise InputError(
                    f"{bench.source}: daq.air needs the wavelength and the outer scale. Add an "
                    "[atmosphere] table, as in the preset 'outdoor'."
                )
            rng = np.random.default_rng([seed, 2])
            self._flow = FrozenFlow(self._optics, rng, self.step, daq.flaws.defocus > 0)
        self.set_weather(weather)

    def set_weather(self, weather: WorldSettings) -> None:
        """Change the fading's strength, the disturbances' size and the SNR, also during a run."""
        mean_square = 1.0
        if self._flow and self.air:
            mean_square += self._flow.index(self.air)
        elif weather.fading:
            self._fading.set_shapes(weather.alpha, weather.beta)
            mean_square += forward_model.scintillation_index(weather.alpha, weather.beta)
        centred = self._quadrants(np.zeros((1, 2)), np.zeros((1, 2)))
        of_frame = float(forward_model.noise_std(centred, weather.snr)[0])
        self.noise = of_frame * math.sqrt(mean_square * self.frame_length)
        self.weather = weather

    def light(self, frames: int) -> tuple[Floats, Truth]:
        """Simulate the next frames without noise: (frames, channels) volts, and the truth."""
        truth = self._evolve(frames)
        if self._flow and self.air:
            quadrants, truth = self._through(self._flow.draw(frames, self.air), truth)
        else:
            quadrants = self._quadrants(truth.pointing, truth.jitter, truth.turbulence)
        if self.blocked:
            quadrants[:] = 0
        if any(self._drifts):
            times = np.arange(self.frame - frames, self.frame)[:, None] * self.step
            power, stray = (np.sin(self._drift_rates * times) * self._drifts).T[..., None, None]
            quadrants = quadrants * (1 + power) + stray
        wiring = self._wiring
        outputs = wiring.gain * wiring.head_outputs(quadrants)
        if wiring.saturation < math.inf:
            outputs = outputs.clip(-wiring.saturation, wiring.saturation)
        if wiring.divided:  # without light the divider runs to its rail
            ratios = (outputs[..., :2] + 1e-6) / (np.abs(outputs[..., 2:]) + 1e-9)
            outputs[..., :2] = wiring.divided * ratios.clip(-1.2, 1.2)
        volts = np.zeros((frames, self.channels))
        volts[:, wiring.channel] = outputs + wiring.dark
        return volts, truth

    def advance(self, frames: int) -> tuple[np.typing.NDArray[np.float32], Truth]:
        """Simulate the next frames: (samples, channels) noisy volts, and the truth."""
        clean, truth = self.light(frames)
        shape = (frames, self.frame_length, self.channels)
        volts = self._noise_rng.standard_normal(shape, dtype=np.float32)
        volts *= np.float32(self.noise)
        volts += clean.astype(np.float32)[:, None, :]
        return volts.reshape(-1, self.channels), truth

    def skip(self, frames: int) -> None:
        """Let frames pass that nobody samples."""
        for done in range(0, frames, 4096):
            self._evolve(min(4096, frames - done))

    def _quadrants(self, pointing: Floats, jitter: Floats, *fading: Floats) -> Floats:
        if self._real is None:
            return forward_model.clean_frames(self._optics, pointing, jitter, *fading)
        return self._real.frames(pointing, self._optics.tilt_coupling * pointing + jitter, *fading)

    def _through(self, gust: Gust, truth: Truth) -> tuple[Floats, Truth]:
        """The true angles stay the mechanical ones, so the wander counts as turbulence."""
        optics, beam = self._optics, truth.pointing + gust.wander
        shift = optics.link_distance * gust.wander[:, None]
        arms = optics.lens_xy - optics.link_distance * truth.pointing[:, None]
        moved = np.exp((shift * (2 * arms - shift)).sum(axis=2) / optics.beam_radius**2)
        if self._real is None:
            power = optics.power * forward_model.pointing_gain(optics, beam) * gust.fading
            shares = forward_model.quadrant_gain(optics, truth.aoa, tilts=gust.tilt)
            quadrants = power[..., None] * shares
        else:
            quadrants = self._real.frames(beam, truth.aoa, gust.fading, gust.tilt, gust.slope)
        return quadrants, replace(truth, turbulence=gust.fading * moved)

    def _evolve(self, frames: int) -> Truth:
        pointing = self.weather.pointing_std * self._pointing.draw(frames)
        jitter = self.weather.jitter_std * self._jitter.draw(frames)
        for line in self.weather.vibration:
            middles = (np.arange(self.frame, self.frame + frames)[:, None] + 0.5) * self.step
            # A frame holds the sine's mean, so one that is too fast for the frames is weak in them.
            wave = np.sinc(line.frequency * self.step) * np.sin(
                2 * np.pi * line.frequency * middles
            )
            pointing += wave * line.pointing
            jitter += wave * line.jitter
        for role, mechanism in self.mechanisms.items():
            matrix, offset = self._mounts[role]
            tilt = mechanism.advance(frames) - offset
            angle = pointing if role == "mirror" else jitter
            angle += transform(tilt, matrix)
        self.frame += frames
        aoa = self._optics.tilt_coupling * pointing + jitter
        return Truth(aoa, pointing, jitter, self._fading.draw(frames))
