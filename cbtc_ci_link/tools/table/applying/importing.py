"""What `import` makes: a station file from our own workbook, from a plain list, or from a sheet and a base file."""

from collections.abc import Mapping, Sequence
from typing import Any

from cbtc_ci_link.kernel.messages.profiles import CTCS2, PROFILES, Profile
from cbtc_ci_link.service.config.document import key_path
from cbtc_ci_link.service.config.raw import DIRECTIONS, list_of, mapping_at
from cbtc_ci_link.text.formats import hex16, hex32, quoted
from cbtc_ci_link.text.language import tr
from cbtc_ci_link.text.terms import term
from cbtc_ci_link.tools.station_files.compare import CheckedFile
from cbtc_ci_link.tools.station_files.editing import with_directions
from cbtc_ci_link.tools.station_files.writing import Unquoted, as_yaml, file_data, in_one_line
from cbtc_ci_link.tools.table.applying.account import link_account
from cbtc_ci_link.tools.table.applying.differences import parameter_differences
from cbtc_ci_link.tools.table.applying.match_links import AgreedLink, rows_by_link
from cbtc_ci_link.tools.table.cells import Findings, spans
from cbtc_ci_link.tools.table.parameters import NAME
from cbtc_ci_link.tools.table.parsing.device_details import are_the_fields_of
from cbtc_ci_link.tools.table.parsing.device_rows import DeviceRow
from cbtc_ci_link.tools.table.parsing.directions import Viewpoint
from cbtc_ci_link.tools.table.parsing.messages import SheetMessage, build_table, directions_of
from cbtc_ci_link.tools.table.parsing.spreadsheet import WorkbookLink
from cbtc_ci_link.tools.table.parsing.station_data import (
    CellsByKey,
    cells_by_key,
    direction_data_from,
    entry_as_dict,
    validate_station_text,
)
from cbtc_ci_link.tools.table.vocabulary import Column


def from_workbook(links: Sequence[WorkbookLink], findings: Findings) -> str:
    """The file that our own workbook was made from. Raises `FileError`."""
    whole: dict[str, Any] = file_data(links[0].file) | {"neighbours": {}}
    for link in links:
        data = file_data(link.file)
        cell = link.parameters[NAME.key][0]
        if link.neighbour in whole["neighbours"]:
            findings.error(cell, tr("another sheet is about the same link: keep one"))
        if data | {"neighbours": whole["neighbours"]} != whole:
            text = tr(
                "this sheet describes the station otherwise than {cell}: "
                "make them agree, or choose one with --neighbour",
                cell=links[0].parameters[NAME.key][0].place,
            )
            findings.error(cell, text)
        whole["neighbours"] |= data["neighbours"]
        findings.taken += link_account(link.neighbour, link.table, link.parameters)
    made = as_yaml(whole, [_origin(findings)])
    alone = Findings(findings.path, findings.errors)  # Each link has given its warnings.
    validate_station_text(made, {}, alone)
    findings.stop_at_errors()
    return made


def from_list(rows: Sequence[DeviceRow], viewpoint: Viewpoint, findings: Findings) -> str:
    """A file for a test bench, since a plain list has only devices. Raises `FileError`."""
    neighbours: dict[str, Any] = {}
    places: CellsByKey = {}
    for number, (its_viewpoint, its_rows) in enumerate(_links_in(rows, viewpoint, findings)):
        profile = _profile_for(its_rows)
        directions = directions_of(its_rows, its_viewpoint)
        table = build_table(its_rows, profile, directions, findings)
        findings.stop_at_errors()
        station = its_viewpoint.station or directions.ends()[0] or "STATION"
        neighbour = its_viewpoint.neighbour or directions.ends()[1] or "NEIGHBOUR"
        neighbours[neighbour] = {
            **_made_up(2, number),
            "profile": profile.name,
            "data_version": Unquoted("0x00000001"),
            "local": _made_up_addresses(24011 + 20 * number),
            "remote": _made_up_addresses(24021 + 20 * number),
            **{key: direction_data_from(table.get(key, {}), {}, findings) for key in DIRECTIONS},
        }
        places |= cells_by_key(neighbour, table)
        findings.taken += link_account(neighbour, table)
    note = tr(
        "Only the devices come from the sheet. The profile, ids, constants, version and addresses are made up: "
        "put in the project's, or import with --base."
    )
    data = {"version": 1, "station": {"name": station, **_made_up(1)}, "neighbours": neighbours}
    text = as_yaml(data, [_origin(findings), note])
    validate_station_text(text, places, findings)
    findings.stop_at_errors()
    findings.warn("", note)
    return text


def _links_in(
    rows: Sequence[DeviceRow], viewpoint: Viewpoint, findings: Findings
) -> list[tuple[Viewpoint, Sequence[DeviceRow]]]:
    """The rows of each link in a list. Our own CSV table may have several links, and any other list has one."""
    links = rows_by_link(rows)
    chosen = [ends for ends in links if viewpoint.station in ("", ends[0]) and viewpoint.neighbour in ("", ends[1])]
    if viewpoint.reverse or not chosen:
        return [(viewpoint, rows)]
    others = []
    for ends, own in links.items():
        if ends not in chosen:
            others += [row.direction for row in own]
    if others:
        findings.skipped.append(tr("not read: rows about other neighbours, {cells}", cells=spans(others)))
    return [(Viewpoint(*ends), links[ends]) for ends in chosen]


