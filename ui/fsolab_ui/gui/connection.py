"""The window's hold on a bench: which one, its session, and the requests made of it."""

import logging
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from itertools import takewhile
from pathlib import Path
from typing import TypeVar

from fsolab.base.errors import FsolabError, InputError
from fsolab.base.output import automatic_name
from fsolab.base.progress import Progress
from fsolab.bench import Bench
from fsolab.bench.calibration_file import Calibration
from fsolab.bench.configuration import Configuration, PathLike
from fsolab.bench.rehearsal import as_mock
from fsolab.bench.review import review
from fsolab.motion.plans.plan_file import Plan
from fsolab.session.session import Session, check_note
from fsolab.session.status import Status
from fsolab.session.zeroing import zero_here
from fsolab_ui.gui.data.live import LiveFeed
from fsolab_ui.gui.jobs import Cancelled, Job, Jobs

T = TypeVar("T")

_log = logging.getLogger("fsolab")


class Connection:
    """Every method returns at once. What may wait goes to the "bench" lane, in order.

    Attributes:
        chosen: the bench, calibration and estimator that the next connection will use.
        real: while `chosen` is a mock that stands in for real instruments, those.
        unsaved: whether the bench was edited, and no file has the result.
        notes: those that wait for a recording to keep them.
        feed: it outlives its session, so that the last seconds stay on show.
        lost_samples: of the last connection, even after it has ended.
        failure: why the last connection failed or ended.
        before_stop: called when the person at the window presses Stop.
    """

    def __init__(
        self,
        jobs: Jobs,
        failed: Callable[[FsolabError], object],
        warn: Callable[[str], object],
        changed: Callable[[], object],
    ) -> None:
        self.chosen: Configuration | None = None
        self.real: Configuration | None = None
        self.unsaved = False
        self.notes: list[str] = []
        self.session: Session | None = None
        self.feed: LiveFeed | None = None
        self.status: Status | None = None
        self.failure = ""
        self.fast = False
        self.last_recording: Path | None = None
        self.lost_samples: int | None = None
        self.before_stop: Callable[[], object] = lambda: None
        self._guest: Session | None = None  # a job's own, which Stop Motion must reach too
        self._loan: Job | None = None  # the last job that had the actuators to itself
        self._jobs, self._failed, self._warn, self._changed = jobs, failed, warn, changed
        self._autoplay = self._closing = False

    @property
    def given(self) -> Configuration | None:
        """The bench as the user gave it, even while a mock stands in for it."""
        return self.real or self.chosen

    @property
    def busy(self) -> str:
        """What the bench is being made to wait for, or ""."""
        return next((job.label for job in self._jobs.active if job.lane == "bench"), "")

    @property
    def lent(self) -> str:
        """The job that has the actuators to itself, or ""."""
        return self._loan.label if self._loan and self._loan in self._jobs.active else ""

    @property
    def running(self) -> bool:
        return bool(self.session and self.status and self.status.running and not self._closing)

    @property
    def recording(self) -> bool:
        return bool(self.status and self.status.recording)

    @property
    def faults(self) -> dict[str, str]:
        """What is wrong now, by the part that it is wrong with."""
        if not (self.running and self.status):
            return {"connection": self.failure} if self.failure else {}
        now = self.status.actuators
        return {role: text for role in now if (text := now[role].error or now[role].stall)}

    @property
    def activity(self) -> list[str]:
        """What moves the actuators with no hand on them."""
        status = self.status if self.running else None
        plan, loop = (status.plan, status.loop) if status else (None, None)
        found = [f"plan '{plan.name}' running"] if plan else []
        return found + ([f"loop {loop.state}"] if loop and loop.state != "open" else [])

    def require(self) -> Session:
        if not (self.session and self.running):
            raise InputError("The bench is not connected. Press Connect first.")
        return self.session

    def require_bench(self) -> Configuration:
        if self.chosen is None:
            raise InputError("No bench is chosen. Choose one in the Bench panel.")
        return self.chosen

    def require_given(self) -> Configuration:
        return self.real or self.require_bench()

    def choose(
        self,
        make: Callable[[], Configuration],
        connect: bool = False,
        *,
        rehearse: bool = False,
        rehearsed: PathLike | Calibration | None = None,
        unsaved: bool = False,
    ) -> None:
        """Read a bench. With `connect`, a mock then starts by itself.

        Args:
            rehearse: put a mock in the place of real instruments.
            rehearsed: that mock's calibration, since it has not the real bench's flaws.
        """

        def chosen_and_real() -> tuple[Configuration, Configuration | None]:
            given = make()
            found = review(given.bench)
            if problems := found.faults + found.doubts:
                self._warn(" ".join(problems))
            if not rehearse or given.bench.kind == "mock":
                return given, None
            mock = replace(given, bench=as_mock(given.bench), calibration=None)
            try:
                mock = mock.override(calibration=rehearsed)
            except InputError as error:
                self._warn(f"The mock is now uncalibrated. {error}")
            return mock, given

        self._adopt(chosen_and_real, connect, unsaved)

    def saved_as(self, bench: Bench, path: Path) -> None:
        """A file now has this bench. If it is still the one in use, it goes by that name."""
        if self.chosen and self.chosen.bench is bench and not self.real:
            self.chosen = replace(self.chosen, bench=replace(bench, source=str(path)))
            self.unsaved = False
            self._changed()

    def amend(self, make: Callable[[], Configuration]) -> None:
        """Change the chosen bench's calibration, and no more."""
        real = self.real
        self._adopt(lambda: (make(), real), True, self.unsaved)

    def _adopt(
        self,
        make: Callable[[], tuple[Configuration, Configuration | None]],
        connect: bool,
        unsaved: bool,
    ) -> None:
        if self.recording:
            raise InputError("A recording keeps its bench and calibration. Finish it first.")

        def chosen(found: tuple[Configuration, Configuration | None]) -> None:
            self.disconnect()
            self.chosen, self.real = found
            self.feed, self.failure, self.unsaved = None, "", unsaved
            self._changed()
            if connect and self.chosen.bench.kind == "mock":
                self.connect()

        self._jobs.start("Reading the bench", lambda _: make(), chosen, lane="bench")

    def connect(self, with_plan: bool = True) -> None:
        chosen = self.require_bench()
        mock = chosen.bench.kind == "mock"
        # Nothing real moves just because it was connected.
        self.failure, self._autoplay = "", mock and with_plan

        def work(progress: Progress) -> None:
            if self.session:
                return
            session = Session(
                chosen.bench,
                calibration=chosen.calibration,
                estimator=chosen.method,
                prior=chosen.prior,
                fast=self.fast and mock,
            )
            try:
                feed, self._guest = LiveFeed(session), session
                progress(0.0)
                order = session.order(None if self._autoplay else "none", None, stops=0)
                session.start_order(replace(order, ends_with_plan=False))
                self.session, self.feed = session, feed
            except BaseException:
                session.close()
                raise
            finally:
                self._guest = None

        def done(_: None) -> None:
            self.failure = ""  # that of the disconnection before it

        self._jobs.start(
            "Connecting", work, done, lane="bench", cancellable=True, failed=self._lost
        )

    def reconnect(self) -> None:
        self.disconnect()
        self.connect(with_plan=False)

    def disconnect(self) -> None:
        """Park, close any recording, and let go of the instruments."""

        def work(_: Progress) -> None:
            try:
                if self.session:
                    self.session.close()
            finally:
                self.session, self._closing = None, False

        if not self._closing and (self.session or self.busy):
            self._closing = True
            if self.session:  # now, so that a Stop from here on overrules the parking
                self.session.stop()
            self._jobs.start("Parking and disconnecting", work, lane="bench", failed=self._lost)

    def poll(self) -> None:
        session, before = self.session, self.status
        self.status = status = session.status() if session else None
        if before and before.recording and not self.recording:
            self.last_recording = before.recording.path
        if status is None:
            return
        while session and status.recording and self.notes:
            session.note(self.notes.pop(0))
        self.lost_samples = status.lost_samples
        if self.feed:
            self.feed.events = status.events
        seen = before.events[-1] if before and before.events else None
        fresh = list(takewhile(lambda event: event is not seen, reversed(status.events)))
        for event in reversed(fresh):
            if event.kind in ("warning", "fault"):
                self._warn(event.text)
        if status.motion_error and status.motion_error is not (before and before.motion_error):
            self._failed(FsolabError(str(status.motion_error)))
        if not status.running and session is self.session:
            self.disconnect()

    def stop_motion(self) -> None:
        self.before_stop()
        self.halt()

    def halt(self) -> None:
        """Stop all that moves. A remote client's thread may call this too."""
        self._autoplay = False
        for session in {self._guest, self.session}:
            if session:
                session.stop_motion()
        if self._loan:
            self._loan.cancel()

    def lend(
        self,
        label: str,
        work: Callable[[Progress], T],
        done: Callable[[T], object],
        failed: Callable[[FsolabError], object] | None = None,
    ) -> Job:
        """Disconnect, and run work that opens the instruments itself. Stop Motion cancels it."""
        if self.recording:
            raise InputError(f"{label} needs the bench to itself. Finish the recording first.")
        if self.busy:
            raise InputError(f"The bench is busy: {self.busy.lower()}. Wait for that to end.")

        def alone(progress: Progress) -> T:
            try:
                return work(progress)
            finally:
                self._guest = None

        self.disconnect()
        self._loan = self._jobs.start(
            label, alone, done, lane="bench", cancellable=True, failed=failed
        )
        return self._loan

    def watch(self, session: Session) -> None:
        """Plot a session that lent work has opened, and put it within reach of Stop Motion."""
        self._guest, self.feed, self.lost_samples = session, LiveFeed(session), None

    def run_plan(self, plan: Plan) -> None:
        motion = self.require().run.motion
        stops = motion.stops  # a Stop that comes while the job waits its turn cancels it
        self._jobs.start("Starting the plan", lambda _: motion.run_plan(plan, stops), lane="bench")

    def occupy(
        self, label: str, work: Callable[[Session, Progress], T], done: Callable[[T], object]
    ) -> None:
        """Run work that has the connected actuators to itself. Stop Motion cancels it."""
        job = partial(work, self.require())
        self._loan = self._jobs.start(label, job, done, lane="bench", cancellable=True)

    def zero_here(self, done: Callable[[Bench], object]) -> None:
        """Connect again to the same bench, counted from where the actuators now stand."""
        session, chosen = self.require(), self.require_bench()
        if self.recording:
            raise InputError("A recording keeps its zero. Finish it first.")

        def zeroed(bench: Bench) -> None:
            self.chosen = chosen.override(bench=bench)
            self.unsaved |= self.real is None
            self.reconnect()
            done(bench)

        self._jobs.start("Setting the zero", lambda _: zero_here(session), zeroed, lane="bench")

    def set_estimator(self, method: str) -> None:
        def work(_: Progress) -> None:
            # As they are by now: a connection, or another change, may have been on its way.
            session, feed, chosen = self.session, self.feed, self.chosen
            if session and feed:
                session.set_estimator(method)
                feed.set_overlay(feed.overlay)
            if chosen and chosen is self.chosen:
                self.chosen = chosen.override(estimator=method)
                self.real = self.real and self.real.override(estimator=method)

        self._jobs.start(f"Preparing {method}", work, lane="bench")

    def set_overlay(self, method: str) -> None:
        self.require()
        if feed := self.feed:
            self._jobs.start(
                "Preparing the overlay", lambda _: feed.set_overlay(method), lane="bench"
            )

    def note(self, text: str, marker: bool = False) -> None:
        """With no recording to keep it, it waits for the next."""
        check_note(text)
        if self.recording or marker:
            self.require().note(text, marker=marker)
        if not self.recording:
            self.notes.append(text)

    def start_recording(self, folder: Path, label: str) -> None:
        session = self.require()

        def work(_: Progress) -> None:
            path = session.start_recording(automatic_name(folder, label or session.bench.name))
            _log.info("Recording to %s", path)

        self._jobs.start("Starting the recording", work, lane="bench")

    def stop_recording(self) -> None:
        session = self.require()
        self._jobs.start("Closing the recording", lambda _: session.stop_recording(), lane="bench")

    def _lost(self, error: FsolabError) -> None:
        self.failure = "" if isinstance(error, Cancelled) else str(error)
        self._failed(error)
