"""A file's own clock is found, or asked for. The bench's rate never takes its place."""

from pathlib import Path

import numpy as np
import pytest

from fsolab.base.errors import InputError
from fsolab.readers import text as text_reader
from tests.core.importing.files import CHANNELS, ROWS, VOLTS, imported, text

SIDE = ["Record Length,24", "Sample Interval,2e-05", ",", "Vertical Units,V"] + [","] * 20
DAQAMI = '"Scan Rate: 50000"\n"Sample","Date/Time","AI0 (V)","AI1 (V)","AI2 (V)","AI3 (V)"'


def lvm(*segments, step="0.000020"):
    """Each segment is the lines of its header that tell when it began."""
    parts = ["LabVIEW Measurement\t\n***End_of_Header***\t\n"]
    for start, volts in zip(segments, np.split(VOLTS, len(segments)), strict=True):
        head = f"Channels\t4\n{start}\nDelta_X\t{step}\n***End_of_Header***\nX_Value\ta\tb\tc\td"
        parts.append(Path(text(head, "\t{v}", volts, delimiter="\t")).read_text(encoding="utf-8"))
    Path("d.lvm").write_text("\n".join(parts), encoding="utf-8")
    return "d.lvm"


AT_50_KHZ = {
    "by its unit": (f"Source,{CHANNELS}\nSecond,Volt,Volt,Volt,Volt", "{t:.5f},{v}"),
    "a unit and no name": ("in s,C1 in V,C2 in V,C3 in V,C4 in V", "{t:.5f},{v}"),
    "polish": (f"Czas [µs],{CHANNELS}", "{us},{v}"),
    "russian": (f'"Время, мкс",{CHANNELS}', "{us},{v}"),
    "unknown word": (f"Wakati (us),{CHANNELS}", "{us},{v}"),
    "by its values": (f"X,{CHANNELS}", "{t:.5f},{v}"),
    "in the last column": (f"{CHANNELS},clock", "{v},{t:.5f}"),
    "beside a count": (f"Frame,Moment,{CHANNELS}", "{n},{t:.5f},{v}"),
    "beside an exposure": (f"Exposure (ms),Moment (us),{CHANNELS}", "5,{us},{v}"),
    "unit from the header's rate": (f"# fs = 50 kHz\ntime,{CHANNELS}", "{us},{v}"),
    "a header that is wrong": (f"Sample Interval,CH1:1e-9\nt (us),{CHANNELS}", "{us},{v}"),
    "a table of settings": (f"Rate,Unit\n50,kHz\n{CHANNELS}", "{v}"),
    "rigol, no index": (f"{CHANNELS},Start,Increment,\nVolt,Volt,Volt,Volt,-1e-3,2e-5", "{v},"),
    "rigol, tInc": ("CH1V,CH2V,CH3V,CH4V,t0 = -1e-3, tInc = 2e-05,", "{v},,"),
    "run-on unit": (f"elapsedUs,{CHANNELS}", "{us},{v}"),
    "header at the side": ("Run 7", lambda n, v: f"{SIDE[n]},,{n / 5e4:.6f},{v},"),
    "yokogawa": (
        f'"TraceName",{CHANNELS}\n"BlockSize",24,24,24,24\n"VUnit",V,V,V,V\n'
        '"HResolution",2e-5,2e-5,2e-5,2e-5\n"HOffset",0.1,0.1,0.1,0.1',
        ",{v}",
    ),
    "infiniium": ("XInc:,2e-5,2e-5\nYUnits:,Volt,Volt,Volt,Volt\nData:,", "{t:.5f},{v}"),
    "daqami": (DAQAMI, lambda n, v: f'"{n}","3/5/2026 2:00:00.{(n + 40) // 50:03} PM",{v}'),
    "us stamps": (f"When,{CHANNELS}", "12/31/2026 11:00:00.{us:06} PM,{v}"),
    "stamps with a zone": (f"When,{CHANNELS}", "2026-03-05T14:00:00.{us:06}+01:00,{v}"),
    "named month": (f"When,{CHANNELS}", "05-Mar-2026 14:00:00.{us:06},{v}"),
    "date apart": (f"Date,Time,{CHANNELS}", "2026/03/05,14:00:00.{us:06},{v}"),
    "stamps cut to minutes": (f"Time,Moment,{CHANNELS}", "3/5/2026 14:00,{t:.5f},{v}"),
    "below a table of events": (
        f"Type,Event,Time,Comment\n1,started,0.0,\n2,stopped,0.5,\n\nTime (us),{CHANNELS}",
        "{us},{v}",
    ),
    "two clocks": (f"Time,Elapsed (us),{CHANNELS}", "14:00:00,{us},{v}"),
}
HEADERS = [
    "# Sample rate: 50000 Hz",
    "# Sample rate: 50,000 Hz, 4 channels",
    "% Acquisition rate: 5.0e+04 Hz, Precision mode",
    "Sampling Frequency (kHz)=,50",
    "Sample Rate,50,kS/s",
    "Sample Rate,50,[kHz]",
    "Sample Rate,50,kS/sec",
    "Max sample rate: 1 MHz\nSample rate: 50 kHz, total samples: 24",
    "Sample Rate,50,000",
    "Sample rate: 5e7 mHz",
    "Abtastrate: 50 kHz",
    "Fréquence d'échantillonnage : 50 000 Hz",
    "// dt=20us, baud rate: 9600",
    "# sample_rate_hz: 50000",
    "# sampled at 50 ksps\n# low-pass filter: 10 kHz",
    "Sampling interval,0.02ms",
    "# Sample rate: 50, kHz",
    "Sampling interval: 0.02; ms",
    "# Sampling Rate (Hz):= 50000.00",
    "# Sample rate: 50000\n# Filter (kHz): 10\n# Source: 2 kHz",
]


