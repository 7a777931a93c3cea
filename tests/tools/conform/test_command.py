"""The command and its reports, against real daemons over real sockets."""

import json
import os
import re
import signal
import socket
import subprocess
import threading
import time
from xml.etree import ElementTree

import dpkt
import pytest

from cbtc_ci_link.cli import main
from cbtc_ci_link.text.language import ENGLISH, speak
from tests.support import reference
from tests.support.processes import COMMAND, address, free_ports, patched
from tests.support.stations import DATA_VERSION, changed, write
from tests.tools.conform import world

CARELESS = patched("""
from cbtc_ci_link.kernel.link import reception
from cbtc_ci_link.kernel.link.reception import PacketChecker
content = PacketChecker.content
PacketChecker.content = lambda self, header, packet: content(self, header._replace(data_version=0x20260101), packet)
reception.check_addresses = lambda *_: None
reception.delay_s = lambda *_: 0.0
""")
"""Our daemon without its checks of the data version, the addresses and the delay."""


@pytest.fixture
def conform(directory, capsys, monkeypatch):
    monkeypatch.chdir(directory)

    def conform(data, *arguments):
        file = [str(write(directory / "ours.yaml", data))] if data else []
        try:
            return main(["conform", *file, "--lang", "en", *arguments]), *capsys.readouterr()
        finally:
            speak(ENGLISH)

    return conform


def lines_of(out):
    *cases, last = map(json.loads, out.splitlines())
    return {line["case"]: line for line in cases}, last["summary"]


def test_missing_checks_are_found_over_real_sockets_and_reported(conform, start, files, directory):
    ours, theirs = files
    name = "<b>邻站&"
    ours["neighbours"] = {name: ours["neighbours"]["Y"]}
    start(theirs, command=CARELESS).status()
    (directory / "report").mkdir()
    (directory / "report/rejects.crc16.pcapng").write_bytes(b"of an earlier run")
    only = "--only", "rejects.data_version,rejects.late", "--only", "rejects.source_add*", "--only", "8.8"
    status, out, _ = conform(ours, "--out-of-service", *only, "--json", "--report", "report", "--junit", "ci/j.xml")
    cases, summary = lines_of(out)
    assert status == 1
    assert summary == {"pass": 1, "fail": 3, "unobservable": 1, "skipped": 0}
    assert cases["rejects.late"]["clause"] == "7.2.5"
    assert cases["rejects.late"]["verdict"] == "fail"
    assert "pull both" in cases["by_hand.standby_alarm"]["step"]

    suite = ElementTree.parse(directory / "ci/j.xml").find("testsuite")
    assert suite.get("tests") == "5"
    assert suite.get("failures") == "3"
    assert suite.get("skipped") == "1"
    assert suite.get("errors") == "0"
    assert len(suite.findall("testcase/failure")) == 3

    page = (directory / "report/index.html").read_text(encoding="utf-8")
    assert "Conformance of &lt;b&gt;邻站&amp;" in page
    linked = set(re.findall(r'(?:href|src)="([^#"][^"]*)"', page))
    assert linked == {path.name for path in (directory / "report").glob("*.pcapng")}
    with (directory / "report/rejects.data_version.pcapng").open("rb") as file:
        times, packets = zip(*dpkt.pcapng.Reader(file), strict=True)
    assert abs(times[0] - time.time()) < 600
    headers = [reference.header_of(packet[28:]) if reference.is_rsd(packet[28:]) else {} for packet in packets]
    number = int(re.search(r"frame (\d+)", cases["rejects.data_version"]["seen"])[1])
    wrong = {header["sequence"] for header in headers if header.get("data_version") == DATA_VERSION + 1}
    assert headers[number - 1]["echo"] in wrong


def test_a_sound_daemon_passes_and_the_words_are_chinese(conform, start, files, directory):
    start(files[1]).status()
    status, out, err = conform(files[0], "--out-of-service", "--only", "sends.ssr", "--report", ".", "--lang", "zh")
    assert status == 0
    assert err == ""
    assert "通过 2 项，不通过 0 项，无法观测 0 项，跳过 1 项。" in out
    assert "各条款的结论" in (directory / "index.html").read_text(encoding="utf-8")


def test_with_no_neighbour_the_diagnosis_names_the_closed_port(conform, files):
    status, out, err = conform(files[0], "--out-of-service", "--json")
    cases, summary = lines_of(out)
    assert status == 1
    assert summary["fail"] == 1
    assert summary["pass"] == 0
    assert f"port {files[0]['neighbours']['Y']['remote']['I']['A']} is closed" in cases["link.up"]["seen"]
    assert "the link is not up" in err


@pytest.fixture
def listener(files):
    with socket.socket(type=socket.SOCK_DGRAM) as sock:
        sock.bind(address(files[0]["neighbours"]["Y"]["remote"]["I"]["A"]))
        yield sock


