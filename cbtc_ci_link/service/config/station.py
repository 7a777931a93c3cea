"""The model of the station file (车站文件), version 1.

Each class is one mapping of the file. The fields' descriptions go into the JSON schema, and into the error for a key
that is missing. A class's docstring would go into the schema too, so these have none.
"""

import re
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    PlainSerializer,
    PlainValidator,
    WithJsonSchema,
    model_validator,
)

from cbtc_ci_link.kernel.link.settings import Network, OnIllegal
from cbtc_ci_link.kernel.messages.profiles import PROFILES
from cbtc_ci_link.kernel.rssp.frames import SystemId
from cbtc_ci_link.service.config import ANY_CARD
from cbtc_ci_link.service.config.addresses import Sources, SystemAddresses
from cbtc_ci_link.service.config.consistency import errors_across_keys
from cbtc_ci_link.service.config.devices import Direction
from cbtc_ci_link.service.config.document import Document
from cbtc_ci_link.service.config.file_warnings import warnings_of
from cbtc_ci_link.service.config.overrides import drop_unreasoned
from cbtc_ci_link.service.config.scalars import (
    DEFAULT_PERIOD_MS,
    NEIGHBOUR_PERIOD,
    OWN_PERIOD,
    RSSP_ADDRESS,
    TIMEOUT,
    UINT32,
    Name,
    described,
    number,
)
from cbtc_ci_link.service.config.validation import Keys, Model, OrEmpty, Remark, located, refuse, validate
from cbtc_ci_link.text.formats import choices
from cbtc_ci_link.text.language import mark, tr

_NAME = re.compile(r"[!-.0-9;-~]{1,15}")
Cards = dict[SystemId, dict[Network, str]]


def _cards_of_one_system(given: object, keys: Keys, errors: list[Remark]) -> dict[Network, str]:
    if given == ANY_CARD:
        return dict.fromkeys(Network, ANY_CARD)
    if not isinstance(given, dict):
        text = tr("expected cards such as {{A: eth1, B: eth2}}, or any, not {given}", given=described(given))
        errors.append((keys, text))
        return {}
    for network, name in given.items():
        if network not in list(Network):
            errors.append(((*keys, network), tr("unknown network: {advice}", advice=choices(network, Network))))
        elif not isinstance(name, str) or not _NAME.fullmatch(name):
            text = tr("expected a card's name as `ip link` has it, or any, not {given}", given=described(name))
            errors.append(((*keys, network), text))
    return {network: given[network] for network in Network if network in given}


def _cards(given: object) -> Cards:
    """Parse `station.interfaces`: the card of each network, for both systems alike or for each."""
    errors: list[Remark] = []
    if isinstance(given, dict) and given and given.keys() <= set(SystemId):
        cards = {SystemId(system): _cards_of_one_system(each, (system,), errors) for system, each in given.items()}
    else:
        cards = dict.fromkeys(SystemId, _cards_of_one_system(given, (), errors))
    refuse(errors)
    return cards


_NETWORKS = {"type": "object", "properties": {n: {"type": "string"} for n in Network}, "additionalProperties": False}
_ONE = {"anyOf": [{"const": ANY_CARD}, _NETWORKS]}
_EACH = {"type": "object", "properties": dict.fromkeys(SystemId, _ONE), "additionalProperties": False}
Interfaces = Annotated[
    Cards, PlainValidator(_cards), PlainSerializer(lambda cards: cards), WithJsonSchema({"anyOf": [_ONE, _EACH]})
]


def _two_lanes(given: object) -> object:
    if not isinstance(given, list) or len(given) != 2:
        shown = tr("{count} values", count=len(given)) if isinstance(given, list) else described(given)
        raise ValueError(
            tr("expected two numbers, one for each lane, such as [0x1A2B3C4C, 0x5D6E7F0E], not {given}", given=shown)
        )
    return given


def _known_version(version: int) -> int:
    if version != 1:
        raise ValueError(tr("this release reads version 1, not {version}", version=version))
    return version


Uint32 = Annotated[int, *UINT32.annotations()]
Pair = Annotated[list[Uint32], BeforeValidator(_two_lanes)]
Version = Annotated[int, *number(0, 999), AfterValidator(_known_version)]


class Rssp(Model):
    address: Annotated[int, *RSSP_ADDRESS.annotations()] = Field(description=mark("the RSSP-I address, 16 bits"))
    sid: Pair = Field(description=mark("the SID of each lane: [first, second]"))
    dataver: Pair = Field(description=mark("the DATAVER of each lane: [first, second]"))
    sinit: Pair | None = Field(default=None, description="accepted because parameter sheets list it; nothing uses it")


