"""The devices of one message, to and from its content.

The loops over devices are written with `map` and `zip`, which run without the interpreter: a packet has hundreds.
"""

from collections.abc import Iterable, Mapping
from functools import reduce
from itertools import repeat
from operator import getitem, iconcat, itemgetter
from struct import unpack
from typing import Any, NamedTuple

from cbtc_ci_link.messages.device import Bits, Faults, Writings, device_codec
from cbtc_ci_link.messages.layout import Block, State, Values
from cbtc_ci_link.messages.misfit import Misfit, with_known_keys
from cbtc_ci_link.messages.rules import overlap_unfounded
from cbtc_ci_link.messages.tables import Profile, Rule

_first, _second = itemgetter(0), itemgetter(1)


class Illegal(NamedTuple):
    kind: str
    device: str
    faults: Faults


class BlockCodec:
    """Sections have a lower type than signals, so they are in the `earlier` state by the time a signal needs them."""

    def __init__(self, block: Block, profile: Profile) -> None:
        self._type = block.type
        self._overlap_kind = profile.overlap_kind
        self._codecs = {
            device.name: device_codec(block.type, profile.reserved_ones, tuple(block.safe_side(device).items()))
            for device in block.devices
        }
        self._readings = [codec.readings for codec in self._codecs.values()]
        self._overlaps = {d.name: (i, d.overlap_sections) for i, d in enumerate(block.devices) if d.overlap_sections}
        self._size = block.type.content_size(len(block.devices)) - 1
        self._last: tuple[object, list[Writings]] = None, []
        """Which fields the last state gave for each device, which seldom changes, and their writings."""

    def write(self, given: object, earlier: State) -> tuple[bytes, Mapping[str, Values]]:
        """The content, and the values that it really carries. Raises `Misfit`."""
        wanted = with_known_keys(given, self._codecs, (self._type.kind,))
        try:
            written = self._write_all(list(map(wanted.get, self._codecs, repeat({}))))
        except (Misfit, TypeError):  # One at a time, to find the device.
            raise next(filter(None, map(self._misfit, wanted, wanted.values()))) from None
        for name, (index, sections) in self._overlaps.items():
            if self._unfounded(values := written[index][1], sections, earlier):
                written[index] = self._codecs[name].write({**values, "overlap": "invalid"})
        bits = "".join(map(_first, reversed(written))).rjust(8 * self._size, "1")
        content = bytes([len(written)]) + int("0" + bits, 2).to_bytes(self._size, "little")
        return content, dict(zip(self._codecs, map(_second, written)))

    def read(self, content: bytes, earlier: State) -> tuple[Mapping[str, Values], list[Illegal]]:
        """For a content whose count and size are right."""
        readings = list(map(getitem, self._readings, _numbers(content[1:], self._type.bits)))
        for name, (index, sections) in self._overlaps.items():
            if self._unfounded(readings[index][0], sections, earlier):
                readings[index] = self._codecs[name].safe_side, (Rule.OVERLAP_NEEDS_ITS_SECTIONS,)
        faulty = zip(self._codecs, readings) if any(map(_second, readings)) else ()
        illegal = [Illegal(self._type.kind, name, faults) for name, (_, faults) in faulty if faults]
        return dict(zip(self._codecs, map(_first, readings))), illegal

    def _write_all(self, given: list[Any]) -> list[tuple[Bits, Values]]:
        last_shape, writings = self._last
        if (shape := (list(map(len, given)), reduce(iconcat, given, list[str]()))) != last_shape:
            writings = [codec.writings[tuple(each)] for codec, each in zip(self._codecs.values(), given)]
            self._last = shape, writings
        return list(map(getitem, writings, map(tuple, map(dict.values, given))))

    def _misfit(self, name: str, given: object) -> Misfit | None:
        try:
            self._codecs[name].write(given)
        except Misfit as misfit:
            return Misfit(misfit.flaw, (self._type.kind, name, *misfit.path), misfit.given, misfit.allowed)
        return None

    def _unfounded(self, signal: Values, sections: tuple[str, ...], earlier: State) -> bool:
        return overlap_unfounded(signal, (earlier[self._overlap_kind][name] for name in sections))


def _numbers(packed: bytes, width: int) -> Iterable[int]:
    """Each device's bits, and those of the padding. The first device's are the least significant."""
    if width == 16:  # The commonest by far.
        return unpack(f"<{len(packed) // 2}H", packed)
    number = int.from_bytes(packed, "little")
    return [number >> shift & (1 << width) - 1 for shift in range(0, 8 * len(packed), width)]
