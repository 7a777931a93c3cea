"""A Debian system made by debootstrap, and the bundle. The first is kept in build/deploy for the next run."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support.shared import ROOT
from tests.support.tools import missing, tool

PACKAGES = "systemd,systemd-sysv,dbus,python3,python3-venv,python-is-python3,procps"


@pytest.fixture(scope="session")
def debian():
    root, complete = ROOT / "build/deploy/root", ROOT / "build/deploy/complete"
    if os.geteuid() or sys.version_info[:2] != (3, 11):
        missing("root, with the Python 3.11 that Debian 12 has")
    if not complete.exists():
        subprocess.run(["rm", "-rf", "--one-file-system", root], check=True)
        root.mkdir(parents=True)
        subprocess.run(
            [tool("debootstrap"), "--variant=minbase", f"--include={PACKAGES}", "bookworm", root], check=True
        )
        complete.touch()
    return root


@pytest.fixture(scope="session")
def bundle(tmp_path_factory):
    """Unpacked."""
    folder = tmp_path_factory.mktemp("bundle")
    archive = subprocess.check_output([sys.executable, "-m", "scripts.bundle", folder], cwd=ROOT, text=True).strip()
    subprocess.run(["sha256sum", "--check", f"{archive}.sha256"], cwd=folder, check=True)
    subprocess.run(["tar", "xf", archive], cwd=folder, check=True)
    return Path(archive.removesuffix(".tar.gz"))
