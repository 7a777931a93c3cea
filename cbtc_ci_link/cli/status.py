"""`status`: a running daemon's state, for people or as JSON."""

import json
import os
import sys
from argparse import ArgumentParser, Namespace
from collections.abc import Iterator
from pathlib import Path

from cbtc_ci_link.cli.common import Failure, add_daemon_flags
from cbtc_ci_link.cli.layout import columns, counts
from cbtc_ci_link.service.health.status import (
    AlarmStatus,
    LinkChannelStatus,
    LinkStatus,
    RecorderStatus,
    Status,
    TwinStatus,
)
from cbtc_ci_link.service.host.run_dir import SERVICE_RUN_DIR, STATUS_GROUP, default_run_dir, status_socket
from cbtc_ci_link.service.host.status_client import StatusError, parse_status, read_status_json
from cbtc_ci_link.text.formats import printable
from cbtc_ci_link.text.language import clauses, labelled, listed, mark, reworded, tr
from cbtc_ci_link.text.terms import named, term
from cbtc_ci_link.text.times import time_text
from cbtc_ci_link.tools.capture.capacity import hours_text

_CHANNEL_HEADINGS = (
    mark("channel"),
    mark("state"),
    mark("role"),
    mark("local"),
    mark("remote"),
    mark("received"),
    mark("sent"),
    mark("dropped"),
)


def find_run_dir(given: Path | None) -> Path:
    """The run directory that is meant. Someone at a shell who runs no daemon of their own means the service's."""
    if given:
        return given
    own = default_run_dir()
    if SERVICE_RUN_DIR.is_dir() and not any(own.glob("*.status.sock")):
        return SERVICE_RUN_DIR
    return own


def running_systems(arguments: Namespace) -> tuple[Path, list[str]]:
    """The run directory, and the system that was named or else each that has a socket there."""
    run_dir = find_run_dir(arguments.run_dir)
    if run_dir.is_dir() and not os.access(run_dir, os.X_OK):
        raise Failure(tr("no permission to open {path}: join the group {group}", path=run_dir, group=STATUS_GROUP))
    if arguments.system:
        return run_dir, [arguments.system]
    systems = [system for system in ("I", "II") if status_socket(run_dir, system).exists()]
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
            data = read_status_json(status_socket(run_dir, system))
            status = parse_status(data)
        except StatusError as error:
            print(f"cbtc-ci-link: {printable(str(error))}", file=sys.stderr)
            failed = True
            continue
        if arguments.check and not _is_healthy(status):
            failed = True
        if arguments.json:
            print(json.dumps(reworded(data), ensure_ascii=False))
        else:
            print("\n".join(printable(line) for line in _lines(status)))
    return int(failed)


def _is_healthy(status: Status) -> bool:
    return not status.alarms and all(link.is_up for link in status.neighbours.values())


def _lines(status: Status) -> Iterator[str]:
    yield tr(
        "{station}, system {system}: {role}, provider {provider}",
        station=status.station,
        system=status.system,
        role=term("role", status.role),
        provider=term("state", status.provider),
    )
    yield "  " + tr(
        "cycle {cycle} of {period_ms} ms, running for {uptime_s:.0f} s, "
        "{missed_cycles} cycles missed, {log_lines_dropped} log lines dropped",
        cycle=status.cycle,
        period_ms=status.period_ms,
        uptime_s=status.uptime_s,
        missed_cycles=status.missed_cycles,
        log_lines_dropped=status.log_lines_dropped,
    )
    if status.twin:
        yield "  " + _twin_line(status.twin)
    if status.recorder:
        yield "  " + _recorder_line(status.recorder)
    if status.rejected:
        yield "  " + tr("rejected, of no link: {counts}", counts=counts(status.rejected))
    for name, link in status.neighbours.items():
        yield ""
        yield from _link_lines(name, link)
    yield ""
    yield tr("Alarms:") if status.alarms else tr("No alarms.")
    for alarm in status.alarms:
        yield "  " + _alarm_line(alarm)


def _twin_line(twin: TwinStatus) -> str:
    networks = listed(f"{channel.network} {term('state', channel.state)}" for channel in twin.channels)
    role = term("role", twin.role) if twin.role else term("state", "down")
    return tr("twin {role} (network {networks})", role=role, networks=networks)


def _recorder_line(recorder: RecorderStatus) -> str:
    parts: list[str] = []
    if recorder.hours is None:
        parts.append(tr("how many hours it holds is not known now"))
    else:
        parts.append(tr("holds about {hours} at the present traffic", hours=hours_text(recorder.hours)))
    if recorder.since is not None:
        parts.append(tr("its oldest recording begins at {time}", time=time_text(recorder.since)))
    if recorder.dropped:
        parts.append(tr("{count} datagrams were not recorded", count=recorder.dropped))
    return labelled(tr("recorder"), clauses(parts))


def _link_lines(name: str, link: LinkStatus) -> Iterator[str]:
    if link.is_up:
        yield tr(
            "{name} ({profile}): up, delay {delay_ms} ms, data valid for {valid_for_ms} ms",
            name=name,
            profile=link.profile,
            delay_ms=link.delay_ms,
            valid_for_ms=link.valid_for_ms,
        )
    else:
        yield tr("{name} ({profile}): safe", name=name, profile=link.profile)
        yield "  " + tr("why: {diagnosis}", diagnosis=link.diagnosis_text)
    headings = [tr(heading) for heading in _CHANNEL_HEADINGS]
    rows = [_channel_row(channel) for channel in link.channels]
    yield from columns([headings, *rows])
    yield "  " + tr(
        "accepted {accepted}; rejected: {rejected}; SSE sent {sse_sent}",
        accepted=link.accepted,
        rejected=counts(link.rejected),
        sse_sent=link.sse_sent,
    )


def _channel_row(channel: LinkChannelStatus) -> list[object]:
    return [
        f"{channel.system}/{channel.network}",
        term("state", channel.state),
        term("role", channel.role) if channel.role else None,
        channel.local,
        channel.remote,
        channel.received,
        channel.sent,
        channel.dropped,
    ]


def _alarm_line(alarm: AlarmStatus) -> str:
    subject = [named("alarm", alarm.alarm), alarm.neighbour, alarm.channel]
    return labelled(" ".join(part for part in subject if part is not None), alarm.detail_text)
