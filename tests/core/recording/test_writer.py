import errno
import os
import re
from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np
import pytest

import fsolab
from fsolab.physics.angles import Truth
from fsolab.recording import spare
from fsolab.recording import writer as writer_module
from fsolab.recording.copies import verify
from fsolab.recording.custody import Custody
from fsolab.recording.writer import Writer
from fsolab.stream.pipeline import Pipeline
from fsolab.stream.timeline import Event, Origin, Positions
from tests.core.recording import rig

RUN = Path("run.h5")
HEADER = rig.header(actuators={"mirror": {"identity": "rig"}}, has_truth=True)


@pytest.fixture
def writer():
    writer = Writer(RUN, HEADER)
    yield writer
    writer.abandon()


def stored(name):
    """A dataset as another reader sees it now."""
    with fsolab.open_recording(RUN) as recording:
        group, _, leaf = name.rpartition("/")
        return recording.tables.groups[group][leaf][:].tolist()


def events():
    with fsolab.open_recording(RUN) as recording:
        return recording.events


def spares():
    data = RUN.read_bytes()
    starts = [found.start() for found in re.finditer(re.escape(spare.MARK), data)]
    return [spare.Spare.unpack(data[at : at + spare.length_of(data[at:])], 2**24) for at in starts]


def test_everything_is_stored_in_the_time_of_the_file(writer):
    writer.origin = 5000
    pipeline, one = Pipeline(HEADER.configuration, HEADER.source), np.ones((1, 2))
    truth = Truth(one, 2 * one, 3 * one, np.ones((1, 4)))
    for index, count in ((5000, 6), (9999, 0), (5006, 6), (5030, 10)):
        block = replace(rig.block(index, count), truth=truth if index == 5006 else None)
        writer.add_block(block)
        if count:
            frames, estimates = pipeline.process(block)
            writer.add_frames(frames.number, estimates, truth if index == 5030 else None)
    writer.add(Positions("mirror", np.array([0.25, 0.75]), np.eye(2), 0.125, Origin.LOOP))
    writer.add(Positions("mirror", np.array([1.5]), 4 * one, np.array([0.5]), None))
    writer.add(Event(0.6, "gap", "The blocks tell this already.", 0.1))
    writer.add(Event(0.75, "marker", "", 0.5))
    writer.close(Event(2.0, "end", "Done."))
    assert stored("raw/segments") == [[0, 0], [12, 30]]
    assert stored("estimates/ols/time") == [0.00045, 0.00345]
    assert stored("truth/jitter") == [[3, 3]] * 2
    columns = {name: stored(f"commands/mirror/{name}") for name in ("time", "angle", "origin")}
    assert columns == {"time": [-0.25, 0.25], "angle": [[1, 0], [0, 1]], "origin": [3, 3]}
    assert stored("commands/mirror/uncertainty") == [0.125] * 2
    assert stored("commands/mirror/readback/time") == [1.0]
    assert events() == [
        Event(0.0012, "gap", "18 samples lost", 0.0018),
        Event(0.25, "marker", "", 0.5),
        Event(1.5, "end", "Done."),
    ]
    with h5py.File(RUN) as file:  # closed as other programs need it
        assert len(file["raw/samples"]) == 22
    with pytest.raises(ValueError, match="closed"):
        writer.custody.sync()


def test_a_file_of_estimates_alone_keeps_the_gaps_that_it_is_told():
    writer, gap = Writer(RUN, HEADER, raw=False), Event(0.5, "gap", "1000 samples lost", 0.1)
    writer.add(gap)
    writer.close(rig.END)
    assert events() == [gap, rig.END]


def test_samples_are_shown_in_whole_chunks_and_after_all_else(writer, monkeypatch):
    extend, seen = Writer._extend, []

    def watch(self, name, rows):
        if name == "raw/samples":
            seen.append((stored("raw/segments"), len(events())))
        return extend(self, name, rows)

    monkeypatch.setattr(Writer, "_extend", watch)
    for index, count, shown in ((7, 999, 0), (1006, 1502, 2000), (2508, 499, 3000)):
        writer.add_block(rig.block(index, count))
        writer.commit()
        assert writer.stored == len(stored("raw/samples")) == shown
    assert seen == [([[0, 7]], 1)] * 2
    assert stored("raw/samples") == rig.samples(7, 3000).tolist()
    writer.add(Event(1.0, "note", "With no samples after it."))
    writer.commit()
    assert len(events()) == 2


