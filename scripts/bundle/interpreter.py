"""A bundle's own Python: conda-forge's build, less what the program has no use for. It runs from any folder."""

import json
import shutil
from pathlib import Path

from elftools.elf.elffile import ELFFile

from scripts.bundle import PYTHON, BuildError, Component, Target
from scripts.bundle.sources import conda_packages

_LEFT_OUT = shutil.ignore_patterns(
    *("__pycache__", "*.orig", "*.pdb", "config-3.*", "site-packages"),
    *("test", "_test*", "_ctypes_test*", "_xx*", "xx*"),
    *("tkinter", "_tkinter*", "idlelib", "turtle*", "curses", "_curses*", "readline*"),
    *("ensurepip", "venv", "lib2to3", "pydoc_data", "_crypt.*", "nis.*", "ossaudiodev*", "_msi*", "msilib"),
)
_GLIBC_LIBRARIES = ("libc.", "libdl.", "libm.", "libpthread.", "librt.", "libutil.", "ld-linux")
_VISUAL_C_LIBRARIES = "vcruntime140.dll", "vcruntime140_1.dll"
"""The rest of the C runtime is part of Windows 10."""


class Interpreter:
    """The packages that make up Python for one target."""

    def __init__(self, target: Target) -> None:
        self._target = target
        self._packages = {_index(folder)["name"]: folder for folder in conda_packages(target)}
        self._used = {"python"}
        self.home = self._packages["python"]
        self.headers = self.home / ("include" if target.is_windows else f"include/python{PYTHON}")

    def install(self, bundle: Path) -> None:
        if self._target.is_windows:
            self._install_for_windows(bundle / "python")
            return
        shutil.copytree(self._target.library(self.home), self._target.library(bundle), ignore=_LEFT_OUT)
        (bundle / "bin").mkdir()
        shutil.copy(self.home / f"bin/python{PYTHON}", bundle / "bin/python")
        self.add_shared_libraries(bundle)

    def add_shared_libraries(self, bundle: Path) -> None:
        """Copy in each library, other than glibc's, that a binary of a Linux bundle needs."""
        waiting = binaries(bundle)
        while waiting:
            binary = waiting.pop()
            for name in _needed_libraries(binary):
                copy = bundle / "lib" / name
                if name.startswith(_GLIBC_LIBRARIES) or copy.exists():
                    continue
                owners = [package for package, folder in self._packages.items() if (folder / "lib" / name).exists()]
                if not owners:
                    raise BuildError(f"{binary.name} needs {name}, which no pinned package has")
                shutil.copy(self._packages[owners[0]] / "lib" / name, copy)
                self._used.add(owners[0])
                waiting.append(copy)

    def components(self) -> list[Component]:
        components = []
        for name in sorted(self._used):
            folder = self._packages[name]
            index = _index(folder)
            texts = sorted(path for path in folder.glob("*/licenses/**/*") if path.is_file())
            components.append(Component(name, index["version"], index["license"], texts))
        return components

    def _install_for_windows(self, home: Path) -> None:
        for part in ("Lib", "DLLs"):
            shutil.copytree(self.home / part, home / part, ignore=_LEFT_OUT)
        for file in [self.home / "python.exe", *self.home.glob("*.dll")]:
            shutil.copy(file, home)
        for name, folder in self._packages.items():
            for library in folder.glob("Library/bin/*.dll"):
                if name != "vc14_runtime" or library.name in _VISUAL_C_LIBRARIES:
                    shutil.copy(library, home)
                    self._used.add(name)
        # With this file Python takes no path from the registry.
        (home / "python._pth").write_text("Lib\nDLLs\nLib/site-packages\n")


def binaries(bundle: Path) -> list[Path]:
    """The compiled files of a Linux bundle."""
    return [bundle / "bin/python", *bundle.glob("lib/*.so.*"), *bundle.rglob("*.so")]


def blank_debugging_sections(binary: Path) -> None:
    """They would be a third of the archive. Zeros take no room in it, and need no `strip` for each processor."""
    with binary.open("r+b") as stream:
        file = ELFFile(stream)
        for number, section in enumerate(list(file.iter_sections())):
            if section.name.startswith(".debug_"):
                stream.seek(section["sh_offset"])
                stream.write(bytes(section["sh_size"]))
                section.header.update(sh_size=0, sh_flags=0)
                stream.seek(file["e_shoff"] + number * file["e_shentsize"])
                stream.write(file.structs.Elf_Shdr.build(section.header))


def _index(package: Path) -> dict[str, str]:
    index: dict[str, str] = json.loads((package / "info/index.json").read_text(encoding="utf-8"))
    return index


def _needed_libraries(binary: Path) -> list[str]:
    with binary.open("rb") as stream:
        dynamic = ELFFile(stream).get_section_by_name(".dynamic")
        return [tag.needed for tag in dynamic.iter_tags("DT_NEEDED")]
