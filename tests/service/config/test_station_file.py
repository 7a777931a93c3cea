"""Station files: as people save them, with their errors, compared and mirrored."""

import codecs
import json

import jsonschema
import pytest
import yaml

from cbtc_ci_link.cli import main
from cbtc_ci_link.kernel.messages.profiles import PROFILES
from cbtc_ci_link.service.config.devices import Direction
from cbtc_ci_link.service.config.resolve import load_station
from cbtc_ci_link.text.language import ENGLISH, speak
from tests.support.shared import ROOT
from tests.support.stations import changed, pair, write

CLEAN = (ROOT / "config/a4-cbtc.yaml").read_text(encoding="utf-8")
PAIRS = sorted({path.name.split("-")[0] for path in (ROOT / "config").glob("*-*.yaml")})
X, Y = pair(systems=(2, 2))


@pytest.fixture
def run(capsys, tmp_path):
    """A command on files, each given as bytes, text or data. Returns its status and what it printed."""

    def run(command, *contents, flags=()):
        paths = [tmp_path / f"{index}.yaml" for index in range(len(contents))]
        for path, content in zip(paths, contents, strict=True):
            if isinstance(content, dict):
                write(path, content)
            else:
                path.write_bytes(content.encode() if isinstance(content, str) else content)
        status = main([command, *map(str, paths), *flags])
        printed = capsys.readouterr()
        assert not (printed.out if status else printed.err)
        return status, (printed.err if status else printed.out).replace(f"{tmp_path}/", "")

    return run


def resolved(run, content):
    status, text = run("check", content, flags=["--json"])
    assert status == 0, text
    return json.loads(text)


def line_of(text, part):
    return text[: text.index(part)].count("\n") + 1


@pytest.mark.parametrize(
    "save",
    [
        lambda text: text.encode("utf-8-sig"),
        lambda text: text.encode("utf-16"),
        lambda text: codecs.BOM_UTF16_BE + text.encode("utf-16-be"),
        lambda text: text.encode("utf-16-le"),
        lambda text: text.encode("gb18030"),
        lambda text: b"\x84\x31\x95\x33" + text.encode("gb18030"),
        lambda text: text.replace("\n", "\r\n").encode("gb18030"),
        lambda text: text.replace("\n", "\r"),
        lambda text: "---\n" + text.replace("\n", "  \n") + "\t\n...\n",
        lambda text: text.replace("0x20260101", '"0x20260101"').replace("3000", "0xBB8"),
    ],
)
def test_a_file_as_people_save_it_gives_the_same_result(run, save):
    assert resolved(run, save(CLEAN)) == resolved(run, CLEAN)


@pytest.mark.parametrize(
    ("name", "encoding"), [("站台", "gb18030"), ("通", "gb18030"), ("Süd", "utf-8"), ("𠮷", "gb18030")]
)
def test_one_foreign_name_in_an_ascii_file_is_read_right(run, name, encoding):
    text = json.dumps(changed(X, "station.name", name), ensure_ascii=False)
    assert resolved(run, text.encode(encoding))["station"]["name"] == name


def test_names_stay_as_typed_also_through_mirror(run):
    names = ["1", "01", "1E2", "1/3", "NO", "on", "1:30", "同意动岔", "null", "~", "0x10", "1.10"]
    text = CLEAN.replace("switches: [L1]", f'switches: [{", ".join(names)}, "甲，乙"]')
    mirrored = run("mirror", text)[1]
    sent, received = (
        resolved(run, text)["neighbours"]["CBI"]["send"],
        resolved(run, mirrored)["neighbours"]["CBTC"]["receive"],
    )
    assert [d["name"] for d in sent["switches"]] == [d["name"] for d in received["switches"]] == [*names, "甲，乙"]


