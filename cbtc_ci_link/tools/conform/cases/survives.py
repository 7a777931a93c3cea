"""What the neighbour must survive. It has, if its echo keeps following our packets or soon follows them again."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from itertools import pairwise

from cbtc_ci_link.kernel.link.settings import Network
from cbtc_ci_link.kernel.messages.packet import MAX_SEQUENCE, NO_ECHO
from cbtc_ci_link.kernel.rssp import TOLERANCE_S
from cbtc_ci_link.text.language import clauses, mark, tr
from cbtc_ci_link.tools.conform.case import Case, Group, Outcome, Procedure, failed, passed, unobservable
from cbtc_ci_link.tools.conform.conduct import SILENT, SOUND, Conduct
from cbtc_ci_link.tools.conform.trial import Inapplicable, Steps, Trial

_ALIGNMENT_CYCLES = 4


def unbroken(trial: Trial, conduct: Conduct, seconds: float = 0.0) -> Steps[Outcome]:
    """The conduct must cost nothing. It lasts for `seconds`, or else just long enough to show a stall."""
    # An echo is as old as it was in health, plus a period of each end's by their phase. Two more allow for jitter.
    most_s = trial.lag_s + trial.period_s + trial.far_period_s + 2 * trial.slower_period_s
    stretch = yield from trial.act(conduct, trial.cycles_in(max(seconds, most_s)) + 2)
    yield from trial.prove_health()
    return _kept(trial, stretch.start, most_s)


def resumed(trial: Trial, seconds: float) -> Steps[Outcome]:
    """It must accept sound packets within so long from now."""
    start = trial.now
    after_s = (yield from trial.prove_health()).time - start
    if after_s > seconds:
        return failed(
            tr("it took {seconds:.2f} s to accept us again, over {most:.2f} s", seconds=after_s, most=seconds)
        )
    return passed(_with_alignment(trial, start, tr("it accepted us again after {seconds:.2f} s", seconds=after_s)))


def _kept(trial: Trial, start: float, most_s: float) -> Outcome:
    packets = trial.traffic.packets[-len(trial.traffic.since(start)) - 1 :]
    if blind := next((packet for packet in packets if packet.header.has_no_echo), None):
        return failed(tr("it gave the link up: frame {number} echoes 0xFFFFFFFF", number=blind.number))
    # An echo of what we never sent is another case's failure.
    echoes = [(each.time, each.echo_sent_at, each.number) for each in packets if each.echo_sent_at is not None]
    age_s, number = max((time - sent_at, number) for (_, sent_at, _), (time, _, number) in pairwise(echoes))
    if age_s > most_s:
        text = mark("its echo stood still: it was {seconds:.2f} s old by frame {number}, over {most:.2f} s")
        return failed(tr(text, seconds=age_s, number=number, most=most_s))
    seen = tr("the link stayed up, and its echo was never older than {seconds:.2f} s", seconds=age_s)
    return passed(_with_alignment(trial, start, seen))


def _stays_up(trial: Trial, start: float) -> Steps[Outcome]:
    """It may ask for alignment, but the link must not time out."""
    yield from trial.prove_health()
    return _kept(trial, start, trial.timeout_s + trial.lag_s + 2 * trial.far_period_s)


def _with_alignment(trial: Trial, start: float, seen: str) -> str:
    has_asked = any(time > start for time, _ in trial.traffic.requests)
    return clauses((seen, tr("it asked for alignment"))) if has_asked else seen


def _needs_two_networks(trial: Trial) -> None:
    if len({route.network for route in trial.link.channels}) < 2:
        raise Inapplicable(tr("the station file has one network"))


def _costs_nothing(conduct: Conduct, needs: Callable[[Trial], object] | None = None) -> Procedure:
    """A lost path is kept up beyond TTimeOut, since that is when the neighbour gives up its channels."""

    def procedure(trial: Trial) -> Steps[Outcome]:
        if needs:
            needs(trial)
        return (yield from unbroken(trial, conduct, trial.timeout_s + 2 * trial.far_period_s if needs else 0.0))

    return procedure


def _short_loss(trial: Trial) -> Steps[Outcome]:
    has_time = trial.timeout_s > 3 * trial.period_s + _ALIGNMENT_CYCLES * trial.slower_period_s
    stretch = yield from trial.act(SILENT, 2 if has_time else 1)
    return (yield from _stays_up(trial, stretch.start))


def _long_loss(trial: Trial) -> Steps[Outcome]:
    yield from trial.act(SILENT, trial.cycles_in(TOLERANCE_S) + 1)
    return (yield from resumed(trial, trial.recovery_s))


def _switch_over(trial: Trial) -> Steps[Outcome]:
    start = trial.now
    with _switched_over(trial):
        yield from trial.prove_health()
    return (yield from _stays_up(trial, start))


def _switch_over_anew(trial: Trial) -> Steps[Outcome]:
    with _switched_over(trial):
        trial.player.restart(trial.draw_counter())
        outcome = yield from resumed(trial, trial.recovery_s + trial.timeout_s)
    yield from trial.prove_health()
    return outcome


@contextmanager
def _switched_over(trial: Trial) -> Iterator[None]:
    """Afterwards the first system is main again, even against a neighbour that never follows the other."""
    trial.player.main = trial.standby()
    try:
        yield
    finally:
        trial.player.main = trial.standby()


def _restart(counter: Callable[[Trial], int]) -> Procedure:
    def procedure(trial: Trial) -> Steps[Outcome]:
        yield from trial.act(SILENT, 2)
        trial.player.restart(counter(trial))
        return (yield from resumed(trial, trial.recovery_s + trial.timeout_s))

    return procedure


def _wrap(of_counter: bool) -> Procedure:
    """Restarts shortly before the wrap of the one, far from that of the other."""

    def procedure(trial: Trial) -> Steps[Outcome]:
        player, lead, drawn = trial.player, trial.cycles_in(trial.recovery_s + trial.timeout_s), trial.draw_counter()
        player.restart(*((2**32 - lead, drawn) if of_counter else (drawn, MAX_SEQUENCE + 1 - lead)))
        wrap, clock = player.cycle + 1 + lead, player.clock
        yield from trial.recover()
        if player.clock is not clock or player.cycle >= wrap - 1:
            return unobservable(tr("it did not accept our restart in time for the wrap"))
        start = trial.now
        yield from trial.act(SOUND, wrap - player.cycle)
        return (yield from _stays_up(trial, start))

    return procedure


_RSSP, _NETWORKS, _BACK = ("6.2", "5.2.3"), ("8.1 6.1.1 5.2", "5.1.1"), ("8.2", "5.3.1.3.2")
_BLIND = Conduct(header=lambda header: header._replace(peer_sequence=NO_ECHO, sequence_at_receipt=NO_ECHO))

SURVIVES = Group(
    "survives",
    mark("What it must survive"),
    sent=mark("{title}. Every packet carries the safe side."),
    expected=mark("It keeps accepting our packets. After a long loss or a new counter, it soon accepts them again."),
    cases=(
        Case(
            "survives.network_a_alone",
            *_NETWORKS,
            mark("Network A alone, for longer than TTimeOut"),
            _costs_nothing(Conduct(networks=(Network.A,)), _needs_two_networks),
        ),
        Case(
            "survives.network_b_alone",
            *_NETWORKS,
            mark("Network B alone, for longer than TTimeOut"),
            _costs_nothing(Conduct(networks=(Network.B,)), _needs_two_networks),
        ),
        Case(
            "survives.slow_network",
            *_NETWORKS,
            mark("Network B a cycle behind network A"),
            _costs_nothing(Conduct(frame_of=lambda cycle, net: cycle - (net is Network.B)), _needs_two_networks),
        ),
        Case("survives.copies", *_RSSP, mark("Three copies of each frame"), _costs_nothing(Conduct(copies=3))),
        Case(
            "survives.silent_standby",
            "8.7 6.3.2",
            "5.1.1",
            mark("Our standby silent, for longer than TTimeOut"),
            _costs_nothing(Conduct(standby_sends=False), Trial.standby),
        ),
        Case("survives.no_echo", "7.2.4", "5.3.1.2", mark("Packets that echo 0xFFFFFFFF"), _costs_nothing(_BLIND)),
        Case("survives.short_loss", "8.6", "5.3.1.3.2", mark("One or two frames lost on all channels"), _short_loss),
        Case("survives.long_loss", *_BACK, mark("All frames lost for over 2 s, beyond the tolerance"), _long_loss),
        Case(
            "survives.switch_over",
            "6.3.1",
            "5.2.3",
            mark("Our switch-over and back, with the counter running on"),
            _switch_over,
        ),
        Case("survives.switch_over_anew", *_BACK, mark("Our switch-over to an unrelated counter"), _switch_over_anew),
        Case(
            "survives.restart",
            *_BACK,
            mark("Our restart, with a higher counter"),
            _restart(lambda trial: trial.player.cycle + 10_000 + trial.draw_counter() // 4),
        ),
        Case("survives.restart_from_1", *_BACK, mark("Our restart, with the counter from 1"), _restart(lambda _: 1)),
        Case("survives.sequence_wrap", "7.2.2", "5.3.1.2", mark("The sequence going from 2³¹−1 to 1"), _wrap(False)),
        Case("survives.counter_wrap", *_RSSP, mark("The RSSP-I counter going from 2³²−1 to 0"), _wrap(True)),
    ),
)
