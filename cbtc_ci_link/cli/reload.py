"""`reload`: have a running daemon read its station file again, and wait for the outcome."""

import sys
from argparse import ArgumentParser, Namespace

from cbtc_ci_link.cli.common import add_daemon_flags
from cbtc_ci_link.cli.status import running_systems
from cbtc_ci_link.service.host.run_dir import control_socket
from cbtc_ci_link.service.host.status_client import ReloadOutcome, StatusError, request_reload
from cbtc_ci_link.text.formats import printable
from cbtc_ci_link.text.language import clauses, listed, say, tr


def add_arguments(parser: ArgumentParser) -> None:
    add_daemon_flags(parser, tr("default: each that is running"))
    parser.add_argument(
        "--same-version",
        action="store_true",
        help=tr("also accept devices in another order under the same data_version, to mend a wrong one"),
    )


def main(arguments: Namespace) -> int:
    run_dir, systems = running_systems(arguments)
    exit_code = 0
    for system in systems:
        try:
            outcome = request_reload(control_socket(run_dir, system), arguments.same_version)
        except StatusError as error:
            print(f"cbtc-ci-link: {printable(str(error))}", file=sys.stderr)
            exit_code = max(exit_code, 1)
            continue
        _print_problems(outcome)
        if outcome.errors:
            print(tr("System {system} runs on as before.", system=system), file=sys.stderr)
            exit_code = 2
        else:
            text = tr("System {system} has the file in force: {changes}.", system=system, changes=_changes(outcome))
            print(printable(text))
    return exit_code


def _print_problems(outcome: ReloadOutcome) -> None:
    """Print the errors, or else the warnings."""
    problems = say(outcome.wording)
    if not problems:
        return
    for line in problems.split("\n"):
        print(line if outcome.errors else tr("warning: {text}", text=line), file=sys.stderr)


def _changes(outcome: ReloadOutcome) -> str:
    changes = []
    if outcome.added:
        changes.append(tr("added {names}", names=listed(outcome.added)))
    if outcome.changed:
        changes.append(tr("changed {names}", names=listed(outcome.changed)))
    if outcome.removed:
        changes.append(tr("removed {names}", names=listed(outcome.removed)))
    return clauses(changes) if changes else tr("no link has changed")
