"""A PI E-727 with a tip/tilt platform on axes 1 and 2, and a bias voltage on axis 3."""

import math
from collections.abc import Callable, Iterable

import numpy as np

from fsolab.base.arrays import Floats
from fsolab_instruments.emulators.wire import CommandError, Instrument, finite
from fsolab_instruments.mock.mechanism import Mechanism

_SERVO_TIME = 50e-6
_MOST_ARGUMENTS = 32
_WAVE_MEMORY = 2**18
_GENERATORS = ("1", "2", "3")


def _lines(lines: Iterable[str]) -> str:
    return " \n".join(lines) + "\n"


def _float(word: str) -> float:
    return finite(word, 25)


class GcsController(Instrument):
    """Zero is an end of travel, the servo starts off, and only the latest error is kept.

    Args:
        lowest: what the panel shows at that end. On some platforms it is a little below zero.

    Attributes:
        unsupported: commands that this model answers with error 2.
        autozeroed: for each axis, whether autozero has succeeded.
    """

    instant = b"\x05\x07\x09\x18"

    def __init__(
        self,
        mechanism: Mechanism,
        now: Callable[[], float],
        model: str = "E-727.3CDA",
        unit: tuple[str, float] = ("µrad", 1e-6),
        lowest: float = 0.0,
    ) -> None:
        super().__init__(mechanism, now)
        self.model = model
        self._label, self._unit = unit
        self._span = 2 * mechanism.travel / self._unit
        self._lowest, self._centre = lowest, lowest + self._span / 2
        older = model.startswith("E-517")
        self.axes = ("A", "B", "C") if older else ("1", "2", "3")
        self.unsupported = {"PUN?", "ATZ?"} if older else {"ONL", "ONL?"}
        self.autozeroed = [True, True, False]
        self.error = 0
        self.servo = dict.fromkeys(self.axes, 0.0)
        self.targets = dict(zip(self.axes, self._positions(), strict=True))
        self.tables: dict[str, list[float]] = {number: [] for number in _GENERATORS}
        self.registers = {
            name: dict.fromkeys(_GENERATORS, value)
            for name, value in {"WSL": 0.0, "WOS": 0.0, "WGC": 0.0, "WTR": 1.0}.items()
        }
        self.registers["ONL"] = dict.fromkeys(_GENERATORS, float(not older))
        self._wave_ends = dict.fromkeys(_GENERATORS, -math.inf)

    def execute(self, line: str) -> str:
        name, *words = line.split(" ")
        try:
            if name.upper() in self.unsupported or "\r" in name:
                raise CommandError(2)
            if len(words) > _MOST_ARGUMENTS:
                raise CommandError(3)
            if "" in words or "\r" in line:
                raise CommandError(1)
            return self._command(name.upper(), words) or ""
        except CommandError as error:
            self.error = error.code
            return ""

    def _command(self, name: str, words: list[str]) -> str | None:
        match name:
            case "*IDN?":
                return f"(c)2026 Physik Instrumente (PI) GmbH & Co. KG, {self.model}, emulated, 1\n"
            case "CSV?":
                return "2.0\n"
            case "ERR?":
                code, self.error = self.error, 0
                return f"{code}\n"
            case "SAI?":
                return _lines(self.axes)
            case "TPC?" | "TWG?":
                return "3\n"
            case "\x07":
                return "\xb1\n"
            case "\x05":
                return f"{sum(1 << bit for bit, on in enumerate(self._on_target()) if not on):X}\n"
            case "\x09":
                return f"{sum(1 << int(number) - 1 for number in self._playing()):X}\n"
            case "\x18" | "STP":
                self._halt()
                raise CommandError(10)
            case "POS?" | "MOV?" | "TMN?" | "TMX?" | "PUN?" | "SVO?" | "ONT?" | "ATZ?":
                return self._report(words, dict(zip(self.axes, self._column(name), strict=True)))
            case "SVO":
                self.servo |= self._pairs(words, self.axes)
            case "MOV":
                self._move(self._pairs(words, self.axes))
            case "WSL" | "WOS" | "WGC" | "ONL":
                self.registers[name] |= self._pairs(words, _GENERATORS)
                if name == "ONL":
                    self._move({})
            case "WTR" if self.model.startswith("E-712"):  # one rate for all, as generator 0
                if words[:1] != ["0"] or len(words) != 3:
                    raise CommandError(17)
                self.registers[name] = dict.fromkeys(_GENERATORS, _float(words[1]))
            case "WTR":
                kept = [word for place, word in enumerate(words) if place % 3 != 2]
                self.registers[name] |= self._pairs(kept, _GENERATORS)
            case "WSL?" | "WOS?" | "WGC?" | "ONL?" | "WTR?":
                tail = " 0" if name == "WTR?" else ""
                values = self.registers[name[:3]].items()
                return self._report(words, {key: f"{value:.10g}{tail}" for key, value in values})
            case "WGO":
                self._go(self._pairs(words, _GENERATORS))
            case _:
                return self._table_command(name, words)
        return None

    def _table_command(self, name: str, words: list[str]) -> str | None:
        match [name, *map(str.upper, words)]:
            case ["SPA?", "1", "0X0E000200"]:
                return f"1 0x0e000200={float(np.float32(_SERVO_TIME)):.9e}\n"
            case ["SPA?", axis, "0X1300010B"] if axis in self.axes:
                offset = self.registers["WOS"][_GENERATORS[self.axes.index(axis)]]
                return f"{axis} 0x1300010b={offset:.9e}\n"
            case ["SPA?", *_]:
                raise CommandError(54)
            case ["WAV", table, "X" | "&" as mode, "PNT", _, count, *rest] if table in self.tables:
                if _float(count) != len(rest):
                    raise CommandError(24)
                if sum(map(len, self.tables.values())) + len(rest) > _WAVE_MEMORY:
                    raise CommandError(67)
                points = [float(np.float32(_float(word))) for word in rest]
                if mode == "X":
                    self.tables[table] = []
                self.tables[table] += points
                return None
            case ["WAV?", table, "1"] if table in self.tables:
                return f"{table} 1={len(self.tables[table])}\n"
            case ["GWD?", first, count, table] if table in self.tables:
                start, length = int(_float(first)) - 1, int(_float(count))
                points = self.tables[table][start : start + length]
                if start < 0 or not 0 < length == len(points):
                    raise CommandError(17)
                header = ["# TYPE = 1", "# DIM = 1", f"# NDATA = {length}", "# END_HEADER"]
                return _lines([*header, *(f"{point:.6f}" for point in points)])
            case ["WAV" | "WAV?" | "GWD?", *_]:
                raise CommandError(1)
        raise CommandError(2)

    def _column(self, query: str) -> list[str]:
        if query == "PUN?":
            return [self._label, self._label, "V"]
        if query == "ATZ?":
            return [str(int(done)) for done in self.autozeroed]
        if query in ("SVO?", "ONT?"):
            flags = list(self.servo.values()) if query == "SVO?" else self._on_target()
            return [str(int(flag)) for flag in flags]
        columns = {
            "MOV?": list(self.targets.values()),
            "TMN?": [self._lowest] * 3,
            "TMX?": self._highest(),
        }
        return [f"{value:.9e}" for value in columns.get(query) or self._positions()]

    def _highest(self) -> list[float]:
        return [self._lowest + self._span] * 2 + [100.0]

    def _positions(self) -> list[float]:
        return [*(self.angles() / self._unit + self._centre), 100.0]

    def _on_target(self) -> list[bool]:
        away = np.abs(np.subtract(self._positions(), list(self.targets.values())))
        return [bool(one < 1e-4 * self._span) for one in away]

    def _playing(self) -> list[str]:
        return [number for number, end in self._wave_ends.items() if end > self.now()]

    @staticmethod
    def _report(keys: list[str], values: dict[str, str]) -> str:
        if not set(keys) <= set(values):
            raise CommandError(15)
        return _lines(f"{key}={values[key]}" for key in keys or values)

    @staticmethod
    def _pairs(words: list[str], known: tuple[str, ...]) -> dict[str, float]:
        keys = words[::2]
        if not words or len(words) % 2:
            raise CommandError(24)
        if not set(keys) <= set(known):
            raise CommandError(15)
        if len(set(keys)) < len(keys):
            raise CommandError(22)
        return dict(zip(keys, map(_float, words[1::2]), strict=True))

    def _move(self, targets: dict[str, float]) -> None:
        for axis, target in targets.items():
            if not self.servo[axis]:
                raise CommandError(5)
            if self._playing():
                raise CommandError(73)
            if not self._lowest <= target <= self._highest()[self.axes.index(axis)]:
                raise CommandError(7)
        self.targets |= targets
        if self.registers["ONL"]["1"] and self.registers["ONL"]["2"]:
            self.hold(self._to_angles(np.array(list(self.targets.values())[:2])))

    def _to_angles(self, values: Floats) -> Floats:
        return (values - self._centre) * self._unit

    def _halt(self) -> None:
        self._wave_ends = dict.fromkeys(_GENERATORS, -math.inf)
        self.targets = dict(zip(self.axes, self._positions(), strict=True))
        self.hold(self.angles())

    def _go(self, modes: dict[str, float]) -> None:
        starting = [number for number, mode in modes.items() if mode]
        if not starting:
            self._halt()
            return
        waves = {}
        for number in starting:
            table, offset, cycles, rate = (
                self.registers[name][number] for name in ("WSL", "WOS", "WGC", "WTR")
            )
            if not self.servo[self.axes[int(number) - 1]]:
                raise CommandError(5)
            if not (points := self.tables.get(f"{table:g}")):
                raise CommandError(401)
            total = len(points) * cycles or math.inf
            waves[int(number) - 1] = np.array(points) + offset, rate * _SERVO_TIME, total
        for column, (_, step, total) in waves.items():
            self._wave_ends[_GENERATORS[column]] = self.now() + total * step
        resting = np.array(list(self.targets.values()))

        def path(seconds: Floats) -> Floats:
            values = np.tile(resting, (len(seconds), 1))
            for column, (wave, step, total) in waves.items():
                index = np.minimum(seconds / step + 1e-6, total - 1).astype(np.int64)
                values[:, column] = wave[index % len(wave)]
            return self._to_angles(values[:, :2])

        self.follow(path)
