import numpy as np
import pytest
from scipy import integrate, special, stats

import fsolab
from fsolab.bench.connecting import Context, connect
from fsolab.physics import forward_model
from fsolab.physics.optics import grid
from fsolab_instruments.mock import flaws
from fsolab_instruments.mock.mechanism import Mechanism
from fsolab_instruments.mock.processes import GammaGamma, GaussMarkov
from fsolab_instruments.mock.settings import FlawSettings
from fsolab_instruments.mock.world import World
from tests.benches import make_bench, quiet_bench


def source_of(bench, seed=1):
    return connect(Context(bench, "daq", seed=seed, fast=True))


def fading(alpha, beta, frames, time=0.0, length=0.0):
    process = GammaGamma(np.random.default_rng(1), grid(6, 6, 0.04), time, length, 1e-3)
    process.set_shapes(alpha, beta)
    return process.draw(frames)


def gamma_gamma_cdf(level, alpha, beta):
    def integrand(x):
        return special.gammainc(alpha, alpha * level / x) * stats.gamma.pdf(x, beta, scale=1 / beta)

    return integrate.quad(integrand, 0, np.inf)[0]


@pytest.mark.parametrize(("alpha", "beta"), [(10, 10), (4.2, 1.4)])
def test_correlated_fading_has_gamma_gamma_marginals(alpha, beta):
    values = fading(alpha, beta, 60000, time=2e-3)[::12].ravel()  # six correlation times apart
    for level in (0.05, 0.3, 1.0, 2.0, 4.0):
        share = gamma_gamma_cdf(level, alpha, beta)
        error = np.sqrt(share * (1 - share) / len(values))
        assert np.mean(values < level) == pytest.approx(share, abs=4 * error + 1 / len(values))
    assert values.var() == pytest.approx(forward_model.scintillation_index(alpha, beta), rel=0.04)


def test_weak_fading_has_the_set_correlation_in_time_and_between_lenses():
    values = fading(500, 500, 40000, time=4e-3, length=0.05) - 1
    assert np.mean(values[4:] * values[:-4]) / values.var() == pytest.approx(np.exp(-1), abs=0.01)
    between = np.corrcoef(values.T)
    assert between[14, 15] == pytest.approx(np.exp(-0.64), abs=0.03)
    assert between[0, 35] == pytest.approx(0, abs=0.04)


def test_a_disturbance_is_stationary_from_its_first_frame():
    values = GaussMarkov(np.random.default_rng(2), 20000, 0.2, 1e-3).draw(201)
    assert values[[0, -1]].std(axis=1) == pytest.approx([1, 1], abs=0.02)
    assert np.mean(values[0] * values[-1]) == pytest.approx(np.exp(-1), abs=0.03)


def test_the_paper_preset_has_the_papers_statistics_and_errors():
    bench = fsolab.load_bench("paper")
    (noisy, truth), (clean, _) = World(bench, 3).advance(4000), World(bench, 3).light(4000)
    noise = noisy.reshape(4000, 10, -1).mean(axis=1) - clean
    # The SNR is set for a centred beam, and a wandering one is 0.1 dB weaker.
    assert 10 * np.log10(np.mean(clean**2) / noise.var()) == pytest.approx(19.9, abs=0.2)
    assert truth.jitter.std() == pytest.approx(10e-6, rel=0.08)

    summary = fsolab.record("paper", seconds=10, seed=3, fast=True, output="run.h5")
    assert list(summary.errors) == ["truth"]
    assert summary.errors["truth"]["aoa"].rmse == pytest.approx(4.9e-6, rel=0.05)
    with fsolab.open_recording("run.h5") as recording:
        results = recording.load()
    good = results.estimates.good("pointing")  # a rare clipped logarithm would swamp the rest
    error = (results.estimates.pointing - results.truth.pointing)[good]
    assert np.sqrt(2 * np.mean(error**2)) == pytest.approx(18.9e-6, rel=0.05)


def test_the_samples_do_not_depend_on_the_block_size():
    bench = make_bench("imperfect")
    whole = source_of(bench).read(1000).samples
    source = source_of(bench)
    parts = [source.read(count).samples for count in (10, 330, 70, 590)]
    np.testing.assert_array_equal(np.concatenate(parts), whole)
    assert not np.array_equal(source_of(bench, seed=2).read(1000).samples, whole)


def test_real_time_and_flat_out_give_the_same_samples_also_past_the_plans_end(tmp_path):
    plan = tmp_path / "plan.toml"
    plan.write_text('[[stage]]\nkind="ramp"\nto=["90 urad", 0]\nduration="0.3 s"', encoding="utf-8")
    samples = []
    for fast in (True, False):
        summary = fsolab.record(plan=plan, seconds=0.6, seed=4, fast=fast, output=f"{fast}.h5")
        with fsolab.open_recording(summary.path) as recording:
            samples.append(recording.source().read(10**6).samples)
    assert samples[0].shape == (6000, 144)
    np.testing.assert_array_equal(*samples)


