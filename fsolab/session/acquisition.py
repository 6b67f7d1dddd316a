"""What happens to each block: first the estimator and the loop, then recorder and views."""

import threading
import time
from collections import deque
from collections.abc import Callable
from contextlib import ExitStack, suppress
from dataclasses import dataclass

import numpy as np

from fsolab.base.errors import FsolabError, InputError, log_traceback
from fsolab.base.waiting import quick_turns
from fsolab.bench.devices import Block, Source
from fsolab.estimation import Estimates
from fsolab.motion.clock import SampleClock
from fsolab.motion.controller import Motion
from fsolab.motion.feedback.loop import Loop
from fsolab.motion.feedback.pacing import Paced
from fsolab.motion.journal import Journal
from fsolab.recording.recorder import Recorder
from fsolab.recording.writer import gap_event
from fsolab.session.loop_watch import NoiseWatch, SpeedWatch
from fsolab.stream.frames import Frames
from fsolab.stream.pipeline import Pipeline
from fsolab.stream.results import Results, join_rows
from fsolab.stream.tilt_watch import TiltWatch
from fsolab.stream.timeline import Event, beam_angles

_FAST = 0.004  # seconds: the period of a loop that leaves no time to pass on each block by itself


@dataclass(frozen=True, eq=False)
class Update:
    """One block and all that came of it. Do not change its arrays: the recorder shares them."""

    block: Block
    frames: Frames
    results: Results


