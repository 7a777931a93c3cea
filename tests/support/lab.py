"""Two hosts, X and Y, as network namespaces."""

import os
import subprocess
import time

from tests.support.processes import COMMAND
from tests.support.stations import pair

UNPRIVILEGED = ["setpriv", "--bounding-set=-net_raw,-net_admin"]
SUBNETS = {"A": "192.0.2", "B": "198.51.100"}


def host(station, system, network):
    return f"{SUBNETS[network]}.{10 * (1 + (station == 'Y')) + len(system)}"


class Lab:
    def __init__(self, start):
        self._start = start
        self.names = {station: f"ci-link-{os.getpid()}-{station}" for station in "XY"}

    def run(self, station, command):
        subprocess.run(["ip", "netns", "exec", self.names[station], *command.split()], check=True)

    def cable(self, network, hosts=host, far_end=None):
        """From X's card for the network to Y's, or to that for `far_end`."""
        self.run("X", f"ip link add net{network} type veth peer name net{far_end or network} netns {self.names['Y']}")
        for station, card in (("X", network), ("Y", far_end or network)):
            self.run(station, f"ip addr add {hosts(station, 'I', card)}/24 dev net{card}")
            self.run(station, f"ip link set net{card} up")

    def drop(self, station, *rules, hook="input", verdict="drop"):
        """What comes in to the station and fits a rule is lost. No rule restores all."""
        body = "\n".join(f"{rule} {verdict}" for rule in rules)
        text = f"flush ruleset\ntable ip faults {{\nchain in {{\ntype filter hook {hook} priority 0\n{body}\n}}\n}}\n"
        subprocess.run(["ip", "netns", "exec", self.names[station], "nft", "-f", "-"], input=text.encode(), check=True)

    def start(self, data, system="I", on=None, role="main"):
        daemon = self._start(
            data,
            system,
            command=["ip", "netns", "exec", self.names[on or data["station"]["name"]], *UNPRIVILEGED, *COMMAND],
        )
        daemon.provide(role=role)
        return daemon

    def linked(self, systems=(1, 1), **link):
        for network in "AB":
            self.cable(network)
        x, y = map(self.start, pair(systems, hosts=host, **{"timeout_ms": 1000} | link))
        x.provider.first(), y.provider.first()
        return x, y, time.monotonic()
