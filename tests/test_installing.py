"""run.py in any folder, on any Python, and with no network."""

import io
import os
import site
import sys
import zipfile
from pathlib import Path

import pytest

import gather_wheels
import run

NO_NETWORK = """WARNING: Retrying (Retry(total=0)) after connection broken by 'NewConnectionError'
ERROR: No matching distribution found for h5py<4,>=3.12.1"""
NO_WHEEL = "ERROR: No matching distribution found for h5py<4,>=3.12.1"


@pytest.fixture(autouse=True)
def checkout(monkeypatch, tmp_path):
    root = tmp_path / "Müller Łódź"
    (root / "wheels").mkdir(parents=True)
    (root / "pyproject.toml").write_text("one", encoding="ascii")
    monkeypatch.setattr(run, "ROOT", root)
    monkeypatch.setattr(run, "VENV", root / ".venv")
    monkeypatch.setattr(run, "PYTHON", Path(sys.executable))
    monkeypatch.setattr(run, "this_system", lambda: "windows")
    return root


def hold(version, platform="win_amd64"):
    tag = "cp" + version.replace(".", "")
    (run.ROOT / "wheels" / f"numba-0.61.0-{tag}-{tag}-{platform}.whl").touch()


@pytest.fixture
def commands(monkeypatch):
    taken = []

    def step(what, command, remedy):
        taken.append(command)
        run.VENV.mkdir(exist_ok=True)

    monkeypatch.setattr(run, "step", step)
    return taken


def test_the_path_file_is_read_alike_in_every_code_page(checkout, commands, monkeypatch):
    packages = run.VENV / "Lib" / "site-packages"
    folders = [checkout, checkout / "instruments", checkout / "ui"]
    for folder in (packages, *folders):
        folder.mkdir(parents=True, exist_ok=True)
    path = packages / "_fsolab.pth"
    path.write_text("\n".join(map(str, folders)), encoding="utf-8")
    run.install("")
    assert path.read_bytes().isascii()
    monkeypatch.setattr(sys, "path", [])
    site.addsitedir(str(packages), set())
    assert list(map(Path, sys.path[1:])) == folders


@pytest.mark.parametrize(("platform", "offline"), [("win_amd64", True), ("linux_x86_64", False)])
def test_gathered_wheels_are_used_if_they_are_for_this_computer(commands, platform, offline):
    hold(run.VERSION, platform)
    run.install("")
    assert ("--no-index" in commands[-1]) == offline


def test_another_python_s_environment_is_made_again(commands, monkeypatch):
    monkeypatch.setattr(run, "VERSION", "3.99")
    run.install("")
    assert commands[0][2] == "venv"


def test_an_environment_from_another_computer_is_not_trusted(commands, monkeypatch):
    run.install("")
    monkeypatch.setattr(run, "venv_identity", list)
    run.install("")
    assert len(commands) == 1
    (run.VENV / "pyvenv.cfg").write_text("home = /nowhere/Python312\n", encoding="utf-8")
    run.install("")
    assert commands[1][2] == "venv"


@pytest.mark.parametrize(
    ("printed", "held", "words", "not_words"),
    [
        (NO_WHEEL, None, f"h5py has no wheel .* Use {run.WORKING}", "network"),
        ("ERROR: ResolutionImpossible: for help", None, run.WORKING, "network"),
        (NO_NETWORK, None, "Check the network.* run.py wheels windows", "no wheel"),
        (NO_NETWORK, "3.99", "`wheels` is for windows 3.99, while this", "Check the network"),
        (NO_WHEEL, run.VERSION, "`wheels` lacks a package", "no wheel"),
        ("OSError: [Errno 28] No space left on device", None, "cause above", "network"),
    ],
)
def test_a_failed_install_names_its_cause(printed, held, words, not_words):
    if held:
        hold(held)
    pip = [sys.executable, "-S", "-c", f"raise SystemExit({printed!r})"]
    with pytest.raises(SystemExit, match=words) as failure:
        run.step("Installing", pip, lambda text: run.install_remedy(text, held == run.VERSION))
    assert not_words not in str(failure.value)


def test_the_tests_need_a_network_even_with_wheels():
    hold(run.VERSION)
    remedy = run.install_remedy(NO_NETWORK, offline=False)
    assert "for the tests" in remedy
    assert "run.py wheels" not in remedy


def test_an_install_speaks_utf_8_and_never_on_standard_output(capsys, monkeypatch):
    file = io.TextIOWrapper(io.BytesIO(), encoding="cp1252")
    for stream in (None, file):
        with monkeypatch.context() as patch:
            patch.setattr(sys, "stderr", stream)
            run.prepare_stderr()
            run.step("Installing", [sys.executable, "-S", "-c", "print('光学')"], "")
    assert "光学" in file.buffer.getvalue().decode()
    assert not capsys.readouterr().out


def test_with_no_console_the_box_holds_what_pip_said(monkeypatch):
    boxes = []
    monkeypatch.setattr(run, "WINDOWLESS", True)
    monkeypatch.setattr(run, "fail", boxes.append)
    run.step("Installing", [sys.executable, "-S", "-c", "raise SystemExit('No space')"], "Mend it.")
    assert boxes == ["No space\n\nInstalling failed. Mend it."]


def wheel(folder, name, tag, *needs):
    with zipfile.ZipFile(folder / f"{name}-1-{tag}.whl", "w") as file:
        about = [f"Metadata-Version: 2.1\nName: {name}\nVersion: 1", *needs]
        file.writestr(f"{name}-1.dist-info/METADATA", "\nRequires-Dist: ".join(about))
        file.writestr(f"{name}-1.dist-info/WHEEL", f"Wheel-Version: 1.0\nTag: {tag}")


@pytest.mark.parametrize(
    ("system", "platform", "extra"),
    [("windows", "win_amd64", "colours"), ("linux", "manylinux_2_27_x86_64", "distro")],
)
def test_wheels_are_gathered_as_the_other_computer_would_ask(
    system, platform, extra, tmp_path, monkeypatch
):
    needs = [
        "colours; sys_platform == 'win32'",
        "distro; platform_system == 'Linux'",
        "backport; python_version < '3.13'",
    ]
    wheel(tmp_path, "numba", f"cp313-cp313-{platform}", *needs)
    for name in ("colours", "distro", "backport"):
        wheel(tmp_path, name, "py3-none-any")
    settings = {"NO_INDEX": "1", "FIND_LINKS": tmp_path.as_uri(), "CONFIG_FILE": os.devnull}
    for name, value in settings.items():
        monkeypatch.setenv(f"PIP_{name}", value)
    monkeypatch.setattr(gather_wheels, "requirements", lambda: ["numba"])
    gather_wheels.gather(system, "3.13")
    assert {path.name.split("-")[0] for path in run.ROOT.glob("wheels/*")} == {"numba", extra}
    assert run.gathered() == [f"{system} 3.13"]
