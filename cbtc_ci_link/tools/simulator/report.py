"""The model's state in the link's terms: whole for expectations, and cut to each link's devices for sending."""

from typing import Any

from cbtc_ci_link.kernel.link.settings import SystemSettings
from cbtc_ci_link.kernel.messages.layout import Layout
from cbtc_ci_link.tools.simulator.boundary import YardLink, is_overlap_valid
from cbtc_ci_link.tools.simulator.cab import cab_output, frequency
from cbtc_ci_link.tools.simulator.circuit import Circuit
from cbtc_ci_link.tools.simulator.interlocking import Interlocking
from cbtc_ci_link.tools.simulator.lamps import panel
from cbtc_ci_link.tools.simulator.route import Route
from cbtc_ci_link.tools.simulator.rules import Rule
from cbtc_ci_link.tools.simulator.track import DeviceFlag

Devices = dict[str, dict[str, str]]
Report = dict[str, Devices]

_RELAY = {True: "picked", False: "dropped", None: "unknown"}
_IN_CAMET = {
    "red_white": "red_yellow",
    "blue": "red",
    "green_yellow": "yellow",
    "double_yellow": "yellow",
    "flashing_yellow_yellow": "yellow",
}
"""The nearest that table 7 has."""


def _lock_value(locked: object) -> str:
    return "locked" if locked else "unlocked"


def _blocking(model: Interlocking, flag: DeviceFlag, name: str) -> str:
    return "blocked" if name in model.track.flagged[flag] else "unblocked"


def report(model: Interlocking) -> Report:
    """Return the whole state of the model, by kind, device and field."""
    layout, plant, track = model.layout, model.plant, model.track
    return {
        "switches": {name: _switch(model, name) for name in layout.switches},
        "sections": {name: _section(model, name, name) for name in layout.sections},
        "logical_sections": {name: _section(model, name, parent) for name, parent in plant.parents.items()},
        "signals": {name: _signal(model, name) for name, signal in layout.signals.items() if not signal.shunt},
        "shunt_signals": {
            name: {"aspect": plant.aspect(name)} for name, signal in layout.signals.items() if signal.shunt
        },
        "routes": {
            name: {"state": route.state, "route": _route_value(model, route)} for name, route in model.routes.items()
        },
        "yard_links": {name: _yard_link(link) for name, link in model.yard_links.items()},
        "overlap_commands": {name: {"command": request.command} for name, request in model.overlap_requests.items()},
        "light_requests": _light_requests(model),
        "platform_doors": {name: plant.trackside("platform_doors", name) for name in layout.platform_doors},
        "emergency_stops": {name: plant.trackside("emergency_stops", name) for name in layout.emergency_stops},
        "obstacles": {name: plant.trackside("obstacles", name) for name in layout.obstacles},
        "flood_gates": {name: _flood_gate(model, name) for name in layout.flood_gates},
        "speed_restrictions": {
            name: {"restriction": "set" if name in track.flagged[DeviceFlag.RESTRICTED] else "none"}
            for name in layout.speed_restrictions
        },
        "misc": _misc(model),
        "power_on_locks": {"station": {"lock": _lock_value(plant.power_on_lock)}},
        "relays": {name: _relays(circuit) for name, circuit in model.circuits.items()},
        "lamps": panel(model),
        "trains": {name: {"status": train.status, "brake": train.brake} for name, train in track.trains.items()},
        "cab": _cab(model),
    }


def _yard_link(link: YardLink) -> dict[str, str]:
    return {relay: _RELAY[picked] for relay, picked in link.relays().items()}


def _relays(circuit: Circuit) -> dict[str, str]:
    return {
        relay: _RELAY[circuit.read(relay)] for relay in (*circuit.aspects, *circuit.kind.drives, *circuit.kind.reads)
    }


def _light_requests(model: Interlocking) -> Devices:
    """Return a request for each signal of a neighbour's at which one of our routes ends."""
    requests = {}
    for route in model.routes.values():
        end = route.plan.end
        if end is None or end in model.layout.signals:
            continue
        if route.held and route.conditions.wants_end_lit:
            requests[end] = {"request": "light"}
        else:
            requests.setdefault(end, {"request": "none"})
    return requests


def _switch(model: Interlocking, name: str) -> dict[str, str]:
    plant = model.plant
    return {
        "position": plant.position(name) or "undetected",
        "blocking": _blocking(model, DeviceFlag.SWITCH_BLOCKED, name),
        "individual_lock": _lock_value(plant.power_on_lock or name in plant.flagged[DeviceFlag.SWITCH_LOCKED]),
        "call_on_lock": _lock_value(model.track.call_on_lock),
        "flank_lock": _lock_value(plant.is_flank(name)),
    }


