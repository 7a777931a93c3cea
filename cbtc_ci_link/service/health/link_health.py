"""Watches one link for people: its channels, its counters, its alarms, and why it is safe."""

from collections import Counter, deque
from collections.abc import Sequence
from dataclasses import dataclass

from cbtc_ci_link.kernel.link import events
from cbtc_ci_link.kernel.link.clock import DUAL_MAIN_ENDS_PERIODS, NEVER, OVERDUE_PERIODS
from cbtc_ci_link.kernel.link.events import Agreement, LinkState
from cbtc_ci_link.kernel.link.settings import ChannelAddress, LinkSettings
from cbtc_ci_link.kernel.messages.layout import Layout, State
from cbtc_ci_link.kernel.rejection import Reason, Rejection
from cbtc_ci_link.kernel.rssp.codes import ahead
from cbtc_ci_link.kernel.rssp.frames import Role, Rsd, SystemId
from cbtc_ci_link.service.health.alarms import Alarm, AlarmName, Alarms
from cbtc_ci_link.service.health.diagnosis import Diagnosis, Pace, key_of
from cbtc_ci_link.service.health.findings import Cause, Finding, found
from cbtc_ci_link.service.health.notices import EventName, Notices
from cbtc_ci_link.service.health.sentences import rejection_fields, sentence


@dataclass(slots=True, eq=False)
class Channel:
    address: ChannelAddress
    up: bool = False
    heard_at: float = NEVER
    """When it last carried something that counts (8.2, 8.6)."""
    role: Role | None = None
    counter: int | None = None
    """Of the last main's frame that counted for it."""
    # Only the driver knows the rest.
    received: int = 0
    sent: int = 0
    dropped: int = 0
    send_error: str | None = None
    obstacle: Finding | None = None
    """What this host can tell of why its datagrams do not get there."""


_REVIEWS_PER_CYCLE = 200


