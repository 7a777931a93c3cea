"""One device's values, to and from its bits."""

from collections.abc import Callable, Mapping
from functools import lru_cache
from typing import NamedTuple, TypeVar

from cbtc_ci_link.messages import rules
from cbtc_ci_link.messages.layout import Values
from cbtc_ci_link.messages.misfit import Flaw, Misfit, with_known_keys
from cbtc_ci_link.messages.tables import Field, MessageType, Rule

Bits = str
"""Binary digits, the most significant first. As text, devices of any width are joined alike."""

Writings = Mapping[tuple[str, ...], tuple[Bits, Values]]

_REMEMBERED = 1024
_Key = TypeVar("_Key")
_Value = TypeVar("_Value")


class BadCode(NamedTuple):
    field: Field
    code: int


Faults = tuple[BadCode | Rule, ...]
"""What makes a device illegal."""


class _Memo(dict[_Key, _Value]):
    def __init__(self, work_out: Callable[[_Key], _Value]) -> None:
        self._work_out = work_out

    def __missing__(self, key: _Key) -> _Value:
        if len(self) >= _REMEMBERED:
            self.clear()
        return self.setdefault(key, self._work_out(key))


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
        self.readings = _Memo(self._read)
        """By the device's bits."""
        self.writings = _Memo(self._writings_of)
        """By the names of the fields that are given, and then by their values."""

    def write(self, given: object) -> tuple[Bits, Values]:
        """The bits for some fields' values, and the values that those bits really carry. Raises `Misfit`."""
        wanted = with_known_keys(given, self._fields, ())
        for name, word in wanted.items():
            if not isinstance(word, str) or word not in self._fields[name].codes:
                raise Misfit(Flaw.UNKNOWN_VALUE, (name,), word, self._fields[name].codes)
        chosen = {name: wanted.get(name, safe) for name, safe in self.safe_side.items()}
        values = rules.mended(self._message.rule, chosen, self.safe_side)
        number = self._blank | sum(field.codes[values[field.name]] << field.shift for field in self._used)
        return f"{number:0{self._message.bits}b}", values

    def _writings_of(self, names: tuple[str, ...]) -> Writings:
        return _Memo(lambda words: self.write(dict(zip(names, words))))

    def _read(self, number: int) -> tuple[Values, Faults]:
        """An illegal device reads as its safe side."""
        rule = self._message.rule
        sent: dict[str, str] = {}
        bad_codes: dict[str, BadCode] = {}
        for field in self._used:
            code = number >> field.shift & field.default_code
            word = next((word for word, known in field.codes.items() if known == code), None)
            if word is not None:
                sent[field.name] = word
            elif code != field.default_code:
                bad_codes[field.name] = BadCode(field, code)
        faults: Faults = tuple(bad_codes.values())
        if rule and rules.is_broken(rule, sent):
            if rule is Rule.FAULT_LOCK_IMPLIES_ROUTE_LOCK:
                sent["route_lock"] = "locked"
            else:
                faults += (rule,)
        if "aspect" in bad_codes:  # 7.4.3.3, whatever safe side the station file chose
            return {**self.safe_side, "aspect": "failed"}, faults
        return self.safe_side if faults else {**self.safe_side, **sent}, faults


@lru_cache(_REMEMBERED)
def device_codec(message: MessageType, reserved_ones: bool, safe_side: tuple[tuple[str, str], ...]) -> DeviceCodec:
    return DeviceCodec(message, reserved_ones, dict(safe_side))
