"""The invariants of annex A's relays, written from the standard's text. They do not read `annex_a.yaml`.

Each function is one clause's list of relays. A row says when its relay may pick up and when it may drop.
"""

from collections.abc import Callable, Iterator
from math import inf
from typing import NamedTuple

from cbtc_ci_link.text.language import mark, tr
from cbtc_ci_link.tools.simulator.invariants.facts import ROUNDING_S, LockedRoute, StationFacts, Violation
from cbtc_ci_link.tools.simulator.report import Report

_SNAPSHOT_AGE_S = 0.11
"""A packet carries the state of its sender's last step, or of the one before."""
_NORMALLY_PICKED = ("FSJ", "CFJ", "FSBJ", "DZCJ", "TSJ")
_ON_THE_LINK = {"TJKJ1": "TJKJ1", "JTAJ": "JTA"}


class Row(NamedTuple):
    """One relay's clause. It must move as soon as it may, unless the row gives a narrower `must`."""

    clause: str
    relay: str
    may_pick: bool
    may_drop: bool
    must_pick: bool | None = None
    must_drop: bool | None = None


def _while(clause: str, relay: str, is_picked: bool) -> Row:
    return Row(clause, relay, may_pick=is_picked, may_drop=not is_picked)


class CircuitFacts:
    """One circuit's relays, buttons and routes at this step."""

    def __init__(self, facts: StationFacts, name: str) -> None:
        self.name = name
        self.station = facts
        self.plan = facts.layout.circuits[name]
        self.relays = facts.own("relays", name)
        self.before = facts.before["relays"][name]

    def picked(self, *relays: str) -> bool:
        """Whether any of the relays is picked."""
        return any(self.relays[relay] == "picked" for relay in relays)

    def dropped(self, relay: str) -> bool:
        return self.relays[relay] == "dropped"

    def is_down(self, button: str) -> bool:
        """Whether a button that stays down is pressed."""
        return (self.name, button) in self.station.buttons_down

    def is_pushed(self, button: str) -> bool:
        """Whether the button has been pressed in this step."""
        return ("push", self.name, button) in self.station.commands

    def is_within(self, seconds: float, relay: str, starts: bool) -> bool:
        """Whether a timed relay's time runs. It `starts` anew in this step."""
        key = (self.name, relay)
        if starts:
            self.station.timers[key] = self.station.now
        return self.station.now < self.station.timers.get(key, -inf) + seconds - ROUNDING_S

    def names(self, role: str) -> set[str]:
        return set(self.plan.routes.get(role, ()))

    def locked(self, *roles: str) -> list[LockedRoute]:
        """Return the locked routes of these roles. A continuation is no departure."""
        found = []
        for role in roles:
            for name in self.plan.routes.get(role, ()):
                route = self.station.locked_routes.get(name)
                if route and not (role == "departure" and route.is_continuation):
                    found.append(route)
        return found

    def note_history(self) -> None:
        """Remember when each relay last picked up and dropped, and when the neighbour's last had each state."""
        facts = self.station
        for relay, state in self.relays.items():
            if state != self.before[relay]:
                facts.last[state, self.name, relay] = facts.now
            if relay in _ON_THE_LINK and self.plan.linked:
                value = facts.true("misc", self.plan.prefix + _ON_THE_LINK[relay]).get("value")
                facts.last["was", self.name, relay, "picked" if value == "high" else "dropped"] = facts.now

    def is_fresh(self, relay: str, state: str, since: tuple[str, str]) -> bool:
        """Whether a neighbour's relay reads so, and really was so at some time after an event of ours."""
        if self.relays[relay] != state or not self.plan.linked:
            return self.relays[relay] == state
        last = self.station.last
        event_at = last.get((since[0], self.name, since[1]), -inf)
        return last.get(("was", self.name, relay, state), -inf) >= event_at - _SNAPSHOT_AGE_S


