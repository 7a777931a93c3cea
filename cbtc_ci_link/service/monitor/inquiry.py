"""Works out what a reader of the history asks for: a device, a window of time, and one moment in it.

The moment is held as a position, not as a time, so stepping and playing keep the true order where the clock was set.
"""

import re
from dataclasses import dataclass
from datetime import timedelta, tzinfo
from enum import StrEnum, auto
from itertools import islice
from typing import NamedTuple

from cbtc_ci_link.kernel.messages.profiles import CAMET, CTCS2, PROFILES, MessageType
from cbtc_ci_link.service.history.reader import HistoryReader, Wanted
from cbtc_ci_link.service.history.records import Chart, Device, Moment, Only, Reach, Record
from cbtc_ci_link.service.history.reports import RECEIVE
from cbtc_ci_link.service.monitor.tables import DeviceFilter
from cbtc_ci_link.text.formats import choices, folded, quoted
from cbtc_ci_link.text.language import cause_of, tr
from cbtc_ci_link.text.times import in_zone, parse_time

MAX_WINDOW_S = 86_400.0
_MIN_WINDOW_S = 1.0
_FIRST_WINDOW_S = 600.0
_MAX_CHANGES_DRAWN = 30_000
_MINUTE_S = 60.0
_POSITIONS_PER_S = 1_000_000
"""While nothing is missed and no new volume begins."""
_CLOCK_ALONE = re.compile(r"[0-9]{1,2}:[0-9]{2}(:[0-9.]+)?")


class Move(StrEnum):
    """Where the reader wants to go from the moment that is shown."""

    NEXT = auto()
    PREVIOUS = auto()
    NEXT_OF_DEVICE = auto()
    PREVIOUS_OF_DEVICE = auto()
    PLAY = auto()


class Window(NamedTuple):
    """A stretch of time, in seconds since 1970."""

    start: float
    end: float

    @classmethod
    def around(cls, middle: float, length_s: float) -> "Window":
        half_s = min(max(length_s, _MIN_WINDOW_S), MAX_WINDOW_S) / 2
        return cls(middle - half_s, middle + half_s)

    @property
    def length_s(self) -> float:
        return self.end - self.start

    @property
    def middle(self) -> float:
        return (self.start + self.end) / 2

    def holds(self, time: float) -> bool:
        return self.start <= time <= self.end


class Question(NamedTuple):
    """What the reader has typed and clicked. A click overrules what was typed."""

    device: str = ""
    at: str = ""
    filter: str = ""
    zone: tzinfo | None = None
    neighbour: str = ""
    direction: str = ""
    kind: str = ""
    """With `neighbour` and `direction`, it picks one of the devices that `device` matches."""
    window: Window | None = None
    position: int | None = None
    time: float | None = None
    """A click where the chart has no change."""
    move: Move | None = None
    play_s: float = 0.0
    """How far `PLAY` goes."""


@dataclass
class Inquiry:
    """A question, with all that it leaves open decided."""

    reach: Reach
    window: Window
    neighbour: str
    device: Device | None
    matches: dict[Device, str]
    """All that the typed name fits, the best first, each with its profile."""
    chart: Chart
    moment: Moment | None
    """None if the window is outside the history."""
    remarks: list[str]
    has_stopped: bool
    """Whether playing has come to a gap, or to the end."""


class Unanswerable(Exception):
    """The question is wrong, or the history is empty. Its words are for people."""


def kinds_of(profile: str | None) -> dict[str, MessageType]:
    """A profile's kinds, and those of the other as well, since a reload may have changed a link's profile."""
    own = PROFILES[profile].kinds if profile in PROFILES else {}
    return CAMET.kinds | CTCS2.kinds | own


