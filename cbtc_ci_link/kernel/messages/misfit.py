"""Why a state cannot be sent: the one error that encoding raises."""

from collections.abc import Collection, Mapping
from enum import Enum, auto
from typing import Any


class Flaw(Enum):
    NO_OBJECT = auto()
    UNKNOWN_KEY = auto()
    UNKNOWN_VALUE = auto()
    NO_HEX = auto()
    TOO_LONG = auto()


class Misfit(Exception):
    """`path` is as much of kind, device and field as leads to what was `given`."""

    def __init__(self, flaw: Flaw, path: tuple[str, ...], given: object, allowed: Collection[str] | int = ()) -> None:
        self.flaw = flaw
        self.path = path
        self.given = given
        self.allowed = allowed


def with_known_keys(given: object, known: Mapping[str, object], path: tuple[str, ...]) -> Mapping[str, Any]:
    if not isinstance(given, dict):
        raise Misfit(Flaw.NO_OBJECT, path, given)
    if not given.keys() <= known.keys():
        raise Misfit(Flaw.UNKNOWN_KEY, path, next(key for key in given if key not in known), known)
    return given
