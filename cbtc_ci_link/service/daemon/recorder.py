"""The daemon's recorder. The disk can delay neither a cycle nor a stop.

The cycle only queues its datagrams. A thread hands them to the process that writes them, and waits for its report.
"""

import threading
import time
from collections import deque
from pathlib import Path
from queue import SimpleQueue

from cbtc_ci_link.service.health.status import RecorderStatus
from cbtc_ci_link.service.host.recording import hours_held, packet_block
from cbtc_ci_link.service.host.ring import RingReport
from cbtc_ci_link.service.host.ring_process import ProcessEnded, RingProcess
from cbtc_ci_link.text.formats import os_reason
from cbtc_ci_link.text.language import tr

_MAX_WAITING = 8 * 2**20
_SLOW_S = 2.0
_SLOW_START_S = 10.0
_RESTART_PAUSE_S = 1.0
_FAULT_SHOWN_S = 5.0
_CLOSE_TIMEOUT_S = 0.5
_CYCLES_AVERAGED = 240


class RotatingRecorder:
    """Records datagrams to a ring of files. Each counter has one thread that writes it, so none needs a lock."""

    def __init__(self, directory: Path, prefix: str, cap: int, compress: bool = False) -> None:
        self._directory = directory
        self._ring_settings = directory, prefix, cap, compress
        self._ring: RingProcess | None = None
        self._report: RingReport | None = None
        self._blocks: list[bytes] = []
        self._batches: SimpleQueue[tuple[list[bytes], int] | None] = SimpleQueue()
        """Each with how many datagrams had been refused before it."""
        self._refused_before = 0
        self._bytes_taken = self._bytes_done = 0
        self._traffic: deque[tuple[float, int]] = deque(maxlen=_CYCLES_AVERAGED)
        """The time of each of the last cycles, with `_bytes_taken` then."""
        self._recorded = self._refused = self._failed = 0
        self._slow_at: float | None = None
        """When what the thread is waiting for is overdue."""
        self._fault = ("", -_FAULT_SHOWN_S)
        self._thread = threading.Thread(target=self._work, name="recorder", daemon=True)
        self._thread.start()

    def record(self, source: tuple[str, int], target: tuple[str, int], datagram: bytes, outbound: bool) -> None:
        if self._bytes_taken - self._bytes_done > _MAX_WAITING:
            self._refused += 1
            self._note_fault(tr("the disk cannot keep up"))
            return
        block = packet_block(time.time(), source, target, datagram, outbound)
        self._bytes_taken += len(block)
        if not self._blocks:
            self._refused_before = self._refused
        self._blocks.append(block)

    def flush(self) -> str | None:
        """Hand this cycle's datagrams to the thread. Returns what is wrong, if anything."""
        if self._blocks:
            self._batches.put((self._blocks, self._refused_before))
            self._blocks = []
        now = time.monotonic()
        self._traffic.append((now, self._bytes_taken))
        fault, since = self._fault
        if self._is_slow():
            fault, since = tr("the disk is slow"), now
        if now - since >= _FAULT_SHOWN_S:
            return None
        return tr("recording to {directory}: {fault}; the link is not affected", directory=self._directory, fault=fault)

    def close(self) -> None:
        """Give a sound disk a moment for the last cycle."""
        self.flush()
        self._batches.put(None)
        if not self._is_slow():
            self._thread.join(_CLOSE_TIMEOUT_S)

    def status(self) -> RecorderStatus:
        status = RecorderStatus(file=None, recorded=self._recorded, dropped=self._refused + self._failed)
        report = self._report
        if report:
            status.file = str(report.path) if report.path else None
            status.since = report.since
            status.hours = self._hours(report)
        return status

    def _hours(self, report: RingReport) -> float | None:
        (began, bytes_then), (ended, bytes_now) = self._traffic[0], self._traffic[-1]
        if bytes_now == bytes_then or ended == began or self._is_slow():
            return None
        return round(hours_held(report.room, (bytes_now - bytes_then) / (ended - began), report.compression), 3)

    def _is_slow(self) -> bool:
        slow_at = self._slow_at
        return slow_at is not None and time.monotonic() > slow_at

    def _note_fault(self, fault: str) -> None:
        self._fault = fault, time.monotonic()

    def _work(self) -> None:
        lost_before_last_write = 0
        while (batch := self._batches.get()) is not None:
            blocks, refused = batch
            lost = refused + self._failed
            if self._write(blocks, follows_a_loss=lost > lost_before_last_write):
                self._recorded += len(blocks)
                lost_before_last_write = lost
            else:
                self._failed += len(blocks)
            self._bytes_done += sum(map(len, blocks))
        if self._ring:
            self._ring.close()

    def _write(self, blocks: list[bytes], follows_a_loss: bool) -> bool:
        """Returns whether they were written."""
        try:
            if self._ring is None:
                self._slow_at = time.monotonic() + _SLOW_START_S
                self._ring = RingProcess(*self._ring_settings)
            self._slow_at = time.monotonic() + _SLOW_S
            report = self._report = self._ring.write(blocks, follows_a_loss)
        except ProcessEnded:
            self._lose_ring(tr("the process that writes the recordings has ended, and is started again"))
            return False
        except OSError as error:
            self._lose_ring(tr("cannot start a process to write the recordings: {reason}", reason=os_reason(error)))
            return False
        self._slow_at = None
        fault = _fault_in(report)
        if fault:
            self._note_fault(fault)
        return report.write_error is None

    def _lose_ring(self, fault: str) -> None:
        self._ring = self._slow_at = None
        self._note_fault(fault)
        time.sleep(_RESTART_PAUSE_S)


def _fault_in(report: RingReport) -> str | None:
    """The gravest fault that a report tells of."""
    if report.write_error:
        return os_reason(report.write_error)
    if report.disturbed:
        return tr(
            "{file} was emptied, changed, moved or deleted while it was being written, so a new file was begun",
            file=report.disturbed.name,
        )
    if report.is_full:
        return tr("{reason}, so the oldest recordings are deleted early", reason=tr("No space left on device"))
    if report.compress_error:
        return tr("cannot compress a recording: {reason}", reason=os_reason(report.compress_error))
    return None
