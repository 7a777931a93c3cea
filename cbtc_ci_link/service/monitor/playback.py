"""The history's page and its incident report (事件报告), in the current language.

`inquiry` decides what is asked about, `timing_chart` draws it, and `incident` puts it into words.
"""

import time
from datetime import tzinfo
from functools import cached_property
from itertools import islice, takewhile
from typing import Any, cast

from cbtc_ci_link.service.history.alarms import HistoryEntry, alarm_title
from cbtc_ci_link.service.history.reader import HistoryReader
from cbtc_ci_link.service.history.records import Change, Device, Event, EventKind, Moment, Only
from cbtc_ci_link.service.history.reports import RECEIVE, SEND, Values
from cbtc_ci_link.service.history.words import cause_sentence, cause_title, event_finding
from cbtc_ci_link.service.monitor.incident import AROUND_S, device_rows, explanation, rows_around, with_old_causes
from cbtc_ci_link.service.monitor.inquiry import MAX_WINDOW_S, Move, Question, Window, inquire, kinds_of
from cbtc_ci_link.service.monitor.recent import cause_marks, clock_text, marks_of, value_change
from cbtc_ci_link.service.monitor.tables import DeviceFilter, device_tables, merged_marks, table_macros
from cbtc_ci_link.service.monitor.timing_chart import TimingChart
from cbtc_ci_link.text.language import say, tr
from cbtc_ci_link.text.pages import load_macros, render
from cbtc_ci_link.text.phrases import system_name, zone_name
from cbtc_ci_link.text.terms import kind_term, spaced
from cbtc_ci_link.text.times import in_zone

_MAX_MATCHES_SHOWN = 16
"""One name in both directions of eight links."""
_MAX_ALARMS = 5000
_MAX_ALARMS_REPORTED = 100
_MAX_EVENTS = 200
_MAX_MARKED_CHANGES = 20_000
_FRAMES_MARKED = 5
"""While it plays, a change stays marked for so many answers, so that a short one is seen at any speed."""


def empty_page(has_live_page: bool, disk_notes: list[str]) -> str:
    """The page before it has asked for anything. A disk that hangs is said at once, since no answer will come."""
    return render(__package__, "page/history.html", has_live_page=has_live_page, notes=notes_part(disk_notes))


def device_names(reader: HistoryReader) -> list[str]:
    """The names that the station's devices have at the end of the history, to offer as the reader types."""
    reach = reader.reach()
    devices = reader.devices(reach.newest, reach.newest) if reach else {}
    return list(dict.fromkeys(device.name for device in devices if device.name))


def notes_part(notes: list[str]) -> str:
    """What is wrong with the question or with the disk."""
    return cast(str, _macros().notes(notes))


def reach_part(reader: HistoryReader, zone: tzinfo | None) -> str:
    """The station's name, and how far its history reaches."""
    reach = reader.reach()
    if reach is None:
        return ""
    facts = {"oldest": _date_and_time(reach.oldest, zone), "newest": _date_and_time(reach.newest, zone)}
    if reader.is_from_capture:
        text = tr("Made from a capture, from {oldest} to {newest}", **facts)
    else:
        text = tr("The history reaches from {oldest} to {newest}", **facts)
    return cast(str, _macros().reach(reach.station or "cbtc-ci-link", text))