def _timed(circuit: CircuitFacts, clause: str, relay: str, button: str, seconds: float) -> Row:
    return _while(clause, relay, circuit.is_within(seconds, relay, circuit.is_pushed(button)))


def _automatic_block(circuit: CircuitFacts) -> Iterator[Row]:
    auxiliary = circuit.is_down("总辅助")
    departure_set = bool(circuit.names("departure") & circuit.station.newly_set)
    yield _while("A.2.3.1 a)", "ZFAJ", auxiliary)
    yield _while("A.2.3.1 b)", "JFAJ", circuit.is_within(25, "JFAJ", auxiliary and circuit.is_pushed("接车辅助")))
    yield _while("A.2.3.1 c)", "FFAJ", circuit.is_within(25, "FFAJ", auxiliary and circuit.is_pushed("发车辅助")))
    yield _while("A.2.3.1 d)", "FAJ", circuit.is_within(3, "FAJ", departure_set))
    yield _while("A.2.3.1 e)", "FSJ", not circuit.locked("departure"))
    yield _while("A.2.3.1 f)", "CFJ", not any(route.was_occupied for route in circuit.locked("departure", "shunt")))


def _jsbj(circuit: CircuitFacts, clause: str, line_is_free: bool) -> Row:
    """A train at the neighbour's may have approached before we hear of it, so `may` and `must` differ."""
    routes = [route for route in circuit.locked("reception") if route.plan.sections[0] in route.held]
    surely = any(route.surely_approached for route in routes)
    perhaps = any(route.perhaps_approached for route in routes)
    return Row(clause, "JSBJ", perhaps, line_is_free and not surely, surely, line_is_free and not perhaps)


def _semi_automatic_block(circuit: CircuitFacts) -> Iterator[Row]:
    yield _jsbj(circuit, "A.3.3.1 a)", line_is_free=True)
    yield _while("A.3.3.1 b)", "FSBJ", not circuit.locked("departure"))
    yield _timed(circuit, "A.3.3.1 c)", "BSAJ", "闭塞", 3)
    yield _timed(circuit, "A.3.3.1 d)", "FUAJ", "复原", 3)
    yield _timed(circuit, "A.3.3.1 e)", "SGAJ", "事故", 3)


def is_semi_automatic(circuit: CircuitFacts) -> bool:
    """Whether an inter-station block is known to be worked as semi-automatic block (tables A.10 and A.11)."""
    if circuit.plan.kind == "inter_station_block_1":
        return circuit.picked("JTZJ") and circuit.dropped("JSYJ")
    return circuit.picked("RBSJ") and circuit.dropped("ZBSJ")


def _inter_station_block(circuit: CircuitFacts) -> Iterator[Row]:
    awaits_train = any(not route.was_occupied for route in circuit.locked("departure"))
    yield _jsbj(circuit, "A.4.3.1.1 a)", line_is_free=circuit.picked("QGJ") or is_semi_automatic(circuit))
    yield _while("A.4.3.1.1 b)", "FSBJ", not circuit.locked("departure"))
    yield _timed(circuit, "A.4.3.1.1 f)", "JFLAJ", "计轴复零", 13)
    yield _timed(circuit, "A.4.3.1.1 g)", "BSAJ1", "闭塞", 3)
    yield _timed(circuit, "A.4.3.1.1 h)", "SGAJ1", "事故", 3)
    yield _timed(circuit, "A.4.3.1.1 i)", "FUAJ1", "复原", 3)
    if circuit.plan.kind == "inter_station_block_1":
        yield _while("A.4.3.1.1 c)", "LFZJ", awaits_train)
        yield _timed(circuit, "A.4.3.1.1 d)", "JSYAJ", "计轴使用", 3)
        yield _timed(circuit, "A.4.3.1.1 e)", "JTZAJ", "计轴停用", 3)
    else:
        yield _while("A.4.3.2.1 c)", "GJJ", awaits_train)
        yield _while("A.4.3.2.1 d)", "BSQAJ", circuit.is_down("闭塞切换"))


