"""One link as a picture: our systems on the left, the neighbour's on the right, and a line for each channel."""

from collections.abc import Container, Iterator, Sequence
from typing import Any

from wcwidth import wcswidth

from cbtc_ci_link.kernel.link.events import LinkState
from cbtc_ci_link.kernel.rssp.frames import Role
from cbtc_ci_link.service.health.alarms import AlarmName
from cbtc_ci_link.service.health.status import LinkChannelStatus, Status
from cbtc_ci_link.service.monitor.polling import SYSTEMS, StatusPoll
from cbtc_ci_link.service.monitor.symptoms import MonitorAlarm, Symptom, alarm_title
from cbtc_ci_link.text.language import tr
from cbtc_ci_link.text.phrases import system_name
from cbtc_ci_link.text.terms import term

# In the units of the SVG, which is 640 by 280.
_BOX_WIDTH = 150
_LEFT = 4
_RIGHT = 486
_SYSTEM_Y = {"I": 72, "II": 234}
_ONLY_SYSTEM_Y = 153
_NETWORK_FROM = 280
_NETWORK_TO = 360
_NETWORK_Y = {"A": 90, "B": 216}
_WIDEST_NAME = 18
"""In columns, of which a Chinese character takes two."""


class Diagram:
    """The shapes of one link's picture, for the macro `diagram`. A shape's `tone` is its CSS class."""

    def __init__(self, poll: StatusPoll, primary: Status, neighbour: str, symptoms: Container[Symptom]) -> None:
        self._poll = poll
        self._primary = primary
        self._neighbour = neighbour
        self._symptoms = symptoms
        self._link = primary.neighbours[neighbour]
        self._links = {
            system: status.neighbours[neighbour]
            for system, status in poll.statuses.items()
            if neighbour in status.neighbours
        }
        self._ours: Sequence[str] = SYSTEMS if primary.twin else [primary.system]
        self._theirs = list(dict.fromkeys(channel.system for channel in self._link.channels))
        self._only_safe_side = Symptom(MonitorAlarm.SAFE_SIDE_RECEIVED, neighbour=neighbour) in symptoms
        # Green is kept for a link that brings the neighbour's state.
        self._working_tone = "good" if self._link.is_up and not self._only_safe_side else "plain"

    def titles(self) -> list[tuple[float, str]]:
        """The two stations' names, each with the x of its middle."""
        return [
            (_LEFT + _BOX_WIDTH / 2, _shortened(self._primary.station)),
            (_RIGHT + _BOX_WIDTH / 2, _shortened(self._neighbour)),
        ]

    def boxes(self) -> Iterator[dict[str, Any]]:
        """A box for each system at either end."""
        for x, systems, describe in ((_LEFT, self._ours, self._our_box), (_RIGHT, self._theirs, self._their_box)):
            for system in systems:
                tone, lines = describe(system)
                y = _middle(system, systems)
                yield {"x": x, "y": y, "width": _BOX_WIDTH, "tone": tone, "lines": [system_name(system), *lines]}

    def channels(self) -> Iterator[dict[str, str]]:
        """A line for each channel. Those of a system that is not seen here are drawn as the primary's are."""
        for ours in self._ours:
            for channel in self._links.get(ours, self._link).channels:
                title = f"{channel.local} – {channel.remote}" if ours in self._links else tr("not known")
                yield {"path": self._path(ours, channel), "tone": self._tone(ours, channel), "title": title}

    def networks(self) -> Iterator[dict[str, Any]]:
        """A label for each network, which counts its working channels."""
        for network in dict.fromkeys(channel.network for channel in self._link.channels):
            tones = [tone for channel, tone in self._known_channels() if channel.network == network]
            working = tones.count(self._working_tone)
            expected = len(tones) - tones.count("none")
            if not working:
                tone = "bad"
            elif working == expected:
                tone = self._working_tone
            else:
                tone = "warn"
            yield {
                "y": _NETWORK_Y[network] + (-24 if network == "A" else 34),
                "tone": tone,
                "text": tr("Network {network}: {up} of {all}", network=network, up=working, all=expected or len(tones)),
            }

    def heartbeats(self) -> Iterator[dict[str, Any]]:
        """A line for each channel between our two systems."""
        if self._primary.twin is None:
            return
        for index, channel in enumerate(self._primary.twin.channels):
            tone = self._working_tone if channel.is_up else "bad"
            yield {"x": _LEFT + 58 + 46 * index, "network": channel.network, "tone": tone}

    def _path(self, ours: str, channel: LinkChannelStatus) -> str:
        """An SVG path from our box to the network, along it, and on to their box. Offsets keep the lines apart."""
        network_offset = -12 if ours == "I" else 4
        if channel.system != "I":
            network_offset += 8
        box_offset = (-16 if channel.network == "A" else 16) + network_offset * 0.7
        start = _middle(ours, self._ours) + box_offset
        end = _middle(channel.system, self._theirs) + box_offset
        left = _LEFT + _BOX_WIDTH
        y = _NETWORK_Y[channel.network] + network_offset
        return (
            f"M{left} {start} C{left + 60} {start} {_NETWORK_FROM - 60} {y} {_NETWORK_FROM} {y} H{_NETWORK_TO} "
            f"C{_NETWORK_TO + 60} {y} {_RIGHT - 60} {end} {_RIGHT} {end}"
        )

    def _tone(self, ours: str, channel: LinkChannelStatus) -> str:
        if ours not in self._links:
            return "none"
        if channel.is_up:
            return self._working_tone
        # A channel that is down with no alarm is starting, or is that of a standby which is silent by design.
        alarm = Symptom(AlarmName.CHANNEL_DOWN, ours, self._neighbour, f"{channel.system}/{channel.network}")
        return "bad" if alarm in self._symptoms else "none"

    def _known_channels(self) -> Iterator[tuple[LinkChannelStatus, str]]:
        """The channels of the systems that answer here, each with its tone."""
        for ours, link in self._links.items():
            for channel in link.channels:
                yield channel, self._tone(ours, channel)

    def _our_box(self, system: str) -> tuple[str, list[str]]:
        """The tone and the lines of text of one of our systems."""
        if system in self._links:
            tone, text = self._link_state(self._links[system].state)
            for alarm in (AlarmName.PROVIDER_LOST, AlarmName.UNDER_TEST):
                if Symptom(alarm, system) in self._symptoms:
                    tone = "bad"
                    text = alarm_title(alarm)
            return tone, [term("role", self._poll.statuses[system].role), text]
        if system in self._poll.errors:
            return "bad", [tr("does not answer")]
        if system in self._poll.statuses:
            return "bad", [tr("lacks this neighbour")]
        return self._twin_box()

    def _twin_box(self) -> tuple[str, list[str]]:
        """The box of a twin on another host, with what its heartbeat tells."""
        role = self._primary.twin.role if self._primary.twin else None
        if not role:
            return "bad elsewhere", [tr("not heard"), tr("on another host")]
        state = self._link.twin_state
        if Symptom(AlarmName.STANDBY_LINK_DOWN, self._primary.system, self._neighbour) in self._symptoms:
            state = LinkState.UP if role == Role.MAIN else LinkState.SAFE
        if not state:
            return "plain elsewhere", [term("role", role), tr("on another host")]
        tone, text = self._link_state(state)
        return f"{tone} elsewhere", [f"{term('role', role)} · {text}", tr("on another host")]

    def _link_state(self, state: str) -> tuple[str, str]:
        if state == LinkState.UP:
            return self._working_tone, tr("link up")
        return "bad", alarm_title(AlarmName.LINK_SAFE)

    def _their_box(self, system: str) -> tuple[str, list[str]]:
        channels = [(channel, tone) for channel, tone in self._known_channels() if channel.system == system]
        role = next((channel.role for channel, _ in channels if channel.role), None)
        if not role:
            is_missed = any(tone == "bad" for _, tone in channels)
            return "bad" if is_missed else "none", [tr("not heard")]
        if role == Role.MAIN and self._only_safe_side:
            return "warn", [term("role", role), tr("safe side only")]
        return self._working_tone, [term("role", role)]


def _middle(system: str, systems: Sequence[str]) -> int:
    """The y of the middle of a system's box."""
    return _ONLY_SYSTEM_Y if len(systems) == 1 else _SYSTEM_Y[system]


def _shortened(name: str) -> str:
    if wcswidth(name) <= _WIDEST_NAME:
        return name
    while wcswidth(name) >= _WIDEST_NAME:
        name = name[:-1]
    return f"{name}…"
