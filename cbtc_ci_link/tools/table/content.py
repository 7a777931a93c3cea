"""What the interface table says in every format: its fingerprint, and its texts for places, codes and directions.

The writers put these texts in their cells, and the parser holds a sheet's cells against them.
"""

from collections.abc import Container
from hashlib import sha256

from cbtc_ci_link.kernel.link.settings import LinkSettings, SystemSettings
from cbtc_ci_link.kernel.messages.layout import Layout
from cbtc_ci_link.kernel.messages.packet import MESSAGE_HEADER
from cbtc_ci_link.kernel.messages.profiles import PROFILES, Field, MessageType
from cbtc_ci_link.text.formats import hex16, printable
from cbtc_ci_link.text.language import clauses, mark, tr
from cbtc_ci_link.text.terms import field_term, kind_term, term
from cbtc_ci_link.tools.table.vocabulary import Column

UNUSED = mark("all ones: unused")
CODES_SHEET = mark("Codes and their meanings")
COUNT_BYTE = MESSAGE_HEADER.size + 1


def table_fingerprint(station: SystemSettings, link: LinkSettings) -> str:
    """The table fingerprint (码位表指纹), which the two ends of a link read to each other.

    It is twelve digits in three groups, such as `0412-9975-3068`: digits sound the same in every accent.

    It leaves out what may rightly differ between the ends or between twins: the stations' names, the safe sides and
    the IP addresses. It stands on signed paper, so what goes in and how it is written must not change.
    """
    ends = sorted(
        (end.id, end.period_ms, end.rssp.address, end.rssp.sid, end.rssp.dataver, _messages(sent))
        for end, sent in ((station, link.send), (link, link.receive))
    )
    agreed = link.send.profile.interface_type, link.data_version, link.protocol_version, link.timeout_ms
    digest = sha256(ascii((agreed, ends)).encode()).digest()
    digits = f"{int.from_bytes(digest) % 10**12:012}"
    return "-".join(digits[start : start + 4] for start in (0, 4, 8))


def _messages(layout: Layout) -> list[object]:
    """What the table fingerprint takes of one direction. These are plain tuples and lists, as `ascii` shows types."""
    messages: list[object] = []
    for message in layout.messages:
        devices = [(each.name, sorted(each.unused), sorted(set(each.overlap_sections))) for each in message.devices]
        messages.append((message.type.code, message.max_bytes, devices))
    return messages


def codes_text(field: Field) -> str:
    """A field's codes with their meanings: `01b occupied; 10b clear`."""

    def code(value: int) -> str:
        return f"0x{value:02X}" if field.width == 8 else f"{value:02b}b"

    return clauses(f"{code(value)} {term('value', name)}" for name, value in field.codes.items())


def place_of(offset: int, width: int, first_byte: int) -> tuple[int, str]:
    """The byte and the bits of what starts `offset` bits into a content."""
    byte, low = divmod(offset, 8)
    return first_byte + byte, f"B{low + width - 1}-B{low}"


def place_text(offset: int, width: int, first_byte: int) -> str:
    byte, bits = place_of(offset, width, first_byte)
    if width > 8:
        return tr("bytes {first} to {last}", first=byte, last=byte + width // 8 - 1)
    return tr("byte {byte}, {bits}", byte=byte, bits=bits)


def kind_text(message: MessageType) -> str:
    return f"{hex16(message.code)} {kind_term(message)}"


def codes_sheet(messages: Container[MessageType]) -> tuple[str, list[str], list[list[str]]]:
    """The note, the header and the rows of the workbook's last sheet."""
    note = tr(
        "Each field's place is within its device, whose bytes count from 1. "
        "In a device that is smaller than a byte, B0 is the lowest of the device's own bits."
    )
    header: list[str] = [
        tr("Interface standard"),
        tr(Column.KIND.value),
        tr("Field of the device"),
        tr("Place in the device"),
        tr(CODES_SHEET),
        tr("Built-in safe side"),
    ]
    body = []
    for profile in PROFILES.values():
        for message in profile.types:
            if message not in messages:
                continue
            for field in message.fields:
                place = place_text(field.shift, field.width, 1)
                safe = term("value", field.safe)
                body.append([profile.name, kind_text(message), field_term(field), place, codes_text(field), safe])
    return note, header, body


def direction_text(direction: str, station: str, neighbour: str) -> str:
    """A direction as our own tables write it: `send: A → B`."""
    source, target = (station, neighbour) if direction == "send" else (neighbour, station)
    return f"{term('direction', direction)}: {source} → {target}"


def reading_note() -> str:
    return tr(
        "Bytes are counted from 1 within a message; byte {byte} is the device count. "
        "All ones is the default code, and any other code not listed is illegal.",
        byte=COUNT_BYTE,
    )


def reason_in_one_line(reason: str) -> str:
    return printable(" ".join(reason.split()))
