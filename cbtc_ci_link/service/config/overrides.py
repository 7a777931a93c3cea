"""Which overrides of the safe side count.

A device's `safe` key replaces the value that a field takes when the link is dead. A slip there would make a fault give
a permissive value. So an override that permits something counts only if the device also has a `reason`. Without one it
is dropped before the settings are made, the profile's safe side applies, and `file_warnings` says so. The file still
opens, since an earlier release accepted it.

A field whose profile lists its restrictive values can have no other safe side at all: `device_checks` refuses the file.
"""

from cbtc_ci_link.kernel.messages.layout import Device
from cbtc_ci_link.kernel.messages.profiles import Field, MessageType, Profile
from cbtc_ci_link.service.config.devices import Direction

FREE_FIELDS = ("lamp", "call_on_lock", "overlap_lock", "direction", "route", "jgj", "request", "close_request", "value")
"""These have no value that is restrictive in every use, so a project chooses their safe side."""


def permits(field: Field, value: str) -> bool:
    """Whether this safe side would permit something on a dead link."""
    if field.name in FREE_FIELDS:
        return False
    return value != field.safe and value not in field.restrictive


def unreasoned(message: MessageType, device: Device) -> list[Field]:
    """The fields whose override permits something and has no reason, and so does not count."""
    if device.reason and device.reason.strip():
        return []
    overridden = [field for field in message.fields if field.name in device.safe]
    return [field for field in overridden if permits(field, device.safe[field.name])]


def drop_unreasoned(direction: Direction, profile: Profile) -> None:
    """Remove each override that does not count from the direction's devices."""
    for message in profile.types:
        entries = getattr(direction, message.kind)
        if message.opaque or entries is None:
            continue
        for entry in entries:
            for field in unreasoned(message, entry.device()):
                del entry.safe[field.name]
