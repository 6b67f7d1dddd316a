import json
import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest

import fsolab
from fsolab.bench import preset_names
from fsolab_ui import display, logs
from tests.benches import bench_text, wait_until

FSOLAB = [sys.executable, "-m", "fsolab_ui"]
QUICK = ("record", "--fast", "--seconds", "0.5", "--seed", "1")


def test_record_and_replay_print_the_same_json(cli):
    recorded = cli(*QUICK, "-o", "a.h5", "--json", "--note", "[red]first light").json
    assert (recorded["frames"], recorded["lost_samples"]) == (500, 0)
    assert recorded["reference"] == "truth"
    assert recorded["rmse_urad"] == pytest.approx({"aoa": 1.6, "pointing": 5.7, "jitter": 5.9}, 0.2)
    assert cli("replay", "a.h5", "--json").json == recorded
    assert "[red]first light" in cli("info", "a.h5").out


def test_the_error_table_compares_with_truth_and_commands(cli):
    table = cli(*QUICK).out
    (path,) = Path("recordings").glob("*-demo.h5")
    errors = fsolab.replay(path).errors
    for reference in ("truth", "commanded"):
        row = next(r for r in table.splitlines() if r.split()[:2] == [reference, "pointing"])
        assert f"{errors[reference]['pointing'].rmse * 1e6:.2f}" in row.split()


def test_a_plan_sets_the_length_of_a_run(cli):
    assert cli("record", "--plan", "steps", "--fast", "--json").json["frames"] == 6000


def test_replay_of_many_files_goes_on_past_a_bad_one(cli):
    cli(*QUICK, "-o", "a.h5")
    cli(*QUICK, "-o", "b.h5", "--bench", "paper")
    outcome = cli("replay", "a.h5", "missing.h5", "b.h5", "--estimator", "wls")
    assert outcome.status == 2
    assert "missing.h5 does not exist" in outcome.err
    assert [row.split()[:2] for row in outcome.out.splitlines()[-2:]] == [
        ["a.h5", "wls"],
        ["b.h5", "wls"],
    ]
    assert len(cli("replay", "a.h5", "b.h5", "--json").json["files"]) == 2


def test_a_sweep_against_a_narrow_prior_tells_the_user_to_use_ml(cli):
    cli("record", "--bench", "paper", "--plan", "steps", "--fast", "--seed", 1, "-o", "a.h5")
    assert "use --estimator ml" in cli("replay", "a.h5", "--estimator", "map").err
    assert "ml" not in cli("replay", "a.h5", "--estimator", "ml").err


def test_a_fitted_prior_is_printed_as_a_bench_table_and_used(cli):
    Path("b.toml").write_text(bench_text("paper", prior=None), encoding="utf-8")
    cli("record", "--bench", "b.toml", "--fast", "--seconds", 20, "--seed", 1, "-o", "a.h5")
    assert "--fit-prior" in cli("replay", "a.h5", "--estimator", "map").err
    fitted = cli("replay", "a.h5", "--estimator", "kalman", "--fit-prior", "--json").json
    assert fitted["prior"]["jitter_std"] == pytest.approx(10e-6, rel=0.15)
    assert fitted["rmse_urad"]["pointing"] == pytest.approx(7.5, rel=0.12)
    printed = cli("replay", "a.h5", "--fit-prior").out.partition("\n\n")[0]
    Path("c.toml").write_text(bench_text("paper", prior=None) + printed, encoding="utf-8")
    assert vars(fsolab.load_bench("c.toml").prior) == pytest.approx(fitted["prior"], rel=1e-3)


def test_record_closes_a_loop_and_shows_its_timing(cli):
    result = cli(
        *QUICK, "-o", "a.h5", "--loop", "stage:aoa", "--setpoint", "40 µrad", "0", "--json"
    )
    assert result.json["loop"]["rate_hz"] == pytest.approx(200)
    with fsolab.open_recording("a.h5") as recording:
        aoa = recording.load(0.2).truth.aoa
    assert aoa.mean(axis=0) == pytest.approx((40e-6, 0), abs=1e-6)


