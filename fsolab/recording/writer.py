"""Writing a recording so that it is whole on disk at every moment."""

import os
import tempfile
import time
from collections import Counter, defaultdict
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.typing import ArrayLike, NDArray

from fsolab.base import size_limits
from fsolab.base.arrays import Floats, Ints
from fsolab.base.errors import FsolabError
from fsolab.base.output import claim
from fsolab.bench.devices import Block
from fsolab.estimation import Estimates
from fsolab.physics.angles import Truth
from fsolab.recording import spare
from fsolab.recording.custody import Custody, Loss
from fsolab.recording.header import Header
from fsolab.recording.layout import CONTINUED, ENTRIES, SAMPLES, SPARE, TEXT_BYTES, empty_file
from fsolab.recording.ledger import Bookkeeper
from fsolab.recording.superblock import SUPERBLOCK_BYTES
from fsolab.stream.frames import frame_times
from fsolab.stream.timeline import Entry, Event

TOO_MANY = "There are too many events."

_BATCH_BYTES = 8 * 2**20
_SPARE_SPACING = 200  # in lengths of a spare copy, which so takes 0.5 % of a long file

# A reader holds the events in memory, so each sort has its share of the rows. No flood of one
# sort can crowd out those that an analysis depends on.
_SHARES = {"steps": 0.1, "remarks": 0.4, "others": 0.4}
_SORTS = dict.fromkeys(("segment", "settle"), "steps")
_SORTS |= dict.fromkeys(("note", "marker", "warning"), "remarks")


