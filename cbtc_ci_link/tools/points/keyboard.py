"""The operator's answers, from a terminal or a pipe, read without ever waiting for them."""

import contextlib
import os
import select
import termios
from enum import Enum
from typing import NamedTuple

from cbtc_ci_link.text.formats import folded

_MAX_LINE_BYTES = 4096


class AnswerKind(Enum):
    """What the operator can say, with each way to type it."""

    YES = ("y", "yes", "是", "对", "一致")
    NO = ("n", "no", "否", "不对", "不一致")
    TICK = ("t", "tick", "确认")
    SKIP = ("s", "skip", "跳过")
    SKIP_DEVICE = ("d", "device", "跳过设备")
    BACK = ("b", "back", "返回")
    REPEAT = ("r", "repeat", "重试")
    GO = ("g", "go", "转到")
    OTHER = ("o", "other", "换向")
    QUIT = ("q", "quit", "退出")
    HELP = ("?", "h", "help", "帮助")
    VALUE = ()
    """Any other word, which may be the value that the other party sees."""


_KINDS = {word: kind for kind in AnswerKind for word in kind.value}


class Answer(NamedTuple):
    """One line from the operator: its kind, what follows the first word, and the whole line."""

    kind: AnswerKind
    rest: str = ""
    line: str = ""


def parse_answer(line: str) -> Answer:
    first, *rest = line.split(None, 1)
    kind = _KINDS.get(folded(first))
    if kind is None or (rest and kind not in (AnswerKind.NO, AnswerKind.GO)):  # "yes but S6 too" is no yes.
        return Answer(AnswerKind.VALUE, line, line)
    return Answer(kind, "".join(rest), line)


class Keyboard:
    """The lines that have been typed and not yet taken."""

    def __init__(self, descriptor: int) -> None:
        self.is_terminal = os.isatty(descriptor)
        self._descriptor = descriptor
        self._typed = b""
        self._ended = False
        self._is_used = False

    def peek(self) -> Answer | None:
        """Return the next answer, if there is one yet, without taking it. The end of the input is `QUIT`."""
        while True:
            line, newline, _ = self._typed.partition(b"\n")
            if newline or self._ended or len(line) > _MAX_LINE_BYTES:
                text = _decode(line).strip()
                if text:
                    return parse_answer(text)
                if not self._typed:
                    return Answer(AnswerKind.QUIT)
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
