"""The installer, on a host with no Python and no systemd, and below --root."""

import hashlib
import os
import shutil
import subprocess
import sys
import zipfile

import pytest

from cbtc_ci_link import __version__
from tests.deploy.roots import bare_root, inside
from tests.support.stations import changed, pair, write

PLUG_IN = {
    "vendor_link/__init__.py": "from cbtc_ci_link.providers import Provider\nclass Ours(Provider): ...\nmain = print\n",
    "vendor_link-1.dist-info/METADATA": "Metadata-Version: 2.1\nName: vendor-link\nVersion: 1\n",
    "vendor_link-1.dist-info/WHEEL": "Wheel-Version: 1.0\nRoot-Is-Purelib: true\nTag: py3-none-any\n",
    "vendor_link-1.dist-info/RECORD": "",
    "vendor_link-1.dist-info/entry_points.txt": (
        "[cbtc_ci_link.providers]\nvendor = vendor_link:Ours\n[console_scripts]\nvendor-tool = vendor_link:main\n"
    ),
}


def run(*command, locale="C.UTF-8"):
    return subprocess.run(command, capture_output=True, encoding="utf-8", env=os.environ | {"LC_ALL": locale})


def must(*command):
    result = run(*command)
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout


def names_in(folder):
    return sorted(path.name for path in folder.iterdir())


def replace_with_its_checksum(bundle, path, content):
    before = hashlib.sha256(path.read_bytes()).hexdigest()
    path.write_bytes(content)
    sums = bundle / "SHA256SUMS"
    sums.write_text(sums.read_text().replace(before, hashlib.sha256(content).hexdigest()))


@pytest.fixture
def host(tmp_path):
    return bare_root(tmp_path / "host", "x86_64")


@pytest.fixture
def on_host(host, bundle):
    return [*inside(host, "/proc", "/dev", bundle), "/bin/env", "PATH=/bin:/usr/local/bin", "PYTHONHOME=/nowhere"]


def test_a_host_without_python_installs_upgrades_and_removes(host, on_host, bundle):
    (host / "etc/passwd").write_text("cbtc-ci-link:x:1:1::/:\ncbtc-ci-link-status:x:2:2::/:\n")
    (host / "etc/group").write_text("cbtc-ci-link:x:1:\ncbtc-ci-link-status:x:2:\n")
    assert "Put the station file at" in must(*on_host, bundle / "install.sh")
    assert must(*on_host, "cbtc-ci-link", "--version") == f"cbtc-ci-link {__version__}\n"
    assert "not restarted" in must(*on_host, "sh", bundle / "install.sh", "upgrade")
    assert names_in(host / "opt") == ["cbtc-ci-link"]

    write(host / "etc/cbtc-ci-link/station.yaml", pair()[0])
    must(*on_host, "/opt/cbtc-ci-link/install.sh", "remove")
    left = [path for path in host.rglob("*cbtc-ci-link*") if not path.is_relative_to(host / "tmp")]
    assert left == [host / "etc/cbtc-ci-link"]
    assert names_in(host / "etc/cbtc-ci-link") == ["station.yaml"]


@pytest.mark.parametrize(
    ("sysusers", "cause"),
    [(None, "cannot run groupadd"), ("echo /etc is locked; exit 1", "/etc is locked"), ("exit 0", "")],
    ids=["no tool", "a tool that fails", "a tool that does nothing"],
)
def test_it_installs_nothing_if_it_cannot_make_the_users(host, on_host, bundle, sysusers, cause):
    if sysusers:
        (host / "bin/systemd-sysusers").write_text(f"#!/bin/sh\n{sysusers}\n")
        (host / "bin/systemd-sysusers").chmod(0o755)
    refusal = run(*on_host, bundle / "install.sh")
    assert refusal.returncode == 1
    assert "cannot make the users cbtc-ci-link, cbtc-ci-link-status" in refusal.stderr
    assert cause in refusal.stderr
    assert not (host / "opt").exists()


