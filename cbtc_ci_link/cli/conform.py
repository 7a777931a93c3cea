"""`conform`: test a neighbour, show each verdict as it comes, and write the reports."""

import json
import sys
import time
from argparse import ArgumentParser, Namespace
from collections.abc import Sequence
from contextlib import closing
from datetime import datetime
from hashlib import sha256
from pathlib import Path

from tqdm import tqdm
from wcwidth import wcswidth

from cbtc_ci_link.cli.common import Failure, WrongCall, add_neighbour_flag
from cbtc_ci_link.cli.layout import columns
from cbtc_ci_link.cli.output import prepare_to_write, refuse_to_overwrite
from cbtc_ci_link.cli.stations import open_station, systems_towards
from cbtc_ci_link.kernel.link.settings import SystemSettings
from cbtc_ci_link.kernel.messages.profiles import Profile
from cbtc_ci_link.service.config.station import StationFile
from cbtc_ci_link.service.host import StartError
from cbtc_ci_link.service.host.clocks import boottime
from cbtc_ci_link.service.host.saving import has_contents, move_file, replace_file, unused_name
from cbtc_ci_link.text.formats import printable, quoted
from cbtc_ci_link.text.language import clauses, tr
from cbtc_ci_link.tools.conform.case import BOTH_PROFILES, Case, CaseResult, Verdict, count_verdicts
from cbtc_ci_link.tools.conform.cases import CASES, LINK_UP, select_cases
from cbtc_ci_link.tools.conform.driver import Driver
from cbtc_ci_link.tools.conform.report import (
    PAGE,
    ConformanceRun,
    capture_name,
    conclusion,
    describe_result,
    junit,
    report_files,
)
from cbtc_ci_link.tools.conform.tester import Tester


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("file", type=Path, nargs="?", metavar="FILE", help=tr("the station file"))
    text = tr("confirm that the neighbour controls no traffic; without it nothing is sent")
    parser.add_argument("--out-of-service", action="store_true", help=text)
    add_neighbour_flag(parser)
    text = tr("only these cases: part of a name, a name with *, or a clause; may be repeated")
    parser.add_argument("--only", action="append", metavar="PATTERN", help=text)
    text = tr("write the report into this folder: index.html, and each case's frames")
    parser.add_argument("--report", type=Path, metavar="DIR", help=text)
    parser.add_argument("--junit", type=Path, metavar="FILE", help=tr("write the verdicts as JUnit XML"))
    parser.add_argument("--json", action="store_true", help=tr("print a line of JSON for each case"))
    parser.add_argument("--list", action="store_true", help=tr("list the cases and send nothing; needs no file"))


def main(arguments: Namespace) -> int:
    if arguments.file is None:
        if not arguments.list:
            raise WrongCall(tr("name the station file, or give --list to see the cases"))
        return _list(_cases(BOTH_PROFILES, arguments.only), BOTH_PROFILES, arguments.json)
    if not (arguments.out_of_service or arguments.list):
        raise WrongCall(
            tr(
                "conform takes the place of our station, sends faulty frames and breaks the link on purpose: "
                "make sure that the neighbour is out of service, then give --out-of-service"
            )
        )
    _, file = open_station(arguments.file)
    systems = systems_towards(file, arguments.neighbour)
    profile = systems[0].links[0].send.profile
    cases = _cases([profile], arguments.only)
    if arguments.list:
        return _list(cases, [profile], arguments.json)
    _check_outputs(arguments)
    _move_earlier_results(arguments.report, arguments.junit)
    run = _run(arguments, file, systems, cases)
    try:
        _save(run, arguments.report, arguments.junit)
    finally:
        _print_summary(run, arguments)
    return 0 if run.succeeded else 1


def _cases(profiles: Sequence[Profile], given: Sequence[str] | None) -> list[Case]:
    """The cases that `--only` names, in the order in which they run."""
    patterns = []
    for text in given or ["*"]:
        patterns += [part.strip() for part in text.replace("，", ",").split(",")]
    names = set()
    for pattern in patterns:
        cases = select_cases(profiles, pattern) if pattern else []
        if not cases:
            raise WrongCall(tr("--only: no case matches {pattern}; conform --list shows them", pattern=quoted(pattern)))
        names |= {case.name for case in cases}
    return [case for case in CASES if case.name in names]


def _list(cases: Sequence[Case], profiles: Sequence[Profile], as_json: bool) -> int:
    rows = [(tr("Case"), *(profile.name for profile in profiles), "")]
    for case in cases:
        own = {profile.name: case.clauses(profile) for profile in profiles}
        chief = [each[0] if each else "-" for each in own.values()]
        rows.append((case.name, *chief, tr(case.title)))
        if as_json:
            clause = next(each[0] for each in own.values() if each)
            _print_json({"case": case.name, "clause": clause, "profiles": own, "title": tr(case.title)})
    if not as_json:
        print(*columns(rows, indent=""), sep="\n")
    return 0


