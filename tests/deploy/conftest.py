"""The bundles, and the systems to try them on. Those are kept in build/ for the next run."""

import os
import shutil
import subprocess
import sys
from functools import cache
from pathlib import Path

import pytest

from tests.deploy.roots import debootstrap
from tests.support.shared import ROOT
from tests.support.tools import missing, tool

RELEASE_0_2_0 = "750cdc9"


@pytest.fixture(scope="session")
def debian():
    if os.geteuid() or sys.version_info[:2] != (3, 11):
        missing("root, with the Python 3.11 that Debian 12 has")
    return debootstrap("bookworm", "systemd,systemd-sysv,dbus,python3,python3-venv,python-is-python3,procps")


@pytest.fixture(scope="session")
def archive(tmp_path_factory):
    """Gives the archive for a target, as `make bundle` writes it."""
    folder = tmp_path_factory.mktemp("dist")

    @cache
    def archive(target):
        command = ["make", "--silent", "--no-print-directory", "bundle", f"TARGET={target}", f"DIST={folder}"]
        path = Path(subprocess.check_output(command, cwd=ROOT, text=True).splitlines()[-1])
        subprocess.run(["sha256sum", "--check", f"{path}.sha256"], cwd=folder, check=True)
        return path

    return archive


@pytest.fixture(scope="session")
def unpacked(archive, tmp_path_factory):
    """Gives the bundle for a target, unpacked. A test that would change it makes a copy."""

    @cache
    def unpacked(target):
        folder = tmp_path_factory.mktemp(target)
        shutil.unpack_archive(archive(target), folder)
        (bundle,) = folder.iterdir()
        return bundle

    return unpacked


@pytest.fixture(scope="session")
def bundle(unpacked):
    return unpacked("linux-x86_64")


@pytest.fixture(scope="session")
def released_bundle(tmp_path_factory):
    """The bundle of release 0.2.0, built by that release's own script, and unpacked."""
    source, folder = tmp_path_factory.mktemp("source"), tmp_path_factory.mktemp("released")
    files = subprocess.run([tool("git"), "archive", RELEASE_0_2_0], cwd=ROOT, capture_output=True)
    if files.returncode:
        missing("a git checkout with its history")
    subprocess.run(["tar", "x"], input=files.stdout, cwd=source, check=True)
    built = subprocess.check_output([sys.executable, "-m", "tools.bundle", folder], cwd=source, text=True).strip()
    shutil.unpack_archive(built, folder)
    return Path(built.removesuffix(".tar.gz"))