@pytest.mark.parametrize(
    ("old", "new", "says"),
    [
        (
            "    protocol_version: 1",
            "    data_version: 2",
            "neighbours.CBI.data_version: the key is repeated, first in line",
        ),
        ("timeout_ms: 3000", "timeout_ms: 0750", "timeout_ms: '0750' has a leading zero"),
        ("  name: CBTC", "\tname: CBTC", "a tab in the indentation"),
        ("  name: CBTC", "  name：CBTC", "full-width colon"),
        ("    protocol_version: 1", "    protocol_version：1", "full-width colon"),
        ("[L1DG, L1G]", "[L1DG，L1G]", "full-width comma"),
        ("  name: CBTC", "\u3000name: CBTC", "full-width space"),
        ("name: CBTC", "name: “CBTC”", "curly quotes"),
        ("    data_version:", "    dataversion:", "unknown key: did you mean 'data_version'?"),
        ("[L1]", "[{name: L1, unsued: [position]}]", "send.switches[0].unsued: unknown key: did you mean 'unused'?"),
        ("[L1]", "[{name: L1, unused: [place]}]", "unknown field 'place'"),
        ("[L1]", "[{name: L1, safe: {position: left}}]", "'left' is no value of this field"),
        ("[L1DG, L1G]", "[{name: G, safe: {occupancy: clear}}]", "permissive 'clear': use occupied"),
        ("[L1DG, L1G]", "[{name: G, safe: {route_lock: unlocked}}]", "the safe side would be illegal"),
        ("[LS1, LS4]", "[{name: S, overlap_sections: [G9]}]", "'G9' is not among this direction's sections"),
        ("[L1DG, L1G]", "[G, G]", "the name 'G' is repeated"),
        ("[L1DG, L1G]", '["G\\e[31m"]', "control character"),
        ("switches: [L1]", "flood_gates: [L1]", "ctcs2-cbtc has no such message"),
        ("switches: [L1]", "power_on_locks: [a, b]", "exactly 1"),
        ("switches: [L1]", "switches:", "is empty"),
        (
            "switches: [L1]",
            f"switches: [{', '.join(map(str, range(256)))}]",
            "256 devices, but a message holds at most 255",
        ),
        ("version: 1\nstation", "version: 2\nstation", "this release reads version 1"),
        ("profile: ctcs2-cbtc", "profile: ctcs2", "use 'ctcs2-cbtc' or 'camet-04011.5'"),
        ("127.0.0.1:24221", "localhost:24221", "expected an IPv4 address and port"),
        ("127.0.0.1:24221", "127.0.0.256:24221", "no IPv4 address"),
        ("127.0.0.1:24221", "0.0.0.0:24221", "not the address of one host"),
        ("name: CBTC", "name: !!python/name:os.system ''", "YAML tag"),
        ("name: CBTC", "name: *nothing", "alias"),
        ("name: CBTC", "name: a: b", "not valid YAML"),
        ("127.0.0.1:24221", "127.0.0.1：24221", "type ':' instead, with no space"),
        ("127.0.0.1:24221", "127.0.0.1: 24221", "a space before the port"),
        ("127.0.0.1:24221", '"127。0。0。1：24221"', "write 127.0.0.1:24221"),
        ("0x0101", "0101", "write 0x0101 if it is hex"),
        ("0x0101", "0101H", "write 0x0101"),
        ("0x0101", "0×０１０１", "write 0x0101"),
        ("0x20260101", "2026010A", "write 0x2026010A"),
        ("timeout_ms: 3000", "timeout_ms: 3000 ms", "write 3000"),
    ],
    ids=lambda value: value[:30],
)
def test_an_error_names_the_file_the_line_and_the_cause(run, old, new, says):
    status, text = run("check", CLEAN.replace(old, new, 1))
    assert status == 2, text
    assert text.count("\n") == 1, text
    assert text.startswith(f"0.yaml:{line_of(CLEAN, old)}: ")
    assert says in text


def limit(key, value, says, *clauses):
    return pytest.param(key, value, says, marks=pytest.mark.clause(*clauses))


