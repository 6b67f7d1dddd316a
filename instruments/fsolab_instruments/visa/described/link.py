"""A link that frames, reads and resynchronises as a description says."""

import time
from collections import deque
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

from fsolab.base.errors import InputError, InstrumentError
from fsolab_instruments.visa.described import templates
from fsolab_instruments.visa.described.protocol import BIT, Exchange
from fsolab_instruments.visa.described.settings import DescribedSettings
from fsolab_instruments.visa.link import Dialect, Link
from fsolab_instruments.visa.replies import BadReply

_LONGEST_REPLY = 256
_GREETINGS = 3
_IDENTITY_LINES = 64


class Refused(InstrumentError):
    """The controller answered that it did not take a command."""


@dataclass(frozen=True)
class Reply:
    """A line, with the names of the axis that it is about and the fields that were read."""

    line: str
    fields: Mapping[str, str]

    def read(self, patterns: Iterable[str]) -> "Reply | None":
        for pattern in patterns:
            found = templates.match(templates.fill(pattern, self.fields), self.line)
            if found is not None:
                return Reply(self.line, {**self.fields, **found})
        return None

    def shows(self, signs: Iterable[str]) -> list[str]:
        """Those of the patterns, and of signs such as "bit 7", that hold."""
        word = int(self.fields.get("hex", "0"), 16)
        return [
            sign
            for sign in signs
            if (word >> int(bit[1]) & 1 if (bit := BIT.fullmatch(sign)) else self.read([sign]))
        ]


