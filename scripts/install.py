#!/usr/bin/env python3
"""Installs, upgrades or removes cbtc-ci-link from this folder. It needs only Python, and no network."""

import argparse
import hashlib
import json
import os
import platform
import shutil
import subprocess
import sys
from pathlib import Path

NAME = "cbtc-ci-link"
BUNDLE = Path(__file__).resolve().parent
MANUAL = ("README.md", "README.zh-CN.md", "docs", "config", "examples")
UNITS = (f"{NAME}@.service", f"{NAME}-monitor.service")


class Failure(Exception):
    pass


def words(english: str, chinese: str) -> str:
    """The program's own catalogues are of no use here: it is not installed yet, and may be damaged."""
    locale = next(filter(None, map(os.environ.get, ("LC_ALL", "LC_MESSAGES", "LANG"))), "C")
    wishes = [] if locale.partition(".")[0] in ("C", "POSIX") else [*os.environ.get("LANGUAGE", "").split(":"), locale]
    known = {"en": english, "zh": chinese}
    return next((known[code] for wish in wishes if (code := wish[:2].lower()) in known), english)


class Places:
    def __init__(self, root: Path) -> None:
        self.is_this_host = root == Path("/")
        self.program = root / "opt" / NAME
        self.command = root / "usr/local/bin" / NAME
        self.manual = root / "usr/local/share/doc" / NAME
        self.units = root / "etc/systemd/system"
        self.users = root / "etc/sysusers.d" / f"{NAME}.conf"
        self.station_file = root / "etc" / NAME / "station.yaml"
        self.has_systemd = self.is_this_host and Path("/run/systemd/system").is_dir()


def run(*command: object) -> str:
    try:
        result = subprocess.run([*map(str, command)], capture_output=True, text=True, errors="replace")
    except OSError as error:
        raise Failure(words("cannot run ", "无法运行 ") + f"{command[0]}: {error.strerror}") from None
    if result.returncode:
        failed = f"`{' '.join(map(str, command))}` " + words("failed:", "执行失败：")
        raise Failure(f"{failed}\n{result.stdout}{result.stderr}".rstrip())
    return result.stdout


def verify() -> None:
    listed = dict(line.split("  ", 1)[::-1] for line in (BUNDLE / "SHA256SUMS").read_text("utf-8").splitlines())
    wheels = (f"wheels/{path.name}" for path in (BUNDLE / "wheels").iterdir())
    for name in sorted({*listed, *wheels}):
        path = BUNDLE / name
        if not path.is_file() or hashlib.sha256(path.read_bytes()).hexdigest() != listed.get(name):
            raise Failure(
                words(
                    f"{name} is missing, damaged or not of this bundle: unpack the archive again",
                    f"{name} 缺失、已损坏或不属于本安装包：请重新解压",
                )
            )
    needed = json.loads((BUNDLE / "bundle.json").read_text())
    here = {"python": "{}.{}".format(*sys.version_info), "machine": platform.machine()}
    for key, value in here.items():
        if value != needed[key]:
            raise Failure(
                words(
                    f"this bundle is for {key} {needed[key]}, and this host has {value}: build one to match",
                    f"本安装包适用于 {key} {needed[key]}，而本机是 {value}：请生成与本机相符的安装包",
                )
            )


def install_program(places: Places) -> None:
    """In place, so that a provider that somebody has installed there stays. A failure puts back what was there."""
    program, before = places.program, places.program.with_suffix(".before")
    if before.exists():  # An earlier run was cut off.
        shutil.rmtree(program, ignore_errors=True)
        before.rename(program)
    if program.exists():
        shutil.rmtree(partial := program.with_suffix(".partial"), ignore_errors=True)
        Path(shutil.copytree(program, partial, symlinks=True)).rename(before)
    try:
        run(sys.executable, "-m", "venv", "--without-pip", program)
        wheels = sorted((BUNDLE / "wheels").glob("*.whl"))
        pip = next(wheel for wheel in wheels if wheel.name.startswith("pip-")) / "pip"
        run(program / "bin/python", "-I", pip, "--isolated", "install", "--no-index", "--force-reinstall", *wheels)
        run(program / "bin/python", "-I", "-c", "import crcmod._crcfunext, cbtc_ci_link.service.daemon.service")
        if places.station_file.exists() and before.exists() and opens(before, places.station_file):
            run(program / "bin/python", "-I", "-m", "cbtc_ci_link", "check", places.station_file)
    except BaseException:
        shutil.rmtree(program, ignore_errors=True)
        if before.exists():
            before.rename(program)
        raise
    if before.exists():
        shutil.rmtree(before.rename(program.with_suffix(".partial")))


