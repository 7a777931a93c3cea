"""How fast a sender's counter runs. That tells lost frames from a jump, and a silence from a step of the clock."""

from statistics import median_high, median_low

from cbtc_ci_link.kernel.messages.packet import HEADER, cycles_between, peek_sequence
from cbtc_ci_link.kernel.messages.profiles import PROFILES
from cbtc_ci_link.kernel.rssp import TOLERANCE_S
from cbtc_ci_link.kernel.rssp.codes import ahead
from cbtc_ci_link.kernel.rssp.frames import Rsd

_SAMPLES = 32
_RECKONED_EVERY = 8
_SHORTEST_PERIOD_S = 0.09
_PACKET_STARTS = tuple(profile.interface_type.to_bytes(2) for profile in PROFILES.values())


class Pace:
    """Of one system of one sender, on all its channels."""

    __slots__ = ("_samples", "_sequence", "counter", "stride", "tick_s", "time")

    def __init__(self, time: float, frame: Rsd) -> None:
        self.time, self.counter, self._sequence = time, frame.counter, _sequence(frame)
        self.tick_s: float | None = None
        self.stride = 1.0
        """Ticks from one frame to the next: a counter may tick faster than the frames come."""
        self._samples: list[tuple[int, float, float]] = []

    @property
    def period_s(self) -> float | None:
        return self.tick_s and self.tick_s * self.stride

    def watch(self, time: float, frame: Rsd) -> None:
        ticks, elapsed = ahead(frame.counter, self.counter), time - self.time
        if ticks == 0 or (ticks < 0 and abs(elapsed) < TOLERANCE_S):
            return
        sequence = _sequence(frame)
        if ticks > 0 and elapsed > 0:
            cycles = 0 if sequence is None or self._sequence is None else cycles_between(self._sequence, sequence)
            if not 0 < cycles <= ticks:
                cycles = ticks if elapsed / ticks >= _SHORTEST_PERIOD_S else 1
            self._samples.append((ticks, elapsed, ticks / cycles))
            if len(self._samples) <= _RECKONED_EVERY or len(self._samples) % _RECKONED_EVERY == 0:
                self._reckon()
        self.time, self.counter, self._sequence = time, frame.counter, sequence

    def _reckon(self) -> None:
        """The median passes over jumps and stalls; the mean of what is near it cancels jitter."""
        del self._samples[:-_SAMPLES]
        middle = median_high(elapsed / ticks for ticks, elapsed, _ in self._samples)
        usual = [sample for sample in self._samples if 0.55 < sample[1] / sample[0] / middle < 1.45]
        self.tick_s = sum(sample[1] for sample in usual) / sum(sample[0] for sample in usual)
        self.stride = median_low(sample[2] for sample in usual)


def _sequence(frame: Rsd) -> int | None:
    is_packet = len(frame.data) >= HEADER.size and frame.data.startswith(_PACKET_STARTS)
    return peek_sequence(frame.data) if is_packet else None
