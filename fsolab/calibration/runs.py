"""The recordings of a calibration or of its test. An ordinary session makes each."""

from collections.abc import Callable
from pathlib import Path

import numpy as np

from fsolab.base.progress import Progress
from fsolab.bench import Bench
from fsolab.calibration.refusal import Refusal
from fsolab.motion.plans.plan_file import Plan
from fsolab.session.session import Session


def unheeded(_: object) -> None:
    """The hook of a caller who is not watching."""


class Runs:
    """They go into `folder`. The other arguments are those of `calibrate`."""

    def __init__(
        self,
        bench: Bench,
        folder: Path,
        seed: int | None,
        fast: bool | None,
        on_session: Callable[[Session], None],
    ) -> None:
        self.bench, self.folder, self._seed, self._on_session = bench, folder, seed, on_session
        self._fast = bench.kind == "mock" if fast is None else fast
        self._shown: list[Session] = []

    def session(self, index: int) -> Session:
        # Each run of the mock gets weather of its own, unlike that of a recording with this seed.
        seed = self._seed
        if seed is not None and seed >= 0:  # the session refuses any other
            seed = int(np.random.SeedSequence([seed, index]).generate_state(1)[0])
        return Session(self.bench, estimator="ols", seed=seed, fast=self._fast)

    def record(
        self, session: Session, name: str, plan: Plan | None, seconds: float, progress: Progress
    ) -> None:
        def check() -> None:
            # Between two runs, the caller's Stop goes to the session that has just ended.
            if any(shown.run.motion.stops for shown in self._shown):
                if not session.run.motion.stops:
                    session.stop_motion()
                session.close()
                where = session.run.motion.left_standing() or "Motion was stopped."
                raise Refusal(f"{where} So the calibration ended, and no file was written.")
            status = session.status()
            if status.motion_error:
                raise status.motion_error
            progress(status.time / seconds)

        self._shown.append(session)
        self._on_session(session)
        check()
        path = self.folder / f"{name}.h5"
        session.start_order(session.order(plan or "none", None if plan else seconds, stops=0), path)
        while not session.wait(0.05):
            check()
        check()
        if session.status().time < 0.99 * seconds:
            raise Refusal("The run was ended early, so the calibration ended. Nothing was changed.")
