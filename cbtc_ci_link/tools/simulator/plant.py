"""What the model knows of the track: its own equipment and locks, and what the neighbours report."""

from collections.abc import Collection, Iterable

from cbtc_ci_link.tools.simulator.neighbours import Device, Neighbours
from cbtc_ci_link.tools.simulator.plan import Layout
from cbtc_ci_link.tools.simulator.rules import Rule
from cbtc_ci_link.tools.simulator.track import Mark, Track

TRAIN_PROCEED = ("yellow", "green", "green_yellow", "double_yellow", "flashing_yellow_yellow")
PROCEED = {"train": TRAIN_PROCEED, "call_on": ("red_white", "red_yellow"), "shunt": ("proceed",)}


class Plant:
    """A value that is unknown reads as None, and every check asks for the permissive value by name."""

    def __init__(self, layout: Layout, without: Collection[Rule], track: Track) -> None:
        self.layout = layout
        self.parents = layout.parents
        self.without = without
        self.track = track
        self.marked = track.marked
        self.neighbours = Neighbours(layout.reaction_s, without)
        self.far = self.neighbours.value
        self.locked: dict[str, str] = {}
        """The route that holds each locked section."""
        self.flanks: dict[str, list[str]] = {}
        """For each locked route, the switches that it holds outside its own sections."""
        self.handed_over: dict[str, set[Device]] = {}
        """What each hump circuit keeps locked."""
        self.overlaps: set[str] = set()
        """The signals whose overlap is locked."""
        self.lit_by_hand: set[str] = set()
        self.aspects: dict[str, str] = {}
        """Of the signals that are not at stop."""
        self.power_on_lock = False
        self._sections = set(layout.sections)

    def obeys(self, rule: Rule) -> bool:
        return rule not in self.without

    def foreign(self, kind: str, names: Iterable[str | None]) -> list[Device]:
        """Those of the devices that are a neighbour's."""
        own = (*getattr(self.layout, kind), *(self.parents if kind == "sections" else ()))
        return [(kind, name) for name in names if name is not None and name not in own]

    def relay(self, link: str, relay: str) -> str | None:
        """The neighbour's ZCJ, ZJ or JGJ of one of our yard links."""
        return self.far("yard_links", self.layout.yard_links[link].far, relay)

    def occupancy(self, section: str) -> str | None:
        if section in self._sections:
            taken = section in self.marked[Mark.OCCUPIED] or section in self.marked[Mark.ARB]
            trains = self.track.trains
            by_train = trains and any(self.parents.get(train.place or "") == section for train in trains.values())
            return "occupied" if taken or by_train else "clear"
        if section in self.parents:
            return self._logical_occupancy(section)
        values = self.neighbours.values("sections", section)
        # One device can be on its safe side while the link is up, as after an illegal code.
        on_safe_side = values.get("fault_lock") == "locked" and values.get("blocking") == "blocked"
        return None if on_safe_side and values.get("occupancy") != "clear" else values.get("occupancy")

    def _logical_occupancy(self, part: str) -> str:
        """An axle counter that is known to be wrong (ARB) has no say here."""
        section = self.parents[part]
        trains = [train for train in self.track.trains.values() if self.parents.get(train.place or "") == section]
        if section in self.marked[Mark.OCCUPIED] or any(train.is_lost for train in trains):
            return "occupied"
        here = {train.status for train in trains if train.place == part}
        return "occupied" if "non_communicating" in here else "cbtc_occupied" if here else "clear"

    def is_clear(self, section: str) -> bool:
        return self.occupancy(section) == "clear"

    def is_seen_occupied(self, section: str) -> bool:
        return self.occupancy(section) not in ("clear", None)

    def is_locked(self, section: str) -> bool:
        return self.power_on_lock or section in self.locked or self.is_handed_over("sections", section)

    def is_handed_over(self, kind: str, name: str) -> bool:
        return bool(self.handed_over) and any((kind, name) in devices for devices in self.handed_over.values())

    def is_blocked(self, kind: str, name: str) -> bool:
        mark = {"sections": Mark.SECTION_BLOCKED, "switches": Mark.SWITCH_BLOCKED, "signals": Mark.SIGNAL_BLOCKED}[kind]
        return name in self.marked[mark] or self.far(kind, name, "blocking") == "blocked"

    def overlaps_on(self, section: str) -> list[str]:
        """The signals whose locked overlap takes in the section, a part of it, or the whole that it is part of."""
        return [
            signal
            for signal in self.overlaps
            for part in self.layout.signals[signal].overlap
            if section in (part, self.parents.get(part)) or part == self.parents.get(section)
        ]

    def is_flank(self, switch: str) -> bool:
        return any(switch in switches for switches in self.flanks.values())

    def is_held(self, switch: str, section: str) -> bool:
        """TB/T 3027 6.1.5.2 and A.8.1.3 a): by its section, a route, an overlap, a flank, or a lock given by hand."""
        by_hand = self.track.call_on_lock or switch in self.marked[Mark.SWITCH_LOCKED]
        by_section = self.is_locked(section) or not self.is_clear(section) or bool(self.overlaps_on(section))
        return by_hand or by_section or self.is_flank(switch) or self.is_handed_over("switches", switch)

    def position(self, switch: str) -> str | None:
        if switch in self.marked[Mark.UNDETECTED]:
            return "undetected"
        return self.track.positions.get(switch) or self.far("switches", switch, "position")

    def are_detected(self, sections: Collection[str]) -> bool:
        """Every switch that lies in these sections."""
        return not any(self.layout.switches[switch] in sections for switch in self.marked[Mark.UNDETECTED])

    def aspect(self, signal: str) -> str:
        if plan := self.layout.signals.get(signal):
            if signal in self.marked[Mark.LAMP_FAILED] and self.is_lit(signal):  # CAMET table 7: only a lit one shows.
                return "failed"
            return self.aspects.get(signal, "stop" if plan.shunt else plan.stop_aspect)
        return self.far("signals", signal, "aspect") or "failed"

    def is_lit(self, signal: str) -> bool:
        if signal not in self.layout.signals:
            return self.far("signals", signal, "lamp") == "lit"
        if not self.layout.signals[signal].dark or signal in self.lit_by_hand:
            return True
        requested = self.neighbours.sends("light_requests", signal) and self.obeys(Rule.LIGHT_REQUEST)
        requested = requested and self.far("light_requests", signal, "request") != "none"
        return requested or self.aspects.get(signal) in PROCEED["call_on"] or self.mute_train_at(signal)

    def mute_train_at(self, signal: str) -> bool:
        """Whether a train without radio is on the approach to the signal."""
        places = {t.place for t in self.track.trains.values() if t.place and t.status != "communicating"}
        places |= {self.parents[place] for place in places}
        return bool(places) and any(
            route.signal == signal and not places.isdisjoint(route.approach) for route in self.layout.routes.values()
        )

    def trackside(self, kind: str, name: str) -> dict[str, str]:
        """One of our platform doors, emergency stops, obstacle detectors or flood gates, in the link's words."""
        return {field: on if name in self.marked[mark] else off for field, mark, on, off in _TRACKSIDE[kind]}

    def lets_pass(self, kind: str, name: str) -> bool:
        """For a platform door, an emergency stop, an obstacle detector or a flood gate."""
        own = name in getattr(self.layout, kind)
        values = (self.trackside(kind, name) if own else self.neighbours.values(kind, name)).items()
        return any(wanted.items() <= values for wanted in _LETS_PASS[kind])


_TRACKSIDE = {
    "platform_doors": (
        ("door", Mark.DOOR_OPEN, "open", "closed_locked"),
        ("bypass", Mark.DOOR_BYPASSED, "bypassed", "not_bypassed"),
    ),
    "emergency_stops": (("button", Mark.STOP_PRESSED, "pressed", "released"),),
    "obstacles": (("obstacle", Mark.OBSTRUCTED, "present", "absent"),),
    "flood_gates": (
        ("gate", Mark.GATE_CLOSED, "closed", "open"),
        ("close_request", Mark.GATE_REQUESTED, "requested", "none"),
    ),
}
_LETS_PASS = {
    "platform_doors": ({"door": "closed_locked"}, {"bypass": "bypassed"}),
    "emergency_stops": ({"button": "released"},),
    "obstacles": ({"obstacle": "absent"},),
    "flood_gates": ({"gate": "open", "close_request": "none"},),
}
TRACKSIDE = tuple(map(Rule, _TRACKSIDE))
"""The kinds of device that hold a signal at stop. Each has a rule of its name."""
