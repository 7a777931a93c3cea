"""Reads a scenario, and checks every name in it: a misspelt one in a `never` would pass for ever."""

import re
from collections.abc import Iterator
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
from cbtc_ci_link.text.formats import quoted
from cbtc_ci_link.text.language import listed, tr
from cbtc_ci_link.tools.simulator.commands import VERBS
from cbtc_ci_link.tools.simulator.interlocking import Interlocking
from cbtc_ci_link.tools.simulator.plan import Layout
from cbtc_ci_link.tools.simulator.references import layout_errors, unknown
from cbtc_ci_link.tools.simulator.report import report
from cbtc_ci_link.tools.simulator.scenario import ScenarioFile, Step
from cbtc_ci_link.tools.simulator.view import View, possible_values, view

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
    document: Document
    file: ScenarioFile
    systems: dict[str, list[SystemSettings]]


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
    """A copy of a shipped scenario still finds the shipped station files."""
    own, shipped = beside(document, file), SHIPPED / file
    return shipped if not own.exists() and shipped.exists() else own


def load_scenario(path: Path) -> Scenario:
    """Raises `FileError`."""
    document = read_document(path)
    file = validate(ScenarioFile, document)
    systems = {}
    errors: list[tuple[Keys, str]] = []
    for name, cast in file.stations.items():
        station = load_station(station_path(document, cast.file))
        systems[name] = [system_settings(station, system) for system in station.systems]
        if station.station.name != name:
            errors.append(
                (("stations", name, "file"), tr("that is the file of {name}", name=quoted(station.station.name)))
            )
        errors += [
            (("stations", name, "layout", *keys), text) for keys, text in layout_errors(cast.layout, systems[name][0])
        ]
    if not errors:
        views = {name: _first_view(cast.layout, systems[name][0]) for name, cast in file.stations.items()}
        for index, step in enumerate(file.steps):
            errors += [(("steps", index, *keys), text) for keys, text in _step_errors(step, file, views, systems)]
    if errors:
        raise FileError(path, [document.problem(keys, text) for keys, text in errors])
    return Scenario(document, file, systems)


def _first_view(layout: Layout, settings: SystemSettings) -> View:
    model = Interlocking(layout)
    model.step(0)
    return view(report(model), safe_updates(settings))


def safe_updates(settings: SystemSettings) -> dict[str, Update]:
    """What a station has of each neighbour before it has heard from it."""
    return {
        link.name: Update(link.name, LinkState.SAFE, 0, None, Codec(link.receive).safe.state) for link in settings.links
    }


def _step_errors(
    step: Step, file: ScenarioFile, views: dict[str, View], systems: dict[str, list[SystemSettings]]
) -> Iterator[tuple[Keys, str]]:
    if step.fault and not _FAULT.fullmatch(" ".join(step.fault)):
        yield ("fault",), tr("use one of {names}", names=listed(_FAULTS))
    if step.fault == ["switch-over"] and len(systems.get(step.station or "", ())) != 2:
        yield ("fault",), tr("a switch-over needs station: one with two systems")
    if step.station is None:
        return
    if step.station not in file.stations:
        yield ("station",), unknown(step.station, file.stations)
        return
    if step.do:
        yield from ((("do",), text) for text in _command_errors(step.do, file.stations[step.station].layout))
    for part, values in (("expect", step.expect), ("never", step.never)):
        for key, value in values.items():
            if key not in views[step.station]:
                yield (part, key), unknown(key, views[step.station])
            elif value not in possible_values(key):
                yield (part, key), unknown(value, possible_values(key))


def _command_errors(words: list[str], layout: Layout) -> Iterator[str]:
    verb, *rest = words
    if verb not in VERBS:
        yield unknown(verb, VERBS)
    elif len(rest) != len(VERBS[verb].words):
        counts = {"wanted": len(VERBS[verb].words), "given": len(rest)}
        yield tr(
            "{verb} takes {wanted} more words, not {given}; put a name with a space in quotes", verb=verb, **counts
        )
    else:
        for index, names in enumerate(VERBS[verb].words):
            if rest[index] not in (known := names(layout, rest[:index])):
                yield unknown(rest[index], known)
                return
