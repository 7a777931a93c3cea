"""No snapshot outlives its interlocking, and no value its validity, on real processes."""

import asyncio
import json
import os
import signal
import socket
import subprocess
import sys
import time

import pytest

from cbtc_ci_link.client import Client
from tests.support.processes import COMMAND, PERIOD, Wire, connect, eventually, free_ports, patched
from tests.support.stations import GREEN, SAFE, changed, pair
from tests.support.tools import missing

RED = {"signals": {"S1": {"aspect": "red"}}}
MANY = {"sections": [f"G{n}" for n in range(1, 250)], "signals": ["S1"], "vendor_data": {"max_bytes": 8}}


def line(state):
    return json.dumps({"role": "main", "send": {"Y": state}}).encode() + b"\n"


def snapshot_file(aspect):
    return f"role: main\nsend:\n  Y:\n    signals:\n      S1:\n        aspect: {aspect}"


@pytest.fixture
def alone(start, files):
    """Starts X with this provider, and gives it with what it puts on the wire."""
    with Wire(files[0]) as wire:
        yield lambda provider, **more: (start(changed(files[0], "provider", provider), **more), wire)


def stall(x, seconds, meanwhile):
    """From the middle of a cycle to just after the start of one. Returns when that was."""
    began = x.status()["cycle_began"] + PERIOD
    time.sleep(max(0, began + PERIOD / 2 - time.monotonic()))
    x.process.send_signal(signal.SIGSTOP)
    eventually(x.is_stopped)
    meanwhile()
    time.sleep(max(0, began + seconds + PERIOD / 10 - time.monotonic()))
    resumed = time.monotonic()
    x.process.send_signal(signal.SIGCONT)
    return resumed


@pytest.mark.parametrize("seconds", [PERIOD, 4 * PERIOD])
@pytest.mark.parametrize("how", ["a newer line", "a bad line", "it leaves", "another takes its place"])
def test_after_a_stall_the_newest_word_wins_before_anything_is_sent(alone, how, seconds):
    x, wire = alone({"timeout_ms": 60000})
    with connect(x.provider_socket) as first, socket.socket(socket.AF_UNIX) as second:
        first.sendall(line(GREEN))
        wire.carries("green")

        def meanwhile():
            first.sendall(line(GREEN) * 500 + {"a newer line": line(RED), "a bad line": b"?\n"}.get(how, b""))
            if how in ("it leaves", "another takes its place"):
                first.close()
            if how == "another takes its place":
                second.connect(str(x.provider_socket))
                second.sendall(line(RED))

        resumed = stall(x, seconds, meanwhile)
        assert wire.first_after(resumed) == ("failed" if how in ("a bad line", "it leaves") else "red")


@pytest.mark.parametrize("how", ["waits in the socket", "waits to be accepted", "is finished late"])
def test_a_line_is_as_old_as_its_first_byte_can_be(alone, how):
    x, wire = alone({"timeout_ms": 700})
    x.status()
    with socket.socket(socket.AF_UNIX) as sock:
        if how == "waits to be accepted":
            stall(x, 1.25, lambda: sock.connect(str(x.provider_socket)) or sock.sendall(line(GREEN)))
        elif sock.connect(str(x.provider_socket)) or how == "waits in the socket":
            stall(x, 1.25, lambda: sock.sendall(line(GREEN)))
        else:
            sock.sendall(line(GREEN)[:-1])
            time.sleep(1)
            sock.sendall(b"\n")
        x.keeps_cycling(2)
        assert wire.aspects() == {"failed"}
        sock.sendall(line(GREEN))
        assert wire.carries("green")


def test_a_client_that_uses_most_of_its_timeout_is_not_dated_out_of_it(alone):
    x, wire = alone({"timeout_ms": 1000})
    with connect(x.provider_socket) as sock:
        since = time.monotonic() + 1.2
        for _ in range(7):
            sock.sendall(line(GREEN))
            time.sleep(0.81)
    assert wire.aspects(since, since + 4) == {"green"}


@pytest.mark.parametrize("timeout_ms", [1000, 60000])
async def test_the_client_leaves_no_backlog_for_a_daemon_that_was_held(alone, timeout_ms):
    x, wire = alone({"timeout_ms": timeout_ms})
    x.status()
    async with Client(x.provider_socket, x.file) as client:
        x.process.send_signal(signal.SIGSTOP)
        assert not all(client.publish("main", {"Y": GREEN}) for _ in range(20_000))
        assert timeout_ms == 1000 or not client.publish("main", {"Y": RED})
        await asyncio.sleep(1.2)
        resumed = time.monotonic()
        x.process.send_signal(signal.SIGCONT)
        await asyncio.sleep(4 * PERIOD)
    assert wire.aspects(resumed) == {"failed"}


