"""The page, in the current language. The browser only puts it in place, so names, order and words are decided here.

A `tone` is the CSS class that gives something its colour: `good`, `warn`, `bad` or `plain`.
"""

from collections.abc import Container, Iterator
from datetime import datetime, tzinfo
from typing import Any, NamedTuple

from cbtc_ci_link.kernel.link.events import LinkState
from cbtc_ci_link.kernel.messages.profiles import PROFILES
from cbtc_ci_link.service.health.alarms import AlarmName
from cbtc_ci_link.service.health.event_text import page_name, page_text
from cbtc_ci_link.service.health.status import LinkStatus, LogLine, Status
from cbtc_ci_link.service.history.causes import received_marks
from cbtc_ci_link.service.history.reports import RECEIVE, SEND, ValueCause, Values, Why
from cbtc_ci_link.service.monitor.advice import RootCauseKind
from cbtc_ci_link.service.monitor.causes import RootCause, find_root_causes
from cbtc_ci_link.service.monitor.diagram import Diagram
from cbtc_ci_link.service.monitor.history import History
from cbtc_ci_link.service.monitor.history_view import MAX_INCIDENTS, incident_rows, or_earlier
from cbtc_ci_link.service.monitor.keeper import HistoryKeeper
from cbtc_ci_link.service.monitor.polling import StatusPoll
from cbtc_ci_link.service.monitor.recent import MAX_KEPT, cause_marks, change_marks, change_rows, value_change
from cbtc_ci_link.service.monitor.symptoms import MonitorAlarm, Symptom, alarm_title
from cbtc_ci_link.service.monitor.tables import DeviceFilter, device_tables, merged_marks, table_macros
from cbtc_ci_link.text.language import say, tr
from cbtc_ci_link.text.pages import load_macros, render
from cbtc_ci_link.text.phrases import duration_text, local_time, some_neighbours, system_name, zone_name
from cbtc_ci_link.text.terms import term

_MAX_EVENTS_SHOWN = 60


class PageOptions(NamedTuple):
    """What the reader has chosen on the page."""

    neighbour: str = ""
    filter: str = ""
    zone: tzinfo | None = None
    opened: Container[str] = ()
    """The ids of the lists that the reader has opened. Only those incidents' alarms are put into words."""


def empty_page() -> str:
    """The page before it has asked for anything."""
    return render(__package__, "page/index.html")


def live_content(keeper: HistoryKeeper, poll: StatusPoll, options: PageOptions) -> dict[str, Any]:
    """The page's title, and the content of each element that changes."""
    history = keeper.history
    zone = options.zone
    causes = find_root_causes(poll, history.symptoms, history.standing)
    tone, verdict = _verdict(poll, causes)
    station = poll.primary.station if poll.primary else "cbtc-ci-link"
    incidents = list(incident_rows(history, poll.at, zone))
    macros = load_macros(__package__, "page/parts.html", say=say, alarm_title=alarm_title)
    parts = {
        "station": macros.station(station, _systems(poll)),
        "verdict": macros.verdict(
            tone, verdict, _main_is_unseen(poll), local_time(poll.at, zone), zone_name(poll.at, zone)
        ),
        "causes": macros.causes([_cause_panel(cause, history, poll, zone) for cause in causes]),
        "incidents": macros.incidents(incidents, MAX_INCIDENTS, options.opened, keeper.disk_notes()),
    }
    if poll.primary:
        parts |= _link_parts(macros, poll, poll.primary, keeper, causes, options)
    # A browser slows a hidden tab down, so a title that said that all is well could be a minute old.
    return {"title": f"{verdict} · {station}" if causes else station, "parts": parts}


def _link_parts(
    macros: Any, poll: StatusPoll, primary: Status, keeper: HistoryKeeper, causes: list[RootCause], options: PageOptions
) -> dict[str, str]:
    """The elements that need a daemon's answer. Most are about one neighbour."""
    tiles = {name: _tile(name, link, causes) for name, link in primary.neighbours.items()}
    name = _shown_neighbour(primary, causes, options.neighbour)
    link = primary.neighbours[name]
    wanted = DeviceFilter(options.filter)
    is_filtered = bool(wanted.keywords)
    also_found_at = []
    for other, other_link in primary.neighbours.items():
        if is_filtered and other != name and wanted.finds_any(other_link):
            also_found_at.append(other)
    parts = {
        "neighbours": macros.neighbours(tiles, name),
        "diagram": macros.diagram(name, tiles[name], link, Diagram(poll, primary, name, keeper.history.symptoms)),
        "matches": macros.matches(also_found_at),
        "events": macros.events(_event_rows(poll, options.zone)),
    }
    return parts | _device_parts(poll, primary, name, keeper, options)


