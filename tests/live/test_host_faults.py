"""Faults of the host and of local clients, on real processes."""

import contextlib
import fcntl
import itertools
import json
import os
import random
import resource
import signal
import socket
import subprocess
import threading
import time

import pytest

from tests.support import reference
from tests.support.processes import COMMAND, PERIOD, address, cli, connect, eventually, patched
from tests.support.stations import GREEN, SAFE, changed


def test_after_a_long_stop_there_is_no_burst_and_no_old_data(start, files):
    with socket.socket(type=socket.SOCK_DGRAM) as watcher:
        watcher.bind(address(files[0]["neighbours"]["Y"]["remote"]["I"]["B"]))
        x, y = start(files[0]), start(changed(files[1], "neighbours.X.local.I.B", "127.0.0.2:20999"))
        x.provide(), y.provide().sees("green")
        x.provider.sees("green")
        x.process.send_signal(signal.SIGSTOP)
        time.sleep(1)
        y.provider.say(state={"signals": {"S1": {"aspect": "red"}}})
        x.provider.say(state={"signals": {"S1": {"aspect": "red"}}})
        time.sleep(1)
        watcher.setblocking(False)
        with contextlib.suppress(BlockingIOError):
            while watcher.recv(2000):
                pass
        resumed = time.monotonic()
        x.process.send_signal(signal.SIGCONT)
        watcher.settimeout(5)
        frames = []
        while len(frames) < 4:
            if reference.is_rsd(frame := watcher.recv(2000)):
                frames.append((time.monotonic(), frame))
    assert frames[-1][0] - frames[0][0] > 2.4 * PERIOD
    assert all(b"\x14\x55" not in reference.body_of(frame) for _, frame in frames)
    x.provider.sees("red")
    after = [line for line in x.provider.lines if line["at"] > resumed]
    assert after[0]["receive"] == SAFE
    assert "green" not in json.dumps(after)
    assert x.logs("stalled")["discarded"] > 0
    assert "cycle_overrun" in x.alarms()


def test_a_restart_after_sigkill_takes_over_the_stale_socket_files(linked, start):
    x, y = linked
    x.kill()
    assert x.provider_socket.exists()
    assert cli("status", "--run-dir", x.run_dir).returncode == 1
    assert start(x.data).provide().sees("green")
    assert y.provider.sees("green")


@pytest.mark.parametrize(("run_dir", "says"), [("X", "already running"), ("elsewhere", "Address already in use")])
def test_a_second_daemon_on_the_same_files_is_refused_and_harms_nothing(linked, directory, run_dir, says):
    x, y = linked
    since = time.monotonic()
    second = cli("run", x.file, "--run-dir", directory / run_dir)
    assert second.returncode == 1
    assert says in second.stderr
    assert "Traceback" not in second.stderr
    assert x.keeps_cycling()
    assert x.provider.states(since) == {"up"}
    assert y.provider.states(since) == {"up"}
    assert x.provider_socket.exists()


def test_a_closed_port_at_the_neighbour_costs_no_frame(start, files):
    x = start(files[0])
    assert x.keeps_cycling()
    status = x.status()
    assert [(c["sent"], c["dropped"]) for c in status["neighbours"]["Y"]["channels"]] == [(status["cycles"], 0)] * 2
    start(files[1]).provide()
    assert x.provide().sees("green")


def test_a_flood_of_junk_on_one_port_harms_nothing(linked):
    x, y = linked
    target, noise = address(x.data["neighbours"]["Y"]["local"]["I"]["A"]), random.Random(1)
    junk = [noise.randbytes(noise.randrange(1, 300)) for _ in range(200)]
    since, memory = time.monotonic(), []
    with socket.socket(type=socket.SOCK_DGRAM) as sock:
        for batch in itertools.count():  # 20,000 a second; a busy host drops some, and takes longer
            time.sleep(max(0, since + batch / 100 - time.monotonic()))
            for datagram in junk:
                sock.sendto(datagram, target)
            if batch % 50 == 49:
                memory.append(x.resident_kb())
                if (rejected := x.link()["rejected"]["unknown_sender"]) > 100_000:
                    break
                assert time.monotonic() - since < 90
    assert x.channels()[1] == "up"
    assert x.provider.states(since) == {"up"}
    assert y.provider.states(since) == {"up"}
    assert memory[-1] < memory[1] * 1.02
    x.stop()
    lines = x.events("rejected", reason="unknown_sender")
    assert len(lines) <= 3 + (time.monotonic() - since) / 5
    assert sum(line["count"] for line in lines) >= rejected


