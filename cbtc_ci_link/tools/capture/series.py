"""Reads the files that a user names as one capture, in order of time.

Only files that cover the same time are open together, so a directory of any size can be read.
"""

import heapq
import shutil
import stat
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from io import BufferedReader, FileIO
from operator import attrgetter
from pathlib import Path
from tempfile import NamedTemporaryFile
from typing import Any

from cbtc_ci_link.kernel.rssp import TOLERANCE_S
from cbtc_ci_link.service.config.user_file import FileError
from cbtc_ci_link.text.formats import os_reason
from cbtc_ci_link.text.language import tr
from cbtc_ci_link.text.phrases import seconds_text, utc_time
from cbtc_ci_link.tools.capture.clock import ClockCorrector, ClockSteps
from cbtc_ci_link.tools.capture.layers import Reassembler
from cbtc_ci_link.tools.capture.order import (
    FileExtent,
    chain_by_time,
    find_clock_difference,
    group_consecutive,
    read_extent,
)
from cbtc_ci_link.tools.capture.packets import CapturedPacket, CaptureReader
from cbtc_ci_link.tools.capture.pcap import NotACapture, PcapReader
from cbtc_ci_link.tools.capture.unread import Unread, UnreadCause, UnreadCounts

OnBytesRead = Callable[[int], object]
"""Is called with the number of bytes of each read, for a progress bar."""

_BUFFER_BYTES = 2**16
_SAME_MOMENT_S = 2e-6
"""One file may count nanoseconds and another microseconds."""
_MAX_AT_ONE_MOMENT = 64


class CaptureSeries:
    """One or more capture files as one stream of packets. Its counts and warnings are complete when that has ended."""

    def __init__(
        self,
        chains: Sequence[Iterable[CaptureReader]],
        extents: Sequence[FileExtent] = (),
        is_ordered_by_time: bool = False,
    ) -> None:
        """In a chain each file follows the one before.

        `is_ordered_by_time` says that nothing but their times gave some files their place.
        """
        self.packets = 0
        self.unread = UnreadCounts()
        self.steps = ClockSteps()
        self.warnings: list[str] = []
        self._chains = chains
        self._extents = extents
        self._is_ordered_by_time = is_ordered_by_time
        self._recent: deque[tuple[CapturedPacket, set[str]]] = deque(maxlen=_MAX_AT_ONE_MOMENT)
        """The datagrams of the present moment, each with the files in which it has been seen."""

    def __iter__(self) -> Iterator[CapturedPacket]:
        streams = [ClockCorrector(self._read(chain), self.steps) for chain in self._chains]
        if len(self._extents) < 2:
            return iter(streams[0])
        return self._merge(streams)

    def _read(self, chain: Iterable[CaptureReader]) -> Iterator[CapturedPacket]:
        reassembler = Reassembler(self.unread)
        for reader in chain:
            yield from reader.read(reassembler)
            self.packets += reader.packets
            self.unread.update(reader.unread)
            for warning in reader.warnings:
                self.warnings.append(f"{reader.name}: {warning}" if reader.name else warning)
        reassembler.close()

    def _merge(self, streams: Sequence[ClockCorrector]) -> Iterator[CapturedPacket]:
        before = None
        for packet in heapq.merge(*streams, key=attrgetter("steady")):
            if before and packet.file != before.file and packet.steady - before.steady > TOLERANCE_S:
                self._warn_if_uncovered(before, packet)
            before = packet
            if packet.udp and self._was_read_from_another_file(packet):
                self.unread[Unread(UnreadCause.OVERLAP)] += 1
            else:
                yield packet
        if self._is_ordered_by_time and self.steps.count:
            self.warnings.append(
                tr("the files were sorted by a clock that steps, so the order may be wrong: decode them one by one")
            )

    def _was_read_from_another_file(self, packet: CapturedPacket) -> bool:
        """Whether another file had the same datagram at the same moment. Either way the packet is remembered."""
        while self._recent and abs(packet.time - self._recent[0][0].time) > _SAME_MOMENT_S:
            self._recent.popleft()
        for earlier, files in self._recent:
            if earlier.udp == packet.udp and packet.file not in files:
                files.add(packet.file)
                return True
        self._recent.append((packet, {packet.file}))
        return False

    def _warn_if_uncovered(self, before: CapturedPacket, after: CapturedPacket) -> None:
        middle = (before.time + after.time) / 2
        if any(extent.first <= middle <= extent.last for extent in self._extents):
            return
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


