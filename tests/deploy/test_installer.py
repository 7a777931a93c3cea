"""The installer's refusals."""

import hashlib
import os
import shutil
import subprocess
import sys


def install(bundle, root, locale="C.UTF-8"):
    command = [sys.executable, bundle / "install.py", "--root", root]
    return subprocess.run(command, capture_output=True, encoding="utf-8", env=os.environ | {"LC_ALL": locale})


def test_a_damaged_bundle_or_a_failed_upgrade_leaves_what_was_installed(bundle, tmp_path):
    done = install(bundle, tmp_path / "root", "zh_CN.UTF-8")
    assert done.returncode == 0
    assert "已安装。手册在" in done.stdout
    copy = shutil.copytree(bundle, tmp_path / "copy")
    wheel = next(copy.glob("wheels/uvloop-*"))
    sound = hashlib.sha256(wheel.read_bytes()).hexdigest()
    wheel.write_bytes(b"damaged")
    refusal = install(copy, tmp_path / "root")
    assert refusal.returncode == 1
    assert f"{wheel.name} is missing, damaged" in refusal.stderr
    assert f"{wheel.name} 缺失、已损坏" in install(copy, tmp_path / "root", "zh_CN.UTF-8").stderr

    sums = copy / "SHA256SUMS"
    sums.write_text(sums.read_text().replace(sound, hashlib.sha256(b"damaged").hexdigest()))
    assert install(copy, tmp_path / "root").returncode == 1
    command = tmp_path / "root/usr/local/bin/cbtc-ci-link"
    assert subprocess.run([command, "simulate", "link-lost"], capture_output=True).returncode == 0
    assert [path.name for path in (tmp_path / "root/opt").iterdir()] == ["cbtc-ci-link"]
