"""From the interlocking's words to the bytes that each link sends."""

from cbtc_ci_link.health.words import misfit_text
from cbtc_ci_link.link.settings import SystemSettings
from cbtc_ci_link.link.system import Snapshot
from cbtc_ci_link.messages.codec import Codec, Encoded
from cbtc_ci_link.messages.misfit import Misfit
from cbtc_ci_link.rssp.frames import Role
from cbtc_ci_link.text import choices, quoted


class StateError(ValueError):
    """A snapshot cannot be sent, as when it names something that the station file does not have."""


class SnapshotEncoder:
    def __init__(self, settings: SystemSettings) -> None:
        self._codecs = {link.name: Codec(link.send) for link in settings.links}
        self._last: dict[str, tuple[object, Encoded]] = {}

    def encode(self, role: object, send: object) -> Snapshot:
        """Raises `StateError`, and nothing else. It keeps `send` to compare with the next: do not change it after."""
        if role not in (Role.MAIN, Role.STANDBY):
            raise StateError(f"role must be 'main' or 'standby', not {quoted(role)}")
        if not isinstance(send, dict):
            raise StateError(f"send: expected an object with a key for each neighbour, not {quoted(send)}")
        return Snapshot(Role(str(role)), {name: self._encode(name, state) for name, state in send.items()})

    def _encode(self, name: str, state: object) -> Encoded:
        if name not in self._codecs:
            raise StateError(f"send: unknown neighbour {quoted(name)}: {choices(name, self._codecs)}")
        last = self._last.get(name)
        if last is None or last[0] != state:
            try:
                last = self._last[name] = state, self._codecs[name].encode(state)
            except Misfit as misfit:
                raise StateError(f"send.{name}: {misfit_text(misfit)}") from None
        return last[1]
