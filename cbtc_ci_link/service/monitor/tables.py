"""The page's tables: the devices of one direction of a link in wire order, and the daemons' last events."""

from collections.abc import Iterator, Mapping
from datetime import datetime, tzinfo
from typing import Any

from cbtc_ci_link.kernel.messages.layout import Values
from cbtc_ci_link.kernel.messages.profiles import PROFILES, MessageType
from cbtc_ci_link.service.health.event_text import page_name, page_text
from cbtc_ci_link.service.health.status import DeviceValues, LinkStatus, LogLine, Status
from cbtc_ci_link.service.monitor.polling import StatusPoll
from cbtc_ci_link.text.formats import folded
from cbtc_ci_link.text.language import tr
from cbtc_ci_link.text.phrases import local_time, system_name
from cbtc_ci_link.text.terms import field_term, kind_term, spaced, term

_LAMPS = {
    "failed": ["off"],
    "stop": ["blue"],
    "proceed": ["white"],
    "double_yellow": ["yellow", "yellow"],
    "flashing_yellow_yellow": ["flashing", "yellow"],
}
"""Any other aspect is named after its lamps."""
_MAX_EVENTS_SHOWN = 60


class DeviceFilter:
    """What the reader has typed. A device passes if any keyword is part of its name, or names its kind."""

    def __init__(self, text: str) -> None:
        self.keywords = folded(text).replace(",", " ").replace("、", " ").split()

    def passes_kind(self, message: MessageType) -> bool:
        """Whether all of a kind is shown."""
        return not self.keywords or any(_names_kind(keyword, message) for keyword in self.keywords)

    def passes_name(self, device: str) -> bool:
        name = folded(device)
        return any(keyword in name for keyword in self.keywords)

    def finds_any(self, link: LinkStatus) -> bool:
        kinds = PROFILES[link.profile].kinds
        for kind, devices in (*link.receive.items(), *link.send.items()):
            is_opaque = isinstance(devices, str)
            if (is_opaque or devices) and self.passes_kind(kinds[kind]):
                return True
            if not is_opaque and any(self.passes_name(name) for name in devices):
                return True
        return False


def _names_kind(keyword: str, message: MessageType) -> bool:
    if keyword in (message.kind, *message.kind.split("_")):
        return True
    # Not by a mere letter, since S is how most signals' names begin.
    return len(keyword) > 1 and keyword in message.chinese


def device_tables(profile: str, state: DeviceValues, wanted: DeviceFilter) -> Iterator[dict[str, Any]]:
    """A table for each kind of which something passes the filter, for the macro `devices`."""
    for kind, devices in state.items():
        message = PROFILES[profile].kinds[kind]
        caption = spaced(kind_term(message))
        is_whole = wanted.passes_kind(message)
        if isinstance(devices, str):
            if is_whole:
                yield {"caption": caption, "data": devices or tr("(empty)")}
            continue
        shown = [(index, name) for index, name in enumerate(devices, 1) if is_whole or wanted.passes_name(name)]
        if shown:
            yield {"caption": caption} | _columns_and_rows(message, devices, shown)


def _columns_and_rows(
    message: MessageType, devices: Mapping[str, Values], shown: list[tuple[int, str]]
) -> dict[str, Any]:
    fields = [field for field in message.fields if any(field.name in values for values in devices.values())]
    cells_by_state = {}  # Hundreds of devices share a few states.
    rows = []
    for index, name in shown:
        state = tuple(devices[name].items())
        if state not in cells_by_state:
            cells_by_state[state] = [_cell(field.name, devices[name]) for field in fields]
        rows.append((index, name, cells_by_state[state]))
    return {"fields": [spaced(field_term(field)) for field in fields], "rows": rows}


def _cell(field: str, values: Values) -> tuple[str, list[str]]:
    """A cell's text, and the CSS classes of its lamps."""
    if field not in values:
        return "–", []
    value = values[field]
    lamps = _LAMPS.get(value, value.split("_")) if field == "aspect" else []
    if values.get("lamp") == "dark":
        lamps = [f"{lamp} dark" for lamp in lamps]
    return spaced(term("value", value)), lamps


def event_rows(poll: StatusPoll, zone: tzinfo | None) -> Iterator[dict[str, Any]]:
    """The last lines of all the daemons' logs, the newest first, for the macro `events`."""
    events: list[tuple[LogLine, Status]] = []
    for status in poll.statuses.values():
        events += [(event, status) for event in status.events]
    events.sort(key=lambda each: each[0]["timestamp"])
    for event, status in reversed(events[-_MAX_EVENTS_SHOWN:]):
        time = datetime.fromisoformat(event["timestamp"])
        neighbour = event.get("neighbour") or ""
        link = status.neighbours.get(neighbour)  # A reload may have removed it.
        yield {
            "level": event["level"],
            "time": f"{local_time(time.timestamp(), zone)}.{time.microsecond // 1000:03}",
            "system": system_name(status.system),
            "neighbour": neighbour,
            "name": page_name("event", event["event"]),
            "text": page_text(event, PROFILES.get(link.profile) if link else None),
        }
