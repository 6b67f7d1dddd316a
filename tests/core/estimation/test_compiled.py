"""The special functions on lanes, and the life of numba's cache."""

import os
import subprocess
import sys

import numba
import numpy as np
import pytest
from scipy import special

from fsolab.estimation import special as ours
from fsolab.estimation.lanes import load, store
from fsolab.estimation.tables import RATIO_LIMIT, WIDTH, widening


@numba.njit
def _apply(work):
    for i in range(len(work)):
        store(work, i, 0, ours.exp(load(work, i, 0)))
        store(work, i, 1, ours.log(load(work, i, 1)))
        store(work, i, 2, ours.erfc(load(work, i, 2))[0])
        store(work, i, 3, ours.erfinv(load(work, i, 3)))
        store(work, i, 4, ours.widening(load(work, i, 4)))


def test_the_special_functions_agree_with_scipy():
    count = 500 * WIDTH
    cases = [
        (np.linspace(-690, 690, count), np.exp, 1e-13),
        (np.geomspace(1e-290, 1e290, count), np.log, 1e-13),
        (np.linspace(-8, 8, count), special.erfc, 1e-12),
        (RATIO_LIMIT * np.sin(np.linspace(-np.pi, np.pi, count) / 2), special.erfinv, 1e-12),
        (np.geomspace(1, 1000, count), np.vectorize(widening), 0.01),
    ]
    work = np.stack([x.reshape(-1, WIDTH) for x, _, _ in cases], axis=1)
    work = np.concatenate([work, np.full((1, len(cases), WIDTH), np.nan)])
    _apply(work)
    assert np.isnan(work[-1]).all()
    for row, (x, reference, tolerance) in enumerate(cases):
        np.testing.assert_allclose(work[:-1, row].ravel(), reference(x), rtol=tolerance)


@pytest.fixture
def package(tmp_path):
    """A kernel whose callee is in another file."""
    folder = tmp_path / "install"
    folder.mkdir()
    callee = "from fsolab.jit import inline\n@inline\ndef half(x):\n    return x / 2\n"
    caller = (
        "from callee import half\nfrom fsolab.jit import kernel\n"
        "@kernel\ndef f(x):\n    return half(x)\nprint(f(3.0), f(3))\n"
    )
    (folder / "callee.py").write_text(callee, encoding="utf-8")
    (folder / "caller.py").write_text(caller, encoding="utf-8")
    return folder


def launch(folder, cache):
    """What the kernel gave, and the number of notices."""
    environment = {key: value for key, value in os.environ.items() if key != "NUMBA_CACHE_DIR"}
    environment |= {"XDG_CACHE_HOME": str(cache), "PYTHONDONTWRITEBYTECODE": "1"}
    command = [sys.executable, str(folder / "caller.py")]
    done = subprocess.run(command, env=environment, capture_output=True, text=True, check=True)
    return float(done.stdout.split()[0]), done.stderr.count("Compiling")


def test_compilation_happens_once_and_again_after_a_callee_changes(package, tmp_path):
    assert launch(package, tmp_path) == (1.5, 1)
    assert launch(package, tmp_path) == (1.5, 0)
    callee = package / "callee.py"
    callee.write_text(callee.read_text(encoding="utf-8").replace("2", "4"), encoding="utf-8")
    assert launch(package, tmp_path) == (0.75, 1)


@pytest.mark.skipif(sys.platform != "linux", reason="XDG_CACHE_HOME moves the cache only on Linux")
def test_a_read_only_install(package, tmp_path):
    # A file in the folder's place stops even root, whom permissions do not.
    blocked = package / "__pycache__"
    blocked.touch()
    assert launch(package, tmp_path / "cache") == (1.5, 1)
    assert launch(package, tmp_path / "cache") == (1.5, 0)
    assert launch(package, blocked / "cache") == (1.5, 1)
