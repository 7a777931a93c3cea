"""A run's results: as JSON, as JUnit, and as a page with a capture for each case."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Any

from cbtc_ci_link.kernel.link.settings import SystemSettings
from cbtc_ci_link.kernel.messages.profiles import Profile
from cbtc_ci_link.service.host.recording import FILE_HEADER, packet_block
from cbtc_ci_link.text.formats import hex32, printable
from cbtc_ci_link.text.language import tr
from cbtc_ci_link.text.pages import render
from cbtc_ci_link.tools.conform.case import Case, CaseResult, Verdict, count_verdicts
from cbtc_ci_link.tools.conform.cases import GROUPS, select_cases
from cbtc_ci_link.tools.output.junit import JunitCase, JunitStatus, junit_report

_Row = dict[str, Any]
"""One case, as JSON and the page show it."""

PAGE = "index.html"
_SHOWN_BYTES = 96
_JUNIT_STATUS: dict[Verdict, JunitStatus] = {
    Verdict.PASS: "passed",
    Verdict.FAIL: "failure",
    Verdict.SKIPPED: "skipped",
    Verdict.UNOBSERVABLE: "skipped",  # JUnit has no word for it, and it must never be counted as a pass.
}


@dataclass(frozen=True)
class ConformanceRun:
    """A run that has ended, with all that its reports show."""

    systems: Sequence[SystemSettings]
    results: Sequence[CaseResult]
    unfinished: str | None
    file_name: str
    file_sha256: str
    began: datetime
    clock_lead_s: float
    """Add it to a time of the run to get Unix time."""

    @property
    def profile(self) -> Profile:
        return self.systems[0].links[0].send.profile

    @property
    def seconds(self) -> float:
        return sum(result.seconds for result in self.results)

    @property
    def succeeded(self) -> bool:
        return self.unfinished is None and not count_verdicts(self.results)[Verdict.FAIL]


def describe_result(result: CaseResult, profile: Profile) -> _Row:
    """A result as its line of JSON, which the page and JUnit use too."""
    case = result.case
    group = GROUPS[case.group]
    title = tr(case.title)
    return {
        "case": case.name,
        "clause": case.clauses(profile)[0],
        "verdict": result.verdict,
        "clauses": case.clauses(profile),
        "choice": result.is_choice,
        "title": title,
        "sent": tr(group.sent, title=title),
        "expected": tr("The standard leaves this open.") if result.is_choice else tr(group.expected, title=title),
        "seen": result.seen,
        "step": result.step,
        "seconds": round(result.seconds, 3),
    }


def conclusion(run: ConformanceRun) -> str:
    counts = count_verdicts(run.results)
    return tr(
        "{passed} passed, {failed} failed, {unobservable} unobservable, {skipped} skipped.",
        passed=counts[Verdict.PASS],
        failed=counts[Verdict.FAIL],
        unobservable=counts[Verdict.UNOBSERVABLE],
        skipped=counts[Verdict.SKIPPED],
    )


def junit(run: ConformanceRun) -> bytes:
    """The run as JUnit XML. An unfinished run has one more test, which is an error."""
    cases = []
    for result in run.results:
        facts = describe_result(result, run.profile)
        case = JunitCase(
            classname=f"{run.profile.name} {facts['clause']}",
            name=result.case.name,
            status=_JUNIT_STATUS[result.verdict],
            message=f"{result.verdict}: {result.seen}. {facts['step'] or ''}".strip(),
            output=f"{facts['title']}: {result.seen}",
            seconds=result.seconds,
        )
        cases.append(case)
    if run.unfinished:
        cases.append(JunitCase(run.profile.name, "finished", "error", run.unfinished))
    return junit_report(f"conform {run.systems[0].links[0].name}", cases, run.seconds)


def report_files(run: ConformanceRun) -> Iterator[tuple[str, bytes]]:
    """The report's files, by their names in its folder."""
    for result in run.results:
        if result.datagrams:
            yield capture_name(result.case), _pcapng(result, run.clock_lead_s)
    yield PAGE, _page(run).encode()


def capture_name(case: Case) -> str:
    return f"{case.name}.pcapng"


def _pcapng(result: CaseResult, clock_lead_s: float) -> bytes:
    parts = [FILE_HEADER]
    for datagram in result.datagrams:
        time = datagram.time + clock_lead_s
        parts.append(packet_block(time, datagram.source, datagram.target, datagram.data, datagram.outbound))
    return b"".join(parts)


def _verdicts_by_clause(cases: Sequence[_Row], is_unfinished: bool) -> list[tuple[str, Verdict, list[_Row]]]:
    """Each clause in order, with the worst verdict of its cases, and those cases."""
    by_clause = defaultdict(list)
    for case in cases:
        for clause in case["clauses"]:
            by_clause[clause].append(case)
    # A case that does not apply takes nothing from its clause. One that was cut off does.
    rest = (Verdict.SKIPPED, Verdict.PASS) if is_unfinished else (Verdict.PASS, Verdict.SKIPPED)
    worst_first = (Verdict.FAIL, Verdict.UNOBSERVABLE, *rest)
    rows = []
    for clause in sorted(by_clause, key=_clause_numbers):
        verdicts = [case["verdict"] for case in by_clause[clause]]
        rows.append((clause, min(verdicts, key=worst_first.index), by_clause[clause]))
    return rows


def _clause_numbers(clause: str) -> list[int]:
    return [int(number) for number in clause.split(".")]


def _page(run: ConformanceRun) -> str:
    cases = [describe_result(result, run.profile) | _evidence(result) for result in run.results]
    groups = []
    for group in GROUPS.values():
        own = [case for case in cases if case["case"].startswith(f"{group.name}.")]
        groups.append((tr(group.heading), own))
    return render(
        __package__,
        "report.html",
        run=run,
        station=run.systems[0],
        link=run.systems[0].links[0],
        conclusion=conclusion(run),
        all_cases=len(select_cases([run.profile])),
        cases=cases,
        clauses=_verdicts_by_clause(cases, bool(run.unfinished)),
        groups=groups,
        hex32=hex32,
        printable=printable,
    )


def _evidence(result: CaseResult) -> _Row:
    """What the page shows of a case's traffic."""
    altered = [(number, each.data) for number, each in enumerate(result.datagrams, 1) if each.altered]
    number, data = altered[0] if altered else (None, b"")
    return {
        "capture": capture_name(result.case) if result.datagrams else None,
        "frames": len(result.datagrams),
        "first_altered": number,
        "bytes": data[:_SHOWN_BYTES].hex(" ") + (" …" if len(data) > _SHOWN_BYTES else ""),
    }
