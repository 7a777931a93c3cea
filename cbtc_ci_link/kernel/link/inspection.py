"""The checks of a received packet against the station file."""

from struct import pack

from cbtc_ci_link.kernel.link.settings import LinkSettings, OnIllegal
from cbtc_ci_link.kernel.messages.block import Illegal
from cbtc_ci_link.kernel.messages.codec import Codec, Decoded
from cbtc_ci_link.kernel.messages.device import BadCode
from cbtc_ci_link.kernel.messages.packet import Header, read_body, read_header
from cbtc_ci_link.kernel.rejection import Reason, Rejection, Subject


class Inspector:
    """State seldom changes from one packet to the next, so a body that repeats is not decoded again."""

    def __init__(self, settings: LinkSettings, station_id: int) -> None:
        self._settings = settings
        self._station_id = station_id
        self._profile = settings.receive.profile
        self._codec = Codec(settings.receive)
        self._body: bytes | None = None
        self.safe_side = Decoded(self._codec.safe.state, (), {})
        self._content: Decoded | Rejection = self.safe_side
        self.addressing = pack(">HII", self._profile.interface_type, settings.id, station_id)
        """How every packet of this link starts. Other links may have the same RSSP-I constants, but never this."""

    def header(self, packet: bytes) -> Header:
        """Raises `Rejection` unless the packet is of this link."""
        header = read_header(packet)
        interface_type = self._profile.interface_type
        if header.interface_type != interface_type:
            raise Rejection(Reason.INTERFACE_TYPE, Subject.INTERFACE_TYPE, interface_type, header.interface_type)
        if header.source != self._settings.id:
            raise Rejection(Reason.STATION_ID, Subject.SOURCE_ID, self._settings.id, header.source)
        if header.target != self._station_id:
            raise Rejection(Reason.STATION_ID, Subject.TARGET_ID, self._station_id, header.target)
        return header

    def content(self, header: Header, packet: bytes) -> Decoded | Rejection:
        """Raises for a wrong version or length. A wrong layout or value is returned: the packet's age comes first."""
        ours = self._settings
        if header.data_version != ours.data_version:
            raise Rejection(Reason.DATA_VERSION, Subject.DATA_VERSION, ours.data_version, header.data_version)
        if header.protocol_version != ours.protocol_version:
            raise Rejection(
                Reason.PROTOCOL_VERSION, Subject.PROTOCOL_VERSION, ours.protocol_version, header.protocol_version
            )
        body = read_body(packet)
        if body != self._body:
            self._body, self._content = body, self._decode(body)
        return self._content

    def _decode(self, body: bytes) -> Decoded | Rejection:
        try:
            decoded = self._codec.decode(body)
        except Rejection as rejection:
            if rejection.reason is Reason.LENGTH:
                raise
            return rejection
        if self._settings.on_illegal is OnIllegal.DISCARD:
            for illegal in decoded.illegal:
                if not (self._profile.tolerates_illegal and _only_its_aspect(illegal)):
                    return Rejection(Reason.ILLEGAL_VALUE, Subject.DEVICE_VALUE, None, illegal)
        return decoded


def _only_its_aspect(illegal: Illegal) -> bool:
    """7.4.3.3: in CTCS-2 an illegal aspect reads as a failed lamp, and costs no packet."""
    return all(isinstance(fault, BadCode) and fault.field.name == "aspect" for fault in illegal.faults)
