"""Two motorised axes that run to their targets at a set speed."""

from collections.abc import Callable

import numpy as np

from fsolab.base.arrays import Bools, Floats
from fsolab_instruments.emulators.wire import Instrument
from fsolab_instruments.mock.mechanism import Mechanism

SPEED = 0.35  # rad/s


class Motors(Instrument):
    """Angles are in radians.

    Attributes:
        speed: in rad/s, for both axes or for each.
    """

    def __init__(self, mechanism: Mechanism, now: Callable[[], float]) -> None:
        super().__init__(mechanism, now)
        self.speed: float | Floats = SPEED
        self._targets = self.angles()
        self._arrival: Floats = np.zeros(2)

    def busy(self) -> Bools:
        return np.asarray(self.now() < self._arrival)

    def go(self, axis: int, angle: float) -> None:
        start, speed = self.angles(), self.speed
        self._targets[axis] = angle
        distance = self._targets - start
        self._arrival = self.now() + np.abs(distance) / speed

        def path(seconds: Floats) -> Floats:
            reach = (seconds[:, None] + 1e-3) * speed  # the first frame already moves
            return np.asarray(start + distance.clip(-reach, reach))

        self.follow(path)

    def brake(self, axis: int) -> None:
        if self.busy()[axis]:
            self.go(axis, self.angles()[axis])
