"""What each archive holds. Binaries are read with binutils, which the builder does not use."""

import json
import re
import subprocess

import pytest

from cbtc_ci_link import __version__
from tests.support.shared import ROOT
from tests.support.tools import tool

SUFFIXES = {"linux-x86_64": "tar.gz", "linux-aarch64": "tar.gz", "windows-x86_64": "zip"}
PART_OF_WINDOWS = re.compile(
    r"api-ms-win-.*|(advapi32|bcrypt|bcryptprimitives|crypt32|iphlpapi|kernel32|ntdll|ole32|oleaut32|rpcrt4|shlwapi"
    r"|user32|version|winmm|ws2_32)\.dll"
)


def files_starting_with(magic, bundle):
    return [path for path in bundle.rglob("*") if path.is_file() and path.read_bytes().startswith(magic)]


@pytest.mark.parametrize("target", SUFFIXES)
def test_an_archive_has_its_name_and_is_under_50_mb(archive, target):
    assert archive(target).name == f"cbtc-ci-link-{__version__}-{target}.{SUFFIXES[target]}"
    assert archive(target).stat().st_size < 50_000_000


@pytest.mark.parametrize("target", SUFFIXES)
def test_it_has_the_manual_and_lists_each_pinned_part_with_a_licence(unpacked, target):
    bundle = unpacked(target)
    subprocess.run(["sha256sum", "--quiet", "--check", "SHA256SUMS"], cwd=bundle, check=True)
    assert (bundle / "docs/guide/install.zh-CN.md").exists()
    rows = re.findall(r"^\| ([\w-]+) \| (\d\S*) \| \w.* \|$", (bundle / "CONTENTS.md").read_text("utf-8"), re.MULTILINE)
    pins = json.loads((ROOT / "scripts/bundle/pins.json").read_text())[target]
    pinned = [pin.split("==") for pin in pins["pypi"]] + [pin.rsplit("-", 2)[:2] for pin in pins["conda-forge"]]
    assert sorted(map(list, rows)) == sorted(pinned)
    without_text = {name for name, _ in rows} - {path.stem for path in (bundle / "licenses").iterdir()}
    assert without_text <= {"libsqlite"}  # It is in the public domain.


@pytest.mark.parametrize("target", SUFFIXES)
def test_it_names_no_folder_of_the_builder(unpacked, target):
    found = subprocess.run(["grep", "-rlF", f"{ROOT}/", unpacked(target)], capture_output=True, text=True)
    assert found.stdout == ""


@pytest.mark.parametrize(("machine", "page"), [("x86_64", 4096), ("aarch64", 65536)])
def test_each_linux_binary_fits_glibc_2_17_and_the_largest_page(unpacked, machine, page):
    binaries = files_starting_with(b"\x7fELF", unpacked(f"linux-{machine}"))
    assert any(path.name.startswith("_crcfunext") for path in binaries)
    for path in binaries:
        facts = subprocess.check_output([tool("readelf"), "--wide", "-h", "-l", "-V", path], text=True)
        assert {"x86_64": "X86-64", "aarch64": "AArch64"}[machine] in facts, path
        assert max(map(int, re.findall(r"Name: GLIBC_2\.(\d+)", facts)), default=0) <= 17, path
        alignments = re.findall(r"^ +LOAD .* (0x\w+)$", facts, re.MULTILINE)
        assert min(int(alignment, 16) for alignment in alignments) >= page, path


def test_each_windows_binary_needs_only_the_bundle_and_windows_itself(unpacked):
    """Wine would not show it: it has libraries of its own, such as Visual C++'s, that a laptop may lack."""
    bundle = unpacked("windows-x86_64")
    needed = set()
    for path in files_starting_with(b"MZ", bundle):
        facts = subprocess.check_output([tool("objdump"), "-p", path], text=True, errors="replace")
        needed.update(re.findall(r"dll name: (\S+)", facts.lower()))
    assert "vcruntime140.dll" in needed
    foreign = needed - {path.name.lower() for path in (bundle / "python").glob("*.dll")}
    assert [name for name in foreign if not PART_OF_WINDOWS.fullmatch(name)] == []


def test_the_windows_bundle_leaves_room_in_a_path_of_260_characters(unpacked):
    bundle = unpacked("windows-x86_64")
    assert max(len(str(path.relative_to(bundle.parent))) for path in bundle.rglob("*")) <= 150
