"""As much of a station file as can be read, whatever else is wrong with it.

Checks across keys look at this and not at the finished model, so that one wrong value does not hide another.
What is left out here is wrong in itself, and the model refuses it.
"""

from collections.abc import Iterator
from typing import Any

from cbtc_ci_link.kernel.messages.layout import Device, Layout, MessageLayout
from cbtc_ci_link.kernel.messages.profiles import PROFILES, MessageType, Profile
from cbtc_ci_link.service.config.devices import OPAQUE_BYTES
from cbtc_ci_link.service.config.scalars import UINT32
from cbtc_ci_link.service.config.validation import Keys

DIRECTIONS = ("send", "receive")


def mapping_at(data: Any, *keys: str) -> dict[str, Any]:
    """The mapping under these keys. Empty if something else stands there."""
    for key in keys:
        data = data.get(key) if isinstance(data, dict) else None
    return data if isinstance(data, dict) else {}


def list_of(given: Any) -> list[Any]:
    """The value if it is a list, else an empty one."""
    return given if isinstance(given, list) else []


def neighbours(data: Any) -> Iterator[tuple[Keys, dict[str, Any]]]:
    """Each neighbour, with the keys under which it stands."""
    return ((("neighbours", name), mapping_at(each)) for name, each in mapping_at(data, "neighbours").items())


def stations(data: Any) -> list[tuple[Keys, dict[str, Any]]]:
    """This station, and then its neighbours."""
    return [(("station",), mapping_at(data, "station")), *neighbours(data)]


def sid_of(station: dict[str, Any]) -> list[int | None]:
    """Each lane of a station's SID, or None for one that cannot be read."""
    return [UINT32.read(lane) for lane in list_of(mapping_at(station, "rssp").get("sid"))]


def profile_of(neighbour: dict[str, Any]) -> Profile | None:
    return PROFILES.get(_text(neighbour.get("profile")))


def layout_of(profile: Profile, direction: dict[str, Any]) -> Layout:
    messages = []
    for message in profile.types:
        if message.kind in direction:
            messages.append(_message_layout(message, direction[message.kind]))
    return Layout(profile, tuple(messages))


def _message_layout(message: MessageType, given: Any) -> MessageLayout:
    if message.opaque:
        return MessageLayout(message, max_bytes=OPAQUE_BYTES.read(mapping_at(given).get("max_bytes")) or 0)
    return MessageLayout(message, devices_of(given))


def devices_of(given: Any) -> tuple[Device, ...]:
    """The devices of a list. One whose name cannot be read has an empty name."""
    return tuple(_device(entry) if isinstance(entry, dict) else Device(_text(entry)) for entry in list_of(given))


def _device(entry: dict[str, Any]) -> Device:
    unused = _texts(entry.get("unused"))
    overlap = _texts(entry.get("overlap_sections"))
    safe = {field: value for field, value in mapping_at(entry, "safe").items() if isinstance(value, str)}
    return Device(_text(entry.get("name")), frozenset(unused), safe, overlap, _text(entry.get("reason")))


def _text(given: Any) -> str:
    return given if isinstance(given, str) else ""


def _texts(given: Any) -> tuple[str, ...]:
    return tuple(each for each in list_of(given) if isinstance(each, str))
