"""The interface table as a workbook to print and sign. Needs the extra `sheets`.

All about a link is on one sheet, so that it survives being saved as CSV, and nothing is hidden: what is read back is
what was signed.
"""

from collections.abc import Iterator, Sequence
from typing import Any

from openpyxl import Workbook

from cbtc_ci_link import __version__
from cbtc_ci_link.kernel.link.settings import LinkSettings
from cbtc_ci_link.kernel.messages.profiles import PROFILES, MessageType
from cbtc_ci_link.service.config.devices import DeviceEntry, Opaque
from cbtc_ci_link.service.config.raw import DIRECTIONS
from cbtc_ci_link.service.config.resolve import system_settings
from cbtc_ci_link.service.config.station import StationFile
from cbtc_ci_link.text.language import listed, tr
from cbtc_ci_link.text.terms import field_term, term
from cbtc_ci_link.tools.output.workbook import Sheet, Value, new_workbook
from cbtc_ci_link.tools.station_files.writing import file_data
from cbtc_ci_link.tools.table.content import (
    CODES_SHEET,
    COUNT_BYTE,
    codes_sheet,
    direction_text,
    kind_text,
    place_text,
    reading_note,
    table_fingerprint,
)
from cbtc_ci_link.tools.table.parameters import FINGERPRINT, HEADER, NAME, PARAMETERS, Scope, value_at, value_text
from cbtc_ci_link.tools.table.vocabulary import (
    DETAIL_COLUMNS,
    NO_DEVICES,
    REQUIRED_COLUMNS,
    Column,
    is_altered,
    name_warning,
)

_WIDTHS = (21, 20, 7, 14, 26, 10, 10, 15, 16)
_EXACT_WIDTH = 9


def table_workbook(file: StationFile, neighbours: Sequence[str]) -> Workbook:
    """A workbook with a sheet for each of these neighbours. Raises `ValueError` for a text that no cell can hold."""
    book = new_workbook()
    data = file_data(file)
    station = system_settings(file, file.systems[0])
    links = [link for link in station.links if link.name in neighbours]
    for link in links:
        _link_sheet(book, file, data, link.name, table_fingerprint(station, link))
    _codes_sheet(book, links)
    return book


def _link_sheet(book: Workbook, file: StationFile, data: Any, neighbour: str, fingerprint: str) -> None:
    """Adds a link's sheet: a page of parameters and signatures, and then the devices."""
    names = [file.station.name, neighbour]
    rows = list(_device_rows(file, neighbour))
    header = [tr(column.value) for column in REQUIRED_COLUMNS]
    header.append(tr("Place in the message"))
    header += [tr(column.value) for column in DETAIL_COLUMNS]
    widths = list(_WIDTHS)
    if any(row[-1] for row in rows):
        header.append(tr(Column.EXACT.value))
        widths.append(_EXACT_WIDTH)

    title = tr("Interface table: {station} and {neighbour}", station=names[0], neighbour=names[1])
    footer = tr("Fingerprint {fingerprint}", fingerprint=fingerprint) + f"    {title}"
    sheet = Sheet(book, neighbour, widths, landscape=True, footer=footer)
    sheet.title(title)
    sheet.note(tr("Made by cbtc-ci-link {version}, which is not certified for safety use.", version=__version__))

    # How many columns a label, a key and the values span. The last value takes the rest of the row.
    two_values = (2, 2, 1, len(widths) - 5)
    one_value = (2, 2, len(widths) - 4)
    sheet.row([tr(text) for text in (Scope.EACH.value, *HEADER)], spans=two_values, head=True)
    sheet.row([tr(NAME.label), NAME.key, *names], spans=two_values)
    for scope in Scope:
        given = list(_parameter_rows(data, neighbour, scope))
        if scope is Scope.BOTH:
            given.append([tr("Fingerprint: read it to each other"), FINGERPRINT, fingerprint])
        if given and scope is not Scope.EACH:
            sheet.row([tr(scope.value)], spans=[len(widths)], head=True)
        for row in given:
            sheet.row(row, spans=two_values if scope is Scope.EACH else one_value)
    sheet.signatures(names, spans=(4, 1, len(widths) - 5))

    sheet.new_page()
    sheet.heading(tr("Devices, in the order in which they are sent"))
    sheet.note(reading_note())
    sheet.table(header, (row[: len(header)] for row in rows), long=True)


def _parameter_rows(data: Any, neighbour: str, scope: Scope) -> Iterator[list[str]]:
    for parameter in PARAMETERS:
        if parameter.scope is scope:
            values = [value_text(value_at(data, keys)) for keys in parameter.keys(neighbour)]
            if any(values):
                yield [tr(parameter.label), parameter.key, *values]


def _device_rows(file: StationFile, name: str) -> Iterator[list[Value]]:
    neighbour = file.neighbours[name]
    for direction in DIRECTIONS:
        for message in PROFILES[neighbour.profile].types:
            given = getattr(getattr(neighbour, direction), message.kind)
            start = [direction_text(direction, file.station.name, name), kind_text(message)]
            if isinstance(given, Opaque):
                place = tr("up to {count} bytes", count=given.max_bytes)
                yield [*start, None, None, place, *[None] * 5]
            elif given == []:
                yield [*start, None, None, tr(NO_DEVICES), *[None] * 5]
            else:
                for index, entry in enumerate(given or ()):
                    yield [*start, *_device(message, index, entry)]


def _device(message: MessageType, index: int, entry: DeviceEntry) -> list[Value]:
    """A device's cells, from its index to the tick that says that its name is meant as typed."""
    fields = {field.name: field_term(field) for field in message.fields}
    texts = [
        place_text(index * message.bits, message.bits, COUNT_BYTE + 1),
        listed(fields[name] for name in entry.unused),
        "\n".join(entry.overlap_sections),
        "\n".join(f"{fields[name]} = {term('value', value)}" for name, value in entry.safe.items()),
        entry.reason,
        "√" if is_altered(entry.name) or name_warning(entry.name) else "",
    ]
    return [index + 1, entry.name, *(text or None for text in texts)]


def _codes_sheet(book: Workbook, links: Sequence[LinkSettings]) -> None:
    used = set()
    for link in links:
        for message in (*link.send.messages, *link.receive.messages):
            used.add(message.type)
    note, header, rows = codes_sheet(used)
    sheet = Sheet(book, tr(CODES_SHEET), (15, 24, 17, 17, 52, 14), landscape=True)
    sheet.title(tr(CODES_SHEET))
    sheet.note(note)
    sheet.table(header, rows, long=True)
