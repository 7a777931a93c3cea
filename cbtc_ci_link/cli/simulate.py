"""`simulate`: run a scenario, print its timeline and judge its expectations; or search its layout for a breach."""

import sys
import time
from argparse import ArgumentParser, Namespace
from contextlib import ExitStack
from io import BufferedWriter
from pathlib import Path

from tqdm import tqdm
from wcwidth import wcswidth

from cbtc_ci_link.cli.common import WrongCall, seconds
from cbtc_ci_link.cli.output import refuse_to_overwrite
from cbtc_ci_link.service.host.recording import FILE_HEADER, packet_block
from cbtc_ci_link.service.host.saving import open_to_write
from cbtc_ci_link.text.formats import choices, os_reason, printable, quoted
from cbtc_ci_link.text.language import current_language, tr
from cbtc_ci_link.tools.output.junit import JunitCase, junit_report
from cbtc_ci_link.tools.simulator.explorer import Explorer, as_scenario
from cbtc_ci_link.tools.simulator.loading import Scenario, find_scenario, load_scenario
from cbtc_ci_link.tools.simulator.rules import Rule
from cbtc_ci_link.tools.simulator.runner import Expectation, ScenarioResult, ScenarioRun
from cbtc_ci_link.tools.simulator.world import Datagram

_CAPTURE_STARTS = 1_767_225_600
"""2026-01-01 00:00 UTC, so that a scenario gives the same file each time."""


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("scenario", metavar="SCENARIO", help=tr("a YAML file, or the name of a shipped scenario"))
    parser.add_argument("--junit", type=Path, metavar="FILE", help=tr("write a JUnit report"))
    parser.add_argument("--capture", type=Path, metavar="FILE", help=tr("write the traffic as pcapng"))
    text = tr("switch off a rule of the model")
    parser.add_argument("--without", action="append", default=[], metavar="RULE", help=text)
    text = tr("in place of the scenario's steps, try random ones on its layout for so long, and print any breach")
    parser.add_argument("--explore", type=seconds, metavar="SECONDS", help=text)
    parser.add_argument("--seed", type=int, metavar="N", help=tr("which random steps --explore tries; default: 0"))


def main(arguments: Namespace) -> int:
    without = _rules(arguments.without)
    if arguments.explore is None and arguments.seed is not None:
        raise WrongCall(tr("--seed is about the search: add --explore SECONDS"))
    if arguments.explore and arguments.capture:
        raise WrongCall(tr("a search writes no capture: run the scenario that it prints with --capture"))
    path = find_scenario(Path(arguments.scenario))
    scenario = load_scenario(path)
    title = scenario.file.title
    if current_language().code == "zh" and scenario.file.title_zh:
        title = scenario.file.title_zh
    with ExitStack() as files:
        capture = files.enter_context(_create(arguments.capture, path)) if arguments.capture else None
        report = files.enter_context(_create(arguments.junit, path)) if arguments.junit else None
        if arguments.explore:
            result = _explore(scenario, without, arguments.explore, arguments.seed or 0)
        else:
            result = _play(scenario, without, capture)
        if report:
            report.write(_junit(title, result))
    if not arguments.explore:
        _show(title, scenario, result)
    for check in result.failures:
        failed = tr("FAILED {what}, but {failure}", what=check.text, failure=check.failure)
        print(printable(f"{path}:{check.line}: {failed}"), file=sys.stderr)
    return 1 if result.failures else 0


def _rules(names: list[str]) -> list[Rule]:
    for name in names:
        if name not in list(Rule):
            advice = choices(name, Rule)
            raise WrongCall(tr("--without: there is no rule {name}: {advice}", name=quoted(name), advice=advice))
    return [Rule(name) for name in names]


def _play(scenario: Scenario, without: list[Rule], capture: BufferedWriter | None) -> ScenarioResult:
    if capture is None:
        return ScenarioRun(scenario, without).play()

    def record(at: float, datagram: Datagram) -> None:
        channel = datagram.channel
        capture.write(packet_block(_CAPTURE_STARTS + at, channel.local, channel.remote, datagram.data, False))

    capture.write(FILE_HEADER)
    return ScenarioRun(scenario, without, record).play()


def _show(title: str, scenario: Scenario, result: ScenarioResult) -> None:
    width = max(wcswidth(name) for name in scenario.file.stations)
    print(title, end="\n\n")
    for at, station, text in result.timeline:
        print(printable(f"{at:7.2f}  {station}{' ' * (width - wcswidth(station))}  {text}"))
    total = len(result.checks)
    met = total - len(result.failures)
    print("\n" + tr("{met} of {total} expectations met.", met=met, total=total), flush=True)


def _explore(scenario: Scenario, without: list[Rule], seconds: float, seed: int) -> ScenarioResult:
    """Search for so many seconds. After a breach, all that is printed is a scenario."""
    explorer = Explorer(scenario, without, seed)
    began = time.monotonic()
    with tqdm(total=seconds, bar_format="{l_bar}{bar}| {remaining}", disable=None, leave=False) as bar:

        def should_continue() -> bool:
            spent = time.monotonic() - began
            bar.update(min(spent, seconds) - bar.n)
            return spent < seconds

        found = explorer.search(should_continue)
    counts = tr(
        "Seed {seed}: {steps} steps and {refused} refusals, in {episodes} episodes and {seconds:.0f} simulated s.",
        seed=seed,
        **vars(explorer.counts),
    )
    check = Expectation(scenario.line_of("stations"), tr("the invariants hold throughout"))
    if found is None:
        print(counts, tr("No breach was found."), sep="\n")
    else:
        breach, trace = explorer.shrink(*found)
        check.failure = str(breach)
        call = " ".join(["cbtc-ci-link simulate FILE", *(f"--without {rule}" for rule in without)])
        for comment in (check.failure, counts, tr("To see it, save this and run: {call}", call=call)):
            print(printable(f"# {comment}"))
        print(as_scenario(explorer.scenario, breach, trace), end="", flush=True)
    return ScenarioResult(checks=[check])


def _junit(title: str, result: ScenarioResult) -> bytes:
    cases = [
        JunitCase(title, check.text, "failure" if check.failure else "passed", check.failure or "", line=check.line)
        for check in result.checks
    ]
    return junit_report(title, cases)


def _create(path: Path, scenario: Path) -> BufferedWriter:
    refuse_to_overwrite(scenario, path, tr("{path} is the scenario itself: choose another file to write", path=path))
    try:
        return open_to_write(path)
    except OSError as error:
        raise WrongCall(tr("cannot write {path}: {reason}", path=path, reason=os_reason(error))) from None
