"""Run fsolab from a checkout. It needs nothing but Python.

    python run.py [ARGS]                      the fsolab command
    python run.py test [PYTEST ARGS]          the tests
    python run.py wheels [SYSTEM] [PYTHON]    gather the packages for a computer with no network

It makes a virtual environment in .venv, and installs the project there whenever pyproject.toml has
changed. An old Python must be able to read this file, to be told that it is too old.
"""

import compileall
import hashlib
import io
import os
import platform
import re
import signal
import subprocess
import sys
import sysconfig
from collections.abc import Callable
from pathlib import Path

ROOT = Path(__file__).resolve().parent
VENV = ROOT / ".venv"
PYTHON = VENV / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
PACKAGES = ("fsolab", "instruments/fsolab_instruments", "ui/fsolab_ui")
OLDEST = (3, 11)
WORKING = "64-bit Python 3.11 to 3.14"  # for which every package has wheels; a later one is tried
SYSTEMS = {"windows": r"win.amd64", "linux": r"linux.*x86_64", "macos": r"macosx.*arm64"}
"""Each as a platform is named, by Python and in a wheel's name."""

VERSION = f"{sys.version_info[0]}.{sys.version_info[1]}"
WINDOWLESS = os.name == "nt" and sys.stderr is None  # started by pythonw
_IDENTITY = "import pip, sys; print('%d.%d' % sys.version_info[:2], sys.maxsize)"
# hatchling has one wheel for every Python, so where it is not found nothing was reached.
_NO_NETWORK = r"Retry\(total=0|(Connection|Proxy|SSL|Timeout)Error:|found for hatchling"
_NO_WHEEL = r"No matching distribution found for ([\w.-]+)|ResolutionImpossible|different Python"


def this_system() -> str:
    name = f"macosx-{platform.machine()}" if sys.platform == "darwin" else sysconfig.get_platform()
    return next((system for system in SYSTEMS if re.search(SYSTEMS[system], name)), name)


def gathered() -> "list[str]":
    """What the folder `wheels` is for, such as "windows 3.12". numba has a wheel for each."""
    return sorted(
        {
            f"{system} 3.{found[1]}"
            for wheel in ROOT.glob("wheels/numba-*.whl")
            for system, pattern in SYSTEMS.items()
            for found in re.finditer(rf"-cp3(\d+)-cp3\d+-.*{pattern}", wheel.name)
        }
    )


def prepare_stderr() -> None:
    """As fsolab's own: UTF-8 in a file. With none, `print` would turn to standard output."""
    if sys.stderr is None:
        sys.stderr = io.StringIO()
    elif isinstance(sys.stderr, io.TextIOWrapper) and not sys.stderr.isatty():
        sys.stderr.reconfigure(encoding="utf-8", errors="replace")


def step(what: str, command: "list[str]", remedy: "str | Callable[[str], str]") -> None:
    """`remedy` is a sentence, or a function that makes one from what the command printed."""
    # Standard output belongs to fsolab: --json promises one object there and nothing else.
    print(f"{what}...", file=sys.stderr, flush=True)
    done = subprocess.run(
        command,
        cwd=ROOT,
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        env={**os.environ, "PYTHONIOENCODING": "utf-8"},
    )
    printed = done.stdout.decode(errors="replace").replace("\r\n", "\n")
    print(printed, end="", file=sys.stderr, flush=True)
    if done.returncode:
        text = f"{what.split(',')[0]} failed. {remedy(printed) if callable(remedy) else remedy}"
        fail(f"{printed[-600:]}\n{text}" if WINDOWLESS else text)  # a box has nothing above it


def fail(text: str) -> None:
    if WINDOWLESS:
        import ctypes

        ctypes.windll.user32.MessageBoxW(None, text, "fsolab", 0x10)  # MB_ICONERROR
    sys.exit(text)


def trouble(printed: str, system: str, version: str) -> str:
    """Why pip could not get the packages for such a Python from the network."""
    if re.search(_NO_NETWORK, printed):
        return "Check the network connection, and run this again."
    missing = re.search(_NO_WHEEL, printed)
    if missing:
        return (
            f"{missing[1] or 'A package that fsolab needs'} has no wheel for Python {version} on "
            f"{system}. Use {WORKING}, on Windows or Linux for x86-64, or on an Apple-silicon Mac."
        )
    return "pip gives the cause above. Mend that, and run this again."


def install_remedy(printed: str, offline: bool) -> str:
    here, held = f"{this_system()} {VERSION}", gathered()
    gather = f"run `python run.py wheels {here}` where there is a network, and copy `wheels` here."
    if offline and re.search(_NO_WHEEL, printed):
        return f"The folder `wheels` lacks a package. Delete it, or {gather}"
    remedy = trouble(printed, this_system(), VERSION)
    if not re.search(_NO_NETWORK, printed):
        return remedy
    if here in held:  # so it is the tests that are being installed
        return f"{remedy} The folder `wheels` does not hold the packages for the tests."
    if held:
        return (
            f"The network cannot be reached, and the folder `wheels` is for {', '.join(held)}, "
            f"while this Python is {here}. Use such a Python, or {gather}"
        )
    return f"{remedy} If this computer has none, {gather} fsolab works with {WORKING}."


