"""Why received bytes were not used: the one error that the frame and packet parsers raise."""

from enum import StrEnum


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


class Rejection(Exception):
    """A failed check: what was examined, what it should have been and what it was."""

    def __init__(self, reason: Reason, subject: str, expected: object, received: object) -> None:
        self.reason = reason
        self.subject = subject
        self.expected = str(expected)
        self.received = str(received)

    def __str__(self) -> str:
        return f"{self.subject}: expected {self.expected}, received {self.received}"

    def fields(self) -> dict[str, str]:
        return {"reason": self.reason, "subject": self.subject, "expected": self.expected, "received": self.received}
