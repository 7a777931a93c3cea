"""What a daemon is to do, from its station file."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from cbtc_ci_link.config.document import read_document
from cbtc_ci_link.config.resolve import system_settings
from cbtc_ci_link.config.station import beside, station_from
from cbtc_ci_link.language import tr
from cbtc_ci_link.link.settings import Network, Route, SystemSettings


class NoSuchSystem(Exception):
    pass


@dataclass(frozen=True)
class Job:
    file: Path
    settings: SystemSettings
    interfaces: Mapping[Network, str]
    dscp: int
    provider_kind: str
    provider_kind_line: int
    provider_path: Path | None
    provider_options: Mapping[str, Any]
    recorder: tuple[Path, int] | None
    """Its directory, and its cap in bytes."""
    warnings: Sequence[str]

    @property
    def routes(self) -> list[Route]:
        return [*self.settings.twin, *(route for link in self.settings.links for route in link.routes)]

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


def read_job(path: Path, system: str | None) -> Job:
    """Raises `FileError` and `NoSuchSystem`."""
    document = read_document(path)
    file = station_from(document)
    if system is None and len(file.systems) > 1:
        raise NoSuchSystem(tr("{path} has two systems: say which this is, with --system I or --system II", path=path))
    chosen = next((known for known in file.systems if system in (None, known)), None)
    if chosen is None:
        raise NoSuchSystem(
            tr("{path} has no system {system}, only {only}", path=path, system=system, only=file.systems[0])
        )
    recorder = None
    if file.recorder:
        directory = beside(document, file.recorder.directory)
        # Under systemd the station file's folder is read-only, and the unit names one that is not.
        if (state := os.environ.get("STATE_DIRECTORY")) and not os.access(directory, os.W_OK):
            directory = Path(state.split(":")[0], file.recorder.directory)
        recorder = directory, file.recorder.max_mb * 2**20
    return Job(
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