def test_an_interrupted_run_still_writes_its_reports_and_is_no_success(conform, files, listener, directory):
    threading.Thread(target=lambda: listener.recv(1) and os.kill(os.getpid(), signal.SIGINT), daemon=True).start()
    status, _, err = conform(files[0], "--out-of-service", "--report", ".", "--junit", "j.xml")
    assert status == 1
    assert err == "The run is incomplete: the run was interrupted\n"
    assert "the run was interrupted" in (directory / "index.html").read_text(encoding="utf-8")
    assert ElementTree.parse(directory / "j.xml").find("testsuite").get("errors") == "1"


EARLIER = {
    "report/index.html": "report/earlier.1/index.html",
    "report/link.up.pcapng": "report/earlier.1/link.up.pcapng",
    "j.xml": "j.xml.1",
}
"""Each output, and where it is kept."""
OUTPUTS = "--out-of-service", "--report", "report", "--junit", "j.xml"


@pytest.fixture
def results(directory):
    """Leaves an earlier run's results, and gives a function that reads all that are there now."""
    (directory / "report").mkdir()
    for name in (*EARLIER, "report/notes.txt"):
        (directory / name).write_text(name)
    return lambda: {
        path.read_text(): str(path.relative_to(directory))
        for path in directory.rglob("*")
        if path.is_file() and path.suffix != ".yaml"
    }


def test_a_run_that_is_killed_leaves_no_earlier_result_in_its_place_and_loses_none(files, listener, directory, results):
    file = write(directory / "ours.yaml", files[0])
    with subprocess.Popen([*COMMAND, "conform", file, *OUTPUTS], cwd=directory) as process:
        listener.settimeout(30)
        listener.recv(1)
        process.kill()
    assert results() == EARLIER | {"report/notes.txt": "report/notes.txt"}


def test_a_run_that_cannot_start_leaves_no_earlier_result_in_its_place(conform, files, listener, directory, results):
    status, _, err = conform(files[1], *OUTPUTS)
    assert status == 1
    assert "kept as report/earlier.1" in err
    for name in EARLIER:
        (directory / name).write_text(f"second {name}")
    conform(files[1], *OUTPUTS)
    second = {f"second {name}": kept.replace(".1", ".2") for name, kept in EARLIER.items()}
    assert results() == EARLIER | second | {"report/notes.txt": "report/notes.txt"}


@pytest.mark.parametrize("more", [("--list",), ("--only", "nonsense")])
def test_a_call_that_runs_nothing_moves_nothing(conform, files, results, more):
    before = results()
    conform(files[0], *OUTPUTS, *more)
    assert results() == before


@pytest.mark.parametrize(
    ("arguments", "error"),
    [
        ((), "give --out-of-service"),
        (("--out-of-service", "--only", "nonsense"), "no case matches 'nonsense'"),
        (("--out-of-service", "--neighbour", "Z"), "no neighbour 'Z'"),
        (("--out-of-service", "--junit", "ours.yaml"), "the station file itself"),
        (("--out-of-service", "--junit", "."), "cannot write"),
        (("--out-of-service", "--report", "ours.yaml"), "cannot write"),
    ],
)
def test_a_wrong_call_is_refused_before_anything_is_sent(conform, files, listener, arguments, error):
    status, out, err = conform(files[0], *arguments)
    assert status == 2
    assert out == ""
    assert error in err
    listener.setblocking(False)
    with pytest.raises(BlockingIOError):
        listener.recv(1)


def test_a_host_that_cannot_play_the_station_says_so_and_blames_nobody(conform, files, listener):
    status, out, err = conform(changed(files[0], "station.interfaces", {"A": "nocard0"}), "--out-of-service")
    assert status == 1
    assert out == ""
    assert "cannot play system I on network A: this host has no card nocard0" in err
    status, out, err = conform(files[1], "--out-of-service")
    assert status == 1
    assert out == ""
    assert "is this system running already?" in err


def test_the_list_needs_no_file(conform):
    status, out, _ = conform(None, "--list", "--json", "--only", "7.2.4")
    assert status == 0
    assert [json.loads(line)["case"] for line in out.splitlines()] == ["survives.no_echo", "by_hand.no_echo"]
    assert re.search(r"^sends.dark_signal +- +5.4.4 ", conform(None, "--list")[1], re.MULTILINE)
    assert conform(None)[0] == 2


@pytest.mark.long
@pytest.mark.parametrize(("profile", "systems"), [(world.CTCS2, 1), (world.CAMET, 2)])
def test_real_daemons_pass_a_full_run_in_under_ten_minutes(conform, start, profile, systems):
    ours, theirs = world.files(profile, (systems, systems), ports=free_ports())
    for system, role in [("I", "main"), ("II", "standby")][:systems]:
        start(theirs, system).provide({}, role)
    began = time.monotonic()
    status, out, err = conform(ours, "--out-of-service", "--json")
    assert [line for line in lines_of(out)[0].values() if line["verdict"] == "fail"] == []
    assert status == 0
    assert err == ""
    assert time.monotonic() - began < 600
