"""Finds the RSSP-I frames in a capture, verifies them and sums them up, in one pass and in bounded memory.

A sender's first frames can only be verified by those that follow. So each packet is seen twice: it is previewed when it
is read, waits in a queue for some seconds of the capture, and is then judged. The packets just outside the window go
the same way, but are neither shown nor counted.
"""

from collections import Counter, deque
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from cbtc_ci_link.kernel.rssp.codes import Lanes, split
from cbtc_ci_link.kernel.rssp.frames import Frame, Role, Rsd, Sse, Ssr
from cbtc_ci_link.text.formats import hex16, hex32
from cbtc_ci_link.text.language import tr
from cbtc_ci_link.text.times import time_text
from cbtc_ci_link.tools.capture.channels import ChannelTracker
from cbtc_ci_link.tools.capture.counters import CounterRun
from cbtc_ci_link.tools.capture.findings import capped, describe_step
from cbtc_ci_link.tools.capture.layers import FRAME_STARTS, HEARTBEAT_START, UdpDatagram
from cbtc_ci_link.tools.capture.malformed import MalformedTracker, SocketPair
from cbtc_ci_link.tools.capture.packets import (
    MAX_HELD_BYTES,
    CapturedPacket,
    ChannelKey,
    channel_key,
    parse_ignoring_crc,
)
from cbtc_ci_link.tools.capture.senders import SenderVerifier
from cbtc_ci_link.tools.capture.series import CaptureSeries
from cbtc_ci_link.tools.capture.summary import (
    CaptureSummary,
    ChannelSummary,
    FrameVerdict,
    HexLanes,
    PassedOver,
    RecoveredConstants,
    SenderSummary,
    TimelineEntry,
)
from cbtc_ci_link.tools.capture.timeline import Timeline
from cbtc_ci_link.tools.capture.unread import (
    BEYOND_THE_LIMIT,
    HARMLESS,
    MAX_CHANNELS,
    Unread,
    UnreadCause,
    UnreadCounts,
)

FrameLine = dict[str, Any]
"""The line of `decode --json` for one frame."""

_PREVIEW_S = 4.0
_UNKNOWN_ADDRESS = -1
_FRAME_NAMES = {Rsd: "rsd", Sse: "sse", Ssr: "ssr"}


class _QueuedFrame(NamedTuple):
    """A frame that has been previewed."""

    frame: Frame
    channel: ChannelTracker
    verdict: FrameVerdict | None
    """If what came before it is enough for one."""
    run: CounterRun | None


class _QueuedPacket(NamedTuple):
    """A packet that waits to be judged."""

    packet: CapturedPacket
    frames: Sequence[_QueuedFrame] = ()
    damaged: Frame | None = None
    """Its frame, if only the CRC-16 is wrong."""


