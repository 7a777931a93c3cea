"""Checks that every name in a layout is the station's own, or one that a neighbour sends."""

from collections import Counter
from collections.abc import Collection, Iterable, Iterator

from cbtc_ci_link.kernel.link.settings import SystemSettings
from cbtc_ci_link.service.config.validation import Keys
from cbtc_ci_link.text.formats import choices, quoted
from cbtc_ci_link.text.language import tr
from cbtc_ci_link.tools.simulator.annex import kinds
from cbtc_ci_link.tools.simulator.circuit import linked_names
from cbtc_ci_link.tools.simulator.plan import CircuitPlan, Layout, RoutePlan
from cbtc_ci_link.tools.simulator.plant import TRACKSIDE

Reference = tuple[Keys, Iterable[str | None], Collection[str]]
"""Where names stand, the names, and those that are right there."""


class _Known:
    def __init__(self, layout: Layout, settings: SystemSettings) -> None:
        blocks = [block for link in settings.links for block in link.receive.messages]
        self._far = Counter((block.type.kind, device.name) for block in blocks for device in block.devices)
        self.sections = [*layout.sections, *layout.parents, *self.far("sections", "logical_sections")]
        self.signals = [*layout.signals, *self.far("signals", "shunt_signals")]

    def far(self, *kinds: str) -> list[str]:
        """A name that two neighbours send stands for neither."""
        return [name for (kind, name), count in self._far.items() if kind in kinds and count == 1]


def layout_errors(layout: Layout, settings: SystemSettings) -> Iterator[tuple[Keys, str]]:
    known = _Known(layout, settings)
    for keys, names, right in _references(layout, known):
        for name in names:
            if name is not None and name not in right:
                yield (
                    keys,
                    tr(
                        "{name} is not a device that fits here: {advice}",
                        name=quoted(name),
                        advice=choices(name, right),
                    ),
                )
    for name, route in layout.routes.items():
        if route.end is None and (route.end_open or route.overlap):
            yield ("routes", name), tr("end_open and overlap are about the signal at its end: add end")
        if route.rear_part and route.comes_from is None:
            yield ("routes", name), tr("a rear part follows the neighbour's route over a yard link: add comes_from")
        if len(set(route.sections)) != len(route.sections):
            yield ("routes", name, "sections"), tr("a section is repeated")
        if route.aspect == "red_yellow" and route.kind != "call_on":
            yield ("routes", name, "aspect"), tr("red_yellow is a call-on aspect: add kind: call_on")
    for name, circuit in layout.circuits.items():
        yield from ((("circuits", name, key), text) for key, text in _circuit_errors(circuit, known))


def _circuit_errors(circuit: CircuitPlan, known: _Known) -> Iterator[tuple[str, str]]:
    if circuit.kind not in kinds():
        yield "kind", unknown(circuit.kind, kinds())
        return
    kind = kinds()[circuit.kind]
    yield from (("routes", unknown(role, kind.roles)) for role in circuit.routes if role not in kind.roles)
    if circuit.linked and not kind.receives:
        yield "linked", tr("the annex lists nothing that this kind of circuit exchanges: remove linked")
    for relay, name in linked_names(circuit).items():
        if name not in known.far("misc") and relay not in kind.optional:
            yield "linked", tr("the station file receives no misc device {name}", name=quoted(name))


def unknown(word: str, known: Collection[str]) -> str:
    return tr("{word} is unknown here: {advice}", word=quoted(word), advice=choices(word, known))


def _references(layout: Layout, known: _Known) -> Iterator[Reference]:
    yield ("logical_sections",), layout.logical_sections, layout.sections
    yield ("switches",), layout.switches.values(), layout.sections
    for name, signal in layout.signals.items():
        yield ("signals", name, "overlap"), signal.overlap, [*layout.sections, *layout.parents]
    for name, route in layout.routes.items():
        yield from ((("routes", name, key), names, right) for key, names, right in _of_route(route, layout, known))
    for name, link in layout.yard_links.items():
        yield ("yard_links", name, "far"), [link.far], known.far("yard_links", "cross_checks")
        yield ("yard_links", name, "section"), [link.section], known.sections
    for name, crossover in layout.crossovers.items():
        keys = ("crossovers", name)
        yield keys, [name], layout.switches if crossover.controlling else known.far("switches")
        yield (*keys, "section"), [crossover.section], layout.sections
        yield (*keys, "far_section"), [crossover.far_section], known.far("sections")
        heard = (
            ("consent_to_move", "consent_to_block", "not_locked")
            if crossover.controlling
            else ("normal_and_held", "not_blocked")
        )
        yield from (((*keys, key), [getattr(crossover, key)], known.far("misc")) for key in heard)
    for name, circuit in layout.circuits.items():
        keys = ("circuits", name)
        yield from (((*keys, "routes", role), routes, layout.routes) for role, routes in circuit.routes.items())
        yield (*keys, "sections"), circuit.sections, layout.sections
        yield (*keys, "fouling"), circuit.fouling, known.sections
        yield (*keys, "switches"), circuit.switches, layout.switches
        yield (*keys, "siding_switch"), [circuit.siding_switch], layout.switches
    for name, section in layout.cab.sections.items() if layout.cab else ():
        yield ("cab", "sections", name), [*section.ahead, section.behind], known.signals


def _of_route(
    route: RoutePlan, layout: Layout, known: _Known
) -> Iterator[tuple[str, Iterable[str | None], Collection[str]]]:
    yield (
        "signal",
        [route.signal],
        [n for n, signal in layout.signals.items() if signal.shunt == (route.kind == "shunt")],
    )
    yield "sections", route.sections, layout.sections
    yield "end", [route.end], known.far("signals") if route.overlap else known.signals
    yield "switches", route.switches, [*layout.switches, *known.far("switches")]
    yield "approach", route.approach, known.sections
    yield "beyond", [route.beyond], known.sections
    yield "towards", [route.towards], layout.yard_links
    yield "comes_from", [route.comes_from], layout.yard_links
    for kind in TRACKSIDE:
        yield kind.value, getattr(route, kind), [*getattr(layout, kind), *known.far(kind)]
