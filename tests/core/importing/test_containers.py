"""Structs, plain HDF5, and a file for each channel."""

import struct
from pathlib import Path

import h5py
import numpy as np
import pytest
from nptdms import ChannelObject, GroupObject, TdmsWriter

from fsolab.base.errors import InputError
from fsolab.readers import text as text_reader
from tests.core.importing.files import ROWS, TIME, VOLTS, XY_SUM, imported, mat, text

EACH = {f"ch{k + 1}": VOLTS[:, k] for k in range(4)}
BACKWARDS = np.array(["q4", "q3", "q2", "q1"], dtype=object)


def hdf5(datasets, attributes=(), matlab=False):
    with h5py.File("d.h5", "w", userblock_size=512 * matlab) as file:
        for name, value in datasets.items():
            file[name] = np.atleast_2d(value).T if matlab else value
        for name, value in dict(attributes).items():
            owner, _, key = name.rpartition("/")
            file[owner or "/"].attrs[key] = value
    if matlab:
        with Path("d.h5").open("r+b") as stream:
            stream.write(b"MATLAB 7.3 MAT-file")
    return "d.h5"


def counts_with_their_scale():
    groups = [f"Waveforms/Channel {k}" for k in range(1, 5)]
    counts = np.rint((VOLTS - 1) * 1e4).astype(np.int16).T
    scales = {"XInc": 2e-5, "YInc": 1e-4, "YOrg": 1.0, "YUnits": np.bytes_("Volt")}
    return hdf5(
        {f"{group}/{group[10:]}Data": row for group, row in zip(groups, counts, strict=True)},
        {f"{group}/{key}": value for group in groups for key, value in scales.items()},
    )


def npz():
    np.savez_compressed("d.npz", volts=VOLTS, fs=5e4)
    return "d.npz"


def tdms():
    channels = [ChannelObject("volts", name, values.copy()) for name, values in EACH.items()]
    with TdmsWriter("d.tdms") as writer:
        about = GroupObject("volts", {"Sample Rate (kHz)": 50})
        writer.write_segment([about, *channels, ChannelObject("log", "heater", ROWS)])
    return "d.tdms"


FILES = {
    "struct": lambda: mat(run={"data": VOLTS, "fs": 5e4, "note": "text"}),
    "nested struct": lambda: mat(out={"time": TIME, "signals": {"values": VOLTS}}),
    "settings elsewhere": lambda: mat(data=VOLTS, setup={"Ts": 2e-5, "mix": np.eye(4)}),
    "a struct a channel": lambda: mat(
        **{n: {"values": v, "interval": 2e-5} for n, v in EACH.items()}
    ),
    "array of structs": lambda: mat(fs=5e4, ch=np.array([(v,) for v in VOLTS.T], [("y", "O")])),
    "a short vector more": lambda: mat(**EACH, fs=5e4, limits=[0, 2], good=ROWS > 3),
    "titles in a cell": lambda: mat(data=VOLTS[:, ::-1], names=BACKWARDS, x=TIME),
    "struct in 7.3": lambda: hdf5({"run/data": VOLTS, "run/fs": 5e4}, matlab=True),
    "hdf5, attributes": lambda: hdf5(
        {"daq/volts": VOLTS.T * 1e3}, {"daq/volts/units": "mV", "sample_rate": "50 kHz"}
    ),
    "hdf5, vectors": lambda: hdf5({**EACH, "t": TIME * 1e3}, {"t/units": "ms", "units": "V"}),
    "hdf5, time apart": lambda: hdf5({"signals/v": VOLTS, "axes/time_s": TIME}),
    "hdf5, titles": lambda: hdf5({"v": VOLTS[:, ::-1]}, {"v/columns": BACKWARDS, "v/dt": 2e-5}),
    "hdf5, records": lambda: hdf5(
        {"log": np.rec.fromarrays([TIME, *VOLTS.T], names=["t_s", *EACH])}
    ),
    "hdf5, a rate's unit": lambda: hdf5({"v": VOLTS, "fs": 50}, {"fs/units": "kHz"}),
    "hdf5, a step's unit": lambda: hdf5({"v": VOLTS}, {"dt": 0.02, "dt_unit": "ms"}),
    "hdf5, an axis's unit": lambda: hdf5({"v": VOLTS}, {"v/XInc": 20, "v/XUnits": "us"}),
    "hdf5, settings as text": lambda: hdf5({"v": VOLTS}, {"meta": '{"sample_rate": 50000}'}),
    "hdf5, counts": counts_with_their_scale,
    "npz": npz,
    "tdms, a rate among the properties": tdms,
}


