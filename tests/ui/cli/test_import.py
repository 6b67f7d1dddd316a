from pathlib import Path

import h5py
import numpy as np
import pytest


@pytest.fixture
def millivolts():
    values = np.random.default_rng(0).normal(900, 5, (200, 16))
    np.savetxt("data.csv", values, fmt="%.1f", delimiter=";")
    return "data.csv"


def test_an_import_is_accepted_by_info_replay_and_report(cli, millivolts):
    options = ("--bench", "tabletop", "--unit", "mV", "--rate", "5 kHz", "--json")
    made = cli("import", millivolts, *options).json
    assert (made["file"], made["samples"], made["sample_rate"]) == ("data.h5", 200, 5000)
    assert "5000 Hz" in made["notices"][0]
    assert cli("info", "data.h5").status == 0
    replayed = cli("replay", "data.h5", "--json").json
    assert (replayed["frames"], replayed["reference"]) == (made["frames"], None)
    assert cli("report", "data.h5", "--json").json["frames"] == made["frames"] > 0


def test_notices_go_to_standard_error(cli, millivolts):
    done = cli("import", millivolts, "--bench", "tabletop", "--unit", "mV", "-o", "new/run.h5")
    assert done.status == 0
    assert "200 samples at 10000 Hz" in done.out
    assert "of bench 'tabletop'" in done.out
    assert "gives no rate" in done.err


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ([], "line 1: column 1 is 900.6, far past the bench's range"),
        (["--unit", "mrad"], "is not a voltage"),
        (["--rate", "10"], "has no unit"),
        (["--decimal", "dot"], "Give point or comma"),
        (["--columns", "1-17"], "Count from 1 to 16"),
        (["--columns", "1-8,1-8"], "gives 8 different columns"),
        (["--select", "data"], "does not apply"),
        (["--time-unit", "ms"], "no time column"),
    ],
)
def test_bad_input_is_one_message(cli, millivolts, options, message):
    done = cli("import", millivolts, "--bench", "tabletop", *options)
    assert done.status == 2
    assert message in done.err
    assert not Path("data.h5").exists()


def test_a_file_for_each_channel_with_a_command(cli):
    volts = np.random.default_rng(0).normal(0.9, 0.005, (16, 400))
    for k, values in enumerate([*volts, np.repeat([0, 10], 200)]):
        with h5py.File(f"ch{k}.h5", "w") as file:
            file["trace"] = values
    options = ("--bench", "tabletop", "--mirror", "ch16,none", "--angle-unit", "urad", "--json")
    made = cli("import", "ch*.h5", *options).json
    assert (made["file"], made["columns"][10]) == ("ch0-imported.h5", "ch10.h5")
    assert cli("replay", made["file"], "--json").json["reference"] == "commanded"