class Decoder:
    """Decodes one capture: first `lines`, to the end, and then `summary`."""

    def __init__(self, series: CaptureSeries, timeline: Timeline | None) -> None:
        self._series = series
        self._timeline = timeline
        self._unread = series.unread
        self._window = series.window
        self._malformed = MalformedTracker(self._unread)
        self._malformed_outside = MalformedTracker(UnreadCounts())
        self._senders: dict[tuple[int, int], SenderVerifier] = {}
        self._channels: dict[ChannelKey, ChannelTracker] = {}
        self._by_sockets: dict[SocketPair, ChannelTracker] = {}
        self._pending_entries: list[TimelineEntry] = []
        self._first: CapturedPacket | None = None
        self._last: CapturedPacket | None = None
        """Those two are within the window."""
        self._latest: CapturedPacket | None = None

    def lines(self) -> Iterator[FrameLine]:
        """Yield a line for each frame. With a station file, `timeline` holds what happened since the line before."""
        queue: deque[_QueuedPacket] = deque()
        held_bytes = 0
        queued_offset_s = 0.0
        for packet in self._series:
            self._note_time(packet)
            queued = self._preview(packet, packet.udp) if packet.udp else None
            offset_s = packet.time - packet.steady
            clock_has_stepped = abs(offset_s - queued_offset_s) > 0.001
            # The timeline must learn of a step, a gap and the window's end, whatever packet shows it.
            if queued or clock_has_stepped or packet.follows_a_gap or not self._window.holds(packet.time):
                queue.append(queued or _QueuedPacket(packet))
                held_bytes += packet.memory_bytes
                queued_offset_s = offset_s
            while queue and (packet.steady - queue[0].packet.steady > _PREVIEW_S or held_bytes > MAX_HELD_BYTES):
                held_bytes -= queue[0].packet.memory_bytes
                yield from self._judge(queue.popleft())
        while queue:
            yield from self._judge(queue.popleft())

    def summary(self) -> CaptureSummary:
        """Sum the capture up. Call it once, after `lines`."""
        first, last = self._first, self._last
        malformed = self._malformed.close(self._is_channel)
        verdicts: Counter[FrameVerdict] = Counter()
        keys = sorted(key for key, channel in self._channels.items() if channel.is_in_window)
        channels = [self._channels[key].close(first.steady, last.steady) for key in keys] if first and last else []
        for channel in channels:
            verdicts.update(channel.verdicts)
        unread = [(kind, count) for kind, count in self._unread.most_common() if count]
        summary = CaptureSummary(
            frames=verdicts.total(),
            packets=self._series.packets,
            began=round(first.time, 6) if first else None,
            ended=round(last.time, 6) if last else None,
            verdicts=dict(verdicts),
            passed_over=[PassedOver(kind.cause, kind.name or None, count) for kind, count in unread],
            malformed=malformed,
            clock_steps=self._series.steps.first,
            senders=self._sender_summaries(keys),
            channels=channels,
            warnings=self._warnings(unread),
        )
        if self._timeline:
            last_entries = self._timeline.run_until(last) if last and last is self._latest else []
            summary.timeline = self._pending_entries + last_entries
            self._timeline.finish()
            summary.links = self._timeline.endings()
        return summary

    def _note_time(self, packet: CapturedPacket) -> None:
        if self._latest is None or packet.steady >= self._latest.steady:
            self._latest = packet
        if not self._window.holds(packet.time):
            return
        if self._first is None or packet.steady < self._first.steady:
            self._first = packet
        if self._last is None or packet.steady >= self._last.steady:
            self._last = packet

    def _count_unread(self, packet: CapturedPacket, kind: Unread) -> None:
        self._unread[kind] += self._window.holds(packet.time)

    def _preview(self, packet: CapturedPacket, udp: UdpDatagram) -> _QueuedPacket | None:
        """Learn from a datagram. None for one that is no concern of ours."""
        if self._timeline:
            self._timeline.preview(packet, udp)
        sockets = udp.source, udp.target
        if packet.rejection:
            damaged = parse_ignoring_crc(udp.data, packet.rejection)
            if damaged:
                return _QueuedPacket(packet, damaged=damaged)
            malformed = self._malformed if self._window.holds(packet.time) else self._malformed_outside
            is_suspect = malformed.add(packet, udp, packet.rejection, self._is_channel(sockets))
            return _QueuedPacket(packet) if is_suspect else None
        if udp.is_cut:
            may_be_a_frame = len(udp.data) < 2 or udp.data[:2] in FRAME_STARTS or self._is_channel(sockets)
            if not may_be_a_frame:
                cause = UnreadCause.HEARTBEAT if udp.data.startswith(HEARTBEAT_START) else UnreadCause.OTHER_UDP
                self._count_unread(packet, Unread(cause))
                return None
            self._count_unread(packet, Unread(UnreadCause.CUT))
        frames = []
        for frame in packet.frames or packet.rsds:
            channel = self._channel(channel_key(udp, frame))
            if channel is None:
                if not udp.is_cut:  # A cut one has been counted.
                    self._count_unread(packet, BEYOND_THE_LIMIT)
                return _QueuedPacket(packet)
            frames.append(self._preview_frame(packet, udp, frame, channel))
        return _QueuedPacket(packet, frames)

    def _preview_frame(
        self, packet: CapturedPacket, udp: UdpDatagram, frame: Frame, channel: ChannelTracker
    ) -> _QueuedFrame:
        if not isinstance(frame, Rsd):
            return _QueuedFrame(frame, channel, None, None)
        sender = self._sender(frame.source, frame.target)
        run = channel.preview(packet.steady, frame)
        if frame.role is Role.MAIN and run and not run.repeats:
            sender.main_advanced_at = packet.steady
        verdict = FrameVerdict.UNVERIFIED if udp.is_cut else sender.learn(frame)
        return _QueuedFrame(frame, channel, verdict, run)

    def _judge(self, queued: _QueuedPacket) -> list[FrameLine]:
        """Count a packet whose turn has come, and play it into the timeline."""
        packet = queued.packet
        udp = packet.udp
        lines = []
        verified_rsd = None
        duplicates = 0
        is_in_window = self._window.holds(packet.time)
        if udp and packet.rejection:
            lines = self._judge_unusable(packet, udp, queued.damaged)
        elif udp:
            for frame, channel, early_verdict, run in queued.frames:
                sender = self._sender(frame.source, frame.target)
                verdict = early_verdict or self._verify(sender, frame)
                if verified_rsd is None and verdict is FrameVerdict.OK and isinstance(frame, Rsd):
                    verified_rsd = frame
                channel.choose_summary(is_in_window)
                is_duplicate = channel.check_duplicate(packet, frame, run)
                if is_duplicate:
                    duplicates += 1
                else:
                    verdict = channel.add(packet, frame, verdict, run, sender.main_advanced_at)
                if udp.is_cut:
                    channel.summary.cut += 1
                else:
                    channel.count_verdict(packet, verdict)
                    lines.append(_frame_line(packet, udp, frame, verdict, is_duplicate))
        if not is_in_window:
            lines = []
        if self._timeline:
            only_duplicates = 0 < duplicates == len(queued.frames)
            notes, entries = self._timeline.play(packet, verified_rsd, only_duplicates)
            self._pending_entries += entries
            for line in lines:
                line |= notes
            if lines and self._pending_entries:
                lines[0]["timeline"] = self._pending_entries
                self._pending_entries = []
        return lines

    def _judge_unusable(self, packet: CapturedPacket, udp: UdpDatagram, damaged: Frame | None) -> list[FrameLine]:
        """Count a damaged or malformed datagram. Its RSSP-I addresses may be what is wrong, so they open no channel."""
        claimed = damaged or packet.claimed_frame
        channel = self._channels.get(channel_key(udp, claimed)) if claimed else None
        if damaged is None:
            channel = channel or self._by_sockets.get((udp.source, udp.target))
            if channel:
                channel.choose_summary(self._window.holds(packet.time))
                channel.summary.malformed += 1
                channel.add_unusable(packet)
            return []
        channel = channel or self._channel((_UNKNOWN_ADDRESS, _UNKNOWN_ADDRESS, udp.source, udp.target))
        if channel is None:
            self._count_unread(packet, BEYOND_THE_LIMIT)
            return []
        channel.choose_summary(self._window.holds(packet.time))
        channel.count_verdict(packet, FrameVerdict.CRC16)
        channel.add_unusable(packet)
        return [_frame_line(packet, udp, damaged, FrameVerdict.CRC16, is_duplicate=False)]

    def _verify(self, sender: SenderVerifier, frame: Frame) -> FrameVerdict:
        if isinstance(frame, Ssr):
            return sender.judge_answer(frame)
        if isinstance(frame, Sse):
            self._sender(frame.target, frame.source).requests.append(frame)
            return sender.judge(frame.counter, frame.enquiry)
        return sender.judge(frame.counter, frame.signature())

    def _channel(self, key: ChannelKey) -> ChannelTracker | None:
        """Find a channel, or open it. None beyond the limit."""
        channel = self._channels.get(key)
        if channel:
            return channel
        # No flood of other senders may crowd out the station file's own links.
        if len(self._channels) >= MAX_CHANNELS and not (self._timeline and self._timeline.has_channel(*key)):
            return None
        source, target, from_socket, to_socket = key
        summary = ChannelSummary(_address_text(source), _address_text(target), str(from_socket), str(to_socket))
        channel = self._channels[key] = ChannelTracker(summary)
        self._by_sockets.setdefault((from_socket, to_socket), channel)
        return channel

    def _is_channel(self, sockets: SocketPair) -> bool:
        """Whether frames have passed between two sockets, either way, or the station file says that they should."""
        source, target = sockets
        if (source, target) in self._by_sockets or (target, source) in self._by_sockets:
            return True
        return self._timeline is not None and self._timeline.has_sockets(source, target)

    def _sender(self, source: int, target: int) -> SenderVerifier:
        sender = self._senders.get((source, target))
        if sender is None:
            configured = self._timeline.identity(source) if self._timeline else None
            sender = self._senders[source, target] = SenderVerifier(configured)
        return sender

    def _sender_summaries(self, channels: Sequence[ChannelKey]) -> dict[str, SenderSummary]:
        summaries: dict[str, SenderSummary] = {}
        heard = {key[:2] for key in channels}
        for source, target in sorted(heard & self._senders.keys()):
            sender = self._senders[source, target]
            sid = sender.likely_sid
            constants = RecoveredConstants(
                sid=None if sid is None else _hex_lanes(sid),
                sid_checked=bool(sender.sids),
                other_sids=[_hex_lanes(other) for other in sender.sids if other != sid],
                dataver=None if sender.dataver is None else _hex_lanes(sender.dataver),
            )
            summaries.setdefault(hex16(source), SenderSummary()).add(hex16(target), constants)
        return summaries

    def _warnings(self, unread: Sequence[tuple[Unread, int]]) -> list[str]:
        steps = self._series.steps
        warnings = list(self._series.warnings)
        warnings += capped([kind.describe(count) for kind, count in unread if kind.cause not in HARMLESS])
        warnings += capped([describe_step(step, self._series.zone) for step in steps.first], steps.count)
        if self._timeline:
            warnings += self._timeline.warnings(self._series.zone)
        times = self._series.times_seen
        if times and self._first is None:
            first, last = (time_text(time, self._series.zone) for time in (min(times), max(times)))
            text = tr(
                "nothing was captured at that time; the first packet is at {first}, and the last at {last}",
                first=first,
                last=last,
            )
            warnings.append(text)
        return warnings


def _frame_line(
    packet: CapturedPacket, udp: UdpDatagram, frame: Frame, verdict: FrameVerdict, is_duplicate: bool
) -> FrameLine:
    line = {
        "time": round(packet.time, 6),
        "packet": packet.number,
        "from": str(udp.source),
        "to": str(udp.target),
        "frame": _FRAME_NAMES[type(frame)],
        "role": frame.role if isinstance(frame, Rsd) else Role.MAIN,
        "source": hex16(frame.source),
        "target": hex16(frame.target),
        "counter": frame.counter,
        "verdict": verdict,
    }
    if isinstance(frame, Rsd):
        line["system"] = frame.system
        line["data"] = frame.data.hex()
    if packet.file:
        line["file"] = packet.file
    if is_duplicate:
        line["duplicate"] = True
    return line


def _address_text(address: int) -> str:
    return "unknown" if address == _UNKNOWN_ADDRESS else hex16(address)


def _hex_lanes(lanes: Lanes) -> HexLanes:
    return [hex32(lane) for lane in split(lanes)]