def inquire(reader: HistoryReader, question: Question) -> Inquiry:
    """Raises `Unanswerable` and `HistoryError`."""
    reach = reader.reach()
    if reach is None:
        raise Unanswerable(tr("The history holds no values yet. It begins when the monitor first hears a daemon."))
    typed_at, window = _first_window(question, reach)
    window = question.window or window
    devices = reader.devices(*window) or reader.devices(reach.newest, reach.newest)
    matches = _find_devices(reader, question.device, devices)
    device = _pick(matches, question)
    neighbours = [each.neighbour for each in devices]
    neighbour = device.neighbour if device else question.neighbour or next(iter(neighbours), "")

    remarks: list[str] = []
    moment = _clicked_moment(reader, question)
    has_stopped = False
    if question.move:
        wanted = _stepped_devices(question, neighbour, device, devices)
        origin = moment or _nearest_moment(reader, reach, window.middle)
        target = origin and _moved(reader, reach, origin, question, wanted)
        has_stopped = target is None or target.in_gap
        if target is None:
            remarks.append(_nothing_further(question.move))
        moment = target or moment
        if target and not window.holds(target.time):
            lead_s = 0.4 * window.length_s if question.move is Move.PLAY else 0
            window = Window.around(target.time + lead_s, window.length_s)

    if device and window.length_s > _FIRST_WINDOW_S:
        drawable = _drawable_part(reader, device, window)
        if drawable != window:
            remarks.append(tr("This device changes too often for so long a window, so a shorter one is shown."))
        window = drawable
    chart = reader.chart(device or Device(neighbour, RECEIVE, "", None), *window)
    if moment is None:
        moment = _first_moment(reader, reach, chart, window, typed_at)
    if moment is None:
        remarks.append(tr("The history does not reach this time."))
    return Inquiry(reach, window, neighbour, device, matches, chart, moment, remarks, has_stopped)


def _first_window(question: Question, reach: Reach) -> tuple[float | None, Window]:
    """The time that was typed, and the window around it. With none, the window shows the end of the history."""
    text = folded(question.at).strip()
    if not text:
        held_s = reach.newest - reach.oldest
        length_s = max(held_s, _MIN_WINDOW_S) if 0 <= held_s < _FIRST_WINDOW_S else _FIRST_WINDOW_S
        return None, Window(reach.newest - length_s, reach.newest)
    try:
        at = _read_time(text, reach.newest, question.zone) if _CLOCK_ALONE.fullmatch(text) else None
        at = parse_time(question.at, question.zone) if at is None else at
    except ValueError as error:
        raise Unanswerable(cause_of(error)) from None
    if ":" not in text and "t" not in text:
        return at, Window(at, at + MAX_WINDOW_S)
    return at, Window.around(at, _FIRST_WINDOW_S)


def _read_time(clock: str, newest: float, zone: tzinfo | None) -> float:
    """A time with no date is the last such time that the history has."""
    today = in_zone(newest, zone).date()
    at = parse_time(f"{today} {clock}", zone)
    return at if at <= newest else parse_time(f"{today - timedelta(days=1)} {clock}", zone)


def _find_devices(reader: HistoryReader, text: str, of_the_day: dict[Device, str]) -> dict[Device, str]:
    """The devices of that very name, also one that a reload has removed, or else those that the text is part of."""
    name = folded(text).strip()
    if not name:
        return {}
    matches = _named(text.strip(), of_the_day) or _named(text.strip(), reader.devices())
    if not matches:
        wanted = DeviceFilter(text)
        kinds = {profile: kinds_of(profile) for profile in set(of_the_day.values())}
        for device, profile in of_the_day.items():
            if wanted.passes(kinds[profile][device.kind], device.name):
                matches[device] = profile
    if not matches:
        names = dict.fromkeys(device.name for device in of_the_day if device.name)
        advice = choices(text.strip().upper(), names)
        raise Unanswerable(tr("The history has no device {name}: {advice}", name=quoted(text), advice=advice))

    def rank(device: Device) -> tuple[bool, ...]:
        """A yard link is named after its signal, and it is the signal that people ask about."""
        return device.name != text.strip(), device.kind != "signals", device.direction != RECEIVE

    return {device: matches[device] for device in sorted(matches, key=rank)}


def _named(name: str, devices: dict[Device, str]) -> dict[Device, str]:
    """An opaque kind has no device, so it goes by the code of its kind."""
    wanted = folded(name)
    return {each: profile for each, profile in devices.items() if folded(each.name or each.kind).strip() == wanted}


def _pick(matches: dict[Device, str], question: Question) -> Device | None:
    for device in matches:
        place = zip((question.neighbour, question.direction, question.kind), device, strict=False)
        if all(asked in ("", actual) for asked, actual in place):
            return device
    return next(iter(matches), None)


