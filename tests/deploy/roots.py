"""Root file systems that stand for users' hosts."""

import os
import shutil
import subprocess
from pathlib import Path

from tests.support.shared import ROOT
from tests.support.tools import missing, tool

TOOLS = ROOT / "build/bundle/tools/bin"
"""What `make bundle` builds with."""

_GLIBC_2_17 = {
    "x86_64": (
        "sysroot_linux-64-2.17-h0157908_18.conda",
        "69ab5804bdd2e8e493d5709eebff382a72fab3e9af6adf93a237ccf8f7dbd624",
    ),
    "aarch64": (
        "sysroot_linux-aarch64-2.17-h68829e0_18.conda",
        "1e478bfd87c296829e62f0cae37e591568c2dcfc90ee6228c285bb1c7130b915",
    ),
}
"""CentOS 7's own, as conda-forge packs it."""
_FETCH = "import sys, scripts.bundle.sources as sources; print(sources.conda_package('noarch', *sys.argv[1:]))"
_ENTER = """
root=$1; shift
while [ "$1" != -- ]; do mkdir -p "$root$1"; mount --rbind "$1" "$root$1"; shift; done; shift
exec chroot "$root" "$@"
"""


def debootstrap(suite, packages):
    root = ROOT / "build/deploy" / suite
    complete = root.with_suffix(".complete")
    if not complete.exists():
        subprocess.run(["rm", "-rf", "--one-file-system", root], check=True)
        root.mkdir(parents=True)
        subprocess.run([tool("debootstrap"), "--variant=minbase", f"--include={packages}", suite, root], check=True)
        complete.touch()
    return root


def inside(root, *folders):
    """The start of a command that runs in a root, and sees these folders of ours there."""
    if os.geteuid():
        missing("root")
    return ["unshare", "--mount", "sh", "-ec", _ENTER, "sh", str(root), *map(str, folders), "--"]


def bare_root(root, machine):
    """Fill a folder with glibc 2.17 and a static BusyBox, and nothing else."""
    fetched = subprocess.check_output([TOOLS / "python", "-c", _FETCH, *_GLIBC_2_17[machine]], cwd=ROOT, text=True)
    shutil.copytree(Path(fetched.strip(), f"{machine}-conda-linux-gnu/sysroot/lib64"), root / "lib64", symlinks=True)
    (root / "lib").symlink_to("lib64")
    for name in ("bin", "etc", "tmp"):
        (root / name).mkdir()
    shutil.copy(tool("busybox"), root / "bin")
    subprocess.run([*inside(root), "/bin/busybox", "--install", "-s", "/bin"], check=True)
    (root / "etc/passwd").write_text("root:x:0:0::/:/bin/sh\n")
    (root / "etc/group").write_text("root:x:0:\n")
    return root


def emulate_arm64(root, bundle):
    """Have a bundle's Python run under QEMU, whose pages are of 4 KiB. This changes nothing outside the root."""
    shutil.copy(tool("qemu-aarch64-static"), root / "bin")
    python = bundle / "bin/python"
    python.rename(bundle / "bin/python.arm64")
    python.write_text('#!/bin/sh\nexec /bin/qemu-aarch64-static -0 "$0" "$0.arm64" "$@"\n')
    python.chmod(0o755)
