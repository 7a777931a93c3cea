"""The devices of one message, to and from its content.

The content is a count byte and then the devices, in the station file's order. Taken as one little-endian number, the
first device has the lowest bits, and what is left of the last byte is ones.

One rule reaches across devices: a signal's overlap is valid only while its sections are locked for it. Sections have a
lower message type than signals, so they are in the `earlier` state by the time that a signal needs them.
"""

from collections.abc import Mapping
from typing import NamedTuple

from cbtc_ci_link.kernel.messages.device import Faults, Reading, device_codec
from cbtc_ci_link.kernel.messages.layout import Block, Device, State, Values
from cbtc_ci_link.kernel.messages.misfit import Misfit, with_known_keys
from cbtc_ci_link.kernel.messages.rules import overlap_unfounded
from cbtc_ci_link.kernel.messages.tables import Profile, Rule


class Illegal(NamedTuple):
    kind: str
    device: str
    faults: Faults


class BlockCodec:
    def __init__(self, block: Block, profile: Profile) -> None:
        self._type = block.type
        self._devices = block.devices
        self._overlap_kind = profile.overlap_kind
        self._codecs = {
            device.name: device_codec(block.type, profile.reserved_ones, tuple(block.safe_side(device).items()))
            for device in block.devices
        }

    def write(self, given: object, earlier: State) -> tuple[bytes, Mapping[str, Values]]:
        """The content, and the values that it really carries. Raises `Misfit`."""
        wanted = with_known_keys(given, self._codecs, (self._type.kind,))
        state = {}
        number = shift = 0
        for device in self._devices:
            codec = self._codecs[device.name]
            try:
                written = codec.write(wanted.get(device.name, {}))
            except Misfit as misfit:
                path = (self._type.kind, device.name, *misfit.path)
                raise Misfit(misfit.flaw, path, misfit.given, misfit.allowed) from None
            if device.overlap_sections and self._lacks_its_sections(device, written.values, earlier):
                written = codec.write({**written.values, "overlap": "invalid"})
            state[device.name] = written.values
            number |= written.bits << shift
            shift += self._type.bits
        size = self._type.content_size(len(self._devices)) - 1
        padding = (1 << 8 * size) - (1 << shift)
        return bytes([len(self._devices)]) + (number | padding).to_bytes(size, "little"), state

    def read(self, content: bytes, earlier: State) -> dict[str, Reading]:
        """Each device of a content whose count and size are right."""
        readings = {}
        number = int.from_bytes(content[1:], "little")
        mask = (1 << self._type.bits) - 1
        for device in self._devices:
            codec = self._codecs[device.name]
            reading = codec.read(number & mask)
            if device.overlap_sections and self._lacks_its_sections(device, reading.values, earlier):
                reading = codec.illegal((Rule.OVERLAP_NEEDS_ITS_SECTIONS,))
            readings[device.name] = reading
            number >>= self._type.bits
        return readings

    def _lacks_its_sections(self, signal: Device, values: Values, earlier: State) -> bool:
        sections = [earlier[self._overlap_kind][name] for name in signal.overlap_sections]
        return overlap_unfounded(values, sections)
