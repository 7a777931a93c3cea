"""All that can be seen at a station, under keys such as `signals.X1.aspect` and `CBTC.signals.LS1.aspect`."""

from collections.abc import Collection, Iterator, Mapping

from cbtc_ci_link.kernel.messages.layout import State
from cbtc_ci_link.kernel.messages.profiles import PROFILES
from cbtc_ci_link.providers import Update
from cbtc_ci_link.tools.simulator.cab import Code, Plan, cab_output, frequency
from cbtc_ci_link.tools.simulator.report import Report
from cbtc_ci_link.tools.simulator.route import STATES

View = dict[str, str]

_OWN_FIELDS: dict[str, Collection[str]] = {
    "link": ("up", "safe"),
    "state": STATES,
    "status": ("communicating", "non_communicating", "obstruction"),
    "brake": ("none", "service", "emergency"),
    "code": (*Code, "none"),
    "hz": (*dict.fromkeys(f"{frequency(code, plan):g}" for plan in Plan for code in Code), "none"),
    "display": (*dict.fromkeys(cab_output(code, None)[0] for code in (*Code, None)),),
    "outputs": (*dict.fromkeys(cab_output(code, None)[1] for code in Code),),
}


def view(own: Report, updates: Mapping[str, Update]) -> View:
    seen = dict(_flattened("", own))
    for name, update in updates.items():
        seen[f"{name}.link"] = update.state
        seen.update(_flattened(f"{name}.", update.receive))
    return seen


def devices(state: State) -> Iterator[tuple[str, str, Mapping[str, str]]]:
    """Each kind, name and values. Opaque data has no devices."""
    for kind, named in state.items():
        for name, values in () if isinstance(named, str) else named.items():
            yield kind, name, values


def _flattened(prefix: str, state: State) -> Iterator[tuple[str, str]]:
    for kind, name, values in devices(state):
        yield from ((f"{prefix}{kind}.{name}.{field}", value) for field, value in values.items())


def possible_values(key: str) -> Collection[str]:
    if key.startswith("relays."):
        return "picked", "dropped", "unknown"
    name = key.rpartition(".")[2]
    types = (t for profile in PROFILES.values() for t in profile.types if f".{t.kind}." in f".{key}")
    return _OWN_FIELDS.get(name) or dict.fromkeys(v for t in types for f in t.fields if f.name == name for v in f.codes)