class Writer:
    """Collects rows, and appends them at each `commit`. One thread at a time may use it.

    Args:
        raw: False for a file of estimates alone.
        hold: leave `custody` open at the end, since a deleted file lasts only as long as that.

    Attributes:
        origin: the sample of the session's clock that is time zero in the file; a frame starts
            there. Set it before the first row.
        stored: samples that are on disk.
        custody: our own handle on the file.
    """

    def __init__(self, path: Path, header: Header, *, raw: bool = True, hold: bool = False) -> None:
        self.path, self.header = path, header
        self.origin = self.stored = 0
        self._raw, self._hold = raw, hold
        self._rate = header.source.sample_rate
        self._rows: defaultdict[str, list[NDArray[Any]]] = defaultdict(list)
        self._bytes = self._samples = self._next_index = self._spare_due = 0
        self._stretches: list[tuple[int, int]] = []
        self._estimating, self._unestimated = False, 0
        self._events: Counter[str] = Counter()
        self._refused: set[str] = set()
        self._books, self._tails_due = Bookkeeper(), True
        self._datasets: dict[str, h5py.Dataset] = {}
        image = empty_file(header, raw)
        self._head_bytes = len(image)
        claim(path)
        try:
            with self._disk_errors(), ExitStack() as undo:
                # One write, then straight into SWMR: a kill cannot leave half a structure.
                path.write_bytes(image)
                self.custody = Custody(path, header.start_time.encode())
                undo.callback(self.custody.close)
                self._file = _open_for_swmr(path)
                self._open_superblock = self.custody.read(0, SUPERBLOCK_BYTES)
                undo.pop_all()
        except FsolabError:
            path.unlink(missing_ok=True)
            raise

    def add_block(self, block: Block) -> None:
        if not len(block.samples):
            return
        index = block.index - self.origin
        if index != self._next_index or not self._samples:
            self._append("raw/segments", [[self._samples, index]])
            if len(self._stretches) <= spare.MOST_STRETCHES:
                self._stretches.append((self._samples, index))
                self._spare_due = 0
        if lost := index - self._next_index:
            gap = gap_event(self._next_index, lost, self._rate)
            self._add_event(gap)
        self._append(SAMPLES, block.samples)
        self._add_truth(block.truth)
        self._samples += len(block.samples)
        self._unestimated = len(block.samples) * self._estimating
        self._next_index = index + len(block.samples)

    def add_frames(self, numbers: Ints, estimates: Estimates, truth: Truth | None = None) -> None:
        """Give `truth` only if it did not come with the blocks."""
        self._estimating, self._unestimated = True, 0
        configuration = self.header.configuration
        length = configuration.bench.daq.frame_length
        times = frame_times(numbers - self.origin // length, length, self._rate)
        for name, column in {"time": times, **vars(estimates)}.items():
            self._append(f"estimates/{configuration.method}/{name}", column)
        self._add_truth(truth)

    def add(self, entry: Entry) -> None:
        zero = self.origin / self._rate
        if isinstance(entry, Event):
            if not (self._raw and entry.kind == "gap"):  # those follow from the blocks
                self._add_event(replace(entry, time=entry.time - zero))
            return
        group = f"commands/{entry.role}" + ("/readback" if entry.origin is None else "")
        self._append(f"{group}/time", entry.time - zero)
        self._append(f"{group}/angle", entry.angle)
        self._append(f"{group}/uncertainty", np.full(len(entry.time), entry.uncertainty))
        if entry.origin is not None:
            self._append(f"{group}/origin", np.full(len(entry.time), entry.origin))

    def add_settling(self, spans: Floats) -> None:
        """(n, 2) starts and ends of settling, in the file's time, that are no events."""
        self._append("settling/spans", spans)

    def commit_if_full(self) -> None:
        if self._bytes >= _BATCH_BYTES:
            self.commit()

    def commit(self, *, last: bool = False, pause: float = 0.0) -> None:
        """Put the rows on disk and show them to readers, with a pause after each table."""
        waiting = self._rows.pop(SAMPLES, [])
        with self._disk_errors():
            self._check_unharmed()
            # Samples go last, so that all that describes a stored sample is stored too.
            while self._rows:
                name, parts = self._rows.popitem()
                stored = self._extend(name, np.concatenate(parts))
                self._books.add(name, stored, self._chunk_rows(name))
                if pause:
                    time.sleep(pause)
            samples = self._whole_chunks(waiting, last) if waiting else None
            # What is held back does not count, or each small entry after it would fill a batch.
            self._bytes = 0
            if len(entries := self._books.take(tails=last or self._tails_due)):
                self._extend(ENTRIES, entries)
            self._tails_due = False
            self._file.flush()
            if self._raw and (waiting or last) and self.custody.size >= self._spare_due:
                self._add_spare()
            if samples is not None and len(samples):
                self._extend(SAMPLES, samples)
                self._file.flush()
                self.stored += len(samples)
            self._check_unharmed()

    def sync(self) -> None:
        """Ask the system to empty its own cache too, against a power cut."""
        with self._disk_errors():
            self.custody.sync()
        self._tails_due = True

    def close(self, end: Event) -> None:
        """Finish the file. Only one with an "end" event counts as complete."""
        self._spare_due = 0
        self.commit(last=True)
        self.add(end)
        self.commit(last=True)
        with self._disk_errors():
            self._file.close()
        self.custody.settle()
        self.sync()
        if not self._hold:
            with closing(self.custody):
                if self.custody.deleted():
                    raise self._lost(Loss.DELETED)

    def abandon(self) -> None:
        """Let go of the file after a failure. What was committed stays readable."""
        harm = None
        with suppress(OSError, ValueError):
            if (harm := self.custody.harm()) and os.name == "posix":
                # The bytes may be another program's now, and HDF5 cannot close without writing.
                with tempfile.TemporaryFile() as sink:
                    os.dup2(sink.fileno(), self._file.id.get_vfd_handle())
        with suppress(OSError, RuntimeError, ValueError):
            self._file.close()
        self.custody.settle()
        # A close on a full disk leaves a length in the superblock that the file does not have,
        # and HDF5 refuses such a file. Marked as still open, it reads like one that was killed.
        if not harm:
            with suppress(OSError, ValueError):
                self.custody.write(0, self._open_superblock)
        if not self._hold:
            self.custody.close()

    def _check_unharmed(self) -> None:
        if harm := self.custody.harm():
            raise self._lost(harm)

    def _lost(self, loss: Loss) -> FsolabError:
        return FsolabError(
            f"{self.path} {loss.value} by another program while it was being written. "
            "Make it again, under another name."
        )

    def _whole_chunks(self, parts: list[NDArray[Any]], last: bool) -> NDArray[Any]:
        """The rest waits: a checksummed chunk that is rewritten can be torn by a kill."""
        samples = np.concatenate(parts).astype(self.header.source.dtype, copy=False)
        chunk = self._chunk_rows(SAMPLES)
        # The newest block waits too, while its estimates are on their way.
        whole = len(samples) if last else max(len(samples) - self._unestimated, 0) // chunk * chunk
        self._append(SAMPLES, samples[whole:].copy())
        self._books.add_samples(SAMPLES, self.stored, samples[:whole], chunk)
        return samples[:whole]

    def _add_spare(self) -> None:
        room = self._dataset(SPARE).shape[1]
        head, stretches = self.custody.read(0, self._head_bytes), self._stretches
        rows = stretches[-1][0] if len(stretches) > spare.MOST_STRETCHES else self._samples
        table = np.array(stretches[: spare.MOST_STRETCHES], np.int64).reshape(-1, 2)
        packed = spare.Spare(head, table, rows, self.stored).pack()
        self._extend(SPARE, np.frombuffer(packed.ljust(room, b"\0"), np.uint8, room)[None])
        self._file.flush()
        size = self.custody.size
        self._spare_due = size + min(size // 2, _SPARE_SPACING * room)

    def _chunk_rows(self, name: str) -> int:
        return int(self._dataset(name).chunks[0])

    def _dataset(self, name: str) -> h5py.Dataset:
        if name not in self._datasets:
            self._datasets[name] = self._file[name]
        return self._datasets[name]

    def _add_truth(self, truth: Truth | None) -> None:
        for name, column in vars(truth).items() if truth else ():
            self._append(f"truth/{name}", column)

    def _add_event(self, event: Event) -> None:
        sort, pieces = _SORTS.get(event.kind, "others"), list(_pieces(event.text))
        self._events[sort] += len(pieces)
        if self._events[sort] <= _SHARES[sort] * size_limits.STORED_EVENTS or event.kind == "end":
            self._add_rows(event, pieces)
        elif event.kind == "settle":
            self.add_settling(np.array([[event.time, event.time + event.duration]]))
        elif event.kind not in self._refused:
            self._refused.add(event.kind)
            text = f"{TOO_MANY} From here on, those of kind '{event.kind}' are left out."
            self._add_rows(Event(event.time, "warning"), [text.encode()])

    def _add_rows(self, event: Event, pieces: list[bytes]) -> None:
        for row, piece in enumerate(pieces):
            self._append("events/time", [event.time])
            self._append("events/duration", [event.duration])
            self._append("events/kind", [(CONTINUED if row else event.kind).encode()])
            self._append("events/text", [piece])

    def _append(self, name: str, rows: ArrayLike) -> None:
        array = np.asarray(rows)
        if len(array):
            self._rows[name].append(array)
            self._bytes += array.nbytes

    def _extend(self, name: str, rows: NDArray[Any]) -> NDArray[Any]:
        """Append rows, and return them as they are stored."""
        dataset = self._dataset(name)
        rows = rows.astype(dataset.dtype, copy=False)
        length = len(dataset)
        dataset.resize(length + len(rows), axis=0)
        try:
            # The view adds the UTF-8 mark, which NumPy does not count as part of a type.
            dataset[length:] = rows.view(dataset.dtype)
        except BaseException:
            # Rows that were never written would read as zeros.
            with suppress(OSError, RuntimeError):
                dataset.resize(length, axis=0)
            raise
        return rows

    @contextmanager
    def _disk_errors(self) -> Iterator[None]:
        try:
            yield
        except (OSError, RuntimeError) as error:
            code = getattr(error, "errno", None)
            cause = os.strerror(code) if code else str(error)[:200]
            raise FsolabError(
                f"Writing {self.path} failed: {cause}. It holds the first "
                f"{self.stored / self._rate:.1f} s; the rest was not saved. Check the disk."
            ) from error


def gap_event(first: int, lost: int, sample_rate: float) -> Event:
    return Event(first / sample_rate, "gap", f"{lost} samples lost", lost / sample_rate)


def _open_for_swmr(path: Path) -> h5py.File:
    access = h5py.h5p.create(h5py.h5p.FILE_ACCESS)
    access.set_libver_bounds(h5py.h5f.LIBVER_V110, h5py.h5f.LIBVER_V110)
    access.set_fclose_degree(h5py.h5f.CLOSE_WEAK)
    # With no chunk cache, a failed write fails at once and not at some later flush.
    access.set_cache(0, 1, 0, 0.0)
    # The file's own flag keeps other writers out. Locks fail on shares, and on Windows a reader's
    # lock would make this writer fail.
    access.set_file_locking(False, True)
    mode = h5py.h5f.ACC_RDWR | h5py.h5f.ACC_SWMR_WRITE
    return h5py.File(h5py.h5f.open(os.fsencode(path), mode, fapl=access))


def _pieces(text: str) -> Iterator[bytes]:
    """SWMR has no strings of variable length, so long text takes several rows."""
    whole, at = text.replace("\0", " ").encode(errors="replace"), 0
    while True:
        piece = whole[at : at + TEXT_BYTES].decode(errors="ignore").encode()
        yield piece
        if (at := at + len(piece)) >= len(whole):
            return
