"""Watches one link for people: the state of its channels, its alarms, and why it is safe."""

from collections.abc import Sequence

from cbtc_ci_link.link import NEVER
from cbtc_ci_link.link.alarms import Alarm, AlarmName, Alarms
from cbtc_ci_link.link.diagnosis import Diagnosis
from cbtc_ci_link.link.far_main import FarMain
from cbtc_ci_link.link.local import Local
from cbtc_ci_link.link.outputs import EventName, LinkState
from cbtc_ci_link.link.paths import Channel
from cbtc_ci_link.link.settings import LinkSettings
from cbtc_ci_link.messages.codec import Illegal
from cbtc_ci_link.rejection import Reason, Rejection

_TWO_MAINS = "both of the neighbour's systems claim to be main: have its interlocking make one of them standby"
_OVERLAP = 1.5
"""Periods for which two mains are still just a switch-over."""


class Supervision:
    def __init__(self, settings: LinkSettings, local: Local, channels: Sequence[Channel], far_main: FarMain) -> None:
        self.alarms = Alarms(local.out)
        self.diagnosis = Diagnosis(settings)
        self._name = settings.name
        self._timeout = settings.timeout_ms / 1000
        self._local = local
        self._channels = channels
        self._far_main = far_main
        self._accepted = NEVER
        self._blind_since: float | None = None
        self._illegal: Sequence[object] = ()
        self._illegal_at = NEVER

    def accepted(self, now: float, blind: bool, illegal: Sequence[Illegal]) -> bool:
        """Note an accepted packet. Returns whether an alarm may have changed by it."""
        self.diagnosis.accepted()
        if not blind:
            self._blind_since = None
        elif self._blind_since is None or now - self._accepted >= self._timeout:
            self._blind_since = now
        self._accepted = self._illegal_at = now
        self._illegal = illegal
        return bool(illegal or self.alarms.active or self._far_main.dual_since is not None)

    def rejected(self, now: float, channel: Channel | None, rejection: Rejection) -> None:
        self.diagnosis.rejected(now, rejection)
        if rejection.reason is Reason.ILLEGAL_VALUE:
            self._illegal, self._illegal_at = [f"{rejection.subject} has {rejection.received}"], now
        where = {"channel": str(channel.route)} if channel else {}
        self._local.out.tell(EventName.REJECTED, neighbour=self._name, **where, **rejection.fields())

    def why_safe(self, now: float) -> str:
        if self._far_main.dual_for(now) >= self._timeout:
            return _TWO_MAINS
        if finding := self.diagnosis.finding(now):
            return finding.sentence
        if now - self._accepted < self._timeout - self._far_main.period:
            if self._blind_since is not None:
                return self.diagnosis.not_heard(now, self._local.role)
            return "packets arrive, but delay has used up their validity: measure the network's delay"
        return self.diagnosis.silence(now, self._channels)

    def review(self, now: float, state: LinkState) -> float:
        """Bring channels and alarms up to date. Returns when to do so again."""
        local = self._local
        settled = local.started + self._timeout
        deadlines = [now + self._timeout if now >= settled else settled]
        holding: dict[Alarm, str] = {}
        for channel in self._channels:
            self._review_channel(now, channel)
            if channel.up:
                deadlines.append(channel.heard + self._timeout)
            elif now >= settled:
                alarm = Alarm(AlarmName.CHANNEL_DOWN, self._name, str(channel.route))
                holding[alarm] = self.diagnosis.channel_down(now, channel)
        if state is LinkState.SAFE:
            if now >= settled:
                holding[Alarm(AlarmName.LINK_SAFE, self._name)] = self.why_safe(now)
            if (finding := self.diagnosis.finding(now)) and finding.setting:
                holding[Alarm(AlarmName.MISMATCH, self._name, setting=finding.setting)] = finding.sentence
        self._review_neighbour(now, holding)
        self.alarms.hold(holding)
        if holding or state is LinkState.SAFE or self._far_main.dual_since is not None:
            deadlines.append(now + local.clock.period)
        if self._far_main.dual_since is not None and now < self._far_main.dual_since + self._timeout:
            deadlines.append(self._far_main.dual_since + self._timeout)
        return min(deadlines)

    def _review_channel(self, now: float, channel: Channel) -> None:
        up = now < channel.heard + self._timeout  # 8.2, 8.6
        if up != channel.up:
            channel.up = up
            name = EventName.CHANNEL_UP if up else EventName.CHANNEL_DOWN
            self._local.out.tell(name, neighbour=self._name, channel=str(channel.route), far_role=channel.role)

    def _review_neighbour(self, now: float, holding: dict[Alarm, str]) -> None:
        if self._blind_since is not None and now - self._accepted < self._timeout <= self._accepted - self._blind_since:
            holding[Alarm(AlarmName.NOT_HEARD, self._name)] = self.diagnosis.not_heard(now, self._local.role)
        if self._illegal and now - self._illegal_at < self._timeout:
            more = f" (and {len(self._illegal) - 1} more)" if len(self._illegal) > 1 else ""
            holding[Alarm(AlarmName.ILLEGAL_VALUE, self._name)] = f"{self._illegal[0]}{more}"
        if self._far_main.dual_for(now) and self._far_main.overlap >= _OVERLAP * self._far_main.period:
            holding[Alarm(AlarmName.FAR_DUAL_MAIN, self._name)] = _TWO_MAINS
