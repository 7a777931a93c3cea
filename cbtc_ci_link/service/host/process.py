"""The daemon's own process: how it is set up, and what it tells systemd."""

import contextlib
import os
import resource
import socket
import sys

from cbtc_ci_link.service.host import doing
from cbtc_ci_link.text.language import tr

_GIL_TURN_S = 0.0005
"""How long a provider's thread may keep the interpreter from the cycle at a stretch."""


class Notifier:
    """systemd's notification socket (sd_notify). It does nothing outside systemd, and never waits."""

    def __init__(self) -> None:
        address = os.environ.get("NOTIFY_SOCKET", "")
        self._address = "\0" + address[1:] if address.startswith("@") else address
        with doing(tr("cannot open systemd's notification socket")):
            self._socket = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM | socket.SOCK_NONBLOCK) if address else None

    def send(self, message: bytes) -> None:
        if self._socket:
            with contextlib.suppress(OSError):
                self._socket.sendto(message, self._address)


def prepare_process() -> None:
    """Set the process up for a daemon. Call this before any file is opened."""
    for descriptor in range(3):
        try:
            os.fstat(descriptor)
        except OSError:  # Closed: the next socket would take its number, and be sent the log.
            os.open(os.devnull, os.O_RDONLY)
    with contextlib.suppress(ValueError, OSError):
        hard = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
        resource.setrlimit(resource.RLIMIT_NOFILE, (min(hard, 16384), hard))
    sys.setswitchinterval(_GIL_TURN_S)
