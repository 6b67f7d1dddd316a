import io
import os
import re
import shutil
from functools import cache
from pathlib import Path

import h5py
import numpy as np
import pytest

import fsolab
from fsolab.recording import spare
from fsolab.recording.copies import verify
from fsolab.recording.salvage import chunk_index, fletcher
from fsolab.recording.salvage.disk import Disk
from fsolab.recording.writer import Writer
from fsolab.stream.timeline import Event, Origin, Positions
from tests.core.recording import rig

WHOLE = ((0, 60_500),)
GAPS = ((0, 20_003), (23_457, 41_000), (41_008, 60_500))
RUN = Path("run.h5")
ages = pytest.mark.parametrize("old", [True, False], ids=["first release", "ledger"])


@pytest.fixture(scope="module")
def make(tmp_path_factory):
    @cache
    def original(stretches, **options):
        return rig.write(tmp_path_factory.mktemp("rig") / RUN, stretches, **options)

    return lambda stretches=WHOLE, **options: shutil.copy(original(stretches, **options), RUN)


def recovered(**options):
    """The stretches that come back, all right, and what is listed as lost."""
    lost = [str(piece) for piece in fsolab.recover(RUN, "copy.h5", **options)]
    with fsolab.open_recording("copy.h5") as copy:
        assert verify(copy) == []
        assert sum(event.kind == "fault" for event in copy.events) == len(lost)
    return rig.assert_right("copy.h5"), lost


def assert_refused(cli, *commands):
    for command in commands or ("info", "replay"):
        outcome = cli(command, RUN, *["-o", "report.html"] * (command == "report"))
        assert outcome.status in (1, 2)
        assert "`fsolab recover`" in outcome.err.splitlines()[-1]


@ages
@pytest.mark.parametrize("killed", [False, True])
def test_a_file_that_is_cut_short_gives_back_each_chunk_before_the_cut(make, cli, old, killed):
    make(GAPS, old=old, killed=killed)
    os.truncate(RUN, rig.chunks(RUN)[45][1] - 1)
    assert_refused(cli)
    stretches, lost = recovered()
    assert stretches == [*GAPS[:2], (41_008, 48_462)]
    last = 56_999 if killed else 57_037
    assert lost[0].startswith(f"samples 45000 to {last} (4.846 s to 6.0")
    with fsolab.open_recording("copy.h5") as copy:
        assert np.isfinite(copy.load().commanded.pointing).all()


@ages
@pytest.mark.parametrize("fill", [0, 255])
def test_wiped_samples_are_found_though_they_pass_their_checksum(make, cli, old, fill):
    make(old=old)
    for chunk in (7, 8, 60):
        rig.spoil(RUN, *rig.chunks(RUN)[chunk], fill)
    with h5py.File(RUN) as file:
        assert (file["raw/samples"][7000:9000] == -bool(fill)).all()
    assert_refused(cli, "replay", "report")
    damaged = cli("info", RUN, "--json").json["damaged"]
    assert [(d["start"], d["stop"]) for d in damaged] == [(0.7, 0.9), (6.0, 6.05)]
    assert recovered()[0] == [(0, 7000), (9000, 60_000)]


@ages
@pytest.mark.parametrize("dtype", [np.int16, np.float64])
def test_samples_that_were_zero_are_no_damage(make, old, dtype):
    make(((0, 9003),), old=old, dtype=dtype, blank=range(2500, 8000))
    with fsolab.open_recording(RUN) as recording:
        assert verify(recording) == []
    rig.spoil(RUN, *rig.chunks(RUN)[8])
    assert [(d.first_row, d.end_row) for d in fsolab.recover(RUN, "copy.h5")] == [(8000, 9000)]


@pytest.mark.parametrize(
    ("old", "fill"), [(True, 0), (True, 255), (True, None), (False, 0), (False, None)]
)
def test_a_wiped_or_garbled_column_is_never_read_as_data(make, old, fill):
    make(GAPS, old=old)
    clean = RUN.read_bytes()
    with h5py.File(RUN) as file:
        names = []
        file.visititems(lambda n, item: names.append(n) if getattr(item, "chunks", 0) else None)
    # Without a ledger, these zeros are values like any other.
    blind = ("readback/angle", "uncertainty") * (old and fill == 0)
    for name in names:
        if not name.endswith(("flags", "spans", "spare", *blind)):
            rig.spoil(RUN, *rig.chunks(RUN, name)[-1], fill)
            try:
                with fsolab.open_recording(RUN) as recording:
                    assert verify(recording), name
            except fsolab.FsolabError as error:
                assert "`fsolab recover`" in str(error)  # noqa: PT017
            RUN.write_bytes(clean)


