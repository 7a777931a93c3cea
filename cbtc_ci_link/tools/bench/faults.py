"""The bench's faults. Each stays on until it is turned off, and any of them may be on together.

Some only take a path away, and the packets that remain are sound. The others make packets that the neighbour must
reject. A neighbour that lacks the check will read those, so they carry the safe side and never the values that are set.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import StrEnum

from cbtc_ci_link.kernel.link.settings import Network, SystemSettings
from cbtc_ci_link.kernel.messages.packet import Header
from cbtc_ci_link.kernel.rssp.codes import join
from cbtc_ci_link.kernel.rssp.frames import Rsd, SystemId
from cbtc_ci_link.text.language import mark, tr
from cbtc_ci_link.tools.conform.faults import wrong_crc16, wrong_data_version, wrong_protocol_version, wrong_source_id


class Fault(StrEnum):
    """A fault, by its key in the API."""

    NETWORK_A = "network_a"
    NETWORK_B = "network_b"
    SYSTEM_I = "system_i"
    SYSTEM_II = "system_ii"
    SILENCE = "silence"
    LOSS = "loss"
    DELAY = "delay"
    TWO_MAINS = "two_mains"
    FROZEN_COUNTER = "frozen_counter"
    CRC16 = "crc16"
    SAFETY_CODE = "safety_code"
    STATION_ID = "station_id"
    DATA_VERSION = "data_version"
    PROTOCOL_VERSION = "protocol_version"


LOSS_PERCENT = range(1, 101)
DELAY_MS = range(1, 10_001)

PATH_FAULTS = {
    Fault.NETWORK_A: mark("Network A off"),
    Fault.NETWORK_B: mark("Network B off"),
    Fault.SYSTEM_I: mark("System I off"),
    Fault.SYSTEM_II: mark("System II off"),
    Fault.SILENCE: mark("Silence"),
    Fault.LOSS: mark("Loss"),
    Fault.DELAY: mark("Delay"),
}
PACKET_FAULTS = {
    Fault.TWO_MAINS: mark("Two mains"),
    Fault.FROZEN_COUNTER: mark("Frozen counter"),
    Fault.CRC16: mark("Wrong CRC-16"),
    Fault.SAFETY_CODE: mark("Wrong safety code"),
    Fault.STATION_ID: mark("Wrong id"),
    Fault.DATA_VERSION: mark("Wrong data version"),
    Fault.PROTOCOL_VERSION: mark("Wrong protocol version"),
}
TITLES = PATH_FAULTS | PACKET_FAULTS

_OF_NETWORK = {Network.A: Fault.NETWORK_A, Network.B: Fault.NETWORK_B}
_OF_SYSTEM = {SystemId.I: Fault.SYSTEM_I, SystemId.II: Fault.SYSTEM_II}
_BOTH_LANES = join(1, 1)


@dataclass(frozen=True)
class Faults:
    """The faults that are on, and the amounts of the two that have one."""

    on: frozenset[Fault] = frozenset()
    loss_percent: int = 50
    delay_ms: int = 1000

    @property
    def delay_s(self) -> float:
        return self.delay_ms / 1000 if Fault.DELAY in self.on else 0.0

    def title(self, fault: Fault) -> str:
        """A fault in words, with its amount."""
        if fault is Fault.LOSS:
            return tr("Lose {percent}% of packets", percent=self.loss_percent)
        if fault is Fault.DELAY:
            return tr("Delay frames by {ms} ms", ms=self.delay_ms)
        return tr(TITLES[fault])

    def titles(self) -> list[str]:
        """Those that are on, in words."""
        return [self.title(fault) for fault in Fault if fault in self.on]

    def is_off(self, system: SystemId) -> bool:
        return _OF_SYSTEM[system] in self.on

    def cuts(self, system: SystemId, network: Network) -> bool:
        """Whether this system of ours neither sends nor receives on this network."""
        return self.is_off(system) or _OF_NETWORK[network] in self.on

    def loses(self, cycle: int) -> bool:
        """Whether this cycle's packet is lost. Losses are spread evenly, so that a test can be repeated."""
        return Fault.LOSS in self.on and cycle * self.loss_percent % 100 < self.loss_percent

    def spoil_packets(self, station: SystemSettings) -> bool:
        """Whether the neighbour may have to reject our packets, so that they must carry the safe side."""
        link = station.links[0]
        # The delay that the neighbour works out from the echo may exceed ours by a period of each end.
        is_too_late = Fault.DELAY in self.on and self.delay_ms + station.period_ms + link.period_ms >= link.timeout_ms
        return is_too_late or not self.on.isdisjoint(PACKET_FAULTS)

    def alter_header(self, header: Header) -> Header:
        if Fault.STATION_ID in self.on:
            header = header._replace(source=wrong_source_id(header))
        if Fault.DATA_VERSION in self.on:
            header = header._replace(data_version=wrong_data_version(header))
        if Fault.PROTOCOL_VERSION in self.on:
            header = header._replace(protocol_version=wrong_protocol_version(header))
        return header

    def alter_frame(self, frame: Rsd) -> Rsd:
        return frame._replace(code=frame.code ^ _BOTH_LANES) if Fault.SAFETY_CODE in self.on else frame

    def alter_datagram(self, datagram: bytes) -> bytes:
        return wrong_crc16(datagram) if Fault.CRC16 in self.on else datagram


def impossible_faults(systems: Sequence[SystemSettings]) -> set[Fault]:
    """The faults of a network or a system that the station file does not have."""
    networks = {channel.network for system in systems for channel in system.links[0].channels}
    names = {system.system for system in systems}
    impossible = {fault for network, fault in _OF_NETWORK.items() if network not in networks}
    impossible |= {fault for system, fault in _OF_SYSTEM.items() if system not in names}
    if len(systems) == 1:
        impossible.add(Fault.TWO_MAINS)
    return impossible