def _profile_for(rows: Sequence[DeviceRow]) -> Profile:
    """The first profile that has these kinds, and for our own CSV table these fields."""
    fields: dict[str, set[str]] = {row.kind: set() for row in rows}
    for row in rows:
        if Column.CODES in row.cells and row.number is not None:
            fields[row.kind].add(row.cells[Column.FIELD].text)
    with_kinds = [profile for profile in PROFILES.values() if fields.keys() <= profile.kinds.keys()]
    for profile in with_kinds:
        if all(are_the_fields_of(profile.kinds[kind], names) for kind, names in fields.items() if names):
            return profile
    return with_kinds[0] if with_kinds else CTCS2


def _origin(findings: Findings) -> str:
    return tr("Made from {sheet} by `cbtc-ci-link import`.", sheet=findings.path.name)


def _made_up(digit: int, number: int = 0) -> dict[str, Any]:
    """An id and RSSP-I constants for a bench. `digit` tells the two ends apart, and `number` several neighbours."""
    rssp = {
        "address": Unquoted(hex16(digit + number)),
        "sid": [Unquoted(f"0x{digit}A{lane}{number:05X}") for lane in (1, 2)],
        "dataver": [Unquoted(f"0x{digit}D{lane}{number:05X}") for lane in (1, 2)],
    }
    return {"id": Unquoted(hex32(digit + number)), "rssp": rssp}


def _made_up_addresses(port: int) -> dict[str, Any]:
    return {"I": {"A": f"127.0.0.1:{port}", "B": f"127.0.0.1:{port + 1}"}}


def onto_base(base: CheckedFile, text: str, links: Sequence[AgreedLink], findings: Findings) -> str:
    """The base file's `text`, with these neighbours' devices taken from the sheet. Raises `FileError`."""
    places: CellsByKey = {}
    changes = {}
    for agreed in links:
        findings.warnings += parameter_differences(base, agreed)
        places |= cells_by_key(agreed.neighbour, agreed.table)
        findings.taken += link_account(agreed.neighbour, agreed.table)
        for direction in DIRECTIONS:
            old = mapping_at(base.document.data, "neighbours", agreed.neighbour, direction)
            if direction in agreed.table:
                changes[agreed.neighbour, direction] = _new_direction(agreed, direction, old, findings)
            elif old:
                name = term("direction", direction)
                findings.warn("", tr("has no row for {direction}, so the base file's devices are kept", direction=name))
    findings.stop_at_errors()
    text = with_directions(base.document.path, text, changes)
    validate_station_text(text, places, findings)
    findings.stop_at_errors()
    return text


def _new_direction(agreed: AgreedLink, direction: str, old: dict[str, Any], findings: Findings) -> dict[str, Any]:
    """What replaces the base file's `old` direction. Warns of all that is lost by it."""
    new = direction_data_from(agreed.table[direction], old, findings)
    if not agreed.workbook_link:  # Opaque data is no device, so a list of devices need not have it.
        for kind, given in old.items():
            if isinstance(given, dict):
                new.setdefault(kind, given)
    _warn_of_losses(("neighbours", agreed.neighbour, direction), old, new, findings)
    _warn_of_kept_overrides(agreed.table[direction], new, findings)
    return new


def _entries(given: Any) -> list[dict[str, Any]]:
    """The devices under one kind's key in a station file. Opaque data has none."""
    return [entry_as_dict(entry) for entry in list_of(given)]


def _warn_of_kept_overrides(messages: Mapping[str, SheetMessage], new: dict[str, Any], findings: Findings) -> None:
    """Warns of an override that is kept though the sheet leaves its place empty, so that its signers expect none."""
    for kind, message in messages.items():
        for entry, made in zip(message.entries, _entries(new.get(kind)), strict=True):
            if "safe" in entry.details and not entry.details["safe"].value and made.get("safe"):
                facts = {"name": quoted(entry.name), "safe": in_one_line(made["safe"])}
                text = tr("the sheet gives {name} no override, but it keeps the base file's {safe}", **facts)
                findings.warn(entry.details["safe"].cell, text)


def _warn_of_losses(keys: tuple[str, ...], old: dict[str, Any], new: dict[str, Any], findings: Findings) -> None:
    """Warns of each device and each detail of the base file that the new direction lacks."""
    for kind, given in old.items():
        kept = {entry["name"]: entry for entry in _entries(new.get(kind))}
        for entry in _entries(given):
            now = kept.get(entry["name"], {})
            lost = {key: value for key, value in entry.items() if value and now.get(key) != value and key != "name"}
            facts = {"name": quoted(entry["name"]), "keys": key_path((*keys, kind)), "lost": in_one_line(lost)}
            if not now and lost:
                findings.warn(
                    "", tr("{name} is not in the sheet, so it is taken out of {keys}, and with it {lost}", **facts)
                )
            elif not now:
                findings.warn("", tr("{name} is not in the sheet, so it is taken out of {keys}", **facts))
            elif lost:
                findings.warn("", tr("the sheet says otherwise of {name} in {keys}, so {lost} is replaced", **facts))
