"""All that can be seen at a station, and the timeline's lines that tell how it changes.

A value has a key such as `signals.X1.aspect`, or `CBTC.signals.LS1.aspect` if a neighbour sends it. In English the
timeline uses the same keys and values as a scenario's expectations.
"""

from collections.abc import Collection, Iterator, Mapping

from cbtc_ci_link.kernel.messages.layout import State
from cbtc_ci_link.kernel.messages.profiles import PROFILES
from cbtc_ci_link.providers import Update
from cbtc_ci_link.text.language import listed, mark, tr
from cbtc_ci_link.text.terms import field_term, kind_term, term
from cbtc_ci_link.tools.simulator.cab import Code, FrequencyPlan, cab_output, frequency
from cbtc_ci_link.tools.simulator.report import Report
from cbtc_ci_link.tools.simulator.route import STATES

View = dict[str, str]

_OWN_FIELDS: dict[str, Collection[str]] = {
    "link": ("up", "safe"),
    "state": STATES,
    "status": ("communicating", "non_communicating", "obstruction"),
    "brake": ("none", "service", "emergency"),
    "code": (*Code, "none"),
    "hz": (*dict.fromkeys(f"{frequency(code, plan):g}" for plan in FrequencyPlan for code in Code), "none"),
    "display": (*dict.fromkeys(cab_output(code, None)[0] for code in (*Code, None)),),
    "outputs": (*dict.fromkeys(cab_output(code, None)[1] for code in Code),),
}


def view(own: Report, updates: Mapping[str, Update]) -> View:
    """Return every value that a station has of itself and of its neighbours, by key."""
    seen = dict(_flattened("", own))
    for name, update in updates.items():
        seen[f"{name}.link"] = update.state
        seen.update(_flattened(f"{name}.", update.receive))
    return seen


def devices(state: State) -> Iterator[tuple[str, str, Mapping[str, str]]]:
    """Yield each device's kind, name and values. Opaque data has no devices."""
    for kind, named in state.items():
        if isinstance(named, str):
            continue
        for name, values in named.items():
            yield kind, name, values


def _flattened(prefix: str, state: State) -> Iterator[tuple[str, str]]:
    for kind, name, values in devices(state):
        for field, value in values.items():
            yield f"{prefix}{kind}.{name}.{field}", value


def possible_values(key: str) -> Collection[str]:
    """Return the values that a key of the view can have, under any profile."""
    if key.startswith("relays."):
        return "picked", "dropped", "unknown"
    name = key.rpartition(".")[2]
    if name in _OWN_FIELDS:
        return _OWN_FIELDS[name]
    values: list[str] = []
    for profile in PROFILES.values():
        for message in profile.types:
            for field in message.fields:
                if field.name == name and f".{message.kind}." in f".{key}":
                    values += field.codes
    return dict.fromkeys(values)


_TYPES = [message for profile in reversed(PROFILES.values()) for message in profile.types]
_KINDS = {message.kind: message for message in _TYPES}
_FIELDS = {(message.kind, field.name): field for message in _TYPES for field in message.fields}
_MODEL_TERMS = (
    *(mark("model|relays"), mark("model|trains"), mark("model|cab"), mark("model|station"), mark("model|link")),
    *(mark("model|state"), mark("model|status"), mark("model|brake"), mark("model|unknown")),
    *(mark("model|code"), mark("model|hz"), mark("model|display"), mark("model|outputs")),
    *(mark("model|idle"), mark("model|cleared"), mark("model|approach_locked"), mark("model|releasing")),
    *(mark("model|communicating"), mark("model|non_communicating"), mark("model|obstruction")),
    *(mark("model|service"), mark("model|emergency")),
)
"""The kinds, fields and values that the link does not have."""


def _translated(code: str) -> str:
    return term("model", code) if f"model|{code}" in _MODEL_TERMS else term("value", code)


def changes(old: View, own: Report, updates: Mapping[str, Update]) -> Iterator[str]:
    """A line for each device of which something differs from `old`."""
    yield from _device_changes(old, "", own)
    for name, update in updates.items():
        if old.get(f"{name}.link") != update.state:
            yield _device_line(name, [f"{_translated('link')} {term('state', update.state)}"])
        yield from _device_changes(old, f"{name}.", update.receive)


def _device_changes(old: View, prefix: str, state: State) -> Iterator[str]:
    for kind, name, values in devices(state):
        changed = []
        for field, value in values.items():
            if old.get(f"{prefix}{kind}.{name}.{field}") != value:
                changed.append(f"{_field_name(kind, field)} {_translated(value)}")
        if not changed:
            continue
        shown_kind = kind_term(_KINDS[kind]) if kind in _KINDS else _translated(kind)
        is_own_lock = kind == "power_on_locks" and not prefix
        shown_name = _translated(name) if is_own_lock else name
        yield _device_line(f"{prefix}{shown_kind}.{shown_name}", changed)


def _field_name(kind: str, name: str) -> str:
    return field_term(_FIELDS[kind, name]) if (kind, name) in _FIELDS else _translated(name)


def _device_line(device: str, fields: list[str]) -> str:
    return tr("{device}: {values}", device=device, values=listed(fields))


def all_of(values: Mapping[str, str]) -> str:
    """Join keys and values for a sentence, spelt as the scenario has them."""
    return tr(" and ").join(f"{key} = {value}" for key, value in values.items())
