"""The step from a station file to the settings of one of its systems.

Both systems of a station read the same file. `load_station` validates it and fills in the defaults, so nothing here can
fail. `system_settings` then picks one system's addresses, and copies all else into the kernel's immutable settings: for
each neighbour the identities, the times, the channels, and the layout of each direction. From there on the kernel never
sees the file.
"""

from pathlib import Path

from cbtc_ci_link.kernel.link.settings import LinkSettings, SystemSettings
from cbtc_ci_link.kernel.messages.profiles import PROFILES
from cbtc_ci_link.kernel.rssp.codes import join
from cbtc_ci_link.kernel.rssp.frames import Identity, SystemId
from cbtc_ci_link.service.config.addresses import channel_addresses, other_system
from cbtc_ci_link.service.config.document import read_document
from cbtc_ci_link.service.config.station import Neighbour, Rssp, StationFile, station_from


def load_station(path: Path) -> StationFile:
    """Read and validate a station file. Raises `FileError`."""
    return station_from(read_document(path))


def system_settings(file: StationFile, system: SystemId) -> SystemSettings:
    """The settings of one of the file's systems, with its links in the file's order."""
    station = file.station
    twin = station.twin
    return SystemSettings(
        name=station.name,
        id=station.id,
        system=system,
        rssp=_identity(station.rssp),
        period_ms=station.period_ms,
        provider_timeout_ms=file.provider.timeout_ms,
        links=tuple(_link_settings(name, neighbour, system) for name, neighbour in file.neighbours.items()),
        twin=channel_addresses(system, twin, other_system(twin, system)) if twin else (),
    )


def _link_settings(name: str, neighbour: Neighbour, system: SystemId) -> LinkSettings:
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
