"""Errors, warnings and notices: in a bar above the plots, and in the log."""

import logging
import time
from collections import deque
from dataclasses import dataclass

from PyQt6.QtWidgets import QFrame

from fsolab.base.errors import InputError, as_failure
from fsolab_ui.gui import widgets
from fsolab_ui.gui.jobs import Cancelled

_log = logging.getLogger("fsolab")
_SECONDS = {"notice": 8.0, "warning": 20.0}
_LONGEST = 600


@dataclass(frozen=True)
class Message:
    kind: str
    text: str


def _worded(message: Message) -> str:
    title = "" if message.kind == "notice" else f"{message.kind.capitalize()}: "
    cut = "…" if len(message.text) > _LONGEST else ""
    return f"{title}{message.text[:_LONGEST]}{cut}"


class _Inbox(logging.Handler):
    def __init__(self) -> None:
        super().__init__(logging.WARNING)
        self.waiting: deque[Message] = deque(maxlen=100)

    def emit(self, record: logging.LogRecord) -> None:
        kind = "error" if record.levelno >= logging.ERROR else "warning"
        self.waiting.append(Message(kind, record.getMessage()))


class MessageBar(QFrame):
    """Shows the gravest recent message. An error stays until it is dismissed.

    The latest warning or notice that came meanwhile stands under it.

    `error` and `notice` may be called from any thread.

    Attributes:
        history: the latest messages, oldest first.
    """

    def __init__(self) -> None:
        super().__init__()
        self.history: deque[Message] = deque(maxlen=200)
        self.current: Message | None = None
        self._inbox = _Inbox()
        self._since = 0.0
        self._last_failure = ("", 0.0)
        self._refusal: Message | None = None
        self._later: Message | None = None
        self._text = widgets.label(wrap=True)
        self.dismiss_button = widgets.button("Dismiss", "Hide this message", self.dismiss)
        self.beneath = widgets.label(wrap=True)
        self.beneath.hide()
        self.setLayout(widgets.bar(widgets.column(self._text, self.beneath), self.dismiss_button))
        self.hide()
        _log.addHandler(self._inbox)

    def detach(self) -> None:
        _log.removeHandler(self._inbox)

    def error(self, error: BaseException) -> None:
        if isinstance(error, Cancelled):
            self.notice(str(error))
            return
        text, when = self._last_failure
        if repr(error) == text and self.current and time.monotonic() - when < 10:
            return  # a fault in every redraw must not flood the log
        self._last_failure = (repr(error), time.monotonic())
        self._refusal = Message("error", str(error)) if isinstance(error, InputError) else None
        _log.error("%s", as_failure(error, "The window"))

    def warning(self, text: str) -> None:
        """For the session's own warnings, of which a driver has already logged some."""
        if Message("warning", text) not in (self.current, *self._inbox.waiting.copy()):
            _log.warning("%s", text)

    def notice(self, text: str) -> None:
        _log.info("%s", text)
        self._inbox.waiting.append(Message("notice", text))

    def accepted(self) -> None:
        """A request went through, so the refusal of the last one would now mislead."""
        if self.current == self._refusal:
            later = self._later
            self.dismiss()
            if later:
                self._show(later)

    def dismiss(self) -> None:
        self.current = self._later = None
        self.beneath.hide()
        self.hide()

    def poll(self) -> None:
        while self._inbox.waiting:
            message = self._inbox.waiting.popleft()
            self.history.append(message)
            if not (self.current and self.current.kind == "error") or message.kind == "error":
                self._show(message)
            elif message.kind == "warning" or not (self._later and self._later.kind == "warning"):
                self._later = message
                self.beneath.setText(_worded(message))
                self.beneath.show()
        if self.current and time.monotonic() - self._since > _SECONDS.get(self.current.kind, 1e9):
            self.dismiss()

    def _show(self, message: Message) -> None:
        self.current, self._since = message, time.monotonic()
        self._text.setText(_worded(message))
        widgets.set_kind(self, message.kind)
        self.show()
