"""The tools on a Python that looks like Windows'. `make test-deploy` runs them on a real one."""

import errno
import os
import select
import socket
import subprocess
import sys
from pathlib import Path

import pytest

from cbtc_ci_link.cli import _SERVICE_COMMANDS, COMMANDS
from cbtc_ci_link.kernel.link.settings import Address
from cbtc_ci_link.service.host import saving, udp_windows
from cbtc_ci_link.service.host.console import expand_wildcards
from cbtc_ci_link.service.host.udp_socket import MAX_DATAGRAM, PORT_UNREACHABLE
from tests.support.processes import free_ports
from tests.support.shared import ROOT

PORTABLE = [name for name in COMMANDS if name not in _SERVICE_COMMANDS]


def on_chinese_windows(imported, *arguments):
    environment = {key: value for key, value in os.environ.items() if not key.startswith(("LC_", "LANG"))}
    command = [sys.executable, Path(__file__).with_name("like_windows.py"), " ".join(imported), *arguments]
    return subprocess.run(command, capture_output=True, encoding="utf-8", env=environment, cwd=ROOT, timeout=120)


def test_the_portable_commands_import_nothing_that_only_linux_has():
    done = on_chinese_windows(PORTABLE, "check", "config/a2-*.yaml")
    assert done.returncode == 0, done.stderr
    assert "两个文件互为邻站" in done.stdout


def test_a_command_of_the_service_says_in_one_sentence_where_it_runs():
    done = on_chinese_windows([], "run", "station.yaml", "--lang", "en")
    assert done.stderr == "cbtc-ci-link: `run` belongs to the service, which runs only on Linux\n"
    assert done.returncode == 1


def test_wildcards_are_expanded_in_order_and_brackets_are_plain_text(tmp_path, monkeypatch):
    folder = tmp_path / "[1]"
    folder.mkdir()
    for name in ("b.pcap", "a.pcap", "c.txt"):
        (folder / name).touch()
    assert expand_wildcards(f"{folder}/*.pcap") == [f"{folder}/*.pcap"]
    monkeypatch.setattr(sys, "platform", "win32")
    assert expand_wildcards(f"{folder}/*.pcap") == [f"{folder}/a.pcap", f"{folder}/b.pcap"]
    assert expand_wildcards(f"{folder}/*.cap") == [f"{folder}/*.cap"]


@pytest.mark.parametrize(("refusals", "is_saved"), [(2, True), (100, False)])
def test_a_file_that_is_held_is_waited_for_briefly_and_else_kept(tmp_path, monkeypatch, refusals, is_saved):
    path = tmp_path / "table.xlsx"
    path.write_bytes(b"old")
    replace, tries = os.replace, []

    def replace_unless_held(*paths):
        tries.append(paths)
        if len(tries) <= refusals:
            raise PermissionError(errno.EACCES, "Access is denied")
        replace(*paths)

    with monkeypatch.context() as patch:
        patch.setattr(sys, "platform", "win32")
        patch.setattr(saving, "_RENAME_RETRY_S", 0)
        patch.setattr(os, "replace", replace_unless_held)
        if is_saved:
            saving.replace_file(path, b"new")
        else:
            with pytest.raises(OSError, match="open in another program, such as Excel"):
                saving.replace_file(path, b"new")
    assert path.read_bytes() == (b"new" if is_saved else b"old")
    assert list(tmp_path.iterdir()) == [path]


@pytest.fixture
def port():
    port = udp_windows.HostSocket(Address("127.0.0.1", free_ports(1)[0]))
    yield port
    port.socket.close()


def test_a_datagram_that_is_too_long_is_cut(port):
    with socket.socket(type=socket.SOCK_DGRAM) as sender:
        sender.sendto(bytes(60_000), port.address)
    select.select([port.socket], [], [], 10)
    assert len(port.receive()[0]) == MAX_DATAGRAM


def test_a_reset_after_a_closed_port_is_noted_and_costs_no_datagram(port):
    closed = Address("127.0.0.1", free_ports(1)[0])
    port.configure({closed}, 0)
    port.socket.connect(closed)  # Linux reports a closed port only on a connected socket, and Windows on any.
    assert port.send(b"first", closed) == 0
    select.select([port.socket], [], [], 10)
    assert port.receive() is None
    assert port.icmp_errors[closed].code == PORT_UNREACHABLE
    assert port.send(b"second", closed) == 0
    assert port.send(b"third", closed) == 0