LEAVES_BEHIND = """
import asyncio, threading, time
from cbtc_ci_link.providers import Provider

class Own(Provider):
    def publish(self):
        self.port.publish("main", {"Y": {"signals": {"S1": {"aspect": "green"}}}})

    async def task(self):
        while True:
            try:
                self.publish()
                await asyncio.sleep(0.02)
            except BaseException:
                await asyncio.sleep(0.02)

    def thread(self):
        while True:
            self.publish()
            time.sleep(0.02)

    def timer(self):
        asyncio.get_running_loop().call_later(0.02, self.timer)
        self.publish()

    async def run(self):
        if self.port.path.exists():
            await asyncio.Event().wait()
        self.kept = asyncio.create_task(self.task())
        threading.Thread(target=self.thread).start()
        self.timer()
        while not self.port.path.exists():
            await asyncio.sleep(0.02)
        exec(self.port.options["ends"])
"""


@pytest.mark.parametrize("ends", ["1 / 0", "pass"])
def test_a_provider_that_has_ended_can_publish_nothing_more(alone, directory, ends):
    (directory / "own.py").write_text(LEAVES_BEHIND)
    provider = {"kind": "own:Own", "path": "end", "options": {"ends": ends}}
    x, wire = alone(provider, cwd=directory, stderr=subprocess.DEVNULL)
    wire.carries("green")
    (directory / "end").touch()
    since = wire.carries("failed")
    x.keeps_cycling(10)
    assert wire.aspects(since) == {"failed"}


FOLLOWS = """
import asyncio, time
from cbtc_ci_link.providers import Provider

class Own(Provider):
    def on_update(self, update):
        time.sleep(0.002)
        with open(self.port.path.with_name("heard"), "a") as file:
            print(update.neighbour, update.state, file=file)

    async def run(self):
        while True:
            self.port.publish("main", {"Y": {"signals": {"S1": {"aspect": self.port.path.read_text().split()[-1]}}}})
            await asyncio.sleep(0.2)
"""


@pytest.mark.parametrize("kind", ["file", "own:Own"])
def test_a_provider_that_was_held_with_the_daemon_sends_nothing_outdated(alone, directory, kind):
    (directory / "own.py").write_text(FOLLOWS)
    (path := directory / "state").write_text(snapshot_file("green"))
    x, wire = alone({"kind": kind, "path": "state", "timeout_ms": 60000}, cwd=directory)
    wire.carries("green")
    resumed = stall(x, 1.5, lambda: path.write_text(snapshot_file("red")))
    wire.carries("red")
    assert "green" not in wire.aspects(resumed)


def with_more_neighbours(data, count, **more):
    for index in range(count):
        remote = {"I": {"A": f"127.0.1.{index + 1}:9000", "B": f"127.0.2.{index + 1}:9000"}}
        data["neighbours"][f"N{index}"] = data["neighbours"]["Y"] | {"id": 7 + index, "remote": remote} | more
    data["neighbours"]["Y"] = data["neighbours"].pop("Y")
    return data


def test_a_python_provider_hears_the_safe_side_of_every_neighbour_at_a_stop(start, files, directory):
    (directory / "own.py").write_text(FOLLOWS)
    (directory / "state").write_text("green")
    data = with_more_neighbours(changed(files[0], "provider", {"kind": "own:Own", "path": "state"}), 40)
    x = start(data, cwd=directory)
    start(files[1]).provide().sees("green")
    heard = directory / "heard"
    eventually(lambda: "Y up" in heard.read_text())
    assert x.stop() == 0
    assert dict(map(str.split, heard.read_text().splitlines())) == dict.fromkeys(data["neighbours"], "safe")


def test_a_slow_socket_client_hears_the_safe_side_of_every_neighbour_at_a_stop(start, files):
    x = start(with_more_neighbours(files[0], 20, receive=MANY))
    start(files[1]).provide()
    eventually(lambda: x.status()["neighbours"]["Y"]["state"] == "up")
    with connect(x.provider_socket) as sock, sock.makefile("rb") as stream:
        told = ((update["neighbour"], update["state"]) for update in map(json.loads, stream))
        assert ("Y", "up") in told
        time.sleep(PERIOD)  # A cycle's lines are more than the socket holds.
        x.process.terminate()
        time.sleep(0.3)
        assert dict(told) == dict.fromkeys(x.data["neighbours"], "safe")


NO_LEASE = "import cbtc_ci_link.service.host.finished_file as f; f._has_writer = lambda descriptor: None"


