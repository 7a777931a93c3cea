"""`reload`: have a running daemon read its station file again, and wait for the outcome."""

import sys
from argparse import Namespace

from cbtc_ci_link.cli.status import running_systems
from cbtc_ci_link.daemon.run_dir import control_socket
from cbtc_ci_link.daemon.status_client import StatusError, read_status
from cbtc_ci_link.text import printable

_PATIENCE_S = 130


def main(arguments: Namespace) -> int:
    run_dir, systems = running_systems(arguments)
    status = 0
    for system in systems:
        try:
            answer = read_status(control_socket(run_dir, system), _PATIENCE_S, "the daemon's group")
        except StatusError as error:
            print(f"cbtc-ci-link: {printable(str(error))}", file=sys.stderr)
            status = max(status, 1)
            continue
        if answer["errors"]:
            print(*answer["errors"], f"System {system} runs on as before.", sep="\n", file=sys.stderr)
            status = 2
            continue
        for warning in answer["warnings"]:
            print(f"warning: {warning}", file=sys.stderr)
        links = [f"{how} {', '.join(answer[how])}" for how in ("added", "changed", "removed") if answer[how]]
        print(printable(f"System {system} has the file in force: {'; '.join(links) or 'no link has changed'}."))
    return status
