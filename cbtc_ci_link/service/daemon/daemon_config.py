"""What a daemon is to do, and how that is read from the station file. An unfinished file is never read."""

import os
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from cbtc_ci_link.kernel.link.settings import ChannelAddress, Network, SystemSettings
from cbtc_ci_link.service.config.document import parse_document
from cbtc_ci_link.service.config.resolve import system_settings
from cbtc_ci_link.service.config.station import beside, station_from
from cbtc_ci_link.service.config.user_file import MAX_BYTES, FileError, decode_text, read_bytes, unreadable
from cbtc_ci_link.service.host import StartError
from cbtc_ci_link.service.host.finished_file import FinishedFile, StillWritten
from cbtc_ci_link.text.language import tr

_WRITER_TIMEOUT_S = 2.0
_RETRY_S = 0.05


@dataclass(frozen=True)
class DaemonConfig:
    """The kernel's settings for one system, and the rest of its station file."""

    file: Path
    settings: SystemSettings
    interfaces: Mapping[Network, str]
    dscp: int
    provider_kind: str
    provider_kind_line: int
    provider_path: Path | None
    provider_options: Mapping[str, Any]
    recorder: tuple[Path, int, bool] | None
    """Its directory, its cap in bytes, and whether it compresses."""
    warnings: Sequence[str]

    @property
    def channels(self) -> list[ChannelAddress]:
        return [*self.settings.twin, *(channel for link in self.settings.links for channel in link.channels)]

    def fixed(self) -> dict[str, object]:
        """What takes a restart to change, by its key."""
        station = self.settings
        return {
            "station.name": station.name,
            "station.id": station.id,
            "station.period_ms": station.period_ms,
            "station.rssp": station.rssp,
            "station.twin": station.twin,
            "provider.kind": self.provider_kind,
            "provider.path": self.provider_path,
            "provider.options": self.provider_options,
            "recorder": self.recorder,
        }


def read_first_config(file: FinishedFile, system: str | None) -> DaemonConfig:
    """Read the file at the start, when it may also be a pipe. Raises `FileError` and `StartError`."""
    data = read_finished(file) if os.path.isfile(file.path) else read_bytes(file.path, MAX_BYTES)
    return parse_config(file.path, data, system)


def read_finished(file: FinishedFile) -> bytes:
    """Read the file, after a moment's wait for any writer. Raises `FileError`, or `StartError` if one stays."""
    for _ in range(round(_WRITER_TIMEOUT_S / _RETRY_S)):
        try:
            return file.read()
        except StillWritten:
            time.sleep(_RETRY_S)
        except OSError as error:
            raise unreadable(file.path, error) from None
    raise StartError(tr("{path} is still open for writing: save and close it", path=file.path))


def parse_config(path: Path, data: bytes, system: str | None) -> DaemonConfig:
    """Parse and check a station file for one of its systems. Raises `FileError`."""
    document = parse_document(path, decode_text(path, data))
    file = station_from(document)
    if system is None and len(file.systems) > 1:
        raise FileError.single(path, tr("it has two systems: say which this is, with --system I or --system II"))
    chosen = next((known for known in file.systems if system in (None, known)), None)
    if chosen is None:
        raise FileError.single(path, tr("it has no system {system}, only {only}", system=system, only=file.systems[0]))
    recorder = None
    if file.recorder:
        directory = beside(document, file.recorder.directory)
        # Under systemd the station file's folder is read-only, and the unit names one that is not.
        state = os.environ.get("STATE_DIRECTORY")
        is_relative = not os.path.isabs(file.recorder.directory)  # Any other disk may hang, and is not touched here.
        if state and is_relative and not os.access(directory, os.W_OK):
            directory = Path(state.split(":")[0], file.recorder.directory)
        recorder = directory, file.recorder.max_mb * 2**20, file.recorder.compress
    return DaemonConfig(
        file=path.absolute(),
        settings=system_settings(file, chosen),
        interfaces=file.station.cards_of(chosen),
        dscp=file.station.dscp,
        provider_kind=file.provider.kind,
        provider_kind_line=document.at(("provider", "kind"))[1],
        provider_path=beside(document, file.provider.path) if file.provider.path else None,
        provider_options=file.provider.options,
        recorder=recorder,
        warnings=[warning.text(path) for warning in document.warnings],
    )
