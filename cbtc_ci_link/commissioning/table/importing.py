"""Station files from a spreadsheet."""

from collections.abc import Sequence
from typing import Any

from cbtc_ci_link.commissioning.table.cells import Findings
from cbtc_ci_link.commissioning.table.comparing import parameter_differences
from cbtc_ci_link.commissioning.table.directions import Viewpoint
from cbtc_ci_link.commissioning.table.links import Agreed
from cbtc_ci_link.commissioning.table.listing import Line
from cbtc_ci_link.commissioning.table.making import Places, as_keys, direction_from, places_in, validated
from cbtc_ci_link.commissioning.table.ordering import arranged, parties_in
from cbtc_ci_link.commissioning.table.parameters import NAME
from cbtc_ci_link.commissioning.table.reading import Signed
from cbtc_ci_link.config.compare import End
from cbtc_ci_link.config.document import key_path
from cbtc_ci_link.config.draft import DIRECTIONS, items, part
from cbtc_ci_link.config.editing import with_directions
from cbtc_ci_link.config.writing import Bare, as_yaml, file_data, in_one_line
from cbtc_ci_link.language import tr
from cbtc_ci_link.messages.profiles import CTCS2, PROFILES
from cbtc_ci_link.terms import term
from cbtc_ci_link.text import quoted


def from_workbook(links: Sequence[Signed], findings: Findings) -> str:
    """The file that our own workbook was made from. Raises `FileError`."""
    whole: dict[str, Any] = file_data(links[0].file) | {"neighbours": {}}
    for link in links:
        data, cell = file_data(link.file), link.block[NAME.key][0]
        if link.neighbour in whole["neighbours"]:
            findings.error(cell, tr("another sheet is about the same link: keep one"))
        if data | {"neighbours": whole["neighbours"]} != whole:
            text = tr(
                "this sheet describes the station otherwise than {cell}: "
                "make them agree, or choose one with --neighbour",
                cell=links[0].block[NAME.key][0].place,
            )
            findings.error(cell, text)
        whole["neighbours"] |= data["neighbours"]
    made = as_yaml(whole, [_origin(findings)])
    alone = Findings(findings.path, findings.errors)  # Each link has given its warnings.
    validated(made, {}, alone)
    findings.stop_at_errors()
    return made


def from_list(lines: Sequence[Line], viewpoint: Viewpoint, findings: Findings) -> str:
    """A file for a test bench, since a plain list has only devices. Raises `FileError`."""
    kinds = {line.kind for line in lines}
    profile = next((profile for profile in PROFILES.values() if kinds <= profile.kinds.keys()), CTCS2)
    table = arranged(lines, profile, viewpoint, findings)
    findings.stop_at_errors()
    given = {name.casefold() for name in (viewpoint.station, viewpoint.neighbour)}
    other = next((party for party in parties_in(lines) if party.casefold() not in given), "")
    station, neighbour = viewpoint.station or other or "STATION", viewpoint.neighbour or other or "NEIGHBOUR"
    link = {
        **_made_up(2),
        "profile": profile.name,
        "data_version": Bare("0x00000001"),
        "local": {"I": {"A": "127.0.0.1:24011", "B": "127.0.0.1:24012"}},
        "remote": {"I": {"A": "127.0.0.1:24021", "B": "127.0.0.1:24022"}},
        **{key: direction_from(table.get(key, {}), {}, findings) for key in DIRECTIONS},
    }
    note = tr(
        "Only the devices come from the sheet. The profile, ids, constants, version and addresses are made up: "
        "put in the project's, or import with --base."
    )
    data = {"version": 1, "station": {"name": station, **_made_up(1)}, "neighbours": {neighbour: link}}
    validated(text := as_yaml(data, [_origin(findings), note]), places_in(neighbour, table), findings)
    findings.stop_at_errors()
    findings.warn("", note)
    return text


def _origin(findings: Findings) -> str:
    return tr("Made from {sheet} by `cbtc-ci-link import`.", sheet=findings.path.name)


def _made_up(digit: int) -> dict[str, Any]:
    sid, dataver = ([Bare(f"0x{digit}{kind}{lane}00000") for lane in (1, 2)] for kind in "AD")
    return {"id": Bare(f"0x0000000{digit}"), "rssp": {"address": Bare(f"0x000{digit}"), "sid": sid, "dataver": dataver}}


def onto_base(base: End, text: str, links: Sequence[Agreed], findings: Findings) -> str:
    """The base file's `text`, with these neighbours' devices taken from the sheet. Raises `FileError`."""
    places: Places = {}
    changes = {}
    for agreed in links:
        findings.warnings += parameter_differences(base, agreed)
        places |= places_in(agreed.neighbour, agreed.table)
        for direction in DIRECTIONS:
            old = part(base.document.data, "neighbours", agreed.neighbour, direction)
            if direction not in agreed.table:
                if old:
                    findings.warn(
                        "",
                        tr(
                            "has no row for {direction}, so the base file's devices are kept",
                            direction=term("direction", direction),
                        ),
                    )
                continue
            new = direction_from(agreed.table[direction], old, findings)
            if not agreed.signed:  # Opaque data is no device, so a list of devices need not have it.
                new |= {kind: given for kind, given in old.items() if isinstance(given, dict) and kind not in new}
            _warn_of_losses(("neighbours", agreed.neighbour, direction), old, new, findings)
            changes[agreed.neighbour, direction] = new
    findings.stop_at_errors()
    text = with_directions(base.document.path, text, changes)
    validated(text, places, findings)
    findings.stop_at_errors()
    return text


def _warn_of_losses(keys: tuple[str, ...], old: dict[str, Any], new: dict[str, Any], findings: Findings) -> None:
    for kind, given in old.items():
        kept = {entry["name"]: entry for entry in map(as_keys, items(new.get(kind)))}
        for entry in map(as_keys, items(given)):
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
