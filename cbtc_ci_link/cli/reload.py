"""`reload`: have a running daemon read its station file again, and wait for the outcome."""

import sys
from argparse import ArgumentParser, Namespace

from cbtc_ci_link.cli.common import add_daemon_flags
from cbtc_ci_link.cli.status import running_systems
from cbtc_ci_link.service.host.run_dir import control_socket
from cbtc_ci_link.service.host.status_client import StatusError, read_status
from cbtc_ci_link.text.formats import printable
from cbtc_ci_link.text.language import clauses, listed, mark, say, tr

_PATIENCE_S = 130
_CHANGES = {"added": mark("added {names}"), "changed": mark("changed {names}"), "removed": mark("removed {names}")}


def add_arguments(parser: ArgumentParser) -> None:
    add_daemon_flags(parser, tr("default: each that is running"))
    parser.add_argument(
        "--same-version",
        action="store_true",
        help=tr("also accept devices in another order under the same data_version, to mend a wrong one"),
    )


def main(arguments: Namespace) -> int:
    run_dir, systems = running_systems(arguments)
    request = {"same_version": arguments.same_version}
    status = 0
    for system in systems:
        try:
            answer = read_status(control_socket(run_dir, system), _PATIENCE_S, tr("the daemon's group"), request)
        except StatusError as error:
            print(f"cbtc-ci-link: {printable(str(error))}", file=sys.stderr)
            status = max(status, 1)
            continue
        if complaints := say(answer["wording"]):
            lines = complaints.split("\n")
            print(
                *(lines if answer["errors"] else (tr("warning: {text}", text=line) for line in lines)),
                sep="\n",
                file=sys.stderr,
            )
        if answer["errors"]:
            print(tr("System {system} runs on as before.", system=system), file=sys.stderr)
            status = 2
            continue
        links = [tr(text, names=listed(answer[how])) for how, text in _CHANGES.items() if answer[how]]
        changes = clauses(links) if links else tr("no link has changed")
        print(printable(tr("System {system} has the file in force: {changes}.", system=system, changes=changes)))
    return status
