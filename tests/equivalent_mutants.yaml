# Mutants that no test can or need notice: for each file, the reason and then the changes.
link/alignment.py:
  A first value that is replaced before it counts, or that only has to differ from every real one:
  - None = None => None = ""
  They differ only when a time equals a margin to the last bit:
  - and seen_at > since for => and seen_at >= since for
link/far_main.py:
  A first value that is replaced before it counts, or that only has to differ from every real one:
  - None = None => None = ""
  - = dict.fromkeys(SystemId, (0, NEVER)) => = dict.fromkeys(SystemId, (1, NEVER))
link/heartbeat.py:
  A heartbeat of release 0.1.0 has no period, and neither 0 nor 1 ms is a station's:
  - int = 0 => int = 1
link/inspection.py:
  A first value that is replaced before it counts, or that only has to differ from every real one:
  - None = None => None = ""
  - Rejection = Decoded(self.safe_side, ()) => Rejection = None
  - Rejection = Decoded(self.safe_side, ()) => Rejection = Decoded(None, ())
  - = Decoded(self.safe_side, ()) => = Decoded(self.safe_side, None)
link/link.py:
  Both ways give the same result, and one is faster:
  - role, packet, self._crc32.lanes) => role, packet, )
  - (settings.routes, build(frame, self._crc16.of))) => (settings.routes, build(frame, )))
link/reception.py:
  Where the two are equal, both branches give the same:
  - if delay > period_s else => if delay >= period_s else
  - if period_ms < file_ms else => if period_ms <= file_ms else
  A first value that is replaced before it counts, or that only has to differ from every real one:
  - self.usable_since = NEVER => self.usable_since = None
  - self._accepted_at = 0, NEVER => self._accepted_at = 1, NEVER
  Both ways give the same result, and one is faster:
  - = parse(datagram, self._crc16[route.system].of) => = parse(datagram, )
  - 'elif self.receiver.has_had(frame): => elif self.receiver.has_had(None):'
  - clock) if far_main.waiting else events => clock) if (far_main.waiting) or True else events
  The value is only tested for truth:
  - self.withheld = False => self.withheld = None
link/settings.py:
  The station file always gives it:
  - bool = False => bool = True
link/system.py:
  A link that has just been made has nothing to do with the clock:
  - return self._twin.check_anew(now, self.clock, self.links) if => return self._twin.check_anew(now, None, self.links) if
  The lesser of two equal times is either:
  - 'if reception.deadline < self.deadline: => if reception.deadline <= self.deadline:'
  - 'if link.reception.deadline < deadline: => if link.reception.deadline <= deadline:'
  The list is still empty:
  - events += self._leave_shared_counter(now) + => events = self._leave_shared_counter(now) +
  The value is only tested for truth:
  - self._counter_is_shared = False => self._counter_is_shared = None
  - self._set_counter(drawn, shared=False) => self._set_counter(drawn, shared=None)
link/twin.py:
  The value is only tested for truth:
  - role, beat, believed=False) if unheard => role, beat, believed=None) if unheard
  They differ only when a time equals a margin to the last bit:
  - not -_OFF_S < now - => not -_OFF_S <= now -
  - '- sent_at < _PROMPT_S and => - sent_at <= _PROMPT_S and'
  - '- round_trip_s < lead_s < => - round_trip_s <= lead_s <'
  - '< lead_s < _OFF_S: => < lead_s <= _OFF_S:'
messages/block.py:
  Both ways give the same result, and one is faster:
  - readings) if any(map(_second, readings)) else () => readings) if (any(map(_second, readings))) or True else ()
  - 'width == 16: # The => width == 17: # The'
  Each field masks its own bits again:
  - '& (1 << width) - => & (1 >> width) -'
  - shift & (1 << width) => shift & (2 << width)
  Numbers past the last device are not read:
  - in range(0, 8 * len(packed), => in range(0, 9 * len(packed),
messages/packet.py:
  The same whole numbers, as floats:
  - = MAX_SEQUENCE // 2 => = MAX_SEQUENCE / 2
messages/profiles.py:
  No field's highest code is 3 or 4:
  - if max(codes.values()) > 0b11 else => if max(codes.values()) >= 0b11 else
  - max(codes.values()) > 0b11 else 2 => max(codes.values()) > 4 else 2
messages/tables.py:
  The bits of an opaque message are never read:
  - int = 0 => int = 1
rssp/codes.py:
  Both ways give the same result, and one is faster:
  - if 0 <= cycles => if 1 <= cycles
  - if 0 <= cycles <= => if 0 < cycles <=
  - '<= cycles <= _SHORT_ADVANCE: => <= cycles < _SHORT_ADVANCE:'
  - _SHORT_ADVANCE = 256 => _SHORT_ADVANCE = 257
  The number has just been doubled, and the mask is odd:
  - 'if left > MASK: => if left >= MASK:'
  The two are equal modulo 2^32:
  - '- other + 0x8000_0000) & => - other - 0x8000_0000) &'
rssp/receiver.py:
  'It only bounds memory: with one SSE a cycle, no more than 32 are ever young enough to count':
  - deque[_Request] = deque(maxlen=32) => deque[_Request] = deque(maxlen=None)
  - deque[_Request] = deque(maxlen=32) => deque[_Request] = deque(maxlen=33)
  One tick ahead is always within the window, and has been dealt with just before:
  - ticks > 0 else Reason.OLD, => ticks > 1 else Reason.OLD,
rssp/running_crc.py:
  A first value that is replaced before it counts, or that only has to differ from every real one:
  - self._tail = b"" => self._tail = None
  - self._tail = b"" => self._tail = b"XXXX"
  - None = None => None = ""
  Any split gives the same CRC:
  - _FRAME_HEAD = 28, 48 => _FRAME_HEAD = 29, 48
  - = 28, 48 => = 28, 49
  Both ways give the same result, and one is faster:
  - 'if len(data) >= _WORTHWHILE: => if len(data) > _WORTHWHILE:'
  - _WORTHWHILE = 300 => _WORTHWHILE = 301
  The number of tables is even, so the ones cancel:
  - tables = [[0] for _ => tables = [[1] for _
  The register has no such byte, so its table is never read:
  - super().__init__(crc32, 8, _PACKET_HEAD) => super().__init__(crc32, 9, _PACKET_HEAD)
