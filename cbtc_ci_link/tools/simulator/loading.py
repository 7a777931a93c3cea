"""Reads a scenario, and checks every name in it: a misspelt one in a `never` would pass for ever."""

import re
from collections import Counter
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

from cbtc_ci_link.kernel.link.settings import SystemSettings
from cbtc_ci_link.kernel.messages.codec import Codec
from cbtc_ci_link.providers import LinkState, Update
from cbtc_ci_link.service.config import EXAMPLES
from cbtc_ci_link.service.config.document import Document, read_document
from cbtc_ci_link.service.config.resolve import load_station, system_settings
from cbtc_ci_link.service.config.station import beside
from cbtc_ci_link.service.config.user_file import FileError
from cbtc_ci_link.service.config.validation import Keys, validate
from cbtc_ci_link.text.formats import choices, quoted
from cbtc_ci_link.text.language import listed, tr
from cbtc_ci_link.tools.simulator.annex import circuit_kinds, linked_names
from cbtc_ci_link.tools.simulator.commands import VERBS
from cbtc_ci_link.tools.simulator.interlocking import Interlocking
from cbtc_ci_link.tools.simulator.plan import CircuitPlan, RoutePlan, TrackLayout
from cbtc_ci_link.tools.simulator.plant import TRACKSIDE
from cbtc_ci_link.tools.simulator.report import report
from cbtc_ci_link.tools.simulator.scenario import ScenarioFile, Step
from cbtc_ci_link.tools.simulator.view import Vocabulary

SHIPPED = EXAMPLES / "scenarios"

_FAULTS = (
    "cut",
    "cut A",
    "cut B",
    "delay SECONDS",
    "lag SECONDS",
    "no-snapshot",
    "restore",
    "switch-over",
    "stop-standby",
)
_FAULT = re.compile("|".join(_FAULTS).replace("SECONDS", r"(0|[1-9][0-9]?)(\.[0-9]{1,3})?"))


@dataclass(frozen=True)
class Scenario:
    """A scenario that has been checked, with the settings of each station's systems."""

    document: Document
    file: ScenarioFile
    systems: dict[str, list[SystemSettings]]
    vocabularies: dict[str, Vocabulary]

    def line_of(self, *keys: str | int) -> int:
        """Return the line of the file at which these keys stand."""
        return self.document.at(keys)[1]


def find_scenario(path: Path) -> Path:
    """The file, or else the shipped scenario of that name."""
    shipped = {shipped.stem: shipped for shipped in sorted(SHIPPED.glob("*.yaml"))}
    if path.exists():
        return path
    if path.name in shipped:
        return shipped[path.name]
    raise FileError.single(
        path, tr("no such file, and no shipped scenario of that name ({names})", names=listed(shipped))
    )


def station_path(document: Document, file: str) -> Path:
    """Return where a scenario's station file is. A copy of a shipped scenario still finds the shipped ones."""
    own = beside(document, file)
    shipped = SHIPPED / file
    if not own.exists() and shipped.exists():
        return shipped
    return own


def load_scenario(path: Path) -> Scenario:
    """Read and check a scenario and its station files. Raises `FileError`."""
    document = read_document(path)
    file = validate(ScenarioFile, document)
    systems = {}
    errors: list[tuple[Keys, str]] = []
    for name, entry in file.stations.items():
        station = load_station(station_path(document, entry.file))
        systems[name] = [system_settings(station, system) for system in station.systems]
        if station.station.name != name:
            text = tr("that is the file of {name}", name=quoted(station.station.name))
            errors.append((("stations", name, "file"), text))
        for keys, problem in _layout_errors(entry.layout, systems[name][0]):
            errors.append((("stations", name, "layout", *keys), problem))
    vocabularies = {}
    if not errors:
        vocabularies = {name: _vocabulary(entry.layout, systems[name][0]) for name, entry in file.stations.items()}
        for index, step in enumerate(file.steps):
            for keys, problem in _step_errors(step, file, vocabularies, systems):
                errors.append((("steps", index, *keys), problem))
    if errors:
        raise FileError(path, [document.problem(keys, text) for keys, text in errors])
    for step in file.steps:
        if step.station:
            step.expect = vocabularies[step.station].in_english(step.expect)
            step.never = vocabularies[step.station].in_english(step.never)
    return Scenario(document, file, systems, vocabularies)


def _vocabulary(layout: TrackLayout, settings: SystemSettings) -> Vocabulary:
    """Return a station's words. One that has just started has every key that it will ever have."""
    model = Interlocking(layout)
    model.step(0)
    return Vocabulary(report(model), safe_updates(settings))


def safe_updates(settings: SystemSettings) -> dict[str, Update]:
    """What a station has of each neighbour before it has heard from it."""
    return {
        link.name: Update(link.name, LinkState.SAFE, 0, None, Codec(link.receive).safe.state) for link in settings.links
    }