@pytest.mark.parametrize(
    ("key", "value", "says"),
    [
        limit("station.period_ms", 249, "use 250 to 500", "ctcs2 6.3.3"),
        limit("station.period_ms", 501, "use 250 to 500", "ctcs2 6.3.3"),
        limit("neighbours.Y.local.I.A", "127.0.0.1:1023", "use 1024 to 65535", "ctcs2 6.3.4"),
        limit("neighbours.Y.timeout_ms", 6001, "to 6000", "ctcs2 8.5"),
        limit("neighbours.Y.send.vendor_data.max_bytes", 944, "would be 1001 bytes", "ctcs2 7.2.1", "camet 5.3.1.2"),
        ("neighbours.Y.timeout_ms", 749, "under three periods: use 750 to 6000"),
        ("station.twin", None, "two systems need station.twin"),
        ("station.twin.II", None, "both systems"),
        ("neighbours.Y.local.II", None, "station.twin says that there are two systems"),
        ("neighbours.Y.remote.I.B", None, "network B is missing here"),
        ("neighbours.Y.remote.I.A", {"I": "127.0.0.1:5000"}, "an address for each system at the other end"),
        ("neighbours.Y.local.II.A", "127.0.0.1:21000", "would both listen on"),
        ("neighbours.Y.remote.II.A", "127.0.0.1:21004", "another channel already joins"),
        ("neighbours.Y.id", 0x00010001, "has this id"),
        ("neighbours.Y.rssp.address", 0x0101, "our own RSSP-I address"),
        ("neighbours.Y.rssp.sid", [1], "two numbers, one for each lane"),
        ("station.rssp.sid", [0, 1], "cannot be 0"),
        ("neighbours.Y.data_version", None, "data_version: is missing: add the interface data version"),
        ("neighbours", {}, "a station has 1 to"),
        ("provider", {"kind": "file"}, "needs the path"),
    ],
)
def test_a_value_past_its_limit_or_at_odds_with_another_is_refused(run, key, value, says):
    status, text = run("check", changed(X, key, value))
    assert status == 2, text
    assert says in text, text


def test_a_packet_of_exactly_1000_bytes_is_allowed(run):
    assert "in 1000 bytes" in run("check", changed(X, "neighbours.Y.send.vendor_data.max_bytes", 943))[1]


def test_all_errors_come_at_once(run):
    edits = {"period_ms: 250": "period_ms: 25", "timeout_ms: 3000": "timeout_ms: 400", "24211": "80"}
    edits |= {"[L1DG, L1G]": "[G, G]", "routes: [X1-LS1, S4-X1]": "cross_checks: [a]", "protocol_version": "protokoll"}
    text = CLEAN
    for old, new in edits.items():
        text = text.replace(old, new)
    reported = [int(line.split(":")[1]) for line in run("check", text)[1].splitlines()]
    assert reported == sorted(line_of(CLEAN, old) for old in edits)


@pytest.mark.parametrize(
    ("edits", "expected"),
    [
        ({"[L1DG, L1G]": "[G, G, {name: H, unsued: [], safe: {occupancy: clear}}]"}, ["repeated", "unsued", "clear"]),
        ({"[L1DG, L1G]": "[G，G]", "period_ms: 250": "period_ms：25"}, ["comma", "repeated", "colon", "out of range"]),
        ({"  name: CBTC": "\tname: CBTC\a", "timeout_ms: 3000": "timeout_ms: 9"}, ["a tab", "control", "out of range"]),
        ({"1:24221": "1：24221", ":24222": ":80"}, ["colon", "port 80"]),
        ({":24221": ":80", ":24224": ":24222"}, ["port 80", "would both listen"]),
        ({"0x0101": "0x0202", "0x3B7D41A6": "x"}, ["our own RSSP-I address", "expected a number"]),
        ({"profile: ctcs2-cbtc": "profile: c", "[L1DG, L1G]": "[G, G]"}, ["not allowed", "repeated"]),
        ({"switches: [L1]": "switches: L1\n      city_data: {max_bytes: 990}"}, ["expected a list", "packet would be"]),
        (
            {"kind: socket": "kind: nothing", "[L1]": "[L1 L2]", "0x0101": "x"},
            ["no provider", "one device", "a number"],
        ),
    ],
)
def test_one_error_hides_no_other(run, edits, expected):
    text = CLEAN
    for old, new in edits.items():
        text = text.replace(old, new, 1)
    said = run("check", text)[1]
    assert [part for part in expected if part not in said] == [], said
    assert said.count("\n") == len(expected), said