@pytest.mark.parametrize("name", ["commands/mirror/angle", "estimates/ols/aoa", "truth/pointing"])
def test_zeros_in_the_last_rows_of_a_killed_run_are_found_without_their_checksum(make, name):
    make(killed=True)
    rig.spoil(RUN, *rig.chunks(RUN, name)[-1])
    with fsolab.open_recording(RUN) as recording:
        assert [piece.what for piece in verify(recording)] == [f"/{name}"]
        with pytest.raises(fsolab.FsolabError, match=name):
            recording.load()
    assert recovered()[0] == [(0, 60_000)]


def test_a_burst_of_stops_just_before_a_kill_is_no_damage():
    writer = Writer(RUN, rig.header(actuators={"mirror": {"identity": "rig"}}))
    writer.commit()  # the next checksums are due only after a sync
    times = 1 + np.arange(20) / 30
    writer.add(Positions("mirror", times, rig.angle(0 * times), 1e-3, Origin.FOUND))
    writer.commit()
    writer.abandon()
    with fsolab.open_recording(RUN) as recording:
        assert verify(recording) == []


def test_what_happened_while_a_trigger_was_awaited_is_no_damage():
    writer = rig.FirstRelease(RUN, rig.header(actuators={"mirror": {"identity": "rig"}}))
    for step in np.arange(20.0):
        for origin in (Origin.HAND, None):
            writer.add(Positions("mirror", np.zeros(1), rig.angle(step), np.nan, origin))
        for kind in ("settle", "plan", "segment", "segment"):
            writer.add(Event(0.0, kind, "mirror", 0.1))
    writer.close(Event(0.0, "end", "No trigger came."))
    with fsolab.open_recording(RUN) as recording:
        assert verify(recording) == []
    assert fsolab.recover(RUN, "copy.h5") == []


def test_an_edited_table_is_read_with_a_warning_and_a_wiped_one_is_not(make, cli, caplog):
    make()
    with h5py.File(RUN, "r+") as file:
        file["estimates/ols/aoa"][5, 0] = 0.5
    with fsolab.open_recording(RUN) as recording:
        assert recording.load().estimates.aoa[5, 0] == 0.5
    assert "/estimates/ols/aoa in run.h5 is not as fsolab wrote it" in caplog.text
    assert "/estimates/ols/aoa, rows 0 to 1023 (0.000 s to 1.024 s)" in cli("info", RUN).err
    rig.spoil(RUN, *rig.chunks(RUN, "estimates/ols/aoa")[3])
    with fsolab.open_recording(RUN) as recording, pytest.raises(fsolab.FsolabError, match="3072"):
        recording.load(3, 4)
    assert recovered() == (list(WHOLE), [])


@pytest.mark.parametrize("column", ["time", "angle"])
def test_lost_commands_are_unknown_and_do_not_hold_the_last_one(make, column):
    make()
    rig.spoil(RUN, *rig.chunks(RUN, f"commands/mirror/{column}")[2])
    (lost,) = recovered()[1]
    assert lost.startswith(f"/commands/mirror/{column}, rows 2048 to 3071 (2.04")
    with fsolab.open_recording("copy.h5") as copy:
        unknown = np.isnan(copy.load().commanded.pointing[:, 0])
    assert np.flatnonzero(unknown).tolist() == list(range(2048, 3072))


@pytest.mark.parametrize("options", [{"old": True}, {"killed": True}], ids=["old", "killed"])
def test_zero_read_backs_with_no_checksum_are_lost_if_their_hole_shows_elsewhere(make, options):
    make(**options)
    start, _ = rig.chunks(RUN, "commands/mirror/readback/angle")[0]
    start += 20 * 16  # past the first rows, which even a killed run has vouched for
    rig.spoil(RUN, start, next(a for a, _ in rig.chunks(RUN) if a > start) + 100)
    assert any("/commands/mirror/readback/angle, rows 0" in piece for piece in recovered()[1])


