"""Every format gives the same recording, and what is unclear is refused."""

from pathlib import Path

import h5py
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from nptdms import ChannelObject, TdmsWriter

import fsolab
from fsolab import import_data
from fsolab.base.errors import InputError
from fsolab.physics import forward_model
from fsolab.readers import matrices, tdms, text, variables
from tests.benches import quiet_bench
from tests.core.importing import files
from tests.core.importing.files import mat

BENCH = quiet_bench(optics__grid=[2, 2])
POINTING, JITTER = np.array([[20e-6, -10e-6]]), np.array([[5e-6, 15e-6]])
LIGHT = forward_model.clean_frames(BENCH.optics, POINTING, JITTER).ravel()
VOLTS = (LIGHT * np.random.default_rng(1).uniform(1, 1.2, (60, 1))).round(6)
TIME = np.arange(60) / 1e4
NAMES = [f"ai{k}" for k in range(16)]
SHUFFLE = np.random.default_rng(0).permutation(16)


def table(titles, *columns, above="", delimiter=",", fmt="{:.12g}"):
    rows = [delimiter.join(map(fmt.format, row)) for row in np.column_stack(columns)]
    head = delimiter.join(titles) + "\n" if titles else ""
    Path("d.csv").write_text(above + head + "\n".join(rows) + "\n", encoding="utf-8")
    return "d.csv"


def lvm(x_columns, decimal=".", step="0.000100"):
    def segment(rows):
        lines = ["Channels\t16", "Samples" + "\t30" * 16, "Y_Unit_Label" + "\tVolts" * 16]
        lines += ["X0" + "\t0.0" * 16, "Delta_X" + f"\t{step}" * 16, "***End_of_Header***"]
        titles = [f"Voltage_{k}" for k in range(16)]
        lines.append("X_Value\t" + ("\tX_Value\t" if x_columns == "Multi" else "\t").join(titles))
        lines[-1] += "\tComment"
        for time, row in zip(TIME[rows], VOLTS[rows], strict=True):
            x = "" if x_columns == "No" else f"{time:.6f}"
            between = f"\t{x}\t" if x_columns == "Multi" else "\t"
            lines.append(f"{x}\t" + between.join(f"{value:.6f}" for value in row))
        return "\n".join(lines) + "\n\n"

    head = (
        f"LabVIEW Measurement\t\nSeparator\tTab\nX_Columns\t{x_columns}\n***End_of_Header***\t\n\n"
    )
    content = head + segment(slice(30)) + segment(slice(30, 60))
    Path("d.lvm").write_text(content.replace(".", decimal), encoding="cp1252")
    return "d.lvm"


def npy(array):
    np.save("d.npy", array)
    return "d.npy"


def mat73(**variables):
    with h5py.File("d.mat", "w", userblock_size=512) as file:
        for name, value in variables.items():
            file[name] = np.atleast_2d(value).T
            file[name].attrs["MATLAB_class"] = np.bytes_("double")
    with Path("d.mat").open("r+b") as stream:
        stream.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\x02IM")
    return "d.mat"


def tdms_file(volts=VOLTS, groups=("data",), **properties):
    properties = {"wf_increment": 1e-4, "unit_string": "Volts", **properties}
    with TdmsWriter("d.tdms") as writer:
        for part in np.array_split(volts, 4):
            for group in groups:
                channels = [(f"Dev1/ai{k}", part[:, k].copy()) for k in SHUFFLE]
                writer.write_segment([ChannelObject(group, *each, properties) for each in channels])
    return "d.tdms"


def imported(path, bench=BENCH, **options):
    return files.imported(path, bench, **options)


