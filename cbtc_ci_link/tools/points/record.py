"""The record of a test (对点记录), as data, a page or a workbook."""

import json
from collections.abc import Iterator
from dataclasses import asdict
from pathlib import Path
from typing import Any, NamedTuple

from cbtc_ci_link import __version__
from cbtc_ci_link.kernel.link.settings import LinkSettings, SystemSettings
from cbtc_ci_link.service.host.saving import replace_file
from cbtc_ci_link.text.formats import hex32, printable
from cbtc_ci_link.text.language import clauses, labelled, listed, tr
from cbtc_ci_link.text.pages import render
from cbtc_ci_link.text.phrases import some
from cbtc_ci_link.text.terms import term
from cbtc_ci_link.tools.points.descriptions import (
    Describer,
    doubt_text,
    observer_text,
    result_text,
    scope_text,
    tally_text,
    time_text,
)
from cbtc_ci_link.tools.points.plan import Direction, Place, Point, layouts, unused_places
from cbtc_ci_link.tools.points.progress import Progress
from cbtc_ci_link.tools.points.results import Doubt, Observer, PointOutcome, PointResult, PointTestRun
from cbtc_ci_link.tools.points.scope import Scope

SUFFIXES = (".xlsx", ".html", ".json")


class Table(NamedTuple):
    """A titled table of the record, as text."""

    title: str
    header: list[str]
    rows: list[list[str]]