def test_events_survive_the_loss_of_their_texts(make):
    make()
    rig.spoil(RUN, *rig.chunks(RUN, "events/text")[0], None)
    (lost,) = recovered()[1]
    assert lost.startswith("/events/text, rows 0 to 31")
    with fsolab.open_recording("copy.h5") as copy:
        notes = [event.text for event in copy.events if event.kind == "note"]
        assert copy.load().settling.sum() == 130
    assert (len(notes), notes[0], notes[-1]) == (13, "[lost]", "At 60000. " * 40)


@ages
@pytest.mark.parametrize("killed", [False, True])
def test_chunks_are_found_when_their_whole_index_is_lost(make, cli, old, killed):
    make(GAPS, old=old, killed=killed)
    for block in rig.index_blocks(RUN):
        rig.spoil(RUN, block, block + 40, None)
    assert_refused(cli)
    assert recovered() == ([*GAPS[:2], (41_008, 60_462 if killed else 60_500)], [])


@pytest.mark.parametrize("method", ["ols", "kalman"])
def test_the_estimates_place_chunks_between_holes_that_no_count_can_place(make, method):
    make(old=True, method=method)
    places, estimates = rig.chunks(RUN), rig.chunks(RUN, f"estimates/{method}/time")
    data = RUN.read_bytes()
    # With the tables' indexes goes the knowledge of what lies between the chunks.
    blocks = [at for at in range(estimates[1][1], len(data)) if data.startswith(b"EADB", at)]
    for block in {*blocks, *rig.index_blocks(RUN)}:
        rig.spoil(RUN, block, block + 20)
    rig.spoil(RUN, places[11][0] + 5, places[12][1] - 5)
    rig.spoil(RUN, places[22][0], places[22][1], None)
    os.truncate(RUN, places[38][1])
    assert recovered()[0] == [(0, 11_000), (13_000, 22_000), (23_000, 39_000)]


def test_chunks_that_nothing_can_place_are_listed_and_left_out(make):
    make(old=True)
    places = rig.chunks(RUN)
    names = ("aoa", "pointing", "jitter", "turbulence")
    holes = [chunk for name in names for chunk in rig.chunks(RUN, f"estimates/ols/{name}")]
    holes += [(block, block + 20) for block in rig.index_blocks(RUN)[1:]]
    for hole in (*holes, places[12]):
        rig.spoil(RUN, *hole)
    os.truncate(RUN, places[38][1])
    stretches, lost = recovered()
    assert stretches == [(0, 12_000)]
    assert "the times of 26 intact chunks of samples" in lost


@pytest.mark.parametrize(
    ("old", "others", "stretches"),
    [
        (True, [], GAPS),
        (False, ["events/time", "estimates/ols/time"], GAPS),
        (True, ["events/kind"], [(0, 20_000), (23_460, 41_000), (41_010, 60_500)]),
    ],
    ids=["from events", "from a spare copy", "from estimates"],
)
def test_gaps_are_rebuilt_when_their_table_is_lost(make, cli, old, others, stretches):
    make(GAPS, old=old)
    for hole in [hole for name in ("raw/segments", *others) for hole in rig.chunks(RUN, name)]:
        rig.spoil(RUN, *hole)
    assert_refused(cli)
    assert recovered()[0] == list(stretches)


@ages
def test_a_wiped_late_start_is_not_taken_for_time_zero(make, old):
    make(((1230, 9000),), old=old)
    rig.spoil(RUN, *rig.chunks(RUN, "raw/segments")[0])
    assert recovered() == ([(1230, 9000)], [])


@pytest.mark.parametrize("killed", [False, True])
def test_a_spare_copy_stands_in_for_a_destroyed_start(make, cli, killed):
    make(GAPS, killed=killed, plan="the plan = 'kind'")
    rig.spoil(RUN, 0, rig.object_header(RUN, "ledger/spare") + 200)
    assert_refused(cli)
    stretches, lost = recovered()
    assert stretches == [*GAPS[:2], (41_008, 60_462 if killed else 60_500)]
    assert lost == ["the length of the run, so its last rows may be missing"] * killed
    with fsolab.open_recording("copy.h5") as copy:
        assert copy.header.plan == "the plan = 'kind'"
        assert np.isfinite(copy.load().commanded.pointing).all()