def _hump(circuit: CircuitFacts) -> Iterator[Row]:
    push = circuit.locked("push")
    unopposed = bool(push) and not circuit.locked("opposing")
    occupied = any(circuit.station.occupied_among(route.held) for route in push)
    repeats = circuit.picked("TFKJ") and not circuit.is_down("切断推送")
    yield Row("A.5.3.1.1 a)", "XZFJ", may_pick=unopposed and circuit.picked("前进", "后退"), may_drop=not push)
    yield _while("A.5.3.1.1 b)", "LKJ", any(route.auxiliary_has_opened for route in push) and not occupied)
    yield _while("A.5.3.1.1 c)", "DZCJ", not circuit.locked("push", "shunt"))
    yield _while("A.5.3.1.1 d)", "TZJ", bool(push))
    yield Row("A.5.3.2.1 a)", "TFKJ", may_pick=unopposed, may_drop=not push)
    yield _while("A.5.3.2.1 b)", "TSGJ", repeats and circuit.picked("LSJ", "BSJ", "USJ", "HTJ"))
    yield _while("A.5.3.2.1 c)", "TLJ", repeats and circuit.picked("LJ", "LSJ"))
    yield _while("A.5.3.2.1 d)", "TBJ", repeats and circuit.picked("BJ", "BSJ"))
    yield _while("A.5.4", "ZXJ", circuit.picked("XZFJ") and circuit.dropped("LKJ"))


def _simple_hump(circuit: CircuitFacts) -> Iterator[Row]:
    facts, plan = circuit.station, circuit.plan
    offered = circuit.is_down("允许驼峰控制")
    both_lifted = not offered and circuit.is_fresh("TJKJ1", "dropped", since=("pull", "允许驼峰控制"))
    accepted = circuit.picked("YTKJ") and circuit.is_fresh("TJKJ1", "picked", since=("picked", "YTKJ"))
    line_is_ready = not facts.occupied_among(plan.fouling) and _lie_right_and_unlocked(circuit)
    handed_over = circuit.picked("TJKJ1") and circuit.dropped("JQJ") and line_is_ready
    handed_back = circuit.dropped("TJKJ1") and circuit.picked("JQJ")
    taken_back = circuit.dropped("YTKJ") and circuit.dropped("TKXJ") and circuit.picked("JQJ")
    line_is_clear = not facts.occupied_among(plan.sections) or circuit.is_pushed("驼峰故障恢复")
    # Over a link each of these waits for the echo, for as long as that takes.
    at_once = not plan.linked
    yield Row("A.6.3.1 a)", "YTKJ", offered, both_lifted, must_drop=both_lifted and at_once)
    yield Row("A.6.3.1 b)", "TKXJ", handed_over, handed_back, must_pick=False, must_drop=handed_back and at_once)
    yield Row("A.6.1.3", "TKXJ", accepted, may_drop=True, must_pick=False, must_drop=False)
    yield Row("A.6.3.1 c)", "TSJ", taken_back and line_is_clear, circuit.picked("TKXJ"), must_pick=False)
    yield _while("A.6.4", "DXJ", any(route.open for route in circuit.locked("shunt")))
    siding = facts.own("switches", plan.siding_switch or "")
    siding_section = facts.layout.switches.get(plan.siding_switch or "")
    yield _while("A.6.4", "DBJ", siding.get("position") == "normal")
    yield _while("A.6.4", "FBJ", siding.get("position") == "reverse")
    yield _while("A.6.4", "DGJ", siding_section is not None and not facts.is_occupied(siding_section))
    is_locked = circuit.picked("TKXJ") and circuit.dropped("TSJ")
    yield Row("A.6.4", "推送进路锁闭", is_locked, may_drop=True, must_pick=False, must_drop=not is_locked)