class DescribedLink(Link):
    """Skips echoes, prompts and unasked lines. Any other line must be the reply that is due.

    It finds its place again by a marker: a question whose answer looks like no other. If the
    description gives no pattern for that answer, its lines are learnt on connecting.
    """

    def __init__(self, settings: DescribedSettings, role: str) -> None:
        self._protocol = protocol = settings.protocol
        self._names = [settings.names(axis) for axis in settings.axes]
        self._marker = protocol.marker or protocol.identify
        self._learnt: list[str] = []
        self._rest_of_marker: list[str] = []
        self._echoes: deque[str] = deque(maxlen=32)
        self._unconfirmed: list[str] = []
        self._greeted = False
        dialect = Dialect(
            family=protocol.name,
            ending=protocol.ending,
            identify=self._command(self._marker),
            identity=None,
            baud=9600,
            line_ends=("\r\n" if protocol.ending == "\r" else "\n\r") + protocol.prompt,
        )
        super().__init__(settings, dialect, role)

    def axes_of(self, exchange: Exchange) -> list[dict[str, str]]:
        """The names to fill in, for each time that the command is sent."""
        return self._names if exchange.each_axis else self._names[:1]

    def tell(self, exchange: Exchange, fields: Mapping[str, str]) -> None:
        """Within `run`."""
        self.send(templates.fill(exchange.send, fields))
        if not exchange.reply:
            self._unconfirmed.append(self._asked)

    def hear(self, exchange: Exchange, fields: Mapping[str, str]) -> list[Reply]:
        """Within `run`: the command's reply, if it has one."""
        return [self._expect(exchange, fields)] if exchange.reply else []

    def each(self, exchange: Exchange) -> list[Reply]:
        """Within `run`: one command for both axes, or one for each."""
        replies = []
        for names in self.axes_of(exchange):
            self.tell(exchange, names)
            replies += self.hear(exchange, names)
        return replies

    def confirm(self) -> None:
        """Within `run`: see that commands without a reply were heard, and were not refused."""
        self.send(self._dialect.identify)
        self._identities_owed += 1
        while not self._identity_in(line := self._next_line()):
            if line not in self._learnt:
                raise self._objection(Reply(line, self._names[0]))
        self._identities_owed -= 1
        self._unconfirmed.clear()

    def probe(self, exchange: Exchange) -> list[Reply]:
        """Ask what it may not know. The marker follows, so silence costs no wait."""

        def transaction() -> list[Reply]:
            self.send(self._command(exchange))
            return [Reply(line, self._names[0]) for line in self._to_marker()]

        return self.run(transaction)

    def halt(self, stop: Exchange) -> None:
        """Send the stop command to both axes in one write, ahead of any wait."""
        axes = self.axes_of(stop)

        def confirm() -> None:
            if self._identified:
                return  # the link had to find its place, and passed the replies on the way
            for names in axes:
                self.hear(stop, names)
            if not stop.reply:
                self.confirm()

        self.stop([templates.fill(stop.send, names) for names in axes], confirm)

    def refusal(self, reply: Reply) -> Refused | None:
        refusals = self._protocol.refusals
        if not (signs := reply.shows(refusals)):
            return None
        asked = " or ".join(self._unconfirmed[-2:]) or self._asked
        return Refused(
            f"{self.name} answered {asked} with {reply.line!r:.60}: {refusals[signs[0]]}"
        )

    def send(self, *commands: str | bytes) -> None:
        super().send(*commands)
        if self._protocol.echo:
            self._echoes.extend(str(one).strip() for one in commands)

    def _command(self, exchange: Exchange) -> str:
        return templates.fill(exchange.send, self._names[0])

    def _expect(self, exchange: Exchange, fields: Mapping[str, str]) -> Reply:
        for _ in range(_IDENTITY_LINES + self._identities_owed):
            reply = Reply(self._next_line(), fields)
            if self._learnt and self._identity_in(reply.line):
                continue
            # A refusal outranks a loose pattern, except where it is all that the question is for.
            good = reply.read(exchange.reply)
            if good and (exchange is self._protocol.last_error or not self.refusal(reply)):
                self._unconfirmed.clear()
                self._identities_owed = 0  # replies come in order, so the rest were lost
                return good
            if not self._identity_in(reply.line):
                break
        raise self._objection(reply)

    def _objection(self, reply: Reply) -> Exception:
        return self.refusal(reply) or BadReply(reply.line, self._asked)

    def _next_line(self) -> str:
        deadline = time.monotonic() + self._settings.timeout
        while time.monotonic() < deadline:
            line = self._line().strip()
            # An echo need not have a line to itself.
            while echoes := [one for one in self._echoes if line.startswith(one)]:
                line = line.removeprefix(max(echoes, key=len)).strip()
            if len(line) > _LONGEST_REPLY:
                raise BadReply(line)
            if not line or Reply(line, self._names[0]).read(self._protocol.ignore):
                continue
            if self._rest_of_marker[:1] == [line]:
                del self._rest_of_marker[0]
                continue
            self._rest_of_marker = self._learnt[1:] if self._learnt[:1] == [line] else []
            return line
        raise self._unanswered()

    def _identity_in(self, line: str) -> str:
        """The line, if it is the marker."""
        if self._marker.reply:
            return line if Reply(line, self._names[0]).read(self._marker.reply) else ""
        return line if self._learnt[:1] == [line] else ""

    def _open(self) -> None:
        super()._open()
        self._greeted = False

    def _synchronise(self) -> None:
        self._unconfirmed.clear()
        if self._protocol.greeting and not self._greeted:
            owed = self._identities_owed  # an old reply may pass for the greeting's
            self._greet(self._protocol.greeting)
            self._greeted, self._identities_owed = True, owed
        if self._marker.reply or self._learnt:
            self._to_marker()
        else:
            self._learn()

    def _greet(self, greeting: Exchange) -> None:
        for left in reversed(range(_GREETINGS)):
            try:
                self.each(greeting)
            except (Refused, BadReply):  # what was left in its buffer spoils the first
                if not left:
                    raise
            else:
                return

    def _to_marker(self) -> list[str]:
        """Ask for the marker, and return the lines that came before it."""
        passed: list[str] = []
        for _ in range(2):
            marker = self._seek_identity(passed.append)
            if not self._identities_owed:
                break
            # Markers are missing. If they are only late, other old replies may be too.
            self._identities_owed = 0
        self._know(marker)
        return passed

    def _learn(self) -> None:
        """Ask twice: the answer is all that comes before its first line comes again."""
        greeting, lines = self._protocol.greeting, list[str]()
        self.send(self._dialect.identify)
        for _ in range(_IDENTITY_LINES):
            reply = Reply(self._next_line(), self._names[0])
            if refused := self.refusal(reply):
                raise refused
            if not lines and greeting and reply.read(greeting.reply):
                continue  # it was greeted twice
            if lines and reply.line == lines[0]:
                self._learnt, self._rest_of_marker = lines, lines[1:]
                return self._know(lines[0])
            if not lines:
                self.send(self._dialect.identify)
            lines.append(reply.line)
        raise BadReply(reply.line, self._asked)

    def _know(self, marker: str) -> None:
        position = self._protocol.position
        for line in [] if self.identity else self._learnt or [marker]:
            if position and any(Reply(line, names).read(position.reply) for names in self._names):
                raise InputError(
                    f"{self.name} answers {self._asked} with {line!r:.60}, which could pass for a "
                    "position. Give `identify` a question whose answer looks like no other."
                )
        read = Reply(marker, self._names[0]).read(self._marker.reply)
        self._recognise(read.fields.get("text", self._protocol.name) if read else marker)
