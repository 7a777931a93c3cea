"""The page, in the current language. The browser only puts it in place, so names, order and words are decided here."""

from collections.abc import Container, Iterator
from datetime import tzinfo
from typing import Any, NamedTuple

from cbtc_ci_link.service.health.alarms import AlarmName
from cbtc_ci_link.service.monitor.advice import Kind
from cbtc_ci_link.service.monitor.causes import Cause, find_causes
from cbtc_ci_link.service.monitor.devices import Filter, tables
from cbtc_ci_link.service.monitor.diagram import Diagram
from cbtc_ci_link.service.monitor.events import event_rows
from cbtc_ci_link.service.monitor.history import History
from cbtc_ci_link.service.monitor.history_view import MOST_INCIDENTS, incident_rows, or_earlier
from cbtc_ci_link.service.monitor.source import Look
from cbtc_ci_link.service.monitor.symptoms import Noticed, Symptom
from cbtc_ci_link.service.monitor.watch import Watch
from cbtc_ci_link.service.monitor.words import name_of, place
from cbtc_ci_link.text.language import say, tr
from cbtc_ci_link.text.pages import load_macros, render
from cbtc_ci_link.text.phrases import duration_text, local_time, some_neighbours, system_name, zone_name
from cbtc_ci_link.text.terms import term


class Wishes(NamedTuple):
    neighbour: str = ""
    filter: str = ""
    zone: tzinfo | None = None
    opened: Container[str] = ()
    """The ids of the lists that the reader has opened. Only those incidents' alarms are put into words."""


def frame() -> str:
    """The page before it has asked for anything."""
    return render(__package__, "page/index.html")


def live(watch: Watch, look: Look, wishes: Wishes) -> dict[str, Any]:
    """The page's title, and the content of each element that changes."""
    history, lead, zone = watch.history, look.lead, wishes.zone
    causes = find_causes(look, history.seen, history.standing)
    tone, verdict = _verdict(look, causes)
    station = lead["station"] if lead else "cbtc-ci-link"
    incidents = list(incident_rows(history, look.at, zone))
    macros = load_macros(__package__, "page/parts.html", say=say, name_of=name_of, place=place)
    parts = {
        "station": macros.station(station, _systems(look)),
        "verdict": macros.verdict(
            tone, verdict, _main_is_unseen(look), local_time(look.at, zone), zone_name(look.at, zone)
        ),
        "causes": macros.causes([_card(cause, history, look, zone) for cause in causes]),
        "incidents": macros.incidents(incidents, MOST_INCIDENTS, wishes.opened, _of_the_disk(watch)),
    }
    if lead:
        tiles = {name: _tile(name, link, causes) for name, link in lead["neighbours"].items()}
        worst = (name for cause in causes for name in (*cause.lost, *cause.neighbours))
        name: str = next(name for name in (wishes.neighbour, *worst, *tiles) if name in tiles)
        link, wanted = lead["neighbours"][name], Filter(wishes.filter)
        others = [n for n, each in lead["neighbours"].items() if wanted.words and n != name and wanted.finds(each)]
        parts |= {
            "neighbours": macros.neighbours(tiles, name),
            "diagram": macros.diagram(name, tiles[name], link, Diagram(look, lead, name, history.seen)),
            "matches": macros.matches(others),
            "events": macros.events(event_rows(look, zone)),
        }
        for part, direction, heading, notes in (
            ("received", "receive", tr("Received from {name}", name=name), _of_received(name, link, history)),
            ("sent", "send", tr("Sent to {name}", name=name), _of_sent(name, lead, history)),
        ):
            shown = list(tables(link, direction, wanted))
            parts[part] = macros.devices(heading, system_name(lead["system"]), list(notes), shown, bool(wanted.words))
    # A browser slows a hidden tab down, so a title that said that all is well could be a minute old.
    return {"title": f"{verdict} · {station}" if causes else station, "parts": parts}


def _verdict(look: Look, causes: list[Cause]) -> tuple[str, str]:
    """The band's tone and text. A test is named whatever else is wrong."""
    test = next((cause for cause in causes if cause.blame.kind is Kind.UNDER_TEST), None)
    tone, text = _verdict_on_faults(look, [cause for cause in causes if cause is not test])
    if test is None:
        return tone, text
    under_test = tr("Under test: the data sent is not the interlocking's") if test.grave else tr("Standby under test")
    if tone == "bad":
        return tone, f"{under_test} · {text}"
    return "bad" if test.grave else "warn", under_test


def _verdict_on_faults(look: Look, causes: list[Cause]) -> tuple[str, str]:
    if not look.lead:
        return "bad", tr("No live data")
    if lost := {name for cause in causes for name in cause.lost}:
        total = len(lost | set(look.lead["neighbours"]))
        text = tr("Fault: {down} of {all} links down", down=len(lost), all=total)
        return "bad", text if total > 1 else tr("Fault: the link is down")
    if not causes and _main_is_unseen(look):  # The main may have lost its interlocking, and no heartbeat tells that.
        return "plain", tr("Nothing is wrong on this standby")
    if not causes:
        return "good", tr("Nothing is wrong")
    if causes[0].grave:
        return "bad", tr("Fault")
    if any(cause.blame.kind in (Kind.SAFE_SIDE_RECEIVED, Kind.SAFE_SIDE_SENT) for cause in causes):
        return "warn", tr("Warning: a link carries only the safe side")
    return "warn", tr("Warning: data still flows")


