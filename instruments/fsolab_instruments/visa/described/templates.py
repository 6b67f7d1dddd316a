"""The text of commands and replies, with {fields}. It is data: never evaluated, never a regex."""

import re
from collections.abc import Collection, Mapping
from functools import lru_cache

NAMES = ("axis", "device")
"""Fields that stand for an axis's name."""
NUMBERS = ("value", "x", "y")

# Braces around a quotation mark are JSON, and stay as they are.
_FIELD = re.compile(r'\{([^{}"]*)\}')
_LONGEST = 120
# Each takes all that it can and gives nothing back, so that matching cannot blow up.
_NUMBER = r" ?(?P<%s>(?>[+-]?(?:\d+\.?\d*|\.\d+)(?:e[+-]?\d{1,2})?))(?![\d.]) ?"
_READERS = {
    **{name: _NUMBER % name for name in NUMBERS},
    "hex": r"(?:0x)?(?P<hex>[0-9a-f]{1,16}+)",
    "word": r"\S++",
    "text": r"(?P<text>.+)",
}


def fields(template: str) -> list[str]:
    return _FIELD.findall(template)


def check(template: str, allowed: Collection[str]) -> None:
    if not re.fullmatch(rf"[ -~]{{1,{_LONGEST}}}", template) or not template.strip():
        raise ValueError(
            f"{template!r:.60} is not one line of at most {_LONGEST} plain ASCII characters. "
            "Leave the line end out: `ending` adds it."
        )
    for field in fields(template):
        if field not in allowed:
            choices = ", ".join(f"{{{name}}}" for name in allowed)
            remedy = f"Use only {choices}." if allowed else "Remove it."
            raise ValueError(f"{{{field:.30}}} has no meaning in {template!r:.60}. {remedy}")


def check_pattern(pattern: str, captures: Collection[str] = ()) -> None:
    check(pattern, (*NAMES, "word", *captures))
    if any(fields(pattern).count(name) > 1 for name in captures):
        raise ValueError(f"{pattern!r:.60} has a field twice. Write {{word}} for one of them.")
    number, wild = r"\{(x|y|value|hex)\}", r"\*|\{(word|text|x|y|value|hex)\}"
    if re.search(f"({wild})({number})|({number})({wild})", pattern):
        raise ValueError(
            f"{pattern!r:.60} does not show where its number begins and ends. Put the reply's "
            "own text, or a space, beside the number."
        )


def fill(template: str, values: Mapping[str, str]) -> str:
    return _FIELD.sub(lambda field: values.get(field[1], field[0]), template)


def match(pattern: str, line: str) -> dict[str, str] | None:
    """The fields of a line that fits the pattern as a whole, whatever its case and spacing."""
    found = _compiled(pattern).fullmatch(" ".join(line.split()))
    return found.groupdict() if found else None


@lru_cache(maxsize=512)
def _compiled(pattern: str) -> re.Pattern[str]:
    def exact(stretch: str) -> str:
        parts = enumerate(_FIELD.split(stretch))
        return "".join(_READERS[part] if odd % 2 else re.escape(part) for odd, part in parts)

    first, *rest = map(exact, " ".join(pattern.split()).split("*"))
    # Each * but the last settles for the first place that fits.
    middle = "".join(f"(?>.*?{stretch})" for stretch in rest[:-1])
    return re.compile(first + middle + (f".*{rest[-1]}" if rest else ""), re.ASCII | re.IGNORECASE)