def opens(program: Path, station_file: Path) -> bool:
    try:
        run(program / "bin/python", "-I", "-m", "cbtc_ci_link", "check", station_file)
    except Failure:
        return False
    return True


def put(source: Path, target: Path) -> None:
    target.parent.mkdir(parents=True, exist_ok=True)
    if target.exists() and target.read_bytes() != source.read_bytes():
        kept = f"{target.name}.previous"
        print(words(f"{target} is replaced, and kept as {kept}.", f"{target} 已被替换，原文件保留为 {kept}。"))
        target.replace(f"{target}.previous")
    shutil.copyfile(source, target)


def install(places: Places) -> None:
    verify()
    is_upgrade = places.program.exists()
    install_program(places)
    places.command.parent.mkdir(parents=True, exist_ok=True)
    places.command.unlink(missing_ok=True)
    places.command.symlink_to(places.program / "bin" / NAME)
    shutil.rmtree(places.manual, ignore_errors=True)
    shutil.copytree(BUNDLE, places.manual, ignore=lambda at, names: set(names) - {*MANUAL} if at == str(BUNDLE) else ())
    for unit in UNITS:
        put(BUNDLE / "systemd" / unit, places.units / unit)
    put(BUNDLE / "systemd" / f"{NAME}.sysusers", places.users)
    places.station_file.parent.mkdir(parents=True, exist_ok=True)
    if places.is_this_host and shutil.which("systemd-sysusers"):
        run("systemd-sysusers", places.users)
    if places.has_systemd:
        run("systemctl", "daemon-reload")
    version, manual = run(places.command, "--version").strip(), places.manual
    print(words(f"{version} is installed. The manual is in {manual}.", f"{version} 已安装。手册在 {manual}。"))
    if is_upgrade:
        print(
            words(
                "What runs is not restarted. Restart the standby first, then switch over: "
                "see docs/guide/change-and-upgrade.md.",
                "正在运行的进程不会被重启。请先重启备系，再做主备切换：见 docs/guide/change-and-upgrade.zh-CN.md。",
            )
        )
    else:
        file, start = places.station_file, f"systemctl enable --now {NAME}@I {NAME}-monitor"
        print(words(f"Put the station file at {file}, then: {start}", f"请把车站文件放到 {file}，然后运行：{start}"))


def remove(places: Places) -> None:
    if places.has_systemd:
        for unit in (f"{NAME}@I", f"{NAME}@II", f"{NAME}-monitor"):
            subprocess.run(["systemctl", "disable", "--now", unit], capture_output=True)
    for path in (places.command, places.users, *(places.units / unit for unit in UNITS)):
        path.unlink(missing_ok=True)
    for path in (places.program, places.manual):
        if path.exists():
            shutil.rmtree(path)
    if places.has_systemd:
        run("systemctl", "daemon-reload")
    print(
        words(
            f"{NAME} is removed. The station file, the recordings, the user and the groups are kept.",
            f"{NAME} 已卸载。车站文件、报文记录、用户和用户组均已保留。",
        )
    )


def main() -> int:
    parser = argparse.ArgumentParser(description=words(__doc__, "从本目录安装、升级或卸载。只需 Python，无需网络。"))
    parser.add_argument("action", nargs="?", choices=("install", "upgrade", "remove"), default="install")
    below = words("install below this folder, and start nothing", "安装到此目录之下，且不启动任何服务")
    parser.add_argument("--root", type=Path, default=Path("/"), help=below)
    arguments = parser.parse_args()
    os.umask(0o022)  # The daemon's user must be able to read it, whatever root's own mask is.
    try:
        (remove if arguments.action == "remove" else install)(Places(arguments.root.absolute()))
    except PermissionError as error:
        path = error.filename
        text = words(f"no permission for {path}: run this as root", f"无权访问 {path}：请以 root 身份运行")
        print(f"install.py: {text}", file=sys.stderr)
    except (Failure, OSError) as error:
        print(f"install.py: {error}", file=sys.stderr)
    else:
        return 0
    return 1


if __name__ == "__main__":
    sys.exit(main())
