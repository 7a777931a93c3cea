"""The alarm history: when each symptom began and ended, worked out from one poll after another."""

import json
from collections.abc import Iterable, Iterator
from datetime import datetime
from typing import Any

from pydantic import BaseModel, ConfigDict, Field, field_validator

from cbtc_ci_link.service.health.notices import EventName
from cbtc_ci_link.service.health.status import LogLine, Wording
from cbtc_ci_link.service.monitor.polling import StatusPoll
from cbtc_ci_link.service.monitor.symptoms import (
    TOGETHER_S,
    MonitorAlarm,
    Symptom,
    SymptomDetail,
    find_symptoms,
)
from cbtc_ci_link.text.language import say

KEPT_BYTES = 4 << 20
"""The limit on the entries' lines. The file holds their earlier lines too, and is written anew at twice this."""
_YEAR_3000 = 32_503_680_000
_MAX_POLL_GAP_S = 5.0
"""With longer than this between two polls, the time of a change between them is not known."""
_TIME_TOLERANCE_S = 2.0
"""Two readings of one time may differ by this much."""
_SETTLING_S = 3.0
"""A daemon's first sentence about a fault often gains the cause a moment later."""
_MONITOR_ALARMS = frozenset(MonitorAlarm)


class HistoryEntry(BaseModel):
    """One alarm, from when it was raised until it was cleared. Times are seconds since 1970."""

    model_config = ConfigDict(frozen=True)

    number: int
    station: str | None
    symptom: Symptom
    detail: Wording
    began: float = Field(ge=0, lt=_YEAR_3000)
    ended: float | None = Field(default=None, ge=0, lt=_YEAR_3000)
    began_unseen: bool = False
    """It stood already when the monitor polled, so it may have begun earlier."""
    ended_unseen: bool = False
    """It may have ended earlier."""

    @field_validator("detail")
    @classmethod
    def _can_be_said(cls, detail: Any) -> Any:
        try:
            say(detail)
        except (LookupError, TypeError, AttributeError) as error:
            raise ValueError("not a wording") from error
        return detail

    def line(self) -> bytes:
        """The entry as a line of `alarms.jsonl`, whose keys are the names of the fields."""
        return json.dumps(self.model_dump(exclude_defaults=True), separators=(",", ":")).encode() + b"\n"


