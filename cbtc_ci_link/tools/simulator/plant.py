"""What the model knows of the track: its own equipment and locks, and what the neighbours report."""

from collections import deque
from collections.abc import Collection, Iterable

from cbtc_ci_link.text.language import tr
from cbtc_ci_link.tools.simulator.neighbours import Device, Neighbours
from cbtc_ci_link.tools.simulator.plan import TrackLayout
from cbtc_ci_link.tools.simulator.rules import CTCS2, Rule, cited
from cbtc_ci_link.tools.simulator.track import DeviceFlag, Track, Train

TRAIN_PROCEED = ("yellow", "green", "green_yellow", "double_yellow", "flashing_yellow_yellow")
PROCEED = {"train": TRAIN_PROCEED, "call_on": ("red_white", "red_yellow"), "shunt": ("proceed",)}


class Plant:
    """All that one interlocking knows of the track, which every rule reads.

    A value that is unknown reads as None, and every check asks for the permissive value by name.
    """

    def __init__(self, layout: TrackLayout, without: Collection[Rule], track: Track, notes: deque[str]) -> None:
        self.layout = layout
        self.notes = notes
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
        self.track_switches: dict[str, list[str]] = {}
        """For each reception route, the switches in its track that it now holds."""
        self.handed_over: dict[str, set[Device]] = {}
        """What each hump circuit keeps locked."""
        self.overlaps: set[str] = set()
        """The signals whose overlap is locked."""
        self.lit_by_hand: set[str] = set()
        self.aspects: dict[str, str] = {}
        """Of the signals that are not at stop."""
        self.backward: set[str] = set()
        """The shunt signals that are open for a backward move from a hump."""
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

    def why_not_clear(self, section: str) -> str:
        if self.is_seen_occupied(section):
            return tr("{section} is occupied", section=section)
        return tr("{section} is not known to be clear", section=section)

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
        """Whether a route holds the switch outside its own sections."""
        return any(switch in switches for switches in (*self.flanks.values(), *self.track_switches.values()))

    def why_held(self, switch: str, section: str) -> str | None:
        """Return what keeps a switch in that section from moving, if anything."""
        if self.is_handed_over("switches", switch) or self.is_handed_over("sections", section):
            return cited(tr("switch {switch} is under the hump's control", switch=switch), "A.6.3.1 c)")
        return self.switch_lock(switch, section)

    def switch_lock(self, switch: str, section: str) -> str | None:
        """Return which of the interlocking's own locks holds the switch (6.1.5.2, A.8.1.3 a), if any."""
        if self.power_on_lock:
            return cited(tr("the power-on lock is set"), "6.4")
        if self.track.call_on_lock:
            return cited(tr("the call-on lock holds switch {switch}", switch=switch), "6.1.5.2")
        if switch in self.flagged[DeviceFlag.SWITCH_LOCKED]:
            return cited(tr("switch {switch} has its single lock", switch=switch), "6.1.5.2")
        if not self.is_clear(section):
            return cited(
                tr("{section} is occupied, which locks switch {switch}", section=section, switch=switch), "6.1.5.2"
            )
        routes = [self.locked[section]] if section in self.locked else []
        routes += [route for route, switches in self.flanks.items() if switch in switches]
        if routes:
            return cited(tr("switch {switch} is locked for {route}", switch=switch, route=routes[0]), "6.1.5.2")
        for route, switches in self.track_switches.items():
            if switch in switches:
                return cited(tr("switch {switch} is locked for {route}", switch=switch, route=route), "6.1.7.3")
        if self.overlaps_on(section):
            return cited(tr("{section} is locked as an overlap", section=section), "7.4.10", CTCS2)
        return None

    def position(self, switch: str) -> str | None:
        if switch in self.flagged[DeviceFlag.UNDETECTED] or switch in self.flagged[DeviceFlag.STALLED]:
            return "undetected"
        return self.track.positions.get(switch) or self.far("switches", switch, "position")

    def undetected_in(self, sections: Collection[str]) -> list[str]:
        """Return the switches that lie in these sections, and have no detection."""
        undetected = self.flagged[DeviceFlag.UNDETECTED] | self.flagged[DeviceFlag.STALLED]
        return sorted(switch for switch in undetected if self.layout.switches[switch] in sections)

    def aspect(self, signal: str) -> str:
        plan = self.layout.signals.get(signal)
        if plan is None:
            return self.far("signals", signal, "aspect") or "failed"
        # CAMET table 7: a failed lamp shows only on a lit signal.
        if signal in self.flagged[DeviceFlag.LAMP_FAILED] and self.is_lit(signal):
            return "failed"
        if signal in self.backward:
            return "proceed"
        return self.aspects.get(signal, "stop" if plan.shunt else plan.stop_aspect)

    def shows_permissive(self, signal: str) -> bool:
        """Whether one of our block signals lets a train pass at red (容许信号). One that is out of use does not."""
        plan = self.layout.signals.get(signal)
        if plan is None or not plan.permissive or self.power_on_lock or self.is_blocked("signals", signal):
            return False
        return self.aspect(signal) == "red" and self.is_lit(signal)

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
