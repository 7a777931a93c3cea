"""The timeline's words. In English they are the keys and values that a scenario's expectations use."""

from collections.abc import Iterator, Mapping

from cbtc_ci_link.kernel.messages.layout import State
from cbtc_ci_link.kernel.messages.profiles import PROFILES
from cbtc_ci_link.providers import Update
from cbtc_ci_link.text.language import listed, mark, tr
from cbtc_ci_link.text.terms import field_term, kind_term, term
from cbtc_ci_link.tools.simulator.report import Report
from cbtc_ci_link.tools.simulator.view import View, devices

_TYPES = [message for profile in reversed(PROFILES.values()) for message in profile.types]
_KINDS = {message.kind: message for message in _TYPES}
_FIELDS = {(message.kind, field.name): field for message in _TYPES for field in message.fields}
_OWN = (
    *(mark("model|relays"), mark("model|trains"), mark("model|cab"), mark("model|station"), mark("model|link")),
    *(mark("model|state"), mark("model|status"), mark("model|brake"), mark("model|unknown")),
    *(mark("model|code"), mark("model|hz"), mark("model|display"), mark("model|outputs")),
    *(mark("model|idle"), mark("model|cleared"), mark("model|approach_locked"), mark("model|releasing")),
    *(mark("model|communicating"), mark("model|non_communicating"), mark("model|obstruction")),
    *(mark("model|service"), mark("model|emergency")),
)
"""The kinds, fields and values that the link does not have."""


def _word(code: str) -> str:
    return term("model", code) if f"model|{code}" in _OWN else term("value", code)


def changes(old: View, own: Report, updates: Mapping[str, Update]) -> Iterator[str]:
    """A line for each device of which something differs from `old`."""
    yield from _changes(old, "", own)
    for name, update in updates.items():
        if old.get(f"{name}.link") != update.state:
            yield _line(name, [f"{_word('link')} {term('state', update.state)}"])
        yield from _changes(old, f"{name}.", update.receive)


def _changes(old: View, prefix: str, state: State) -> Iterator[str]:
    for kind, name, values in devices(state):
        new = {field: value for field, value in values.items() if old.get(f"{prefix}{kind}.{name}.{field}") != value}
        if new:
            shown = _word(name) if kind == "power_on_locks" and not prefix else name
            device = f"{prefix}{kind_term(_KINDS[kind]) if kind in _KINDS else _word(kind)}.{shown}"
            yield _line(device, [f"{_field(kind, field)} {_word(value)}" for field, value in new.items()])


def _field(kind: str, name: str) -> str:
    return field_term(_FIELDS[kind, name]) if (kind, name) in _FIELDS else _word(name)


def _line(device: str, fields: list[str]) -> str:
    return tr("{device}: {values}", device=device, values=listed(fields))


def all_of(values: Mapping[str, str]) -> str:
    """As the file has them."""
    return tr(" and ").join(f"{key} = {value}" for key, value in values.items())
