"""The status of a daemon, as one typed model. Its fields are the keys of the JSON on the status socket.

`daemon.status` builds it, and `host.status_client` reads it back. A field with a default is one that an older release
does not send. Codes are plain strings, since a later release may know more of them; they compare equal to the members
of the enums named here.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from cbtc_ci_link.kernel.link.events import LinkState
from cbtc_ci_link.kernel.messages.layout import Substituted, Values
from cbtc_ci_link.kernel.rssp.frames import Role
from cbtc_ci_link.text.language import say

DeviceValues = Mapping[str, str | Mapping[str, Values]]
"""A `State`: kind to device name to its values, or an opaque kind to its hex."""

LogLine = Mapping[str, Any]
"""One line of the log. All have `timestamp`, `level` and `event`; the other keys depend on the event."""

Wording = Any
"""A sentence taken apart by `language.wording`, so that `language.say` can say it in the reader's language."""


@dataclass(kw_only=True)
class ChannelStatus:
    """One channel, to the twin or to a system of a neighbour."""

    system: str
    """The system at the far end."""
    network: str
    state: str
    """`up` or `down`."""
    local: str
    remote: str
    received: int
    sent: int
    dropped: int
    send_error: str | None

    @property
    def is_up(self) -> bool:
        return self.state == "up"


@dataclass(kw_only=True)
class LinkChannelStatus(ChannelStatus):
    """One channel to a system of a neighbour."""

    role: str | None
    """The far system's `Role`, while the channel is up."""


@dataclass(kw_only=True)
class LinkStatus:
    """The link to one neighbour."""

    state: str
    """A `LinkState`."""
    diagnosis: str | None
    """Why the link is safe, in the daemon's language. None while it is up."""
    diagnosis_wording: Wording = None
    causes: list[str] = field(default_factory=list)
    """The diagnosis as codes of `Cause`, the main one first. Empty while the link is up, and from release 0.1.0."""
    profile: str
    timeout_ms: int
    overrides: Mapping[str, Mapping[str, Mapping[str, Values]]] = field(default_factory=dict)
    """For `send` and `receive`: the safe sides that the station file changes, by kind and device."""
    far_main: str | None
    delay_ms: int | None
    accepted: int
    rejected: Mapping[str, int]
    """Counts, by `Reason`."""
    sse_sent: int
    ssr_sent: int
    channels: list[LinkChannelStatus]
    valid_for_ms: int | None
    twin_state: str | None = None
    """The `LinkState` of this link on the other system, where that is known."""
    settings_fingerprint: str | None = None
    """The twin fingerprint in hex. None from release 0.1.0."""
    send: DeviceValues
    receive: DeviceValues
    substituted: Substituted | None = None
    """None up to release 0.2.0, which does not tell."""

    @property
    def is_up(self) -> bool:
        return self.state == LinkState.UP

    @property
    def diagnosis_text(self) -> str:
        """The diagnosis in the current language. Empty while the link is up."""
        return translated(self.diagnosis_wording, self.diagnosis or "")


@dataclass(kw_only=True)
class AlarmStatus:
    """An alarm that stands. The JSON has `neighbour`, `channel` and `setting` only where they apply."""

    alarm: str
    """An `AlarmName`."""
    neighbour: str | None = None
    channel: str | None = None
    setting: str | None = None
    detail: str
    """In the daemon's language."""
    detail_wording: Wording = None
    causes: list[str] = field(default_factory=list)
    """The detail as codes of `Cause`, the main one first. Empty from release 0.1.0."""
    for_s: float | None = None
    """How long it has stood. None from release 0.1.0."""

    @property
    def detail_text(self) -> str:
        """The detail in the current language."""
        return translated(self.detail_wording, self.detail)


@dataclass(kw_only=True)
class TwinStatus:
    """The station's other system."""

    state: str
    """`up` or `down`."""
    role: str | None
    """Its `Role`, while it is heard."""
    channels: list[ChannelStatus]

    @property
    def is_up(self) -> bool:
        return self.state == "up"


@dataclass(kw_only=True)
class RecorderStatus:
    """The recorder's current file, its counts of datagrams, and how far back it reaches."""

    file: str | None
    recorded: int
    dropped: int
    hours: float | None = None
    """How many it holds when it is full, at the present traffic. None until that has been measured."""
    since: float | None = None
    """The Unix time at which its oldest recording begins."""


@dataclass(kw_only=True)
class Status:
    """All that one system's daemon says of itself at one moment."""

    station: str
    system: str
    role: str
    """A `Role`."""
    period_ms: int
    uptime_s: float
    cycles: int
    missed_cycles: int
    provider: str
    """`up` while there is a valid snapshot, else `lost`."""
    rejected: Mapping[str, int]
    """Counts of datagrams that belong to no link, by `Reason`."""
    alarms: list[AlarmStatus]
    twin: TwinStatus | None
    cycle: int
    cycle_began: float
    """On CLOCK_MONOTONIC."""
    neighbours: dict[str, LinkStatus]
    version: str
    under_test: bool | None = None
    """None up to release 0.2.0, which cannot tell a test tool from an interlocking."""
    log_lines_dropped: int
    recorder: RecorderStatus | None
    events: list[LogLine]
    """The last lines of the log, the oldest first."""
    provider_connected: bool = False
    """Whether the provider socket has a client."""
    has_stream: bool = False
    """Whether the daemon has a socket with its stream of changes. Up to release 0.2.0 it has none."""

    @property
    def is_main(self) -> bool:
        return self.role == Role.MAIN

    @property
    def has_snapshot(self) -> bool:
        return self.provider == "up"

    def as_json(self) -> dict[str, Any]:
        """The status as the socket sends it. The devices' values are shared, not copied: there may be very many."""
        data = dict(vars(self))
        data["alarms"] = [_alarm_as_json(alarm) for alarm in self.alarms]
        data["neighbours"] = {name: _with_channels_as_json(link) for name, link in self.neighbours.items()}
        if self.twin:
            data["twin"] = _with_channels_as_json(self.twin)
        if self.recorder:
            data["recorder"] = vars(self.recorder)
        return data


def _alarm_as_json(alarm: AlarmStatus) -> dict[str, Any]:
    return {key: value for key, value in vars(alarm).items() if value is not None}


def _with_channels_as_json(owner: LinkStatus | TwinStatus) -> dict[str, Any]:
    return vars(owner) | {"channels": [vars(channel) for channel in owner.channels]}


def translated(wording: Wording, as_sent: str) -> str:
    """The sentence in the current language, or as it was sent if this release cannot say it."""
    try:
        text = say(wording)
    except (LookupError, ValueError, TypeError, AttributeError):
        return as_sent
    return text if text and isinstance(text, str) else as_sent
