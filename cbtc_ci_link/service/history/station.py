"""Makes one account of a station from the reports of its one or two systems. It has no I/O and no clock.

Links, channels, roles and alarms are each system's own, and are kept for both. Values are the station's, so they are
those of one system at a time: the last to have begun sending as main, or else the one that is left. What the other
system reports is only remembered. At a switch-over its values are compared with the station's, so a change that both
have seen is kept once, and none is lost.
"""

from dataclasses import dataclass, field, replace
from math import inf
from typing import Any

from cbtc_ci_link.kernel.rssp.frames import Role
from cbtc_ci_link.service.history.alarms import AlarmBook, Symptom
from cbtc_ci_link.service.history.causes import is_all_safe_side, is_sudden
from cbtc_ci_link.service.history.journal import Journal
from cbtc_ci_link.service.history.records import ConditionKey, EventKind, GapCause
from cbtc_ci_link.service.history.reports import (
    RECEIVE,
    SEND,
    AlarmChange,
    Condition,
    Happening,
    Marker,
    Patch,
    Report,
    Topic,
    ValueCause,
    Values,
    Why,
    has_same_layout,
    patch_between,
)

_SWITCH_OVER_S = 5.0
"""For so long without a main, what a standby sends is not taken for the station's: the longest TTimeOut."""
_MAX_LAG_S = 0.5
"""By so much one system may get a packet later than the other, or make up for one that it lost."""
_MIN_CLOCK_STEP_S = 0.5
_ALL_SAFE = Why(ValueCause.SAFE_SIDE_RECEIVED)


@dataclass(eq=False)
class _System:
    """What one system has reported."""

    name: str
    values: dict[tuple[str, str], Values] = field(default_factory=dict)
    changed_at: dict[tuple[str, str], float] = field(default_factory=dict)
    conditions: dict[ConditionKey, str] = field(default_factory=dict)
    alarms: dict[Symptom, tuple[AlarmChange, float]] = field(default_factory=dict)
    """Each with the clock at which it was raised."""
    main_since: float | None = None
    """Since when it has sent as main."""
    is_live: bool = False
    absence: str = GapCause.DAEMON_DOWN
    """Why it was last not live."""


