"""The interface table (码位表) as Markdown and as CSV: a row for each field of each device."""

import csv
import io
import re
from collections.abc import Iterator, Sequence

from cbtc_ci_link.commissioning.fingerprint import table_fingerprint
from cbtc_ci_link.language import clauses, mark, tr
from cbtc_ci_link.link.settings import LinkSettings, SystemSettings
from cbtc_ci_link.messages.layout import Block
from cbtc_ci_link.messages.packet import MESSAGE_HEADER
from cbtc_ci_link.messages.tables import Field
from cbtc_ci_link.terms import field_term, kind_term, term
from cbtc_ci_link.text import hex16, hex32, hex_lanes, markdown_table, printable

_COLUMNS = (
    mark("direction 方向"),
    mark("type 类型"),
    mark("index 序号"),
    mark("device 设备"),
    mark("field 字段"),
    mark("byte 字节"),
    mark("bits 位"),
    mark("codes 编码"),
    mark("safe side 安全侧"),
)

COUNT_BYTE = MESSAGE_HEADER.size + 1
_MARKUP = re.compile(r"[\\`*\[\]<>|&~$]|(?<![^\W_])_|_(?![^\W_])")
_FORMULA = re.compile(r"\s*[=+\-@＝＋－＠']")
# What a spreadsheet would turn into another number, a date, a time or a truth value: 01, 1E2, 1/3, 1:30, TRUE.
_CONVERTED = re.compile(r"(?![1-9][0-9]{0,10}\Z)[\s(]*[0-9.][0-9\s.,:/%eE)+\-年月日]*|true|false", re.IGNORECASE)


def codes_text(field: Field) -> str:
    def code(value: int) -> str:
        return f"0x{value:02X}" if field.width == 8 else f"{value:02b}b"

    return clauses(f"{code(value)} {term('value', name)}" for name, value in field.codes.items())


def place_of(offset: int, width: int, first_byte: int) -> tuple[int, str]:
    """The byte and the bits of what starts `offset` bits into a content."""
    byte, low = divmod(offset, 8)
    return first_byte + byte, f"B{low + width - 1}-B{low}"


def direction_text(direction: str, station: str, neighbour: str) -> str:
    source, target = (station, neighbour) if direction == "send" else (neighbour, station)
    return f"{term('direction', direction)}: {source} → {target}"


def reading_note() -> str:
    return tr(
        "Bytes are counted from 1 within a message; byte {byte} is the device count. "
        "All ones is the default code, and any other code not listed is illegal.",
        byte=COUNT_BYTE,
    )


def _with_chinese(shown: str, chinese: str) -> str:
    return " ".join(dict.fromkeys((shown, chinese)))


def rows(station: SystemSettings, link: LinkSettings) -> Iterator[tuple[str, ...]]:
    for direction, layout in (("send", link.send), ("receive", link.receive)):
        for block in layout.blocks:
            kind = f"{hex16(block.type.code)} {_with_chinese(kind_term(block.type), block.type.chinese)}"
            yield from ((direction_text(direction, station.name, link.name), kind, *row) for row in _block_rows(block))


def _block_rows(block: Block) -> Iterator[tuple[str, ...]]:
    if block.type.opaque:
        yield "", "", tr("data"), str(COUNT_BYTE), "", tr("up to {count} bytes", count=block.max_bytes), tr("empty")
    elif not block.devices:
        yield "", "", tr("count"), str(COUNT_BYTE), "B7-B0", "0x00 " + tr("no devices"), ""
    for index, device in enumerate(block.devices):
        safe_side = block.safe_side(device)
        for field in block.type.fields:
            byte, bits = place_of(index * block.type.bits + field.shift, field.width, COUNT_BYTE + 1)
            meaning: tuple[str, str] = tr("all ones: unused"), ""
            if field.name in safe_side:
                reason = f" ({' '.join(device.reason.split())})" if device.reason and field.name in device.safe else ""
                meaning = codes_text(field), term("value", safe_side[field.name]) + printable(reason)
            yield (
                str(index + 1),
                device.name,
                _with_chinese(field_term(field), field.chinese),
                str(byte),
                bits,
                *meaning,
            )


def as_csv(station: SystemSettings, links: Sequence[LinkSettings]) -> str:
    """With the byte-order mark that makes Excel read UTF-8, and an apostrophe before any cell that it would alter."""
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(map(tr, _COLUMNS))
    for link in links:
        for row in rows(station, link):
            writer.writerow("'" + cell if _FORMULA.match(cell) or _CONVERTED.fullmatch(cell) else cell for cell in row)
    return "\ufeff" + text.getvalue()


def _escaped(text: object) -> str:
    return _MARKUP.sub(lambda found: {"<": "&lt;", ">": "&gt;", "&": "&amp;"}.get(found[0], "\\" + found[0]), str(text))


def as_markdown(station: SystemSettings, links: Sequence[LinkSettings]) -> str:
    return "\n".join(_link_markdown(station, link) for link in links)


def _link_markdown(station: SystemSettings, link: LinkSettings) -> str:
    ends: tuple[SystemSettings | LinkSettings, ...] = (station, link)
    names = [_escaped(end.name) for end in ends]
    parameters = [
        (tr("id 联锁ID"), *(hex32(end.id) for end in ends)),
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
    return (
        f"# {tr('Interface table 码位表: {station} and {neighbour}', station=names[0], neighbour=names[1])}\n\n"
        f"{summary}\n{reading_note()}\n\n"
        f"{markdown_table([*map(tr, _COLUMNS)], [[*map(_escaped, row)] for row in rows(station, link)])}\n"
        f"{markdown_table(('', *names), parameters)}"
    )
