"""Whether a station file's addresses make channels that can be told apart."""

from collections.abc import Callable, Iterator
from itertools import count
from typing import Any

from cbtc_ci_link.kernel.link.settings import Address, ChannelAddress
from cbtc_ci_link.kernel.rssp.frames import SystemId
from cbtc_ci_link.service.config.addresses import (
    Endpoints,
    Sources,
    SystemAddresses,
    channel_addresses,
    other_system,
    parse_address,
    parse_source,
)
from cbtc_ci_link.service.config.raw import mapping_at, neighbours
from cbtc_ci_link.service.config.validation import Keys, Remark, under
from cbtc_ci_link.text.language import listed, tr

_SYSTEMS = set(SystemId)


def channel_errors(data: Any) -> Iterator[Remark]:
    """The errors in the addresses of the twin and of all neighbours."""
    channels = _Channels()
    station = mapping_at(data, "station")
    if "twin" in station:
        yield from under(("station", "twin"), channels.add_twin(station["twin"]))
    for keys, neighbour in neighbours(data):
        yield from under((*keys, "local"), channels.check_systems(mapping_at(neighbour, "local"), "twin" in station))
        yield from under(keys, channels.add_neighbour(neighbour))


class _Channels:
    """The channels of the file so far. Each method yields the errors of what it is given."""

    def __init__(self) -> None:
        self._systems: set[str] = set()
        self._owners: dict[Address, SystemId] = {}
        self._pairs: set[tuple[Address, Address]] = set()
        self._placeholders = (Address("", number) for number in count(1))
        """For addresses that are wrong in themselves: each clashes with nothing."""

    def add_twin(self, given: Any) -> Iterator[Remark]:
        if given is None or (isinstance(given, dict) and len(given) < 2):
            yield (), tr("needs the addresses of both systems, I and II; with one system, leave twin out")
            return
        twin = self._addresses(mapping_at(given))
        missing: list[Remark] = []
        for system in twin:
            missing += _missing_addresses({system: twin[system]}, other_system(twin, system))
        if missing:
            yield from missing
            return
        for system in twin:
            yield from self._add(system, channel_addresses(system, twin, other_system(twin, system)), (), ())

    def check_systems(self, local: dict[str, Any], has_twin: bool) -> Iterator[Remark]:
        """Every neighbour must be served by the same systems of ours, and two systems need a twin."""
        if not local or not local.keys() <= _SYSTEMS:
            return
        if has_twin and len(local) == 1:
            yield (), tr("station.twin says that there are two systems: list I and II here, or remove twin")
        elif not has_twin and len(local) == 2:
            yield (), tr("two systems need station.twin, the addresses of their heartbeat: add it")
        elif self._systems and self._systems != local.keys():
            yield (), tr("the first neighbour is served by system {system}: use the same", system=listed(self._systems))
        else:
            self._systems = set(local)

    def add_neighbour(self, neighbour: dict[str, Any]) -> Iterator[Remark]:
        for key in ("local", "remote"):
            if neighbour.get(key) == {}:
                yield (key,), tr("needs at least one system: I, II or both")
        local = self._addresses(mapping_at(neighbour, "local"))
        remote = self._addresses(mapping_at(neighbour, "remote"))
        if not (local and remote):
            return
        missing = list(under(("local",), _missing_addresses(local, remote)))
        missing += under(("remote",), _missing_addresses(remote, local))
        if missing:
            yield from missing
            return
        for system in local:
            yield from self._add(system, channel_addresses(system, local, remote), ("local",), ("remote",))
        yield from under(("source",), self._add_sources(local, remote, mapping_at(neighbour, "source")))

    def _add(
        self, system: SystemId, channels: tuple[ChannelAddress, ...], ours: Keys, theirs: Keys
    ) -> Iterator[Remark]:
        """`ours` and `theirs` are where the addresses of each end stand."""
        for channel in channels:
            keys = (*theirs, channel.system, channel.network)
            local = channel.local
            remote = channel.remote
            if self._owners.setdefault(local, system) is not system:
                text = tr("systems I and II would both listen on {local}: give each its own address", local=local)
                yield (*ours, system, channel.network), text
            elif local == remote:
                yield keys, tr("{remote} is our own address: give the other end's", remote=remote)
            elif (local, remote) in self._pairs:
                yield (
                    keys,
                    tr(
                        "another channel already joins {local} and {remote}: change one of the two",
                        local=local,
                        remote=remote,
                    ),
                )
            self._pairs.add((local, remote))

    def _add_sources(self, local: SystemAddresses, remote: SystemAddresses, given: dict[str, Any]) -> Iterator[Remark]:
        source = {}
        for system in SystemId:
            if system in given:
                source[system] = Sources.model_construct(**self._networks(given[system], parse_source))
        for far, sources in source.items():
            if far not in remote:
                yield (far,), tr("remote has no system {system}", system=far)
            elif sources.B and not remote[far].B:
                yield (far, "B"), tr("remote has no network B")
        channels: list[ChannelAddress] = []
        for system in local:
            channels += channel_addresses(system, local, remote, source)
        for channel in channels:
            if channel.source != channel.remote:
                if (channel.local, channel.source) in self._pairs:
                    text = tr(
                        "another channel to {local} already comes from {source}, so neither could be told apart: "
                        "give ports, or each its own local address",
                        local=channel.local,
                        source=channel.source,
                    )
                    yield (channel.system, channel.network), text
                self._pairs.add((channel.local, channel.source))

    def _addresses(self, given: dict[str, Any]) -> SystemAddresses:
        """One end's addresses. Empty if its systems and networks cannot be made out."""
        whole = all(mapping_at(each).get("A") is not None and each.keys() <= {"A", "B"} for each in given.values())
        if not (whole and given.keys() <= _SYSTEMS):
            return {}
        read = {SystemId(system): self._networks(each, parse_address) for system, each in given.items()}
        return {system: Endpoints.model_construct(**networks) for system, networks in read.items()}

    def _networks(self, given: Any, parse: Callable[[Any], Address]) -> dict[str, Any]:
        """One system's endpoints by network, with a placeholder for each address that is wrong."""

        def address(text: Any) -> Address:
            try:
                return parse(text)
            except ValueError:
                return next(self._placeholders)

        def endpoint(each: Any) -> Address | dict[SystemId, Address]:
            if isinstance(each, dict) and each.keys() <= _SYSTEMS:
                return {SystemId(system): address(text) for system, text in each.items()}
            return address(each)

        return {
            key: endpoint(each) for key, each in mapping_at(given).items() if key in ("A", "B") and each is not None
        }


def _missing_addresses(end: SystemAddresses, other: SystemAddresses) -> Iterator[Remark]:
    """Where `end` lacks an address for a channel with `other`."""
    for system, endpoints in end.items():
        if endpoints.B is None and any(far.B is not None for far in other.values()):
            yield (system,), tr("network B is missing here, but the other end has it: add B")
        for network, endpoint in endpoints.networks().items():
            if isinstance(endpoint, dict) and endpoint.keys() != other.keys():
                yield (
                    (system, network),
                    tr("needs an address for each system at the other end: {systems}", systems=listed(other)),
                )
