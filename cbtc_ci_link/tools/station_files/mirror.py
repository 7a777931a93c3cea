"""A station file for the other end of a link."""

from collections.abc import Iterator
from itertools import count
from typing import Any

from cbtc_ci_link.kernel.link.settings import ChannelAddress
from cbtc_ci_link.service.config.addresses import SystemAddresses, channel_addresses, other_system
from cbtc_ci_link.service.config.station import StationFile
from cbtc_ci_link.text.language import tr
from cbtc_ci_link.tools.station_files.writing import addresses_data, agreed_data, as_yaml, direction_data, end_data


def mirror(file: StationFile, name: str) -> str:
    """The text of that neighbour's station file. Raises `ValueError` if this daemon could not be that neighbour."""
    neighbour = file.neighbours[name]
    station = file.station
    if not 250 <= neighbour.period_ms <= 500:
        raise ValueError(
            tr(
                "{name} has period_ms {period}, but a station file takes 250 to 500 (6.3.3)",
                name=name,
                period=neighbour.period_ms,
            )
        )
    far: dict[str, Any] = {"name": name, **end_data(neighbour)}
    notes = [tr("The other end of the link, as `cbtc-ci-link mirror` derives it.")]
    if len(neighbour.remote) == 2:
        ports = _free_ports(file, neighbour.remote)
        far["twin"] = {}
        for system in sorted(neighbour.remote):
            far["twin"][str(system)] = {network: f"127.0.0.1:{next(ports)}" for network in ("A", "B")}
        notes.append(
            tr("station.twin is made up, since only that station knows it: on two hosts, put in real addresses.")
        )
    link = {
        **end_data(station),
        **agreed_data(neighbour),
        "on_illegal": str(neighbour.on_illegal),
        "local": addresses_data(neighbour.remote),
        "remote": addresses_data(neighbour.local),
        "send": direction_data(neighbour.receive),
        "receive": direction_data(neighbour.send),
    }
    data = {"version": 1, "station": far, "neighbours": {station.name: link}}
    return as_yaml(data, notes)


def _free_ports(file: StationFile, remote: SystemAddresses) -> Iterator[int]:
    """Ports that the file does not use, and that the mirror of another of its neighbours is unlikely to."""
    used = _used_ports(file)
    position = [neighbour.remote for neighbour in file.neighbours.values()].index(remote)
    start = max(used) + 1 + 4 * position
    if start >= 65000:
        start = 1024 + 4 * position
    return (port for port in count(start) if port not in used)


def _used_ports(file: StationFile) -> set[int]:
    """The ports at both ends of each channel, and of the twins' heartbeat."""
    channels: list[ChannelAddress] = []
    for neighbour in file.neighbours.values():
        for system in neighbour.local:
            channels += channel_addresses(system, neighbour.local, neighbour.remote)
    twin = file.station.twin
    if twin:
        for system in twin:
            channels += channel_addresses(system, twin, other_system(twin, system))
    return {channel.local.port for channel in channels} | {channel.remote.port for channel in channels}
