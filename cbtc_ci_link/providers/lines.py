"""The JSON lines of the provider socket."""

import json
from collections.abc import Mapping
from json.encoder import encode_basestring

from cbtc_ci_link.language import tr
from cbtc_ci_link.link.events import Update
from cbtc_ci_link.link.settings import LinkSettings, SystemSettings
from cbtc_ci_link.messages.codec import Codec
from cbtc_ci_link.messages.layout import State, Values
from cbtc_ci_link.providers.parser import SnapshotParser
from cbtc_ci_link.providers.snapshot import Snapshot, SnapshotEncoder, StateError
from cbtc_ci_link.text import choices, quoted

_KEYS = ("role", "send")
_LINE = (
    b'{"neighbour": %b, "state": "%b", "cycle": %d, "valid_until": %b, "written_at": %.6f, "snapshot_taken": %b, '
    b'"receive": %b}\n'
)
_VALID, _NOT_VALID = b'%.6f, "valid_for": %.6f', b'null, "valid_for": null'
_ECHO = b', "echo": %d, "echo_at": %.6f, "echo_age": %.6f'
_NO_ECHO = b', "echo": null, "echo_at": null, "echo_age": null'
_MOST_TEXTS = 4096
_texts: dict[int, tuple[str, Values]] = {}
"""By the identity of a device's values, which the codec shares. Each is kept alive, so that no other gets its id."""
_dumps = json.JSONEncoder(ensure_ascii=False).encode


class SnapshotReader:
    def __init__(self, settings: SystemSettings, before: SnapshotEncoder | None = None) -> None:
        self.encoder = SnapshotEncoder(settings, before)
        self._parser = SnapshotParser()
        self._last: tuple[bytes, Snapshot] | None = None
        devices = sum(len(block.devices) + 1 for link in settings.links for block in link.send.blocks)
        self._most_keys = 8 * devices + len(settings.links) + 1000

    def read(self, line: bytes) -> Snapshot:
        """Raises `StateError`, and nothing else."""
        if self._last is None or line != self._last[0]:
            self._last = line, self._parse(line)
        return self._last[1]

    def _parse(self, line: bytes) -> Snapshot:
        # Parsing cannot be interrupted, so a line with far more values than the station has must not get that far.
        if len(line) > 2**16 and max(map(line.count, b",[{")) > 2 * self._most_keys + 2**14:
            raise StateError(tr("the line holds far more values than this station has devices"))
        try:
            data = self._parser.parse(line.decode("utf-8-sig"))
        except UnicodeDecodeError as error:
            raise StateError(tr("the line is not UTF-8: byte {at}", at=error.start)) from None
        except RecursionError:
            raise StateError(tr("the line is not valid JSON for a snapshot: it is nested too deeply")) from None
        except StateError:
            raise
        except ValueError as error:
            raise StateError(tr("the line is not valid JSON: {error}", error=str(error))) from None
        if not isinstance(data, dict):
            raise StateError(tr('expected a JSON object such as {{"role": "main", "send": {{}}}}'))
        for key in data:
            if key not in _KEYS:
                raise StateError(tr("unknown key {given}: {choices}", given=quoted(key), choices=choices(key, _KEYS)))
        if "role" not in data:
            raise StateError(tr("role is missing: every snapshot says 'main' or 'standby'"))
        return self.encoder.encode(data["role"], data.get("send", {}))


def safe_sides(link: LinkSettings) -> dict[str, State]:
    """Every device of a link, with its safe side."""
    return {"send": Codec(link.send).safe.state, "receive": Codec(link.receive).safe.state}


class UpdateWriter:
    """Makes one client's lines. Most of a line is `receive`, which seldom changes, so its text is kept."""

    def __init__(self, settings: SystemSettings) -> None:
        self._texts: dict[str, tuple[object, bytes, bytes]] = {}
        self._links: dict[str, LinkSettings] = {}
        self._untold: dict[str, LinkSettings] = {}
        self.reconfigure(settings)

    def reconfigure(self, settings: SystemSettings) -> None:
        told, self._links = self._links, {link.name: link for link in settings.links}
        self._untold = {n: link for n, link in self._links.items() if n in self._untold or told.get(n) != link}

    def line(self, update: Update, now: float, monotonic_lag: float, snapshot_taken: bool) -> bytes:
        name, state, cycle, valid_until, receive, echo = update
        kept = self._texts.get(name)
        if kept is None or kept[0] is not receive:
            kept = self._texts[name] = receive, _dumps(name).encode(), _state_text(receive).encode()
        times = _NOT_VALID if valid_until is None else _VALID % (valid_until - monotonic_lag, valid_until - now)
        times += _NO_ECHO if echo is None else _ECHO % (echo.cycle, echo.began - monotonic_lag, now - echo.began)
        more = b"true" if snapshot_taken else b"false"
        if self._untold and (link := self._untold.pop(name, None)):
            sides = (f'"{direction}": {_state_text(side)}' for direction, side in safe_sides(link).items())
            more += f', "safe_side": {{{", ".join(sides)}}}'.encode()
        return _LINE % (kept[1], state.encode(), cycle, times, now, more, kept[2])


def _state_text(state: State) -> str:
    """The same as `_dumps`, but sooner: devices take few different values, and the text of each is kept."""
    kinds = [
        f'"{kind}": "{devices}"' if isinstance(devices, str) else f'"{kind}": {{{_devices_text(devices)}}}'
        for kind, devices in state.items()
    ]
    return f"{{{', '.join(kinds)}}}"


def _devices_text(devices: Mapping[str, Values]) -> str:
    known = _texts.get
    return ", ".join([encode_basestring(name) + (known(id(v)) or _learn(v))[0] for name, v in devices.items()])


def _learn(values: Values) -> tuple[str, Values]:
    if len(_texts) >= _MOST_TEXTS:
        _texts.clear()
    return _texts.setdefault(id(values), (f": {_dumps(values)}", values))


def error_line(message: str) -> bytes:
    return json.dumps({"error": message}).encode() + b"\n"
