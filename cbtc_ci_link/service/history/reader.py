"""Answers questions from a history's folder. It needs no monitor, writes nothing there, and holds no writer up."""

from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from heapq import merge
from math import inf
from pathlib import Path
from typing import TypeVar

from cbtc_ci_link.service.history.alarms import HistoryEntry
from cbtc_ci_link.service.history.charts import ChartMaker
from cbtc_ci_link.service.history.journal import ALARM_MARGIN_S, SOURCE, EventRow
from cbtc_ci_link.service.history.records import (
    Change,
    Chart,
    Device,
    Event,
    EventKind,
    Moment,
    Reach,
    Record,
    StationState,
    Stretch,
)
from cbtc_ci_link.service.history.volume_reader import DAMAGE, LAST_MOMENT, TOPICS, LaterFormat, VolumeReader
from cbtc_ci_link.service.history.volumes import Volume, VolumeKind, list_volumes, split_position
from cbtc_ci_link.text.formats import os_reason
from cbtc_ci_link.text.language import tr

_Answer = TypeVar("_Answer")
_Key = TypeVar("_Key")
Wanted = Callable[[Device], bool]


class HistoryError(Exception):
    """A history cannot be read at all. Its words are for people."""


class HistoryReader:
    """A history with the volumes that it had when this was made. Make one for each question, on any thread.

    Each method raises `HistoryError`. A damaged volume is no error: what cannot be read is left out, as if it were a
    gap, and the file is noted in `damaged`. Windows of time include both ends.
    """

    def __init__(self, directory: Path) -> None:
        self.directory = directory
        self.damaged: list[Path] = []
        try:
            self.volumes = list_volumes(directory)
        except FileNotFoundError:
            self.volumes = []
        except OSError as error:
            raise self._unreadable(error) from None
        self.timeline = [volume for volume in self.volumes if volume.kind is not VolumeKind.OLD_ALARMS]

    @property
    def is_from_capture(self) -> bool:
        """Whether `decode` made it. No monitor adds to such a history."""
        return any(volume.kind is VolumeKind.CAPTURE for volume in self.volumes)

    def reach(self) -> Reach | None:
        """How far the values reach. None if there are none."""
        first = self.first_answer(self.timeline, lambda reader: _watched_times(reader)[:1])
        last = self.first_answer(self.timeline[::-1], lambda reader: _watched_times(reader)[-1:])
        if not first or not last:
            return None
        station = self.first_answer(self.timeline[::-1], lambda reader: reader.notes().get("station"))
        return Reach(station, first[0][0], last[0][1], sum(volume.size_bytes() for volume in self.volumes))

    def devices(self, start: float = -inf, end: float = inf) -> dict[Device, str]:
        """Each device that the station had on the days of a window, with its link's profile."""

        def of_volume(reader: VolumeReader) -> Iterator[tuple[Device, str]]:
            yield from _devices_of(reader.stored_state(reader.first_moment)[1])
            for _, state in reader.first_states(0, LAST_MOMENT):
                yield from _devices_of(state)

        return dict(self.from_each(self._overlapping(start, end), of_volume))

    def records(
        self,
        start: float = -inf,
        end: float = inf,
        *,
        neighbour: str | None = None,
        wanted: Wanted | None = None,
        backwards: bool = False,
    ) -> Iterator[Record]:
        """What happened in a window, in the order in which it did. A gap counts if any of it is in the window.

        With `neighbour`, what concerns only other neighbours is left out. With `wanted`, only the changes of the
        devices that it is true of are given, and of the events only those that say what may be missing.
        """
        volumes = [volume for volume in self.volumes if _may_hold(volume, start, end)]
        selection = _Selection(neighbour, wanted, backwards)

        def of_volume(reader: VolumeReader) -> Iterator[Record]:
            volume = reader.volume
            return selection.records(reader, volume.moment_of(start), volume.moment_of(end), start, end)

        last_gap = [] if end == inf else self._gap_around(end)
        if backwards:
            yield from last_gap
        yield from self.from_each(volumes[::-1] if backwards else volumes, of_volume)
        if not backwards:
            yield from last_gap

    def records_from(
        self, position: int, *, neighbour: str | None = None, wanted: Wanted | None = None, backwards: bool = False
    ) -> Iterator[Record]:
        """What happened at a position, and then all after it, or all before it. Take as many as are of use."""
        number, moment = split_position(position)
        selection = _Selection(neighbour, wanted, backwards)

        def of_volume(reader: VolumeReader) -> Iterator[Record]:
            first, last = 0, LAST_MOMENT
            if reader.volume.number == number:
                first, last = (0, moment) if backwards else (moment, LAST_MOMENT)
            for record in selection.records(reader, first, last, -inf, inf):
                if first <= split_position(record.position)[1] <= last:
                    yield record

        if backwards:
            return self.from_each([each for each in self.timeline[::-1] if each.number <= number], of_volume)
        return self.from_each([each for each in self.timeline if each.number >= number], of_volume)

    def position_at(self, time: float) -> int | None:
        """Where a time lies; the later place, if the clock showed it twice. None if it is outside the history."""

        def watched_place(reader: VolumeReader) -> int | None:
            moment = reader.volume.moment_of(time)
            is_watched = any(began <= moment <= ended for began, ended in reader.watched)
            return reader.volume.position_of(moment) if is_watched else None

        def place_after_watching(reader: VolumeReader) -> int | None:
            moment = reader.volume.moment_of(time)
            is_after = any(ended < moment for _, ended in reader.watched)
            return reader.volume.position_of(moment) if is_after else None

        position = self.first_answer(self._overlapping(time, time)[::-1], watched_place)
        if position is not None:
            return position
        earlier = [volume for volume in self.timeline[::-1] if volume.day <= time]
        position = self.first_answer(earlier, place_after_watching)
        if position is None:
            return None
        later = [volume for volume in self.timeline if volume.number >= split_position(position)[0]]
        goes_on = self.first_answer(later, lambda reader: any(began > time for began, _ in _watched_times(reader)))
        return position if goes_on else None

    def state_at(self, time: float) -> Moment | None:
        """The station at a time. None if that is outside the history."""
        position = self.position_at(time)
        moment = None if position is None else self.state_at_position(position)
        return moment and moment._replace(time=time)

    def state_at_position(self, position: int) -> Moment | None:
        """The station once all that has this position has happened. None if the history does not have it."""
        number, moment = split_position(position)

        def of_volume(reader: VolumeReader) -> Moment:
            is_watched = any(began <= moment <= ended for began, ended in reader.watched)
            return Moment(position, reader.volume.time_of(moment), reader.state_at(moment), in_gap=not is_watched)

        return self.first_answer([volume for volume in self.timeline if volume.number == number], of_volume)

    def chart(self, device: Device, start: float, end: float) -> Chart:
        """One device through a window, beside its link, the channels and the roles."""

        def of_volume(reader: VolumeReader) -> Iterator[tuple[Volume, ChartMaker]]:
            volume = reader.volume
            yield volume, ChartMaker(reader, device, volume.moment_of(start), volume.moment_of(end))

        chart = Chart({}, {}, [])
        for volume, maker in self.from_each(self._overlapping(start, end), of_volume):
            _extend(chart.fields, maker.fields())
            _extend(chart.conditions, maker.conditions())
            for began, ended in maker.watched:
                since = volume.time_of(began)
                if chart.watched and chart.watched[-1][1] == since:
                    since = chart.watched.pop()[0]
                chart.watched.append((since, volume.time_of(ended)))
        return chart

    def alarms(self, start: float = -inf, end: float = inf) -> Iterator[HistoryEntry]:
        """The alarms that stood at some time in a window, in the order in which they were raised."""
        return self._alarms_in([volume for volume in self.volumes if _may_hold(volume, start, end)], start, end)

    def last_alarms(self, count: int) -> Iterator[HistoryEntry]:
        """The alarms of as many of the newest volumes as it takes to have so many, in order."""
        volumes: list[Volume] = []
        for volume in reversed(self.volumes):
            if count > 0:
                volumes.insert(0, volume)
                count -= self.first_answer([volume], VolumeReader.alarm_count) or 0
        return self._alarms_in(volumes, -inf, inf)

    def from_each(self, volumes: list[Volume], ask: Callable[[VolumeReader], Iterator[_Answer]]) -> Iterator[_Answer]:
        """The answers of one volume after another."""
        for volume in volumes:
            with self._noting_damage(volume), closing(VolumeReader(volume)) as reader:
                if not reader.has_tables and volume != self.volumes[-1]:  # The last may be being made.
                    raise ValueError
                if not reader.is_empty:
                    yield from ask(reader)

    def first_answer(self, volumes: list[Volume], ask: Callable[[VolumeReader], _Answer | None]) -> _Answer | None:
        """The answer of the first volume that has one."""
        for volume in volumes:
            for answer in list(self.from_each([volume], lambda reader: iter([ask(reader)]))):
                if answer:
                    return answer
        return None

    def _alarms_in(self, volumes: list[Volume], start: float, end: float) -> Iterator[HistoryEntry]:
        def of_volume(reader: VolumeReader) -> Iterator[tuple[HistoryEntry, Volume]]:
            return ((entry, reader.volume) for entry, _ in reader.alarms(start, end))

        last_number = 0
        for entry, volume in self.from_each(volumes, of_volume):
            if entry.number <= last_number:  # It stood when an earlier volume ended.
                continue
            last_number = entry.number
            if entry.ended is None:
                entry = self._last_form(entry, volume)
            if entry.ended is None or entry.ended >= start:
                yield entry

    def _last_form(self, entry: HistoryEntry, volume: Volume) -> HistoryEntry:
        def if_ended(reader: VolumeReader) -> HistoryEntry | None:
            found = reader.alarm(entry.number)
            return found if found and found.ended is not None else None

        return self.first_answer([each for each in self.timeline if each.number > volume.number], if_ended) or entry

    def _gap_around(self, time: float) -> list[Event]:
        """The gap that a time lies in. It is stored where it ends, which may be many days later."""

        def first_after(reader: VolumeReader) -> list[Event | None]:
            volume = reader.volume
            if all(ended <= volume.moment_of(time) for _, ended in reader.watched):
                return []
            gaps = [_event(volume, row) for row in reader.gaps()]
            return [gap for gap in gaps if gap.since is not None and gap.since < time < gap.time] or [None]

        later = [volume for volume in self.timeline if volume.overlaps(time, inf)]
        return [gap for gap in self.first_answer(later, first_after) or () if gap]

    def _overlapping(self, start: float, end: float) -> list[Volume]:
        return [volume for volume in self.timeline if volume.overlaps(start, end)]

    @contextmanager
    def _noting_damage(self, volume: Volume) -> Iterator[None]:
        try:
            yield
        except FileNotFoundError:  # The monitor has just removed it, as the oldest.
            pass
        except PermissionError as error:
            raise self._unreadable(error) from None
        except LaterFormat:
            raise HistoryError(tr("a later release has written {path}: read it with that", path=volume.path)) from None
        except (OSError, *DAMAGE):
            if volume.path not in self.damaged:
                self.damaged.append(volume.path)

    def _unreadable(self, error: OSError) -> HistoryError:
        return HistoryError(tr("cannot read the history in {path}: {why}", path=self.directory, why=os_reason(error)))


