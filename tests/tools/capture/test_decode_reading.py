"""`decode` reads what mirrors, tunnels and redundant switches make of a frame, and names all that it does not read."""

import struct

import pytest

from cbtc_ci_link.cli import main
from cbtc_ci_link.text.language import ENGLISH, speak
from cbtc_ci_link.tools.capture import clock, decoder, malformed
from tests.support import reference
from tests.support.captures import HERE, START, THERE, Decode, TappedStage, ip, ip_packet, pcap, pcap_of, stream
from tests.support.stations import CONSTANTS, pair

X, Y = pair()
PACKETS = [(time, ip_packet(*datagram)) for time, *datagram in stream(range(5))]


@pytest.fixture
def decode(capsys, tmp_path):
    return Decode(capsys, tmp_path)


def ethernet(payload, tags=""):
    return bytes(12) + bytes.fromhex(tags + "0800") + payload


def typed(header, payload):
    return bytes(12) + bytes.fromhex(header) + payload


def gre(header, payload):
    return ethernet(ip(47, bytes.fromhex(header) + payload))


def tunnel(port, header, payload):
    return ethernet(ip_packet(("127.0.0.8", 50000), ("127.0.0.9", port), bytes.fromhex(header) + payload))


def ipv6(protocol, payload):
    return typed("86dd", struct.pack(">IHBB15xB15xB", 6 << 28, len(payload), protocol, 64, 1, 1) + payload)


def causes(summary):
    return {(unread["cause"], unread["name"]): unread["packets"] for unread in summary["passed_over"]}


WRAPPERS = {
    "ERSPAN I": lambda p: gre("0000 88be", ethernet(p)),
    "ERSPAN II": lambda p: gre("1000 88be 00000001 1001000100000000", ethernet(p)),
    "ERSPAN III": lambda p: gre("1000 22eb 00000001 20010001 00000000 00000000", ethernet(p, "8100 0005")),
    "ERSPAN III, subheader": lambda p: gre("1000 22eb 00000001 20010001 00000000 00000001" + "00" * 8, ethernet(p)),
    "ERSPAN III of IP": lambda p: gre("0000 22eb 20010001 00000000 00000800", p),
    "ERSPAN over IPv6": lambda p: ipv6(47, bytes.fromhex("1000 88be 00000001 1001000100000000") + ethernet(p)),
    "GRE, checksum and key": lambda p: gre("a000 0800 00000000 00000007", p),
    "GRE bridge": lambda p: gre("0000 6558", ethernet(p)),
    "IP in IP": lambda p: ethernet(ip(4, p)),
    "HSR": lambda p: ethernet(p, "892f 0034 0001"),
    "HSR in a VLAN": lambda p: ethernet(p, "8100 0005 892f 0034 0001"),
    "PRP": lambda p: ethernet(p) + bytes.fromhex("0001 a034 88fb"),
    "802.1CB": lambda p: ethernet(p, "f1c1 0000 0001"),
    "three VLANs": lambda p: ethernet(p, "9100 0001 88a8 0002 8100 0003"),
    "SNAP": lambda p: ethernet(p, "0040 aaaa03 000000"),
    "MPLS": lambda p: typed("8847 00001040 00002140", p),
    "MPLS pseudowire": lambda p: typed("8847 00002140 00000000", ethernet(p)),
    "PPPoE": lambda p: typed("8864 1100 0001 0038 0021", p),
    "802.1ah": lambda p: typed("88e7 00000001", ethernet(p)),
    "VXLAN": lambda p: tunnel(4789, "08000000 00000100", ethernet(p)),
    "Geneve": lambda p: tunnel(6081, "0100 6558 00000100 01020300", ethernet(p)),
    "TZSP": lambda p: tunnel(37008, "0100 0001 00 0a0155 01", ethernet(p)),
    "IP options": lambda p: ethernet(b"\x46\0" + (len(p) + 4).to_bytes(2) + p[4:20] + b"\x01" * 4 + p[20:]),
}


@pytest.mark.parametrize("name", WRAPPERS)
def test_an_encapsulation_is_read(decode, name):
    frames, summary = decode(pcap_of((time, WRAPPERS[name](packet)) for time, packet in PACKETS))
    assert [(f["counter"], f["verdict"], f["from"]) for f in frames] == [(n, "ok", "127.0.0.1:21002") for n in range(5)]
    assert summary["warnings"] == []


