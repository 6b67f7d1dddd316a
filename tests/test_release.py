"""The wheel and run.py, as a new user meets them."""

import json
import os
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

import run

ROOT = Path(__file__).parents[1]


def test_the_wheel_holds_every_file_and_runs_outside_the_checkout(tmp_path):
    build = [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path]
    subprocess.run(build, cwd=ROOT, check=True, capture_output=True)
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        wheel.extractall("site")
        packed = {name for name in wheel.namelist() if ".dist-info" not in name}
    packages = [ROOT / "fsolab", ROOT / "instruments/fsolab_instruments", ROOT / "ui/fsolab_ui"]
    assert packed == {
        path.relative_to(package.parent).as_posix()
        for package in packages
        for path in package.rglob("*")
        if path.is_file() and "__pycache__" not in path.parts
    }

    def python(*arguments):
        environment = {**os.environ, "PYTHONPATH": str(tmp_path / "site")}
        return subprocess.check_output([sys.executable, *arguments], env=environment).decode()

    assert str(tmp_path / "site") in python("-c", "import fsolab; print(fsolab.__file__)")
    recorded = python(
        "-m", "fsolab_ui", *["record", "--fast", "--seconds", "0.2", "-o", "a.h5", "--json"]
    )
    assert json.loads(recorded)["frames"] == 200
    assert python("-m", "fsolab_ui", "replay", "a.h5", "--json") == recorded


@pytest.fixture
def steps(monkeypatch, tmp_path):
    """run.py in an empty checkout, with its slow steps noted instead of taken."""
    taken = []

    def step(what, command, remedy):
        taken.append(command[2] if command[2] == "venv" else command[-1])
        run.VENV.mkdir(exist_ok=True)

    (tmp_path / "pyproject.toml").write_text("one", encoding="ascii")
    monkeypatch.setattr(run, "ROOT", tmp_path)
    monkeypatch.setattr(run, "VENV", tmp_path / ".venv")
    monkeypatch.setattr(run, "PYTHON", tmp_path / ".venv" / "python")
    monkeypatch.setattr(run, "step", step)
    return taken


def test_run_py_installs_only_when_it_must(steps, monkeypatch):
    run.install("")
    monkeypatch.setattr(run, "PYTHON", Path(sys.executable))
    for extras in ("", "[test]", "", "[test]"):
        run.install(extras)
    assert steps == ["venv", ".", ".[test]"]
    Path("pyproject.toml").write_text("two", encoding="ascii")
    run.install("")
    assert steps[3:] == ["."]