def test_the_bundle_for_another_processor_is_named_as_such(host, unpacked):
    bundle = unpacked("linux-aarch64")
    refusal = run(*inside(host, bundle), "/bin/env", "PATH=/bin", bundle / "install.sh", locale="zh_CN.UTF-8")
    assert refusal.returncode == 1
    assert "本安装包适用于 aarch64，而本机是 x86_64" in refusal.stderr


def test_a_damaged_bundle_or_a_failed_upgrade_leaves_what_was_installed(bundle, tmp_path):
    root = tmp_path / "root"
    assert "已安装。手册在" in run(bundle / "install.sh", "--root", root, locale="zh_CN.UTF-8").stdout
    copy = shutil.copytree(bundle, tmp_path / "copy")
    (library,) = copy.glob("lib/*/site-packages/uvloop/loop.*.so")
    sound = library.read_bytes()
    library.write_bytes(b"damaged")
    refusal = run(copy / "install.sh", "--root", root)
    assert refusal.returncode == 1
    assert f"{library.name} is missing or damaged" in refusal.stderr
    assert f"{library.name} 缺失或已损坏" in run(copy / "install.sh", "--root", root, locale="zh_CN.UTF-8").stderr

    library.write_bytes(sound)
    replace_with_its_checksum(copy, library, b"damaged")
    assert run(copy / "install.sh", "--root", root).returncode == 1
    must(root / "usr/local/bin/cbtc-ci-link", "demo", "--seconds", "1")
    assert names_in(root / "opt") == ["cbtc-ci-link"]


def test_an_upgrade_that_would_not_open_the_station_file_is_refused(bundle, tmp_path):
    root = tmp_path / "root"
    must(bundle / "install.sh", "--root", root)
    write(root / "etc/cbtc-ci-link/station.yaml", changed(pair()[0], "key_of_an_older_release", 1))
    older = root / "opt/cbtc-ci-link/bin/cbtc-ci-link"
    older.write_text("#!/bin/sh\n")
    refusal = run(bundle / "install.sh", "--root", root)
    assert refusal.returncode == 1
    assert "key_of_an_older_release" in refusal.stderr
    assert older.read_text() == "#!/bin/sh\n"


def test_an_upgrade_that_was_cut_off_loses_no_addition(bundle, tmp_path):
    must(bundle / "install.sh", "--root", tmp_path)
    (site,) = tmp_path.glob("opt/cbtc-ci-link/lib/*/site-packages")
    (site / "ours.py").touch()
    (tmp_path / "opt/cbtc-ci-link").rename(tmp_path / "opt/cbtc-ci-link.before")
    (tmp_path / "opt/cbtc-ci-link.partial").mkdir()
    must(bundle / "install.sh", "--root", tmp_path)
    assert (site / "ours.py").exists()
    assert names_in(tmp_path / "opt") == ["cbtc-ci-link"]


def test_the_released_calls_upgrade_0_2_0_and_keep_its_plug_in(released_bundle, bundle, tmp_path):
    root, wheel = tmp_path / "root", tmp_path / "vendor_link-1-py3-none-any.whl"
    program, command = root / "opt/cbtc-ci-link", root / "usr/local/bin/cbtc-ci-link"
    must(sys.executable, released_bundle / "install.py", "--root", root)
    with zipfile.ZipFile(wheel, "w") as file:
        for name, text in PLUG_IN.items():
            file.writestr(name, text)
    must(program / "bin/pip", "install", "--no-index", wheel)
    station = write(root / "etc/cbtc-ci-link/station.yaml", changed(pair()[0], "provider", {"kind": "vendor"}))
    assert must(command, "--version") == "cbtc-ci-link 0.2.0\n"

    for _ in range(2):
        must(sys.executable, bundle / "install.py", "upgrade", "--root", root)
        assert must(command, "--version") == f"cbtc-ci-link {__version__}\n"
        must(command, "check", station)
        must(program / "bin/vendor-tool")
    assert len(list(program.glob("lib/*/site-packages/cbtc_ci_link*"))) == 2  # The package, and one record of it.
    assert "vendor-link" in must(program / "bin/pip", "list")
    must(program / "bin/python3", "-c", "import cbtc_ci_link.client")

    must(bundle / "install.py", "remove", "--root", root)
    assert names_in(root / "opt") == []
