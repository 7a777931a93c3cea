"""Says in sentences what matters in a capture's summary, the gravest first."""

from collections.abc import Iterator, Sequence
from datetime import tzinfo

from cbtc_ci_link.kernel.link.clock import OVERDUE_PERIODS
from cbtc_ci_link.kernel.rssp.codes import ahead
from cbtc_ci_link.kernel.rssp.frames import Role
from cbtc_ci_link.text.language import clauses, mark, tr
from cbtc_ci_link.text.phrases import seconds_text
from cbtc_ci_link.text.terms import term
from cbtc_ci_link.text.times import time_text
from cbtc_ci_link.tools.capture.summary import (
    Absence,
    CaptureSummary,
    ChannelSummary,
    ClockStep,
    ClockStepKind,
    CounterJump,
    FrameVerdict,
    LongestGap,
    MalformedFlow,
)

_MAX_PERIOD_MS = 1000
_MAX_OF_A_KIND = 20
_MAX_JUMPS_NAMED = 3
_VERDICTS = {FrameVerdict.ZERO_TIMESTAMP: mark("zero_timestamp"), FrameVerdict.FROZEN: mark("frozen")}
"""The other faults are reasons of the daemon too."""
_STEP_BACK = mark(
    "the capture's clock steps back by about {length} at {place}, from {before} to {after} ({leap} between the two "
    "packets). Times are shown by that clock; lengths of time have the step taken out"
)
_STEPS = {
    ClockStepKind.STEP: mark(
        "the capture's clock steps forward by about {length} at {place}, from {before} to {after}, while the senders' "
        "counters run on. Times are shown by that clock; lengths of time have the step taken out"
    ),
    ClockStepKind.STEP_OR_PAUSE: mark(
        "at {place}, from {before} to {after}, either the capture's clock steps forward by about {length} or the "
        "sender stood still, counter and all. It takes a second sender to tell which; it is counted as a silence"
    ),
    ClockStepKind.DISORDER: mark(
        "the packets are out of order: {place} is {leap} older than the one before. Silences, jumps and the timeline "
        "cannot be trusted; sort the file with reordercap, and decode it again"
    ),
}


def findings(summary: CaptureSummary, zone: tzinfo | None) -> Iterator[str]:
    """Yield a sentence for each thing that is worth knowing."""
    yield from capped([describe_step(step, zone) for step in summary.clock_steps])
    yield from capped([_malformed(flow, zone) for flow in summary.malformed])
    channels = sorted(summary.channels, key=lambda channel: (-channel.longest_gap_ms, -channel.frames))
    for describe in (_stopped, _silence, _faults, _jumps, _lost, _late_start, _duplicates, _standby_repeats):
        sentences = []
        for channel in channels:
            text = describe(channel, zone)
            if text:
                sentences.append(f"{channel.from_} -> {channel.to} ({channel.source}): {text}")
        yield from capped(sentences)
    has_silence = any(_overdue_gap(channel) for channel in channels)
    if channels and channels[0].longest_gap and not has_silence:
        length = _length_text(channels[0].longest_gap_ms)
        yield tr("the longest gap between two RSDs of a channel is {length}", length=length)


def capped(sentences: Sequence[str], total: int = 0) -> list[str]:
    """Keep the first sentences, and say how many more there are. `total` counts them if not all were made."""
    kept = list(sentences[:_MAX_OF_A_KIND])
    more = max(total, len(sentences)) - _MAX_OF_A_KIND
    if more > 0:
        kept.append(tr("and {count} more of this kind", count=more))
    return kept


def describe_step(step: ClockStep, zone: tzinfo | None) -> str:
    if step.file:
        place = tr("packet {number} of {file}", number=step.packet, file=step.file)
    else:
        place = tr("packet {number}", number=step.packet)
    steps_back = step.kind is ClockStepKind.STEP and step.seconds < 0
    template = _STEP_BACK if steps_back else _STEPS[step.kind]
    return tr(
        template,
        place=place,
        length=seconds_text(abs(step.seconds)),
        leap=seconds_text(abs(step.after - step.before)),
        before=time_text(step.before, zone),
        after=time_text(step.after, zone),
    )


def _length_text(milliseconds: int) -> str:
    return seconds_text(milliseconds / 1000)


def _malformed(flow: MalformedFlow, zone: tzinfo | None) -> str:
    text = tr(
        "{count} datagrams arrived malformed, from {start} to {end}. In the first, {fault}",
        count=flow.datagrams,
        start=time_text(flow.first, zone),
        end=time_text(flow.last, zone),
        fault=flow.fault,
    )
    return f"{flow.from_} -> {flow.to}: {text}"


