"""Finds the RSSP-I frames in a capture, verifies them and sums them up, in one pass and in bounded memory."""

from collections import Counter, deque
from collections.abc import Iterator
from typing import Any, NamedTuple

from cbtc_ci_link.kernel.link.settings import Address
from cbtc_ci_link.kernel.rssp.codes import Lanes, split
from cbtc_ci_link.kernel.rssp.frames import Frame, Role, Rsd, Sse, Ssr
from cbtc_ci_link.text.formats import hex16, hex32
from cbtc_ci_link.tools.capture.channels import ChannelSums
from cbtc_ci_link.tools.capture.layers import FRAME_STARTS, Udp
from cbtc_ci_link.tools.capture.packets import MOST_HELD, Packet, but_for_its_crc
from cbtc_ci_link.tools.capture.reader import CaptureReader
from cbtc_ci_link.tools.capture.replay import Entry
from cbtc_ci_link.tools.capture.senders import Sender, Verdict
from cbtc_ci_link.tools.capture.series import Series
from cbtc_ci_link.tools.capture.stands import Stand
from cbtc_ci_link.tools.capture.strays import Pair, Strays
from cbtc_ci_link.tools.capture.timeline import Timeline
from cbtc_ci_link.tools.capture.unread import BEYOND_THE_LIMIT, HARMLESS, MOST_CHANNELS, Cause, Unread
from cbtc_ci_link.tools.capture.words import capped, step_words

_LOOK_AHEAD = 4.0
"""A sender's first frames are verified by those that follow, so a frame is judged this many seconds later."""
_UNKNOWN = -1
_NAMES = {Rsd: "rsd", Sse: "sse", Ssr: "ssr"}

_Key = tuple[int, int, Address, Address]


class _Taken(NamedTuple):
    frame: Frame
    channel: ChannelSums
    verdict: Verdict | None
    """If what came before it is enough for one."""
    stand: Stand | None


class _Waiting(NamedTuple):
    packet: Packet
    taken: list[_Taken]
    damaged: Frame | None = None


