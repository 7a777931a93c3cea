"""An event of the log in words for people.

There are two forms. `terminal_text` is for `decode` and `demo`, and keeps the codes that the log and the manual use.
`page_text` is for the monitor, and reads as plain words. Neither gives the event's time or place.
"""

from collections.abc import Iterable

from cbtc_ci_link.kernel.messages.profiles import CAMET, CTCS2, MessageType, Profile
from cbtc_ci_link.service.health.notices import DaemonEvent, EventName
from cbtc_ci_link.service.health.status import LogLine
from cbtc_ci_link.text.language import labelled, listed, mark, say, tr
from cbtc_ci_link.text.terms import field_term, kind_term, spaced, term

_SHOWN_APART = ("time", "timestamp", "level", "event", "station", "system", "neighbour", "detail")
_TERM_GROUPS = {"alarm": "alarm", "reason": "reason", "role": "role", "far_role": "role"}
"""The keys whose value is a code, each with the group of its term."""
_DIRECTIONS = {"sent": mark("sent"), "received": mark("received")}
_PAGE_FACTS = {
    "version": mark("version {fact}"),
    "channel": mark("on channel {fact}"),
    "far_system": mark("now system {fact}"),
    "remote": mark("sent to {fact}"),
    "count": mark("count: {fact}"),
    "ms": mark("for {fact} ms"),
    "shift_ms": mark("moved by {fact} ms"),
    "added": mark("added: {fact}"),
    "changed": mark("changed: {fact}"),
    "removed": mark("removed: {fact}"),
}
"""The other keys are of use only in the log itself."""


def terminal_text(event: LogLine) -> str:
    """The event's name and all its facts."""
    if event["event"] == DaemonEvent.DEVICE_CHANGED:
        return _terminal_change(event)
    parts = [term("event", event["event"])]
    for key, value in event.items():
        if key in _SHOWN_APART or value is None:
            continue
        parts.append(term(_TERM_GROUPS[key], value) if key in _TERM_GROUPS else str(value))
    text = " ".join(parts)
    return labelled(text, event["detail"]) if "detail" in event else text


def page_text(event: LogLine, profile: Profile | None) -> str:
    """The event's facts without its name. `profile` is its link's, unless a reload has removed that link."""
    is_change = event["event"] == DaemonEvent.DEVICE_CHANGED
    parts = _page_change(event, profile) if is_change else _page_facts(event)
    return " · ".join(part for part in parts if part)


def page_name(group: str, code: str) -> str:
    """The name of an event, an alarm or a reason, as plain words."""
    if code == EventName.LINK_SAFE:  # The event and the alarm alike. In English their code reads as good news.
        return tr("link down")
    return spaced(term(group, code))


def _terminal_change(event: LogLine) -> str:
    messages = [message for message in (*CTCS2.types, *CAMET.types) if message.kind == event["kind"]]
    field_terms = _field_terms(messages)
    changes = []
    for field, new in event["new"].items():
        old = event["old"][field]
        changes.append(f"{field_terms.get(field, field)} {_terminal_value(old)} -> {_terminal_value(new)}")
    subject = [tr(_DIRECTIONS[event["direction"]]), kind_term(messages[0])]
    if event["device"]:
        subject.append(event["device"])
    return labelled(" ".join(subject), listed(changes))


def _terminal_value(value: str) -> str:
    return term("value", value) if value else tr("(empty)")


def _page_change(event: LogLine, profile: Profile | None) -> list[str | None]:
    message = profile.kinds.get(event["kind"]) if profile else None  # A reload may have changed the profile.
    field_terms = _field_terms([message] if message else [])
    changes = []
    for field, new in event["new"].items():
        old = event["old"][field]
        if event["device"] is None:  # An opaque message: its values are hex.
            changes.append(f"{old or tr('(empty)')} → {new or tr('(empty)')}")
        else:
            changes.append(spaced(f"{field_terms.get(field, field)} {term('value', old)} → {term('value', new)}"))
    direction = term("direction", "send" if event["direction"] == "sent" else "receive")
    kind = spaced(kind_term(message) if message else event["kind"])
    return [direction, kind, event["device"], listed(changes)]


def _page_facts(event: LogLine) -> list[str | None]:
    facts: list[str | None] = []
    if "alarm" in event:
        facts.append(page_name("alarm", event["alarm"]))
    for key in ("role", "far_role", "twin_role"):
        if event.get(key):
            facts.append(term("role", event[key]))
    if event["event"] == EventName.REJECTED:
        check = {key: _translated(event, key) for key in ("subject", "expected", "received")}
        facts.append(page_name("reason", event["reason"]))
        facts.append(tr("{subject}: expected {expected}, received {received}", **check))
    else:
        facts.append(_translated(event, "reason"))
    for key, template in _PAGE_FACTS.items():
        fact = event.get(key)
        if fact:
            facts.append(tr(template, fact=listed(fact) if isinstance(fact, list) else fact))
    facts.append(_translated(event, "detail"))
    return facts


def _field_terms(messages: Iterable[MessageType]) -> dict[str, str]:
    return {field.name: field_term(field) for message in messages for field in message.fields}


def _translated(event: LogLine, key: str) -> str:
    """The sentence under a key, in the current language. Release 0.1.0 gives only the English."""
    text: str = say(event.get(f"{key}_wording") or event.get(key) or "")
    return text
