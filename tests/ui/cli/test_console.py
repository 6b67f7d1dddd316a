"""The command with no console, with its output redirected, and from a shortcut."""

import configparser
import errno
import io
import os
import shlex
import subprocess
import sys
from pathlib import Path

import platformdirs
import pytest

import fsolab
from fsolab_ui import logs
from fsolab_ui.cli import app, console

EXAMPLE = Path(__file__).parents[3] / "recordings" / "example.h5"


def status(command, *arguments):
    with pytest.raises(SystemExit) as exit_:
        command(*arguments)
    return exit_.value.code or 0


@pytest.fixture
def windowless(monkeypatch):
    """Runs a command as pythonw does. Gives its status, and the boxes that it showed."""

    def run(command, *arguments):
        boxes = []
        with monkeypatch.context() as patch:
            patch.setattr(console, "show_error", boxes.append)
            patch.setattr(sys, "argv", ["fsolab", *arguments])
            for name in ("stdin", "stdout", "stderr"):
                patch.setattr(sys, name, None)
            return status(command), boxes

    return run


def test_record_needs_no_console(windowless):
    assert windowless(app.main, "record", "--fast", "--seconds", "0.1", "-o", "a.h5") == (0, [])
    assert fsolab.replay("a.h5").frames == 100


def test_only_a_person_at_the_window_is_shown_a_box(windowless):
    failed, (box,) = windowless(app.window, "--bench", "dmo")
    assert (failed, "Did you mean 'demo'" in box) == (2, True)
    assert windowless(app.window, "--bench", "dmo", "--seconds", "1") == (2, [])
    assert windowless(app.main, "record", "--bench", "dmo") == (2, [])


def test_a_mistyped_option_of_the_window_is_shown_in_a_box(windowless):
    failed, (box,) = windowless(app.window, "--bnech", "demo")
    assert (failed, "--bnech" in box) == (2, True)


@pytest.mark.parametrize(
    ("arguments", "error"),
    [
        (["record", "--secnods", "1"], "--secnods"),
        (["record", "--bench", "dmo"], "Did you mean 'demo'"),
        (["replay", "lost.h5", "gone.h5"], "gone.h5 does not exist"),
    ],
)
def test_with_no_console_an_error_goes_to_the_log_once(windowless, monkeypatch, arguments, error):
    log = Path("fsolab.log")
    monkeypatch.setattr(logs, "log_path", lambda: log)
    assert windowless(app.main, *arguments) == (2, [])
    assert log.read_text(encoding="utf-8").count(error) == 1


def test_output_to_a_full_disk_gets_a_message(monkeypatch, capsys):
    class Full(io.StringIO):
        def write(self, text):
            raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(sys, "stdout", Full())
    assert status(app.main, ["info", str(EXAMPLE)]) == 1
    assert capsys.readouterr().err.endswith("is full. Free some space.\n")


def test_a_suggested_command_quotes_a_name_with_a_space(cli):
    assert '`fsolab check --bench "my bench.toml"`' in cli("init", "-o", "my bench.toml").out


def test_redirected_output_is_utf_8(monkeypatch):
    out, err = (io.TextIOWrapper(io.BytesIO(), encoding="cp1252") for _ in range(2))
    monkeypatch.setattr(sys, "stdout", out)
    monkeypatch.setattr(sys, "stderr", err)
    assert [status(app.main, ["init", "-o", "αβ.toml"]) for _ in range(2)] == [0, 2]
    assert "Wrote αβ.toml" in out.buffer.getvalue().decode()
    assert "αβ.toml already exists" in err.buffer.getvalue().decode()


def test_a_reader_that_leaves_early_is_no_bug():
    code = "import sys; sys.stdin.read(); import fsolab_ui.__main__"
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    with subprocess.Popen([sys.executable, "-c", code, "--version"], **pipes) as child:
        child.stdout.close()
        child.stdin.close()
        assert child.stderr.read() == b""


def test_wildcards_are_expanded_but_not_brackets_or_notes(monkeypatch):
    for name in ("b.h5", "a1.h5", "a[1].h5"):
        Path(name).touch()
    monkeypatch.setenv("DAY", "monday")
    kept = ["[b].h5", "none*.h5", "--note", "*", "--note=$DAY", "a[1].h5"]
    typed = [*kept, "a[1]*", "?.h5", "a*.h5", "$DAY.h5"]
    assert [*console.expanded(typed)] == [*kept, "a[1].h5", "b.h5", "a1.h5", "a[1].h5", "monday.h5"]


def test_a_tilde_is_the_home_only_as_a_folder_of_its_own():
    about = ["~5 mW.h5", "~root"]
    home, *rest = console.expanded(["~/a.h5", *about])
    assert (Path(home), rest) == (Path.home() / "a.h5", about)


def test_a_quoted_folder_may_end_in_a_backslash():
    Path("my runs").mkdir()
    assert [*console.expanded(['my runs"', 'lens 2"'])] == ["my runs", 'lens 2"']


def test_a_file_that_ends_too_soon_is_not_taken_for_ctrl_d(cli, monkeypatch):
    def short(*_):
        raise EOFError("Ran out of input")

    monkeypatch.setattr("fsolab.base.output.write_new", short)
    outcome = cli("init")
    assert (outcome.status, "Ran out of input" in outcome.err) == (1, True)


def test_the_log_of_a_test_is_not_the_user_s(tmp_path_factory):
    assert logs.log_path().is_relative_to(tmp_path_factory.getbasetemp())


def test_info_loads_nothing_that_only_estimating_needs():
    code = "import sys\ntry: import fsolab_ui.__main__\nfinally: print(*sys.modules)"
    printed = subprocess.check_output([sys.executable, "-c", code, "info", EXAMPLE]).decode()
    assert "all match" in printed
    assert not {"numba", "scipy.special", "rich", "matplotlib"} & set(printed.split())


@pytest.mark.skipif(sys.platform == "darwin", reason="macOS gets no shortcut")
def test_a_shortcut_starts_this_python_in_this_folder(cli, monkeypatch, tmp_path):
    monkeypatch.setattr(platformdirs, "user_desktop_path", lambda: tmp_path / "Desktop")
    folder = tmp_path / "Müller α"
    python = tmp_path / "Müller 100% $new" / "python.exe"
    folder.mkdir()
    monkeypatch.chdir(folder)
    monkeypatch.setattr(sys, "executable", str(python))
    path = Path(cli("shortcut", "--json").json["file"])
    written = path.read_bytes()
    if os.name == "nt":
        from PyQt6.QtCore import QFileInfo

        assert Path(QFileInfo(str(path)).symLinkTarget()) == python.with_name("pythonw.exe")
        for text in (str(folder), "-P -m fsolab_ui gui", "fsolab.ico"):
            assert text.encode("utf-16-le") in written
    else:
        file = configparser.ConfigParser(interpolation=None)
        file.read_string(written.decode())
        program, *arguments = shlex.split(file["Desktop Entry"]["Exec"])
        assert program == f"{tmp_path}/Müller 100%% \\$new/python.exe"
        assert (arguments[-1], file["Desktop Entry"]["Path"]) == ("gui", str(folder))
    again = cli("shortcut")
    assert (again.status, "delete it" in again.err, path.read_bytes()) == (2, True, written)
