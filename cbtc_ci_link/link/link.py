"""One link: what is sent to a neighbour, and whether anything may be exchanged with it at all."""

from cbtc_ci_link.link.agreement import WITHHOLDING, Agreement, fingerprint
from cbtc_ci_link.link.clock import CycleClock
from cbtc_ci_link.link.events import AgreementChanged, Event, Sent, Transmit
from cbtc_ci_link.link.reception import Reception
from cbtc_ci_link.link.settings import LinkSettings, SystemSettings
from cbtc_ci_link.messages.codec import Codec, Encoded
from cbtc_ci_link.messages.packet import NO_ECHO, build_packet, fold
from cbtc_ci_link.rssp.frames import Role, build
from cbtc_ci_link.rssp.running_crc import RunningCrc16, RunningCrc32
from cbtc_ci_link.rssp.sender import Sender


class Link:
    def __init__(self, settings: LinkSettings, station: SystemSettings, sender: Sender) -> None:
        self.settings = settings
        self.reception = Reception(settings, station, sender)
        self.fingerprint = fingerprint(station, settings)
        self.agreement = Agreement.AGREED
        self.safe_side = self.sent = Codec(settings.send).safe
        self._addressing = settings.send.profile.interface_type, station.id, settings.id, settings.data_version
        self._period_ms = station.period_ms
        self._sender = sender
        self._crc16, self._crc32 = RunningCrc16(), RunningCrc32()
        self._has_overrides = any(device.safe for block in settings.send.blocks for device in block.devices)

    def agree(self, now: float, clock: CycleClock, agreement: Agreement) -> list[Event]:
        if agreement is self.agreement:
            return []
        if self.reception.withheld:
            self.reception.usable_since = now
        self.agreement, self.reception.withheld = agreement, agreement in WITHHOLDING
        return [AgreementChanged(self.settings.name, agreement), *self.reception.advance(now, clock)]

    def send(self, now: float, clock: CycleClock, cycle: int, role: Role, content: Encoded | None) -> list[Event]:
        """This cycle's packet, the same bytes on every channel (6.3.1, 7.2.1). No content means the safe side."""
        settings, withheld = self.settings, self.reception.withheld
        if content is None or withheld:
            content = self.safe_side
        # From a file that may be wrong, an override may land on another device. Without an echo it is not used (7.2.4).
        echo = (NO_ECHO, NO_ECHO) if withheld and self._has_overrides else self.reception.echo(now, clock)
        header = *self._addressing, fold(cycle), self._period_ms, *echo, settings.protocol_version
        packet = build_packet(header, content.body)
        frame = self._sender.rsd(settings.rssp.address, cycle, role, packet, self._crc32.lanes)
        transmit = tuple.__new__(Transmit, (settings.routes, build(frame, self._crc16.of)))
        events: list[Event] = [transmit, self.reception.update(cycle)]
        if content.body != self.sent.body:
            self.sent = content
            events.append(Sent(settings.name, content.state))
        return events
