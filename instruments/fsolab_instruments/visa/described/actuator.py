"""Two axes on any controller that a description covers."""

import itertools
import logging
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from fsolab.base.arrays import Bools, Floats
from fsolab.base.errors import InputError, InstrumentError
from fsolab.bench.connecting import Context
from fsolab.bench.devices import ActuatorInfo
from fsolab_instruments.actuation import Axes, TangentAxes
from fsolab_instruments.visa.described.link import DescribedLink, Refused, Reply
from fsolab_instruments.visa.described.protocol import Exchange
from fsolab_instruments.visa.described.settings import DescribedSettings
from fsolab_instruments.visa.described.templates import NUMBERS

_log = logging.getLogger("fsolab.instruments")

_BRAKING = 5.0  # seconds
_OLD_ERRORS = 32
# A start that is not known exactly is given this far off, so that even a move to zero is sent.
_HAIR = 1e-12  # radians
_UNKNOWN_START = (
    "cannot tell where it stands, so it is taken to be at beam angle zero. If it is not, the "
    "first move is a jump."
)


class DescribedActuator:
    """Connecting only asks. It never homes."""

    Settings = DescribedSettings

    def __init__(self, settings: DescribedSettings, context: Context) -> None:
        self._settings = settings
        self._protocol = protocol = settings.protocol
        self._measures = bool(protocol.position and not protocol.tolerance)
        self._engaged = False
        self._replies_tally = bool(protocol.move.reply)
        self._warned: set[str] = set()
        self._set: Floats = np.full(2, np.nan)  # the last target, in the controller's numbers
        self._link = link = DescribedLink(settings, context.role)
        with link.closed_on_error():
            identity = self._identity()
            self._last_error = protocol.last_error if self._clears_errors() else None
            state = self._state()
            self._judge(state)
            if _any(state, protocol.off) and not protocol.switch_on:
                raise self._disabled()
            self._axes = axes = self._find_axes()
            if not protocol.position:
                self._set = axes.to_device(np.clip(np.add(settings.offset, _HAIR), *axes.travel.T))
            self.position()
        moving, approaches = _any(state, protocol.moving), bool(settings.voltages)
        found = axes.found(moving=moving, holds_place=self._measures, approaches=approaches)
        self.found = replace(found, note=" ".join(self._notes(state)))
        self.info = ActuatorInfo(
            identity=identity,
            travel=axes.travel,
            units=protocol.counts_in,
            resolution=float(axes.unit.max()) * 10.0**-protocol.decimals,
            interval=settings.interval or (0.05 if settings.serial else 0.02),
            reads_back=self._measures,
        )

    def move(self, target: Floats) -> None:
        start = self._set if self.found.approaches else None
        values = self._rounded(self._axes.to_device(target, start))
        if not self._engaged:
            self._engage()
        replies = self._link.run(lambda: self._send(values))
        self._judge(replies)
        if not self._protocol.tolerance or self._agrees(_numbers(replies)).all():
            return
        if not self._soon(lambda: self._agrees(self._read()).all()):  # its meter may lag
            x, y = self._read()
            raise InstrumentError(
                f"{self._link.name} was set to {values[0]:g} and {values[1]:g}, and reads back "
                f"{x:g} and {y:g} {self._protocol.counts_in}. Check its own limits, its knobs and "
                "its external inputs."
            )

    def position(self) -> Floats:
        protocol = self._protocol
        if protocol.status:
            self._judge(self._state())
        if self._measures:
            return self._axes.to_angle(self._read())
        if protocol.tolerance:
            # The setting is the finer number, unless somebody has changed it.
            read = self._read() + _HAIR / self._axes.unit
            inside = read.clip(self._axes.low, self._axes.high)
            read = np.where(np.abs(read - inside) <= protocol.tolerance, inside, read)
            self._set = np.where(self._agrees(read), self._set, read)
        return self._axes.to_angle(self._set)

    def stop(self) -> None:
        link, protocol = self._link, self._protocol
        if not protocol.stop:
            link.resume()  # it stays at its last target
            return
        link.halt(protocol.stop)
        if self._last_error:
            link.probe(self._last_error)  # one that is at rest may object to a stop
        if protocol.moving and not self._soon(
            lambda: not _any(self._state(), protocol.moving), _BRAKING
        ):
            raise InstrumentError(
                f"{link.name} still moves {_BRAKING:g} s after a stop. Switch it off."
            )

    def cancel_pending(self) -> None:
        self._link.cancel()

    def close(self) -> None:
        self._link.close()

    def _identity(self) -> str:
        protocol, text = self._protocol, self._link.identity
        if protocol.marker:
            for reply in self._link.probe(protocol.identify)[:1]:
                text = (reply.read(protocol.identify.reply) or reply).fields.get("text", reply.line)
        model = protocol.name.rpartition(" ")[2]
        return text if model in text else f"{protocol.name}: {text}"

    def _clears_errors(self) -> bool:
        """Take away what an earlier program left, and see that it then reports no error."""
        if not (question := self._protocol.last_error):
            return False
        probes = (self._link.probe(question) for _ in range(_OLD_ERRORS))
        answers = itertools.takewhile(bool, probes)
        return any(replies[-1].read(question.reply) for replies in answers)

    def _find_axes(self) -> Axes:
        settings, protocol, name = self._settings, self._protocol, self._link.name
        ranges = [one for one in (protocol.travel, settings.voltages) if one]
        low = np.full(2, max((one[0] for one in ranges), default=-np.inf))
        high = np.full(2, min((one[1] for one in ranges), default=np.inf))
        if protocol.low:
            low = np.maximum(low, _numbers(self._ask(protocol.low)))
        if protocol.high:
            high = np.minimum(high, _numbers(self._ask(protocol.high)))
        if (low >= high).any():
            raise InputError(
                f"{name} has no travel: its limits are {low.max():g} to {high.min():g}. Check "
                "them on the controller, and against the bench file."
            )
        zero = settings.stated_zero(name, [protocol.counts_in] * 2)
        kind = TangentAxes if protocol.tangent else Axes
        return kind(name, settings.radians(name), low, high, zero)

    def _notes(self, state: list[Reply]) -> list[str]:
        protocol, notes = self._protocol, []
        if not protocol.stop:
            notes.append("It has no stop command. Stop halts it by holding its last target.")
        if not protocol.position:
            notes.append(f"It {_UNKNOWN_START}")
        if _any(state, protocol.off):
            notes.append("It is disabled. The first move enables it.")
        if protocol.last_error and not self._last_error:
            notes.append(
                f"It does not answer {protocol.last_error.send!r} as described, so a move that it "
                "refuses shows only in its position."
            )
        return [*notes, protocol.note] if protocol.note else notes

    def _rounded(self, values: Floats) -> Floats:
        """The nearest numbers that it can be sent, among those inside its travel and `limit`."""
        axes, settings, steps = self._axes, self._settings, 10.0**self._protocol.decimals
        low, high = np.minimum(axes.low, values), np.maximum(axes.high, values)

        def faults(point: Floats) -> tuple[bool, bool, float]:
            beam = np.array(settings.matrix) @ (axes.to_angle(point) - settings.offset)
            return (
                bool((point < low).any() or (point > high).any()),
                bool((np.abs(beam) > np.multiply(settings.limit, 1 + 1e-9)).any()),
                float(np.abs(point - values).sum()),
            )

        around = zip(np.floor(values * steps), np.ceil(values * steps), strict=True)
        points: list[Floats] = [np.array(pair) / steps for pair in itertools.product(*around)]
        return min(points, key=faults)

    def _engage(self) -> None:
        protocol = self._protocol
        if protocol.switch_on and _any(self._state(), protocol.off):
            self._ask(protocol.switch_on)
            if not self._soon(lambda: not _any(self._state(), protocol.off)):
                raise self._disabled()
        if not protocol.position:
            _log.warning("%s %s", self._link.name, _UNKNOWN_START)
        self._engaged = True

    def _send(self, values: Floats) -> list[Reply]:
        """Within `Link.run`: a move, and the questions that show whether it was taken."""
        link, protocol, replies = self._link, self._protocol, list[Reply]()
        x, y = texts = [f"{value + 0.0:.{protocol.decimals}f}" for value in values]
        taken = self._set.copy()
        try:
            for axis, names in enumerate(link.axes_of(protocol.move)):
                link.tell(protocol.move, {**names, "value": texts[axis], "x": x, "y": y})
                moved = [axis] if protocol.move.each_axis else [0, 1]
                self._set[moved] = values[moved]  # it has heard, even if Stop cuts the reply off
                if reply := link.hear(protocol.move, names):
                    replies, taken = replies + reply, self._set.copy()
            read_back = protocol.position if protocol.tolerance else None
            for question in (self._last_error, protocol.status, read_back):
                replies += link.each(question) if question else []
            for one in replies:
                if "hex" in one.fields and (refused := link.refusal(one)):
                    raise refused
            # If a move has a reply that the description lacks, all later replies come one late.
            if not (replies and self._replies_tally):
                link.confirm()
            self._replies_tally = True
        except Refused:
            self._set = taken
            raise
        return replies

    def _ask(self, exchange: Exchange) -> list[Reply]:
        return self._link.run(lambda: self._link.each(exchange))

    def _state(self) -> list[Reply]:
        exchange = self._protocol.status or self._protocol.position
        return self._ask(exchange) if exchange else []

    def _read(self) -> Floats:
        assert self._protocol.position
        replies = self._ask(self._protocol.position)
        self._judge(replies)
        return _numbers(replies)

    def _agrees(self, read: Floats) -> Bools:
        return np.asarray(np.abs(read - self._set) <= (self._protocol.tolerance or 0))

    def _judge(self, replies: list[Reply]) -> None:
        protocol = self._protocol
        if faults := self._meanings(replies, protocol.faults):
            raise InstrumentError(next(iter(faults.values())))
        if self._engaged and _any(replies, protocol.off):
            raise self._disabled()
        for sign, text in self._meanings(replies, protocol.warnings).items():
            if sign not in self._warned:
                self._warned.add(sign)
                _log.warning("%s", text)

    def _meanings(self, replies: list[Reply], meanings: Mapping[str, str]) -> dict[str, str]:
        return {
            sign: f"{self._link.name} reports {reply.line!r:.60}: {meanings[sign]}"
            for reply in replies
            for sign in reply.shows(meanings)
        }

    def _disabled(self) -> InstrumentError:
        return InstrumentError(
            f"{self._link.name} is disabled, and takes no move. Enable it with its maker's "
            "program, and connect again."
        )

    def _soon(self, holds: Callable[[], object], seconds: float = 0.0) -> bool:
        deadline = time.monotonic() + max(seconds, self._settings.timeout)
        while not holds():
            if time.monotonic() > deadline:
                return False
            time.sleep(0.005)
        return True


def _any(replies: list[Reply], signs: Sequence[str]) -> bool:
    return any(reply.shows(signs) for reply in replies)


def _numbers(replies: list[Reply]) -> Floats:
    return np.array(
        [float(one.fields[key]) for one in replies for key in NUMBERS if key in one.fields]
    )