@dataclass(slots=True)
class Situation:
    period_s: float
    role: Role
    needs_twins_counter: bool
    """Whether this is one of two systems, and its counter is its own."""
    link_count: int = 1

    @property
    def review_s(self) -> float:
        """How often a link in trouble is looked at anew. A large station that is cut off cannot afford every cycle."""
        return self.period_s * (1 + self.link_count // _REVIEWS_PER_CYCLE)


_DRAFT_LIMIT = 480
"""The most user data in the RSSP-I draft, and so in some stacks."""
_WITHHELD = {Agreement.UNCHECKED: Cause.AWAITING_TWIN, Agreement.SUSPECT: Cause.TWIN_DIFFERS_SUSPECT}


def _overrides(layout: Layout) -> State:
    kinds = {block.type.kind: {d.name: dict(d.safe) for d in block.devices if d.safe} for block in layout.messages}
    return {kind: devices for kind, devices in kinds.items() if devices}


class LinkHealth:
    def __init__(self, now: float, settings: LinkSettings, situation: Situation, notices: Notices) -> None:
        self.settings = settings
        self.channels = [Channel(route) for route in settings.channels]
        self.alarms = Alarms(notices)
        self.diagnosis = Diagnosis(settings)
        self.overrides = {"send": _overrides(settings.send), "receive": _overrides(settings.receive)}
        self.state = LinkState.SAFE
        self.agreement = Agreement.AGREED
        self.far_main: SystemId | None = None
        self.delay_s: float | None = None
        self.accepted = self.sse_sent = self.ssr_sent = 0
        self.rejected: Counter[Reason] = Counter()
        self.deadline = now
        """Nothing needs `review` before this time."""

        self._situation = situation
        self._notices = notices
        self._timeout_s = settings.timeout_ms / 1000
        self._settled_at = now + self._timeout_s
        self._pace = Pace(settings)
        self._accepted_counters: deque[int] = deque(maxlen=32)
        self._accepted_at = self._asked_at = self._illegal_at = NEVER
        self._blind_since: float | None = None
        self._illegal: Sequence[object] = ()
        self._overlap = (NEVER, NEVER)
        """The first and the latest time that both of the neighbour's systems claimed main."""

    def on_accepted(self, now: float, channel: Channel, event: events.Accepted) -> None:
        counter, header, self._illegal = event.counter, event.header, event.illegal
        self.accepted += 1
        self.diagnosis.accepted()
        if not header.has_no_echo:
            self._blind_since = None
        elif self._blind_since is None or now - self._accepted_at >= self._timeout_s:
            self._blind_since = now
        if event.delay_s is not None:
            self.delay_s = event.delay_s
        self._accepted_at = self._illegal_at = channel.heard_at = now
        self._accepted_counters.appendleft(counter)
        self._pace.arrivals.append((now, header.sequence))
        channel.role, channel.counter = Role.MAIN, counter
        if self._illegal or self.alarms.active or not channel.up or header.period_ms != self._pace.header_ms:
            self._pace.header_ms, self.deadline = header.period_ms, now

    def on_copied(self, now: float, channel: Channel, event: events.Copied) -> None:
        counter = event.counter
        if counter in self._accepted_counters and (channel.counter is None or ahead(counter, channel.counter) > 0):
            channel.role, channel.counter, channel.heard_at = Role.MAIN, counter, now
            if not channel.up:
                self.deadline = now

    def on_standby_heard(self, now: float, channel: Channel, _: events.StandbyHeard) -> None:
        channel.role, channel.heard_at = Role.STANDBY, now
        if not channel.up:
            self.deadline = now

    def on_rejected(self, now: float, channel: Channel, event: events.Rejected) -> None:
        self.reject(now, event.rejection, event.frame, channel=str(channel.address))

    def on_asked(self, _now: float, _channel: Channel, _: events.Asked) -> None:
        self.sse_sent += 1

    def on_was_asked(self, now: float, _channel: Channel, event: events.WasAsked) -> None:
        self._asked_at = now
        self.ssr_sent += event.answered

    def on_was_answered(self, _now: float, _channel: Channel, event: events.WasAnswered) -> None:
        self.diagnosis.exchanged(event.sse, event.ssr)

    def on_aligned(self, _now: float, _channel: Channel, event: events.Aligned) -> None:
        self._accepted_counters.clear()
        self._pace.arrivals.clear()
        for channel in self.channels:
            channel.counter = None
        self._tell(EventName.ALIGNED, counter=event.counter)

    def on_far_main_changed(self, _now: float, channel: Channel, _: events.FarMainChanged) -> None:
        self.far_main = channel.address.system
        self._tell(EventName.FAR_MAIN_CHANGED, far_system=self.far_main)

    def on_far_dual_main(self, now: float, _channel: Channel, event: events.FarDualMain) -> None:
        self._overlap = (NEVER, NEVER) if event.since is None else (event.since, now)
        self.deadline = now

    def change_state(self, now: float, state: LinkState) -> None:
        self.state, self.deadline = state, now
        if state is LinkState.UP:
            self._tell(EventName.LINK_UP)
        else:
            self.delay_s = None
            self._tell(EventName.LINK_SAFE, detail=sentence(self.why_safe(now)))

    def reject(self, now: float, rejection: Rejection, frame: Rsd | None, **where: str) -> None:
        rejection.__traceback__ = None  # Its frames refer back to it, and would have to wait for a collection.
        self.rejected[rejection.reason] += 1
        self.diagnosis.rejected(now, rejection, frame)
        if rejection.reason is Reason.ILLEGAL_VALUE:
            self._illegal, self._illegal_at = [rejection.received], now
        self._tell(EventName.REJECTED, **where, **rejection_fields(rejection))
        self.deadline = min(self.deadline, now + self._review_s)

    def why_safe(self, now: float) -> Finding:
        if self.agreement in _WITHHELD:
            return found(_WITHHELD[self.agreement])
        if self._overlaps(now) and now - self._overlap[0] >= self._timeout_s:
            return found(Cause.FAR_DUAL_MAIN)
        if finding := self.diagnosis.finding(now):
            if finding.cause is Cause.UNANSWERED:
                return finding.adding(*self._obstacles())
            undated = finding.cause in (Cause.SEQUENCE, Cause.LATE) and self._situation.needs_twins_counter
            return found(Cause.OUT_OF_STEP) if undated and self._situation.role is Role.STANDBY else finding
        if now - self._accepted_at < self._timeout_s - self._far_period_s:
            return found(Cause.USED_UP) if self._blind_since is None else self._not_heard(now)
        if any(c.role is Role.STANDBY and now - c.heard_at < self._timeout_s / 2 for c in self.channels):
            return found(Cause.ONLY_STANDBY)
        cause = Cause.SILENCE_EXPLAINED if all(channel.obstacle for channel in self.channels) else Cause.SILENCE
        return found(cause, remotes=[channel.address.source for channel in self.channels]).adding(*self._obstacles())

    def review(self, now: float) -> None:
        """Bring channels and alarms up to date, and work out when to do so again."""
        name, settled = self.settings.name, now >= self._settled_at
        deadline = now + self._timeout_s if settled else self._settled_at
        holding: dict[Alarm, Finding] = {}
        for channel in self.channels:
            ends_at = channel.heard_at + self._timeout_s  # 8.2, 8.6
            if (now < ends_at) != channel.up:
                channel.up = not channel.up
                if channel.up or self._should_be_heard(now, channel):
                    event = EventName.CHANNEL_UP if channel.up else EventName.CHANNEL_DOWN
                    self._tell(event, channel=str(channel.address), far_role=channel.role)
            if channel.up:
                deadline = min(deadline, ends_at)
            elif settled and self._should_be_heard(now, channel):
                holding[Alarm(AlarmName.CHANNEL_DOWN, name, str(channel.address))] = self._channel_down(now, channel)
        if self.state is LinkState.SAFE:
            if settled:
                holding[Alarm(AlarmName.LINK_SAFE, name)] = self.why_safe(now)
            if (finding := self.diagnosis.finding(now)) and (setting := finding.facts.get("setting")):
                holding[Alarm(AlarmName.MISMATCH, name, setting=str(setting))] = finding
        self._review_neighbour(now, holding)
        if holding or self.alarms.active:
            self.alarms.hold(now, holding)
        if holding or self.state is LinkState.SAFE:
            deadline = min(deadline, now + self._review_s)
        self.deadline = deadline

    @property
    def _review_s(self) -> float:
        return min(self._situation.review_s, self._timeout_s / 2)

    @property
    def _far_period_s(self) -> float:
        return self.settings.period_ms / 1000

    def _review_neighbour(self, now: float, holding: dict[Alarm, Finding]) -> None:
        name, heard = self.settings.name, now - self._accepted_at < self._timeout_s
        if heard and self._blind_since is not None and self._accepted_at - self._blind_since >= self._timeout_s:
            holding[Alarm(AlarmName.NOT_HEARD, name)] = self._not_heard(now)
        if self._illegal and now - self._illegal_at < self._timeout_s:
            more = len(self._illegal) - 1
            illegal = found(Cause.ILLEGAL_DEVICES if more else Cause.ILLEGAL_DEVICE, first=self._illegal[0], more=more)
            holding[Alarm(AlarmName.ILLEGAL_VALUE, name)] = illegal
        if self._overlaps(now) and self._overlap[1] - self._overlap[0] >= OVERDUE_PERIODS * self._far_period_s:
            holding[Alarm(AlarmName.FAR_DUAL_MAIN, name)] = found(Cause.FAR_DUAL_MAIN)
        if heard and (finding := self._pace.finding()):
            holding[Alarm(AlarmName.PERIOD_DIFFERS, name)] = finding

    def _obstacles(self) -> list[Finding | None]:
        return [channel.obstacle for channel in self.channels]

    def _overlaps(self, now: float) -> bool:
        return now - self._overlap[1] < DUAL_MAIN_ENDS_PERIODS * max(self._far_period_s, self._pace.header_ms / 1000)

    def _should_be_heard(self, now: float, channel: Channel) -> bool:
        """A standby that is silent by design is missed only when the main is not heard on that network either."""
        if not self.settings.standby_is_silent or self.far_main in (None, channel.address.system):
            return True
        network = channel.address.network
        return not any(c.address.network is network and now < c.heard_at + self._timeout_s for c in self.channels)

    def _not_heard(self, now: float) -> Finding:
        if self._situation.role is Role.STANDBY:
            return found(Cause.NOT_HEARD_AS_STANDBY)
        send = self.settings.send
        return found(
            Cause.NOT_HEARD_KEEPS_ASKING if now - self._asked_at < self._timeout_s else Cause.NOT_HEARD
        ).adding(
            found(Cause.PACKET_TOO_LONG, size=send.max_packet_size, limit=_DRAFT_LIMIT)
            if send.max_packet_size > _DRAFT_LIMIT
            else None,
            None if send.messages else found(Cause.PACKET_EMPTY, key=key_of(self.settings, "send")),
            *self._obstacles(),
        )

    def _channel_down(self, now: float, channel: Channel) -> Finding:
        route = channel.address
        down = found(Cause.CHANNEL_DOWN, remote=route.source, local=route.local, timeout_ms=self.settings.timeout_ms)
        return down.adding(channel.obstacle, self.diagnosis.stray(now))

    def _tell(self, name: EventName, **fields: object) -> None:
        self._notices.tell(name, neighbour=self.settings.name, **fields)
