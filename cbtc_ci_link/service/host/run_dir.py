"""The run directory (运行目录): a system's Unix sockets, and the lock that makes them its own.

Only the daemon's user and group can connect, except to the sockets of the status and of the changes, which have a group
of readers too. If something removes the sockets or the directory while the daemon runs, they are made again.
"""

import asyncio
import contextlib
import os
import select
import socket
import stat
import sys
from collections.abc import Callable
from pathlib import Path
from struct import pack

from cbtc_ci_link.service.host import StartError
from cbtc_ci_link.service.host.clocks import boottime
from cbtc_ci_link.text.formats import os_reason
from cbtc_ci_link.text.language import tr

if sys.platform != "win32":  # Tools that run there use the paths, and never listen.
    import fcntl
    import grp

SERVICE_RUN_DIR = Path("/run/cbtc-ci-link")
"""Where the shipped systemd unit puts it."""

STATUS_GROUP = "cbtc-ci-link-status"
"""Where the host has this group, its members may read the status and nothing else."""

_MAX_SOCKET_PATH = 107
_RETRY_S = 0.1
_BACKLOG = 64


def default_run_dir() -> Path:
    """systemd's for the unit, or else one that is private to the user."""
    of_the_unit = os.environ.get("RUNTIME_DIRECTORY")
    if of_the_unit:
        return Path(of_the_unit.split(":")[0])
    of_the_user = os.environ.get("XDG_RUNTIME_DIR")
    if of_the_user:
        return Path(of_the_user, "cbtc-ci-link")
    return _shared_tmp_dir()


def _shared_tmp_dir() -> Path:
    return Path(os.environ.get("TMPDIR", "/tmp"), f"cbtc-ci-link-{os.getuid()}")


def provider_socket(run_dir: Path, system: str) -> Path:
    return run_dir / f"{system}.provider.sock"


def status_socket(run_dir: Path, system: str) -> Path:
    return run_dir / f"{system}.status.sock"


def changes_socket(run_dir: Path, system: str) -> Path:
    return run_dir / f"{system}.changes.sock"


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
    except OSError as error:
        os.close(lock)
        message = tr("cannot lock {path}: {reason}", path=lock_file(run_dir, system), reason=os_reason(error))
        raise StartError(message) from None
    return lock


class Listener:
    """A listening Unix socket. Its owner holds the lock, so an old file in its place is stale."""

    def __init__(self, path: Path, accept: Callable[[socket.socket, float], None]) -> None:
        """`accept` gets each connection, with the earliest moment at which it can have been made."""
        self._path = path
        self._accept = accept
        self._loop = asyncio.get_running_loop()
        self._poll = select.poll()
        self._socket: socket.socket | None = None
        self._file: os.stat_result | None = None

    def open(self) -> None:
        """Raises `OSError`."""
        self.close()
        self._path.unlink(missing_ok=True)
        self._empty_at = boottime()
        sock = socket.socket(socket.AF_UNIX, socket.SOCK_STREAM | socket.SOCK_NONBLOCK)
        sock.bind(os.fspath(self._path))
        self._path.chmod(0o660)  # Before listen(), so that nobody can connect in between.
        sock.listen(_BACKLOG)
        self._socket, self._file = sock, self._path.stat()
        self._poll.register(sock, select.POLLIN)
        self._watch()

    def is_reachable(self) -> bool:
        try:
            return self._file is not None and os.path.samestat(self._file, self._path.stat())
        except OSError:
            return False

    def close(self) -> None:
        if self._socket:
            if self.is_reachable():
                self._path.unlink()
            self._loop.remove_reader(self._socket.fileno())
            self._poll.unregister(self._socket)
            self._socket.close()
            self._socket = self._file = None

    def accept_waiting(self) -> None:
        for _ in range(_BACKLOG + 2):
            asked_at = boottime()
            if self._socket is None or not self._poll.poll(0):
                self._empty_at = asked_at
                return
            try:
                connection, _ = self._socket.accept()
            except (BlockingIOError, ConnectionError):
                continue
            except OSError:  # Out of descriptors: pause, or the loop would spin.
                self._loop.remove_reader(self._socket.fileno())
                self._loop.call_later(_RETRY_S, self._watch)
                return
            connection.setblocking(False)
            self._accept(connection, self._empty_at)

    def _watch(self) -> None:
        if self._socket:
            self._loop.add_reader(self._socket.fileno(), self.accept_waiting)


class Sockets:
    """All of one system's sockets in the run directory, with the lock on them."""

    def __init__(self, run_dir: Path, system: str) -> None:
        """Raises `StartError`."""
        self._run_dir = run_dir
        self._system = system
        self._lock = claim(run_dir, system)
        self._listeners: list[Listener] = []
        self.warning: str | None = None

    def listen(self, listeners: list[Listener]) -> None:
        """Raises `StartError`."""
        self._listeners = listeners
        self._open(listeners)

    def restore(self) -> bool:
        """Make again whatever has been removed. Returns whether anything had. Raises `StartError`."""
        try:
            locked = os.path.samestat(os.fstat(self._lock), lock_file(self._run_dir, self._system).stat())
        except OSError:
            locked = False
        if not locked:
            old, self._lock = self._lock, claim(self._run_dir, self._system)
            os.close(old)
        missing = [listener for listener in self._listeners if not listener.is_reachable()]
        if missing:
            self._open(missing)
        return bool(missing) or not locked

    def close(self) -> None:
        """Also give up the lock: a thread that waits for a disk can keep this process from ending."""
        for listener in self._listeners:
            listener.close()
        fcntl.flock(self._lock, fcntl.LOCK_UN)

    def _open(self, listeners: list[Listener]) -> None:
        try:
            for listener in listeners:
                listener.open()
        except OSError as error:
            raise StartError(
                tr("cannot listen in {directory}: {reason}", directory=self._run_dir, reason=os_reason(error))
            ) from None
        try:
            self._admit_readers()
        except OSError as error:
            self.warning = tr(
                "the group {group} cannot be given the status in {directory}: {reason}",
                group=STATUS_GROUP,
                directory=self._run_dir,
                reason=os_reason(error),
            )

    def _admit_readers(self) -> None:
        """Let the readers' group into the status socket, by an ACL. A directory that is private stays so."""
        with contextlib.suppress(KeyError):
            group, found = grp.getgrnam(STATUS_GROUP).gr_gid, self._run_dir.stat()
            if found.st_mode & stat.S_IXGRP and not found.st_mode & stat.S_IXOTH:
                _admit(self._run_dir, group, 0o5)
            _admit(status_socket(self._run_dir, self._system), group, 0o6)
            with contextlib.suppress(FileNotFoundError):
                _admit(changes_socket(self._run_dir, self._system), group, 0o6)


def _admit(path: Path, group: int, rights: int) -> None:
    """Add a group to the POSIX ACL, unless somebody has given the file one of their own."""
    if "system.posix_acl_access" not in os.listxattr(path):
        owner, own_group, others = (path.stat().st_mode >> shift & 7 for shift in (6, 3, 0))
        entries = (
            (1, owner, -1),
            (4, own_group, -1),
            (8, rights, group),
            (16, own_group | rights, -1),
            (32, others, -1),
        )
        acl = pack("<I", 2) + b"".join(pack("<HHI", tag, bits, who & 0xFFFF_FFFF) for tag, bits, who in entries)
        os.setxattr(path, "system.posix_acl_access", acl)
