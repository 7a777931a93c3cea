"""Builds the status from the kernel, its health, and what only the process around them knows."""

from collections.abc import Iterable
from typing import Any

from cbtc_ci_link import __version__
from cbtc_ci_link.kernel.link.events import LinkState
from cbtc_ci_link.kernel.link.link import Link
from cbtc_ci_link.service.daemon.core import Core
from cbtc_ci_link.service.health.alarms import Alarm, AlarmName, Alarms
from cbtc_ci_link.service.health.link_health import Channel, LinkHealth
from cbtc_ci_link.service.health.sentences import sentence
from cbtc_ci_link.service.health.status import (
    AlarmStatus,
    ChannelStatus,
    LinkChannelStatus,
    LinkStatus,
    LogLine,
    RecorderStatus,
    Status,
    TwinStatus,
)
from cbtc_ci_link.service.health.twin_health import TwinHealth
from cbtc_ci_link.text.language import wording


def build_status(
    core: Core,
    now: float,
    *,
    monotonic_lag_s: float = 0.0,
    log_lines_dropped: int = 0,
    events: Iterable[LogLine] = (),
    recorder: RecorderStatus | None = None,
    provider_connected: bool = False,
    has_stream: bool = False,
) -> Status:
    """The status as of `now`. The defaults are those of a core that runs in no daemon.

    `monotonic_lag_s` is how far CLOCK_MONOTONIC is behind the clock that `now` is read from.
    """
    health = core.health
    cycle = core.kernel.clock.cycle(now)
    twin_states = health.twin.link_states(now) if health.twin else {}
    alarms = _alarm_statuses(health.alarms, now)
    neighbours = {}
    for link in core.kernel.links:
        name = link.settings.name
        alarms += _alarm_statuses(health.links[name].alarms, now)
        neighbours[name] = _link_status(link, health.links[name], twin_states.get(name), cycle, now)
    return Status(
        station=health.settings.name,
        system=health.settings.system,
        role=health.situation.role,
        period_ms=health.settings.period_ms,
        uptime_s=round(now - health.started_at, 3),
        cycles=health.cycles,
        missed_cycles=health.missed_cycles,
        provider="up" if health.has_snapshot else "lost",
        rejected=dict(health.rejected.items()),
        alarms=alarms,
        twin=_twin_status(health.twin, now) if health.twin else None,
        cycle=cycle,
        cycle_began=core.kernel.clock.began(cycle) - monotonic_lag_s,
        neighbours=neighbours,
        version=__version__,
        under_test=Alarm(AlarmName.UNDER_TEST) in health.alarms.active,
        log_lines_dropped=log_lines_dropped,
        recorder=recorder,
        events=list(events),
        provider_connected=provider_connected,
        has_stream=has_stream,
    )


def _alarm_statuses(alarms: Alarms, now: float) -> list[AlarmStatus]:
    statuses = []
    for alarm, finding in alarms.active.items():
        detail = sentence(finding)
        status = AlarmStatus(
            alarm=alarm.alarm,
            neighbour=alarm.neighbour,
            channel=alarm.channel,
            setting=alarm.setting,
            detail=detail,
            detail_wording=wording(detail),
            causes=finding.codes(),
            for_s=round(now - alarms.raised_at[alarm], 3),
        )
        statuses.append(status)
    return statuses


def _link_status(link: Link, health: LinkHealth, twin_state: LinkState | None, cycle: int, now: float) -> LinkStatus:
    update = link.reception.update(cycle)
    finding = health.why_safe(now) if health.state is LinkState.SAFE else None
    diagnosis = sentence(finding) if finding else None
    return LinkStatus(
        state=health.state,
        diagnosis=diagnosis,
        diagnosis_wording=wording(diagnosis) if diagnosis else None,
        causes=finding.codes() if finding else [],
        profile=health.settings.receive.profile.name,
        timeout_ms=health.settings.timeout_ms,
        overrides=health.overrides,
        far_main=health.far_main,
        delay_ms=None if health.delay_s is None else max(0, round(health.delay_s * 1000)),
        accepted=health.accepted,
        rejected=dict(health.rejected.items()),
        sse_sent=health.sse_sent,
        ssr_sent=health.ssr_sent,
        channels=[_link_channel_status(channel) for channel in health.channels],
        valid_for_ms=None if update.valid_until is None else round((update.valid_until - now) * 1000),
        twin_state=twin_state,
        settings_fingerprint=link.fingerprint.hex(),
        send=link.sent.state,
        receive=update.receive,
        substituted=update.substituted,
    )


def _link_channel_status(channel: Channel) -> LinkChannelStatus:
    return LinkChannelStatus(**_channel_fields(channel, channel.up), role=channel.role if channel.up else None)


def _twin_status(twin: TwinHealth, now: float) -> TwinStatus:
    role = twin.beat.role if twin.beat and twin.is_up(now) else None
    channels = []
    for channel in twin.channels:
        is_up = now - channel.heard_at < twin.timeout_s
        channels.append(ChannelStatus(**_channel_fields(channel, is_up)))
    return TwinStatus(state="up" if role else "down", role=role, channels=channels)


def _channel_fields(channel: Channel, is_up: bool) -> dict[str, Any]:
    """What a channel to the twin and one to a neighbour have in common."""
    return {
        "system": channel.address.system,
        "network": channel.address.network,
        "state": "up" if is_up else "down",
        "local": str(channel.address.local),
        "remote": str(channel.address.remote),
        "received": channel.received,
        "sent": channel.sent,
        "dropped": channel.dropped,
        "send_error": channel.send_error,
    }