def test_a_block_is_not_shown_before_its_estimates(writer):
    pipeline, shown = Pipeline(HEADER.configuration, HEADER.source), []
    writer.add_frames(np.arange(0), pipeline.process(rig.block(0, 0))[1])
    for block in (rig.block(0, 1500), rig.block(1500, 1500)):
        frames, estimates = pipeline.process(block)
        writer.add_block(block)
        writer.commit()
        shown.append(writer.stored)
        writer.add_frames(frames.number, estimates)
        writer.commit()
        shown.append(writer.stored)
    assert shown == [0, 1000, 1000, 3000]


def test_the_end_is_stored_only_after_the_last_sample(writer, monkeypatch):
    extend = Writer._extend

    def fail(self, name, rows):
        if name == "raw/samples" and self.stored:
            raise OSError(errno.ENOSPC, "HDF5's long story")
        return extend(self, name, rows)

    monkeypatch.setattr(Writer, "_extend", fail)
    writer.add_block(rig.block(0, 2500))
    writer.commit()
    words = f"Writing run.h5 failed: {os.strerror(errno.ENOSPC)}. It holds the first 0.2 s"
    with pytest.raises(fsolab.FsolabError, match=words):
        writer.close(rig.END)
    writer.abandon()
    assert events() == []
    assert RUN.read_bytes()[11]  # still marked as open, so that its length is not trusted
    assert not writer._file
    with pytest.raises(ValueError, match="closed"):
        writer.custody.sync()


def test_rows_that_could_not_be_written_are_taken_back(writer, monkeypatch):
    def fail(*_):
        raise RuntimeError("no room")

    writer.add_block(rig.block(0, 1000))
    writer.commit()
    writer.add_block(rig.block(1000, 1000))
    monkeypatch.setattr(writer, "_add_spare", lambda: None)
    monkeypatch.setattr(h5py.Dataset, "__setitem__", fail)
    with pytest.raises(fsolab.FsolabError, match="no room"):
        writer.commit()
    writer.abandon()
    assert len(stored("raw/samples")) == 1000


def test_a_file_that_cannot_be_begun_is_removed_and_one_that_exists_is_kept(monkeypatch):
    def fail(path):
        raise OSError(errno.EIO, "")

    monkeypatch.setattr(writer_module, "_open_for_swmr", fail)
    with pytest.raises(fsolab.FsolabError, match="failed"):
        Writer(RUN, HEADER)
    assert not RUN.exists()
    RUN.write_bytes(b"theirs")
    with pytest.raises(fsolab.InputError, match="never overwrites"):
        Writer(RUN, HEADER)
    assert RUN.read_bytes() == b"theirs"


def test_rows_wait_until_a_batch_is_full(writer, monkeypatch):
    monkeypatch.setattr(writer_module, "_BATCH_BYTES", 70_000)
    shown = []
    for index in range(0, 7000, 1000):
        writer.add_block(rig.block(index, 1000))
        writer.commit_if_full()
        shown.append(writer.stored)
    assert shown == [0, 0, 3000, 3000, 3000, 6000, 6000]


def test_unfinished_chunks_are_vouched_for_at_first_after_a_sync_and_at_the_end(
    writer, monkeypatch
):
    synced, entries = [], []
    monkeypatch.setattr(os, "fsync", synced.append)
    for step in (writer.commit, writer.commit, writer.sync, writer.commit, writer.commit):
        writer.add(Event(1.0, "note", "Four columns."))
        step()
        entries.append(len(stored("ledger/entries")))
    writer.close(rig.END)
    assert (entries, len(synced)) == ([4, 4, 4, 8, 8], 2)
    assert stored("ledger/entries")[-1][1] == 6


def test_samples_that_are_zero_are_vouched_for(writer):
    for index in (0, 1000):
        writer.add_block(replace(rig.block(index, 1000), samples=np.zeros((1000, 16), np.int16)))
        writer.commit()
    with fsolab.open_recording(RUN) as recording:
        assert verify(recording) == []


