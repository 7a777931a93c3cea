"""What a sitting leaves on the disk: a log of what was done, and a capture of every datagram.

Threads write both, so a slow disk cannot hold a packet up.
"""

import os
import time
from collections import deque
from collections.abc import Callable
from datetime import datetime
from pathlib import Path
from typing import NamedTuple

from cbtc_ci_link.service.daemon.recorder import RotatingRecorder
from cbtc_ci_link.service.host.log_writer import LogWriter
from cbtc_ci_link.service.host.saving import unused_name
from cbtc_ci_link.text.catalogues import load_language
from cbtc_ci_link.text.formats import printable
from cbtc_ci_link.text.language import current_language, speaking, tr
from cbtc_ci_link.text.times import time_text
from cbtc_ci_link.tools.conform.player import RecordedDatagram

_MAX_CAPTURE_BYTES = 2**31
_MAX_NOTES = 100
_CLOSE_TIMEOUT_S = 1.0

Words = Callable[[], str]
"""Makes a sentence in the current language. The log has one language, and each page may have another."""


class Note(NamedTuple):
    """A line of the log that the page shows too."""

    time: float
    words: Words
    tone: str


class SittingRecords:
    """The files of one sitting, in a new folder named after its time."""

    def __init__(self, parent: Path) -> None:
        """Raises `OSError`."""
        self.folder = parent / f"{datetime.now():%Y%m%d-%H%M%S}"
        if self.folder.exists():
            self.folder = unused_name(lambda number: self.folder.with_name(f"{self.folder.name}-{number}"))
        self.folder.mkdir(parents=True)
        self.log_path = self.folder / "log.txt"
        self.notes: deque[Note] = deque(maxlen=_MAX_NOTES)
        self.capture_fault: str | None = None
        self._language = load_language(current_language().code)
        self._log_file = self.log_path.open("ab")
        self._log = LogWriter(self._log_file.fileno(), self._dropped_line)
        self._recorder = RotatingRecorder(self.folder, "capture", _MAX_CAPTURE_BYTES)

    @property
    def capture_path(self) -> Path | None:
        """The file that is being written. A long sitting has several."""
        name = self._recorder.status().file
        return Path(name) if name else None

    @property
    def lost_log_lines(self) -> int:
        return self._log.dropped

    def note(self, words: Words, tone: str = "plain") -> None:
        """Log something, and keep it for the page."""
        self.notes.append(Note(time.time(), words, tone))
        self.log(words)

    def log(self, words: Words) -> None:
        with speaking(self._language):
            self._log.write(_line(words()))

    def capture(self, datagram: RecordedDatagram) -> None:
        self._recorder.record(datagram.source, datagram.target, datagram.data, datagram.outbound)

    def flush(self) -> None:
        self.capture_fault = self._recorder.flush()

    def close(self) -> None:
        self._recorder.close()
        self._log.drain(_CLOSE_TIMEOUT_S)
        self._log_file.close()

    def _dropped_line(self, count: int) -> bytes:
        return _line(tr("{count} lines of the log could not be written", count=count))


def _line(text: str) -> bytes:
    return f"{time_text(time.time())}  {printable(text)}{os.linesep}".encode()
