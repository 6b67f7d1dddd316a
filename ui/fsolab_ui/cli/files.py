"""`fsolab info`, `fsolab recover` and `fsolab init`."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated

import typer

from fsolab.base.file_names import quoted
from fsolab_ui.cli import common

File = Annotated[Path, typer.Argument(metavar="F.h5", help="A recording.")]

_SHOWN = 50


def info(file: File, json: common.Json = False) -> None:
    """Describe a recording, and verify its checksums."""
    with _loading():
        from fsolab.recording.copies import verify
        from fsolab.recording.reader import Recording

    with Recording(file) as recording, common.progress_bar("Verifying") as progress:
        damage = verify(recording, progress)
    header, configuration = recording.header, recording.configuration
    events = [e for e in recording.events if e.kind not in ("segment", "settle", "plan")]
    instruments = {"daq": header.source.identity}
    instruments.update({role: about["identity"] for role, about in header.actuators.items()})
    facts = {
        "file": file,
        "format_version": recording.format_version,
        "software_version": header.software_version,
        "start_time": header.start_time,
        "bench": configuration.bench.name,
        "calibrated": configuration.calibration is not None,
        "estimator": configuration.method,
        "lenses": configuration.optics.lenses,
        "channels": len(header.source.scaling),
        "sample_rate": recording.sample_rate,
        "frame_rate": recording.frame_rate,
        "seconds": recording.duration,
        "samples": recording.samples,
        "frames": recording.frames,
        "lost_samples": recording.lost_samples,
        "complete": recording.complete,
        "failed": recording.ending.failed,
        "ending": recording.ending.text or "unknown",
    }
    if json:
        lists = {"events": [vars(e) for e in events], "damaged": [vars(d) for d in damage]}
        common.print_json({**facts, "instruments": instruments, **lists})
    else:
        units = {"sample_rate": " Hz", "frame_rate": " Hz"}
        for key, value in (facts | instruments).items():
            common.say(f"{key.replace('_', ' '):<17} {_words(value)}{units.get(key, '')}")
        checked = f"{len(damage)} damaged" if damage else "all match"
        common.say(
            f"{'checksums':<17} {checked}{'' if recording.has_raw else '; no raw samples'}\n"
        )
        common.say(f"{'time (s)':<10} event")  # by hand, since a table's library is slow to load
        shown = [e for e in events if e.kind not in ("delays", "tuning")][:_SHOWN]  # not for people
        for event in shown:
            text = event.text.replace("\n", "\n" + " " * 20)
            common.say(f"{event.time:<10.3f} {event.kind:<8} {text}")
        if more := len(events) - len(shown):
            common.say(f"--json lists {more} more.")
    if not recording.complete:
        common.tell(
            "This recording is still growing, or was interrupted. fsolab reads it as it is; "
            "`fsolab recover` makes a copy that other programs open too."
        )
    if damage:
        places = "; ".join(map(str, damage[:_SHOWN]))
        common.tell(f"Error: {file} is damaged: {places}. `fsolab recover` copies the rest.")
        raise typer.Exit(1)


@contextmanager
def _loading() -> Iterator[None]:
    """Imports make no garbage, and searching them for it takes a fifth of a short command."""
    gc.disable()
    try:
        yield
        gc.freeze()
    finally:
        gc.enable()


def _words(value: object) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    return f"{value:.10g}" if isinstance(value, float) else str(value)


def recover(
    file: File,
    output: Annotated[Path, typer.Option("-o", "--output", metavar="G.h5", help="The new file.")],
    json: common.Json = False,
    bench: Annotated[
        str | None,
        typer.Option("--bench", metavar="B", help="Its bench, if its own copy is destroyed."),
    ] = None,
) -> None:
    """Copy an interrupted or damaged recording into a clean one."""
    from fsolab.recording.reader import Recording
    from fsolab.recording.salvage import recovery

    with common.progress_bar("Recovering") as progress:
        damage = recovery.recover(file, output, progress=progress, bench=bench)
    with Recording(output) as copy:
        facts = {"samples": copy.samples, "frames": copy.frames, "lost_samples": copy.lost_samples}
    if json:
        common.print_json({"file": output, **facts, "damaged": [vars(d) for d in damage]})
        return
    common.say(f"{output}: {copy.duration:.3f} s, {copy.frames:,} frames.")
    for piece in damage[:_SHOWN]:
        common.say(f"Damaged and left out: {piece}.")
    if len(damage) > _SHOWN:
        common.say(f"`fsolab info {quoted(output)} --json` lists {len(damage) - _SHOWN} more.")
    if not damage:
        common.say("Nothing was lost.")


def init(
    output: Annotated[
        Path, typer.Option("-o", "--output", metavar="B.toml", help="The new file.")
    ] = Path("bench.toml"),
    preset: Annotated[
        str,
        typer.Option(
            metavar="NAME",
            help="demo, paper, imperfect, handbuilt, outdoor, hotair, single, "
            "tabletop, pxi144 or usb16.",
        ),
    ] = "demo",
    json: common.Json = False,
) -> None:
    """Write a commented bench file."""
    from fsolab.base.output import write_new
    from fsolab.bench import preset_text

    write_new(output, preset_text(preset))
    if json:
        common.print_json({"file": output, "preset": preset})
    else:
        common.say(f"Wrote {output}. Edit it, then run `fsolab check --bench {quoted(output)}`.")
