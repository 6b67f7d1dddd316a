"""The thread that owns a live recording, so that the disk never holds up acquisition."""

import logging
import shutil
import threading
import time
from collections import deque
from collections.abc import Callable
from contextlib import closing, suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from fsolab.base.arrays import Ints
from fsolab.base.errors import FsolabError, as_failure
from fsolab.bench.devices import Block
from fsolab.estimation import Estimates
from fsolab.recording.custody import Loss
from fsolab.recording.header import Header
from fsolab.recording.syncer import Syncer
from fsolab.recording.writer import Writer
from fsolab.stream.timeline import Entry, Event

QUEUE_BYTES = 192 * 2**20
"""What may wait for the disk. Beyond it acquisition waits, and the DAQ's own buffer fills."""
RESERVE_BYTES = 64 * 2**20
"""Free space at which a run stops, while the file can still be finished."""

_UNPACED_QUEUE_BYTES = 8 * 2**20
_ENTRY_BYTES = 1024
_COMMIT_INTERVAL = 0.2
_PAUSE = 7e-4  # in one go a commit holds the interpreter for five updates of a fast loop
_SYNC_INTERVAL = 5.0
_STALL_SECONDS = 60.0
_SHORT_OF_SPACE_SECONDS = 600.0


@dataclass(frozen=True)
class RecorderStatus:
    """A recording now: seconds and bytes written, and the seconds that the disk has room for."""

    path: Path
    seconds: float
    bytes: int
    seconds_left: float


def free_bytes(path: Path) -> int:
    *folders, root = path.absolute().parents
    for folder in folders:
        with suppress(OSError, ValueError):  # not made yet, or just deleted
            return shutil.disk_usage(folder).free
    return shutil.disk_usage(root).free


def bytes_per_second(header: Header) -> float:
    source, configuration = header.source, header.configuration
    row = 8 * (configuration.optics.lenses + 14) * (1 + header.has_truth)
    raw = source.sample_rate * len(source.scaling) * source.dtype.itemsize
    return raw + configuration.bench.daq.frame_rate * row


