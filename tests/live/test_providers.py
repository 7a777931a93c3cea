"""The provider socket, the other kinds, and the Python client."""

import asyncio
import json
import signal
import time

import pytest

from cbtc_ci_link.client import Client
from tests.support.processes import PERIOD, cli, connect, eventually
from tests.support.stations import GREEN, SAFE, changed, write

SNAPSHOT = json.dumps({"role": "main", "send": {"Y": GREEN}}).encode() + b"\n"


def next_error(stream):
    return next(line["error"] for line in map(json.loads, stream) if "error" in line)


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        (b"{not json", "not valid JSON"),
        (b"\xff\xfe", "not UTF-8"),
        (b'{"send": {}}', "role is missing"),
        (b'{"role": "main", "sned": {}}', "did you mean 'send'"),
        (b'{"role": "main", "send": {"Y": {"signals": {"S9": {}}}}}', "unknown device 'S9'"),
        (b'{"role": "main", "role": "standby"}', "'role' is repeated"),
        (b"[" + b"0," * 2**20 + b"0]", "far more values"),
        (b" " * (8 * 2**20 + 1), "8 MiB"),
    ],
    ids=range(8),
)
def test_a_bad_line_gets_its_cause_and_counts_as_no_snapshot(start, files, line, cause):
    x = start(changed(files[0], "provider", {"timeout_ms": 60000}))
    with connect(x.provider_socket) as sock, sock.makefile("rb") as stream:
        sock.sendall(SNAPSHOT)
        eventually(lambda: x.link()["send"] != SAFE)
        sock.sendall(line + b"\n")
        assert cause in next_error(stream)
        eventually(lambda: x.link()["send"] == SAFE)
        assert cause in x.alarms()["provider_lost"]
        sock.sendall(SNAPSHOT[:20])
        time.sleep(0.05)
        sock.sendall(SNAPSHOT[20:-1] + b"\r\n")
        eventually(lambda: x.link()["send"] != SAFE)


def test_a_second_client_is_refused_and_the_first_goes_on(linked):
    x, y = linked
    with connect(x.provider_socket) as sock, sock.makefile("rb") as stream:
        assert "one at a time" in json.loads(stream.read())["error"]
    y.provider.sees("green"), x.provider.sees("green")


def test_a_disconnect_gives_the_safe_side_at_once(linked):
    x, y = linked
    assert y.status()["provider_connected"]
    closed = time.monotonic()
    y.provider.close()
    assert x.provider.first(closed, aspect="failed")["at"] - closed <= 2 * PERIOD
    assert "disconnected" in y.alarms()["provider_lost"]
    assert y.status()["provider_connected"] is False
    y.provide()
    x.provider.sees("green")


async def test_data_with_an_echo_after_a_change_was_sent_after_the_neighbour_had_that_change(start, files):
    x, y = map(start, files)
    y.provide().first()
    async with Client(x.provider_socket, x.file) as client:
        for token in ("01", "02", "03"):
            changed_at = None
            async with asyncio.timeout(15):
                while not changed_at or (client.latest("Y").echo_at or 0) <= changed_at:
                    if client.publish("main", {"Y": GREEN | {"vendor_data": token}}):
                        changed_at = changed_at or time.monotonic()
                    await asyncio.sleep(0.01)
            update = client.latest("Y")
            assert y.link()["receive"]["vendor_data"] == token
            _, _, cycle, _, _ = update
            assert 0 <= cycle - update.echo <= 4
    line = y.provider.first(time.monotonic())
    assert line["echo_at"] == pytest.approx(y.status()["cycle_began"], abs=5)
    assert line["echo_age"] > 0
    assert 0 <= line["cycle"] - line["echo"] <= 4


def test_a_slow_reader_gets_the_newest_line_not_a_backlog(start, files):
    x = start(files[0])
    with connect(x.provider_socket) as sock, sock.makefile("rb") as stream:
        assert x.keeps_cycling(10)
        first, second = (json.loads(stream.readline())["cycle"] for _ in range(2))
    assert second - first >= 9


def test_the_file_provider_follows_its_file_and_a_bad_one_gives_the_safe_side(start, files, directory):
    x, y = start(files[0]), start(changed(files[1], "provider", {"kind": "file", "path": "点.yaml"}))
    x.provide()
    eventually(lambda: "cannot be read" in y.alarms().get("provider_lost", ""))
    for text, aspect in (
        ("role: main\nsend: {X: {signals: {S1: {aspect: yellow}}}}", "yellow"),
        ("role: main\nsend: {X: {signals: {S1: {aspect: yelow}}}}", "failed"),
        ("main: I\r\nsend: {X: {signals: {S1: {aspect: green}}, vendor_data: 0012}}", "green"),
        ("role: main\nsend: [", "failed"),
    ):
        (directory / "点.yaml").write_text(text, encoding="utf-16")
        x.provider.sees(aspect)
    eventually(lambda: "点.yaml:" in y.alarms().get("provider_lost", ""))
    assert x.provider.first(token="0012")
    assert "outside the promise" in y.logs("file_warning")["detail"]
    assert "outside the promise" in cli("check", y.file).stderr
    assert "a provider of kind file, not the interlocking" in y.alarms()["under_test"]
    assert y.status()["under_test"]
    assert not x.status()["under_test"]


