"""Windows closes the console, logs off or shuts down, and then kills the process."""

import ctypes
import os
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

import fsolab
from fsolab.base.output import new_file
from fsolab.session import guard, signals, windows
from fsolab.session.signals import QuitSignal, exit_on_quit
from tests.benches import wait_until
from tests.core.session.spying import arrive, bench, ending, place

on_windows = pytest.mark.skipif(os.name != "nt", reason="it calls Windows itself")


@pytest.fixture(autouse=True)
def _the_process_lives_on(monkeypatch):
    monkeypatch.setattr(guard, "_closing", [])
    monkeypatch.setattr(windows, "_farewells", [])
    former = signal.signal(signal.SIGTERM, signal.SIG_DFL)
    yield
    signal.signal(signal.SIGTERM, former)


def moved_session(output="run.h5", **changes):
    """Made on another thread, so that no signal reaches the test."""
    with ThreadPoolExecutor() as pool:
        session = pool.submit(fsolab.Session, bench(**changes)).result()
    session.start(output=output)
    return session


def test_every_run_is_parked_and_closed_in_time_and_no_other_starts():
    with moved_session("a.h5") as first, moved_session("b.h5", name="other") as second:
        arrive(first, 100), arrive(second, 200)
        windows.take_leave("a test", 60)
        assert ending("a.h5") == ending("b.h5") == "The run was ended by a test."
        assert place(first) == place(second) == [0, 0]
    with pytest.raises(fsolab.FsolabError, match="being ended by a test"):
        fsolab.Session(bench())


def test_a_stage_too_slow_to_park_does_not_cost_the_recording():
    session = moved_session(stage__slew="150 urad/s")
    arrive(session, 150, "stage")
    guard._end_every_run("a test", time.monotonic() + 0.2)
    assert "The run failed. The run was ended by a test. There was no time to park the stage." in (
        ending()
    )
    with pytest.raises(fsolab.FsolabError, match="no time"):
        session.close()


def test_the_main_thread_unwinds_before_the_process_is_killed(monkeypatch):
    monkeypatch.setattr(signals, "_users", [])
    unwound = []

    def close_console():
        windows.take_leave("a test", 60)
        unwound.append(not Path("half.csv").exists())

    def work():
        with exit_on_quit(), new_file(Path("half.csv")):
            closer.start()
            wait_until(lambda: False)

    closer = threading.Thread(target=close_console)
    with pytest.raises(QuitSignal):
        work()
    closer.join()
    assert unwound == [True]


CHILD = """
import ctypes, os, sys, threading, time
from tests.benches import wait_until
from tests.core.session.spying import arrive, bench
import fsolab

session = fsolab.Session(bench())
session.start(output="run.h5")
arrive(session, 100)

def send(message, first, second):
    wait_until(lambda: "windows" in [one.name for one in threading.enumerate()])
    (thread,) = [one for one in threading.enumerate() if one.name == "windows"]
    found, user32 = [], ctypes.windll.user32
    note = ctypes.WINFUNCTYPE(int_, int_, int_)(lambda window, _: found.append(window) or 1)
    wait_until(lambda: user32.EnumThreadWindows(thread.native_id, note, 0) and found)
    return [user32.SendMessageW(*map(int_, (w, message, first, second))) for w in found]

def system():
    if sys.argv[1] == "close":
        ctypes.windll.kernelbase.CtrlRoutine(2)
    else:
        assert all(send(0x11, 0, 0))
        send(0x16, 0, 0)  # cancelled
        assert session.status().running
        send(0x16, 1, int(sys.argv[1], 0))
    os._exit(0)

int_ = ctypes.c_ssize_t
threading.Thread(target=system).start()
time.sleep(60)
"""


def can_make_windows():
    user32 = ctypes.windll.user32
    return user32.DestroyWindow(user32.CreateWindowExW(0, "STATIC", "", *[0] * 5, *[None] * 4))


@on_windows
@pytest.mark.parametrize(
    ("event", "words"),
    [("close", "console"), ("0", "shutting down"), ("0x80000000", "logging off")],
)
def test_windows_own_calls_end_a_script_whose_main_thread_is_busy(event, words):
    if event != "close" and not can_make_windows():
        pytest.skip("Wine has no display")
    script = f"import sys; sys.path.insert(0, {str(Path(__file__).parents[3])!r})\n{CHILD}"
    subprocess.run([sys.executable, "-c", script, event], check=False, timeout=200)
    assert words in ending()
    with fsolab.open_recording("run.h5") as recording:
        (sent,) = recording.commands["mirror"].pages()
    assert (sent.angle.any(), sent.angle[-1].any()) == (True, False)


@on_windows
def test_the_computer_is_kept_awake_until_the_run_ends(monkeypatch):
    asked, real = [], ctypes.windll.kernel32.SetThreadExecutionState
    wait_until(lambda: "windows" not in [thread.name for thread in threading.enumerate()])
    monkeypatch.setattr(
        windows._kernel32,
        "SetThreadExecutionState",
        lambda state: asked.append((state.value, bool(real(state)))),
    )
    with fsolab.Session(bench()):
        wait_until(lambda: asked)
        assert asked == [(0x80000001, True)]
    wait_until(lambda: asked[1:] == [(0x80000000, True)])
