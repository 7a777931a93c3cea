"""Notices what has changed in a core, for the stream of changes. It has no I/O and no clock.

It runs after the datagrams have been sent and the provider has been told, and only reads. It compares no devices: the
kernel's states are never changed in place, so it keeps hold of them, and leaves all real work until there is time.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

from cbtc_ci_link.kernel.link.events import LinkState, Update
from cbtc_ci_link.kernel.link.link import Link
from cbtc_ci_link.kernel.messages.errors import Illegal
from cbtc_ci_link.kernel.messages.layout import State
from cbtc_ci_link.kernel.rssp.frames import Role
from cbtc_ci_link.service.daemon.core import Core, Outputs
from cbtc_ci_link.service.health.alarms import Alarm, AlarmName
from cbtc_ci_link.service.health.findings import Finding
from cbtc_ci_link.service.health.notices import EventName, Notice
from cbtc_ci_link.service.health.sentences import sentence
from cbtc_ci_link.service.history.causes import received_marks, sent_marks
from cbtc_ci_link.service.history.records import GapCause
from cbtc_ci_link.service.history.reports import (
    RECEIVE,
    SEND,
    AlarmChange,
    Condition,
    Happening,
    Item,
    Marker,
    Topic,
    ValueCause,
    Values,
    Why,
)
from cbtc_ci_link.service.interlocking.snapshot import Snapshot
from cbtc_ci_link.text.language import clauses, listed, mark, tr, wording

Deferred = Item | Callable[[], Item]
"""An item, or what will make it."""

_STALL_S = 2.0
"""A daemon that is so late knows nothing of the time between. Each cycle would otherwise have been seen."""
_RELOAD_FACTS = (mark("added: {fact}"), mark("changed: {fact}"), mark("removed: {fact}"))


@dataclass(slots=True)
class _WatchedLink:
    """What has been told of one link."""

    link: Link
    overrides: State
    received: State
    state: LinkState = LinkState.SAFE
    sent: State | None = None
    send_cause: tuple[ValueCause, Finding | None] | None = None


class ChangeWatcher:
    """Gives `tell` each moment at which something has changed, with its items. Each cycle is told, if with none."""

    def __init__(self, core: Core, tell: Callable[[float, list[Deferred]], None]) -> None:
        self._core = core
        self._tell = tell
        self._kernel_links: list[Link] | None = None
        self._links: dict[str, _WatchedLink] = {}
        self._channels: dict[tuple[str | None, str], bool] = {}
        self._channels_up: list[bool] = []
        self._twin: str | None = None
        self._cycles = 0
        self._sends_as_main = False
        self._seen_at: float | None = None

    def observe(self, now: float, out: Outputs, snapshot: Snapshot | None) -> None:
        """Take what has come out of the core. `snapshot` is the last that the provider gave."""
        items: list[Deferred] = []
        if self._seen_at is None:
            self._tell(now, self._first_items())
        elif now - self._seen_at > _STALL_S:
            self._tell(self._seen_at, [Marker(Happening.PAUSED, GapCause.DAEMON_STALLED)])
            items.append(Marker(Happening.RESUMED))
        self._seen_at = now
        if self._core.kernel.links is not self._kernel_links:
            items += self._reloaded()
        for notice in out.events:
            items += self._from_notice(notice)
        for index, update in enumerate(out.updates):
            watched = self._links.get(update.neighbour)
            if watched and (update.receive is not watched.received or update.state is not watched.state):
                items += self._received(watched, update, out.illegal.get(index, ()), out.events)
        is_cycle = self._core.health.cycles != self._cycles
        if is_cycle:
            items += self._sent(snapshot)
        if is_cycle or items or out.events:
            items += self._channel_changes(now)
            self._tell(now, items)

    def stop(self, now: float, updates: Sequence[Update]) -> None:
        """Take the safe side that a stopping daemon gives its interlocking."""
        items: list[Deferred] = [Marker(Happening.STOPPED)]
        for update in updates:
            items.append(Condition(Topic.LINK, update.state, update.neighbour))
            watched = self._links.get(update.neighbour)
            if watched:
                items.append(partial(_received_values, watched, update, (), Why(ValueCause.DAEMON_STOPPED)))
        self._tell(now, items)

    def _first_items(self) -> list[Deferred]:
        """What a link sends is not among them: it is told with its first packet."""
        kernel = self._core.kernel
        items: list[Deferred] = [Condition(Topic.ROLE, Role.STANDBY if kernel.settings.twin else Role.MAIN)]
        self._kernel_links = kernel.links
        for link in kernel.links:
            items += self._watch(
                link, Why(ValueCause.LINK_SAFE, wording(tr("it had not been up since the daemon started")))
            )
        return items

    def _reloaded(self) -> Iterator[Deferred]:
        self._kernel_links = self._core.kernel.links
        new = {link.settings.name: link for link in self._kernel_links}
        added = [name for name in new if name not in self._links]
        changed = [name for name, watched in self._links.items() if new.get(name, watched.link) is not watched.link]
        removed = [name for name in self._links if name not in new]
        facts = zip(_RELOAD_FACTS, (added, changed, removed), strict=True)
        yield Marker(
            Happening.RELOADED, wording(clauses(tr(text, fact=listed(names)) for text, names in facts if names))
        )
        for name in removed:
            del self._links[name]
            yield Condition(Topic.FAR_MAIN, None, name)
            yield Condition(Topic.LINK, None, name)
        for name in added + changed:  # What such a link sends is told with its first packet.
            yield from self._watch(new[name], Why(ValueCause.RELOAD))
        self._channels_up = []

    def _watch(self, link: Link, why: Why) -> Iterator[Deferred]:
        name = link.settings.name
        update = link.reception.update(0)
        watched = _WatchedLink(link, self._core.health.links[name].overrides[RECEIVE], update.receive)
        self._links[name] = watched
        yield Condition(Topic.LINK, LinkState.SAFE, name)
        yield partial(_received_values, watched, update, (), why)

    def _from_notice(self, notice: Notice) -> Iterator[Deferred]:
        name = notice.name
        fields: Mapping[str, Any] = notice.fields
        if name is EventName.ROLE_CHANGED:
            self._sends_as_main = False
            yield Condition(Topic.ROLE, fields["role"], detail=wording(fields["detail"]))
        elif name is EventName.FAR_MAIN_CHANGED:
            yield Condition(Topic.FAR_MAIN, fields["far_system"], fields["neighbour"])
        elif name in (EventName.ALARM_RAISED, EventName.ALARM_CLEARED):
            yield partial(_alarm_change, fields, stands=name is EventName.ALARM_RAISED)

    def _received(
        self, watched: _WatchedLink, update: Update, illegal: Sequence[Illegal], notices: list[Notice]
    ) -> Iterator[Deferred]:
        why = None
        if update.state is LinkState.SAFE:
            ends = [fields for name, fields in notices if name is EventName.LINK_SAFE]
            details = [fields["detail"] for fields in ends if fields["neighbour"] == update.neighbour]
            why = Why(ValueCause.LINK_SAFE, wording(details[0]) if details else None)
        if update.state is not watched.state:
            yield Condition(Topic.LINK, update.state, update.neighbour, detail=why and why.detail)
        watched.received, watched.state = update.receive, update.state
        yield partial(_received_values, watched, update, illegal, why)

    def _sent(self, snapshot: Snapshot | None) -> Iterator[Deferred]:
        self._cycles = self._core.health.cycles
        if self._core.kernel.role is Role.MAIN and not self._sends_as_main:
            self._sends_as_main = True
            yield Marker(Happening.SENDS_AS_MAIN)
        for watched in self._links.values():
            yield from self._sent_by(watched, snapshot)

    def _sent_by(self, watched: _WatchedLink, snapshot: Snapshot | None) -> Iterator[Deferred]:
        link = watched.link
        cause = self._send_cause(link, snapshot)
        if link.sent.state is watched.sent and cause == watched.send_cause:
            return
        watched.sent, watched.send_cause = link.sent.state, cause
        is_given = cause is None or cause[0] is ValueCause.UNDER_TEST
        given = snapshot.given.get(link.settings.name, {}) if snapshot and is_given else None
        yield partial(_sent_values, link, link.sent.state, given, cause)

    def _send_cause(self, link: Link, snapshot: Snapshot | None) -> tuple[ValueCause, Finding | None] | None:
        """Why this cycle's packet does not carry what the interlocking gave."""
        alarms = self._core.health.alarms.active
        if snapshot is None or not self._core.kernel.has_snapshot:
            return ValueCause.PROVIDER_LOST, alarms.get(Alarm(AlarmName.PROVIDER_LOST))
        if link.reception.withheld:
            return ValueCause.WITHHELD, None
        if link.settings.name in snapshot.set_aside:
            return ValueCause.RELOAD, alarms.get(Alarm(AlarmName.PROVIDER_LOST, link.settings.name))
        if alarms and Alarm(AlarmName.UNDER_TEST) in alarms:
            return ValueCause.UNDER_TEST, None
        return None

    def _channel_changes(self, now: float) -> Iterator[Deferred]:
        health = self._core.health
        if health.twin:
            twin = health.twin.beat.role if health.twin.beat and health.twin.is_up(now) else "down"
            if twin != self._twin:
                self._twin = twin
                yield Condition(Topic.TWIN, twin)
        channels_up = [channel.up for channel in health.channels]
        if channels_up == self._channels_up:
            return
        self._channels_up = channels_up
        before, self._channels = self._channels, {}
        for address, (link, channel) in health.paths.items():
            self._channels[link.settings.name if link else None, str(address)] = channel.up
        for key in {**before, **self._channels}:
            is_up = self._channels.get(key)
            if is_up != before.get(key):
                yield Condition(Topic.CHANNEL, {True: "up", False: "down", None: None}[is_up], *key)


def _alarm_change(fields: Mapping[str, Any], stands: bool) -> AlarmChange:
    detail = wording(fields["detail"]) if stands else None
    return AlarmChange(
        fields["alarm"], stands, fields.get("neighbour"), fields.get("channel"), fields.get("setting"), detail
    )


def _received_values(watched: _WatchedLink, update: Update, illegal: Sequence[Illegal], why: Why | None) -> Values:
    profile = watched.link.settings.receive.profile.name
    marks = received_marks(update.substituted, illegal)
    return Values(update.neighbour, RECEIVE, profile, update.receive, why, marks, watched.overrides)


def _sent_values(link: Link, state: State, given: Any, cause: tuple[ValueCause, Finding | None] | None) -> Values:
    why = None
    if cause:
        code, finding = cause
        why = Why(code, wording(sentence(finding)) if finding else None)
    marks = {} if given is None else sent_marks(state, given)
    return Values(link.settings.name, SEND, link.settings.send.profile.name, state, why, marks)
