"""One link: what is sent to a neighbour, and whether anything may be exchanged with it at all."""

from cbtc_ci_link.kernel.link.agreement import WITHHOLDING, Agreement, fingerprint
from cbtc_ci_link.kernel.link.clock import CycleClock
from cbtc_ci_link.kernel.link.events import AgreementChanged, Event, Sent, Transmit
from cbtc_ci_link.kernel.link.reception import Reception
from cbtc_ci_link.kernel.link.settings import LinkSettings, SystemSettings
from cbtc_ci_link.kernel.messages.codec import Codec, Encoded
from cbtc_ci_link.kernel.messages.packet import NO_ECHO, Header, build_packet, fold
from cbtc_ci_link.kernel.rssp.frames import Role, build
from cbtc_ci_link.kernel.rssp.sender import Sender


class Link:
    def __init__(self, settings: LinkSettings, station: SystemSettings, sender: Sender) -> None:
        self.settings = settings
        self.reception = Reception(settings, station, sender)
        self.fingerprint = fingerprint(station, settings)
        self.agreement = Agreement.AGREED
        self.safe_side = self.sent = Codec(settings.send).safe
        self._station_id = station.id
        self._period_ms = station.period_ms
        self._sender = sender
        self._has_overrides = any(device.safe for block in settings.send.blocks for device in block.devices)

    def agree(self, now: float, clock: CycleClock, agreement: Agreement) -> list[Event]:
        if agreement is self.agreement:
            return []
        self.agreement, self.reception.withheld = agreement, agreement in WITHHOLDING
        return [AgreementChanged(self.settings.name, agreement), *self.reception.advance(now, clock)]

    def send(
        self, now: float, clock: CycleClock, cycle: int, role: Role, content: Encoded | None, only_main: bool
    ) -> list[Event]:
        """This cycle's packet, the same bytes on every channel (6.3.1, 7.2.1).

        Without `content` the safe side goes out in a snapshot's place. `only_main` says that this system is main, and
        that its twin does not send this cycle as main too.
        """
        settings, withheld = self.settings, self.reception.withheld
        header = self._header(now, clock, cycle)
        if content is None or withheld:
            content = self.safe_side
            self.reception.echo_proof.reset()
        elif header.is_blind or not only_main:  # The neighbour may not use this packet (7.2.4, 6.3.2).
            self.reception.echo_proof.reset()
        else:
            self.reception.echo_proof.sent(cycle)
        frame = self._sender.rsd(settings.rssp.address, cycle, role, build_packet(header, content.body))
        events: list[Event] = [Transmit(settings.routes, build(frame)), self.reception.update(cycle)]
        if content.body != self.sent.body:
            self.sent = content
            events.append(Sent(settings.name, content.state))
        return events

    def _header(self, now: float, clock: CycleClock, cycle: int) -> Header:
        peer_sequence, sequence_at_receipt = self.reception.echo(now, clock)
        # From a file that may be wrong, an override may land on another device. Without an echo it is not used (7.2.4).
        if self.reception.withheld and self._has_overrides:
            peer_sequence = sequence_at_receipt = NO_ECHO
        return Header(
            interface_type=self.settings.send.profile.interface_type,
            source=self._station_id,
            target=self.settings.id,
            data_version=self.settings.data_version,
            sequence=fold(cycle),
            period_ms=self._period_ms,
            peer_sequence=peer_sequence,
            sequence_at_receipt=sequence_at_receipt,
            protocol_version=self.settings.protocol_version,
        )