@pytest.mark.parametrize("preset", preset_names())
def test_init_writes_a_bench_file_once(cli, preset):
    assert cli("init", "--preset", preset, "-o", "new/b.toml").status == 0
    assert fsolab.load_bench("new/b.toml").name == preset
    assert cli("init", "-o", "new/b.toml").status == 2
    assert preset in cli("init", "--help").out


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["record", "--bench", "dmo"], "Did you mean 'demo'"),
        (["record", "--plan", "step"], "Did you mean 'steps'"),
        (["record", "--estimator", "mle"], "Did you mean 'ml'"),
        (["record", "--seconds", "0"], "positive time"),
        (["record", "--seconds", "nan"], "positive time"),
        (["record", "--seconds", "1e308"], "up to a year"),
        (["record", "--plan", "p" * 300], "no built-in plan"),
        (
            ["record", "--bench", "b" * 300 + ".toml"],
            "not exist" if os.name == "nt" else "Cannot read",
        ),
        (["record", "--loop", "mirror", "--plan", "steps"], "Open it first"),
        (["record", "-o", "data.csv"], "End it in .h5"),
        (["record", "--fast"], "Give --seconds"),
        (["record", "--calibration", "none.toml"], "does not exist"),
        (["record", "--setpoint", "0", "0"], "Add --loop"),
        (["record", "-o", "."], "already exists"),
        (["record", "--bench", "pxi144", "--fast"], "Only the mock"),
        (["replay", "a.h5", "b.h5", "-o", "c.h5"], "one at a time"),
        (["init", "--preset", "usb"], "Did you mean 'usb16'"),
    ],
)
def test_bad_input_gets_one_message_and_status_2(cli, arguments, words):
    outcome = cli(*arguments, "--json")
    assert (outcome.status, outcome.err.count("\n")) == (2, 1)
    assert words in outcome.err
    assert words in outcome.json["error"]
    assert not list(Path().rglob("*.h5"))


def test_a_bug_gets_a_message_and_its_traceback_goes_to_the_log(cli, monkeypatch):
    monkeypatch.setattr("fsolab.base.output.write_new", lambda *_: 1 / 0)
    monkeypatch.setattr(logs, "log_path", lambda: Path("fsolab.log"))
    outcome = cli("init")
    assert (outcome.status, outcome.err.count("\n")) == (1, 1)
    assert "Traceback" in Path("fsolab.log").read_text(encoding="utf-8")


@pytest.mark.skipif(os.name == "nt", reason="Windows cannot send a child these signals")
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_ends_a_run_cleanly(number):
    command = [*FSOLAB, "record", "-o", "a.h5", "--json"]
    with subprocess.Popen(command, stdout=subprocess.PIPE) as child:
        wait_until(lambda: Path("a.h5").exists() and Path("a.h5").stat().st_size > 10**6, 200)
        child.send_signal(number)
        child.send_signal(number)
        printed = json.loads(child.stdout.read())
    assert child.returncode == 0
    with fsolab.open_recording("a.h5") as recording:
        assert recording.complete
        assert recording.frames == printed["frames"] > 0
        (sent,) = recording.commands["mirror"].pages()
    assert not sent.angle[-1].any()


def test_help_loads_no_heavy_library():
    code = "import sys, fsolab_ui.cli.app; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], encoding="ascii").split()
    assert not {"numpy", "pydantic", "h5py", "PyQt6", "rich"} & set(loaded)


@pytest.mark.skipif(sys.platform != "linux", reason="other systems always have a display")
def test_with_no_display_the_bare_command_records_a_demo(cli, monkeypatch):
    for name in ("DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM"):
        monkeypatch.delenv(name, raising=False)
    outcome = cli()
    assert outcome.status == 0
    assert "no display" in outcome.err
    assert "5.000 s" in outcome.out
    assert "RMSE" in outcome.out
    assert (cli("gui").status, "no display" in cli("gui").err) == (1, True)


@pytest.mark.skipif(sys.platform != "linux", reason="elsewhere Qt brings its libraries")
def test_a_missing_qt_library_gives_the_install_line(cli, monkeypatch):
    missing = ["libEGL.so.1", "libxcb-cursor.so.0", "libxkbcommon-x11.so.0", "libdbus-1.so.3"]
    monkeypatch.setenv("QT_QPA_PLATFORM", "absent")
    assert "cannot open a window" in cli("gui").err
    monkeypatch.setattr(display, "missing_libraries", lambda: missing)
    outcome = cli("gui")
    assert outcome.status == 1
    assert "apt-get install libdbus-1-3 libegl1 libxcb-cursor0 libxkbcommon-x11-0" in outcome.err


def test_info_leaves_a_loops_histograms_to_json(cli):
    cli("record", "--loop", "mirror:pointing", "--fast", "--seconds", 0.2, "-o", "loop.h5")
    assert "delays" in [event["kind"] for event in cli("info", "loop.h5", "--json").json["events"]]
    told = cli("info", "loop.h5").out
    assert ("Closed: the mirror" in told, "delays" in told) == (True, False)
