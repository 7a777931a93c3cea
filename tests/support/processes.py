"""Real daemons, and a plain client of the provider socket that shares no code with them."""

import contextlib
import itertools
import json
import os
import socket
import struct
import subprocess
import sys
import threading
import time
from pathlib import Path

from tests.support.shared import ROOT
from tests.support.stations import GREEN, write

COMMAND = [sys.executable, "-m", "cbtc_ci_link"]
PERIOD = 0.25
_SO_TIMESTAMP = 29


def cli(*arguments, **more):
    return subprocess.run([*COMMAND, *map(str, arguments)], capture_output=True, encoding="utf-8", timeout=120, **more)


def eventually(holds, seconds=15):
    deadline = time.monotonic() + seconds
    while not (result := holds()):
        assert time.monotonic() < deadline, f"not within {seconds} s"
        time.sleep(0.01)
    return result


def _unused_ports():
    """Each worker of a parallel run has a range of its own, below those that the kernel hands out."""
    first = 10_000 + 1000 * int(os.environ.get("PYTEST_XDIST_WORKER", "gw0")[2:])
    for port in itertools.cycle(range(first, first + 1000)):
        with socket.socket(type=socket.SOCK_DGRAM) as sock, contextlib.suppress(OSError):
            sock.bind(("127.0.0.1", port))
            sock.close()
            yield port


_PORTS = _unused_ports()


def free_ports(count=24):
    return list(itertools.islice(_PORTS, count))


def address(text):
    host, port = text.split(":")
    return host, int(port)


def connect(path):
    sock = socket.socket(socket.AF_UNIX)
    sock.settimeout(10)
    eventually(lambda: sock.connect_ex(str(path)) == 0)
    return sock


class Daemon:
    def __init__(self, directory, data, system="I", command=COMMAND, environment=None, **popen):
        self.data, self.system, self.name = data, system, data["station"]["name"]
        self.far = next(iter(data["neighbours"]))
        self.file, self.run_dir = write(directory / f"{self.name}-{system}.yaml", data), directory / self.name
        self.provider_socket = self.run_dir / f"{system}.provider.sock"
        self.status_socket = self.run_dir / f"{system}.status.sock"
        self.log, self.provider = [], None
        arguments = [*command, "run", self.file, "--system", system, "--run-dir", self.run_dir]
        environment = os.environ | {"PYTHONPATH": str(ROOT)} | (environment or {})
        self.process = subprocess.Popen(arguments, env=environment, **{"stdout": subprocess.PIPE} | popen)
        self._reader = threading.Thread(target=self._read, daemon=True)
        if "stdout" not in popen:
            self._reader.start()

    def _read(self):
        with self.process.stdout:
            for line in self.process.stdout:
                if line.endswith(b"\n"):  # A daemon that is killed may leave half a line.
                    self.log.append(json.loads(line))

    def events(self, event, **fields):
        """The lines so far. The log trails the provider and the status socket, so use `logs` to expect one."""
        return [line for line in self.log if line["event"] == event and fields.items() <= line.items()]

    def logs(self, event, **fields):
        """Waits for such a line, and returns the first."""
        return eventually(lambda: self.events(event, **fields))[0]

    def status(self):
        with connect(self.status_socket) as sock, sock.makefile("rb") as stream:
            return json.load(stream)

    def link(self):
        return self.status()["neighbours"][self.far]

    def alarms(self):
        return {alarm["alarm"]: alarm["detail"] for alarm in self.status()["alarms"]}

    def channels(self):
        return [channel["state"] for channel in self.link()["channels"]]

    def provide(self, state=GREEN, role="main"):
        self.provider = Provider(self, state, role)
        return self.provider

    def keeps_cycling(self, cycles=8):
        """Whether it runs so many cycles and misses none. It gets its unit's priority over the other tests."""
        with contextlib.suppress(OSError):
            for thread in os.listdir(f"/proc/{self.process.pid}/task"):
                os.setpriority(os.PRIO_PROCESS, int(thread), -10)
        before = self.status()
        eventually(lambda: time.sleep(0.1) or self.status()["cycles"] >= before["cycles"] + cycles)
        return self.status()["missed_cycles"] == before["missed_cycles"]

    def is_stopped(self):
        return Path(f"/proc/{self.process.pid}/stat").read_text().rpartition(") ")[2][0] == "T"

    def resident_kb(self):
        return int(Path(f"/proc/{self.process.pid}/statm").read_text().split()[1]) * os.sysconf("SC_PAGE_SIZE") // 1024

    def open_files(self):
        return len(os.listdir(f"/proc/{self.process.pid}/fd"))

    def stop(self):
        self.process.terminate()
        status = self.process.wait(5)
        if self._reader.is_alive():
            self._reader.join()
        return status

    def kill(self):
        self.process.kill()
        self.process.wait()


