"""A breach that the search has found, written as a scenario."""

import shlex
from math import inf

import yaml

from cbtc_ci_link.text.language import tr
from cbtc_ci_link.tools.simulator.explorer import Trace
from cbtc_ci_link.tools.simulator.invariants import Breach
from cbtc_ci_link.tools.simulator.loading import SHIPPED, Scenario, station_path
from cbtc_ci_link.tools.simulator.stage import TICKS


def as_scenario(scenario: Scenario, breach: Breach, trace: Trace) -> str:
    """It fails for as long as the breach is there, wherever the file is put, and passes once that is mended."""
    stations = {}
    for name, cast in scenario.file.stations.items():
        path = station_path(scenario.document, cast.file).resolve()
        file = f"../{path.name}" if path.parent == SHIPPED.parent.resolve() else str(path)
        stations[name] = {"file": file, "layout": cast.layout.model_dump(mode="json", exclude_defaults=True)}
    steps: list[dict[str, object]] = []
    for tick, act in trace:
        words = " ".join(word if word.isalnum() else shlex.quote(word) for word in act.words)
        what: dict[str, object] = {"fault": words} if act.is_fault else {"do": words, "may_be_refused": True}
        steps.append({"at": tick / TICKS} | ({"station": act.station} if act.station else {}) | what)
    steps.append({"at": max(round(breach.time + 0.5, 2), 0), "fault": "restore"})
    title = tr("A breach that the search found")
    head = {"version": 1, "title": str(title), "invariants": True, "stations": stations, "steps": steps}
    return yaml.safe_dump(head, allow_unicode=True, sort_keys=False, default_flow_style=None, width=inf)