OUTPUTS = np.array([f"Lens {k // 4 + 1} Q{k % 4 + 1} [mV]" for k in range(16)])
TEK = "Model,MSO58\nHorizontal Units,s\nSample Interval,1e-4\nVertical Units" + ",mV" * 16 + "\n\n"
FILES = {
    "bare": lambda: table([], VOLTS),
    "bare, with time": lambda: table([], TIME + 7, VOLTS),
    "milliseconds": lambda: table(["t (ms)", *NAMES], TIME * 1e3, VOLTS),
    "epoch time": lambda: table(["time", *NAMES], TIME + 1.8e9, VOLTS, fmt="{:.17g}"),
    "terminals": lambda: table([f"Dev1/ai{k}" for k in SHUFFLE], VOLTS[:, SHUFFLE]),
    "outputs": lambda: table([*OUTPUTS[SHUFFLE], "°C"], VOLTS[:, SHUFFLE] * 1e3, TIME),
    "units alone": lambda: table(["ms", *["mV"] * 16], TIME * 1e3, VOLTS * 1e3),
    "pandas": lambda: table(["", *map(str, range(16))], np.arange(60), VOLTS),
    "tektronix": lambda: table(["TIME", *NAMES], TIME, VOLTS * 1e3, above=TEK),
    "keysight": lambda: table(
        ["second", *["Volt"] * 16],
        TIME - 0.003,
        VOLTS,
        above="x-axis," + ",".join(map(str, range(1, 17))) + "\n",
    ),
    "rigol": lambda: table(
        ["Sequence", *["Volt"] * 16, "-3e-3", "1e-4"],
        np.arange(60),
        VOLTS,
        above=",".join(["X", *(f"CH{k + 1}" for k in range(16)), "Start", "Increment"]) + "\n",
    ),
    "lvm": lambda: lvm("One"),
    "lvm, decimal commas": lambda: lvm("One", ","),
    "lvm, no time": lambda: lvm("No"),
    "lvm, many times": lambda: lvm("Multi"),
    "npy": lambda: npy(VOLTS),
    "npy, across and big-endian": lambda: npy(np.vstack([TIME, VOLTS.T]).astype(">f8")),
    "npy, fields": lambda: npy(np.rec.fromarrays([TIME, *VOLTS.T], names=["time_s", *NAMES])),
    "mat": lambda: mat(data=VOLTS, t=TIME, note="text"),
    "mat, vectors": lambda: mat(fs=1e4, **dict(zip(NAMES, VOLTS.T, strict=True))),
    "mat 7.3": lambda: mat73(data=VOLTS, fs=1e4),
    "mat 7.3, vectors": lambda: mat73(**{f"ch{k + 1}": VOLTS[:, k] for k in range(16)}),
    "tdms": tdms_file,
    "tdms, millivolts": lambda: tdms_file(VOLTS * 1e3, unit_string="mV"),
}


@pytest.mark.parametrize("name", FILES)
def test_every_format_gives_the_same_samples(name, monkeypatch):
    monkeypatch.setattr(text, "_BLOCK_LINES", 13)
    for module in (matrices, tdms):
        monkeypatch.setattr(module, "BLOCK_VALUES", 16 * 13)
    made, samples = imported(FILES[name]())
    np.testing.assert_allclose(samples, VOLTS, rtol=1e-12)
    assert (made.sample_rate, made.frames, made.lost_samples) == (1e4, 6, 0)


def test_the_result_is_an_ordinary_recording():
    made, _ = imported(npy(VOLTS))
    with fsolab.open_recording(made.path) as recording:
        results = recording.load()
        assert recording.complete
        assert [event.text for event in recording.events if event.kind == "note"] == [*made.notices]
    assert "the bench's was used" in made.notices[0]
    assert results.commanded is None
    np.testing.assert_allclose(results.estimates.pointing, POINTING.repeat(6, 0), atol=2e-9)
    np.testing.assert_allclose(results.estimates.jitter, JITTER.repeat(6, 0), atol=2e-9)
    assert fsolab.replay(made.path, estimator="wls").frames == 6


def test_titles_follow_the_benchs_wiring():
    bench = quiet_bench(optics__grid=[2, 2], detectors__channels=SHUFFLE.reshape(4, 4).tolist())
    _, samples = imported(table(list(OUTPUTS), VOLTS * 1e3), bench)
    np.testing.assert_allclose(samples[:, SHUFFLE], VOLTS)


