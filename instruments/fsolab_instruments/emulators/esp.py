"""A Newport ESP300 with rotation stages on axes 1 and 2, and nothing on axis 3."""

import math
import re
import time
from collections import deque
from collections.abc import Callable

import numpy as np

from fsolab_instruments.emulators.motors import SPEED, Motors
from fsolab_instruments.emulators.wire import CommandError
from fsolab_instruments.mock.mechanism import Mechanism

_COMMAND = re.compile(r"(\d{0,3})([A-Z]{2})(\?|[+-]?(?:\d+\.?\d*|\.\d+)(?:E[+-]?\d{1,2})?)?")
_AXIS_COMMAND = re.compile("ID|MO|MF|PA|PR|TP|MD|ST|SL|SR|SN|SU|VA|AC")
_QUEUE = 10
_LONGEST_LINE = 80


class EspController(Motors):
    """Motors start off. Each axis runs to its target at its set speed, and brakes at once.

    Args:
        unit: the controller's number for its unit, and the radians that one unit tilts.

    Attributes:
        deaf: whether commands are lost while it is silent. Otherwise their replies come late.
    """

    ending = b"\r"

    def __init__(
        self,
        mechanism: Mechanism,
        now: Callable[[], float],
        unit: tuple[int, float] = (7, math.pi / 180),
    ) -> None:
        super().__init__(mechanism, now)
        code, self._unit = unit
        travel, speed = mechanism.travel / self._unit, SPEED / self._unit
        values = {
            "SL": -travel,
            "SR": travel,
            "SN": code,
            "SU": 1e-5,
            "VA": speed,
            "AC": 50 * speed,
        }
        self.parameters = {name: np.full(2, float(value)) for name, value in values.items()}
        self.errors: deque[int] = deque()
        self.motors = [False, False]
        self.deaf = False

    def hit_limit_switch(self, axis: int, silence: float = 5.0) -> None:
        """Axis 1 or 2 halts on its positive switch, and the controller falls silent."""
        self._go(axis - 1, self.angles()[axis - 1] / self._unit)
        self.errors.append(100 * axis + 4)
        self.silent_until = time.monotonic() + silence

    def execute(self, line: str) -> str:
        if self.deaf and time.monotonic() < self.silent_until:
            return ""
        answers = []
        for command in re.sub(r"\s", "", line).upper().split(";"):
            try:
                if len(line) > _LONGEST_LINE:
                    raise CommandError(6)
                if command and (answer := self._command(command)) is not None:
                    answers.append(answer + "\r\n")
            except CommandError as error:
                if len(self.errors) < _QUEUE:
                    self.errors.append(error.code)
        return "".join(answers)

    def _command(self, command: str) -> str | None:
        if not (parts := _COMMAND.fullmatch(command)):
            raise CommandError(6)
        number, name, argument = parts.groups()
        match name:
            case "VE":
                return "ESP300 Version 3.08 emulated"
            case "TE" | "TB":
                code = self.errors.popleft() if self.errors else 0
                text = "ERROR" if code else "NO ERROR DETECTED"
                return str(code) if name == "TE" else f"{code}, {self.now() * 2500:.0f}, {text}"
            case "AB":
                for axis in (0, 1):
                    self._axis_command(axis, "MF", None)
                return None
        if not _AXIS_COMMAND.fullmatch(name):
            raise CommandError(6)
        if not number:
            raise CommandError(37)
        if int(number) not in (1, 2):
            raise CommandError(308 if int(number) == 3 else 9)
        return self._axis_command(int(number) - 1, name, argument)

    def _axis_command(self, axis: int, name: str, argument: str | None) -> str | None:
        here, target = self.angles()[axis] / self._unit, self._targets[axis] / self._unit
        match name, argument:
            case "ID", "?":
                return "emulated stage,0"
            case "TP", "?" | None:
                return f"{here:.5f}"
            case "MD", "?" | None:
                settled = self.stuck or abs(here - target) < self.parameters["SU"][axis]
                return str(int(settled and not self.busy()[axis]))
            case "MO", "?":
                return str(int(self.motors[axis]))
            case "MO", None:
                self.motors[axis] = True
            case "MF" | "ST", None:
                self.motors[axis] &= name == "ST"
                self._go(axis, here)
            case _, "?" if name in self.parameters:
                return f"{self.parameters[name][axis]:.10f}".rstrip("0").rstrip(".")
            case _, "?" | None:
                raise CommandError(38)
            case "PA" | "PR", str():
                self._move(axis, float(argument) + (target if name == "PR" else 0))
            case "SL" | "SR" | "VA" | "AC", str():
                if name in ("VA", "AC") and float(argument) <= 0:
                    raise CommandError(100 * axis + 101)
                self.parameters[name][axis] = float(argument)
            case _:
                raise CommandError(27)
        return None

    def _move(self, axis: int, target: float) -> None:
        base = 100 * (axis + 1)
        if not self.motors[axis]:
            raise CommandError(base + 13)
        if target > self.parameters["SR"][axis] + 1e-8:
            raise CommandError(base + 6)
        if target < self.parameters["SL"][axis] - 1e-8:
            raise CommandError(base + 7)
        self._go(axis, target)

    def _go(self, axis: int, target: float) -> None:
        step = self.parameters["SU"][axis]
        self.speed = self.parameters["VA"] * self._unit
        self.go(axis, round(target / step) * step * self._unit)
