"""Another vendor's interlocking, made of the reference implementation alone. It can be given any one fault.

A fault has the name of the case that must find it. A habit is something that `conform` must let pass.
"""

import struct
from math import inf

from tests.support import reference
from tests.support.reference import NO_ECHO, message, sealed
from tests.support.stations import CONSTANTS, DATA_VERSION, IDS, settings_of
from tests.tools.conform.world import CAMET, CTCS2

MAX_SEQUENCE = 2**31 - 1
US, THEM = CONSTANTS["Y"], CONSTANTS["X"]
INTERFACE_TYPES = {CTCS2: 0x0626, CAMET: 0x0606}

SAFE = {
    CTCS2: {0x0202: "0199f1", 0x0204: "0200550057", 0x020C: "", 0x0305: "01fd"},
    CAMET: {0x0203: "011809", 0x0204: "02001502001702", 0x0206: "01fd", 0x020C: ""},
}
"""`world.DEVICES` on their safe side, from the standards' tables."""
BITS = {CTCS2: {0x0202: 16, 0x0204: 16, 0x0305: 2}, CAMET: {0x0203: 16, 0x0204: 24, 0x0206: 2}}
_WRONG_CONTENT = {
    "sends.message_lengths": {CTCS2: {0x0305: "01fdff"}, CAMET: {0x0206: "01fdff"}},
    "sends.message_types": {CTCS2: {0x0307: "00"}, CAMET: {0x020A: "00"}},
    "sends.counts": {CTCS2: {0x0305: "02f5"}, CAMET: {0x0206: "02f5"}},
    "sends.padding": {CTCS2: {0x0305: "0101"}, CAMET: {0x0206: "0101"}},
    "sends.reserved_bits": {CTCS2: {0x0202: "019901"}, CAMET: {0x0203: "0118f9"}},
    "sends.codes": {CTCS2: {0x0305: "01fc"}, CAMET: {0x0206: "01fc"}},
    "sends.unused_fields": {CTCS2: {0x0204: "0200550055"}, CAMET: {0x0204: "02001502001502"}},
    "sends.fault_lock": {CTCS2: {0x0202: "0195f1"}},
    "sends.overlap": {CTCS2: {0x0204: "0200950057"}, CAMET: {0x0204: "02001501001702"}},
    "sends.dark_signal": {CAMET: {0x0204: "02001602001702"}},
}
_WRONG_HEADER = {
    "sends.interface_type": {"kind": 0x2606},
    "sends.source_id": {"source": 7},
    "sends.target_id": {"target": 7},
    "sends.data_version": {"data_version": 7},
    "sends.protocol_version": {"protocol": 7},
    "sends.sequence": {"sequence": 0},
    "sends.echo": {"echo": 7},
    "sends.packet_length": {"length": 7},
}


