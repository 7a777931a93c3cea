"""Where a bundle's parts come from: the pinned files, and their download.

`make pins` runs this to pin the newest versions that fit. Nothing here names a server: pip and uv use the index that
they are set up for, and CONDA_CHANNEL may name a mirror of conda-forge.
"""

import asyncio
import json
import os
import shutil
import tempfile
import urllib.request
from pathlib import Path

import rattler
from rattler.package_streaming import extract

from scripts.bundle import CACHE, EXTRAS, GLIBC, PINS, PYTHON, ROOT, TARGETS, BuildError, Target, run_tool, sha256

_CHANNEL = os.environ.get("CONDA_CHANNEL", "conda-forge")
_PARTS_OF_PYTHON = {
    *("python", "bzip2", "libexpat", "libffi", "libgcc", "liblzma", "libsqlite", "libuuid", "libzlib", "openssl"),
    "vc14_runtime",
}
"""The rest of what Python depends on serves only modules that a bundle leaves out."""
_TIMEOUT_S = 180

Pins = dict[str, str]
"""The SHA-256 of each file, by its name on conda-forge or by its requirement on PyPI."""


def conda_packages(target: Target) -> list[Path]:
    """Return a folder for each of the packages that make up Python, unpacked."""
    pins = _read_pins(target, "conda-forge")
    return [conda_package(target.conda, name, digest) for name, digest in pins.items()]


def conda_package(platform: str, name: str, digest: str) -> Path:
    """Return the folder of one package, which is kept for the next build."""
    folder = CACHE / "conda-forge" / digest
    if folder.exists():
        return folder
    folder.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=folder.parent) as scratch:
        archive, unpacked = Path(scratch, name), Path(scratch, "unpacked")
        _download(f"{platform}/{name}", archive)
        if sha256(archive) != digest:
            raise BuildError(f"{name} from conda-forge does not have the pinned checksum")
        extract(archive, unpacked)
        if not folder.exists():  # Another build may have been quicker.
            unpacked.rename(folder)
    return folder


def pypi_files(target: Target) -> list[Path]:
    """Return a wheel for each library, and the source of crcmod. They are kept for the next build."""
    pins, folder = _read_pins(target, "pypi"), CACHE / "pypi"
    files = {sha256(path): path for path in folder.glob("*")}
    wanted = [f"{name} --hash=sha256:{digest}\n" for name, digest in pins.items() if digest not in files]
    if wanted:
        with tempfile.NamedTemporaryFile("w") as requirements:
            requirements.writelines(wanted)
            requirements.flush()
            _pip_download(target, folder, "--require-hashes", "--requirement", requirements.name)
        files = {sha256(path): path for path in folder.glob("*")}
    return [files[digest] for digest in pins.values()]


def _read_pins(target: Target, registry: str) -> Pins:
    pins: Pins = json.loads(PINS.read_text())[target.name][registry]
    return pins


def _download(name: str, file: Path) -> None:
    address = f"{rattler.Channel(_CHANNEL).base_url.rstrip('/')}/{name}"
    request = urllib.request.Request(address, headers={"User-Agent": "cbtc-ci-link"})
    try:
        with urllib.request.urlopen(request, timeout=_TIMEOUT_S) as answer, file.open("wb") as stream:
            shutil.copyfileobj(answer, stream)
    except OSError as error:
        raise BuildError(f"cannot download {address}: {error}\nCONDA_CHANNEL may name a mirror.") from None


def _pip_download(target: Target, folder: Path, *what: object) -> None:
    fitting = ("--platform", target.wheel, "--python-version", PYTHON, "--no-deps")
    run_tool("download the libraries", "pip", "download", "--quiet", "--dest", folder, *fitting, *what)


def _newest_on_conda_forge(target: Target) -> Pins:
    host = {"__win": "10"} if target.is_windows else {"__unix": "0", "__linux": "3.10", "__glibc": GLIBC}
    virtual = [
        rattler.GenericVirtualPackage(rattler.PackageName(name), rattler.Version(version), rattler.BuildString("0"))
        for name, version in host.items()
    ]
    solving = rattler.solve(
        [_CHANNEL],
        [f"python {PYTHON}.*"],
        platforms=[target.conda, "noarch"],
        virtual_packages=virtual,
        constraints=["icu <0"],  # Some builds of SQLite need it, and it is as large as all the rest.
    )
    records = [record for record in asyncio.run(solving) if record.name.normalized in _PARTS_OF_PYTHON]
    return {record.file_name: record.sha256.hex() for record in records}


def _newest_on_pypi(target: Target) -> Pins:
    extras = [f"--extra={extra}" for extra in EXTRAS]
    fitting = ("--python-platform", target.uv, "--python-version", PYTHON, "--only-binary=:all:", "--no-binary=crcmod")
    plain = ("--quiet", "--no-annotate", "--no-header")
    solved = run_tool("choose versions", "uv", "pip", "compile", ROOT / "pyproject.toml", *extras, *fitting, *plain)
    # This Python does not look for the host's time zones, and Windows has none that it could read.
    # distlib has the launcher for Windows. pip installs plug-ins, which only the service has.
    beside = ["tzdata", "distlib" if target.is_windows else "pip"]
    pins = {}
    for wanted in [*solved.split(), *beside]:
        with tempfile.TemporaryDirectory() as folder:
            _pip_download(target, Path(folder), wanted)
            (file,) = Path(folder).iterdir()
            exact = wanted if "==" in wanted else f"{wanted}=={file.name.split('-')[1]}"
            pins[exact] = sha256(file)
    return pins


def update_pins() -> None:
    pins = {
        name: {"conda-forge": _newest_on_conda_forge(target), "pypi": _newest_on_pypi(target)}
        for name, target in TARGETS.items()
    }
    PINS.write_text(json.dumps(pins, indent=2, sort_keys=True) + "\n")


if __name__ == "__main__":
    update_pins()
