"""The C client against a socket that a test plays in the daemon's place."""

import contextlib
import json
import socket
import subprocess
import time
from random import Random

import pytest

from benchmarks.stations import FULL, state
from tests.support.c_client import BUILDS, DRIVER, STRICT, Driver, Link, build, now, setting_calls
from tests.support.processes import eventually
from tests.support.shared import ROOT
from tests.support.tools import tool

one_build = pytest.mark.parametrize("program", ["sanitized"], indirect=True)
EIGHT_FULL_LINKS = {f"N{index}": state(FULL, 0) for index in range(8)}


def showing(aspect):
    return {"signals": {"S1": {"aspect": aspect}}}


def update(aspect="green", **changes):
    """A neighbour's first line."""
    line = {"neighbour": "Y", "state": "up", "cycle": 7, "good_until": now() + 60, "echo": None, "echo_clock": None}
    line |= {"snapshot_taken": True, "receive": showing(aspect)}
    return line | {"safe_side": {"send": showing("yellow"), "receive": showing("red")}} | changes


def calls_for_a_long_snapshot(kib):
    return [("set", "Y", "signals", f"{index:01000}", "aspect", "green") for index in range(kib)]


def without(line, key):
    return {name: value for name, value in line.items() if name != key}


def encoded(line, ensure_ascii=False, **style):
    return json.dumps(line, ensure_ascii=ensure_ascii, **style).encode() + b"\n"


class Script:
    """The daemon's end, and a client that has connected to it."""

    def __init__(self, listener, client):
        self.listener, self.client, self.connection = listener, client, None
        self.accept()

    def accept(self):
        if self.connection:
            self.connection.close()
        eventually(lambda: self.client("poll") or self.client("is_connected"))
        self.client("shrink_socket")
        self.connection = self.listener.accept()[0]
        self.connection.setblocking(False)
        self.rest, self.ended = b"", False

    def write(self, data):
        """The client reads all of it, unless it leaves."""
        with contextlib.suppress(BrokenPipeError):
            while data:
                data = data[self.connection.send(data) :]
                self.client("poll")

    def tell(self, *lines):
        self.write(b"".join(map(encoded, lines)))

    def read(self):
        """The whole lines that have come since the last call."""
        with contextlib.suppress(BlockingIOError):
            while data := self.connection.recv(2**20):
                self.rest += data
            self.ended = True
        *lines, self.rest = self.rest.split(b"\n")
        return [json.loads(line) for line in lines]

    def snapshots(self):
        """Lets the client finish its line."""
        lines = self.read()
        while self.client("is_writing"):
            self.client("poll")
            lines += self.read()
        return [line for line in lines + self.read() if "role" in line]


@pytest.fixture(params=BUILDS)
def program(request, tmp_path_factory):
    return build(DRIVER, request.param, tmp_path_factory)


@contextlib.contextmanager
def scripted(program, directory, environment=None):
    with socket.socket(socket.AF_UNIX) as listener, Driver(program, directory / "s", environment) as client:
        listener.bind(str(directory / "s"))
        listener.listen()
        script = Script(listener, client)
        yield script
        script.connection.close()


@pytest.fixture
def script(program, directory):
    with scripted(program, directory) as script:
        yield script


@pytest.fixture
def client(script):
    return script.client


def test_no_safe_side_is_known_before_the_daemon_has_told_it(program, directory):
    with Driver(program, directory / "absent") as client:
        assert client.aspect() is None
        assert client.link() == Link()
        assert not client.publish({"Y": showing("green")})
        assert client("error") == f"cannot connect to {directory}/absent: No such file or directory"


@one_build
def test_a_path_that_is_too_long_is_not_cut_short(program):
    assert subprocess.run([program, "s" * 108], input=b"").returncode == 2


def test_every_field_of_eight_full_links_is_read(script, client):
    sent = {f"N{index}": state(FULL, index, changing=index) | {"vendor_data": f"0{index}"} for index in range(8)}
    script.tell(*(update(neighbour=name, receive=receive) for name, receive in sent.items()))
    calls = setting_calls(sent)
    reads = [(name.replace("set", "get"), *keys) for name, *keys, _ in calls]
    assert client.each(reads) == [call[-1] for call in calls]


def test_the_links_state_and_the_echo_are_read(script, client):
    script.tell(update(good_until=4e9 + 0.25, cycle=2**32 - 1, echo=2**31, echo_clock=-1.5e-05))
    assert client.link() == Link(True, 4e9 + 0.25, 2**32 - 1, True, 2**31, -1.5e-05)
    script.tell(update(echo=5))
    assert not client.link().has_echo


def test_a_value_and_its_echo_run_out_with_no_further_poll(script, client):
    script.tell(update())
    assert client.aspect() == "green"
    good_until = now() + 0.1
    script.tell(without(update(good_until=good_until, echo=5, echo_clock=now()), "safe_side"))
    eventually(lambda: now() >= good_until)
    assert client("get", "Y", "signals", "S1", "aspect") == "red"
    assert client.link() == Link()