@pytest.mark.parametrize("name", FILES)
def test_every_container_gives_its_samples_and_its_rate(name):
    made, samples = imported(FILES[name]())
    np.testing.assert_allclose(samples, VOLTS, rtol=1e-12)
    assert made.sample_rate == 5e4


def test_one_of_several_runs_is_selected_with_its_own_rate():
    path = hdf5({"a/v": VOLTS / 2, "b/v": VOLTS}, {"a/fs": 1e3, "b/fs": 2e3})
    with pytest.raises(InputError, match=r"a\.v, b\.v.*--select"):
        imported(path)
    for select in ("b", "/b/v", "b.v"):
        made, samples = imported(path, select=select)
        assert made.sample_rate == 2e3
        np.testing.assert_array_equal(samples, VOLTS)


def test_another_signals_clock_is_asked_about():
    for others, select in (
        ({"b/v": VOLTS, "b/fs": 10}, "a"),
        ({"axes/t": TIME}, "a"),
        ({"heater/v": np.ones(9), "heater/rate": 10}, None),
    ):
        with pytest.raises(InputError, match=r"may give its sample rate.*--rate"):
            imported(hdf5({"a/v": VOLTS, **others}), select=select)
    with TdmsWriter("d.tdms") as writer:
        channels = [ChannelObject("volts", name, values.copy()) for name, values in EACH.items()]
        writer.write_segment([*channels, ChannelObject("clock", "Time", TIME)])
    with pytest.raises(InputError, match=r"'clock/Time'.*--rate"):
        imported("d.tdms")


def test_what_cannot_be_read_is_named():
    for other in (
        {"fs": [1e3, 1e3, 2e3, 2e3]},
        {"when": [b"14:00:00"] * 24},
        {"time": [b"2 pm"] * 24},
    ):
        with pytest.raises(InputError, match=r"may give its sample rate.*--rate"):
            imported(hdf5({"v": VOLTS, **other}))
    with pytest.raises(InputError, match=r"'freq = 50'.*--rate"):
        imported(mat(data=VOLTS, freq=50))
    Path(imported("d.mat", rate=5e4)[0].path).rename("run.h5")
    with pytest.raises(InputError, match="is a recording"):
        imported("run.h5")
    content = Path(tdms()).read_bytes()
    double, extended = (struct.pack("<III", 20, kind, 1) for kind in (10, 11))
    Path("d.tdms").write_bytes(content.replace(double, extended, 1))
    with pytest.raises(InputError, match="unsupported type ExtendedFloat"):
        imported("d.tdms")


def each_channel(head, row, names="C{}Trace007.csv", volts=VOLTS):
    return [text(head, row, volts[:, k : k + 1], names.format(k + 8)) for k in range(4)]


@pytest.mark.parametrize(
    ("head", "row"),
    [
        ("LECROYWR,1,Waveform\nSegments,1,SegmentSize,24\nTime,Ampl", "{t:.5f},{v}"),
        ("Source,CH1,\nSampling Period,2e-5,\nWaveform Data,", "{t:.5f},{v},"),
        ("X,CH1,Start,Increment,\nSequence,Volt,0,2e-5", "{n},{v},"),
        ("", lambda n, v: f"{'Record Length,24' if n == 0 else ','},,{n / 5e4},{v},"),
        ("# rate: 50 kHz", "{v}"),
        ("# rate: 50 kHz\nvolts", lambda n, v: v.replace(".", ",")),
    ],
)
def test_a_file_for_each_channel(monkeypatch, head, row):
    monkeypatch.setattr(text_reader, "_BLOCK_LINES", 7)
    names = each_channel(head, row)
    for data in (sorted(names), "C*.csv"):  # by the alphabet, 10 comes before 8
        made, samples = imported(data)
        assert (made.sample_rate, made.columns) == (5e4, tuple(names))
        np.testing.assert_array_equal(samples, VOLTS)


