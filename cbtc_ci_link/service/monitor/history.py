"""The alarm history: when each symptom began and ended, worked out from one look after another."""

from collections.abc import Iterable, Iterator
from datetime import datetime
from typing import Any

from cbtc_ci_link.service.health.notices import EventName
from cbtc_ci_link.service.monitor.history_file import KEPT_BYTES, Entry
from cbtc_ci_link.service.monitor.source import Look
from cbtc_ci_link.service.monitor.symptoms import (
    TOGETHER_S,
    Noticed,
    Sighting,
    Symptom,
    sightings,
    symptom_of,
    wording_of,
)

_GAP_S = 5.0
"""With longer than this between two looks, the time of a change between them is not known."""
_SLACK_S = 2.0
"""By so much two readings of one time may differ."""
_SETTLING_S = 3.0
"""A daemon's first sentence about a fault often gains the cause a moment later."""
_NOTICED = frozenset(Noticed)


class History:
    def __init__(self) -> None:
        self.entries: dict[int, Entry] = {}
        """By number, the oldest first."""
        self.standing: dict[Symptom, Entry] = {}
        self.unsaved: dict[int, Entry] = {}
        self.look: Look | None = None
        self.seen: dict[Symptom, Sighting] = {}
        """At the last look. An entry also stands, unseen, while its daemon does not answer."""
        self._sizes: dict[int, int] = {}
        self._size = 0
        self._station: str | None = None
        self._watched_until: float | None = None
        self._logs: dict[str, set[tuple[str, str, Symptom]]] = {}
        self._answered_at: dict[str | None, float] = {}

    def restore(self, stored: Iterable[Entry], watched_until: float | None) -> None:
        """Put an earlier run's entries before this run's, of which there are some if the disk came late."""
        ours, late = list(self.entries.values()), self.look is not None
        self.entries, self.standing, self._sizes, self._size = {}, {}, {}, 0
        for entry in stored:
            if earlier := self.standing.get(entry.symptom):  # The line with its end was damaged.
                self._end(earlier, entry.began, unseen=True)
            self._put(entry)
        self.unsaved = {}
        if late:
            for entry in list(self.standing.values()):
                self._end(entry, min((each.began for each in ours), default=entry.began), unseen=True)
            for entry in ours:
                self._put(entry.model_copy(update={"number": self._next_number()}))
        else:
            self._watched_until = watched_until
        self._forget_oldest()

    def observe(self, look: Look) -> None:
        if look is self.look:
            return
        before, self.look, self.seen = self.look, look, sightings(look)
        self._station = look.lead["station"] if look.lead else self._station
        if before and abs(step := (look.at - before.at) - (look.elapsed - before.elapsed)) > _SLACK_S / 2:
            for entry in list(self.standing.values()):  # The host's clock was set.
                self._put(entry.model_copy(update={"began": max(0, entry.began + step)}))
        last_look = look.at - (look.elapsed - before.elapsed) if before else self._watched_until
        gap = not before or look.elapsed - before.elapsed > _GAP_S
        if gap and last_look is not None and 0 <= last_look < look.at:
            self._end(self._begin(Symptom(Noticed.NOT_WATCHED), "", last_look), look.at)
        for system, status in look.statuses.items():
            self._follow_log(system, status["events"])
        self._follow_state(look, gap)
        self._answered_at |= dict.fromkeys([*look.statuses, None] if look.lead else [], look.elapsed)
        self._forget_oldest()

    def incidents(self) -> Iterator[list[Entry]]:
        """The entries, newest first, with those that began and ended together in one list."""
        pending: list[dict[Symptom, Entry]] = []
        for entry in sorted(self.entries.values(), key=lambda entry: entry.began, reverse=True):
            while pending and _first(pending[0]).began - entry.began > TOGETHER_S:
                yield list(pending.pop(0).values())
            fits = (group for group in pending if entry.symptom not in group and _go_together(entry, _first(group)))
            if group := next(fits, None):
                group[entry.symptom] = entry
            else:
                pending.append({entry.symptom: entry})
        yield from (list(group.values()) for group in pending)

    def _follow_log(self, system: str, events: list[dict[str, Any]]) -> None:
        """A daemon's last lines have exact times, and alarms that came and went while we did not look."""
        known, self._logs[system] = self._logs.get(system), set()
        for event in events:
            if event["event"] not in (EventName.ALARM_RAISED, EventName.ALARM_CLEARED):
                continue
            symptom, at = symptom_of(system, event), datetime.fromisoformat(event["timestamp"]).timestamp()
            self._logs[system].add(line := (event["timestamp"], event["event"], symptom))
            if at <= (self._watched_until or 0) if known is None else line in known:
                continue
            entry = self.standing.get(symptom)
            if event["event"] == EventName.ALARM_CLEARED:
                if entry and at >= entry.began:
                    self._end(entry, at)
            elif not entry or at > entry.began + _SLACK_S:
                self._begin(symptom, wording_of(event), at)

    def _follow_state(self, look: Look, gap: bool) -> None:
        def unseen(symptom: Symptom) -> bool:
            answered_at = self._answered_at.get(symptom.system)
            missed = answered_at is None or look.elapsed - answered_at > _GAP_S
            return gap or (missed and symptom.name != Noticed.NO_ANSWER)

        for symptom, entry in list(self.standing.items()):
            if symptom not in self.seen and _can_be_judged(symptom, look):
                self._end(entry, look.at, unseen(symptom))
        for symptom, (detail, began) in self.seen.items():
            if symptom.name == Noticed.LINK_STARTING:  # Every start has it, and `link_safe` follows if it lasts.
                continue
            stands = self.standing.get(symptom)
            if not stands or (began is not None and began > stands.began + _SLACK_S):
                self._begin(symptom, detail, began or look.at, began is None and unseen(symptom))
            elif detail != stands.detail and look.at - stands.began < _SETTLING_S:
                self._put(stands.model_copy(update={"detail": detail}))

    def _begin(self, symptom: Symptom, detail: Any, at: float, unseen: bool = False) -> Entry:
        if earlier := self.standing.get(symptom):
            self._end(earlier, at, unseen=True)
        number, station = self._next_number(), self._station
        return self._put(
            Entry(number=number, station=station, symptom=symptom, detail=detail, began=max(0, at), began_unseen=unseen)
        )

    def _end(self, entry: Entry, at: float, unseen: bool = False) -> None:
        self._put(entry.model_copy(update={"ended": max(at, entry.began), "ended_unseen": unseen}))

    def _next_number(self) -> int:
        return next(reversed(self.entries), 0) + 1

    def _put(self, entry: Entry) -> Entry:
        size = len(entry.line())
        self._size += size - self._sizes.get(entry.number, 0)
        self._sizes[entry.number] = size
        self.entries[entry.number] = self.unsaved[entry.number] = entry
        self.standing.pop(entry.symptom, None)
        if entry.ended is None:
            self.standing[entry.symptom] = entry
        return entry

    def _forget_oldest(self) -> None:
        if self._size > KEPT_BYTES:
            for number, entry in list(self.entries.items()):
                if self._size > KEPT_BYTES and self.standing.get(entry.symptom) is not entry:
                    self._size -= self._sizes.pop(number)
                    self.unsaved.pop(number, None)
                    del self.entries[number]


def _can_be_judged(symptom: Symptom, look: Look) -> bool:
    """A daemon that does not answer has not cleared its alarms."""
    if symptom.name == Noticed.NO_ANSWER:
        return look.systems_known
    if symptom.name in _NOTICED:
        return look.lead is not None
    return symptom.system in look.statuses or symptom.system not in look.readings


def _first(group: dict[Symptom, Entry]) -> Entry:
    return next(iter(group.values()))


def _go_together(one: Entry, other: Entry) -> bool:
    if Noticed.NOT_WATCHED in (one.symptom.name, other.symptom.name):
        return False
    if one.ended is None or other.ended is None:
        return one.ended == other.ended
    return abs(one.ended - other.ended) <= TOGETHER_S and one.ended >= other.began
