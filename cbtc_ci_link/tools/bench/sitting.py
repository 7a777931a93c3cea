"""One sitting at the bench: the station on real time, what is done to it, and what is noted of that."""

import asyncio
import secrets
import time
from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import NamedTuple

from cbtc_ci_link import __version__
from cbtc_ci_link.kernel.link.clock import FIRST_CYCLES
from cbtc_ci_link.kernel.link.settings import SystemSettings
from cbtc_ci_link.kernel.messages.layout import State
from cbtc_ci_link.kernel.rssp.frames import ROLE_CODES, Role
from cbtc_ci_link.service.health.alarms import AlarmName
from cbtc_ci_link.service.health.event_text import page_name, page_text
from cbtc_ci_link.service.health.notices import DaemonEvent, EventName, Notice, changes
from cbtc_ci_link.service.health.status import LogLine
from cbtc_ci_link.service.host.clocks import boottime
from cbtc_ci_link.service.monitor.recent import RecentChanges
from cbtc_ci_link.text.language import Text, labelled, mark, tr, wording
from cbtc_ci_link.tools.bench import NotNow
from cbtc_ci_link.tools.bench.changes import Change, Preset
from cbtc_ci_link.tools.bench.faults import Fault, Faults
from cbtc_ci_link.tools.bench.packet_view import rsd_offset
from cbtc_ci_link.tools.bench.point_test import BenchPointTest
from cbtc_ci_link.tools.bench.reaction import Reaction, reaction_text
from cbtc_ci_link.tools.bench.records import SittingRecords, Words
from cbtc_ci_link.tools.bench.sets import SavedSets
from cbtc_ci_link.tools.bench.station import BenchStation
from cbtc_ci_link.tools.bench.values import NewValues, moved_text
from cbtc_ci_link.tools.bench.watchdog import Lapse
from cbtc_ci_link.tools.conform.player import RecordedDatagram

LINK_SAFE_CAUSE = mark("link down: safe side")
_PRESETS = {Preset.SAFE: mark("Set to the safe side"), Preset.REST: mark("Set to the station at rest")}
_NOTED_EVENTS = {
    EventName.LINK_UP: "good",
    EventName.LINK_SAFE: "bad",
    EventName.FAR_MAIN_CHANGED: "plain",
    EventName.ALARM_RAISED: "bad",
    EventName.ALARM_CLEARED: "plain",
}
"""With their tones. Rejected frames are in the capture, and an alarm tells of those that last."""
_MAIN_PREFERRED_S = 2.0


class LastPacket(NamedTuple):
    """The datagram that the page takes apart."""

    time: float
    """Seconds since 1970."""
    datagram: RecordedDatagram
    is_of_main: bool


