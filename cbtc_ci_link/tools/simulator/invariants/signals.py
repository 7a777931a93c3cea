"""The invariants of signals.

No two conflicting signals are open, no signal is open without what it stands for, and no cab code is better than the
signals allow (TB/T 3060 3.2).
"""

from collections.abc import Callable, Iterator, Mapping
from math import inf

from cbtc_ci_link.text.language import tr
from cbtc_ci_link.tools.simulator.invariants.facts import OPEN_FOR, STRAIGHT, LockedRoute, StationFacts, Violation

_NON_COMMUNICATING_S = 12.1
_NOT_FAILED = ("red", "blue", "stop", *(aspect for aspects in OPEN_FOR.values() for aspect in aspects))
_NEEDS_PICKED = {
    ("automatic_block", "departure"): "KXJ",
    ("semi_automatic_block", "departure"): "KTXZ",
    ("inter_station_block_1", "departure"): "KTXZ",
    ("inter_station_block_2", "departure"): "KTXZ",
    ("hump", "push"): "TDZCJ",
    ("hump", "shunt"): "TDZCJ",
    ("depot", "entry"): "JTJ",
}


def conflicts(facts: StationFacts) -> Iterator[Violation]:
    """Check that no two open routes share a section or face each other, and that each open signal has a route."""
    open_routes = {name: locked.plan for name, locked in facts.locked_routes.items() if locked.open}
    for name, plan in open_routes.items():
        others = []
        for other, other_plan in open_routes.items():
            if other != name and set(other_plan.sections) & set(plan.sections):
                others.append(other)
        if plan.towards:
            others += [other for _, other, locked in facts.facing(plan.towards) if locked.open]
        for other in others:
            yield Violation("conflict", tr("the signals of {route} and {other} are both open", route=name, other=other))
    for signal in facts.layout.signals.keys() - {plan.signal for plan in open_routes.values()}:
        if any(facts.aspect(signal) in aspects for aspects in OPEN_FOR.values()):
            yield Violation("signal", tr("{signal} is open with no route locked", signal=signal))


def open_signals(facts: StationFacts) -> Iterator[Violation]:
    """Check each open signal against what its station has heard, and against what it has had time to hear."""
    for name, locked in facts.locked_routes.items():
        if not locked.open:
            continue
        wrong = [value for _, value in _wrong_values(facts, locked, facts.heard)]
        wrong += [value for key, value in _wrong_values(facts, locked, facts.true) if facts.has_lasted((name, key))]
        wrong += _lost_links(facts, locked)
        wrong += _dropped_relays(facts, name)
        wrong += _trains_without_radio(facts, locked)
        for value in wrong:
            yield Violation("signal", tr("the signal of {route} is open with {value}", route=name, value=value))


def _wrong_values(
    facts: StationFacts, locked: LockedRoute, read: Callable[[str, str], Mapping[str, str]]
) -> Iterator[tuple[str, str]]:
    """Yield the key of each value that is wrong for an open signal, and the key with its value as text."""
    plan, layout = locked.plan, facts.layout
    wanted: list[tuple[str, str, str, tuple[str, ...]]] = [
        *(("sections", name, "route_lock", ("locked",)) for name in plan.sections),
        *(("emergency_stops", name, "button", ("released",)) for name in plan.emergency_stops),
        *(("obstacles", name, "obstacle", ("absent",)) for name in plan.obstacles),
        *(("flood_gates", name, "gate", ("open",)) for name in plan.flood_gates),
        *(("flood_gates", name, "close_request", ("none",)) for name in plan.flood_gates),
    ]
    for name in plan.platform_doors:
        if read("platform_doors", name).get("bypass") != "bypassed":
            wanted.append(("platform_doors", name, "door", ("closed_locked",)))
    all_locked = any(switch["call_on_lock"] == "locked" for switch in facts.station.report["switches"].values())
    excused = ("undetected",) if plan.kind == "call_on" and all_locked else ()
    wanted += [("switches", name, "position", (position, *excused)) for name, position in plan.switches.items()]
    if plan.kind != "call_on":
        link_section = layout.yard_links[plan.towards].section if plan.towards else None
        wanted += [("sections", name, "occupancy", ("clear",)) for name in (*plan.sections, link_section) if name]
    if plan.end and plan.end_open:
        wanted.append(("signals", plan.end, "aspect", OPEN_FOR[plan.kind]))
    elif plan.end:
        wanted.append(("signals", plan.end, "aspect", _NOT_FAILED))
    if plan.end and plan.overlap:
        wanted.append(("signals", plan.end, "overlap", ("valid",)))
    for kind, name, field, allowed in wanted:
        value = read(kind, name).get(field, "unknown")
        if value not in allowed:
            yield f"{kind}.{name}.{field}", f"{kind}.{name}.{field} = {value}"


