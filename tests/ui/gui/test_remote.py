import socket
import threading
from contextlib import ExitStack, closing
from pathlib import Path

import pytest
from PyQt6.QtCore import Qt

from fsolab.remote.address import Address
from fsolab_ui.gui.remote_widgets import AddressDialog
from tests.benches import quiet_bench
from tests.core.remote.clients import Raw, Visa, be_patient


@pytest.fixture
def connect(monkeypatch):
    be_patient(monkeypatch)
    with ExitStack() as undo:

        def connect(user, kind=Visa):
            return undo.enter_context(closing(kind(user.shared.remote.server.address.port)))

        yield connect


def switch_on(user):
    user.shared.remote.address = Address(port=0)
    user.menu("Remote control")


def test_it_is_off_until_switched_on_and_the_banner_shows_a_client(user, connect):
    user.start(quiet_bench())
    assert user.shared.remote.server is None
    switch_on(user)
    user.until(lambda: str(user.shared.remote.server.address) in user.window.status.remote.text())
    assert "remote" not in user.top.banner.text()
    raw = connect(user, Raw)
    user.until(lambda: "remote client" in user.top.banner.text())
    user.window.close()
    assert "A remote client is connected." in user.answer(False)
    user.menu("Remote control")
    assert raw.ask(b"*IDN?\n") == b""
    user.until(lambda: "remote" not in user.top.banner.text())


def test_stop_at_the_window_overrules_clients_until_they_are_let_move(user, connect):
    session = user.start(quiet_bench(mirror__slew="1 urad/s"))
    switch_on(user)
    visa = connect(user)
    visa.write("MIRR:POS 4e-4,0;*OPC?;:STAG:POS 1e-5,0")
    user.until(lambda: session.status().actuators["mirror"].moving)
    user.press(Qt.Key.Key_Escape)
    assert visa.read() == "1"
    assert visa.codes() == [-200, -221]
    assert connect(user).do("*RST;STAG:POS 1e-5,0") == [-221]
    assert not any(one.moving for one in session.status().actuators.values())
    user.click(user.window.hold.release_button)
    assert visa.do("ABOR;STAG:POS 1e-5,0") == []
    user.until(user.window.hold.isHidden)
    user.click(user.top.stop_button)
    assert visa.do("STAG:POS 0,0") == [-221]


def test_a_client_follows_the_windows_bench_and_folder(user, connect):
    switch_on(user)
    visa = connect(user)
    assert visa.do("MIRR:POS 0,0") == [-221]
    user.shared.keep_folder(Path("elsewhere"))
    user.start(quiet_bench(name="second"))
    user.ticks()
    assert visa.query("REC:STAR run;*IDN?").startswith("fsolab,second (mock),")
    user.until(lambda: "Finish" in user.top.record_button.text())
    assert visa.urad("MIRR:POS 2e-5,0;:MEAS:POIN?") == pytest.approx([20, 0], abs=0.5)
    assert Path("elsewhere", "run.h5").exists()


def test_a_client_may_abort_the_search_for_the_beam_but_not_move_during_it(
    user, connect, monkeypatch
):
    def search(_, progress):
        while not threading.Event().wait(0.005):
            progress(0.0)

    monkeypatch.setattr("fsolab.session.finding.find_beam", search)
    user.start(quiet_bench())
    switch_on(user)
    user.menu("Find the beam")
    user.ticks()
    visa = connect(user)
    visa.write("MIRR:POS 1e-5,0;:ABOR")
    (error,) = visa.errors()
    assert "busy: finding the beam" in error
    user.told("was cancelled", "notice")
    assert visa.do("MIRR:POS 1e-5,0") == []


def test_the_address_is_checked_and_only_its_port_is_kept(new_user, connect):
    user = new_user()
    user.menu("Remote address…")
    dialog = user.dialog(AddressDialog)
    with socket.create_server(("127.0.0.1", 0)) as other:
        for host, port, words in (
            ("0.0.0.0", "0", "Give a token"),
            ("127.0.0.1", "50x", "no port"),
            ("127.0.0.1", str(other.getsockname()[1]), "Choose another port"),
        ):
            user.type(dialog.host, host)
            user.type(dialog.port, port)
            user.click(dialog.listen_button)
            assert user.told(words) == dialog.refusal.text()
            assert user.shared.remote.server is None
    user.type(dialog.port, "0")
    user.click(dialog.make_button)
    token = dialog.token.text()
    user.click(dialog.listen_button)
    assert connect(user).do(f"ABOR;SYST:PASS '{token}';:ABOR") == [-203]
    user.shared.settings.sync()
    remote = new_user().shared.remote
    assert (remote.server, remote.address) == (None, Address(port=0))
