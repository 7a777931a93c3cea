"""The daemon's recorder. The disk is touched by a thread alone, so it can never delay the cycle."""

import threading
import time
from pathlib import Path
from queue import SimpleQueue

from cbtc_ci_link.service.health.status import RecorderStatus
from cbtc_ci_link.service.host.recording import Ring, packet_block
from cbtc_ci_link.text.formats import os_reason
from cbtc_ci_link.text.language import tr

_MAX_WAITING = 8 * 2**20
_SLOW_S = 2.0
_FAULT_SHOWN_S = 5.0
_CLOSE_TIMEOUT_S = 0.5


class RotatingRecorder:
    """Records datagrams to a ring of files. Each counter has one thread that writes it, so none needs a lock."""

    def __init__(self, directory: Path, prefix: str, cap: int) -> None:
        self._directory = directory
        self._ring = Ring(directory, prefix, cap)
        self._blocks: list[bytes] = []
        self._batches: SimpleQueue[list[bytes] | None] = SimpleQueue()
        self._bytes_taken = self._bytes_done = 0
        self._recorded = self._refused = self._failed = 0
        self._busy_since: float | None = None
        self._fault = ("", -_FAULT_SHOWN_S)
        self._thread = threading.Thread(target=self._work, name="recorder", daemon=True)
        self._thread.start()

    def record(self, source: tuple[str, int], target: tuple[str, int], datagram: bytes, outbound: bool) -> None:
        if self._bytes_taken - self._bytes_done > _MAX_WAITING:
            self._refused += 1
            self._fault = tr("the disk cannot keep up"), time.monotonic()
            return
        block = packet_block(time.time(), source, target, datagram, outbound)
        self._bytes_taken += len(block)
        self._blocks.append(block)

    def flush(self) -> str | None:
        """Hand this cycle's datagrams to the thread. Returns what is wrong, if anything."""
        if self._blocks:
            self._batches.put(self._blocks)
            self._blocks = []
        now = time.monotonic()
        busy_since = self._busy_since
        fault, since = self._fault
        if busy_since is not None and now - busy_since > _SLOW_S:
            fault, since = tr("the disk is slow"), now
        if now - since >= _FAULT_SHOWN_S:
            return None
        return tr("recording to {directory}: {fault}; the link is not affected", directory=self._directory, fault=fault)

    def close(self) -> None:
        self.flush()
        self._batches.put(None)
        self._thread.join(_CLOSE_TIMEOUT_S)

    def status(self) -> RecorderStatus:
        path = self._ring.path
        return RecorderStatus(
            file=str(path) if path else None, recorded=self._recorded, dropped=self._refused + self._failed
        )

    def _work(self) -> None:
        while (blocks := self._batches.get()) is not None:
            self._busy_since = time.monotonic()
            try:
                self._ring.write(blocks)
                self._recorded += len(blocks)
            except OSError as error:
                self._failed += len(blocks)
                self._fault = os_reason(error), time.monotonic()
            self._busy_since = None
            self._bytes_done += sum(map(len, blocks))
        self._ring.close()
