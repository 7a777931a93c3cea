"""The JSON lines of the provider socket: what a client may write, and what it is told.

A client's line is parsed strictly: an unknown or repeated key refuses it. Its role and states are for `snapshot` to
check. A line to the client is one of the kernel's updates, with each time given on the client's clock and on ours.
"""

import json
from collections import Counter
from collections.abc import Sequence
from typing import Any, NamedTuple

from cbtc_ci_link.kernel.link.events import Update
from cbtc_ci_link.kernel.link.settings import LinkSettings, SystemSettings
from cbtc_ci_link.kernel.messages.codec import Codec
from cbtc_ci_link.kernel.messages.layout import State
from cbtc_ci_link.service.interlocking.snapshot import StateError
from cbtc_ci_link.text.formats import choices, quoted
from cbtc_ci_link.text.language import tr

_KEYS = ("role", "send", "clock", "under_test")
_MAX_CLOCK_S = 1e12
"""Beyond this a float is too coarse to keep a millisecond."""
_SHORT_LINE = 2**16


class ClientLine(NamedTuple):
    """A client's line, with its role and states not yet checked."""

    is_snapshot: bool
    """False for a line that only gives the client's clock."""
    role: object
    send: object
    clock: float | None
    under_test: bool


class LineParser:
    """Parses a client's lines. A snapshot that is the same as the last one is not parsed again."""

    def __init__(self, settings: SystemSettings) -> None:
        self._last: tuple[bytes, ClientLine] | None = None
        devices = sum(len(message.devices) + 1 for link in settings.links for message in link.send.messages)
        max_keys = 8 * devices + len(settings.links) + 1000
        self._max_values = 2 * max_keys + 2**14

    def parse(self, line: bytes) -> ClientLine:
        """Raises `StateError`, and nothing else."""
        if self._last and self._last[0] == line:
            return self._last[1]
        # Parsing cannot be interrupted, so a line with far more values than the station has must not get that far.
        if len(line) > _SHORT_LINE and any(line.count(mark) > self._max_values for mark in b",[{"):
            raise StateError(tr("the line holds far more values than this station has devices"))
        parsed = _client_line(_load(line))
        if parsed.is_snapshot:
            self._last = line, parsed
        return parsed


def _load(line: bytes) -> object:
    try:
        return json.loads(line.decode("utf-8-sig"), object_pairs_hook=without_repeats)
    except UnicodeDecodeError as error:
        raise StateError(tr("the line is not UTF-8: byte {at}", at=error.start)) from None
    except RecursionError:
        raise StateError(tr("the line is not valid JSON for a snapshot: it is nested too deeply")) from None
    except StateError:
        raise
    except ValueError as error:
        raise StateError(tr("the line is not valid JSON: {error}", error=str(error))) from None


def without_repeats(pairs: Sequence[tuple[str, Any]]) -> dict[str, Any]:
    """Of a repeated key JSON parsers keep the last, which may be the permissive one."""
    result = dict(pairs)
    if len(result) < len(pairs):
        counts = Counter(key for key, _ in pairs)
        repeated = max(counts, key=counts.__getitem__)
        raise StateError(tr("the key {key} is repeated", key=quoted(repeated)))
    return result


def _client_line(data: object) -> ClientLine:
    if not isinstance(data, dict):
        raise StateError(tr('expected a JSON object such as {{"role": "main", "send": {{}}}}'))
    for key in data:
        if key not in _KEYS:
            raise StateError(tr("unknown key {given}: {choices}", given=quoted(key), choices=choices(key, _KEYS)))
    is_snapshot = list(data) != ["clock"]
    if is_snapshot and "role" not in data:
        raise StateError(tr("role is missing: every snapshot says 'main' or 'standby'"))
    clock = _clock(data["clock"]) if "clock" in data else None
    under_test = data.get("under_test", False)
    if not isinstance(under_test, bool):
        raise StateError(tr("under_test must be true or false, not {given}", given=quoted(under_test)))
    return ClientLine(is_snapshot, data.get("role"), data.get("send", {}), clock, under_test)


def _clock(given: Any) -> float:
    is_number = type(given) in (int, float)  # To `isinstance`, true is a number.
    if not (is_number and abs(given) < _MAX_CLOCK_S):
        raise StateError(tr("clock must be a number of seconds under 10^12, not {given}", given=quoted(given)))
    return float(given)


class Clocks(NamedTuple):
    """What turns a time on the daemon's clock into those of a line."""

    written_at: float
    monotonic_lag: float
    client_lead: float | None
    """By at least so much the client's clock is ahead; None if it has not given its clock."""


class LineWriter:
    """Makes a client's lines. Most of a line is `receive`; one that is the same as last time is not encoded again."""

    def __init__(self) -> None:
        self._last: dict[str, tuple[State, str]] = {}

    def line(self, update: Update, clocks: Clocks, snapshot_taken: bool, link: LinkSettings | None) -> bytes:
        """The line for one neighbour. With `link` it also lists every device's safe side."""
        last = self._last.get(update.neighbour)
        if last is None or last[0] is not update.receive:
            last = self._last[update.neighbour] = update.receive, _dump({"receive": update.receive})
        head = _dump(_all_but_receive(update, clocks, snapshot_taken, link))
        return f"{head.removesuffix('}')}, {last[1].removeprefix('{')}\n".encode()


def _dump(data: object) -> str:
    return json.dumps(data, ensure_ascii=False)


def _all_but_receive(update: Update, clocks: Clocks, snapshot_taken: bool, link: LinkSettings | None) -> object:
    line: dict[str, object] = {"neighbour": update.neighbour, "state": update.state, "cycle": update.cycle}
    line |= dict.fromkeys(("good_until", "valid_until", "valid_for", "echo", "echo_clock", "echo_at", "echo_age"))
    if update.valid_until is not None:
        line["valid_until"] = _seconds(update.valid_until - clocks.monotonic_lag)
        line["valid_for"] = _seconds(update.valid_until - clocks.written_at)
        if clocks.client_lead is not None:
            line["good_until"] = _seconds(update.valid_until + clocks.client_lead)
    if update.echo is not None:
        line["echo"] = update.echo.cycle
        line["echo_at"] = _seconds(update.echo.began - clocks.monotonic_lag)
        line["echo_age"] = _seconds(clocks.written_at - update.echo.began)
        if clocks.client_lead is not None:
            line["echo_clock"] = _seconds(update.echo.began + clocks.client_lead)
    line["written_at"] = _seconds(clocks.written_at)
    line["snapshot_taken"] = snapshot_taken
    if link:
        line["safe_side"] = safe_sides(link)
    line["substituted"] = update.substituted
    return line


def _seconds(time: float) -> float:
    return round(time, 6)


def safe_sides(link: LinkSettings) -> dict[str, State]:
    """Every device of a link, with its safe side."""
    return {"send": Codec(link.send).safe.state, "receive": Codec(link.receive).safe.state}


def error_line(message: str) -> bytes:
    return json.dumps({"error": message}).encode() + b"\n"
