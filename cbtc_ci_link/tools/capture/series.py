"""Several capture files as one stream of packets, in order of time."""

import heapq
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from operator import attrgetter

from cbtc_ci_link.kernel.rssp import TOLERANCE_S
from cbtc_ci_link.text.language import tr
from cbtc_ci_link.text.phrases import seconds_text, utc_time
from cbtc_ci_link.tools.capture.clock import Clock, Steps
from cbtc_ci_link.tools.capture.fragments import Fragments
from cbtc_ci_link.tools.capture.packets import Packet
from cbtc_ci_link.tools.capture.reader import CaptureReader
from cbtc_ci_link.tools.capture.unread import Cause, Tally, Unread

_SAME_MOMENT_S = 2e-6
"""One file may count nanoseconds and another microseconds."""
_MOST_AT_ONE_MOMENT = 64


class Series:
    def __init__(
        self,
        chains: Sequence[Iterable[CaptureReader]],
        covered: Sequence[tuple[float, float]] = (),
        by_time: bool = False,
    ) -> None:
        """In a chain each file follows the one before. `covered` has each file's first and last time.

        `by_time` says that nothing but their times gave some files their place.
        """
        self.packets = 0
        self.unread = Tally()
        self.steps = Steps()
        self.warnings: list[str] = []
        self._chains = chains
        self._covered = covered
        self._by_time = by_time

    def __iter__(self) -> Iterator[Packet]:
        clocks = [Clock(self._read(chain), self.steps) for chain in self._chains]
        if len(self._covered) < 2:
            return iter(clocks[0])
        return self._across_files(heapq.merge(*clocks, key=attrgetter("steady")))

    def _read(self, chain: Iterable[CaptureReader]) -> Iterator[Packet]:
        fragments = Fragments(self.unread)
        for reader in chain:
            yield from reader.read(fragments)
            self.packets += reader.packets
            self.unread.update(reader.unread)
            self.warnings += (f"{reader.name}: {text}" if reader.name else text for text in reader.warnings)
        fragments.close()

    def _across_files(self, packets: Iterable[Packet]) -> Iterator[Packet]:
        recent: deque[tuple[Packet, set[str]]] = deque(maxlen=_MOST_AT_ONE_MOMENT)
        before = None
        for packet in packets:
            if before and packet.file != before.file and packet.steady - before.steady > TOLERANCE_S:
                self._note_hole(before, packet)
            before = packet
            if packet.udp:
                while recent and abs(packet.time - recent[0][0].time) > _SAME_MOMENT_S:
                    recent.popleft()
                if files := next((fs for p, fs in recent if p.udp == packet.udp and packet.file not in fs), None):
                    files.add(packet.file)
                    self.unread[Unread(Cause.OVERLAP)] += 1
                    continue
                recent.append((packet, {packet.file}))
            yield packet
        if self._by_time and self.steps.count:
            self.warnings.append(
                tr("the files were sorted by a clock that steps, so the order may be wrong: decode them one by one")
            )

    def _note_hole(self, before: Packet, after: Packet) -> None:
        middle = (before.time + after.time) / 2
        if not any(first <= middle <= last for first, last in self._covered):
            text = tr(
                "no file covers the {length} from {start} to {end}, between {one} and {other}: a silence, lost frames "
                "or a safe link there may only mean that nothing was captured",
                length=seconds_text(after.steady - before.steady),
                start=utc_time(before.time),
                end=utc_time(after.time),
                one=before.file,
                other=after.file,
            )
            self.warnings.append(text)
