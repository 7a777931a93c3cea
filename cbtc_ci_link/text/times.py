"""Times as people type and read them: ISO 8601, in the host's zone unless they have an offset."""

import re
import time
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from unicodedata import normalize

from cbtc_ci_link.text.formats import quoted
from cbtc_ci_link.text.language import tr

_DAY_S = 86_400
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_TIME = re.compile(
    r"(?P<date>[0-9]{4}-?(?:[0-9]{2}-?[0-9]{2}|W[0-9]{2}-?[0-9]))"
    r"(?:(?:T|\s+)(?P<clock>[0-9][0-9:.,]*)\s*(?P<offset>Z|[+-][0-9:]+)?)?"
)
"""`fromisoformat` alone takes any character for the T, and so reads `2026-12-22+08:00` as eight in the morning."""
_SPREADSHEET_DATE = re.compile(r"\A([0-9]{4})[-/]([0-9]{1,2})[-/]([0-9]{1,2})(?![0-9])")
_SHORT_HOUR = re.compile(r"\A(?=[0-9]:)")


def parse_time(text: str, zone: tzinfo | None = None) -> float:
    """Read a time such as `2026-12-22 02:13` as seconds since 1970. A date alone is the start of that day.

    A time with no offset is in `zone`, or else in the host's. Raises `ValueError`, whose words `cause_of` gives, also
    for a time that a change of the clocks skipped or repeated.
    """
    written = _read(text)
    if written.tzinfo:
        return written.timestamp()
    as_if_utc = written.replace(tzinfo=UTC).timestamp()
    offsets = {_offset_s(as_if_utc - _DAY_S, zone), _offset_s(as_if_utc + _DAY_S, zone)}
    moments = sorted(as_if_utc - offset for offset in offsets if _offset_s(as_if_utc - offset, zone) == offset)
    if len(moments) == 1:
        return moments[0]
    if moments:
        first, second = (time_text(moment, zone) for moment in moments)
        reason = tr(
            "{text} came twice, as the clocks went back; write {first} or {second}",
            text=quoted(text),
            first=first,
            second=second,
        )
        raise ValueError(reason)
    raise ValueError(tr("there was no {text}, as the clocks went forward", text=quoted(text)))


def time_text(at: float, zone: tzinfo | None = None) -> str:
    """Format seconds since 1970 as `2024-05-01 16:00:00.250+08:00`, which `parse_time` reads again.

    With no `zone`, the host's is used. In `datetime.UTC` it ends with `Z`.
    """
    text = in_zone(at, zone).isoformat(" ", "milliseconds")
    return text.replace("+00:00", "Z") if zone is UTC else text


def in_zone(at: float, zone: tzinfo | None = None) -> datetime:
    """Return seconds since 1970 as a date and time, with the offset that the zone had then."""
    # Not `fromtimestamp`, which fails on Windows for the first day of 1970: the date of a device with no clock.
    moment = _EPOCH + timedelta(seconds=at)
    return moment.astimezone(timezone(timedelta(seconds=_offset_s(at, zone))))


def _read(text: str) -> datetime:
    """Also takes what a Chinese keyboard or a spreadsheet gives: full-width characters, and `2026/1/5 2:13`."""
    plain = normalize("NFKC", text).strip().upper()
    plain = _SPREADSHEET_DATE.sub(lambda date: f"{date[1]}-{date[2]:0>2}-{date[3]:0>2}", plain)
    found = _TIME.fullmatch(plain)
    wrong = ValueError(
        tr("expected a time such as 2026-12-22 02:13 or 2026-12-22T02:13:05+08:00, not {text}", text=quoted(text))
    )
    if not found:
        raise wrong
    clock = _SHORT_HOUR.sub("0", found["clock"] or "00:00")
    is_end_of_day = clock in ("24:00", "24:00:00")
    try:
        written = datetime.fromisoformat(
            f"{found['date']}T{'00:00' if is_end_of_day else clock}{found['offset'] or ''}"
        )
    except ValueError:
        raise wrong from None
    if not 1900 <= written.year < 3000:
        raise wrong
    return written + timedelta(days=1) if is_end_of_day else written


def _offset_s(at: float, zone: tzinfo | None) -> int:
    """How far the zone was ahead of UTC."""
    if zone is not None:
        offset = (_EPOCH + timedelta(seconds=at)).astimezone(zone).utcoffset()
        assert offset is not None
        return round(offset.total_seconds())
    try:
        return time.localtime(at).tm_gmtoff
    except (OSError, OverflowError):  # Windows knows no zone before 1970, or after 3000.
        return time.localtime(_DAY_S).tm_gmtoff