def _lie_right_and_unlocked(circuit: CircuitFacts) -> bool:
    """Whether the push line's switches are in position, and free of each lock of 6.1.5.2."""
    facts = circuit.station
    for name, position in circuit.plan.switches.items():
        switch = facts.own("switches", name)
        section = facts.layout.switches[name]
        locks = [switch[lock] for lock in ("individual_lock", "call_on_lock", "flank_lock")]
        in_a_route = any(section in route.held for route in facts.locked_routes.values())
        if switch["position"] != position or "locked" in locks or in_a_route or facts.is_occupied(section):
            return False
    return True


def _depot(circuit: CircuitFacts) -> Iterator[Row]:
    facts, entries = circuit.station, circuit.names("entry")
    cancelled = circuit.is_pushed("总取消") or any(("cancel", route) in facts.commands for route in entries)
    used = bool(entries & facts.passed)
    consents = circuit.is_fresh("JTAJ", "picked", since=("dropped", "JTJ"))
    ends = used or cancelled
    yield Row("A.9.3.1", "JTJ", consents, ends, must_pick=consents and not ends and not circuit.plan.linked)


_TABLES: dict[str, Callable[[CircuitFacts], Iterator[Row]]] = {
    "automatic_block": _automatic_block,
    "semi_automatic_block": _semi_automatic_block,
    "inter_station_block_1": _inter_station_block,
    "inter_station_block_2": _inter_station_block,
    "hump": _hump,
    "simple_hump": _simple_hump,
    "depot": _depot,
}


def with_normal_relays(report: Report) -> Report:
    """Return a station's first report with each relay in its normal state (常态), so that its first move is judged."""
    normal = {}
    for circuit, states in report["relays"].items():
        normal[circuit] = {relay: "picked" if relay in _NORMALLY_PICKED else "dropped" for relay in states}
    return report | {"relays": normal}


def relays(facts: StationFacts) -> Iterator[Violation]:
    """Judge every relay that a circuit drives."""
    for name in facts.layout.circuits:
        circuit = CircuitFacts(facts, name)
        circuit.note_history()
        for row in _TABLES[circuit.plan.kind](circuit):
            template = _breach(circuit, row)
            if template:
                clause = "6.4 b)" if facts.starting else row.clause
                yield Violation(row.relay, tr(template, relay=row.relay, circuit=name, clause=clause))
        if _hump_relies_on_the_line(circuit) and circuit.picked("TSJ"):
            text = tr("TSJ of {circuit} is picked while the hump reads that the push line is locked", circuit=name)
            yield Violation("hand_over", text)


def _breach(circuit: CircuitFacts, row: Row) -> str | None:
    """Return the template that says what the relay has done against its row, if anything."""
    is_picked = circuit.picked(row.relay)
    was_picked = circuit.before[row.relay] == "picked"
    if circuit.station.starting:
        is_wrong = is_picked
    elif ("power-on",) in circuit.station.commands:
        is_wrong = False
    elif is_picked:
        must_drop = row.may_drop if row.must_drop is None else row.must_drop
        is_wrong = must_drop or not (was_picked or row.may_pick)
    else:
        must_pick = row.may_pick if row.must_pick is None else row.must_pick
        is_wrong = must_pick or (was_picked and not row.may_drop)
    if not is_wrong:
        return None
    if is_picked:
        return mark("{relay} of {circuit} is picked, against TB/T 3027 {clause}")
    return mark("{relay} of {circuit} is dropped, against TB/T 3027 {clause}")


def _hump_relies_on_the_line(circuit: CircuitFacts) -> bool:
    """A.6.1.3: the cabin has not got the push line back for as long as the hump reads that it has it."""
    if circuit.plan.kind != "simple_hump" or not circuit.plan.linked:
        return False
    for neighbour in circuit.station.neighbours:
        update = neighbour.station.updates.get(circuit.station.name)
        misc = update.receive.get("misc", {}) if update and update.state == "up" else {}
        if misc.get(circuit.plan.prefix + "推送进路锁闭", {}).get("value") == "high":
            return True
    return False