class Decoder:
    def __init__(self, reader: Series | CaptureReader, timeline: Timeline | None) -> None:
        self._series = reader if isinstance(reader, Series) else Series([[reader]])
        self._timeline = timeline
        self._unread = self._series.unread
        self._strays = Strays(self._unread)
        self._senders: dict[tuple[int, int], Sender] = {}
        self._channels: dict[_Key, ChannelSums] = {}
        self._by_pair: dict[Pair, ChannelSums] = {}
        self._untold: list[Entry] = []
        self._first: Packet | None = None
        self._last: Packet | None = None

    def lines(self) -> Iterator[dict[str, Any]]:
        """One for each frame. With a station file, `timeline` holds what happened since the line before."""
        waiting: deque[_Waiting] = deque()
        weight, offset_s = 0, 0.0
        for packet in self._series:
            if self._first is None or packet.steady < self._first.steady:
                self._first = packet
            if self._last is None or packet.steady >= self._last.steady:
                self._last = packet
            taken = packet.udp and self._take(packet, packet.udp)
            if taken or abs(packet.time - packet.steady - offset_s) > 0.001:  # The timeline must learn of a step.
                waiting.append(taken or _Waiting(packet, []))
                weight, offset_s = weight + packet.weight, packet.time - packet.steady
            while waiting and (packet.steady - waiting[0].packet.steady > _LOOK_AHEAD or weight > MOST_HELD):
                weight -= waiting[0].packet.weight
                yield from self._judge(waiting.popleft())
        while waiting:
            yield from self._judge(waiting.popleft())

    def _take(self, packet: Packet, udp: Udp) -> _Waiting | None:
        """Learn from a datagram. None for one that is no concern of ours."""
        if self._timeline:
            self._timeline.foresee(packet, udp)
        if packet.rejection:
            if damaged := but_for_its_crc(udp.data, packet.rejection):
                return _Waiting(packet, [], damaged)
            suspect = self._strays.add(packet, udp, packet.rejection, self._is_channel((udp.source, udp.target)))
            return _Waiting(packet, []) if suspect else None
        if udp.is_cut:
            if not (len(udp.data) < 2 or udp.data[:2] in FRAME_STARTS or self._is_channel((udp.source, udp.target))):
                self._unread[Unread(Cause.OTHER_UDP)] += 1
                return None
            self._unread[Unread(Cause.CUT)] += 1
        taken = []
        for frame in packet.frames or packet.rsds:
            if (channel := self._channel(_key(udp, frame))) is None:
                self._unread[BEYOND_THE_LIMIT] += not udp.is_cut
                return _Waiting(packet, [])
            taken.append(self._learn(packet, udp, frame, channel))
        return _Waiting(packet, taken)

    def _learn(self, packet: Packet, udp: Udp, frame: Frame, channel: ChannelSums) -> _Taken:
        if not isinstance(frame, Rsd):
            return _Taken(frame, channel, None, None)
        sender, stand = self._sender(frame), channel.foresee(packet.steady, frame)
        if frame.role is Role.MAIN and stand and not stand.repeats:
            sender.main_moved_at = packet.steady
        return _Taken(
            frame, channel, Verdict.UNVERIFIED if udp.is_cut else sender.learn(frame, frame.signature()), stand
        )

    def _channel(self, key: _Key) -> ChannelSums | None:
        if (channel := self._channels.get(key)) is None:
            # No flood of other senders may crowd out the station file's own links.
            if len(self._channels) >= MOST_CHANNELS and not (self._timeline and self._timeline.has_channel(*key)):
                return None
            channel = self._channels[key] = ChannelSums()
            self._by_pair.setdefault(key[2:], channel)
        return channel

    def _is_channel(self, pair: Pair) -> bool:
        known = pair in self._by_pair or pair[::-1] in self._by_pair
        return known or bool(self._timeline and self._timeline.has_path(*pair))

    def _judge(self, waiting: _Waiting) -> Iterator[dict[str, Any]]:
        packet, taken, damaged = waiting
        lines, sound, copies = [], None, 0
        if udp := packet.udp:
            for frame, channel, early, stand in taken:
                verdict = early or self._verdict(frame)
                if sound is None and verdict is Verdict.OK and isinstance(frame, Rsd):
                    sound = frame
                copies += (is_copy := channel.is_copy(packet, frame, stand))
                if not is_copy:
                    verdict = channel.add(packet, frame, verdict, stand, self._sender(frame).main_moved_at)
                if udp.is_cut:
                    channel.count("cut")
                else:
                    channel.tally(packet, verdict)
                    lines.append(_line(packet, udp, frame, verdict, is_copy))
            if packet.rejection:
                lines = self._unusable(packet, udp, damaged)
        notes: dict[str, Any] = {}
        if self._timeline:
            notes, entries = self._timeline.play(packet, sound, 0 < copies == len(taken))
            self._untold += entries
        for line in lines:
            line |= notes
            if self._untold:
                line["timeline"], self._untold = self._untold, []
            yield line

    def _unusable(self, packet: Packet, udp: Udp, damaged: Frame | None) -> list[dict[str, Any]]:
        """Its RSSP-I addresses may be what is damaged, so they open no channel."""
        claim = damaged or packet.claim
        channel = self._channels.get(_key(udp, claim)) if claim else None
        if damaged is None:
            if channel := channel or self._by_pair.get((udp.source, udp.target)):
                channel.count("malformed")
                channel.add_unusable(packet)
            return []
        if (channel := channel or self._channel((_UNKNOWN, _UNKNOWN, udp.source, udp.target))) is None:
            self._unread[BEYOND_THE_LIMIT] += 1
            return []
        channel.tally(packet, Verdict.CRC16)
        channel.add_unusable(packet)
        return [_line(packet, udp, damaged, Verdict.CRC16, False)]

    def _verdict(self, frame: Frame) -> Verdict:
        sender = self._sender(frame)
        if isinstance(frame, Ssr):
            return sender.judge_answer(frame)
        if isinstance(frame, Sse):
            self._sender(frame._replace(source=frame.target, target=frame.source)).requests.append(frame)
        return sender.judge(frame.counter, frame.enquiry if isinstance(frame, Sse) else frame.signature())

    def _sender(self, frame: Frame) -> Sender:
        key = frame.source, frame.target
        if key not in self._senders:
            self._senders[key] = Sender(self._timeline.identity(frame.source) if self._timeline else None)
        return self._senders[key]

    def summary(self) -> dict[str, Any]:
        """Call it once, after `lines`."""
        series, first, last = self._series, self._first, self._last
        malformed = list(self._strays.close(self._is_channel))
        verdicts: Counter[Verdict] = Counter()
        for sums in self._channels.values():
            verdicts.update(sums.verdicts)
        unread = (+self._unread).most_common()
        steps = [step._asdict() for step in series.steps.first]
        summary = {
            "frames": verdicts.total(),
            "packets": series.packets,
            "began": first and round(first.time, 6),
            "ended": last and round(last.time, 6),
            "verdicts": dict(verdicts),
            "passed_over": [{"cause": why.cause, "name": why.name or None, "packets": n} for why, n in unread],
            "malformed": malformed,
            "clock_steps": steps,
            "senders": self._sender_summaries(),
            "channels": [
                {
                    "source": _address(source),
                    "target": _address(target),
                    "from": str(one),
                    "to": str(other),
                    **sums.summary(first.steady, last.steady),
                }
                for (source, target, one, other), sums in sorted(self._channels.items(), key=lambda item: item[0])
                if first and last
            ],
            "warnings": [
                *series.warnings,
                *capped([why.words(count) for why, count in unread if why.cause not in HARMLESS]),
                *capped([step_words(step) for step in steps], series.steps.count),
                *(self._timeline.warnings() if self._timeline else ()),
            ],
        }
        if self._timeline:
            summary["timeline"] = self._untold + (self._timeline.run_until(last) if last else [])
            summary["links"] = self._timeline.summary()
        return summary

    def _sender_summaries(self) -> dict[str, Any]:
        summaries: dict[str, Any] = {}
        heard = {key[:2] for key in self._channels}
        for (source, target), sender in sorted(self._senders.items(), key=lambda item: item[0]):
            if (source, target) in heard:
                summary = summaries.setdefault(hex16(source), {"targets": {}})
                found = {
                    "sid": _lanes(sender.likely_sid),
                    "sid_checked": bool(sender.sids),
                    "other_sids": [_lanes(sid) for sid in sender.sids if sid != sender.likely_sid],
                    "dataver": _lanes(sender.dataver),
                }
                summary["targets"][hex16(target)] = found  # A station may use other constants on each link.
                summary |= {key: summary.get(key) or value for key, value in found.items()}
        return summaries


def _key(udp: Udp, frame: Frame) -> _Key:
    return frame.source, frame.target, udp.source, udp.target


def _line(packet: Packet, udp: Udp, frame: Frame, verdict: Verdict, is_copy: bool) -> dict[str, Any]:
    line = {
        "time": round(packet.time, 6),
        "packet": packet.number,
        "from": str(udp.source),
        "to": str(udp.target),
        "frame": _NAMES[type(frame)],
        "role": frame.role if isinstance(frame, Rsd) else Role.MAIN,
        "source": hex16(frame.source),
        "target": hex16(frame.target),
        "counter": frame.counter,
        "verdict": verdict,
    }
    if isinstance(frame, Rsd):
        line["system"], line["data"] = frame.system, frame.data.hex()
    if packet.file:
        line["file"] = packet.file
    if is_copy:
        line["duplicate"] = True
    return line


def _address(address: int) -> str:
    return hex16(address) if address >= 0 else "unknown"


def _lanes(lanes: Lanes | None) -> list[str] | None:
    return None if lanes is None else [hex32(lane) for lane in split(lanes)]
