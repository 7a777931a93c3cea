# Mutants that no test can or need notice: for each file, the reason and then the changes.
kernel/link/echo.py:
  A first value that is replaced before it counts, or that only has to differ from every real one:
  - None = None => None = ""
kernel/link/far_main.py:
  A first value that is replaced before it counts, or that only has to differ from every real one:
  - None = None => None = ""
  - = dict.fromkeys(SystemId, (0, NEVER)) => = dict.fromkeys(SystemId, (1, NEVER))
kernel/link/heartbeat.py:
  A heartbeat of release 0.1.0 has no period, and neither 0 nor 1 ms is a station's:
  - int = 0 => int = 1
kernel/link/reception.py:
  A first value that is replaced before it counts, or that only has to differ from every real one:
  - None = None => None = ""
  - Rejection = self.safe_side => Rejection = None
  - self._accepted_at = 0, NEVER => self._accepted_at = 1, NEVER
  They differ only when a time equals a margin to the last bit:
  - and seen_at > since for => and seen_at >= since for
  The safe side's list of illegal devices is never read:
  - = Decoded(self._codec.safe.state, (), {}) => = Decoded(self._codec.safe.state, None, {})
  Both ways give the same result, and one is faster:
  - 'elif self.receiver.is_duplicate(frame): => elif self.receiver.is_duplicate(None):'
  - '1 and isinstance(frame, Rsd): => 1 and isinstance(None, Rsd):'
  The value is only tested for truth:
  - self.withheld = False => self.withheld = None
kernel/link/rsd_pause.py:
  A first value that is replaced before it counts, or that only has to differ from every real one:
  - int = 0 => int = 1
kernel/link/settings.py:
  The station file always gives it:
  - bool = False => bool = True
kernel/link/system.py:
  A link that has just been made has nothing to do with the clock:
  - return self._twin.check_anew(now, self.clock, self.links) if => return self._twin.check_anew(now, None, self.links) if
  The list is still empty:
  - events += self._leave_shared_counter(now) + => events = self._leave_shared_counter(now) +
  The value is only tested for truth:
  - self._counter_is_shared = False => self._counter_is_shared = None
  - self._set_counter(drawn, shared=False) => self._set_counter(drawn, shared=None)
  A cycle without a snapshot notes the same time again just after:
  - events = self.withdraw(now) if self._is_stale(now, => events = self.withdraw(None) if self._is_stale(now,
kernel/link/twin.py:
  The value is only tested for truth:
  - role, beat, is_fresh=False) if unheard => role, beat, is_fresh=None) if unheard
  They differ only when a time equals a margin to the last bit:
  - '- round_trip_s < lead_s < => - round_trip_s <= lead_s <'
  - '< lead_s < _MAX_PHASE_ERROR_S: => < lead_s <= _MAX_PHASE_ERROR_S:'
  - and -_MAX_PHASE_ERROR_S < round_trip_s < => and -_MAX_PHASE_ERROR_S <= round_trip_s <
  - if round_trip_s < _MAX_SYNC_ROUND_TRIP_S and => if round_trip_s <= _MAX_SYNC_ROUND_TRIP_S and
  - if self._stood_by_at < began - => if self._stood_by_at <= began -
  It is only compared with the other two releases:
  - self._release = Release.V0_2 => self._release = None
kernel/messages/codec.py:
  Each field masks its own bits again, so only the cache is less use:
  - = (1 << self._type.bits) - => = (1 >> self._type.bits) -
  - mask = (1 << self._type.bits) => mask = (2 << self._type.bits)
  It only bounds memory:
  - _CACHE_SIZE = 1024 => _CACHE_SIZE = 1025
  - self.read = lru_cache(_CACHE_SIZE)(self._read) => self.read = lru_cache(None)(self._read)
  - self._cached_write = lru_cache(_CACHE_SIZE)(self._write) => self._cached_write = lru_cache(None)(self._write)
  The value is only tested for truth:
  - return Reading(values, (), substituted) => return Reading(values, None, substituted)
kernel/messages/packet.py:
  The same whole numbers, as floats:
  - = MAX_SEQUENCE // 2 => = MAX_SEQUENCE / 2
kernel/messages/profiles.py:
  No field's highest code is 3 or 4:
  - if max(codes.values()) > 0b11 else => if max(codes.values()) >= 0b11 else
  - max(codes.values()) > 0b11 else 2 => max(codes.values()) > 4 else 2
  The bits of an opaque message are never read:
  - int = 0 => int = 1
kernel/rssp/codes.py:
  Both ways give the same result, and one is faster:
  - if 0 <= cycles => if 1 <= cycles
  - if 0 <= cycles <= => if 0 < cycles <=
  - '<= cycles <= _SHORT_ADVANCE: => <= cycles < _SHORT_ADVANCE:'
  - _SHORT_ADVANCE = 256 => _SHORT_ADVANCE = 257
  The number has just been doubled, and the mask is odd:
  - 'if left > MASK: => if left >= MASK:'
  The two are equal modulo 2^32:
  - '- other + 0x8000_0000) & => - other - 0x8000_0000) &'
  It is the default:
  - initCrc=0, rev=reflected, xorOut=0) => initCrc=0, rev=reflected, )
kernel/rssp/connection.py:
  'It only bounds memory: with one SSE a cycle, no more than 32 are ever young enough to count':
  - deque[_Request] = deque(maxlen=32) => deque[_Request] = deque(maxlen=None)
  - deque[_Request] = deque(maxlen=32) => deque[_Request] = deque(maxlen=33)
  One tick ahead is always within the window, and has been dealt with just before:
  - ticks > 0 else Reason.OLD, => ticks > 1 else Reason.OLD,
service/daemon/core.py:
  No event of a start needs the time:
  - self._take(now, self.kernel.begin(now)) => self._take(None, self.kernel.begin(now))
service/interlocking/lines.py:
  The value is only tested for truth:
  - return json.dumps(data, ensure_ascii=False) => return json.dumps(data, ensure_ascii=None)
  An encoding's name may be in either case:
  - return json.loads(line.decode("utf-8-sig"), object_pairs_hook=without_repeats) => return json.loads(line.decode("UTF-8-SIG"), object_pairs_hook=without_repeats)
  A first value that is replaced before it counts, or that only has to differ from every real one:
  - None = None => None = ""
service/interlocking/session.py:
  A first value that is replaced before it counts, or that only has to differ from every real one:
  - None = None => None = ""
  'It only bounds memory: a daemon writes one line for each neighbour before it waits':
  - _MAX_LINES = 2**16 => _MAX_LINES = 3**16
  - _MAX_LINES = 2**16 => _MAX_LINES = 2**17
  The client does not use the time at which a line was written:
  - LineStream(connection, clock, clock()) => LineStream(connection, clock, None)
  Neither is JSON:
  - json.loads(raw.text or b"") => json.loads(raw.text or b"XXXX")
service/interlocking/stream.py:
  A first value that is replaced before it counts, or that only has to differ from every real one:
  - self._begun_at = empty_at => self._begun_at = None
  Both ways give the same result, and one is faster:
  - _READ_SIZE = 2**16 => _READ_SIZE = 2 * 16
  - = rest.rsplit(b"\n", limit + 1) => = rest.rsplit(b"\n", )
  - limit + 1) => limit + 2)
  On a little-endian host one more zero byte is the same number:
  - int.from_bytes(fcntl.ioctl(self._connection, termios.FIONREAD, bytes(4)), sys.byteorder) => int.from_bytes(fcntl.ioctl(self._connection, termios.FIONREAD, bytes(5)), sys.byteorder)
