"""A folder's recordings in brief. What was read is remembered, so that the next look is quick."""

import hashlib
import json
import os
import re
import time
from collections.abc import Callable, Collection, Iterator
from contextlib import suppress
from dataclasses import asdict, dataclass, field, replace
from datetime import UTC, datetime
from pathlib import Path

from fsolab import __version__
from fsolab.base.errors import FsolabError, InputError
from fsolab.base.progress import Progress, ignore
from fsolab.base.settings import parse_toml
from fsolab.recording.reader import Recording
from fsolab.recording.summary import Tally

_AT_ONCE = 100_000  # frames; a longer run's errors wait until all the files are listed
_KEEP_EVERY = 5.0  # seconds
_MOST_TEXTS = 20


@dataclass(frozen=True)
class Listing:
    """One file.

    Attributes:
        stamp: its size and its time of change, which tell whether this still holds.
        started: ISO 8601. Until the file is read, it is its time of change.
        outcome: "finished", "failed", "interrupted" or "unreadable"; "" until it is read.
        ending: that in words.
        faults: the run's faults and warnings.
        rmse: for each angle, in radians, against the `reference`. None until it is worked out.
    """

    name: str
    stamp: str
    started: str
    seconds: float | None = None
    bench: str = ""
    estimator: str = ""
    plans: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    outcome: str = ""
    ending: str = ""
    faults: list[str] = field(default_factory=list)
    lost_samples: int = 0
    reference: str = ""
    rmse: dict[str, float] | None = None


def catalogue(
    folder: Path,
    progress: Progress = ignore,
    found: Callable[[Listing], object] = lambda _: None,
    skip: Collection[str] = (),
) -> list[Listing]:
    """Every recording in a folder, newest first.

    `found` is given each file at once, and again whenever more is known of it. The names in `skip`
    are not opened.
    """
    known, listings = _remembered(folder), {}
    for bare in _files(folder):
        old = known.get(bare.name)
        listings[bare.name] = old if old and old.stamp == bare.stamp else bare
        found(listings[bare.name])
    kept = time.monotonic()
    try:
        for most_frames in (_AT_ONCE, None):
            due = [old for old in listings.values() if old.rmse is None and old.name not in skip]
            for count, old in enumerate(due):
                for new in _read(folder / old.name, old, most_frames):
                    progress(count / len(due))
                    listings[old.name] = new
                found(listings[old.name])
                if time.monotonic() - kept > _KEEP_EVERY:
                    _remember(folder, listings.values())
                    kept = time.monotonic()
    finally:
        if listings != known:
            _remember(folder, listings.values())
    return sorted(listings.values(), key=lambda listing: listing.started, reverse=True)


def _files(folder: Path) -> list[Listing]:
    try:
        with os.scandir(folder) as entries:
            files = [
                e for e in entries if e.name.lower().endswith((".h5", ".hdf5")) and e.is_file()
            ]
    except OSError as error:
        raise InputError(f"Cannot list {folder}: {error.strerror}. Name another folder.") from None
    found = []
    for file in files:
        with suppress(OSError):  # it has just gone
            stat = file.stat()
            changed = datetime.fromtimestamp(stat.st_mtime, UTC).isoformat(timespec="milliseconds")
            found.append(Listing(file.name, f"{stat.st_size} {stat.st_mtime_ns}", changed))
    return sorted(found, key=lambda listing: listing.started, reverse=True)


def _read(path: Path, old: Listing, most_frames: int | None) -> Iterator[Listing]:
    """What is known so far, after each piece of work."""
    try:
        with Recording(path) as recording:
            yield (old := _described(old, recording))
            if most_frames and recording.frames > most_frames:
                return
            tally = Tally(recording, old.estimator)
            for results in recording.stored() if recording.references else ():
                tally.add(results)
                yield old
            summary = tally.summary()
    except FsolabError as error:
        yield replace(old, outcome="unreadable", ending=str(error), rmse={})
        return
    errors = summary.errors.get(summary.reference or "", {})
    rmse = {quantity: error.rmse for quantity, error in errors.items() if error.frames}
    yield replace(old, reference=summary.reference or "", rmse=rmse)


def _described(old: Listing, recording: Recording) -> Listing:
    def texts(*kinds: str) -> list[str]:
        return list(dict.fromkeys(e.text for e in recording.events if e.kind in kinds))

    ending, configuration = recording.ending, recording.configuration
    plans = (_plan_name(text) for text in [recording.header.plan, *texts("plan")] if text)
    notes = [text for text in texts("note", "marker") if not re.fullmatch(r"Marker \d+", text)]
    return replace(
        old,
        started=recording.header.start_time,
        seconds=recording.duration,
        bench=configuration.bench.name,
        estimator=configuration.method,
        plans=list(dict.fromkeys(plans))[:_MOST_TEXTS],
        notes=notes[: 5 * _MOST_TEXTS],
        outcome="failed" if ending.failed else "finished" if recording.complete else "interrupted",
        ending=ending.text if recording.complete else "It was interrupted, or is still growing.",
        faults=texts("fault", "warning")[:_MOST_TEXTS],
        lost_samples=recording.lost_samples,
    )


def _plan_name(text: str) -> str:
    with suppress(InputError):
        return str(parse_toml(text, "").get("name", "plan"))
    return "plan"


def _memory(folder: Path) -> Path:
    """Not in the folder itself, which may be shared or read-only."""
    from platformdirs import user_state_path

    key = hashlib.sha256(os.fsencode(folder.resolve()) + __version__.encode()).hexdigest()[:24]
    return user_state_path("fsolab", appauthor=False) / "folders" / f"{key}.json"


def _remembered(folder: Path) -> dict[str, Listing]:
    with suppress(OSError, ValueError, TypeError, KeyError):
        rows = json.loads(_memory(folder).read_bytes())
        return {row["name"]: Listing(**row) for row in rows}
    return {}


def _remember(folder: Path, listings: Collection[Listing]) -> None:
    # An unreadable file may only have been busy.
    rows = [asdict(one) for one in listings if one.outcome not in ("", "unreadable")]
    with suppress(OSError):
        path = _memory(folder)
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(json.dumps(rows), encoding="utf-8")