def _section(model: Interlocking, name: str, physical: str) -> dict[str, str]:
    plant = model.plant
    holder = model.routes[plant.locked[physical]] if physical in plant.locked else None
    direction: str | None = holder.plan.direction if holder else None
    for link in model.yard_links.values():
        if direction is None and link.section == physical:
            direction = link.direction
    values = {
        "occupancy": plant.occupancy(name) or "occupied",
        "route_lock": _lock_value(plant.is_locked(physical)),
        "fault_lock": _lock_value(plant.power_on_lock or (holder and physical in holder.fault_locked)),  # CTCS-2 3.5
        "overlap_lock": _lock_value(plant.overlaps and plant.overlaps_on(name)),
        "direction": direction or "none",
        "blocking": _blocking(model, DeviceFlag.SECTION_BLOCKED, physical),
    }
    if name == physical:
        values["arb"] = "arb" if name in plant.flagged[DeviceFlag.ARB] else "not_arb"
    return values


def _signal(model: Interlocking, name: str) -> dict[str, str]:
    plant = model.plant
    approach_locked = any(route.approach_locked and route.plan.signal == name for route in model.routes.values())
    return {
        "aspect": plant.aspect(name),
        "lamp": "lit" if plant.is_lit(name) else "dark",
        "approach_lock": _lock_value(approach_locked),
        "overlap": "valid" if is_overlap_valid(plant, name) else "invalid",
        "blocking": _blocking(model, DeviceFlag.SIGNAL_BLOCKED, name),
    }


def _route_value(model: Interlocking, route: Route) -> str:
    """Return the route's kind from its locking until its last section is released (CTCS-2 7.4.9.2)."""
    shown = route.held if model.plant.obeys(Rule.ROUTE_MESSAGE) else route.open
    return route.plan.kind if shown and route.plan.kind != "shunt" and not route.is_continuation else "none"


def _flood_gate(model: Interlocking, name: str) -> dict[str, str]:
    permission = "granted" if model.lets_close(name) else "refused"
    return model.plant.trackside("flood_gates", name) | {"close_permission": permission}


def _misc(model: Interlocking) -> Devices:
    high = {name: name in model.track.flagged[DeviceFlag.HIGH] for name in model.layout.misc}
    for crossover in model.crossovers.values():
        high |= crossover.misc()
    for circuit in model.circuits.values():
        high |= circuit.misc()
    if model.plant.power_on_lock:
        high = dict.fromkeys(high, False)
    return {name: {"value": "high" if is_high else "low"} for name, is_high in high.items()}


def _cab(model: Interlocking) -> Devices:
    sections = {}
    for name, last in model.codes.items():
        assert model.layout.cab is not None
        code = None if name in model.track.flagged[DeviceFlag.UNCODED] else last
        display, outputs = cab_output(code, last)
        hz = f"{frequency(code, model.layout.cab.plan):g}" if code else "none"
        sections[name] = {"code": str(code or "none"), "hz": hz, "display": display, "outputs": outputs}
    return sections


def snapshot(reported: Report, settings: SystemSettings) -> dict[str, Any]:
    """The `send` of a snapshot. A device that the layout does not model is left out, and so goes as its safe side."""
    return {link.name: _for_link(reported, link.send) for link in settings.links}


def _for_link(reported: Report, layout: Layout) -> Report:
    state: Report = {}
    for message in layout.messages:
        for device in message.devices:
            values = _device_values(reported, message.type.kind, device.name)
            sent = {field.name: values[field.name] for field in message.type.fields if field.name in values}
            if sent.get("aspect") in _IN_CAMET and sent["aspect"] not in message.type.fields[0].codes:
                sent["aspect"] = _IN_CAMET[sent["aspect"]]
            state.setdefault(message.type.kind, {})[device.name] = sent
    return state


def _device_values(reported: Report, kind: str, name: str) -> dict[str, str]:
    station = reported["power_on_locks"]["station"]
    if kind == "power_on_locks":
        return station
    if kind == "misc" and station["lock"] == "locked":  # TB/T 3027 6.4 c). Only the station file knows its safe side.
        return {}
    if kind == "signals" and name in reported["overlap_commands"]:  # CAMET carries the command in the signal.
        return {"overlap_command": reported["overlap_commands"][name]["command"]}
    if kind == "cross_checks":
        kind = "yard_links"
    return reported.get(kind, {}).get(name, {})
