"""`decode`: what a capture holds, and what is wrong with it."""

import json
import sys
from argparse import ArgumentParser, Namespace
from collections.abc import Iterable, Iterator
from itertools import groupby
from pathlib import Path
from typing import Any

from tqdm import tqdm

from cbtc_ci_link.cli.layout import columns, counts
from cbtc_ci_link.service.config.resolve import load_station, system_settings
from cbtc_ci_link.service.health.event_text import terminal_text
from cbtc_ci_link.text.formats import printable
from cbtc_ci_link.text.language import clauses, listed, mark, tr
from cbtc_ci_link.text.phrases import utc_time
from cbtc_ci_link.text.terms import term
from cbtc_ci_link.tools.capture.decoder import Decoder
from cbtc_ci_link.tools.capture.files import open_series
from cbtc_ci_link.tools.capture.findings import findings
from cbtc_ci_link.tools.capture.senders import Verdict
from cbtc_ci_link.tools.capture.timeline import Timeline
from cbtc_ci_link.tools.capture.unread import HARMLESS, Unread
from cbtc_ci_link.tools.capture.words import capped

_BAR_AFTER = 1.0
_VERDICTS = {
    Verdict.CRC16: mark("{count} crc16: damaged on the way"),
    Verdict.SAFETY_CODE: mark(
        "{count} safety_code: the code does not fit the sender's other frames, or the station file's SID or DATAVER"
    ),
    Verdict.ZERO_TIMESTAMP: mark(
        "{count} zero_timestamp: the sender's equipment is failing; none of this data may be used"
    ),
    Verdict.FROZEN: mark("{count} frozen: the sender's counter stands still"),
    Verdict.OLD: mark("{count} old: behind a newer frame: late, replayed, or the first after a restart"),
    Verdict.UNVERIFIED: mark(
        "{count} unverified: too few frames to both work out the sender's constants and check them"
    ),
}
_CHANNEL_COLUMNS = {
    "from": mark("from"),
    "to": mark("to"),
    "system": mark("system"),
    "role": mark("role"),
    "frames": mark("frames"),
    "period_ms": mark("period ms"),
    "jitter_ms": mark("jitter ms"),
    "lost": mark("lost"),
    "role_changes": mark("role changes"),
    "alignments": mark("alignments"),
    "frozen": mark("frozen"),
    "zero_timestamps": mark("zero timestamps"),
}


def add_arguments(parser: ArgumentParser) -> None:
    text = tr("a capture file; several are read as one capture, in order of time")
    parser.add_argument("captures", type=Path, metavar="CAPTURE", nargs="+", help=text)
    parser.add_argument(
        "--config", type=Path, metavar="FILE", help=tr("a station file: adds device names and a timeline")
    )
    parser.add_argument("--json", action="store_true", help=tr("print a line for each frame, and last the summary"))


def main(arguments: Namespace) -> int:
    timeline = None
    if arguments.config:
        station = load_station(arguments.config)
        timeline = Timeline([system_settings(station, system) for system in station.systems])
    paths: list[Path] = arguments.captures
    as_json = json.JSONEncoder(ensure_ascii=False, check_circular=False).encode
    size = sum(path.stat().st_size for path in paths if path.is_file())
    bar = tqdm(total=size, unit="B", unit_scale=True, delay=_BAR_AFTER, leave=False, disable=None if size else True)
    with bar, open_series(paths, bar.update) as series:
        decoder = Decoder(series, timeline)
        for line in decoder.lines():
            if arguments.json:
                print(as_json(line))
            elif "timeline" in line:
                tqdm.write("\n".join(_timeline(line["timeline"])))
    summary = decoder.summary()
    if arguments.json:
        print(as_json({"summary": summary}))
    else:
        print(*_timeline(summary.get("timeline", ())), *map(printable, _summary(summary)), sep="\n")
    print(end="", flush=True)
    where = paths[0] if len(set(paths)) == 1 else "cbtc-ci-link"
    for warning in summary["warnings"]:
        print(printable(tr("{where}: warning: {warning}", where=where, warning=warning)), file=sys.stderr)
    return 0


