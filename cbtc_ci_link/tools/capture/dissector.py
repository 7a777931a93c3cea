"""Makes a Wireshark dissector: the tables as Lua data, followed by the fixed code of `dissector.lua`."""

from collections.abc import Mapping, Sequence
from importlib.resources import files

from cbtc_ci_link.kernel.link.settings import ANY_PORT, SystemSettings
from cbtc_ci_link.kernel.messages.layout import Layout
from cbtc_ci_link.kernel.messages.profiles import PROFILES, MessageType, Profile
from cbtc_ci_link.kernel.rssp.codes import crc16
from cbtc_ci_link.kernel.rssp.frames import ROLE_CODES
from cbtc_ci_link.text.language import current_language, mark, tr
from cbtc_ci_link.text.terms import term

_LABELS = {
    "rssp": mark("RSSP-I railway signal safety protocol"),
    "ci": mark("Interlocking interface (CTCS-2/CBTC, T/CAMET 04011.5)"),
    "rsd_1": mark("RSD, system I"),
    "rsd_2": mark("RSD, system II"),
    "role": mark("Role"),
    "type": mark("Type"),
    "source_address": mark("Source address"),
    "target_address": mark("Destination address"),
    "counter": mark("Counter"),
    "rsd_length": mark("Length of codes and data"),
    "asked": mark("Counter of the SSE"),
    "user_data": mark("User data"),
    "crc_ok": mark("CRC-16 is right"),
    "code": mark("Safety code"),
    "enquiry": mark("Enquiry"),
    "answer": mark("Answer"),
    "interface_type": mark("Interface type"),
    "source": mark("Source id"),
    "target": mark("Destination id"),
    "data_version": mark("Data version"),
    "sequence": mark("Sequence"),
    "period_ms": mark("Period, ms"),
    "peer_sequence": mark("Echoed sequence"),
    "sequence_at_receipt": mark("Sequence at its receipt"),
    "protocol_version": mark("Protocol version"),
    "length": mark("Length of the messages"),
    "message": mark("Message"),
    "count": mark("Devices"),
    "device": mark("Device"),
    "data": mark("Data"),
    "damaged": mark("Wrong CRC-16"),
    "illegal": mark("Illegal code"),
    "layout": mark("Wrong layout"),
    "wrong_count": mark("The length does not fit the count"),
    "wrong_packet_length": mark("The length field does not fit the packet"),
    "wrong_message_length": mark("A message's length does not fit the packet"),
    "lane": mark("{name}, lane {lane}"),
    "no_message": mark("No such message in {profile}"),
    "other_count": mark("The station file has {count} of these"),
    "blind": mark("no echo"),
    "malformed": mark("Malformed frame: its length does not fit the datagram"),
    "finder": mark("RSSP-I on the ports of other protocols"),
}


def dissector(systems: Sequence[SystemSettings]) -> str:
    """Make the Lua script. `systems` are those of one station, or none."""
    translations = current_language().translations
    data = {
        "WORDS": {key: translations.get(text, text) for key, text in _LABELS.items()},
        "ROLES": {code: term("role", role) for role, code in ROLE_CODES.items()},
        "TERMS": _value_terms(),
        "PROFILES": {profile.interface_type: _profile_table(profile) for profile in PROFILES.values()},
        "NAMES": _names_by_ids(systems[0]) if systems else {},
        "PORTS": _ports(systems),
        "CRC16": [crc16(bytes([byte])) for byte in range(256)],
    }
    tables = "".join(f"local {name} = {_lua(value)}\n" for name, value in data.items())
    heading = (
        tr("RSSP-I and the interlocking interface on top of it, made by `cbtc-ci-link dissector`."),
        tr("Copy this file to Wireshark's personal Lua plugins folder, or run: tshark -X lua_script:FILE"),
    )
    comment = "".join(f"-- {line}\n" for line in heading)
    code = files(__package__).joinpath("dissector.lua").read_text(encoding="utf-8")
    return f"{comment}{tables}\n{code}"


def _value_terms() -> dict[str, str]:
    """Each value that a field can have, in the current language."""
    values: set[str] = set()
    for profile in PROFILES.values():
        for message in profile.types:
            for field in message.fields:
                values.update(field.codes)
    terms: dict[str, str] = {value: term("value", value) for value in sorted(values)}
    return terms | {"default": tr("default"), "illegal": tr("illegal")}


def _profile_table(profile: Profile) -> dict[str, object]:
    return {"name": profile.name, "types": {message.code: _message_table(message) for message in profile.types}}


def _message_table(message: MessageType) -> dict[str, object]:
    fields = []
    for field in message.fields:
        codes = {code: value for value, code in field.codes.items()}
        fields.append(
            {"name": field.name, "chinese": field.chinese, "shift": field.shift, "width": field.width, "codes": codes}
        )
    return {"kind": message.kind, "chinese": message.chinese, "bits": message.bits, "fields": fields}


def _names_by_ids(station: SystemSettings) -> dict[str, object]:
    """The names for each direction of each link, by the source id and the destination id that its packets carry."""
    names: dict[str, object] = {}
    for link in station.links:
        names[f"{station.id:08X}{link.id:08X}"] = _names_table(station.name, link.name, link.send)
        names[f"{link.id:08X}{station.id:08X}"] = _names_table(link.name, station.name, link.receive)
    return names


def _names_table(sender: str, receiver: str, layout: Layout) -> dict[str, object]:
    devices = {}
    for message in layout.messages:
        devices[message.type.code] = [device.name for device in message.devices]
    return {"label": f"{sender} → {receiver}", "devices": devices}


def _ports(systems: Sequence[SystemSettings]) -> list[int]:
    ports: set[int] = set()
    for system in systems:
        for link in system.links:
            for channel in link.channels:
                ports.update((channel.local.port, channel.remote.port, channel.source.port))
    return sorted(ports - {ANY_PORT})


def _lua(value: object, indent: str = "") -> str:
    """Write a value as a Lua literal."""
    if isinstance(value, str):
        return '"' + "".join(_escaped(character) for character in value) + '"'
    if isinstance(value, Mapping):
        items = [f"[{_lua(key)}] = {_lua(item, indent + '  ')}" for key, item in value.items()]
    elif isinstance(value, list):
        items = [_lua(item, indent + "  ") for item in value]
    else:
        return str(value)
    if all("{" not in item for item in items):
        return "{" + ", ".join(items) + "}"
    return "{\n" + "".join(f"{indent}  {item},\n" for item in items) + indent + "}"


def _escaped(character: str) -> str:
    """A character as it may stand in a Lua string. A name must stay a string whatever it holds."""
    if character.isprintable() and character not in '"\\':
        return character
    return "".join(f"\\{byte:03}" for byte in character.encode())
