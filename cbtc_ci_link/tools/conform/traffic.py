"""What passed between the tester and the neighbour during one case."""

from dataclasses import dataclass, field
from typing import NamedTuple

from cbtc_ci_link.kernel.link.settings import ChannelAddress
from cbtc_ci_link.kernel.messages.packet import Header
from cbtc_ci_link.kernel.rssp.frames import Rsd, Sse, Ssr

MOST_DATAGRAMS = 20_000
"""Received in one case. A sound neighbour sends a few hundred, so what comes beyond this is a flood, and is ignored."""
MOST_STRAYS = 2000
"""What comes from other addresses is kept only up to here, so that it cannot crowd the neighbour out."""


class Datagram(NamedTuple):
    time: float
    outbound: bool
    source: tuple[str, int]
    target: tuple[str, int]
    data: bytes
    channel: ChannelAddress | None
    """None if it came from an address that is none of the neighbour's."""
    altered: bool = False
    """Whether it is what the case is about, and not the link's ordinary traffic."""


class Packet(NamedTuple):
    """The first copy of a packet from the neighbour's main."""

    time: float
    number: int
    """Of its datagram in the case's capture, from 1."""
    frame: Rsd
    header: Header
    echo_sent_at: float | None
    """When the packet that it echoes left us; None if we sent no such packet."""


class Sent(NamedTuple):
    time: float
    sequences: tuple[int, int]
    """The one in the packet, and the one that it would have if the case had not altered it."""


@dataclass(slots=True)
class Traffic:
    datagrams: list[Datagram] = field(default_factory=list)
    packets: list[Packet] = field(default_factory=list)
    sent: list[Sent] = field(default_factory=list)
    requests: list[tuple[float, Sse]] = field(default_factory=list)
    answers: list[tuple[int, Ssr]] = field(default_factory=list)
    """The neighbour's, each with the number of its datagram."""
    answered_at: list[float] = field(default_factory=list)
    """When we answered an SSE."""
    disturbed: bool = False
    """Whether the tester itself was held up."""

    def since(self, time: float) -> list[Packet]:
        return [packet for packet in self.packets if packet.time > time]
