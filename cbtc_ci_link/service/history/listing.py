"""A history's answers as lines for people, as rows for a spreadsheet, and as JSON. Times are in the host's zone."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import groupby
from typing import Any

from cbtc_ci_link.service.history import words
from cbtc_ci_link.service.history.alarms import HistoryEntry, alarm_title
from cbtc_ci_link.service.history.reader import Wanted
from cbtc_ci_link.service.history.records import Change, Device, Event, EventKind, Moment, Reach, Record
from cbtc_ci_link.service.history.reports import OPAQUE_FIELD, RECEIVE, SEND, Topic, ValueCause, Values, Why
from cbtc_ci_link.text.language import clauses, labelled, listed, mark, say, tr
from cbtc_ci_link.text.phrases import place_name, some, zone_name
from cbtc_ci_link.text.terms import term
from cbtc_ci_link.text.times import in_zone, time_text

Profiles = Mapping[Device, str]

_PLACE_HEADINGS = (mark("Time"), mark("Neighbour"), mark("Direction"), mark("Kind"), mark("Device"), mark("Field"))
_CAUSE_HEADINGS = (mark("Cause"), mark("Finding"), mark("Code"))
_UNKNOWN = "unknown"
_VALUE_HEADINGS = {SEND: mark("Sent to {name}"), RECEIVE: mark("Received from {name}")}


def record_json(record: Record) -> dict[str, Any]:
    """An event has the keys of a change too, so that a program can ask any line for its `device`."""
    if isinstance(record, Change):
        neighbour, direction, kind, name = record.device
        return {
            "time": record.time,
            "neighbour": neighbour,
            "direction": direction,
            "kind": kind,
            "device": name,
            "field": record.field,
            "from": record.old,
            "to": record.new,
            "cause": record.why.code if record.why else None,
        }
    line = {
        "time": record.time,
        "neighbour": record.neighbour,
        "direction": None,
        "kind": None,
        "device": None,
        "field": None,
        "from": record.old,
        "to": record.new,
        "cause": record.subject if record.kind == EventKind.GAP else None,
        "event": record.kind,
    }
    alarm = record.subject if record.kind != EventKind.GAP else None
    more = {"system": record.system, "channel": record.channel, "alarm": alarm, "since": record.since}
    return line | {key: value for key, value in more.items() if value is not None}


def record_rows(records: Iterable[Record], profiles: Profiles) -> Iterator[Sequence[str]]:
    """A heading, and a row for each record."""
    yield [tr(heading) for heading in (*_PLACE_HEADINGS, mark("Before"), mark("After"), *_CAUSE_HEADINGS)]
    for record in records:
        if isinstance(record, Change):
            device = record.device
            place = _place_cells(record.time, device, record.field, profiles.get(device))
            values = (words.value_text(device, value) for value in (record.old, record.new))
            yield [*place, *values, *_cause_cells(record.why)]
            continue
        where = place_name(None, record.system, None, record.channel)
        states = [words.condition_text(record.kind, state) if state else "" for state in (record.old, record.new)]
        alarm, code = "", record.kind
        if record.subject and record.kind != EventKind.GAP:
            alarm, code = alarm_title(record.subject), record.subject
        place = [_cell_time(record.time), record.neighbour or "", "", words.topic_title(record.kind), where, ""]
        yield [*place, *states, alarm, words.event_finding(record), code]


def record_lines(records: Iterable[Record], profiles: Profiles) -> Iterator[str]:
    """A line for each device that changed, and for each event. The safe side for everything is one line."""
    for _, group in groupby(records, key=lambda record: record.position):
        together = list(group)
        changes = [record for record in together if isinstance(record, Change)]
        for record in together:
            if not isinstance(record, Event):
                continue
            finding = words.event_finding(record)
            if record.kind == EventKind.SAFE_SIDE_RECEIVED:
                folded = [change for change in changes if _is_part_of(change, record)]
                changes = [change for change in changes if not _is_part_of(change, record)]
                finding = some(dict.fromkeys(change.device.name or change.device.kind for change in folded))
            title = words.event_title(record)
            place = place_name(None, record.system, record.neighbour, record.channel)
            yield _line(record.time, place, labelled(title, finding) if finding else title)
        yield from _change_lines(changes, profiles)


def reach_text(reach: Reach | None) -> str:
    if reach is None:
        return tr("The history holds no values yet.")
    return tr(
        "The history reaches from {oldest} to {newest}.", oldest=time_text(reach.oldest), newest=time_text(reach.newest)
    )


class StateView:
    """The station at one moment, as far as it is asked for."""

    def __init__(self, moment: Moment, neighbour: str | None, wanted: Wanted | None) -> None:
        self._moment = moment
        self._state = moment.state
        self._neighbours = [name for name in moment.state.neighbours if neighbour in (None, name)]
        self._wanted = wanted

    def as_json(self) -> dict[str, Any]:
        neighbours = {}
        for name in self._neighbours:
            link: dict[str, Any] = {"state": self._link_state(name), SEND: {}, RECEIVE: {}}
            for device, fields, _ in self._devices(name):
                if device.name is None:
                    link[device.direction][device.kind] = fields[OPAQUE_FIELD]
                else:
                    link[device.direction].setdefault(device.kind, {})[device.name] = fields
            neighbours[name] = link
        return {"neighbours": neighbours} | ({"gap": True} if self._moment.in_gap else {})

    def rows(self) -> Iterator[Sequence[str]]:
        """A heading, a row for each link, and one for each field."""
        yield [tr(heading) for heading in (*_PLACE_HEADINGS, mark("Value"), *_CAUSE_HEADINGS)]
        time = self._moment.time
        for name in self._neighbours:
            yield [_cell_time(time), name, "", words.topic_title(Topic.LINK), "", "", self._link_text(name), "", "", ""]
            for device, fields, values in self._devices(name):
                for field, value in fields.items():
                    place = _place_cells(time, device, field, values.profile)
                    why = values.why_of(device.kind, device.name, field)
                    yield [*place, words.value_text(device, value), *_cause_cells(why)]

    def heading(self, events: Iterable[Record], alarms: Iterable[HistoryEntry]) -> Iterator[str]:
        """The lines about the station and its links, given what is stored of this very time."""
        time = time_text(self._moment.time)
        if self._moment.in_gap:
            yield tr("{time} lies in a gap of the history, so no value is known.", time=time)
            yield from (words.event_finding(event) for event in events if isinstance(event, Event))
            return
        yield tr("The state at {time}, with the values of system {system}", time=time, system=self._state.system)
        places: dict[tuple[str, str | None], list[str]] = {}
        for key, state in self._state.conditions.items():
            if key.neighbour is None or key.neighbour in self._neighbours:
                subject = " ".join(filter(None, (words.topic_title(key.topic), key.channel)))
                told = f"{subject} {words.condition_text(key.topic, state)}"
                places.setdefault((key.system, key.neighbour), []).append(told)
        for (system, neighbour), states in sorted(places.items(), key=lambda place: place[0][0]):
            yield f"  {labelled(place_name(None, system, neighbour, None), listed(states))}"
        for entry in alarms:
            if entry.symptom.neighbour is None or entry.symptom.neighbour in self._neighbours:
                alarm = tr(
                    "alarm: {title} ({place})",
                    title=alarm_title(entry.symptom.name),
                    place=entry.symptom.place(entry.station),
                )
                yield f"  {labelled(alarm, say(entry.detail)) if entry.detail else alarm}"

    def tables(self) -> Iterator[tuple[str, str, str, str, str]]:
        """For each device its table's title, and its kind, name, values and own causes."""
        for name in self._neighbours:
            for device, fields, values in self._devices(name):
                title = tr(_VALUE_HEADINGS[device.direction], name=name)
                texts = [
                    _field_and(device, field, words.value_text(device, value), values.profile)
                    for field, value in fields.items()
                ]
                marks = values.marks.get(device.kind, {}).get(device.name or "", {})
                causes = clauses(dict.fromkeys(words.cause_text(why) for why in marks.values()))
                kind = words.kind_text(device, values.profile)
                title_text = labelled(title, words.cause_text(values.why)) if values.why else title
                yield title_text, kind, device.name or "", listed(texts), f"({causes})" if causes else ""

    def _link_state(self, neighbour: str) -> str:
        return _UNKNOWN if self._moment.in_gap else self._state.link_state(neighbour) or _UNKNOWN

    def _link_text(self, neighbour: str) -> str:
        state = self._link_state(neighbour)
        return tr("not known") if state == _UNKNOWN else words.condition_text(Topic.LINK, state)

    def _devices(self, neighbour: str) -> Iterator[tuple[Device, Mapping[str, str], Values]]:
        for direction in (RECEIVE, SEND):
            values = self._state.values.get((neighbour, direction))
            if values is None or self._moment.in_gap:
                continue
            for kind, devices in values.state.items():
                for name, fields in [(None, {OPAQUE_FIELD: devices})] if isinstance(devices, str) else devices.items():
                    device = Device(neighbour, direction, kind, name)
                    if self._wanted is None or self._wanted(device):
                        yield device, fields, values


