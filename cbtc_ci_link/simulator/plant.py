"""What the model knows of the track: its own equipment, and what the neighbours report."""

from collections.abc import Collection

from cbtc_ci_link.link.events import LinkState, Update
from cbtc_ci_link.simulator.plan import Layout
from cbtc_ci_link.simulator.rules import Rule
from cbtc_ci_link.simulator.train import Train

TRAIN_PROCEED = ("yellow", "green", "green_yellow", "double_yellow", "flashing_yellow_yellow")
PROCEED = {"train": TRAIN_PROCEED, "call_on": ("red_white", "red_yellow"), "shunt": ("proceed",)}


class Plant:
    """A value that is unknown reads as None, and every check asks for the permissive value by name."""

    def __init__(self, layout: Layout, without: Collection[Rule]) -> None:
        self.layout = layout
        self.parents = layout.parents
        self.without = without
        self.updates: dict[str, Update] = {}
        self.occupied: set[str] = set()
        self.tripped: set[tuple[str, str]] = set()
        """The open doors, pressed buttons and present obstacles, by kind and name."""
        self.trains = {name: Train() for name in layout.trains}
        self.positions = dict.fromkeys(layout.switches, "normal")
        self.blocked: set[str] = set()
        self.locked: dict[str, str] = {}
        """The route that holds each locked section."""
        self.overlaps: set[str] = set()
        """The signals whose overlap is locked."""
        self.lit_by_hand: set[str] = set()
        self.aspects: dict[str, str] = {}
        """Of the signals that are not at stop."""
        self.power_on_lock = False

    def obeys(self, rule: Rule) -> bool:
        return rule not in self.without

    def hear(self, update: Update) -> None:
        if update.state is LinkState.UP or self.obeys(Rule.SAFE_SIDE) or update.neighbour not in self.updates:
            self.updates[update.neighbour] = update

    def far(self, kind: str, name: str | None, field: str) -> str | None:
        for update in self.updates.values():
            if values := update.receive.get(kind, {}).get(name):
                value: str | None = values.get(field)
                return value
        return None

    def hears_of(self, kind: str, name: str | None) -> bool:
        return any(u.state is LinkState.UP and name in u.receive.get(kind, {}) for u in self.updates.values())

    def relay(self, link: str, relay: str) -> str | None:
        """The neighbour's ZCJ, ZJ or JGJ of one of our yard links."""
        name = self.layout.yard_links[link].far
        return self.far("yard_links", name, relay) or self.far("cross_checks", name, relay)

    def occupancy(self, section: str) -> str:
        if section in self.parents:
            return self._logical_occupancy(section)
        if section in self.layout.sections:
            by_train = any(self.parents.get(train.place or "") == section for train in self.trains.values())
            return "occupied" if by_train or section in self.occupied else "clear"
        far = self.far("sections", section, "occupancy") or self.far("logical_sections", section, "occupancy")
        return far or "occupied"

    def _logical_occupancy(self, part: str) -> str:
        section = self.parents[part]
        trains = [train for train in self.trains.values() if self.parents.get(train.place or "") == section]
        if section in self.occupied or any(train.status == "obstruction" for train in trains):
            return "occupied"
        here = {train.status for train in trains if train.place == part}
        return "occupied" if "non_communicating" in here else "cbtc_occupied" if here else "clear"

    def is_clear(self, section: str) -> bool:
        return self.occupancy(section) == "clear"

    def is_locked(self, section: str) -> bool:
        return self.power_on_lock or section in self.locked

    def in_overlap(self, section: str) -> bool:
        parts = {part for signal in self.overlaps for part in self.layout.signals[signal].overlap}
        return section in parts or self.parents.get(section) in parts or section in map(self.parents.get, parts)

    def position(self, switch: str) -> str | None:
        return self.positions.get(switch) or self.far("switches", switch, "position")

    def aspect(self, signal: str) -> str:
        if plan := self.layout.signals.get(signal):
            return self.aspects.get(signal, "stop" if plan.shunt else "red")
        return self.far("signals", signal, "aspect") or self.far("shunt_signals", signal, "aspect") or "failed"

    def is_lit(self, signal: str) -> bool:
        if signal not in self.layout.signals:
            return self.far("signals", signal, "lamp") == "lit"
        requested = self.obeys(Rule.LIGHT_REQUEST) and self.far("light_requests", signal, "request") == "light"
        return (
            not self.layout.signals[signal].dark
            or signal in self.lit_by_hand
            or requested
            or self.mute_train_at(signal)
        )

    def mute_train_at(self, signal: str) -> bool:
        """Whether a train without radio is on the approach to the signal."""
        places = {t.place for t in self.trains.values() if t.place and t.status != "communicating"}
        places |= {self.parents[place] for place in places}
        return any(
            route.signal == signal and not places.isdisjoint(route.approach) for route in self.layout.routes.values()
        )

    def is_safe(self, kind: str, name: str) -> bool:
        """For a platform door, an emergency stop or an obstacle."""
        if name in getattr(self.layout, kind):
            return (kind, name) not in self.tripped
        if kind == "platform_doors":
            return self.far(kind, name, "door") == "closed_locked" or self.far(kind, name, "bypass") == "bypassed"
        return self.far(kind, name, "button") == "released" or self.far(kind, name, "obstacle") == "absent"
