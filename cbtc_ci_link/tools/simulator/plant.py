"""What the model knows of the track: its own equipment and locks, and what the neighbours report."""

from collections.abc import Collection, Iterable

from cbtc_ci_link.tools.simulator.neighbours import Device, Neighbours
from cbtc_ci_link.tools.simulator.plan import TrackLayout
from cbtc_ci_link.tools.simulator.rules import Rule
from cbtc_ci_link.tools.simulator.track import DeviceFlag, Track, Train

TRAIN_PROCEED = ("yellow", "green", "green_yellow", "double_yellow", "flashing_yellow_yellow")
PROCEED = {"train": TRAIN_PROCEED, "call_on": ("red_white", "red_yellow"), "shunt": ("proceed",)}


class Plant:
    """All that one interlocking knows of the track, which every rule reads.

    A value that is unknown reads as None, and every check asks for the permissive value by name.
    """

    def __init__(self, layout: TrackLayout, without: Collection[Rule], track: Track) -> None:
        self.layout = layout
        self.parents = layout.parents
        self.without = without
        self.track = track
        self.flagged = track.flagged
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
        """Return those of the devices that are a neighbour's."""
        own = set(getattr(self.layout, kind))
        if kind == "sections":
            own.update(self.parents)
        return [(kind, name) for name in names if name is not None and name not in own]

    def relay(self, link: str, relay: str) -> str | None:
        """The neighbour's ZCJ, ZJ or JGJ of one of our yard links."""
        return self.far("yard_links", self.layout.yard_links[link].far, relay)

    def occupancy(self, section: str) -> str | None:
        if section in self._sections:
            return self._physical_occupancy(section)
        if section in self.parents:
            return self._logical_occupancy(section)
        values = self.neighbours.values("sections", section)
        # One device can be on its safe side while the link is up, as after an illegal code.
        on_safe_side = values.get("fault_lock") == "locked" and values.get("blocking") == "blocked"
        if on_safe_side and values.get("occupancy") != "clear":
            return None
        return values.get("occupancy")

    def _trains_on(self, section: str) -> list[Train]:
        return [train for train in self.track.trains.values() if self.parents.get(train.place or "") == section]

    def _physical_occupancy(self, section: str) -> str:
        if section in self.flagged[DeviceFlag.OCCUPIED] or section in self.flagged[DeviceFlag.ARB]:
            return "occupied"
        return "occupied" if self._trains_on(section) else "clear"

    def _logical_occupancy(self, part: str) -> str:
        """Return a logical section's occupancy. An axle counter that is known to be wrong (ARB) has no say here."""
        section = self.parents[part]
        trains = self._trains_on(section)
        if section in self.flagged[DeviceFlag.OCCUPIED] or any(train.is_lost for train in trains):
            return "occupied"
        statuses = {train.status for train in trains if train.place == part}
        if "non_communicating" in statuses:
            return "occupied"
        return "cbtc_occupied" if statuses else "clear"

    def is_clear(self, section: str) -> bool:
        return self.occupancy(section) == "clear"

    def are_clear(self, sections: Iterable[str]) -> bool:
        return all(self.is_clear(section) for section in sections)

    def is_seen_occupied(self, section: str) -> bool:
        """Whether the section is known to be occupied, which is more than not known to be clear."""
        return self.occupancy(section) not in ("clear", None)

    def is_locked(self, section: str) -> bool:
        return self.power_on_lock or section in self.locked or self.is_handed_over("sections", section)

    def is_handed_over(self, kind: str, name: str) -> bool:
        """Whether the device is under a hump's control."""
        return any((kind, name) in devices for devices in self.handed_over.values())

    def is_blocked(self, kind: str, name: str) -> bool:
        return name in self.flagged[_BLOCKING_FLAGS[kind]] or self.far(kind, name, "blocking") == "blocked"

    def overlaps_on(self, section: str) -> list[str]:
        """The signals whose locked overlap takes in the section, a part of it, or the whole that it is part of."""
        signals = []
        for signal in self.overlaps:
            for part in self.layout.signals[signal].overlap:
                if section in (part, self.parents.get(part)) or part == self.parents.get(section):
                    signals.append(signal)
        return signals

    def is_flank(self, switch: str) -> bool:
        return any(switch in switches for switches in self.flanks.values())

    def is_held(self, switch: str, section: str) -> bool:
        """Whether a section, a route, an overlap, a flank or an operator holds it. TB/T 3027 6.1.5.2, A.8.1.3 a)."""
        by_hand = self.track.call_on_lock or switch in self.flagged[DeviceFlag.SWITCH_LOCKED]
        by_section = self.is_locked(section) or not self.is_clear(section) or bool(self.overlaps_on(section))
        return by_hand or by_section or self.is_flank(switch) or self.is_handed_over("switches", switch)

    def position(self, switch: str) -> str | None:
        if switch in self.flagged[DeviceFlag.UNDETECTED]:
            return "undetected"
        return self.track.positions.get(switch) or self.far("switches", switch, "position")

    def are_detected(self, sections: Collection[str]) -> bool:
        """Whether every switch that lies in these sections has its detection."""
        return not any(self.layout.switches[switch] in sections for switch in self.flagged[DeviceFlag.UNDETECTED])

    def aspect(self, signal: str) -> str:
        plan = self.layout.signals.get(signal)
        if plan is None:
            return self.far("signals", signal, "aspect") or "failed"
        # CAMET table 7: a failed lamp shows only on a lit signal.
        if signal in self.flagged[DeviceFlag.LAMP_FAILED] and self.is_lit(signal):
            return "failed"
        return self.aspects.get(signal, "stop" if plan.shunt else plan.stop_aspect)

    def is_lit(self, signal: str) -> bool:
        if signal not in self.layout.signals:
            return self.far("signals", signal, "lamp") == "lit"
        if not self.layout.signals[signal].dark or signal in self.lit_by_hand:
            return True
        shows_call_on = self.aspects.get(signal) in PROCEED["call_on"]
        return self._is_light_requested(signal) or shows_call_on or self.has_train_without_radio(signal)

    def _is_light_requested(self, signal: str) -> bool:
        """Whether the neighbour asks for the signal to be lit. A request that is unknown counts as one."""
        if not self.neighbours.sends("light_requests", signal) or not self.obeys(Rule.LIGHT_REQUEST):
            return False
        return self.far("light_requests", signal, "request") != "none"

    def has_train_without_radio(self, signal: str) -> bool:
        """Whether a train without radio is on the approach to the signal."""
        places: set[str] = set()
        for train in self.track.trains.values():
            if train.place and train.status != "communicating":
                places.update((train.place, self.parents[train.place]))
        if not places:
            return False
        routes = [route for route in self.layout.routes.values() if route.signal == signal]
        return any(places.intersection(route.approach) for route in routes)

    def trackside(self, kind: str, name: str) -> dict[str, str]:
        """Return the fields of one of our platform doors, emergency stops, obstacle detectors or flood gates."""
        values = {}
        for field, flag, if_flagged, otherwise in _TRACKSIDE[kind]:
            values[field] = if_flagged if name in self.flagged[flag] else otherwise
        return values

    def lets_pass(self, kind: str, name: str) -> bool:
        """Whether a platform door, an emergency stop, an obstacle detector or a flood gate lets a train pass."""
        is_own = name in getattr(self.layout, kind)
        values = self.trackside(kind, name) if is_own else self.neighbours.values(kind, name)
        return any(wanted.items() <= values.items() for wanted in _LETS_PASS[kind])


