"""The daemons' last lines of log, as rows of a table."""

from collections.abc import Iterator
from datetime import datetime, tzinfo
from typing import Any

from cbtc_ci_link.kernel.messages.profiles import PROFILES
from cbtc_ci_link.service.health.event_text import page_name, page_text
from cbtc_ci_link.service.monitor.source import Look
from cbtc_ci_link.text.phrases import local_time, system_name

_MOST_SHOWN = 60


def event_rows(look: Look, zone: tzinfo | None) -> Iterator[dict[str, Any]]:
    events = [(event, status) for status in look.statuses.values() for event in status["events"]]
    for event, status in reversed(sorted(events, key=lambda each: each[0]["timestamp"])[-_MOST_SHOWN:]):
        link = status["neighbours"].get(event.get("neighbour"))
        yield {
            "level": event["level"],
            "time": local_time(datetime.fromisoformat(event["timestamp"]).timestamp(), zone)
            + event["timestamp"][19:23],
            "system": system_name(status["system"]),
            "neighbour": event.get("neighbour") or "",
            "name": page_name("event", event["event"]),
            "text": page_text(event, PROFILES.get(link["profile"]) if link else None),
        }
