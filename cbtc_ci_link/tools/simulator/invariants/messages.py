"""The power-on lock lets nothing change, and the neighbour is told what the interface says that it is told."""

from collections.abc import Iterator

from cbtc_ci_link.text.language import tr
from cbtc_ci_link.tools.simulator.invariants.facts import StationFacts, Violation

_WHILE_STARTING = (
    ("sections", "route_lock", "locked"),
    ("sections", "overlap_lock", "unlocked"),
    ("routes", "state", "idle"),
    ("yard_links", "zcj", "dropped"),
    ("overlap_commands", "command", "none"),
    ("flood_gates", "close_permission", "refused"),
    ("misc", "value", "low"),
    ("power_on_locks", "lock", "locked"),
)


def power_on_lock(facts: StationFacts) -> Iterator[Violation]:
    """Check TB/T 3027 6.4. The locked sections keep the switches still, and the idle routes the signals at stop."""
    if not facts.starting:
        return
    for kind, field, wanted in _WHILE_STARTING:
        for name, values in facts.station.report[kind].items():
            if values[field] != wanted:
                value = f"{kind}.{name}.{field} = {values[field]}"
                yield Violation("power_on_lock", tr("{value} under the power-on lock", value=value))


def messages(facts: StationFacts) -> Iterator[Violation]:
    """Check the values whose meaning CTCS-2 lays down."""
    yield from _routes(facts)
    if not facts.starting:
        yield from _directions(facts)
        yield from _lamps(facts)


def _routes(facts: StationFacts) -> Iterator[Violation]:
    """A train or call-on route is reported for just as long as it is locked."""
    for name, plan in facts.layout.routes.items():
        is_reported = facts.own("routes", name)["route"] != "none"
        locked = facts.locked_routes.get(name)
        must_be_reported = locked is not None and not locked.is_continuation and plan.kind != "shunt"
        if is_reported != must_be_reported:
            yield _wrong_value(facts, "routes", name, "route", "7.4.9.2")


def _directions(facts: StationFacts) -> Iterator[Violation]:
    """A yard link's section has a direction while a route leads to it, and until the train has left it."""
    for name, link in facts.layout.yard_links.items():
        if link.section is None:
            continue
        values = facts.own("sections", link.section)
        if not values or values["direction"] != "none":
            continue
        had_one = facts.before["sections"][link.section]["direction"] != "none"
        lost_under_train = had_one and values["occupancy"] != "clear"
        ours = any(locked.plan.towards == name for locked in facts.locked_routes.values())
        theirs = any(locked.open for _, _, locked in facts.facing(name))
        if ours or (theirs and facts.has_lasted(("direction", name))) or lost_under_train:
            yield _wrong_value(facts, "sections", link.section, "direction", "7.4.2.4")


def _lamps(facts: StationFacts) -> Iterator[Violation]:
    """A signal is lit while a neighbour asks for that."""
    for update in facts.station.updates.values():
        if update.state != "up":
            continue
        for name, values in update.receive.get("light_requests", {}).items():
            if values.get("request") == "light" and facts.own("signals", name).get("lamp") == "dark":
                yield _wrong_value(facts, "signals", name, "lamp", "7.4.14.2")


def _wrong_value(facts: StationFacts, kind: str, name: str, field: str, clause: str) -> Violation:
    value = f"{kind}.{name}.{field} = {facts.own(kind, name)[field]}"
    return Violation("message", tr("{value}, against CTCS-2 {clause}", value=value, clause=clause))
