"""Reads the files that a user names as one capture, in order of time.

Only files that cover the same time are open together, so a directory of any size can be read.
"""

import heapq
import re
import shutil
import stat
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from datetime import UTC, tzinfo
from io import BufferedReader, FileIO
from operator import attrgetter
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from cbtc_ci_link.kernel.rssp import TOLERANCE_S
from cbtc_ci_link.service.config.user_file import FileError, unreadable
from cbtc_ci_link.service.host.recording import compressed_path, place_in_ring
from cbtc_ci_link.text.language import tr
from cbtc_ci_link.text.phrases import seconds_text
from cbtc_ci_link.text.times import time_text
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
from cbtc_ci_link.tools.capture.window import ALL_TIME, Window, recordings_outside, recordings_to_skip

OnBytesRead = Callable[[int], object]
"""Is called with the number of bytes of each read, for a progress bar."""

_BUFFER_BYTES = 2**16
_SAME_MOMENT_S = 2e-6
"""One file may count nanoseconds and another microseconds."""
_MAX_AT_ONE_MOMENT = 64
_CAPTURE_NAME = re.compile(r"[^.].*\.(pcapng|pcap|cap)[0-9]*(\.gz)?", re.IGNORECASE)


class CaptureSeries:
    """One or more capture files as one stream of packets. Its counts and warnings are complete when that has ended."""

    def __init__(
        self,
        chains: Sequence[Iterable[CaptureReader]],
        extents: Sequence[FileExtent] = (),
        is_ordered_by_time: bool = False,
        *,
        window: Window = ALL_TIME,
        zone: tzinfo | None = UTC,
    ) -> None:
        """In a chain each file follows the one before.

        `is_ordered_by_time` says that nothing but their times gave some files their place. `zone` is for the
        times in warnings.
        """
        self.window = window
        self.zone = zone
        self.times_seen: list[float] = []
        """Some times at which files begin and end, within the window or not."""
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
        if len(streams) == 1 and len(self._extents) < 2:
            return iter(streams[0])
        return self._merge(streams)

    def _read(self, chain: Iterable[CaptureReader]) -> Iterator[CapturedPacket]:
        reassembler = Reassembler(self.unread, self.window)
        for reader in chain:
            yield from reader.read(reassembler)
            self.packets += reader.packets
            self.unread.update(reader.unread)
            self.times_seen += _times_of(reader.pcap)
            for warning in reader.pcap.warnings:
                self.warnings.append(f"{reader.name}: {warning}" if reader.name else warning)
        reassembler.close()

    def _merge(self, streams: Sequence[ClockCorrector]) -> Iterator[CapturedPacket]:
        before = None
        for packet in heapq.merge(*streams, key=attrgetter("steady")):
            if before and packet.file != before.file and packet.steady - before.steady > TOLERANCE_S:
                self._note_if_uncovered(before, packet)
            before = packet
            if packet.udp and self._was_read_from_another_file(packet):
                self.unread[Unread(UnreadCause.OVERLAP)] += self.window.holds(packet.time)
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

    def _note_if_uncovered(self, before: CapturedPacket, after: CapturedPacket) -> None:
        middle = (before.time + after.time) / 2
        if any(extent.first <= middle <= extent.last for extent in self._extents):
            return
        after.follows_a_gap = True
        if not self.window.meets(before.time, after.time):
            return
        text = tr(
            "no file covers the {length} from {start} to {end}, between {one} and {other}: a silence, lost frames "
            "or a safe link there may only mean that nothing was captured",
            length=seconds_text(after.steady - before.steady),
            start=time_text(before.time, self.zone),
            end=time_text(after.time, self.zone),
            one=before.file,
            other=after.file,
        )
        self.warnings.append(text)


def capture_files(paths: Iterable[Path]) -> list[Path]:
    """The files that are meant, each once. A folder stands for the captures in it. Raises `FileError`."""
    files: list[Path] = []
    for path in paths:
        files += _captures_in(path) if path.is_dir() else [path]
    named = dict.fromkeys(files)
    for path in files:
        if place_in_ring(path):  # For a moment, or after a kill, a recording lies beside its compressed copy.
            named.pop(compressed_path(path), None)
    return list(named)


def _captures_in(folder: Path) -> list[Path]:
    try:
        files = sorted(path for path in folder.iterdir() if _CAPTURE_NAME.fullmatch(path.name) and not path.is_dir())
    except OSError as error:
        raise unreadable(folder, error) from None
    if not files:
        raise FileError.single(folder, tr("is a folder with no pcap or pcapng file in it"))
    return files


@contextmanager
def open_series(
    paths: Sequence[Path], on_read: OnBytesRead | None = None, window: Window = ALL_TIME, zone: tzinfo | None = UTC
) -> Iterator[CaptureSeries]:
    """Open files as one capture. Raises `FileError` before any packet is given."""
    if len(paths) == 1:
        with _open_capture(paths[0], on_read) as file:
            yield CaptureSeries([[CaptureReader(file, window=window)]], window=window, zone=zone)
        return
    with ExitStack() as stack:
        yield _open_several(_Survey(paths, window, stack), on_read, window, zone)


