"""Points and what was found, as people read them."""

from collections.abc import Iterable, Iterator, Mapping

from cbtc_ci_link.kernel.messages.profiles import Profile
from cbtc_ci_link.text.language import mark, tr
from cbtc_ci_link.text.phrases import some
from cbtc_ci_link.text.terms import field_term, kind_term, term
from cbtc_ci_link.tools.points.plan import SUBSTITUTED, Place, Point
from cbtc_ci_link.tools.points.results import Doubt, Outcome, Result, Witness

_RESULTS = {
    Result.AGREED: mark("agreed"),
    Result.DIFFERED: mark("DIFFERED"),
    Result.SKIPPED: mark("skipped, not tested"),
    Result.UNTESTED: mark("not tested"),
}
_WITNESSES = {
    Witness.OPERATOR: mark("operator"),
    Witness.LINK: mark("this end"),
    Witness.FAR: mark("far end"),
}
_DOUBTS = {
    Doubt.FAR_END_UNKNOWN: mark("does not count: release 0.2.0 did not save which far end it tested"),
    Doubt.CODE_UNKNOWN: mark("does not count: release 0.2.0 also took an illegal or default code for this value"),
}
_MOST_BYTES = 8


def result_text(result: Result) -> str:
    return tr(_RESULTS[result])


def witness_text(witness: Witness) -> str:
    return tr(_WITNESSES[witness])


def doubt_text(doubt: Doubt) -> str:
    return tr(_DOUBTS[doubt])


def tally_text(tally: Mapping[Result, int]) -> str:
    return tr(
        "{total} points: {agreed} agreed, {differed} differed, {skipped} skipped, {untested} not tested",
        total=sum(tally.values()),
        **{str(result): number for result, number in tally.items()},
    )


def time_text(time: str) -> str:
    return time.replace("T", " ")


class Words:
    def __init__(self, profile: Profile) -> None:
        self._kinds = {message.kind: kind_term(message) for message in profile.types}
        self._fields = {(m.kind, field.name): field_term(field) for m in profile.types for field in m.fields}

    def kind(self, place: Place) -> str:
        return self._kinds.get(place.kind, place.kind)

    def field(self, place: Place) -> str:
        return self._fields.get((place.kind, place.field), place.field)

    def value(self, place: Place, value: str) -> str:
        if value == SUBSTITUTED:
            return tr("an illegal or default code")
        if place.field:
            return term("value", value)
        if not value:
            return tr("no bytes")
        shown = value[: 2 * _MOST_BYTES] + ("…" + value[-2:] if len(value) > 2 * _MOST_BYTES else "")
        return tr("{hex} ({number} bytes)", hex=shown, number=len(value) // 2)

    def place(self, place: Place) -> str:
        return " ".join(filter(None, (self.kind(place), place.device, self.field(place))))

    def setting(self, place: Place, value: str) -> str:
        return f"{self.place(place)} = {self.value(place, value)}"

    def settings(self, values: Iterable[tuple[Place, str]]) -> str:
        return some(self.setting(*each) for each in values)

    def remarks(self, point: Point, outcome: Outcome) -> Iterator[str]:
        if outcome.arrives_as is not None:
            yield tr("the far end shows {ours} as {theirs}", ours=point.place.device, theirs=outcome.arrives_as)
        elif outcome.absent:
            yield tr("the far end does not receive {what}", what=self.place(point.place))
        elif outcome.seen and outcome.seen[1] == SUBSTITUTED:
            yield tr("{field} arrived as an illegal or default code", field=self.field(point.place))
        elif outcome.seen:
            sent, seen = (self.value(point.place, value) for value in outcome.seen)
            yield tr(
                "{field} was sent as {sent} and seen as {seen}",
                field=self.field(point.place) or self.kind(point.place),
                sent=sent,
                seen=seen,
            )
        if outcome.rejected:
            yield tr("the far end rejected the packet: compare overlap_sections, unused and max_bytes at both ends")
        if outcome.moved and outcome.by is Witness.LINK:
            yield tr("moved with it: {others}", others=self.settings(outcome.moved))
        elif outcome.moved:
            yield tr("moved instead: {others}", others=self.settings(outcome.moved))
        if outcome.note:
            yield outcome.note
