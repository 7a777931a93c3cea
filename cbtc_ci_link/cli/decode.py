"""`decode`: what a capture holds, and what is wrong with it."""

import json
import sys
from argparse import ArgumentParser, Namespace
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from datetime import UTC, tzinfo
from itertools import groupby
from math import inf
from pathlib import Path
from typing import NoReturn

from tqdm import tqdm

from cbtc_ci_link.cli.common import Failure, WrongCall
from cbtc_ci_link.cli.layout import columns, counts
from cbtc_ci_link.cli.times import time_flag
from cbtc_ci_link.kernel.link.settings import SystemSettings
from cbtc_ci_link.service.config.resolve import load_station, system_settings
from cbtc_ci_link.service.health.event_text import terminal_text
from cbtc_ci_link.service.history.builder import HistoryBuilder
from cbtc_ci_link.service.history.reader import HistoryError
from cbtc_ci_link.text.formats import printable
from cbtc_ci_link.text.language import cause_of, clauses, listed, mark, tr
from cbtc_ci_link.text.terms import term
from cbtc_ci_link.text.times import time_text
from cbtc_ci_link.tools.capture.decoder import Decoder
from cbtc_ci_link.tools.capture.findings import capped, findings
from cbtc_ci_link.tools.capture.history import CaptureHistory, new_history
from cbtc_ci_link.tools.capture.series import capture_files, open_series
from cbtc_ci_link.tools.capture.summary import (
    CaptureSummary,
    ChannelSummary,
    FrameVerdict,
    LinkEnding,
    TimelineEntry,
    json_object,
)
from cbtc_ci_link.tools.capture.timeline import Timeline
from cbtc_ci_link.tools.capture.unread import HARMLESS, Unread
from cbtc_ci_link.tools.capture.window import ALL_TIME, Window

_as_json = json.JSONEncoder(ensure_ascii=False, check_circular=False, default=json_object).encode
_PROGRESS_BAR_AFTER_S = 1.0
_VERDICTS = {
    FrameVerdict.CRC16: mark("{count} crc16: damaged on the way"),
    FrameVerdict.SAFETY_CODE: mark(
        "{count} safety_code: the code does not fit the sender's other frames, or the station file's SID or DATAVER"
    ),
    FrameVerdict.ZERO_TIMESTAMP: mark(
        "{count} zero_timestamp: the sender's equipment is failing; none of this data may be used"
    ),
    FrameVerdict.FROZEN: mark("{count} frozen: the sender's counter stands still"),
    FrameVerdict.OLD: mark("{count} old: behind a newer frame: late, replayed, or the first after a restart"),
    FrameVerdict.UNVERIFIED: mark(
        "{count} unverified: too few frames to both work out the sender's constants and check them"
    ),
}
_CHANNEL_COLUMNS: dict[str, Callable[[ChannelSummary], object]] = {
    mark("from"): lambda channel: channel.from_,
    mark("to"): lambda channel: channel.to,
    mark("system"): lambda channel: channel.system,
    mark("role"): lambda channel: term("role", channel.role) if channel.role else None,
    mark("frames"): lambda channel: channel.frames,
    mark("period ms"): lambda channel: channel.period_ms,
    mark("jitter ms"): lambda channel: channel.jitter_ms,
    mark("lost"): lambda channel: channel.lost,
    mark("role changes"): lambda channel: channel.role_changes,
    mark("alignments"): lambda channel: channel.alignments,
    mark("frozen"): lambda channel: channel.frozen,
    mark("zero timestamps"): lambda channel: channel.zero_timestamps,
}


def add_arguments(parser: ArgumentParser) -> None:
    text = tr("a capture file, or a folder of them; several are read as one capture, in order of time")
    parser.add_argument("captures", type=Path, metavar="CAPTURE", nargs="+", help=text)
    parser.add_argument(
        "--config", type=Path, metavar="FILE", help=tr("a station file: adds device names and a timeline")
    )
    parser.add_argument("--json", action="store_true", help=tr("print a line for each frame, and last the summary"))
    text = tr("leave out what is earlier, as in '2026-12-22 02:13'; in this host's zone unless it has an offset")
    parser.add_argument("--from", dest="start", type=time_flag, default=-inf, metavar="TIME", help=text)
    parser.add_argument(
        "--to", dest="end", type=time_flag, default=inf, metavar="TIME", help=tr("leave out what is later")
    )
    parser.add_argument("--utc", action="store_true", help=tr("show times in UTC, and not in this host's zone"))
    text = tr("with --config: make a history of the capture in this folder, which must not hold one yet")
    parser.add_argument("--history-dir", type=Path, metavar="DIR", help=text)


