"""Whether the neighbour's period is what its packets and the station file say."""

from collections import deque
from itertools import islice, pairwise

from cbtc_ci_link.kernel.link.settings import LinkSettings
from cbtc_ci_link.kernel.messages.packet import cycles_between
from cbtc_ci_link.service.health.findings import Cause, Finding, found
from cbtc_ci_link.service.health.mismatches import key_of

_PACKETS = 16
_STRIDE = 3
"""A rate is taken over so many packets, and the median of those counts: a step in the delay then says nothing."""
_TOLERANCE = 0.1


class Pace:
    def __init__(self, settings: LinkSettings) -> None:
        self.header_ms = settings.period_ms
        self.arrivals: deque[tuple[float, int]] = deque(maxlen=_PACKETS)
        """Each accepted packet's time and sequence."""
        self._settings = settings

    def finding(self) -> Finding | None:
        file_ms, measured_ms = self._settings.period_ms, self._measured_ms()
        if measured_ms and abs(measured_ms / self.header_ms - 1) > _TOLERANCE:
            cause = Cause.RATE_DIFFERS
        elif self.header_ms != file_ms:
            cause = Cause.PERIOD_DIFFERS
        else:
            return None
        key = key_of(self._settings, "period_ms")
        return found(cause, key=key, header_ms=self.header_ms, file_ms=file_ms, measured_ms=measured_ms)

    def _measured_ms(self) -> int | None:
        if len(self.arrivals) < _PACKETS:
            return None
        rates = [
            (time - before) / cycles
            for (before, earlier), (time, sequence) in pairwise(islice(self.arrivals, 0, None, _STRIDE))
            if (cycles := cycles_between(earlier, sequence)) > 0
        ]
        return round(sorted(rates)[len(rates) // 2] * 1000) if rates else None
