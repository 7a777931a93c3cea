"""What a scenario can do to a station, in words such as `set X1-LS1`."""

from collections.abc import Callable, Collection, Sequence
from typing import NamedTuple

from cbtc_ci_link.text.language import tr
from cbtc_ci_link.tools.simulator.annex import circuit_kinds, linked_names
from cbtc_ci_link.tools.simulator.interlocking import Interlocking
from cbtc_ci_link.tools.simulator.plan import TrackLayout
from cbtc_ci_link.tools.simulator.rules import Refused, Rule, cited
from cbtc_ci_link.tools.simulator.track import DeviceFlag

Choices = Callable[[TrackLayout, Sequence[str]], Collection[str]]
"""What may stand in one place of a command, after the words before it."""


class Command(NamedTuple):
    """What one verb of a scenario does, and the arguments that it takes."""

    action: Callable[..., object]
    """Takes the model and the arguments. Raises `Refused`."""
    arguments: tuple[Choices, ...] = ()
    permits: bool = False
    """It is an operator's, and lets something happen, so the power-on lock refuses it."""


def carry_out(model: Interlocking, now: float, words: Sequence[str]) -> None:
    """Carry out a command, or raise `Refused` and change nothing."""
    verb, *arguments = words
    command = VERBS[verb]
    model.now = now
    if command.permits and model.plant.power_on_lock:
        raise Refused(cited(tr("the power-on lock is set"), "6.4"))
    command.action(model, *arguments)


def _devices(kind: str) -> Choices:
    return lambda layout, _: getattr(layout, kind)


def _positions(layout: TrackLayout, _: Sequence[str]) -> list[str]:
    return ["normal", "reverse"]


def _train_signals(layout: TrackLayout, _: Sequence[str]) -> list[str]:
    return [name for name, signal in layout.signals.items() if not signal.shunt]


def _coded_sections(layout: TrackLayout, _: Sequence[str]) -> list[str]:
    return list(layout.cab.sections) if layout.cab else []


def _consent_buttons(layout: TrackLayout, _: Sequence[str]) -> list[str]:
    buttons = []
    for crossover in layout.crossovers.values():
        if not crossover.controlling:
            buttons += [crossover.consent_to_move, crossover.consent_to_block]
    return buttons


def _latching_buttons(layout: TrackLayout, words: Sequence[str]) -> list[str]:
    return circuit_kinds()[layout.circuits[words[0]].kind].latching_buttons


def _buttons(layout: TrackLayout, words: Sequence[str]) -> list[str]:
    return [*circuit_kinds()[layout.circuits[words[0]].kind].buttons, *_latching_buttons(layout, words)]


def _scripted_relays(layout: TrackLayout, words: Sequence[str]) -> list[str]:
    """Return the relays that a circuit reads from the scenario, and not over the link."""
    plan = layout.circuits[words[0]]
    return [relay for relay in circuit_kinds()[plan.kind].reads if relay not in linked_names(plan)]


def _consent(model: Interlocking, button: str) -> None:
    for crossover in model.crossovers.values():
        if button in (crossover.plan.consent_to_move, crossover.plan.consent_to_block):
            crossover.press(button)


def _withdraw(model: Interlocking, button: str) -> None:
    for crossover in model.crossovers.values():
        crossover.pressed.discard(button)


def _call_on_lock(model: Interlocking) -> None:
    model.track.call_on_lock = True


def _end_power_on_lock(model: Interlocking) -> None:
    model.plant.power_on_lock = False


def _push(model: Interlocking, circuit: str, button: str) -> None:
    model.circuits[circuit].pressed.add(button)


def _pull(model: Interlocking, circuit: str, button: str) -> None:
    model.circuits[circuit].pressed.discard(button)


def _drive(model: Interlocking, train: str, place: str) -> None:
    model.track.trains[train].place = place


def _lose_radio(model: Interlocking, train: str) -> None:
    if model.plant.obeys(Rule.RADIO_LOSS):
        model.track.trains[train].lose_radio(model.now)


def _flag_commands(
    on: str, off: str, flag: DeviceFlag, names: Choices, permits: str | None = None
) -> dict[str, Command]:
    """Return the two commands that set and clear a flag. `permits` names the one that lets something happen."""
    return {
        on: Command(lambda model, name: model.track.flagged[flag].add(name), (names,), permits == on),
        off: Command(lambda model, name: model.track.flagged[flag].discard(name), (names,), permits == off),
    }