def _systems(look: Look) -> list[str]:
    return [f"{system_name(system)} · {term('role', status['role'])}" for system, status in look.statuses.items()]


def _main_is_unseen(look: Look) -> bool:
    return look.main_is_elsewhere and len(look.readings) == 1


def _card(cause: Cause, history: History, look: Look, zone: tzinfo | None) -> dict[str, Any]:
    kind, system, network = cause.blame
    facts = {"system": system, "network": network, "neighbours": some_neighbours(cause.neighbours)}
    alarms = [(symptom, history.seen[symptom].detail) for symptom in cause.symptoms]
    since = cause.since
    return {
        "tone": "bad" if cause.grave else "warn",
        "headline": tr(kind.headline, **facts),
        "since": since and or_earlier(local_time(since.began, zone), since.began_unseen),
        "lasted": since and duration_text(look.at - since.began),
        "effects": list(_effects(cause, look)),
        "finding": alarms[0],
        "action": tr(kind.action, **facts),
        "alarms": alarms,
    }


def _effects(cause: Cause, look: Look) -> Iterator[str]:
    if cause.lost:
        yield tr(
            "Link down: the interlocking has only the safe side from {neighbours}.",
            neighbours=some_neighbours(cause.lost),
        )
        links = look.lead["neighbours"] if look.lead and look.lead["role"] == "main" else {}
        if kept := [name for name in cause.lost if links.get(name, {}).get("twin_state") == "up"]:
            yield tr("The standby still has its link to {neighbours}.", neighbours=some_neighbours(kept))
    elif cause.neighbours and "{neighbours}" not in cause.blame.kind.headline:
        yield tr("This concerns {neighbours}.", neighbours=some_neighbours(cause.neighbours))
    only_standby = tr("Only the standby is affected. Do not switch over.")
    if cause.blame.kind is Kind.PROVIDER_LOST:
        yield tr("The neighbours get the safe side in place of this station's state.") if cause.grave else only_standby
    if cause.blame.kind is Kind.UNDER_TEST:
        yield tr("The neighbours get test values, which may be permissive.") if cause.grave else only_standby
    if cause.blame.kind is Kind.RELOAD_REFUSED:
        yield tr("The old settings stay in force. The next start may fail, or put the refused file in force.")


def _tile(name: str, link: dict[str, Any], causes: list[Cause]) -> tuple[str, str]:
    """A neighbour's tone and its state in a few words. A fault of the whole station leaves no neighbour green."""
    own = [cause for cause in causes if name in cause.neighbours]
    kinds = {cause.blame.kind for cause in own}
    if any(name in cause.lost for cause in own):
        return "bad", name_of("alarm", AlarmName.LINK_SAFE)
    if Kind.SAFE_SIDE_RECEIVED in kinds:
        return "warn", tr("safe side only")
    if link["state"] != "up":
        return "warn", name_of("alarm", AlarmName.STANDBY_LINK_DOWN)
    if own or any(symptom.neighbour is None for cause in causes for symptom in cause.grave):
        return "warn", tr("up, with a warning")
    return "good", tr("link up")


def _of_received(name: str, link: dict[str, Any], history: History) -> Iterator[tuple[str, str]]:
    if link["state"] != "up":
        yield "bad", tr("The link is down. These values are the safe side, and not the neighbour's state.")
    elif Symptom(Noticed.MAIN_LINK_DOWN, neighbour=name) in history.seen:
        yield "bad", tr("Only this standby gets these values. The main has the safe side.")
    elif Symptom(Noticed.SAFE_SIDE_RECEIVED, neighbour=name) in history.seen:
        yield "warn", tr("Every value that arrives is the safe side.")


def _of_sent(name: str, lead: dict[str, Any], history: History) -> Iterator[tuple[str, str]]:
    if lead["provider"] != "up" or Symptom(AlarmName.PROVIDER_LOST, lead["system"], name) in history.seen:
        yield "bad", tr("The interlocking gives no valid data, so the safe side is sent.")
    elif Symptom(AlarmName.UNDER_TEST, lead["system"]) in history.seen:
        yield "bad", tr("A test tool gives these values. They are not this station's state.")
    if lead["role"] != "main":
        yield "plain", tr("This system is standby. The neighbour uses only what the main sends.")
    elif lead["neighbours"][name]["state"] != "up":
        yield "warn", tr("The link is down, so these values may not reach the neighbour.")


def _of_the_disk(watch: Watch) -> list[str]:
    notes = [say(watch.trouble)] if watch.trouble else []
    if watch.file.damaged_lines:
        notes.append(tr("The history's file was damaged, so some earlier entries may be missing."))
    return notes
