"""A station's track layout, as a scenario describes it. A name that is not the station's own is a neighbour's."""

import re
from typing import Annotated, Literal

from pydantic import BeforeValidator, Field, PlainValidator

from cbtc_ci_link.service.config.scalars import Name, described
from cbtc_ci_link.service.config.validation import Model, OrEmpty
from cbtc_ci_link.text.language import mark, tr
from cbtc_ci_link.tools.simulator.cab import BlockSystem, FrequencyPlan

MAX_SECONDS = 3600


def _parse_seconds(text: object) -> float:
    if not isinstance(text, str) or not re.fullmatch(r"(0|[1-9][0-9]{0,5})(\.[0-9]{1,3})?", text):
        raise ValueError(
            tr("expected seconds such as 2 or 2.5, with no leading zero, not {given}", given=described(text))
        )
    if float(text) > MAX_SECONDS:
        raise ValueError(tr("{given} is past the limit of {limit} seconds", given=text, limit=MAX_SECONDS))
    return float(text)


Seconds = Annotated[float, PlainValidator(_parse_seconds)]
Names = Annotated[list[Name], Field(default_factory=list)]
Position = Literal["normal", "reverse"]
Positions = Annotated[dict[Name, Position], OrEmpty]


def _as_mapping(given: object) -> object:
    """Read a list of names as a mapping from each to nothing."""
    if isinstance(given, list) and all(isinstance(name, str) for name in given):
        return {name: {} for name in given}
    return given


class SignalPlan(Model):
    """A signal, and the sections of the overlap beyond it."""

    shunt: bool = False
    dark: bool = False
    stop_aspect: Literal["red", "blue"] = "red"
    overlap: Names
    permissive: bool = False
    """It is a block signal with a permissive signal (容许信号)."""


class RoutePlan(Model):
    """A route: its signal, its sections and switches, and all else that it checks."""

    signal: Name = Field(description=mark("the signal at its start"))
    sections: list[Name] = Field(min_length=1, description=mark("its own sections, in running order"))
    kind: Literal["train", "call_on", "shunt"] = "train"
    direction: Literal["up", "down"] = "down"
    end: Name | None = None
    end_open: Literal["to_set", "to_clear"] | None = None
    aspect: (
        Literal["yellow", "green", "green_yellow", "double_yellow", "flashing_yellow_yellow", "red_yellow"] | None
    ) = None
    side_departure: Literal["UU", "UUS"] | None = None
    switches: dict[Name, Position] = Field(default_factory=dict)
    driven_switches: dict[Name, Position] = Field(default_factory=dict)
    track_switches: Names
    fouling: Annotated[dict[Name, Positions], BeforeValidator(_as_mapping)] = Field(default_factory=dict)
    """Each section that fouls it (超限), with the switches' positions that lead away from that section."""
    continuation: Name | None = None
    stopping_s: Seconds = 180
    approach: Names
    beyond: Name | None = None
    towards: Name | None = None
    comes_from: Name | None = None
    rear_part: bool = False
    overlap: bool = False
    platform_doors: Names
    emergency_stops: Names
    obstacles: Names
    flood_gates: Names
    release_s: Seconds = 180
    released_by_hand: bool = False


class YardLinkPlan(Model):
    """Our half of a yard link (场联), and the section between the yards if there is one."""

    far: Name = Field(description=mark("the name under which the neighbour sends its half"))
    section: Name | None = None


class CrossoverPlan(Model):
    """A crossover between two yards (场间渡线).

    The five conditions of TB/T 3027 table A.26 travel in `misc`, each with low as its restrictive value.
    """

    controlling: bool = Field(description=mark("true in the yard that drives the switch"))
    section: Name = Field(description=mark("this yard's section of the crossover"))
    far_section: Name = Field(description=mark("the other yard's section of it"))
    consent_to_move: Name = "同意动岔"
    consent_to_block: Name = "同意岔封"
    not_locked: Name = "道岔未锁闭"
    normal_and_held: Name = "定位未授权"
    not_blocked: Name = "未岔封"


class CodedSection(Model):
    """A section that carries a cab signal code, and the signals that decide the code."""

    ahead: list[Name] = Field(min_length=1, description=mark("the signals ahead, nearest first"))
    behind: Name | None = None
    station_next: bool = True


class CabPlan(Model):
    """The cab signalling (机车信号) of a station."""

    block: BlockSystem = Field(description=mark("the kind of block, such as three_aspect"))
    plan: FrequencyPlan = FrequencyPlan.UM71
    sections: dict[Name, CodedSection] = Field(description=mark("the coded sections"))


class CircuitPlan(Model):
    """Our side of one of the circuits in `annex_a.yaml`."""

    kind: Name = Field(description=mark("the kind of circuit, such as automatic_block"))
    routes: dict[Name, list[Name]] = Field(default_factory=dict)
    linked: bool = False
    prefix: str = ""
    reverse: bool = False
    sections: Names
    fouling: Names
    switches: dict[Name, Position] = Field(default_factory=dict)
    siding_switch: Name | None = None
    backward_signals: Names


class TrackLayout(Model):
    """All of one station's devices and routes."""

    sections: Names
    logical_sections: dict[Name, list[Name]] = Field(default_factory=dict)
    switches: dict[Name, Name] = Field(default_factory=dict)
    signals: dict[Name, Annotated[SignalPlan, OrEmpty]] = Field(default_factory=dict)
    routes: dict[Name, RoutePlan] = Field(default_factory=dict)
    yard_links: dict[Name, YardLinkPlan] = Field(default_factory=dict)
    crossovers: dict[Name, CrossoverPlan] = Field(default_factory=dict)
    platform_doors: Names
    emergency_stops: Names
    obstacles: Names
    flood_gates: Names
    speed_restrictions: Names
    misc: Names
    trains: Names
    circuits: dict[Name, CircuitPlan] = Field(default_factory=dict)
    cab: CabPlan | None = None
    reaction_s: Seconds = 0.5

    @property
    def parents(self) -> dict[str, str]:
        """The physical section of each logical one."""
        parents = {}
        for section, parts in self.logical_sections.items():
            for part in parts:
                parents[part] = section
        return parents
