"""The oldest libraries that pyproject.toml allows, and the oldest Wireshark, under the project's ordinary tests."""

import os
import re
import shlex
import subprocess
import sys
import tomllib

from packaging.requirements import Requirement
from packaging.version import Version

from tests.deploy.roots import debootstrap, inside
from tests.support.shared import ROOT, SHARED

THOSE_THAT_USE_A_LIBRARY = [
    "tests/service",
    "tests/text",
    "tests/tools/table",
    "tests/tools/conform/test_command.py",
    "tests/live/test_link.py",
    "tests/live/test_providers.py",
    "tests/live/test_reading.py",
    "tests/released",
]
TESTS_OWN_LIBRARIES = ["dpkt", "hypothesis", "jsonschema", "playwright", "pytest", "pytest-asyncio", "xlwt"]


def pytest_passes(python, *arguments, **variables):
    own_network = ["unshare", "--net", "sh", "-ec", 'ip link set lo up; exec "$@"', "sh"]
    command = [*own_network, python, "-m", "pytest", "-q", "-m", "not long", *arguments]
    result = subprocess.run(command, cwd=ROOT, env=os.environ | variables, capture_output=True, text=True)
    assert result.returncode == 0, result.stdout[-20_000:]


def floors():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    extras = project["optional-dependencies"]
    for requirement in map(Requirement, project["dependencies"] + extras["monitor"] + extras["sheets"]):
        (floor,) = [Version(each.version) for each in requirement.specifier if each.operator == ">="]
        if requirement.marker is None or requirement.marker.evaluate():
            yield f"{requirement.name}=={floor}"


def test_the_lowest_version_of_each_library_works(tmp_path):
    python = tmp_path / "bin/python"
    subprocess.run([sys.executable, "-m", "venv", tmp_path], check=True)
    subprocess.run([python, "-m", "pip", "install", "-q", *floors(), *TESTS_OWN_LIBRARIES, "-e", ROOT], check=True)
    pytest_passes(python, *THOSE_THAT_USE_A_LIBRARY)


def test_the_dissector_works_in_wireshark_3_4(tmp_path_factory):
    folder = tmp_path_factory.mktemp("wireshark")
    seen = ["/proc", "/dev", os.environ.get("TMPDIR", "/tmp"), *([SHARED.resolve()] if SHARED.is_dir() else [])]
    command = [*inside(debootstrap("bullseye", "tshark"), *seen), "/usr/bin/tshark"]
    (folder / "tshark").write_text(f'#!/bin/sh\nexec {shlex.join(command)} "$@"\n')
    (folder / "tshark").chmod(0o755)
    assert re.match(r"TShark \(Wireshark\) 3\.4\.", subprocess.check_output([folder / "tshark", "-v"], text=True))
    tests = "tests/tools/capture/test_recorder_and_dissector.py"
    pytest_passes(sys.executable, tests, PATH=f"{folder}:{os.environ['PATH']}")
