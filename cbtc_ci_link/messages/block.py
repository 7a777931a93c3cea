"""The devices of one message, to and from its content.

The loops over devices are written with `map` and `zip`, which run without the interpreter: a packet has hundreds.
"""

from collections.abc import Mapping
from functools import lru_cache
from itertools import compress, repeat
from operator import call, itemgetter
from typing import Any, NamedTuple

from cbtc_ci_link.messages.device import Bits, Faults, device_codec
from cbtc_ci_link.messages.layout import Block, State, Values
from cbtc_ci_link.messages.misfit import Flaw, Misfit, with_known_keys
from cbtc_ci_link.messages.packet import MAX_DEVICES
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
        self._readers = [codec.read for codec in self._codecs.values()]
        self._writers = [codec.write for codec in self._codecs.values()]
        self._overlaps = {d.name: (i, d.overlap_sections) for i, d in enumerate(block.devices) if d.overlap_sections}
        self._size = block.type.content_size(len(block.devices)) - 1

    def write(self, given: object, earlier: State) -> tuple[bytes, Mapping[str, Values]]:
        """The content, and the values that it really carries. Raises `Misfit`."""
        written = self._write_each(with_known_keys(given, self._codecs, (self._type.kind,)))
        for name, (index, sections) in self._overlaps.items():
            if self._unfounded(values := written[index][1], sections, earlier):
                mended = {**values, "overlap": "invalid"}
                written[index] = self._codecs[name].write(tuple(mended), tuple(mended.values()))
        bits = "".join(map(_first, reversed(written))).rjust(8 * self._size, "1")
        content = bytes([len(written)]) + int("0" + bits, 2).to_bytes(self._size, "little")
        return content, dict(zip(self._codecs, map(_second, written), strict=True))

    def read(self, content: bytes, earlier: State) -> tuple[Mapping[str, Values], list[Illegal]]:
        """For a content whose count and size are right."""
        bits = f"{int.from_bytes(content[1:], 'little'):0{8 * self._size}b}"
        readings = list(map(call, self._readers, map(bits.__getitem__, _places(self._type.bits))))
        for name, (index, sections) in self._overlaps.items():
            if self._unfounded(readings[index][0], sections, earlier):
                readings[index] = self._codecs[name].safe_side, (Rule.OVERLAP_NEEDS_ITS_SECTIONS,)
        faulty = compress(zip(self._codecs, readings, strict=True), map(_second, readings))
        illegal = [Illegal(self._type.kind, name, faults) for name, (_, faults) in faulty]
        return dict(zip(self._codecs, map(_first, readings), strict=True)), illegal

    def _write_each(self, wanted: Mapping[str, object]) -> list[tuple[Bits, Values]]:
        given: list[Any] = list(map(wanted.get, self._codecs, repeat({})))
        written: list[tuple[Bits, Values]] = []
        try:
            written += map(call, self._writers, map(tuple, given), map(tuple, map(dict.values, given)))
        except (Misfit, TypeError) as error:
            path, culprit = (self._type.kind, list(self._codecs)[len(written)]), given[len(written)]
            if isinstance(error, Misfit):
                raise Misfit(error.flaw, path + error.path, error.given, error.allowed) from None
            raise Misfit(Flaw.NO_WORD if isinstance(culprit, dict) else Flaw.NO_OBJECT, path, culprit) from None
        return written

    def _unfounded(self, signal: Values, sections: tuple[str, ...], earlier: State) -> bool:
        return overlap_unfounded(signal, (earlier[self._overlap_kind][name] for name in sections))


@lru_cache
def _places(width: int) -> list[slice]:
    """Where each device's bits stand among a message's: the first device's are the least significant."""
    return [slice(-(index + 1) * width, -index * width or None) for index in range(MAX_DEVICES)]
