"""The status as Prometheus metrics. A daemon that does not answer has `daemon_up` 0 and no other series."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping

from prometheus_client.core import Metric
from prometheus_client.registry import Collector

from cbtc_ci_link.kernel.link.events import LinkState
from cbtc_ci_link.kernel.rejection import Reason
from cbtc_ci_link.kernel.rssp.frames import Role
from cbtc_ci_link.service.health.alarms import AlarmName
from cbtc_ci_link.service.health.status import LinkStatus, Status
from cbtc_ci_link.service.monitor.polling import StatusReply
from cbtc_ci_link.service.monitor.symptoms import receives_only_safe_side

PREFIX = "cbtc_ci_link_"
METRICS = {
    "daemon_up": "1 if the system's daemon answers",
    "history_saved": "1 if the monitor can save its history",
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
"""A key of `METRICS`, the labels and the value."""


class StatusCollector(Collector):
    """The metrics of one poll."""

    def __init__(self, replies: Mapping[str, StatusReply], history_is_saved: bool = True) -> None:
        self._history_is_saved = history_is_saved
        self._replies = replies

    def collect(self) -> Iterable[Metric]:
        families = {}
        for name, description in METRICS.items():
            metric_type = "counter" if name.endswith("_total") else "gauge"
            families[name] = Metric(PREFIX + name.removesuffix("_total"), description, metric_type)
        for name, labels, value in self._samples():
            families[name].add_sample(PREFIX + name, labels, float(value))
        return families.values()

    def _samples(self) -> Iterator[Sample]:
        yield "history_saved", {}, self._history_is_saved
        for system, reply in self._replies.items():
            yield "daemon_up", {"system": system}, reply.status is not None
            if reply.status:
                for name, labels, value in _system_samples(reply.status):
                    yield name, {"station": reply.status.station, "system": system} | labels, value


def _system_samples(status: Status) -> Iterator[Sample]:
    yield "main", {}, status.is_main
    yield "provider_up", {}, status.has_snapshot
    yield "cycles_total", {}, status.cycles
    yield "missed_cycles_total", {}, status.missed_cycles
    yield "log_lines_dropped_total", {}, status.log_lines_dropped
    if status.twin:
        yield "twin_up", {}, status.twin.is_up
        yield "twin_main", {}, status.twin.role == Role.MAIN
    if status.recorder:
        yield "recorder_dropped_total", {}, status.recorder.dropped
    raised = Counter(alarm.alarm for alarm in status.alarms)
    for alarm_name in AlarmName:
        yield "alarms", {"alarm": alarm_name.value}, raised[alarm_name]
    for reason, count in status.rejected.items():
        yield "rejected_total", {"neighbour": "", "reason": reason}, count
    for neighbour, link in status.neighbours.items():
        for name, labels, value in _link_samples(link):
            yield name, {"neighbour": neighbour} | labels, value


def _link_samples(link: LinkStatus) -> Iterator[Sample]:
    yield "link_up", {}, link.is_up
    if link.twin_state:
        yield "twin_link_up", {}, link.twin_state == LinkState.UP
    yield "only_safe_side", {}, not link.is_up or receives_only_safe_side(link)
    if link.delay_ms is not None:
        yield "delay_seconds", {}, link.delay_ms / 1000
    yield "accepted_total", {}, link.accepted
    yield "sse_sent_total", {}, link.sse_sent
    for reason in Reason:
        yield "rejected_total", {"reason": reason.value}, link.rejected.get(reason, 0)
    for channel in link.channels:
        labels = {"far_system": channel.system, "network": channel.network}
        yield "channel_up", labels, channel.is_up
        yield "received_total", labels, channel.received
        yield "sent_total", labels, channel.sent
        yield "dropped_total", labels, channel.dropped