def _absence_text(absence: Absence) -> str:
    length = _length_text(absence.silent_ms)
    if not absence.cycles:
        return length
    return tr("{length} ({cycles} cycles)", length=length, cycles=absence.cycles)


def _stopped(channel: ChannelSummary, zone: tzinfo | None) -> str | None:
    if not channel.stopped:
        return None
    return tr(
        "stopped: its last frame is at {time}, {length} before the capture ends",
        time=time_text(channel.stopped.time, zone),
        length=_absence_text(channel.stopped),
    )


def _late_start(channel: ChannelSummary, zone: tzinfo | None) -> str | None:
    if not channel.starts_late:
        return None
    return tr(
        "its first frame is at {time}, {length} after the capture begins",
        time=time_text(channel.starts_late.time, zone),
        length=_absence_text(channel.starts_late),
    )


def _overdue_gap(channel: ChannelSummary) -> LongestGap | None:
    """A channel's longest gap, if it is long enough to be a silence."""
    period_ms = channel.period_ms or _MAX_PERIOD_MS
    return channel.longest_gap if channel.longest_gap_ms > OVERDUE_PERIODS * period_ms else None


def _silence(channel: ChannelSummary, zone: tzinfo | None) -> str | None:
    gap = _overdue_gap(channel)
    if gap is None:
        return None
    facts = {
        "length": _length_text(channel.longest_gap_ms),
        "start": time_text(gap.from_, zone),
        "end": time_text(gap.to, zone),
    }
    if gap.unusable:
        return tr(
            "the longest gap between usable RSDs is {length}, from {start} to {end}; {count} datagrams arrived in it "
            "that were damaged, malformed, frozen or old",
            count=gap.unusable,
            **facts,
        )
    return tr("the longest silence is {length}, from {start} to {end}, with {count} lost", count=gap.lost, **facts)


def _faults(channel: ChannelSummary, zone: tzinfo | None) -> str | None:
    faults = []
    for verdict, time in channel.first_faults.items():
        name = tr(_VERDICTS[verdict]) if verdict in _VERDICTS else term("reason", verdict)
        count = channel.verdicts[verdict]
        faults.append(
            tr("{count} {verdict}, the first at {time}", count=count, verdict=name, time=time_text(time, zone))
        )
    return clauses(faults) if faults else None


def _jump_text(jump: CounterJump, zone: tzinfo | None) -> str:
    facts = {"time": time_text(jump.time, zone), "old": jump.from_, "new": jump.to}
    ticks = ahead(jump.to, jump.from_)
    if ticks > 0:
        text = tr("at {time} from {old} to {new}, skipping {count}", count=ticks - 1, **facts)
    else:
        text = tr("at {time} from {old} back to {new}", **facts)
    if jump.role is Role.STANDBY:
        return tr("{jump} (as a standby does when it takes its main's counter)", jump=text)
    return text


def _jumps(channel: ChannelSummary, zone: tzinfo | None) -> str | None:
    count = channel.counter_jumps
    if not count:
        return None
    named = [_jump_text(jump, zone) for jump in channel.jumps[:_MAX_JUMPS_NAMED]]
    if count > _MAX_JUMPS_NAMED:
        named.append("…")
    jumps = clauses(named)
    if count == 1:
        return tr("1 counter jump, where the counter did not keep pace with time: {jumps}", jumps=jumps)
    return tr("{count} counter jumps, where the counter did not keep pace with time: {jumps}", count=count, jumps=jumps)


def _lost(channel: ChannelSummary, _zone: tzinfo | None) -> str | None:
    """Say how many frames were lost, unless the longest silence tells it all."""
    if channel.lost_late or channel.lost_unusable:
        return tr(
            "{count} lost in all, of which {late} came out of order and {unusable} came but could not be used",
            count=channel.lost,
            late=channel.lost_late,
            unusable=channel.lost_unusable,
        )
    gap = _overdue_gap(channel)
    already_told = gap.lost if gap else 0
    if channel.lost <= already_told:
        return None
    return tr("{count} lost in all", count=channel.lost)


def _duplicates(channel: ChannelSummary, _zone: tzinfo | None) -> str | None:
    count = channel.duplicates
    if not count:
        return None
    return tr("{count} duplicates, as from a mirror port, HSR, PRP or captures taken at two places", count=count)


def _standby_repeats(channel: ChannelSummary, _zone: tzinfo | None) -> str | None:
    if not channel.standby_repeats:
        return None
    return tr("as standby it repeats its counter {count} times, which is no fault", count=channel.standby_repeats)
