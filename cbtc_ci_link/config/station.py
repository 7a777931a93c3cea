"""The station file (车站文件), version 1."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, ValidationInfo, field_validator, model_validator

from cbtc_ci_link.config.addresses import Side, Sources, clash_errors, routes, shape_errors, source_errors
from cbtc_ci_link.config.cards import Interfaces
from cbtc_ci_link.config.context import Context, known
from cbtc_ci_link.config.devices import Direction
from cbtc_ci_link.config.document import Document
from cbtc_ci_link.config.overrides import drop_unreasoned
from cbtc_ci_link.config.validation import Keys, Model, Name, OrEmpty, described, number, refuse, validate
from cbtc_ci_link.link.settings import Network, OnIllegal
from cbtc_ci_link.messages.profiles import PROFILES
from cbtc_ci_link.rssp.frames import SystemId
from cbtc_ci_link.text import quoted

MAX_TIMEOUT_MS = 6000
MAX_NEIGHBOURS = 1024


def _two(given: object) -> object:
    if not isinstance(given, list) or len(given) != 2:
        shown = f"{len(given)} values" if isinstance(given, list) else described(given)
        raise ValueError(f"expected two numbers, one for each lane, such as [0x1A2B3C4C, 0x5D6E7F0E], not {shown}")
    return given


def _released(version: int) -> int:
    if version != 1:
        raise ValueError(f"this release reads version 1, not {version}")
    return version


Word = Annotated[int, *number(0, 0xFFFF_FFFF, in_hex=True)]
Pair = Annotated[list[Word], BeforeValidator(_two)]
Version = Annotated[int, *number(0, 999), AfterValidator(_released)]


class Rssp(Model):
    address: Annotated[int, *number(0, 0xFFFF, in_hex=True)] = Field(description="the RSSP-I address, 16 bits")
    sid: Pair = Field(description="the SID of each lane: [first, second]")
    dataver: Pair = Field(description="the DATAVER of each lane: [first, second]")
    sinit: Pair | None = Field(default=None, description="accepted because parameter sheets list it; nothing uses it")

    @field_validator("sid")
    @classmethod
    def _not_zero(cls, sid: list[int]) -> list[int]:
        if 0 in sid:
            raise ValueError("a SID cannot be 0, since timestamps start from it: use the parameter sheet's")
        return sid


def _new_id(value: int, info: ValidationInfo) -> int:
    if value in known(info).ids:
        raise ValueError("another station in this file has this id: each needs its own")
    known(info).ids.add(value)
    return value


def _some_system(side: Side) -> Side:
    if not side:
        raise ValueError("needs at least one system: I, II or both")
    return side


StationId = Annotated[Word, AfterValidator(_new_id)]
Systems = Annotated[Side, AfterValidator(_some_system)]


class Station(Model):
    name: Name = Field(description="this station's name")
    id: StationId = Field(description="this interlocking's id, 32 bits")
    period_ms: Annotated[int, *number(250, 500)] = Field(default=250, description="our cycle, 250 to 500")
    rssp: Rssp = Field(description="our RSSP-I constants: address, sid and dataver")
    twin: Side | None = Field(
        default=None, description="where systems I and II exchange heartbeats; only with two systems"
    )
    interfaces: Interfaces | None = Field(
        default=None, description="each network's card, or any; default: the card that holds the local address"
    )
    dscp: Annotated[int, *number(0, 63)] = Field(default=0, description="the DSCP of every datagram, 0 to 63")

    def cards_of(self, system: SystemId) -> dict[Network, str]:
        return (self.interfaces or {}).get(system, {})

    @field_validator("rssp")
    @classmethod
    def _remember(cls, rssp: Rssp, info: ValidationInfo) -> Rssp:
        known(info).address, known(info).period_ms = rssp.address, info.data.get("period_ms")
        return rssp

    @field_validator("twin")
    @classmethod
    def _joins_two_systems(cls, twin: Side | None, info: ValidationInfo) -> Side:
        if not twin or len(twin) != 2:
            raise ValueError("needs the addresses of both systems, I and II; with one system, leave twin out")
        for system in twin:
            refuse(shape_errors({system: twin[system]}, other_system(twin, system)))
        refuse(e for s in twin for e in clash_errors(known(info), s, routes(s, twin, other_system(twin, s))))
        return twin


def other_system(twin: Side, system: SystemId) -> Side:
    return {other: endpoints for other, endpoints in twin.items() if other is not system}


class Neighbour(Model):
    id: StationId = Field(description="the neighbour's interlocking id, 32 bits")
    profile: Literal["ctcs2-cbtc", "camet-04011.5"] = Field(description="the standard: ctcs2-cbtc or camet-04011.5")
    period_ms: Annotated[int, *number(100, 1000)] = Field(
        default=0, description="its cycle, 100 to 1000; default: ours"
    )
    timeout_ms: Annotated[int, *number(300, MAX_TIMEOUT_MS)] = Field(
        default=0, description="TTimeOut, three periods to 6000, the same at both ends; default 3000, CAMET 5000"
    )
    data_version: Word = Field(description="the interface data version that both ends agreed on, 32 bits")
    protocol_version: Annotated[int, *number(1, 255)] = Field(default=1, description="the protocol version, 1 to 255")
    on_illegal: OnIllegal = Field(
        default=OnIllegal.SAFE,
        description="safe: an illegal device takes its safe side; discard (CAMET always): no packet",
    )
    rssp: Rssp = Field(description="its RSSP-I constants: address, sid and dataver")
    local: Systems = Field(description="where each of our systems listens and sends from: {I: {A: …, B: …}}")
    remote: Systems = Field(description="the addresses of each of its systems: {I: {A: …, B: …}}")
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

    @model_validator(mode="before")
    @classmethod
    def _note_the_profile(cls, given: Any, info: ValidationInfo) -> Any:
        known(info).profile = PROFILES.get(str(given.get("profile"))) if isinstance(given, dict) else None
        return given

    @field_validator("timeout_ms")
    @classmethod
    def _three_periods(cls, timeout: int, info: ValidationInfo) -> int:
        least = 3 * max(info.data.get("period_ms", 0), known(info).period_ms or 250)
        if timeout < least:
            raise ValueError(f"{timeout} is under three periods: use {least} to {MAX_TIMEOUT_MS}")
        return timeout

    @field_validator("on_illegal")
    @classmethod
    def _profile_allows(cls, choice: OnIllegal, info: ValidationInfo) -> OnIllegal:
        profile = known(info).profile
        if choice is OnIllegal.SAFE and profile and not profile.tolerates_illegal:
            raise ValueError(
                f"{profile.name} rejects a packet with an illegal value: use discard, or leave the key out"
            )
        return choice

    @field_validator("rssp")
    @classmethod
    def _not_ours(cls, rssp: Rssp, info: ValidationInfo) -> Rssp:
        if rssp.address == known(info).address:
            refuse([(("address",), "this is our own RSSP-I address: give the neighbour's")])
        return rssp

    @field_validator("local")
    @classmethod
    def _our_systems(cls, local: Side, info: ValidationInfo) -> Side:
        context = known(info)
        if context.has_twin and len(local) == 1:
            raise ValueError("station.twin says that there are two systems: list I and II here, or remove twin")
        if not context.has_twin and len(local) == 2:
            raise ValueError("two systems need station.twin, the addresses of their heartbeat: add it")
        context.systems = context.systems or set(local)
        if context.systems != set(local):
            raise ValueError(f"the first neighbour is served by system {', '.join(context.systems)}: use the same")
        return local

    @field_validator("remote")
    @classmethod
    def _channels(cls, remote: Side, info: ValidationInfo) -> Side:
        if local := info.data.get("local"):
            ours = [((), f"local.{'.'.join(map(str, keys))} {text}") for keys, text in shape_errors(local, remote)]
            refuse([*shape_errors(remote, local), *ours])
            refuse(
                error for system in local for error in clash_errors(known(info), system, routes(system, local, remote))
            )
        return remote

    @field_validator("source")
    @classmethod
    def _sources(cls, source: dict[SystemId, Sources] | None, info: ValidationInfo) -> dict[SystemId, Sources] | None:
        if source and (local := info.data.get("local")) and (remote := info.data.get("remote")):
            refuse(source_errors(known(info), local, remote, source))
        return source

    @model_validator(mode="after")
    def _fill_in(self, info: ValidationInfo) -> Self:
        profile = PROFILES[self.profile]
        self.period_ms = self.period_ms or known(info).period_ms or 250
        self.timeout_ms = self.timeout_ms or profile.default_timeout_ms
        if not profile.tolerates_illegal:
            self.on_illegal = OnIllegal.DISCARD
        return self


class ProviderSection(Model):
    kind: str = Field(default="socket", description="socket, file, simulator, an entry point's name, or module:Class")
    timeout_ms: Annotated[int, *number(100, 60_000)] = Field(default=1000, description="how long a snapshot lasts")
    path: str | None = Field(
        default=None, description="the snapshot for file, the scenario for simulator; relative to this file"
    )
    options: Annotated[dict[str, Any], OrEmpty] = Field(
        default_factory=dict, description="for a provider of your own; every value arrives as text"
    )

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        refuse(self._errors())
        return self

    def _errors(self) -> Iterator[tuple[Keys, str]]:
        if not re.fullmatch(r"[\w.-]+(:[\w.]+)?", self.kind):
            yield ("kind",), f"{quoted(self.kind)}: use socket, file, simulator, an entry point's name or module:Class"
        if self.kind in ("file", "simulator") and not self.path:
            yield ("path",), f"is missing: a provider of kind {self.kind} needs the path of its YAML file"


class RecorderSection(Model):
    directory: str = Field(description="where the recordings go; relative to this file")
    max_mb: Annotated[int, *number(1, 2**20)] = Field(
        default=100, description="the cap on each system's recordings, in MiB"
    )


class StationFile(Model):
    version: Version = Field(description="the file's format: version: 1")
    station: Station = Field(description="this station: name, id and rssp")
    provider: Annotated[ProviderSection, OrEmpty] = Field(
        default_factory=ProviderSection, description="where the interlocking's state comes from"
    )
    recorder: RecorderSection | None = Field(default=None, description="record every datagram to pcapng files")
    neighbours: dict[Name, Neighbour] = Field(description="each neighbour by its name")

    @field_validator("neighbours", mode="before")
    @classmethod
    def _how_many(cls, given: Any) -> Any:
        if isinstance(given, dict) and not 0 < len(given) <= MAX_NEIGHBOURS:
            raise ValueError(f"{len(given)} neighbours: a station has 1 to {MAX_NEIGHBOURS}")
        return given

    @property
    def systems(self) -> list[SystemId]:
        return sorted(next(iter(self.neighbours.values())).local)


def station_from(document: Document) -> StationFile:
    """Raises `FileError`. Leaves its warnings in the document."""
    station = document.at(["station"])[0]
    file = validate(StationFile, document, Context(has_twin=isinstance(station, dict) and "twin" in station))
    for name, neighbour in file.neighbours.items():
        for key in ("send", "receive"):
            for keys, text in drop_unreasoned(getattr(neighbour, key), PROFILES[neighbour.profile]):
                document.warnings.append(document.problem(("neighbours", name, key, *keys), text))
    return file


def beside(document: Document, path: str) -> Path:
    """A path that a file names, which is relative to that file."""
    return document.path.absolute().parent / path
