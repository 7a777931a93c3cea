"""Why a packet of a capture gave no RSSP-I frame."""

from collections import Counter
from enum import StrEnum
from typing import NamedTuple

from cbtc_ci_link.text.language import mark, tr


class Cause(StrEnum):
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


MOST_CHANNELS = 20_000
HARMLESS = (Cause.OTHER_PROTOCOL, Cause.OTHER_UDP, Cause.HEARTBEAT, Cause.FRAGMENT, Cause.OVERLAP)
"""Any other cause may hide a frame, and so is worth a warning."""

_WORDS = {
    Cause.OTHER_PROTOCOL: mark("{count} packets of {name}"),
    Cause.OTHER_UDP: mark("{count} packets of UDP that are not RSSP-I"),
    Cause.HEARTBEAT: mark("{count} heartbeats between twins"),
    Cause.FRAGMENT: mark("{count} IP fragments, each read as part of its whole datagram"),
    Cause.OVERLAP: mark("{count} packets that are in another of the files too, and were read once"),
    Cause.MALFORMED: mark("{count} datagrams arrived but are malformed"),
    Cause.LINK_TYPE: mark("{count} packets have link type {name}, which is not read"),
    Cause.ENCAPSULATION: mark("{count} packets of {name} were passed over: that encapsulation is not read"),
    Cause.HEADERS: mark("{count} packets were passed over, since their headers are damaged or cut short"),
    Cause.CUT: mark(
        "{count} packets were cut by the snapshot length or a mirror port, and cannot be checked: capture whole packets"
    ),
    Cause.INCOMPLETE: mark("{count} IP fragments were passed over, since the rest of their datagram is missing"),
    Cause.UNTIMED: mark("{count} packets were passed over, since they are in simple blocks, which have no time"),
    Cause.LIMIT: mark("{count} packets were passed over, beyond the limit of {name} channels"),
}


class Unread(NamedTuple):
    cause: Cause
    name: str = ""
    """Of the protocol, link type or limit. It is the same in every language."""

    def words(self, count: int) -> str:
        return tr(_WORDS[self.cause], count=count, name=self.name)


Tally = Counter[Unread]
BEYOND_THE_LIMIT = Unread(Cause.LIMIT, str(MOST_CHANNELS))
