"""How the tester departs from a sound station for a while."""

from collections.abc import Callable, Collection
from dataclasses import dataclass
from typing import TypeVar

from cbtc_ci_link.kernel.link.settings import Network
from cbtc_ci_link.kernel.messages.packet import Header
from cbtc_ci_link.kernel.rssp.codes import crc16
from cbtc_ci_link.kernel.rssp.frames import Rsd

_Part = TypeVar("_Part")


def _unchanged(part: _Part) -> _Part:
    return part


@dataclass(frozen=True)
class Conduct:
    """Both systems follow it. Otherwise a neighbour that wrongly reads a standby's data would fail every case."""

    # Each alters one stage of an RSD. The later stages are made to fit, so a frame has only the one fault.
    header: Callable[[Header], Header] = _unchanged
    body: bytes | None = None
    packet: Callable[[bytes], bytes] = _unchanged
    counter: Callable[[int], int] = _unchanged
    frame: Callable[[Rsd], Rsd] = _unchanged
    datagram: Callable[[bytes], bytes] = _unchanged

    networks: Collection[Network] = tuple(Network)
    standby_sends: bool = True
    copies: int = 1
    frame_of: Callable[[int, Network], int] = lambda cycle, _: cycle
    """Which cycle's frame a network carries in this cycle."""
    answer: Callable[[bytes], bytes] | None = _unchanged
    """Alters our SSRs. With None, no SSE is answered."""


SOUND = Conduct()
SILENT = Conduct(networks=())


def resealed(datagram: bytes, at: int, new: bytes) -> bytes:
    """A frame with other bytes in one place, and a CRC-16 that fits them."""
    body = datagram[:at] + new + datagram[at + len(new) : -2]
    return body + crc16(body).to_bytes(2, "little")
