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
from cbtc_ci_link.service.health.diagnosis import Diagnosis, PeriodMeter, key_of
from cbtc_ci_link.service.health.findings import Cause, Finding, found
from cbtc_ci_link.service.health.notices import EventName, Notices
from cbtc_ci_link.service.health.sentences import rejection_fields, sentence


@dataclass(slots=True, eq=False)
class Channel:
    """What is known of one channel: to the twin, or to a system of a neighbour."""

    address: ChannelAddress
    up: bool = False
    heard_at: float = NEVER
    """When it last carried something that counts (8.2, 8.6)."""
    asked_at: float = NEVER
    """When it last carried a request to align."""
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
    """What the health of a link depends on beyond that link. All the links of a system share one."""

    period_s: float
    role: Role
    needs_twins_counter: bool
    """Whether this is one of two systems, and its counter is its own."""
    link_count: int = 1

    @property
    def review_s(self) -> float:
        """How often a link in trouble is reviewed. A large station that is cut off cannot afford every cycle."""
        return self.period_s * (1 + self.link_count // _REVIEWS_PER_CYCLE)


_DRAFT_LIMIT = 480
"""The limit of user data in the RSSP-I draft, and so in some stacks."""
_RECOVERY_PERIODS = 6
"""Both ends align and then echo each other within so many periods."""
_WITHHELD = {Agreement.UNCHECKED: Cause.AWAITING_TWIN, Agreement.SUSPECT: Cause.TWIN_DIFFERS_SUSPECT}
"""The states of agreement with the twin in which the kernel uses no data."""


def _overrides(layout: Layout) -> State:
    """The safe sides that the station file changes, by kind and device."""
    overrides = {}
    for message in layout.messages:
        devices = {device.name: dict(device.safe) for device in message.devices if device.safe}
        if devices:
            overrides[message.type.kind] = devices
    return overrides


class LinkHealth:
    """The health of one link. Each `on_` method takes an observation, and `review` draws the alarms."""

    def __init__(self, now: float, settings: LinkSettings, situation: Situation, notices: Notices) -> None:
        self.settings = settings
        self.channels = [Channel(address) for address in settings.channels]
        self.alarms = Alarms(notices)
        self.diagnosis = Diagnosis(settings)
        self.overrides = {"send": _overrides(settings.send), "receive": _overrides(settings.receive)}
        self.state = LinkState.SAFE
        self.agreement = Agreement.AGREED
        self.far_main: SystemId | None = None
        self.delay_s: float | None = None
        self.accepted = 0
        self.sse_sent = 0
        self.ssr_sent = 0
        self.rejected: Counter[Reason] = Counter()
        self.deadline = now
        """Nothing needs `review` before this time."""

        self._situation = situation
        self._notices = notices
        self._timeout_s = settings.timeout_ms / 1000
        self._settled_at = now + self._timeout_s
        """Until then a new link raises no alarm for what it has not heard."""
        self._period_meter = PeriodMeter(settings)
        self._accepted_counters: deque[int] = deque(maxlen=32)
        self._accepted_at = NEVER
        self._no_echo_since: float | None = None
        """Since when the accepted packets have echoed none of ours."""
        self._illegal: Sequence[object] = ()
        self._illegal_at = NEVER
        self._cause_confirmed_at = NEVER
        """When the cause that the alarm `link_safe` tells was last seen to hold."""
        # The first and the latest time that both of the neighbour's systems claimed to be main.
        self._dual_main_since = NEVER
        self._dual_main_at = NEVER

    def on_accepted(self, now: float, channel: Channel, event: events.Accepted) -> None:
        header = event.header
        self.accepted += 1
        self.diagnosis.accepted()
        if not header.has_no_echo:
            self._no_echo_since = None
        elif self._no_echo_since is None or now - self._accepted_at >= self._timeout_s:
            self._no_echo_since = now
        if event.delay_s is not None:
            self.delay_s = event.delay_s
        self._illegal = event.illegal
        self._illegal_at = now
        self._accepted_at = now
        self._accepted_counters.appendleft(event.counter)
        self._period_meter.arrivals.append((now, header.sequence))
        channel.counter = event.counter
        self._heard(now, channel, Role.MAIN)
        if self._illegal or self.alarms.active or header.period_ms != self._period_meter.header_ms:
            self._period_meter.header_ms = header.period_ms
            self.deadline = now

    def on_copied(self, now: float, channel: Channel, event: events.Copied) -> None:
        """A copy of an accepted frame keeps its channel up, unless that channel has already carried it."""
        is_new_here = channel.counter is None or ahead(event.counter, channel.counter) > 0
        if is_new_here and event.counter in self._accepted_counters:
            channel.counter = event.counter
            self._heard(now, channel, Role.MAIN)

    def on_standby_heard(self, now: float, channel: Channel, _: events.StandbyHeard) -> None:
        self._heard(now, channel, Role.STANDBY)

    def on_rejected(self, now: float, channel: Channel, event: events.Rejected) -> None:
        self.reject(now, event.rejection, event.frame, channel=str(channel.address))

    def on_asked(self, _now: float, _channel: Channel, _: events.Asked) -> None:
        self.sse_sent += 1

    def on_was_asked(self, now: float, channel: Channel, event: events.WasAsked) -> None:
        channel.asked_at = now
        self.ssr_sent += event.answered

    def on_was_answered(self, _now: float, _channel: Channel, event: events.WasAnswered) -> None:
        self.diagnosis.exchanged(event.sse, event.ssr)

    def on_aligned(self, _now: float, _channel: Channel, event: events.Aligned) -> None:
        self._accepted_counters.clear()
        self._period_meter.arrivals.clear()
        for channel in self.channels:
            channel.counter = None
        self._notify(EventName.ALIGNED, counter=event.counter)

    def on_far_main_changed(self, _now: float, channel: Channel, _: events.FarMainChanged) -> None:
        self.far_main = channel.address.system
        self._notify(EventName.FAR_MAIN_CHANGED, far_system=self.far_main)

    def on_far_dual_main(self, now: float, _channel: Channel, event: events.FarDualMain) -> None:
        if event.since is None:
            self._dual_main_since = NEVER
            self._dual_main_at = NEVER
        else:
            self._dual_main_since = event.since
            self._dual_main_at = now
        self.deadline = now

    def change_state(self, now: float, state: LinkState) -> None:
        self.state = state
        self.deadline = now
        if state is LinkState.UP:
            self._notify(EventName.LINK_UP)
        else:
            self.delay_s = None
            self._notify(EventName.LINK_SAFE, detail=sentence(self.why_safe(now)))

    def reject(self, now: float, rejection: Rejection, frame: Rsd | None, **where: str) -> None:
        """Count and log a rejected datagram, and keep it for the diagnosis."""
        rejection.__traceback__ = None  # Its stack frames refer back to it, and would have to wait for a collection.
        self.rejected[rejection.reason] += 1
        self.diagnosis.rejected(now, rejection, frame)
        if rejection.reason is Reason.ILLEGAL_VALUE:
            self._illegal = [rejection.received]
            self._illegal_at = now
        self._notify(EventName.REJECTED, **where, **rejection_fields(rejection))
        self.deadline = min(self.deadline, now + self._review_s)

    def why_safe(self, now: float) -> Finding:
        """The diagnosis of a link that is safe. The first cause that applies counts."""
        if self.agreement in _WITHHELD:
            return found(_WITHHELD[self.agreement])
        if self._has_dual_main(now) and now - self._dual_main_since >= self._timeout_s:
            return found(Cause.FAR_DUAL_MAIN)
        failing_check = self.diagnosis.finding(now)
        if failing_check:
            return self._in_context(failing_check)
        packets_pass = now - self._accepted_at < self._timeout_s - self._far_period_s
        if packets_pass:
            return found(Cause.USED_UP) if self._no_echo_since is None else self._not_heard(now)
        if any(self._only_asks(now, channel) for channel in self.channels):
            return found(Cause.ONLY_ASKS).adding(*self._obstacles())
        for channel in self.channels:
            if channel.role is Role.STANDBY and now - channel.heard_at < self._timeout_s / 2:
                return found(Cause.ONLY_STANDBY)
        obstacles = self._obstacles()
        cause = Cause.SILENCE_EXPLAINED if all(obstacles) else Cause.SILENCE
        return found(cause, remotes=[channel.address.source for channel in self.channels]).adding(*obstacles)

    def review(self, now: float) -> None:
        """Bring channels and alarms up to date, and work out when to do so again."""
        name = self.settings.name
        is_settled = now >= self._settled_at
        deadline = now + self._timeout_s if is_settled else self._settled_at
        holding: dict[Alarm, Finding] = {}
        for channel in self.channels:
            ends_at = channel.heard_at + self._timeout_s  # 8.2, 8.6
            is_up = now < ends_at
            if is_up != channel.up:
                self._change_channel(now, channel, is_up)
            if is_up:
                deadline = min(deadline, ends_at)
            elif is_settled and self._should_be_heard(now, channel):
                holding[Alarm(AlarmName.CHANNEL_DOWN, name, str(channel.address))] = self._channel_down(now, channel)
        if self.state is LinkState.SAFE:
            if is_settled:
                alarm = Alarm(AlarmName.LINK_SAFE, name)
                holding[alarm] = self._lasting_cause(now, self.alarms.active.get(alarm))
            finding = self.diagnosis.finding(now)
            if finding and "setting" in finding.facts:
                holding[Alarm(AlarmName.MISMATCH, name, setting=str(finding.facts["setting"]))] = finding
        holding |= self._neighbour_alarms(now)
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

    def _lasting_cause(self, now: float, told: Finding | None) -> Finding:
        """Why the link is safe, for its alarm, which has `told` a cause so far.

        A link that recovers passes through other causes: its standby is heard first, or its packets lack an echo. The
        alarm must not be cleared with one of those, so it takes a new cause only once that outlasts a recovery.
        """
        finding = self.why_safe(now)
        recovery_s = _RECOVERY_PERIODS * max(self._situation.period_s, self._far_period_s)
        if told and told.cause is not finding.cause and now - self._cause_confirmed_at < recovery_s:
            return told
        self._cause_confirmed_at = now
        return finding

    def _heard(self, now: float, channel: Channel, far_role: Role) -> None:
        channel.role = far_role
        channel.heard_at = now
        if not channel.up:
            self.deadline = now

    def _change_channel(self, now: float, channel: Channel, is_up: bool) -> None:
        channel.up = is_up
        if is_up or self._should_be_heard(now, channel):
            event = EventName.CHANNEL_UP if is_up else EventName.CHANNEL_DOWN
            self._notify(event, channel=str(channel.address), far_role=channel.role)

    def _in_context(self, failing_check: Finding) -> Finding:
        """Add what this system knows of itself to the check that keeps failing."""
        if failing_check.cause is Cause.UNANSWERED:
            return failing_check.adding(*self._obstacles())
        lacks_counter = self._situation.needs_twins_counter and self._situation.role is Role.STANDBY
        if lacks_counter and failing_check.cause in (Cause.SEQUENCE, Cause.LATE):
            return found(Cause.OUT_OF_STEP)
        return failing_check

    def _neighbour_alarms(self, now: float) -> dict[Alarm, Finding]:
        """The alarms about what the neighbour sends, which may stand while the link is up."""
        name = self.settings.name
        holding = {}
        is_heard = now - self._accepted_at < self._timeout_s
        no_echo_s = 0 if self._no_echo_since is None else self._accepted_at - self._no_echo_since
        if is_heard and no_echo_s >= self._timeout_s:
            holding[Alarm(AlarmName.NOT_HEARD, name)] = self._not_heard(now)
        if self._illegal and now - self._illegal_at < self._timeout_s:
            more = len(self._illegal) - 1
            illegal = found(Cause.ILLEGAL_DEVICES if more else Cause.ILLEGAL_DEVICE, first=self._illegal[0], more=more)
            holding[Alarm(AlarmName.ILLEGAL_VALUE, name)] = illegal
        switch_over_s = OVERDUE_PERIODS * self._far_period_s
        if self._has_dual_main(now) and self._dual_main_at - self._dual_main_since >= switch_over_s:
            holding[Alarm(AlarmName.FAR_DUAL_MAIN, name)] = found(Cause.FAR_DUAL_MAIN)
        wrong_period = self._period_meter.finding() if is_heard else None
        if wrong_period:
            holding[Alarm(AlarmName.PERIOD_DIFFERS, name)] = wrong_period
        return holding

    def _obstacles(self) -> list[Finding | None]:
        return [channel.obstacle for channel in self.channels]

    def _only_asks(self, now: float, channel: Channel) -> bool:
        """Whether it carries SSEs in place of RSDs, as the draft has it while the neighbour cannot align."""
        is_asking = now - channel.asked_at < self._timeout_s / 2
        return is_asking and channel.asked_at - channel.heard_at >= self._timeout_s / 2

    def _has_dual_main(self, now: float) -> bool:
        period_s = max(self._far_period_s, self._period_meter.header_ms / 1000)
        return now - self._dual_main_at < DUAL_MAIN_ENDS_PERIODS * period_s

    def _should_be_heard(self, now: float, channel: Channel) -> bool:
        """A standby that is silent by design is missed only when the main is not heard on that network either."""
        if not self.settings.standby_is_silent or self.far_main in (None, channel.address.system):
            return True
        on_its_network = [other for other in self.channels if other.address.network is channel.address.network]
        return all(now >= other.heard_at + self._timeout_s for other in on_its_network)

    def _not_heard(self, now: float) -> Finding:
        """Why the neighbour's packets echo none of ours."""
        if self._situation.role is Role.STANDBY:
            return found(Cause.NOT_HEARD_AS_STANDBY)
        keeps_asking = any(now - channel.asked_at < self._timeout_s for channel in self.channels)
        finding = found(Cause.NOT_HEARD_KEEPS_ASKING if keeps_asking else Cause.NOT_HEARD)
        send = self.settings.send
        if send.max_packet_size > _DRAFT_LIMIT:
            finding = finding.adding(found(Cause.PACKET_TOO_LONG, size=send.max_packet_size, limit=_DRAFT_LIMIT))
        if not send.messages:
            finding = finding.adding(found(Cause.PACKET_EMPTY, key=key_of(self.settings, "send")))
        return finding.adding(*self._obstacles())

    def _channel_down(self, now: float, channel: Channel) -> Finding:
        address = channel.address
        down = found(
            Cause.CHANNEL_DOWN, remote=address.source, local=address.local, timeout_ms=self.settings.timeout_ms
        )
        if self._only_asks(now, channel):
            down = down.adding(found(Cause.ONLY_ASKS))
        return down.adding(channel.obstacle, self.diagnosis.stray(now))

    def _notify(self, name: EventName, **fields: object) -> None:
        self._notices.add(name, neighbour=self.settings.name, **fields)
