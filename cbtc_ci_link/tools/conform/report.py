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
from cbtc_ci_link.text.language import mark, tr
from cbtc_ci_link.text.pages import render
from cbtc_ci_link.tools.conform.case import Case, Result, Verdict, tally
from cbtc_ci_link.tools.conform.cases import GROUPS, chosen
from cbtc_ci_link.tools.output.junit import JunitCase, JunitStatus, junit_report

PAGE = "index.html"
_SHOWN_BYTES = 96
_ANY_STEP = mark("Bring about what was lacking and run the case again, or have the vendor show it on the equipment.")
_JUNIT_STATUS: dict[Verdict, JunitStatus] = {
    Verdict.PASS: "passed",
    Verdict.FAIL: "failure",
    Verdict.SKIPPED: "skipped",
    Verdict.UNOBSERVABLE: "skipped",  # JUnit has no word for it, and it must never be counted as a pass.
}


@dataclass(frozen=True)
class Run:
    systems: Sequence[SystemSettings]
    results: Sequence[Result]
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
        return self.unfinished is None and not tally(self.results)[Verdict.FAIL]


def described(result: Result, profile: Profile) -> dict[str, Any]:
    case, group, title = result.case, GROUPS[result.case.group], tr(result.case.title)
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
        "step": tr(case.step or _ANY_STEP) if result.verdict is Verdict.UNOBSERVABLE else None,
        "seconds": round(result.seconds, 3),
    }


def conclusion(run: Run) -> str:
    counts = tally(run.results)
    return tr(
        "{passed} passed, {failed} failed, {unobservable} unobservable, {skipped} skipped.",
        passed=counts[Verdict.PASS],
        failed=counts[Verdict.FAIL],
        unobservable=counts[Verdict.UNOBSERVABLE],
        skipped=counts[Verdict.SKIPPED],
    )


def junit(run: Run) -> bytes:
    """The run as JUnit XML. An unfinished run has one more test, which is an error."""
    cases = []
    for result in run.results:
        facts = described(result, run.profile)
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


def files(run: Run) -> Iterator[tuple[str, bytes]]:
    """The report's files, by their names in its folder."""
    for result in run.results:
        if result.datagrams:
            blocks = (
                packet_block(each.time + run.clock_lead_s, each.source, each.target, each.data, each.outbound)
                for each in result.datagrams
            )
            yield capture_name(result.case), FILE_HEADER + b"".join(blocks)
    yield PAGE, _page(run).encode()


def capture_name(case: Case) -> str:
    return f"{case.name}.pcapng"


def _page(run: Run) -> str:
    cases = [described(result, run.profile) | _evidence(result) for result in run.results]
    by_clause = defaultdict(list)
    for case in cases:
        for clause in case["clauses"]:
            by_clause[clause].append(case)
    # A case that does not apply takes nothing from its clause. One that was cut off does.
    rest = (Verdict.SKIPPED, Verdict.PASS) if run.unfinished else (Verdict.PASS, Verdict.SKIPPED)
    gravest_first = (Verdict.FAIL, Verdict.UNOBSERVABLE, *rest)
    clauses = [
        (clause, min((case["verdict"] for case in by_clause[clause]), key=gravest_first.index), by_clause[clause])
        for clause in sorted(by_clause, key=lambda clause: [*map(int, clause.split("."))])
    ]
    groups = [(tr(g.heading), [c for c in cases if c["case"].startswith(f"{g.name}.")]) for g in GROUPS.values()]
    return render(
        __package__,
        "report.html",
        run=run,
        station=run.systems[0],
        link=run.systems[0].links[0],
        conclusion=conclusion(run),
        all_cases=len(chosen([run.profile])),
        cases=cases,
        clauses=clauses,
        groups=groups,
        hex32=hex32,
        printable=printable,
    )


def _evidence(result: Result) -> dict[str, Any]:
    altered = [(number, each.data) for number, each in enumerate(result.datagrams, 1) if each.altered]
    number, data = altered[0] if altered else (None, b"")
    return {
        "capture": capture_name(result.case) if result.datagrams else None,
        "frames": len(result.datagrams),
        "first_altered": number,
        "bytes": data[:_SHOWN_BYTES].hex(" ") + " …" * (len(data) > _SHOWN_BYTES),
    }