def venv_identity() -> "list[str]":
    """The version and the largest size of the Python in .venv, or nothing if it has no pip."""
    try:
        found = subprocess.check_output([str(PYTHON), "-c", _IDENTITY], stderr=subprocess.DEVNULL)
    except (OSError, subprocess.CalledProcessError):
        return []
    return found.decode(errors="replace").split()


def make_venv() -> None:
    step(
        "Making a virtual environment",
        [sys.executable, "-m", "venv", "--clear", str(VENV)],
        f"Check that you may write to {ROOT}, and that fsolab is not running. "
        "On Debian or Ubuntu, run: sudo apt-get install python3-venv",
    )


def mend_path_file() -> None:
    """Name the packages' folders by relative paths, which are plain ASCII.

    The install writes whole paths as UTF-8, and Python 3.11 reads them in the system's code page.
    In a folder such as C:\\Müller it then finds nothing, or does not even start.
    """
    for site in ("Lib/site-packages", "lib/*/site-packages"):
        for path in VENV.glob(f"{site}/*fsolab*.pth"):
            if not path.read_bytes().isascii():
                folders = [os.path.relpath((ROOT / name).parent, path.parent) for name in PACKAGES]
                path.write_text("\n".join(folders) + "\n", encoding="ascii")


def has_its_python() -> bool:
    """A .venv that was copied from another computer, or whose Python was removed, has not."""
    settings = VENV / "pyvenv.cfg"
    text = settings.read_text(encoding="utf-8", errors="replace") if settings.exists() else ""
    at_home = all(map(os.path.isdir, re.findall(r"(?m)^home = (.*)", text)))
    return PYTHON.exists() and (at_home or bool(venv_identity()))  # asking it is slow


def install(extras: str) -> None:
    """Install the project unless this very set-up is installed, in this very folder."""
    recipe = (ROOT / "pyproject.toml").read_bytes() + os.fsencode(ROOT)
    digest = hashlib.sha256(recipe).hexdigest()
    stamp = VENV / "fsolab-installed.txt"
    installed = stamp.read_text(encoding="latin-1") if stamp.exists() and has_its_python() else ""
    mend_path_file()  # somebody may have run pip by hand
    if installed in (digest + extras, digest + "[test]"):
        return
    if venv_identity() != [VERSION, str(sys.maxsize)]:  # another Python's may be why it failed
        make_venv()
    # Building numba or Qt from source takes long, and then fails with pages of compiler output.
    options = ["--quiet", "--disable-pip-version-check", "--only-binary", ":all:"]
    offline = not extras and f"{this_system()} {VERSION}" in gathered()
    if offline:
        options += ["--no-index", "--find-links", "wheels"]
    step(
        f"Installing fsolab{' from `wheels`' * offline}, which takes a minute or two",
        [str(PYTHON), "-m", "pip", "install", *options, "--editable", f".{extras}"],
        lambda printed: install_remedy(printed, offline),
    )
    mend_path_file()
    for name in PACKAGES:  # as pip does for a plain install: other users may not write here
        compileall.compile_dir(str(ROOT / name), quiet=2)
    stamp.write_text(digest + extras, encoding="ascii")


def main() -> None:
    if sys.version_info < OLDEST or sys.maxsize < 2**32:
        bits = 64 if sys.maxsize > 2**32 else 32
        fail(f"fsolab needs {WORKING}, and this is {bits}-bit {platform.python_version()}.")
    prepare_stderr()
    arguments = sys.argv[1:]
    if arguments[:1] == ["wheels"]:
        if not venv_identity():
            make_venv()  # for its pip
        command = [str(PYTHON), str(ROOT / "gather_wheels.py"), *arguments[1:]]
    elif arguments[:1] == ["test"]:
        install("[test]")
        os.chdir(ROOT)
        # Four workers even on two cores: much of the time goes in waiting for real-time benches.
        command = [str(PYTHON), "-m", "pytest", "-n4", "--dist=worksteal", *arguments[1:]]
    else:
        install("")
        python = PYTHON.with_name("pythonw.exe") if WINDOWLESS else PYTHON
        command = [str(python), "-P", "-m", "fsolab_ui", *arguments]
    if os.name != "nt":
        os.execv(command[0], command)  # so that signals reach fsolab itself
    # The console sends Ctrl-C and Ctrl-Break to the child too. Wait while it parks.
    for number in (signal.SIGINT, signal.SIGBREAK):
        signal.signal(number, lambda *_: None)
    sys.exit(subprocess.call(command))


if __name__ == "__main__":
    try:
        main()
    except KeyboardInterrupt:
        sys.exit(130)