def _device_parts(
    poll: StatusPoll, primary: Status, name: str, keeper: HistoryKeeper, options: PageOptions
) -> dict[str, str]:
    """The last changes of one link, and the tables of both its directions."""
    history = keeper.history
    link = primary.neighbours[name]
    wanted = DeviceFilter(options.filter)
    own = [change for change in keeper.recent if change.device.neighbour == name]
    changes = [value_change(change) for change in own[-MAX_KEPT:]]
    received = Values(
        name,
        RECEIVE,
        link.profile,
        link.receive,
        _received_why(name, link, history),
        received_marks(link.substituted or {}),
    )
    sent = Values(name, SEND, link.profile, link.send, _sent_why(name, primary, history))
    macros = table_macros()
    parts = {"changes": macros.changes(change_rows(changes, link.profile, wanted, poll.at, options.zone))}
    for part, values, heading, notes in (
        ("received", received, tr("Received from {name}", name=name), _received_notes(name, link, history)),
        ("sent", sent, tr("Sent to {name}", name=name), _sent_notes(name, primary, history)),
    ):
        marks = merged_marks(cause_marks(values), change_marks(changes, values.direction, poll.at, options.zone))
        tables = device_tables(link.profile, values.state, wanted, marks)
        parts[part] = macros.devices(heading, system_name(primary.system), list(notes), tables, bool(wanted.keywords))
    return parts


def _shown_neighbour(primary: Status, causes: list[RootCause], chosen: str) -> str:
    """The one that the reader has chosen, else the one that is worst off, else the first."""
    candidates = [chosen]
    for cause in causes:
        candidates += cause.lost_neighbours + cause.neighbours
    candidates += primary.neighbours
    return next(name for name in candidates if name in primary.neighbours)


def _verdict(poll: StatusPoll, causes: list[RootCause]) -> tuple[str, str]:
    """The banner's tone and text. A test is named whatever else is wrong."""
    test = next((cause for cause in causes if cause.kind is RootCauseKind.UNDER_TEST), None)
    tone, text = _verdict_on_faults(poll, [cause for cause in causes if cause is not test])
    if test is None:
        return tone, text
    under_test = (
        tr("Under test: the data sent is not the interlocking's") if test.critical else tr("Standby under test")
    )
    if tone == "bad":
        return tone, f"{under_test} · {text}"
    return "bad" if test.critical else "warn", under_test


def _verdict_on_faults(poll: StatusPoll, causes: list[RootCause]) -> tuple[str, str]:
    if not poll.primary:
        return "bad", tr("No live data")
    lost = {name for cause in causes for name in cause.lost_neighbours}
    if lost:
        total = len(lost | set(poll.primary.neighbours))
        if total == 1:
            return "bad", tr("Fault: the link is down")
        return "bad", tr("Fault: {down} of {all} links down", down=len(lost), all=total)
    if not causes and _main_is_unseen(poll):  # The main may have lost its interlocking, and no heartbeat tells that.
        return "plain", tr("Nothing is wrong on this standby")
    if not causes:
        return "good", tr("Nothing is wrong")
    if causes[0].critical:
        return "bad", tr("Fault")
    if any(cause.kind in (RootCauseKind.SAFE_SIDE_RECEIVED, RootCauseKind.SAFE_SIDE_SENT) for cause in causes):
        return "warn", tr("Warning: a link carries only the safe side")
    return "warn", tr("Warning: data still flows")


def _systems(poll: StatusPoll) -> list[str]:
    return [f"{system_name(system)} · {term('role', status.role)}" for system, status in poll.statuses.items()]


def _main_is_unseen(poll: StatusPoll) -> bool:
    """Whether the main runs on another host, so that its own alarms are not known here."""
    return poll.main_is_elsewhere and len(poll.replies) == 1


def _cause_panel(cause: RootCause, history: History, poll: StatusPoll, zone: tzinfo | None) -> dict[str, Any]:
    kind, system, network = cause.attribution
    facts = {"system": system, "network": network, "neighbours": some_neighbours(cause.neighbours)}
    alarms = [(symptom, history.symptoms[symptom].wording) for symptom in cause.symptoms]
    since = cause.since
    return {
        "tone": "bad" if cause.critical else "warn",
        "headline": tr(kind.headline, **facts),
        "since": since and or_earlier(local_time(since.began, zone), since.began_unseen),
        "lasted": since and duration_text(poll.at - since.began),
        "effects": list(_effects(cause, poll)),
        "finding": alarms[0],
        "action": tr(kind.action, **facts),
        "alarms": alarms,
    }


