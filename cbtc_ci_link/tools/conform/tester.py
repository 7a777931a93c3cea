"""Runs cases one after another against one neighbour. No I/O and no clock.

Whatever drives it calls `advance` at `deadline`, passes on datagrams, and empties `out` after each call.
"""

from collections.abc import Callable, Sequence
from contextlib import suppress
from math import inf

from cbtc_ci_link.kernel.link.settings import Address, ChannelAddress, SystemSettings
from cbtc_ci_link.service.health.findings import Cause, Finding
from cbtc_ci_link.service.health.sentences import sentence
from cbtc_ci_link.text.language import clauses, tr
from cbtc_ci_link.tools.conform.case import Case, CaseResult, Judgement, Verdict, failed, passed, skipped, unobservable
from cbtc_ci_link.tools.conform.cases import LINK_UP, SENDS
from cbtc_ci_link.tools.conform.player import Player, Traffic
from cbtc_ci_link.tools.conform.trial import Inapplicable, NotRecovered, Steps, Trial

_MAX_TRIES = 3


class Tester:
    """One run of the cases. It adds to `results` until it is `done`."""

    def __init__(
        self, systems: Sequence[SystemSettings], cases: Sequence[Case], now: float, draw_counter: Callable[[], int]
    ) -> None:
        """Each of `systems` has just the link under test. `cases` follow `LINK_UP`, which always runs."""
        self.cases = [LINK_UP, *(case for case in cases if case is not LINK_UP)]
        self.results: list[CaseResult] = []
        self.unfinished: str | None = None
        """Why a case that could have run did not."""
        self.obstacles: dict[ChannelAddress, Finding] = {}
        """What only the driver can know of why datagrams do not get there."""
        self._player = Player(systems, now, draw_counter())
        self.out = self._player.out
        self._profile = self._player.link.send.profile
        self._trial = Trial(self._player, draw_counter, self.obstacles)
        self._skipped_groups: dict[str, str] = {}
        """The groups that cannot run any more, and why."""
        self._script = self._run()
        self._resume_at = now

    @property
    def done(self) -> bool:
        return len(self.results) == len(self.cases)

    @property
    def deadline(self) -> float:
        return min(self._player.deadline, self._resume_at)

    def advance(self, now: float) -> None:
        """Do all that is due. An early call does no harm."""
        if now >= self.deadline:
            self._player.advance(now)
            if self._trial.listener:
                self._trial.listener.advance(now)
            self._resume()

    def receive(self, now: float, local: Address, source: tuple[str, int], data: bytes) -> None:
        has_new_packet = self._player.receive(now, local, source, data)
        if self._trial.listener:
            self._trial.listener.receive(now, local, source, data)
        if has_new_packet:
            self._resume()

    def stalled(self) -> None:
        """Note that the driver was held up. The neighbour must not be blamed for what follows from that."""
        self._player.traffic.was_stalled = True

    def abandon(self, why: str) -> None:
        """End the run, and skip the cases that are left."""
        self._script.close()
        self.unfinished = why
        self.results += [CaseResult(case, Verdict.SKIPPED, why) for case in self.cases[len(self.results) :]]

    def _resume(self) -> None:
        self._resume_at = next(self._script, inf)

    def _run(self) -> Steps[None]:
        for case in self.cases:
            start = self._player.now
            self._player.traffic = Traffic()
            is_choice = False
            if case is LINK_UP:
                judgement = yield from self._link_up()
            elif case.step:
                judgement = unobservable(tr("traffic cannot show this"), tr(case.step))
            elif case.group in self._skipped_groups:
                judgement = skipped(self._skipped_groups[case.group])
            else:
                judgement, is_choice = yield from self._run_without_stall(case)
            datagrams = () if judgement.verdict is Verdict.SKIPPED else self._player.traffic.datagrams
            seconds = self._player.now - start
            result = CaseResult(case, judgement.verdict, judgement.seen, is_choice, seconds, datagrams, judgement.step)
            self.results.append(result)

    def _link_up(self) -> Steps[Judgement]:
        start = self._player.now
        is_heard, finding = yield from self._trial.connect()
        if is_heard and finding is None:
            return passed(tr("up in both directions after {seconds:.2f} s", seconds=self._player.now - start))
        self._skip_the_rest(tr("the link is not up"))
        # A neighbour that hears us and is the right one may still send faulty packets, and those cases say how.
        if is_heard and finding:
            is_right_neighbour = finding.cause is Cause.LAYOUT or "setting" not in finding.facts
            if is_right_neighbour:
                self._skipped_groups.pop(SENDS.name, None)
        return failed(_diagnosis(finding))

    def _run_without_stall(self, case: Case) -> Steps[tuple[Judgement, bool]]:
        """Run a case, and again if a stall may have swayed its verdict.

        Returns the judgement, and whether it only records a choice.
        """
        for _ in range(_MAX_TRIES):
            self._player.traffic = Traffic()
            try:
                judgement, has_recovered = yield from self._run_once(case)
            except Inapplicable as why:
                return skipped(why.args[0]), False
            is_in_doubt = self._player.traffic.was_stalled and not judgement.is_conclusive
            if not is_in_doubt or case.group in self._skipped_groups:
                was_observed = has_recovered and judgement.verdict in (Verdict.PASS, Verdict.FAIL)
                if was_observed and self._profile in case.choice_in:
                    return passed(judgement.seen), True
                return judgement, False
            self._trial.ordinary_traffic = None
        self.unfinished = tr("this computer was held up in each of {tries} tries", tries=_MAX_TRIES)
        return skipped(self.unfinished), False

    def _run_once(self, case: Case) -> Steps[tuple[Judgement, bool]]:
        """Run a case on a healthy link. Returns the judgement, and whether the link came back by itself."""
        assert case.procedure is not None
        # Health was shown before the ordinary traffic was recorded.
        judges_recorded_traffic = case.group == SENDS.name and self._trial.ordinary_traffic is not None
        if not judges_recorded_traffic:
            try:
                yield from self._trial.prove_health()
            except NotRecovered:
                is_restored = yield from self._restore()
                if not is_restored:
                    return skipped(self._skipped_groups[case.group]), False
        try:
            return (yield from case.procedure(self._trial)), True
        except NotRecovered as lost:
            is_restored = yield from self._restore()
            outcome = tr("our restart brought the link back") if is_restored else tr("our restart did not help")
            return failed(clauses((lost.seen, outcome))), False

    def _restore(self) -> Steps[bool]:
        """Restart our station. If that does not help, nothing more can be run."""
        with suppress(NotRecovered):
            yield from self._trial.restart()
            return True
        is_heard, finding = yield from self._trial.connect()
        if not is_heard:
            self._skip_the_rest(tr("the link was lost: {diagnosis}", diagnosis=_diagnosis(finding)))
        return is_heard

    def _skip_the_rest(self, why: str) -> None:
        self.unfinished = why
        self._skipped_groups = dict.fromkeys((case.group for case in self.cases), why)


def _diagnosis(finding: Finding | None) -> str:
    return sentence(finding) if finding else tr("the neighbour's echo does not follow our packets")