class _Survey:
    """Reads several files once, to find the place of each. Recordings that are far from the window are only opened."""

    def __init__(self, paths: Sequence[Path], window: Window, stack: ExitStack) -> None:
        """Raises `FileError`."""
        self.extents: list[FileExtent] = []
        self.left_out: list[Path] = []
        """The files that hold nothing of the window."""
        self.warnings: list[str] = []
        self.times_seen: list[float] = []
        self.copies = {path: _copy_pipe(path, stack) for path in paths if _is_pipe(path)}
        self._window = window.with_margins
        first_times = {} if window == ALL_TIME else self._first_times(paths)
        self.times_seen += first_times.values()
        self._outside = recordings_outside(self._window, first_times)
        skipped = recordings_to_skip(self._window, first_times)
        for path in paths:
            if path in skipped:
                self.left_out.append(path)
            else:
                self._read(path)
        if not self.extents and not self.left_out:
            raise FileError.single(paths[0], tr("is empty, and so are the other files"))

    def _first_times(self, paths: Sequence[Path]) -> dict[Path, float]:
        times = {}
        for path in filter(place_in_ring, paths):
            with suppress(FileError), _open_capture(path, copy=self.copies.get(path)) as file:  # `_read` says why.
                reader = PcapReader(file)
                next(iter(reader), None)
                if reader.first_time is not None:
                    times[path] = reader.first_time
        return times

    def _read(self, path: Path) -> None:
        with _open_capture(path, copy=self.copies.get(path)) as file:
            if not file.peek(1):  # A power cut can leave the newest recording so.
                self.warnings.append(tr("{file}: the file is empty", file=path))
                return
            reader = PcapReader(file, self._window)
            extent = read_extent(path, reader)
        self.times_seen += _times_of(reader)
        if extent or reader.first_time is None:
            self.extents.append(extent or FileExtent(path))
            return
        self.left_out.append(path)
        may_have_held_more = path not in self._outside and reader.first_time <= self._window.end
        if may_have_held_more:
            self.warnings += [f"{path}: {warning}" for warning in reader.warnings]


def _open_several(survey: _Survey, on_read: OnBytesRead | None, window: Window, zone: tzinfo | None) -> CaptureSeries:
    """Each file is opened again when its turn comes."""

    def open_in_turn(chain: Sequence[FileExtent]) -> Iterator[CaptureReader]:
        for extent in chain:
            try:
                with _open_capture(extent.path, on_read, survey.copies.get(extent.path)) as file:
                    yield CaptureReader(file, str(extent.path), window, extent.last)
            except FileError as error:  # The recorder deletes its oldest file.
                series.warnings.append(str(error))

    groups = group_consecutive(survey.extents, set(map(place_in_ring, survey.left_out)))
    chains = [open_in_turn(chain) for chain in chain_by_time(groups)]
    series = CaptureSeries(chains, survey.extents, is_ordered_by_time=len(groups) > 1, window=window, zone=zone)
    series.times_seen += survey.times_seen
    series.warnings += survey.warnings
    difference = find_clock_difference(survey.extents)
    if difference:
        text = tr(
            "{one} and {other} show the same counters {length} apart. Either their clocks differ, and they must be "
            "decoded one by one or shifted with editcap -t, or the sender started again from the same counter",
            one=difference.one,
            other=difference.other,
            length=seconds_text(difference.seconds),
        )
        series.warnings.append(text)
    return series


def _times_of(reader: PcapReader) -> list[float]:
    return [time for time in (reader.first_time, reader.last_time) if time is not None]


def _is_pipe(path: Path) -> bool:
    return path.exists() and stat.S_ISFIFO(path.stat().st_mode)


def _copy_pipe(path: Path, stack: ExitStack) -> Path:
    """Save what a pipe gives, since it cannot be read twice. The copy lasts as long as `stack`."""
    copy = Path(stack.enter_context(TemporaryDirectory()), "capture")
    with _open_capture(path) as pipe, copy.open("wb") as file:
        shutil.copyfileobj(pipe, file)
    return copy


class _ReportingFile(FileIO):
    """A file that reports how much is read from it."""

    on_read: OnBytesRead | None = None

    def readinto(self, buffer: Any, /) -> int:
        size = super().readinto(buffer) or 0
        if self.on_read:
            self.on_read(size)
        return size


def _open_file(path: Path) -> _ReportingFile:
    try:
        return _ReportingFile(path)
    except FileNotFoundError:
        if place_in_ring(path) is None:
            raise
        return _ReportingFile(compressed_path(path))  # The recorder may have compressed it since it was named.


@contextmanager
def _open_capture(path: Path, on_read: OnBytesRead | None = None, copy: Path | None = None) -> Iterator[BufferedReader]:
    """Open a file, or its `copy`. If it cannot be opened, or is no capture, a `FileError` names `path`."""
    try:
        raw = _open_file(copy or path)
    except OSError as error:
        raise unreadable(path, error) from None
    raw.on_read = on_read
    file: BufferedReader = BufferedReader(raw, _BUFFER_BYTES)
    with file:
        try:
            yield file
        except NotACapture as error:
            raise FileError.single(path, str(error)) from None
