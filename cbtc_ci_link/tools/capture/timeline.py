"""What a station file adds to a capture: device names, changes, and each link's state.

A datagram is given to the `LinkReplay` of its link by its IP addresses. Where a link's never appear in the capture, as
behind a NAT, its RSSP-I addresses stand in.
"""

from collections.abc import Iterator, Sequence
from datetime import tzinfo
from math import inf
from typing import NamedTuple

from cbtc_ci_link.kernel.link.clock import OVERDUE_PERIODS
from cbtc_ci_link.kernel.link.settings import Address, ChannelAddress, SystemSettings, by_source
from cbtc_ci_link.kernel.messages.codec import Codec
from cbtc_ci_link.kernel.messages.layout import State
from cbtc_ci_link.kernel.messages.packet import read_body, read_header
from cbtc_ci_link.kernel.rejection import Rejection
from cbtc_ci_link.kernel.rssp.frames import Frame, Identity, Role, Rsd, Sse, SystemId
from cbtc_ci_link.service.health.notices import changes
from cbtc_ci_link.text.language import tr
from cbtc_ci_link.tools.capture.blind_spots import BlindSpots
from cbtc_ci_link.tools.capture.history import CaptureHistory
from cbtc_ci_link.tools.capture.layers import UdpDatagram
from cbtc_ci_link.tools.capture.packets import CapturedPacket
from cbtc_ci_link.tools.capture.replay import LinkReplay, ReceivedState
from cbtc_ci_link.tools.capture.summary import LinkEnding, TimelineEntry
from cbtc_ci_link.tools.capture.window import ALL_TIME, Window


class _Neighbour:
    """One neighbour of the station file, with a replay for each of our systems."""

    def __init__(self, replays: list[LinkReplay]) -> None:
        link = replays[0].settings
        self.name = link.name
        self.identity = link.rssp
        self.replays = replays
        self.leading: LinkReplay | None = None
        """Our main. Both our systems see much the same, so device changes are told as this one saw them."""
        self.seen_at_own_addresses = False
        self.seen_at_other_addresses = False
        self.datagrams_left_out = 0
        self._codec = Codec(link.send)
        self._has_main = False
        self._sent_body: bytes | None = None
        self._states: dict[str, State] = {}
        """By direction, once it has been seen."""

    def forget(self, systems: Sequence[SystemId]) -> None:
        """Start afresh at some of our systems, as at the beginning of a capture."""
        for replay in self.replays:
            if replay.system in systems:
                replay.forget()
        if self.leading and self.leading.system in systems:
            self.leading = self._sent_body = None
            self._has_main = False
            self._states = {}

    def follow(self, now: float, replay: LinkReplay) -> list[TimelineEntry]:
        """Take one of our systems for the main."""
        if replay is not self.leading and not self._has_main:  # What a standby had says nothing of the station.
            self._states.pop("received", None)
        self.leading = replay
        self._has_main = True
        if "received" not in self._states and replay.received is not None:
            return self.device_changes(now, "received", replay.received)
        return []

    def sent_changes(self, now: float, frame: Rsd) -> list[TimelineEntry]:
        """The devices that differ in a frame of our main from the one before."""
        try:
            read_header(frame.data)
            body = read_body(frame.data)
            if body == self._sent_body:
                return []
            self._sent_body = body
            state = self._codec.decode(body).state
        except Rejection:
            return []
        return self.device_changes(now, "sent", state)

    def device_changes(self, now: float, direction: str, state: State) -> list[TimelineEntry]:
        """Take a new state of one direction, and give an entry for each device that differs. The first has none."""
        old = self._states.get(direction, state)
        self._states[direction] = state
        common = {"time": now, "event": "device_changed", "neighbour": self.name, "direction": direction}
        return [common | change._asdict() for change in changes(old, state)]


class _Placement(NamedTuple):
    """The link that a datagram belongs to."""

    neighbour: _Neighbour
    replay: LinkReplay
    received_on: ChannelAddress | None
    """None for a datagram that we sent."""


