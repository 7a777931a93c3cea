"""The bench's page, in the current language. The browser only puts it in place, as it does the monitor's."""

import time
from collections.abc import Iterator
from datetime import tzinfo
from typing import Any, NamedTuple

from cbtc_ci_link.kernel.messages.layout import Layout, State
from cbtc_ci_link.service.health.alarms import AlarmName
from cbtc_ci_link.service.health.event_text import page_name
from cbtc_ci_link.service.health.sentences import sentence
from cbtc_ci_link.service.health.status import AlarmStatus, LinkStatus
from cbtc_ci_link.service.host.clocks import boottime
from cbtc_ci_link.service.monitor.recent import change_rows, clock_text
from cbtc_ci_link.service.monitor.tables import (
    DeviceFilter,
    Mark,
    Marks,
    lamps_of,
    table_macros,
    value_text,
)
from cbtc_ci_link.text.language import labelled, listed, say, tr, wording
from cbtc_ci_link.text.pages import load_macros, render
from cbtc_ci_link.text.phrases import duration_text, some
from cbtc_ci_link.tools.bench.blocks import DeviceBlocks
from cbtc_ci_link.tools.bench.faults import PACKET_FAULTS, PATH_FAULTS, Fault, impossible_faults
from cbtc_ci_link.tools.bench.packet_view import packet_parts
from cbtc_ci_link.tools.bench.point_test import record_suffixes
from cbtc_ci_link.tools.bench.reaction import Reaction, reaction_text
from cbtc_ci_link.tools.bench.sitting import Sitting
from cbtc_ci_link.tools.bench.state import link_status
from cbtc_ci_link.tools.bench.values import moved_text
from cbtc_ci_link.tools.points.prompt import prompt_of, report_text
from cbtc_ci_link.tools.points.question import Step

_IDLE_WARNING_S = 300.0
_MAX_MOVED_NAMED = 3
_MAX_NOTES_SHOWN = 40
_MAX_REPORTS_SHOWN = 8
_LOSS_CHOICES = (10, 25, 50, 75, 90, 95)
_DELAY_CHOICES = (250, 500, 1000, 1500, 2000, 3000, 4000, 6000, 10_000)
_SHOWN_OTHERWISE = (AlarmName.LINK_SAFE, AlarmName.MISMATCH, AlarmName.NOT_HEARD, AlarmName.CHANNEL_DOWN)
"""The diagnosis and the channels' badges say all that these alarms do."""


class PageOptions(NamedTuple):
    """What the reader has chosen on the page."""

    tab: str = ""
    filter: str = ""
    zone: tzinfo | None = None