class Sitting:
    """What the server works on. Call its methods on the loop, and `observe` after each step of the station."""

    def __init__(self, systems: Sequence[SystemSettings], file: Path, folder: Path) -> None:
        """`file` is the station file. Raises `OSError` if nothing can be written in `folder`."""
        self.station = BenchStation(systems, boottime(), secrets.choice(FIRST_CYCLES))
        self.link = self.station.link
        self.records = SittingRecords(folder)
        self.sets = SavedSets(folder / "sets", self.link, self.station.encoder)
        self.points = BenchPointTest(self.station, self.records, folder / "records", self._revise)
        self.recent = RecentChanges()
        self.last_packets: dict[str, LastPacket] = {}
        """For `send` and `receive`."""
        self.reaction = Reaction.SILENT
        self.lapsed_at = 0.0
        self.revision = 0
        """Rises whenever there is something new to show."""
        self._revised = asyncio.Event()
        self._states: dict[str, State] = {}
        self._flushed_cycles = 0
        self._safe_side_requests = 0
        facts = {"version": __version__, "station": systems[0].name, "neighbour": self.link.name, "file": file}
        self.records.note(
            lambda: tr("cbtc-ci-link {version} plays {station} towards {neighbour}, from {file}", **facts)
        )
        self.observe()

    def note_request(self, is_use: bool) -> None:
        self.station.note_request(boottime(), is_use)
        self.observe()

    def change(self, request: object) -> Change:
        """Carry out the body of a `PATCH`. Raises `Refused`."""
        change = self.station.read_change(boottime(), request)
        self._apply(change)
        return change

    async def load_set(self, name: object, data: bytes | None = None) -> NewValues:
        """Send a saved set, or else the snapshot file that is given with its name. Raises `Refused`."""
        asked_at = self._safe_side_requests
        read = partial(self.sets.load, name) if data is None else partial(self.sets.parse, Path(str(name)), data)
        values = await asyncio.to_thread(read)
        self._refuse_if_overtaken(asked_at)
        self._apply(Change(values=values), lambda: loaded_text(str(name), values))
        return values

    async def save_set(self, name: object, may_replace: bool) -> Path:
        """Raises `Refused`."""
        state = self.station.values.encoded.state
        path = await asyncio.to_thread(self.sets.save, name, state, self.station.player.main, may_replace)
        self.records.note(lambda: tr("Saved the values as {path}", path=path))
        self._revise()
        return path

    async def start_point_test(self, request: object) -> None:
        """Raises `Refused`."""
        asked_at = self._safe_side_requests
        opened = await self.points.open(request)
        try:
            self._refuse_if_overtaken(asked_at)
            self.points.refuse_unless_free()
        except NotNow:
            opened.close()
            raise
        self.points.begin(opened)

    def stop(self) -> None:
        """Begin to end: the station sends the safe side, and is then done."""
        if self.station.is_closing:
            return
        self.station.close()
        self._safe_side_requests += 1
        self.points.end(lambda: tr("the bench is closing"))
        self.records.note(lambda: tr("The bench ends, and sends the safe side with no fault"))

    async def close(self) -> None:
        """Finish the files, once the station is done."""
        try:
            if self.points.writing:
                await self.points.writing
            self._take_events()
        finally:
            self.records.close()

    async def wait_for_news(self, seconds: float) -> None:
        """Return when the revision has risen, or after so long."""
        with suppress(TimeoutError):
            async with asyncio.timeout(seconds):
                await self._revised.wait()

    def observe(self) -> None:
        """Note all that has happened to the station since the last call."""
        station = self.station
        self._take_events()
        self.points.step()
        self._note_reaction()
        self._note_state("send", station.values.encoded.state, "")
        cause = "" if station.listener.is_up else LINK_SAFE_CAUSE
        self._note_state("receive", station.listener.update.receive, cause)
        if station.player.cycles != self._flushed_cycles:
            self._flushed_cycles = station.player.cycles
            self.records.flush()

    def _take_events(self) -> None:
        for event in self.station.events:
            if isinstance(event, RecordedDatagram):
                self._note_datagram(event)
            elif isinstance(event, Notice):
                self._note_notice(event)
            else:
                self._note_lapse(event)
        self.station.events.clear()

    def _apply(self, change: Change, words: Words | None = None) -> None:
        station = self.station
        main = station.player.main
        faults = station.faults
        self.observe()
        if self.points.run and not change.gives_safe_side:
            raise NotNow(tr("a point test is running: end it first"))
        station.apply(boottime(), change)
        if words:
            self.records.note(words)
        if change.preset:
            self.records.note(partial(tr, _PRESETS[change.preset]))
        if change.preset is Preset.SAFE:
            self._safe_side_requests += 1
            self.points.end(partial(tr, _PRESETS[Preset.SAFE]))
        if station.player.main is not main:
            self.records.note(partial(tr, mark("Switched over to system {system}"), system=station.player.main))
        self._note_faults(faults, station.faults)
        self.observe()
        for moved in change.values.moved if change.values else ():
            self.records.log(partial(moved_text, moved, self.link.send.profile))
        self._revise()

    def _refuse_if_overtaken(self, safe_side_requests: int) -> None:
        """What had to wait for the disk must not undo a return to the safe side that came after it."""
        if self._safe_side_requests != safe_side_requests:
            raise NotNow(tr("the safe side was asked for meanwhile"))

    def _note_faults(self, before: Faults, after: Faults) -> None:
        for fault in Fault:
            was = before.title(fault) if fault in before.on else None
            if fault in after.on and after.title(fault) != was:
                self.records.note(partial(_fault_text, mark("Fault on: {fault}"), after, fault), "bad")
            elif was and fault not in after.on:
                self.records.note(partial(_fault_text, mark("Fault off: {fault}"), before, fault))

    def _note_datagram(self, datagram: RecordedDatagram) -> None:
        """Capture it, and keep it to show if it has data. A standby's is shown only while no main sends."""
        self.records.capture(datagram)
        frame = datagram.data[rsd_offset(datagram.data) :]
        if not frame or datagram.channel is None:
            return
        direction = "send" if datagram.outbound else "receive"
        is_of_main = frame[0] == ROLE_CODES[Role.MAIN]
        last = self.last_packets.get(direction)
        has_main = last is not None and last.is_of_main and datagram.time - last.datagram.time < _MAIN_PREFERRED_S
        if is_of_main or not has_main:
            self.last_packets[direction] = LastPacket(time.time(), datagram, is_of_main)

    def _note_notice(self, notice: Notice) -> None:
        # The listening core has no interlocking, so what it says of its own system means nothing here.
        is_of_the_link = "neighbour" in notice.fields
        repeats_an_event = notice.fields.get("alarm") is AlarmName.LINK_SAFE
        if notice.name not in _NOTED_EVENTS or not is_of_the_link or repeats_an_event:
            return
        wordings = {f"{key}_wording": wording(value) for key, value in notice.fields.items() if isinstance(value, Text)}
        event = {"event": notice.name, **notice.fields, **wordings}
        self.records.note(partial(_event_text, event), _NOTED_EVENTS[notice.name])
        self._revise()

    def _note_lapse(self, lapse: Lapse) -> None:
        self.lapsed_at = time.time()
        self.points.end(lambda: lapse.text)
        self._safe_side_requests += 1
        self.records.note(lambda: tr("Back on the safe side: {why}", why=lapse.text), "bad")
        self._revise()

    def _note_reaction(self) -> None:
        reaction = self.station.neighbour.reaction(boottime())
        if reaction is not self.reaction:
            self.reaction = reaction
            tone = "good" if reaction is Reaction.ACCEPTS else "bad"
            self.records.note(partial(reaction_text, reaction, self.link.name), tone)
            self._revise()

    def _note_state(self, direction: str, state: State, cause: str) -> None:
        before = self._states.get(direction, state)
        if direction in self._states and state is before:
            return
        self._states[direction] = state
        self.recent.observe(time.time(), direction, state, cause)
        for change in changes(before, state):
            event = {"event": DaemonEvent.DEVICE_CHANGED, "direction": "sent" if direction == "send" else "received"}
            self.records.log(partial(page_text, event | change._asdict(), self.link.send.profile))
        if state != before:
            self._revise()

    def _revise(self) -> None:
        self.revision += 1
        self._revised.set()
        self._revised = asyncio.Event()


def loaded_text(name: str, values: NewValues) -> str:
    if values.left_out:
        text = mark("Loaded {name}. It leaves out {count} fields, which are now on the safe side")
        return tr(text, name=name, count=values.left_out)
    return tr("Loaded {name}", name=name)


def _fault_text(template: str, faults: Faults, fault: Fault) -> str:
    return tr(template, fault=faults.title(fault))


def _event_text(event: LogLine) -> str:
    name = page_name("event", event["event"])
    facts = page_text(event, None)
    return labelled(name, facts) if facts else name
