"""The answer to `GET /api/state`. Its keys and codes never change with the language."""

from typing import Any

from cbtc_ci_link.service.daemon.status import build_status
from cbtc_ci_link.service.health.status import AlarmStatus, LinkStatus
from cbtc_ci_link.service.host.clocks import boottime
from cbtc_ci_link.tools.bench.faults import Fault
from cbtc_ci_link.tools.bench.sitting import Sitting


def link_status(sitting: Sitting) -> tuple[LinkStatus, list[AlarmStatus]]:
    """What the daemon of our main would say of the link, and the link's alarms."""
    status = build_status(sitting.station.listener.core, boottime())
    return status.neighbours[sitting.link.name], [alarm for alarm in status.alarms if alarm.neighbour]


def state_json(sitting: Sitting) -> dict[str, Any]:
    station = sitting.station
    link, alarms = link_status(sitting)
    return {
        "state": link.state,
        "main": station.player.main,
        "send": station.values.encoded.state,
        "receive": link.receive,
        "faults": {fault: fault in station.faults.on for fault in Fault},
        "loss_percent": station.faults.loss_percent,
        "delay_ms": station.faults.delay_ms,
        "withheld": station.withholds_values,
        "moved": [moved._asdict() | {"rule": moved.rule.name.lower()} for moved in station.values.moved],
        "lapse": station.lapse,
        "point_test": sitting.points.run is not None,
        "substituted": link.substituted,
        "reaction": sitting.reaction,
        "far_main": link.far_main,
        "diagnosis": link.diagnosis_text or None,
        "causes": link.causes,
        "alarms": [{"alarm": each.alarm, "channel": each.channel, "detail": each.detail_text} for each in alarms],
        "station": station.player.station.name,
        "neighbour": sitting.link.name,
        "folder": str(sitting.records.folder),
    }
