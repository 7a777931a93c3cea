"""The invariants of locking.

Nothing is released under or ahead of a train, no switch moves under a route or a train, and no crossover is moved or
blocked without consent.
"""

from collections.abc import Iterator
from itertools import takewhile
from math import inf

from cbtc_ci_link.text.language import tr
from cbtc_ci_link.tools.simulator.invariants.facts import OPEN_FOR, ROUNDING_S, LockedRoute, StationFacts, Violation


def follow_routes(facts: StationFacts) -> Iterator[Violation]:
    """Bring `facts.locked_routes` up to date, and judge each release on the way."""
    given_up: list[str] = []
    for name, plan in facts.layout.routes.items():
        state = facts.own("routes", name)["state"]
        locked = facts.locked_routes.get(name)
        if locked and state != "idle" and locked.is_continuation != (state == "continuation"):
            del facts.locked_routes[name]  # It stays locked, and begins anew as the other kind.
        if name not in facts.locked_routes:
            if state == "idle":
                continue
            failed = set(facts.occupied_among(plan.sections))
            facts.locked_routes[name] = LockedRoute(plan, list(plan.sections), failed, state=state)
        locked = facts.locked_routes[name]
        was_continuation = locked.is_continuation
        had_train = locked.state == "occupied"
        _follow_push(facts, name, locked, state)
        _follow_train(facts, locked, state)
        _follow_approach(facts, name, locked)
        if state == "occupied" and not locked.train_stopped:
            facts.stopped_by[name] = facts.now + plan.stopping_s
        if state == "idle" and was_continuation:
            given_up.append(name)
        if state == "idle" and had_train and not facts.released_by_hand.issuperset(locked.held):
            facts.passed.add(name)
        for section in list(locked.held):
            if state == "idle" or facts.own("sections", section)["route_lock"] == "unlocked":
                for text in _release_errors(facts, name, locked, section):
                    yield Violation("release", text)
                locked.held.remove(section)
            elif section in facts.released_by_hand:
                locked.held.remove(section)
        if state == "idle":
            del facts.locked_routes[name]
    facts.released_by_hand.clear()
    for name, plan in facts.layout.routes.items():
        if plan.continuation in given_up and facts.is_arriving(name):
            text = tr("the continuation of {route} is released while a train may need it", route=name)
            yield Violation("release", text)


def _follow_push(facts: StationFacts, name: str, locked: LockedRoute, state: str) -> None:
    """Note the state of a push route's auxiliary and backward signals, and how far its train has come."""
    if state != "occupied":
        locked.pushed_over = []
    elif locked.pushed_over or (locked.auxiliary_open and locked.state != "occupied"):
        ahead = locked.plan.sections[len(locked.pushed_over) :]
        locked.pushed_over += takewhile(facts.is_occupied, ahead)
    locked.auxiliary_open = False
    locked.backward_open = False
    for circuit, plan in facts.layout.circuits.items():
        if name in plan.routes.get("push", ()) and state != "idle":
            relays = facts.own("relays", circuit)
            locked.auxiliary_open |= "picked" in (relays["前进"], relays["后退"])
            locked.backward_open |= bool(facts.open_backward_signals(circuit))
    locked.auxiliary_has_opened |= locked.auxiliary_open


def _follow_approach(facts: StationFacts, name: str, locked: LockedRoute) -> None:
    """Note a train that approaches the open signal."""
    plan = locked.plan
    occupied = facts.occupied_among(plan.approach)
    link = facts.layout.yard_links.get(plan.comes_from or "")
    if occupied or (link and facts.true("yard_links", link.far).get("jgj") == "dropped"):
        facts.last["approached", name] = facts.now
    if locked.open:
        locked.surely_approached |= any(facts.own("sections", section) for section in occupied)
        locked.perhaps_approached |= facts.now - facts.last.get(("approached", name), -inf) <= facts.latency_s


def _follow_train(facts: StationFacts, locked: LockedRoute, state: str) -> None:
    plan = locked.plan
    was_open = locked.open
    locked.open = state in ("cleared", "approach_locked") and facts.aspect(plan.signal) in OPEN_FOR[plan.kind]
    locked.has_opened |= locked.open
    if locked.open and not was_open:
        locked.reached_at.clear()
    if locked.state == "occupied" and state != "occupied":
        locked.closed_by = tr("the passage of a train")
    locked.state = state
    locked.failed = set(facts.occupied_among(locked.failed))
    locked.was_occupied |= any(section not in locked.failed for section in facts.occupied_among(locked.held))
    if state == "occupied":
        for section in facts.occupied_among(plan.sections):
            locked.reached_at.setdefault(section, facts.now)
    for section in facts.occupied_among([*plan.sections, plan.beyond]):
        facts.last["occupied", section] = facts.now
    near = bool(facts.occupied_among(plan.approach))
    if plan.comes_from:
        for neighbour, name, front in facts.facing(plan.comes_from):
            if front.plan.kind != "shunt" and neighbour.own("routes", name)["state"] == "occupied":
                near = True
    unseen = not plan.approach and not plan.comes_from
    invites_train = locked.open or (locked.auxiliary_open and state != "occupied")
    locked.train_approaches = (near or unseen) and (invites_train or locked.train_approaches)