@pytest.mark.parametrize("name", AT_50_KHZ)
def test_the_clock_is_found(name):
    made, samples = imported(text(*AT_50_KHZ[name]))
    assert (made.sample_rate, made.lost_samples) == (5e4, 0)
    np.testing.assert_array_equal(samples, VOLTS)


@pytest.mark.parametrize("header", HEADERS)
@pytest.mark.parametrize("titles", ["", f"\n{CHANNELS}"])
def test_a_rate_in_the_header_is_read(header, titles):
    made, samples = imported(text(header + titles))
    assert made.sample_rate == 5e4
    np.testing.assert_array_equal(samples, VOLTS)


@pytest.mark.parametrize(
    ("head", "row"),
    [
        (f"# recorded with 50 kHz\n{CHANNELS}", "{v}"),
        (f"Frequency: 50000\n{CHANNELS}", "{v}"),
        (f"Sampling interval: 20\n{CHANNELS}", "{v}"),
        (f"Sample rate: fast\n{CHANNELS}", "{v}"),
        (f"Sample rate: 50 kHz\nScan rate: 20 kHz\n{CHANNELS}", "{v}"),
        (f"Time,{CHANNELS}", "14h00m00s{us:06},{v}"),
        (f"Sample rate: 5*10^4 Hz\n{CHANNELS}", "{v}"),
        (f"Sample rate: 400 kHz\nDecimation: 8\n{CHANNELS}", "{v}"),
        (f"Sample rate: 400 kHz\nSamples averaged: 8\n{CHANNELS}", "{v}"),
        (f"Sample rate,12,500\n{CHANNELS}", "{v}"),
        (f"Aggregate sample rate: 200 kHz\n{CHANNELS}", "{v}"),
        (f"Sample rate: 200 kS/s total\n{CHANNELS}", "{v}"),
        (f"Częstotliwość próbkowania: 50000\n{CHANNELS}", "{v}"),
        (f"Sample rate: 500\nSample rate unit: kHz\n{CHANNELS}", "{v}"),
        (f"Sample rate,50\nRate units,kS/s\n{CHANNELS}", "{v}"),
        (f"Sampling interval: 0.02\nTime unit: ms\n{CHANNELS}", "{v}"),
        (f"FS: 10\n{CHANNELS}", "{v}"),
        (f"Step: 2e-5\n{CHANNELS}", "{v}"),
        (f"# Ts = 0.0000195\n{CHANNELS}", "{v}"),
        (f"# SPS: 50000\n{CHANNELS}", "{v}"),
        (f"# samplingRateKHz: 50\n{CHANNELS}", "{v}"),
        (f"Time/div,0.5\n{CHANNELS}", "{v}"),
        (f"Paso: 2e-5\n{CHANNELS}", "{v}"),
        (f"Step,0.00002\n{CHANNELS}", "{v}"),
        (f"Start time: 12:00:00.000\nEnd time: 12:00:00.048\n{CHANNELS}", "{v}"),
        (f"Messdauer: 0.048\n{CHANNELS}", "{v}"),
        (f"X_Value,{CHANNELS}", "{n},{v}"),
        (f"Tick,{CHANNELS}", "{n},{v}"),
        (f"Moment,{CHANNELS}", "{us},{v}"),
    ],
)
@pytest.mark.parametrize("columns", [None, CHANNELS])
def test_what_could_be_the_clock_is_asked_about(head, row, columns):
    with pytest.raises(InputError, match="--rate"):
        imported(text(head, row), columns=columns)
    made, samples = imported("d.csv", columns=columns, rate=5e4)
    assert made.sample_rate == 5e4
    np.testing.assert_array_equal(samples, VOLTS)


