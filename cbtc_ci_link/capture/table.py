"""The interface table (码位表) that both parties sign."""

import csv
import io
import re
from collections.abc import Iterator, Sequence

from cbtc_ci_link.link.settings import LinkSettings, SystemSettings
from cbtc_ci_link.messages.layout import Block
from cbtc_ci_link.messages.packet import MESSAGE_HEADER
from cbtc_ci_link.messages.tables import Field
from cbtc_ci_link.text import hex16, hex32, hex_lanes, printable

COLUMNS = (
    "direction 方向",
    "type 类型",
    "index 序号",
    "device 设备",
    "field 字段",
    "byte 字节",
    "bits 位",
    "codes 编码",
    "safe side 安全侧",
)

_FIRST_CONTENT_BYTE = MESSAGE_HEADER.size + 1
_MARKUP = re.compile(r"[\\`*\[\]<>|&~$]|(?<![^\W_])_|_(?![^\W_])")
_FORMULA = re.compile(r"\s*[=+\-@＝＋－＠']")
# What a spreadsheet would turn into another number, a date, a time or a truth value: 01, 1E2, 1/3, 1:30, TRUE.
_CONVERTED = re.compile(r"(?![1-9][0-9]{0,10}\Z)[\s(]*[0-9.][0-9\s.,:/%eE)+\-年月日]*|true|false", re.IGNORECASE)


def codes_text(field: Field) -> str:
    def code(value: int) -> str:
        return f"0x{value:02X}" if field.width == 8 else f"{value:02b}b"

    return "; ".join(f"{code(value)} {name}" for name, value in field.codes.items())


def rows(station: SystemSettings, link: LinkSettings) -> Iterator[tuple[str, ...]]:
    directions = {
        f"send: {station.name} → {link.name}": link.send,
        f"receive: {link.name} → {station.name}": link.receive,
    }
    for direction, layout in directions.items():
        for block in layout.blocks:
            kind = f"{hex16(block.type.code)} {block.type.kind} {block.type.chinese}"
            yield from ((direction, kind, *row) for row in _block_rows(block))


def _block_rows(block: Block) -> Iterator[tuple[str, ...]]:
    if block.type.opaque:
        yield "", "", "data", str(_FIRST_CONTENT_BYTE), "", f"up to {block.max_bytes} bytes", "empty"
    elif not block.devices:
        yield "", "", "count", str(_FIRST_CONTENT_BYTE), "B7-B0", "0x00 no devices", ""
    for index, device in enumerate(block.devices):
        safe_side = block.safe_side(device)
        for field in block.type.fields:
            byte, low = divmod(index * block.type.bits + field.shift, 8)
            place = str(_FIRST_CONTENT_BYTE + 1 + byte), f"B{low + field.width - 1}-B{low}"
            meaning = ("all ones: unused", "")
            if field.name in safe_side:
                reason = f" ({' '.join(device.reason.split())})" if device.reason and field.name in device.safe else ""
                meaning = codes_text(field), safe_side[field.name] + printable(reason)
            yield str(index + 1), device.name, f"{field.name} {field.chinese}", *place, *meaning


def as_csv(station: SystemSettings, links: Sequence[LinkSettings]) -> str:
    """With the byte-order mark that makes Excel read UTF-8, and an apostrophe before any cell that it would alter."""
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(COLUMNS)
    for link in links:
        for row in rows(station, link):
            writer.writerow("'" + cell if _FORMULA.match(cell) or _CONVERTED.fullmatch(cell) else cell for cell in row)
    return "\ufeff" + text.getvalue()


def markdown_table(heading: Sequence[str], body: Sequence[Sequence[object]]) -> str:
    lines = [heading, ["---"] * len(heading), *body]
    return "".join("| " + " | ".join(map(str, line)) + " |\n" for line in lines)


def _escaped(text: object) -> str:
    return _MARKUP.sub(lambda found: {"<": "&lt;", ">": "&gt;", "&": "&amp;"}.get(found[0], "\\" + found[0]), str(text))


def as_markdown(station: SystemSettings, links: Sequence[LinkSettings]) -> str:
    return "\n".join(_link_markdown(station, link) for link in links)


def _link_markdown(station: SystemSettings, link: LinkSettings) -> str:
    ends: tuple[SystemSettings | LinkSettings, ...] = (station, link)
    names = [_escaped(end.name) for end in ends]
    parameters = [
        ("id 联锁ID", *(hex32(end.id) for end in ends)),
        ("period 通信周期", *(f"{end.period_ms} ms" for end in ends)),
        ("RSSP-I address 地址", *(hex16(end.rssp.address) for end in ends)),
        ("SID", *(hex_lanes(end.rssp.sid)[1:-1] for end in ends)),
        ("DATAVER", *(hex_lanes(end.rssp.dataver)[1:-1] for end in ends)),
        ("signed 签字", "", ""),
        ("date 日期", "", ""),
    ]
    return (
        f"# Interface table 码位表: {names[0]} and {names[1]}\n\n"
        f"Profile {link.send.profile.name} ({hex16(link.send.profile.interface_type)}), "
        f"data version {hex32(link.data_version)}, protocol version {link.protocol_version}, "
        f"TTimeOut {link.timeout_ms} ms.\n"
        f"Bytes are counted from 1 within a message; byte {_FIRST_CONTENT_BYTE} is the device count. "
        "All ones is the default code, and any other code not listed is illegal.\n\n"
        f"{markdown_table(COLUMNS, [[*map(_escaped, row)] for row in rows(station, link)])}\n"
        f"{markdown_table(('', *names), parameters)}"
    )
