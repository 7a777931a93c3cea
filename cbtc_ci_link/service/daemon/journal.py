"""Decides which of the core's outputs become lines of the log."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from cbtc_ci_link.kernel.link.link import Link
from cbtc_ci_link.kernel.link.system import System
from cbtc_ci_link.kernel.messages.layout import State
from cbtc_ci_link.service.daemon.core import Outputs
from cbtc_ci_link.service.daemon.log import DaemonEvent, Entry, Log
from cbtc_ci_link.service.health.changes import changes
from cbtc_ci_link.service.health.diagnosis import UNVERIFIED
from cbtc_ci_link.service.health.notices import EventName

QUIET_FOR = 5.0
"""After a `limited` line, such as a rejection, more of its kind are only counted for this many seconds."""

_Key = tuple[str, object, object]


@dataclass(slots=True)
class _Repeats:
    until: float
    fields: dict[str, Any]
    count: int = 0


class Journal:
    def __init__(self, log: Log, system: System) -> None:
        self._log = log
        self._links: dict[str, Link] = {}
        self._received: dict[str, State] = {}
        self._sent: dict[str, State] = {}
        self._repeats: dict[_Key, _Repeats] = {}
        self.follow(system)

    def follow(self, system: System) -> None:
        """A link that is new, or made anew by a reload, starts from its own safe side."""
        for link in system.links:
            if self._links.get(name := link.settings.name) is not link:
                self._received[name], self._sent[name] = link.reception.update(0).receive, link.sent.state
        self._links = {link.settings.name: link for link in system.links}

    def record(self, now: float, out: Outputs) -> None:
        for name, fields in out.events:
            if name is EventName.REJECTED:
                self.limited(now, name, fields)
                continue
            if name is EventName.ALIGNED:  # That ends the rejections before it, so their count need not wait.
                for reason in UNVERIFIED:
                    self._tell_count((EventName.REJECTED, fields["neighbour"], reason))
            self._log.tell(name, **fields)
        for update in out.updates:
            if update.receive is not self._received[update.neighbour]:
                self._changed(self._received, update.neighbour, "received", update.receive)
        for neighbour, state in out.sent:
            self._changed(self._sent, neighbour, "sent", state)

    def limited(self, now: float, event: str, fields: dict[str, Any]) -> None:
        key = (event, fields.get("neighbour"), fields.get("reason"))
        if repeats := self._repeats.get(key):
            repeats.fields = fields
            repeats.count += 1
        else:
            self._repeats[key] = _Repeats(now + QUIET_FOR, fields)
            self._log.tell(event, **fields, count=1)

    def sum_up(self, now: float) -> None:
        """Log the count of what was held back, with the last example."""
        for key, repeats in list(self._repeats.items()):
            if now >= repeats.until:
                repeats.until = now + QUIET_FOR
                if not self._tell_count(key):
                    del self._repeats[key]

    def _tell_count(self, key: _Key) -> bool:
        repeats = self._repeats.get(key)
        if repeats is None or not repeats.count:
            return False
        self._log.tell(key[0], **repeats.fields, count=repeats.count)
        repeats.count = 0
        return True

    def _changed(self, states: dict[str, State], neighbour: str, direction: str, new: State) -> None:
        old, states[neighbour] = states[neighbour], new
        self._log.tell_all(_device_lines(neighbour, direction, old, new))


def _device_lines(neighbour: str, direction: str, old: State, new: State) -> Iterator[Entry]:
    for change in changes(old, new):
        yield DaemonEvent.DEVICE_CHANGED, {"neighbour": neighbour, "direction": direction, **change._asdict()}
