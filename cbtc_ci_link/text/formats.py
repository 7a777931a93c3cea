"""How numbers and users' text are shown to people."""

import errno
import re
from collections.abc import Iterable, Sequence
from difflib import get_close_matches
from unicodedata import normalize

from cbtc_ci_link.text.language import Text, listed, mark, tr

_MAX_QUOTED = 60
_MAX_CHOICES = 20
_OS_REASONS = {
    errno.ENOENT: mark("No such file or directory"),
    errno.EACCES: mark("Permission denied"),
    errno.EPERM: mark("Operation not permitted"),
    errno.EISDIR: mark("Is a directory"),
    errno.ENOTDIR: mark("Not a directory"),
    errno.EEXIST: mark("File exists"),
    errno.ENAMETOOLONG: mark("File name too long"),
    errno.ENOSPC: mark("No space left on device"),
    errno.EROFS: mark("Read-only file system"),
    errno.EIO: mark("Input/output error"),
    errno.EMFILE: mark("Too many open files"),
    errno.EADDRINUSE: mark("Address already in use"),
    errno.EADDRNOTAVAIL: mark("Cannot assign requested address"),
    errno.ECONNREFUSED: mark("Connection refused"),
    errno.ENETUNREACH: mark("Network is unreachable"),
    errno.EHOSTUNREACH: mark("No route to host"),
    errno.ENODEV: mark("No such device"),
    errno.EINVAL: mark("Invalid argument"),
    errno.ENOBUFS: mark("No buffer space available"),
    errno.EDQUOT: mark("Disk quota exceeded"),
    errno.EFBIG: mark("File too large"),
    errno.ELOOP: mark("Too many levels of symbolic links"),
    errno.ENOMEM: mark("Cannot allocate memory"),
    errno.ENOSYS: mark("Function not implemented"),
    errno.ENETDOWN: mark("Network is down"),
    errno.EMSGSIZE: mark("Message too long"),
    errno.ETIMEDOUT: mark("Connection timed out"),
    errno.ECONNRESET: mark("Connection reset by peer"),
    errno.EAFNOSUPPORT: mark("Address family not supported by protocol"),
}
_STARTS_A_FORMULA = re.compile(r"\s*[=+\-@＝＋－＠']")
"""An apostrophe counts too, so that the first one of a cell can always be taken off again."""
_LOOKS_LIKE_A_VALUE = re.compile(
    r"(?![1-9][0-9]{0,10}\Z)[\s(]*[0-9.][0-9\s.,:/%eE)+\-年月日]*|true|false", re.IGNORECASE
)
"""What a spreadsheet would turn into another number, a date, a time or a truth value: 01, 1E2, 1/3, 1:30, TRUE."""


def hex16(value: int) -> str:
    return f"0x{value:04X}"


def hex32(value: int) -> str:
    return f"0x{value:08X}"


def hex_lanes(lanes: int) -> str:
    """Both lanes of an RSSP-I value, as a station file writes them."""
    return f"[{hex32(lanes & 0xFFFF_FFFF)}, {hex32(lanes >> 32)}]"


def printable(text: str) -> str:
    """Escape whatever a terminal would act on instead of showing."""
    if text.isprintable():
        return text
    return "".join(c if c.isprintable() or c == "\u3000" else ascii(c)[1:-1] for c in text)


def os_reason(error: OSError) -> str:
    """Why the system refused, in the user's language.

    The C library translates its words only where a locale is installed, and on Windows has none for a socket's errors.
    """
    if isinstance(error.strerror, Text):
        return error.strerror
    has_own_numbers = type(error).__module__ != "builtins"  # As the errors of TLS and of name look-ups have.
    if error.errno in _OS_REASONS and not has_own_numbers:
        return tr(_OS_REASONS[error.errno])
    return error.strerror or str(error)


def folded(text: str) -> str:
    """For comparing what people type: a Chinese keyboard gives full-width letters and digits as readily as plain."""
    return normalize("NFKC", text).casefold()


def quoted(value: object) -> str:
    """A value from outside, short enough and safe to put in a message."""
    text = str(value)
    ellipsis = "…" if len(text) > _MAX_QUOTED else ""
    return f"'{printable(text[:_MAX_QUOTED])}{ellipsis}'"


def choices(wrong: object, right: Iterable[str]) -> str:
    """What to write instead of `wrong`: the nearest of `right` if one is near, else the first of them."""
    names = list(right)
    near = get_close_matches(str(wrong)[:_MAX_QUOTED], names, n=1)
    if near:
        return tr("did you mean {name}?", name=quoted(near[0]))
    if not names:
        return tr("there is none here")
    if len(names) > _MAX_CHOICES:
        names = [*names[:_MAX_CHOICES], "…"]
    return tr("use one of {names}", names=listed(names))


def csv_text(text: str, *, force: bool = False) -> str:
    """Put an apostrophe before a CSV cell that a spreadsheet would run as a formula or turn into another value.

    With `force` it gets one in any case.
    """
    if force or _STARTS_A_FORMULA.match(text) or _LOOKS_LIKE_A_VALUE.fullmatch(text):
        return f"'{text}"
    return text


def markdown_table(heading: Sequence[str], body: Sequence[Sequence[object]]) -> str:
    lines = [heading, ["---"] * len(heading), *body]
    return "".join("| " + " | ".join(map(str, line)) + " |\n" for line in lines)
