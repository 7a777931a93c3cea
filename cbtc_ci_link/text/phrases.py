"""Short phrases that several commands use: times, lengths of time, shortened lists and the names of places."""

from collections.abc import Iterable, Sequence
from datetime import datetime, tzinfo

from cbtc_ci_link.text.language import listed, tr

_MAX_ITEMS_NAMED = 12
_MAX_NEIGHBOURS_NAMED = 4


def local_time(at: float, zone: tzinfo | None) -> str:
    """Format seconds since 1970 as `2024-05-01 16:00:00`. With no `zone`, the host's is used."""
    return f"{datetime.fromtimestamp(at, zone):%Y-%m-%d %H:%M:%S}"


def zone_name(at: float, zone: tzinfo | None) -> str:
    """Name a zone by the offset that it has at that time, as in `UTC+08:00`."""
    time = datetime.fromtimestamp(at, zone).astimezone(zone)
    offset = time.isoformat(timespec="seconds")[len("2024-05-01T16:00:00") :]
    return f"UTC{offset}"


def seconds_text(length_s: float) -> str:
    """Format a length of time in seconds with one or two decimals, as in `1.5 s` or `0.25 s`."""
    return tr("{seconds} s", seconds=f"{length_s:.2f}".removesuffix("0"))


def duration_text(length_s: float) -> str:
    """Format a length of time in its two largest units, as in `3 h 20 min`."""
    minutes, seconds = divmod(max(0, round(length_s)), 60)
    hours, minutes = divmod(minutes, 60)
    days, hours = divmod(hours, 24)
    if days:
        return tr("{days} d {hours} h", days=days, hours=hours)
    if hours:
        return tr("{hours} h {minutes} min", hours=hours, minutes=minutes)
    if minutes:
        return tr("{minutes} min {seconds} s", minutes=minutes, seconds=seconds)
    return tr("{seconds} s", seconds=seconds)


def some(texts: Iterable[str]) -> str:
    """List the first dozen texts, and count the rest."""
    items = list(texts)
    if len(items) <= _MAX_ITEMS_NAMED:
        return listed(items)
    return tr("{some} and {number} more", some=listed(items[:_MAX_ITEMS_NAMED]), number=len(items) - _MAX_ITEMS_NAMED)


def some_neighbours(names: Sequence[str]) -> str:
    """List as many neighbours as fit in a headline, and count the rest. Chinese counts them as stations."""
    if len(names) <= _MAX_NEIGHBOURS_NAMED:
        return listed(names)
    shown = names[: _MAX_NEIGHBOURS_NAMED - 1]
    return tr("{names} and {more} others", names=listed(shown), more=len(names) - len(shown))


def system_name(system: str) -> str:
    return tr("System {system}", system=system)


def place_name(station: str | None, system: str | None, neighbour: str | None, channel: str | None) -> str:
    """Say where something happened, with those parts that are known.

    Each name follows a word of ours, so that a spreadsheet takes none for a date, a number or a formula.
    """
    parts: list[str] = []
    if station:
        parts.append(tr("station {name}", name=station))
    if system:
        parts.append(system_name(system))
    if neighbour:
        parts.append(tr("neighbour {name}", name=neighbour))
    if channel:
        parts.append(tr("channel {name}", name=channel))
    return " · ".join(parts)
