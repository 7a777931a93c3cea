"""Makes a Wireshark dissector: the tables as Lua data, followed by the fixed code of `dissector.lua`."""

from collections.abc import Mapping, Sequence
from importlib.resources import files

from cbtc_ci_link.link.settings import SystemSettings
from cbtc_ci_link.messages.layout import Layout
from cbtc_ci_link.messages.profiles import PROFILES
from cbtc_ci_link.messages.tables import MessageType
from cbtc_ci_link.rssp.codes import crc16

_HEADING = """\
-- RSSP-I and the interlocking interface on top of it, made by `cbtc-ci-link dissector`.
-- Copy this file to Wireshark's personal Lua plugins folder, or run: tshark -X lua_script:FILE
"""


def dissector(systems: Sequence[SystemSettings]) -> str:
    """`systems` are those of one station, or none."""
    names = {}
    for link in systems[0].links if systems else ():
        names[f"{systems[0].id:08X}{link.id:08X}"] = _names(systems[0].name, link.name, link.send)
        names[f"{link.id:08X}{systems[0].id:08X}"] = _names(link.name, systems[0].name, link.receive)
    data = {
        "PROFILES": {
            p.interface_type: {"name": p.name, "types": {t.code: _type(t) for t in p.types}} for p in PROFILES.values()
        },
        "NAMES": names,
        "PORTS": sorted({route.local.port for system in systems for link in system.links for route in link.routes}),
        "CRC16": [crc16(bytes([byte])) for byte in range(256)],
    }
    tables = "".join(f"local {name} = {_lua(value)}\n" for name, value in data.items())
    return _HEADING + tables + "\n" + files(__package__).joinpath("dissector.lua").read_text(encoding="utf-8")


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
    devices = {block.type.code: [device.name for device in block.devices] for block in layout.blocks}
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
