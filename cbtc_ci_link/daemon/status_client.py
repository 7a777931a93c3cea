"""Reads a daemon's status socket, or the answer of its control socket."""

import json
import os
import socket
from pathlib import Path
from typing import Any

from cbtc_ci_link.daemon.run_dir import STATUS_GROUP


class StatusError(Exception):
    pass


def read_status(path: Path, timeout: float = 2.0, group: str = f"the group {STATUS_GROUP}") -> dict[str, Any]:
    """Raises `StatusError`."""
    try:
        with socket.socket(socket.AF_UNIX) as connection:
            connection.settimeout(timeout)
            connection.connect(os.fspath(path))
            with connection.makefile("rb") as stream:
                status: dict[str, Any] = json.loads(stream.readline())
    except (FileNotFoundError, ConnectionRefusedError):
        raise StatusError(f"no daemon is running at {path}") from None
    except PermissionError:
        raise StatusError(f"no permission to open {path}: join {group}") from None
    except (TimeoutError, BlockingIOError):
        raise StatusError(f"the daemon at {path} does not answer") from None
    except (OSError, ValueError) as error:
        raise StatusError(f"cannot read the status at {path}: {error}") from None
    return status
