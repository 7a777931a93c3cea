"""Says in words what matters in a capture's summary, the gravest first."""

from collections.abc import Iterator, Mapping
from typing import Any

from cbtc_ci_link.kernel.link.clock import OVERDUE_PERIODS
from cbtc_ci_link.kernel.rssp.codes import ahead
from cbtc_ci_link.kernel.rssp.frames import Role
from cbtc_ci_link.text.language import clauses, tr
from cbtc_ci_link.text.phrases import seconds_text, utc_time
from cbtc_ci_link.tools.capture.words import capped, step_words, verdict_term

Data = Mapping[str, Any]

_LONGEST_PERIOD_MS = 1000


def findings(summary: Data) -> Iterator[str]:
    yield from capped([step_words(step) for step in summary["clock_steps"]])
    yield from capped([_malformed(flow) for flow in summary["malformed"]])
    channels = sorted(summary["channels"], key=lambda channel: (-channel["longest_gap_ms"], -channel["frames"]))
    for kind in (_stopped, _silence, _faults, _jumps, _lost, _late_start, _copies, _standby):
        yield from capped([_on(channel, text) for channel in channels if (text := kind(channel))])
    if channels and channels[0]["longest_gap"] and not any(map(_is_silent, channels)):
        yield tr("the longest gap between two RSDs of a channel is {length}", length=_ms(channels[0]["longest_gap_ms"]))


def _ms(milliseconds: int) -> str:
    return seconds_text(milliseconds / 1000)


def _on(channel: Data, text: str) -> str:
    return f"{channel['from']} -> {channel['to']} ({channel['source']}): {text}"


def _malformed(flow: Data) -> str:
    text = tr(
        "{count} datagrams arrived malformed, from {start} to {end}. In the first, {fault}",
        count=flow["datagrams"],
        start=utc_time(flow["first"]),
        end=utc_time(flow["last"]),
        fault=flow["fault"],
    )
    return f"{flow['from']} -> {flow['to']}: {text}"


def _absence(absence: Data) -> str:
    length, cycles = _ms(absence["silent_ms"]), absence["cycles"]
    return tr("{length} ({cycles} cycles)", length=length, cycles=cycles) if cycles else length


def _stopped(channel: Data) -> str | None:
    if not (stop := channel["stopped"]):
        return None
    return tr(
        "stopped: its last frame is at {time}, {length} before the capture ends",
        time=utc_time(stop["time"]),
        length=_absence(stop),
    )


def _late_start(channel: Data) -> str | None:
    if not (start := channel["starts_late"]):
        return None
    return tr(
        "its first frame is at {time}, {length} after the capture begins",
        time=utc_time(start["time"]),
        length=_absence(start),
    )


def _is_silent(channel: Data) -> bool:
    return bool(channel["longest_gap_ms"] > OVERDUE_PERIODS * (channel["period_ms"] or _LONGEST_PERIOD_MS))


def _silence(channel: Data) -> str | None:
    if not _is_silent(channel):
        return None
    gap = channel["longest_gap"]
    facts = {"length": _ms(channel["longest_gap_ms"]), "start": utc_time(gap["from"]), "end": utc_time(gap["to"])}
    if gap["unusable"]:
        return tr(
            "the longest gap between usable RSDs is {length}, from {start} to {end}; {count} datagrams arrived in it "
            "that were damaged, malformed, frozen or old",
            count=gap["unusable"],
            **facts,
        )
    return tr("the longest silence is {length}, from {start} to {end}, with {count} lost", count=gap["lost"], **facts)


def _faults(channel: Data) -> str | None:
    faults = [
        tr(
            "{count} {verdict}, the first at {time}",
            count=channel["verdicts"][name],
            verdict=verdict_term(name),
            time=utc_time(time),
        )
        for name, time in channel["first_faults"].items()
    ]
    return clauses(faults) if faults else None


def _jump(jump: Data) -> str:
    facts = {"time": utc_time(jump["time"]), "old": jump["from"], "new": jump["to"]}
    if (ticks := ahead(jump["to"], jump["from"])) > 0:
        text = tr("at {time} from {old} to {new}, skipping {count}", count=ticks - 1, **facts)
    else:
        text = tr("at {time} from {old} back to {new}", **facts)
    return (
        tr("{jump} (as a standby does when it takes its main's counter)", jump=text)
        if jump["role"] == Role.STANDBY
        else text
    )


def _jumps(channel: Data) -> str | None:
    if not (count := channel["counter_jumps"]):
        return None
    jumps = clauses([*map(_jump, channel["jumps"][:3]), *["…"] * (count > 3)])
    if count == 1:
        return tr("1 counter jump, where the counter did not keep pace with time: {jumps}", jumps=jumps)
    return tr("{count} counter jumps, where the counter did not keep pace with time: {jumps}", count=count, jumps=jumps)


def _lost(channel: Data) -> str | None:
    """Unless the longest silence tells it all."""
    late, unusable, lost = channel["lost_late"], channel["lost_unusable"], channel["lost"]
    if late or unusable:
        return tr(
            "{count} lost in all, of which {late} came out of order and {unusable} came but could not be used",
            count=lost,
            late=late,
            unusable=unusable,
        )
    told = channel["longest_gap"]["lost"] if _is_silent(channel) else 0
    return tr("{count} lost in all", count=lost) if lost > told else None


def _copies(channel: Data) -> str | None:
    if not (count := channel["duplicates"]):
        return None
    return tr("{count} duplicates, as from a mirror port, HSR, PRP or captures taken at two places", count=count)


def _standby(channel: Data) -> str | None:
    if not (count := channel["standby_repeats"]):
        return None
    return tr("as standby it repeats its counter {count} times, which is no fault", count=count)
