"""`decode`: what a capture holds, and what is wrong with it."""

import json
import os
import sys
from argparse import Namespace
from collections.abc import Iterable, Iterator
from datetime import UTC, datetime
from io import BufferedReader
from itertools import islice
from typing import Any

from tqdm import tqdm

from cbtc_ci_link.capture.decoder import Decoder
from cbtc_ci_link.capture.reader import CaptureReader, NotACapture
from cbtc_ci_link.capture.timeline import Timeline
from cbtc_ci_link.cli.layout import columns, counts, event_text
from cbtc_ci_link.config.problems import FileError
from cbtc_ci_link.config.resolve import load_station, system_settings
from cbtc_ci_link.text import printable

_BAR_AFTER = 1.0
_MEANINGS = {
    "crc16": "damaged on the way",
    "safety_code": "the code does not fit the sender's other frames, or the station file's SID or DATAVER",
    "zero_timestamp": "the sender's equipment is failing; none of this data may be used",
    "frozen": "the sender's counter stands still",
    "old": "behind a newer frame: late, replayed, or the first after a restart",
    "unverified": "too few frames to both work out the sender's constants and check them",
}
_CHANNEL_COLUMNS = {
    "from": "from",
    "to": "to",
    "system": "system",
    "role": "role",
    "frames": "frames",
    "period_ms": "period ms",
    "jitter_ms": "jitter ms",
    "lost": "lost",
    "role_changes": "role changes",
    "alignments": "alignments",
    "frozen": "frozen",
    "zero_timestamps": "zero timestamps",
}


def main(arguments: Namespace) -> int:
    timeline = None
    if arguments.config:
        station = load_station(arguments.config)
        timeline = Timeline([system_settings(station, system) for system in station.systems])
    try:
        file = arguments.capture.open("rb")
    except OSError as error:
        raise FileError.single(arguments.capture, f"cannot be read: {error.strerror}") from None
    with file:
        try:
            decoder = Decoder(CaptureReader(file), timeline)
        except NotACapture as error:
            raise FileError.single(arguments.capture, str(error)) from None
        for line in _with_progress(decoder.lines(), file):
            if arguments.json:
                print(json.dumps(line, ensure_ascii=False))
            elif "timeline" in line:
                tqdm.write("\n".join(_timeline(line["timeline"])))
    summary = decoder.summary()
    if arguments.json:
        print(json.dumps({"summary": summary}, ensure_ascii=False))
    else:
        print(*_timeline(summary.get("timeline", ())), *map(printable, _summary(summary)), sep="\n")
    for warning in summary["warnings"]:
        print(printable(f"{arguments.capture}: warning: {warning}"), file=sys.stderr)
    return 0


def _with_progress(lines: Iterator[dict[str, Any]], file: BufferedReader) -> Iterator[dict[str, Any]]:
    """A bar on standard error, if that is a terminal and the file takes a while."""
    size = os.fstat(file.fileno()).st_size
    with tqdm(
        total=size, unit="B", unit_scale=True, delay=_BAR_AFTER, leave=False, disable=None if size else True
    ) as bar:
        while batch := list(islice(lines, 500)):
            yield from batch
            if size:
                bar.update(file.tell() - bar.n)


def _clock(time: float) -> str:
    return datetime.fromtimestamp(time, UTC).isoformat(" ", "milliseconds").replace("+00:00", "Z")


def _timeline(entries: Iterable[dict[str, Any]]) -> Iterator[str]:
    for entry in entries:
        yield printable(
            f"{_clock(entry['time'])}  {entry.get('system', ''):<2} {entry['neighbour']}: {event_text(entry)}"
        )


def _summary(summary: dict[str, Any]) -> Iterator[str]:
    if "links" in summary:
        yield ""
    verified = summary["verdicts"].get("ok", 0)
    yield f"{summary['frames']} RSSP-I frames in {summary['packets']} packets; {verified} verified."
    for verdict, count in summary["verdicts"].items():
        if verdict != "ok":
            yield f"  {count} {verdict}: {_MEANINGS[verdict]}"
    for source, target in dict.fromkeys((channel["source"], channel["target"]) for channel in summary["channels"]):
        found = summary["senders"].get(source, {}).get("targets", {}).get(target, {})
        constants = [f"{key.upper()} [{', '.join(found[key])}]" for key in ("sid", "dataver") if found.get(key)]
        if found.get("sid") and not found["sid_checked"]:
            constants[0] += " (from two frames, unchecked)"
        yield ""
        yield f"{source} -> {target}: {', '.join(constants) or 'SID not recovered'}"
        channels = [c for c in summary["channels"] if (c["source"], c["target"]) == (source, target)]
        yield from columns([list(_CHANNEL_COLUMNS.values()), *([c[key] for key in _CHANNEL_COLUMNS] for c in channels)])
    for name, systems in summary.get("links", {}).items():
        yield ""
        if not systems:
            yield f"{name}: no frame of this link is in the capture; check its addresses in the station file"
        for system, link in systems.items():
            end = (
                f"safe: {link['diagnosis']}"
                if link["diagnosis"]
                else f"up, and safe at {_clock(link['valid_until'])} if nothing follows"
            )
            yield f"{name}, at system {system}, ends {end}"
            yield f"  accepted {link['accepted']}; rejected: {counts(link['rejected'])}"
