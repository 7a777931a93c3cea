"""Builds the archive for hosts without internet, for this Python and this kind of processor. Prints its path."""

import hashlib
import json
import platform
import shutil
import subprocess
import sys
import tarfile
import tempfile
import zipfile
from pathlib import Path

from cbtc_ci_link import __version__

ROOT = Path(__file__).parent.parent
_COPIED = ("README.md", "README.zh-CN.md", "docs", "config", "examples", "systemd", "scripts/install.py")


def _sum_line(path: Path, name: object) -> str:
    return f"{hashlib.sha256(path.read_bytes()).hexdigest()}  {name}\n"


def _as_root(entry: tarfile.TarInfo) -> tarfile.TarInfo:
    entry.uid, entry.gid, entry.uname, entry.gname = 0, 0, "root", "root"
    entry.mode = 0o755 if entry.isdir() or entry.name.endswith("install.py") else 0o644
    return entry


def main() -> int:
    needs = {"python": "{}.{}".format(*sys.version_info), "machine": platform.machine()}
    name = f"cbtc-ci-link-{__version__}-python{needs['python']}-{needs['machine']}"
    archive = Path(sys.argv[1] if len(sys.argv) > 1 else ROOT / "dist", f"{name}.tar.gz")
    with tempfile.TemporaryDirectory() as directory:
        folder = Path(directory, name)
        pip = [sys.executable, "-m", "pip", "wheel", "-q", "--wheel-dir", str(folder / "wheels")]
        subprocess.run([*pip, f"{ROOT}[monitor,sheets]", "pip"], check=True, stdout=sys.stderr)
        with zipfile.ZipFile(next(folder.glob("wheels/crcmod-*.whl"))) as wheel:
            if not any(member.endswith(".so") for member in wheel.namelist()):
                print("crcmod was not compiled: install a C compiler and Python's headers, run", file=sys.stderr)
                print("`pip cache remove crcmod`, and try again", file=sys.stderr)
                return 1
        for source in map(ROOT.joinpath, _COPIED):
            (shutil.copytree if source.is_dir() else shutil.copy)(source, folder / source.name)
        (folder / "bundle.json").write_text(json.dumps(needs) + "\n")
        files = sorted(path for path in folder.rglob("*") if path.is_file())
        (folder / "SHA256SUMS").write_text("".join(_sum_line(path, path.relative_to(folder)) for path in files))
        archive.parent.mkdir(parents=True, exist_ok=True)
        with tarfile.open(archive, "w:gz", compresslevel=1) as tar:
            tar.add(folder, name, filter=_as_root)
    Path(f"{archive}.sha256").write_text(_sum_line(archive, archive.name))
    print(archive)
    return 0


if __name__ == "__main__":
    sys.exit(main())
