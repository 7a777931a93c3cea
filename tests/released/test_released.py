"""What users had with an earlier release keeps working."""

import asyncio
import json
import shutil
import subprocess
import sys
import time

import pytest

from cbtc_ci_link.client import Client
from cbtc_ci_link.kernel.link.heartbeat import fingerprint
from cbtc_ci_link.service.config.document import read_document
from cbtc_ci_link.service.config.resolve import system_settings
from cbtc_ci_link.service.config.station import station_from
from cbtc_ci_link.tools.table.content import table_fingerprint
from tests.support.processes import PERIOD, cli, eventually, free_ports
from tests.support.shared import ROOT
from tests.support.stations import GREEN, changed, pair
from tests.support.tools import missing, tool

RELEASED = ROOT / "tests/released"
RELEASES = {"0.1.0": "f03e0e2", "0.2.0": "750cdc9"}
PLUG_IN = {"kind": "bench_provider:Fixed", "options": {"aspect": "green"}}


def holds(new, old):
    """JSON may gain keys."""
    if isinstance(old, dict):
        return all(key in new and holds(new[key], value) for key, value in old.items())
    return len(new) == len(old) and all(map(holds, new, old)) if isinstance(old, list) else new == old


def test_a_station_file_opens_and_means_the_same_but_for_a_permissive_safe_side():
    result = cli("check", "--json", RELEASED / "0.1.0/every-key.yaml")
    then = json.loads((RELEASED / "0.1.0/every-key.json").read_text())
    assert then["neighbours"]["CBTC"]["receive"]["switches"][0].pop("safe") == {"position": "normal"}
    assert result.returncode == 0
    assert holds(json.loads(result.stdout), then)
    assert "'1/3'" in result.stderr


def test_a_station_file_with_every_key_means_the_same():
    result = cli("check", "--json", RELEASED / "0.2.0/every-key.yaml")
    assert result.returncode == 0
    assert holds(json.loads(result.stdout), json.loads((RELEASED / "0.2.0/every-key.json").read_bytes()))


@pytest.mark.parametrize("system", ["I", "II"])
def test_a_station_file_keeps_its_twin_fingerprints_and_table_fingerprints(system):
    file = station_from(read_document(RELEASED / "0.2.0/every-key.yaml"))
    station = system_settings(file, system)
    now = {}
    for link in station.links:
        now[link.name] = {"twin": fingerprint(station, link).hex(), "table": table_fingerprint(station, link)}
    assert now == json.loads((RELEASED / "0.2.0/fingerprints.json").read_bytes())


@pytest.mark.parametrize("path", sorted(RELEASED.glob("*/scenarios/*.yaml")), ids=lambda path: path.stem)
def test_a_scenario_passes(path):
    result = cli("simulate", path)
    assert result.returncode == 0
    assert result.stderr == ""


@pytest.mark.parametrize("release", RELEASES)
def test_a_recording_decodes_the_same(release):
    folder = RELEASED / release
    result = cli("decode", "--json", folder / "recording.pcapng", "--config", folder / "a2-cbi.yaml")
    *frames, last = map(json.loads, result.stdout.splitlines())
    seen = [[frame[key] for key in ("time", "frame", "role", "counter", "verdict")] for frame in frames]
    assert seen == json.loads((folder / "recording.json").read_text())
    told = [entry for line in (*frames, last["summary"]) for entry in line.get("timeline", ())]
    assert [entry["new"]["aspect"] for entry in told if entry.get("device") == "LS1"] == ["green", "failed"]


def on_free_ports(folder):
    """The data of a release's two station files for annex A.2."""
    texts = [json.dumps(read_document(folder / name).data) for name in ("a2-cbi.yaml", "a2-cbtc.yaml")]
    ports = iter(free_ports())
    for address in {word for text in texts for word in text.split('"') if word.startswith("127.0.0.1:")}:
        free = f"127.0.0.1:{next(ports)}"
        texts = [text.replace(address, free) for text in texts]
    return map(json.loads, texts)


