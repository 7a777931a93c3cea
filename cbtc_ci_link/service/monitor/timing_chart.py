"""The timing chart (时序图): a lane for each field of a device, and beneath them the link, the roles and the alarms.

Places are percentages of the window. Nothing is ever too short to see: a short stretch is drawn wider than it was, and
several that would cover each other become one block that says how many they are.
"""

from collections.abc import Callable, Iterable, Iterator
from datetime import tzinfo
from functools import partial
from itertools import accumulate, pairwise
from math import ceil, inf
from typing import NamedTuple, TypeVar

from cbtc_ci_link.kernel.messages.profiles import MessageType
from cbtc_ci_link.service.history.alarms import HistoryEntry, MonitorAlarm, alarm_title
from cbtc_ci_link.service.history.records import Chart, ConditionKey, Stretch
from cbtc_ci_link.service.history.reports import Topic, ValueCause
from cbtc_ci_link.service.history.words import cause_title, condition_text, topic_title
from cbtc_ci_link.service.monitor.inquiry import Window
from cbtc_ci_link.service.monitor.recent import cause_style, clock_text, field_text
from cbtc_ci_link.service.monitor.tables import lamps_of, value_text
from cbtc_ci_link.text.language import tr
from cbtc_ci_link.text.phrases import duration_text, seconds_text, system_name
from cbtc_ci_link.text.times import in_zone

MIN_WIDTH = 0.7
"""Some five pixels on a small screen: enough to see and to click."""
_MIN_LETTERS_SHOWN = 8
_MAX_TICKS = 7
_ONE_BY_ONE_S = 0.6
_TICK_STEPS_S = (0.2, 0.5, 1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 10_800, 21_600)
_CONDITION_STYLES = {"up": "up", "safe": "down", "down": "down", "main": "tint-0", "II": "tint-1", "I": "tint-0"}

_Key = TypeVar("_Key")
_Describe = Callable[[Stretch], tuple[str, str]]
"""Gives a stretch's CSS class and its label."""


class Block(NamedTuple):
    """A box in a lane."""

    x: float
    width: float
    style: str
    label: str
    title: str
    position: int | None = None
    """Of the change that began it."""
    zoom: Window | None = None
    """For one that stands for several stretches: the window that shows them."""
    is_on_top: bool = False
    """Whether it is drawn over the gaps. A short gap is drawn wider than it was, and must not hide a short value."""


class Lane(NamedTuple):
    """One line of the chart. A later block is drawn over an earlier one."""

    name: str
    blocks: list[Block]


class Drawing(NamedTuple):
    """The chart of one pass of the clock through the window. There are two where it was set back."""

    fields: list[Lane]
    context: list[Lane]
    gaps: list[Block]


def length_text(length_s: float) -> str:
    return seconds_text(length_s) if length_s < 10 else duration_text(length_s)


