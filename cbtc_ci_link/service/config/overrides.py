"""Which overrides of the safe side count."""

from cbtc_ci_link.kernel.messages.layout import Device
from cbtc_ci_link.kernel.messages.profiles import Field, MessageType, Profile
from cbtc_ci_link.service.config.devices import Direction

FREE_FIELDS = ("lamp", "call_on_lock", "overlap_lock", "direction", "route", "jgj", "request", "close_request", "value")
"""These have no value that is restrictive in every use, so a project chooses their safe side."""


def permits(field: Field, value: str) -> bool:
    """Whether this safe side would permit something on a dead link."""
    return value != field.safe and value not in field.restrictive and field.name not in FREE_FIELDS


def unreasoned(message: MessageType, device: Device) -> list[Field]:
    """The fields whose override permits something and has no reason, and so does not count."""
    if not device.safe or (device.reason or "").strip():
        return []
    return [field for field in message.fields if permits(field, device.safe.get(field.name, field.safe))]


def drop_unreasoned(direction: Direction, profile: Profile) -> None:
    for message in profile.types:
        for entry in () if message.opaque else getattr(direction, message.kind) or ():
            for field in unreasoned(message, entry.device()):
                del entry.safe[field.name]