def _is_part_of(change: Change, event: Event) -> bool:
    has_its_cause = change.why is not None and change.why.code == ValueCause.SAFE_SIDE_RECEIVED
    return has_its_cause and change.device.neighbour == event.neighbour


def _change_lines(changes: list[Change], profiles: Profiles) -> Iterator[str]:
    by_device: dict[Device, list[Change]] = {}
    for change in changes:
        by_device.setdefault(change.device, []).append(change)
    for device, own in by_device.items():
        profile = profiles.get(device)
        texts = []
        for change in own:
            step = f"{words.value_text(device, change.old)} → {words.value_text(device, change.new)}"
            texts.append(_field_and(device, change.field, step, profile))
        subject = " ".join(filter(None, (words.kind_text(device, profile), device.name)))
        causes = clauses(dict.fromkeys(words.cause_text(change.why) for change in own if change.why))
        place = tr(_VALUE_HEADINGS[device.direction], name=device.neighbour)
        yield _line(own[0].time, place, labelled(subject, listed(texts)), f"({causes})" if causes else "")


def _field_and(device: Device, field: str, text: str, profile: str | None) -> str:
    return f"{words.field_name(device, field, profile)} {text}" if device.name else text


def _line(time: float, *parts: str) -> str:
    return "  ".join([time_text(time), *filter(None, parts)])


def _cell_time(time: float) -> str:
    """Excel would drop the seconds of a time that it recognised, so the zone follows as a word."""
    return (
        f"{in_zone(time).replace(tzinfo=None).isoformat(' ', 'milliseconds')} {zone_name(time, in_zone(time).tzinfo)}"
    )


def _place_cells(time: float, device: Device, field: str, profile: str | None) -> list[str]:
    names = words.kind_text(device, profile), device.name or "", words.field_name(device, field, profile)
    return [_cell_time(time), device.neighbour, term("direction", device.direction), *names]


def _cause_cells(why: Why | None) -> list[str]:
    return [words.cause_title(why), words.cause_finding(why), why.code if why else ""]