_BLOCKING_FLAGS = {
    "sections": DeviceFlag.SECTION_BLOCKED,
    "switches": DeviceFlag.SWITCH_BLOCKED,
    "signals": DeviceFlag.SIGNAL_BLOCKED,
}
_TRACKSIDE = {
    "platform_doors": (
        ("door", DeviceFlag.DOOR_OPEN, "open", "closed_locked"),
        ("bypass", DeviceFlag.DOOR_BYPASSED, "bypassed", "not_bypassed"),
    ),
    "emergency_stops": (("button", DeviceFlag.STOP_PRESSED, "pressed", "released"),),
    "obstacles": (("obstacle", DeviceFlag.OBSTRUCTED, "present", "absent"),),
    "flood_gates": (
        ("gate", DeviceFlag.GATE_CLOSED, "closed", "open"),
        ("close_request", DeviceFlag.GATE_REQUESTED, "requested", "none"),
    ),
}
_LETS_PASS = {
    "platform_doors": ({"door": "closed_locked"}, {"bypass": "bypassed"}),
    "emergency_stops": ({"button": "released"},),
    "obstacles": ({"obstacle": "absent"},),
    "flood_gates": ({"gate": "open", "close_request": "none"},),
}
TRACKSIDE = tuple(Rule(kind) for kind in _TRACKSIDE)
"""The kinds of device that hold a signal at stop. Each has a rule of its name."""
