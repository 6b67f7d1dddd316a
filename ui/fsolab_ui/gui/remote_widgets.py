"""What the window shows of remote control: its address, and Stop Motion's hold on clients."""

import secrets

from PyQt6.QtCore import Qt
from PyQt6.QtWidgets import QFormLayout, QFrame

from fsolab.base.errors import FsolabError, InputError
from fsolab.remote.address import LOOPBACK, PORT, Address
from fsolab_ui.gui import widgets
from fsolab_ui.gui.prompts import Dialog
from fsolab_ui.gui.shared_state import SharedState

_ABOUT = (
    f"At {LOOPBACK}, only programs on this computer can connect. Any other address needs a token, "
    'which a client sends first as SYSTem:PASSword "token". It travels unencrypted.'
)


class HoldBar(QFrame):
    def __init__(self, shared: SharedState) -> None:
        super().__init__()
        self._remote = shared.remote
        text = "Stop Motion was pressed, so remote clients cannot move anything."
        self.release_button = widgets.button(
            "Let clients move", "A script that is still running moves on", shared.remote.release
        )
        self.release_button.setFocusPolicy(Qt.FocusPolicy.NoFocus)  # against a stray Space
        self.setLayout(widgets.bar(widgets.label(text, wrap=True), self.release_button))
        self.setProperty("kind", "warning")
        self.hide()

    def poll(self) -> None:
        self.setVisible(self._remote.held)


class AddressDialog(Dialog):
    def __init__(self, shared: SharedState) -> None:
        super().__init__(shared, "Remote address")
        address = shared.remote.address
        self.host = widgets.field(address.host, "An IP address of this computer", LOOPBACK)
        self.port = widgets.field(str(address.port), "With 0, any that is free", str(PORT))
        self.token = widgets.field(address.token, "It is forgotten when the window closes", "none")
        self.make_button = widgets.button(
            "Make one", "A random token", lambda: self.token.setText(secrets.token_hex(10))
        )
        self.listen_button = widgets.button(
            "Listen",
            "Switch remote control on here. Any clients are cut off",
            self._listen,
            "primary",
        )
        self.refusal = widgets.label(wrap=True)
        form = QFormLayout()
        form.addRow("Address", self.host)
        form.addRow("Port", self.port)
        form.addRow("Token", widgets.row(self.token, self.make_button))
        about = widgets.label(_ABOUT, "muted", wrap=True)
        buttons = widgets.row(None, self.close_button, self.listen_button)
        self.setLayout(widgets.column(form, about, self.refusal, None, buttons, margin=12))
        self.present(480, 260)

    def _listen(self) -> None:
        host, port, token = (field.text().strip() for field in (self.host, self.port, self.token))
        try:
            if port and not port.isdecimal():
                raise InputError(f"'{port}' is no port. Give a whole number, such as {PORT}.")
            self.shared.remote.listen_at(Address(host or LOOPBACK, int(port or PORT), token))
        except FsolabError as error:
            self.refuse(self.refusal, error)
        else:
            self.shared.messages.accepted()
            self.accept()