@pytest.mark.parametrize(
    ("before", "after"),
    [
        ("03/05/2026 11:59:59,{} PM", "03/06/2026 12:00:00,{} AM"),
        ("31.12.2026 23:59:59,{}", "01.01.2027 00:00:00,{}"),
        ("2026年3月5日 下午11:59:59.{}", "2026年3月6日 上午12:00:00.{}"),
        ("31-déc.-26 23:59:59.{}", "1-janv.-27 00:00:00.{}"),
        ("23:59:59,{}", "00:00:00,{}"),
        ("59:59.{}", "00:00.{}"),
    ],
)
def test_stamps_run_past_midnight_and_show_a_gap(before, after):
    def row(n, v):
        return (before.format(988 + n) if n < 12 else after.format(f"{n - 6:03}")) + f";{v}"

    made, samples = imported(text("Zeit;a;b;c;d", row, delimiter=";", decimal=","))
    assert (made.sample_rate, made.lost_samples) == (1e3, 6)
    np.testing.assert_array_equal(samples, VOLTS)


@pytest.mark.parametrize(
    ("before", "after"),
    [
        ("3/5/2026 12:59:59.{} PM", "3/5/2026 1:00:00.{} PM"),
        ("12:59:59.{} AM", "01:00:00.{} AM"),
        ("11:59:59.{} PM", "12:00:00.{} AM"),
        ("12:59:59.{}", "1:00:00.{}"),
        ("12:59:59.{}", "13:00:00.{}"),
    ],
)
@pytest.mark.parametrize("delimiter", [" ", ","])
def test_a_clock_of_twelve_hours_shows_no_false_gap(before, after, delimiter):
    def row(n, v):
        when = before.format(988 + n) if n < 12 else after.format(f"{n - 12:03}")
        return f"{when} ".replace(" ", delimiter) + v

    made, samples = imported(text("", row, delimiter=delimiter))
    assert (made.sample_rate, made.lost_samples) == (1e3, 0)
    np.testing.assert_array_equal(samples, VOLTS)


def test_a_coarse_time_is_not_rounded_to_a_rate_that_it_rules_out():
    volts = np.tile(VOLTS, (160, 1))
    made, _ = imported(text(f"t (s),{CHANNELS}", lambda n, v: f"{n / 99.8:.2e},{v}", volts))
    assert made.sample_rate == 99.8


