"""The C client and its example, against the real daemon."""

import signal
import subprocess
import time

from tests.support.processes import PERIOD
from tests.support.shared import ROOT
from tests.support.stations import changed
from tests.support.tools import tool


def test_the_c_provider_follows_the_neighbour_and_keeps_the_validity_rule(start, files, directory):
    source, program = ROOT / "examples/provider.c", directory / "provider"
    subprocess.run([tool("gcc"), "-O2", "-std=c11", "-Wall", "-Wextra", "-Werror", "-o", program, source], check=True)
    x = start(changed(files[0], "neighbours.Y.receive.signals", [{"name": "S1", "safe": {"aspect": "red"}}]))
    y = start(files[1])
    y.provide()
    with subprocess.Popen([program, x.provider_socket, "Y", "S1", "S1"], stdout=subprocess.PIPE, text=True) as c:
        try:
            assert "green\n" in c.stdout
            y.provider.sees("green")
            x.process.send_signal(signal.SIGSTOP)
            stopped = time.monotonic()
            assert (c.stdout.readline(), time.monotonic() - stopped < 1 + 2 * PERIOD) == ("red\n", True)
            x.kill()
            start(x.data)
            assert c.stdout.readline() == "green\n"
        finally:
            c.kill()