def test_a_line_that_waited_through_a_pause_is_not_trusted(script, client):
    script.connection.sendall(encoded(update(good_until=now() + 0.05, valid_for=60, written_at=now())))
    time.sleep(0.06)
    assert client.aspect() == "red"


@one_build
@pytest.mark.parametrize(
    "changes",
    [
        {"good_until": None},
        {"good_until": "9e9"},
        {"good_until": [9e9]},
        {"good_until": -9e9},
        {"good_until": 9e-9},
        {"good_until": None, "other": {"good_until": 9e9}},
        {"state": "safe"},
        {"state": "upset"},
    ],
    ids=str,
)
def test_only_a_link_that_is_up_and_good_gives_its_values(script, client, changes):
    script.tell(update(), update(**changes))
    assert client.aspect() == "red"


@one_build
def test_a_line_counts_only_once_it_is_whole(script, client):
    line = encoded(update(neighbour="邻站"))
    for byte in line[:-1]:
        script.write(bytes([byte]))
    assert client.aspect("邻站") is None
    script.write(b"\n" + encoded(update("yellow", neighbour="邻站"))[:-9])
    assert client.aspect("邻站") == "green"


@pytest.mark.parametrize("style", [{"sort_keys": True}, {"separators": (",", ":")}, {"separators": (" , ", "\t: ")}])
def test_order_spacing_and_unknown_keys_make_no_difference(script, client, style):
    unknown = [{"neighbour": "Z", "receive": showing("yellow")}, [], {}, False, 1e-7, "}"]
    deep = {"a": {"b": {"c": {"d": {"e": {"f": {"g": 1}}}}}}}
    script.write(encoded(dict(reversed(update(new=unknown, deep=deep).items())), **style))
    assert client.aspect() == "green"


NAMES = ["S1", "S10", "S", "s1", "S1 ", 'S1"', "S1\\", "\\u00531", "aspect", "信号机", "信号", "é", "𠮷", "1/3", "\x01"]
NAMES.append('S1": {"aspect": "green"}, "')


@pytest.mark.parametrize("ensure_ascii", [False, True])
def test_names_that_look_alike_are_told_apart(script, client, ensure_ascii):
    for outer, neighbour in enumerate(NAMES):
        signals = {name: {"aspect": f"{outer} {inner}"} for inner, name in enumerate(NAMES)}
        script.write(encoded(update(neighbour=neighbour, receive={"signals": signals}), ensure_ascii))
    reads = [("get", neighbour, "signals", name, "aspect") for neighbour in NAMES for name in NAMES]
    assert client.each(reads) == [f"{outer} {inner}" for outer in range(len(NAMES)) for inner in range(len(NAMES))]


@one_build
def test_what_the_line_does_not_hold_is_not_found(script, client):
    script.tell(update(receive={"signals": {"S1\0": {"aspect": "green"}, "S2": {"aspect": "green"}}}))
    assert client.aspect() is None
    assert client("get_data", "Y", "signals") is None
    assert client("get", "Y", "signals", "S2", "lamp") is None
    assert client.aspect("Z", "S2") is None


@one_build
def test_a_reload_replaces_the_safe_side(script, client):
    script.tell(update(), update(state="safe", safe_side={"receive": {"signals": {"S2": {"aspect": "failed"}}}}))
    assert client.aspect(signal="S2") == "failed"
    assert client.aspect(signal="S1") is None


def test_an_error_stands_until_a_snapshot_is_taken(script, client):
    assert client.publish({})
    script.write(encoded({"error": '未知设备 "neighbour": "Y"'}, ensure_ascii=True))
    script.tell(update(snapshot_taken=False))
    assert client("error") == '未知设备 "neighbour": "Y"'
    assert client.aspect() == "green"
    script.tell(update())
    assert client("error") is None


def test_a_takeover_ends_every_value_and_a_new_connection_brings_none_back(script, client):
    script.tell(update())
    script.connection.sendall(encoded(update()) + encoded({"error": "taken over"}) + encoded(update())[:-5])
    script.connection.close()
    assert not client.publish({})
    assert client.aspect() == "red"
    assert client("error") == "taken over"
    script.accept()
    assert client.aspect() == "red"
    script.tell(update("yellow"))
    assert client.aspect() == "yellow"


@one_build
@pytest.mark.parametrize(
    "garbage",
    [
        b'{"neighbour": "Y"',
        b'{"neighbour": "Y\\',
        b'{"neighbour": "\\u12"}',
        b"{} {}",
        b"{}\0",
        b'{"good_until": 1e999}',
        b'{"good_until": Infinity}',
        b"[" * 100_000,
        b" " * 9 * 2**20 + b"{}",
    ],
    ids=range(9),
)
def test_a_line_that_cannot_be_read_ends_every_value(script, client, garbage):
    script.tell(update())
    script.write(garbage + b"\n")
    assert client.aspect() == "red"
    assert "a line from the daemon" in client("error")


