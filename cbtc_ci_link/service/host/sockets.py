"""A system's sockets in the run directory, which are made again if something removes them."""

import contextlib
import grp
import os
import stat
from pathlib import Path
from struct import pack

from cbtc_ci_link.service.host import StartError
from cbtc_ci_link.service.host.run_dir import STATUS_GROUP, claim, lock_file, status_socket
from cbtc_ci_link.service.host.unix import Listener
from cbtc_ci_link.text.formats import os_reason
from cbtc_ci_link.text.language import tr


class Sockets:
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

    def mend(self) -> bool:
        """Returns whether anything was missing. Raises `StartError`."""
        try:
            locked = os.path.samestat(os.fstat(self._lock), lock_file(self._run_dir, self._system).stat())
        except OSError:
            locked = False
        if not locked:
            old, self._lock = self._lock, claim(self._run_dir, self._system)
            os.close(old)
        if missing := [listener for listener in self._listeners if not listener.is_reachable()]:
            self._open(missing)
        return bool(missing) or not locked

    def close(self) -> None:
        for listener in self._listeners:
            listener.close()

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
        """A file has one group, and the status socket needs two. A directory that is private stays so."""
        with contextlib.suppress(KeyError):
            group, found = grp.getgrnam(STATUS_GROUP).gr_gid, self._run_dir.stat()
            if found.st_mode & stat.S_IXGRP and not found.st_mode & stat.S_IXOTH:
                _admit(self._run_dir, group, 0o5)
            _admit(status_socket(self._run_dir, self._system), group, 0o6)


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
