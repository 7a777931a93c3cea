"""Fills a history from a capture: the replays tell it what a daemon of each of our systems would have reported.

Times here are steady times, as in the replays. What a capture has not shown is left unknown, and never guessed.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from math import inf
from pathlib import Path
from typing import NamedTuple

from cbtc_ci_link.kernel.link.events import LinkState
from cbtc_ci_link.kernel.link.settings import Address, LinkSettings
from cbtc_ci_link.kernel.messages.codec import Codec, Decoded
from cbtc_ci_link.kernel.messages.layout import State
from cbtc_ci_link.kernel.messages.packet import read_body, read_header
from cbtc_ci_link.kernel.rejection import Rejection
from cbtc_ci_link.kernel.rssp.frames import Role, Rsd, SystemId
from cbtc_ci_link.service.daemon.core import Outputs
from cbtc_ci_link.service.health.alarms import Alarm, AlarmName
from cbtc_ci_link.service.health.link_health import LinkHealth
from cbtc_ci_link.service.health.notices import EventName
from cbtc_ci_link.service.health.sentences import sentence
from cbtc_ci_link.service.history.builder import HistoryBuilder
from cbtc_ci_link.service.history.causes import is_all_safe_side, is_sudden, received_marks
from cbtc_ci_link.service.history.reader import HistoryError
from cbtc_ci_link.service.history.records import GapCause
from cbtc_ci_link.service.history.reports import (
    RECEIVE,
    SEND,
    AlarmChange,
    Condition,
    Happening,
    Item,
    Marker,
    Report,
    Topic,
    ValueCause,
    Values,
    Why,
    patch_between,
)
from cbtc_ci_link.service.history.volumes import list_volumes
from cbtc_ci_link.text.language import tr, wording
from cbtc_ci_link.tools.capture.window import Window

_ROLES_SHOWN_S = 1.0
"""Within so long each of our systems has sent a frame, which says whether it is main."""
_MIN_CLOCK_STEP_S = 0.1
_MAX_QUIET_S = 60.0
_SENDS_AS_MAIN = Marker(Happening.SENDS_AS_MAIN)
_NOT_CAPTURED = Marker(Happening.PAUSED, GapCause.NOT_CAPTURED)


class _Pending(NamedTuple):
    """Items that have yet to be put in order."""

    now: float
    system: SystemId
    items: Sequence[Item]


class CaptureHistory:
    """Collects what the links of both systems report, and hands it to the history in the order of time."""

    def __init__(self, builder: HistoryBuilder, window: Window) -> None:
        self.is_empty = True
        self._builder = builder
        self._window = window
        self._pending: list[_Pending] = []
        self._live: list[SystemId] = []
        """The systems of which the history has been told, since the last gap."""
        self._roles: dict[SystemId, Role] = {}
        self._main: SystemId | None = None
        self._sent_as_main: dict[str, Values] = {}
        """By neighbour."""
        self._offset_s = 0.0
        self._reported_at = -inf
        self._shift_s = 0.0
        """Keeps the reports' clock from going back, where the steady time begins anew after a gap."""

    def add(self, now: float, system: SystemId, items: Sequence[Item]) -> None:
        self._pending.append(_Pending(now, system, items))

    def add_role(self, now: float, system: SystemId, role: Role) -> None:
        """Take the role in a frame that one of our systems sent."""
        if self._roles.get(system) is role:
            return
        self._roles[system] = role
        items: list[Item] = [Condition(Topic.ROLE, role)]
        if role is Role.MAIN:
            self._main = system
            # Until its own frame goes out on a link, the last main's values stand there.
            items += [_SENDS_AS_MAIN, *self._sent_as_main.values()]
        self.add(now, system, items)

    def add_sent(self, now: float, system: SystemId, values: Values) -> None:
        if system is self._main and self._roles[system] is Role.MAIN:
            self._sent_as_main[values.neighbour] = values
        self.add(now, system, [values])

    def flush(self, now: float, offset_s: float, is_last: bool = False) -> None:
        """Hand on all up to `now`. The capture's clock shows `offset_s` more than that time."""
        has_stepped = abs(offset_s - self._offset_s) >= _MIN_CLOCK_STEP_S
        self._offset_s = offset_s
        if not self._live and not self._open(now, is_last):
            return
        pending, self._pending = self._pending, []
        for at, system, items in sorted(pending, key=lambda each: each.now):
            if system not in self._live:
                self._report(at, system, is_whole=True)
            self._report(at, system, items)
        if is_last or has_stepped or now - self._reported_at > _MAX_QUIET_S:
            self._report(now, self._live[0])

    def pause(self, now: float, systems: Sequence[SystemId]) -> None:
        """Note that the capture holds nothing of some systems after this time."""
        self.flush(now, self._offset_s, is_last=True)
        for system in sorted(systems, key=lambda system: system is self._main):
            self._roles.pop(system, None)
            if system in self._live:
                self._report(now, system, [_NOT_CAPTURED])
                self._live.remove(system)
        if not self._live:
            self._pending = []
            self._sent_as_main = {}

    def _open(self, now: float, is_last: bool) -> bool:
        """Begin a stretch of the history, once it is known which system is main. Returns whether it has begun.

        What came before the window gives the first state.
        """
        if not self._pending:
            return False
        began = max(self._pending[0].now, self._window.start - self._offset_s)
        if now < began + (0 if is_last else _ROLES_SHOWN_S):
            return False
        self._shift_s += max(0.0, self._reported_at - began)
        earlier: dict[SystemId, list[Item]] = defaultdict(list)
        roles: dict[SystemId, Condition] = {}
        for at, system, items in sorted(self._pending, key=lambda each: each.now):
            for item in items:
                if at < began:
                    earlier[system].append(replace(item, for_s=began - at) if isinstance(item, AlarmChange) else item)
                if isinstance(item, Condition) and item.topic == Topic.ROLE and (at < began or system not in roles):
                    roles[system] = item
        # The main first, or the standby's values would be taken for the station's until then.
        for system, role in roles.items():
            if role.state == Role.MAIN:
                self._report(began, system, [*earlier.pop(system, ()), role, _SENDS_AS_MAIN], is_whole=True)
        for system, items in earlier.items():
            self._report(began, system, items, is_whole=True)
        self._pending = [each for each in self._pending if each.now >= began]
        return True

    def _report(self, now: float, system: SystemId, items: Sequence[Item] = (), is_whole: bool = False) -> None:
        if is_whole:
            self._live.append(system)
        self.is_empty = False
        self._reported_at = now
        self._builder.take(system, Report(now + self._shift_s, now + self._offset_s, items, is_whole=is_whole))


