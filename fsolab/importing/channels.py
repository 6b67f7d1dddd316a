"""Which column of a table is the time, which is each channel of the bench, and which a command."""

import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from string import ascii_lowercase

import numpy as np

from fsolab.base.errors import InputError, nearest
from fsolab.bench import Bench
from fsolab.bench.devices import Role
from fsolab.importing import commands
from fsolab.importing.clock_column import find_clocks, steady_step, titled_clocks
from fsolab.importing.commands import Axes
from fsolab.importing.outputs import by_output
from fsolab.readers.table import Table
from fsolab.readers.titles import key, plain

_NUMBERED = re.compile(r"(.*?)(\d{1,6})(\D*)")
_RANGE = re.compile(r"(\d{1,6})(?:\s*[-:]\s*(\d{1,6}))?", re.ASCII)


@dataclass(frozen=True)
class Choices:
    """What the user said. The columns are titles, numbers from 1, or ranges."""

    columns: Sequence[str]
    time: str | None
    actuators: Mapping[Role, Sequence[str]]
    has_rate: bool
    has_angle_unit: bool

    @property
    def untimed(self) -> bool:
        return plain(self.time or "") == "none"


@dataclass(frozen=True)
class Assignment:
    """Column numbers, from 0.

    Attributes:
        channels: the column of each channel. A channel that the bench does not use may be absent.
        counter: a column that numbers the samples.
    """

    channels: dict[int, int]
    time: int | None
    counter: int | None
    commands: dict[Role, Axes]
    ignores_time: bool


def assign(table: Table, bench: Bench, choices: Choices) -> Assignment:
    count = bench.wiring.channels
    listed = [k for entry in choices.columns for k in _find(table, entry)]
    named = None if choices.time is None or choices.untimed else _find(table, choices.time)[0]
    moved = {role: _axes(table, role, entries) for role, entries in choices.actuators.items()}
    taken = {*listed, named, *(k for axes in moved.values() for k in axes)}
    free = [k for k in range(len(table.columns)) if k not in taken and k not in table.idle]
    angles = commands.titled_commands(table, free)
    moved = moved or commands.by_title(table, bench, angles, choices.has_angle_unit)
    moved = {role: axes for role, axes in moved.items() if axes != (None, None)}
    free = [k for k in free if k not in angles]

    others = titled_clocks(table, free) | table.aside
    data = [k for k in free if k not in others]
    channels = dict(enumerate(listed)) if listed else None
    with suppress(InputError):  # a clock titled X may be in the way. If not, this comes again
        channels = channels or _by_title(table, bench, data)
    spare = [k for k in free if k not in (channels or {}).values()]
    room = len(spare) if channels else len(data) - count
    rated = choices.has_rate or table.declared.rate is not None
    clocks = find_clocks(table, free, spare, room, rated)
    time, counter = (clocks.time, clocks.counter) if choices.time is None else (named, None)

    if listed:
        different = set(listed) - {time, *(k for axes in moved.values() for k in axes)}
        if len(listed) != count or len(different) != count:
            raise InputError(
                f"--columns gives {len(different)} different columns, and {bench.source} has "
                f"{count} channels. Give each channel its own, in order."
            )
    data = [k for k in data if k not in clocks.every]
    if not channels and time is None and not choices.untimed:
        _refuse_a_clock_as_channel(table, data, count)
    channels = channels or _match(table, bench, data)
    if time is not None and time != named and not table.columns[time].is_time:
        table.notice(f"The time was taken from {table.describe(time)}, which rises like a clock.")
    used = {*channels.values(), *clocks.every, *(k for axes in moved.values() for k in axes)}
    if unused := [table.describe(k) for k in free if k not in used and not listed]:
        table.notice(f"Left out, as no channel of the bench: {', '.join(unused[:8])}.")
    if unused := [table.describe(k) for k in angles if k not in used and not choices.actuators]:
        table.notice(
            f"Left out: {', '.join(unused[:8])}. To import commands, name their columns with "
            "--mirror or --stage, and give --angle-unit if they are not in an angle."
        )
    return Assignment(channels, time, counter, moved, choices.untimed)


def _by_title(table: Table, bench: Bench, data: list[int]) -> dict[int, int] | None:
    return by_output(table, bench, data) or _by_terminal(table, bench, data)


def _match(table: Table, bench: Bench, data: list[int]) -> dict[int, int]:
    try:
        return _by_title(table, bench, data) or _in_order(table, bench, data)
    except InputError as error:
        for k in (k for k in sorted(table.idle) if table.columns[k].is_in("V")):
            raise InputError(
                f"{table.header}: {table.describe(k)} holds text. Give plain numbers, such as -1.5."
            ) from error
        raise


def _in_order(table: Table, bench: Bench, data: list[int]) -> dict[int, int]:
    count = bench.wiring.channels
    if len(data) != count:
        found = "is one column" if len(data) == 1 else f"are {len(data)} columns"
        remedy = "choose with --columns and --time" if len(data) > count else "name a file for each"
        raise InputError(
            f"{table.header}: there {found} of data, and {bench.source} has "
            f"{count} channels. Give the right --bench, or {remedy}."
        )
    return dict(enumerate(_by_number(table, data)))


