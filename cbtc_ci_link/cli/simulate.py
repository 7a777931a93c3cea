"""`simulate`: run a scenario, print its timeline, and judge its expectations."""

import sys
from argparse import Namespace
from contextlib import ExitStack
from io import BufferedWriter
from pathlib import Path

from cbtc_ci_link.capture.pcapng import FILE_HEADER, packet_block
from cbtc_ci_link.cli.errors import WrongCall
from cbtc_ci_link.simulator.junit import junit
from cbtc_ci_link.simulator.loading import find_scenario, load_scenario
from cbtc_ci_link.simulator.rules import Rule
from cbtc_ci_link.simulator.runner import Run
from cbtc_ci_link.simulator.world import Datagram
from cbtc_ci_link.text import choices, printable, quoted

_CAPTURE_STARTS = 1_767_225_600
"""2026-01-01 00:00 UTC, so that a scenario gives the same file each time."""


def main(arguments: Namespace) -> int:
    for name in arguments.without:
        if name not in list(Rule):
            raise WrongCall(f"--without: there is no rule {quoted(name)}: {choices(name, Rule)}")
    path = find_scenario(Path(arguments.scenario))
    scenario = load_scenario(path)
    with ExitStack() as files:
        capture, report = (
            name and files.enter_context(_create(name, path)) for name in (arguments.capture, arguments.junit)
        )

        def record(time: float, datagram: Datagram) -> None:
            capture.write(
                packet_block(_CAPTURE_STARTS + time, datagram.route.local, datagram.route.remote, datagram.data, False)
            )

        if capture:
            capture.write(FILE_HEADER)
        outcome = Run(scenario, [*map(Rule, arguments.without)], record if capture else None).play()
        if report:
            report.write(junit(scenario.file.title, outcome))
    width = max(map(len, scenario.file.stations))
    print(scenario.file.title, end="\n\n")
    for time, station, text in outcome.timeline:
        print(printable(f"{time:7.2f}  {station:<{width}}  {text}"))
    print(f"\n{len(outcome.checks) - len(outcome.failures)} of {len(outcome.checks)} expectations met.", flush=True)
    for check in outcome.failures:
        print(printable(f"{path}:{check.line}: FAILED {check.text}, but {check.failure}"), file=sys.stderr)
    return 1 if outcome.failures else 0


def _create(path: Path, scenario: Path) -> BufferedWriter:
    if path.exists() and path.samefile(scenario):
        raise WrongCall(f"{path} is the scenario itself: choose another file to write")
    try:
        return path.open("wb")
    except OSError as error:
        raise WrongCall(f"cannot write {path}: {error.strerror}") from None