def test_spare_copies_place_the_chunks_when_every_index_is_lost(make):
    make(GAPS)
    os.truncate(RUN, rig.chunks(RUN)[45][0])
    rig.spoil(RUN, 0, RUN.read_bytes().index(spare.MARK))
    for block in re.finditer(b"EA[DI]B", RUN.read_bytes()):
        rig.spoil(RUN, *block.span())
    assert recovered()[0][:2] == list(GAPS[:2])


@pytest.mark.parametrize("killed", [False, True])
@pytest.mark.parametrize("name", ["", "raw", "raw/samples", "raw/segments", "estimates/ols/aoa"])
def test_the_first_release_can_lose_its_superblock_or_an_object_header(make, cli, name, killed):
    make(GAPS, old=True, killed=killed)
    start = rig.object_header(RUN, name) if name else 0
    rig.spoil(RUN, start + 10, start + 40, None)
    assert_refused(cli, "info")
    assert recovered()[0] == [*GAPS[:2], (41_008, 60_462 if killed else 60_500)]


def test_a_bench_file_that_is_destroyed_is_asked_for(make, cli):
    make(old=True)
    text = RUN.read_bytes().index(rig.BENCH.text.encode())
    rig.spoil(RUN, text - 16, text + 200)  # on this, HDF5 would walk its heap for ever
    assert_refused(cli, "info")
    assert "--bench B" in cli("recover", RUN, "-o", "copy.h5").err
    Path("bench.toml").write_text(rig.BENCH.text, encoding="utf-8")
    assert cli("recover", RUN, "-o", "copy.h5", "--bench", "bench.toml").status == 0
    assert rig.assert_right("copy.h5") == list(WHOLE)


def test_a_file_that_another_program_repacked_is_recovered_too(make):
    make(old=True)
    with h5py.File(RUN) as file, h5py.File("packed.h5", "w") as packed:
        packed.attrs.update(file.attrs)
        for name in file:
            file.copy(name, packed)
    Path("packed.h5").replace(RUN)
    rig.spoil(RUN, *rig.chunks(RUN)[3], None)
    assert recovered()[0] == [(0, 3000), (4000, 60_500)]


@pytest.mark.parametrize(("count", "checksummed"), [(700, True), (135_000, False)])
def test_the_index_is_read_as_hdf5_reads_it(count, checksummed):
    expected, image = [], io.BytesIO()
    with h5py.File(image, "w", libver=("v110", "v110")) as file:
        options = {"maxshape": (None,), "chunks": (1,), "fletcher32": checksummed}
        column = file.create_dataset("x", (count,), np.int64, **options)
        some = [k for k in range(count) if k < 700 or k > 130_000]
        for k in some:
            column.id.write_direct_chunk((k,), bytes(8 + 4 * checksummed))
        column.id.chunk_iter(lambda chunk: expected.append(chunk.byte_offset))
    RUN.write_bytes(image.getvalue())
    with RUN.open("rb") as stream:
        disk = Disk(stream)
        (index,) = chunk_index.by_owner(disk, disk.survey(lambda _: None)[0]).values()
        # Without the top block, the order alone tells apart the blocks that state one place.
        for first in (0, 4):
            found = chunk_index.addresses(disk, index, 8, count)
            assert found == dict(list(zip(some, expected, strict=True))[first:])
            del index.blocks[0]


def test_a_chunk_is_found_at_any_offset_by_its_checksum(make):
    make()
    start, stop = rig.chunks(RUN)[3]
    chunk = RUN.read_bytes()[start:stop]
    assert fletcher.passes(chunk)
    assert not fletcher.passes(chunk[2:4] + chunk[:2] + chunk[4:])
    data = bytes(70_001) + chunk + b"\xff" * 40_001 + chunk
    assert fletcher.starts(data, len(chunk)) == [70_001, 110_002 + len(chunk)]
