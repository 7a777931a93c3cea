"""One link: the packet that is sent to a neighbour in each cycle.

The packet carries the interlocking's snapshot, or the safe side if there is none. It also carries the safe side while
the link is withheld: the twins' station files differ for it, or have not been compared yet. Nothing that is received is
used then either. The receiving direction is in `reception`.
"""

from cbtc_ci_link.kernel.link.clock import CycleClock
from cbtc_ci_link.kernel.link.events import Agreement, AgreementChanged, Event, Sent, Transmit
from cbtc_ci_link.kernel.link.heartbeat import fingerprint
from cbtc_ci_link.kernel.link.reception import Reception
from cbtc_ci_link.kernel.link.settings import LinkSettings, SystemSettings
from cbtc_ci_link.kernel.messages.codec import Codec, Encoded
from cbtc_ci_link.kernel.messages.packet import NO_ECHO, Header, build_packet, sequence_of_cycle
from cbtc_ci_link.kernel.rssp.connection import Sender
from cbtc_ci_link.kernel.rssp.frames import Role, build

WITHHOLDING = (Agreement.UNCHECKED, Agreement.SUSPECT)
"""In these only the safe side is exchanged."""


class Link:
    """All that joins this system to one neighbour."""

    def __init__(self, settings: LinkSettings, station: SystemSettings, sender: Sender) -> None:
        self.settings = settings
        self.reception = Reception(settings, station, sender)
        self.fingerprint = fingerprint(station, settings)
        self.agreement = Agreement.AGREED
        self.safe_side = self.sent = Codec(settings.send).safe
        self._station_id = station.id
        self._period_ms = station.period_ms
        self._sender = sender
        self._has_overrides = any(device.safe for message in settings.send.messages for device in message.devices)

    def agree(self, now: float, clock: CycleClock, agreement: Agreement) -> list[Event]:
        """Take what is now known of the twin's file, and withhold the link or release it."""
        if agreement is self.agreement:
            return []
        self.agreement = agreement
        self.reception.withheld = agreement in WITHHOLDING
        return [AgreementChanged(self.settings.name, agreement), *self.reception.advance(now, clock)]

    def send(
        self, now: float, clock: CycleClock, cycle: int, role: Role, content: Encoded | None, only_main: bool
    ) -> list[Event]:
        """This cycle's packet, the same bytes on every channel (6.3.1, 7.2.1) but those that `RsdPause` leaves out.

        Without `content` the safe side goes out in a snapshot's place. `only_main` says that this system is main, and
        that its twin does not send this cycle as main too.
        """
        settings = self.settings
        header = self._header(now, clock, cycle)
        if content is None or self.reception.withheld:
            content = self.safe_side
            self.reception.echo_proof.reset()
        elif header.has_no_echo or not only_main:  # The neighbour may not use this packet (7.2.4, 6.3.2).
            self.reception.echo_proof.reset()
        else:
            self.reception.echo_proof.sent(cycle)
        frame = self._sender.rsd(settings.rssp.address, cycle, role, build_packet(header, content.body))
        channels = self.reception.rsd_pause.open_channels(now, settings.channels)
        events: list[Event] = [Transmit(channels, build(frame)), self.reception.update(cycle)]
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
            sequence=sequence_of_cycle(cycle),
            period_ms=self._period_ms,
            peer_sequence=peer_sequence,
            sequence_at_receipt=sequence_at_receipt,
            protocol_version=self.settings.protocol_version,
        )
