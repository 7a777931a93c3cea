"""The status as Prometheus metrics. A daemon that does not answer has `daemon_up` 0 and no other series."""

from collections import Counter
from collections.abc import Iterable, Iterator
from typing import Any

from prometheus_client.core import Metric
from prometheus_client.registry import Collector

from cbtc_ci_link.kernel.rejection import Reason
from cbtc_ci_link.service.health.alarms import AlarmName
from cbtc_ci_link.service.monitor.safe_side import is_all_safe_side
from cbtc_ci_link.service.monitor.source import Readings

PREFIX = "cbtc_ci_link_"
METRICS = {
    "daemon_up": "1 if the system's daemon answers",
    "main": "1 if the system is main",
    "provider_up": "1 if there is a valid snapshot",
    "twin_up": "1 if the other system is heard",
    "twin_main": "1 if the other system is heard, and is main",
    "alarms": "How many alarms of this name are raised",
    "cycles_total": "Cycles run",
    "missed_cycles_total": "Cycles skipped",
    "log_lines_dropped_total": "Log lines lost to a blocked output",
    "recorder_dropped_total": "Datagrams that the recorder lost",
    "link_up": "1 if the link is up, 0 if it is down and gives the safe side",
    "twin_link_up": "1 if the other system says that it has this link up; absent where that is not known",
    "only_safe_side": "1 if every value from the neighbour is its safe side, whether or not the link is up",
    "delay_seconds": "The delay of the last packet, while the link is up",
    "accepted_total": "Packets accepted",
    "rejected_total": "Datagrams rejected, by reason; the neighbour is empty where none can be told",
    "sse_sent_total": "Requests to align",
    "channel_up": "1 if the channel is up",
    "received_total": "Datagrams received on the channel",
    "sent_total": "Datagrams sent on the channel",
    "dropped_total": "Datagrams that could not be sent on the channel",
}

Sample = tuple[str, dict[str, str], float]


class StatusCollector(Collector):
    def __init__(self, readings: Readings) -> None:
        self._readings = readings

    def collect(self) -> Iterable[Metric]:
        families = {
            name: Metric(PREFIX + name.removesuffix("_total"), text, "counter" if name.endswith("_total") else "gauge")
            for name, text in METRICS.items()
        }
        for system, reading in self._readings.items():
            families["daemon_up"].add_sample(PREFIX + "daemon_up", {"system": system}, float("status" in reading))
            if status := reading.get("status"):
                for name, labels, value in _of_system(status):
                    families[name].add_sample(
                        PREFIX + name, {"station": status["station"], "system": system} | labels, float(value)
                    )
        return families.values()


def _of_system(status: dict[str, Any]) -> Iterator[Sample]:
    yield "main", {}, status["role"] == "main"
    yield "provider_up", {}, status["provider"] == "up"
    for name in ("cycles", "missed_cycles", "log_lines_dropped"):
        yield f"{name}_total", {}, status[name]
    if status["twin"]:
        yield "twin_up", {}, status["twin"]["state"] == "up"
        yield "twin_main", {}, status["twin"]["role"] == "main"
    if status["recorder"]:
        yield "recorder_dropped_total", {}, status["recorder"]["dropped"]
    raised = Counter(alarm["alarm"] for alarm in status["alarms"])
    yield from (("alarms", {"alarm": name.value}, raised[name]) for name in AlarmName)
    yield from (("rejected_total", {"neighbour": "", "reason": r}, count) for r, count in status["rejected"].items())
    for neighbour, link in status["neighbours"].items():
        yield from ((name, {"neighbour": neighbour} | labels, value) for name, labels, value in _of_link(link))


def _of_link(link: dict[str, Any]) -> Iterator[Sample]:
    yield "link_up", {}, link["state"] == "up"
    if link.get("twin_state"):
        yield "twin_link_up", {}, link["twin_state"] == "up"
    yield "only_safe_side", {}, link["state"] != "up" or is_all_safe_side(link, "receive")
    if link["delay_ms"] is not None:
        yield "delay_seconds", {}, link["delay_ms"] / 1000
    yield "accepted_total", {}, link["accepted"]
    yield "sse_sent_total", {}, link["sse_sent"]
    yield from (("rejected_total", {"reason": reason.value}, link["rejected"].get(reason, 0)) for reason in Reason)
    for channel in link["channels"]:
        labels = {"far_system": channel["system"], "network": channel["network"]}
        yield "channel_up", labels, channel["state"] == "up"
        yield from ((f"{name}_total", labels, channel[name]) for name in ("received", "sent", "dropped"))