def _lost_links(facts: StationFacts, locked: LockedRoute) -> Iterator[str]:
    """CAMET 5.3.1.3.2 d): a signal for a route to the neighbour goes to stop."""
    if not locked.plan.towards:
        return
    far = facts.layout.yard_links[locked.plan.towards].far
    for name, update in facts.station.updates.items():
        sends_link = any(far in update.receive.get(kind, ()) for kind in ("yard_links", "cross_checks"))
        if sends_link and update.state == "safe":
            yield f"{name}.link = safe"


def _dropped_relays(facts: StationFacts, route: str) -> Iterator[str]:
    for name, circuit in facts.layout.circuits.items():
        for role, routes in circuit.routes.items():
            relay = _NEEDS_PICKED.get((circuit.kind, role))
            if relay is None or route not in routes:
                continue
            state = facts.own("relays", name)[relay]
            if state != "picked":
                yield f"relays.{name}.{relay} = {state}"


def _trains_without_radio(facts: StationFacts, locked: LockedRoute) -> Iterator[str]:
    for train, place in facts.places.items():
        near = {place, facts.layout.parents[place]} & set(locked.plan.approach)
        silent_s = facts.now - facts.radio_lost_at.get(train, inf)
        if near and silent_s > _NON_COMMUNICATING_S and locked.plan.kind != "call_on":
            yield tr("{train} before it, without radio for over 12 s", train=train)


_FAST = (*STRAIGHT, "flashing_yellow_yellow")
_TRAIN = OPEN_FOR["train"]
_NEEDS: dict[str, list[tuple[str, ...]]] = {
    # What each signal ahead must show, nearest first.
    "HB": [OPEN_FOR["call_on"]],
    "UU": [_TRAIN],
    "UUS": [_FAST, _FAST],
    "U": [STRAIGHT],
    "U3": [STRAIGHT],
    "U2": [STRAIGHT, _TRAIN],
    "U2S": [STRAIGHT, _FAST],
    "LU2": [STRAIGHT] * 2,
    "LU": [STRAIGHT] * 2,
    "L2": [STRAIGHT] * 4,
    "L3": [STRAIGHT] * 5,
}
_BLOCKS_FOR_L = {"four_aspect": 3, "automatic_200": 3, "double_red": 3, "three_block_braking": 4}


def cab_codes(facts: StationFacts) -> Iterator[Violation]:
    """Check that the signals ahead of each coded section show what its code promises."""
    cab = facts.layout.cab
    if cab is None:
        return
    for name, section in cab.sections.items():
        code = facts.own("cab", name)["code"]
        needs = _NEEDS.get(code, [])
        if code == "L":
            needs = [STRAIGHT] * _BLOCKS_FOR_L.get(cab.block, 2)
        for signal, allowed in zip(section.ahead, needs, strict=False):
            aspect = facts.aspect(signal)
            if aspect in allowed:
                continue
            if signal in facts.layout.signals or facts.has_lasted((name, code, signal)):
                value = f"signals.{signal}.aspect = {aspect}"
                text = tr("{section} has the code {code} with {value}", section=name, code=code, value=value)
                yield Violation("cab_code", text)
