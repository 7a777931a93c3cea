"""The alarm history for people: a line for each incident on the page, and a line for each alarm in the saved file."""

import csv
import io
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from datetime import tzinfo
from itertools import islice
from typing import Any

from cbtc_ci_link.service.monitor.history import History, HistoryEntry
from cbtc_ci_link.service.monitor.symptoms import Symptom, alarm_title, neighbours_of
from cbtc_ci_link.text.formats import csv_text, printable
from cbtc_ci_link.text.language import listed, say, tr
from cbtc_ci_link.text.phrases import duration_text, local_time, some_neighbours, system_name, zone_name
from cbtc_ci_link.text.times import time_text

MAX_INCIDENTS = 50


def incident_rows(history: History, now: float, zone: tzinfo | None) -> Iterator[dict[str, Any]]:
    """The newest incidents, for the macro `incidents`."""

    def when(at: float) -> str:
        return local_time(at, zone)

    for entries in islice(history.incidents(), MAX_INCIDENTS):
        entries.sort(key=lambda entry: (entry.symptom.rank, entry.number))
        first = min(entries, key=lambda entry: entry.began)
        last = max(entries, key=lambda entry: entry.ended or 0)
        symptoms = [entry.symptom for entry in entries]
        stands = last.ended is None and any(symptom in history.symptoms for symptom in symptoms)
        counted = Counter(alarm_title(symptom.name) for symptom in symptoms)
        neighbours = neighbours_of(symptoms)
        systems = sorted({symptom.system for symptom in symptoms if symptom.system})
        yield {
            "number": first.number,
            "stands": stands,
            "at": time_text(first.began, zone),
            "neighbour": next(iter(neighbours), ""),
            "began": _began(first, when),
            "ended": _ended(last, stands, when),
            "lasted": duration_text((last.ended or now) - first.began) if stands or last.ended else "",
            "where": some_neighbours(neighbours) or listed(system_name(system) for system in systems),
            "what": listed(name if count == 1 else f"{name} ×{count}" for name, count in counted.items()),
            "alarms": [(entry.symptom, entry.detail) for entry in entries],
        }


def history_csv(entries: Iterable[HistoryEntry], symptoms: Iterable[Symptom], zone: tzinfo | None) -> bytes:
    """CSV for Excel, which needs the byte-order mark to read Chinese, and drops the seconds of a time with no zone."""

    def when(at: float) -> str:
        return f"{local_time(at, zone)} {zone_name(at, zone)}"

    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(
        (tr("Began"), tr("Ended"), tr("Seconds"), tr("Alarm"), tr("Where"), tr("Finding"), tr("Alarm code"))
    )
    standing = set(symptoms)
    for entry in entries:
        cells = (
            _began(entry, when),
            _ended(entry, entry.symptom in standing, when),
            "" if entry.ended is None else round(entry.ended - entry.began),
            alarm_title(entry.symptom.name),
            entry.symptom.place(entry.station),
            say(entry.detail),
            entry.symptom.name,
        )
        writer.writerow(cell if isinstance(cell, int) else csv_text(printable(str(cell))) for cell in cells)
    return text.getvalue().encode("utf-8-sig")


def _began(entry: HistoryEntry, when: Callable[[float], str]) -> str:
    return or_earlier(when(entry.began), entry.began_unseen)


def _ended(entry: HistoryEntry, stands: bool, when: Callable[[float], str]) -> str:
    if entry.ended is None:
        return tr("still stands") if stands else tr("not known")
    return or_earlier(when(entry.ended), entry.ended_unseen)


def or_earlier(time: str, unseen: bool) -> str:
    """Qualify the time of a change that the monitor did not see happen."""
    return tr("{time} or earlier", time=time) if unseen else time