@pytest.mark.parametrize(
    ("release", "provider", "program"),
    [
        ("0.1.0", PLUG_IN, ["interlocking.py"]),
        ("0.1.0", {"kind": "file", "path": "snapshot.yaml"}, ["plain_client.py", "cbi/I.provider.sock"]),
        ("0.2.0", PLUG_IN, ["interlocking.py"]),
    ],
)
def test_a_provider_and_a_socket_client_get_a_signal_across(start, directory, release, provider, program):
    shutil.copytree(RELEASED / release, directory, dirs_exist_ok=True)
    (directory / "config").symlink_to(directory)
    (directory / "cbi").symlink_to(directory / "CBI")
    cbi, cbtc = on_free_ports(RELEASED / release)
    start(cbi).status(), start(changed(cbtc, "provider", provider), cwd=directory).status()
    result = subprocess.run([sys.executable, *program], cwd=directory, capture_output=True, text=True, timeout=30)
    assert result.stdout == "LS1 is green\n"
    assert result.stderr == ""


def test_the_c_example_passes_a_signal_on_and_takes_the_safe_side_when_the_daemon_dies(start, files, directory):
    program = directory / "provider"
    subprocess.run([tool("gcc"), "-o", program, RELEASED / "0.2.0/provider.c"], check=True)
    x, y = start(files[0]), start(files[1])
    y.provide()
    x.status()
    with subprocess.Popen([program, x.provider_socket, "Y", "S1", "S1"], stdout=subprocess.PIPE, text=True) as client:
        try:
            y.provider.sees("green")
            assert "green\n" in client.stdout
            x.kill()
            assert client.stdout.readline() == "failed\n"
        finally:
            client.kill()


@pytest.fixture(params=RELEASES)
def old(request, directory):
    """A folder in which `python -m cbtc_ci_link` runs an earlier release."""
    commit = RELEASES[request.param]
    archive = subprocess.run([tool("git"), "archive", commit, "cbtc_ci_link"], cwd=ROOT, capture_output=True)
    if archive.returncode:
        missing(f"the commit {commit}")
    (folder := directory / "old").mkdir()
    subprocess.run(["tar", "x"], cwd=folder, input=archive.stdout, check=True)
    return folder


async def test_the_client_works_with_a_daemon_of_an_earlier_release(start, files, old):
    x, y = start(files[0], cwd=old), start(files[1])
    y.provide().first()
    async with asyncio.timeout(15), Client(x.provider_socket, x.file) as client:
        while client.latest("Y").state != "up" or y.link()["receive"]["vendor_data"] != "01":
            assert client.publish("main", {"Y": {"vendor_data": "01"}})
            await asyncio.sleep(0.05)
        assert client.error is None
        assert 0 < client.latest("Y").valid_until - time.monotonic() <= 1


def test_twins_are_upgraded_one_at_a_time_and_the_neighbour_notices_nothing(start, old):
    x_file, y_file = pair(systems=(2, 1), ports=free_ports())
    y, first, second = (start(*given, cwd=old) for given in ([y_file], [x_file, "I"], [x_file, "II"]))
    y.provide(), first.provide(), second.provide(role="standby")
    since = y.provider.sees("green")["at"]
    assert "good_until" not in second.provider.sees("green")
    asked = y.link()["sse_sent"]

    for token in ("01", "02"):
        second.stop()
        second = start(x_file, second.system)
        assert "good_until" in second.provide(GREEN | {"vendor_data": token}, "standby").sees("green")
        time.sleep(4 * PERIOD)
        eventually(lambda twins=(first, second): [twin.alarms() for twin in twins] == [{}, {}])
        second.provider.say(role="main"), first.provider.say(role="standby")
        y.provider.first(token=token)
        assert first.events("alarm_raised", alarm="twin_differs") == []
        assert second.events("alarm_raised", alarm="twin_differs") == []
        first, second = second, first
    aspects = {line["receive"]["signals"]["S1"]["aspect"] for line in y.provider.lines if line["at"] >= since}
    assert aspects == {"green"}
    assert y.link()["sse_sent"] == asked
