"""The interface table (码位表) as Markdown and as CSV: a row for each field of each device."""

import csv
import io
import re
from collections.abc import Container, Iterator, Sequence

from cbtc_ci_link.kernel.link.settings import LinkSettings, SystemSettings
from cbtc_ci_link.kernel.messages.layout import MessageLayout
from cbtc_ci_link.kernel.messages.packet import MESSAGE_HEADER
from cbtc_ci_link.kernel.messages.profiles import PROFILES, Field, MessageType
from cbtc_ci_link.text.formats import csv_text, hex16, hex32, hex_lanes, markdown_table, printable
from cbtc_ci_link.text.language import clauses, mark, tr
from cbtc_ci_link.text.terms import field_term, kind_term, term
from cbtc_ci_link.tools.table.fingerprint import table_fingerprint
from cbtc_ci_link.tools.table.vocabulary import NO_DEVICES, OUR_CSV_HEADINGS, Column, is_altered

UNUSED = mark("all ones: unused")
CODES_SHEET = mark("Codes and their meanings")
COUNT_BYTE = MESSAGE_HEADER.size + 1
_MARKUP = re.compile(r"[\\`*\[\]<>|&~$]|(?<![^\W_])_|_(?![^\W_])")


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


def _with_chinese(shown: str, chinese: str) -> str:
    """A name with the Chinese one after it, unless it is the Chinese one."""
    return " ".join(dict.fromkeys((shown, chinese)))


def _field_rows(station: SystemSettings, link: LinkSettings) -> Iterator[tuple[str, ...]]:
    """A link's rows, with a cell for each of `OUR_CSV_HEADINGS`."""
    for direction, layout in (("send", link.send), ("receive", link.receive)):
        direction_cell = direction_text(direction, station.name, link.name)
        for message in layout.messages:
            kind = f"{hex16(message.type.code)} {_with_chinese(kind_term(message.type), message.type.chinese)}"
            for row in _message_rows(message):
                yield direction_cell, kind, *row


def _message_rows(message: MessageLayout) -> Iterator[tuple[str, ...]]:
    if message.type.opaque:
        size = tr("up to {count} bytes", count=message.max_bytes)
        yield "", "", tr("data"), str(COUNT_BYTE), "", size, tr("empty")
    elif not message.devices:
        yield "", "", tr("count"), str(COUNT_BYTE), "B7-B0", "0x00 " + tr(NO_DEVICES), ""
    for index, device in enumerate(message.devices):
        safe_side = message.safe_side(device)
        for field in message.type.fields:
            byte, bits = place_of(index * message.type.bits + field.shift, field.width, COUNT_BYTE + 1)
            if field.name in safe_side:
                codes = codes_text(field)
                safe = term("value", safe_side[field.name])
                if device.reason and field.name in device.safe:
                    safe += f" ({reason_in_one_line(device.reason)})"
            else:
                codes = tr(UNUSED)
                safe = ""
            field_name = _with_chinese(field_term(field), field.chinese)
            yield str(index + 1), device.name, field_name, str(byte), bits, codes, safe


def as_csv(station: SystemSettings, links: Sequence[LinkSettings]) -> str:
    """The table as CSV, with the byte-order mark that makes Excel read UTF-8."""
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(tr(heading) for heading in OUR_CSV_HEADINGS)
    for link in links:
        for direction, kind, index, name, *rest in _field_rows(station, link):
            # Every other cell starts with our own words.
            writer.writerow([direction, kind, index, csv_text(name, force=is_altered(name)), *rest])
    return "\ufeff" + text.getvalue()


def _escaped(text: object) -> str:
    """A text that Markdown shows as it is."""
    return _MARKUP.sub(lambda found: {"<": "&lt;", ">": "&gt;", "&": "&amp;"}.get(found[0], "\\" + found[0]), str(text))


def as_markdown(station: SystemSettings, links: Sequence[LinkSettings]) -> str:
    return "\n".join(_link_markdown(station, link) for link in links)


def _link_markdown(station: SystemSettings, link: LinkSettings) -> str:
    ends: tuple[SystemSettings | LinkSettings, ...] = (station, link)
    names = [_escaped(end.name) for end in ends]
    parameters = [
        (tr("id 联锁标识"), *(hex32(end.id) for end in ends)),
        (tr("period 通信周期"), *(f"{end.period_ms} ms" for end in ends)),
        (tr("RSSP-I address 地址"), *(hex16(end.rssp.address) for end in ends)),
        ("SID", *(hex_lanes(end.rssp.sid)[1:-1] for end in ends)),
        ("DATAVER", *(hex_lanes(end.rssp.dataver)[1:-1] for end in ends)),
        (tr("signed 签字"), "", ""),
        (tr("date 日期"), "", ""),
    ]
    summary = tr(
        "Profile {profile} ({type}), data version {data}, protocol version {protocol}, TTimeOut {timeout} ms, "
        "fingerprint {fingerprint}.",
        profile=link.send.profile.name,
        type=hex16(link.send.profile.interface_type),
        data=hex32(link.data_version),
        protocol=link.protocol_version,
        timeout=link.timeout_ms,
        fingerprint=table_fingerprint(station, link),
    )
    title = tr("Interface table 码位表: {station} and {neighbour}", station=names[0], neighbour=names[1])
    headings = [tr(heading) for heading in OUR_CSV_HEADINGS]
    rows = [[_escaped(cell) for cell in row] for row in _field_rows(station, link)]
    return (
        f"# {title}\n\n"
        f"{summary}\n{reading_note()}\n\n"
        f"{markdown_table(headings, rows)}\n"
        f"{markdown_table(('', *names), parameters)}"
    )