def test_a_link_is_read_on_a_tunnels_port_and_over_ipv6(decode):
    assert len(decode(pcap((time, THERE, (HERE[0], 4789), data) for time, _, _, data in stream(range(5))))[0]) == 5
    assert decode(pcap_of((time, ipv6(17, packet[20:])) for time, packet in PACKETS))[0][0]["to"] == "[::1]:21000"


@pytest.mark.parametrize(
    ("link_type", "wrap", "says"),
    [
        (1, lambda p: typed("88e5 0000 00000001", p), "5 packets of MACsec"),
        (1, lambda p: typed("1234", p), "5 packets of EtherType 0x1234"),
        (1, lambda p: ethernet(ip(50, p)), "5 packets of IPsec ESP"),
        (1, lambda p: gre("0000 4321", p), "5 packets of GRE 0x4321"),
        (1, lambda p: tunnel(5247, "00100200", ethernet(p)), "5 packets of UDP port 5247"),
        (1, lambda p: ethernet(p[:12]), "5 packets were passed over, since their headers"),
        (1, lambda p: ethernet(p[:24] + b"\xff\xff" + p[26:]), "5 packets were passed over, since their headers"),
        (105, lambda p: p, "5 packets have link type 105 (Wi-Fi)"),
    ],
)
def test_what_may_hide_a_frame_is_named_in_a_warning(decode, link_type, wrap, says):
    decode(pcap_of(((time, wrap(packet)) for time, packet in PACKETS), link_type), X)
    assert says in decode.warnings
    assert says in decode.text
    assert "check its addresses" not in decode.text


def test_other_traffic_is_counted_without_a_warning(decode):
    query = ip_packet(("127.0.0.5", 40000), ("127.0.0.6", 53), b"\x01\x80 only by chance like a frame")
    others = [typed("0806", bytes(28)), ethernet(ip(1, bytes(8) + PACKETS[0][1])), ethernet(ip(6, bytes(20)))]
    _, summary = decode(pcap_of((0, packet) for packet in (*others, ethernet(query))))
    named = {("other_protocol", name): 1 for name in ("ARP", "ICMP", "TCP")}
    assert causes(summary) == named | {("other_udp", None): 1}
    assert decode.warnings == ""


@pytest.mark.parametrize(
    ("order", "frames", "incomplete"),
    [("012", 5, 0), ("201", 5, 0), ("001122", 5, 0), ("012012", 10, 0), ("02", 0, 10)],
)
def test_fragments_are_joined(decode, order, frames, incomplete):
    def fragment(number, packet, index):
        flags = (0x2000 if index < 2 else 0) | index * 2
        return ethernet(ip(17, packet[20 + 16 * index :][:16], (THERE[0], HERE[0]), flags, number))

    fragments = [(time, fragment(n, packet, int(index))) for n, (time, packet) in enumerate(PACKETS) for index in order]
    _, summary = decode(pcap_of(fragments))
    assert summary["verdicts"].get("ok", 0) == frames
    assert causes(summary).get(("incomplete", None), 0) == incomplete


@pytest.mark.parametrize("snap", [42, 68, 96])
def test_frames_that_the_capture_cut_are_neither_lost_nor_a_silence(decode, snap):
    tapped = TappedStage([X, Y]).run(5).tapped
    _, summary = decode(pcap_of(((time, ethernet(ip_packet(*rest))) for time, *rest in tapped), snap=snap), X)
    assert causes(summary) == {("cut", None): sum(42 + len(datagram[3]) > snap for datagram in tapped)}
    assert summary["links"]["Y"]["I"]["state"] == "unknown"
    assert "nothing arrives" not in decode.text
    assert not any(channel["lost"] or channel["stopped"] for channel in summary["channels"])


FAULTS = {
    "long": lambda data: reference.sealed(data[:10] + bytes([data[10] + 2]) + data[11:-2]),
    "short": lambda data: reference.sealed(data[:10] + bytes([data[10] - 2]) + data[11:-2]),
    "type": lambda data: reference.sealed(b"\x01\x82" + data[2:-2]),
    "trailing bytes": lambda data: data + b"\x55",
    "ends early": lambda data: data[:15],
    "text": lambda data: b"hello",
}


