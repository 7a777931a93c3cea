"""Names, places and times as the page and the saved history give them."""

from collections.abc import Sequence
from datetime import datetime, tzinfo

from cbtc_ci_link.service.health.alarms import AlarmName
from cbtc_ci_link.service.monitor.symptoms import Noticed, Symptom
from cbtc_ci_link.text.language import listed, mark, tr
from cbtc_ci_link.text.terms import term

_NAMES: dict[str, str] = {
    AlarmName.LINK_SAFE: mark("link down"),  # In English its code reads as good news.
    Noticed.NO_ANSWER: mark("daemon does not answer"),
    Noticed.NO_MAIN: mark("no system is main"),
    Noticed.LINK_STARTING: mark("link not up yet"),
    Noticed.MAIN_LINK_DOWN: mark("main's link down"),
    Noticed.SAFE_SIDE_RECEIVED: mark("only the safe side arrives"),
    Noticed.SAFE_SIDE_SENT: mark("only the safe side is sent"),
    Noticed.NOT_WATCHED: mark("monitor was not running"),
}
_MOST_NAMED = 4


def spaced(code: str) -> str:
    return code.replace("_", " ")


def name_of(group: str, code: str) -> str:
    """Of an alarm or an event."""
    return tr(_NAMES[code]) if code in _NAMES else spaced(term(group, code))


def system_name(system: str) -> str:
    return tr("System {system}", system=system)


def place(symptom: Symptom, station: str | None = None) -> str:
    """Each name follows a word of ours, so that a spreadsheet takes none for a date, a number or a formula."""
    parts = (
        station and tr("station {name}", name=station),
        symptom.system and system_name(symptom.system),
        symptom.neighbour and tr("neighbour {name}", name=symptom.neighbour),
        symptom.channel and tr("channel {name}", name=symptom.channel),
    )
    return " · ".join(filter(None, parts))


def some(names: Sequence[str]) -> str:
    if len(names) <= _MOST_NAMED:
        return listed(names)
    return tr("{names} and {more} others", names=listed(names[: _MOST_NAMED - 1]), more=len(names) - _MOST_NAMED + 1)


def moment(at: float, zone: tzinfo | None) -> str:
    return f"{datetime.fromtimestamp(at, zone):%Y-%m-%d %H:%M:%S}"


def zone_name(at: float, zone: tzinfo | None) -> str:
    return "UTC" + datetime.fromtimestamp(at, zone).astimezone(zone).isoformat(timespec="seconds")[19:]


def duration(seconds: float) -> str:
    minutes, seconds = divmod(max(0, round(seconds)), 60)
    hours, minutes = divmod(minutes, 60)
    days, hours = divmod(hours, 24)
    if days:
        return tr("{days} d {hours} h", days=days, hours=hours)
    if hours:
        return tr("{hours} h {minutes} min", hours=hours, minutes=minutes)
    if minutes:
        return tr("{minutes} min {seconds} s", minutes=minutes, seconds=seconds)
    return tr("{seconds} s", seconds=seconds)
