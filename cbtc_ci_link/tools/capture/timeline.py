"""What a station file adds to a capture: device names, changes, and each link's state."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from math import inf
from typing import Any

from cbtc_ci_link.kernel.link.settings import Address, ChannelAddress, SystemSettings, by_source
from cbtc_ci_link.kernel.messages.codec import Codec
from cbtc_ci_link.kernel.messages.layout import State
from cbtc_ci_link.kernel.messages.packet import read_body, read_header
from cbtc_ci_link.kernel.rejection import Rejection
from cbtc_ci_link.kernel.rssp.frames import Frame, Identity, Role, Rsd, Sse
from cbtc_ci_link.service.health.notices import changes
from cbtc_ci_link.text.language import tr
from cbtc_ci_link.tools.capture.layers import Udp
from cbtc_ci_link.tools.capture.packets import Packet
from cbtc_ci_link.tools.capture.replay import Entry, Replay


class _Neighbour:
    """Both our systems see much the same, so device changes are told as the main saw them."""

    def __init__(self, replays: list[Replay]) -> None:
        self.replays = replays
        self.lead: Replay | None = None
        self.by_own_addresses = False
        self.by_other_addresses = False
        self.left_out = 0
        link = replays[0].settings
        self.name = link.name
        self._codec = Codec(link.send)
        self._body = b""
        self._shown = {"sent": self._codec.safe.state, "received": Codec(link.receive).safe.state}

    def sent(self, now: float, frame: Rsd) -> Iterator[Entry]:
        with suppress(Rejection):
            read_header(frame.data)
            if (body := read_body(frame.data)) != self._body:
                self._body = body
                yield from self.changed(now, "sent", self._codec.decode(body).state)

    def changed(self, now: float, direction: str, state: State) -> Iterator[Entry]:
        old, self._shown[direction] = self._shown[direction], state
        for change in changes(old, state):
            yield {
                "time": now,
                "event": "device_changed",
                "neighbour": self.name,
                "direction": direction,
                **change._asdict(),
            }


class Timeline:
    """A datagram is placed by its IP addresses. Where a link's never appear, its RSSP-I addresses stand in."""

    def __init__(self, systems: Sequence[SystemSettings]) -> None:
        self._ours = systems[0].rssp
        self._links = systems[0].links
        self._neighbours = [
            _Neighbour([Replay(system, system.links[index]) for system in systems]) for index in range(len(self._links))
        ]
        self._by_address = {link.rssp.address: n for link, n in zip(self._links, self._neighbours, strict=True)}
        self._paths: dict[tuple[Address, tuple[str, int]], tuple[_Neighbour, Replay, ChannelAddress | None]] = {}
        for neighbour in self._neighbours:
            for replay in neighbour.replays:
                for route in replay.settings.channels:
                    self._paths[route.local, route.source] = neighbour, replay, route
                    self._paths[route.remote, route.local] = neighbour, replay, None
        self._now = -inf
        self._due = inf
        self._offset_s = 0.0
        """What the capture's clock now shows beyond the steady time."""

    def identity(self, source: int) -> Identity | None:
        if source == self._ours.address:
            return self._ours
        return next((link.rssp for link in self._links if link.rssp.address == source), None)

    def has_path(self, source: Address, target: Address) -> bool:
        return self._path_of(source, target) is not None

    def has_channel(self, sender: int, receiver: int, source: Address, target: Address) -> bool:
        return bool(self.identity(sender) and self.identity(receiver)) and self.has_path(source, target)

    def foresee(self, packet: Packet, udp: Udp) -> None:
        """Called some seconds of the capture before `play`."""
        if found := self._path_of(udp.source, udp.target):
            found[0].by_own_addresses = True
        asks = any(isinstance(frame, Sse) for frame in packet.frames)
        if asks and (found := self._place(udp, packet.claim)) and not found[2]:
            found[1].asked_at = packet.steady

    def play(self, packet: Packet, sound: Rsd | None, is_copy: bool) -> tuple[dict[str, Any], list[Entry]]:
        """What to add to the packet's frames, and what happened up to and by it."""
        entries = self.run_until(packet)
        if (udp := packet.udp) is None:
            return {}, entries
        if (found := self._place(udp, packet.claim)) is None:
            return {}, entries + self._shown(self._stray(udp, packet.claim))
        neighbour, replay, channel = found
        neighbour.by_other_addresses |= not neighbour.by_own_addresses
        neighbour.lead = neighbour.lead or replay
        notes = {"neighbour": neighbour.name, "direction": "received" if channel else "sent"}
        news: list[Entry] = []
        if is_copy:  # Most copies are the capture's own, and never reached a daemon.
            return notes, entries
        if channel is None:
            for frame in packet.frames or packet.rsds:
                replay.outbound(self._now, frame)
            if sound and sound.role is Role.MAIN:
                neighbour.lead = replay
                news += neighbour.sent(self._now, sound)
        elif udp.is_cut:
            replay.cut(self._now)
        elif rejected := replay.inbound(self._now, channel, udp.data, sound):
            notes["rejected"] = rejected
        news += self._entries(neighbour, replay)
        return notes, entries + self._shown(news)

    def run_until(self, packet: Packet) -> list[Entry]:
        self._now, entries = max(self._now, packet.steady), []
        if self._now >= self._due:
            self._due = inf
            entries = [entry for n in self._neighbours for replay in n.replays for entry in self._entries(n, replay)]
            entries = self._shown(sorted(entries, key=lambda entry: entry["time"]))
        self._offset_s = packet.time - packet.steady
        return entries

    def summary(self) -> dict[str, Any]:
        return {
            n.name: {replay.system: self._ending(n, replay) for replay in n.replays if replay.started}
            for n in self._neighbours
        }

    def warnings(self) -> Iterator[str]:
        for neighbour in self._neighbours:
            if neighbour.by_other_addresses:
                yield tr(
                    "the frames of {name} have other IP addresses than the station file, so a daemon would reject them "
                    "as unknown_sender; they were matched by RSSP-I address",
                    name=neighbour.name,
                )
            if neighbour.left_out:
                yield tr(
                    "{count} datagrams with the RSSP-I addresses of {name} are on none of its channels in the station "
                    "file, and are left out of the timeline",
                    count=neighbour.left_out,
                    name=neighbour.name,
                )

    def _shown(self, entries: list[Entry]) -> list[Entry]:
        """By the capture's clock, so that a time can be looked up in Wireshark."""
        for entry in entries:
            entry["time"] += self._offset_s
        return entries

    def _ending(self, neighbour: _Neighbour, replay: Replay) -> dict[str, Any]:
        valid_until = replay.reception.valid_until
        ending = replay.ending(self._now) | {"valid_until": valid_until and valid_until + self._offset_s}
        return ending | {"channels_down": []} if neighbour.by_other_addresses else ending

    def _stray(self, udp: Udp, claim: Frame | None) -> list[Entry]:
        """A neighbour's frame that came from the wrong address is not a silence."""
        if claim is None or (neighbour := self._neighbour_of(claim)) is None:
            return []
        for replay in neighbour.replays:
            if any(route.local == udp.target for route in replay.settings.channels):
                replay.stray(self._now, udp)
                return list(self._entries(neighbour, replay))
        neighbour.left_out += neighbour.by_own_addresses
        return []

    def _entries(self, neighbour: _Neighbour, replay: Replay) -> Iterator[Entry]:
        for entry in replay.run_until(self._now):
            if neighbour.by_other_addresses and "channel" in entry:  # Nothing says which network it came by.
                continue
            if "state" not in entry:
                yield entry
            elif replay is neighbour.lead:
                yield from neighbour.changed(entry["time"], "received", entry["state"])
        if replay.started:
            self._due = min(self._due, replay.deadline)

    def _path_of(self, source: Address, target: Address) -> tuple[_Neighbour, Replay, ChannelAddress | None] | None:
        return by_source(self._paths, target, source)

    def _neighbour_of(self, frame: Frame) -> _Neighbour | None:
        if frame.target == self._ours.address:
            return self._by_address.get(frame.source)
        return self._by_address.get(frame.target) if frame.source == self._ours.address else None

    def _place(self, udp: Udp, frame: Frame | None) -> tuple[_Neighbour, Replay, ChannelAddress | None] | None:
        """The channel is None for a datagram that we sent."""
        if (found := self._path_of(udp.source, udp.target)) or frame is None:
            return found
        if (neighbour := self._neighbour_of(frame)) is None or neighbour.by_own_addresses:
            return None
        replay = neighbour.replays[0]
        if frame.target != self._ours.address:
            return None if isinstance(frame, Rsd) and frame.role is Role.STANDBY else (neighbour, replay, None)
        system = frame.system if isinstance(frame, Rsd) else replay.started and replay.health.far_main
        routes = replay.settings.channels
        return neighbour, replay, next((route for route in routes if route.system is system), routes[0])