def _step_errors(
    step: Step, file: ScenarioFile, vocabularies: dict[str, Vocabulary], systems: dict[str, list[SystemSettings]]
) -> Iterator[tuple[Keys, str]]:
    if step.fault and not _FAULT.fullmatch(" ".join(step.fault)):
        yield ("fault",), tr("use one of {names}", names=listed(_FAULTS))
    if step.fault == ["switch-over"] and len(systems.get(step.station or "", ())) != 2:
        yield ("fault",), tr("a switch-over needs station: one with two systems")
    if step.station is None:
        return
    if step.station not in file.stations:
        yield ("station",), _unknown_name(step.station, file.stations)
        return
    if step.do:
        for text in _command_errors(step.do, file.stations[step.station].layout):
            yield ("do",), text
    for part, values in (("expect", step.expect), ("never", step.never)):
        for key, text in _value_errors(values, vocabularies[step.station]):
            yield (part, key), text


def _value_errors(values: dict[str, str], vocabulary: Vocabulary) -> Iterator[tuple[str, str]]:
    spelt_as: dict[str, str] = {}
    for key, value in values.items():
        if key not in vocabulary.keys:
            yield key, _unknown_name(key, _in_language_of(key, vocabulary.keys))
            continue
        english = vocabulary.keys[key]
        if value not in vocabulary.values(english):
            yield key, _unknown_name(value, _in_language_of(value, vocabulary.values(english)))
        if spelt_as.setdefault(english, key) != key:
            yield key, tr("this is the same key as {other}: remove one", other=quoted(spelt_as[english]))


def _in_language_of(word: str, spellings: dict[str, str]) -> list[str]:
    """Return the spellings to suggest in place of a wrong word: the English ones, unless it looks translated."""
    english = list(dict.fromkeys(spellings.values()))
    translated = [spelling for spelling in spellings if spelling not in english]
    return english if word.isascii() else english + translated


def _command_errors(words: list[str], layout: TrackLayout) -> Iterator[str]:
    verb, *given = words
    if verb not in VERBS:
        yield _unknown_name(verb, VERBS)
        return
    wanted = VERBS[verb].arguments
    if len(given) != len(wanted):
        yield tr(
            "{verb} takes {wanted} more words, not {given}; put a name with a space in quotes",
            verb=verb,
            wanted=len(wanted),
            given=len(given),
        )
        return
    for index, choices_for in enumerate(wanted):
        known = choices_for(layout, given[:index])
        if given[index] not in known:
            yield _unknown_name(given[index], known)
            return


Reference = tuple[Keys, Iterable[str | None], Collection[str]]
"""Where names stand, the names, and those that are right there."""


class _KnownNames:
    """The names that a layout may use: the station's own, and those that its neighbours send."""

    def __init__(self, layout: TrackLayout, settings: SystemSettings) -> None:
        self._far: Counter[tuple[str, str]] = Counter()
        for link in settings.links:
            for message in link.receive.messages:
                self._far.update((message.type.kind, device.name) for device in message.devices)
        self.sections = [*layout.sections, *layout.parents, *self.far("sections", "logical_sections")]
        self.signals = [*layout.signals, *self.far("signals", "shunt_signals")]

    def far(self, *circuit_kinds: str) -> list[str]:
        """Return the neighbours' devices of these kinds. A name that two neighbours send stands for neither."""
        return [name for (kind, name), count in self._far.items() if kind in circuit_kinds and count == 1]


def _layout_errors(layout: TrackLayout, settings: SystemSettings) -> Iterator[tuple[Keys, str]]:
    known = _KnownNames(layout, settings)
    for keys, names, allowed in _references(layout, known):
        for name in names:
            if name is not None and name not in allowed:
                advice = choices(name, allowed)
                yield keys, tr("{name} is not a device that fits here: {advice}", name=quoted(name), advice=advice)
    for name, route in layout.routes.items():
        if route.end is None and (route.end_open or route.overlap):
            yield ("routes", name), tr("end_open and overlap are about the signal at its end: add end")
        if route.rear_part and route.comes_from is None:
            yield ("routes", name), tr("a rear part follows the neighbour's route over a yard link: add comes_from")
        if len(set(route.sections)) != len(route.sections):
            yield ("routes", name, "sections"), tr("a section is repeated")
        if route.aspect == "red_yellow" and route.kind != "call_on":
            yield ("routes", name, "aspect"), tr("red_yellow is a call-on aspect: add kind: call_on")
        if route.continuation in layout.routes:
            for text in _continuation_errors(route, layout.routes[route.continuation]):
                yield ("routes", name, "continuation"), text
    for name, signal in layout.signals.items():
        if signal.permissive and (signal.shunt or signal.stop_aspect != "red"):
            yield ("signals", name, "permissive"), tr("only a block signal that shows red can be permissive")
    for name, circuit in layout.circuits.items():
        for key, text in _circuit_errors(circuit, known):
            yield ("circuits", name, key), text


