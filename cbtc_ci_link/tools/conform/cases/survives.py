"""The cases of what the neighbour must survive: its echo keeps following our packets, or soon follows them again."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

from cbtc_ci_link.kernel.link.settings import Network
from cbtc_ci_link.kernel.messages.packet import MAX_SEQUENCE, NO_ECHO
from cbtc_ci_link.kernel.messages.profiles import CAMET
from cbtc_ci_link.kernel.rssp import TOLERANCE_S
from cbtc_ci_link.text.language import clauses, mark, tr
from cbtc_ci_link.tools.conform.case import (
    BOTH_PROFILES,
    Case,
    CaseGroup,
    Judgement,
    Procedure,
    Verdict,
    failed,
    passed,
    unobservable,
)
from cbtc_ci_link.tools.conform.faults import NO_FAULT, SILENT, FaultInjection
from cbtc_ci_link.tools.conform.trial import Inapplicable, NotRecovered, Steps, Trial

_ALIGNMENT_CYCLES = 4


def expect_uninterrupted(trial: Trial, injection: FaultInjection, seconds: float = 0.0) -> Steps[Judgement]:
    """Judge whether the echo keeps up during a fault. It lasts for `seconds`, or just long enough to show a stall."""
    # An echo is as old as it was in health, plus a period of each end's by their phase. Two more allow for jitter.
    max_age_s = trial.echo_delay_s + trial.period_s + trial.far_period_s + 2 * trial.slower_period_s
    span = yield from trial.inject(injection, trial.cycles_in(max(seconds, max_age_s)) + 2)
    yield from trial.prove_health()
    return _judge_echo_age(trial, span.start, max_age_s)


def expect_recovery(trial: Trial, seconds: float) -> Steps[Judgement]:
    """Judge whether it accepts sound packets within so long from now."""
    start = trial.now
    first_echo = yield from trial.prove_health()
    after_s = first_echo.time - start
    if after_s > seconds:
        text = mark("it ignored sound frames for {seconds:.2f} s, over the tester's limit of {most:.2f} s")
        return _failed_with_main(trial, tr(text, seconds=after_s, most=seconds))
    return passed(_with_alignment(trial, start, tr("it accepted us again after {seconds:.2f} s", seconds=after_s)))


def _failed_with_main(trial: Trial, seen: str) -> Judgement:
    return failed(tr("with our system {system} as main, {seen}", system=trial.player.main, seen=seen))


def _judge_echo_age(trial: Trial, start: float, max_age_s: float) -> Judgement:
    # The last packet before `start` counts too, since its echo ages until the next one comes.
    count = len(trial.traffic.since(start)) + 1
    packets = trial.traffic.packets[-count:]
    without_echo = [packet for packet in packets if packet.header.has_no_echo]
    if without_echo:
        first = without_echo[0]
        back_at = trial.traffic.since(without_echo[-1].time)[0].time
        text = mark("it gave the link up in frame {number}, and ignored sound frames for {seconds:.2f} s more")
        return _failed_with_main(trial, tr(text, number=first.number, seconds=back_at - first.time))
    ages = []
    echo_sent_at = None
    for packet in packets:
        if packet.echo_sent_at is None:  # An echo of what we never sent is another case's failure.
            continue
        if echo_sent_at is not None:
            ages.append((packet.time - echo_sent_at, packet.number))
        echo_sent_at = packet.echo_sent_at
    age_s, number = max(ages)
    if age_s > max_age_s:
        text = mark("its echo stood still: it was {seconds:.2f} s old by frame {number}, over {most:.2f} s")
        return _failed_with_main(trial, tr(text, seconds=age_s, number=number, most=max_age_s))
    seen = tr("the link stayed up, and its echo was never older than {seconds:.2f} s", seconds=age_s)
    return passed(_with_alignment(trial, start, seen))


def _stays_up(trial: Trial, start: float) -> Steps[Judgement]:
    """It may ask for alignment, but the link must not time out."""
    yield from trial.prove_health()
    return _judge_echo_age(trial, start, trial.timeout_s + trial.echo_delay_s + 2 * trial.far_period_s)


def _with_alignment(trial: Trial, start: float, seen: str) -> str:
    has_asked = any(time > start for time, _ in trial.traffic.requests)
    return clauses((seen, tr("it asked for alignment"))) if has_asked else seen


def _needs_two_networks(trial: Trial) -> None:
    if len({channel.network for channel in trial.link.channels}) < 2:
        raise Inapplicable(tr("the station file has one network"))


def _tolerates(injection: FaultInjection, needs: Callable[[Trial], object] | None = None) -> Procedure:
    """A procedure for a fault that must cost nothing. `needs` raises `Inapplicable` unless there is a path to lose."""

    def procedure(trial: Trial) -> Steps[Judgement]:
        seconds = 0.0
        if needs:
            needs(trial)
            # A lost path stays lost beyond TTimeOut, since that is when the neighbour gives up its channels.
            seconds = trial.timeout_s + 2 * trial.far_period_s
        return (yield from expect_uninterrupted(trial, injection, seconds))

    return procedure


def _short_loss(trial: Trial) -> Steps[Judgement]:
    has_time = trial.timeout_s > 3 * trial.period_s + _ALIGNMENT_CYCLES * trial.slower_period_s
    span = yield from trial.inject(SILENT, 2 if has_time else 1)
    return (yield from _stays_up(trial, span.start))


def _long_loss(trial: Trial) -> Steps[Judgement]:
    yield from trial.inject(SILENT, trial.cycles_in(TOLERANCE_S) + 1)
    return (yield from expect_recovery(trial, trial.recovery_s))


def _switch_over(trial: Trial) -> Steps[Judgement]:
    start = trial.now
    with _switched_over(trial):
        judgement = yield from _stays_up(trial, start)
    if judgement.verdict is Verdict.FAIL:
        return judgement
    return (yield from _stays_up(trial, start))


def _switch_over_anew(trial: Trial) -> Steps[Judgement]:
    with _switched_over(trial):
        trial.player.restart(trial.draw_counter())
        judgement = yield from expect_recovery(trial, trial.recovery_s + trial.timeout_s)
    yield from trial.prove_health()
    return judgement


@contextmanager
def _switched_over(trial: Trial) -> Iterator[None]:
    """Afterwards the first system is main again, even against a neighbour that never follows the other."""
    trial.player.main = trial.standby()
    try:
        yield
    finally:
        trial.player.main = trial.standby()


def _restart(counter: Callable[[Trial], int]) -> Procedure:
    def procedure(trial: Trial) -> Steps[Judgement]:
        yield from trial.inject(SILENT, 2)
        trial.player.restart(counter(trial))
        return (yield from expect_recovery(trial, trial.recovery_s + trial.timeout_s))

    return procedure


def _wrap(of_counter: bool) -> Procedure:
    """A procedure that restarts shortly before the wrap of the counter or of the sequence, and far from the other."""

    def procedure(trial: Trial) -> Steps[Judgement]:
        player = trial.player
        cycles_to_wrap = trial.cycles_in(trial.recovery_s + trial.timeout_s)
        drawn = trial.draw_counter()
        if of_counter:
            player.restart(2**32 - cycles_to_wrap, sequence=drawn)
        else:
            player.restart(drawn, sequence=MAX_SEQUENCE + 1 - cycles_to_wrap)
        wrap = player.cycle + 1 + cycles_to_wrap
        clock = player.clock
        with suppress(NotRecovered):
            yield from trial.recover()
        has_restarted_again = player.clock is not clock
        if has_restarted_again or player.cycle >= wrap - 1:
            return unobservable(
                tr("it did not accept our restart in time for the wrap"),
                tr("Restart the neighbour, and run this case alone. Or ask its vendor what it does at the wrap."),
            )
        start = trial.now
        yield from trial.inject(NO_FAULT, wrap - player.cycle)
        try:
            return (yield from _stays_up(trial, start))
        except NotRecovered as lost:  # To lose the link for good is one of its choices.
            return failed(lost.seen)

    return procedure


# The clauses of CTCS-2 and of CAMET that several cases share.
_RSSP = ("6.2", "5.2.3")
_NETWORKS = ("8.1 6.1.1 5.2", "5.1.1")
_RECOVERY = ("8.2", "5.3.1.3.2")

_NO_ECHO_FAULT = FaultInjection(
    header=lambda header: header._replace(peer_sequence=NO_ECHO, sequence_at_receipt=NO_ECHO)
)

SURVIVES = CaseGroup(
    "survives",
    mark("What it must survive"),
    sent=mark("{title}. Every packet carries the safe side."),
    expected=mark("It keeps accepting our packets. After a long loss or a new counter, it soon accepts them again."),
    cases=(
        Case(
            "survives.network_a_alone",
            *_NETWORKS,
            mark("Network A alone, for longer than TTimeOut"),
            _tolerates(FaultInjection(networks=(Network.A,)), _needs_two_networks),
        ),
        Case(
            "survives.network_b_alone",
            *_NETWORKS,
            mark("Network B alone, for longer than TTimeOut"),
            _tolerates(FaultInjection(networks=(Network.B,)), _needs_two_networks),
        ),
        Case(
            "survives.slow_network",
            *_NETWORKS,
            mark("Network B a cycle behind network A"),
            _tolerates(
                FaultInjection(frame_of=lambda cycle, network: cycle - 1 if network is Network.B else cycle),
                _needs_two_networks,
            ),
        ),
        Case("survives.copies", *_RSSP, mark("Three copies of each frame"), _tolerates(FaultInjection(copies=3))),
        Case(
            "survives.silent_standby",
            "8.7 6.3.2",
            "5.3.1.3.2",
            mark("Our standby silent, for longer than TTimeOut"),
            _tolerates(FaultInjection(standby_sends=False), Trial.standby),
        ),
        Case(
            "survives.no_echo",
            "7.2.4",
            "5.3.1.2",
            mark("Packets that echo 0xFFFFFFFF"),
            _tolerates(_NO_ECHO_FAULT),
            choice_in=(CAMET,),
        ),
        Case("survives.short_loss", "8.6", "5.3.1.3.2", mark("One or two frames lost on all channels"), _short_loss),
        Case("survives.long_loss", *_RECOVERY, mark("All frames lost for over 2 s, beyond the tolerance"), _long_loss),
        Case(
            "survives.switch_over",
            "6.3.1 8.7",
            "5.3.1.3.2 5.2.3",
            mark("Our switch-over and back, with the counter running on"),
            _switch_over,
        ),
        Case(
            "survives.switch_over_anew", *_RECOVERY, mark("Our switch-over to an unrelated counter"), _switch_over_anew
        ),
        Case(
            "survives.restart",
            *_RECOVERY,
            mark("Our restart, with a higher counter"),
            _restart(lambda trial: trial.player.cycle + 10_000 + trial.draw_counter() // 4),
        ),
        Case(
            "survives.restart_from_1", *_RECOVERY, mark("Our restart, with the counter from 1"), _restart(lambda _: 1)
        ),
        # No text has a rule for a wrap, and a stack may not get over one. So these two are the last cases to be run.
        Case(
            "survives.sequence_wrap",
            "7.2.2",
            "5.3.1.2",
            mark("The sequence going from 2³¹−1 to 1"),
            _wrap(of_counter=False),
            choice_in=BOTH_PROFILES,
        ),
        Case(
            "survives.counter_wrap",
            *_RSSP,
            mark("The RSSP-I counter going from 2³²−1 to 0"),
            _wrap(of_counter=True),
            choice_in=BOTH_PROFILES,
        ),
    ),
)
