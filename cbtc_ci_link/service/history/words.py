"""The history's causes and events in words for people. The command and the monitor's page both use them."""

import sqlite3
from datetime import tzinfo

from cbtc_ci_link.kernel.messages.profiles import PROFILES, MessageType
from cbtc_ci_link.service.health.status import translated
from cbtc_ci_link.service.history.alarms import alarm_title
from cbtc_ci_link.service.history.records import Change, Device, Event, EventKind, GapCause
from cbtc_ci_link.service.history.reports import Topic, ValueCause, Why
from cbtc_ci_link.text.formats import os_reason
from cbtc_ci_link.text.language import labelled, mark, tr
from cbtc_ci_link.text.phrases import duration_text, seconds_text
from cbtc_ci_link.text.terms import field_term, kind_term, spaced, term
from cbtc_ci_link.text.times import time_text

_CAUSES: dict[str, tuple[str, str]] = {
    ValueCause.LINK_SAFE: (
        mark("link down"),
        mark("The link was down, so this is the safe side, and not the neighbour's state."),
    ),
    ValueCause.SAFE_SIDE_RECEIVED: (
        mark("the neighbour sent the safe side for everything"),
        mark(
            "The link was up, and all that arrived was the safe side. Usually the neighbour's interlocking has failed."
        ),
    ),
    ValueCause.PROVIDER_LOST: (
        mark("our interlocking gave no valid data"),
        mark("This station's interlocking gave the daemon no valid data, so the safe side was sent in its place."),
    ),
    ValueCause.WITHHELD: (
        mark("the twins' station files were not agreed"),
        mark("The two systems' station files differed, or had not been compared yet, so the safe side was sent."),
    ),
    ValueCause.RELOAD: (
        mark("station file reloaded"),
        mark("A reload changed this link, so it had the safe side until there was data that fits the new file."),
    ),
    ValueCause.DAEMON_STOPPED: (
        mark("daemon stopped"),
        mark("The daemon was stopped, and gave the interlocking the safe side as it ended."),
    ),
    ValueCause.UNDER_TEST: (
        mark("given by a test tool"),
        mark("A test tool gave this value, and not the interlocking."),
    ),
    ValueCause.ILLEGAL_VALUE: (
        mark("illegal code"),
        mark("The neighbour sent an illegal code for this device, so the whole device was put on its safe side."),
    ),
    ValueCause.SUBSTITUTED: (
        mark("not given by the neighbour"),
        mark("The neighbour sent the code for a field not in use, or another field's value demands this one."),
    ),
    ValueCause.LEFT_OUT: (
        mark("left out by our interlocking"),
        mark("This station's interlocking gave no value for this field, so its safe side was sent."),
    ),
    ValueCause.INCONSISTENT: (
        mark("restricted by a rule"),
        mark(
            "What this station's interlocking gave breaks a rule across fields, so a more restrictive value was sent."
        ),
    ),
}
"""Each code's title, and its sentence."""
_GAP_CAUSES: dict[str, str] = {
    GapCause.DAEMON_DOWN: mark("the daemon was not running, or could not be reached"),
    GapCause.DAEMON_STALLED: mark("the daemon stood still"),
    GapCause.MONITOR_AWAY: mark("the monitor was away for longer than the daemon remembers"),
    GapCause.NOT_SAVED: mark("the history could not be saved"),
    GapCause.NOT_CAPTURED: mark("the capture holds nothing of this time"),
}
_EVENTS: dict[str, str] = {
    Topic.LINK: mark("link"),
    Topic.CHANNEL: mark("channel"),
    Topic.ROLE: mark("role"),
    Topic.FAR_MAIN: mark("the neighbour's main"),
    Topic.TWIN: mark("the other system"),
    EventKind.ALARM_RAISED: mark("alarm raised"),
    EventKind.ALARM_CLEARED: mark("alarm cleared"),
    EventKind.SAFE_SIDE_RECEIVED: mark("the neighbour sent the safe side for everything"),
    EventKind.RELOADED: mark("station file reloaded"),
    EventKind.STOPPED: mark("daemon stopped"),
    EventKind.FOLLOWING: mark("system whose values are kept"),
    EventKind.SAMPLED: mark("values are only sampled"),
    EventKind.CLOCK_SET: mark("the host's clock was set"),
    EventKind.GAP: mark("gap in the history"),
}


def cause_title(why: Why | None) -> str:
    """A value's cause in a few words. Empty for one that an interlocking gave."""
    if why is None:
        return ""
    return tr(_CAUSES[why.code][0]) if why.code in _CAUSES else spaced(why.code)


