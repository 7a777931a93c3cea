"""Points and what was found, as people read them."""

from collections.abc import Iterable, Iterator, Mapping

from cbtc_ci_link.kernel.messages.profiles import Profile
from cbtc_ci_link.text.formats import quoted
from cbtc_ci_link.text.language import clauses, listed, mark, tr
from cbtc_ci_link.text.phrases import some
from cbtc_ci_link.text.terms import field_term, kind_term, term
from cbtc_ci_link.tools.points.plan import SUBSTITUTED, Place, Point
from cbtc_ci_link.tools.points.results import Doubt, Observer, PointOutcome, PointResult
from cbtc_ci_link.tools.points.scope import Scope

_RESULTS = {
    PointResult.AGREED: mark("agreed"),
    PointResult.DIFFERED: mark("DIFFERED"),
    PointResult.SKIPPED: mark("skipped, not tested"),
    PointResult.UNTESTED: mark("not tested"),
}
_OBSERVERS = {
    Observer.OPERATOR: mark("operator"),
    Observer.LINK: mark("this end"),
    Observer.FAR: mark("far end"),
}
_DOUBTS = {
    Doubt.FAR_END_UNKNOWN: mark("does not count: release 0.2.0 did not save which far end it tested"),
    Doubt.CODE_UNKNOWN: mark("does not count: release 0.2.0 also took an illegal or default code for this value"),
    Doubt.PLACE_UNPROVED: mark("does not count: the place of this device is not proved"),
}
_MAX_SHOWN_BYTES = 8


def result_text(result: PointResult) -> str:
    return tr(_RESULTS[result])


def observer_text(observer: Observer) -> str:
    return tr(_OBSERVERS[observer])


def doubt_text(doubt: Doubt) -> str:
    return tr(_DOUBTS[doubt])


def tally_text(tally: Mapping[PointResult, int]) -> str:
    return tr(
        "{total} points: {agreed} agreed, {differed} differed, {skipped} skipped, {untested} not tested",
        total=sum(tally.values()),
        **{str(result): number for result, number in tally.items()},
    )


def scope_text(scope: Scope) -> str:
    short = tr("short: each device's place once, and each code once for each kind")
    if not scope.only:
        return short if scope.name == "short" else tr("full: every value of every field of every device")
    part = tr("only the part named by {patterns}", patterns=listed(map(quoted, scope.only)))
    return clauses([part, short if scope.name == "short" else tr("each value within that part")])


def time_text(time: str) -> str:
    return time.replace("T", " ")


class Describer:
    """Names fields, values and findings in the current language, with one profile's terms."""

    def __init__(self, profile: Profile) -> None:
        self._kinds = profile.kinds

    def kind(self, place: Place) -> str:
        return kind_term(self._kinds[place.kind]) if place.kind in self._kinds else place.kind

    def field(self, place: Place) -> str:
        fields = self._kinds[place.kind].fields if place.kind in self._kinds else ()
        return next((field_term(field) for field in fields if field.name == place.field), place.field)

    def value(self, place: Place, value: str) -> str:
        if value == SUBSTITUTED:
            return tr("an illegal or default code")
        if place.field:
            return term("value", value)
        if not value:
            return tr("no bytes")
        shown = value[: 2 * _MAX_SHOWN_BYTES]
        if shown != value:
            shown += "…" + value[-2:]
        return tr("{hex} ({number} bytes)", hex=shown, number=len(value) // 2)

    def place(self, place: Place) -> str:
        parts = (self.kind(place), place.device, self.field(place))
        return " ".join(part for part in parts if part)

    def setting(self, place: Place, value: str) -> str:
        return f"{self.place(place)} = {self.value(place, value)}"

    def settings(self, values: Iterable[tuple[Place, str]]) -> str:
        return some(self.setting(place, value) for place, value in values)

    def all_settings(self, values: Iterable[tuple[Place, str]]) -> str:
        """Leave none out: nobody can confirm, or sign for, what they are not shown."""
        return listed(self.setting(place, value) for place, value in values)

    def remarks(self, point: Point, outcome: PointOutcome) -> Iterator[str]:
        """Yield a clause for each thing that was found wrong, for what else moved, and then the operator's note."""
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
        if outcome.moved and outcome.by is Observer.LINK:
            yield tr("moved with it: {others}", others=self.settings(outcome.moved))
        elif outcome.moved:
            yield tr("moved instead: {others}", others=self.settings(outcome.moved))
        if outcome.implied:
            yield tr("with it, by a rule of the standard: {others}", others=self.all_settings(outcome.implied))
        if outcome.confirmed:
            yield tr("with it, confirmed by the operator: {others}", others=self.all_settings(outcome.confirmed))
        if outcome.note:
            yield outcome.note
