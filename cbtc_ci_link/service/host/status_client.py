"""Reads a daemon's status socket, or the answer of its control socket."""

import json
import os
import socket
from pathlib import Path
from typing import Any

from cbtc_ci_link.service.host.run_dir import STATUS_GROUP
from cbtc_ci_link.text.language import tr


class StatusError(Exception):
    pass


def read_status(path: Path, timeout: float = 2.0, group: str | None = None, request: object = None) -> dict[str, Any]:
    """Only the control socket takes a `request`. Raises `StatusError`."""
    try:
        with socket.socket(socket.AF_UNIX) as connection:
            connection.settimeout(timeout)
            connection.connect(os.fspath(path))
            if request is not None:
                connection.sendall(json.dumps(request).encode() + b"\n")
            with connection.makefile("rb") as stream:
                status: dict[str, Any] = json.loads(stream.readline())
    except (FileNotFoundError, ConnectionRefusedError):
        raise StatusError(tr("no daemon is running at {path}", path=path)) from None
    except PermissionError:
        group = group or tr("the group {name}", name=STATUS_GROUP)
        raise StatusError(tr("no permission to open {path}: join {group}", path=path, group=group)) from None
    except (TimeoutError, BlockingIOError):
        raise StatusError(tr("the daemon at {path} does not answer", path=path)) from None
    except (OSError, ValueError) as error:
        raise StatusError(tr("cannot read the status at {path}: {error}", path=path, error=error)) from None
    return status