def cause_sentence(why: Why | None, direction: str) -> str:
    """What a value's cause means, as a whole sentence."""
    if why is None and direction == "send":
        return tr("This station's interlocking gave this value.")
    if why is None:
        return tr("The neighbour really sent this value.")
    return tr(_CAUSES[why.code][1]) if why.code in _CAUSES else ""


def cause_finding(why: Why | None) -> str:
    """What the daemon found at that moment, such as why the link was down. It may be empty."""
    return translated(why.detail, "") if why else ""


def cause_text(why: Why | None) -> str:
    """The title and the finding, for a line of a list."""
    finding = cause_finding(why)
    return labelled(cause_title(why), finding) if finding else cause_title(why)


def topic_title(kind: str) -> str:
    """The name of a `Topic` or an `EventKind`."""
    return tr(_EVENTS[kind]) if kind in _EVENTS else spaced(kind)


def condition_text(topic: str, state: str) -> str:
    """The state of a link, a channel or a role."""
    if topic == Topic.LINK:
        return term("state", "up" if state == "up" else "down")  # In English `safe` reads as good news.
    if topic in (Topic.CHANNEL, Topic.TWIN) and state in ("up", "down"):
        return term("state", state)
    return term("role", state) if topic in (Topic.ROLE, Topic.TWIN) else state


def event_title(event: Event) -> str:
    """What happened, without its time and place."""
    title = topic_title(event.kind)
    if event.old is not None and event.new is not None:
        return labelled(title, f"{condition_text(event.kind, event.old)} → {condition_text(event.kind, event.new)}")
    if event.kind in (EventKind.ALARM_RAISED, EventKind.ALARM_CLEARED):
        return labelled(title, alarm_title(event.subject or ""))
    return title


def event_finding(event: Event, zone: tzinfo | None = None) -> str:
    """What more is known of an event. It may be empty."""
    if event.kind == EventKind.GAP and event.since is not None:
        why = tr(_GAP_CAUSES[event.subject]) if event.subject in _GAP_CAUSES else event.subject
        length_s = event.time - event.since
        since = time_text(event.since, zone)
        if length_s < 0:
            return tr("nothing is known since {time}, and the clock has gone back: {why}", time=since, why=why)
        length = seconds_text(length_s) if length_s < 10 else duration_text(length_s)
        return tr("nothing is known for {length}, since {time}: {why}", length=length, time=since, why=why)
    if event.kind == EventKind.CLOCK_SET and event.since is not None:
        return tr("it had shown {time}", time=time_text(event.since, zone))
    if event.kind == EventKind.SAMPLED:
        return tr("this daemon is of release 0.2.0 or earlier, so a change that lasts under a second may be missing")
    return translated(event.detail, "")


def kind_text(device: Device, profile: str | None = None) -> str:
    """The name of a device's kind."""
    messages = _messages(device.kind, profile)
    return kind_term(messages[0]) if messages else device.kind


def field_text(change: Change, profile: str | None = None) -> str:
    """The name of the field that has changed."""
    return field_name(change.device, change.field, profile)


def field_name(device: Device, name: str, profile: str | None = None) -> str:
    fields = [field for message in _messages(device.kind, profile) for field in message.fields]
    return next((field_term(field) for field in fields if field.name == name), name)


def value_text(device: Device, value: str) -> str:
    if device.name is None:  # An opaque kind: its value is hex.
        return value or tr("(empty)")
    return term("value", value)


def write_failure(error: Exception) -> str:
    """Why a history cannot be written."""
    if isinstance(error, OSError):
        return os_reason(error)
    if not isinstance(error, sqlite3.Error):
        return tr("another monitor uses it")
    code = getattr(error, "sqlite_errorcode", 0)
    if code in (sqlite3.SQLITE_FULL, sqlite3.SQLITE_IOERR_SHMSIZE):
        return tr("No space left on device")
    if code & 0xFF == sqlite3.SQLITE_IOERR:
        return tr("Input/output error")
    return tr("Permission denied") if code & 0xFF == sqlite3.SQLITE_READONLY else str(error)


def _messages(kind: str, profile: str | None) -> list[MessageType]:
    """A kind's message in its own profile, or else in each that has one."""
    profiles = [PROFILES[profile]] if profile in PROFILES else PROFILES.values()
    return [message for each in profiles for message in each.types if message.kind == kind]