@settings(max_examples=20)
@given(lost=st.sets(st.integers(12, 58), max_size=12), lines=st.integers(1, 70))
def test_a_jump_in_time_is_a_gap(monkeypatch, lost, lines):
    monkeypatch.setattr(text, "_BLOCK_LINES", lines)
    kept = sorted(set(range(60)) - lost)
    made, samples = imported(table(["t_s", *NAMES], TIME[kept], VOLTS[kept]))
    whole = sorted(set(range(6)) - {sample // 10 for sample in lost})
    with fsolab.open_recording(made.path) as recording:
        assert recording.load().number.tolist() == whole
        assert recording.lost_samples == made.lost_samples == len(lost)
    np.testing.assert_array_equal(samples, VOLTS[kept])


def test_another_rate_is_adopted_with_a_notice():
    made, _ = imported(table(["t_s", *NAMES], TIME * 2, VOLTS))
    assert made.sample_rate == 5000
    assert "5000 Hz, and the bench 10000 Hz" in made.notices[0]
    assert imported(tdms_file(wf_increment=1e-3))[0].sample_rate == 1000


def test_rounded_times_keep_the_benchs_rate():
    bench = quiet_bench(optics__grid=[2, 2], daq__sample_rate="30 kHz")
    made, _ = imported(table(["t_s", *NAMES], (TIME / 3).round(6), VOLTS), bench)
    assert (made.sample_rate, made.lost_samples, made.notices) == (3e4, 0, ())
    assert imported(lvm("No", step="0.000033"), bench)[0].sample_rate == 3e4


def test_missing_values_flag_their_frame():
    path = Path(table(NAMES, VOLTS))
    content = path.read_text(encoding="utf-8")
    path.write_text(content.replace(f"\n{VOLTS[25, 0]:.12g},", "\n,"), encoding="utf-8")
    made, samples = imported(path)
    assert np.argwhere(np.isnan(samples)).tolist() == [[25, 0]]
    assert made.flagged_frames == 1
    assert "not finite: 1, from line 27" in made.notices[-1]


def _uneven():
    time = TIME.copy()
    time[40:] += 0.45e-4
    return table(["t_s", *NAMES], time, VOLTS)


UNCLEAR = {
    "counts": (lambda: npy(np.rint(VOLTS * 1e6).astype(np.int32)), "--unit", {"unit": "1 uV"}),
    "unit of time": (
        lambda: table(["time", *NAMES], TIME * 1e3, VOLTS),
        "line 1: column 1 .* has no unit.*--time-unit",
        {"time_unit": "ms"},
    ),
    "uneven time": (_uneven, "line 42: .* not evenly spaced", {"time": "none", "rate": 1e4}),
    "time running back": (
        lambda: table(["t_s", *NAMES], TIME % 0.003, VOLTS),
        "line 32: the time is no later",
        {"time": "none"},
    ),
    "spare columns": (
        lambda: table([], VOLTS[::-1, :2], VOLTS),
        "18 columns of data.*16 channels",
        {"columns": "3-18"},
    ),
    "titles out of order": (
        lambda: table([f"ch{k}" for k in SHUFFLE], VOLTS[:, SHUFFLE]),
        "out of order.*--columns",
        {"columns": [f"ch{k}" for k in range(16)]},
    ),
    "two matrices": (lambda: mat(a=VOLTS * 2, b=VOLTS), "a, b.*--select", {"select": "b"}),
    "two groups": (lambda: tdms_file(groups="ab"), "'a', 'b'.*--select", {"select": "b"}),
    "amperes": (
        lambda: table([f"{name}_uA" for name in NAMES], VOLTS * 100),
        "is in 'uA'.*--unit",
        {"unit": "10 mV"},
    ),
}


@pytest.mark.parametrize("name", UNCLEAR)
def test_what_is_unclear_is_refused_until_an_option_settles_it(name):
    make, message, options = UNCLEAR[name]
    path = make()
    with pytest.raises(InputError, match=message):
        imported(path)
    assert not Path("out.h5").exists()
    np.testing.assert_allclose(imported(path, **options)[1], VOLTS, rtol=1e-9)


def test_a_square_matrix_and_a_decimal_mark_are_settled_by_options():
    with pytest.raises(InputError, match="either way"):
        imported(npy(VOLTS[:16].T))
    np.testing.assert_array_equal(imported("d.npy", samples="columns")[1], VOLTS[:16])
    Path("d.csv").write_text((";".join(["1,250"] * 16) + "\n") * 10, encoding="utf-8")
    with pytest.raises(InputError, match=r"line 1: '1,250' is ambiguous.*--decimal"):
        imported("d.csv")
    assert (imported("d.csv", decimal="comma")[1] == 1.25).all()


def _written(content):
    Path("d.bin").write_bytes(content)
    return "d.bin"


def _linked():
    with h5py.File(mat73(fs=1.0), "a") as file:
        file["data"] = h5py.ExternalLink("other.h5", "/data")
    return "d.mat"


def _rate_halves():
    return table(["t_s", *NAMES], np.cumsum(np.repeat([1e-4, 2e-4], 120)), VOLTS.repeat(4, 0))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: "absent.csv", "does not exist"),
        (lambda: ".", "is a folder"),
        (lambda: _written(b"PK\x03\x04...."), "Save the sheet as CSV"),
        (lambda: _written(bytes(range(256))), "is not text"),
        (lambda: npy(np.array([{}, []], dtype=object)), "pickled"),
        (lambda: npy(VOLTS * 1j), "real numbers"),
        (lambda: mat(data=VOLTS * 1j), "real numbers"),
        (lambda: npy(VOLTS.reshape(60, 4, 4)), "Reshape"),
        (lambda: npy(VOLTS[:5]), "no run of 10 samples"),
        (lambda: npy(VOLTS * np.nan), "holds no samples"),
        (lambda: mat(data=VOLTS, t=TIME[:50]), "one length"),
        (lambda: mat(s={"note": "text"}), "holds no array of samples"),
        (_linked, "links to data elsewhere"),
        (lambda: table([], TIME, VOLTS[:, 1:]), "channel missing"),
        (lambda: table(list(OUTPUTS[:-1]), VOLTS[:, :-1]), "no column is titled 'lens 4 q4'"),
        (lambda: table(["ai0 (mV)", *NAMES[1:]], VOLTS), "others are not in volts"),
        (lambda: table(["t_s", *NAMES], TIME * 1e6, VOLTS), "outside 0.1 Hz"),
        (_rate_halves, "not evenly spaced"),
    ],
)
def test_bad_files_get_one_message_and_leave_nothing(make, message):
    with pytest.raises(InputError, match=message):
        imported(make())
    assert not Path("out.h5").exists()


def test_a_large_old_mat_file_is_refused_before_it_is_read(monkeypatch):
    monkeypatch.setattr(variables, "MAT_VALUES", VOLTS.size - 1)
    with pytest.raises(InputError, match=r"-v7\.3"):
        imported(mat(data=VOLTS))


@given(name=st.sampled_from(["npy", "mat", "mat 7.3", "tdms"]), share=st.floats(0, 0.999))
def test_a_file_cut_short_gives_its_start_or_a_message(name, share):
    path = Path(FILES[name]())
    content = path.read_bytes()
    path.write_bytes(content[: int(share * len(content))])
    try:
        _, samples = imported(path)
    except InputError:
        assert not Path("out.h5").exists()
    else:
        np.testing.assert_array_equal(samples, VOLTS[: len(samples)])


def test_nothing_is_overwritten_and_a_cancelled_import_leaves_nothing():
    def cancel(_):
        raise TimeoutError

    with pytest.raises(TimeoutError):
        imported(npy(VOLTS), progress=cancel)
    assert not Path("out.h5").exists()
    with pytest.raises(InputError, match="never overwrites"):
        import_data("d.npy", BENCH, "d.npy")
    np.testing.assert_array_equal(np.load("d.npy"), VOLTS)
