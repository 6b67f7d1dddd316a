"""Whether the actuators have come to rest where they were sent."""

import math
import time
from dataclasses import dataclass

from fsolab.base.arrays import Floats
from fsolab.bench.devices import Role
from fsolab.motion import stall
from fsolab.motion.drive import Drive
from fsolab.session.session import Session

_ARRIVAL = 60.0  # seconds, for one that keeps moving and never gets there


@dataclass
class _Rest:
    """An actuator's last command, and since when it was seen to be sent and to be reached."""

    command: Floats
    sent: float
    reached: float = math.inf


class Settling:
    """A move is over when it is all sent, the read-back has arrived, and `settle` has passed.

    Times count from when `moving` first saw it, so they err on the side of waiting.
    """

    def __init__(self, session: Session) -> None:
        self._session = session
        self._rests: dict[Role, _Rest] = {}

    def moving(self) -> list[Role]:
        """Those whose move is not over, and not given up. A plan's or a loop's do not count."""
        return [role for role, drive in self._free().items() if not self._over(drive)]

    def troubles(self) -> list[str]:
        """Once nothing is moving: why any actuator is not where it was sent."""
        found = []
        for role, drive in self._free().items():
            status = drive.status()
            if drive.hung:
                found.append(f"The {role}'s driver does not return. Restart its controller.")
            elif status.error:
                found.append(status.error)
            elif drive.moved and not drive.arrived and self._over(drive):
                found.append(status.stall or f"The {role} does not come to rest. Check its servo.")
        return found

    def taken(self) -> list[Role]:
        """Those that a plan or the loop is moving."""
        run, loop = self._session.run.motion.run, self._session.status().loop
        roles = list(run.plan.tracks) if run and run.active else []
        return roles + ([loop.actuator] if loop and loop.state != "open" else [])

    def _free(self) -> dict[Role, Drive]:
        drives, taken = self._session.run.motion.drives, self.taken()
        return {role: drive for role, drive in drives.items() if role not in taken}

    def _over(self, drive: Drive) -> bool:
        if drive.busy:
            return drive.hung
        status, now = drive.status(), time.perf_counter()
        if status.error or not drive.moved:
            return True
        rest = self._rests.get(drive.role)
        # By identity, because a move away and back leaves the value as it was.
        if rest is None or rest.command is not status.commanded:
            rest = self._rests[drive.role] = _Rest(status.commanded, now)
        if not drive.arrived:
            rest.reached = math.inf
            return now - rest.sent > (stall.PATIENCE if status.stall else _ARRIVAL)
        rest.reached = min(rest.reached, now)
        return now - rest.reached >= drive.envelope.settle