def main(arguments: Namespace) -> int:
    window = Window(round(arguments.start, 6), round(arguments.end, 6))
    if window.start > window.end:
        raise WrongCall(tr("--from is later than --to"))
    if arguments.history_dir and not arguments.config:
        raise WrongCall(tr("--history-dir needs the devices' names: add --config FILE"))
    zone = UTC if arguments.utc or arguments.json else None  # JSON is the same on every host, its warnings too.
    systems = []
    if arguments.config:
        station = load_station(arguments.config)
        systems = [system_settings(station, system) for system in station.systems]
    paths = capture_files(arguments.captures)
    with (
        _progress_bar(paths, window) as bar,
        open_series(paths, bar.update, window, zone) as series,
        _history(arguments.history_dir, systems, window) as history,
    ):
        decoder = Decoder(series, Timeline(systems, window, history) if systems else None)
        for line in decoder.lines():
            if arguments.json:
                print(_as_json(line))
            elif "timeline" in line:
                tqdm.write("\n".join(_timeline_lines(line["timeline"], zone)))
        summary = decoder.summary()
    if arguments.json:
        print(_as_json({"summary": summary}))
    else:
        for text in _timeline_lines(summary.timeline or (), zone):
            print(text)
        for text in _summary_lines(summary, window, zone):
            print(printable(text))
        if history and not history.is_empty:
            text = tr(
                "The history is in {path}. Give that as --history-dir to `history`, or to `monitor` to play it back.",
                path=arguments.history_dir,
            )
            print(f"\n{printable(text)}")
    print(end="", flush=True)  # So that the warnings come last on a terminal.
    where = paths[0] if len(paths) == 1 else "cbtc-ci-link"
    for warning in summary.warnings:
        print(printable(tr("{where}: warning: {warning}", where=where, warning=warning)), file=sys.stderr)
    if history and history.is_empty:
        raise Failure(tr("no history was made, since no frame of the station file's links was read"))
    return 0


def _progress_bar(paths: Sequence[Path], window: Window) -> "tqdm[NoReturn]":
    size = sum(path.stat().st_size for path in paths if path.is_file())
    hide = None if size else True  # None hides it unless there is a terminal.
    total = size if window == ALL_TIME else None
    return tqdm(total=total, unit="B", unit_scale=True, delay=_PROGRESS_BAR_AFTER_S, leave=False, disable=hide)


@contextmanager
def _history(
    directory: Path | None, systems: Sequence[SystemSettings], window: Window
) -> Iterator[CaptureHistory | None]:
    """The history to fill, if one is asked for. A folder that cannot take it is refused before anything is decoded."""
    if directory is None:
        yield None
        return
    try:
        builder = HistoryBuilder(directory, systems[0].name)
    except HistoryError as error:
        raise WrongCall(cause_of(error)) from None
    try:
        with new_history(builder, directory, window) as history:
            yield history
    except HistoryError as error:
        raise Failure(cause_of(error)) from None


def _timeline_lines(entries: Iterable[TimelineEntry], zone: tzinfo | None) -> Iterator[str]:
    for entry in entries:
        system = entry.get("system", "")
        yield printable(f"{time_text(entry['time'], zone)}  {system:<2} {entry['neighbour']}: {terminal_text(entry)}")


