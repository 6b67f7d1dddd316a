"""Analysing a recording in two passes, with memory that does not grow with its length."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from fsolab import estimation
from fsolab.analysis.accuracy import AccuracySums, Spread, SpreadSums
from fsolab.analysis.allan import AllanSums
from fsolab.analysis.cautions import cautions
from fsolab.analysis.closed_loop import LoopSums
from fsolab.analysis.fading import Fading, FadingMoments, FadingSums
from fsolab.analysis.findings import Analysis, Run, log_of
from fsolab.analysis.gain import coarse_lags, fine_lags, fit_gain
from fsolab.analysis.lag_regression import LaggedSums
from fsolab.analysis.lens_power import light_of
from fsolab.analysis.raster import RasterSums
from fsolab.analysis.response import ResponseSums
from fsolab.analysis.stretches import Stretch, Sweep, stretches, sweeps
from fsolab.analysis.traces import TraceSums
from fsolab.analysis.turbulence import Turbulence, TurbulenceSums
from fsolab.base.progress import Progress, ignore
from fsolab.bench import Bench
from fsolab.bench.calibration_file import Calibration
from fsolab.bench.configuration import Configuration, PathLike
from fsolab.bench.diffraction import objections
from fsolab.estimation import Bounds, Prior
from fsolab.physics.angles import QUANTITIES
from fsolab.recording.reader import Recording
from fsolab.recording.summary import Tally
from fsolab.stream.noise import NoiseSums
from fsolab.stream.spectra import Welch
from fsolab.stream.tilt_watch import tilt_warning

MOST_SWEEPS, MOST_NOTES = 8, 10


def analyse(
    path: PathLike,
    *,
    estimator: str | None = None,
    calibration: PathLike | Calibration | None = None,
    prior: Prior | None = None,
    bench: PathLike | Bench | None = None,
    start: float = 0.0,
    stop: float = math.inf,
    progress: Progress = ignore,
) -> Analysis:
    """Estimate again from a recording's raw samples, between two times, and analyse the result.

    What is not given is as it was recorded. The calibration "none" removes the recorded one.
    """
    with Recording(path) as recording:
        span = recording.span(start, stop)
        configuration = recording.configuration.override(
            estimator=estimator, calibration=calibration, prior=prior, bench=bench
        )
        return _Passes(recording, configuration, span, progress).analysis()


def _add_noise(sums: NoiseSums, stretch: Stretch) -> None:
    if stretch.quadrants is not None:
        sums.add(stretch.quadrants, stretch.results.estimates)


def _add_air(sums: TurbulenceSums, stretch: Stretch) -> None:
    if stretch.quadrants is not None:
        sums.add(stretch.results.number, stretch.quadrants, stretch.results.estimates)


def _add_allan(table: dict[str, AllanSums], stretch: Stretch) -> None:
    for quantity, sums in table.items():
        good = stretch.good[quantity][:, None]
        sums.add(stretch.results.number, np.where(good, stretch.angles(quantity), np.nan))


class _Passes:
    """The second pass needs what the first finds: each lens's mean, the noise, and rough lags."""

    def __init__(
        self,
        recording: Recording,
        configuration: Configuration,
        span: tuple[float, float],
        progress: Progress,
    ) -> None:
        self._recording, self._configuration = recording, configuration
        self._span, self._progress = span, progress
        self._optics, self._rate = configuration.optics, recording.frame_rate
        self._frames = min(round((span[1] - span[0]) * self._rate), recording.frames)
        self._references = recording.references
        self._notes = list(objections(self._optics))
        if measured := configuration.calibration:
            for given in (None, recording.header.identities):
                self._notes += filter(None, [measured.warning(configuration.bench, given)])

    def _feed(self, done: float, sinks: Sequence[Callable[[Stretch], object]]) -> None:
        start, stop = self._span
        for stretch in stretches(self._recording, self._configuration, start, stop):
            for sink in sinks:
                sink(stretch)
            self._progress(done + min((stretch.results.time[-1] - start) / (stop - start), 1) / 2)

    def analysis(self) -> Analysis:
        optics, rate, references = self._optics, self._rate, self._references
        tally = Tally(self._recording, self._configuration.method)
        spreads = {quantity: SpreadSums(quantity) for quantity in QUANTITIES}
        errors = {
            reference: {q: AccuracySums(q, reference, self._frames) for q in QUANTITIES}
            for reference in references
        }
        traces = TraceSums(references, *self._span, rate)
        noise = NoiseSums(optics, self._configuration.wiring.xy_heads)
        moments = FadingMoments(optics.lenses)
        coarse = {
            quantity: LaggedSums(quantity, coarse_lags(rate, self._frames), *self._span)
            for quantity in (QUANTITIES if "commanded" in references else ())
        }
        spectra = {
            source: {quantity: Welch(rate, 2, self._frames) for quantity in QUANTITIES}
            for source in ("estimate", "error")[: 1 + len(references)]
        }
        allan = {quantity: AllanSums(2, self._frames) for quantity in QUANTITIES}
        self._feed(
            0.0,
            [
                traces.add,
                lambda stretch: _add_noise(noise, stretch),
                *(sums.add for sums in spreads.values()),
                *(sums.add for sums in coarse.values()),
                *(sums.add for table in errors.values() for sums in table.values()),
                lambda stretch: tally.add(stretch.results),
                lambda stretch: moments.add(light_of(stretch, optics, rate)),
                lambda stretch: self._add_spectra(spectra, stretch),
                lambda stretch: _add_allan(allan, stretch),
            ],
        )

        spread = {quantity: sums.result() for quantity, sums in spreads.items()}
        fine = {
            quantity: LaggedSums(quantity, lags, *self._span)
            for quantity, sums in coarse.items()
            if (lags := fine_lags(sums)) is not None
        }
        rasters = [RasterSums(*pair) for pair in self._sweeps("raster", spread)]
        chirps = [ResponseSums(*pair, rate) for pair in self._sweeps("chirp", spread)]
        fades = FadingSums(moments, 2 * noise.noise, rate)
        sinks: list[Callable[[Stretch], None]] = [sums.add for sums in fine.values()]
        sinks += [sums.add for sums in rasters] + [sums.add for sums in chirps]
        if len(fades.lit):
            sinks.append(lambda stretch: fades.add(light_of(stretch, optics, rate)))
        air = TurbulenceSums(optics, noise, self._frames, rate)
        sinks.append(lambda stretch: _add_air(air, stretch))
        loop = LoopSums(self._recording.events, self._configuration, self._span, rate)
        self._feed(0.5, sinks + [loop.add] * bool(loop.settings))

        fading = fades.result() if len(fades.lit) else None
        turbulence, motion = air.result(), float(np.mean(np.square(spread["aoa"].std)))
        self._notes += filter(None, [tilt_warning(self._configuration, air.tilts(), motion)])
        found = Analysis(
            run=self._run(tally),
            spread=spread,
            accuracy={r: {q: s.result() for q, s in table.items()} for r, table in errors.items()},
            gains={q: fit_gain(coarse[q], sums, rate) for q, sums in fine.items()},
            traces=traces.traces,
            maps=tuple(filter(None, (sums.result() for sums in rasters))),
            responses=tuple(filter(None, (sums.result() for sums in chirps))),
            spectra={
                k: {q: s.spectrum() for q, s in table.items()} for k, table in spectra.items()
            },
            fading=fading,
            noise=noise.noise,
            snr_db=noise.snr,
            bounds=self._bounds(noise.snr, fading, spread, turbulence),
            log=log_of(self._recording, *self._span),
            cautions=(),
            allan={quantity: sums.result(rate) for quantity, sums in allan.items()},
            atmosphere=turbulence,
            loop=loop.result() if loop.settings else None,
        )
        return replace(found, cautions=(*cautions(found), *self._notes))

    def _add_spectra(self, spectra: dict[str, dict[str, Welch]], stretch: Stretch) -> None:
        for source, table in spectra.items():
            for quantity, welch in table.items():
                values, usable = stretch.angles(quantity), stretch.good[quantity]
                if source == "error":
                    values = values - stretch.angles(quantity, self._references[0])
                    usable = usable & ~(stretch.looped & (self._references[0] == "commanded"))
                welch.add(stretch.results.number, np.where(usable[:, None], values, np.nan))

    def _sweeps(self, kind: str, spread: dict[str, Spread]) -> list[tuple[Sweep, str]]:
        """Each sweep with the quantity that its actuator sets, or the AoA if there is no other."""
        found = sweeps(self._recording.events, kind, *self._span)
        if len(found) > MOST_SWEEPS:
            self._notes.append(
                f"Only the first {MOST_SWEEPS} of {len(found)} {kind}s are shown. Give a later "
                "start for the others."
            )
        own = {"mirror": "pointing", "stage": "jitter"} if spread["pointing"].frames else {}
        return [(sweep, own.get(sweep.role, "aoa")) for sweep in found[:MOST_SWEEPS]]

    def _bounds(
        self, snr: float, fading: Fading | None, spread: dict[str, Spread], air: Turbulence | None
    ) -> Bounds | None:
        if fading is None or math.isnan(snr):
            return None
        x, y = np.nan_to_num(spread["pointing"].mean).tolist()
        u, v = np.nan_to_num(spread["aoa"].mean).tolist()
        coupling, fit = self._optics.tilt_coupling, fading.fit

        def given(prior: Prior | None) -> Bounds:
            return estimation.bounds(
                self._optics,
                snr_db=snr,
                fading=(fit.alpha, fit.beta) if fit else None,
                prior=prior,
                frame_rate=self._rate,
                pointing=(x, y),
                jitter=(u - coupling * x, v - coupling * y),
                xy_heads=self._configuration.wiring.xy_heads,
                power_known=self._configuration.power_known,
                cn2_integral=air.cn2_integral if air and air.cn2_integral >= 0 else None,
            )

        # A prior would spread the Cramér-Rao bound over angles that this run may never have had.
        return replace(given(self._configuration.prior), cramer_rao=given(None).cramer_rao)

    def _run(self, tally: Tally) -> Run:
        recording, configuration, summary = self._recording, self._configuration, tally.summary()
        calibration = configuration.calibration
        notes = [e.text for e in recording.events if e.kind == "note" and e.time <= self._span[0]]
        return Run(
            path=str(recording.path),
            bench=configuration.bench.name,
            source=recording.header.source.identity,
            start_time=recording.header.start_time,
            estimator=configuration.method,
            calibrated=calibration is not None,
            lens_xy=self._optics.lens_xy,
            masked=self._optics.masked,
            sample_rate=recording.sample_rate,
            frame_rate=self._rate,
            start=self._span[0],
            stop=self._span[1],
            frames=summary.frames,
            flags=summary.flags,
            complete=recording.complete,
            has_raw=recording.has_raw,
            quantities=configuration.quantities,
            calibration=calibration.quality.verdict if calibration else "",
            ending=summary.ending,
            failed=summary.failed,
            optics=self._optics,
            notes=tuple(notes[-MOST_NOTES:]),
            calibration_source=calibration.source if calibration else "",
        )
