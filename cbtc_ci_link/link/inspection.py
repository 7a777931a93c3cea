"""The checks of a received packet against the station file."""

from cbtc_ci_link.link.settings import LinkSettings, OnIllegal
from cbtc_ci_link.messages.codec import Codec, Decoded
from cbtc_ci_link.messages.packet import Header, read_body, read_header
from cbtc_ci_link.rejection import Reason, Rejection
from cbtc_ci_link.text import hex16, hex32


class Inspector:
    """State seldom changes from one packet to the next, so a body that repeats is not decoded again."""

    def __init__(self, settings: LinkSettings, station_id: int) -> None:
        self.codec = Codec(settings.receive)
        self._settings = settings
        self._station_id = station_id
        self._interface_type = settings.receive.profile.interface_type
        self._body: bytes | None = None
        self._content: Decoded | Rejection = Decoded(self.codec.safe.state, ())

    def open(self, packet: bytes) -> Header:
        """The checks that come before the packet's age: its header and its lengths."""
        header = read_header(packet)
        self._check_header(header)
        body = read_body(packet)
        if body != self._body:
            self._body, self._content = body, self._decode(body)
        if isinstance(self._content, Rejection) and self._content.reason is Reason.LENGTH:
            raise self._content.with_traceback(None)
        return header

    def content(self) -> Decoded:
        """The checks that come last, on the packet just opened: its layout and its values."""
        if isinstance(self._content, Rejection):
            raise self._content.with_traceback(None)
        return self._content

    def _check_header(self, header: Header) -> None:
        settings = self._settings
        kind, source, target, data_version, _, _, _, _, protocol_version = header
        if kind != self._interface_type:
            raise Rejection(Reason.INTERFACE_TYPE, "interface type", hex16(self._interface_type), hex16(kind))
        if source != settings.id:
            raise Rejection(Reason.STATION_ID, "source id", hex32(settings.id), hex32(source))
        if target != self._station_id:
            raise Rejection(Reason.STATION_ID, "destination id", hex32(self._station_id), hex32(target))
        if data_version != settings.data_version:
            raise Rejection(Reason.DATA_VERSION, "data version", hex32(settings.data_version), hex32(data_version))
        if protocol_version != settings.protocol_version:
            raise Rejection(Reason.PROTOCOL_VERSION, "protocol version", settings.protocol_version, protocol_version)

    def _decode(self, body: bytes) -> Decoded | Rejection:
        try:
            decoded = self.codec.decode(body)
        except Rejection as rejection:
            return rejection
        if self._settings.on_illegal is OnIllegal.DISCARD:
            for illegal in decoded.illegal:
                # 7.4.3.3: in CTCS-2 an illegal aspect reads as a failed lamp, and costs no packet.
                if not (illegal.only_aspect and self._settings.receive.profile.tolerates_illegal):
                    subject = f"{illegal.kind}.{illegal.device}"
                    return Rejection(Reason.ILLEGAL_VALUE, subject, "a legal value", illegal.fault)
        return decoded