_ROUTE = _devices("routes")
_SECTION = _devices("sections")
_SWITCH = _devices("switches")
_SIGNAL = _devices("signals")
_TRAIN = _devices("trains")
_DOOR = _devices("platform_doors")
_GATE = _devices("flood_gates")
_CIRCUIT = _devices("circuits")

VERBS = {
    "set": Command(Interlocking.set_route, (_ROUTE,), permits=True),
    "cancel": Command(lambda model, name: model.routes[name].cancel(model.now), (_ROUTE,), permits=True),
    "stopped": Command(Interlocking.train_stopped, (_ROUTE,)),
    **_flag_commands("occupy", "vacate", DeviceFlag.OCCUPIED, _SECTION),
    **_flag_commands("arb", "end-arb", DeviceFlag.ARB, _SECTION),
    **_flag_commands(
        "block-section", "unblock-section", DeviceFlag.SECTION_BLOCKED, _SECTION, permits="unblock-section"
    ),
    "release": Command(Interlocking.release_section, (_SECTION,), permits=True),
    "move": Command(Interlocking.move, (_SWITCH, _positions), permits=True),
    "block": Command(Interlocking.block, (_SWITCH,)),
    "unblock": Command(Interlocking.unblock, (_SWITCH,), permits=True),
    **_flag_commands("lock-switch", "unlock-switch", DeviceFlag.SWITCH_LOCKED, _SWITCH, permits="unlock-switch"),
    **_flag_commands("lose-detection", "restore-detection", DeviceFlag.UNDETECTED, _SWITCH),
    **_flag_commands("jam", "unjam", DeviceFlag.JAMMED, _SWITCH),
    "call-on-lock": Command(_call_on_lock),
    "call-on-unlock": Command(Interlocking.end_call_on_lock, permits=True),
    "consent": Command(_consent, (_consent_buttons,), permits=True),
    "withdraw": Command(_withdraw, (_consent_buttons,)),
    "light": Command(lambda model, name: model.plant.lit_by_hand.add(name), (_SIGNAL,)),
    "darken": Command(lambda model, name: model.plant.lit_by_hand.discard(name), (_SIGNAL,)),
    **_flag_commands("fail-lamp", "mend-lamp", DeviceFlag.LAMP_FAILED, _SIGNAL),
    **_flag_commands("fail-lamp-relay", "mend-lamp-relay", DeviceFlag.LAMP_RELAY_FAILED, _train_signals),
    **_flag_commands("block-signal", "unblock-signal", DeviceFlag.SIGNAL_BLOCKED, _SIGNAL, permits="unblock-signal"),
    **_flag_commands("open", "close", DeviceFlag.DOOR_OPEN, _DOOR),
    **_flag_commands("bypass", "end-bypass", DeviceFlag.DOOR_BYPASSED, _DOOR),
    **_flag_commands("press", "reset", DeviceFlag.STOP_PRESSED, _devices("emergency_stops")),
    **_flag_commands("obstruct", "remove", DeviceFlag.OBSTRUCTED, _devices("obstacles")),
    **_flag_commands("request-closing", "end-request", DeviceFlag.GATE_REQUESTED, _GATE),
    **_flag_commands("close-gate", "open-gate", DeviceFlag.GATE_CLOSED, _GATE),
    **_flag_commands(
        "restrict", "unrestrict", DeviceFlag.RESTRICTED, _devices("speed_restrictions"), permits="unrestrict"
    ),
    **_flag_commands("raise", "lower", DeviceFlag.HIGH, _devices("misc")),
    "drive": Command(_drive, (_TRAIN, _devices("parents"))),
    "lose-radio": Command(_lose_radio, (_TRAIN,)),
    "regain-radio": Command(lambda model, name: model.track.trains[name].regain_radio(), (_TRAIN,)),
    "authorise": Command(lambda model, name: model.track.trains[name].authorise(), (_TRAIN,)),
    **_flag_commands("lose-code", "restore-code", DeviceFlag.UNCODED, _coded_sections),
    "push": Command(_push, (_CIRCUIT, _buttons), permits=True),
    "pull": Command(_pull, (_CIRCUIT, _latching_buttons)),
    "pick": Command(lambda model, name, relay: model.track.picked[name].add(relay), (_CIRCUIT, _scripted_relays)),
    "drop": Command(lambda model, name, relay: model.track.picked[name].discard(relay), (_CIRCUIT, _scripted_relays)),
    "power-on": Command(Interlocking.power_on),
    "unlock": Command(_end_power_on_lock),
}
