"""systemd's notification socket (sd_notify)."""

import contextlib
import os
import socket


class Notifier:
    """Does nothing outside systemd, and never waits."""

    def __init__(self) -> None:
        address = os.environ.get("NOTIFY_SOCKET", "")
        self._address = "\0" + address[1:] if address.startswith("@") else address
        self._socket = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM | socket.SOCK_NONBLOCK) if address else None

    def send(self, message: bytes) -> None:
        if self._socket:
            with contextlib.suppress(OSError):
                self._socket.sendto(message, self._address)
