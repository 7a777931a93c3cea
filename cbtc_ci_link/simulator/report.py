"""The model's state in the link's words: whole for expectations, and cut to each link's devices for sending."""

from collections.abc import Iterator
from typing import Any

from cbtc_ci_link.link.settings import SystemSettings
from cbtc_ci_link.messages.layout import Layout
from cbtc_ci_link.simulator.cab import cab_output, frequency
from cbtc_ci_link.simulator.interlocking import Interlocking
from cbtc_ci_link.simulator.route import Route
from cbtc_ci_link.simulator.rules import Rule

Devices = dict[str, dict[str, str]]
Report = dict[str, Devices]


def _lock(locked: object) -> str:
    return "locked" if locked else "unlocked"


def _relay(picked: object) -> str:
    return "picked" if picked else "dropped"


def report(model: Interlocking) -> Report:
    layout, plant = model.layout, model.plant
    asking = {
        route.plan.end: route.overlap_command for route in model.routes.values() if route.overlap_command != "none"
    }
    overlaps = {r.end: asking.get(r.end, "none") for r in layout.routes.values() if r.overlap and r.end}
    lit = {route.plan.end for route in model.routes.values() if route.wants_end_lit}
    far_ends = {r.end: None for r in layout.routes.values() if r.end and r.end not in layout.signals}

    def inputs(kind: str, field: str, safe: str, tripped: str) -> Devices:
        return {name: {field: safe if plant.is_safe(kind, name) else tripped} for name in getattr(layout, kind)}

    return {
        "switches": {name: _switch(model, name) for name in layout.switches},
        "sections": {name: _section(model, name, name) for name in layout.sections},
        "logical_sections": {name: _section(model, name, parent) for name, parent in plant.parents.items()},
        "signals": {name: _signal(model, name) for name, signal in layout.signals.items() if not signal.shunt},
        "shunt_signals": {
            name: {"aspect": plant.aspect(name)} for name, signal in layout.signals.items() if signal.shunt
        },
        "routes": {name: {"state": route.state, "route": _route(model, route)} for name, route in model.routes.items()},
        "yard_links": {name: _yard_link(model, name) for name in layout.yard_links},
        "overlap_commands": {name: {"command": command} for name, command in overlaps.items()},
        "light_requests": {name: {"request": "light" if name in lit else "none"} for name in far_ends},
        "platform_doors": inputs("platform_doors", "door", "closed_locked", "open"),
        "emergency_stops": inputs("emergency_stops", "button", "released", "pressed"),
        "obstacles": inputs("obstacles", "obstacle", "absent", "present"),
        "misc": {n: {"value": "high" if v else "low"} for c in model.crossovers.values() for n, v in c.misc().items()},
        "power_on_locks": {"station": {"lock": _lock(plant.power_on_lock)}},
        "trains": {name: {"status": train.status, "brake": train.brake} for name, train in plant.trains.items()},
        "cab": dict(_cab(model)),
    }


def _switch(model: Interlocking, name: str) -> dict[str, str]:
    return {
        "position": model.plant.positions[name],
        "blocking": "blocked" if name in model.plant.blocked else "unblocked",
        "individual_lock": _lock(model.plant.power_on_lock),
        "call_on_lock": "unlocked",
        "flank_lock": "unlocked",
    }


def _section(model: Interlocking, name: str, physical: str) -> dict[str, str]:
    plant = model.plant
    holder = plant.locked.get(physical)
    return {
        "occupancy": plant.occupancy(name),
        "route_lock": _lock(plant.is_locked(physical)),
        "fault_lock": _lock(plant.power_on_lock),  # CTCS-2 3.5
        "overlap_lock": _lock(plant.in_overlap(name)),
        "direction": model.routes[holder].plan.direction if holder else model.directions.get(physical, "none"),
        "blocking": "unblocked",
    }


def _signal(model: Interlocking, name: str) -> dict[str, str]:
    plant = model.plant
    valid = name in plant.overlaps and all(map(plant.is_clear, model.layout.signals[name].overlap))
    return {
        "aspect": plant.aspect(name),
        "lamp": "lit" if plant.is_lit(name) else "dark",
        "approach_lock": _lock(any(r.approach_locked for r in model.routes.values() if r.plan.signal == name)),
        "overlap": "valid" if valid else "invalid",
        "blocking": "unblocked",
    }


def _route(model: Interlocking, route: Route) -> str:
    """7.4.9.2: from locking, before the signal clears, until the last section is released."""
    shown = route.held if model.plant.obeys(Rule.ROUTE_MESSAGE) else route.open
    return route.plan.kind if shown and route.plan.kind != "shunt" else "none"


def _yard_link(model: Interlocking, name: str) -> dict[str, str]:
    """TB/T 3027 A.7.3.1."""
    plant, routes, section = model.plant, model.routes_towards(name), model.layout.yard_links[name].section
    coming = any(route.entered and route.plan.kind != "shunt" for route in routes)
    on_the_link = section in model.layout.sections and not plant.is_clear(section or "")
    return {
        "zcj": _relay(not routes and not plant.power_on_lock),
        "zj": _relay(any(route.plan.kind == "shunt" for route in routes)),
        "jgj": _relay(not coming and not on_the_link and not plant.power_on_lock),
    }


def _cab(model: Interlocking) -> Iterator[tuple[str, dict[str, str]]]:
    for name, last in model.codes.items():
        assert model.layout.cab is not None
        code = None if name in model.uncoded else last
        display, outputs = cab_output(code, last)
        hz = f"{frequency(code, model.layout.cab.plan):g}" if code else "none"
        yield name, {"code": str(code or "none"), "hz": hz, "display": display, "outputs": outputs}


def snapshot(whole: Report, settings: SystemSettings) -> dict[str, Any]:
    """The `send` of a snapshot. A device that the layout does not model is left out, and so goes as its safe side."""
    return {link.name: _for_link(whole, link.send) for link in settings.links}


def _for_link(whole: Report, layout: Layout) -> Report:
    state: Report = {}
    for block in layout.blocks:
        for device in block.devices:
            values = _values(whole, block.type.kind, device.name)
            sent = {field.name: values[field.name] for field in block.type.fields if field.name in values}
            if sent.get("aspect") == "red_white" and "red_white" not in block.type.fields[0].codes:
                sent["aspect"] = "red_yellow"  # CAMET's call-on.
            state.setdefault(block.type.kind, {})[device.name] = sent
    return state


def _values(whole: Report, kind: str, name: str) -> dict[str, str]:
    if kind == "power_on_locks":
        return whole[kind]["station"]
    if kind == "signals" and name in whole["overlap_commands"]:  # CAMET carries the command in the signal.
        return {"overlap_command": whole["overlap_commands"][name]["command"]}
    return whole.get("yard_links" if kind == "cross_checks" else kind, {}).get(name, {})
