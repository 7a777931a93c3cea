"""From a station file to the settings of one of its systems."""

from pathlib import Path

from cbtc_ci_link.kernel.link.settings import LinkSettings, SystemSettings
from cbtc_ci_link.kernel.messages.profiles import PROFILES
from cbtc_ci_link.kernel.rssp.codes import join
from cbtc_ci_link.kernel.rssp.frames import Identity, SystemId
from cbtc_ci_link.service.config.addresses import channel_addresses, other_system
from cbtc_ci_link.service.config.document import read_document
from cbtc_ci_link.service.config.station import Neighbour, Rssp, StationFile, station_from


def load_station(path: Path) -> StationFile:
    """Raises `FileError`."""
    return station_from(read_document(path))


def system_settings(file: StationFile, system: SystemId) -> SystemSettings:
    station = file.station
    return SystemSettings(
        name=station.name,
        id=station.id,
        system=system,
        rssp=_identity(station.rssp),
        period_ms=station.period_ms,
        provider_timeout_ms=file.provider.timeout_ms,
        links=tuple(_link(name, neighbour, system) for name, neighbour in file.neighbours.items()),
        twin=channel_addresses(system, station.twin, other_system(station.twin, system)) if station.twin else (),
    )


def _link(name: str, neighbour: Neighbour, system: SystemId) -> LinkSettings:
    profile = PROFILES[neighbour.profile]
    return LinkSettings(
        name=name,
        id=neighbour.id,
        rssp=_identity(neighbour.rssp),
        period_ms=neighbour.period_ms,
        timeout_ms=neighbour.timeout_ms,
        data_version=neighbour.data_version,
        protocol_version=neighbour.protocol_version,
        on_illegal=neighbour.on_illegal,
        send=neighbour.send.layout(profile),
        receive=neighbour.receive.layout(profile),
        channels=channel_addresses(system, neighbour.local, neighbour.remote, neighbour.source),
        standby_is_silent=neighbour.standby == "silent",
    )


def _identity(rssp: Rssp) -> Identity:
    return Identity(rssp.address, join(*rssp.sid), join(*rssp.dataver))
