"""The kernel and its health behind one object, which the daemon, the simulator, the decoder and the tests all drive.

Events go one way, from the kernel to health. The driver calls `begin`, then `advance` at `deadline`, passes on
datagrams and snapshots, and empties `out` after each call.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field

from cbtc_ci_link.kernel.link.events import Accepted, Event, Sent, Transmit, Update
from cbtc_ci_link.kernel.link.settings import Address, SystemSettings
from cbtc_ci_link.kernel.link.system import Snapshot, System
from cbtc_ci_link.kernel.messages.errors import Illegal
from cbtc_ci_link.service.health.notices import Notices
from cbtc_ci_link.service.health.system_health import SystemHealth


@dataclass(slots=True)
class Outputs:
    """What has come out of the core since the driver last emptied it."""

    datagrams: list[Transmit] = field(default_factory=list)
    updates: list[Update] = field(default_factory=list)
    sent: list[Sent] = field(default_factory=list)
    events: Notices = field(default_factory=Notices)
    illegal: dict[int, Sequence[Illegal]] = field(default_factory=dict)
    """The illegal devices of the packet that brought an update, by that update's index. It only explains values."""

    def clear(self) -> None:
        self.datagrams.clear()
        self.updates.clear()
        self.sent.clear()
        self.events.clear()
        self.illegal.clear()


class Core:
    """One system's kernel, and the health that watches it. Its methods are those of `System`."""

    def __init__(self, settings: SystemSettings, draw_cycle: Callable[[], int]) -> None:
        self.kernel = System(settings, draw_cycle)
        self.out = Outputs()

    @property
    def deadline(self) -> float:
        return min(self.kernel.deadline, self.health.deadline)

    def begin(self, now: float) -> None:
        self.health = SystemHealth(now, self.kernel.settings, self.kernel.role, self.out.events)
        self._take(now, self.kernel.begin(now))

    def reconfigure(self, now: float, settings: SystemSettings) -> None:
        events = self.kernel.reconfigure(now, settings)
        self.health.configure(now, settings)
        self._take(now, events)

    def end(self, now: float) -> None:
        self.out.updates += self.kernel.end(now)

    def provide(self, now: float, snapshot: Snapshot, written_at: float | None = None) -> None:
        self._take(now, self.kernel.provide(now, snapshot, now if written_at is None else written_at))

    def withdraw(self, now: float, why: str) -> None:
        events = self.kernel.withdraw(now)
        self.health.provider_withdrew(now, why)
        self._take(now, events)

    def receive(self, now: float, local: Address, source: tuple[str, int], datagram: bytes) -> None:
        self._take(now, self.kernel.receive(now, local, source, datagram))
        if now >= self.health.deadline:
            self.health.review(now, now)

    def advance(self, now: float) -> None:
        """Do all that is due. An early call does no harm."""
        if now >= self.kernel.deadline:
            self._take(now, self.kernel.advance(now))
        if now >= self.health.deadline:
            self.health.review(now, now)

    def _take(self, now: float, events: Iterable[Event]) -> None:
        for event in events:
            if isinstance(event, Transmit):
                self.out.datagrams.append(event)
            elif isinstance(event, Update):
                self.out.updates.append(event)
            elif isinstance(event, Sent):
                self.out.sent.append(event)
            else:
                self.health.observe(now, event)
                if isinstance(event, Accepted) and event.illegal and event.delay_s is not None:
                    self.out.illegal[len(self.out.updates) - 1] = event.illegal
