"""Provider kind `file`: a YAML snapshot, read again when it changes. For testing point by point."""

import asyncio
from pathlib import Path
from typing import Annotated, Any

from pydantic import Field

from cbtc_ci_link.config.document import read_document
from cbtc_ci_link.config.problems import FileError
from cbtc_ci_link.config.validation import Model, OrEmpty, validate
from cbtc_ci_link.messages.device import StateError
from cbtc_ci_link.providers.base import Provider
from cbtc_ci_link.rssp.frames import Role, SystemId

_POLL = 0.05


class _SnapshotFile(Model):
    role: Role | None = None
    main: SystemId | None = None
    send: Annotated[dict[str, Any], OrEmpty] = Field(default_factory=dict)


class FileProvider(Provider):
    async def run(self) -> None:
        assert self.port.path is not None
        path = self.port.path
        seen: object = None
        snapshot: _SnapshotFile | None = None
        while True:
            try:
                if (version := _version(path)) != seen or version is None:
                    seen, snapshot = version, None
                    snapshot = validate(_SnapshotFile, read_document(path))
                if snapshot:
                    self.port.publish(self._role(snapshot), snapshot.send)
            except FileError as error:
                self.port.withdraw(str(error).replace("\n", "; "))
            except StateError as error:
                snapshot = None
                self.port.withdraw(f"{path}: {error}")
            await asyncio.sleep(_POLL)

    def _role(self, snapshot: _SnapshotFile) -> Role:
        """Both systems of a station read one file, so it may name the main instead of giving a role."""
        if snapshot.main and not snapshot.role:
            return Role.MAIN if snapshot.main == self.port.system else Role.STANDBY
        if snapshot.role and not snapshot.main:
            return snapshot.role
        raise StateError("give either 'role: main' or 'role: standby', or with two systems 'main: I' or 'main: II'")


def _version(path: Path) -> object:
    try:
        found = path.stat()
    except OSError:
        return None
    return found.st_ino, found.st_size, found.st_ctime_ns