@pytest.mark.parametrize(
    ("old", "new", "says"),
    [
        *(("[LS1, LS4]", f"[LS1{mark}LS4]", "is read as one device") for mark in (" ", "；", ";")),
        ("[LS1, LS4]", "\n        - LS1, LS4", "is read as one device"),
        ("[LS1, LS4]", "[ＬＳ１]", "is not 'LS1'"),
        ("[LS1, LS4]", '[LS1, "LS1 "]', "looks like 'LS1'"),
        ("[LS1, LS4]", '["LS1 LS4", "ＬＳ１"]', None),
        pytest.param("[LS1, LS4]", "[]", "which 7.3.2 forbids", marks=pytest.mark.clause("ctcs2 7.3.2")),
        ("switches: [L1]", "city_data: {max_bytes: 0}", "which 7.3.2 forbids"),
        ("0x0101", "0", "rssp.address: 0x0000 usually means"),
        ("0x0202", "0xFFFF", "rssp.address: 0xFFFF usually means"),
        ("0x00010001", "0", "id: 0x00000000 usually means"),
        ("0x3B7D41A6, 0x6C19E2F4", "0x58C6F13A, 0x27A94D8C", "this is our own SID"),
        (CLEAN[CLEAN.index("    receive:") :], "", "has no receive"),
        (CLEAN[CLEAN.index("    receive:") :], "    receive: {}", None),
    ],
    ids=lambda value: str(value)[:30],
)
def test_a_doubtful_file_opens_with_a_warning(tmp_path, capsys, old, new, says):
    (path := tmp_path / "x.yaml").write_text(CLEAN.replace(old, new, 1), encoding="utf-8")
    assert main(["check", str(path)]) == 0
    warnings = capsys.readouterr().err.splitlines()
    assert [line.startswith("warning: ") and says in line for line in warnings] == [True] * bool(says)


def test_errors_are_in_chinese_too(run):
    text = CLEAN.replace("0x0101", "0101").replace("ctcs2-cbtc", "c").replace("    data_version: 0x20260101\n", "")
    try:
        said = run("check", text, flags=["--lang", "zh"])[1]
    finally:
        speak(ENGLISH)
    assert [part in said for part in ("请写成 0x0101", "'ctcs2-cbtc' 或", "请添加：双方约定的数据版本")] == [True] * 3


@pytest.mark.parametrize(
    ("content", "says"),
    [
        ("", "is empty"),
        ("- a", "expected keys with values"),
        ("a: 1\n---\nb: 2", "a second YAML document"),
        (b"a: \xff\xff", "save the file as UTF-8"),
        ("name: Sörensen-Süd".encode("cp1252"), "save the file as UTF-8"),
        ("#" * (4 * 2**20 + 1), "limit of 4 MiB"),
        ("[" * 10**6, "limit of 20 levels"),
        (
            "a0: &a0 [x]\n" + "".join(f"a{n + 1}: &a{n + 1} [{f'*a{n}, ' * 10}]\n" for n in range(12)),
            "aliases expanded",
        ),
        ("a0: &a0 [x]\n" + "".join(f"a{n + 1}: &a{n + 1} [*a{n}]\n" for n in range(2000)), "limit of 20 levels"),
        ("a: &a [*a]", "no complete anchor"),
        (CLEAN.replace("[L1DG, L1G]", "\n        - L1DG\n          - L1G"), "runs on into the next line"),
    ],
    ids=range(11),
)
def test_what_is_no_station_file_is_refused_with_the_cause(run, content, says):
    status, text = run("check", content)
    assert status == 2, text
    assert says in text, text