class History:
    """The entries in memory. It has no I/O and no clock: `observe` is given each poll."""

    def __init__(self) -> None:
        self.entries: dict[int, HistoryEntry] = {}
        """By number, the oldest first."""
        self.standing: dict[Symptom, HistoryEntry] = {}
        """The entries that have not ended."""
        self.unsaved: dict[int, HistoryEntry] = {}
        self.poll: StatusPoll | None = None
        self.symptoms: dict[Symptom, SymptomDetail] = {}
        """Those of the last poll. An entry also stands while its daemon does not answer."""
        self._sizes: dict[int, int] = {}
        self._size = 0
        self._station: str | None = None
        self._watched_until: float | None = None
        self._logs: dict[str, set[tuple[str, str, Symptom]]] = {}
        self._answered_at: dict[str | None, float] = {}

    def restore(self, stored: Iterable[HistoryEntry], watched_until: float | None) -> None:
        """Put an earlier run's entries before this run's, of which there are some if the disk came late."""
        ours = list(self.entries.values())
        self.entries = {}
        self.standing = {}
        self._sizes = {}
        self._size = 0
        for entry in stored:
            earlier = self.standing.get(entry.symptom)
            if earlier:  # The line with its end was damaged.
                self._end(earlier, entry.began, unseen=True)
            self._store(entry)
        self.unsaved = {}
        if self.poll is not None:
            for entry in list(self.standing.values()):
                self._end(entry, min((each.began for each in ours), default=entry.began), unseen=True)
            for entry in ours:
                self._store(entry.model_copy(update={"number": self._next_number()}))
        else:
            self._watched_until = watched_until
        self._forget_oldest()

    def observe(self, poll: StatusPoll) -> None:
        """Begin and end entries by what this poll shows."""
        if poll is self.poll:
            return
        previous = self.poll
        self.poll = poll
        self.symptoms = find_symptoms(poll)
        if poll.primary:
            self._station = poll.primary.station

        last_poll_at = self._watched_until
        after_gap = True
        if previous:
            interval_s = poll.elapsed - previous.elapsed
            self._follow_clock_step(poll.at - previous.at - interval_s)
            last_poll_at = poll.at - interval_s
            after_gap = interval_s > _MAX_POLL_GAP_S
        if after_gap and last_poll_at is not None and 0 <= last_poll_at < poll.at:
            gap = self._begin(Symptom(MonitorAlarm.NOT_WATCHED), "", last_poll_at)
            self._end(gap, poll.at)

        for system, status in poll.statuses.items():
            self._follow_log(system, status.events)
        self._follow_symptoms(poll, after_gap)
        for system in poll.statuses:
            self._answered_at[system] = poll.elapsed
            self._answered_at[None] = poll.elapsed  # For the symptoms of the whole station.
        self._forget_oldest()

    def incidents(self) -> Iterator[list[HistoryEntry]]:
        """The entries, newest first, with those that began and ended together in one list."""
        pending: list[dict[Symptom, HistoryEntry]] = []
        for entry in sorted(self.entries.values(), key=lambda entry: entry.began, reverse=True):
            while pending and _first(pending[0]).began - entry.began > TOGETHER_S:
                yield list(pending.pop(0).values())
            for group in pending:
                if entry.symptom not in group and _go_together(entry, _first(group)):
                    group[entry.symptom] = entry
                    break
            else:
                pending.append({entry.symptom: entry})
        for group in pending:
            yield list(group.values())

    def _follow_clock_step(self, step_s: float) -> None:
        """If the host's clock was set, move the standing entries with it, so that none looks like a new alarm."""
        if abs(step_s) > _TIME_TOLERANCE_S / 2:
            for entry in list(self.standing.values()):
                self._store(entry.model_copy(update={"began": max(0, entry.began + step_s)}))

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
                    self._end(entry, at)
            elif _is_new(entry, at):
                # A daemon of release 0.1.0 gives the sentence without its wording.
                self._begin(symptom, event.get("detail_wording") or event.get("detail") or "", at)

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
            if symptom not in self.symptoms and _can_be_judged(symptom, poll):
                self._end(entry, poll.at, is_unseen(symptom))
        for symptom, (detail, began) in self.symptoms.items():
            if symptom.name == MonitorAlarm.LINK_STARTING:  # Every start has it, and `link_safe` follows if it lasts.
                continue
            standing = self.standing.get(symptom)
            if _is_new(standing, began):
                self._begin(symptom, detail, began or poll.at, unseen=began is None and is_unseen(symptom))
            elif standing and detail != standing.detail and poll.at - standing.began < _SETTLING_S:
                self._store(standing.model_copy(update={"detail": detail}))

    def _begin(self, symptom: Symptom, detail: Wording, at: float, unseen: bool = False) -> HistoryEntry:
        earlier = self.standing.get(symptom)
        if earlier:
            self._end(earlier, at, unseen=True)
        entry = HistoryEntry(
            number=self._next_number(),
            station=self._station,
            symptom=symptom,
            detail=detail,
            began=max(0, at),
            began_unseen=unseen,
        )
        return self._store(entry)

    def _end(self, entry: HistoryEntry, at: float, unseen: bool = False) -> None:
        self._store(entry.model_copy(update={"ended": max(at, entry.began), "ended_unseen": unseen}))

    def _next_number(self) -> int:
        return next(reversed(self.entries), 0) + 1

    def _store(self, entry: HistoryEntry) -> HistoryEntry:
        size = len(entry.line())
        self._size += size - self._sizes.get(entry.number, 0)
        self._sizes[entry.number] = size
        self.entries[entry.number] = entry
        self.unsaved[entry.number] = entry
        self.standing.pop(entry.symptom, None)
        if entry.ended is None:
            self.standing[entry.symptom] = entry
        return entry

    def _forget_oldest(self) -> None:
        """Drop ended entries until the rest fit in `KEPT_BYTES`."""
        if self._size <= KEPT_BYTES:
            return
        for number, entry in list(self.entries.items()):
            if self._size > KEPT_BYTES and self.standing.get(entry.symptom) is not entry:
                self._size -= self._sizes.pop(number)
                self.unsaved.pop(number, None)
                del self.entries[number]


def _is_new(standing: HistoryEntry | None, raised_at: float | None) -> bool:
    """Whether an alarm needs an entry: none stands for it, or it was cleared and raised again unnoticed."""
    if standing is None:
        return True
    return raised_at is not None and raised_at > standing.began + _TIME_TOLERANCE_S


def _can_be_judged(symptom: Symptom, poll: StatusPoll) -> bool:
    """Whether the poll would show this symptom. A daemon that does not answer has not cleared its alarms."""
    if symptom.name == MonitorAlarm.NO_ANSWER:
        return poll.systems_known
    if symptom.name in _MONITOR_ALARMS:
        return poll.primary is not None
    return symptom.system in poll.statuses or symptom.system not in poll.replies


def _first(group: dict[Symptom, HistoryEntry]) -> HistoryEntry:
    return next(iter(group.values()))


def _go_together(one: HistoryEntry, other: HistoryEntry) -> bool:
    if MonitorAlarm.NOT_WATCHED in (one.symptom.name, other.symptom.name):
        return False
    if one.ended is None or other.ended is None:
        return one.ended == other.ended
    return abs(one.ended - other.ended) <= TOGETHER_S and one.ended >= other.began