class Acquisition:
    """The work of the acquisition thread. Other threads' changes land between two blocks.

    A fast loop's blocks are gathered, and go to the recorder and the listeners as one of the
    usual length.

    Args:
        dropped: told of a listener that raised, and is no longer called.
    """

    def __init__(
        self,
        source: Source,
        pipeline: Pipeline,
        clock: SampleClock,
        journal: Journal,
        motion: Motion,
        dropped: Callable[[FsolabError], None],
    ) -> None:
        self.pipeline = pipeline
        self.recorder: Recorder | None = None
        self.listeners: list[Callable[[Update], None]] = []
        self.index = self.frames = self.lost = 0
        self._source, self._clock, self._journal, self._motion = source, clock, journal, motion
        self._rate, self._dropped = source.info.sample_rate, dropped
        self._between_blocks = threading.Lock()
        self._watch = TiltWatch(pipeline.configuration)
        self._blocks: list[Block] = []
        self._estimated: list[tuple[Frames, Estimates]] = []
        self._untold: deque[Update] = deque()
        self._loop: Paced | None = None
        self._turns = ExitStack()
        self._speed: SpeedWatch | None = None
        self._noise: NoiseWatch | None = None

    @property
    def time(self) -> float:
        return self.index / self._rate

    @property
    def waits_for_disk(self) -> bool:
        """Asked of a thread that is stuck: only the recorder can hold it up within a block."""
        return self._between_blocks.locked()

    def read(self, count: int) -> None:
        began = time.perf_counter()
        block = self._source.read(count)
        self._clock.observe(block)
        read = time.perf_counter()
        for warning in block.warnings:
            self._journal.add(Event(self.time, "warning", warning))
        with self._between_blocks:
            frames, estimates = self._estimate(block)
        self._motion.feed_loop(frames.time, estimates)
        steered = time.perf_counter()
        loop = self._follow_loop()
        usual = self.pipeline.configuration.bench.daq.block * self._rate
        with self._between_blocks:
            gathered = self.index - self._blocks[0].index if self._blocks else 0
            if not (loop and loop.pace.period < _FAST and len(block.samples) and gathered < usual):
                self._store()
        while self._untold:
            self._tell(self._untold.popleft())
        if self._speed and (
            slow := self._speed.add(read - began, steered - read, time.perf_counter() - steered)
        ):
            self._journal.warn(self.time, slow)

    def finish(self) -> None:
        """After the last read, however that ended."""
        self._watch_loop(None)
        with self._between_blocks:
            self._store()
        while self._untold:
            self._tell(self._untold.popleft())

    def _follow_loop(self) -> Paced | None:
        loop = self._motion.loop
        loop = loop if loop and loop.closed else None
        if loop is not self._loop:
            self._watch_loop(loop)
        return loop

    def _watch_loop(self, loop: Paced | None) -> None:
        self._turns.close()
        self._loop, self._speed, self._noise = loop, None, None
        if loop and not self._motion.lockstep:
            self._speed = SpeedWatch(loop)
            self._turns.enter_context(quick_turns())
        if isinstance(loop, Loop) and NoiseWatch.suits(loop, self.pipeline.configuration):
            self._noise = NoiseWatch(loop, self.pipeline.configuration, self.time)

    def _tell(self, update: Update) -> None:
        if self._noise and (warning := self._noise.add(update.frames, update.results)):
            self._journal.warn(self.time, warning)
        for listener in list(self.listeners):
            try:
                listener(update)
            except Exception as error:  # a view must not cost a run
                self.unsubscribe(listener)
                said = log_traceback(error, "A listener")
                failure = FsolabError(f"A listener raised {said}, and was dropped. Mend it.")
                failure.__cause__ = error
                self._dropped(failure)
            except BaseException as error:  # such as sys.exit(), which does mean to end it all
                said = log_traceback(error, "A listener")
                raise FsolabError(
                    f"A listener raised {said}. To end a run from there, call stop()."
                ) from error

    def unsubscribe(self, listener: Callable[[Update], None]) -> None:
        with suppress(ValueError):  # it has raised, or the run is ending
            self.listeners.remove(listener)

    def attach(self, recorder: Recorder) -> float:
        """Record from here on, in place of any other recorder. Return the time of the change."""
        with self._between_blocks:
            self._finish_file()
            # The estimator starts afresh with the file, as it will in a replay.
            self.pipeline.estimator.reset()
            self._watch = TiltWatch(self.pipeline.configuration)
            pending = self.pipeline.framer.pending
            recorder.begin(pending)
            self._journal.forward(recorder.add, since=pending.index / self._rate)
            self.recorder = recorder
            return self.time

    def detach(self) -> float:
        """Stop feeding the recorder, and return the time at which its samples end."""
        with self._between_blocks:
            self._finish_file()
            self._journal.forward(None)
            self.recorder = None
            return self.time

    def replace_estimator(self, pipeline: Pipeline) -> None:
        with self._between_blocks:
            if self.recorder:
                raise InputError("A recording keeps one estimator. Stop it first, or replay later.")
            self._store()
            pipeline.framer = self.pipeline.framer
            self.pipeline, self._watch = pipeline, TiltWatch(pipeline.configuration)

    def _finish_file(self) -> None:
        """What has been gathered belongs to the file that ends here, or to none."""
        self._store()
        if loop := self._loop:
            loop.tell_delays(self.time)

    def _estimate(self, block: Block) -> tuple[Frames, Estimates]:
        if not len(block.samples):
            return self.pipeline.process(block)
        if lost := block.index - self.index:
            self._store()
            self.lost += lost
            self._journal.add(gap_event(self.index, lost, self._rate))
        self.index = block.end
        self._blocks.append(block)  # first, so that it is recorded even if the estimator fails
        self._estimated.append(self.pipeline.process(block))
        self.frames += len(self._estimated[-1][0].number)
        return self._estimated[-1]

    def _store(self) -> None:
        blocks, estimated, self._blocks, self._estimated = self._blocks, self._estimated, [], []
        if not blocks:
            return
        journal, recorder, block = self._journal, self.recorder, _joined(blocks)
        self._motion.log_until(self.time - 1 / self._rate)
        if recorder:
            recorder.add_block(block)
        if not estimated:
            return
        frames, estimates = estimated[0]
        if len(estimated) > 1:
            frames, estimates = (join_rows(parts) for parts in zip(*estimated, strict=True))
        if recorder:
            recorder.add_frames(frames.number, estimates)
        if warning := self._watch.add(frames, estimates):
            journal.add(Event(self.time, "warning", warning))

        roles, times = list(self._motion.drives), frames.time
        coupling = self.pipeline.configuration.optics.tilt_coupling
        commanded = beam_angles(journal.traces(roles, readback=False), times, coupling)
        readback = beam_angles(journal.traces(roles, readback=True), times, coupling)
        settling = journal.settling(times)
        journal.forget_before(self.pipeline.framer.pending.index / self._rate)
        results = Results(
            frames.number, times, estimates, commanded, readback, block.truth, settling
        )
        self._untold.append(Update(block, frames, results))


def _joined(blocks: list[Block]) -> Block:
    if len(blocks) == 1:
        return blocks[0]
    return Block(
        blocks[0].index,
        np.concatenate([block.samples for block in blocks]),
        blocks[-1].backlog,
        join_rows([block.truth for block in blocks]),
        tuple(warning for block in blocks for warning in block.warnings),
    )