def _continuation_errors(route: RoutePlan, onward: RoutePlan) -> Iterator[str]:
    if route.kind != "train" or onward.kind != "train" or onward.signal != route.end:
        yield tr("a continuation is a train route that starts at the end of a train route: check end and kind")
    switches_differ = any(onward.switches.get(name, position) != position for name, position in route.switches.items())
    if switches_differ or set(route.sections) & set(onward.sections):
        yield tr("a route and its continuation cannot share a section, or need a switch both ways")


def _circuit_errors(circuit: CircuitPlan, known: _KnownNames) -> Iterator[tuple[str, str]]:
    if circuit.kind not in circuit_kinds():
        yield "kind", _unknown_name(circuit.kind, circuit_kinds())
        return
    kind = circuit_kinds()[circuit.kind]
    for role in circuit.routes:
        if role not in kind.roles:
            yield "routes", _unknown_name(role, kind.roles)
    if circuit.backward_signals and not kind.auxiliary_signal:
        yield "backward_signals", tr("only a circuit of kind hump has backward signals")
    if circuit.linked and not kind.receives:
        yield "linked", tr("the annex lists nothing that this kind of circuit exchanges: remove linked")
    for relay, name in linked_names(circuit).items():
        if name not in known.far("misc") and relay not in kind.optional:
            yield "linked", tr("the station file receives no misc device {name}", name=quoted(name))


def _unknown_name(name: str, known: Collection[str]) -> str:
    return tr("{word} is unknown here: {advice}", word=quoted(name), advice=choices(name, known))


def _references(layout: TrackLayout, known: _KnownNames) -> Iterator[Reference]:
    """Yield each place at which the layout names a device."""
    yield ("logical_sections",), layout.logical_sections, layout.sections
    yield ("switches",), layout.switches.values(), layout.sections
    for name, signal in layout.signals.items():
        yield ("signals", name, "overlap"), signal.overlap, [*layout.sections, *layout.parents]
    for name, route in layout.routes.items():
        for key, names, allowed in _route_references(route, layout, known):
            yield ("routes", name, key), names, allowed
    for name, link in layout.yard_links.items():
        yield ("yard_links", name, "far"), [link.far], known.far("yard_links", "cross_checks")
        yield ("yard_links", name, "section"), [link.section], known.sections
    for name, crossover in layout.crossovers.items():
        keys = ("crossovers", name)
        yield keys, [name], layout.switches if crossover.controlling else known.far("switches")
        yield (*keys, "section"), [crossover.section], layout.sections
        yield (*keys, "far_section"), [crossover.far_section], known.far("sections")
        if crossover.controlling:
            received = ["consent_to_move", "consent_to_block", "not_locked"]
        else:
            received = ["normal_and_held", "not_blocked"]
        for key in received:
            yield (*keys, key), [getattr(crossover, key)], known.far("misc")
    for name, circuit in layout.circuits.items():
        keys = ("circuits", name)
        for role, routes in circuit.routes.items():
            yield (*keys, "routes", role), routes, layout.routes
        yield (*keys, "sections"), circuit.sections, layout.sections
        yield (*keys, "fouling"), circuit.fouling, known.sections
        yield (*keys, "switches"), circuit.switches, layout.switches
        yield (*keys, "siding_switch"), [circuit.siding_switch], layout.switches
        shunt_signals = [name for name, signal in layout.signals.items() if signal.shunt]
        yield (*keys, "backward_signals"), circuit.backward_signals, shunt_signals
    if layout.cab:
        for name, section in layout.cab.sections.items():
            yield ("cab", "sections", name), [*section.ahead, section.behind], known.signals


def _route_references(
    route: RoutePlan, layout: TrackLayout, known: _KnownNames
) -> Iterator[tuple[str, Iterable[str | None], Collection[str]]]:
    is_shunt = route.kind == "shunt"
    yield "signal", [route.signal], [name for name, signal in layout.signals.items() if signal.shunt == is_shunt]
    yield "sections", route.sections, layout.sections
    yield "end", [route.end], known.far("signals") if route.overlap else known.signals
    yield "switches", route.switches, [*layout.switches, *known.far("switches")]
    outside = [name for name, section in layout.switches.items() if section not in route.sections]
    free = [name for name in outside if name not in route.switches and name not in layout.crossovers]
    yield "driven_switches", route.driven_switches, free
    yield "track_switches", route.track_switches, [name for name in outside if name in route.switches]
    yield "fouling", route.fouling, [section for section in known.sections if section not in route.sections]
    for switches in route.fouling.values():
        yield "fouling", switches, layout.switches
    yield "continuation", [route.continuation], layout.routes
    yield "approach", route.approach, known.sections
    yield "beyond", [route.beyond], known.sections
    yield "towards", [route.towards], layout.yard_links
    yield "comes_from", [route.comes_from], layout.yard_links
    for kind in TRACKSIDE:
        yield kind.value, getattr(route, kind), [*getattr(layout, kind), *known.far(kind)]
