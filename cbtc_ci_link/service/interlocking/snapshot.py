"""A snapshot (联锁数据): from the interlocking's names and values to the bytes that each link sends.

A snapshot is whole. Whatever it leaves out is sent as the safe side, and one that names anything unknown is refused
altogether. There is one exception. After a reload the interlocking may still know a neighbour as it was. Then only that
neighbour's part is set aside, so that the other links keep their data.

A snapshot is encoded when it comes, and not when a cycle is due. Times are on `clocks.boottime`.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple, Protocol

from cbtc_ci_link.kernel.link.events import Update
from cbtc_ci_link.kernel.link.settings import SystemSettings
from cbtc_ci_link.kernel.messages.codec import Codec, Encoded
from cbtc_ci_link.kernel.messages.errors import EncodeError
from cbtc_ci_link.kernel.rssp.frames import Role
from cbtc_ci_link.service.health.sentences import encode_error_text
from cbtc_ci_link.text.formats import choices, quoted
from cbtc_ci_link.text.language import cause_of, labelled, tr

SHUTDOWN_TIMEOUT_S = 2.0
"""For so long a daemon that stops waits for its provider to take the safe side."""


class StateError(ValueError):
    """A snapshot cannot be sent, as when it names something that the station file does not have."""


class Snapshot(NamedTuple):
    """What the interlocking gives, encoded: this system's role, and what to send."""

    role: Role
    send: Mapping[str, Encoded]
    """For every neighbour that is not set aside. One that the interlocking left out has its safe side here."""
    set_aside: Mapping[str, str]
    """Why a neighbour's part does not fit since a reload."""
    given: Mapping[str, object]
    """What the interlocking gave, so that a reload can encode it again."""


class SnapshotEncoder:
    """Encodes snapshots by one station file. A neighbour's part that is the same as last time is not encoded again."""

    def __init__(self, settings: SystemSettings, before: "SnapshotEncoder | None" = None) -> None:
        """`before` is the encoder that this one replaces at a reload."""
        self.settings = settings
        self._layouts = {link.name: link.send for link in settings.links}
        self._codecs: dict[str, Codec] = {}
        self._last: dict[str, tuple[object, Encoded]] = {}
        self._outdated: set[str] = set()
        """Neighbours that a reload has changed or removed, and that the interlocking may still know as they were."""
        if before:
            self._take_over(before)
        for name, layout in self._layouts.items():
            if name not in self._codecs:
                self._codecs[name] = Codec(layout)

    def encode(self, role: object, send: object) -> Snapshot:
        """Check and encode a snapshot. Raises `StateError`, and nothing else.

        It keeps `send` to compare with the next, so do not change that afterwards.
        """
        if role not in (Role.MAIN, Role.STANDBY):
            raise StateError(tr("role must be 'main' or 'standby', not {given}", given=quoted(role)))
        if not isinstance(send, dict):
            raise StateError(
                tr("send: expected an object with a key for each neighbour, not {given}", given=quoted(send))
            )
        encoded = {name: codec.safe for name, codec in self._codecs.items() if name not in send}
        set_aside = {}
        for name, state in send.items():
            try:
                encoded[name] = self._encode(name, state)
            except StateError as error:
                if name not in self._outdated:  # Otherwise a reload would cost every other link its data.
                    raise
                set_aside[name] = cause_of(error)
        self._outdated = set(set_aside)
        return Snapshot(Role(str(role)), encoded, set_aside, send)

    def _take_over(self, before: "SnapshotEncoder") -> None:
        """Keep what a reload has left the same, and note what it has not."""
        self._outdated.update(before._outdated)
        for name, layout in before._layouts.items():
            if self._layouts.get(name) != layout:
                self._outdated.add(name)
                continue
            self._codecs[name] = before._codecs[name]
            if name in before._last:
                self._last[name] = before._last[name]

    def _encode(self, name: str, state: object) -> Encoded:
        if name not in self._codecs:
            advice = choices(name, self._layouts)
            raise StateError(tr("send: unknown neighbour {given}: {choices}", given=quoted(name), choices=advice))
        last = self._last.get(name)
        if last and last[0] == state:
            return last[1]
        try:
            encoded = self._codecs[name].encode(state)
        except EncodeError as misfit:
            raise StateError(labelled(f"send.{name}", encode_error_text(misfit))) from None
        self._last[name] = state, encoded
        return encoded


class SnapshotSink(Protocol):
    """The daemon's engine, as a provider sees it. It is called on the daemon's loop only."""

    def provide(self, snapshot: Snapshot, written_at: float) -> None:
        """Take a snapshot. `written_at` is the earliest moment at which the interlocking can have written it."""

    def withdraw(self, why: str) -> None: ...

    def test_tool_connected(self, connected: bool) -> None: ...


class SnapshotSource(Protocol):
    """A provider of any kind, as the engine sees it. Only `stop` waits for the interlocking."""

    def start(self) -> None: ...

    def collect(self, stalled: bool) -> None:
        """Hand the sink the newest snapshot, since a cycle is due. `stalled` if the process has just been held."""

    def deliver(self, updates: Sequence[Update]) -> None: ...

    def reconfigure(self, encoder: SnapshotEncoder) -> None:
        """Hand over what waits. After that the sink gets nothing that an earlier encoder made."""

    def stop(self) -> None:
        """Return when the interlocking has what was delivered, or after `SHUTDOWN_TIMEOUT_S`."""
