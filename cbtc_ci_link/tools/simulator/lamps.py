"""The panel's lamps (表示灯) of TB/T 3027 annex A. A lamp whose relay is unknown shows what permits least."""

from collections.abc import Iterator

from cbtc_ci_link.tools.simulator.annex import Colour, holds
from cbtc_ci_link.tools.simulator.boundary import Crossover, YardLink
from cbtc_ci_link.tools.simulator.circuit import Circuit
from cbtc_ci_link.tools.simulator.interlocking import Interlocking
from cbtc_ci_link.tools.simulator.plant import TRAIN_PROCEED, Plant

Lamps = Iterator[tuple[str, Colour]]


def panel(model: Interlocking) -> dict[str, dict[str, str]]:
    """Return each lamp's colour, under the name of its circuit, yard link, switch or signal."""
    plant = model.plant
    lamps: dict[str, dict[str, str]] = {}
    for name, circuit in model.circuits.items():
        lamps.setdefault(name, {}).update(_circuit(circuit))
    for name, link in model.yard_links.items():
        lamps.setdefault(name, {}).update(_yard_link(link, plant))
    for name, crossover in model.crossovers.items():
        lamps.setdefault(name, {}).update(_crossover(crossover, plant))
    for route in model.layout.routes.values():
        for name in route.driven_switches:
            lamps.setdefault(name, {})["挤岔"] = _lit("red", model.switches.has_alarm(name))
    for name, signal in model.layout.signals.items():
        if signal.permissive:
            lamps.setdefault(name, {})["容许"] = _lit("blue", plant.shows_permissive(name))
    return lamps


def _lit(colour: Colour, is_lit: bool) -> Colour:
    return colour if is_lit else "dark"


def _circuit(circuit: Circuit) -> Lamps:
    for lamp, colours in circuit.kind.lamps.items():
        shown = (colour for colour, condition in colours.items() if holds(condition, circuit.read))
        yield lamp, next(shown, "dark")


def _yard_link(link: YardLink, plant: Plant) -> Lamps:
    """Table A.20."""
    if plant.relay(link.name, "zcj") == "picked":
        yield "照查", "dark"
    else:
        yield "照查", "white" if plant.relay(link.name, "zj") == "picked" else "green"
    yield "接近", _lit("red", plant.relay(link.name, "jgj") != "picked")
    ends = [plant.aspect(route.plan.end) for route in link.outward if route.plan.end]
    if any(aspect in TRAIN_PROCEED for aspect in ends):
        yield "邻场信号", "green"
    else:
        yield "邻场信号", _lit("white", "proceed" in ends)
    if link.section is None:
        return
    if not plant.is_clear(link.section):
        yield "轨道区段", "red"
    else:
        yield "轨道区段", "white" if any(route.held for route in link.outward) else "light_blue"


def _crossover(crossover: Crossover, plant: Plant) -> Lamps:
    """Tables A.23 and A.25."""
    plan = crossover.plan
    yield "道岔区段", "light_blue" if plant.is_clear(plan.far_section) else "red"
    if plan.controlling:
        yield "同意动岔", _lit("white", crossover.is_high(plan.consent_to_move))
        yield "同意岔封", _lit("white", crossover.is_high(plan.consent_to_block))
        yield "道岔锁闭", _lit("white", not crossover.is_high(plan.not_locked))
    else:
        yield "同意动岔", _lit("white", plan.consent_to_move in crossover.pressed)
        yield "岔封", _lit("red", not crossover.is_high(plan.not_blocked))