def _timeline(entries: Iterable[dict[str, Any]]) -> Iterator[str]:
    for entry in entries:
        yield printable(
            f"{utc_time(entry['time'])}  {entry.get('system', ''):<2} {entry['neighbour']}: {terminal_text(entry)}"
        )


def _summary(summary: dict[str, Any]) -> Iterator[str]:
    if "links" in summary:
        yield ""
    yield from _totals(summary)
    if found := list(findings(summary)):
        yield from ("", tr("What the capture shows:"), *(f"  {finding}" for finding in found))
    for (source, target), channels in groupby(summary["channels"], lambda c: (c["source"], c["target"])):
        yield ""
        yield _sender(summary, source, target)
        rows = (c | {"role": c["role"] and term("role", c["role"])} for c in channels)
        yield from columns(
            [list(map(tr, _CHANNEL_COLUMNS.values())), *([r[k] for k in _CHANNEL_COLUMNS] for r in rows)]
        )
    for name, systems in summary.get("links", {}).items():
        yield ""
        if not systems:
            yield _no_frames(summary, name)
        for system, link in systems.items():
            yield from _ending(name, system, link)


def _totals(summary: dict[str, Any]) -> Iterator[str]:
    verdicts = summary["verdicts"]
    yield tr(
        "{frames} RSSP-I frames in {packets} packets; {verified} verified.",
        frames=summary["frames"],
        packets=summary["packets"],
        verified=verdicts.get(Verdict.OK, 0),
    )
    lines = [tr(_VERDICTS[verdict], count=count) for verdict, count in verdicts.items() if verdict is not Verdict.OK]
    if copies := sum(channel["duplicates"] for channel in summary["channels"]):
        lines.append(tr("{count} duplicates: copies of a frame that the same channel had just carried", count=copies))
    yield from (f"  {line}" for line in lines)
    if unread := [Unread(u["cause"], u["name"] or "").words(u["packets"]) for u in summary["passed_over"]]:
        yield from (tr("Not read as RSSP-I:"), *(f"  {line}" for line in capped(unread)))


def _sender(summary: dict[str, Any], source: str, target: str) -> str:
    if source not in summary["senders"]:
        return tr("Damaged frames, whose RSSP-I addresses cannot be trusted:")
    found = summary["senders"][source]["targets"][target]
    constants = [f"{key.upper()} [{', '.join(found[key])}]" for key in ("sid", "dataver") if found[key]]
    if found["sid"] and not found["sid_checked"]:
        constants[0] = tr("{sid} (from two frames, unchecked)", sid=constants[0])
    text = listed(constants) or tr("SID not recovered")
    if others := [f"[{', '.join(sid)}]" for sid in found["other_sids"]]:
        text = clauses(
            [
                text,
                tr("some of its frames fit only {sids}: they are faulty, or the SID has changed", sids=listed(others)),
            ]
        )
    return f"{source} -> {target}: {text}"


def _no_frames(summary: dict[str, Any], name: str) -> str:
    if any(unread["cause"] not in HARMLESS for unread in summary["passed_over"]):
        return tr(
            "{name}: no frame of this link was read; its frames may be among the packets that were not", name=name
        )
    return tr("{name}: no frame of this link is in the capture; check its addresses in the station file", name=name)


def _ending(name: str, system: str, link: dict[str, Any]) -> Iterator[str]:
    facts = {"name": name, "system": system}
    if link["state"] == "unknown":
        yield tr("{name}, at system {system}, cannot be judged: {why}", why=link["diagnosis"], **facts)
    elif link["diagnosis"]:
        yield tr("{name}, at system {system}, ends safe: {why}", why=link["diagnosis"], **facts)
    else:
        time = utc_time(link["valid_until"])
        yield tr("{name}, at system {system}, ends up, and safe at {time} if nothing follows", time=time, **facts)
    yield "  " + tr(
        "accepted {accepted}; rejected: {rejected}", accepted=link["accepted"], rejected=counts(link["rejected"])
    )
    if link["channels_down"]:
        yield "  " + tr(
            "channels that end down, or were not captured: {channels}", channels=listed(link["channels_down"])
        )
