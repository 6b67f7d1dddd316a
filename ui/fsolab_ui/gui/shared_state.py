"""What every part of the window shares: the bench, the replay, the jobs and the settings."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from PyQt6.QtCore import QSettings
from PyQt6.QtWidgets import QWidget

from fsolab.base.errors import FsolabError, InputError
from fsolab.base.progress import Progress
from fsolab.bench import Bench
from fsolab.bench.configuration import Configuration
from fsolab.session.session import RECORDINGS, Session
from fsolab_ui.gui.connection import Connection
from fsolab_ui.gui.data.feed import Feed
from fsolab_ui.gui.data.playback import Playback
from fsolab_ui.gui.data.replay_reading import RECORDED, Reading
from fsolab_ui.gui.jobs import Jobs
from fsolab_ui.gui.messages import MessageBar
from fsolab_ui.gui.remote import Remote
from fsolab_ui.gui.theme import DARK, THEMES, Theme

_RECENT = 8


def user_settings() -> QSettings:
    from platformdirs import user_config_path

    path = user_config_path("fsolab", appauthor=False) / "window.ini"
    return QSettings(str(path), QSettings.Format.IniFormat)


def origin(bench: Bench) -> str:
    """What reads it again: a preset's name, or a whole path."""
    return bench.preset or str(Path(bench.source).absolute())


def _calibration_file(configuration: Configuration) -> str:
    calibration = configuration.calibration
    return str(Path(calibration.source).absolute()) if calibration else ""


class SharedState:
    """The bench stays connected, and may go on recording, while a replay is on show."""

    def __init__(self, settings: QSettings, window: QWidget) -> None:
        self.settings, self.window = settings, window
        self.theme: Theme = THEMES.get(str(settings.value("theme")), DARK)
        self.messages = MessageBar()
        self.jobs = Jobs(self.messages.error)
        self.connection = Connection(
            self.jobs, self.messages.error, self.messages.warning, self._remember_bench
        )
        self.remote = Remote(self.connection, settings, lambda: self.folder)
        self.playback: Playback | None = None
        self.lens = 0
        """The lens whose raw traces are on show."""
        self.label = ""
        """Goes into the name of the next recording."""
        self.attended = True
        """Whether a person is there, whose choice of bench is worth remembering."""
        self.draft = ""
        """A note that is typed, and not yet added."""

    @property
    def feed(self) -> Feed | None:
        return self.playback or self.connection.feed

    @property
    def folder(self) -> Path:
        """Where recordings go."""
        return Path(str(self.settings.value("folder") or RECORDINGS))

    def keep_folder(self, folder: Path) -> None:
        """Also for the next start, wherever that is made from."""
        self.settings.setValue("folder", str(folder.absolute()))

    @property
    def home(self) -> Path:
        """The folder of the bench file."""
        chosen = self.connection.chosen
        return Path(chosen.bench.source if chosen else "").parent

    @property
    def can_move(self) -> bool:
        """Not during a replay, when no view would show what a move does."""
        return self.connection.running and not (self.playback or self.connection.busy)

    def require_control(self) -> Session:
        """The session, if the user may move something now."""
        session = self.connection.require()
        if not session.envelopes:
            raise InputError("This bench has no actuator. Add a mirror or a stage with Edit.")
        if self.playback:
            raise InputError("The plots show a recording. Close the replay to move the bench.")
        if busy := self.connection.busy:
            raise InputError(f"The bench is busy: {busy.lower()}. Wait for that to end.")
        return session

    def keep_draft(self, marker: bool = False) -> None:
        if self.draft.strip():
            self.connection.note(self.draft.strip(), marker)
        self.draft = ""

    def require_replay(self) -> Playback:
        if self.playback is None:
            raise InputError("No recording is open. Open one first.")
        return self.playback

    def recent(self, kind: str) -> list[str]:
        return [line for line in str(self.settings.value(f"recent/{kind}", "")).split("\n") if line]

    def remember(self, kind: str, path: Path) -> None:
        name = str(path.absolute())
        names = [name, *(other for other in self.recent(kind) if other != name)]
        self.settings.setValue(f"recent/{kind}", "\n".join(names[:_RECENT]))

    def resume(self, connect: bool, rehearse: bool = False) -> None:
        """Choose the bench and the calibration that were last in use, as far as they still load."""

        def last(key: str) -> str | None:
            return str(self.settings.value(f"last/{key}", "")) or None

        bench, calibration = last("bench") or "demo", last("calibration")

        def make() -> Configuration:
            found = Configuration.of("demo")
            try:
                found = Configuration.of(bench)
                return found.override(calibration=calibration)
            except InputError as error:
                self.messages.warning(f"What you used last cannot be used again. {error}")
                return found

        self.connection.choose(
            make, connect, rehearse=rehearse or bool(last("mock")), rehearsed=last("rehearsed")
        )

    def _remember_bench(self) -> None:
        connection = self.connection
        used = connection.require_given()
        path = Path(used.bench.source)
        if connection.unsaved or not self.attended or not (used.bench.preset or path.is_file()):
            return
        if not used.bench.preset:
            self.remember("benches", path)
        last = {
            "bench": origin(used.bench),
            "calibration": _calibration_file(used),
            "mock": "yes" if connection.real else "",
            "rehearsed": _calibration_file(connection.require_bench()) if connection.real else "",
        }
        for key, value in last.items():
            self.settings.setValue(f"last/{key}", value)

    def require_closed(self, path: Path) -> None:
        recording = self.connection.status.recording if self.connection.status else None
        if recording and recording.path.absolute() == path.absolute():
            # On Windows a reader can make the recorder's close fail.
            raise InputError(f"{path.name} is being recorded. Press Finish, and open it then.")

    def open_recording(
        self,
        path: Path,
        calibration: str | None = None,
        failed: Callable[[FsolabError], object] | None = None,
    ) -> None:
        self.require_closed(path)

        def opened(playback: Playback) -> None:
            self.close_recording()
            self.playback = playback
            self.messages.accepted()
            self.remember("recordings", path)
            if calibration:
                self.reread(lambda: playback.configuration.override(calibration=calibration))
            if (ending := playback.recording.ending).failed:
                self.messages.warning(f"{path.name}: {ending.text}")
            if not playback.recording.complete:
                self.messages.notice(
                    f"{path.name} is still growing, or was interrupted. It is shown as it stands; "
                    "Recover makes a copy that other programs open too."
                )

        self.jobs.start("Opening the recording", lambda _: Playback(path), opened, failed=failed)

    def reread(self, make: Callable[[], Configuration], overlay: str | None = None) -> None:
        """Show the replay under another configuration, by default over the recorded estimates."""
        if (playback := self.playback) is None:
            return

        def prepare(_: Progress) -> Reading:
            reading = Reading(playback.recording, make(), playback.overlay)
            if overlay is not None:
                reading = replace(reading, overlay=overlay)
            elif playback.overlay in ("", RECORDED):
                reading = replace(reading, overlay="" if reading.as_recorded else RECORDED)
            reading.check()
            return reading

        self.jobs.start("Preparing the replay", prepare, playback.show)

    def close_recording(self) -> None:
        if playback := self.playback:
            self.playback = None
            self.jobs.start("Closing the replay", lambda _: playback.close())
