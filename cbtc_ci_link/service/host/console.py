"""What a command takes from the user's desktop and shell: the language, the wildcards, and the standard streams."""

import ctypes
import errno
import glob
import io
import os
import sys
from typing import Any

from cbtc_ci_link.service.host import HostError
from cbtc_ci_link.text.catalogues import language_of_locale
from cbtc_ci_link.text.formats import os_reason
from cbtc_ci_link.text.language import tr

_PRIMARY_LANGUAGE, _CHINESE = 0x3FF, 0x04


def user_language() -> str:
    """The language that the locale's variables ask for. Without any, Windows' display language counts."""
    desktop = "C"
    if sys.platform == "win32":
        is_chinese = ctypes.windll.kernel32.GetUserDefaultUILanguage() & _PRIMARY_LANGUAGE == _CHINESE
        desktop = "zh" if is_chinese else "en"
    return language_of_locale(os.environ, desktop)


def expand_wildcards(path: str) -> list[str]:
    """The files that a path with `*` or `?` stands for, where the shell leaves that to the program.

    As in a Unix shell, a pattern that matches nothing stays as it is.
    """
    if sys.platform == "win32" and ("*" in path or "?" in path):
        return sorted(glob.glob(path.replace("[", "[[]"))) or [path]
    return [path]


class _RedirectedOutput(io.FileIO):
    """Standard output as a file or a pipe. Its errors say that they are its own."""

    has_failed = False

    def write(self, data: Any) -> int:
        if self.has_failed:  # It has been reported, and Python would report it again at the exit.
            return len(data)
        try:
            return super().write(data)
        except OSError as error:
            self.has_failed = True
            is_closed_on_windows = sys.platform == "win32" and error.errno == errno.EINVAL
            if error.errno == errno.EPIPE or is_closed_on_windows:
                raise BrokenPipeError(errno.EPIPE, os.strerror(errno.EPIPE)) from None
            text = tr("cannot write to standard output: {reason}", reason=os_reason(error))
            raise HostError(error.errno, text) from None


def prepare_streams() -> None:
    """Make output the same bytes on every system: UTF-8, with line ends as they are written.

    A Windows console is given Unicode whatever its code page is.
    """
    original = sys.__stdout__
    if original and sys.stdout is original and not original.isatty():
        raw = _RedirectedOutput(original.fileno(), "w", closefd=False)
        is_unbuffered = original.write_through
        sys.stdout = io.TextIOWrapper(io.BufferedWriter(raw), encoding="utf-8", line_buffering=is_unbuffered)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(encoding="utf-8", errors="backslashreplace", newline="\n")