@one_build
def test_a_line_that_is_cut_anywhere_is_never_taken(program, directory):
    line = encoded(update(neighbour="𠮷\\", echo=1, echo_clock=1e-05, new=[True, None]), ensure_ascii=True)
    for length in Random(1).sample(range(len(line) - 1), 40):
        with scripted(program, directory) as script:
            script.write(line[:length] + b"\n")
            assert script.client.aspect("𠮷\\") is None
        (directory / "s").unlink()


@one_build
def test_a_client_that_only_reads_keeps_giving_its_clock(script, client):
    (first,) = script.read()
    assert first.keys() == {"clock"}
    before = now()
    (second,) = eventually(lambda: client("poll") or script.read())
    assert first["clock"] < before <= second["clock"] + 1e-6 <= now()


def test_a_snapshot_is_whole_in_whatever_order_it_was_set(script, client):
    odd = {name: {"signals": {each: {"aspect": "red"} for each in NAMES}, "vendor_data": "a1"} for name in NAMES}
    calls = setting_calls(EIGHT_FULL_LINKS | odd)
    Random(1).shuffle(calls)
    client.each([("begin",), *calls])
    before = now()
    assert client("publish", "standby")
    after = now()
    assert client("is_writing")
    (snapshot,) = script.snapshots()
    assert before - 1e-6 <= snapshot.pop("clock") <= after
    assert snapshot == {"role": "standby", "send": EIGHT_FULL_LINKS | odd}


@one_build
def test_nothing_of_an_earlier_snapshot_gets_into_a_later_one(script, client):
    client.each(setting_calls({"Z": showing("green")}))
    assert client.publish({"Y": showing("green")})
    assert client("publish", "main")
    assert [snapshot["send"] for snapshot in script.snapshots()] == [{"Y": showing("green")}, {}]


@one_build
def test_a_snapshot_that_finds_the_socket_full_is_never_written_later(script, client):
    started = 0
    while client.publish({"Y": {"vendor_data": f"{started:04000}"}}):
        started += 1
    written = [int(line["send"]["Y"]["vendor_data"]) for line in script.read() if "role" in line]
    assert written == list(range(started))
    client("wait", "20")
    assert script.snapshots() == []


@one_build
def test_a_snapshot_behind_an_unfinished_one_is_never_written_later(script, client):
    client.each(calls_for_a_long_snapshot(kib=200))
    assert client("publish", "main")
    assert not client.publish({"Y": showing("green")}, "standby")
    written = script.snapshots()
    client("wait", "20")
    assert "standby" not in [snapshot["role"] for snapshot in written + script.snapshots()]


@one_build
def test_a_snapshot_that_cannot_be_replaced_is_ended_by_leaving(script, client):
    client.each(calls_for_a_long_snapshot(kib=500))
    assert client("publish", "main")
    assert not client.publish({"Y": showing("red")})
    client("wait", "510")
    script.read()
    assert script.ended
    assert client("error") == "the daemon takes no new snapshot"


@one_build
@pytest.mark.parametrize(
    ("calls", "cause"),
    [
        ([("set", "Y", "signals", "S1", "aspect")], "NULL"),
        (calls_for_a_long_snapshot(kib=8300), "8 MiB"),
    ],
    ids=["null", "too long"],
)
def test_a_snapshot_that_cannot_be_written_ends_the_one_before(script, client, calls, cause):
    assert client.publish({"Y": showing("green")})
    client.each(calls)
    assert not client("publish", "main")
    assert len(script.snapshots()) == 1
    assert script.ended
    assert cause in client("error")


@one_build
def test_a_locale_with_a_decimal_comma_changes_no_time(program, directory):
    (directory / "comma.def").write_text(
        'LC_NUMERIC\ndecimal_point ","\nthousands_sep ""\ngrouping -1\nEND LC_NUMERIC\n'
    )
    (directory / "ascii").write_text(
        "<code_set_name> ASCII\nCHARMAP\n" + "".join(f"<U{n:04X}> \\x{n:02x}\n" for n in range(128)) + "END CHARMAP\n"
    )
    # It warns of the categories that are left out, and so exits with 1.
    command = [tool("localedef"), "-c", "-i", "./comma.def", "-f", "./ascii", "./comma"]
    subprocess.run(command, cwd=directory, capture_output=True)
    with scripted(program, directory, {"LOCPATH": str(directory), "LC_NUMERIC": "comma"}) as script:
        assert script.client("decimal_point") == ","
        assert script.read()[0]["clock"] == pytest.approx(now(), abs=30)
        script.tell(update(good_until=4e9 + 0.5))
        assert script.client.link().good_until == 4e9 + 0.5


def test_the_header_can_be_in_several_files_of_a_program_and_adds_no_variable(directory):
    (directory / "one.c").write_text('#include "cbtc_client.h"\n')
    command = [tool("gcc"), *STRICT, "-fkeep-inline-functions", "-I", ROOT / "examples", "-c", "one.c"]
    subprocess.run(command, cwd=directory, check=True)
    symbols = subprocess.check_output([tool("nm"), "--defined-only", "one.o"], cwd=directory, text=True)
    assert {line.split()[1] for line in symbols.splitlines()} - {"r"} == {"t"}