def _check_outputs(arguments: Namespace) -> None:
    """Refuse outputs that cannot be written now, since the run takes minutes."""
    paths = []
    if arguments.report:
        paths.append(arguments.report / PAGE)
    if arguments.junit:
        paths.append(arguments.junit)
    for path in paths:
        message = tr("{path} is the station file itself: choose another file for the results", path=path)
        refuse_to_overwrite(arguments.file, path, message)
        prepare_to_write(path)


def _move_earlier_results(folder: Path | None, junit_file: Path | None) -> None:
    """Move an earlier run's results away now, so that they cannot pass for this run's, however it ends."""
    kept = []
    if junit_file and has_contents(junit_file):
        # Not *.xml, by which a CI server would collect it again.
        kept.append(unused_name(lambda number: junit_file.with_name(f"{junit_file.name}.{number}")))
        move_file(junit_file, kept[-1])
    names = [PAGE, *(capture_name(case) for case in CASES)]
    earlier = [folder / name for name in names if has_contents(folder / name)] if folder else []
    if folder and earlier:
        kept.append(unused_name(lambda number: folder / f"earlier.{number}"))
        kept[-1].mkdir()
        for path in earlier:
            move_file(path, kept[-1] / path.name)
    for path in kept:
        print(printable(tr("The results of an earlier run are kept as {path}.", path=path)), file=sys.stderr)


def _run(
    arguments: Namespace, file: StationFile, systems: Sequence[SystemSettings], cases: Sequence[Case]
) -> ConformanceRun:
    began = datetime.now().astimezone()
    digest = sha256(arguments.file.read_bytes()).hexdigest()
    clock_lead_s = time.time() - boottime()
    cards = {system: file.station.cards_of(system) for system in file.systems}
    try:
        driver = Driver(systems, cards, file.station.dscp)
    except StartError as error:
        raise Failure(error) from None
    with closing(driver), closing(_Progress(cases, systems[0].links[0].send.profile, arguments.json)) as progress:
        tester = driver.run(cases, progress.show)
    return ConformanceRun(systems, tester.results, tester.unfinished, arguments.file.name, digest, began, clock_lead_s)


class _Progress:
    """A line for each case as it ends, and on a terminal a bar with the case that is running."""

    def __init__(self, cases: Sequence[Case], profile: Profile, as_json: bool) -> None:
        self._profile = profile
        self._as_json = as_json
        self._shown = 0
        self._total = len({LINK_UP.name, *(case.name for case in cases)})
        self._bar = tqdm(total=self._total, disable=None, leave=False, bar_format="{bar:20} {n}/{total} {desc}")
        self._bar.set_description_str(LINK_UP.name)

    def show(self, tester: Tester) -> None:
        if self._shown == len(tester.results):
            return
        with tqdm.external_write_mode():
            for result in tester.results[self._shown :]:
                self._shown += 1
                if self._as_json:
                    _print_json(describe_result(result, self._profile))
                elif not _was_cut_off(result, tester.unfinished):
                    print(self._line(result), flush=True)
        self._bar.n = self._shown
        self._bar.set_description_str("" if tester.done else tester.cases[self._shown].name)

    def close(self) -> None:
        self._bar.close()

    def _line(self, result: CaseResult) -> str:
        case = result.case
        label = result.verdict.label
        label += " " * (max(wcswidth(verdict.label) for verdict in Verdict) - wcswidth(label))
        seen = tr("the standard leaves this open: {seen}", seen=result.seen) if result.is_choice else result.seen
        if result.step is None:
            text = seen
        else:
            text = result.step if case.step else tr("{seen}. {step}", seen=seen, step=result.step)
        return printable(
            f"{self._shown:3}/{self._total}  {label}  {case.name:27}  {case.clauses(self._profile)[0]:9}  {text}"
        )


def _was_cut_off(result: CaseResult, unfinished: str | None) -> bool:
    """Whether a case needs no line of its own, since the summary says why the run is incomplete."""
    if not unfinished:
        return False
    return result.seen == unfinished or result.case.step is not None


def _save(run: ConformanceRun, folder: Path | None, junit_file: Path | None) -> None:
    if folder:
        for name, data in report_files(run):
            replace_file(folder / name, data)
    if junit_file:
        replace_file(junit_file, junit(run))


def _print_summary(run: ConformanceRun, arguments: Namespace) -> None:
    if arguments.json:
        _print_json({"summary": count_verdicts(run.results)})
    else:
        print(f"\n{conclusion(run)}")
        if arguments.report:
            print(printable(tr("The report is {path}", path=arguments.report / PAGE)))
    sys.stdout.flush()
    if run.unfinished:
        link = run.results[0]
        why = clauses((run.unfinished, link.seen)) if link.verdict is Verdict.FAIL else run.unfinished
        print(printable(tr("The run is incomplete: {why}", why=why)), file=sys.stderr)


def _print_json(line: object) -> None:
    print(json.dumps(line, ensure_ascii=False), flush=True)
