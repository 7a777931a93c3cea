"""A seed's stations: X with one or two neighbours, their files, and the states that they can tell each other."""

import copy
from dataclasses import replace
from itertools import count

from cbtc_ci_link.config.resolve import load_station, system_settings
from tests.campaign import tables
from tests.campaign.oracle import Direction
from tests.support.reference import Constants
from tests.support.stations import CONSTANTS, rssp, write

PERIODS_MS = (250, 250, 250, 300, 400, 500, 100, 1000)
IDS = {"X": 0x10001, "Y": 0x20001, "Z": 0x40001}
PROVIDER_TIMEOUT = 1.0
_NEVER_OVERRIDDEN = {"occupancy", "aspect", "overlap", "lamp", "route_lock"}


class Site:
    def __init__(self, random, directory):
        self._random, self._directory, self._ports = random, directory, count(20000)
        names = "XYZ" if random.random() < 0.25 else "XY"
        first = random.choice(PERIODS_MS)
        self.periods = {name: first if random.random() < 0.5 else random.choice(PERIODS_MS) for name in names}
        self.systems = {name: random.choice((["I"], ["I", "II"], ["I", "II"])) for name in names}
        # Two neighbours may have been given the same RSSP-I constants.
        self.constants = CONSTANTS | {"Z": random.choice((CONSTANTS["Y"], Constants(0x0404, (7, 11), (13, 17))))}
        self.full = random.random() < 0.04
        self.files = {name: self._station(name) for name in names}
        self.directions, self.timeouts = {}, {}
        shared = self._side("X") if random.random() < 0.5 else None
        for far in names[1:]:
            self._join(far, shared or self._side("X"))
        self.description = f"periods {self.periods}, TTimeOut {self.timeouts}, systems {self.systems}"

    def settings(self, name, system, data=None):
        """Also the file's path. Periods that a station file refuses are other vendors'."""
        path = write(self._directory / f"{name}{'-wrong' if data else ''}.yaml", data or self.files[name])
        file = load_station(path)
        settings = system_settings(file, next(s for s in file.systems if s == system))
        links = (
            replace(link, period_ms=self.periods[link.name], timeout_ms=self.timeouts[max(name, link.name)])
            for link in settings.links
        )
        return replace(settings, period_ms=self.periods[name], links=tuple(links)), path

    def wrong_file(self, name):
        """For each neighbour, the devices of one direction are in another order."""
        data = copy.deepcopy(self.files[name])
        for neighbour in data["neighbours"].values():
            neighbour[self._random.choice(("send", "receive"))]["signals"].reverse()
        return data

    def _side(self, name):
        return {system: {n: f"127.0.0.1:{next(self._ports)}" for n in "AB"} for system in self.systems[name]}

    def _station(self, name):
        station = {"name": name, "id": IDS[name], "rssp": rssp(self.constants[name])}
        twin = {"twin": self._side(name)} if len(self.systems[name]) == 2 else {}
        provider = {"timeout_ms": round(PROVIDER_TIMEOUT * 1000)}
        return {"version": 1, "station": station | twin, "provider": provider, "neighbours": {}}

    def _join(self, far, our_side):
        random, sides = self._random, {"X": our_side, far: self._side(far)}
        profile = random.choice(list(tables.TABLES))
        slower = max(self.periods["X"], self.periods[far])
        timeout = self.timeouts[far] = random.choice((3 * slower, 3000, 3000, 5000, 6000))
        layouts = {name: self._layout(profile) for name in sides}
        for here, there in (("X", far), (far, "X")):
            self.files[here]["neighbours"][there] = {
                "id": IDS[there],
                "profile": profile,
                "data_version": 1,
                "rssp": rssp(self.constants[there]),
                "local": sides[here],
                "remote": sides[there],
                "send": layouts[here],
                "receive": layouts[there],
            }
            parts = [self._part(profile, layouts[here]) for _ in range(3 if self.full else 8)]
            limit = (timeout + 2 * self.periods[here]) / 1000
            self.directions[here, there] = Direction(profile, layouts[here], parts, limit)

    def _layout(self, profile):
        random, table, sections = self._random, tables.TABLES[profile], tables.OVERLAP_KINDS[profile]
        if self.full:  # 1000 bytes, with the token
            counts = {"switches": 100, sections: 219, "signals": 150}
            counts = counts if profile == "ctcs2-cbtc" else {"switches": 88, sections: 200, "signals": 150}
        else:
            kinds = random.sample(sorted(table.keys() - {"power_on_locks"}), 2)
            counts = {kind: random.randint(1, 5) for kind in kinds} | {sections: 2, "signals": 2}
            counts |= {"power_on_locks": 1} if random.random() < 0.2 else {}
        share = random.choice((0, 0, 0.5))
        layout = {k: [self._device(table[k][2], f"{k[:2]}{n}", share) for n in range(counts[k])] for k in counts}
        layout["signals"][0]["overlap_sections"] = [layout[sections][0]["name"]]
        return layout | {"vendor_data": {"max_bytes": 4}}

    def _device(self, fields, name, share):
        random, entry = self._random, {"name": name}
        if random.random() < share:
            field = random.choice(list(fields))
            if field not in _NEVER_OVERRIDDEN:
                entry["safe"] = {field: random.choice(list(fields[field][1]))}
                entry |= random.choice(({}, {"reason": "agreed for this project"}))
            elif field == "aspect":
                entry["safe"] = {field: list(fields[field][1])[1]}
            else:
                entry["unused"] = [field]
        return entry

    def _part(self, profile, layout):
        """A state as a snapshot gives it: some fields are left out."""
        random = self._random
        return {
            kind: {
                entry["name"]: {
                    name: random.choice(list(codes))
                    for name, (_, codes) in tables.TABLES[profile][kind][2].items()
                    if random.random() < 0.9
                }
                for entry in entries
            }
            for kind, entries in layout.items()
            if kind != "vendor_data"
        }
