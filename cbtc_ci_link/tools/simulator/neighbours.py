"""What the model knows of its neighbours, and how recent that knowledge is."""

from collections import deque
from collections.abc import Collection, Iterable, Mapping
from math import inf

from cbtc_ci_link.providers import LinkState, Update
from cbtc_ci_link.tools.simulator.rules import Rule

Device = tuple[str, str]
"""A kind and a name."""

_HANDING_OVER_S = 0.05
"""From a change in the model until the daemon has the snapshot that shows it."""
_SAME_AS = {"logical_sections": "sections", "shunt_signals": "signals", "cross_checks": "yard_links"}


class _Neighbour:
    def __init__(self, update: Update) -> None:
        self.update = update
        self.known = False
        self.acted_on = -inf
        """Its present data shows what it made of all that we sent before this time."""
        self._safe_side: object = None
        self._known_since = inf
        self._echoes: deque[tuple[float, float]] = deque()
        """Each echo, with a time by which the neighbour's link had heard that cycle."""

    def hear(self, update: Update) -> None:
        self.update = update
        if update.state is LinkState.SAFE:
            self._safe_side = update.receive
        # A daemon whose interlocking has stopped keeps the link up, and sends the safe side.
        self.known = update.state is LinkState.UP and update.receive != self._safe_side
        if not self.known:
            self.acted_on, self._known_since = -inf, inf
            self._echoes.clear()

    def step(self, now: float, reaction_s: float) -> None:
        """The packet that first brings an echo may have left before the neighbour's interlocking had read ours.

        A later one cannot have, if it echoes a cycle that began `reaction_s` after the first arrived.
        """
        echo_at, echoes = self.update.echo_at, self._echoes
        if not self.known or echo_at is None:
            return
        self._known_since = min(self._known_since, now)
        # Until we heard the neighbour, our packets were echoed but not used (7.2.4).
        if echo_at >= self._known_since and not (echoes and echoes[-1][0] >= echo_at):
            echoes.append((echo_at, now))
        while echoes and echoes[0][1] + reaction_s <= echo_at:
            self.acted_on = echoes.popleft()[0]


class Neighbours:
    """The safe side is no observation. It reads as None here, so it can prove and release nothing."""

    def __init__(self, reaction_s: float, without: Collection[Rule]) -> None:
        self._reaction_s = reaction_s
        self._without = without
        self._by_name: dict[str, _Neighbour] = {}
        self._senders: dict[Device, tuple[_Neighbour, str]] = {}

    def hear(self, update: Update) -> None:
        if update.neighbour not in self._by_name:
            neighbour = self._by_name[update.neighbour] = _Neighbour(update)
            for kind, devices in update.receive.items():
                for name in () if isinstance(devices, str) else devices:
                    self._senders.setdefault((_SAME_AS.get(kind, kind), name), (neighbour, kind))
        elif update.state is LinkState.SAFE and Rule.SAFE_SIDE in self._without:
            return
        self._by_name[update.neighbour].hear(update)

    def step(self, now: float) -> None:
        for neighbour in self._by_name.values():
            neighbour.step(now, self._reaction_s)

    def values(self, kind: str, name: str) -> Mapping[str, str]:
        sender = self._senders.get((kind, name))
        return sender[0].update.receive.get(sender[1], {}).get(name, {}) if sender and sender[0].known else {}

    def value(self, kind: str, name: str, field: str) -> str | None:
        return self.values(kind, name).get(field)

    def sends(self, kind: str, name: str) -> bool:
        return (kind, name) in self._senders

    def is_starting(self, kind: str, name: str) -> bool:
        """Whether the sender of this device is under its power-on lock."""
        sender = self._senders.get((kind, name))
        locks = sender[0].update.receive.get("power_on_locks", {}) if sender else {}
        return any(values.get("lock") == "locked" for values in locks.values())

    def are_known(self, devices: Iterable[Device]) -> bool:
        return all(device in self._senders and self._senders[device][0].known for device in devices)

    def have_all_answered(self) -> bool:
        """Whether every neighbour's data was decided with knowledge of ours."""
        return all(neighbour.acted_on > -inf for neighbour in self._by_name.values())

    def have_acted_on(self, devices: Iterable[Device], changed_at: float) -> bool:
        """Whether these devices' values were decided with knowledge of what we changed at that time."""
        return Rule.ECHO in self._without or all(
            device in self._senders and self._senders[device][0].acted_on >= changed_at + _HANDING_OVER_S
            for device in devices
        )