def _effects(cause: RootCause, poll: StatusPoll) -> Iterator[str]:
    """What a root cause means for the interlocking and the neighbours."""
    lost = cause.lost_neighbours
    if lost:
        yield tr(
            "Link down: the interlocking has only the safe side from {neighbours}.", neighbours=some_neighbours(lost)
        )
        links = poll.primary.neighbours if poll.primary and poll.primary.is_main else {}
        kept = [name for name in lost if name in links and links[name].twin_state == LinkState.UP]
        if kept:
            yield tr("The standby still has its link to {neighbours}.", neighbours=some_neighbours(kept))
    elif cause.neighbours and not cause.kind.names_neighbours:
        yield tr("This concerns {neighbours}.", neighbours=some_neighbours(cause.neighbours))
    if cause.kind in (RootCauseKind.PROVIDER_LOST, RootCauseKind.UNDER_TEST) and not cause.critical:
        yield tr("Only the standby is affected. Do not switch over.")
    elif cause.kind is RootCauseKind.PROVIDER_LOST:
        yield tr("The neighbours get the safe side in place of this station's state.")
    elif cause.kind is RootCauseKind.UNDER_TEST:
        yield tr("The neighbours get test values, which may be permissive.")
    elif cause.kind is RootCauseKind.RELOAD_REFUSED:
        yield tr("The old settings stay in force. The next start may fail, or put the refused file in force.")


def _tile(name: str, link: LinkStatus, causes: list[RootCause]) -> tuple[str, str]:
    """A neighbour's tone and its state in a few words. A fault of the whole station leaves no neighbour green."""
    own = [cause for cause in causes if name in cause.neighbours]
    kinds = {cause.kind for cause in own}
    if any(name in cause.lost_neighbours for cause in own):
        return "bad", alarm_title(AlarmName.LINK_SAFE)
    if RootCauseKind.SAFE_SIDE_RECEIVED in kinds:
        return "warn", tr("safe side only")
    if not link.is_up:
        return "warn", alarm_title(AlarmName.STANDBY_LINK_DOWN)
    station_has_fault = any(symptom.neighbour is None for cause in causes for symptom in cause.critical)
    if own or station_has_fault:
        return "warn", tr("up, with a warning")
    return "good", tr("link up")


def _received_why(name: str, link: LinkStatus, history: History) -> Why | None:
    if not link.is_up:
        return Why(ValueCause.LINK_SAFE)
    is_all_safe_side = Symptom(MonitorAlarm.SAFE_SIDE_RECEIVED, neighbour=name) in history.symptoms
    return Why(ValueCause.SAFE_SIDE_RECEIVED) if is_all_safe_side else None


def _sent_why(name: str, primary: Status, history: History) -> Why | None:
    is_lost = not primary.has_snapshot or Symptom(AlarmName.PROVIDER_LOST, primary.system, name) in history.symptoms
    return Why(ValueCause.PROVIDER_LOST) if is_lost else None


def _received_notes(name: str, link: LinkStatus, history: History) -> Iterator[tuple[str, str]]:
    if not link.is_up:
        yield "bad", tr("The link is down. These values are the safe side, and not the neighbour's state.")
    elif Symptom(MonitorAlarm.MAIN_LINK_DOWN, neighbour=name) in history.symptoms:
        yield "bad", tr("Only this standby gets these values. The main has the safe side.")
    elif Symptom(MonitorAlarm.SAFE_SIDE_RECEIVED, neighbour=name) in history.symptoms:
        yield "warn", tr("Every value that arrives is the safe side.")


def _sent_notes(name: str, primary: Status, history: History) -> Iterator[tuple[str, str]]:
    if _sent_why(name, primary, history):
        yield "bad", tr("The interlocking gives no valid data, so the safe side is sent.")
    elif Symptom(AlarmName.UNDER_TEST, primary.system) in history.symptoms:
        yield "bad", tr("A test tool gives these values. They are not this station's state.")
    if not primary.is_main:
        yield "plain", tr("This system is standby. The neighbour uses only what the main sends.")
    elif not primary.neighbours[name].is_up:
        yield "warn", tr("The link is down, so these values may not reach the neighbour.")


def _event_rows(poll: StatusPoll, zone: tzinfo | None) -> Iterator[dict[str, Any]]:
    """The last lines of all the daemons' logs, the newest first, for the macro `events`."""
    events: list[tuple[LogLine, Status]] = []
    for status in poll.statuses.values():
        events += [(event, status) for event in status.events]
    events.sort(key=lambda each: each[0]["timestamp"])
    for event, status in reversed(events[-_MAX_EVENTS_SHOWN:]):
        time = datetime.fromisoformat(event["timestamp"])
        neighbour = event.get("neighbour") or ""
        link = status.neighbours.get(neighbour)  # A reload may have removed it.
        yield {
            "level": event["level"],
            "time": f"{local_time(time.timestamp(), zone)}.{time.microsecond // 1000:03}",
            "system": system_name(status.system),
            "neighbour": neighbour,
            "name": page_name("event", event["event"]),
            "text": page_text(event, PROFILES.get(link.profile) if link else None),
        }