class StationAccount:
    """Takes reports in the order of their clocks, and tells the journal and the alarm book."""

    def __init__(self, journal: Journal, alarms: AlarmBook) -> None:
        self._journal = journal
        self._alarms = alarms
        self._systems: dict[str, _System] = {}
        self._followed: _System | None = None
        """None in a gap."""
        self._noted_live: list[_System] = []
        self._gap_cause: str | None = None
        self._clock = -inf
        self.lead: float | None = None
        """How far the host's time is ahead of the clock."""
        self._main_at = -inf
        self._changed_at: dict[tuple[str, str], float] = {}
        self._behind: set[tuple[str, str]] = set()
        """The directions in which the journal may not have the followed system's values."""

    def take(self, name: str, report: Report) -> None:
        """Take a system's next report. One that is whole follows a time of which that system has told nothing."""
        if report.is_whole:
            self.lose(name, self._system(name).absence)
            self.recall(name, report)
            report = Report(report.clock, report.time, [Marker(Happening.RESUMED)])
        system = self._system(name)
        time = self._advance(system, report)
        for item in report.items:
            if not isinstance(item, Values | Patch):
                self._remember(system, item, report.clock)
                self._note(system, item, time)
        self._choose()
        live = [each for each in self._systems.values() if each.is_live or each is self._followed]
        if live != self._noted_live:
            self._noted_live = live
            self._note_conditions()
        for item in report.items:
            if isinstance(item, Values | Patch):
                self._take_values(system, item)
        self._catch_up()
        if system is self._followed and not system.is_live:
            self.lose(name, system.absence)

    def recall(self, name: str, report: Report) -> None:
        """Take a report that the history already has, only to know that system's state."""
        if report.is_whole:
            self._systems[name] = _System(name, absence=self._system(name).absence)
        system = self._systems[name]
        for item in report.items:
            self._remember(system, item, report.clock)

    def knows(self, name: str) -> bool:
        """Whether this system has reported before."""
        return name in self._systems

    def carry_on(self, name: str, lead: float | None) -> None:
        """Go on with a system whose reports have been recalled up to the last that the history has, and its `lead`."""
        self.lead = lead
        system = self._systems[name]
        system.is_live = True
        if self._journal.state.system == name:
            self._followed = system
            self._behind = set(system.values)

    def lose(self, name: str, cause: str) -> None:
        """Note that nothing is known of a system after its last report."""
        system = self._system(name)
        system.is_live = False
        system.absence = cause
        if system is self._followed:
            self._gap_cause = cause
        if not any(other.is_live for other in self._systems.values()):
            self._followed = None

    def note(self, kind: EventKind, system: str) -> None:
        """Add an event to the moment of the last report."""
        self._journal.event(kind, system=system)

    def _system(self, name: str) -> _System:
        return self._systems.setdefault(name, _System(name))

    def _advance(self, system: _System, report: Report) -> float:
        """Begin the report's moment, and return its time."""
        lead = report.time - report.clock
        if self.lead is not None and self._followed not in (None, system):  # One system's word on the time is enough.
            lead = self.lead
        step_s = 0.0 if self.lead is None else lead - self.lead
        was_set = abs(step_s) >= _MIN_CLOCK_STEP_S
        self.lead = lead
        self._clock = max(self._clock, report.clock)
        time = self._clock + lead
        if was_set and self._followed:
            self._journal.advance(time - step_s, is_watched=True)
        self._journal.advance(time, is_watched=self._followed is not None and not was_set)
        if was_set:
            self._journal.event(EventKind.CLOCK_SET, since=time - step_s)
            if self._followed:
                self._journal.watch()
        if self._followed and self._followed.is_live and self._followed.main_since is not None:
            self._main_at = self._clock
        return time

    def _remember(self, system: _System, item: Any, clock: float) -> None:
        match item:
            case Values() | Patch():
                key = item.neighbour, item.direction
                system.values[key] = _with_all_safe_side(system.values.get(key), item)
                system.changed_at[key] = clock
            case Condition():
                self._remember_condition(system, item)
            case AlarmChange(stands=True):
                system.alarms[_symptom(system, item)] = item, clock - item.for_s
            case AlarmChange():
                system.alarms.pop(_symptom(system, item), None)
            case Marker(what=Happening.SENDS_AS_MAIN):
                system.main_since = clock

    def _remember_condition(self, system: _System, item: Condition) -> None:
        key = ConditionKey(item.topic, system.name, item.neighbour, item.channel)
        if item.state is None:
            system.conditions.pop(key, None)
        else:
            system.conditions[key] = item.state
        if item.topic == Topic.ROLE and item.state != Role.MAIN:
            system.main_since = None
        if item.topic == Topic.LINK and item.state is None:
            system.values = {key: values for key, values in system.values.items() if key[0] != item.neighbour}

    def _note(self, system: _System, item: Condition | AlarmChange | Marker, time: float) -> None:
        match item:
            case Condition():
                key = ConditionKey(item.topic, system.name, item.neighbour, item.channel)
                self._journal.condition(key, item.state, item.detail)
            case AlarmChange():
                self._alarms.take(_symptom(system, item), item.stands, item.detail, time)
            case Marker(what=Happening.RELOADED):
                self._journal.event(EventKind.RELOADED, system=system.name, detail=item.detail)
            case Marker(what=Happening.STOPPED):
                self._journal.event(EventKind.STOPPED, system=system.name)
                system.is_live, system.absence = False, GapCause.DAEMON_DOWN
            case Marker(what=Happening.PAUSED):
                system.is_live, system.absence = False, item.detail
            case Marker(what=Happening.RESUMED):
                system.is_live = True
                lead = time - self._clock
                raised = [(symptom, alarm.detail, at + lead) for symptom, (alarm, at) in system.alarms.items()]
                self._alarms.settle(system.name, raised, time)

    def _note_conditions(self) -> None:
        """Give the journal the conditions of a system that has come, and take away those of one that has gone."""
        known: dict[ConditionKey, str] = {}
        for system in self._systems.values():
            if system.is_live or system is self._followed:
                known |= system.conditions
        for key in {**self._journal.state.conditions, **known}:
            self._journal.condition(key, known.get(key), is_first=True)

    def _choose(self) -> None:
        """Decide whose values count. One that has just stopped still does, if no other is there."""
        live = [system for system in self._systems.values() if system.is_live]
        mains = [system for system in live if system.main_since is not None]
        followed = self._followed
        if mains:
            followed = max(mains, key=lambda system: (system.main_since, system is self._followed))
        elif live and followed not in live:
            followed = live[0]
        if followed is None or followed is self._followed:
            return
        if self._followed is None:
            self._end_gap(followed)
        else:
            self._behind = set(followed.values)
        self._followed = followed
        self._journal.follow(followed.name)

    def _end_gap(self, system: _System) -> None:
        journal = self._journal
        journal.gap(self._gap_cause or system.absence)
        journal.watch()
        for values in system.values.values():
            journal.values(values, is_first=True)
        self._behind = set()
        self._main_at = -inf

    def _take_values(self, system: _System, item: Values | Patch) -> None:
        key = item.neighbour, item.direction
        old = system.values.get(key)
        self._remember(system, item, self._clock)
        if system is not self._followed:
            return
        if self._must_wait(system, key):
            self._behind.add(key)
        elif isinstance(item, Patch) and old is not None and old is self._journal.state.values.get(key):
            self._note_all_safe_side(system.values[key])
            self._journal.patch(old, system.values[key], item)
            self._changed_at[key] = self._clock
        else:
            self._note_values(system.values[key])

    def _catch_up(self) -> None:
        """Give the journal those of the followed system's values that it lacks, as soon as they count."""
        system = self._followed
        if system is None:
            return
        for key, values in system.values.items() if self._behind else ():
            if key in self._behind and not self._must_wait(system, key):
                self._note_values(values)
        if not self._journal.state.values.keys() <= system.values.keys():
            kept = {neighbour for neighbour, _ in system.values}
            for neighbour in set(self._journal.state.neighbours) - kept:
                self._journal.remove(neighbour)

    def _must_wait(self, system: _System, key: tuple[str, str]) -> bool:
        """Whether the followed system's values would invent a change, since a switch-over is under way."""
        if key[1] == SEND:
            has_twin_here = len(self._systems) > 1
            return has_twin_here and system.main_since is None and self._clock - self._main_at < _SWITCH_OVER_S
        changed_at = self._changed_at.get(key, -inf)
        lags = system.changed_at[key] < changed_at and self._clock - changed_at < _MAX_LAG_S
        return key in self._behind and lags

    def _note_values(self, values: Values) -> None:
        key = values.neighbour, values.direction
        self._behind.discard(key)
        self._note_all_safe_side(values)
        self._journal.values(values)
        self._changed_at[key] = self._clock

    def _note_all_safe_side(self, values: Values) -> None:
        old = self._journal.state.values.get((values.neighbour, values.direction))
        if values.why == _ALL_SAFE and old is not None and old.why != _ALL_SAFE and old.state != values.state:
            self._journal.event(EventKind.SAFE_SIDE_RECEIVED, neighbour=values.neighbour)


def _symptom(system: _System, alarm: AlarmChange) -> Symptom:
    return Symptom(alarm.alarm, system.name, alarm.neighbour, alarm.channel, alarm.setting)


def _with_all_safe_side(old: Values | None, item: Values | Patch) -> Values:
    """The values after an item, with their cause if the neighbour has put them all on the safe side at once."""
    if isinstance(item, Patch):
        assert old is not None
        new = old.patched(item)
    else:
        new = item
    if new.direction != RECEIVE or new.why or not is_all_safe_side(new.profile, new.overrides, new.state):
        return new
    marks = [why for devices in new.marks.values() for whys in devices.values() for why in whys.values()]
    if any(why.code == ValueCause.ILLEGAL_VALUE for why in marks):  # Then it is we who put some there.
        return new
    if old is None or old.why or not has_same_layout(old, new):
        return replace(new, why=_ALL_SAFE)
    patch = patch_between(old, new)
    return replace(new, why=_ALL_SAFE) if patch and is_sudden(patch) else new
