"""The sending half of an RSSP-I connection."""

from cbtc_ci_link.kernel.rssp.codes import CHECK_WORD, MASK, Lanes, advance, crc32
from cbtc_ci_link.kernel.rssp.frames import Identity, Role, Rsd, Sse, Ssr, SystemId


class Sender:
    """Makes one station's frames. Cycles count on past 2^32: only the wire's counter wraps, not the timestamp."""

    def __init__(self, identity: Identity, system: SystemId, timestamp_0: Lanes | None = None) -> None:
        self._identity = identity
        self._system = system
        self._cycle = 0
        self._timestamp = identity.sid if timestamp_0 is None else timestamp_0

    def rsd(self, target: int, cycle: int, role: Role, data: bytes) -> Rsd:
        code = crc32(data) ^ self._signature(cycle) ^ CHECK_WORD
        return Rsd(self._identity.address, target, cycle & MASK, role, self._system, code, data)

    def sse(self, target: int, cycle: int) -> Sse:
        return Sse(self._identity.address, target, cycle & MASK, self._signature(cycle))

    def ssr(self, request: Sse, cycle: int) -> Ssr:
        answer = request.enquiry ^ self._signature(cycle) ^ self._identity.dataver
        return Ssr(self._identity.address, request.source, cycle & MASK, request.counter, answer)

    def _signature(self, cycle: int) -> Lanes:
        if cycle != self._cycle:
            self._timestamp = advance(self._timestamp, cycle - self._cycle)
            self._cycle = cycle
        return self._identity.sid ^ self._timestamp