class _Selection:
    """Which records a question is about, and in which order."""

    def __init__(self, neighbour: str | None, wanted: Wanted | None, backwards: bool) -> None:
        self._neighbour = neighbour
        self._wanted = wanted
        self._backwards = backwards

    def records(self, reader: VolumeReader, first: int, last: int, start: float, end: float) -> Iterator[Record]:
        """The changes and events of a range of moments, and the alarms of a window of time."""
        lanes: list[Iterator[Record]] = [self._events(reader, first, last), self._changes(reader, first, last)]
        if self._wanted is None:
            lanes.append(self._alarms(reader, start, end))
        return merge(
            *(lanes[::-1] if self._backwards else lanes), key=lambda record: record.position, reverse=self._backwards
        )

    def _changes(self, reader: VolumeReader, first: int, last: int) -> Iterator[Change]:
        volume = reader.volume
        wanted = self._is_wanted if self._neighbour else self._wanted
        for moment, device, field, old, new, why in reader.changes(first, last, wanted, self._backwards):
            if old != new:
                yield Change(volume.position_of(moment), volume.time_of(moment), device, field, old, new, why)

    def _events(self, reader: VolumeReader, first: int, last: int) -> Iterator[Event]:
        for row in reader.events(first, last, self._backwards):
            if self._is_shown(row):
                yield _event(reader.volume, row)

    def _alarms(self, reader: VolumeReader, start: float, end: float) -> Iterator[Event]:
        events = []
        for entry, began_here in reader.alarms(start, end):
            if not self._concerns(entry.symptom.neighbour):
                continue
            if began_here and entry.began >= start:
                events.append(_alarm_event(reader.volume, EventKind.ALARM_RAISED, entry.began, entry))
            if entry.ended is not None and entry.ended <= end:
                events.append(_alarm_event(reader.volume, EventKind.ALARM_CLEARED, entry.ended, entry))
        events.sort(key=lambda event: event.time)
        return reversed(events) if self._backwards else iter(events)

    def _is_wanted(self, device: Device) -> bool:
        return self._concerns(device.neighbour) and (self._wanted is None or self._wanted(device))

    def _is_shown(self, row: EventRow) -> bool:
        if self._wanted:
            return row.kind in (EventKind.GAP, EventKind.SAMPLED, EventKind.CLOCK_SET)
        if row.kind in TOPICS or row.kind == EventKind.FOLLOWING:
            return row.old is not None and row.new is not None and self._concerns(row.neighbour)
        return row.kind != SOURCE and self._concerns(row.neighbour)

    def _concerns(self, neighbour: str | None) -> bool:
        return self._neighbour is None or neighbour in (None, self._neighbour)


