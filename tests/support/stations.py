"""Station files for tests, as data that a test can alter before it is written."""

import copy
import json
from functools import cache
from pathlib import Path

from cbtc_ci_link.service.config.document import parse_document
from cbtc_ci_link.service.config.resolve import system_settings
from cbtc_ci_link.service.config.station import station_from
from tests.support.reference import Constants

CONSTANTS = {
    "X": Constants(0x0101, (0x2B9C44D1, 0x71E3085A), (0x5A17C3E8, 0x0E62B945)),
    "Y": Constants(0x0202, (0x64D20F37, 0x1AB87E92), (0x38F1A60C, 0x47295DB3)),
}
IDS = {"X": 0x00010001, "Y": 0x00020001}
DATA_VERSION = 0x20260101
DEVICES = {"sections": ["G1", "G2"], "signals": ["S1"], "vendor_data": {"max_bytes": 8}}

SAFE_SECTION = {
    "fault_lock": "locked",
    "overlap_lock": "unlocked",
    "route_lock": "locked",
    "occupancy": "occupied",
    "direction": "none",
    "blocking": "blocked",
}
SAFE_SIGNAL = {
    "aspect": "failed",
    "overlap": "invalid",
    "approach_lock": "locked",
    "blocking": "blocked",
    "lamp": "lit",
}
SAFE = {"sections": {"G1": SAFE_SECTION, "G2": SAFE_SECTION}, "signals": {"S1": SAFE_SIGNAL}, "vendor_data": ""}
GREEN = {"signals": {"S1": {"aspect": "green"}}, "sections": {"G1": {"occupancy": "clear"}}}


def rssp(constants):
    return {"address": constants.address, "sid": list(constants.sid), "dataver": list(constants.dataver)}


def pair(systems=(1, 1), periods=(250, 250), ports=None, hosts=None, **link):
    """The data of X's and Y's files. `hosts(station, system, network)` gives each address its host."""
    ports = iter(ports or range(21000, 21100))
    hosts = hosts or (lambda *_: "127.0.0.1")

    def side(name, count):
        return {s: {n: f"{hosts(name, s, n)}:{next(ports)}" for n in "AB"} for s in ("I", "II")[:count]}

    count, period = dict(zip("XY", systems, strict=True)), dict(zip("XY", periods, strict=True))
    sides = {name: side(name, count[name]) for name in "XY"}
    files = []
    for name, far in ("XY", "YX"):
        station = {"name": name, "id": IDS[name], "period_ms": period[name], "rssp": rssp(CONSTANTS[name])}
        if count[name] == 2:
            station["twin"] = side(name, 2)
        neighbour = {
            "id": IDS[far],
            "profile": "ctcs2-cbtc",
            "period_ms": period[far],
            "data_version": DATA_VERSION,
            "rssp": rssp(CONSTANTS[far]),
            "local": sides[name],
            "remote": sides[far],
            "send": DEVICES,
            "receive": DEVICES,
        } | link
        files.append(json.loads(json.dumps({"version": 1, "station": station, "neighbours": {far: neighbour}})))
    return files


def write(path, data):
    path.write_text(json.dumps(data, indent=1, ensure_ascii=False), encoding="utf-8")
    return path


def settings_of(data):
    """The settings of each of the station's systems."""
    return list(_settings_of(json.dumps(data, ensure_ascii=False)))


@cache
def _settings_of(text):
    file = station_from(parse_document(Path("station.yaml"), text))
    return [system_settings(file, system) for system in file.systems]


def changed(data, key, value):
    """A copy with the dotted `key` set, or removed if `value` is None."""
    data = place = copy.deepcopy(data)
    *path, last = key.split(".")
    for part in path:
        place = place[part]
    if value is None:
        del place[last]
    else:
        place[last] = value
    return data