def _refuse_a_clock_as_channel(table: Table, data: list[int], count: int) -> None:
    for k in (data[0], data[-1]) if len(data) == count else ():
        values = table.peek(k)
        steps = np.diff(values)
        # A coarse or uneven clock never falls either, and a signal's noise does.
        never_falls = (steps >= 0).all() and np.count_nonzero(steps) >= 8
        rises = never_falls or (len(values) > 8 and steady_step(values))
        if rises and not table.columns[k].is_in("V"):
            raise InputError(
                f"{table.header}: {table.describe(k)} rises steadily like a time, which would "
                "leave a channel missing. If it is a channel, give --time none."
            )


def _axes(table: Table, role: Role, entries: Sequence[str]) -> Axes:
    found: list[int | None] = []
    for entry in entries:
        found += [None] if plain(entry) in ("", "none") else _find(table, entry)
    if found == [None]:
        return None, None
    if len(found) != 2 or found[0] == found[1] is not None:
        raise InputError(
            f"--{role} is '{','.join(entries)}'. Give the columns of x and y, such as 6,7, or "
            "6,none if y stayed at zero."
        )
    return found[0], found[1]


def _find(table: Table, entry: str) -> list[int]:
    """The column with this title, or those of a number or a range that counts from 1."""
    count = len(table.columns)
    if numbers := _RANGE.fullmatch(entry.strip()):
        first, last = int(numbers[1]), int(numbers[2] or numbers[1])
        if not 1 <= min(first, last) <= max(first, last) <= count:
            raise InputError(f"{table.path} has no column {entry}. Count from 1 to {count}.")
        step = 1 if first <= last else -1
        return list(range(first - 1, last - 1 + step, step))
    titled = {k: column for k, column in enumerate(table.columns) if column.title}
    found = [
        k
        for k, c in titled.items()
        if plain(entry) in map(plain, (c.title, c.name, c.alias or c.name))
    ]
    if len(found) != 1:
        near = nearest(entry, [column.title for column in titled.values()][:40])
        advice = near if titled and not found else "Give its number instead."
        raise InputError(f"{table.header}: {len(found)} columns are titled '{entry}'. {advice}")
    return found


def _terminals(bench: Bench) -> list[str]:
    """The physical channels of the bench file, such as Dev1/ai0:15, one by one."""
    listed = bench.table("daq").get("channels", [])
    names = []
    for entry in ",".join(map(str, listed if isinstance(listed, list) else [listed])).split(","):
        if span := re.fullmatch(r"\s*(.*?)(\d{1,5}):\D*(\d{1,5})\s*", entry):
            first, last = int(span[2]), int(span[3])
            step = 1 if first <= last else -1
            names += [f"{span[1]}{number}" for number in range(first, last + step, step)]
        elif entry.strip():
            names.append(entry.strip())
    return names or [f"ai{channel}" for channel in range(bench.wiring.channels)]


def _by_terminal(table: Table, bench: Bench, data: list[int]) -> dict[int, int] | None:
    """Titles such as "Dev1/ai5", or just "ai5"."""
    terminals = _terminals(bench)
    if len(terminals) != bench.wiring.channels:
        return None
    for part in (slice(None), slice(-1, None)):
        wanted, titles = (
            [key("".join(name.split("/")[part])) for name in names]
            for names in (terminals, [table.columns[k].name for k in data])
        )
        places = dict(zip(titles, data, strict=True))
        if len(places) == len(titles) and len(places.keys() & wanted) == len(wanted):
            return {channel: places[name] for channel, name in enumerate(wanted)}
    return None


def _by_number(table: Table, data: list[int]) -> list[int]:
    """The columns as they stand, unless their titles number them in another order."""
    names = [key(table.columns[k].name) for k in data]
    if sorted(name[-1:] for name in names) == list(ascii_lowercase[: len(data)]):
        names = [f"{name[:-1]}{ord(name[-1]):03}" for name in names]  # Channel A, Channel B
    matches = [match for name in names if (match := _NUMBERED.fullmatch(name))]
    if len(matches) < len(data) or len({(match[1], match[3]) for match in matches}) > 1:
        if any(names):
            table.notice("The titles name no channel, so the columns were taken in their order.")
        return data
    numbers = [int(match[2]) for match in matches]
    ordered = sorted(numbers)
    if len(set(numbers)) < len(numbers):
        raise InputError(f"{table.header}: two columns have one title. Choose with --columns.")
    if numbers == ordered:
        return data
    # MATLAB and many exporters sort by the alphabet: ch1, ch10, ch11, ch2.
    if names != sorted(names):
        k = next(k for k, pair in enumerate(zip(numbers, ordered, strict=True)) if len({*pair}) > 1)
        raise InputError(
            f"{table.header}: {table.describe(data[k])} is out of order, so either the titles or "
            "the places could give the channels. List them in the bench's order with --columns."
        )
    table.notice("The columns were taken in the order of the numbers in their titles.")
    return [data[k] for k in np.argsort(numbers)]
