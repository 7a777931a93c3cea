"""Why a packet of a capture gave no RSSP-I frame. Every packet either gives a frame or is counted here."""

from collections import Counter
from enum import StrEnum
from typing import NamedTuple

from cbtc_ci_link.text.language import mark, tr


class UnreadCause(StrEnum):
    """Why a packet gave no frame."""

    OTHER_PROTOCOL = "other_protocol"
    OTHER_UDP = "other_udp"
    HEARTBEAT = "heartbeat"
    FRAGMENT = "fragment"
    OVERLAP = "overlap"
    MALFORMED = "malformed"
    LINK_TYPE = "link_type"
    ENCAPSULATION = "encapsulation"
    HEADERS = "headers"
    CUT = "cut"
    INCOMPLETE = "incomplete"
    UNTIMED = "untimed"
    LIMIT = "limit"


MAX_CHANNELS = 20_000
"""The limit that keeps the memory bounded, whatever the number of senders."""
HARMLESS = (
    UnreadCause.OTHER_PROTOCOL,
    UnreadCause.OTHER_UDP,
    UnreadCause.HEARTBEAT,
    UnreadCause.FRAGMENT,
    UnreadCause.OVERLAP,
)
"""Any other cause may hide a frame, and so is worth a warning."""

_SENTENCES = {
    UnreadCause.OTHER_PROTOCOL: mark("{count} packets of {name}"),
    UnreadCause.OTHER_UDP: mark("{count} packets of UDP that are not RSSP-I"),
    UnreadCause.HEARTBEAT: mark("{count} heartbeats between twins"),
    UnreadCause.FRAGMENT: mark("{count} IP fragments, each read as part of its whole datagram"),
    UnreadCause.OVERLAP: mark("{count} packets that are in another of the files too, and were read once"),
    UnreadCause.MALFORMED: mark("{count} datagrams arrived but are malformed"),
    UnreadCause.LINK_TYPE: mark("{count} packets have link type {name}, which is not read"),
    UnreadCause.ENCAPSULATION: mark("{count} packets of {name} were passed over: that encapsulation is not read"),
    UnreadCause.HEADERS: mark("{count} packets were passed over, since their headers are damaged or cut short"),
    UnreadCause.CUT: mark(
        "{count} packets were cut by the snapshot length or a mirror port, and cannot be checked: capture whole packets"
    ),
    UnreadCause.INCOMPLETE: mark("{count} IP fragments were passed over, since the rest of their datagram is missing"),
    UnreadCause.UNTIMED: mark("{count} packets were passed over, since they are in simple blocks, which have no time"),
    UnreadCause.LIMIT: mark("{count} packets were passed over, beyond the limit of {name} channels"),
}


class Unread(NamedTuple):
    """One kind of packet that gave no frame."""

    cause: UnreadCause
    name: str = ""
    """Of the protocol, link type or limit. It is the same in every language."""

    def describe(self, count: int) -> str:
        """Say that so many packets were of this kind."""
        return tr(_SENTENCES[self.cause], count=count, name=self.name)


UnreadCounts = Counter[Unread]
BEYOND_THE_LIMIT = Unread(UnreadCause.LIMIT, str(MAX_CHANNELS))
