"""From the interlocking's words to the bytes that each link sends."""

from collections.abc import Mapping
from typing import NamedTuple

from cbtc_ci_link.kernel.link.settings import SystemSettings
from cbtc_ci_link.kernel.messages.codec import Codec, Encoded
from cbtc_ci_link.kernel.messages.misfit import Misfit
from cbtc_ci_link.kernel.rssp.frames import Role
from cbtc_ci_link.service.health.words import misfit_text
from cbtc_ci_link.text.formats import choices, quoted
from cbtc_ci_link.text.language import cause_of, labelled, tr


class StateError(ValueError):
    """A snapshot cannot be sent, as when it names something that the station file does not have."""


class Snapshot(NamedTuple):
    """The interlocking's word: this system's role, and what to send."""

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
        """Raises `StateError`, and nothing else. It keeps `send` to compare with the next: do not change it after."""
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
        except Misfit as misfit:
            raise StateError(labelled(f"send.{name}", misfit_text(misfit))) from None
        self._last[name] = state, encoded
        return encoded
