"""The C client and its example, against the real daemon."""

import contextlib
import re
import signal
import subprocess
import time

import pytest

from benchmarks.stations import FULL, star, state
from tests.support.c_client import DRIVER, EXAMPLE, STRICT, Driver, build, now, setting_calls
from tests.support.processes import PERIOD, eventually, free_ports
from tests.support.shared import ROOT
from tests.support.stations import GREEN, changed, pair
from tests.support.tools import tool

ODD = '信号"机\\1'


@pytest.fixture
def driver(tmp_path_factory):
    return build(DRIVER, "sanitized", tmp_path_factory)


@contextlib.contextmanager
def running(*command):
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        try:
            yield process
        finally:
            process.kill()


@pytest.mark.parametrize("how", ["c", "c++"])
def test_the_c_provider_follows_the_neighbour_and_keeps_the_validity_rule(start, files, how, tmp_path_factory):
    program = build(EXAMPLE, how, tmp_path_factory)
    x = start(changed(files[0], "neighbours.Y.receive.signals", [{"name": "S1", "safe": {"aspect": "red"}}]))
    y = start(files[1])
    y.provide()
    with running(program, x.provider_socket, "Y", "S1", "S1") as example:
        assert "green\n" in example.stdout
        y.provider.sees("green")
        x.process.send_signal(signal.SIGSTOP)
        stopped = time.monotonic()
        assert example.stdout.readline() == "red\n"
        assert time.monotonic() - stopped < 1 + 2 * PERIOD
        x.kill()
        start(x.data)
        assert example.stdout.readline() == "green\n"


def test_odd_names_opaque_data_and_the_echo_go_both_ways(start, driver):
    devices = {"signals": ["S1", ODD], "vendor_data": {"max_bytes": 8}}
    x_file, y_file = pair(ports=free_ports(), timeout_ms=1000, send=devices, receive=devices)
    x, y = start(changed(x_file, "neighbours", {ODD: x_file["neighbours"]["Y"]})), start(y_file)
    y.provide({"signals": {ODD: {"aspect": "yellow"}}, "vendor_data": "c3"})
    ours = {ODD: {"signals": {ODD: {"aspect": "green"}}, "vendor_data": "a1b2"}}
    with Driver(driver, x.provider_socket) as client:

        def cycle():
            client("wait", "20")
            return client.publish(ours)

        def link_once_heard():
            cycle()
            link = client.link(ODD)
            return link if link.echo_clock > written else None

        eventually(cycle)
        written = now()
        link = eventually(link_once_heard)
        assert client("get", ODD, "signals", ODD, "aspect") == "yellow"
        assert client("get_data", ODD, "vendor_data") == "c3"
        assert link.echo_clock < now() < link.good_until < now() + 1
        assert 0 <= link.cycle - link.echo <= 4
        received = y.link()["receive"]
        assert received["signals"][ODD]["aspect"] == "green"
        assert received["vendor_data"] == "a1b2"


def test_a_client_that_only_reads_has_values_and_gives_no_snapshot(start, files, driver):
    x, y = map(start, files)
    y.provide()
    with Driver(driver, x.provider_socket) as client:
        eventually(lambda: client.aspect() == "green")
        assert client("error") is None
        assert x.status()["provider"] == "lost"


def test_the_daemons_refusal_is_the_error_until_a_snapshot_is_taken(start, files, driver):
    x = start(files[0])
    with Driver(driver, x.provider_socket) as client:

        def error_after(send):
            client.publish(send)
            client("wait", "20")
            return client("error") or ""

        eventually(lambda: "unknown device 'S9'" in error_after({"Y": {"signals": {"S9": {"aspect": "red"}}}}))
        eventually(lambda: error_after({"Y": GREEN}) == "")


def test_a_client_that_was_paused_and_displaced_reads_no_old_green(start, files, driver):
    x, y = map(start, files)
    y.provide()
    with Driver(driver, x.provider_socket) as client:
        eventually(lambda: client.aspect() == "green")
        eventually(lambda: client.publish({"Y": GREEN}) and x.status()["provider"] == "up")
        eventually(lambda: x.status()["provider"] == "lost")
        time.sleep(PERIOD)
        x.provide().sees("green")
        assert client.aspect() == "failed"
        assert "another client has taken over" in client("error")


def test_a_snapshot_of_eight_full_links_is_sent_whole(start, driver):
    hub, _ = star(8, FULL, iter(free_ports(100)))
    x = start(hub | {"provider": {"timeout_ms": 60000}})
    send = {name: state(FULL, 0) for name in hub["neighbours"]}
    send["N8"] = state(FULL, 1)

    def sent():
        return {name: link["send"] for name, link in x.status()["neighbours"].items()}

    with Driver(driver, x.provider_socket) as client:
        eventually(lambda: client.aspect("N8", "S149") == "failed")
        client("shrink_socket")
        assert client.publish(send)
        eventually(lambda: client("wait", "100") or x.status()["provider"] == "up")
        wanted = set(setting_calls(send))
        eventually(lambda: wanted <= set(setting_calls(sent())))


def test_the_manuals_program_compiles(directory):
    page = (ROOT / "docs/reference/c-client.md").read_text(encoding="utf-8")
    (source,) = re.findall(r"^```c\n(.*?)^```", page, re.MULTILINE | re.DOTALL)
    (directory / "manual.c").write_text(source, encoding="utf-8")
    command = [tool("gcc"), "-std=c99", *STRICT, "-I", ROOT / "examples", "manual.c"]
    subprocess.run(command, cwd=directory, check=True)