def _drawable_part(reader: HistoryReader, device: Device, window: Window) -> Window:
    """The middle of a window, up to as many changes as a chart may hold. A vendor's data can change in every packet."""
    edges = []
    for half, backwards in (((window.start, window.middle), True), ((window.middle, window.end), False)):
        records = reader.records(*half, wanted=Only(device), backwards=backwards)
        one_too_many = next(islice(records, _MAX_CHANGES_DRAWN // 2, None), None)
        edges.append(one_too_many.time if one_too_many else half[0 if backwards else 1])
    return window if Window(*edges) == window else Window.around(sum(edges) / 2, edges[1] - edges[0])


def _clicked_moment(reader: HistoryReader, question: Question) -> Moment | None:
    if question.time is not None:
        return reader.state_at(question.time)
    return None if question.position is None else reader.state_at_position(question.position)


def _first_moment(
    reader: HistoryReader, reach: Reach, chart: Chart, window: Window, typed_at: float | None
) -> Moment | None:
    """The change that the reader most likely means: the first within the minute that was typed, else the nearest."""
    at = typed_at if typed_at is not None and window.holds(typed_at) else window.end
    changes = []
    for lane in chart.fields.values():
        for stretch in lane:
            if stretch.position is not None:
                after_s = stretch.began - at
                changes.append((not 0 <= after_s < _MINUTE_S, abs(after_s), stretch.position))
    # A change from before a gap would pass for the answer to a question about that gap.
    is_watched = any(began <= at <= ended for began, ended in chart.watched)
    moment = None if is_watched and changes else reader.state_at(at)
    if moment and moment.in_gap and at == typed_at:
        return moment
    if changes:
        return reader.state_at_position(min(changes)[-1])
    if moment is None and chart.watched:
        return _nearest_moment(reader, reach, at)
    return moment


def _nearest_moment(reader: HistoryReader, reach: Reach, time: float) -> Moment | None:
    nearer_end = min(reach.oldest, reach.newest, key=lambda end: abs(end - time))
    return reader.state_at(time) or reader.state_at(nearer_end)


def _stepped_devices(question: Question, neighbour: str, device: Device | None, devices: dict[Device, str]) -> Wanted:
    """The devices at whose changes a step stops: the one of the chart, or all that the tables show."""
    if question.move in (Move.NEXT_OF_DEVICE, Move.PREVIOUS_OF_DEVICE):
        return Only(device) if device else Only()
    shown = DeviceFilter(question.filter)
    kinds = kinds_of(next((profile for each, profile in devices.items() if each.neighbour == neighbour), None))
    return lambda other: other.neighbour == neighbour and shown.passes(kinds[other.kind], other.name)


def _moved(reader: HistoryReader, reach: Reach, origin: Moment, question: Question, wanted: Wanted) -> Moment | None:
    """None if there is nowhere to go."""
    if question.move is Move.PLAY and not origin.in_gap:
        return _played(reader, reach, origin, question.play_s)
    backwards = question.move in (Move.PREVIOUS, Move.PREVIOUS_OF_DEVICE)
    record = _next_record(reader, origin.position, wanted, backwards)
    return record and reader.state_at_position(record.position)


def _played(reader: HistoryReader, reach: Reach, origin: Moment, length_s: float) -> Moment | None:
    """The moment that much later. It may be in a gap, and it is the end if the history ends before."""
    later = reader.state_at_position(origin.position + round(length_s * _POSITIONS_PER_S))
    if later is None or not later.in_gap:
        return later
    # This volume has no more. A clock that was set back, or the next volume, has a record to go on from.
    record = _next_record(reader, later.position, wanted=None, backwards=False)
    if record and record.time <= later.time:
        return reader.state_at_position(record.position)
    for candidate in (reader.state_at(later.time), reader.state_at(reach.newest)):
        if candidate and candidate.position > origin.position:
            return candidate
    return None


def _next_record(reader: HistoryReader, position: int, wanted: Wanted | None, backwards: bool) -> Record | None:
    records = reader.records_from(position + (-1 if backwards else 1), wanted=wanted, backwards=backwards)
    return next(records, None)


def _nothing_further(move: Move) -> str:
    if move is Move.PLAY:
        return tr("The history ends here.")
    if move in (Move.NEXT, Move.NEXT_OF_DEVICE):
        return tr("The history has no later change.")
    return tr("The history has no earlier change.")
