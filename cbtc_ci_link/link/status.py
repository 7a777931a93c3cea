"""A system's state as plain data: what `status --json` prints."""

from typing import Any

from cbtc_ci_link.link.link import Link
from cbtc_ci_link.link.outputs import LinkState
from cbtc_ci_link.link.paths import Path
from cbtc_ci_link.link.system import System


def system_status(system: System, now: float) -> dict[str, Any]:
    """All but the neighbours, which `link_status` gives one at a time."""
    settings, twin = system.settings, system.twin
    alarms = [system.alarms, *(link.supervision.alarms for link in system.links)]
    status = {
        "station": settings.name,
        "system": settings.system,
        "role": system.local.role,
        "cycle": system.local.clock.cycle(now),
        "cycle_began": system.local.clock.began(system.local.clock.cycle(now)),
        "period_ms": settings.period_ms,
        "uptime_s": round(now - system.local.started, 3),
        "cycles": system.cycles,
        "missed_cycles": system.missed_cycles,
        "provider": "lost" if system.snapshot is None else "up",
        "rejected": dict(system.rejected),
        "alarms": [alarm.describe(detail) for owner in alarms for alarm, detail in owner.active.items()],
        "twin": None,
    }
    if twin:
        paths = [_path(path, now - path.heard < twin.timeout) for path in twin.paths]
        up = twin.is_up(now)
        status["twin"] = {"state": "up" if up else "down", "role": twin.role if up else None, "channels": paths}
    return status


def link_status(link: Link, now: float) -> dict[str, Any]:
    return {
        "state": link.state,
        "diagnosis": link.supervision.why_safe(now) if link.state is LinkState.SAFE else None,
        "profile": link.settings.receive.profile.name,
        "timeout_ms": link.settings.timeout_ms,
        "far_main": link.far_main.system,
        "delay_ms": None if link.delay is None else round(link.delay * 1000),
        "valid_for_ms": None if link.valid_until is None else round((link.valid_until - now) * 1000),
        "accepted": link.accepted,
        "rejected": dict(link.rejected),
        "sse_sent": link.aligner.asked,
        "ssr_sent": link.aligner.answered,
        "channels": [{**_path(c, c.up), "role": c.role if c.up else None} for c in link.channels],
        "send": link.sent.state,
        "receive": link.received,
    }


def _path(path: Path, up: bool) -> dict[str, Any]:
    route = path.route
    return {
        "system": route.system,
        "network": route.network,
        "state": "up" if up else "down",
        "local": str(route.local),
        "remote": str(route.remote),
        "received": path.received,
        "sent": path.sent,
        "dropped": path.dropped,
        "send_error": path.send_error,
    }
