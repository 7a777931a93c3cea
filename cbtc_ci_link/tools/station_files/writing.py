"""Writes station files, so that any YAML reader takes each name for the text that it is."""

import re
from collections.abc import Iterable
from typing import Any

import yaml

from cbtc_ci_link.kernel.link.settings import OnIllegal
from cbtc_ci_link.kernel.messages.profiles import PROFILES
from cbtc_ci_link.service.config.addresses import SystemAddresses
from cbtc_ci_link.service.config.devices import Direction
from cbtc_ci_link.service.config.station import Neighbour, Rssp, Station, StationFile
from cbtc_ci_link.service.config.typos import has_wide_letters, looks_like_several
from cbtc_ci_link.text.formats import hex16, hex32, printable

_ONE_LINE = 2**30


class Unquoted(str):
    """A number, which is written without quotes."""


class _Dumper(yaml.SafeDumper):
    """Writes YAML as the shipped station files have it: no aliases, indented lists, and addresses without quotes."""

    def ignore_aliases(self, data: Any) -> bool:
        return True

    def increase_indent(self, flow: bool = False, indentless: bool = False) -> None:
        super().increase_indent(flow, False)

    def analyze_scalar(self, scalar: str) -> Any:
        analysis = super().analyze_scalar(scalar)
        if not scalar or re.fullmatch(r"[0-9]+(\.[0-9]+){3}:[0-9]+", scalar):
            analysis.allow_flow_plain = True
        return analysis


def _text(dumper: _Dumper, text: str) -> yaml.ScalarNode:
    """A text, in quotes wherever the reader of station files would otherwise warn of a typing error."""
    has_odd_character = not all(character.isascii() or character.isalnum() for character in text)
    needs_quotes = has_odd_character or looks_like_several(text) or has_wide_letters(text)
    return dumper.represent_scalar("tag:yaml.org,2002:str", text, style='"' if needs_quotes else None)


def _bare(dumper: Any, text: Unquoted) -> yaml.ScalarNode:
    return yaml.ScalarNode(dumper.resolve(yaml.ScalarNode, text, (True, False)), str(text))


_Dumper.add_representer(str, _text)
_Dumper.add_representer(Unquoted, _bare)
_Dumper.add_representer(type(None), lambda dumper, _: dumper.represent_scalar("tag:yaml.org,2002:null", ""))
_Dumper.add_multi_representer(dict, _Dumper.represent_dict)
_Dumper.add_multi_representer(list, _Dumper.represent_list)


def _dump(data: Any, flow: bool | None) -> str:
    return yaml.dump(
        data, Dumper=_Dumper, allow_unicode=True, sort_keys=False, default_flow_style=flow, width=_ONE_LINE
    )


def as_yaml(data: Any, notes: Iterable[str] = ()) -> str:
    """A whole file, with the notes as comments at its head."""
    return "".join(f"# {printable(note)}\n" for note in notes) + _dump(data, None)


def in_one_line(data: Any) -> str:
    """A value as YAML in one line."""
    return _dump([data], True).rstrip("\n")[1:-1]


def file_data(file: StationFile) -> dict[str, Any]:
    """The data that reads back as an equal file. It has all that both ends must agree on, and no other default."""
    given = file.model_dump(mode="json", exclude_defaults=True, exclude={"neighbours"})
    station = {"name": file.station.name, **end_data(file.station)}
    station |= {key: value for key, value in given["station"].items() if key not in station}
    return given | {"station": station, "neighbours": {name: _link_data(n) for name, n in file.neighbours.items()}}


def _link_data(neighbour: Neighbour) -> dict[str, Any]:
    own = neighbour.model_dump(mode="json", exclude_defaults=True, include={"standby", "source"})
    if neighbour.on_illegal is OnIllegal.DISCARD and PROFILES[neighbour.profile].tolerates_illegal:
        own["on_illegal"] = str(neighbour.on_illegal)
    return {
        **end_data(neighbour),
        **agreed_data(neighbour),
        "local": addresses_data(neighbour.local),
        "remote": addresses_data(neighbour.remote),
        **own,
        "send": direction_data(neighbour.send),
        "receive": direction_data(neighbour.receive),
    }


def end_data(end: Station | Neighbour) -> dict[str, Any]:
    """The keys that describe one party."""
    return {"id": Unquoted(hex32(end.id)), "period_ms": end.period_ms, "rssp": _rssp_data(end.rssp)}


def agreed_data(neighbour: Neighbour) -> dict[str, Any]:
    """The keys of a link that are the same at both ends."""
    return {
        "profile": neighbour.profile,
        "timeout_ms": neighbour.timeout_ms,
        "data_version": Unquoted(hex32(neighbour.data_version)),
        "protocol_version": neighbour.protocol_version,
    }


def _rssp_data(rssp: Rssp) -> dict[str, Any]:
    data: dict[str, Any] = {"address": Unquoted(hex16(rssp.address))}
    for key in ("sid", "dataver", "sinit"):
        lanes = getattr(rssp, key)
        if lanes:
            data[key] = [Unquoted(hex32(lane)) for lane in lanes]
    return data


def addresses_data(addresses: SystemAddresses) -> dict[str, Any]:
    """The keys of `local` or `remote`."""
    return {
        str(system): endpoints.model_dump(mode="json", exclude_none=True) for system, endpoints in addresses.items()
    }


def entry_data(entry: dict[str, Any]) -> Any:
    """A device that has only a name is written as that name."""
    given = {key: value for key, value in entry.items() if value}
    return given if len(given) > 1 else entry["name"]


def direction_data(direction: Direction) -> dict[str, Any]:
    """The keys of `send` or `receive`."""
    kinds = direction.model_dump(mode="json", exclude_defaults=True)
    for kind, given in kinds.items():
        if isinstance(given, list):
            kinds[kind] = [entry_data(entry) for entry in given]
    return kinds