@pytest.mark.parametrize("fault", FAULTS)
def test_malformed_frames_are_not_nothing(decode, fault):
    tapped = TappedStage([X, Y]).run(6).tapped
    damaged = [time > 2 and data[2] == 2 for time, _, _, data in tapped]
    datagrams = [(*d[:3], FAULTS[fault](d[3]) if bad else d[3]) for d, bad in zip(tapped, damaged, strict=True)]
    _, summary = decode(pcap(datagrams), X)
    assert sum(flow["datagrams"] for flow in summary["malformed"]) == sum(damaged)
    assert [word for word in ("nothing arrives", "stopped") if word in decode.text] == []
    assert summary["links"]["Y"]["I"]["state"] == "safe"


def test_frames_from_a_wrong_port_are_not_nothing(decode):
    tapped = TappedStage([X, Y]).run(5).tapped
    moved = [(time, (s[0], s[1] + 100 * (data[2] == 2)), target, data) for time, s, target, data in tapped]
    assert "unknown sender 127.0.0.1:2110" in decode(pcap(moved), X)[1]["links"]["Y"]["I"]["diagnosis"]


def pcapng_block(kind, body, order="<"):
    body += bytes(-len(body) % 4)
    return struct.pack(f"{order}II", kind, len(body) + 12) + body + struct.pack(f"{order}I", len(body) + 12)


def pcapng_file(packets, order, kind=6):
    comment = struct.pack(f"{order}HH", 1, 4) + "联锁".encode("gbk")
    blocks = [pcapng_block(0x0A0D0D0A, struct.pack(f"{order}IHHq", 0x1A2B3C4D, 1, 0, -1) + comment, order)]
    blocks += [
        pcapng_block(1, struct.pack(f"{order}HHI", 101, 0, 0) + comment, order),
        pcapng_block(0xBAD, b"whatever", order),
    ]
    for time, packet in packets:
        head = struct.pack(f"{order}5I", 0, *divmod(round((START + time) * 1e6), 2**32), len(packet), len(packet))
        blocks.append(pcapng_block(kind, head + packet + bytes(-len(packet) % 4) + comment, order))
    return b"".join(blocks)


def test_sections_of_either_order_with_comments_in_any_encoding_and_blocks_of_every_kind(decode):
    dropped = pcapng_block(5, bytes(12) + struct.pack(">HHQ", 5, 8, 7), ">")
    simple = pcapng_block(3, struct.pack(">I", 4) + b"data", ">")
    frames, _ = decode(pcapng_file(PACKETS[:2], "<") + pcapng_file(PACKETS[2:], ">", kind=2) + simple + dropped)
    assert [(frame["time"] - START, frame["verdict"]) for frame in frames] == [(n / 4, "ok") for n in range(5)]
    assert "dropped 7 packets" in decode.warnings
    assert "simple blocks" in decode.warnings


@pytest.mark.parametrize("content", [pcap(stream(range(5))), pcapng_file(PACKETS, "<")], ids=["pcap", "pcapng"])
def test_a_tail_of_zeros_is_damage(decode, content):
    assert len(decode(content + bytes(512))[0]) == 5
    assert "damaged after 5 packets" in decode.warnings


@pytest.mark.parametrize("damage", [bytes, lambda data: data[:-1] + bytes([data[-1] ^ 1]), FAULTS["long"]])
def test_the_limit_holds_for_senders_of_every_kind_and_spares_the_stations_link(decode, monkeypatch, damage):
    for module in (clock, decoder, malformed):
        monkeypatch.setattr(module, "MAX_CHANNELS", 10)
    senders = [reference.Constants(0x1000 + n, CONSTANTS["Y"].sid, ()) for n in range(30)]
    flood = [(0, ("127.0.0.7", s.address), HERE, damage(reference.rsd(s, 7, 1, (5, 6), b"data"))) for s in senders]
    link = [(time + 5, *rest) for time, *rest in TappedStage([X, Y]).run(2).tapped]
    _, summary = decode(pcap(flood + link), X)
    assert sum(line["from"].startswith("127.0.0.7") for line in summary["channels"] + summary["malformed"]) <= 10
    assert "beyond the limit" in decode.warnings
    assert summary["links"]["Y"]["I"]["state"] == "up"


def test_chinese_changes_the_words_and_no_code(tmp_path, capsys):
    (tmp_path / "f").write_bytes(pcap(stream([0, 1, 2, 30, 31, 31])))
    said = []
    for flags in (["--lang", "zh"], ["--lang", "zh", "--json"], ["--lang", "en", "--json"]):
        assert main(["decode", str(tmp_path / "f"), *flags]) == 0
        said.append(capsys.readouterr().out)
    speak(ENGLISH)
    assert "最长静默 7.0 秒" in said[0]
    assert "主系" in said[0]
    assert said[1] == said[2]
