"""Alarms as the history keeps them: one entry for each, from when it was raised until it was cleared."""

import json
from collections.abc import Iterable
from enum import StrEnum
from typing import NamedTuple

from cbtc_ci_link.service.health.alarms import AlarmName
from cbtc_ci_link.service.health.event_text import page_name
from cbtc_ci_link.service.health.status import Wording
from cbtc_ci_link.text.language import mark, say, tr
from cbtc_ci_link.text.phrases import place_name

TIME_TOLERANCE_S = 2.0
"""Two readings of one time may differ by this much."""
_YEAR_3000 = 32_503_680_000


class MonitorAlarm(StrEnum):
    """The symptoms that the monitor finds by itself. The history stores these codes."""

    NO_ANSWER = "no_answer"
    NO_MAIN = "no_main"
    LINK_STARTING = "link_starting"
    MAIN_LINK_DOWN = "main_link_down"
    SAFE_SIDE_RECEIVED = "safe_side_received"
    SAFE_SIDE_SENT = "safe_side_sent"
    NOT_WATCHED = "not_watched"


_TITLES: dict[str, str] = {
    MonitorAlarm.NO_ANSWER: mark("daemon does not answer"),
    MonitorAlarm.NO_MAIN: mark("no system is main"),
    MonitorAlarm.LINK_STARTING: mark("link not up yet"),
    MonitorAlarm.MAIN_LINK_DOWN: mark("main's link down"),
    MonitorAlarm.SAFE_SIDE_RECEIVED: mark("only the safe side arrives"),
    MonitorAlarm.SAFE_SIDE_SENT: mark("only the safe side is sent"),
    MonitorAlarm.NOT_WATCHED: mark("monitor was not running"),
}
_BY_RANK = (
    MonitorAlarm.NO_ANSWER,
    AlarmName.UNDER_TEST,
    AlarmName.PROVIDER_LOST,
    AlarmName.TWIN_DIFFERS,
    AlarmName.LOCAL_DUAL_MAIN,
    AlarmName.MISMATCH,
    AlarmName.FAR_DUAL_MAIN,
    AlarmName.TWIN_DOWN,
    AlarmName.NOT_HEARD,
    MonitorAlarm.NO_MAIN,
    AlarmName.LINK_SAFE,
    MonitorAlarm.LINK_STARTING,
    AlarmName.STANDBY_LINK_DOWN,
    AlarmName.CHANNEL_DOWN,
)


class Symptom(NamedTuple):
    """An alarm and where it stands. The history stores it as a list, so the order of the fields must stay."""

    name: str
    """An `AlarmName` or a `MonitorAlarm`."""
    system: str | None = None
    neighbour: str | None = None
    channel: str | None = None
    setting: str | None = None

    @property
    def rank(self) -> int:
        """The lower, the more it says about a root cause."""
        return _BY_RANK.index(self.name) if self.name in _BY_RANK else len(_BY_RANK)

    @property
    def is_the_monitors(self) -> bool:
        return self.name in _TITLES

    def place(self, station: str | None = None) -> str:
        return place_name(station, self.system, self.neighbour, self.channel)


def alarm_title(code: str) -> str:
    """Name an alarm of a daemon or of the monitor, as the page does."""
    return tr(_TITLES[code]) if code in _TITLES else page_name("alarm", code)


class HistoryEntry(NamedTuple):
    """One alarm, from when it was raised until it was cleared. Times are seconds since 1970."""

    number: int
    station: str | None
    symptom: Symptom
    detail: Wording
    began: float
    ended: float | None = None
    began_unseen: bool = False
    """It stood already when the monitor polled, so it may have begun earlier."""
    ended_unseen: bool = False
    """It may have ended earlier."""

    def as_json(self) -> str:
        """The entry as it is stored. The keys are the names of the fields."""
        return json.dumps(self._asdict(), separators=(",", ":"))


def parse_entry(text: str | bytes) -> HistoryEntry:
    """Read a stored entry, of this release or of 0.2.0. Raises `ValueError` unless it can be shown."""
    try:
        data = json.loads(text)
        entry = HistoryEntry(**data | {"symptom": Symptom(*data["symptom"])})
        say(entry.detail)
        times_fit = 0 <= entry.began < _YEAR_3000 and 0 <= (entry.ended or 0) < _YEAR_3000
    except (LookupError, TypeError, AttributeError, RecursionError) as error:
        raise ValueError("not an entry") from error
    names_fit = all(isinstance(name, str | None) for name in (entry.station, *entry.symptom))
    if not (times_fit and names_fit and entry.symptom.name and isinstance(entry.number, int)):
        raise ValueError("not an entry")
    return entry


class AlarmBook:
    """Begins and ends entries. It has no I/O and no clock."""

    def __init__(self) -> None:
        self.station: str | None = None
        self.standing: dict[Symptom, HistoryEntry] = {}
        """The entries that have not ended."""
        self.unsaved: dict[int, HistoryEntry] = {}
        self.last_number = 0

    def begin(self, symptom: Symptom, detail: Wording, at: float, unseen: bool = False) -> HistoryEntry:
        earlier = self.standing.get(symptom)
        if earlier:
            self.end(earlier, at, unseen=True)
        entry = HistoryEntry(
            number=self.last_number + 1,
            station=self.station,
            symptom=symptom,
            detail=detail,
            began=max(0, at),
            began_unseen=unseen,
        )
        return self.put(entry)

    def end(self, entry: HistoryEntry, at: float, unseen: bool = False) -> None:
        self.put(entry._replace(ended=max(at, entry.began), ended_unseen=unseen))

    def put(self, entry: HistoryEntry) -> HistoryEntry:
        """Take a new entry, or one in place of that with its number."""
        self.last_number = max(self.last_number, entry.number)
        self.unsaved[entry.number] = entry
        self.standing.pop(entry.symptom, None)
        if entry.ended is None:
            self.standing[entry.symptom] = entry
        return entry

    def is_new(self, symptom: Symptom, raised_at: float | None) -> bool:
        """Whether an alarm needs an entry: none stands for it, or it was cleared and raised again unnoticed."""
        standing = self.standing.get(symptom)
        if standing is None:
            return True
        return raised_at is not None and raised_at > standing.began + TIME_TOLERANCE_S

    def take(self, symptom: Symptom, stands: bool, detail: Wording, at: float) -> None:
        """Take a daemon's word that it has raised or cleared an alarm."""
        standing = self.standing.get(symptom)
        if stands and self.is_new(symptom, at):
            self.begin(symptom, detail, at)
        elif standing and not stands:
            self.end(standing, at)

    def settle(self, system: str, raised: Iterable[tuple[Symptom, Wording, float]], at: float) -> None:
        """Take all the alarms of a daemon that was not followed until now, each with its detail and its time."""
        symptoms = set()
        for symptom, detail, raised_at in raised:
            symptoms.add(symptom)
            if self.is_new(symptom, raised_at):
                self.begin(symptom, detail, raised_at)
        for symptom, entry in list(self.standing.items()):
            is_the_daemons = symptom.system == system and not symptom.is_the_monitors
            if is_the_daemons and symptom not in symptoms:
                self.end(entry, at, unseen=True)
