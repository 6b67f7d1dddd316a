"""Hypothesis strategies that several parsers' tests share."""

from hypothesis import strategies as st

_VALUES = [
    *("0", "-1", "1e400", "nan", "inf", "true", '""', "[]", "{}", "[[1]]", "99999999999999999999"),
    *('"0 s"', '"1e300 s"', '"1e-300 s"', '"1e300 rad"', '"1e300 Hz"', '"1e-300 Hz"', '"1e300 m"'),
    *('"1e-300 m"', '["1 urad"]', "[0, 0]", "[1000000, 1000000]", "1979-05-27", '"forever"'),
]


@st.composite
def damaged(draw, text):
    """A TOML file with a few values replaced, or lines dropped or doubled."""
    lines = text.splitlines()
    for _ in range(draw(st.integers(1, 3))):
        at = draw(st.integers(0, len(lines) - 1))
        key, equals, _ = lines[at].partition("=")
        changed = [[f"{key}= {value}"] for value in _VALUES] if equals else []
        lines[at : at + 1] = draw(st.sampled_from([*changed, [], [lines[at]] * 2]))
    return "\n".join(lines)
