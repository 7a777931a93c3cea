"""Checks that every name in a layout is the station's own, or one that a neighbour sends."""

from collections import Counter
from collections.abc import Collection, Iterable, Iterator

from cbtc_ci_link.config.validation import Keys
from cbtc_ci_link.link.settings import SystemSettings
from cbtc_ci_link.simulator.plan import Layout, RoutePlan
from cbtc_ci_link.text import choices, quoted

Reference = tuple[Keys, Iterable[str | None], Collection[str]]
"""Where names stand, the names, and those that are right there."""


class _Known:
    def __init__(self, layout: Layout, settings: SystemSettings) -> None:
        blocks = [block for link in settings.links for block in link.receive.blocks]
        self._far = Counter((block.type.kind, device.name) for block in blocks for device in block.devices)
        self.sections = [*layout.sections, *layout.parents, *self.far("sections", "logical_sections")]
        self.signals = [*layout.signals, *self.far("signals", "shunt_signals")]

    def far(self, *kinds: str) -> list[str]:
        """A name that two neighbours send stands for neither."""
        return [name for (kind, name), count in self._far.items() if kind in kinds and count == 1]


def layout_errors(layout: Layout, settings: SystemSettings) -> Iterator[tuple[Keys, str]]:
    for keys, names, right in _references(layout, _Known(layout, settings)):
        for name in names:
            if name is not None and name not in right:
                yield keys, f"{quoted(name)} is not a device that fits here: {choices(name, right)}"
    for name, route in layout.routes.items():
        if route.end is None and (route.end_open or route.overlap):
            yield ("routes", name), "end_open and overlap are about the signal at its end: add end"
        if route.rear_part and route.comes_from is None:
            yield ("routes", name), "a rear part follows the neighbour's route over a yard link: add comes_from"
        if len(set(route.sections)) != len(route.sections):
            yield ("routes", name, "sections"), "a section is repeated"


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
    for kind in ("platform_doors", "emergency_stops", "obstacles"):
        yield kind, getattr(route, kind), [*getattr(layout, kind), *known.far(kind)]