def test_the_files_counts_of_samples_show_a_gap():
    names = each_channel("# rate: 50 kHz\nindex,v", lambda n, v: f"{n + 4 * (n > 11)},{v}")
    made, samples = imported(names)
    assert (made.sample_rate, made.lost_samples) == (5e4, 4)
    np.testing.assert_array_equal(samples, VOLTS)


def test_the_files_names_may_name_the_outputs():
    for k, name in enumerate(["x", "y", "sum"]):
        np.save(f"run 7_{name}.npy", VOLTS[:, k])
    np.testing.assert_array_equal(imported("run*.npy", XY_SUM)[1], VOLTS[:, :3])


def test_files_of_different_acquisitions_are_refused():
    names = each_channel("t (s),v", "{t:.5f},{v}")
    text("t (s),v", "{t:.5f},{v}", VOLTS[:20, :1], names[2])
    with pytest.raises(InputError, match=r"C10Trace007\.csv has fewer samples"):
        imported(names)
    text("t (us),v", lambda n, v: f"{20 * n + 500},{v}", VOLTS[:, :1], names[2])
    with pytest.raises(InputError, match=r"C10Trace007\.csv, line 2: the time is not that of"):
        imported(names)
    with pytest.raises(InputError, match="named twice"):
        imported([names[0]] * 4)
    with pytest.raises(InputError, match="No file matches"):
        imported("D*.txt")


@pytest.mark.parametrize("dtype", [np.float32, np.int32])
@pytest.mark.parametrize("gain", [1e-4, np.array([1e-4, 5e-5, 1e-4, 2.5e-5])])
def test_an_arrays_own_scale_and_fill_value_are_applied(dtype, gain):
    packed = np.rint((VOLTS - 1) / gain).astype(dtype)
    packed[3, 1] = -99999
    own = {"v/scale_factor": gain, "v/add_offset": 1.0, "v/_FillValue": dtype(-99999)}
    made, samples = imported(hdf5({"v": packed}, own))
    np.testing.assert_allclose(samples, np.where(packed == -99999, np.nan, VOLTS))
    assert made.flagged_frames == 1


def test_a_scale_beside_the_arrays_is_for_whole_samples_alone():
    counts = np.rint(VOLTS * 1e4).astype(np.int16)
    made, samples = imported(mat(v=counts, t_us=20 * ROWS, scale_factor=1e-4))
    np.testing.assert_allclose(samples, VOLTS)
    assert made.sample_rate == 5e4
    made, samples = imported(mat(v=VOLTS, scale_factor=1e-4))
    np.testing.assert_array_equal(samples, VOLTS)
    assert "scale_factor or add_offset beside the samples was not applied" in str(made.notices)


@pytest.mark.parametrize(
    "facts",
    [{"Deltax": 1.7e-6}, {"T": 2e-5}, {"v_rate": 5e4}, {"sample_rate": 500, "rate_in": "kHz"}],
)
def test_a_number_that_need_not_be_in_seconds_or_hertz_is_asked_about(facts):
    with pytest.raises(InputError, match="--rate"):
        imported(mat(v=VOLTS, **facts))


def test_files_of_two_channels_need_no_titles():
    names = [text("", "{t:.5f},{v}", VOLTS[:, k : k + 2], f"scope{k}.csv") for k in (0, 2)]
    np.testing.assert_array_equal(imported(names)[1], VOLTS)


def test_a_legend_gives_titles_and_units():
    legend = np.array(["Time (s)", *(f"q{k} (mV)" for k in (4, 3, 2, 1))], dtype=object)
    _, samples = imported(mat(log={"data": np.c_[TIME, VOLTS[:, ::-1]], "legend": legend}))
    np.testing.assert_allclose(samples, VOLTS / 1e3)
