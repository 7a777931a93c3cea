"""What the model knows of its neighbours, and how recent that knowledge is."""

from collections import deque
from collections.abc import Collection, Iterable, Mapping
from math import inf
from typing import NamedTuple

from cbtc_ci_link.providers import LinkState, Update
from cbtc_ci_link.tools.simulator.rules import Rule

Device = tuple[str, str]
"""A kind and a name."""

_PUBLISH_DELAY_S = 0.05
"""From a change in the model until the daemon has the snapshot that shows it."""
_SAME_AS = {"logical_sections": "sections", "shunt_signals": "signals", "cross_checks": "yard_links"}


class _Echo(NamedTuple):
    """One of our cycles that the neighbour has echoed."""

    cycle_began: float
    arrived: float
    """By this time the neighbour's link had heard that cycle."""


class _Neighbour:
    """One neighbour's newest data, and how much of ours it knew when it decided that."""

    def __init__(self, update: Update) -> None:
        self.update = update
        self.known = False
        self.acted_on = -inf
        """Its present data shows what it made of all that we sent before this time."""
        self._safe_side: object = None
        self._known_since = inf
        self._echoes: deque[_Echo] = deque()

    def hear(self, update: Update) -> None:
        self.update = update
        if update.state is LinkState.SAFE:
            self._safe_side = update.receive
        # A daemon whose interlocking has stopped keeps the link up, and sends the safe side.
        self.known = update.state is LinkState.UP and update.receive != self._safe_side
        if not self.known:
            self.acted_on = -inf
            self._known_since = inf
            self._echoes.clear()

    def step(self, now: float, reaction_s: float) -> None:
        """Bring `acted_on` up to date.

        The packet that first brings an echo may have left before the neighbour's interlocking had read ours. A later
        one cannot have, if it echoes a cycle that began `reaction_s` after the first arrived.
        """
        echo_at = self.update.echo_at
        if not self.known or echo_at is None:
            return
        self._known_since = min(self._known_since, now)
        is_new = not self._echoes or self._echoes[-1].cycle_began < echo_at
        # Until we heard the neighbour, our packets were echoed but not used (7.2.4).
        if is_new and echo_at >= self._known_since:
            self._echoes.append(_Echo(echo_at, now))
        while self._echoes and self._echoes[0].arrived + reaction_s <= echo_at:
            self.acted_on = self._echoes.popleft().cycle_began


class Neighbours:
    """The devices of all neighbours, by kind and name.

    The safe side is no observation. It reads as None here, so it can prove and release nothing.
    """

    def __init__(self, reaction_s: float, without: Collection[Rule]) -> None:
        self._reaction_s = reaction_s
        self._without = without
        self._by_name: dict[str, _Neighbour] = {}
        self._senders: dict[Device, _Neighbour] = {}
        self._sent_kinds: dict[Device, str] = {}
        """The kind under which each device travels, which may be one that `_SAME_AS` lists."""

    def hear(self, update: Update) -> None:
        if update.neighbour not in self._by_name:
            self._add(update)
        elif update.state is LinkState.SAFE and Rule.SAFE_SIDE in self._without:
            return
        self._by_name[update.neighbour].hear(update)

    def _add(self, update: Update) -> None:
        neighbour = _Neighbour(update)
        self._by_name[update.neighbour] = neighbour
        for kind, devices in update.receive.items():
            if isinstance(devices, str):  # Opaque data has no devices.
                continue
            for name in devices:
                device = (_SAME_AS.get(kind, kind), name)
                self._senders.setdefault(device, neighbour)
                self._sent_kinds.setdefault(device, kind)

    def step(self, now: float) -> None:
        for neighbour in self._by_name.values():
            neighbour.step(now, self._reaction_s)

    def values(self, kind: str, name: str) -> Mapping[str, str]:
        """Return a device's fields, or none if they are not known."""
        sender = self._senders.get((kind, name))
        if sender is None or not sender.known:
            return {}
        devices = sender.update.receive.get(self._sent_kinds[kind, name], {})
        values: Mapping[str, str] = devices.get(name, {})
        return values

    def value(self, kind: str, name: str, field: str) -> str | None:
        return self.values(kind, name).get(field)

    def sends(self, kind: str, name: str) -> bool:
        return (kind, name) in self._senders

    def is_starting(self, kind: str, name: str) -> bool:
        """Whether the sender of this device is under its power-on lock."""
        sender = self._senders.get((kind, name))
        if sender is None:
            return False
        locks = sender.update.receive.get("power_on_locks", {})
        return any(values.get("lock") == "locked" for values in locks.values())

    def are_known(self, devices: Iterable[Device]) -> bool:
        return all(device in self._senders and self._senders[device].known for device in devices)

    def have_all_answered(self) -> bool:
        """Whether every neighbour's data was decided with knowledge of ours."""
        return all(neighbour.acted_on > -inf for neighbour in self._by_name.values())

    def have_echoed(self, devices: Iterable[Device], changed_at: float) -> bool:
        """Whether these devices' values were sent after that time. This is the first of `have_acted_on`'s two waits."""
        if Rule.ECHO in self._without or changed_at == -inf:
            return True
        for device in devices:
            sender = self._senders.get(device)
            echo_at = sender.update.echo_at if sender and sender.known else None
            if echo_at is None or echo_at < changed_at:
                return False
        return True

    def have_acted_on(self, devices: Iterable[Device], changed_at: float) -> bool:
        """Whether these devices' values were decided with knowledge of what we changed at that time."""
        if Rule.ECHO in self._without:
            return True
        published_at = changed_at + _PUBLISH_DELAY_S
        return all(device in self._senders and self._senders[device].acted_on >= published_at for device in devices)
