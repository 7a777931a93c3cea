"""What a scenario can do to a station, in words such as `set X1-LS1`."""

from collections.abc import Callable, Collection, Sequence
from typing import NamedTuple

from cbtc_ci_link.text.language import tr
from cbtc_ci_link.tools.simulator.annex import kinds
from cbtc_ci_link.tools.simulator.circuit import linked_names
from cbtc_ci_link.tools.simulator.interlocking import Interlocking
from cbtc_ci_link.tools.simulator.plan import Layout
from cbtc_ci_link.tools.simulator.rules import Refused, Rule
from cbtc_ci_link.tools.simulator.track import Mark

Names = Callable[[Layout, Sequence[str]], Collection[str]]
"""What may stand in one place of a command, after the words before it."""


class Verb(NamedTuple):
    act: Callable[..., object]
    """Takes the model and the words after the verb. Raises `Refused`."""
    words: tuple[Names, ...] = ()
    permits: bool = False
    """It is an operator's, and lets something happen, so the power-on lock refuses it."""


def carry_out(model: Interlocking, now: float, words: Sequence[str]) -> None:
    """Raises `Refused`, and has then changed nothing."""
    verb, model.now = VERBS[words[0]], now
    if verb.permits and model.plant.power_on_lock:
        raise Refused(tr("the power-on lock is set"))
    verb.act(model, *words[1:])


def _of(kind: str) -> Names:
    return lambda layout, _: getattr(layout, kind)


def _consent_buttons(layout: Layout, _: Sequence[str]) -> list[str]:
    return [b for c in layout.crossovers.values() if not c.controlling for b in (c.consent_to_move, c.consent_to_block)]


def _latching_buttons(layout: Layout, words: Sequence[str]) -> list[str]:
    return kinds()[layout.circuits[words[0]].kind].latching_buttons


def _buttons(layout: Layout, words: Sequence[str]) -> list[str]:
    return [*kinds()[layout.circuits[words[0]].kind].buttons, *_latching_buttons(layout, words)]


def _scripted_relays(layout: Layout, words: Sequence[str]) -> list[str]:
    plan = layout.circuits[words[0]]
    return [relay for relay in kinds()[plan.kind].reads if relay not in linked_names(plan)]


def _consent(model: Interlocking, button: str) -> None:
    for crossover in model.crossovers.values():
        if button in (crossover.plan.consent_to_move, crossover.plan.consent_to_block):
            crossover.press(button)


def _withdraw(model: Interlocking, button: str) -> None:
    for crossover in model.crossovers.values():
        crossover.pressed.discard(button)


def _lose_radio(model: Interlocking, train: str) -> None:
    if model.plant.obeys(Rule.RADIO_LOSS):
        model.track.trains[train].lose_radio(model.now)


def _marks(on: str, off: str, mark: Mark, names: Names, permits: str | None = None) -> dict[str, Verb]:
    return {
        on: Verb(lambda model, name: model.track.marked[mark].add(name), (names,), permits == on),
        off: Verb(lambda model, name: model.track.marked[mark].discard(name), (names,), permits == off),
    }


_ROUTE, _SECTION, _SWITCH, _SIGNAL = _of("routes"), _of("sections"), _of("switches"), _of("signals")
_TRAIN, _DOOR, _GATE, _CIRCUIT = _of("trains"), _of("platform_doors"), _of("flood_gates"), _of("circuits")

VERBS = {
    "set": Verb(Interlocking.set_route, (_ROUTE,), permits=True),
    "cancel": Verb(lambda model, name: model.routes[name].cancel(model.now), (_ROUTE,), permits=True),
    "stopped": Verb(lambda model, name: model.routes[name].train_stopped(), (_ROUTE,)),
    **_marks("occupy", "vacate", Mark.OCCUPIED, _SECTION),
    **_marks("arb", "end-arb", Mark.ARB, _SECTION),
    **_marks("block-section", "unblock-section", Mark.SECTION_BLOCKED, _SECTION, permits="unblock-section"),
    "release": Verb(Interlocking.release_section, (_SECTION,), permits=True),
    "move": Verb(Interlocking.move, (_SWITCH, lambda *_: ("normal", "reverse")), permits=True),
    "block": Verb(Interlocking.block, (_SWITCH,)),
    "unblock": Verb(Interlocking.unblock, (_SWITCH,), permits=True),
    **_marks("lock-switch", "unlock-switch", Mark.SWITCH_LOCKED, _SWITCH, permits="unlock-switch"),
    **_marks("lose-detection", "restore-detection", Mark.UNDETECTED, _SWITCH),
    "call-on-lock": Verb(lambda model: setattr(model.track, "call_on_lock", True)),
    "call-on-unlock": Verb(lambda model: setattr(model.track, "call_on_lock", False), permits=True),
    "consent": Verb(_consent, (_consent_buttons,), permits=True),
    "withdraw": Verb(_withdraw, (_consent_buttons,)),
    "light": Verb(lambda model, name: model.plant.lit_by_hand.add(name), (_SIGNAL,)),
    "darken": Verb(lambda model, name: model.plant.lit_by_hand.discard(name), (_SIGNAL,)),
    **_marks("fail-lamp", "mend-lamp", Mark.LAMP_FAILED, _SIGNAL),
    **_marks("block-signal", "unblock-signal", Mark.SIGNAL_BLOCKED, _SIGNAL, permits="unblock-signal"),
    **_marks("open", "close", Mark.DOOR_OPEN, _DOOR),
    **_marks("bypass", "end-bypass", Mark.DOOR_BYPASSED, _DOOR),
    **_marks("press", "reset", Mark.STOP_PRESSED, _of("emergency_stops")),
    **_marks("obstruct", "remove", Mark.OBSTRUCTED, _of("obstacles")),
    **_marks("request-closing", "end-request", Mark.GATE_REQUESTED, _GATE),
    **_marks("close-gate", "open-gate", Mark.GATE_CLOSED, _GATE),
    **_marks("restrict", "unrestrict", Mark.RESTRICTED, _of("speed_restrictions"), permits="unrestrict"),
    **_marks("raise", "lower", Mark.HIGH, _of("misc")),
    "drive": Verb(lambda model, name, to: setattr(model.track.trains[name], "place", to), (_TRAIN, _of("parents"))),
    "lose-radio": Verb(_lose_radio, (_TRAIN,)),
    "regain-radio": Verb(lambda model, name: model.track.trains[name].regain_radio(), (_TRAIN,)),
    "authorise": Verb(lambda model, name: model.track.trains[name].authorise(), (_TRAIN,)),
    **_marks("lose-code", "restore-code", Mark.UNCODED, lambda layout, _: layout.cab.sections if layout.cab else ()),
    "push": Verb(lambda model, name, it: model.circuits[name].pressed.add(it), (_CIRCUIT, _buttons), permits=True),
    "pull": Verb(lambda model, name, it: model.circuits[name].pressed.discard(it), (_CIRCUIT, _latching_buttons)),
    "pick": Verb(lambda model, name, relay: model.track.picked[name].add(relay), (_CIRCUIT, _scripted_relays)),
    "drop": Verb(lambda model, name, relay: model.track.picked[name].discard(relay), (_CIRCUIT, _scripted_relays)),
    "power-on": Verb(Interlocking.power_on),
    "unlock": Verb(lambda model: setattr(model.plant, "power_on_lock", False)),
}
