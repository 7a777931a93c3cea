"""Builds the bundle for one target, and prints the archive's path."""

import argparse
import io
import platform
import shutil
import sys
import tarfile
import tempfile
import zipfile
from pathlib import Path

from cbtc_ci_link import __version__
from scripts.bundle import HERE, ROOT, TARGETS, BuildError, Component, Target, libraries, run, sha256
from scripts.bundle.interpreter import Interpreter, binaries, blank_debugging_sections

_BUILDER = TARGETS["linux-x86_64"]
_MANUAL = ("README.md", "README.zh-CN.md", "docs", "config", "examples")
_PROGRAMS = ("bin/*", "install.*")
_MAX_BYTES = 50_000_000
_FILE_TIME = 946_684_800
"""The year 2000. A site's clock may be years slow, and tar complains of each file from the future."""
_CONTENTS = """\
# {name}

This bundle holds cbtc-ci-link {version} and the software below. `licenses/` has the texts of the licences.

本安装包含有 cbtc-ci-link {version} 及下列软件。许可证全文见 `licenses/`。

| name (名称) | version (版本) | licence (许可证) |
| --- | --- | --- |
"""


def build(target: Target, destination: Path) -> Path:
    name = f"cbtc-ci-link-{__version__}-{target.name}"
    with tempfile.TemporaryDirectory() as temporary:
        scratch = Path(temporary)
        bundle = scratch / name
        site = target.library(bundle) / "site-packages"
        interpreter = Interpreter(target)
        interpreter.install(bundle)
        libraries.install(target, interpreter, site, scratch)
        if target.is_windows:
            _add_windows_launcher(bundle, site)
        else:
            interpreter.add_shared_libraries(bundle)
            for binary in binaries(bundle):
                blank_debugging_sections(binary)
            _add_linux_scripts(target, bundle, site)
        for source in _MANUAL:
            _copy(ROOT / source, bundle / source)
        _list_contents(bundle, [*interpreter.components(), *libraries.components(site)])
        _compile(target.library(bundle), scratch / "builder")
        files = sorted(path for path in bundle.rglob("*") if path.is_file())
        _write_sums(bundle / "SHA256SUMS", files)
        packed = _zip(bundle) if target.is_windows else _tar(bundle)
        if packed.stat().st_size >= _MAX_BYTES:
            raise BuildError(f"{packed.name} has {packed.stat().st_size:,} bytes, and must stay under {_MAX_BYTES:,}")
        destination.mkdir(parents=True, exist_ok=True)
        archive = Path(shutil.move(packed, destination / packed.name))
    _write_sums(Path(f"{archive}.sha256"), [archive])
    return archive


def _copy(source: Path, copy: Path) -> None:
    copy.parent.mkdir(parents=True, exist_ok=True)
    if source.is_dir():
        shutil.copytree(source, copy, ignore=shutil.ignore_patterns("__pycache__", ".*"))
    else:
        shutil.copyfile(source, copy)


def _add_linux_scripts(target: Target, bundle: Path, site: Path) -> None:
    _copy(HERE / "launcher.sh", bundle / "bin/cbtc-ci-link")
    _copy(HERE / "start.py", bundle / "libexec/start.py")
    _copy(ROOT / "systemd", bundle / "systemd")
    _copy(ROOT / "scripts/installer.py", bundle / "libexec/installer.py")
    _copy(ROOT / "scripts/install.py", bundle / "install.py")
    script = (ROOT / "scripts/install.sh").read_text(encoding="utf-8")
    (bundle / "install.sh").write_text(script.replace("@MACHINE@", target.name.removeprefix("linux-")), "utf-8")
    (site / "sitecustomize.py").write_text('"""Comes before the module of this name in any folder of plug-ins."""\n')
    for launcher in site.glob("pip/_vendor/distlib/*.exe"):
        launcher.unlink()


def _add_windows_launcher(bundle: Path, site: Path) -> None:
    """Make the kind of program that pip makes for a command: a launcher, the line that it runs, and a zipped script."""
    script = io.BytesIO()
    with zipfile.ZipFile(script, "w") as archive:
        archive.write(HERE / "start.py", "__main__.py")
    launcher = (site / "distlib/t64.exe").read_bytes()
    line = rb"#!<launcher_dir>\..\python\python.exe -I" + b"\n"
    (bundle / "bin").mkdir()
    (bundle / "bin/cbtc-ci-link.exe").write_bytes(launcher + line + script.getvalue())
    shutil.rmtree(site / "distlib")


def _list_contents(bundle: Path, components: list[Component]) -> None:
    text = _CONTENTS.format(name=bundle.name, version=__version__)
    for component in sorted(components, key=lambda each: each.name):
        text += f"| {component.name} | {component.version} | {component.licence} |\n"
        if component.licence_texts:
            (bundle / "licenses").mkdir(exist_ok=True)
            texts = [path.read_bytes() for path in component.licence_texts]
            (bundle / f"licenses/{component.name}.txt").write_bytes(b"\n\n".join(texts))
    (bundle / "CONTENTS.md").write_text(text, encoding="utf-8")


def _compile(library: Path, builder: Path) -> None:
    """Compile every module now: the daemon may not write where it is installed, and would do it at each start.

    The bytecode is the same for every target. It is tied to its source by a hash, since copying changes a file's time.
    """
    Interpreter(_BUILDER).install(builder)
    python = (builder / "bin/python", "-I", "-B")
    flags = ("-q", "-j0", "--invalidation-mode=checked-hash", "-s", library)
    run("compile the modules", *python, "-m", "compileall", *flags, library)


def _write_sums(sums: Path, files: list[Path]) -> None:
    lines = [f"{sha256(file)}  {file.relative_to(sums.parent)}\n" for file in files]
    sums.write_text("".join(lines), encoding="utf-8")


def _tar(bundle: Path) -> Path:
    programs = {path.relative_to(bundle.parent) for pattern in _PROGRAMS for path in bundle.glob(pattern)}

    def as_root(entry: tarfile.TarInfo) -> tarfile.TarInfo:
        entry.uid, entry.gid, entry.uname, entry.gname = 0, 0, "root", "root"
        entry.mode = 0o755 if entry.isdir() or Path(entry.name) in programs else 0o644
        entry.mtime = _FILE_TIME
        return entry

    archive = Path(f"{bundle}.tar.gz")
    with tarfile.open(archive, "w:gz", compresslevel=6, format=tarfile.GNU_FORMAT) as tar:
        tar.add(bundle, bundle.name, filter=as_root)
    return archive


def _zip(bundle: Path) -> Path:
    return Path(shutil.make_archive(str(bundle), "zip", bundle.parent, bundle.name))


def main() -> int:
    parser = argparse.ArgumentParser(prog="make bundle", description=__doc__)
    parser.add_argument("--target", choices=TARGETS, default=_BUILDER.name)
    parser.add_argument("folder", type=Path, nargs="?", default=ROOT / "dist")
    arguments = parser.parse_args()
    try:
        if (platform.system(), platform.machine()) != ("Linux", "x86_64"):
            raise BuildError("every bundle is built on x86-64 Linux, and this machine is of another kind")
        print(build(TARGETS[arguments.target], arguments.folder.absolute()))
    except (BuildError, OSError) as error:
        print(f"make bundle: {error}", file=sys.stderr)
        return 1
    return 0


if __name__ == "__main__":
    sys.exit(main())
