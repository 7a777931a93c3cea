"""The operator's answers, from a terminal or a pipe, read without ever waiting for them."""

import contextlib
import os
import select
import termios

_MAX_LINE_BYTES = 4096


class Keyboard:
    """The lines that have been typed and not yet taken."""

    def __init__(self, descriptor: int) -> None:
        self.is_terminal = os.isatty(descriptor)
        self._descriptor = descriptor
        self._typed = b""
        self._ended = False
        self._is_used = False

    @property
    def has_ended(self) -> bool:
        """Whether the input has ended, and every line of it has been taken."""
        return self._ended and not self._typed

    def peek(self) -> str | None:
        """Return the next line that is not blank, if there is one yet, without taking it. The input ends with `q`."""
        while True:
            line, newline, _ = self._typed.partition(b"\n")
            if newline or self._ended or len(line) > _MAX_LINE_BYTES:
                text = _decode(line).strip()
                if text:
                    return text
                if not self._typed:
                    return "q"
                self.drop()
                return None
            if not self._read_more():
                return None

    def drop(self) -> None:
        """Take the next line."""
        self._is_used |= bool(self._typed)
        self._typed = self._typed.partition(b"\n")[2]

    def was_used(self) -> bool:
        """Whether a line has come in or been taken since the last call. An empty line counts."""
        used, self._is_used = self._is_used, False
        return used

    def discard_typed_ahead(self) -> None:
        """Discard what a person has typed before a question was asked, which is no answer to it."""
        if self.is_terminal:
            self._typed = b""
            with contextlib.suppress(termios.error):
                termios.tcflush(self._descriptor, termios.TCIFLUSH)

    def _read_more(self) -> bool:
        """Read what is waiting. Return whether there was anything, or the input has ended."""
        try:
            if not select.select([self._descriptor], [], [], 0)[0]:
                return False
            more = os.read(self._descriptor, _MAX_LINE_BYTES)
        except (OSError, ValueError):  # The terminal is gone, or there never was an input.
            more = b""
        self._typed += more
        self._ended = not more
        self._is_used |= bool(more)
        return True


def _decode(line: bytes) -> str:
    try:
        return line.decode("utf-8-sig")
    except UnicodeDecodeError:
        return line.decode("gb18030", errors="replace")
