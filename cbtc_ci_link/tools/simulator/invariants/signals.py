"""No two conflicting signals are open, and no signal is open without what it stands for."""

from collections.abc import Callable, Iterator, Mapping
from math import inf

from cbtc_ci_link.text.language import tr
from cbtc_ci_link.tools.simulator.invariants.scene import OPEN_FOR, Finding, Scene, Setting

_NON_COMMUNICATING_S = 12.1
_LAMP_IS_WHOLE = ("red", "blue", "stop", *(aspect for aspects in OPEN_FOR.values() for aspect in aspects))
_NEEDS_PICKED = {
    ("automatic_block", "departure"): "KXJ",
    ("semi_automatic_block", "departure"): "KTXZ",
    ("inter_station_block_1", "departure"): "KTXZ",
    ("inter_station_block_2", "departure"): "KTXZ",
    ("hump", "push"): "TDZCJ",
    ("hump", "shunt"): "TDZCJ",
    ("depot", "entry"): "JTJ",
}


def conflicts(scene: Scene) -> Iterator[Finding]:
    opened = [(name, setting.plan) for name, setting in scene.settings.items() if setting.open]
    for name, plan in opened:
        others = [other for other, its in opened if other != name and set(its.sections) & set(plan.sections)]
        others += [other for _, other, its in scene.facing(plan.towards) if its.open] if plan.towards else []
        for other in others:
            yield Finding("conflict", tr("the signals of {route} and {other} are both open", route=name, other=other))
    for signal in scene.layout.signals.keys() - {plan.signal for _, plan in opened}:
        if any(scene.aspect(signal) in aspects for aspects in OPEN_FOR.values()):
            yield Finding("signal", tr("{signal} is open with no route locked", signal=signal))


def open_signals(scene: Scene) -> Iterator[Finding]:
    for name, setting in scene.settings.items():
        if not setting.open:
            continue
        wrong = [value for _, value in _unmet(scene, setting, scene.heard)]
        wrong += [value for key, value in _unmet(scene, setting, scene.true) if scene.has_lasted((name, key))]
        for value in (*wrong, *_lost_links(scene, setting), *_dropped_relays(scene, name), *_mute(scene, setting)):
            yield Finding("signal", tr("the signal of {route} is open with {value}", route=name, value=value))


def _unmet(scene: Scene, setting: Setting, read: Callable[[str, str], Mapping[str, str]]) -> Iterator[tuple[str, str]]:
    """The key of each value that is not right for an open signal, and the two in words."""
    plan, layout = setting.plan, scene.layout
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
    all_locked = any(switch["call_on_lock"] == "locked" for switch in scene.station.report["switches"].values())
    excused = ("undetected",) if plan.kind == "call_on" and all_locked else ()
    wanted += [("switches", name, "position", (position, *excused)) for name, position in plan.switches.items()]
    if plan.kind != "call_on":
        link_section = layout.yard_links[plan.towards].section if plan.towards else None
        wanted += [("sections", name, "occupancy", ("clear",)) for name in (*plan.sections, link_section) if name]
    if plan.end and plan.end_open:
        wanted.append(("signals", plan.end, "aspect", OPEN_FOR[plan.kind]))
    elif plan.end:
        wanted.append(("signals", plan.end, "aspect", _LAMP_IS_WHOLE))
    if plan.end and plan.overlap:
        wanted.append(("signals", plan.end, "overlap", ("valid",)))
    for kind, name, field, right in wanted:
        if (value := read(kind, name).get(field, "unknown")) not in right:
            yield f"{kind}.{name}.{field}", f"{kind}.{name}.{field} = {value}"


def _lost_links(scene: Scene, setting: Setting) -> Iterator[str]:
    """CAMET 5.3.1.3.2 d): a signal for a route to the neighbour goes to stop."""
    far = scene.layout.yard_links[setting.plan.towards].far if setting.plan.towards else None
    for name, update in scene.station.updates.items():
        if update.state == "safe" and any(far in update.receive.get(k, ()) for k in ("yard_links", "cross_checks")):
            yield f"{name}.link = safe"


def _dropped_relays(scene: Scene, route: str) -> Iterator[str]:
    for name, circuit in scene.layout.circuits.items():
        for role, routes in circuit.routes.items():
            relay = _NEEDS_PICKED.get((circuit.kind, role))
            if relay and route in routes and (state := scene.own("relays", name)[relay]) != "picked":
                yield f"relays.{name}.{relay} = {state}"


def _mute(scene: Scene, setting: Setting) -> Iterator[str]:
    for train, place in scene.places.items():
        near = {place, scene.layout.parents[place]} & set(setting.plan.approach)
        silent_s = scene.now - scene.radio_lost_at.get(train, inf)
        if near and silent_s > _NON_COMMUNICATING_S and setting.plan.kind != "call_on":
            yield tr("{train} before it, without radio for over 12 s", train=train)
