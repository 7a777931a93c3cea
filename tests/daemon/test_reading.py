"""The child process that reads the station file."""

import json
import os
import shutil
import signal
import subprocess
from pathlib import Path

import pytest

from tests.support.processes import COMMAND, cli, eventually
from tests.support.shared import ROOT
from tests.support.stations import changed, write


def children(process):
    return [int(pid) for pid in Path(f"/proc/{process.pid}/task/{process.pid}/children").read_text().split()]


def has_ended(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(") ")[2][0] == "Z"
    except (FileNotFoundError, ProcessLookupError):
        return True


@pytest.fixture
def waiting(directory):
    """A daemon whose child waits for the file for ever, and that child."""
    os.mkfifo(file := directory / "station.yaml")
    with subprocess.Popen([*COMMAND, "run", file, "--run-dir", directory], stderr=subprocess.PIPE, text=True) as daemon:
        (child,) = eventually(lambda: children(daemon))
        eventually(lambda: "uvloop" in Path(f"/proc/{daemon.pid}/maps").read_text())
        yield daemon, child
        daemon.kill()


def test_the_daemon_never_loads_the_parser_and_leaves_no_child(start, files):
    x = start(changed(files[0], "recorder", {"directory": "recordings"}))
    x.logs("started")
    assert cli("reload", "--run-dir", x.run_dir).returncode == 0
    libraries = Path(f"/proc/{x.process.pid}/maps").read_text()
    assert ("uvloop" in libraries, "pydantic" in libraries, children(x.process)) == (True, False, [])


ENDINGS = pytest.mark.parametrize(("number", "status"), [(signal.SIGTERM, 0), (signal.SIGKILL, -signal.SIGKILL)])


@ENDINGS
def test_a_stop_while_the_file_is_read_ends_the_child_too(waiting, number, status):
    daemon, child = waiting
    daemon.send_signal(number)
    assert (daemon.wait(15), eventually(lambda: has_ended(child))) == (status, True)


@ENDINGS
def test_a_stop_during_a_reload_ends_the_child_too(start, files, number, status):
    x = start(files[0])
    x.logs("started")
    x.file.unlink()
    os.mkfifo(x.file)
    x.process.send_signal(signal.SIGHUP)
    (child,) = eventually(lambda: children(x.process))
    x.process.send_signal(number)
    assert (x.process.wait(15), eventually(lambda: has_ended(child))) == (status, True)


def test_a_child_that_is_killed_fails_the_start_with_a_reason(waiting):
    daemon, child = waiting
    os.kill(child, signal.SIGKILL)
    assert (daemon.wait(15), "station.yaml: the process that read it has failed" in daemon.stderr.read()) == (1, True)


def test_the_file_may_be_a_pipe_and_sigchld_may_be_ignored(files, directory):
    reader, writer = os.pipe()
    with open(writer, "w") as pipe:
        json.dump(files[0], pipe)
    with subprocess.Popen(
        [*COMMAND, "run", f"/dev/fd/{reader}", "--run-dir", directory],
        stdout=subprocess.PIPE,
        pass_fds=[reader],
        preexec_fn=lambda: signal.signal(signal.SIGCHLD, signal.SIG_IGN),
    ) as daemon:
        os.close(reader)
        line = daemon.stdout.readline()
        daemon.kill()
    assert json.loads(line)["event"] == "started"


def test_a_system_that_the_file_does_not_have_is_a_wrong_call(files, directory):
    result = cli("run", write(directory / "x.yaml", files[0]), "--system", "II", "--run-dir", directory)
    assert (result.returncode, result.stderr) == (2, f"{directory}/x.yaml: it has no system II, only I\n")


def test_a_reload_is_refused_once_the_program_on_disk_is_another(start, files, directory):
    shutil.copytree(ROOT / "cbtc_ci_link", directory / "cbtc_ci_link")
    x = start(files[0], cwd=directory)
    x.logs("started")
    write(x.file, changed(x.data, "neighbours.Y.timeout_ms", 2000))
    module = directory / "cbtc_ci_link/config/resolve.py"
    source = module.read_bytes()
    module.write_bytes(source + b"# upgraded\n")
    result = cli("reload", "--run-dir", x.run_dir, "--lang", "zh")
    assert (result.returncode, "请重启守护进程" in result.stderr, x.link()["timeout_ms"]) == (2, True, 1000)
    module.write_bytes(source)
    assert (cli("reload", "--run-dir", x.run_dir).returncode, x.link()["timeout_ms"]) == (0, 2000)