class LinkReporter:
    """Tells the history what changes on one link of one of our systems."""

    def __init__(self, history: CaptureHistory, system: SystemId, settings: LinkSettings, health: LinkHealth) -> None:
        self._history = history
        self._system = system
        self._settings = settings
        self._health = health
        self._codec = Codec(settings.send)
        self._sent_from: tuple[Role, bytes] | None = None
        """The role and the body of the last frame that was read."""
        self._sent: Values | None = None
        self._received = self._values(RECEIVE, Codec(settings.receive).safe.state)
        self._reported: Values | None = None
        self._why_safe = Why(ValueCause.LINK_SAFE)
        self._captured_sockets: set[Address] = set()
        self._conditions: dict[tuple[Topic, str | None], str | None] = {}
        self._alarms: set[Alarm] = set()

    def note_socket(self, local: Address) -> None:
        """Note that the capture holds the traffic of one of our sockets. Of the others' channels it says nothing."""
        self._captured_sockets.add(local)

    def note_sent(self, now: float, frame: Rsd) -> None:
        """Take a sound frame that our system sent."""
        self._history.add_role(now, self._system, frame.role)
        try:
            read_header(frame.data)
            body = read_body(frame.data)
            if (frame.role, body) == self._sent_from:
                return
            self._sent_from = frame.role, body
            self._sent = self._sent_values(self._codec.decode(body))
        except Rejection:
            return
        self._history.add_sent(now, self._system, self._sent)

    def note_outputs(self, now: float, out: Outputs, is_known: bool, is_settled: bool) -> None:
        """Take what has come out of the core.

        `is_known` says that the capture shows how the link stands, and `is_settled` that it has lasted for TTimeOut.
        """
        for name, fields in out.events:
            is_first_reason = fields.get("alarm") == AlarmName.LINK_SAFE and self._why_safe.detail is None
            if name is EventName.LINK_SAFE or is_first_reason:
                self._why_safe = Why(ValueCause.LINK_SAFE, wording(fields["detail"]))
        for index, update in enumerate(out.updates):
            if update.receive is not self._received.state:
                marks = received_marks(update.substituted, out.illegal.get(index, ()))
                self._received = replace(self._received, state=update.receive, marks=marks)
        items = [*self._link_items(is_known), *self._channel_items(is_settled), *self._alarm_items(is_known)]
        if items:
            self._history.add(now, self._system, items)

    def _link_items(self, is_known: bool) -> Iterator[Item]:
        if not is_known:
            if self._reported:
                self._reported = self._sent_from = None
                self._conditions.clear()
                yield Condition(Topic.LINK, None, self._settings.name)
            return
        why = self._why_safe if self._health.state is LinkState.SAFE else None
        yield from self._condition(Topic.LINK, self._health.state, detail=why.detail if why else None)
        yield from self._condition(Topic.FAR_MAIN, self._health.far_main)
        if why is not self._received.why:
            self._received = replace(self._received, why=why)
        if self._received is not self._reported:
            self._reported = self._received
            yield self._received

    def _channel_items(self, is_settled: bool) -> Iterator[Item]:
        for channel in self._health.channels:
            if channel.address.local in self._captured_sockets and (channel.up or is_settled):
                yield from self._condition(Topic.CHANNEL, "up" if channel.up else "down", str(channel.address))

    def _alarm_items(self, is_known: bool) -> Iterator[Item]:
        active = self._health.alarms.active
        if not active and not self._alarms:
            return
        captured = [str(each) for each in self._settings.channels if each.local in self._captured_sockets]
        standing = [alarm for alarm in active if is_known and alarm.channel in (None, *captured)]
        for alarm in self._alarms.difference(standing):
            yield AlarmChange(alarm.alarm, False, alarm.neighbour, alarm.channel, alarm.setting)
        for alarm in standing:
            if alarm not in self._alarms:
                detail = wording(sentence(active[alarm]))
                yield AlarmChange(alarm.alarm, True, alarm.neighbour, alarm.channel, alarm.setting, detail)
        self._alarms = set(standing)

    def _condition(
        self, topic: Topic, state: str | None, channel: str | None = None, detail: object = None
    ) -> Iterator[Item]:
        if self._conditions.get((topic, channel)) != state:
            self._conditions[topic, channel] = state
            yield Condition(topic, state, self._settings.name, channel, detail)

    def _values(self, direction: str, state: State) -> Values:
        profile = self._settings.send.profile.name
        return Values(self._settings.name, direction, profile, state, overrides=self._health.overrides[direction])

    def _sent_values(self, decoded: Decoded) -> Values:
        """A capture cannot show why we sent a value. But a working interlocking does not give up everything at once."""
        values = self._values(SEND, decoded.state)
        if decoded.illegal:
            return replace(values, marks=received_marks(decoded.substituted, decoded.illegal))
        if not is_all_safe_side(values.profile, values.overrides, values.state):
            return values
        if self._sent and not self._sent.why:
            patch = patch_between(self._sent, values)
            if patch is None or not is_sudden(patch):
                return values
        detail = tr("judging by the capture, in which all that this station sends is the safe side")
        return replace(values, why=Why(ValueCause.PROVIDER_LOST, wording(detail)))


@contextmanager
def new_history(builder: HistoryBuilder, directory: Path, window: Window) -> Iterator[CaptureHistory]:
    """Fill the folder that a builder has taken. Raises `HistoryError`.

    A history that is not finished is removed, since it would pass for the whole capture.
    """
    try:
        yield CaptureHistory(builder, window)
        builder.close()
    except BaseException:
        with suppress(HistoryError):
            builder.close()
        with suppress(OSError):
            for volume in list_volumes(directory):
                for path in volume.files():
                    path.unlink(missing_ok=True)
        raise
