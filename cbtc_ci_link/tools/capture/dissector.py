"""Makes a Wireshark dissector: the tables as Lua data, followed by the fixed code of `dissector.lua`."""

from collections.abc import Mapping, Sequence
from importlib.resources import files

from cbtc_ci_link.kernel.link.settings import ANY_PORT, SystemSettings
from cbtc_ci_link.kernel.messages.layout import Layout
from cbtc_ci_link.kernel.messages.profiles import PROFILES, MessageType
from cbtc_ci_link.kernel.rssp.codes import crc16
from cbtc_ci_link.kernel.rssp.frames import ROLE_CODES
from cbtc_ci_link.text.language import current_language, mark, tr
from cbtc_ci_link.text.terms import term

_WORDS = {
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
    """`systems` are those of one station, or none."""
    names = {}
    for link in systems[0].links if systems else ():
        names[f"{systems[0].id:08X}{link.id:08X}"] = _names(systems[0].name, link.name, link.send)
        names[f"{link.id:08X}{systems[0].id:08X}"] = _names(link.name, systems[0].name, link.receive)
    routes = [route for system in systems for link in system.links for route in link.channels]
    values = {value for p in PROFILES.values() for t in p.types for field in t.fields for value in field.codes}
    data = {
        "WORDS": {key: current_language().translations.get(text, text) for key, text in _WORDS.items()},
        "ROLES": {code: term("role", role) for role, code in ROLE_CODES.items()},
        "TERMS": {value: term("value", value) for value in sorted(values)}
        | {"default": tr("default"), "illegal": tr("illegal")},
        "PROFILES": {
            p.interface_type: {"name": p.name, "types": {t.code: _type(t) for t in p.types}} for p in PROFILES.values()
        },
        "NAMES": names,
        "PORTS": sorted({end.port for r in routes for end in (r.local, r.remote, r.source)} - {ANY_PORT}),
        "CRC16": [crc16(bytes([byte])) for byte in range(256)],
    }
    tables = "".join(f"local {name} = {_lua(value)}\n" for name, value in data.items())
    heading = (
        tr("RSSP-I and the interlocking interface on top of it, made by `cbtc-ci-link dissector`."),
        tr("Copy this file to Wireshark's personal Lua plugins folder, or run: tshark -X lua_script:FILE"),
    )
    return (
        "".join(f"-- {line}\n" for line in heading)
        + tables
        + "\n"
        + files(__package__).joinpath("dissector.lua").read_text(encoding="utf-8")
    )


def _type(message: MessageType) -> dict[str, object]:
    fields = [
        {
            "name": f.name,
            "chinese": f.chinese,
            "shift": f.shift,
            "width": f.width,
            "codes": {c: n for n, c in f.codes.items()},
        }
        for f in message.fields
    ]
    return {"kind": message.kind, "chinese": message.chinese, "bits": message.bits, "fields": fields}


def _names(sender: str, receiver: str, layout: Layout) -> dict[str, object]:
    devices = {block.type.code: [device.name for device in block.devices] for block in layout.messages}
    return {"label": f"{sender} → {receiver}", "devices": devices}


def _lua(value: object, indent: str = "") -> str:
    if isinstance(value, str):
        # A name must stay a string whatever it holds.
        return '"' + "".join(c if c.isprintable() and c not in '"\\' else _bytes(c) for c in value) + '"'
    if isinstance(value, Mapping):
        items = [f"[{_lua(key)}] = {_lua(item, indent + '  ')}" for key, item in value.items()]
    elif isinstance(value, list):
        items = [_lua(item, indent + "  ") for item in value]
    else:
        return str(value)
    if all("{" not in item for item in items):
        return "{" + ", ".join(items) + "}"
    return "{\n" + "".join(f"{indent}  {item},\n" for item in items) + indent + "}"


def _bytes(character: str) -> str:
    return "".join(f"\\{byte:03}" for byte in character.encode())
