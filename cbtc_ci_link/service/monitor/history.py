"""The last alarms: when each symptom began and ended.

A daemon's own alarms come with its stream of changes. Those that only the monitor finds, and those of a daemon whose
stream is not followed, are worked out from one poll after another.
"""

from collections.abc import Iterable, Iterator
from datetime import datetime
from itertools import islice

from cbtc_ci_link.service.health.notices import EventName
from cbtc_ci_link.service.health.status import LogLine, Wording
from cbtc_ci_link.service.history.alarms import TIME_TOLERANCE_S, AlarmBook, MonitorAlarm, Symptom
from cbtc_ci_link.service.history.alarms import HistoryEntry as HistoryEntry
from cbtc_ci_link.service.monitor.polling import StatusPoll
from cbtc_ci_link.service.monitor.symptoms import TOGETHER_S, SymptomDetail, find_symptoms

KEPT_ENTRIES = 5000
"""In memory. The store has the earlier ones."""
_MAX_POLL_GAP_S = 5.0
"""With longer than this between two polls, the time of a change between them is not known."""
_SETTLING_S = 3.0
"""A daemon's first sentence about a fault often gains the cause a moment later."""
_SAME_ALARM_S = 0.2
"""By so much the time of an alarm that was polled may differ from its time in the stream."""


