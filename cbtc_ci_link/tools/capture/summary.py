"""The summary of a capture: the last line of `decode --json`, and the source of its text for people.

Fields are in the order of the JSON. Times are seconds since 1970 by the capture's clock, to the microsecond.
"""

from dataclasses import dataclass, field, fields
from enum import StrEnum
from functools import cache
from typing import Any, Literal

from cbtc_ci_link.kernel.link.events import LinkState
from cbtc_ci_link.kernel.rssp.frames import Role, SystemId
from cbtc_ci_link.tools.capture.unread import UnreadCause

TimelineEntry = dict[str, Any]
"""An event with the keys that it has in the daemon's log, which differ from one event to another."""

HexLanes = list[str]
"""Both lanes of a SID or a DATAVER, in hexadecimal."""


class FrameVerdict(StrEnum):
    """What `decode` makes of one frame."""

    OK = "ok"
    UNVERIFIED = "unverified"
    CRC16 = "crc16"
    SAFETY_CODE = "safety_code"
    ZERO_TIMESTAMP = "zero_timestamp"
    FROZEN = "frozen"
    OLD = "old"


@dataclass(frozen=True, slots=True)
class PassedOver:
    """The packets that gave no frame for one cause."""

    cause: UnreadCause
    name: str | None
    packets: int


@dataclass(slots=True)
class MalformedFlow:
    """The malformed datagrams from one socket to another."""

    from_: str
    to: str
    datagrams: int
    first: float
    last: float
    fault: str
    """What is wrong with the first."""


class ClockStepKind(StrEnum):
    """What a leap in a capture's times has turned out to be."""

    STEP = "step"
    STEP_OR_PAUSE = "step_or_pause"
    """The only sender that could tell may have stood still itself. Nothing is taken out."""
    DISORDER = "disorder"
    """The counters went back with the clock, further than is sorted. Nothing is taken out."""


@dataclass(frozen=True, slots=True)
class ClockStep:
    """A step of the capture's clock by `seconds`, between two packets that have the times `before` and `after`."""

    kind: ClockStepKind
    file: str
    packet: int
    before: float
    after: float
    seconds: float


@dataclass(frozen=True, slots=True)
class RecoveredConstants:
    """The constants that a sender's frames to one receiver show."""

    sid: HexLanes | None
    sid_checked: bool
    other_sids: list[HexLanes]
    dataver: HexLanes | None


@dataclass(slots=True)
class SenderSummary:
    """One RSSP-I address. It may use other constants on each link; the fields after `targets` have the first found."""

    targets: dict[str, RecoveredConstants] = field(default_factory=dict)
    sid: HexLanes | None = None
    sid_checked: bool = False
    other_sids: list[HexLanes] = field(default_factory=list)
    dataver: HexLanes | None = None

    def add(self, target: str, constants: RecoveredConstants) -> None:
        self.targets[target] = constants
        self.sid = self.sid or constants.sid
        self.sid_checked = self.sid_checked or constants.sid_checked
        self.other_sids = self.other_sids or constants.other_sids
        self.dataver = self.dataver or constants.dataver


@dataclass(frozen=True, slots=True)
class CounterJump:
    """A counter that did not keep pace with time."""

    time: float
    from_: int
    to: int
    role: Role


@dataclass(frozen=True, slots=True)
class LongestGap:
    """The longest time between two usable RSDs of a channel."""

    from_: float
    to: float
    lost: int
    unusable: int
    """The datagrams that arrived in it."""


@dataclass(frozen=True, slots=True)
class Absence:
    """A channel's silence before its first frame, or after its last. `time` is that frame's."""

    time: float
    silent_ms: int
    cycles: int | None


@dataclass(slots=True)
class ChannelSummary:
    """One sender's frames from one socket to another. `source` and `target` are RSSP-I addresses."""

    source: str
    target: str
    from_: str
    to: str
    system: SystemId | None = None
    role: Role | None = None
    frames: int = 0
    period_ms: float | None = None
    jitter_ms: float | None = None
    lost: int = 0
    lost_late: int = 0
    """Of those lost, the frames that came out of order."""
    counter_jumps: int = 0
    jumps: list[CounterJump] = field(default_factory=list)
    """The first few."""
    longest_gap_ms: int = 0
    longest_gap: LongestGap | None = None
    starts_late: Absence | None = None
    stopped: Absence | None = None
    duplicates: int = 0
    frozen: int = 0
    standby_repeats: int = 0
    zero_timestamps: int = 0
    malformed: int = 0
    cut: int = 0
    lost_unusable: int = 0
    """Of those lost, the frames that came but could not be used."""
    role_changes: int = 0
    sse: int = 0
    alignments: int = 0
    verdicts: dict[FrameVerdict, int] = field(default_factory=dict)
    first_faults: dict[FrameVerdict, float] = field(default_factory=dict)


@dataclass(slots=True)
class LinkEnding:
    """How a link of the station file stands at one system when the capture ends."""

    state: LinkState | Literal["unknown"]
    diagnosis: str | None
    accepted: int
    rejected: dict[str, int]
    channels_down: list[str]
    valid_until: float | None


@dataclass(slots=True)
class CaptureSummary:
    """All that a capture holds, summed up."""

    frames: int
    packets: int
    began: float | None
    ended: float | None
    verdicts: dict[FrameVerdict, int]
    passed_over: list[PassedOver]
    malformed: list[MalformedFlow]
    clock_steps: list[ClockStep]
    senders: dict[str, SenderSummary]
    channels: list[ChannelSummary]
    warnings: list[str]
    timeline: list[TimelineEntry] | None = None
    """What happened after the last frame. None without a station file."""
    links: dict[str, dict[SystemId, LinkEnding]] | None = None
    """By neighbour, and by our system. None without a station file."""


def json_object(part: Any) -> dict[str, object]:
    """Give the JSON keys and values of a summary or of a part of one. It is the `default` of a JSON encoder."""
    values = {key: getattr(part, name) for name, key in _json_keys(part.__class__).items()}
    if isinstance(part, CaptureSummary) and part.links is None:
        del values["timeline"], values["links"]
    return values


@cache
def _json_keys(model: type) -> dict[str, str]:
    """Each field's key in JSON. `from` is a keyword, so its field ends in an underscore."""
    return {each.name: each.name.removesuffix("_") for each in fields(model)}