def test_anchors_and_merges_work(run):
    text = CLEAN.replace("signals: [LS1, LS4]", "signals: [&a {name: LS1, unused: [lamp]}, {<<: *a, name: LS4}]")
    signals = resolved(run, text)["neighbours"]["CBI"]["send"]["signals"]
    assert [(signal["name"], signal["unused"]) for signal in signals] == [("LS1", ["lamp"]), ("LS4", ["lamp"])]


@pytest.mark.clause("camet 5.3.1.3.2")
@pytest.mark.parametrize(
    ("profile", "timeout", "on_illegal"), [("ctcs2-cbtc", 3000, "safe"), ("camet-04011.5", 5000, "discard")]
)
def test_defaults_follow_the_profile(run, profile, timeout, on_illegal):
    devices = {"signals": ["S1"]}
    data = pair(periods=(400, 400), profile=profile, send=devices, receive=devices)[0]
    data = changed(data, "neighbours.Y.period_ms", None)
    data["station"]["rssp"]["sinit"] = [1, 2]
    link = resolved(run, data)["neighbours"]["Y"]
    assert link["timeout_ms"] == timeout
    assert link["on_illegal"] == on_illegal
    assert link["period_ms"] == 400


def test_camet_cannot_tolerate_an_illegal_value(run):
    assert "use discard" in run("check", pair(profile="camet-04011.5", on_illegal="safe")[0])[1]


@pytest.mark.clause("ctcs2 8.5", "camet 5.3.1.3.2")
@pytest.mark.parametrize(
    ("key", "value", "says"),
    [
        ("station.id", 7, "neighbours.Y.id is 0x00020001, but 1.yaml:5: station.id is 0x00000007"),
        ("station.period_ms", 500, "period_ms is 250"),
        ("station.rssp.address", 7, "rssp.address is 0x0007"),
        ("neighbours.X.rssp.sid", [1, 2], "sid is [0x00000001, 0x00000002]"),
        ("neighbours.X.rssp.dataver", [1, 2], "dataver is"),
        ("neighbours.X.timeout_ms", 4000, "timeout_ms is 4000"),
        ("neighbours.X.data_version", 1, "data_version is 0x00000001"),
        ("neighbours.X.data_version", 20260101, "one of them lacks its 0x"),
        ("neighbours.X.protocol_version", 2, "protocol_version is 2"),
        ("neighbours.X.remote.II.B", "127.0.0.1:5000", "remote.II.B is 127.0.0.1:5000"),
        ("neighbours.X.remote.II", None, "has systems I, II"),
        ("neighbours.X.send.sections", ["G2", "G1"], "the device order differs"),
        ("neighbours.X.receive.sections", ["G1"], "has 2 (G1, G2)"),
        ("neighbours.X.send.misc", [], "misc is present"),
        ("neighbours.X.send.signals", [{"name": "S1", "unused": ["lamp"]}], "unused is [lamp]"),
        ("neighbours.X.send.vendor_data.max_bytes", 9, "max_bytes is 9"),
    ],
)
def test_check_names_each_disagreement_between_neighbours(run, key, value, says):
    status, text = run("check", X, changed(Y, key, value))
    assert status == 2, text
    assert says in text, text


def test_check_names_all_disagreements_at_once(run):
    other = changed(
        changed(changed(Y, "station.id", 7), "neighbours.X.data_version", 1), "neighbours.X.send.signals", ["Z"]
    )
    assert len(run("check", X, other)[1].splitlines()) == 3


@pytest.mark.parametrize("name", PAIRS)
def test_each_example_pair_agrees_fits_the_schema_and_can_be_mirrored(run, name):
    schema = json.loads((ROOT / "docs/station.schema.json").read_text())
    one, other = (path.read_text(encoding="utf-8") for path in (ROOT / "config").glob(f"{name}-*.yaml"))
    assert run("check", one, other)[0] == 0
    for text in (one, other):
        assert run("check", text, run("mirror", text)[1])[0] == 0
        jsonschema.validate(json.loads(json.dumps(yaml.safe_load(text))), schema)
    with pytest.raises(jsonschema.ValidationError):
        jsonschema.validate(changed(X, "station.period_ms", 100), schema)


