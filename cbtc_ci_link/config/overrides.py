"""Which overrides of the safe side count."""

from collections.abc import Iterator

from cbtc_ci_link.config.devices import Direction
from cbtc_ci_link.config.validation import Keys
from cbtc_ci_link.messages.tables import Field, Profile
from cbtc_ci_link.text import quoted

FREE_FIELDS = ("lamp", "call_on_lock", "overlap_lock", "direction", "route", "jgj", "request", "close_request", "value")
"""These have no value that is restrictive in every use, so a project chooses their safe side."""


def permits(field: Field, value: str) -> bool:
    """Whether this safe side would permit something on a dead link."""
    return value != field.safe and value not in field.restrictive and field.name not in FREE_FIELDS


def drop_unreasoned(direction: Direction, profile: Profile) -> Iterator[tuple[Keys, str]]:
    """Take out each override that permits something and has no reason, and give a warning for it."""
    for message in profile.types:
        for index, entry in enumerate(() if message.opaque else getattr(direction, message.kind) or ()):
            if not entry.safe or (entry.reason or "").strip():
                continue
            for field in message.fields:
                if permits(field, value := entry.safe.get(field.name, field.safe)):
                    del entry.safe[field.name]
                    yield (
                        (message.kind, index, "safe", field.name),
                        f"on a dead link {quoted(entry.name)} would be {value}, which permits something, so the "
                        f"built-in {field.safe} is used instead: if {value} is right here, give the device a reason",
                    )
