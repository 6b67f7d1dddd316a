"""The `protocol` table: what a controller is told, and what it answers."""

import re
from collections.abc import Collection
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, field_validator, model_validator

from fsolab.base.settings import PositiveAngle, Settings
from fsolab_instruments.visa.described import templates

BIT = re.compile(r"bit (\d\d?)", re.ASCII)


def _pattern(pattern: str) -> str:
    templates.check_pattern(pattern)
    return pattern


_Several = BeforeValidator(lambda value: [value] if isinstance(value, str) else value)
_Pattern = Annotated[str, AfterValidator(_pattern)]
_Patterns = Annotated[tuple[_Pattern, ...], Field(max_length=32), _Several]
_Text = Annotated[str, Field(min_length=1, max_length=300)]
_Meanings = Annotated[dict[_Pattern, _Text], Field(max_length=64)]


class Exchange(Settings):
    """A command, and the patterns of a good reply. With none, the command has no reply."""

    send: str
    reply: Annotated[tuple[str, ...], Field(max_length=8), _Several] = ()

    @model_validator(mode="before")
    @classmethod
    def _command_alone(cls, value: object) -> object:
        return {"send": value} if isinstance(value, str) else value

    @property
    def each_axis(self) -> bool:
        return "axis" in templates.fields(self.send)


def _shaped(
    sends: Collection[str] = (),
    reads: Collection[str] = (),
    *,
    asks: bool = False,
    shared: bool = False,
) -> Any:
    """Checks the fields. With `asks` a reply is due; with `shared` one value serves both axes."""

    def check(exchange: Exchange) -> Exchange:
        templates.check(exchange.send, sends)
        if asks and not exchange.reply:
            raise ValueError('its reply is missing. Write { send = "...", reply = "..." }.')
        for pattern in exchange.reply:
            templates.check_pattern(pattern, reads)
            if "axis" in templates.fields(pattern) and not exchange.each_axis:
                raise ValueError("its reply has {axis}, and its command does not. Add it there.")
        wanted = [["value"]] if exchange.each_axis else [["x", "y"]]
        if shared and not exchange.each_axis:
            wanted.append(["value"])
        carriers = [exchange.send] if "value" in sends else []
        for text in exchange.reply if "value" in reads else carriers:
            numbers = [name for name in templates.fields(text) if name in templates.NUMBERS]
            if sorted(numbers) not in wanted:
                raise ValueError(
                    f"{text!r:.60} needs {{value}} if the command has {{axis}}, and {{x}} and "
                    "{y} if not."
                )
        return exchange

    return AfterValidator(check)


_Order = Annotated[Exchange, _shaped(templates.NAMES)]
_Limit = Annotated[Exchange, _shaped(templates.NAMES, templates.NUMBERS, asks=True, shared=True)]


class Protocol(Settings):
    """docs/controllers.md gives the meaning of each key."""

    name: _Text = "text controller"
    ending: Literal["\n", "\r", "\r\n"]
    echo: bool = False
    prompt: str = ""
    ignore: _Patterns = ()

    greeting: Annotated[Exchange, _shaped(["device"], asks=True)] | None = None
    identify: Annotated[Exchange, _shaped(["device"], ["text"])]
    marker: Annotated[Exchange, _shaped(["device"], asks=True)] | None = None
    move: Annotated[Exchange, _shaped([*templates.NAMES, *templates.NUMBERS])]
    stop: _Order | None = None
    switch_on: _Order | None = None
    position: Annotated[Exchange, _shaped(templates.NAMES, templates.NUMBERS, asks=True)] | None = (
        None
    )
    low: _Limit | None = None
    high: _Limit | None = None
    status: Annotated[Exchange, _shaped(templates.NAMES, ["hex"], asks=True)] | None = None
    last_error: Annotated[Exchange, _shaped(["device"], asks=True)] | None = None

    counts_in: Annotated[str, Field(min_length=1, max_length=30)]
    decimals: Annotated[int, Field(ge=0, le=12, strict=True)]
    travel: tuple[float, float] | None = None
    tangent: Annotated[PositiveAngle, Field(lt=1.5)] | None = None
    tolerance: Annotated[float, Field(gt=0)] | None = None
    axis_names: _Patterns = ("*",)
    note: _Text | None = None

    moving: _Patterns = ()
    off: _Patterns = ()
    refusals: _Meanings = Field(default_factory=dict)
    faults: _Meanings = Field(default_factory=dict)
    warnings: _Meanings = Field(default_factory=dict)

    @field_validator("ending", mode="before")
    @classmethod
    def _a_line_end(cls, ending: object) -> object:
        if ending not in ("\n", "\r", "\r\n"):
            raise ValueError(r'write "\n", "\r" or "\r\n", in double quotes.')
        return ending

    @field_validator("prompt")
    @classmethod
    def _no_part_of_a_number(cls, prompt: str) -> str:
        if not re.fullmatch(r"[!-~]{0,8}", prompt) or re.search(r"[\w.,+-]", prompt):
            raise ValueError('list the signs that it prompts with, such as ">".')
        return prompt

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if not self.travel and not (self.low and self.high):
            raise ValueError("its travel is unknown. Add travel = [LOW, HIGH], in its own numbers.")
        if self.travel and self.travel[0] >= self.travel[1]:
            raise ValueError("in travel, the lower end comes first.")
        if (self.moving or self.off) and not (self.position or self.status):
            raise ValueError("moving and off need a reply to judge. Add position or status.")
        if self.tolerance and not self.position:
            raise ValueError("tolerance needs a reply to judge. Add position.")
        if self.switch_on and not self.off:
            raise ValueError("switch_on needs `off`, the replies that show when it is needed.")
        signs = [*self.moving, *self.off, *self.refusals, *self.faults, *self.warnings]
        has_word = self.status and all("{hex}" in reply for reply in self.status.reply)
        if any(map(BIT.fullmatch, signs)) and not has_word:
            raise ValueError("a bit is named, and no reply has bits. Add a status with {hex}.")
        return self
