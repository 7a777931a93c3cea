"""The invariants of signals.

No two conflicting signals are open, no signal is open without what it stands for, and no cab code is better than the
signals allow (TB/T 3060 3.2).
"""

from collections.abc import Callable, Iterable, Iterator, Mapping
from math import inf

from cbtc_ci_link.text.language import tr
from cbtc_ci_link.tools.simulator.invariants.circuits import wrong_relays
from cbtc_ci_link.tools.simulator.invariants.facts import OPEN_FOR, STRAIGHT, LockedRoute, StationFacts, Violation
from cbtc_ci_link.tools.simulator.plan import RoutePlan

Read = Callable[[str, str], Mapping[str, str]]
Wanted = tuple[str, str, str, tuple[str, ...]]
"""A kind, a device, a field, and the values that it may have."""

_NON_COMMUNICATING_S = 12.1
_NOT_FAILED = ("red", "blue", "stop", *(aspect for aspects in OPEN_FOR.values() for aspect in aspects))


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
    with_route = {plan.signal for plan in open_routes.values()}
    for circuit in facts.layout.circuits.values():
        if any(route in facts.locked_routes for route in circuit.routes.get("push", ())):
            with_route.update(circuit.backward_signals)
    for signal in facts.layout.signals.keys() - with_route:
        if any(facts.aspect(signal) in aspects for aspects in OPEN_FOR.values()):
            yield Violation("signal", tr("{signal} is open with no route locked", signal=signal))


def open_signals(facts: StationFacts) -> Iterator[Violation]:
    """Check every open signal of a route by 6.1.4, and that one which has closed does not open again by itself.

    It is checked against what its station has heard, and against what the station has had time to hear.
    """
    for name, locked in facts.locked_routes.items():
        is_open = locked.open or locked.auxiliary_open or locked.backward_open
        locked.opened_since_set |= is_open
        if not is_open and (locked.closed_by or not locked.opened_since_set):
            continue
        wrong = [value for _, value in _wrong_values(_to_stay_open(facts, locked, facts.heard), facts.heard)]
        wrong += _lost_links(facts, locked)
        wrong += wrong_relays(facts, name, locked)
        wrong += _troubles(facts, locked)
        if not is_open:
            locked.closed_by = wrong[0] if wrong else None
            continue
        wrong += [value for _, value in _wrong_values(_to_let_pass(locked, facts.heard), facts.heard)]
        truly_wanted = [*_to_stay_open(facts, locked, facts.true), *_to_let_pass(locked, facts.true)]
        wrong += [value for key, value in _wrong_values(truly_wanted, facts.true) if facts.has_lasted((name, key))]
        wrong += _trains_without_radio(facts, locked)
        wrong += _missing_approach_lock(facts, name, locked)
        signal = (
            tr("the signal of {route}", route=name)
            if locked.open
            else tr("the auxiliary signal of {route}", route=name)
        )
        if locked.closed_by:
            text = tr(
                "{signal} is open after {cause}, and the route was not set again", signal=signal, cause=locked.closed_by
            )
            yield Violation("reopening", text)
        for value in wrong:
            yield Violation("signal", tr("{signal} is open with {value}", signal=signal, value=value))


def _to_stay_open(facts: StationFacts, locked: LockedRoute, read: Read) -> Iterator[Wanted]:
    """Yield what a signal checks by 6.1.4.1 a), 6.1.4.6 and 6.1.6.3. Any of it closes the signal for good."""
    plan = locked.plan
    yield from _track(facts, plan, read, locked.pushed_over)
    if plan.continuation:
        yield from _track(facts, facts.layout.routes[plan.continuation], read, [])
    yield "signals", plan.signal, "aspect", _NOT_FAILED
    if plan.end:
        yield "signals", plan.end, "aspect", OPEN_FOR[plan.kind] if plan.end_open else _NOT_FAILED
    if plan.end and plan.overlap:
        yield "signals", plan.end, "overlap", ("valid",)


def _track(facts: StationFacts, plan: RoutePlan, read: Read, own_train: list[str]) -> Iterator[Wanted]:
    """Yield what a route's switches and sections must be."""
    layout = facts.layout
    for name in plan.sections:
        yield "sections", name, "route_lock", ("locked",)
    excused = ("undetected",) if plan.kind == "call_on" and ("call-on-lock",) in facts.troubles else ()
    for name, position in plan.switches.items():
        yield "switches", name, "position", (position, *excused)
    for name, section in layout.switches.items():
        if section in plan.sections:
            yield "switches", name, "position", ("normal", "reverse", *excused)
    if plan.kind == "call_on":  # 6.1.2.3
        return
    sections = [name for name in plan.sections if name not in own_train]
    link_section = layout.yard_links[plan.towards].section if plan.towards else None
    if link_section:
        sections.append(link_section)
    for section, away in plan.fouling.items():
        if not away or any(read("switches", name)["position"] != position for name, position in away.items()):
            sections.append(section)
    for name in sections:
        yield "sections", name, "occupancy", ("clear",)


def _to_let_pass(locked: LockedRoute, read: Read) -> Iterator[Wanted]:
    """Yield what only holds a signal at stop."""
    plan = locked.plan
    for name in plan.emergency_stops:
        yield "emergency_stops", name, "button", ("released",)
    for name in plan.obstacles:
        yield "obstacles", name, "obstacle", ("absent",)
    for name in plan.flood_gates:
        yield "flood_gates", name, "gate", ("open",)
        yield "flood_gates", name, "close_request", ("none",)
    for name in plan.platform_doors:
        if read("platform_doors", name).get("bypass") != "bypassed":
            yield "platform_doors", name, "door", ("closed_locked",)


def _wrong_values(wanted: Iterable[Wanted], read: Read) -> Iterator[tuple[str, str]]:
    """Yield the key of each value that is not as wanted, and the key with its value as text."""
    for kind, name, field, allowed in wanted:
        value = read(kind, name).get(field, "unknown")
        if value not in allowed:
            yield f"{kind}.{name}.{field}", f"{kind}.{name}.{field} = {value}"


def _troubles(facts: StationFacts, locked: LockedRoute) -> Iterator[str]:
    """Yield the signal's blocking, and for a train signal a failed lamp relay (6.1.4.3 g)."""
    verbs = ("block-signal", "fail-lamp-relay") if locked.plan.kind == "train" else ("block-signal",)
    for verb in verbs:
        if (verb, locked.plan.signal) in facts.troubles:
            yield f"{verb} {locked.plan.signal}"


def _missing_approach_lock(facts: StationFacts, name: str, locked: LockedRoute) -> Iterator[str]:
    """6.1.2.1: an auxiliary signal approach-locks its route. The release of any other route is judged by its time."""
    near = [section for section in facts.occupied_among(locked.plan.approach) if facts.own("sections", section)]
    if locked.auxiliary_open and near and locked.state not in ("approach_locked", "occupied"):
        yield f"routes.{name}.state = {locked.state}"


def _lost_links(facts: StationFacts, locked: LockedRoute) -> Iterator[str]:
    """CAMET 5.3.1.3.2 d): a signal for a route to the neighbour goes to stop."""
    if not locked.plan.towards:
        return
    far = facts.layout.yard_links[locked.plan.towards].far
    for name, update in facts.station.updates.items():
        sends_link = any(far in update.receive.get(kind, ()) for kind in ("yard_links", "cross_checks"))
        if sends_link and update.state == "safe":
            yield f"{name}.link = safe"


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
        first = facts.layout.signals.get(section.ahead[0])
        if code == "HB" and first and first.permissive:
            needs = [("red", *OPEN_FOR["call_on"])]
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