@pytest.mark.parametrize("command", [COMMAND, patched(NO_LEASE)], ids=["by a lease", "by inotify"])
def test_a_file_that_is_still_being_written_is_no_snapshot(alone, directory, command):
    (path := directory / "state").write_text(snapshot_file("red"))
    x, wire = alone({"kind": "file", "path": "state"}, command=command)
    wire.carries("red")
    with path.open("w") as file:
        print(snapshot_file("green"), end="", file=file, flush=True)
        wire.carries("failed")
        eventually(lambda: "still open for writing" in x.alarms().get("provider_lost", ""))
        file.write("_yellow")
    wire.carries("green_yellow")
    assert "green" not in wire.aspects()


def test_a_file_that_was_being_written_before_the_start_is_no_snapshot(alone, directory):
    with (directory / "state").open("w") as file:
        print(snapshot_file("green"), end="", file=file, flush=True)
        x, wire = alone({"kind": "file", "path": "state"})
        x.keeps_cycling(2)
        assert wire.aspects() == {"failed"}
    assert wire.carries("green")


def in_time_namespace(offset):
    prefix = ["unshare", "--time", f"--monotonic={offset}", f"--boottime={offset}"]
    if subprocess.run([*prefix, "true"], capture_output=True).returncode:
        missing("the right to make a time namespace")
    return prefix


WATCHES = """
import asyncio, sys, time
from cbtc_ci_link.client import Client

async def main():
    async with Client(*sys.argv[1:]) as client:
        async for update in client.changes():
            print(update.state, update.valid_until and update.valid_until - time.monotonic(), flush=True)

asyncio.run(main())
"""


@pytest.mark.parametrize("ahead", ["daemon", "client"])
def test_a_client_on_another_clock_judges_validity_rightly(start, files, ahead):
    prefixes = {"daemon": [], "client": [], ahead: in_time_namespace(3600)}
    x = start(files[0], command=prefixes["daemon"] + COMMAND)
    start(files[1]).provide()
    command = [*prefixes["client"], sys.executable, "-c", WATCHES, x.provider_socket, x.file]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as client:
        try:
            left = next(float(words[1]) for words in map(str.split, client.stdout) if words[0] == "up")
            x.process.send_signal(signal.SIGSTOP)
            stopped = time.monotonic()
            assert 0 < left <= 1
            assert next(w for w in map(str.split, client.stdout) if w[0] != "up")[0] == "safe"
            assert time.monotonic() - stopped < 1 + 2 * PERIOD
        finally:
            client.kill()


SUSPENDS = """
import signal, time
real, slept = time.clock_gettime, [0]
signal.signal(signal.SIGUSR1, lambda *_: slept.append(60))
time.clock_gettime = lambda clock: real(clock) + sum(slept) * (clock == time.CLOCK_BOOTTIME)
"""


def test_age_runs_on_through_a_suspend_in_the_daemon(start):
    """For a minute the monotonic clock stood still."""
    x_file, y_file = pair(ports=free_ports(), timeout_ms=6000)
    x, y = start(changed(x_file, "provider", {"timeout_ms": 50000}), command=patched(SUSPENDS)), start(y_file)
    y.provide(), x.provide().sees("green")
    y.kill()
    woke = time.monotonic()
    os.kill(x.process.pid, signal.SIGUSR1)
    assert x.provider.first(woke, "safe")["at"] - woke < 3
    assert x.logs("stalled")["ms"] > 59_000
    start(y_file).provide()
    assert 0 < x.provider.sees("green")["valid_until"] - time.monotonic() <= 6


async def test_age_runs_on_through_a_suspend_in_the_client(linked, monkeypatch):
    x, _ = linked
    x.provider.close()
    async with asyncio.timeout(15), Client(x.provider_socket, x.file) as client:
        await anext(update async for update in client.changes() if update.state == "up")
        monkeypatch.setattr("cbtc_ci_link.client.boottime", lambda: time.clock_gettime(time.CLOCK_BOOTTIME) + 60)
        assert client.latest("Y").receive == SAFE


def test_a_permissive_safe_side_counts_only_with_a_reason(start, files):
    switches = [
        {"name": "P1", "safe": {"position": "normal"}},
        {"name": "P2", "safe": {"position": "normal"}, "reason": "钉固"},
    ]
    x = start(
        changed(
            changed(files[0], "neighbours.Y.receive", {"switches": switches}),
            "neighbours.Y.send",
            {"switches": switches},
        )
    )
    for direction in ("send", "receive"):
        assert [values["position"] for values in x.link()[direction]["switches"].values()] == ["undetected", "normal"]
    x.stop()
    assert [("'P1'" in line["detail"], line["level"]) for line in x.events("file_warning")] == [(True, "warning")] * 2