@pytest.mark.parametrize("times", [ROWS // 2 / 1e3, ROWS**2 / 1e3])
def test_a_coarse_or_uneven_time_is_not_taken_for_a_missing_channel(times):
    with pytest.raises(InputError, match="column 1 rises steadily like a time"):
        imported(text("", lambda n, v: f"{times[n]},{v}", VOLTS[:, :3]))


@pytest.mark.parametrize("rate", [900, 1024, 20_000])
def test_a_time_with_too_few_digits_gives_its_mean_rate_and_no_gaps(rate):
    volts = np.tile(VOLTS, (170, 1))
    made, _ = imported(text(f"t (s),{CHANNELS}", lambda n, v: f"{n / rate:.3f},{v}", volts))
    assert (made.sample_rate, made.lost_samples) == (rate, 0)
    late = text(f"t (s),{CHANNELS}", lambda n, v: f"{n / 2e4 + (n > 99) / 50:.3f},{v}", volts)
    with pytest.raises(InputError, match="--time none and --rate"):
        imported(late)


@pytest.mark.parametrize("period", [2, 3, 99])
def test_a_time_is_not_taken_for_a_missing_channel(period):
    path = text("", lambda n, v: f"{n % period * 2e-5:.5f},{v}", VOLTS[:, :3])
    with pytest.raises(InputError, match=r"column 1 rises steadily like a time.*channel missing"):
        imported(path)


def test_a_clock_in_an_unknown_unit_is_asked_about():
    path = text("Clock (ticks),q1,q2,q3,q4", "{us},{v}")
    with pytest.raises(InputError, match=r"'ticks'.*--time-unit"):
        imported(path)
    assert imported(path, time_unit="us")[0].sample_rate == 5e4
    assert imported(path, rate=5e4)[0].sample_rate == 5e4


def test_titles_that_come_again_are_told():
    made, samples = imported(text(CHANNELS, lambda n, v: f"{CHANNELS}\n{v}" if n == 12 else v))
    np.testing.assert_array_equal(samples, VOLTS)
    assert "The titles come again" in made.notices[-1]


def test_a_header_about_other_things_is_no_clock():
    head = "Operator: A. N.\nCalibrated: 2026\nExposure: 5 ms\nFilter: 1 kHz\nSamples: 24"
    head += "\nWavelength: 1.55e-6\nVolts/div: 0.001\nOffset: 0.001"
    made, _ = imported(text(f"{head}\n{CHANNELS}"))
    assert made.notices == ("The file gives no rate, so the bench's was used: 10000 Hz.",)
    assert imported(text("# Serial baud rate: 9600", delimiter=" "))[0].notices == made.notices


def test_clocks_that_disagree_and_days_without_a_unit_are_asked_about():
    with pytest.raises(InputError, match=r"disagree.*--time"):
        imported(text(f"t (ms),host (us),{CHANNELS}", "{n},{us},{v}"))
    with pytest.raises(InputError, match="--time-unit"):
        imported(text(f"Time,{CHANNELS}", lambda n, v: f"{46000 + n / 864e4:.12f},{v}"))
    assert imported("d.csv", time_unit="day")[0].sample_rate == 100


@pytest.mark.parametrize("lines", [5, 1000])
@pytest.mark.parametrize(
    ("starts", "lost"),
    [
        (["X0\t0", "X0\t0.00016", "X0\t2.0"], 99_984),
        ([f"Date\t2026/03/05\nTime\t10:00:0{s}\nX0\t0" for s in ("0,5", "1,5")], 49_988),
        (["X0\t0", "X0\t0"], 0),
    ],
)
def test_labviews_headers_show_the_gaps_between_segments(monkeypatch, lines, starts, lost):
    monkeypatch.setattr(text_reader, "_BLOCK_LINES", lines)
    made, samples = imported(lvm(*starts))
    assert (made.lost_samples, "joined" in " ".join(made.notices)) == (lost, not lost)
    np.testing.assert_array_equal(samples, VOLTS)


def test_a_rounded_step_is_told_and_makes_no_gap():
    made, _ = imported(lvm("X0\t0", f"X0\t{12 / 1024}", step="0.000977"))
    assert made.lost_samples == 0
    assert "rounded, so the rate is only known to lie between 1023.02 and 1024" in made.notices[0]
    with pytest.raises(InputError, match=r"Delta_X = 1\.000000.*--rate"):
        imported(lvm("X0\t0", step="1.000000"))


@pytest.mark.parametrize("lines", [2, 1000])
def test_what_is_too_fast_is_averaged_and_keeps_its_gaps_and_clipping(monkeypatch, lines):
    monkeypatch.setattr(text_reader, "_BLOCK_LINES", lines)
    volts = VOLTS.copy()
    volts[1, 2] = 10
    path = text(f"t (ns),{CHANNELS}", lambda n, v: "" if n == 13 else f"{40 * n},{v}", volts)
    made, samples = imported(path)
    expected = np.delete(volts.reshape(8, 3, 4).mean(axis=1), 4, axis=0)
    expected[0, 2] = 10
    np.testing.assert_allclose(samples, expected)
    assert made.sample_rate == pytest.approx(25e6 / 3)
    assert (made.lost_samples, made.frames, made.flagged_frames) == (1, 3, 1)
