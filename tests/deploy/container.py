"""A Debian system, booted under its own systemd in a container with no network."""

import contextlib
import itertools
import json
import os
import shutil
import signal
import subprocess
from pathlib import Path

from tests.support.processes import eventually
from tests.support.stations import write
from tests.support.tools import tool

UNIT = "cbtc-ci-link@I"
_NUMBERS = itertools.count()

KNOWN_TO_219 = {
    *("Description", "After", "WantedBy", "Type", "Environment", "ExecStart", "ExecReload", "WatchdogSec", "Restart"),
    *("RestartSec", "RestartPreventExitStatus", "StartLimitInterval", "TimeoutStopSec", "KillMode", "Nice"),
    *("OOMScoreAdjust", "SyslogIdentifier", "User", "Group", "SupplementaryGroups", "UMask", "RuntimeDirectory"),
    *("RuntimeDirectoryMode", "CapabilityBoundingSet", "NoNewPrivileges", "PrivateDevices", "PrivateTmp"),
    *("ProtectHome", "ProtectSystem", "RestrictAddressFamilies", "SystemCallArchitectures", "SystemCallErrorNumber"),
}


class Host:
    def __init__(self, root, init):
        self.root, self._init = root, init

    def run(self, script, user="root"):
        enter = ["nsenter", "--target", self._init, "--all", "env", "-i", "PATH=/usr/local/bin:/usr/bin:/usr/sbin"]
        become = ["setpriv", f"--reuid={user}", f"--regid={user}", "--init-groups"]
        return subprocess.run([*enter, *become, "sh", "-ec", script], capture_output=True, text=True, timeout=180)

    def must(self, script, user="root"):
        result = self.run(script, user)
        assert result.returncode == 0, result.stdout + result.stderr + self.run("journalctl -n 30").stdout
        return result.stdout

    def put(self, path, data):
        write(self.root / path.lstrip("/"), data).chmod(0o644)

    def behave_as_219(self):
        """Take from the units all that systemd 219 would skip, and the variable that it does not set."""
        for unit in self.root.glob("etc/systemd/system/cbtc-ci-link*.service"):
            lines = []
            for line in unit.read_text().splitlines():
                if line == "[Service]":
                    lines += [line, "UnsetEnvironment=JOURNAL_STREAM"]
                elif line.startswith("[") or (
                    line.partition("=")[0] in KNOWN_TO_219 and line != "ProtectSystem=strict"
                ):
                    lines.append(line)
            unit.write_text("\n".join(lines))
        self.must("systemctl daemon-reload")

    def show(self, name, unit=UNIT):
        return self.must(f"systemctl show --value -p {name} {unit}").strip()

    def status(self):
        return json.loads(self.run("cbtc-ci-link status --system I --json").stdout or "{}")

    def is_up(self):
        return self.status().get("neighbours", {}).get("Y", {}).get("state") == "up"

    def journal(self, options=""):
        lines = self.must(f"journalctl -u {UNIT} -o cat {options}").splitlines()
        return [json.loads(line) for line in lines if line.startswith("{")]


def child_cgroups(name):
    """systemd in the container needs cgroups of its own, below ours."""
    for line in Path("/proc/self/cgroup").read_text().splitlines():
        _, controllers, ours = line.split(":", 2)
        for mount in {"": ("", "unified"), "name=systemd": ("systemd",)}.get(controllers, ()):
            if Path("/sys/fs/cgroup", mount, "cgroup.procs").exists():
                yield Path("/sys/fs/cgroup", mount, ours.lstrip("/"), name)


@contextlib.contextmanager
def booted(root):
    """Give the running host, and delete its root afterwards."""
    name = f"ci-link-{os.getpid()}-{next(_NUMBERS)}"
    cgroups = list(child_cgroups(name))
    joins = "".join(f"mkdir {path}; echo $$ > {path}/cgroup.procs; " for path in cgroups)
    options = "-q --boot --private-network --register=no --keep-unit --console=passive"
    nspawn = f"{tool('systemd-nspawn')} {options} --machine={name} -D {root}"
    with subprocess.Popen(["sh", "-ec", f"{joins}exec {nspawn}"]) as container:
        try:
            children = Path(f"/proc/{container.pid}/task/{container.pid}/children")

            def init():
                with contextlib.suppress(OSError):
                    pids = children.read_text().split()
                    return next((pid for pid in pids if Path(f"/proc/{pid}/comm").read_text() == "systemd\n"), None)

            host = Host(root, eventually(init))
            eventually(lambda: host.run("systemctl is-system-running").stdout.strip() in ("running", "degraded"), 60)
            yield host
        finally:
            container.send_signal(signal.SIGTERM)
            container.wait(120)
            for path in cgroups:
                subprocess.run(["find", path, "-depth", "-type", "d", "-delete"])
            shutil.rmtree(root)
