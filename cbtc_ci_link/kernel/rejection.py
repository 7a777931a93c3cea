"""Why received bytes were not used. It is the one error that the checks of frames and packets raise."""

from enum import Enum, StrEnum, auto
from typing import NamedTuple


class Reason(StrEnum):
    """The checks on a received datagram, in the order in which they run."""

    UNKNOWN_SENDER = "unknown_sender"
    MALFORMED = "malformed"
    CRC16 = "crc16"
    ADDRESS = "address"
    UNALIGNED = "unaligned"
    SAFETY_CODE = "safety_code"
    OLD = "old"
    INTERFACE_TYPE = "interface_type"
    STATION_ID = "station_id"
    DATA_VERSION = "data_version"
    PROTOCOL_VERSION = "protocol_version"
    LENGTH = "length"
    SEQUENCE = "sequence"
    LATE = "late"
    LAYOUT = "layout"
    ILLEGAL_VALUE = "illegal_value"


class Subject(Enum):
    """What a check examined."""

    SENDER = auto()
    FRAME_COUNT = auto()
    FRAME_SIZE = auto()
    FRAME_TYPE = auto()
    RSD_LENGTH = auto()
    CRC16 = auto()
    SOURCE_ADDRESS = auto()
    TARGET_ADDRESS = auto()
    ALIGNMENT = auto()
    COUNTER = auto()
    TIMESTAMP = auto()
    ZERO_TIMESTAMP = auto()
    INTERFACE_TYPE = auto()
    SOURCE_ID = auto()
    TARGET_ID = auto()
    DATA_VERSION = auto()
    PROTOCOL_VERSION = auto()
    PACKET_SIZE = auto()
    PACKET_LENGTH = auto()
    TRAILING_BYTES = auto()
    MESSAGE_LENGTH = auto()
    CONTENT_SIZE = auto()
    SEQUENCE = auto()
    PERIOD = auto()
    ECHO = auto()
    SEQUENCE_AT_RECEIPT = auto()
    DELAY_MS = auto()
    MESSAGE_COUNT = auto()
    RESERVED_BYTES = auto()
    OPAQUE_SIZE = auto()
    DEVICE_COUNT = auto()
    DEVICE_VALUE = auto()
    HEARTBEAT = auto()
    HEARTBEAT_SYSTEM = auto()


class Span(NamedTuple):
    """An expected range, with its ends. None leaves an end open."""

    low: int | None
    high: int | None


class Rejection(Exception):
    """A failed check: what was examined, what it should have been and what it was."""

    def __init__(
        self, reason: Reason, subject: Subject, expected: object, received: object, message_type: int | None = None
    ) -> None:
        self.reason = reason
        self.subject = subject
        self.expected = expected
        self.received = received
        self.message_type = message_type
