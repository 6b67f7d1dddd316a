"""The faults that last. Unlike a message, each stays for as long as it holds, and no longer."""

from PyQt6.QtWidgets import QFrame

from fsolab_ui.gui import widgets
from fsolab_ui.gui.dialogs import bench_actions
from fsolab_ui.gui.shared_state import SharedState


class FaultBar(QFrame):
    def __init__(self, shared: SharedState) -> None:
        super().__init__()
        self._shared = shared
        self.text = widgets.label(wrap=True)
        self.reconnect_button = widgets.button(
            "Reconnect",
            "Park what can be parked, let go of the instruments, and connect again",
            lambda: bench_actions.reconnect(shared),
        )
        self.setLayout(widgets.bar(self.text, self.reconnect_button))
        self.setProperty("kind", "error")
        self.hide()

    def poll(self) -> None:
        connection, message = self._shared.connection, self._shared.messages.current
        lines = [
            f"{part.capitalize()} fault"
            + ("." if message and text in message.text else f": {text}")
            for part, text in connection.faults.items()
        ]
        self.text.setText("\n".join(lines))
        self.setVisible(bool(lines))
        self.reconnect_button.setEnabled(not connection.busy)
