"""From the interlocking's words to the bytes that each link sends."""

from collections.abc import Mapping
from typing import NamedTuple

from cbtc_ci_link.health.words import misfit_text
from cbtc_ci_link.language import cause_of, labelled, tr
from cbtc_ci_link.link.settings import SystemSettings
from cbtc_ci_link.messages.codec import Codec, Encoded
from cbtc_ci_link.messages.misfit import Misfit
from cbtc_ci_link.rssp.frames import Role
from cbtc_ci_link.text import choices, quoted


class StateError(ValueError):
    """A snapshot cannot be sent, as when it names something that the station file does not have."""


class Snapshot(NamedTuple):
    """The interlocking's word: this system's role, and what to send. A neighbour left out gets the safe side."""

    role: Role
    send: Mapping[str, Encoded]
    set_aside: Mapping[str, str]
    """Why a neighbour that it names is left out all the same."""


class SnapshotEncoder:
    def __init__(self, settings: SystemSettings, before: "SnapshotEncoder | None" = None) -> None:
        """`before` is the encoder that this one replaces at a reload."""
        self._layouts = {link.name: link.send for link in settings.links}
        old = before._layouts if before else {}
        same = {name for name, layout in self._layouts.items() if old.get(name) == layout}
        self._codecs: dict[str, Codec] = {
            name: before._codecs[name] if before and name in same else Codec(layout)
            for name, layout in self._layouts.items()
        }
        self._last: dict[str, tuple[object, Encoded]] = (
            {n: before._last[n] for n in same & set(before._last)} if before else {}
        )
        self._outdated: set[str] = (old.keys() - same) | (before._outdated if before else set())
        """Neighbours that a reload has changed or removed, and that the interlocking may still know as they were."""

    def encode(self, role: object, send: object) -> Snapshot:
        """Raises `StateError`, and nothing else. It keeps `send` to compare with the next: do not change it after."""
        if role not in (Role.MAIN, Role.STANDBY):
            raise StateError(tr("role must be 'main' or 'standby', not {given}", given=quoted(role)))
        if not isinstance(send, dict):
            raise StateError(
                tr("send: expected an object with a key for each neighbour, not {given}", given=quoted(send))
            )
        encoded, set_aside = {}, {}
        for name, state in send.items():
            try:
                encoded[name] = self._encode(name, state)
            except StateError as error:
                if name not in self._outdated:  # Otherwise a reload would cost every other link its data.
                    raise
                set_aside[name] = cause_of(error)
        self._outdated = set(set_aside)
        return Snapshot(Role(str(role)), encoded, set_aside)

    def _encode(self, name: str, state: object) -> Encoded:
        if name not in self._codecs:
            raise StateError(
                tr(
                    "send: unknown neighbour {given}: {choices}",
                    given=quoted(name),
                    choices=choices(name, self._codecs),
                )
            )
        last = self._last.get(name)
        if last is None or last[0] != state:
            try:
                last = self._last[name] = state, self._codecs[name].encode(state)
            except Misfit as misfit:
                raise StateError(labelled(f"send.{name}", misfit_text(misfit))) from None
        return last[1]
