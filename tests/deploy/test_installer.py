"""The installer's refusals."""

import hashlib
import shutil
import subprocess
import sys


def install(bundle, root):
    return subprocess.run([sys.executable, bundle / "install.py", "--root", root], capture_output=True, text=True)


def test_a_damaged_bundle_or_a_failed_upgrade_leaves_what_was_installed(bundle, tmp_path):
    assert install(bundle, tmp_path / "root").returncode == 0
    copy = shutil.copytree(bundle, tmp_path / "copy")
    wheel = next(copy.glob("wheels/uvloop-*"))
    sound = hashlib.sha256(wheel.read_bytes()).hexdigest()
    wheel.write_bytes(b"damaged")
    refusal = install(copy, tmp_path / "root")
    assert (refusal.returncode, f"{wheel.name} is missing, damaged" in refusal.stderr) == (1, True)

    sums = copy / "SHA256SUMS"
    sums.write_text(sums.read_text().replace(sound, hashlib.sha256(b"damaged").hexdigest()))
    assert install(copy, tmp_path / "root").returncode == 1
    command = tmp_path / "root/usr/local/bin/cbtc-ci-link"
    assert subprocess.run([command, "simulate", "link-lost"], capture_output=True).returncode == 0
    assert [path.name for path in (tmp_path / "root/opt").iterdir()] == ["cbtc-ci-link"]
