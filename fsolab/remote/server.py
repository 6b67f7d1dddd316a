"""Listening for clients, and giving each a thread."""

import logging
import socket
import threading
import time
from contextlib import suppress
from dataclasses import replace
from typing import Self

from fsolab.base.errors import as_failure
from fsolab.base.waiting import wait_for
from fsolab.remote.address import Address
from fsolab.remote.client import Client
from fsolab.remote.control import Control
from fsolab.remote.interpreter import converse
from fsolab.remote.link import Hangup, Link, SpokeHttp

MOST_CLIENTS = 8
_GLANCE, _GIVING_WAY = 0.05, 5.0
_BETWEEN_CLIENTS = 0.005  # seconds, so that a flood of connections takes little of the processor

_log = logging.getLogger("fsolab")


class Server:
    """Listens from when it is made until `close`.

    Attributes:
        address: with the port that it really has.
    """

    def __init__(self, control: Control, address: Address) -> None:
        self._control = control
        self._listener = address.listen()
        self._listener.settimeout(_GLANCE)
        self.address = replace(address, port=self._listener.getsockname()[1])
        self._clients: list[Client] = []
        self._closing = self._warned = False
        self._thread = threading.Thread(target=self._accept, name="remote", daemon=True)
        self._thread.start()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    @property
    def clients(self) -> int:
        """How many are connected, and may give commands."""
        return sum(client.admitted for client in self._clients[:])

    def close(self) -> None:
        """No client starts anything after this. What they have started goes on."""
        self._closing = True
        self._thread.join()
        self._listener.close()
        for client in self._clients[:]:
            client.link.cut()
        wait_for(lambda: not self._clients, 4 * _GLANCE)  # one may be waiting for the disk

    def _accept(self) -> None:
        while not self._closing:
            with suppress(OSError):  # nobody came, or left again at once
                self._welcome(self._listener.accept()[0])
            if served := self._control.live:
                served.settling.moving()  # so that `settle` passes while no client asks, too
            time.sleep(_BETWEEN_CLIENTS)

    def _welcome(self, connection: socket.socket) -> None:
        if not self._make_room():
            connection.close()
            return
        crowd, earlier = self._clients.__len__, self._clients[:]
        client = Client(Link(connection), self._control, self.address.token, crowd, earlier)
        self._clients.append(client)
        threading.Thread(target=self._serve, args=[client], name="client", daemon=True).start()

    def _make_room(self) -> bool:
        """If all places are taken, one that has left, is silent or lacks the token gives way."""
        if first := next((c for c in self._clients[:] if c.finishing), None):
            wait_for(lambda: self._has_room() or self._closing or not first.finishing, _GIVING_WAY)
        clients, patience = self._clients[:], _GLANCE  # one may be leaving just now
        idle = (c for c in clients if c.link.ended or not (c.spoke and c.admitted))
        if len(clients) >= MOST_CLIENTS and (client := next(idle, None)):
            client.link.cut()
            patience = _GIVING_WAY
        wait_for(lambda: self._has_room() or self._closing, patience)
        return self._has_room()

    def _has_room(self) -> bool:
        return len(self._clients) < MOST_CLIENTS

    def _serve(self, client: Client) -> None:
        warning = ""
        try:
            converse(client)
        except SpokeHttp:
            if not self._warned:  # a page may try for as long as it is open
                self._warned = True
                warning = (
                    f"Something spoke HTTP to {self.address}, as a web page would, and was cut "
                    "off. Remote control takes SCPI over a plain socket."
                )
        except Hangup:
            pass
        except Exception as error:
            warning = str(as_failure(error, "Serving a client"))
        finally:
            self._clients.remove(client)  # first, or another would be cut off to make room
            client.close()
        if warning:
            _log.warning("%s", warning)
