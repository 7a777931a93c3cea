"""`status`: a running daemon's state, for people or as JSON."""

import json
import os
import sys
from argparse import Namespace
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from cbtc_ci_link.cli.errors import Failure
from cbtc_ci_link.cli.layout import columns, counts
from cbtc_ci_link.daemon.run_dir import SERVICE_RUN_DIR, STATUS_GROUP, default_run_dir, status_socket
from cbtc_ci_link.daemon.status_client import StatusError, read_status
from cbtc_ci_link.text import printable


def find_run_dir(given: Path | None) -> Path:
    """Someone at a shell who runs no daemon of their own means the service."""
    if given:
        return given
    own = default_run_dir()
    return SERVICE_RUN_DIR if SERVICE_RUN_DIR.is_dir() and not any(own.glob("*.status.sock")) else own


def running_systems(arguments: Namespace) -> tuple[Path, list[str]]:
    run_dir = find_run_dir(arguments.run_dir)
    if run_dir.is_dir() and not os.access(run_dir, os.X_OK):
        raise Failure(f"no permission to open {run_dir}: join the group {STATUS_GROUP}")
    systems = [arguments.system] if arguments.system else [s for s in ("I", "II") if status_socket(run_dir, s).exists()]
    if not systems:
        raise Failure(f"no daemon is running in {run_dir}: start one with `run`, or give its --run-dir")
    return run_dir, systems


def main(arguments: Namespace) -> int:
    run_dir, systems = running_systems(arguments)
    failed = False
    for system in systems:
        try:
            status = read_status(status_socket(run_dir, system))
        except StatusError as error:
            print(f"cbtc-ci-link: {printable(str(error))}", file=sys.stderr)
            failed = True
        else:
            all_up = all(link["state"] == "up" for link in status["neighbours"].values())
            failed |= arguments.check and not (all_up and not status["alarms"])
            print(
                json.dumps(status, ensure_ascii=False) if arguments.json else "\n".join(map(printable, _lines(status)))
            )
    return int(failed)


def _lines(status: dict[str, Any]) -> Iterator[str]:
    yield f"{status['station']}, system {status['system']}: {status['role']}, provider {status['provider']}"
    yield (
        f"  cycle {status['cycle']} of {status['period_ms']} ms, running for {status['uptime_s']:.0f} s, "
        f"{status['missed_cycles']} cycles missed, {status['log_lines_dropped']} log lines dropped"
    )
    if twin := status["twin"]:
        networks = ", ".join(f"{path['network']} {path['state']}" for path in twin["channels"])
        yield f"  twin {twin['role'] or 'down'} (network {networks})"
    if status["rejected"]:
        yield f"  rejected, of no link: {counts(status['rejected'])}"
    for name, link in status["neighbours"].items():
        yield ""
        yield from _link_lines(name, link)
    yield ""
    yield "Alarms:" if status["alarms"] else "No alarms."
    for alarm in status["alarms"]:
        subject = " ".join(alarm[key] for key in ("alarm", "neighbour", "channel") if key in alarm)
        yield f"  {subject}: {alarm['detail']}"


def _link_lines(name: str, link: dict[str, Any]) -> Iterator[str]:
    if link["state"] == "up":
        yield f"{name} ({link['profile']}): up, delay {link['delay_ms']} ms, data valid for {link['valid_for_ms']} ms"
    else:
        yield f"{name} ({link['profile']}): safe"
        yield f"  why: {link['diagnosis']}"
    keys = ("state", "role", "local", "remote", "received", "sent", "dropped")
    rows = [(f"{c['system']}/{c['network']}", *(c[key] for key in keys)) for c in link["channels"]]
    yield from columns([("channel", *keys), *rows])
    yield f"  accepted {link['accepted']}; rejected: {counts(link['rejected'])}; SSE sent {link['sse_sent']}"
