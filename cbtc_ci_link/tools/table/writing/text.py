"""The interface table (码位表) as Markdown and as CSV: a row for each field of each device."""

import csv
import io
import re
from collections.abc import Iterator, Sequence

from cbtc_ci_link.kernel.link.settings import LinkSettings, SystemSettings
from cbtc_ci_link.kernel.messages.layout import MessageLayout
from cbtc_ci_link.text.formats import csv_text, hex16, hex32, hex_lanes, markdown_table
from cbtc_ci_link.text.language import tr
from cbtc_ci_link.text.terms import field_term, kind_term, term
from cbtc_ci_link.tools.table.content import (
    COUNT_BYTE,
    UNUSED,
    codes_text,
    direction_text,
    place_of,
    reading_note,
    reason_in_one_line,
    table_fingerprint,
)
from cbtc_ci_link.tools.table.vocabulary import NO_DEVICES, OUR_CSV_HEADINGS, is_altered

_MARKUP = re.compile(r"[\\`*\[\]<>|&~$]|(?<![^\W_])_|_(?![^\W_])")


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
