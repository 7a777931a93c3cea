"""Builds the bundles (离线安装包): archives that run on a host with no Python and no internet.

One x86-64 Linux machine builds them all. Python comes from conda-forge and the libraries from PyPI, each as the file
that `pins.json` names, with its checksum. The tools in `tools.txt` come from PyPI too, the C compiler among them.
"""

import hashlib
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

HERE = Path(__file__).parent
ROOT = HERE.parent.parent
CACHE = ROOT / "build/bundle"
PINS = HERE / "pins.json"
EXTRAS = ("monitor", "sheets")
GLIBC = "2.17"
PYTHON = "3.11"
"""The version that the tests run on, and that a plug-in installed beside release 0.2.0 was built for."""


class BuildError(Exception):
    """Why there is no bundle, in a sentence for whoever builds it."""


@dataclass(frozen=True)
class Target:
    """A kind of host, under the name that each tool has for it."""

    name: str
    conda: str
    wheel: str
    uv: str
    compiler: str

    @property
    def is_windows(self) -> bool:
        return self.name.startswith("windows")

    def library(self, bundle: Path) -> Path:
        """The folder of Python's standard library."""
        return bundle / ("python/Lib" if self.is_windows else f"lib/python{PYTHON}")


TARGETS = {
    target.name: target
    for target in (
        Target("linux-x86_64", "linux-64", "manylinux2014_x86_64", "x86_64-manylinux2014", f"x86_64-linux-gnu.{GLIBC}"),
        Target(
            "linux-aarch64",
            "linux-aarch64",
            "manylinux2014_aarch64",
            "aarch64-manylinux2014",
            f"aarch64-linux-gnu.{GLIBC}",
        ),
        Target("windows-x86_64", "win-64", "win_amd64", "x86_64-pc-windows-msvc", "x86_64-windows-gnu"),
    )
}


@dataclass(frozen=True)
class Component:
    """A line of the bundle's list of contents."""

    name: str
    version: str
    licence: str
    licence_texts: list[Path]


def sha256(path: Path) -> str:
    with path.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()


def run(purpose: str, *command: object) -> str:
    """Run a command and return its output. `purpose` completes the words "cannot …"."""
    result = subprocess.run([*map(str, command)], cwd=ROOT, capture_output=True, text=True, errors="replace")
    if result.returncode:
        raise BuildError(f"cannot {purpose}:\n{result.stdout}{result.stderr}".rstrip())
    return result.stdout


def run_tool(purpose: str, module: str, *arguments: object) -> str:
    return run(purpose, sys.executable, "-m", module, *arguments)
