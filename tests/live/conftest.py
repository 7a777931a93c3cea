import shutil
import subprocess

import pytest

from tests.support.lab import Lab


@pytest.fixture
def lab(start):
    lab = Lab(start)
    able = all(map(shutil.which, ("ip", "nft", "tc")))
    if not able or subprocess.run(["ip", "netns", "add", lab.names["X"]], capture_output=True).returncode:
        pytest.skip("needs iproute2, nftables and the right to make network namespaces")
    subprocess.run(["ip", "netns", "add", lab.names["Y"]], check=True)
    for station in "XY":
        lab.run(station, "ip link set lo up")
        lab.run(station, "sysctl -qw net.ipv4.conf.all.rp_filter=0 net.ipv4.conf.default.rp_filter=0")
    yield lab
    for name in lab.names.values():
        subprocess.run(["ip", "netns", "del", name], check=True)
