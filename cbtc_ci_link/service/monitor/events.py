"""The daemons' last lines of log, as rows of a table."""

from collections.abc import Iterator
from datetime import datetime, tzinfo
from typing import Any

from cbtc_ci_link.kernel.messages.profiles import PROFILES
from cbtc_ci_link.service.health.notices import DaemonEvent, EventName
from cbtc_ci_link.service.monitor.devices import value_name
from cbtc_ci_link.service.monitor.source import Look
from cbtc_ci_link.service.monitor.symptoms import wording_of
from cbtc_ci_link.service.monitor.words import name_of
from cbtc_ci_link.text.language import listed, mark, say, tr
from cbtc_ci_link.text.phrases import local_time, spaced, system_name
from cbtc_ci_link.text.terms import field_term, kind_term, term

_MOST_SHOWN = 60
_FACTS = {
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
"""The rest are of use only in the log itself."""


def event_rows(look: Look, zone: tzinfo | None) -> Iterator[dict[str, Any]]:
    events = [(event, status) for status in look.statuses.values() for event in status["events"]]
    for event, status in reversed(sorted(events, key=lambda each: each[0]["timestamp"])[-_MOST_SHOWN:]):
        changed = event["event"] == DaemonEvent.DEVICE_CHANGED
        yield {
            "level": event["level"],
            "time": local_time(datetime.fromisoformat(event["timestamp"]).timestamp(), zone)
            + event["timestamp"][19:23],
            "system": system_name(status["system"]),
            "neighbour": event.get("neighbour") or "",
            "name": name_of("event", event["event"]),
            "text": _change(event, status) if changed else " · ".join(filter(None, _facts(event))),
        }


def _facts(event: dict[str, Any]) -> Iterator[str]:
    if "alarm" in event:
        yield name_of("alarm", event["alarm"])
    yield from (term("role", event[key]) for key in ("role", "far_role", "twin_role") if event.get(key))
    if event["event"] == EventName.REJECTED:
        yield name_of("reason", event["reason"])
        check = {key: say(wording_of(event, key)) for key in ("subject", "expected", "received")}
        yield tr("{subject}: expected {expected}, received {received}", **check)
    else:
        yield say(wording_of(event, "reason"))
    for key, template in _FACTS.items():
        if fact := event.get(key):
            yield tr(template, fact=listed(fact) if isinstance(fact, list) else fact)
    yield say(wording_of(event))


def _change(event: dict[str, Any], status: dict[str, Any]) -> str:
    link = status["neighbours"].get(event["neighbour"])  # A reload may have removed it, or changed its profile.
    message = PROFILES[link["profile"]].kinds.get(event["kind"]) if link else None
    fields = {field.name: field_term(field) for field in message.fields} if message else {}
    changes = [
        f"{spaced(fields.get(field, field))} {value_name(event['old'][field])} → {value_name(new)}"
        if event["device"] is not None
        else f"{event['old'][field] or tr('(empty)')} → {new or tr('(empty)')}"
        for field, new in event["new"].items()
    ]
    direction = term("direction", "send" if event["direction"] == "sent" else "receive")
    kind = spaced(kind_term(message) if message else event["kind"])
    return " · ".join(filter(None, (direction, kind, event["device"], listed(changes))))