class Station(Model):
    name: Name = Field(description=mark("this station's name"))
    id: Uint32 = Field(description=mark("this interlocking's id, 32 bits"))
    period_ms: Annotated[int, *OWN_PERIOD.annotations()] = Field(
        default=DEFAULT_PERIOD_MS, description="our cycle, 250 to 500"
    )
    rssp: Rssp = Field(description=mark("our RSSP-I constants: address, sid and dataver"))
    twin: SystemAddresses | None = Field(
        default=None, description="where systems I and II exchange heartbeats; only with two systems"
    )
    interfaces: Interfaces | None = Field(
        default=None, description="each network's card, or any; default: the card that holds the local address"
    )
    dscp: Annotated[int, *number(0, 63)] = Field(default=0, description="the DSCP of every datagram, 0 to 63")

    def cards_of(self, system: SystemId) -> dict[Network, str]:
        return (self.interfaces or {}).get(system, {})


class Neighbour(Model):
    id: Uint32 = Field(description=mark("the neighbour's interlocking id, 32 bits"))
    profile: Literal["ctcs2-cbtc", "camet-04011.5"] = Field(
        description=mark("the standard: ctcs2-cbtc or camet-04011.5")
    )
    period_ms: Annotated[int, *NEIGHBOUR_PERIOD.annotations()] = Field(
        default=0, description="its cycle, 100 to 1000; default: ours"
    )
    timeout_ms: Annotated[int, *TIMEOUT.annotations()] = Field(
        default=0, description="TTimeOut, three periods to 6000, the same at both ends; default 3000, CAMET 5000"
    )
    data_version: Uint32 = Field(description=mark("the interface data version that both ends agreed on, 32 bits"))
    protocol_version: Annotated[int, *number(1, 255)] = Field(default=1, description="the protocol version, 1 to 255")
    on_illegal: OnIllegal = Field(
        default=OnIllegal.SAFE,
        description="safe: an illegal device takes its safe side; discard (CAMET always): no packet",
    )
    rssp: Rssp = Field(description=mark("its RSSP-I constants: address, sid and dataver"))
    local: SystemAddresses = Field(
        description=mark("where each of our systems listens and sends from: {I: {A: …, B: …}}")
    )
    remote: SystemAddresses = Field(description=mark("the addresses of each of its systems: {I: {A: …, B: …}}"))
    source: dict[SystemId, Sources] | None = Field(
        default=None, description="where its frames come from, if not from remote: host:port, or host for any port"
    )
    standby: Literal["sends", "silent"] = Field(default="sends", description="silent if its standby sends nothing")
    send: Annotated[Direction, OrEmpty] = Field(
        default_factory=Direction, description="our devices by kind, in wire order"
    )
    receive: Annotated[Direction, OrEmpty] = Field(
        default_factory=Direction, description="its devices by kind, in wire order"
    )


class ProviderSection(Model):
    kind: str = Field(default="socket", description="socket, file, simulator, an entry point's name, or module:Class")
    timeout_ms: Annotated[int, *number(100, 60_000)] = Field(default=1000, description="how long a snapshot lasts")
    path: str | None = Field(
        default=None, description="the snapshot for file, the scenario for simulator; relative to this file"
    )
    options: Annotated[dict[str, Any], OrEmpty] = Field(
        default_factory=dict, description="for a provider of your own; every value arrives as text"
    )


class RecorderSection(Model):
    directory: str = Field(description=mark("where the recordings go; relative to this file"))
    max_mb: Annotated[int, *number(1, 2**20)] = Field(
        default=100, description="the cap on each system's recordings, in MiB"
    )
    compress: bool = Field(default=False, description="gzip each finished recording, so that the cap holds more hours")


class StationFile(Model):
    version: Version = Field(description=mark("the file's format: version: 1"))
    station: Station = Field(description=mark("this station: name, id and rssp"))
    provider: Annotated[ProviderSection, OrEmpty] = Field(
        default_factory=ProviderSection, description="where the interlocking's state comes from"
    )
    recorder: RecorderSection | None = Field(default=None, description="record every datagram to pcapng files")
    neighbours: dict[Name, Neighbour] = Field(description=mark("each neighbour by its name"))

    @model_validator(mode="after")
    def _fill_in_defaults(self) -> Self:
        for neighbour in self.neighbours.values():
            profile = PROFILES[neighbour.profile]
            neighbour.period_ms = neighbour.period_ms or self.station.period_ms
            neighbour.timeout_ms = neighbour.timeout_ms or profile.default_timeout_ms
            if not profile.tolerates_illegal:
                neighbour.on_illegal = OnIllegal.DISCARD
        return self

    @property
    def systems(self) -> list[SystemId]:
        """This station's systems. Every neighbour has the same ones under `local`."""
        return sorted(next(iter(self.neighbours.values())).local)


def station_from(document: Document) -> StationFile:
    """Validate a document, also across keys, and leave its warnings in it. Raises `FileError`."""
    document.warnings = located(document, warnings_of(document))
    file = validate(StationFile, document, errors_across_keys(document.data))
    for neighbour in file.neighbours.values():
        for direction in (neighbour.send, neighbour.receive):
            drop_unreasoned(direction, PROFILES[neighbour.profile])
    return file


def beside(document: Document, path: str) -> Path:
    """A path that a file names, which is relative to that file."""
    return document.path.absolute().parent / path
