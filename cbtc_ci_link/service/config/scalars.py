"""The single values of a user's file: numbers and names, each with advice for the ways in which people mistype it."""

import re
import unicodedata
from typing import Annotated, NamedTuple

from pydantic import PlainValidator, WithJsonSchema

from cbtc_ci_link.service.config.typos import half_width
from cbtc_ci_link.text.formats import quoted
from cbtc_ci_link.text.language import tr

MAX_NAME = 128

_MAX_DIGITS = 40
_NUMBER = re.compile("0|[1-9][0-9]*|0[xX][0-9a-fA-F]+")


def described(value: object) -> str:
    """A value from a file, as an error message names it."""
    if value is None:
        return tr("an empty value")
    if isinstance(value, dict):
        return tr("keys with values")
    return tr("a list") if isinstance(value, list) else quoted(value)


class Range(NamedTuple):
    """The whole numbers from `low` to `high`, written in decimal, or in hex with 0x."""

    low: int
    high: int
    in_hex: bool = False
    """Whether parameter sheets give this number in hex."""

    def parse(self, text: object) -> int:
        """The number. Raises `ValueError`, with advice."""
        if not isinstance(text, str) or not _NUMBER.fullmatch(text):
            raise ValueError(self._advice(text))
        value = self.read(text)
        if value is None:
            if self.in_hex and self.read(f"0x{text}") is not None:
                raise ValueError(self._hex_advice(text, text))
            raise ValueError(tr("{text} is out of range: use {limits}", text=quoted(text), limits=self._limits()))
        return value

    def read(self, text: object) -> int | None:
        """The number, or None for what `parse` refuses."""
        if not isinstance(text, str) or len(text) > _MAX_DIGITS or not _NUMBER.fullmatch(text):
            return None
        value = int(text, 0)
        return value if self.low <= value <= self.high else None

    def annotations(self) -> tuple[PlainValidator, WithJsonSchema]:
        """What makes a model's field take this range."""
        as_text = {"type": "string", "pattern": f"^({_NUMBER.pattern})$"}
        schema = {"anyOf": [{"type": "integer", "minimum": self.low, "maximum": self.high}, as_text]}
        return PlainValidator(lambda text: self.parse(text)), WithJsonSchema(schema)

    def _limits(self) -> str:
        low, high = (f"{self.low:#x}", f"0x{self.high:X}") if self.in_hex else (self.low, self.high)
        return tr("{low} to {high}", low=low, high=high)

    def _hex_advice(self, text: str, digits: str) -> str:
        return tr("{text} looks like hex, which needs 0x before it: write 0x{digits}", text=quoted(text), digits=digits)

    def _advice(self, given: object) -> str:
        text = given if isinstance(given, str) and len(given) <= _MAX_DIGITS else ""
        if re.fullmatch("0[0-9]+", text):
            facts = {"text": quoted(text), "digits": text, "decimal": int(text)}
            if self.in_hex:
                return tr(
                    "{text} has a leading zero, which is ambiguous: write 0x{digits} if it is hex, "
                    "as parameter sheets give it",
                    **facts,
                )
            return tr("{text} has a leading zero, which is ambiguous: write {decimal}, or 0x… for hex", **facts)
        # A multiplication sign for the x, a letter for the zero, digits in groups, or the unit.
        meant = re.sub("^[0Oo][×xX]", "0x", re.sub(r"[\s,_]|(?i:ms|毫秒)$", "", half_width(text)))
        if self.read(meant) is not None:
            return tr("{text} is not a plain number: write {meant}", text=quoted(text), meant=meant)
        digits = meant.rstrip("Hh")
        if self.in_hex and self.read(f"0x{digits}") is not None:
            return self._hex_advice(text, digits)
        return tr(
            "expected a number from {limits}, decimal or hex with 0x, not {given}",
            limits=self._limits(),
            given=described(given),
        )


def number(low: int, high: int, *, in_hex: bool = False) -> tuple[PlainValidator, WithJsonSchema]:
    """The annotations of a field whose range nothing else needs."""
    return Range(low, high, in_hex).annotations()


UINT32 = Range(0, 0xFFFF_FFFF, in_hex=True)
RSSP_ADDRESS = Range(0, 0xFFFF, in_hex=True)
OWN_PERIOD = Range(250, 500)
NEIGHBOUR_PERIOD = Range(100, 1000)
TIMEOUT = Range(300, 6000)
DEFAULT_PERIOD_MS = 250


def _name(text: object) -> str:
    if not isinstance(text, str) or not text.strip():
        raise ValueError(tr("expected a name, not {given}", given=described(text)))
    if len(text) > MAX_NAME:
        raise ValueError(tr("the name {name} is longer than {most} characters", name=quoted(text), most=MAX_NAME))
    visible = re.sub("(?<=[^\0-\x7f])[\u200c\u200d](?=[^\0-\x7f])", "", text)  # Joiners belong to some scripts.
    if not visible.isprintable() and any(unicodedata.category(c) in ("Cc", "Cf", "Cs", "Zl", "Zp") for c in visible):
        raise ValueError(tr("the name {name} holds an invisible or control character: remove it", name=quoted(text)))
    return text


Name = Annotated[str, PlainValidator(_name), WithJsonSchema({"type": ["string", "number", "boolean", "null"]})]
