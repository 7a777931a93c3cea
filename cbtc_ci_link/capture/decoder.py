"""Finds the RSSP-I frames in a capture, verifies them and sums them up, in one pass and in bounded memory."""

from collections import Counter, deque
from collections.abc import Iterator
from typing import Any, NamedTuple

from cbtc_ci_link.capture.channels import ChannelSums
from cbtc_ci_link.capture.reader import Captured, CaptureReader
from cbtc_ci_link.capture.replay import Entry
from cbtc_ci_link.capture.senders import Sender, Verdict
from cbtc_ci_link.capture.timeline import Timeline
from cbtc_ci_link.link.settings import Address
from cbtc_ci_link.rejection import Reason, Rejection
from cbtc_ci_link.rssp.codes import Lanes, crc16, split
from cbtc_ci_link.rssp.frames import Frame, Role, Rsd, Sse, Ssr, parse
from cbtc_ci_link.text import hex16, hex32

_LOOK_AHEAD = 4.0
"""A sender's first frames are verified by those that follow, so a frame is judged this many seconds later."""
_MOST_WAITING = 20_000
_MOST_CHANNELS = 20_000


class _Waiting(NamedTuple):
    datagram: Captured
    frames: list[Frame]
    verdicts: list[Verdict | None]


class Decoder:
    def __init__(self, reader: CaptureReader, timeline: Timeline | None) -> None:
        self._reader = reader
        self._timeline = timeline
        self._senders: dict[tuple[int, int], Sender] = {}
        self._channels: dict[tuple[int, int, Address, Address], ChannelSums] = {}
        self._untold: list[Entry] = []
        self._overflow = 0

    def lines(self) -> Iterator[dict[str, Any]]:
        """One for each frame. With a station file, `timeline` holds what happened since the line before."""
        waiting: deque[_Waiting] = deque()
        for datagram in self._reader:
            if taken := self._take(datagram):
                waiting.append(taken)
            while waiting and (datagram.time - waiting[0].datagram.time > _LOOK_AHEAD or len(waiting) > _MOST_WAITING):
                yield from self._judge(waiting.popleft())
        while waiting:
            yield from self._judge(waiting.popleft())

    def _take(self, datagram: Captured) -> _Waiting | None:
        verdicts: list[Verdict | None]
        try:
            frames = parse(datagram.data)
        except Rejection as rejection:
            if not (frames := _but_for_its_crc(datagram.data, rejection)):
                return None
            return _Waiting(datagram, frames, [Verdict.CRC16])
        if len(self._channels) >= _MOST_CHANNELS and _key(datagram, frames[0]) not in self._channels:
            self._overflow += len(frames)
            return None
        verdicts = [self._sender(f).learn(f, f.signature()) if isinstance(f, Rsd) else None for f in frames]
        if self._timeline:
            self._timeline.foresee(datagram, frames)
        return _Waiting(datagram, frames, verdicts)

    def _judge(self, waiting: _Waiting) -> Iterator[dict[str, Any]]:
        datagram, frames, early = waiting
        verdicts = [verdict or self._verdict(frame) for frame, verdict in zip(frames, early, strict=True)]
        notes: dict[str, Any] = {}
        if self._timeline:
            sound = (f for f, v in zip(frames, verdicts, strict=True) if isinstance(f, Rsd) and v is Verdict.OK)
            notes, entries = self._timeline.play(datagram, [] if Verdict.CRC16 in early else frames, next(sound, None))
            self._untold += entries
        for frame, verdict in zip(frames, verdicts, strict=True):
            key = _key(datagram, frame)
            if verdict is Verdict.CRC16:  # Its addresses may be what is damaged.
                key = key if key in self._channels else (-1, -1, datagram.source, datagram.target)
                self._channels.setdefault(key, ChannelSums()).verdicts[verdict] += 1
            else:
                if key not in self._channels:
                    self._channels[key] = ChannelSums()
                verdict = self._channels[key].add(datagram.time, frame, verdict)
            line = _line(datagram, frame, verdict) | notes
            if self._untold:
                line["timeline"], self._untold = self._untold, []
            yield line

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
        """Call it after `lines`."""
        verdicts: Counter[Verdict] = sum((sums.verdicts for sums in self._channels.values()), Counter())
        warnings = self._reader.warnings + (self._timeline.warnings() if self._timeline else [])
        if self._overflow:
            warnings.append(f"{self._overflow} frames were passed over, beyond the limit of {_MOST_CHANNELS} channels")
        summary = {
            "frames": verdicts.total(),
            "packets": self._reader.packets,
            "verdicts": dict(verdicts),
            "senders": self._sender_summaries(),
            "channels": [
                {
                    "source": _address(source),
                    "target": _address(target),
                    "from": str(one),
                    "to": str(other),
                    **sums.summary(),
                }
                for (source, target, one, other), sums in sorted(self._channels.items(), key=lambda item: item[0])
            ],
            "warnings": warnings,
        }
        if self._timeline:
            summary["timeline"] = self._timeline.run_until(self._reader.last_time)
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
                    "sid_checked": bool(sender.sid),
                    "dataver": _lanes(sender.dataver),
                }
                summary["targets"][hex16(target)] = found  # A station may use other constants on each link.
                summary |= {key: summary.get(key) or value for key, value in found.items()}
        return summaries


def _key(datagram: Captured, frame: Frame) -> tuple[int, int, Address, Address]:
    return frame.source, frame.target, datagram.source, datagram.target


def _but_for_its_crc(data: bytes, rejection: Rejection) -> list[Frame]:
    """The frame that a datagram would be with a right CRC-16. Other traffic all but never has the shape and size."""
    try:
        return (
            parse(data[:-2] + crc16(data[:-2]).to_bytes(2, "little"))[-1:] if rejection.reason is Reason.CRC16 else []
        )
    except Rejection:
        return []


def _line(datagram: Captured, frame: Frame, verdict: Verdict) -> dict[str, Any]:
    line = {
        "time": round(datagram.time, 6),
        "from": str(datagram.source),
        "to": str(datagram.target),
        "frame": type(frame).__name__.lower(),
        "role": frame.role if isinstance(frame, Rsd) else Role.MAIN,
        "source": hex16(frame.source),
        "target": hex16(frame.target),
        "counter": frame.counter,
        "verdict": verdict,
    }
    return line | {"system": frame.system, "data": frame.data.hex()} if isinstance(frame, Rsd) else line


def _address(address: int) -> str:
    return hex16(address) if address >= 0 else "unknown"


def _lanes(lanes: Lanes | None) -> list[str] | None:
    return None if lanes is None else [hex32(lane) for lane in split(lanes)]
