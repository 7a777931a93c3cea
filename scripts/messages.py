"""The manual's page on messages, from the tables that the codec reads."""

from collections.abc import Iterator

from cbtc_ci_link.kernel.messages.profiles import PROFILES, Profile
from cbtc_ci_link.text.formats import hex16, markdown_table
from cbtc_ci_link.tools.table.content import codes_text

_INTRODUCTION = """\
# Messages (报文)

Made by `make docs`. These names are used in station files, on the provider socket, in logs and in scenarios.

A packet (通用信息包) is a header of 31 bytes and then one message for each kind in the station file, in rising order
of type; on receipt any order will do. A message is its length, its type, two zero bytes, a count, and the devices in
the station file's order. All of it is big-endian. Devices smaller than a byte fill it from bit 0, and ones pad the rest.
`city_data` and `vendor_data` have no count; they are written as lower-case hex, and their safe side is empty.

All ones in a field is the default code (默认值). It is what an `unused` field is sent as, and in any other field it
reads as the safe side (安全侧). A code that is not listed is illegal (非法). Reserved bits are never checked.

The standards fix the safe side of occupancy and of aspects. The others are this project's choice of the value that
permits least: check them against your interlocking, and [override them](station-file.md#another-safe-side) where they
differ. Some fields have no value that is restrictive in every use, and even `occupied` is permissive to a three-point
check (三点检查). So an interlocking must look at the link's `state` as well as at its values.
The two profiles use some of the same type numbers with different layouts, and even with opposite codes.

## Rules across fields

| rule | a sender that is given otherwise | a receiver |
| --- | --- | --- |
| `fault_lock: locked` needs `route_lock: locked` | sends `route_lock: locked` | CTCS-2 takes the section as illegal; CAMET reads `route_lock: locked` |
| `overlap: valid` needs `overlap_lock: locked` in all the signal's `overlap_sections` | sends `overlap: invalid` | takes the signal as illegal |
| in CAMET, `lamp: dark` needs `red`, `yellow` or `green` | sends the signal's safe side | takes the signal as illegal |

A `fault_lock` that a snapshot leaves out is `locked`, so `route_lock: unlocked` gets through only beside
`fault_lock: unlocked`. `ctcs2-cbtc` carries exactly one power-on lock, if any.
"""  # noqa: E501


def page() -> str:
    return "\n".join([_INTRODUCTION, *map(_section, PROFILES.values())])


def _section(profile: Profile) -> str:
    heading = ("type", "kind", "bits each", "field", "byte.bits", "codes", "safe side")
    return (
        f"## `{profile.name}`\n\nInterface type {hex16(profile.interface_type)}. "
        f"Reserved bits are sent as {'ones' if profile.reserved_ones else 'zeros'}. "
        f"An overlap is made of `{profile.overlap_kind}`.\n\n{markdown_table(heading, list(_rows(profile)))}"
    )


def _rows(profile: Profile) -> Iterator[tuple[object, ...]]:
    for message in profile.types:
        start: tuple[object, ...] = hex16(message.code), f"`{message.kind}` {message.chinese}", message.bits or ""
        if message.opaque:
            yield *start, "", "", "opaque bytes", "empty"
        for field in message.fields:
            place = f"{field.byte}.{field.low_bit + field.width - 1}-{field.low_bit}"
            yield *start, f"`{field.name}` {field.chinese}", place, codes_text(field), field.safe
            start = "", "", ""