def test_mirror_keeps_an_address_for_each_channel(run):
    own = changed(X, "neighbours.Y.local.I.A", {"I": "127.0.0.1:5001", "II": "127.0.0.1:5002"})
    assert run("check", own, run("mirror", own)[1])[0] == 0


def test_mirror_asks_which_of_several_neighbours(run):
    data = changed(
        X,
        "neighbours.Z",
        X["neighbours"]["Y"] | {"id": 9, "remote": {"I": {"A": "127.0.0.1:5001", "B": "127.0.0.1:5002"}}},
    )
    assert run("mirror", data) == (
        2,
        "cbtc-ci-link: the file has several neighbours: choose one with --neighbour (Y, Z)\n",
    )
    assert run("check", data, run("mirror", data, flags=["--neighbour", "Z"])[1])[0] == 0


def test_the_file_has_a_key_for_every_kind_of_message():
    assert set(Direction.model_fields) == {kind for profile in PROFILES.values() for kind in profile.kinds}


@pytest.mark.parametrize(
    ("key", "value", "says"),
    [
        ("station.dscp", 64, "station.dscp: '64' is out of range: use 0 to 63"),
        ("station.interfaces", "eth1", "station.interfaces: expected cards such as {A: eth1, B: eth2}, or any"),
        ("station.interfaces", {"C": "eth1"}, "station.interfaces.C: unknown network"),
        ("station.interfaces", {"II": {"A": "eth 1"}}, "station.interfaces.II.A: expected a card's name"),
        ("neighbours.Y.standby", "quiet", "neighbours.Y.standby: 'quiet' is not allowed here"),
        ("neighbours.Y.source", {"I": {"A": "far"}}, "neighbours.Y.source.I.A: expected an IPv4 address"),
        ("neighbours.Y.source", {"I": {"C": "127.0.0.1"}}, "neighbours.Y.source.I.C: unknown key"),
        ("neighbours.Y.source", {s: {"A": "127.0.0.1"} for s in ("I", "II")}, "source.II.A: another channel to"),
    ],
)
def test_a_wrong_card_source_standby_or_dscp_is_named(tmp_path, capsys, key, value, says):
    path = write(tmp_path / "x.yaml", changed(pair(systems=(2, 2))[0], key, value))
    assert main(["check", str(path)]) == 2
    assert says in capsys.readouterr().err


@pytest.mark.parametrize(
    ("kind", "safe", "counts"),
    [
        ("switches", {"position": "normal"}, False),
        ("switches", {"blocking": "unblocked"}, False),
        ("sections", {"fault_lock": "unlocked"}, False),
        ("signals", {"approach_lock": "unlocked"}, False),
        ("power_on_locks", {"lock": "unlocked"}, False),
        ("platform_doors", {"bypass": "bypassed"}, False),
        ("overlap_commands", {"command": "set"}, False),
        ("switches", {"call_on_lock": "unlocked", "position": "undetected"}, True),
        ("sections", {"overlap_lock": "locked", "direction": "up"}, True),
        ("signals", {"aspect": "red", "lamp": "dark"}, True),
        ("shunt_signals", {"aspect": "stop"}, True),
        ("yard_links", {"jgj": "picked"}, True),
    ],
)
@pytest.mark.parametrize("reason", [None, " ", "双方签认"])
def test_an_override_that_permits_something_counts_only_with_a_reason(tmp_path, capsys, kind, safe, counts, reason):
    entry, reasoned = {"name": "D", "safe": safe} | ({"reason": reason} if reason else {}), reason == "双方签认"
    path = write(tmp_path / "x.yaml", changed(pair()[0], "neighbours.Y.receive", {kind: [entry]}))
    assert getattr(load_station(path).neighbours["Y"].receive, kind)[0].safe == (safe if counts or reasoned else {})
    for command in ("check", "table"):
        assert main([command, str(path)]) == 0
        out, err = capsys.readouterr()
        assert ("'D'" in err) == (not (counts or reasoned))
        assert ("双方签认" in out) == reasoned
