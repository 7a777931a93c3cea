"""The names and places of alarms, as the page and the saved history give them."""

from cbtc_ci_link.service.health.event_text import page_name
from cbtc_ci_link.service.monitor.symptoms import Noticed, Symptom
from cbtc_ci_link.text.language import mark, tr
from cbtc_ci_link.text.phrases import place_name

_NAMES: dict[str, str] = {
    Noticed.NO_ANSWER: mark("daemon does not answer"),
    Noticed.NO_MAIN: mark("no system is main"),
    Noticed.LINK_STARTING: mark("link not up yet"),
    Noticed.MAIN_LINK_DOWN: mark("main's link down"),
    Noticed.SAFE_SIDE_RECEIVED: mark("only the safe side arrives"),
    Noticed.SAFE_SIDE_SENT: mark("only the safe side is sent"),
    Noticed.NOT_WATCHED: mark("monitor was not running"),
}


def name_of(group: str, code: str) -> str:
    """Of an alarm or an event."""
    return tr(_NAMES[code]) if code in _NAMES else page_name(group, code)


def place(symptom: Symptom, station: str | None = None) -> str:
    return place_name(station, symptom.system, symptom.neighbour, symptom.channel)