class PageView:
    """Makes the page of one sitting."""

    def __init__(self, sitting: Sitting) -> None:
        self._sitting = sitting
        self._station = sitting.station
        self._link = sitting.link
        self._sent = DeviceBlocks(self._link.send, "send")
        self._received = DeviceBlocks(self._link.receive, "receive")

    def empty_page(self, token: str) -> str:
        """The page before it has asked for anything, with a menu for each field that can be set."""
        menus = {}
        for message in self._link.send.messages:
            for field in message.type.fields:
                menus[f"{message.type.kind}-{field.name}"] = [
                    (value, value_text(field.name, value), lamps_of(value) if field.name == "aspect" else [])
                    for value in field.codes
                ]
        return render(
            __package__,
            "page/index.html",
            token=token,
            station=self._station.player.station.name,
            neighbour=self._link.name,
            sent_blocks=self._sent.blocks,
            received_blocks=self._received.blocks,
            record_suffixes=record_suffixes(),
            records_folder=self._sitting.points.folder,
            menus=menus,
            loss_choices=_LOSS_CHOICES,
            delay_choices=_DELAY_CHOICES,
            sets_folder=self._sitting.sets.folder,
            folder=self._sitting.records.folder,
        )

    def live_content(self, options: PageOptions) -> dict[str, Any]:
        """The page's title, and the content of each element that changes. Hidden tabs are left empty."""
        macros = load_macros(__package__, "page/parts.html", tables=table_macros())
        link, alarms = link_status(self._sitting)
        tone, headline, detail = self._verdict(options.zone)
        notes = list(self._sitting.records.notes)[-_MAX_NOTES_SHOWN:]
        parts = {
            "verdict": macros.verdict(tone, headline, detail, self._idle_warning()),
            "faults": self._faults(macros),
            "outward": macros.direction(*self._outward(), ()),
            "inward": macros.direction(*self._inward(link, alarms), link.channels),
            "notes": macros.notes([(clock_text(at, options.zone), words(), tone) for at, words, tone in notes]),
            "changes": self._changes(options),
        }
        if options.tab == "packets":
            parts["packet-sent"] = self._packet(macros, "send", self._link.send, options)
            parts["packet-received"] = self._packet(macros, "receive", self._link.receive, options)
        elif options.tab == "points":
            parts |= self._point_test(macros)
        else:
            parts |= self._devices(macros, link.receive, options)
            parts["moved"] = macros.moved(self._moved_texts())
        title = f"{headline} · {self._station.player.station.name}"
        return {"title": title, "revision": self._sitting.revision, "parts": parts}

    def _verdict(self, zone: tzinfo | None) -> tuple[str, str, str]:
        """The banner's tone, what is being sent, and what is on."""
        station = self._station
        details: list[str] = []
        if station.faults.on:
            details.append(tr("Faults on: {faults}", faults=listed(station.faults.titles())))
        if station.faults.is_off(station.player.main) and len(station.systems) > 1:
            details.append(tr("The main is off. Switch over to make the standby take its place."))
        if station.lapse:
            when = clock_text(self._sitting.lapsed_at, zone).partition(".")[0]
            details.append(tr("The values were taken back at {time}: {why}", time=when, why=station.lapse.text))
        details += self._disk_notes()
        if self._sitting.points.run:
            headline = tr("The point test sets the values, which may be permissive")
        elif not station.holds_values:
            headline = tr("Sending the safe side")
        elif station.withholds_values:
            headline = tr("Faulty packets carry the safe side, not these values")
        else:
            headline = tr("Sending test values, which may be permissive")
        is_calm = not (station.holds_values or details or self._sitting.points.run)
        tone = "bad" if station.faults.on else "plain" if is_calm else "warn"
        return tone, headline, " · ".join(details)

    def _disk_notes(self) -> Iterator[str]:
        records = self._sitting.records
        if records.capture_fault:
            yield say(wording(records.capture_fault))
        if records.lost_log_lines:
            yield tr("{count} lines of the log could not be written", count=records.lost_log_lines)

    def _idle_warning(self) -> str:
        left_s = self._station.watchdog.idle_in_s(boottime())
        if left_s > _IDLE_WARNING_S or not self._station.holds_values:
            return ""
        return tr("Safe side in {time}. Click to keep the values", time=duration_text(left_s))

    def _faults(self, macros: Any) -> Any:
        station = self._station
        impossible = impossible_faults(station.systems)

        def switches(titles: dict[Fault, str]) -> list[tuple[Fault, str, bool]]:
            possible = [fault for fault in titles if fault not in impossible]
            return [(fault, tr(titles[fault]), fault in station.faults.on) for fault in possible]

        systems = [system.system for system in station.systems]
        all_off = dict.fromkeys(Fault, False)
        return macros.faults(
            systems, station.player.main, switches(PATH_FAULTS), switches(PACKET_FAULTS), station.faults, all_off
        )

    def _outward(self) -> tuple[str, str, list[str]]:
        """The tone, the headline and the details of how the neighbour takes our packets."""
        reaction = self._sitting.reaction
        details: list[str] = []
        if self._station.neighbour.asks_for_alignment(boottime()):
            details.append(tr("It asks for alignment."))
        if reaction is Reaction.STUCK:
            details.append(tr("It should go safe when TTimeOut, {ms} ms, has passed.", ms=self._link.timeout_ms))
        if reaction is Reaction.GAVE_UP:
            details.append(tr("Its link to us is down, so its interlocking should have the safe side."))
        details += dict.fromkeys(sentence(obstacle) for obstacle in self._station.obstacles.values())
        tone = {Reaction.ACCEPTS: "good", Reaction.STUCK: "warn"}.get(reaction, "bad")
        return tone, reaction_text(reaction, self._link.name), details

    def _inward(self, link: LinkStatus, alarms: list[AlarmStatus]) -> tuple[str, str, list[str]]:
        """The same for what we receive, in the daemon's words."""
        others = [alarm for alarm in alarms if alarm.alarm not in _SHOWN_OTHERWISE]
        details = [labelled(page_name("alarm", alarm.alarm), alarm.detail_text) for alarm in others]
        if not link.is_up:
            return "bad", tr("Link down: the values below are the safe side"), [link.diagnosis_text, *details]
        details += [alarm.detail_text for alarm in alarms if alarm.alarm == AlarmName.CHANNEL_DOWN]
        return "warn" if alarms else "good", tr("Link up: its main is system {system}", system=link.far_main), details

    def _changes(self, options: PageOptions) -> Any:
        profile = self._link.send.profile.name
        wanted = DeviceFilter(options.filter)
        rows = change_rows(self._sitting.recent.changes, profile, wanted, time.time(), options.zone)
        for row in rows:  # The sitting notes a cause by its template, since pages differ in their language.
            row.update(cause=tr(row["cause"]), ended_cause=tr(row["ended_cause"]))
        return table_macros().changes(rows)

    def _devices(self, macros: Any, received: State, options: PageOptions) -> dict[str, str]:
        changes = list(self._sitting.recent.changes)
        sent = self._station.values.encoded.state
        _, wanted, zone = options
        sent_parts = self._sent.parts(sent, changes, self._moved_marks(), wanted, zone, macros.settable)
        received_parts = self._received.parts(received, changes, self._substituted_marks(), wanted, zone)
        nothing = tr("No device matches the filter.") if wanted.strip() else tr("This direction carries no device.")
        notes = {
            "nothing-sent": "" if any(sent_parts.values()) else nothing,
            "nothing-received": "" if any(received_parts.values()) else nothing,
        }
        return sent_parts | received_parts | notes

    def _moved_marks(self) -> Marks:
        marks: dict[tuple[str, str | None], dict[str | None, Mark]] = {}
        for moved in self._station.values.moved:
            mark = Mark("moved", moved_text(moved, self._link.send.profile))
            marks.setdefault((moved.kind, moved.device), {})[moved.field] = mark
        return marks

    def _substituted_marks(self) -> Marks:
        mark = Mark("substituted", tr("This is not the code that came, which is a default or illegal"))
        marks: dict[tuple[str, str | None], dict[str | None, Mark]] = {}
        for kind, devices in self._station.listener.update.substituted.items():
            for name, fields in devices.items():
                marks[kind, name] = dict.fromkeys(fields, mark)
        return marks

    def _moved_texts(self) -> list[str]:
        moved = self._station.values.moved
        texts = [moved_text(each, self._link.send.profile) for each in moved[:_MAX_MOVED_NAMED]]
        if moved[_MAX_MOVED_NAMED:]:
            devices = dict.fromkeys(each.device for each in moved[_MAX_MOVED_NAMED:])
            texts.append(tr("Rules have also moved fields of {devices}", devices=some(devices)))
        return texts

    def _point_test(self, macros: Any) -> dict[str, str]:
        points = self._sitting.points
        if points.run is None:
            return {"ending": macros.ending(points.ending, points.writing is not None)}
        test = points.run.test
        waiting = ""
        if test.question.step in (Step.WAITING, Step.LEAD_IN):
            is_up = self._station.listener.is_up
            waiting = tr("Waiting until the neighbour has the value.") if is_up else tr("Waiting for the link.")
        reports = [report_text(test, report) for report in test.reports[-_MAX_REPORTS_SHOWN:]]
        return {
            "question": macros.question(prompt_of(test), f"{test.question.turn} {test.question.step}", waiting),
            "reports": macros.reports(reports, points.run.introduction),
        }

    def _packet(self, macros: Any, direction: str, layout: Layout, options: PageOptions) -> Any:
        name = self._link.name
        heading = (
            tr("Last packet to {name}", name=name) if direction == "send" else tr("Last packet from {name}", name=name)
        )
        last = self._sitting.last_packets.get(direction)
        if last is None:
            return macros.packet(heading, None, "", [])
        wanted = DeviceFilter(options.filter)
        parts = packet_parts(last.datagram.data, layout)
        shown = [part for part in parts if part.message is None or wanted.passes(part.message, part.name)]
        return macros.packet(heading, last.datagram, clock_text(last.time, options.zone), shown)