class Record:
    """A test's record, in the current language.

    It covers the last run's scope. That is the sending direction alone where `--far` made it and no received point
    has been tried.
    """

    def __init__(self, station: SystemSettings, link: LinkSettings, progress: Progress, cut_off: bool = False) -> None:
        """A run that was `cut_off` passes nothing, whatever earlier ones have found."""
        self.station = station
        self.link = link
        self.fingerprint = progress.identity.fingerprint
        self.is_rehearsal = progress.identity.is_rehearsal
        has_received = any(point.direction == "receive" for point in progress.outcomes)
        sending_only = bool(progress.runs[-1].far) and not has_received
        self.scope = progress.scope
        self.directions: list[Direction] = ["send"] if sending_only else ["send", "receive"]
        self.points = [point for point in progress.in_scope() if point.direction in self.directions]
        if self.scope.only:
            self.directions = list(dict.fromkeys(point.direction for point in self.points))
        self.is_whole = self.scope == Scope() and len(self.points) == len(progress.points)
        self._is_sending_only = sending_only
        self._unproved = progress.doubtful_places()
        self.tally = progress.tally(self.points)
        self.passed = not cut_off and not self._unproved and all(progress.has_passed(point) for point in self.points)
        """Whether all of the scope has. Only with `is_whole` does that say that the link has."""
        self._cut_off = cut_off
        self._progress = progress
        self._describer = Describer(link.send.profile)

    def write(self, path: Path) -> None:
        """Write the record in the form that the name's ending asks for. Raises `OSError`."""
        match path.suffix.lower():
            case ".xlsx":
                from cbtc_ci_link.tools.points.sheet import write_workbook

                write_workbook(self, path)
            case ".html":
                replace_file(path, render(__package__, "record.html", record=self, printable=printable).encode())
            case _:
                replace_file(path, json.dumps(self._as_json(), ensure_ascii=False, indent=1).encode() + b"\n")

    @property
    def title(self) -> str:
        """It heads each page, so it says if the record is of less than every point."""
        title = tr("Point-by-point record: {ours} and {theirs}", ours=self.station.name, theirs=self.link.name)
        if self.is_rehearsal:
            title = tr("Point-by-point REHEARSAL: {ours} and {theirs}", ours=self.station.name, theirs=self.link.name)
        limits = []
        if self.scope.only:
            limits.append(tr("a part of the link"))
        if self.scope.name == "short":
            limits.append(tr("short scope"))
        if self._is_sending_only:
            limits.append(tr("sending direction"))
        return tr("{title} ({limits})", title=title, limits=listed(limits)) if limits else title

    @property
    def verdict(self) -> str:
        if self.passed and self.scope.only:
            return tr("PART ONLY: the points of this part agreed")
        if self.passed and self.scope.name == "short":
            return tr("SHORT SCOPE: the points of this scope agreed")
        if self.passed:
            return tr("Every point that is sent agreed") if self._is_sending_only else tr("Every point agreed")
        if self.tally[PointResult.DIFFERED]:
            return tr("NOT PASSED: points differ")
        if self.tally[PointResult.AGREED] < len(self.points):
            return tr("NOT COMPLETE: points are untested")
        if self._cut_off:
            return tr("NOT COMPLETE: the test was cut off")
        if self._unproved:
            return tr("NOT COMPLETE: devices may be exchanged")
        return tr("NOT COMPLETE: points must be tested again")

    @property
    def cautions(self) -> list[str]:
        """What whoever signs must know, beside the verdict."""
        progress = self._progress
        cautions: list[str] = []
        if self.is_rehearsal:
            cautions.append(
                tr("REHEARSAL: the far end was on this same computer. This says nothing of the link on site.")
            )
        cautions += self._cautions_of_scope()
        doubted = [point for point in self.points if progress.doubt(point)]
        if doubted:
            cautions.append(
                tr("Points that agreed under release 0.2.0 and do not count: {number}", number=len(doubted))
            )
        if not all(end.names_substitutes for end in progress.far_ends):
            cautions.append(
                tr("The far end's release does not say which values it has put in place of an illegal or default code.")
            )
        return cautions

    def _cautions_of_scope(self) -> Iterator[str]:
        progress = self._progress
        if self.scope != Scope() and len(self.points) < len(progress.points):
            yield tr(
                "This record covers {number} of the link's {total} points. The others are not covered by it.",
                number=len(self.points),
                total=len(progress.points),
            )
        outside = set(progress.outcomes).difference(self.points)
        differing = [point for point in outside if progress.result(point) is PointResult.DIFFERED]
        if differing:
            yield tr("Points outside this record that have differed: {number}", number=len(differing))

    @property
    def findings(self) -> list[Table]:
        """The tables that come before the points, without those that are empty."""
        return [table for table in (self.differences, self.unproved, self.companions, self.unused) if table.rows]

    @property
    def summary(self) -> list[str]:
        """The lines that end a sitting."""
        return [tally_text(self.tally), self.verdict, *self.cautions]

    @property
    def facts(self) -> list[tuple[str, str]]:
        """The labelled facts at the head of the record."""
        station, link, progress = self.station, self.link, self._progress
        ways = {"send": f"{station.name} → {link.name}", "receive": f"{link.name} → {station.name}"}
        covers = listed(f"{term('direction', direction)} {ways[direction]}" for direction in self.directions)
        if self._is_sending_only:
            covers = clauses([covers, tr("the other direction is in the other end's record")])
        outcomes = [self._outcome(point) for point in self.points]
        times = sorted(outcome.time for outcome in outcomes if outcome)
        far_ends = [_software(end.version, end.system, end.role) for end in progress.far_ends]
        far_locations = dict.fromkeys(run.far for run in progress.runs if run.far)
        return [
            (tr("Scope"), scope_text(self.scope)),
            (tr("Points"), tally_text(self.tally)),
            (tr("Directions tested"), covers),
            (tr("Time of the test"), f"{time_text(times[0])} – {time_text(times[-1])}" if times else ""),
            (tr("Interface table's fingerprint"), self.fingerprint),
            (tr("Interlocking ids"), listed(f"{end.name} {hex32(end.id)}" for end in (station, link))),
            (tr("Addresses of {station}", station=link.name), listed(progress.identity.addresses)),
            *((tr("Far end read at"), place) for place in far_locations),
            (tr("Profile"), link.send.profile.name),
            (tr("Data version"), hex32(link.data_version)),
            (tr("Protocol version"), str(link.protocol_version)),
            (
                tr("Software at {station}", station=station.name),
                listed(dict.fromkeys(_our_software(run) for run in progress.runs)),
            ),
            (tr("Software at {station}", station=link.name), listed(far_ends)),
        ]

    @property
    def differences(self) -> Table:
        """A row for each device that has any."""
        found: dict[tuple[Direction, Place], dict[str, None]] = {}
        for point in self.points:
            outcome = self._outcome(point)
            if outcome is None or outcome.result is not PointResult.DIFFERED:
                continue
            remarks = list(self._describer.remarks(point, outcome))
            if outcome.by is not Observer.FAR:
                remarks = [clauses([self._describer.setting(point.place, point.value), *remarks])]
            found.setdefault((point.direction, point.place.whole_device), {}).update(dict.fromkeys(remarks))
        rows = [[*self._device(*key), clauses(remarks)] for key, remarks in found.items()]
        return Table(tr("Devices that differ"), [*self._device_header(), tr("What was found")], rows)

    @property
    def unproved(self) -> Table:
        """A row for each received device whose points have agreed, but that may be in another's place."""
        rows = [[*self._device("receive", device), some(others)] for device, others in self._unproved.items()]
        return Table(tr("Devices whose place is not proved"), [*self._device_header(), tr("Not told from")], rows)

    @property
    def companions(self) -> Table:
        """A row for each point that has agreed on the operator's word for what moved with it."""
        describer = self._describer
        rows = []
        for point in self.points:
            outcome = self._outcome(point)
            if outcome and outcome.confirmed:
                setting = f"{describer.field(point.place)} = {describer.value(point.place, point.value)}"
                moved = labelled(setting, describer.all_settings(outcome.confirmed))
                rows.append([*self._device(point.direction, point.place), moved])
        header = [*self._device_header(), tr("The point, and what moved with it")]
        return Table(tr("Companion changes that the operator confirmed"), header, rows)

    @property
    def unused(self) -> Table:
        """A row for each device that has unused fields."""
        found: dict[tuple[Direction, Place], list[str]] = {}
        for direction, place in self._unused():
            found.setdefault((direction, place.whole_device), []).append(self._describer.field(place))
        rows = [[*self._device(*key), listed(fields)] for key, fields in found.items()]
        return Table(tr("Unused fields, which have no points"), [*self._device_header(), tr("Field")], rows)

    @property
    def every_point(self) -> Table:
        header = [tr("No."), *self._device_header(), tr("Field"), tr("Value"), tr("Result"), tr("Time")]
        rows = [[str(number), *self._row(point)] for number, point in enumerate(self.points, 1)]
        return Table(
            tr("Every point") if self.is_whole else tr("Points in scope"), [*header, tr("Seen by"), tr("Remarks")], rows
        )

    @property
    def row_colours(self) -> list[PointResult]:
        """For each point, the result whose colour it has. One that does not count looks untested."""
        progress = self._progress
        return [PointResult.UNTESTED if self._doubt(point) else progress.result(point) for point in self.points]

    def _doubt(self, point: Point) -> Doubt | None:
        is_unplaced = point.direction == "receive" and point.place.whole_device in self._unproved
        if is_unplaced and self._progress.has_passed(point):
            return Doubt.PLACE_UNPROVED
        return self._progress.doubt(point)

    def _outcome(self, point: Point) -> PointOutcome | None:
        return None if self._progress.result(point) is PointResult.UNTESTED else self._progress.outcomes[point]

    def _unused(self) -> Iterator[tuple[Direction, Place]]:
        for direction in self.directions:
            for place in unused_places(layouts(self.link)[direction]):
                yield direction, place

    def _device_header(self) -> list[str]:
        return [tr("Direction"), tr("Kind"), tr("Device")]

    def _device(self, direction: Direction, place: Place) -> list[str]:
        return [term("direction", direction), self._describer.kind(place), place.device]

    def _row(self, point: Point) -> list[str]:
        describer = self._describer
        outcome = self._outcome(point)
        result = self._progress.result(point)
        remarks = list(describer.remarks(point, outcome)) if outcome else []
        if outcome and outcome.own_order:
            remarks.append(tr("chosen and named by the other party"))
        differed_at = self._progress.differed_at.get(point)
        if differed_at and result is not PointResult.DIFFERED:
            remarks.append(tr("differed before, at {time}", time=time_text(differed_at)))
        doubt = self._doubt(point)
        if doubt:
            remarks.append(doubt_text(doubt))
        elif point in self._progress.inherited:
            remarks.append(tr("tested with release 0.2.0; the operator has confirmed that it was this far end"))
        return [
            *self._device(point.direction, point.place),
            describer.field(point.place),
            describer.value(point.place, point.value),
            result_text(result),
            time_text(outcome.time)[:19] if outcome else "",
            observer_text(outcome.by) if outcome and result is not PointResult.SKIPPED else "",
            clauses(remarks) if remarks else "",
        ]

    def _as_json(self) -> dict[str, Any]:
        return {
            "station": self.station.name,
            "neighbour": self.link.name,
            "profile": self.link.send.profile.name,
            "fingerprint": self.fingerprint,
            "station_id": hex32(self.station.id),
            "neighbour_id": hex32(self.link.id),
            "addresses": self._progress.identity.addresses,
            "rehearsal": self.is_rehearsal,
            "data_version": hex32(self.link.data_version),
            "protocol_version": self.link.protocol_version,
            "version": __version__,
            "runs": [asdict(run) for run in self._progress.runs],
            "far": [asdict(end) for end in self._progress.far_ends],
            "directions": self.directions,
            "scope": self.scope.name,
            "only": self.scope.only,
            "whole": self.is_whole,
            "points_of_link": len(self._progress.points),
            "passed": self.passed,
            "cut_off": self._cut_off,
            "summary": self.tally,
            "points": [self._point_as_json(point) for point in self.points],
            "unproved_places": [
                {"kind": device.kind, "device": device.device, "not_told_from": others}
                for device, others in self._unproved.items()
            ],
            "unused": [{"direction": direction, **place._asdict()} for direction, place in self._unused()],
        }

    def _point_as_json(self, point: Point) -> dict[str, Any]:
        data = {"direction": point.direction, **point.place._asdict(), "value": point.value}
        outcome = self._outcome(point)
        found: dict[str, Any] = {"result": PointResult.UNTESTED, "time": None}
        if outcome:
            found = _outcome_as_json(outcome)
        if found["result"] is not PointResult.DIFFERED and point in self._progress.differed_at:
            found["differed_at"] = self._progress.differed_at[point]
        doubt = self._doubt(point)
        if doubt:
            found["doubt"] = doubt
        elif point in self._progress.inherited:
            found["confirmed_at"] = self._progress.confirmed_at
        return data | found


def _outcome_as_json(outcome: PointOutcome) -> dict[str, Any]:
    """Return the outcome's fields that are set."""
    found = {key: value for key, value in asdict(outcome).items() if value}
    if outcome.seen:
        found["sent"], found["seen"] = outcome.seen
    for key in found.keys() & {"moved", "implied", "confirmed"}:
        found[key] = [{**place._asdict(), "value": value} for place, value in found[key]]
    return found


def _our_software(run: PointTestRun) -> str:
    if run.by_bench:
        return tr("cbtc-ci-link {version} (played by the bench, with no daemon)", version=run.version)
    return _software(run.version, run.system, "main")


def _software(version: str, system: str, role: str) -> str:
    return tr(
        "cbtc-ci-link {version} (system {system}, {role})", version=version, system=system, role=term("role", role)
    )
