"""One link as a picture: our systems on the left, the neighbour's on the right, and a line for each channel."""

from collections.abc import Container, Iterator, Sequence
from typing import Any

from wcwidth import wcswidth

from cbtc_ci_link.service.health.alarms import AlarmName
from cbtc_ci_link.service.monitor.source import SYSTEMS, Look
from cbtc_ci_link.service.monitor.symptoms import Noticed, Symptom
from cbtc_ci_link.service.monitor.words import name_of
from cbtc_ci_link.text.language import tr
from cbtc_ci_link.text.phrases import system_name
from cbtc_ci_link.text.terms import term

_BOX_WIDTH, _LEFT, _RIGHT = 150, 4, 486
_NETWORK_FROM, _NETWORK_TO = 280, 360
_NETWORK_Y = {"A": 90, "B": 216}
_WIDEST_NAME = 18


class Diagram:
    def __init__(self, look: Look, lead: dict[str, Any], neighbour: str, seen: Container[Symptom]) -> None:
        self._look, self._lead, self._neighbour, self._seen = look, lead, neighbour, seen
        self._link = lead["neighbours"][neighbour]
        self._links = {
            s: each["neighbours"][neighbour] for s, each in look.statuses.items() if neighbour in each["neighbours"]
        }
        self._ours: Sequence[str] = SYSTEMS if lead["twin"] else [lead["system"]]
        self._theirs = list(dict.fromkeys(channel["system"] for channel in self._link["channels"]))
        self._only_safe_side = Symptom(Noticed.SAFE_SIDE_RECEIVED, neighbour=neighbour) in seen
        # Green is kept for a link that brings the neighbour's state.
        self._working = "good" if self._link["state"] == "up" and not self._only_safe_side else "plain"

    def titles(self) -> list[tuple[float, str]]:
        return [
            (x + _BOX_WIDTH / 2, _short(name))
            for x, name in ((_LEFT, self._lead["station"]), (_RIGHT, self._neighbour))
        ]

    def boxes(self) -> Iterator[dict[str, Any]]:
        for x, systems, describe in ((_LEFT, self._ours, self._our_box), (_RIGHT, self._theirs, self._their_box)):
            for system in systems:
                tone, *lines = describe(system)
                box = {"x": x, "y": _middle(system, systems), "width": _BOX_WIDTH}
                yield box | {"tone": tone, "lines": [system_name(system), *lines]}

    def channels(self) -> Iterator[dict[str, str]]:
        for ours in self._ours:
            for channel in self._links.get(ours, self._link)["channels"]:
                theirs, network = channel["system"], channel["network"]
                lane = (-12 if ours == "I" else 4) + (0 if theirs == "I" else 8)
                apart = (-16 if network == "A" else 16) + lane * 0.7
                start, end = _middle(ours, self._ours) + apart, _middle(theirs, self._theirs) + apart
                left, y = _LEFT + _BOX_WIDTH, _NETWORK_Y[network] + lane
                path = (
                    f"M{left} {start} C{left + 60} {start} {_NETWORK_FROM - 60} {y} {_NETWORK_FROM} {y} H{_NETWORK_TO} "
                    f"C{_NETWORK_TO + 60} {y} {_RIGHT - 60} {end} {_RIGHT} {end}"
                )
                title = f"{channel['local']} – {channel['remote']}" if ours in self._links else tr("not known")
                yield {"path": path, "tone": self._tone(ours, channel), "title": title}

    def networks(self) -> Iterator[dict[str, Any]]:
        for network in dict.fromkeys(channel["network"] for channel in self._link["channels"]):
            tones = self._tones("network", network)
            working, expected = tones.count(self._working), len(tones) - tones.count("none")
            yield {
                "y": _NETWORK_Y[network] + (-24 if network == "A" else 34),
                "tone": "bad" if not working else self._working if working == expected else "warn",
                "text": tr("Network {network}: {up} of {all}", network=network, up=working, all=expected or len(tones)),
            }

    def heartbeats(self) -> Iterator[dict[str, Any]]:
        for at, path in enumerate(self._lead["twin"]["channels"] if self._lead["twin"] else ()):
            tone = self._working if path["state"] == "up" else "bad"
            yield {"x": _LEFT + 58 + 46 * at, "network": path["network"], "tone": tone}

    def _tone(self, ours: str, channel: dict[str, Any]) -> str:
        """A channel that is down with no alarm is starting, or is that of a standby which is silent by design."""
        if ours not in self._links:
            return "none"
        if channel["state"] == "up":
            return self._working
        alarm = Symptom(AlarmName.CHANNEL_DOWN, ours, self._neighbour, f"{channel['system']}/{channel['network']}")
        return "bad" if alarm in self._seen else "none"

    def _tones(self, key: str, value: str) -> list[str]:
        return [self._tone(ours, c) for ours, link in self._links.items() for c in link["channels"] if c[key] == value]

    def _our_box(self, system: str) -> list[str]:
        if system in self._links:
            tone, text = self._state(self._links[system]["state"])
            for alarm in (AlarmName.PROVIDER_LOST, AlarmName.UNDER_TEST):
                if Symptom(alarm, system) in self._seen:
                    tone, text = "bad", name_of("alarm", alarm)
            return [tone, term("role", self._look.statuses[system]["role"]), text]
        if system in self._look.silent:
            return ["bad", tr("does not answer")]
        if system in self._look.statuses:
            return ["bad", tr("lacks this neighbour")]
        role, state = self._lead["twin"]["role"], self._link.get("twin_state")
        if not role:
            return ["bad elsewhere", tr("not heard"), tr("on another host")]
        if Symptom(AlarmName.STANDBY_LINK_DOWN, self._lead["system"], self._neighbour) in self._seen:
            state = "up" if role == "main" else "safe"
        tone, *words = self._state(state) if state else ["plain"]
        return [f"{tone} elsewhere", " · ".join((term("role", role), *words)), tr("on another host")]

    def _state(self, state: str) -> list[str]:
        return [self._working, tr("link up")] if state == "up" else ["bad", name_of("alarm", AlarmName.LINK_SAFE)]

    def _their_box(self, system: str) -> list[str]:
        channels = (channel for link in self._links.values() for channel in link["channels"])
        role = next((each["role"] for each in channels if each["system"] == system and each["role"]), None)
        if not role:
            return ["bad" if "bad" in self._tones("system", system) else "none", tr("not heard")]
        if role == "main" and self._only_safe_side:
            return ["warn", term("role", role), tr("safe side only")]
        return [self._working, term("role", role)]


def _middle(system: str, systems: Sequence[str]) -> int:
    return 153 if len(systems) == 1 else 72 if system == "I" else 234


def _short(name: str) -> str:
    if wcswidth(name) <= _WIDEST_NAME:
        return name
    while wcswidth(name) >= _WIDEST_NAME:
        name = name[:-1]
    return f"{name}…"