class TimingChart:
    """Lays out one window."""

    def __init__(self, window: Window, zone: tzinfo | None) -> None:
        self._window = window
        self._zone = zone

    def x_of(self, time: float) -> float:
        return round(100 * (time - self._window.start) / self._window.length_s, 3)

    def ticks(self) -> Iterator[tuple[float, str]]:
        """The place and the label of each round time of the reader's zone."""
        start, end = self._window
        step_s = next(step for step in _TICK_STEPS_S if self._window.length_s / step <= _MAX_TICKS)
        offset = in_zone(start, self._zone).utcoffset()
        offset_s = offset.total_seconds() if offset else 0
        digits = len("00:00") if step_s >= 60 else len("00:00:00") if step_s >= 1 else len("00:00:00.0")
        for count in range(ceil((start + offset_s) / step_s), ceil((end + offset_s) / step_s)):
            time = count * step_s - offset_s
            yield self.x_of(time), clock_text(time + 1e-4, self._zone)[:digits]

    def drawings(
        self, chart: Chart, message: MessageType | None, alarms: list[HistoryEntry], held: Window
    ) -> Iterator[Drawing]:
        """`held` is the part of the window that lies between the beginning of the history and its end."""
        alarm_lanes = list(self._alarm_lanes(alarms, held.end))
        for part in _passes(chart):
            fields = list(self._field_lanes(part.fields, message)) if message else []
            context = [*self._link_lanes(part.conditions), *self._role_lanes(part.conditions), *alarm_lanes]
            yield Drawing(fields, context, self._gaps(part.watched, held))

    def _field_lanes(self, lanes: dict[str, list[Stretch]], message: MessageType) -> Iterator[Lane]:
        order = [field.name for field in message.fields]
        for name in sorted(lanes, key=lambda name: order.index(name) if name in order else len(order)):
            title = tr("content") if message.opaque else field_text(message, name)
            yield Lane(title, self._blocks(lanes[name], partial(_describe_value, message, name)))

    def _link_lanes(self, conditions: dict[ConditionKey, list[Stretch]]) -> Iterator[Lane]:
        yield from self._condition_lanes(conditions, Topic.LINK)
        by_network: dict[str, list[Stretch]] = {}
        for key, lane in conditions.items():
            if key.topic == Topic.CHANNEL and key.neighbour is not None and key.channel:
                by_network.setdefault(key.channel.rpartition("/")[2], []).extend(lane)
        labels = {"up": condition_text(Topic.CHANNEL, "up"), "down": condition_text(Topic.CHANNEL, "down")}
        labels["partly"] = tr("partly down")
        for network, stretches in sorted(by_network.items()):
            blocks = self._blocks(_network_states(stretches), lambda stretch: (stretch.value, labels[stretch.value]))
            yield Lane(tr("Network {network}", network=network), blocks)

    def _role_lanes(self, conditions: dict[ConditionKey, list[Stretch]]) -> Iterator[Lane]:
        roles = list(self._condition_lanes(conditions, Topic.ROLE))
        yield from roles
        if len(roles) == 1:  # With both systems on this host, the twin has a lane already.
            yield from self._condition_lanes(conditions, Topic.TWIN)
        far_mains = list(self._condition_lanes(conditions, Topic.FAR_MAIN))
        if far_mains:  # Both our systems follow the same one, so each only fills in where the other was away.
            yield Lane(topic_title(Topic.FAR_MAIN), [block for lane in far_mains for block in lane.blocks])

    def _condition_lanes(self, conditions: dict[ConditionKey, list[Stretch]], topic: Topic) -> Iterator[Lane]:
        def describe(stretch: Stretch) -> tuple[str, str]:
            label = system_name(stretch.value) if topic is Topic.FAR_MAIN else condition_text(topic, stretch.value)
            return _CONDITION_STYLES.get(stretch.value, "idle"), label

        lanes = {key.system: lane for key, lane in conditions.items() if key.topic == topic}
        for system, lane in sorted(lanes.items()):
            name = f"{topic_title(topic)} · {system}" if len(lanes) > 1 else topic_title(topic)
            yield Lane(name, self._blocks(lane, describe))

    def _alarm_lanes(self, alarms: list[HistoryEntry], until: float) -> Iterator[Lane]:
        """One for each kind of alarm, whichever system or channel had it."""
        by_name: dict[str, list[tuple[float, float]]] = {}
        for entry in sorted(alarms, key=lambda entry: entry.symptom.rank):
            began = max(entry.began, self._window.start)
            ended = min(until if entry.ended is None else entry.ended, self._window.end)
            if began <= ended and entry.symptom.name != MonitorAlarm.NOT_WATCHED:
                by_name.setdefault(entry.symptom.name, []).append((began, ended))
        for name, times in by_name.items():
            stretches = [Stretch(began, ended, alarm_title(name), None, None) for began, ended in _joined(times)]
            blocks = self._blocks(stretches, lambda stretch: ("alarm", stretch.value))
            # The monitor's own alarms stand through a gap, and tell why it is there.
            yield Lane(f"⚠ {alarm_title(name)}", [block._replace(is_on_top=True) for block in blocks])

    def _gaps(self, watched: list[tuple[float, float]], held: Window) -> list[Block]:
        start, end = self._window
        edges = [(-inf, held.start), *watched, (held.end, inf)]
        gaps = [(began, ended) for (_, began), (ended, _) in pairwise(edges) if began < ended]
        outside = [(began, ended) for began, ended in ((start, held.start), (held.end, end)) if began < ended]
        return [*self._shade(outside, "outside", tr("outside the history")), *self._shade(gaps, "gap", tr("gap"))]

    def _shade(self, times: list[tuple[float, float]], style: str, label: str) -> list[Block]:
        stretches = [Stretch(began, ended, "", None, None) for began, ended in times]
        return [block._replace(style=style) for block in self._blocks(stretches, lambda _: (style, label))]

    def _blocks(self, stretches: list[Stretch], describe: _Describe) -> list[Block]:
        """The long stretches, and after them the short ones. A short one covers at most half of a long one."""
        min_s = self._window.length_s * MIN_WIDTH / 100
        last_place = self._window.end - min_s
        long = []
        crowds: list[list[Stretch]] = []
        for stretch in stretches:
            if stretch.ended - stretch.began >= 2 * min_s:
                long.append(stretch)
            elif crowds and min(stretch.began, last_place) < crowds[-1][0].began + min_s:
                crowds[-1].append(stretch)
            else:
                crowds.append([stretch])
        short = [self._block(crowd, describe)._replace(is_on_top=True) for crowd in crowds]
        return [*(self._block([stretch], describe) for stretch in long), *short]

    def _block(self, crowd: list[Stretch], describe: _Describe) -> Block:
        first, last = crowd[0], crowd[-1]
        x = min(self.x_of(first.began), 100 - MIN_WIDTH)
        width = round(max(self.x_of(last.ended) - x, MIN_WIDTH), 3)
        times = f"{clock_text(first.began, self._zone)} – {clock_text(last.ended, self._zone)}"
        if len(crowd) == 1:
            style, label = describe(first)
            return Block(x, width, style, _fitted(label, width), f"{label}\n{times}", first.position)
        title = tr("{count} values in a short time: click to zoom in", count=len(crowd))
        zoom = Window.around((first.began + last.ended) / 2, 3 * (last.ended - first.began))
        has_fault = any(stretch.why and cause_style(stretch.why) == "caused" for stretch in crowd)
        return Block(x, width, "caused" if has_fault else "crowd", "", f"{title}\n{times}", zoom=zoom)


