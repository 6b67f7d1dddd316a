import io
from pathlib import Path

import pytest

from fsolab.bench import Bench
from fsolab.bench.calibration_file import load_calibration
from fsolab_instruments.mock.source import MockSource
from tests.benches import bench_text

QUICK = ("-o", "c.toml", "--seconds", 5, "--seed", 1)


def bench_file(**changes):
    text = bench_text("tabletop", daq__sample_rate="1 kHz", **changes)
    Path("b.toml").write_text(text, encoding="utf-8")
    return "b.toml"


def test_calibrate_then_record(cli):
    outcome = cli("calibrate", "--bench", "tabletop", *QUICK, "--json", "--fast")
    assert outcome.status == 0
    assert outcome.json["trust"] == "geometry"
    assert outcome.json["recordings"] is None
    assert outcome.json["figures"]["mirror_scale"]["value"] == pytest.approx(1.1, rel=0.02)
    run = ("record", "--bench", "tabletop", "--plan", "raster", "--seconds", 2, "--seed", 2)
    before = cli(*run, "--fast", "--json").json["rmse_urad"]
    after = cli(*run, "--fast", "--json", "--calibration", "c.toml").json["rmse_urad"]
    assert after["aoa"] < before["aoa"] / 3


def test_people_get_a_table_and_the_findings_and_can_refit(cli):
    bench = bench_file(mirror=None, daq__flaws__dead=[5])
    outcome = cli("calibrate", "--bench", bench, *QUICK, "--keep")
    for words in ("stage lag", "the stage's scale", "Lens 1 is masked", "are in c-recordings"):
        assert words in outcome.out
    again = ("--refit", "c-recordings", "--trust", "spot", "-o", "d.toml", "--bench", bench)
    outcome = cli("calibrate", *again)
    assert (outcome.status, "not --bench" in outcome.err) == (0, True)
    assert load_calibration("d.toml").quality.trust == "spot"


def test_a_refusal_is_status_1_and_bad_input_2(cli):
    outcome = cli("calibrate", "--bench", bench_file(daq__flaws__power_scale=10), *QUICK, "--json")
    assert outcome.status == 1
    assert "saturate" in outcome.json["error"]
    assert cli("calibrate", "--refit", "nowhere", "-o", "c.toml").status == 2


def test_real_actuators_need_consent_and_yes_does_not_block_the_beam(cli, monkeypatch):
    monkeypatch.setattr(Bench, "kind", "hardware")
    monkeypatch.setattr(MockSource, "has_shutter", False)
    monkeypatch.setattr("sys.stdin", io.StringIO(""))
    command = ("calibrate", "--bench", bench_file(), *QUICK)
    outcome = cli(*command)
    assert (outcome.status, "Add --yes" in outcome.err) == (2, True)
    outcome = cli(*command, "--yes")
    assert (outcome.status, "Block the beam" in outcome.err) == (2, True)
    monkeypatch.setattr("sys.stdin", io.StringIO("\n" * 3))
    outcome = cli(*command)
    assert (outcome.status, "The beam was not blocked" in outcome.err) == (1, True)


def test_one_head_is_calibrated_tested_reported_and_held(cli):
    made = cli("calibrate", "--bench", "single", *QUICK)
    assert "the AoA is right to" in made.out
    test = ("calibrate", "--check", "c.toml", "--seed", 2, "--bench")
    assert cli(*test, "single").out.startswith("The calibration holds.")
    Path("b.toml").write_text(bench_text("single", daq__flaws__spot_scale=1.3), encoding="utf-8")
    outcome = cli(*test, "b.toml", "--json")
    assert (outcome.status, outcome.json["holds"]) == (1, False)

    assert cli("report", "c.toml", "-o", "c.pdf").status == 0
    assert Path("c.pdf").read_bytes().startswith(b"%PDF")
    run = ("--calibration", "c.toml", "--seconds", 1, "--fast", "--loop", "mirror", "-o", "r.h5")
    outcome = cli("record", "--bench", "single", *run)
    assert "Loop:" in outcome.out
    assert "pointing" not in outcome.out
    assert cli("report", "r.h5").status == 0
    page = Path("r.html").read_text(encoding="utf-8")
    assert "Cramér-Rao" in page
    assert ">Pointing<" not in page


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["calibrate"], "with -o"),
        (["calibrate", "--check", "a.toml", "-o", "b.toml"], "Leave out -o"),
        (["calibrate", "--check", "a.toml"], "a.toml"),
        (
            ["report", Path(__file__).parents[2] / "data/calibration-v1.toml", "-o", "r.html"],
            "--refit",
        ),
    ],
)
def test_a_request_that_cannot_be_met_is_refused(cli, arguments, message):
    outcome = cli(*arguments)
    assert outcome.status == 2
    assert message in outcome.err
    assert not list(Path().iterdir())