def _between(earlier, later):
    return (later - earlier + MAX_SEQUENCE // 2) % MAX_SEQUENCE - MAX_SEQUENCE // 2


def _ahead(counter, other):
    return (counter - other + 2**31) % 2**32 - 2**31


class VendorInterlocking:
    """A neighbour with one or two systems. Each deviation is the name of a fault or of a habit."""

    def __init__(self, data, *deviations, every=7):
        """A fault in what it sends shows in one cycle of `every`, so that the link can still come up."""
        systems = settings_of(data)
        self.deviations = set(deviations)
        self.every = every
        self.profile = data["neighbours"]["X"]["profile"]
        self.channels = [system.links[0].channels for system in systems]
        self.locals = {channel.local for channels in self.channels for channel in channels}
        self.by_source = {(channel.local, tuple(channel.remote)): channel for channel in self.channels[0]}
        self.period = 0.2 if self.has("sends.period") else systems[0].period_ms / 1000
        self.timeout = systems[0].links[0].timeout_ms / 1000
        if self.has("timers.timeout"):
            self.timeout += 1.0
        if self.has("short_timeout"):
            self.timeout -= 1.0
        self.their_period_ms = systems[0].links[0].period_ms
        self.tolerance = 3 if self.has("tolerates_two") else 9
        self.deadline = 0.11
        self.cycle = 40
        self.timestamps = {40: (0x1357_9BDF, 0x2468_ACE1)}
        self.alignment = self.echo = self.last_frame = self.followed = self.last_asked = None
        self.is_fresh = False
        self.accepted_at = self.heard_at = self.ignores_until = -inf
        self.asked = set()
        self.answered = []
        self.alignments = 0
        self.copies = 0
        self.out = []
        self.arrived = {}

    def has(self, *deviations):
        return not self.deviations.isdisjoint(deviations)

    def now_and_then(self, deviation):
        return deviation in self.deviations and self.cycle % self.every == 0

    def take(self):
        out, self.out = self.out, []
        return out

    def advance(self, now):
        self.cycle += 1
        self.timestamps[self.cycle] = reference.step(self.timestamps[self.cycle - 1])
        self.deadline += self.period * (1.1 if self.has("sends.rate") else 1)
        if self.has("sends.jitter"):
            self.deadline += 0.15 * (-1) ** self.cycle
        if self.echo and now - self.accepted_at >= self.timeout and not self.has("timers.echo_ends"):
            self.echo = None
            self.ignores_until = now + 7 if self.has("timers.recovery") else -inf
        if self.has("no_rsd_with_sse") and self.last_asked == self.cycle - 1:
            return
        is_hung_up = self.has("hangs_up") and self.alignments and now - self.accepted_at > 0.3
        if is_hung_up or (self.has("falls_silent") and self.alignments and not self.echo):
            return
        for system, channels in enumerate(self.channels[: 1 if self.has("silent_standby") else 2]):
            role = 1 if system == 0 or self.has("sends.one_main") else 2
            for channel in channels:
                if self.has("ignores_our_standby") and channel.system == "II":
                    continue
                if not (self.has("sends.every_channel") and channel.network == "B"):
                    self.out += [(channel, frame) for frame in self._frames(role, 0x80 + system, channel.network)]

    def _frames(self, role, kind, network):
        timestamps = self.timestamps[self.cycle]
        target = THEM.address ^ self.now_and_then("sends.addresses")
        if self.now_and_then("sends.safety_codes"):
            timestamps = timestamps[0], timestamps[1] ^ 1
        packets = [self._packet("aa" if network == "B" and self.now_and_then("sends.same_bytes") else "")]
        if self.now_and_then("sends.one_a_cycle"):
            packets.append(self._packet("bb"))
        for packet in packets:
            frame = reference.rsd(US, target, self.cycle, timestamps, packet, role, kind)
            yield frame[:-1] + bytes([frame[-1] ^ self.now_and_then("sends.crc16")])
        if self.now_and_then("sends.frames"):
            yield frame[:30]

    def _packet(self, vendor_data):
        echo, at_receipt = self.echo or (NO_ECHO, NO_ECHO)
        if self.echo and self.has("timers.receipt"):
            at_receipt = self.cycle
        header = {"kind": INTERFACE_TYPES[self.profile], "source": IDS["Y"], "target": IDS["X"], "protocol": 1}
        header |= {"data_version": DATA_VERSION, "sequence": self.cycle, "period": round(1000 * self.period)}
        header |= {"echo": echo, "at_receipt": 0 if not self.echo and self.has("half_blind") else at_receipt}
        if self.echo and self.now_and_then("sends.receipt"):
            header["at_receipt"] -= 9
        contents = SAFE[self.profile] | {0x020C: vendor_data}
        for deviation in filter(self.now_and_then, self.deviations):
            header |= _WRONG_HEADER.get(deviation, {})
            contents |= _WRONG_CONTENT.get(deviation, {}).get(self.profile, {})
        reserved = int(self.now_and_then("sends.reserved_bytes"))
        codes = sorted(contents, reverse=self.has("sends.message_order"))
        return reference.packet(b"".join(message(c, bytes.fromhex(contents[c]), reserved) for c in codes), **header)

    def _send(self, frame):
        self.out += [(channel, frame) for channel in self.channels[0]]

    def receive(self, now, local, source, frame):
        channel = self.by_source.get((local, source))
        if channel is None or now < self.ignores_until:
            return
        self.arrived[channel.network] = self.arrived[channel.system] = now
        role, kind, sender, target, counter = struct.unpack_from("<BBHHI", frame)
        if (
            (sealed(frame[:-2]) != frame and not self.has("rejects.crc16"))
            or (sender != THEM.address and not self.has("rejects.source_address"))
            or (target != US.address and not self.has("rejects.target_address"))
            or (role not in (1, 2) and not self.has("rejects.frame_role"))
            or (kind not in (0x80, 0x81, 0x90, 0x91) and not self.has("rejects.frame_type"))
        ):
            return
        if kind == 0x90:
            self._answer(frame, channel)
        elif kind == 0x91:
            self._align(frame, counter)
        elif role == 2 and not self.has("rejects.standby_data"):
            self.accepted_at = now if self.has("timers.standby_alone") else self.accepted_at
        elif self._is_usable(now, channel, frame) and self._is_next(now, kind, counter, frame):
            self._take(now, frame[20:-2])

    def _answer(self, sse, channel):
        if sse in self.answered or (channel.system == "II" and self.has("sends.ssr_to_standby")):
            return
        timestamps = self.timestamps[self.cycle]
        self._send(reference.ssr(US, sse, self.cycle, (timestamps[0] ^ self._has_wrong_answer(), timestamps[1])))
        self.answered.append(sse)

    def _has_wrong_answer(self):
        """Not the first answers, or the link would not come up."""
        return self.has("sends.ssr") and self.cycle > 46

    def _align(self, ssr, counter):
        asked, *answer = struct.unpack_from("<III", ssr, 10)
        if self.has("rejects.other_sse") and self.asked:
            asked = self.last_asked
        if asked not in self.asked and not self.has("rejects.unasked_ssr", "rejects.stray_ssr"):
            return
        if asked not in self.timestamps:
            return
        self.asked.discard(asked)
        enquiry = [US.sid[i] ^ self.timestamps[asked][i] for i in (0, 1)]
        self.alignment = counter, tuple(answer[i] ^ enquiry[i] ^ THEM.sid[i] ^ THEM.dataver[i] for i in (0, 1))
        self.alignments += 1
        self.is_fresh = True
        self.followed = None

    def _ask(self):
        if self.last_asked != self.cycle:
            self.asked = {self.cycle}
            self.last_asked = self.cycle
            self._send(reference.sse(US, THEM.address, self.cycle, self.timestamps[self.cycle]))

    def _is_usable(self, now, channel, frame):
        def is_missed(path):
            return now - self.arrived.get(path, 0.0) > 0.4

        if frame == self.last_frame:
            self.copies += 1
        return not (
            (struct.unpack_from("<H", frame, 10)[0] != len(frame) - 14 and not self.has("rejects.frame_length"))
            or (self.has("survives.network_a_alone") and is_missed("B"))
            or (self.has("survives.network_b_alone") and channel.network == "B")
            or (self.has("survives.silent_standby") and is_missed("II"))
            or (
                self.has("survives.switch_over")
                and channel.system == "II"
                and now - self.accepted_at < self.timeout + 1
            )
        )

    def _is_next(self, now, kind, counter, frame):
        """Whether RSSP-I lets the frame through. It asks for alignment where it must."""
        timestamps = tuple(
            code ^ reference.crc32(frame[20:-2], i) ^ THEM.sid[i] ^ reference.CHECK_WORDS[i]
            for i, code in enumerate(struct.unpack_from("<II", frame, 12))
        )
        if self.alignment is None or (self.has("asks_at_switch_over") and self.followed not in (None, kind)):
            self.alignment = None
            return self._ask()
        gap = counter - self.alignment[0] if self.has("survives.counter_wrap") else _ahead(counter, self.alignment[0])
        if -self.tolerance <= gap <= 0:
            if self.has("survives.slow_network") and gap < 0 and not self.is_fresh:
                self.echo = None
                self.ignores_until = now + 0.3
            if self.has("survives.copies") and self.copies > 3:
                self.echo = None
                self.ignores_until = now + 0.3
                self.copies = 0
            is_copy = frame == self.last_frame
            return not self.is_fresh and (
                (gap == 0 and self.has("rejects.repeated_frame" if is_copy else "rejects.repeated_counter"))
                or (gap < 0 and self.has("rejects.older_frame", "rejects.older_counter"))
            )
        if not 0 < gap <= self.tolerance:
            if not (self.has("rejects.unaligned") and gap > 0):
                return self._out_of_step(now, kind, gap)
        elif not self._verifies(timestamps, gap):
            return self._ask()
        if self.has("survives.short_loss") and gap > 1 and not self.is_fresh:
            self.alignment = counter, timestamps
            self.echo = None
            return False
        self.alignment = counter, timestamps
        self.is_fresh = False
        self.followed = kind
        self.heard_at = now
        self.last_frame = frame
        self.copies = 0
        return True

    def _verifies(self, timestamps, gap):
        expected = reference.step(self.alignment[1], gap)
        for lane in (0, 1):
            is_waived = self.has(f"rejects.code_lane_{lane + 1}")
            is_waived |= self.is_fresh and self.has(f"rejects.answer_lane_{lane + 1}")
            if timestamps[lane] != expected[lane] and not is_waived:
                return False
        return True

    def _out_of_step(self, now, kind, gap):
        if self.has("survives.counter_wrap") and gap < -(2**31) and self.echo:
            return False
        if not (
            (self.has("idle_timer") and gap < 0 and now - self.heard_at < 10 * self.period)
            or (self.has("survives.long_loss") and 0 < gap < 1000)
            or (self.has("survives.restart") and gap > 1000)
            or (self.has("survives.restart_from_1") and gap < 0)
            or (self.has("survives.switch_over_anew") and kind != self.followed)
        ):
            self._ask()
        return False

    def _take(self, now, packet):
        header = dict(zip(reference.HEADER_FIELDS, struct.unpack_from(">HIIIIHIIB", packet), strict=True))
        if self.has("timers.rejected_packets"):
            self.accepted_at = now
        if self.deviations.issuperset(self._faults(header, packet)):
            self.echo = header["sequence"], self.cycle
            self.accepted_at = now

    def _faults(self, header, packet):
        """The checks that the packet fails."""
        sequence, echo, at_receipt = header["sequence"], header["echo"], header["at_receipt"]
        stated = int.from_bytes(packet[29:31])
        wrong = {
            "rejects.interface_type": header["kind"] != INTERFACE_TYPES[self.profile],
            "rejects.source_id": header["source"] != IDS["X"],
            "rejects.target_id": header["target"] != IDS["Y"],
            "rejects.data_version": header["data_version"] != DATA_VERSION,
            "rejects.protocol_version": header["protocol"] != 1,
            "rejects.sequence_zero": sequence == 0,
            "rejects.sequence_high": sequence > MAX_SEQUENCE,
            "rejects.period_zero": header["period"] == 0,
            "rejects.period_other": header["period"] not in (0, self.their_period_ms),
            "rejects.packet_length_high": stated > len(packet) - 31,
            "rejects.packet_length_low": stated < len(packet) - 31,
            "rejects.packet_size": len(packet) > 1000,
            "never": bool(self.echo)
            and self.has("survives.sequence_wrap")
            and self.echo[0] - sequence > MAX_SEQUENCE - 99,
        }
        if NO_ECHO in (echo, at_receipt):
            wrong["never"] |= bool(self.echo) and self.has("survives.no_echo")
        else:
            held = _between(at_receipt, sequence) if sequence else 0
            wrong["rejects.echo_high"] = echo > MAX_SEQUENCE
            wrong["rejects.receipt_high"] = at_receipt > MAX_SEQUENCE
            wrong["rejects.echo_ahead"] = _between(echo, self.cycle) < 0
            wrong["rejects.receipt_ahead"] = held < 0
            delay = _between(echo, self.cycle) * self.period - max(held, 0) * header["period"] / 1000
            wrong["rejects.late"] = delay >= self.timeout
        return {check for check, fails in wrong.items() if fails} | set(self._body_faults(packet[31:]))

    def _body_faults(self, body):
        seen, at = [], 0
        while at < len(body):
            length, code, reserved = struct.unpack_from(">HHH", body, at)
            size = length - 4
            if code in BITS[self.profile]:
                agreed, count = int(SAFE[self.profile][code][:2], 16), body[at + 6]
                size = 1 + (max(agreed, count) * BITS[self.profile][code] + 7) // 8
                if count != agreed:
                    yield "rejects.count_high" if count > agreed else "rejects.count_low"
                if length - 4 != size:
                    yield "rejects.message_length_high" if length - 4 > size else "rejects.message_length_low"
            if reserved:
                yield "rejects.reserved_bytes"
            if code in seen:
                yield "rejects.type_repeated"
            if code not in SAFE[self.profile] and len(body) < 900:
                yield "rejects.type_unknown"
            seen.append(code)
            at += 6 + size
        if not set(seen) >= SAFE[self.profile].keys():
            yield "rejects.type_missing"


class OneFrameACycle(VendorInterlocking):
    """A stack that keeps the draft's rule of one frame a cycle, and forgets a pending answer at the next datagram.

    While it is not aligned it sends only SSEs. With `only_newest` it reads no other datagram of a cycle.
    """

    def __init__(self, data, *deviations, only_newest, phase=0.11):
        super().__init__(data, *deviations)
        self.deadline = phase
        self.only_newest = only_newest
        self.waiting = []
        self.request = None

    def receive(self, now, local, source, frame):
        self.waiting.append((local, source, frame))

    def advance(self, now):
        for datagram in self.waiting[-1:] if self.only_newest else self.waiting:
            self.request = None
            super().receive(now, *datagram)
        self.waiting = []
        super().advance(now)
        timestamps = self.timestamps[self.cycle]
        if now - self.heard_at > self.timeout and not self.is_fresh:
            self.alignment = None
        if self.request:
            self.out = []
            answer = timestamps[0] ^ (self.has("sends.ssr") and self.cycle > 56), timestamps[1]
            self._send(reference.ssr(US, self.request, self.cycle, answer))
        elif self.alignment is None:
            self.out = []
            self.asked = {self.cycle} | {cycle for cycle in self.asked if cycle > self.cycle - 3}
            self.last_asked = self.cycle
            self._send(reference.sse(US, THEM.address, self.cycle, timestamps))
        self.request = None

    def _answer(self, sse, _channel):
        self.request = sse

    def _ask(self):
        self.alignment = None