SLOW_ON_JUNK = """
import time
from cbtc_ci_link.service.daemon.core import Core
receive = Core.receive
Core.receive = lambda *given: time.sleep(0.02 if given[-1] == b"junk" else 0) or receive(*given)
"""


def test_a_backlog_that_would_last_for_seconds_is_discarded_and_told(start, files):
    x = start(files[0], command=patched(SLOW_ON_JUNK))
    x.logs("started")
    with socket.socket(type=socket.SOCK_DGRAM) as sock:
        for _ in range(200):
            sock.sendto(b"junk", address(x.data["neighbours"]["Y"]["local"]["I"]["A"]))
    told = eventually(lambda: x.events("overloaded") or x.events("stalled"))[0]  # A busy host may hold it first.
    assert told["level"] == "warning"
    assert told["discarded"] > 0
    start(files[1]).provide()
    assert x.provide().sees("green")


def _chatter(daemon):
    """Many log lines: a snapshot and a bad line in turn raise and clear an alarm each time."""
    with connect(daemon.provider_socket) as sock:
        for turn in range(50_000):
            sock.sendall(b'{"role": "main"}\n')
            time.sleep(0.0001)
            sock.sendall(b"x" * 10 + b"\n")
            time.sleep(0.0001)
            if turn % 200 == 0 and daemon.status()["log_lines_dropped"]:
                return


@pytest.mark.parametrize("output", ["blocked", "reader gone", "closed"])
def test_a_blocked_or_closed_output_drops_and_counts_lines_and_stops_nothing(start, files, output):
    reader, writer = os.pipe()
    fcntl.fcntl(writer, fcntl.F_SETPIPE_SZ, 4096)
    x = start(files[0], stdout=writer, command=["sh", "-c", 'exec "$@" >&-', "sh"] * (output == "closed") + COMMAND)
    os.close(writer)
    if output == "reader gone":
        os.close(reader)
    _chatter(x)
    assert x.status()["log_lines_dropped"] > 0
    assert x.keeps_cycling(4)
    assert x.stop() == 0


def test_the_count_of_dropped_lines_is_logged_once_the_output_flows_again(start, files):
    reader, writer = os.pipe()
    x = start(files[0], stdout=writer)
    os.close(writer)
    _chatter(x)
    lines = []
    with open(reader, "rb") as stream:
        drain = threading.Thread(target=lambda: lines.extend(map(json.loads, stream)))
        drain.start()
        time.sleep(1)
        dropped = x.status()["log_lines_dropped"]
        x.stop()
        drain.join()
    assert sum(line["count"] for line in lines if line["event"] == "log_dropped") == dropped > 0


@pytest.mark.parametrize(
    ("which", "endless"),
    [
        ("provider", b"x" * 65536),
        ("provider", b"x\n" * 32768),
        ("provider", json.dumps({"role": "main", "send": {"Y": GREEN}}).encode() + b"\n"),
        ("status", b"x" * 65536),
    ],
    ids=["one line", "bad lines", "snapshots", "status"],
)
def test_a_client_that_sends_without_end_and_never_reads_stops_nothing(start, files, which, endless):
    x, y = map(start, files)
    since = y.provide().first()["at"]

    def send():
        while x.process.poll() is None:
            with contextlib.suppress(OSError), socket.socket(socket.AF_UNIX) as sock:
                sock.connect(str(x.run_dir / f"I.{which}.sock"))
                while True:
                    sock.sendall(endless)

    threading.Thread(target=send, daemon=True).start()
    assert x.keeps_cycling(12)
    assert y.provider.states(since) == {"up"}
    assert x.resident_kb() < 100_000
    assert x.stop() == 0


def test_status_clients_that_never_read_lock_nobody_out(start, files):
    many = {"sections": [f"G{n}" for n in range(250)], "switches": [f"P{n}" for n in range(200)]}
    data = changed(changed(files[0], "neighbours.Y.send", many), "neighbours.Y.receive", many)
    for index in range(3):
        other = changed(
            data, "neighbours.Y.remote.I", {"A": f"127.0.0.2:{20990 + index}", "B": f"127.0.0.3:{20990 + index}"}
        )
        data["neighbours"][f"N{index}"] = other["neighbours"]["Y"] | {"id": 7 + index}
    x = start(data)
    x.status()
    files_before = x.open_files()
    with contextlib.ExitStack() as clients:
        for _ in range(100):
            clients.enter_context(connect(x.status_socket))
        assert x.keeps_cycling(4)
        assert x.open_files() <= files_before + 17
        assert x.stop() == 0