def test_spare_copies_follow_gaps_and_growth_and_the_end(writer, monkeypatch):
    monkeypatch.setattr(spare, "MOST_STRETCHES", 2)
    for index, count in ((0, 9000), (9000, 1000), (10_000, 9000), (19_000, 10)):
        writer.add_block(rig.block(index, count))
        writer.commit()
    for index in (20_000, 21_000, 22_000):
        writer.add_block(rig.block(index, 10))
        writer.commit()
    writer.close(rig.END)
    assert [copy.rows for copy in spares()] == [9000, 10_000, 19_010, 19_020, 19_020, 19_020]
    assert spares()[-1].stretches.tolist() == [[0, 0], [19_010, 20_000]]
    assert spares()[-1].head[12:28] == RUN.read_bytes()[12:28]


@pytest.mark.parametrize("text", ["x" * 256, "x" * 257, "x" + "✓" * 200, "a\0b\ud800", "y" * 10**5])
def test_a_text_of_any_length_comes_back(writer, text):
    writer.add(Event(1.0, "plan", text))
    writer.add(Event(2.0, "note", ""))
    writer.commit()
    assert [e.text for e in events()] == [text.replace("\0b\ud800", " b?"), ""]


def test_no_flood_of_events_crowds_out_another_sort(writer, monkeypatch):
    monkeypatch.setattr("fsolab.base.size_limits.STORED_EVENTS", 100)
    floods = {"segment": "", "settle": "", "note": "x" * 300, "marker": "", "loop": ""}
    for kind, text in floods.items():
        for time in range(50):
            writer.add(Event(time, kind, text, 0.5))
    writer.close(rig.END)
    kinds = [event.kind for event in events()]
    assert [kinds.count(kind) for kind in (*floods, "end")] == [10, 0, 20, 0, 40, 1]
    warnings = [(e.time, e.text.split("'")[1]) for e in events() if e.kind == "warning"]
    assert warnings == [(0, "marker"), (10, "segment"), (20, "note"), (40, "loop")]
    assert stored("settling/spans") == [[time, time + 0.5] for time in range(50)]


def test_a_cut_during_a_commit_is_noticed_by_that_commit(writer, monkeypatch):
    answers = [None, writer_module.Loss.CUT]
    monkeypatch.setattr(Custody, "harm", lambda self: answers.pop(0) if answers else None)
    with pytest.raises(fsolab.FsolabError, match="cut short"):
        writer.commit()


@pytest.mark.parametrize("finish", [lambda w: w.close(rig.END), Writer.abandon])
def test_hdf5_may_shorten_the_file_as_it_closes_it(monkeypatch, finish):
    writer, close = Writer(RUN, HEADER, hold=True), h5py.File.close

    def shorten(file):
        close(file)
        os.truncate(RUN, RUN.stat().st_size - 1)

    writer.add_block(rig.block(0, 1000))
    writer.commit()
    monkeypatch.setattr(h5py.File, "close", shorten)
    finish(writer)
    assert writer.custody.harm() is None
    writer.custody.close()


def test_the_file_is_opened_for_old_readers_without_a_cache_or_a_lock(writer):
    access = writer._file.id.get_access_plist()
    assert access.get_libver_bounds() == (h5py.h5f.LIBVER_V110,) * 2
    assert access.get_cache()[2] == 0
    assert not access.get_file_locking()[0]


def test_a_large_block_that_awaits_its_estimates_is_not_copied_for_each_entry(writer, monkeypatch):
    """A recorder that had once fallen behind would never catch up."""
    monkeypatch.setattr(writer_module, "_BATCH_BYTES", 2**14)
    pipeline, commits, commit = Pipeline(HEADER.configuration, HEADER.source), [], writer.commit
    monkeypatch.setattr(writer, "commit", lambda: commits.append(commit()))
    writer.add_block(first := rig.block(0, 10))
    frames, estimates = pipeline.process(first)
    writer.add_frames(frames.number, estimates)
    writer.add_block(rig.block(10, 2**13))
    for _ in range(5):
        writer.commit_if_full()
        writer.add(Event(0.0, "note", "meanwhile"))
    assert len(commits) == 1
