"""The C client, built in each way that it must build, and called from a test."""

import subprocess
import time
from typing import NamedTuple

from tests.support.shared import ROOT
from tests.support.tools import tool

BUILDS = {
    "c": ["gcc", "-std=c99", "-O2"],
    "c++": ["g++", "-x", "c++", "-std=c++98"],
    "sanitized": ["gcc", "-fsanitize=address,undefined,float-cast-overflow", "-fno-sanitize-recover=all"],
}
STRICT = ["-Wall", "-Wextra", "-Werror", "-pedantic", "-Wshadow", "-Wconversion"]
DRIVER = ROOT / "tests/support/c_driver.c"
EXAMPLE = ROOT / "examples/provider.c"


def now():
    return time.clock_gettime(time.CLOCK_BOOTTIME)


def build(source, how, tmp_path_factory):
    """Each program is built once in a run."""
    program = tmp_path_factory.getbasetemp() / f"{source.stem}-{how}"
    if not program.exists():
        compiler, *flags = BUILDS[how]
        subprocess.run([tool(compiler), *flags, *STRICT, "-I", ROOT / "examples", "-o", program, source], check=True)
    return program


class Link(NamedTuple):
    up: bool = False
    good_until: float = 0
    cycle: int = 0
    has_echo: bool = False
    echo: int = 0
    echo_clock: float = 0


class Driver:
    """`driver("get", …)` calls `cbtc_get`. The answer is None for NULL and for false."""

    def __init__(self, program, socket_path, environment=None):
        self.process = subprocess.Popen(
            [program, socket_path], stdin=subprocess.PIPE, stdout=subprocess.PIPE, env=environment
        )

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.process.communicate(timeout=20)
        assert self.process.returncode == 0, "the driver failed, or a sanitizer found something"

    def __call__(self, *words):
        return self.each([words])[0]

    def each(self, calls):
        answers = []
        for start in range(0, len(calls), 500):  # No more than the pipes hold.
            batch = calls[start : start + 500]
            self.process.stdin.write("".join("\t".join(words) + "\n" for words in batch).encode())
            self.process.stdin.flush()
            answers += [self.process.stdout.readline().decode() for _ in batch]
        assert all(answers), "the driver has ended"
        return [answer[1:-1] if answer.startswith("=") else None for answer in answers]

    def aspect(self, neighbour="Y", signal="S1"):
        """Polls first."""
        self("poll")
        return self("get", neighbour, "signals", signal, "aspect")

    def link(self, neighbour="Y"):
        up, good_until_us, cycle, has_echo, echo, echo_clock_us = map(int, self("get_link", neighbour).split())
        return Link(bool(up), good_until_us / 1e6, cycle, bool(has_echo), echo, echo_clock_us / 1e6)

    def publish(self, send, role="main"):
        return self.each([("begin",), *setting_calls(send), ("publish", role)])[-1] is not None


def setting_calls(send):
    calls = []
    for neighbour, kinds in send.items():
        for kind, devices in kinds.items():
            if isinstance(devices, str):
                calls.append(("set_data", neighbour, kind, devices))
                continue
            for device, values in devices.items():
                calls += [("set", neighbour, kind, device, field, value) for field, value in values.items()]
    return calls
