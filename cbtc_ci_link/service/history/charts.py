"""Works out, from one volume, for how long a device and its link kept each value."""

from bisect import bisect_left
from collections.abc import Iterator, Mapping
from heapq import merge
from typing import NamedTuple, TypeVar

from cbtc_ci_link.service.history.journal import SOURCE, ChangeRow, EventRow
from cbtc_ci_link.service.history.records import ConditionKey, Device, Only, StationState, Stretch
from cbtc_ci_link.service.history.reports import OPAQUE_FIELD, Why
from cbtc_ci_link.service.history.volume_reader import TOPICS, VolumeReader, mark_of, why_of_source

_Key = TypeVar("_Key")


class _Step(NamedTuple):
    """What something is from a moment on. Its value is None if it is not known."""

    moment: int
    value: str | None
    why: Why | None
    is_change: bool


class ChartMaker:
    """Follows one device through a range of one volume's moments."""

    def __init__(self, reader: VolumeReader, device: Device, first: int, last: int) -> None:
        self._reader = reader
        self._device = device
        self._fields: dict[str, list[_Step]] = {}
        self._conditions: dict[ConditionKey, list[_Step]] = {}
        self._marks: dict[str, Why | None] = {}
        self._source: Why | None = None
        self.watched = [(max(began, first), min(ended, last)) for began, ended in reader.watched]
        self.watched = [(began, ended) for began, ended in self.watched if began <= ended]
        if self.watched:
            self._follow(self.watched[0][0], self.watched[-1][1])

    def fields(self) -> Iterator[tuple[str, Stretch]]:
        return self._stretches(self._fields)

    def conditions(self) -> Iterator[tuple[ConditionKey, Stretch]]:
        return self._stretches(self._conditions)

    def _follow(self, first: int, last: int) -> None:
        reader = self._reader
        state = reader.state_at(first)
        self._take_state(first, state)
        for key, value in state.conditions.items():
            if key.neighbour in (None, self._device.neighbour):
                self._conditions[key] = [_Step(first, value, None, is_change=False)]
        rows: Iterator[EventRow | ChangeRow | tuple[int, StationState]] = merge(
            reader.events(first + 1, last),
            reader.changes(first + 1, last, Only(self._device)),
            reader.first_states(first + 1, last),
            key=lambda row: row[0],
        )
        for row in rows:
            if isinstance(row, EventRow):
                self._take_event(row)
            elif isinstance(row, ChangeRow):
                self._marks[row.field] = mark_of(row)
                self._step(row.field, _Step(row.moment, row.new, row.why, is_change=row.old != row.new))
            else:
                self._take_state(*row)

    def _take_state(self, moment: int, state: StationState) -> None:
        neighbour, direction, kind, name = self._device
        values = state.values.get((neighbour, direction))
        fields: Mapping[str, str] = {}
        if values and kind in values.state:
            devices = values.state[kind]
            fields = {OPAQUE_FIELD: devices} if isinstance(devices, str) else devices.get(name, {})
            self._source = values.why
            self._marks = dict(values.marks.get(kind, {}).get(name or "", {}))
        for field in {**self._fields, **fields}:
            self._step(field, _Step(moment, fields.get(field), self._why(field), is_change=False))

    def _take_event(self, event: EventRow) -> None:
        if event.kind == SOURCE and (event.neighbour, event.subject) == self._device[:2]:
            self._source = why_of_source(event)
            for field, steps in self._fields.items():
                self._step(field, _Step(event.moment, steps[-1].value, self._why(field), is_change=False))
        elif event.kind in TOPICS and event.neighbour in (None, self._device.neighbour):
            key = ConditionKey(event.kind, event.system or "", event.neighbour, event.channel)
            self._conditions.setdefault(key, []).append(_Step(event.moment, event.new, None, event.old is not None))

    def _why(self, field: str) -> Why | None:
        return self._marks.get(field) or self._source

    def _step(self, field: str, step: _Step) -> None:
        steps = self._fields.setdefault(field, [])
        if steps and (steps[-1].value, steps[-1].why) == (step.value, step.why):
            return
        if steps and steps[-1].moment == step.moment:
            step = step._replace(is_change=steps.pop().is_change or step.is_change)
        steps.append(step)

    def _stretches(self, lanes: Mapping[_Key, list[_Step]]) -> Iterator[tuple[_Key, Stretch]]:
        """Cut each lane's steps to the watched stretches."""
        volume = self._reader.volume
        for key, steps in lanes.items():
            moments = [step.moment for step in steps]
            for began, ended in self.watched:
                first = max(0, bisect_left(moments, began + 1) - 1)
                for index in range(first, bisect_left(moments, ended + 1)):
                    step = steps[index]
                    if step.value is None:
                        continue
                    until = min(moments[index + 1], ended) if index + 1 < len(steps) else ended
                    is_change = step.is_change and step.moment >= began
                    position = volume.position_of(step.moment) if is_change else None
                    since = volume.time_of(max(step.moment, began))
                    yield key, Stretch(since, volume.time_of(until), step.value, step.why, position)