def _may_hold(volume: Volume, start: float, end: float) -> bool:
    return volume.kind is VolumeKind.OLD_ALARMS or volume.overlaps(start - ALARM_MARGIN_S, end + ALARM_MARGIN_S)


def _watched_times(reader: VolumeReader) -> list[tuple[float, float]]:
    return [(reader.volume.time_of(began), reader.volume.time_of(ended)) for began, ended in reader.watched]


def _devices_of(state: StationState) -> Iterator[tuple[Device, str]]:
    for values in state.values.values():
        for kind, devices in values.state.items():
            for name in (None,) if isinstance(devices, str) else devices:
                yield Device(values.neighbour, values.direction, kind, name), values.profile


def _event(volume: Volume, row: EventRow) -> Event:
    return Event(volume.position_of(row.moment), volume.time_of(row.moment), *row[1:])


def _alarm_event(volume: Volume, kind: EventKind, time: float, entry: HistoryEntry) -> Event:
    name, system, neighbour, channel, _ = entry.symptom
    position = volume.position_of(volume.moment_of(time))
    detail = entry.detail if kind is EventKind.ALARM_RAISED else None
    return Event(position, time, kind, system, neighbour, channel, subject=name, detail=detail or None)


def _extend(lanes: dict[_Key, list[Stretch]], stretches: Iterator[tuple[_Key, Stretch]]) -> None:
    """Add stretches, and join one that only goes on in the next volume."""
    for key, stretch in stretches:
        lane = lanes.setdefault(key, [])
        touches = lane and stretch.position is None and lane[-1].ended == stretch.began
        if touches and (lane[-1].value, lane[-1].why) == (stretch.value, stretch.why):
            lane[-1] = lane[-1]._replace(ended=stretch.ended)
        else:
            lane.append(stretch)
