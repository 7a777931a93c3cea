"""A seed's stations: X with one or two neighbours, their files, and the states that they can tell each other."""

import json
from dataclasses import replace
from itertools import count
from typing import NamedTuple

from cbtc_ci_link.service.daemon.daemon_config import parse_config
from tests.proofs.campaign import tables
from tests.proofs.campaign.oracle import Direction
from tests.proofs.campaign.tables import Listing
from tests.support.reference import Constants
from tests.support.stations import CONSTANTS, rssp

PERIODS_MS = (250, 250, 250, 300, 400, 500, 100, 1000)
IDS = {"X": 0x10001, "Y": 0x20001, "Z": 0x40001}
PROVIDER_TIMEOUTS_MS = (1000, 1000, 1500, 4000)
_LEAST_TIMEOUT_MS = 750
"""In a station file. Two other vendors' stations may agree on three of their shorter periods."""
_NEVER_OVERRIDDEN = {"occupancy", "aspect", "overlap", "lamp", "route_lock"}


class LinkEdition(NamedTuple):
    version: int
    timeout_ms: int
    send: Listing = Listing()
    receive: Listing = Listing()


class Edition(NamedTuple):
    """All of a station's file that people change."""

    provider_timeout_ms: int
    links: dict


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
        self.editions = {name: Edition(random.choice(PROVIDER_TIMEOUTS_MS), {}) for name in names}
        """The newest right file of each station. Its systems may still run from older ones."""
        self.versions = count(2)
        self.directions, self._configs = {}, {}
        shared = self._side("X") if random.random() < 0.5 else None
        for far in names[1:]:
            self._join(far, shared or self._side("X"))
        self._first_editions = dict(self.editions)

    @property
    def description(self):
        timeouts = {far: link.timeout_ms for far, link in self.editions["X"].links.items()}
        return f"periods {self.periods}, TTimeOut {timeouts}, systems {self.systems}"

    def edit(self, here, there, **changes):
        edition = self.editions[here]
        self.editions[here] = edition._replace(links=edition.links | {there: edition.links[there]._replace(**changes)})

    def draw_timeout(self, here, there):
        slower = max(self.periods[here], self.periods[there])
        return self._random.choice((3 * slower, 3000, 3000, 5000, 6000))

    def in_wrong_order(self, edition, every_link):
        """For each neighbour or for one, the devices of one direction are in another order."""
        links = dict(edition.links)
        for far in list(links) if every_link else [self._random.choice(list(links))]:
            direction = self._random.choice(("send", "receive"))
            links[far] = links[far]._replace(**{direction: getattr(links[far], direction).turned()})
        return edition._replace(links=links)

    def text(self, name, edition):
        """The file's bytes, with a line for each kind of device, so that it is often valid without its last lines."""
        file = self.files[name]
        lines = ["version: 1", f"station: {json.dumps(file['station'])}"]
        lines += [f"provider: {{timeout_ms: {edition.provider_timeout_ms}}}", "neighbours:"]
        for far, link in edition.links.items():
            keys = file["neighbours"][far] | {"data_version": link.version}
            keys["timeout_ms"] = max(link.timeout_ms, _LEAST_TIMEOUT_MS)
            layouts = {"send": tables.listed(keys.pop("send"), link.send)}
            layouts["receive"] = tables.listed(keys.pop("receive"), link.receive)
            lines += [f"  {far}:", *(f"    {key}: {json.dumps(value)}" for key, value in keys.items())]
            for direction, layout in layouts.items():
                lines += [f"    {direction}:", *(f"      {kind}: {json.dumps(layout[kind])}" for kind in layout)]
        return "".join(f"{line}\n" for line in lines).encode()

    def first_file(self, name):
        """The path of the file as it was at first, which is what a `Client` reads."""
        path = self._directory / f"{name}.yaml"
        if not path.exists():
            path.write_bytes(self.text(name, self._first_editions[name]))
        return path

    def parse(self, data, system):
        """Raises `FileError`. The periods are put in afterwards, since a file refuses those of other vendors."""
        if (data, system) not in self._configs:
            job = parse_config(self._directory / "station.yaml", data, system)
            period_ms, links = self.periods[job.settings.name], []
            for link in job.settings.links:
                least_ms = 3 * max(period_ms, self.periods[link.name])
                timeout_ms = least_ms if link.timeout_ms == _LEAST_TIMEOUT_MS else link.timeout_ms
                links.append(replace(link, period_ms=self.periods[link.name], timeout_ms=timeout_ms))
            settings = replace(job.settings, period_ms=period_ms, links=tuple(links))
            self._configs[data, system] = replace(job, settings=settings)
        return self._configs[data, system]

    def _side(self, name):
        return {system: {n: f"127.0.0.1:{next(self._ports)}" for n in "AB"} for system in self.systems[name]}

    def _station(self, name):
        station = {"name": name, "id": IDS[name], "rssp": rssp(self.constants[name])}
        twin = {"twin": self._side(name)} if len(self.systems[name]) == 2 else {}
        return {"station": station | twin, "neighbours": {}}

    def _join(self, far, our_side):
        random, sides = self._random, {"X": our_side, far: self._side(far)}
        profile = random.choice(list(tables.TABLES))
        timeout_ms = self.draw_timeout("X", far)
        layouts = {name: self._layout(profile) for name in sides}
        for here, there in (("X", far), (far, "X")):
            self.files[here]["neighbours"][there] = {
                "id": IDS[there],
                "profile": profile,
                "rssp": rssp(self.constants[there]),
                "local": sides[here],
                "remote": sides[there],
                "send": layouts[here],
                "receive": layouts[there],
            }
            parts = [self._part(profile, layouts[here]) for _ in range(3 if self.full else 8)]
            self.directions[here, there] = Direction(profile, layouts[here], parts, self.periods[here] / 1000)
            self.editions[here].links[there] = LinkEdition(1, timeout_ms)

    def _layout(self, profile):
        random, table, sections = self._random, tables.TABLES[profile], tables.OVERLAP_KINDS[profile]
        if self.full:  # 1000 bytes, with the token
            counts = {"switches": 100, sections: 219, "signals": 150}
            counts = counts if profile == "ctcs2-cbtc" else {"switches": 88, sections: 200, "signals": 150}
        else:
            kinds = random.sample(sorted(table.keys() - {"power_on_locks"}), 2)
            counts = {kind: random.randint(1, 5) for kind in kinds} | {sections: 2, "signals": 3}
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