class Timeline:
    """Replays every link of a station. It sees each datagram twice: in `preview`, and later in `play`."""

    def __init__(
        self, systems: Sequence[SystemSettings], window: Window = ALL_TIME, history: CaptureHistory | None = None
    ) -> None:
        """With a `history` to fill, a time that was not captured is a gap, and the links start afresh after it."""
        self._history = history
        self._systems = [system.system for system in systems]
        periods_ms = [systems[0].period_ms, *(link.period_ms for link in systems[0].links)]
        self._overdue_s = OVERDUE_PERIODS * max(periods_ms) / 1000
        self._last_played: dict[SystemId, CapturedPacket] = {}
        self._window = window
        self._played = window.with_lead_in
        self._is_paused = False
        """Whether the capture's clock has left what is played."""
        self._blind_spots = BlindSpots(window)
        self._ours = systems[0].rssp
        self._neighbours: list[_Neighbour] = []
        self._placements: dict[tuple[Address, tuple[str, int]], _Placement] = {}
        """By a datagram's target and source."""
        for index in range(len(systems[0].links)):
            neighbour = _Neighbour([LinkReplay(system, system.links[index], history) for system in systems])
            self._neighbours.append(neighbour)
            for replay in neighbour.replays:
                for channel in replay.settings.channels:
                    self._placements[channel.local, channel.source] = _Placement(neighbour, replay, channel)
                    self._placements[channel.remote, channel.local] = _Placement(neighbour, replay, None)
        self._by_address = {neighbour.identity.address: neighbour for neighbour in self._neighbours}
        self._now = -inf
        self._deadline = inf
        """The earliest of the replays'."""
        self._offset_s = 0.0
        """What the capture's clock now shows beyond the steady time."""

    def identity(self, address: int) -> Identity | None:
        """The constants that the station file has for an RSSP-I address."""
        if address == self._ours.address:
            return self._ours
        for neighbour in self._neighbours:
            if neighbour.identity.address == address:
                return neighbour.identity
        return None

    def has_sockets(self, source: Address, target: Address) -> bool:
        """Whether the station file has a channel from one socket to another."""
        return self._place_by_sockets(source, target) is not None

    def has_channel(self, sender: int, receiver: int, source: Address, target: Address) -> bool:
        """Whether the station file has both these RSSP-I addresses, and a channel between the sockets."""
        return bool(self.identity(sender) and self.identity(receiver)) and self.has_sockets(source, target)

    def preview(self, packet: CapturedPacket, udp: UdpDatagram) -> None:
        """Note which addresses are in use, and our SSEs, some seconds of the capture before they are played."""
        placement = self._place_by_sockets(udp.source, udp.target)
        if placement:
            placement.neighbour.seen_at_own_addresses = True
            self._blind_spots.preview(packet, placement.neighbour.name, is_sent=placement.received_on is None)
        if any(isinstance(frame, Sse) for frame in packet.frames):
            placement = self._place(udp, packet.claimed_frame)
            if placement and placement.received_on is None:
                placement.replay.asked_at = packet.steady

    def play(
        self, packet: CapturedPacket, verified: Rsd | None, is_duplicate: bool
    ) -> tuple[dict[str, str], list[TimelineEntry]]:
        """Play a packet. Returns what to add to its frames' lines, and what happened up to it and by it.

        `verified` is the packet's RSD, if the decoder has found its safety code right.
        """
        entries = self.run_until(packet)
        udp = packet.udp
        if udp is None or self._is_paused:
            return {}, entries
        placement = self._place(udp, packet.claimed_frame)
        if placement is None:
            return {}, entries + self._by_capture_clock(self._play_stray(udp, packet.claimed_frame))
        neighbour, replay, channel = placement
        if not neighbour.seen_at_own_addresses:
            neighbour.seen_at_other_addresses = True
        neighbour.leading = neighbour.leading or replay
        self._last_played[replay.system] = packet
        replay.is_counting = self._window.holds(packet.time)
        notes = {"neighbour": neighbour.name, "direction": "received" if channel else "sent"}
        if is_duplicate:  # Most are the capture's own, and never reached a daemon.
            return notes, entries
        caused: list[TimelineEntry] = []
        if channel is None:
            for frame in packet.frames or packet.rsds:
                replay.note_sent(self._now, frame)
            if verified:
                replay.report_sent(self._now, verified)
            if verified and verified.role is Role.MAIN:
                caused += self._run_replay(neighbour, replay) + neighbour.follow(self._now, replay)
                caused += neighbour.sent_changes(self._now, verified)
        elif udp.is_cut:
            replay.note_cut(self._now)
        else:
            rejection = replay.receive(self._now, channel.local, channel.source, udp.data, verified)
            if rejection:
                notes["rejected"] = rejection
        if replay.reporter and neighbour.seen_at_own_addresses:
            replay.reporter.note_socket(channel.local if channel else udp.source)
        caused += self._run_replay(neighbour, replay)
        return notes, entries + self._by_capture_clock(caused)

    def run_until(self, packet: CapturedPacket) -> list[TimelineEntry]:
        """Let the time pass up to a packet, and return what happened on all links."""
        if not self._played.holds(packet.time):
            return self._pause(packet)
        if self._is_paused:
            self._is_paused = False
            self._forget(self._systems)
            self._now = -inf
        self._forget_what_is_not_captured(packet)
        entries = self._advance(packet.steady)
        self._offset_s = packet.time - packet.steady
        if self._history:
            self._history.flush(self._now, self._offset_s)
        return entries

    def finish(self) -> None:
        """Tell the history that the capture has ended."""
        if self._history:
            self._history.flush(self._now, self._offset_s, is_last=True)

    def _pause(self, packet: CapturedPacket) -> list[TimelineEntry]:
        """Let the time pass to the window's end, or to the packet at which the clock has stepped out of it."""
        if self._is_paused:
            return []
        self._is_paused = True
        self._forget_what_is_not_captured(packet)
        return self._advance(min(packet.steady, self._window.end - self._offset_s))

    def _forget_what_is_not_captured(self, packet: CapturedPacket) -> None:
        """Make a gap in the history for each system of which the time before a packet was not captured."""
        if self._history is None:
            return
        ended = []
        for system, last in self._last_played.items():
            has_file_ended = abs(last.file_ends_at - last.time) <= self._overdue_s
            if has_file_ended and packet.steady - last.steady > self._overdue_s:
                ended.append(system)
        if packet.follows_a_gap:
            ended = self._systems
        if ended:
            self._forget(ended)

    def _forget(self, systems: Sequence[SystemId]) -> None:
        if self._history:
            self._history.pause(self._now, systems)
        for system in systems:
            self._last_played.pop(system, None)
        for neighbour in self._neighbours:
            neighbour.forget(systems)

    def _advance(self, steady: float) -> list[TimelineEntry]:
        self._now = max(self._now, steady)
        entries: list[TimelineEntry] = []
        if self._now >= self._deadline:
            self._deadline = inf
            for neighbour in self._neighbours:
                for replay in neighbour.replays:
                    entries += self._run_replay(neighbour, replay)
            entries = self._by_capture_clock(sorted(entries, key=lambda entry: entry["time"]))
        if self._history:
            self._history.flush(self._now, self._offset_s)
        return entries

    def endings(self) -> dict[str, dict[SystemId, LinkEnding]]:
        """How each link stands now, at each of our systems that the capture shows."""
        endings = {}
        for neighbour in self._neighbours:
            begun = [replay for replay in neighbour.replays if replay.has_begun]
            endings[neighbour.name] = {replay.system: self._ending(neighbour, replay) for replay in begun}
        return endings

    def warnings(self, zone: tzinfo | None) -> Iterator[str]:
        yield from self._blind_spots.warnings(zone)
        for neighbour in self._neighbours:
            if neighbour.seen_at_other_addresses:
                yield tr(
                    "the frames of {name} have other IP addresses than the station file, so a daemon would reject them "
                    "as unknown_sender; they were matched by RSSP-I address",
                    name=neighbour.name,
                )
            if neighbour.datagrams_left_out:
                yield tr(
                    "{count} datagrams with the RSSP-I addresses of {name} are on none of its channels in the station "
                    "file, and are left out of the timeline",
                    count=neighbour.datagrams_left_out,
                    name=neighbour.name,
                )

    def _by_capture_clock(self, entries: list[TimelineEntry]) -> list[TimelineEntry]:
        """Turn steady times into the capture's, so that they can be looked up in Wireshark. Keep the window's."""
        for entry in entries:
            entry["time"] += self._offset_s
        return [entry for entry in entries if self._window.holds(entry["time"])]

    def _ending(self, neighbour: _Neighbour, replay: LinkReplay) -> LinkEnding:
        ending = replay.ending(self._now)
        if ending.valid_until is not None:
            ending.valid_until += self._offset_s
        if neighbour.seen_at_other_addresses:
            ending.channels_down = []
        return ending

    def _play_stray(self, udp: UdpDatagram, frame: Frame | None) -> list[TimelineEntry]:
        """Play a datagram that is on no channel. A neighbour's frame from the wrong address is not a silence."""
        neighbour = self._neighbour_of(frame) if frame else None
        if neighbour is None:
            return []
        for replay in neighbour.replays:
            if any(channel.local == udp.target for channel in replay.settings.channels):
                replay.receive(self._now, udp.target, udp.source, udp.data)
                return self._run_replay(neighbour, replay)
        if neighbour.seen_at_own_addresses:
            neighbour.datagrams_left_out += 1
        return []

    def _run_replay(self, neighbour: _Neighbour, replay: LinkReplay) -> list[TimelineEntry]:
        """Bring a replay up to the present, and return its entries."""
        entries = []
        for happened in replay.run_until(self._now):
            if isinstance(happened, ReceivedState):
                if replay is neighbour.leading:
                    entries += neighbour.device_changes(happened.time, "received", happened.state)
            elif "channel" not in happened or not neighbour.seen_at_other_addresses:
                # At other addresses nothing says which network a datagram came by.
                entries.append(happened)
        if replay.has_begun:
            self._deadline = min(self._deadline, replay.deadline)
        return entries

    def _neighbour_of(self, frame: Frame) -> _Neighbour | None:
        """The neighbour that a frame is from or to, by its RSSP-I addresses."""
        if frame.target == self._ours.address:
            return self._by_address.get(frame.source)
        if frame.source == self._ours.address:
            return self._by_address.get(frame.target)
        return None

    def _place(self, udp: UdpDatagram, frame: Frame | None) -> _Placement | None:
        placement = self._place_by_sockets(udp.source, udp.target)
        if placement is None and frame is not None:
            return self._place_by_frame(frame)
        return placement

    def _place_by_sockets(self, source: Address, target: Address) -> _Placement | None:
        return by_source(self._placements, target, source)

    def _place_by_frame(self, frame: Frame) -> _Placement | None:
        """Place a frame by its RSSP-I addresses. Our first system then plays whichever of ours is main."""
        neighbour = self._neighbour_of(frame)
        if neighbour is None or neighbour.seen_at_own_addresses:
            return None
        replay = neighbour.replays[0]
        if frame.target != self._ours.address:
            is_from_our_standby = isinstance(frame, Rsd) and frame.role is Role.STANDBY
            return None if is_from_our_standby else _Placement(neighbour, replay, None)
        far_system = frame.system if isinstance(frame, Rsd) else replay.far_main
        channels = replay.settings.channels
        channel = next((channel for channel in channels if channel.system is far_system), channels[0])
        return _Placement(neighbour, replay, channel)
