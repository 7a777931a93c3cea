"""Runs cases one after another against one neighbour. No I/O and no clock.

Whatever drives it calls `advance` at `deadline`, passes on datagrams, and empties `out` after each call.
"""

from collections.abc import Callable, Sequence
from contextlib import suppress
from math import inf

from cbtc_ci_link.kernel.link.settings import Address, ChannelAddress, SystemSettings
from cbtc_ci_link.service.health.findings import Cause, Finding
from cbtc_ci_link.service.health.sentences import sentence
from cbtc_ci_link.text.language import tr
from cbtc_ci_link.tools.conform.case import Case, Outcome, Result, Verdict, failed, passed, skipped, unobservable
from cbtc_ci_link.tools.conform.cases import LINK_UP, SENDS
from cbtc_ci_link.tools.conform.player import Player
from cbtc_ci_link.tools.conform.traffic import Traffic
from cbtc_ci_link.tools.conform.trial import Inapplicable, NotBack, Steps, Trial

_TRIES = 3


class Tester:
    def __init__(
        self, systems: Sequence[SystemSettings], cases: Sequence[Case], now: float, draw_counter: Callable[[], int]
    ) -> None:
        """Each of `systems` has just the link under test. `cases` follow `LINK_UP`, which always runs."""
        self.cases = [LINK_UP, *(case for case in cases if case is not LINK_UP)]
        self.results: list[Result] = []
        self.unfinished: str | None = None
        """Why a case that could have run did not."""
        self.obstacles: dict[ChannelAddress, Finding] = {}
        """What only the driver can know of why datagrams do not get there."""
        self._player = Player(systems, now, draw_counter())
        self.out = self._player.out
        self._profile = self._player.link.send.profile
        self._trial = Trial(self._player, draw_counter, self.obstacles)
        self._barred: dict[str, str] = {}
        """The groups that cannot run any more, and why."""
        self._script, self._resume_at = self._run(), now

    @property
    def done(self) -> bool:
        return len(self.results) == len(self.cases)

    @property
    def deadline(self) -> float:
        return min(self._player.deadline, self._resume_at)

    def advance(self, now: float) -> None:
        """An early call does no harm."""
        if now >= self.deadline:
            self._player.advance(now)
            if self._trial.witness:
                self._trial.witness.advance(now)
            self._resume()

    def receive(self, now: float, local: Address, source: tuple[str, int], data: bytes) -> None:
        is_news = self._player.receive(now, local, source, data)
        if self._trial.witness:
            self._trial.witness.receive(now, local, source, data)
        if is_news:
            self._resume()

    def stalled(self) -> None:
        """The driver was held up. The neighbour must not be blamed for what follows from that."""
        self._player.traffic.disturbed = True

    def abandon(self, why: str) -> None:
        self._script.close()
        self.unfinished = why
        self.results += [Result(case, Verdict.SKIPPED, why) for case in self.cases[len(self.results) :]]

    def _resume(self) -> None:
        self._resume_at = next(self._script, inf)

    def _run(self) -> Steps[None]:
        for case in self.cases:
            start, self._player.traffic, is_choice = self._player.now, Traffic(), False
            if case is LINK_UP:
                outcome = yield from self._link_up()
            elif case.step:
                outcome = unobservable(tr("traffic cannot show this"))
            elif case.group in self._barred:
                outcome = skipped(self._barred[case.group])
            else:
                outcome, is_choice = yield from self._undisturbed(case)
            datagrams = () if outcome.verdict is Verdict.SKIPPED else self._player.traffic.datagrams
            seconds = self._player.now - start
            self.results.append(Result(case, outcome.verdict, outcome.seen, is_choice, seconds, datagrams))

    def _link_up(self) -> Steps[Outcome]:
        start = self._player.now
        is_heard, finding = yield from self._trial.connect()
        if is_heard and finding is None:
            return passed(tr("up in both directions after {seconds:.2f} s", seconds=self._player.now - start))
        self._bar(tr("the link is not up"))
        # A neighbour that hears us and is the right one may still send faulty packets, and those cases say how.
        if is_heard and finding and (finding.cause is Cause.LAYOUT or "setting" not in finding.facts):
            self._barred.pop(SENDS.name, None)
        return failed(_diagnosis(finding))

    def _undisturbed(self, case: Case) -> Steps[tuple[Outcome, bool]]:
        """Returns the outcome, and whether it only records a choice."""
        for _ in range(_TRIES):
            self._player.traffic = Traffic()
            try:
                outcome, is_back = yield from self._try(case)
            except Inapplicable as why:
                return skipped(why.args[0]), False
            if outcome.is_firm or not self._player.traffic.disturbed or case.group in self._barred:
                if is_back and self._profile in case.choice_in and outcome.verdict in (Verdict.PASS, Verdict.FAIL):
                    return passed(outcome.seen), True
                return outcome, False
            self._trial.listened = None
        self.unfinished = tr("this computer was held up in each of {tries} tries", tries=_TRIES)
        return skipped(self.unfinished), False

    def _try(self, case: Case) -> Steps[tuple[Outcome, bool]]:
        """Returns the outcome, and whether the link came back by itself."""
        assert case.procedure is not None
        if not (case.group == SENDS.name and self._trial.listened):  # Its health was shown before it was recorded.
            try:
                yield from self._trial.prove_health()
            except NotBack:
                if not (yield from self._restore()):
                    return skipped(self._barred[case.group]), False
        try:
            return (yield from case.procedure(self._trial)), True
        except NotBack as lost:
            seen = tr("it accepted no sound packets in the {seconds:.1f} s that followed", seconds=lost.seconds)
            yield from self._restore()
            return failed(seen), False

    def _restore(self) -> Steps[bool]:
        """Restart our station. If that does not help, nothing more can be run."""
        with suppress(NotBack):
            yield from self._trial.restart()
            return True
        is_heard, finding = yield from self._trial.connect()
        if not is_heard:
            self._bar(tr("the link was lost: {diagnosis}", diagnosis=_diagnosis(finding)))
        return is_heard

    def _bar(self, why: str) -> None:
        self.unfinished, self._barred = why, dict.fromkeys((case.group for case in self.cases), why)


def _diagnosis(finding: Finding | None) -> str:
    return sentence(finding) if finding else tr("the neighbour's echo does not follow our packets")
