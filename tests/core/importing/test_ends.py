"""What stands at the ends of a text table and is no sample is not stored as one."""

from pathlib import Path

import numpy as np
import pytest

from fsolab.base.errors import InputError
from fsolab.readers import text as text_reader
from fsolab.readers.waveform import read_waveform
from tests.core.importing.files import CHANNELS, VOLTS, imported, text


def ending(path, tail="", cut=0, encoding="utf-8"):
    content = Path(path).read_text(encoding="utf-8")
    Path(path).write_text(content[: len(content) - cut] + tail, encoding=encoding)
    return path


@pytest.fixture(params=[1, 1000], autouse=True)
def _any_block_size(request, monkeypatch):
    monkeypatch.setattr(text_reader, "_BLOCK_LINES", request.param)


@pytest.mark.parametrize("style", ["{:.4f}", "{:.4e}"])
@pytest.mark.parametrize("cut", range(2, 16))
def test_a_last_line_that_is_cut_is_left_out(style, cut):
    path = text(CHANNELS, lambda n, _: ",".join(map(style.format, VOLTS[n])))
    made, samples = imported(ending(path, cut=cut))
    np.testing.assert_array_equal(samples, VOLTS[:-1])
    assert "The last line is cut short, and was left out." in made.notices


def test_a_whole_last_line_needs_no_line_end():
    made, samples = imported(ending(text(CHANNELS), cut=1))
    np.testing.assert_array_equal(samples, VOLTS)
    assert len(made.notices) == 1  # of the rate


def test_a_cut_among_numbers_of_any_length_cannot_be_known_and_is_told():
    path = text(CHANNELS, lambda n, v: v + "1" * (n % 2))
    made, samples = imported(ending(path, "1.0001,1.0002,1.0003,1.5"))
    assert (len(samples), samples[-1, -1]) == (25, 1.5)
    assert "stops at '1.5' without a line end" in made.notices[0]


def test_a_typed_waveform_keeps_its_short_last_line():
    Path("w.csv").write_text("x_rad,y_rad\n" + "0.25,0.25\n" * 20 + "0,0", encoding="utf-8")
    assert read_waveform(Path("w.csv"), unit=None, rate=1.0)[1][-1].tolist() == [0, 0]


@pytest.mark.parametrize(
    ("head", "row", "summary"),
    [
        (f",{CHANNELS}", ",{v}", "Mean,1,1,1,1\nStd. dev.,0.1,0.1,0.1,0.1\n"),
        (f"State,{CHANNELS}", "ok,{v}", "Mittelwert,1.0000,1.0000,1.0000,1.0000\n"),
        (f"{CHANNELS},Comment", "{v},", "1.0000,1.0000,1.0000,1.0000,average\n"),
        (f"Time (us),{CHANNELS}", "{us},{v}", "\nMax,1.2,1.2,1.2,1.2\n"),
    ],
)
def test_a_labelled_summary_is_left_out(head, row, summary):
    made, samples = imported(ending(text(head, row), summary))
    np.testing.assert_array_equal(samples, VOLTS)
    assert "below the data, was left out" in str(made.notices)


def test_a_labelled_row_of_gains_is_refused():
    with pytest.raises(InputError, match=r"line 2: 'Gain 2 2 2 2'.*start it with #"):
        imported(text(f"State,{CHANNELS}\nGain,2,2,2,2", "ok,{v}"))


@pytest.mark.parametrize(
    ("head", "row"),
    [
        (f"Mode,{CHANNELS}", "Average,{v}"),
        (f"t (us),{CHANNELS},Comment", lambda n, v: f"{20 * n},{v}," + "max" * (n == 23)),
    ],
)
def test_a_mode_or_a_remark_on_a_sample_is_no_label(head, row):
    np.testing.assert_array_equal(imported(text(head, row))[1], VOLTS)


def test_gains_or_means_without_a_label_are_told():
    made, _ = imported(text(f"{CHANNELS}\n2,2,2.5,2"))
    assert "The first row, '2 2 2.5 2', has other digits" in made.notices[0]
    made, _ = imported(ending(text(CHANNELS), "\n" + ",".join(["1.00412345"] * 4) + "\n"))
    assert "The last row" in made.notices[0]


@pytest.mark.parametrize(
    ("footer", "delimiter", "encoding"),
    [
        ("# Sample rate: 50 kHz\n", ",", "utf-8"),
        ("End of data\nSample rate,50000,,\n", ",", "utf-8"),
        ("Sample rate: 50 kHz", " ", "utf-8"),
        ("dt = 20 µs\n\n", "\t", "utf-16"),
        ("dt = 20 µs\n", "\t", "cp1252"),
    ],
)
def test_a_rate_in_the_footer_is_read(footer, delimiter, encoding, monkeypatch):
    monkeypatch.setattr(text_reader, "_HEAD_LINES", 15)
    monkeypatch.setattr("fsolab.readers.text_ends._TAIL_BYTES", 201)
    made, samples = imported(ending(text("", delimiter=delimiter), footer, encoding=encoding))
    assert made.sample_rate == 5e4
    np.testing.assert_array_equal(samples, VOLTS)


def test_a_footer_that_may_be_about_the_clock_is_asked_about():
    with pytest.raises(InputError, match=r"'Step: 2e-5'.*--rate"):
        imported(ending(text(CHANNELS), "Step: 2e-5\n"))
