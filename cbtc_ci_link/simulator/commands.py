"""What a scenario can do to a station, in words such as `set X1-LS1`."""

from collections.abc import Callable, Collection
from typing import NamedTuple

from cbtc_ci_link.simulator.interlocking import Interlocking
from cbtc_ci_link.simulator.plan import Layout
from cbtc_ci_link.simulator.rules import Rule

Names = Callable[[Layout], Collection[str]]


class Verb(NamedTuple):
    act: Callable[..., object]
    """Takes the model and the words after the verb. Raises `Refused`."""
    words: tuple[Names, ...] = ()


def _of(kind: str) -> Names:
    return lambda layout: getattr(layout, kind)


def _consent_buttons(layout: Layout) -> list[str]:
    return [b for c in layout.crossovers.values() if not c.controlling for b in (c.consent_to_move, c.consent_to_block)]


def _consent(model: Interlocking, button: str) -> None:
    for crossover in model.crossovers.values():
        if button in (crossover.plan.consent_to_move, crossover.plan.consent_to_block):
            crossover.press(button)


def _withdraw(model: Interlocking, button: str) -> None:
    for crossover in model.crossovers.values():
        crossover.pressed.discard(button)


def _lose_radio(model: Interlocking, train: str) -> None:
    if model.plant.obeys(Rule.RADIO_LOSS):
        model.plant.trains[train].lose_radio(model.now)


def _trips(kind: str, trip: str, restore: str) -> dict[str, Verb]:
    return {
        trip: Verb(lambda model, name: model.plant.tripped.add((kind, name)), (_of(kind),)),
        restore: Verb(lambda model, name: model.plant.tripped.discard((kind, name)), (_of(kind),)),
    }


_ROUTE, _SECTION, _SWITCH = (_of("routes"),), (_of("sections"),), (_of("switches"),)
_SIGNAL, _TRAIN = (_of("signals"),), (_of("trains"),)
_CODED: tuple[Names] = (lambda layout: layout.cab.sections if layout.cab else (),)

VERBS = {
    "set": Verb(Interlocking.set_route, _ROUTE),
    "cancel": Verb(lambda model, name: model.routes[name].cancel(model.now), _ROUTE),
    "stopped": Verb(lambda model, name: model.routes[name].train_stopped(), _ROUTE),
    "occupy": Verb(lambda model, name: model.plant.occupied.add(name), _SECTION),
    "vacate": Verb(lambda model, name: model.plant.occupied.discard(name), _SECTION),
    "move": Verb(Interlocking.move, (*_SWITCH, lambda _: ("normal", "reverse"))),
    "block": Verb(Interlocking.block, _SWITCH),
    "unblock": Verb(lambda model, name: model.plant.blocked.discard(name), _SWITCH),
    "consent": Verb(_consent, (_consent_buttons,)),
    "withdraw": Verb(_withdraw, (_consent_buttons,)),
    "light": Verb(lambda model, name: model.plant.lit_by_hand.add(name), _SIGNAL),
    "darken": Verb(lambda model, name: model.plant.lit_by_hand.discard(name), _SIGNAL),
    **_trips("platform_doors", "open", "close"),
    **_trips("emergency_stops", "press", "reset"),
    **_trips("obstacles", "obstruct", "remove"),
    "drive": Verb(lambda model, name, to: setattr(model.plant.trains[name], "place", to), (*_TRAIN, _of("parents"))),
    "lose-radio": Verb(_lose_radio, _TRAIN),
    "regain-radio": Verb(lambda model, name: model.plant.trains[name].regain_radio(), _TRAIN),
    "authorise": Verb(lambda model, name: model.plant.trains[name].authorise(), _TRAIN),
    "lose-code": Verb(lambda model, name: model.uncoded.add(name), _CODED),
    "restore-code": Verb(lambda model, name: model.uncoded.discard(name), _CODED),
    "power-on": Verb(Interlocking.power_on),
    "unlock": Verb(lambda model: setattr(model.plant, "power_on_lock", False)),
}
