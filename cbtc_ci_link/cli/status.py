"""`status`: a running daemon's state, for people or as JSON."""

import json
import os
import sys
from argparse import ArgumentParser, Namespace
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from cbtc_ci_link.cli.common import Failure, add_daemon_flags
from cbtc_ci_link.cli.layout import columns, counts
from cbtc_ci_link.service.host.run_dir import SERVICE_RUN_DIR, STATUS_GROUP, default_run_dir, status_socket
from cbtc_ci_link.service.host.status_client import StatusError, read_status
from cbtc_ci_link.text.formats import printable
from cbtc_ci_link.text.language import labelled, listed, mark, reworded, tr
from cbtc_ci_link.text.terms import named, term

_HEADINGS = {
    "state": mark("state"),
    "role": mark("role"),
    "local": mark("local"),
    "remote": mark("remote"),
    "received": mark("received"),
    "sent": mark("sent"),
    "dropped": mark("dropped"),
}


def find_run_dir(given: Path | None) -> Path:
    """Someone at a shell who runs no daemon of their own means the service."""
    if given:
        return given
    own = default_run_dir()
    return SERVICE_RUN_DIR if SERVICE_RUN_DIR.is_dir() and not any(own.glob("*.status.sock")) else own


def running_systems(arguments: Namespace) -> tuple[Path, list[str]]:
    run_dir = find_run_dir(arguments.run_dir)
    if run_dir.is_dir() and not os.access(run_dir, os.X_OK):
        raise Failure(tr("no permission to open {path}: join the group {group}", path=run_dir, group=STATUS_GROUP))
    systems = [arguments.system] if arguments.system else [s for s in ("I", "II") if status_socket(run_dir, s).exists()]
    if not systems:
        raise Failure(
            tr("no daemon is running in {directory}: start one with `run`, or give its --run-dir", directory=run_dir)
        )
    return run_dir, systems


def add_arguments(parser: ArgumentParser) -> None:
    add_daemon_flags(parser, tr("default: each that is running"))
    parser.add_argument(
        "--json", action="store_true", help=tr("print everything, device values too, a line for each system")
    )
    parser.add_argument(
        "--check", action="store_true", help=tr("exit with 0 only if every link is up and no alarm stands")
    )


def main(arguments: Namespace) -> int:
    run_dir, systems = running_systems(arguments)
    failed = False
    for system in systems:
        try:
            status = reworded(read_status(status_socket(run_dir, system)))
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
    words = status | {"role": term("role", status["role"]), "provider": term("state", status["provider"])}
    yield tr("{station}, system {system}: {role}, provider {provider}", **words)
    yield "  " + tr(
        "cycle {cycle} of {period_ms} ms, running for {uptime_s:.0f} s, "
        "{missed_cycles} cycles missed, {log_lines_dropped} log lines dropped",
        **status,
    )
    if twin := status["twin"]:
        networks = listed(f"{path['network']} {term('state', path['state'])}" for path in twin["channels"])
        role = term("role", twin["role"]) if twin["role"] else term("state", "down")
        yield "  " + tr("twin {role} (network {networks})", role=role, networks=networks)
    if status["rejected"]:
        yield "  " + tr("rejected, of no link: {counts}", counts=counts(status["rejected"]))
    for name, link in status["neighbours"].items():
        yield ""
        yield from _link_lines(name, link)
    yield ""
    yield tr("Alarms:") if status["alarms"] else tr("No alarms.")
    for alarm in status["alarms"]:
        subject = [named("alarm", alarm["alarm"]), *(alarm[key] for key in ("neighbour", "channel") if key in alarm)]
        yield "  " + labelled(" ".join(subject), alarm["detail"])


def _link_lines(name: str, link: dict[str, Any]) -> Iterator[str]:
    if link["state"] == "up":
        yield tr("{name} ({profile}): up, delay {delay_ms} ms, data valid for {valid_for_ms} ms", name=name, **link)
    else:
        yield tr("{name} ({profile}): safe", name=name, **link)
        yield "  " + tr("why: {diagnosis}", **link)
    rows = []
    for channel in link["channels"]:
        role = channel["role"] and term("role", channel["role"])
        words = channel | {"state": term("state", channel["state"]), "role": role}
        rows.append((f"{channel['system']}/{channel['network']}", *(words[key] for key in _HEADINGS)))
    yield from columns([(tr("channel"), *map(tr, _HEADINGS.values())), *rows])
    counted = link | {"rejected": counts(link["rejected"])}
    yield "  " + tr("accepted {accepted}; rejected: {rejected}; SSE sent {sse_sent}", **counted)