def _summary_lines(summary: CaptureSummary, window: Window, zone: tzinfo | None) -> Iterator[str]:
    if summary.timeline is not None:
        yield ""
    yield from _total_lines(summary)
    if window.start > -inf:
        yield tr("All before {time} is left out.", time=time_text(window.start, zone))
    if window.end < inf:
        yield tr("All after {time} is left out.", time=time_text(window.end, zone))
    if window != ALL_TIME and summary.began is not None and summary.ended is not None:
        began, ended = time_text(summary.began, zone), time_text(summary.ended, zone)
        yield tr("The packets that remain are from {start} to {end}.", start=began, end=ended)
    sentences = list(findings(summary, zone))
    if sentences:
        yield ""
        yield tr("What the capture shows:")
        for sentence in sentences:
            yield f"  {sentence}"
    for (source, target), channels in groupby(summary.channels, lambda channel: (channel.source, channel.target)):
        yield ""
        yield _sender_line(summary, source, target)
        yield from _channel_table(channels)
    for name, endings in (summary.links or {}).items():
        yield ""
        if not endings and not summary.packets and window != ALL_TIME:
            yield tr("{name}: nothing was captured at that time", name=name)
        elif not endings:
            yield _no_frames_line(summary, name)
        for system, ending in endings.items():
            yield from _ending_lines(name, system, ending, zone)


def _total_lines(summary: CaptureSummary) -> Iterator[str]:
    yield tr(
        "{frames} RSSP-I frames in {packets} packets; {verified} verified.",
        frames=summary.frames,
        packets=summary.packets,
        verified=summary.verdicts.get(FrameVerdict.OK, 0),
    )
    for verdict, count in summary.verdicts.items():
        if verdict is not FrameVerdict.OK:
            yield "  " + tr(_VERDICTS[verdict], count=count)
    copies = sum(channel.duplicates for channel in summary.channels)
    if copies:
        yield "  " + tr("{count} duplicates: copies of a frame that the same channel had just carried", count=copies)
    if summary.passed_over:
        yield tr("Not read as RSSP-I:")
        sentences = [Unread(each.cause, each.name or "").describe(each.packets) for each in summary.passed_over]
        for sentence in capped(sentences):
            yield f"  {sentence}"


def _sender_line(summary: CaptureSummary, source: str, target: str) -> str:
    """The heading of a sender's channels, with the constants that its frames show."""
    if source not in summary.senders:
        return tr("Damaged frames, whose RSSP-I addresses cannot be trusted:")
    constants = summary.senders[source].targets[target]
    parts = []
    if constants.sid:
        sid = f"SID [{', '.join(constants.sid)}]"
        parts.append(sid if constants.sid_checked else tr("{sid} (from two frames, unchecked)", sid=sid))
    if constants.dataver:
        parts.append(f"DATAVER [{', '.join(constants.dataver)}]")
    text = listed(parts) or tr("SID not recovered")
    if constants.other_sids:
        others = listed(f"[{', '.join(other)}]" for other in constants.other_sids)
        remark = tr("some of its frames fit only {sids}: they are faulty, or the SID has changed", sids=others)
        text = clauses([text, remark])
    return f"{source} -> {target}: {text}"


def _channel_table(channels: Iterable[ChannelSummary]) -> Iterator[str]:
    rows: list[list[object]] = [[tr(heading) for heading in _CHANNEL_COLUMNS]]
    for channel in channels:
        rows.append([cell(channel) for cell in _CHANNEL_COLUMNS.values()])
    return columns(rows)


def _no_frames_line(summary: CaptureSummary, name: str) -> str:
    if any(each.cause not in HARMLESS for each in summary.passed_over):
        return tr(
            "{name}: no frame of this link was read; its frames may be among the packets that were not", name=name
        )
    return tr("{name}: no frame of this link is in the capture; check its addresses in the station file", name=name)


def _ending_lines(name: str, system: str, ending: LinkEnding, zone: tzinfo | None) -> Iterator[str]:
    facts = {"name": name, "system": system}
    if ending.state == "unknown":
        yield tr("{name}, at system {system}, cannot be judged: {why}", why=ending.diagnosis, **facts)
    elif ending.valid_until is None:
        yield tr("{name}, at system {system}, ends safe: {why}", why=ending.diagnosis, **facts)
    else:
        time = time_text(ending.valid_until, zone)
        yield tr("{name}, at system {system}, ends up, and safe at {time} if nothing follows", time=time, **facts)
    rejected = counts(ending.rejected)
    yield "  " + tr("accepted {accepted}; rejected: {rejected}", accepted=ending.accepted, rejected=rejected)
    if ending.channels_down:
        channels = listed(ending.channels_down)
        yield "  " + tr("channels that end down, or were not captured: {channels}", channels=channels)