def test_a_bug_in_the_core_ends_the_daemon_on_the_safe_side(start, files):
    code = "import cbtc_ci_link.kernel.link.reception as reception; reception.delay_s = None"
    x = start(files[0], command=patched(code), stderr=subprocess.DEVNULL)
    x.provide()
    start(files[1])
    assert x.process.wait(15) == 1
    assert x.provider.states() == {"safe"}
    assert "TypeError" in x.logs("internal_error")["detail"]


def test_after_a_full_disk_the_log_goes_on_in_whole_lines_with_the_true_count(start, files, directory):
    """A limit on the file's size fails a write in mid-line, as a full disk does."""
    names = [f"G{n}" for n in range(100)]
    with (path := directory / "log").open("wb") as log:
        x = start(changed(files[0], "neighbours.Y.send", {"sections": names}), stdout=log)
    eventually(lambda: "link_safe" in x.alarms())
    x.provide({})
    eventually(lambda: b"provider_up" in path.read_bytes() and x.keeps_cycling(2))
    resource.prlimit(x.process.pid, resource.RLIMIT_FSIZE, (path.stat().st_size + 1000, resource.RLIM_INFINITY))
    for occupancy in ("clear", "occupied", "clear"):
        x.provider.say(state={"sections": {name: {"occupancy": occupancy} for name in names}})
        eventually(lambda wanted=occupancy: x.link()["send"]["sections"]["G0"]["occupancy"] == wanted)
    x.keeps_cycling(2)
    resource.prlimit(x.process.pid, resource.RLIMIT_FSIZE, (resource.RLIM_INFINITY,) * 2)
    eventually(lambda: b"log_dropped" in path.read_bytes())
    x.stop()
    lines = list(map(json.loads, path.read_bytes().splitlines()))
    dropped = sum(line["count"] for line in lines if line["event"] == "log_dropped")
    assert dropped + sum(line["event"] == "device_changed" for line in lines) == 300
    assert lines[-1]["event"] == "stopped"


@pytest.mark.parametrize("removed", [".", "I.provider.sock", "I.lock"])
def test_what_is_removed_from_the_run_directory_is_made_again(linked, directory, removed):
    x, y = linked
    since = time.monotonic()
    (x.run_dir / removed).rename(directory / "gone")
    assert x.logs("run_dir_restored")
    assert sorted(path.name for path in x.run_dir.iterdir()) == [
        "I.changes.sock",
        "I.control.sock",
        "I.lock",
        "I.provider.sock",
        "I.status.sock",
    ]
    assert x.status()["provider"] == "up"
    assert y.provider.states(since) == {"up"}
    x.provider.close()
    assert x.provide().sees("green")


def test_a_run_directory_that_cannot_be_made_again_ends_the_daemon_with_a_failure(start, files, directory):
    x = start(files[0])
    x.status()
    x.process.send_signal(signal.SIGSTOP)
    eventually(x.is_stopped)
    x.run_dir.rename(directory / "gone")
    x.run_dir.touch()
    x.process.send_signal(signal.SIGCONT)
    assert x.process.wait(15) == 1
    assert "cannot use the run directory" in x.logs("stopped")["cause"]


def test_lines_carry_their_priority_only_on_the_journals_own_stream(start, files):
    for is_journal in (True, False):
        reader, writer = os.pipe()
        stream = f"{os.fstat(writer).st_dev}:{os.fstat(writer).st_ino + (not is_journal)}"
        x = start(files[0], stdout=writer, environment={"JOURNAL_STREAM": stream})
        os.close(writer)
        with open(reader) as lines:
            starts = lines.readline()[:4], next(line for line in lines if "alarm_raised" in line)[:4]
            x.kill()
        assert starts == (("<6>{", "<3>{") if is_journal else ('{"ti',) * 2)


@pytest.mark.parametrize("exists", [False, True])
def test_under_systemd_a_relative_recorder_directory_is_in_the_state_directory(start, files, directory, exists):
    """One that is already there beside the station file, and can be written, stays in use."""
    if exists:
        (directory / "frames").mkdir()
    x = start(
        changed(files[0], "recorder", {"directory": "frames"}),
        environment={"STATE_DIRECTORY": str(directory / "state")},
    )
    file = eventually(lambda: x.status()["recorder"]["file"])
    assert os.path.dirname(file) == str(directory / ("frames" if exists else "state/frames"))