class Provider:
    """Writes its snapshot ten times a second, and keeps each line that it reads with the time as `at`."""

    def __init__(self, daemon, state, role):
        self.far, self.state, self.role, self.lines = daemon.far, state, role, []
        self.others = {}
        self.socket = connect(daemon.provider_socket)
        self.socket.settimeout(None)
        self._lock = threading.Lock()
        for work in (self._write, self._read):
            threading.Thread(target=work, daemon=True).start()

    def say(self, **changes):
        with self._lock:
            self.__dict__.update(changes)
            self.socket.sendall(
                json.dumps({"role": self.role, "send": {self.far: self.state} | self.others}).encode() + b"\n"
            )
        return time.monotonic()

    def _write(self):
        with contextlib.suppress(OSError):
            while self.say():
                time.sleep(0.1)

    def _read(self):
        with contextlib.suppress(OSError, ValueError), self.socket, self.socket.makefile("rb") as stream:
            for line in stream:
                self.lines.append(json.loads(line) | {"at": time.monotonic()})

    def close(self):
        self.socket.shutdown(socket.SHUT_RDWR)

    def first(self, since=0.0, state="up", aspect=None, token=None):
        """Waits for a line after that time."""

        def fits(line):
            if line["at"] < since or line.get("state") != state:
                return False
            received = line["receive"]
            return aspect in (None, received["signals"]["S1"]["aspect"]) and token in (None, received["vendor_data"])

        return eventually(lambda: next(filter(fits, self.lines), None))

    def sees(self, aspect):
        return self.first(time.monotonic(), aspect=aspect)

    def states(self, since=0.0):
        return {line["state"] for line in self.lines if line["at"] >= since}


def patched(code):
    """A command for a daemon that runs this code first."""
    return [sys.executable, "-c", f"{code}\nimport sys\nfrom cbtc_ci_link.cli import main\nsys.exit(main())"]


class Wire:
    """Listens in the place of a station's first neighbour, and keeps the aspect of S1 in each frame with its time."""

    _ASPECTS = {0x00: "failed", 0x11: "red", 0x14: "green", 0x36: "green_yellow"}  # noqa: RUF012

    def __init__(self, data):
        self._seen = []
        self._socket = socket.socket(type=socket.SOCK_DGRAM)
        self._socket.bind(address(next(iter(data["neighbours"].values()))["remote"]["I"]["A"]))
        self._socket.setsockopt(socket.SOL_SOCKET, _SO_TIMESTAMP, 1)
        self._socket.setblocking(False)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._socket.close()

    def _since(self, since):
        with contextlib.suppress(BlockingIOError):
            while True:
                frame, ((_, _, stamp),), _, _ = self._socket.recvmsg(2000, 64)
                seconds, microseconds = struct.unpack("ll", stamp)
                at = seconds + microseconds / 1e6 - time.time() + time.monotonic()
                self._seen.append((at, self._ASPECTS[frame[frame.index(b"\2\4\0\0\1", 51) + 5]]))
        return [(at, aspect) for at, aspect in self._seen if at >= since]

    def aspects(self, since=0.0, until=float("inf")):
        return {aspect for at, aspect in self._since(since) if at < until}

    def first_after(self, since):
        return eventually(lambda: self._since(since))[0][1]

    def carries(self, wanted):
        """Waits for a frame with this aspect, and returns its time."""
        since = time.monotonic()
        return eventually(lambda: next((at for at, aspect in self._since(since) if aspect == wanted), None))
