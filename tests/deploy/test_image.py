"""The Dockerfile, built by buildah on a base from debootstrap, and run by podman. Neither uses a network."""

import json
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support.processes import eventually
from tests.support.shared import ROOT
from tests.support.stations import pair, write
from tests.support.tools import tool


@pytest.fixture(scope="module")
def podman(debian, tmp_path_factory):
    folder = tmp_path_factory.mktemp("image")
    storage = ["--storage-driver", "vfs", "--root", folder / "storage", "--runroot", folder / "run"]

    def buildah(*arguments):
        return subprocess.check_output([tool("buildah"), *storage, *arguments], text=True).strip()

    wheels, wanted = folder / "wheels", [f"{ROOT}[monitor,sheets]", "hatchling"]
    subprocess.run([sys.executable, "-m", "pip", "wheel", "-q", "--wheel-dir", wheels, *wanted], check=True)
    base = buildah("from", "scratch")
    buildah("add", "--quiet", base, debian, "/")
    buildah(
        "config", "--env", "PATH=/usr/sbin:/usr/bin", "--env", "PIP_NO_INDEX=1", "--env", "PIP_FIND_LINKS=/wheels", base
    )
    buildah("commit", "--quiet", "--rm", base, "localhost/base")
    bases = [word for name in ("BUILD_BASE", "RUN_BASE") for word in ("--build-arg", f"{name}=localhost/base")]
    how = ["--isolation", "chroot", "--format", "docker", "--pull-never", "--volume", f"{wheels}:/wheels:ro"]
    buildah("build", *how, *bases, "--tag", "localhost/cbtc-ci-link", ROOT)

    plain = ["--runtime", tool("runc"), "--cgroup-manager=cgroupfs", "--events-backend=none"]

    def podman(*arguments):
        command = [tool("podman"), *storage, *plain, *arguments]
        return subprocess.run(command, capture_output=True, text=True, timeout=120)

    yield podman
    podman("rm", "--force", "Y")  # It uses the network of X, which cannot go before it.
    removed = podman("rm", "--force", "--all")
    assert removed.returncode == 0, removed.stderr
    assert str(folder) not in Path("/proc/mounts").read_text(), removed.stderr
    shutil.rmtree(folder, ignore_errors=True)


def test_two_containers_link_up_are_healthy_and_stop_cleanly(podman, tmp_path):
    limits = ["--ulimit", "nofile=1024:1024", "--ulimit", "nproc=1024:1024"]
    for data, network in zip(pair(), ("none", "container:X"), strict=True):
        name = data["station"]["name"]
        (file := write(tmp_path / f"{name}.yaml", data)).chmod(0o644)
        volume = f"{file}:/etc/cbtc-ci-link/station.yaml:ro"
        started = podman("run", "-d", *limits, "--name", name, "--network", network, "-v", volume, "cbtc-ci-link")
        assert started.returncode == 0, started.stderr

    eventually(lambda: '"link_up"' in podman("logs", "X").stdout, 30)
    first = json.loads(podman("logs", "X").stdout.splitlines()[0])
    assert first["event"] == "started"
    assert first["fast_crc"] is True
    assert podman("exec", "X", "id", "-u").stdout == "10001\n"
    assert podman("healthcheck", "run", "X").returncode == 0
    podman("stop", "Y")
    assert podman("inspect", "--format", "{{.State.ExitCode}}", "Y").stdout == "0\n"