@contextmanager
def open_series(paths: Sequence[Path], on_read: OnBytesRead | None = None) -> Iterator[CaptureSeries]:
    """Open files as one capture. Raises `FileError` before any packet is given."""
    paths = list(dict.fromkeys(paths))
    if len(paths) == 1:
        with _open_capture(paths[0], on_read) as file:
            yield CaptureSeries([[CaptureReader(file)]])
        return
    with ExitStack() as stack:
        yield _open_several(paths, on_read, stack)


def _open_several(paths: Sequence[Path], on_read: OnBytesRead | None, stack: ExitStack) -> CaptureSeries:
    """Read each file once to find its place. It is opened again when its turn comes."""
    warnings: list[str] = []
    extents = []
    copies: dict[Path, Path] = {}
    for path in paths:
        if path.exists() and stat.S_ISFIFO(path.stat().st_mode):
            copies[path] = _copy_pipe(path, stack)
        with _open_capture(path, copy=copies.get(path)) as file:
            if file.peek(1):
                extents.append(read_extent(path, PcapReader(file)))
            else:  # A power cut can leave the newest recording so.
                warnings.append(tr("{file}: the file is empty", file=path))
    if not extents:
        raise FileError.single(paths[0], tr("is empty, and so are the other files"))
    difference = find_clock_difference(extents)
    if difference:
        text = tr(
            "{one} and {other} show the same counters {length} apart. Either their clocks differ, and they must be "
            "decoded one by one or shifted with editcap -t, or the sender started again from the same counter",
            one=difference.one,
            other=difference.other,
            length=seconds_text(difference.seconds),
        )
        warnings.append(text)

    def open_in_turn(chain: Sequence[FileExtent]) -> Iterator[CaptureReader]:
        for extent in chain:
            try:
                with _open_capture(extent.path, on_read, copies.get(extent.path)) as file:
                    yield CaptureReader(file, str(extent.path))
            except FileError as error:  # The recorder deletes its oldest file.
                series.warnings.append(str(error))

    groups = group_consecutive(extents)
    chains = [open_in_turn(chain) for chain in chain_by_time(groups)]
    series = CaptureSeries(chains, extents, is_ordered_by_time=len(groups) > 1)
    series.warnings += warnings
    return series


def _copy_pipe(path: Path, stack: ExitStack) -> Path:
    """Save what a pipe gives, since it cannot be read twice. The copy lasts as long as `stack`."""
    with _open_capture(path) as pipe:
        copy = stack.enter_context(NamedTemporaryFile())  # noqa: SIM115
        shutil.copyfileobj(pipe, copy)
    copy.flush()
    return Path(copy.name)


class _ReportingFile(FileIO):
    """A file that reports how much is read from it."""

    on_read: OnBytesRead | None = None

    def readinto(self, buffer: Any, /) -> int:
        size = super().readinto(buffer) or 0
        if self.on_read:
            self.on_read(size)
        return size


@contextmanager
def _open_capture(path: Path, on_read: OnBytesRead | None = None, copy: Path | None = None) -> Iterator[BufferedReader]:
    """Open a file, or its `copy`. If it cannot be opened, or is no capture, a `FileError` names `path`."""
    try:
        raw = _ReportingFile(copy or path)
    except OSError as error:
        raise FileError.single(path, tr("cannot be read: {why}", why=os_reason(error))) from None
    raw.on_read = on_read
    file: BufferedReader = BufferedReader(raw, _BUFFER_BYTES)
    with file:
        try:
            yield file
        except NotACapture as error:
            raise FileError.single(path, str(error)) from None