class Playback:
    """The answer to one question. Raises `Unanswerable` and `HistoryError`."""

    def __init__(self, reader: HistoryReader, question: Question) -> None:
        self._reader = reader
        self._question = question
        self._zone = question.zone
        self.inquiry = inquire(reader, question)
        device = self.inquiry.device
        self._message = kinds_of(self.inquiry.matches[device])[device.kind] if device else None

    def address(self) -> dict[str, str]:
        """The options that ask for just this view again."""
        inquiry = self.inquiry
        return {
            "from": f"{inquiry.window.start:.6f}",
            "to": f"{inquiry.window.end:.6f}",
            "position": str(inquiry.moment.position) if inquiry.moment else "",
            "time": "",
        }

    def parts(self) -> dict[str, str]:
        """The content of each element of the page."""
        macros = _macros()
        inquiry = self.inquiry
        others = list(islice(inquiry.matches, _MAX_MATCHES_SHOWN))
        choices = [(device, self._device_title(device)) for device in others]
        neighbours = inquiry.moment.state.neighbours if inquiry.moment and not inquiry.device else []
        return self._common_parts() | {
            "clock": macros.clock(self._moment_text()),
            "matches": macros.matches(choices, inquiry.device, len(inquiry.matches), neighbours, inquiry.neighbour),
            "zoom": macros.zoom(self._zooms(), self._shifted(-1), self._shifted(1), inquiry.device is not None),
        }

    def report(self, notes: list[str]) -> tuple[str, str]:
        """A name for the file, and a page that needs no other file."""
        inquiry = self.inquiry
        alarms = [self._alarm_row(entry) for entry in self._alarms[:_MAX_ALARMS_REPORTED]]
        page = render(
            __package__,
            "page/report.html",
            station=inquiry.reach.station or "",
            neighbour=inquiry.neighbour,
            device=self._device_title(inquiry.device) if inquiry.device else "",
            moment=self._moment_text(),
            window=self._window_text(),
            saved=self._time_text(time.time()),
            is_from_capture=self._reader.is_from_capture,
            notes=[*inquiry.remarks, *notes],
            alarms=alarms,
            more_alarms=len(self._alarms) - len(alarms),
            filter=self._question.filter,
            parts=self._common_parts(),
        )
        at = inquiry.moment.time if inquiry.moment else inquiry.window.start
        return f"incident-{in_zone(at, self._zone):%Y%m%d-%H%M%S}.html", page

    def _common_parts(self) -> dict[str, str]:
        macros = _macros()
        moment = self.inquiry.moment
        parts = {"chart": self._chart(macros), "listing": self._listing(macros)}
        if moment is None:
            return parts
        around = rows_around(self._reader, moment, self.inquiry.neighbour, self._zone)
        parts["answer"] = self._answer(macros, moment)
        parts["around"] = macros.around(around, moment.position, round(AROUND_S))
        if not moment.in_gap:
            parts |= self._tables(moment)
        return parts

    def _chart(self, macros: Any) -> str:
        inquiry = self.inquiry
        layout = TimingChart(inquiry.window, self._zone)
        drawings = list(layout.drawings(inquiry.chart, self._message, self._alarms, self._held()))
        moment = inquiry.moment
        cursor = layout.x_of(moment.time) if moment and inquiry.window.holds(moment.time) else None
        link = tr("Link to {name}", name=inquiry.neighbour)
        title = self._device_title(inquiry.device) if inquiry.device else link
        return cast(
            str, macros.chart(title, self._window_text(), drawings, list(layout.ticks()), cursor, inquiry.window)
        )

    def _held(self) -> Window:
        """The part of the window that is not before the history's beginning or after its end."""
        start, end = self.inquiry.window
        watched = self.inquiry.chart.watched
        if self._reader.position_at(start) is None:
            start = min((began for began, _ in watched), default=end)
        if self._reader.position_at(end) is None:
            end = max((ended for _, ended in watched), default=start)
        return Window(start, end)

    def _listing(self, macros: Any) -> str:
        inquiry = self.inquiry
        position = inquiry.moment.position if inquiry.moment else 0
        if inquiry.device is None or self._message is None:
            return cast(str, macros.no_device())
        events = self._events_of(inquiry.window)
        rows, left_out = device_rows(inquiry.chart, inquiry.device, self._message, events, position, self._zone)
        return cast(str, macros.listing(rows, left_out, position, is_known=bool(inquiry.chart.fields)))

    def _events_of(self, window: Window) -> list[Event]:
        """The gaps of a window, and what else says that something may be missing."""
        records = self._reader.records(*window, wanted=Only())
        return [record for record in islice(records, _MAX_EVENTS) if isinstance(record, Event)]

    def _answer(self, macros: Any, moment: Moment) -> str:
        inquiry = self.inquiry
        when = self._time_text(moment.time)
        if moment.in_gap:
            gaps = [each for each in self._events_of(Window(moment.time, moment.time)) if each.kind == EventKind.GAP]
            return cast(str, macros.gap(when, [event_finding(gap, self._zone) for gap in gaps]))
        if inquiry.device is None or self._message is None:
            return ""
        told = explanation(self._reader, moment, inquiry.device, self._message, inquiry.chart, inquiry.window)
        return cast(str, macros.answer(inquiry.device.name or spaced(kind_term(self._message)), when, told))

    def _tables(self, moment: Moment) -> dict[str, str]:
        neighbour = self.inquiry.neighbour
        wanted = DeviceFilter(self._question.filter)
        changes = self._changes_up_to(moment)
        system = system_name(moment.state.system or "")
        subheading = f"{self._time_text(moment.time)} · {system}"
        parts = {}
        for part, direction, heading in (
            ("received", RECEIVE, tr("Playback: received from {name}", name=neighbour)),
            ("sent", SEND, tr("Playback: sent to {name}", name=neighbour)),
        ):
            values = moment.state.values.get((neighbour, direction))
            if values is None:
                continue
            own = [value_change(change) for change in changes if change.device.direction == direction]
            marks = merged_marks(cause_marks(values), marks_of(own, self._zone))
            tables = device_tables(values.profile, values.state, wanted, marks)
            parts[part] = table_macros().devices(heading, subheading, _notes(values), tables, bool(wanted.keywords))
        return parts

    def _changes_up_to(self, moment: Moment) -> list[Change]:
        """The changes to mark, the oldest first: those of this very step, or while it plays those just gone by."""
        back_s = _FRAMES_MARKED * self._question.play_s if self._question.move is Move.PLAY else 0
        records = self._reader.records_from(moment.position, backwards=True)
        lately = takewhile(lambda record: abs(moment.time - record.time) <= back_s, records)
        changes = [record for record in islice(lately, _MAX_MARKED_CHANGES) if isinstance(record, Change)]
        own = [change for change in reversed(changes) if change.device.neighbour == self.inquiry.neighbour]
        return own if back_s else with_old_causes(self._reader, own)

    @cached_property
    def _alarms(self) -> list[HistoryEntry]:
        """Those of the window that concern this link, or the whole station."""
        entries = self._reader.alarms(*self.inquiry.window)
        ours = (entry for entry in entries if entry.symptom.neighbour in (None, self.inquiry.neighbour))
        return list(islice(ours, _MAX_ALARMS))

    def _alarm_row(self, entry: HistoryEntry) -> dict[str, str]:
        return {
            "began": _date_and_time(entry.began, self._zone),
            "ended": "–" if entry.ended is None else _date_and_time(entry.ended, self._zone),
            "name": alarm_title(entry.symptom.name),
            "place": entry.symptom.place(),
            "finding": say(entry.detail),
        }

    def _zooms(self) -> list[tuple[str, Window, bool]]:
        """Each length of window that is offered, around the moment if the chart shows that."""
        window, moment = self.inquiry.window, self.inquiry.moment
        middle = moment.time if moment and window.holds(moment.time) else window.middle
        lengths = {
            10.0: tr("10 s"),
            60.0: tr("1 min"),
            600.0: tr("10 min"),
            3600.0: tr("1 h"),
            MAX_WINDOW_S: tr("24 h"),
        }
        return [
            (label, Window.around(middle, length_s), round(window.length_s) == length_s)
            for length_s, label in lengths.items()
        ]

    def _shifted(self, sign: int) -> Window:
        window = self.inquiry.window
        return Window.around(window.middle + sign * window.length_s / 2, window.length_s)

    def _device_title(self, device: Device) -> str:
        kind = spaced(kind_term(kinds_of(self.inquiry.matches[device])[device.kind]))
        facts = {"device": f"{kind} {device.name or ''}".strip(), "name": device.neighbour}
        if device.direction == SEND:
            return tr("{device}, sent to {name}", **facts)
        return tr("{device}, received from {name}", **facts)

    def _moment_text(self) -> str:
        moment = self.inquiry.moment
        return f"{self._time_text(moment.time)} {zone_name(moment.time, self._zone)}" if moment else ""

    def _window_text(self) -> str:
        start, end = self.inquiry.window
        return f"{_date_and_time(start, self._zone)} – {_date_and_time(end, self._zone)}"

    def _time_text(self, at: float) -> str:
        return f"{in_zone(at, self._zone):%Y-%m-%d} {clock_text(at, self._zone)}"


def _notes(values: Values) -> list[tuple[str, str]]:
    if values.why is None:
        return []
    return [("bad", cause_sentence(values.why, values.direction) or cause_title(values.why))]


def _date_and_time(at: float, zone: tzinfo | None) -> str:
    return f"{in_zone(at, zone):%Y-%m-%d %H:%M:%S}"


def _macros() -> Any:
    return load_macros(__package__, "page/history_parts.html", tables=table_macros())
