"""The recorder and the dissector, with real tshark."""

import json
import re
import socket
import subprocess
from contextlib import redirect_stdout

import pytest

from cbtc_ci_link.cli import main
from cbtc_ci_link.text.language import ENGLISH, speak
from tests.support import reference
from tests.support.bench import Bench, body
from tests.support.captures import HERE, THERE, pcap
from tests.support.processes import address, cli, free_ports
from tests.support.shared import shared
from tests.support.stations import changed, pair, write
from tests.support.tools import tool


def tshark(capture, *fields, only="rssp1", station=None, language="en", script_in):
    """The fields of each packet that matches `only`, as tshark shows them with our dissector."""
    script = script_in / "rssp.lua"
    station_file = [str(station)] if station else []
    with script.open("w", encoding="utf-8") as file, redirect_stdout(file):
        assert main(["dissector", *station_file, "--lang", language]) == 0
    speak(ENGLISH)
    command = [tool("tshark"), "-n", "-X", f"lua_script:{script}", "-o", "ip.check_checksum:TRUE", "-r", capture]
    command += ["-Y", only, "-T", "fields", *(f"-e{field}" for field in fields)]
    result = subprocess.run(command, capture_output=True, encoding="utf-8", check=True)
    assert "Lua" not in result.stderr
    # Wireshark 3.4 pads every hexadecimal number to eight digits, and later ones to the field's width.
    shown = re.sub(r"\b0x0+(?=[0-9a-f])", "0x", result.stdout)
    return [line.split("\t") for line in shown.splitlines()]


@pytest.mark.parametrize(
    ("name", "count"),
    [("main-and-standby.pcapng", 168), ("six-links-both-ways.pcap", 102), ("failing-platform.pcapng", 302)],
)
def test_the_dissector_finds_the_hardwares_frames(tmp_path, name, count):
    rows = tshark(shared(f"captures/{name}"), "rssp1.crc_ok", "_ws.expert.message", "rssp1.source", script_in=tmp_path)
    assert len(rows) == count
    assert {row[0] for row in rows} <= {"1", "True"}
    assert {row[1] for row in rows} == {""}
    assert "0x29" in {row[2] for row in rows}


@pytest.mark.parametrize("profile", ["ctcs2-cbtc", "camet-04011.5"])
def test_a_recording_opens_after_sigkill_and_is_dissected_with_names(start, directory, profile):
    odd = '道岔 "]] \\ %s'
    devices = {
        "sections": ["G1"],
        "signals": ["S1"],
        "emergency_stops": ["a", odd, "c"],
        "vendor_data": {"max_bytes": 2},
    }
    x_file, y_file = pair(ports=free_ports(), profile=profile, send=devices, receive=devices)
    x, y = start(changed(x_file, "recorder", {"directory": "recordings"})), start(y_file)
    y.provide({"signals": {"S1": {"aspect": "green"}}, "emergency_stops": {odd: {"button": "released"}}})
    x.provide({}).sees("green")
    with socket.socket(type=socket.SOCK_DGRAM) as sock:
        sock.sendto(b"junk", address(x_file["neighbours"]["Y"]["local"]["I"]["A"]))
    assert x.keeps_cycling(3)
    x.kill()
    (recording,) = (directory / "recordings").iterdir()
    options = {"station": x.file, "script_in": directory}

    fields = ("cbtc_ci.device", "cbtc_ci.emergency_stops.button", "frame.packet_flags_direction", "ip.checksum.status")
    rows = tshark(recording, *fields, only='cbtc_ci.signals.aspect == "green"', **options)
    assert {(devices.replace("\\\\", "\\"), *rest) for devices, *rest in rows} == {
        (f"G1,S1,a,{odd},c", "pressed,released,pressed", "0x1", "1")
    }
    assert {row[0] for row in tshark(recording, "rssp1.type", **options)} == {"0x80", "0x90", "0x91"}
    assert tshark(recording, "udp.payload", only="!rssp1 || _ws.expert.severity >= warning", **options) == [
        [b"junk".hex()]
    ]
    summary = json.loads(cli("decode", recording, "--config", x.file, "--json").stdout.splitlines()[-1])["summary"]
    assert list(summary["verdicts"]) == ["ok"]
    assert summary["links"]["Y"]["I"]["state"] == "up"


def test_the_dissector_marks_what_is_wrong(tmp_path):
    bench = Bench().run(answers=False)
    frames = {
        bench.rsd()[:-1] + b"?": "Wrong CRC-16",
        bench.rsd(body(g1="98f1")): "Illegal code",
        bench.rsd(body()[:-1]): "A message's length does not fit the packet",
        bench.rsd(reference.message(0x0202, b"\x01\x9a\xf1")): "The station file has 2 of these",
        bench.rsd(reference.message(0x0202, b"\x03\x9a")): "The length does not fit the count",
        bench.rsd(reference.message(0x0999, b"")): "No such message in ctcs2-cbtc",
        reference.sealed(bench.rsd()[:-4]): "Malformed frame: its length does not fit the datagram",
        bench.rsd(packet=b"") + bench.sse() + bench.ssr(): "",
    }
    (tmp_path / "capture").write_bytes(pcap((0, THERE, HERE, frame) for frame in frames))
    station = write(tmp_path / "x.yaml", pair()[0])
    rows = tshark(tmp_path / "capture", "_ws.expert.message", "rssp1.type", station=station, script_in=tmp_path)
    assert [row[0] for row in rows] == list(frames.values())
    assert rows[-1][1] == "0x80,0x90,0x91"


@pytest.mark.parametrize(
    "ports",
    [(53, 3000, 4789, 5353, 7001, 8600, 9200, 12000, 32000), pytest.param(range(1, 2**16), marks=pytest.mark.long)],
    ids=["some", "all"],
)
def test_the_dissector_finds_frames_on_the_ports_of_other_protocols(tmp_path, ports):
    bench = Bench().run(answers=False)
    frames = [bench.rsd(packet=b"data"), bench.sse(), bench.ssr()]
    query = b"\x01\x91\x01\0\0\x01" + bytes(6) + b"\x07station\0\0\x01\0\x01"  # As long as an SSR, and starts as one.
    datagrams = [(0, (THERE[0], port), (HERE[0], port), frame) for port in ports for frame in frames]
    (tmp_path / "capture").write_bytes(pcap([(0, THERE, (HERE[0], 53), query), *datagrams]))
    rows = tshark(tmp_path / "capture", "rssp1.type", "dns.qry.name", only="frame", script_in=tmp_path)
    assert rows[0] == ["", "station"]
    assert [row[0] for row in rows[1:]] == ["0x80", "0x90", "0x91"] * len(ports)


def test_the_dissector_speaks_chinese_and_its_filters_stay_the_same(tmp_path):
    (tmp_path / "capture").write_bytes(pcap([(0, THERE, HERE, Bench().run(answers=False).rsd(body(g1="98f1")))]))
    fields, only = ("_ws.expert.message", "_ws.col.Info"), 'cbtc_ci.signals.aspect == "green"'
    ((message, info),) = tshark(tmp_path / "capture", *fields, only=only, language="zh", script_in=tmp_path)
    assert message == "非法码"
    assert "主系" in info
