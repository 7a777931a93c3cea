"""The values that the bench sends, and how a change becomes the next values.

Only what is really sent is kept. If a rule across fields refuses a value, the wish is forgotten, so it cannot come true
later when some other field changes.
"""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from cbtc_ci_link.kernel.messages.codec import Codec, Encoded, is_broken
from cbtc_ci_link.kernel.messages.errors import EncodeError
from cbtc_ci_link.kernel.messages.layout import Layout, State
from cbtc_ci_link.kernel.messages.profiles import Profile, Rule
from cbtc_ci_link.service.health.notices import changes
from cbtc_ci_link.service.health.sentences import encode_error_text
from cbtc_ci_link.service.interlocking.snapshot import StateError
from cbtc_ci_link.service.interlocking.snapshot_file import in_english
from cbtc_ci_link.service.monitor.recent import field_text
from cbtc_ci_link.service.monitor.tables import value_text
from cbtc_ci_link.text.language import cause_of, labelled, mark, tr
from cbtc_ci_link.tools.bench import Refused
from cbtc_ci_link.tools.rest import rest_state

_RULES = {
    Rule.FAULT_LOCK_NEEDS_ROUTE_LOCK: mark("a section that is fault-locked is route-locked too"),
    Rule.FAULT_LOCK_IMPLIES_ROUTE_LOCK: mark("a section that is fault-locked is route-locked too"),
    Rule.DARK_IS_RED_YELLOW_OR_GREEN: mark("a dark signal must be red, yellow or green, or it takes its safe side"),
    Rule.OVERLAP_NEEDS_ITS_SECTIONS: mark("an overlap is valid only while all its sections are locked for it"),
}


class Moved(NamedTuple):
    """A field to which a rule across fields gave another value than it was to have."""

    kind: str
    device: str
    field: str
    wanted: str
    value: str
    rule: Rule


def moved_text(moved: Moved, profile: Profile) -> str:
    """What a rule has done, and which rule."""
    return tr(
        "{device}: {field} is {value}, not {wanted}, because {rule}",
        device=moved.device,
        field=field_text(profile.kinds[moved.kind], moved.field),
        value=value_text(moved.field, moved.value),
        wanted=value_text(moved.field, moved.wanted),
        rule=tr(_RULES[moved.rule]),
    )


class NewValues(NamedTuple):
    """The outcome of a change."""

    encoded: Encoded
    moved: tuple[Moved, ...] = ()
    left_out: int = 0
    """How many fields the change did not name."""


class ValueEncoder:
    """Checks and encodes the values of one link."""

    def __init__(self, layout: Layout) -> None:
        self._profile = layout.profile
        self._codec = Codec(layout)
        self.safe = self._codec.safe
        self.rest = self._codec.encode(rest_state(layout))

    def change(self, base: State, given: object, *, key: str = "send", ignores_unused: bool = False) -> NewValues:
        """Put what is given, in either language, in place of that part of `base`. Raises `Refused`, which names `key`.

        A snapshot may name a field that is not in use, and the daemon ignores it. Whoever sets one by hand is told.
        """
        part = self._checked(given, key)
        wanted: dict[str, Any] = dict(base)
        named = 0
        for kind, devices in part.items():
            if isinstance(devices, str):
                wanted[kind] = devices.lower()
                continue
            wanted[kind] = dict(base[kind])
            for name, values in devices.items():
                used = {field: value for field, value in values.items() if field in base[kind][name]}
                unused = values.keys() - used.keys()
                if unused and not ignores_unused:
                    text = tr("the station file says that {field} is not in use", field=min(unused))
                    raise Refused(labelled(key, labelled(f"{kind}.{name}", text)))
                wanted[kind][name] = base[kind][name] | used
                named += len(used)
        encoded = self._codec.encode(wanted)
        return NewValues(encoded, tuple(self._moved(wanted, encoded.state)), _count_fields(base) - named)

    def _checked(self, given: object, key: str) -> Mapping[str, Any]:
        """What is given, in English, if the codec knows all its names and values."""
        try:
            part = in_english(given, self._profile, key)
            self._codec.encode(part)
        except StateError as error:
            raise Refused(cause_of(error)) from None
        except EncodeError as error:
            raise Refused(labelled(key, encode_error_text(error))) from None
        assert isinstance(part, dict)
        return part

    def _moved(self, wanted: State, sent: State) -> Iterator[Moved]:
        for kind, device, old, new in changes(wanted, sent):
            assert device is not None  # No rule moves opaque bytes.
            rule = self._profile.kinds[kind].rule
            if rule is None or not is_broken(rule, wanted[kind][device]):
                rule = Rule.OVERLAP_NEEDS_ITS_SECTIONS
            for field, value in new.items():
                yield Moved(kind, device, field, old[field], value, rule)


def _count_fields(state: State) -> int:
    kinds = [devices for devices in state.values() if not isinstance(devices, str)]
    return sum(len(values) for devices in kinds for values in devices.values())
