"""What a daemon is to do."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from cbtc_ci_link.kernel.link.settings import Network, Route, SystemSettings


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
