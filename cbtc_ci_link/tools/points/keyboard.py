"""The operator's answers, from a terminal or a pipe, read without ever waiting for them."""

import contextlib
import os
import select
import termios
from enum import Enum
from typing import NamedTuple

from cbtc_ci_link.text.formats import folded

_LONGEST = 4096


class Verb(Enum):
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


_VERBS = {word: verb for verb in Verb for word in verb.value}


class Answer(NamedTuple):
    verb: Verb
    rest: str = ""
    line: str = ""


def understood(line: str) -> Answer:
    first, *rest = line.split(None, 1)
    verb = _VERBS.get(folded(first))
    if verb is None or (rest and verb not in (Verb.NO, Verb.GO)):  # "yes but S6 too" is no yes.
        return Answer(Verb.VALUE, line, line)
    return Answer(verb, "".join(rest), line)


class Keyboard:
    def __init__(self, descriptor: int) -> None:
        self.is_terminal = os.isatty(descriptor)
        self._descriptor = descriptor
        self._typed = b""
        self._ended = False
        self._is_used = False

    def peek(self) -> Answer | None:
        """The next answer, if there is one yet. The end of the input is `QUIT`."""
        while True:
            line, newline, _ = self._typed.partition(b"\n")
            if newline or self._ended or len(line) > _LONGEST:
                if text := _decoded(line).strip():
                    return understood(text)
                if not self._typed:
                    return Answer(Verb.QUIT)
                self.drop()
                return None
            if not self._fill():
                return None

    def drop(self) -> None:
        self._is_used |= bool(self._typed)
        self._typed = self._typed.partition(b"\n")[2]

    def was_used(self) -> bool:
        """Whether a line has come in or been taken since the last call. An empty line counts."""
        used, self._is_used = self._is_used, False
        return used

    def forget(self) -> None:
        """What a person typed before a question was asked is no answer to it."""
        if self.is_terminal:
            self._typed = b""
            with contextlib.suppress(termios.error):
                termios.tcflush(self._descriptor, termios.TCIFLUSH)

    def _fill(self) -> bool:
        try:
            if not select.select([self._descriptor], [], [], 0)[0]:
                return False
            more = os.read(self._descriptor, _LONGEST)
        except (OSError, ValueError):  # The terminal is gone, or there never was an input.
            more = b""
        self._typed, self._ended = self._typed + more, not more
        self._is_used |= bool(more)
        return True


def _decoded(line: bytes) -> str:
    try:
        return line.decode("utf-8-sig")
    except UnicodeDecodeError:
        return line.decode("gb18030", errors="replace")
