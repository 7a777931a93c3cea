"""Health as plain data: its part of what `status --json` prints."""

from typing import Any

from cbtc_ci_link.kernel.link.events import LinkState
from cbtc_ci_link.service.health.alarms import Alarm
from cbtc_ci_link.service.health.channel import Channel
from cbtc_ci_link.service.health.findings import Finding
from cbtc_ci_link.service.health.link_health import LinkHealth
from cbtc_ci_link.service.health.system_health import SystemHealth
from cbtc_ci_link.service.health.words import sentence
from cbtc_ci_link.text.language import wording


def system_status(health: SystemHealth, now: float) -> dict[str, Any]:
    settings, twin = health.settings, health.twin
    owners = [health.alarms, *(link.alarms for link in health.links.values())]
    alarms = [
        _alarm(alarm, why, now - owner.raised_at[alarm]) for owner in owners for alarm, why in owner.active.items()
    ]
    status = {
        "station": settings.name,
        "system": settings.system,
        "role": health.situation.role,
        "period_ms": settings.period_ms,
        "uptime_s": round(now - health.started_at, 3),
        "cycles": health.cycles,
        "missed_cycles": health.missed_cycles,
        "provider": "up" if health.has_snapshot else "lost",
        "rejected": dict(health.rejected),
        "alarms": alarms,
        "twin": None,
    }
    if twin:
        role = twin.beat.role if twin.beat and twin.is_up(now) else None
        channels = [_channel(channel, now - channel.heard_at < twin.timeout_s) for channel in twin.channels]
        status["twin"] = {"state": "up" if role else "down", "role": role, "channels": channels}
    return status


def _alarm(alarm: Alarm, why: Finding, for_s: float) -> dict[str, Any]:
    fields = alarm.describe(why)
    return fields | {"detail_wording": wording(fields["detail"]), "for_s": round(for_s, 3)}


def link_status(link: LinkHealth, now: float) -> dict[str, Any]:
    diagnosis = sentence(link.why_safe(now)) if link.state is LinkState.SAFE else None
    return {
        "state": link.state,
        "diagnosis": diagnosis,
        "diagnosis_wording": wording(diagnosis) if diagnosis else None,
        "profile": link.settings.receive.profile.name,
        "timeout_ms": link.settings.timeout_ms,
        "overrides": link.overrides,
        "far_main": link.far_main,
        "delay_ms": None if link.delay_s is None else max(0, round(link.delay_s * 1000)),
        "accepted": link.accepted,
        "rejected": dict(link.rejected),
        "sse_sent": link.sse_sent,
        "ssr_sent": link.ssr_sent,
        "channels": [{**_channel(c, c.up), "role": c.role if c.up else None} for c in link.channels],
    }


def _channel(channel: Channel, up: bool) -> dict[str, Any]:
    route = channel.address
    return {
        "system": route.system,
        "network": route.network,
        "state": "up" if up else "down",
        "local": str(route.local),
        "remote": str(route.remote),
        "received": channel.received,
        "sent": channel.sent,
        "dropped": channel.dropped,
        "send_error": channel.send_error,
    }
