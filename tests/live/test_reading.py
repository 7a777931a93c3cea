"""Reading the station file: at the start in the daemon, and at a reload in a subprocess."""

import json
import os
import shutil
import signal
import subprocess
from pathlib import Path

import pytest

from tests.support.processes import COMMAND, cli, eventually, patched
from tests.support.shared import ROOT
from tests.support.stations import changed, write


def children(process):
    return [
        int(pid)
        for task in Path(f"/proc/{process.pid}/task").iterdir()
        for pid in (task / "children").read_text().split()
    ]


def has_ended(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(") ")[2][0] == "Z"
    except (FileNotFoundError, ProcessLookupError):
        return True


NO_LEASE = patched("import cbtc_ci_link.service.host.finished_file as f; f._has_writer = lambda descriptor: None")
BY_LEASE_OR_INOTIFY = pytest.mark.parametrize("command", [COMMAND, NO_LEASE], ids=["by a lease", "by inotify"])


def held_parser(daemon):
    """Stops the subprocess of a reload as soon as it runs."""
    daemon.logs("started")
    daemon.process.send_signal(signal.SIGHUP)
    (child,) = eventually(lambda: children(daemon.process))
    eventually(lambda: b"rereading" in Path(f"/proc/{child}/cmdline").read_bytes())
    os.kill(child, signal.SIGSTOP)
    return child


@pytest.mark.parametrize(("number", "status"), [(signal.SIGTERM, 0), (signal.SIGKILL, -signal.SIGKILL)])
def test_a_reload_holds_up_neither_the_cycle_nor_a_stop_and_leaves_no_process(start, files, number, status):
    x = start(files[0])
    child = held_parser(x)
    assert x.keeps_cycling(3)
    x.process.send_signal(number)
    assert x.process.wait(15) == status
    os.kill(child, signal.SIGCONT)
    assert eventually(lambda: has_ended(child))


def test_a_parser_that_is_killed_refuses_the_reload(start, files):
    x = start(files[0])
    os.kill(held_parser(x), signal.SIGKILL)
    assert "reading it failed" in x.logs("reload_refused")["detail"]


def test_a_file_that_changes_while_it_is_parsed_is_not_put_in_force(start, files):
    x = start(files[0])
    child = held_parser(x)
    write(x.file, changed(x.data, "neighbours.Y.timeout_ms", 2000))
    os.kill(child, signal.SIGCONT)
    assert "was changed while it was being read" in x.logs("reload_refused")["detail"]


@BY_LEASE_OR_INOTIFY
@pytest.mark.parametrize("renamed", [False, True], ids=["in place", "renamed too early"])
def test_a_file_that_is_still_being_written_is_not_put_in_force(start, files, command, renamed):
    x = start(files[0], command=command)
    x.logs("started")
    with (x.file.with_suffix(".new") if renamed else x.file).open("w") as file:
        print(json.dumps(changed(x.data, "neighbours.Y.timeout_ms", 2000)), file=file, flush=True)
        os.rename(file.name, x.file)
        result = cli("reload", "--run-dir", x.run_dir)
    assert result.returncode == 2
    assert "still open for writing" in result.stderr
    assert x.link()["timeout_ms"] == 1000
    assert cli("reload", "--run-dir", x.run_dir).returncode == 0
    assert x.link()["timeout_ms"] == 2000


def test_a_start_on_a_file_that_is_still_being_written_fails_so_that_systemd_tries_again(files, directory):
    with (directory / "x.yaml").open("w") as file:
        print(json.dumps(files[0]), file=file, flush=True)
        result = cli("run", file.name, "--run-dir", directory)
    assert result.returncode == 1
    assert "still open for writing" in result.stderr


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
    assert result.returncode == 2
    assert result.stderr == f"{directory}/x.yaml: it has no system II, only I\n"


def test_a_reload_is_refused_once_the_program_on_disk_is_another(start, files, directory):
    shutil.copytree(ROOT / "cbtc_ci_link", directory / "cbtc_ci_link")
    x = start(files[0], cwd=directory)
    x.logs("started")
    write(x.file, changed(x.data, "neighbours.Y.timeout_ms", 2000))
    module = directory / "cbtc_ci_link/service/config/resolve.py"
    source = module.read_bytes()
    module.write_bytes(source + b"# upgraded\n")
    result = cli("reload", "--run-dir", x.run_dir, "--lang", "zh")
    assert result.returncode == 2
    assert "请重启守护进程" in result.stderr
    assert x.link()["timeout_ms"] == 1000
    module.write_bytes(source)
    assert cli("reload", "--run-dir", x.run_dir).returncode == 0
    assert x.link()["timeout_ms"] == 2000
