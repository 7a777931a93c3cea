"""One moment of the history in words: what became of a device and why, and what else moved around it."""

from collections.abc import Iterable, Iterator
from datetime import tzinfo
from itertools import groupby, islice, pairwise, takewhile
from typing import Any

from cbtc_ci_link.kernel.messages.profiles import MessageType
from cbtc_ci_link.service.health.alarms import AlarmName
from cbtc_ci_link.service.history.reader import HistoryReader
from cbtc_ci_link.service.history.records import Change, Chart, Device, Event, EventKind, Moment, Record, Stretch
from cbtc_ci_link.service.history.reports import OPAQUE_FIELD, Values, Why
from cbtc_ci_link.service.history.words import cause_finding, cause_sentence, cause_title, event_finding, event_title
from cbtc_ci_link.service.monitor.inquiry import Window, kinds_of
from cbtc_ci_link.service.monitor.recent import (
    ValueChange,
    cause_style,
    caused_value_text,
    changes_text,
    clock_text,
    field_text,
    of_field,
    packet_rows,
    value_change,
)
from cbtc_ci_link.service.monitor.tables import FAILED_LAMP
from cbtc_ci_link.service.monitor.timing_chart import length_text
from cbtc_ci_link.text.language import listed, tr
from cbtc_ci_link.text.phrases import system_name

AROUND_S = 30.0
"""Long enough for one network to fail, then the other, and TTimeOut to pass."""
_OTHER_LINKS_S = 1.5
"""What another link does is shown only if it is this near, since it may be why our own interlocking acted."""
_OPAQUE_S = 0.3
"""A vendor's data may change in every packet, and would leave no room for anything else."""
_MANY_DEVICES = 4
_MAX_PACKETS_AROUND = 12
_MAX_RECORDS_READ = 20_000
_MAX_DEVICE_ROWS = 200
_SAME_EVENT_S = 1.0


def device_rows(
    chart: Chart, device: Device, message: MessageType, events: list[Event], near: int, zone: tzinfo | None
) -> tuple[list[dict[str, Any]], int]:
    """A row for each time that a device changed, and for each of `events`, in the order in which they happened.

    If they are very many, only those nearest to the position `near` are given. Also returns how many are left out.
    """
    by_position: dict[int, list[tuple[str, Stretch, Stretch]]] = {}
    for field in _in_order(chart.fields, message):
        for before, stretch in pairwise(chart.fields[field]):
            if stretch.position is not None:
                by_position.setdefault(stretch.position, []).append((field, before, stretch))
    shown = sorted(by_position, key=lambda position: abs(position - near))[:_MAX_DEVICE_ROWS]
    rows = [_event_row([event], zone) for event in events]
    for position in shown:
        changes = [_value_change(device, *each) for each in by_position[position]]
        rows.append(
            {
                "position": position,
                "time": clock_text(changes[0].time, zone),
                "text": changes_text(message, changes[:1]),
                "more": changes_text(message, changes[1:]),
                "cause": changes[0].cause,
                "ended_cause": "" if changes[0].cause else changes[0].old_cause,
            }
        )
    return sorted(rows, key=lambda row: row["position"]), len(by_position) - len(shown)


def _in_order(fields: Iterable[str], message: MessageType) -> list[str]:
    """The standard's order, but with the field that people ask about first."""
    order = ["aspect", "occupancy", "position", *(field.name for field in message.fields)]
    return sorted(fields, key=lambda name: order.index(name) if name in order else len(order))


def _value_change(device: Device, field: str, before: Stretch, after: Stretch) -> ValueChange:
    position = after.position or 0
    return value_change(Change(position, after.began, device, field, before.value, after.value, after.why, before.why))


def explanation(
    reader: HistoryReader, moment: Moment, device: Device, message: MessageType, chart: Chart, window: Window
) -> dict[str, Any] | None:
    """What a device did at a moment, or what it was then, and why. None if the station did not have it then."""
    values = moment.state.values.get((device.neighbour, device.direction))
    fields = _fields_of(values, device) if values else {}
    if values is None or not fields:
        return None
    together = [record for record in _records_at(reader, moment.position) if isinstance(record, Change)]
    own = {change.field: change for change in together if change.device == device}
    names = _in_order(own or fields, message)
    whys = [values.why_of(device.kind, device.name, name) for name in names]
    why = whys[0]
    told = {
        "is_change": bool(own),
        "style": cause_style(why) if why else "given",
        "cause": cause_title(why),
        "sentence": cause_sentence(why, device.direction),
        "finding": cause_finding(why),
        "other_causes": _other_causes(message, names, whys),
    }
    if not own:
        states = []
        for name, each_why in zip(names, whys, strict=True):
            field = None if message.opaque else name
            text = caused_value_text(field, fields[name], cause_title(each_why))
            states.append(of_field(message, field, text))
        return told | {"text": states[0], "more": listed(states[1:])}

    changes = []
    for name in names:
        old_why = _why_before(chart.fields.get(name, []), moment.position)
        changes.append(value_change(own[name]._replace(old_why=old_why)))
    others = {change.device for change in together if change.device[:2] == device[:2]} - {device}
    return told | {
        "text": changes_text(message, changes[:1]),
        "more": changes_text(message, changes[1:]),
        "ended_cause": "" if why else changes[0].old_cause,
        "lasted": _lasted(chart.fields.get(names[0], []), moment.position, window),
        "others": len(others),
    }


def _fields_of(values: Values, device: Device) -> dict[str, str]:
    devices = values.state.get(device.kind, {})
    return {OPAQUE_FIELD: devices} if isinstance(devices, str) else dict(devices.get(device.name, {}))


