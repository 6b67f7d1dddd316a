"""`python run.py wheels`: download all that another computer needs to install with no network."""

import argparse
import re
import sys
import tomllib

import run

# pip's names of the platform, and then os_name, sys_platform, platform_system and platform_machine.
_TARGETS = {
    "windows": (["win_amd64"], "nt win32 Windows AMD64"),
    "linux": (
        [*(f"manylinux_2_{glibc}_x86_64" for glibc in range(28, 16, -1)), "manylinux2014_x86_64"],
        "posix linux Linux x86_64",
    ),
    "macos": (["macosx_14_0_arm64"], "posix darwin Darwin arm64"),
}

# Even with --platform, pip asks this computer whether a requirement such as
# `colorama; sys_platform == "win32"` applies. It has no option for that, so it is told here.
_PIP = """
import runpy
from pip._vendor.packaging import markers
target = {{**markers.default_environment(), **{environment!r}}}
markers.default_environment = target.copy
if not markers.Marker("sys_platform == '%(sys_platform)s'" % target).evaluate():
    raise SystemExit("This pip cannot gather for another system. Run this on such a system.")
runpy.run_module("pip", run_name="__main__")
"""


def requirements() -> list[str]:
    """Those of a run, of an NI server or emulator, and of building the editable install."""
    file = tomllib.loads((run.ROOT / "pyproject.toml").read_text(encoding="utf-8"))
    project, building = file["project"], [*file["build-system"]["requires"], "editables"]
    return [*building, *project["dependencies"], *project["optional-dependencies"]["remote"]]


def gather(system: str, version: str) -> None:
    platforms, markers = _TARGETS[system]
    names = ("os_name", "sys_platform", "platform_system", "platform_machine")
    environment = dict(zip(names, markers.split(), strict=True), python_version=version)
    environment["python_full_version"] = environment["implementation_version"] = f"{version}.0"
    command = [sys.executable, "-c", _PIP.format(environment=environment), "download", "--quiet"]
    command += ["--disable-pip-version-check", "--dest", "wheels", "--only-binary", ":all:"]
    command += ["--python-version", version, *(f"--platform={name}" for name in platforms)]
    run.step(
        f"Gathering the packages for Python {version} on {system}",
        [*command, *requirements()],
        lambda printed: run.trouble(printed, system, version),
    )


def main() -> None:
    parser = argparse.ArgumentParser(prog="run.py wheels", description=__doc__)
    parser.add_argument(
        "system",
        nargs="?",
        type=str.lower,
        default=run.this_system(),
        choices=list(_TARGETS),
        help="the other computer's; by default this one's",
    )
    parser.add_argument(
        "python", nargs="?", default=run.VERSION, help="its version, such as 3.12; by default ours"
    )
    options = parser.parse_args()
    run.prepare_stderr()
    found = re.fullmatch(r"3\.(\d+)(\.\d+)?", options.python)
    if not found or (3, int(found[1])) < run.OLDEST:
        parser.error(f"fsolab needs {run.WORKING}. Give a version such as 3.12.")
    gather(options.system, f"3.{int(found[1])}")
    print(
        f"The folder `wheels` now serves {', '.join(run.gathered())}. Copy this checkout to the "
        "other computer, without .venv, and run `python run.py` there."
    )


if __name__ == "__main__":
    main()
