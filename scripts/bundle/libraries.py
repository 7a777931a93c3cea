"""The program and its libraries, as they lie in a bundle's `site-packages`."""

import re
import shutil
import tarfile
import zipfile
from importlib.metadata import Distribution, distributions
from pathlib import Path

from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from scripts.bundle import EXTRAS, PYTHON, BuildError, Component, Target, run_tool
from scripts.bundle.interpreter import Interpreter
from scripts.bundle.sources import pypi_files

PROGRAM = "cbtc-ci-link"
_LARGEST_PAGE = 65536
"""ARM64 kernels of CentOS 7 and Kylin have pages of this size, and load no library that is aligned to less."""
_LICENCE_FILE = re.compile(r"LICEN[CS]E|COPYING|NOTICE", re.IGNORECASE)


def install(target: Target, interpreter: Interpreter, site: Path, scratch: Path) -> None:
    run_tool("build the program", "hatchling", "build", "--target", "wheel", "--directory", scratch)
    for file in [*scratch.glob("*.whl"), *pypi_files(target)]:
        if file.suffix == ".whl":
            with zipfile.ZipFile(file) as wheel:
                wheel.extractall(site)
        elif file.name.startswith("crcmod-"):
            _install_crcmod(target, interpreter, file, site, scratch)
        else:
            raise BuildError(f"{file.name} is not a wheel, and only crcmod can be built from its source")
    # Its compiled part alone would need the whole C++ library. It does as well without.
    for path in site.glob("frozenlist/_frozenlist.*"):
        path.unlink()
    _check_requirements(target, site)


def components(site: Path) -> list[Component]:
    found = []
    for record in site.glob("*.dist-info"):
        package = Distribution.at(record)
        if package.name != PROGRAM:
            texts = sorted(path for path in record.rglob("*") if path.is_file() and _LICENCE_FILE.search(path.name))
            found.append(Component(canonicalize_name(package.name), package.version, _licence(package), texts))
    return found


def _licence(package: Distribution) -> str:
    for key in ("License-Expression", "License"):
        for text in package.metadata.get_all(key, []):
            if text and "\n" not in text:
                return str(text)
    for classifier in package.metadata.get_all("Classifier", []):
        if classifier.startswith("License ::"):
            return str(classifier).rpartition(" :: ")[2]
    raise BuildError(f"{package.name} names no licence")


def _install_crcmod(target: Target, interpreter: Interpreter, archive: Path, site: Path, scratch: Path) -> None:
    """crcmod has no wheel, and is 40 times slower without its one C file."""
    with tarfile.open(archive) as source:
        top = archive.name.removesuffix(".tar.gz")
        c_file, record = scratch / "_crcfunext.c", site / f"{top}.dist-info"
        places = {"PKG-INFO": record / "METADATA", "LICENSE": record / "LICENSE", "python3/src/_crcfunext.c": c_file}
        for name in ("__init__.py", "_crcfunpy.py", "crcmod.py", "predefined.py"):
            places[f"python3/crcmod/{name}"] = site / "crcmod" / name
        for name, place in places.items():
            place.parent.mkdir(exist_ok=True)
            content = source.extractfile(f"{top}/{name}")
            assert content is not None
            place.write_bytes(content.read())
    if target.is_windows:
        built = c_file.with_suffix(".pyd")
        linking = ["-L", interpreter.home / "libs", f"-lpython{PYTHON.replace('.', '')}"]
    else:
        built = c_file.with_suffix(".so")
        linking = [f"-Wl,-z,max-page-size={_LARGEST_PAGE}"]
    compiler = ("ziglang", "cc", "-target", target.compiler, "-O2", "-DNDEBUG", "-s", "-shared")
    run_tool("compile crcmod", *compiler, "-I", interpreter.headers, c_file, *linking, "-o", built)
    shutil.copy(built, site / "crcmod")


def _check_requirements(target: Target, site: Path) -> None:
    """Refuse pins that no longer give a package what it asks for."""
    packages = list(distributions(path=[str(site)]))
    versions = {canonicalize_name(package.name): package.version for package in packages}
    for package in packages:
        extras = EXTRAS if package.name == PROGRAM else ("",)
        for requirement in map(Requirement, package.requires or []):
            marker = requirement.marker
            if marker and not any(marker.evaluate(_markers(target) | {"extra": extra}) for extra in extras):
                continue
            version = versions.get(canonicalize_name(requirement.name))
            if version is None or version not in requirement.specifier:
                raise BuildError(f"{package.name} needs {requirement}, which is not pinned: run `make pins`")


def _markers(target: Target) -> dict[str, str]:
    python = {"python_version": PYTHON, "python_full_version": f"{PYTHON}.99"}
    if target.is_windows:
        return python | {"sys_platform": "win32", "platform_system": "Windows", "os_name": "nt"}
    return python | {"sys_platform": "linux", "platform_system": "Linux", "os_name": "posix"}