class History(AlarmBook):
    """The entries in memory. It has no I/O and no clock: `observe` is given each poll."""

    def __init__(self) -> None:
        super().__init__()
        self.entries: dict[int, HistoryEntry] = {}
        """By number, the oldest first."""
        self.poll: StatusPoll | None = None
        self.symptoms: dict[Symptom, SymptomDetail] = {}
        """Those of the last poll. An entry also stands while its daemon does not answer."""
        self.without_stream: set[str] = set()
        """The systems whose stream cannot be read, though they have one."""
        self._is_restored = False
        self._old_daemons: set[str] = set()
        self._polled: dict[Symptom, list[HistoryEntry]] = {}
        """Entries that were made without the stream, and that it may yet tell of."""
        self._watched_until: float | None = None
        self._logs: dict[str, set[tuple[str, str, Symptom]]] = {}
        self._answered_at: dict[str | None, float] = {}

    def is_polled(self, system: str | None) -> bool:
        """Whether only the polls tell of a system."""
        return not self._is_restored or system in self._old_daemons or system in self.without_stream

    def note_stream(self, system: str) -> None:
        """A daemon's stream may be heard before a poll has shown that it has taken an old daemon's place."""
        self._old_daemons.discard(system)

    def restore(
        self, stored: Iterable[HistoryEntry], watched_until: float | None, polled: Iterable[HistoryEntry] = ()
    ) -> None:
        """Put an earlier run's entries before this run's, of which there are some if the disk came late.

        `polled` are those of them that a monitor of release 0.2.0 has made.
        """
        ours = list(self.entries.values())
        self.entries = {}
        self.standing = {}
        self.unsaved = {}
        self.last_number = 0
        for entry in stored:
            earlier = self.standing.get(entry.symptom)
            if earlier:  # Its end was in what is damaged.
                self.end(earlier, entry.began, unseen=True)
            self.put(entry)
            del self.unsaved[entry.number]
        if self.poll is not None:
            for entry in list(self.standing.values()):
                self.end(entry, min((each.began for each in ours), default=entry.began), unseen=True)
            ours = [self.put(entry._replace(number=self.last_number + 1)) for entry in ours]
        else:
            self._watched_until = watched_until
        for entry in (*polled, *ours):
            self._polled.setdefault(entry.symptom, []).append(entry)
        self._is_restored = True
        self._forget_oldest()

    def observe(self, poll: StatusPoll) -> None:
        """Begin and end entries by what this poll shows."""
        if poll is self.poll:
            return
        previous = self.poll
        self.poll = poll
        self.symptoms = find_symptoms(poll)
        if poll.primary:
            self.station = poll.primary.station

        last_poll_at = self._watched_until
        after_gap = True
        if previous:
            interval_s = poll.elapsed - previous.elapsed
            self._follow_clock_step(poll.at - previous.at - interval_s)
            last_poll_at = poll.at - interval_s
            after_gap = interval_s > _MAX_POLL_GAP_S
        if after_gap and last_poll_at is not None:
            self._note_absence(last_poll_at, poll.at)

        for system, status in poll.statuses.items():
            self._old_daemons.discard(system)
            if not status.has_stream:
                self._old_daemons.add(system)
            if self.is_polled(system):
                self._follow_log(system, status.events)
        self._follow_symptoms(poll, after_gap)
        for system in poll.statuses:
            self._answered_at[system] = poll.elapsed
            self._answered_at[None] = poll.elapsed  # For the symptoms of the whole station.
        self._forget_oldest()

    def incidents(self) -> Iterator[list[HistoryEntry]]:
        """The entries, newest first, with those that began and ended together in one list."""
        pending: list[dict[Symptom, HistoryEntry]] = []
        for entry in reversed(self.entries.values()):
            is_told_late = entry.symptom.name == MonitorAlarm.NOT_WATCHED
            while pending and not is_told_late and not _began_together(entry, _first(pending[0])):
                yield list(pending.pop(0).values())
            for group in pending:
                if entry.symptom not in group and _go_together(entry, _first(group)):
                    group[entry.symptom] = entry
                    break
            else:
                pending.append({entry.symptom: entry})
        for group in pending:
            yield list(group.values())

    def begin(self, symptom: Symptom, detail: Wording, at: float, unseen: bool = False) -> HistoryEntry:
        """An alarm that has an entry from a poll gets no second one from the stream."""
        polled = self._polled.get(symptom, [])
        for entry in polled:
            if abs(entry.began - at) <= _SAME_ALARM_S and entry.number in self.entries:
                polled.remove(entry)
                return self.put(entry._replace(ended=None, ended_unseen=False))
        return super().begin(symptom, detail, at, unseen)

    def put(self, entry: HistoryEntry) -> HistoryEntry:
        self.entries[entry.number] = entry
        return super().put(entry)

    def settle(self, system: str, raised: Iterable[tuple[Symptom, Wording, float]], at: float) -> None:
        if not self.is_polled(system):
            super().settle(system, raised, at)

    def _follow_clock_step(self, step_s: float) -> None:
        """If the host's clock was set, move the standing entries with it, so that none looks like a new alarm."""
        if abs(step_s) > TIME_TOLERANCE_S / 2:
            for entry in list(self.standing.values()):
                self.put(entry._replace(began=max(0, entry.began + step_s)))

    def _follow_log(self, system: str, events: list[LogLine]) -> None:
        """Use a daemon's last lines, which have exact times, and alarms that came and went between two polls."""
        known_lines = self._logs.get(system)
        self._logs[system] = set()
        for event in events:
            if event["event"] not in (EventName.ALARM_RAISED, EventName.ALARM_CLEARED):
                continue
            symptom = Symptom(
                event["alarm"], system, event.get("neighbour"), event.get("channel"), event.get("setting")
            )
            at = datetime.fromisoformat(event["timestamp"]).timestamp()
            line = (event["timestamp"], event["event"], symptom)
            self._logs[system].add(line)
            if known_lines is None and at <= (self._watched_until or 0):  # An earlier run has recorded it.
                continue
            if known_lines is not None and line in known_lines:
                continue
            entry = self.standing.get(symptom)
            if event["event"] == EventName.ALARM_CLEARED:
                if entry and at >= entry.began:
                    self.end(entry, at)
            elif self.is_new(symptom, at):
                # A daemon of release 0.1.0 gives the sentence without its wording.
                self.begin(symptom, event.get("detail_wording") or event.get("detail") or "", at)

    def _follow_symptoms(self, poll: StatusPoll, after_gap: bool) -> None:
        def is_unseen(symptom: Symptom) -> bool:
            """Whether the symptom may have come or gone well before this poll."""
            if after_gap:
                return True
            if symptom.name == MonitorAlarm.NO_ANSWER:
                return False
            answered_at = self._answered_at.get(symptom.system)
            return answered_at is None or poll.elapsed - answered_at > _MAX_POLL_GAP_S

        for symptom, entry in list(self.standing.items()):
            if symptom not in self.symptoms and self._can_be_judged(symptom, poll):
                self.end(entry, poll.at, is_unseen(symptom))
        for symptom, (detail, began) in self.symptoms.items():
            if symptom.name == MonitorAlarm.LINK_STARTING:  # Every start has it, and `link_safe` follows if it lasts.
                continue
            standing = self.standing.get(symptom)
            is_ours_to_tell = symptom.is_the_monitors or self.is_polled(symptom.system)
            if is_ours_to_tell and self.is_new(symptom, began):
                self.begin(symptom, detail, began or poll.at, unseen=began is None and is_unseen(symptom))
            elif standing and detail != standing.detail and poll.at - standing.began < _SETTLING_S:
                self.put(standing._replace(detail=detail))

    def _can_be_judged(self, symptom: Symptom, poll: StatusPoll) -> bool:
        """Whether the poll tells if this symptom stands. A daemon that does not answer has not cleared its alarms."""
        if symptom.name == MonitorAlarm.NO_ANSWER:
            return poll.systems_known
        if symptom.is_the_monitors:
            return poll.primary is not None
        if symptom.system in poll.statuses:
            return self.is_polled(symptom.system)
        return symptom.system not in poll.replies

    def _note_absence(self, since: float, until: float) -> None:
        """A clock that has gone back leaves only the time at which the monitor was there again."""
        is_known = 0 <= since <= until
        self.end(self.begin(Symptom(MonitorAlarm.NOT_WATCHED), "", since if is_known else until, not is_known), until)

    def _forget_oldest(self) -> None:
        """Drop ended entries until `KEPT_ENTRIES` are left."""
        surplus = len(self.entries) - KEPT_ENTRIES
        ended = (number for number, entry in self.entries.items() if entry.ended is not None)
        for number in list(islice(ended, max(0, surplus))):
            self.unsaved.pop(number, None)
            del self.entries[number]


def _first(group: dict[Symptom, HistoryEntry]) -> HistoryEntry:
    return next(iter(group.values()))


def _began_together(one: HistoryEntry, other: HistoryEntry) -> bool:
    return abs(one.began - other.began) <= TOGETHER_S


def _go_together(one: HistoryEntry, other: HistoryEntry) -> bool:
    if MonitorAlarm.NOT_WATCHED in (one.symptom.name, other.symptom.name) or not _began_together(one, other):
        return False
    if one.ended is None or other.ended is None:
        return one.ended == other.ended
    return abs(one.ended - other.ended) <= TOGETHER_S and one.ended >= other.began