def _fitted(label: str, width: float) -> str:
    """As much of a label as fits, if that can be read. On a small screen a percent holds about one Latin letter."""
    ends = list(accumulate(0.95 if letter.isascii() else 1.75 for letter in label))
    if not label or ends[-1] + 0.5 <= width:
        return label
    if width < _MIN_LETTERS_SHOWN:
        return ""
    return label[: sum(end + 2 <= width for end in ends)].rstrip(" ·") + "…"


def _describe_value(message: MessageType, name: str, stretch: Stretch) -> tuple[str, str]:
    text = value_text(None if message.opaque else name, stretch.value)
    if stretch.why is None:
        return _value_style(message, name, stretch.value), text
    if stretch.why.code == ValueCause.UNDER_TEST:
        return _value_style(message, name, stretch.value), f"{text} · {cause_title(stretch.why)}"
    # The cause comes first, so that a narrow block never reads as a failed lamp.
    return cause_style(stretch.why), f"{cause_title(stretch.why)} · {text}"


def _value_style(message: MessageType, name: str, value: str) -> str:
    """An aspect has the colour of its lamp. Of other fields the safe side is dark, and the other values are light."""
    if name == "aspect":
        return f"aspect-{lamps_of(value)[0]}"
    for field in message.fields:
        others = [code for code in field.codes if code != field.safe]
        if field.name == name and value in others:
            return f"tint-{others.index(value) % 2}"
    return "idle" if message.opaque else "restrictive"


def _network_states(channels: list[Stretch]) -> list[Stretch]:
    """Make one lane of all the channels of a network: `up`, `down` or `partly`."""
    steps: dict[float, list[tuple[str, int]]] = {}
    for stretch in channels:
        steps.setdefault(stretch.began, []).append((stretch.value, 1))
        steps.setdefault(stretch.ended, []).append((stretch.value, -1))
    counts = {"up": 0, "down": 0}
    lane: list[Stretch] = []
    for began, ended in pairwise(sorted(steps)):
        for state, step in steps[began]:
            counts[state] = counts.get(state, 0) + step
        present = [state for state in ("up", "down") if counts[state]]
        if not present:
            continue
        state = present[0] if len(present) == 1 else "partly"
        touches = bool(lane) and lane[-1].ended == began
        if touches and (lane[-1].value == state or _is_passing(lane, state)):
            began = lane.pop().began
        lane.append(Stretch(began, ended, state, None, None))
    return lane


def _is_passing(lane: list[Stretch], state: str) -> bool:
    """Whether a lane's last stretch is only the moment in which a network's channels fell or rose one by one."""
    last = lane[-1]
    is_between = len(lane) > 1 and lane[-2].value != state
    return is_between and last.value == "partly" and last.ended - last.began < _ONE_BY_ONE_S


def _joined(times: Iterable[tuple[float, float]]) -> list[tuple[float, float]]:
    """Join the stretches of time that overlap."""
    joined: list[tuple[float, float]] = []
    for began, ended in sorted(times):
        if joined and began <= joined[-1][1]:
            joined[-1] = joined[-1][0], max(ended, joined[-1][1])
        else:
            joined.append((began, ended))
    return joined


def _passes(chart: Chart) -> list[Chart]:
    """Cut a chart wherever the clock was set back, so that nothing is drawn over what happened at the "same" time."""
    passes = [Chart({}, {}, [])]
    for began, ended in chart.watched:
        if passes[-1].watched and began < passes[-1].watched[-1][1]:
            passes.append(Chart({}, {}, []))
        passes[-1].watched.append((began, ended))
    if len(passes) == 1:
        return [chart]
    _share_out(chart.fields, [part.fields for part in passes], passes)
    _share_out(chart.conditions, [part.conditions for part in passes], passes)
    return passes


def _share_out(lanes: dict[_Key, list[Stretch]], shares: list[dict[_Key, list[Stretch]]], passes: list[Chart]) -> None:
    for key, lane in lanes.items():
        number = 0
        until = -inf
        for stretch in lane:
            if stretch.began < until:
                number += 1
            while number < len(passes) and stretch.began < passes[number].watched[0][0]:
                number += 1
            shares[min(number, len(passes) - 1)].setdefault(key, []).append(stretch)
            until = stretch.ended
