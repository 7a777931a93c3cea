"""What routes and signals must check at the circuits of annex A, written from the standard's text."""

from collections.abc import Iterator

from cbtc_ci_link.text.language import tr
from cbtc_ci_link.tools.simulator.invariants.facts import LockedRoute, StationFacts, Violation
from cbtc_ci_link.tools.simulator.invariants.relays import CircuitFacts, is_semi_automatic

_TO_BE_OPEN = {
    ("automatic_block", "departure"): {"KXJ": "picked", "FSJ": "dropped"},  # A.2.3.3, A.2.3.4
    ("semi_automatic_block", "departure"): {"KTXZ": "picked", "FSBJ": "dropped"},  # A.3.3.3, A.3.3.4
    ("inter_station_block_1", "departure"): {"KTXZ": "picked", "FSBJ": "dropped", "QGJ": "picked"},  # A.4.3.1.3
    ("inter_station_block_2", "departure"): {"KTXZ": "picked", "FSBJ": "dropped", "QGJ": "picked"},  # A.4.3.2.3
    ("hump", "push"): {"TDZCJ": "picked", "TGJ": "picked"},  # 6.1.4.1 a), A.5.1.3
    ("hump", "shunt"): {"TDZCJ": "picked", "TGJ": "picked"},
    ("hump", "inbound"): {"TZJ": "dropped"},  # A.5.1.4
    ("depot", "entry"): {"JTJ": "picked"},  # A.9.3.3
}
_TO_BE_SET = {
    ("hump", "push"): ("YTJ", "TGJ"),  # A.5.3.1.3, A.5.1.3
    ("hump", "shunt"): ("TGJ",),
}
_FORWARD = ("LJ", "LSJ", "UJ", "USJ", "BJ", "BSJ")


def wrong_relays(facts: StationFacts, route: str, locked: LockedRoute) -> Iterator[str]:
    """Yield each relay that is against an open signal of the route."""
    for name, plan in facts.layout.circuits.items():
        circuit = CircuitFacts(facts, name)
        for role in plan.routes:
            wanted = _TO_BE_OPEN.get((plan.kind, role), {}) if route in plan.routes[role] else {}
            for relay, state in wanted.items():
                is_own_train = relay == "TGJ" and locked.pushed_over == locked.plan.sections
                is_excused = is_own_train or (relay == "QGJ" and is_semi_automatic(circuit))
                if circuit.relays[relay] != state and not is_excused:
                    yield _value(circuit, relay)


def _value(circuit: CircuitFacts, relay: str) -> str:
    return f"relays.{circuit.name}.{relay} = {circuit.relays[relay]}"


def circuits(facts: StationFacts) -> Iterator[Violation]:
    """Judge the routes that have just been set, and a hump's own signals."""
    for name, plan in facts.layout.circuits.items():
        circuit = CircuitFacts(facts, name)
        for role in plan.routes:
            for route in sorted(circuit.names(role) & facts.newly_set):
                for value in _against_setting(circuit, role):
                    yield Violation("route", tr("{route} is set with {value}", route=route, value=value))
        if plan.kind != "hump":
            continue
        if circuit.locked("push") and circuit.locked("opposing"):  # 6.1.1.1 g)
            yield Violation("conflict", tr("a push route and an opposing route of {circuit} are locked", circuit=name))
        for signal, value in _against_hump_signals(circuit):
            yield Violation("signal", tr("{signal} is open with {value}", signal=signal, value=value))


def _against_setting(circuit: CircuitFacts, role: str) -> Iterator[str]:
    """A command comes between two steps, so the relays of either may have allowed it."""
    needed = list(_TO_BE_SET.get((circuit.plan.kind, role), ()))
    is_against_the_line = circuit.plan.kind == "automatic_block" and role == "departure" and circuit.plan.reverse
    was_allowed = circuit.is_down("允许改方") or ("pull", circuit.name, "允许改方") in circuit.station.commands
    if is_against_the_line and not was_allowed:  # table A.1
        needed.append("FJ")
    for relay in needed:
        if "picked" not in (circuit.before[relay], circuit.relays[relay]):
            yield _value(circuit, relay)


def _against_hump_signals(circuit: CircuitFacts) -> Iterator[tuple[str, str]]:
    """Yield each open auxiliary or backward signal with what is against it (A.5.3.2.2, A.5.1.4).

    The checks of 6.1.4 are judged with the push route, as for any signal.
    """
    facts = circuit.station
    for aspect in ("前进", "后退"):
        if circuit.picked(aspect):
            for value in (*_against_order(circuit, aspect), *_behind_the_train(circuit)):
                yield f"{circuit.name}.{aspect}", value
    at_boundary = {facts.layout.routes[route].signal for route in circuit.names("inbound")}
    for signal in facts.open_backward_signals(circuit.name):
        for value in _against_order(circuit, "后退"):
            yield signal, value
        if signal in at_boundary:
            yield signal, _value(circuit, "TZJ")
        if ("block-signal", signal) in facts.troubles:
            yield signal, f"block-signal {signal}"


def _against_order(circuit: CircuitFacts, aspect: str) -> Iterator[str]:
    asked, opposite = (_FORWARD, ("HTJ",)) if aspect == "前进" else (("HTJ",), _FORWARD)
    wrong = [relay for relay in ("TFKJ", "SNJJ") if not circuit.picked(relay)]
    wrong += [relay for relay in opposite if circuit.picked(relay)]
    if not circuit.picked(*asked):
        wrong.append(asked[0])
    for relay in wrong:
        yield _value(circuit, relay)
    if circuit.is_down("切断推送"):
        yield f"push {circuit.name} 切断推送"


def _behind_the_train(circuit: CircuitFacts) -> Iterator[str]:
    """Once its train is wholly past, an open signal would invite a second one onto an occupied route."""
    for route in circuit.locked("push"):
        first = route.plan.sections[0]
        if route.pushed_over and not circuit.station.is_occupied(first):
            yield f"sections.{first}.occupancy = clear"