OWN = """
import asyncio, sys, time
from cbtc_ci_link.providers import Provider

class Own(Provider):
    heard = False

    def on_update(self, update):
        Own.heard |= update.state == "up" and update.receive["vendor_data"] == "ff"
        update.receive.clear()
        if Own.heard and self.port.options["where"] == "on_update":
            exec(self.port.options["does"])

    async def run(self):
        while True:
            if Own.heard and self.port.options["where"] == "run":
                exec(self.port.options["does"])
            self.port.publish("main", {"X": {"signals": {"S1": {"aspect": "green"}}}})
            await asyncio.sleep(0.1)
"""


@pytest.mark.parametrize(
    ("where", "does", "says"),
    [
        ("run", "1 / 0", "ZeroDivisionError"),
        ("run", "sys.exit(3)", "SystemExit"),
        ("run", "time.sleep(1000)", "no snapshot"),
        ("run", "while True: pass", "no snapshot"),
        ("run", "self.port.publish('main', {'Z': {}})", "unknown neighbour"),
        ("on_update", "time.sleep(1000)", "no snapshot"),
        ("on_update", "1 / 0", "ZeroDivisionError"),
    ],
)
def test_a_provider_that_raises_or_hangs_gives_the_safe_side_and_cannot_stop_the_cycle(
    start, files, directory, where, does, says
):
    (directory / "own.py").write_text(OWN)
    provider = {"kind": "own:Own", "options": {"where": where, "does": does}}
    x, y = start(files[0]), start(changed(files[1], "provider", provider), cwd=directory)
    x.provide().sees("green")
    since = x.provider.say(state={"vendor_data": "ff"})
    x.provider.sees("failed")
    assert y.keeps_cycling()
    assert x.provider.states(since) == {"up"}
    assert y.link()["receive"]["vendor_data"] == "ff"
    assert y.stop() == 0
    assert says in y.events("alarm_raised", alarm="provider_lost")[-1]["detail"]


def test_a_provider_is_found_by_its_entry_point(start, files, directory):
    (directory / "own.py").write_text(OWN)
    (info := directory / "own-1.dist-info").mkdir()
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: own\nVersion: 1\n")
    (info / "entry_points.txt").write_text("[cbtc_ci_link.providers]\nmine = own:Own\n")
    start(changed(files[1], "provider", {"kind": "mine"}), cwd=directory)
    assert start(files[0]).provide().sees("green")


@pytest.mark.parametrize(
    ("kind", "says"),
    [("sokcet", "did you mean 'socket'"), ("nowhere:Class", "No module named"), ("json:loads", "not a subclass")],
)
def test_a_provider_that_cannot_be_loaded_is_an_error_of_the_file(files, directory, kind, says):
    result = cli(
        "run", write(directory / "x.yaml", changed(files[0], "provider", {"kind": kind})), "--run-dir", directory
    )
    assert result.returncode == 2
    assert "provider.kind" in result.stderr
    assert says in result.stderr


async def test_the_client_takes_the_safe_side_by_itself_and_reconnects(start, files):
    x, y = map(start, files)
    y.provide()
    async with asyncio.timeout(30), Client(x.provider_socket, x.file) as client:
        changes = client.changes()

        async def until(aspect):
            return await anext(
                update async for update in changes if update.receive["signals"]["S1"]["aspect"] == aspect
            )

        await until("green")
        assert not client.publish("main", {"Y": {"nothing": {}}})
        await asyncio.sleep(PERIOD)
        assert "unknown kind" in client.error
        assert "unknown kind" in x.alarms()["provider_lost"]
        assert client.publish("main", {}) is True
        assert client.error is None

        x.process.send_signal(signal.SIGSTOP)
        safe = await until("failed")
        assert safe.state == "safe"
        assert safe.receive == SAFE
        assert client.connected is True
        assert client.latest("Y") == safe
        x.kill()
        await asyncio.sleep(PERIOD)
        assert not client.publish("main", {})
        start(x.data)
        assert (await until("green")).valid_until > time.monotonic()


async def test_the_daemons_refusal_is_the_clients_error_until_a_snapshot_is_taken(start, files, directory):
    x = start(files[0])
    x.status()
    other = write(directory / "other.yaml", changed(files[0], "neighbours.Y.send.signals", ["S9"]))
    async with asyncio.timeout(15), Client(x.provider_socket, other) as client:
        for name, refused in (("S9", True), ("S1", False)):
            while (client.error is not None) != refused:
                client.publish("main", {"Y": {"signals": {name: {"aspect": "red"}}}})
                await asyncio.sleep(0.05)
        assert client.publish("main", {"Y": GREEN})


def test_a_client_learns_the_devices_and_their_safe_sides_from_each_neighbours_first_line(start, files):
    x = start(changed(files[0], "neighbours.Y.send", {"misc": [{"name": "同意", "safe": {"value": "high"}}]}))
    with connect(x.provider_socket) as sock, sock.makefile("rb") as stream:
        first, second = (json.loads(stream.readline()) for _ in range(2))
    assert first["safe_side"] == {"send": {"misc": {"同意": {"value": "high"}}}, "receive": SAFE}
    assert second.keys() == first.keys() - {"safe_side"}


def test_a_client_that_hangs_gives_way_to_another_after_the_providers_timeout(start, files):
    x = start(files[0])
    with connect(x.provider_socket) as hung, hung.makefile("rb") as stream:
        hung.sendall(SNAPSHOT)
        eventually(lambda: x.status()["provider"] == "up")
        eventually(lambda: x.status()["provider"] == "lost")
        time.sleep(PERIOD)
        x.provide({"vendor_data": "02"})
        eventually(lambda: x.link()["send"]["vendor_data"] == "02")
        assert "another client has taken over" in next_error(stream)