def _other_causes(message: MessageType, names: list[str], whys: list[Why | None]) -> list[tuple[str, str]]:
    """The fields whose cause is not that of the first."""
    by_cause: dict[str, list[str]] = {}
    for name, why in zip(names, whys, strict=True):
        if why != whys[0]:
            by_cause.setdefault(cause_title(why) or tr("really given"), []).append(field_text(message, name))
    return [(listed(fields), cause) for cause, fields in by_cause.items()]


def _why_before(lane: list[Stretch], position: int) -> Why | None:
    return next((before.why for before, stretch in pairwise(lane) if stretch.position == position), None)


def _lasted(lane: list[Stretch], position: int, window: Window) -> str:
    for stretch, following in zip(lane, [*lane[1:], None], strict=False):
        if stretch.position == position:
            length = length_text(stretch.ended - stretch.began)
            end_was_seen = following is not None and following.began == stretch.ended < window.end
            return length if end_was_seen else tr("at least {length}", length=length)
    return ""


def _records_at(reader: HistoryReader, position: int) -> Iterator[Record]:
    return takewhile(lambda record: record.position == position, reader.records_from(position))


def rows_around(reader: HistoryReader, moment: Moment, neighbour: str, zone: tzinfo | None) -> list[dict[str, Any]]:
    """What happened shortly before a moment, at it and shortly after it, in the order in which it did."""
    earlier = _near(reader.records_from(moment.position, backwards=True), moment, neighbour)
    later = _near(reader.records_from(moment.position + 1), moment, neighbour)
    records = [*reversed(earlier), *later]
    rows = [_event_row(alike, zone) for alike in _alike_events(records)]
    changes = (record for record in records if isinstance(record, Change))
    for _, together in groupby(changes, lambda change: change.position):
        rows += _change_rows(with_old_causes(reader, list(together)), moment, zone)
    for row in rows:
        row["offset"] = f"{row['at'] - moment.time:+.2f}".replace("-", "−")
        row["is_elsewhere"] = row["neighbour"] not in (None, neighbour)
    return sorted(rows, key=lambda row: row["position"])


def _near(records: Iterator[Record], moment: Moment, neighbour: str) -> list[Record]:
    """The records that are worth showing, of those that lead away from a moment."""
    near: list[Record] = []
    own_packets: set[int] = set()
    for record in islice(records, _MAX_RECORDS_READ):
        distance_s = abs(record.time - moment.time)
        if distance_s > AROUND_S:
            break
        if distance_s > _reach_s(record, neighbour):
            continue
        if isinstance(record, Change) and record.device.neighbour == neighbour:
            own_packets.add(record.position)
            if len(own_packets) > _MAX_PACKETS_AROUND:
                continue
        near.append(record)
    return near


def _reach_s(record: Record, neighbour: str) -> float:
    """How far from the moment such a record is still shown."""
    if isinstance(record, Event):
        return AROUND_S if record.neighbour in (None, neighbour) else _OTHER_LINKS_S
    if record.device.name is None:
        return _OPAQUE_S
    return AROUND_S if record.device.neighbour == neighbour else _OTHER_LINKS_S


def with_old_causes(reader: HistoryReader, together: list[Change]) -> list[Change]:
    """Add the causes of the old values to the changes of one position, if they look like the end of a fault."""
    has_many = len({change.device for change in together}) > _MANY_DEVICES
    if not has_many and all(change.old != FAILED_LAMP for change in together):
        return together  # The state before them takes long to work out on a large station.
    before = reader.state_at_position(together[0].position - 1)
    changes = []
    for change in together:
        neighbour, direction, kind, name = change.device
        values = before.state.values.get((neighbour, direction)) if before else None
        changes.append(change._replace(old_why=values.why_of(kind, name, change.field) if values else None))
    return changes


def _change_rows(together: list[Change], moment: Moment, zone: tzinfo | None) -> Iterator[dict[str, Any]]:
    """The rows of one position."""
    for key in dict.fromkeys(change.device[:2] for change in together):
        values = moment.state.values.get(key)
        changes = [value_change(change) for change in together if change.device[:2] == key]
        place = {"position": together[0].position, "at": together[0].time, "neighbour": key[0]}
        for row in packet_rows(changes, kinds_of(values.profile if values else None), zone):
            yield row | place


def _alike_events(records: list[Record]) -> list[list[Event]]:
    """Put together the events that one fault causes on each channel and each system."""
    groups: list[list[Event]] = []
    last_groups: dict[tuple[str, str | None], list[Event]] = {}
    for event in records:
        if not isinstance(event, Event) or _is_told_otherwise(event):
            continue
        key = event_title(event), event.neighbour
        if key not in last_groups or event.time - last_groups[key][0].time > _SAME_EVENT_S:
            last_groups[key] = []
            groups.append(last_groups[key])
        last_groups[key].append(event)
    return groups


def _is_told_otherwise(event: Event) -> bool:
    """Whether another row says the same: that of the changes, of the channel, or of the link."""
    if event.kind in (EventKind.ALARM_RAISED, EventKind.ALARM_CLEARED):
        return event.subject in (AlarmName.CHANNEL_DOWN, AlarmName.LINK_SAFE)
    return event.kind == EventKind.SAFE_SIDE_RECEIVED


def _event_row(alike: list[Event], zone: tzinfo | None) -> dict[str, Any]:
    first = alike[0]
    systems = sorted({event.system for event in alike if event.system})
    channels = sorted({event.channel for event in alike if event.channel})
    return {
        "position": first.position,
        "at": first.time,
        "time": clock_text(first.time, zone),
        "neighbour": first.neighbour,
        "event": event_title(first),
        "place": " · ".join(part for part in (listed(channels), listed(map(system_name, systems))) if part),
        "finding": event_finding(first, zone),
    }