class Recorder:
    """Queues everything for a `Writer`. It never drops: it makes acquisition wait, or it fails.

    Args:
        seconds: the expected length, for the warning about disk space.
        paced: False if the source can wait, in which case little needs to be queued.

    Attributes:
        error: why the run must stop, once it must.
        vanished: empty, or a sentence on what another program did to the file. The run should
            then carry on in a new one. `close` adds what became of the data.
        path: after `close`, where the data is now.
        saved: after `close`, False if none of the data is left.
    """

    def __init__(self, path: Path, header: Header, seconds: float | None, paced: bool) -> None:
        self.path, self._place = path, path.absolute()
        self.error: FsolabError | None = None
        self.vanished, self.saved = "", True
        self._rate = bytes_per_second(header)
        self._free = free_bytes(path)
        self._size = 0
        if self._free < RESERVE_BYTES:
            raise FsolabError(
                f"The disk of {path} has only {self._free / 1e6:.0f} MB free. "
                "Free some space, or record to another disk."
            )
        self._writer = Writer(path, header, hold=True)
        if (room := self.status().seconds_left) < (seconds or _SHORT_OF_SPACE_SECONDS):
            logging.getLogger("fsolab").warning(
                f"The disk of {path} has room for only {room:.0f} s, and the run will stop there. "
                "Free some space, or record to another disk."
            )
        self._syncer = Syncer(self._writer)
        self._capacity = QUEUE_BYTES if paced else _UNPACED_QUEUE_BYTES
        self._pause = _PAUSE if paced else 0.0
        self._queue: deque[tuple[Callable[[], None], int]] = deque()
        self._queued = 0
        self._lock = threading.RLock()
        self._changed = threading.Condition(self._lock)
        self._end: Event | None = None
        self._thread = threading.Thread(target=self._serve, name="recorder", daemon=True)
        self._accepting = True
        self._thread.start()

    def begin(self, pending: Block) -> None:
        """Make time zero the start of the frame that `pending` begins."""
        self._writer.origin = pending.index
        self.add_block(pending)

    def add_block(self, block: Block) -> None:
        size = block.samples.nbytes
        self._put(partial(self._writer.add_block, block), size)
        with self._changed:
            if not self._changed.wait_for(lambda: self._queued <= self._capacity, _STALL_SECONDS):
                self.error = FsolabError(
                    f"The disk of {self.path} has taken nothing for {_STALL_SECONDS:g} s, so the "
                    "run was stopped. Record to a faster, local disk."
                )

    def add_frames(self, numbers: Ints, estimates: Estimates) -> None:
        size = 2 * estimates.turbulence.nbytes + 8 * estimates.aoa.nbytes
        self._put(partial(self._writer.add_frames, numbers, estimates), size)

    def add(self, entry: Entry) -> None:
        """Never waits, because a thread that must be free to stop an actuator calls it."""
        self._put(partial(self._writer.add, entry), 0)

    def status(self) -> RecorderStatus:
        seconds = self._writer.stored / self._writer.header.source.sample_rate
        left = max(0.0, (self._free - RESERVE_BYTES) / self._rate)
        return RecorderStatus(self.path, seconds, self._size, left)

    def close(self, end: Event) -> None:
        """Wait until all that is queued is on disk, however long that takes."""
        with self._changed:
            self._end = end
            self._changed.notify_all()
        self._thread.join()

    def _put(self, work: Callable[[], None], size: int) -> None:
        with self._lock:  # a caller's thread gets here, and Ctrl-C could leave the condition held
            if self._accepting:
                self._queue.append((work, size + _ENTRY_BYTES))
                self._queued += size + _ENTRY_BYTES
                if self._queued > self._capacity / 2:
                    self._changed.notify_all()

    def _serve(self) -> None:
        synced = time.monotonic()
        try:
            while True:
                with self._changed:
                    self._changed.wait_for(
                        lambda: self._end or self._queued > self._capacity / 2, _COMMIT_INTERVAL
                    )
                    end, waiting = self._end, len(self._queue)
                for _ in range(waiting):
                    self._write_next()
                if end:
                    break
                hurried = self._queued > self._capacity / 8
                self._writer.commit(pause=0.0 if hurried else self._pause)
                self._watch_space()
                if self._writer.custody.deleted():
                    self._report(Loss.DELETED)
                if time.monotonic() - synced > _SYNC_INTERVAL:
                    self._syncer.sync(self._size)
                    synced = time.monotonic()
            self._syncer.wait()
            self._writer.close(end)
        except Exception as error:
            with suppress(Exception):
                self._syncer.wait()
            self._writer.abandon()
            if not self._lost():
                self.error = as_failure(error, "The recorder")
        finally:
            with self._changed:
                self._accepting, self._queued = False, 0
                self._queue.clear()
                self._changed.notify_all()
            with closing(self._writer.custody), suppress(OSError):
                self._account_for_data()

    def _lost(self) -> Loss | None:
        custody = self._writer.custody
        with suppress(OSError):
            return custody.harm() or (Loss.DELETED if custody.deleted() else None)
        return None

    def _report(self, loss: Loss, outcome: str = "") -> None:
        self.vanished = f"{self._writer.path} {loss.value} during the run. {outcome}".strip()

    def _account_for_data(self) -> None:
        custody, loss = self._writer.custody, self._lost()
        place, outcome = custody.place(), ""
        if loss is Loss.EMPTIED:
            self.saved, outcome = False, f"Its {self.status().seconds:.1f} s of data are lost."
        elif custody.deleted():
            try:
                place = custody.put_back(self._place)
                outcome = f"Its data was put back, as {place}."
            except FsolabError as error:
                self.saved, outcome = False, f"Its data could not be put back. {error}"
        if loss is Loss.CUT and self.saved:
            outcome += " `fsolab recover` copies what is left of it."
        if place != self._place:
            self.path = place
        if loss:
            self._report(loss, outcome.strip())

    def _write_next(self) -> None:
        work, size = self._queue.popleft()
        work()
        self._writer.commit_if_full()
        with self._changed:
            self._queued -= size
            self._changed.notify_all()

    def _watch_space(self) -> None:
        self._size, self._free = self._writer.custody.size, free_bytes(self._place)
        if self._free - self._queued - self._rate < RESERVE_BYTES and not self.error:
            self.error = FsolabError(
                f"The disk is nearly full, so the run was stopped. {self.path} is complete up to "
                "there. Free some space, or record to another disk."
            )
