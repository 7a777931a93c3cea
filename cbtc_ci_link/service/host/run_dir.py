"""The run directory: where a system's sockets are, and the lock that makes them its own."""

import fcntl
import os
import stat
from pathlib import Path

from cbtc_ci_link.service.host import StartError
from cbtc_ci_link.text.formats import os_reason
from cbtc_ci_link.text.language import tr

SERVICE_RUN_DIR = Path("/run/cbtc-ci-link")
"""Where the shipped systemd unit puts it."""

STATUS_GROUP = "cbtc-ci-link-status"
"""Where the host has this group, its members may read the status and nothing else."""

_MAX_SOCKET_PATH = 107


def default_run_dir() -> Path:
    if given := os.environ.get("RUNTIME_DIRECTORY"):
        return Path(given.split(":")[0])
    if given := os.environ.get("XDG_RUNTIME_DIR"):
        return Path(given, "cbtc-ci-link")
    return _shared_tmp_dir()


def _shared_tmp_dir() -> Path:
    return Path(os.environ.get("TMPDIR", "/tmp"), f"cbtc-ci-link-{os.getuid()}")


def provider_socket(run_dir: Path, system: str) -> Path:
    return run_dir / f"{system}.provider.sock"


def status_socket(run_dir: Path, system: str) -> Path:
    return run_dir / f"{system}.status.sock"


def control_socket(run_dir: Path, system: str) -> Path:
    return run_dir / f"{system}.control.sock"


def lock_file(run_dir: Path, system: str) -> Path:
    return run_dir / f"{system}.lock"


def claim(run_dir: Path, system: str) -> int:
    """Make the directory if need be, and lock this system's part of it for as long as the returned descriptor."""
    if len(os.fsencode(provider_socket(run_dir, system))) > _MAX_SOCKET_PATH:
        raise StartError(
            tr(
                "{directory} is too long for a socket's path ({limit} bytes): choose a shorter --run-dir",
                directory=run_dir,
                limit=_MAX_SOCKET_PATH,
            )
        )
    try:
        run_dir.mkdir(0o700 if run_dir == _shared_tmp_dir() else 0o750, parents=True, exist_ok=True)
        found = run_dir.lstat()
        if run_dir == _shared_tmp_dir() and (found.st_uid != os.getuid() or not stat.S_ISDIR(found.st_mode)):
            raise StartError(
                tr("{directory} belongs to another user: choose another with --run-dir", directory=run_dir)
            )
        lock = os.open(lock_file(run_dir, system), os.O_RDWR | os.O_CREAT | os.O_NOFOLLOW, 0o600)
    except OSError as error:
        raise StartError(
            tr("cannot use the run directory {directory}: {reason}", directory=run_dir, reason=os_reason(error))
        ) from None
    try:
        fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        os.close(lock)
        message = tr(
            "a daemon for system {system} is already running in {directory}: stop it, or choose another --run-dir",
            system=system,
            directory=run_dir,
        )
        raise StartError(message) from None
    return lock
