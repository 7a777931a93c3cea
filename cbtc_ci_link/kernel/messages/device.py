"""One device's values, to and from its bits.

A device's bytes are taken as one little-endian number, in which each field has its place. Writing starts from the safe
side and puts in the fields that are given. Reading starts from the safe side too, and takes a field only if its code
is one of the standard's. One illegal code, or a broken rule across fields, puts the whole device on its safe side.
"""

from functools import lru_cache
from typing import NamedTuple

from cbtc_ci_link.kernel.messages import rules
from cbtc_ci_link.kernel.messages.layout import Values
from cbtc_ci_link.kernel.messages.misfit import Flaw, Misfit, with_known_keys
from cbtc_ci_link.kernel.messages.tables import Field, MessageType, Rule

_CACHE_SIZE = 1024


class BadCode(NamedTuple):
    field: Field
    code: int


Faults = tuple[BadCode | Rule, ...]
"""What makes a device illegal."""


class Written(NamedTuple):
    bits: int
    values: Values
    """What the bits really carry, which a rule across fields may have made more restrictive than what was given."""


class Reading(NamedTuple):
    values: Values
    faults: Faults
    substituted: tuple[str, ...]
    """The fields whose value is ours, and not the code on the wire."""


class DeviceCodec:
    """Serves every device with the same type, unused fields and safe side. Its results are shared: never change one."""

    def __init__(self, message: MessageType, reserved_ones: bool, safe_side: Values) -> None:
        self._safe_side = safe_side
        self._rule = message.rule
        self._fields = {field.name: field for field in message.fields}
        self._used = [field for field in message.fields if field.name in safe_side]
        all_bits = (1 << message.bits) - 1
        field_bits = sum(field.default_code << field.shift for field in message.fields)
        used_bits = sum(field.default_code << field.shift for field in self._used)
        # An unused field is sent as its default code, which is all ones.
        self._blank = (all_bits if reserved_ones else field_bits) & ~used_bits
        # A packet has hundreds of devices, but they take few different values.
        self.read = lru_cache(_CACHE_SIZE)(self._read)
        self._cached_write = lru_cache(_CACHE_SIZE)(self._write)

    def write(self, given: object) -> Written:
        """Encode some fields' values, with the safe side for the rest. Raises `Misfit`."""
        wanted = with_known_keys(given, self._fields, ())
        for name, value in wanted.items():
            codes = self._fields[name].codes
            if not isinstance(value, str) or value not in codes:
                raise Misfit(Flaw.UNKNOWN_VALUE, (name,), value, codes)
        return self._cached_write(tuple(wanted.items()))

    def illegal(self, faults: Faults) -> Reading:
        """What a device with these faults reads as."""
        values = dict(self._safe_side)
        for fault in faults:
            if isinstance(fault, BadCode) and fault.field.name == "aspect":
                values["aspect"] = "failed"  # 7.4.3.3, whatever safe side the station file chose
        return Reading(values, faults, tuple(values))

    def _write(self, items: tuple[tuple[str, str], ...]) -> Written:
        wanted = dict(items)
        chosen = {name: wanted.get(name, safe) for name, safe in self._safe_side.items()}
        values = rules.mended(self._rule, chosen, self._safe_side)
        bits = self._blank
        for field in self._used:
            bits |= field.codes[values[field.name]] << field.shift
        return Written(bits, values)

    def _read(self, bits: int) -> Reading:
        on_wire: dict[str, str] = {}
        faults: list[BadCode | Rule] = []
        for field in self._used:
            code = bits >> field.shift & field.default_code
            values_by_code = {known: value for value, known in field.codes.items()}
            if code in values_by_code:
                on_wire[field.name] = values_by_code[code]
            elif code != field.default_code:
                faults.append(BadCode(field, code))
        values = {**self._safe_side, **on_wire}
        if self._rule and rules.is_broken(self._rule, on_wire):
            if self._rule is Rule.FAULT_LOCK_IMPLIES_ROUTE_LOCK:
                values["route_lock"] = "locked"
            else:
                faults.append(self._rule)
        if faults:
            return self.illegal(tuple(faults))
        substituted = tuple(name for name, value in values.items() if on_wire.get(name) != value)
        return Reading(values, (), substituted)


@lru_cache(_CACHE_SIZE)
def device_codec(message: MessageType, reserved_ones: bool, safe_side: tuple[tuple[str, str], ...]) -> DeviceCodec:
    """The codec that all such devices share."""
    return DeviceCodec(message, reserved_ones, dict(safe_side))
