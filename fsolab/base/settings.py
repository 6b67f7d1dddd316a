"""What bench, plan and calibration files share: TOML, typed values, and readable refusals."""

import re
import tomllib
from collections.abc import Mapping
from functools import partial
from typing import Annotated, Any, TypeVar

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationError,
    model_validator,
)
from pydantic_core import ErrorDetails

from fsolab.base.errors import InputError, nearest
from fsolab.base.toml_faults import explain
from fsolab.base.units import Unit, parse_quantity


def _in(unit: Unit) -> BeforeValidator:
    return BeforeValidator(partial(parse_quantity, unit=unit))


def _both_axes(value: object) -> object:
    return value if isinstance(value, list | tuple) else (value, value)


Angle = Annotated[float, _in("rad")]
Coordinate = Annotated[float, _in("m")]
Voltage = Annotated[float, _in("V")]
Velocity = Annotated[float, _in("m/s")]
Decibels = Annotated[float, _in("dB")]
AnglePerVolt = Annotated[float, _in("rad/V")]
Length = Annotated[float, Field(gt=0), _in("m")]
Duration = Annotated[float, Field(gt=0), _in("s")]
Delay = Annotated[float, Field(ge=0), _in("s")]
Rate = Annotated[float, Field(gt=0), _in("Hz")]
Speed = Annotated[float, Field(gt=0), _in("rad/s")]
Spread = Annotated[float, Field(ge=0), _in("rad")]
PositiveAngle = Annotated[float, Field(gt=0), _in("rad")]
PositiveVoltage = Annotated[float, Field(gt=0), _in("V")]
Index = Annotated[int, Field(ge=0, strict=True)]
Count = Annotated[int, Field(ge=1, strict=True)]
AnglePair = tuple[Angle, Angle]
Matrix = tuple[tuple[float, float], tuple[float, float]]
EachAxis = BeforeValidator(_both_axes)
"""Lets one value stand for a pair."""
FileName = Annotated[str, AfterValidator(lambda name: name.lstrip("\u202a").replace("\\", "/"))]
"""A path from Windows works on every system. A file's Properties put U+202A before it, unseen."""


class Settings(BaseModel):
    """A table of a TOML file. It is immutable, and refuses keys that it does not know."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False, defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, table: Any) -> Any:
        if isinstance(table, Mapping):
            for key in table:
                if key not in cls.model_fields:
                    raise ValueError(f"unknown key '{key}'. {nearest(key, cls.model_fields)}")
        return table


S = TypeVar("S", bound=BaseModel)

_PATH = re.compile(r'(\b(?:file|plan)\s*=\s*|=\s*(?="[A-Za-z]:\\))"([^"\n]*\\[^"\n]*)"')
_ESCAPED = re.compile(r"(?:[^\\]|\\\\|\\u[0-9A-Fa-f]{4})*")
_TYPOGRAPHY = str.maketrans(
    {"“": '"', "”": '"', "„": '"', "‘": "'", "’": "'"}
    | dict.fromkeys("\xa0\u2009\u202f\u3000", " ")
    | dict.fromkeys("\u200b\u200e\u202a\ufeff", "")  # these have no width
)


def _path_as_typed(found: re.Match[str]) -> str:
    """In a pasted Windows path, \\n and \\t are a separator and a letter."""
    if _ESCAPED.fullmatch(found[2]):
        return found[0]
    return found[1] + '"' + found[2].replace("\\", "\\\\") + '"'


def mended(text: str) -> str:
    """A file with pasted Windows paths, or a word processor's quotes and spaces, as TOML has it."""
    escaped = _PATH.sub(_path_as_typed, text)
    try:
        tomllib.loads(escaped)
    except tomllib.TOMLDecodeError:
        return _PATH.sub(_path_as_typed, text.translate(_TYPOGRAPHY))
    return escaped


def parse_toml(text: str, source: str, newest: int = 1) -> dict[str, Any]:
    """Parse TOML as people save it, and refuse a format version from the future."""
    try:
        try:
            table = tomllib.loads(_PATH.sub(_path_as_typed, text))
        except tomllib.TOMLDecodeError:
            text = mended(text)
            table = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{source} is not valid TOML: {explain(text, str(error))}") from None
    version = table.pop("format_version", 1)
    known = [str(number) for number in range(1, newest + 1)]
    if str(version) not in known:
        raise InputError(
            f"{source} has format_version {version!r}, and this fsolab reads "
            f"{' and '.join(known)}. Upgrade fsolab."
        )
    return table


def validate(model: type[S], table: object, source: str, within: str = "") -> S:
    """Check a table, or raise one message that names the file, the key and the remedy."""
    try:
        return model.model_validate(table)
    except ValidationError as error:
        problem = error.errors()[0]
        parts = (f"[{part}]" if isinstance(part, int) else f".{part}" for part in problem["loc"])
        key = (within + "".join(parts)).lstrip(".")
        raise InputError(f"{source}: {key + ': ' if key else ''}{_explain(problem)}") from None


def _explain(problem: ErrorDetails) -> str:
    context, given = problem.get("ctx", {}), problem["input"]
    match problem["type"]:
        case "value_error":
            return str(context["error"])
        case "missing":
            return "this value is missing. Add it."
        case "literal_error" if choices := re.findall(r"'([^']*)'", context["expected"]):
            return f"{given!r} is not valid. {nearest(str(given), choices)}"
        case "model_type" | "dict_type":
            return f"{given!r:.60} is not a table. Write it as a [section] of keys."
        case _:
            wanted = problem["msg"].replace("Input", "It").replace("a valid tuple", "a [list]")
            return f"{given!r:.60} is not valid. {wanted.replace('Tuple', 'The list')}."