def _release_errors(facts: StationFacts, route: str, locked: LockedRoute, section: str) -> Iterator[str]:
    """Yield what is wrong with releasing this section now."""
    plan = locked.plan
    fields = {"section": section, "route": route}
    if facts.is_occupied(section) and section not in locked.failed:
        yield tr("{section} of {route} is released under a train", **fields)
    if plan.rear_part and plan.comes_from and section == plan.sections[0]:
        for _, name, front in facts.facing(plan.comes_from):
            if front.has_opened:
                yield tr("{route} is released before its front part {front}", route=route, front=name)
    if section in facts.released_by_hand:
        return
    if section in locked.reached_at:
        following = (*plan.sections, plan.beyond)[plan.sections.index(section) + 1]
        since = locked.reached_at[section] - facts.latency_s
        if following and facts.last.get(("occupied", following), -inf) < since:
            yield tr("{section} of {route} is released, and the train has not reached the next section", **fields)
    else:
        early = locked.train_approaches and facts.now < locked.cancelled_at + plan.release_s - ROUNDING_S
        if early or locked.reached_at:
            yield tr("{section} of {route} is released ahead of a train", **fields)


def overlap_releases(facts: StationFacts) -> Iterator[Violation]:
    """Check that no overlap is given up between the opening of the signal and the train's stop."""
    for name, locked in facts.locked_routes.items():
        end = locked.plan.end
        needed = locked.plan.overlap and locked.has_opened and not locked.train_stopped
        if end and needed and facts.own("overlap_commands", end)["command"] == "release":
            yield Violation("release", tr("the overlap of {route} is given up while a train may need it", route=name))


def switches(facts: StationFacts) -> Iterator[Violation]:
    """Judge each switch that has moved since the last step, and each crossover that has been blocked."""
    for name in facts.layout.switches:
        old = facts.before["switches"][name]
        new = facts.own("switches", name)
        moved = {old["position"], new["position"]} == {"normal", "reverse"}
        if name in facts.layout.crossovers:
            blocked = old["blocking"] != "blocked" and new["blocking"] == "blocked"
            yield from _crossover(facts, name, moved, blocked)
        if moved:
            for text in _move_errors(facts, name):
                yield Violation("switch", text)


def _move_errors(facts: StationFacts, switch: str) -> Iterator[str]:
    """Yield what is wrong with the move that this switch has just made."""
    section = facts.layout.switches[switch]

    def stayed(kind: str, name: str, field: str, value: str) -> bool:
        return facts.before[kind][name][field] == value and facts.own(kind, name)[field] == value

    if stayed("sections", section, "occupancy", "occupied"):
        yield tr("switch {switch} moves under a train", switch=switch)
    # A section may be released by hand, and locked anew in the same step.
    freed = facts.before["sections"][section]["fault_lock"] != facts.own("sections", section)["fault_lock"]
    section_locked = any(stayed("sections", section, lock, "locked") for lock in ("route_lock", "overlap_lock"))
    switch_locked = any(stayed("switches", switch, lock, "locked") for lock in ("individual_lock", "call_on_lock"))
    if (section_locked and not freed) or switch_locked or _is_held_by_hump(facts, switch):
        yield tr("switch {switch} moves while it is locked", switch=switch)
    for route, plan in facts.layout.routes.items():
        if switch in plan.track_switches and facts.is_arriving(route):  # 6.1.7.3
            yield tr("switch {switch} moves under {route}", switch=switch, route=route)
    for station in (facts, *facts.neighbours):
        for route, locked in station.locked_routes.items():
            if _relies_on(station, locked, switch) and (station is facts or locked.has_opened):
                yield tr("switch {switch} moves under {route}", switch=switch, route=route)


def _relies_on(facts: StationFacts, locked: LockedRoute, switch: str) -> bool:
    """Whether the route still needs the switch where it is: in a section that it holds, or as a flank."""
    if switch not in locked.plan.switches:
        return False
    crossover = facts.layout.crossovers.get(switch)
    section = crossover.section if crossover else facts.layout.switches.get(switch)
    held = set(locked.held) - facts.released_by_hand
    if section in locked.plan.sections:
        return section in held
    return bool(held)


def _is_held_by_hump(facts: StationFacts, switch: str) -> bool:
    circuits = (name for name, circuit in facts.layout.circuits.items() if switch in circuit.switches)
    return any(facts.before["relays"][name].get("TSJ") == "dropped" for name in circuits)


def _crossover(facts: StationFacts, name: str, moved: bool, blocked: bool) -> Iterator[Violation]:
    plan = facts.layout.crossovers[name]

    def consented(button: str) -> bool:
        if facts.true("misc", button).get("value") == "high":
            facts.last[name, button] = facts.now
        return facts.now - facts.last.get((name, button), -inf) <= facts.latency_s

    may_move = consented(plan.consent_to_move)
    may_block = consented(plan.consent_to_block)
    if may_move and facts.own("switches", name)["position"] != "normal":  # A.8.3.2.1 a): until it is back.
        facts.last[name, plan.consent_to_move] = facts.now
    if (moved and not may_move) or (blocked and not may_block):
        yield Violation("consent", tr("crossover {switch} is moved or blocked without consent", switch=name))
    if facts.is_occupied(plan.far_section) and facts.has_lasted(("under", name)) and moved:
        yield Violation("switch", tr("switch {switch} moves under a train", switch=name))
