"""A finding is a cause and the facts that go with it. `sentences` makes sentences of them."""

from collections.abc import Mapping
from dataclasses import dataclass
from enum import StrEnum, auto


class Cause(StrEnum):
    """Why a link is safe or an alarm stands. The status carries these names as codes, so none may be renamed."""

    # The neighbour differs from the station file.
    SOURCE_ADDRESS = auto()
    TARGET_ADDRESS = auto()
    SID = auto()
    DATAVER = auto()
    SOURCE_ID = auto()
    TARGET_ID = auto()
    DATA_VERSION = auto()
    PROTOCOL_VERSION = auto()
    PROFILE = auto()
    LAYOUT = auto()
    WRONG_LOCAL = auto()
    CROSSED_ADDRESSES = auto()
    UNKNOWN_SENDER = auto()
    OTHER_SOURCE_PORT = auto()
    # What to do about a number that differs.
    COMPARE_SHEETS = auto()
    LANES_SWAPPED = auto()
    BYTES_REVERSED = auto()
    LANES_SWAPPED_AND_REVERSED = auto()
    # A check keeps failing.
    MALFORMED = auto()
    DAMAGED = auto()
    UNANSWERED = auto()
    SAFETY_CODE = auto()
    CODES_SWAPPED = auto()
    ZERO_TIMESTAMPS = auto()
    FROZEN = auto()
    FRAMING = auto()
    SEQUENCE = auto()
    LATE = auto()
    OUT_OF_STEP = auto()
    ILLEGAL_VALUE = auto()
    # Packets pass, and the link is safe all the same.
    FAR_DUAL_MAIN = auto()
    USED_UP = auto()
    NOT_HEARD = auto()
    NOT_HEARD_AS_STANDBY = auto()
    NOT_HEARD_KEEPS_ASKING = auto()
    PACKET_TOO_LONG = auto()
    PACKET_EMPTY = auto()
    AWAITING_TWIN = auto()
    # Nothing arrives.
    ONLY_STANDBY = auto()
    ONLY_ASKS = auto()
    SILENCE = auto()
    SILENCE_EXPLAINED = auto()
    CHANNEL_DOWN = auto()
    # What stands in a channel's way.
    NO_CARD = auto()
    CARD_DOWN = auto()
    NO_CARRIER = auto()
    NO_ADDRESS = auto()
    NO_ROUTE = auto()
    NO_ROUTE_BY_CARD = auto()
    OWN_FIREWALL = auto()
    HOST_SILENT = auto()
    GATEWAY_SILENT = auto()
    ROUTER_REFUSES = auto()
    PORT_CLOSED = auto()
    FAR_FIREWALL = auto()
    CROSSED_CARDS = auto()
    CARD_SHARED = auto()
    SEND_FAILS = auto()
    ADDRESS_WITHDRAWN = auto()
    NO_WORKING_PORT = auto()
    CARD_IS_PORT = auto()
    WRONG_CARD_NAMED = auto()
    HOST_IS_LOCAL = auto()
    DEAD_END = auto()
    RP_FILTER = auto()
    FAR_RP_FILTER = auto()
    OTHER_CARD = auto()
    OTHER_NETWORKS_CARD = auto()
    ARP_FLUX = auto()
    # Others of a link.
    ILLEGAL_DEVICE = auto()
    ILLEGAL_DEVICES = auto()
    PERIOD_DIFFERS = auto()
    RATE_DIFFERS = auto()
    # The twin.
    TWIN_DOWN = auto()
    TWIN_REFLECTED = auto()
    TWIN_PATH_DOWN = auto()
    TWIN_DIFFERS_CARRIES_ON = auto()
    TWIN_DIFFERS_SUSPECT = auto()
    TWIN_HAS_MORE = auto()
    LOCAL_DUAL_MAIN = auto()
    STANDBY_LINK_DOWN = auto()
    # This system.
    PROVIDER_SILENT = auto()
    PROVIDER_WITHDREW = auto()
    SNAPSHOT_OUTDATED = auto()
    CYCLE_OVERRUN = auto()
    RECORDER_FAILED = auto()
    TEST_TOOL = auto()
    TEST_PROVIDER = auto()
    RELOAD_REFUSED = auto()
    TOLD_BY_PROVIDER = auto()
    TWIN_IS_MAIN = auto()


@dataclass(frozen=True, slots=True)
class Finding:
    """A cause, the facts that its sentence names, and any further findings that explain it."""

    cause: Cause
    facts: Mapping[str, object]
    """`setting`, if it is among them, is the key of the station file that differs from what the neighbour does."""
    further: tuple["Finding", ...] = ()

    def codes(self) -> list[str]:
        """The cause, the step that it advises if there is one, and then each further cause. Each comes once."""
        codes: list[str] = [self.cause]
        step = self.facts.get("step")
        if isinstance(step, Finding):
            codes.append(step.cause)
        for other in self.further:
            codes += other.codes()
        return list(dict.fromkeys(codes))

    def adding(self, *others: "Finding | None") -> "Finding":
        """This finding with further ones. None and repeats are left out."""
        further = list(self.further)
        for other in others:
            if other and other not in further:
                further.append(other)
        return Finding(self.cause, self.facts, tuple(further))


def found(cause: Cause, **facts: object) -> Finding:
    """Make a finding of a cause and its facts."""
    return Finding(cause, facts)