def test_a_mock_without_fading_gets_it_with_a_new_shape_and_not_with_a_new_snr():
    source = source_of(quiet_bench())
    source.adjust(**source.conditions() | {"snr_db": 60})
    assert (source.read(1000).truth.turbulence == 1).all()
    source.adjust(alpha=20)
    source.adjust(snr_db=50)
    index = forward_model.scintillation_index(20, 10)
    assert source.read(50_000).truth.turbulence.var() == pytest.approx(index, rel=0.1)


def test_the_converter_rounds_to_16_bits_and_saturates():
    bench = quiet_bench(daq__range="0.7 V")
    volts, _ = World(bench, 1).advance(5)
    counts = source_of(bench).read(50).samples
    assert counts.dtype == np.int16
    assert 0 < np.mean(counts == 32767) < 1
    expected = np.minimum(volts, 0.7 * 32767 / 32768)
    np.testing.assert_allclose(counts * 0.7 / 32768, expected, atol=0.51 * 0.7 / 32768)
    summary = fsolab.record(bench, seconds=0.05, fast=True, output="run.h5")
    assert summary.flags == {"saturated": 50}


def test_a_mechanism_lags_by_its_time_constant_and_stops_at_its_travel():
    mechanism = Mechanism(1e-3, lag=4e-3, travel=1.0, start=np.zeros(2))
    mechanism.follow(lambda t: np.column_stack([t, 10 * t]), 0.0)
    predicted = mechanism.position(0.5)
    angles = mechanism.advance(500)
    np.testing.assert_allclose(angles[-1], [0.499 - 0.004, 1.0])
    np.testing.assert_allclose(predicted, angles[-1])


@pytest.mark.parametrize("outputs", [["q3", "-q1", "q4", "q2"], ["y", "sum", "-x"]])
def test_moving_an_actuator_moves_the_beam_through_any_wiring(outputs):
    bench = quiet_bench(detectors__outputs=outputs)
    fsolab.record(bench, plan="steps", fast=True, output="run.h5")
    with fsolab.open_recording("run.h5") as recording:
        results = recording.load()
    assert (
        results.commanded.jitter.min() == results.commanded.pointing.min() == pytest.approx(-1e-4)
    )
    for quantity in ("aoa", "pointing", "jitter"):
        error = getattr(results.estimates, quantity) - getattr(results.commanded, quantity)
        assert np.abs(error[~results.settling]).max() < 0.3e-6


def test_flaws_have_their_set_size_and_do_not_depend_on_the_run():
    bench = make_bench(optics__grid=[30, 30])
    hidden = FlawSettings.model_validate(
        {
            "gain_spread": 0.05,
            "dark_spread": "10 mV",
            "boresight_spread": "30 urad",
            "wavefront_radius": "1 km",
            "stage_turn": "90 deg",
            "stage_scale": 1.1,
            "dead": [5],
            "swapped": [[0, 1]],
            "inverted": [2],
        }
    )
    wiring, optics = flaws.true_wiring(bench, hidden), flaws.true_optics(bench, hidden)
    assert (wiring.gain[2:].std(), wiring.dark.std()) == pytest.approx((0.05, 0.01), rel=0.05)
    assert wiring.channel[0].tolist() == [1, 0, 2, 3]
    assert np.sign(wiring.gain.ravel()[:6]).tolist() == [1, 1, -1, 1, 1, 0]
    assert (optics.boresight - optics.lens_xy / 1e3).std() == pytest.approx(30e-6, rel=0.07)
    np.testing.assert_allclose(
        flaws.true_matrix(bench, hidden, "stage") @ [1, 0], [0, 1.1], atol=1e-12
    )
    worlds = [World(make_bench("imperfect"), seed) for seed in (1, 2)]
    for world in worlds:
        world.blocked = True
    np.testing.assert_array_equal(*(world.light(1)[0] for world in worlds))


def test_a_resonant_mechanism_rings_as_a_damped_oscillator():
    mechanism = Mechanism(1e-5, 0.0, 5.0, np.zeros(2), resonance=(100, 230), damping=0.04)
    mechanism.hold(np.ones(2), 0.0)
    predicted = mechanism.position(0.05)
    time, omega = (np.arange(5000)[:, None] + 0.5) * 1e-5, 2 * np.pi * np.array([100, 230])
    root = np.sqrt(1 - 0.04**2)
    ringing = np.exp(-0.04 * omega * time) * np.sin(root * omega * time + np.arccos(0.04)) / root
    np.testing.assert_allclose(mechanism.advance(5000), 1 - ringing, atol=1e-4)
    np.testing.assert_allclose(predicted, 1 - ringing[-1], atol=1e-4)


def test_a_vibration_has_its_frequency_and_the_amplitude_of_a_frames_mean():
    line = {"frequency": "125 Hz", "pointing": ["10 urad", 0], "jitter": "3 urad"}
    truth = source_of(quiet_bench(daq__world__vibration=[line])).read(8000).truth
    sine = np.sin(2 * np.pi * 125 * (np.arange(80_000) + 0.5) * 1e-5).reshape(800, 100).mean(axis=1)
    np.testing.assert_allclose(truth.pointing, np.outer(sine, [10e-6, 0]), atol=1e-10)
    np.testing.assert_allclose(truth.jitter, np.outer(sine, [3e-6, 3e-6]), atol=1e-10)
