"""Provider kind `file`: a YAML snapshot, read before each cycle. For tests without an interlocking.

It is outside the promise: the file counts as new at each reading, however long ago it was written.

A thread reads it, so that a slow disk cannot stop the cycle. A file that is open for writing is not read. Its previous
contents are used until the provider's timeout.
"""

from collections.abc import Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from pathlib import Path

from cbtc_ci_link.kernel.link.events import Update
from cbtc_ci_link.kernel.rssp.frames import Role
from cbtc_ci_link.service.config.user_file import FileError
from cbtc_ci_link.service.host.clocks import boottime
from cbtc_ci_link.service.host.finished_file import FinishedFile, StillWritten
from cbtc_ci_link.service.interlocking.snapshot import Snapshot, SnapshotEncoder, SnapshotSink, StateError
from cbtc_ci_link.service.interlocking.snapshot_file import SnapshotFile, in_english, parse_snapshot_file
from cbtc_ci_link.text.formats import os_reason
from cbtc_ci_link.text.language import cause_of, labelled, tr

_READ_TIMEOUT_S = 0.08
"""For so long a cycle waits for the file. A larger one, or a slow disk, gives the safe side until it has been read."""


class _Reader:
    """Reads the snapshot file by one station file. Contents that are the same as last time are not parsed again."""

    def __init__(self, path: Path, encoder: SnapshotEncoder) -> None:
        self._path = path
        self._system = encoder.settings.system
        self._encoder = encoder
        self._last: tuple[bytes, Snapshot | str] | None = None

    def read_snapshot(self, file: FinishedFile) -> Snapshot:
        """Raises `StillWritten`, or `StateError` with what is wrong."""
        try:
            data = file.read()
        except OSError as error:
            raise StateError(tr("{path}: cannot be read: {reason}", path=self._path, reason=os_reason(error))) from None
        if self._last is None or self._last[0] != data:
            self._last = data, self._parse(data)
        parsed = self._last[1]
        if isinstance(parsed, str):
            raise StateError(parsed)
        return parsed

    def _parse(self, data: bytes) -> Snapshot | str:
        """The snapshot, or what is wrong with it."""
        try:
            given = parse_snapshot_file(self._path, data)
            return self._encoder.encode(self._role(given), self._in_english(given))
        except FileError as error:
            return str(error).replace("\n", "; ")[:500]
        except StateError as error:
            return labelled(self._path, cause_of(error))

    def _in_english(self, given: SnapshotFile) -> dict[str, object]:
        send = dict(given.send)
        for link in self._encoder.settings.links:
            if link.name in send:
                send[link.name] = in_english(send[link.name], link.send.profile, f"send.{link.name}")
        return send

    def _role(self, given: SnapshotFile) -> Role:
        """Both systems of a station read one file, so it may name the main instead of giving a role."""
        if given.main and not given.role:
            return Role.MAIN if given.main is self._system else Role.STANDBY
        if given.role and not given.main:
            return given.role
        raise StateError(tr("give either 'role: main' or 'role: standby', or with two systems 'main: I' or 'main: II'"))


class FileProvider:
    """Hands on what the snapshot file says."""

    def __init__(self, path: Path, encoder: SnapshotEncoder, sink: SnapshotSink) -> None:
        self._path = path
        self._sink = sink
        self._file = FinishedFile(path)
        self._thread = ThreadPoolExecutor(1, "provider")
        self._reading: Future[Snapshot] | None = None
        self._finished_at = 0.0
        self.reconfigure(encoder)

    def start(self) -> None:
        """Read the file once, because the first reading is slower than a cycle can wait."""
        self._reading = self._thread.submit(self._reader.read_snapshot, self._file)
        wait([self._reading], timeout=1)

    def collect(self, stalled: bool) -> None:
        now = boottime()
        try:
            snapshot = self._read()
        except TimeoutError:
            self._sink.withdraw(tr("{path} is still being read", path=self._path))
        except StateError as error:
            self._sink.withdraw(cause_of(error))
        except StillWritten:
            if now - self._finished_at >= self._timeout_s:
                self._sink.withdraw(tr("{path} is still open for writing: save and close it", path=self._path))
        else:
            self._finished_at = now
            self._sink.provide(snapshot, now)

    def deliver(self, updates: Sequence[Update]) -> None:
        """Nobody listens: `status` and the log show what is received."""

    def reconfigure(self, encoder: SnapshotEncoder) -> None:
        self._reader = _Reader(self._path, encoder)
        self._timeout_s = encoder.settings.provider_timeout_ms / 1000

    def stop(self) -> None:
        self._thread.shutdown(wait=False)

    def _read(self) -> Snapshot:
        """A reading that began for an earlier cycle is never used: the file may have changed since."""
        if self._reading and not self._reading.done():
            raise TimeoutError
        self._reading = self._thread.submit(self._reader.read_snapshot, self._file)
        return self._reading.result(_READ_TIMEOUT_S)
