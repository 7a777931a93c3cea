"""All that can be seen at a station, and the timeline's lines that tell how it changes.

A value has a key such as `signals.X1.aspect`, or `CBTC.signals.LS1.aspect` if a neighbour sends it. In English the
timeline uses the same keys and values as a scenario's expectations. A scenario may also use the words of the Chinese
timeline.
"""

from collections.abc import Collection, Iterator, Mapping
from itertools import product
from typing import get_args

from cbtc_ci_link.kernel.messages.layout import State
from cbtc_ci_link.kernel.messages.profiles import PROFILES
from cbtc_ci_link.providers import Update
from cbtc_ci_link.text.catalogues import load_language
from cbtc_ci_link.text.language import current_language, listed, mark, speaking, tr
from cbtc_ci_link.text.terms import field_term, kind_term, term
from cbtc_ci_link.tools.simulator.annex import Colour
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
    if key.startswith("lamps."):
        return get_args(Colour)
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
    *(mark("model|service"), mark("model|emergency"), mark("model|continuation"), mark("model|lamps")),
    *(mark("model|white"), mark("model|light_blue"), mark("model|white_flashing"), mark("model|red_flashing")),
    *(mark("model|yellow_flashing"), mark("model|green_flashing")),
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
        yield _device_line(f"{prefix}{_kind_name(kind)}.{_device_name(prefix, kind, name)}", changed)


def _kind_name(kind: str) -> str:
    return kind_term(_KINDS[kind]) if kind in _KINDS else _translated(kind)


def _device_name(prefix: str, kind: str, name: str) -> str:
    is_own_lock = kind == "power_on_locks" and not prefix
    return _translated(name) if is_own_lock else name


def _field_name(kind: str, name: str) -> str:
    if kind in ("relays", "lamps"):
        return name
    return field_term(_FIELDS[kind, name]) if (kind, name) in _FIELDS else _translated(name)


def _device_line(device: str, fields: list[str]) -> str:
    return tr("{device}: {values}", device=device, values=listed(fields))


class Vocabulary:
    """The keys of one station's view and their values, in the words of either language."""

    def __init__(self, own: Report, updates: Mapping[str, Update]) -> None:
        self.keys: dict[str, str] = {}
        """The English key for each way to spell one. Each part of a key may be in either language."""
        self._chinese: dict[str, str] = {}
        with speaking(load_language("zh")):
            self._add_devices("", own)
            for name, update in updates.items():
                self._add([name], ["link", _translated("link")])
                self._add_devices(f"{name}.", update.receive)
        self.keys |= {key: key for key in self._chinese}

    def _add_devices(self, prefix: str, state: State) -> None:
        for kind, name, values in devices(state):
            messages = [message for message in _TYPES if message.kind == kind]
            kinds = [kind, *(message.chinese for message in messages), _kind_name(kind)]
            names = [name, _device_name(prefix, kind, name)]
            for field in values:
                in_profiles = [each.chinese for message in messages for each in message.fields if each.name == field]
                self._add([prefix + word for word in kinds], names, [field, *in_profiles, _field_name(kind, field)])

    def _add(self, *parts: list[str]) -> None:
        """Add a key. The first word for each of its parts is the English one, and the last the timeline's Chinese."""
        spellings = [".".join(words) for words in product(*parts)]
        self.keys |= dict.fromkeys(spellings, spellings[0])
        self._chinese[spellings[0]] = spellings[-1]

    def values(self, key: str) -> dict[str, str]:
        """Return the English value for each way to spell one of this English key's."""
        english = {value: value for value in possible_values(key)}
        with speaking(load_language("zh")):
            return {_value_name(key, value): value for value in english} | english

    def in_english(self, values: Mapping[str, str]) -> dict[str, str]:
        return {self.keys[key]: self.values(self.keys[key])[value] for key, value in values.items()}

    def all_of(self, values: Mapping[str, str]) -> str:
        """Join English keys and values for a sentence, in the words of the timeline."""
        keys = self._chinese if current_language().code == "zh" else self.keys
        return tr(" and ").join(f"{keys[key]} = {_value_name(key, value)}" for key, value in values.items())


def _value_name(key: str, value: str) -> str:
    is_link = key.endswith(".link")
    return term("state", value) if is_link else _translated(value)
