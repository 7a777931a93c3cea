"""One device's values, to and from its bits."""

from functools import lru_cache
from typing import NamedTuple

from cbtc_ci_link.messages import rules
from cbtc_ci_link.messages.layout import Values
from cbtc_ci_link.messages.tables import MessageType
from cbtc_ci_link.text import choices, quoted


class StateError(ValueError):
    """A state to send names something that the layout does not have."""


class Reading(NamedTuple):
    values: Values
    fault: str | None = None
    """Why the device is illegal; `values` is then its safe side."""
    only_aspect: bool = False
    """The fault is an illegal aspect and nothing else."""


class DeviceCodec:
    """Serves every device with the same type, unused fields and safe side, and remembers what it has worked out."""

    def __init__(self, message: MessageType, reserved_ones: bool, safe_side: Values) -> None:
        self.safe_side = safe_side
        self._message = message
        self._fields = {field.name: field for field in message.fields}
        self._used = [field for field in message.fields if field.name in safe_side]
        everything = (1 << message.bits) - 1
        occupied = sum(field.default_code << field.shift for field in message.fields)
        used = sum(field.default_code << field.shift for field in self._used)
        self._blank = (everything if reserved_ones else occupied) & ~used
        self.read = lru_cache(maxsize=1024)(self._read)
        self._write = lru_cache(maxsize=1024)(self._encode)

    def write(self, given: object) -> tuple[int, Values]:
        """The bits for a provider's values, and the values that they really carry."""
        if not isinstance(given, dict):
            raise StateError(f"expected an object of fields, not {quoted(given)}")
        try:
            return self._write(tuple(given.items()))
        except TypeError:
            raise StateError("each field takes one word as its value, not a list or an object") from None

    def _encode(self, given: tuple[tuple[str, str], ...]) -> tuple[int, Values]:
        chosen = dict(self.safe_side)
        for name, value in given:
            if name not in self._fields:
                raise StateError(f"unknown field {quoted(name)}: {choices(name, self._fields)}")
            if value not in self._fields[name].codes:
                raise StateError(f"{name} cannot be {quoted(value)}: use one of {', '.join(self._fields[name].codes)}")
            if name in chosen:
                chosen[name] = value
        values = rules.mended(self._message.rule, chosen, self.safe_side)
        return self._blank | sum(field.codes[values[field.name]] << field.shift for field in self._used), values

    def _read(self, bits: int) -> Reading:
        sent: dict[str, str] = {}
        illegal: dict[str, str] = {}
        for field in self._used:
            code = bits >> field.shift & field.default_code
            name = next((name for name, known in field.codes.items() if known == code), None)
            if name is not None:
                sent[field.name] = name
            elif code != field.default_code:
                illegal[field.name] = f"{field.name} code {code:0{field.width}b}b"
        rule = rules.broken(self._message.rule, sent)
        faults = [*illegal.values(), rule] if rule else [*illegal.values()]
        if not faults:
            return Reading({**self.safe_side, **sent})
        if "aspect" in illegal:  # 7.4.3.3, whatever safe side the station file chose
            return Reading({**self.safe_side, "aspect": "failed"}, ", ".join(faults), len(faults) == 1)
        return Reading(self.safe_side, ", ".join(faults))


@lru_cache(maxsize=256)
def device_codec(message: MessageType, reserved_ones: bool, safe_side: tuple[tuple[str, str], ...]) -> DeviceCodec:
    return DeviceCodec(message, reserved_ones, dict(safe_side))
