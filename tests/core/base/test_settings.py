"""TOML as people type and save it."""

import locale
from pathlib import Path

import pytest

from fsolab.base.errors import InputError
from fsolab.base.settings import parse_toml
from fsolab.base.textfile import read_text
from fsolab.bench import load_bench, parse_bench
from fsolab.bench.editing import edited
from tests.benches import bench_text

PLAIN = bench_text(plan=None, name=None)


@pytest.mark.parametrize(
    ("typed", "path"),
    [
        (r'"plans\new.toml"', "plans/new.toml"),
        (r'"C:\Users\Müller\tilt.toml"  # mine', "C:/Users/Müller/tilt.toml"),
        (r'"\\server\bench\raster.toml"', "//server/bench/raster.toml"),
        (r'"\\\\server\\bench\\raster.toml"', "//server/bench/raster.toml"),
        (r"'..\plans\new.toml'", "../plans/new.toml"),
        (r"“plans\new.toml”", "plans/new.toml"),
        ('"\u202aC:\\new\\tilt.toml"', "C:/new/tilt.toml"),
        (r'"pl\u00e4ne/new.toml"', "pläne/new.toml"),
    ],
)
def test_a_windows_path_is_taken_as_typed_and_survives_the_form(typed, path):
    text = f"plan = {typed}\n{PLAIN}"
    assert parse_bench(text).plan == path
    assert parse_bench(edited(text, {("name",): "other"})).plan == path


def test_other_text_keeps_its_escapes_and_its_backslashes():
    table = parse_toml('ending = "\\r\\n"\nname = "D:\\new\\table"', "f")
    assert table == {"ending": "\r\n", "name": "D:\\new\\table"}


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("known = True", "true or false"),
        ("known = yes  # measured", "true or false"),
        ("power = None", "Remove the line"),
        ("limit = 20 urad", "units need quotes"),
        ("limit = [1.5e3 µrad, 2 mrad]", "units need quotes"),
        ('limit = "20" urad', "inside the quotes"),
        ("driver = mock", "Text needs quotes"),
        ("radii = 1/e2", "Text needs quotes"),
        (r"plan = C:\plans\a.toml", "Text needs quotes"),
        (r'plan = ""C:/plans/a.toml""', "one pair of quotes"),
        ("coupling = 0,5", "decimal point"),
        ("coupling = .5", "digit on each side"),
        ("seed = 007", "without a zero"),
        ("grid = (2, 2)", "square brackets"),
        ("grid = 2, 2", "square brackets"),
        ("matrix = [2 0; 0 1]", "commas between"),
        ("grid = [2, 2", "closing ]"),
        ('name = "bench', "quote is not closed"),
        ('name: "bench"', "Put ="),
        ('focal length = "1 m"', "no spaces"),
        ("seed =", "value is missing"),
        ("seed = 1;", "semicolon"),
        ("seed = 1 // lucky", "starts with #"),
        ("seed ＝ 1", "full-width"),
        ("the old laser", "start it with #"),
        ("[daq", "closing ]"),
        ("[optics lens]", "name has no spaces"),
        ("grid = 6x6", "square brackets"),
        ('range = "10 V",', "without a comma"),
        ("grid = [2, 2],", "without a comma"),
        ("range = «10 V»", "plain quotes"),
        ("coupling = –1", "minus sign"),
        ("coupling == 1", "one ="),
        ("coupling = 1/2", "arithmetic"),
        (r"{\rtf1\ansi", "plain text"),
        ("first = 2", "key is given twice"),
        ("[optics]", "table is given twice"),
        (r'name = "a\q"', "single quotes"),
    ],
)
def test_a_toml_error_names_its_line_and_its_real_cause(line, cause):
    with pytest.raises(InputError, match="not valid TOML: line 3 reads") as refusal:
        parse_toml(f"[optics]\nfirst = 1\n{line}\nlast = 2\n", "f")
    assert cause in str(refusal.value)


def test_spaces_that_cannot_be_seen_are_no_error():
    assert parse_toml('\ufeffrange\u202f= "10 V"\u200b', "f") == {"range": "10 V"}


def saved(name, encoding):
    Path("b.toml").write_bytes(f'name = "{name}"\n{PLAIN}'.encode(encoding))
    return Path("b.toml")


@pytest.mark.parametrize(("name", "page"), [("光学台の表", "cp932"), ("实验台", "cp936")])
def test_the_computers_own_code_page_is_read(monkeypatch, name, page):
    monkeypatch.setattr(locale, "getencoding", lambda: page)
    assert load_bench(saved(name, page)).name == name
    assert load_bench(saved(name, "utf-8")).name == name
    assert "20 µrad" in read_text(saved("20 µrad", "cp1252"))


@pytest.mark.parametrize(("name", "page"), [("Łódź, 20 µm", "cp1250"), ("стенд, 20 µm", "cp1251")])
def test_a_micro_sign_does_not_make_a_file_western(monkeypatch, name, page):
    monkeypatch.setattr(locale, "getencoding", lambda: page)
    assert load_bench(saved(name, page)).name == name


def test_another_code_page_is_named(monkeypatch, caplog):
    monkeypatch.setattr(locale, "getencoding", lambda: "cp1252")
    load_bench(saved("实验台", "gbk"))  # its first two bytes are valid UTF-8
    assert "save it as UTF-8" in caplog.text
    with pytest.raises(InputError, match="encoding is not UTF-8"):
        load_bench(saved("光学台の表", "cp932"))


def test_a_recorded_bench_with_a_slip_of_case_still_opens():
    text = bench_text(optics__link_distance="3 Mm")
    with pytest.raises(InputError, match=r"link_distance.*write mm"):
        parse_bench(text)
    assert parse_bench(text, check_drivers=False).optics.link_distance == 3e6
