"""Installs, upgrades or removes cbtc-ci-link. `install.sh` runs this with the bundle's own Python.

Whatever can refuse comes first: the checksums, the users, and a trial of the new program beside the old one. Only then
do the two change places, by renaming.
"""

import argparse
import contextlib
import grp
import hashlib
import os
import pwd
import shutil
import subprocess
import sys
from importlib.metadata import Distribution
from pathlib import Path

NAME = "cbtc-ci-link"
STATUS = f"{NAME}-status"
"""The monitor's user, and the group of those who may only read."""
MONITOR = f"{NAME}-monitor"
BUNDLE = Path(__file__).resolve().parent.parent
MANUAL = ("README.md", "README.zh-CN.md", "CONTENTS.md", "docs", "config", "examples")
SYSTEMD_FILES = {
    f"{NAME}@.service": f"etc/systemd/system/{NAME}@.service",
    f"{MONITOR}.service": f"etc/systemd/system/{MONITOR}.service",
    f"{NAME}.sysusers": f"etc/sysusers.d/{NAME}.conf",
    f"{NAME}.tmpfiles": f"etc/tmpfiles.d/{NAME}.conf",
}
SITE_PACKAGES = "lib/python3.*/site-packages"
PIP = '#!/bin/sh\nexec "${0%/*}/python" -I -m pip "$@"\n'


class Failure(Exception):
    """Why the installer stops, in the user's language."""


def words(english: str, chinese: str) -> str:
    """The program's own catalogues are of no use here: it is not installed yet, and may be damaged."""
    locale = next(filter(None, map(os.environ.get, ("LC_ALL", "LC_MESSAGES", "LANG"))), "C")
    wishes = [] if locale.partition(".")[0] in ("C", "POSIX") else [*os.environ.get("LANGUAGE", "").split(":"), locale]
    known = {"en": english, "zh": chinese}
    return next((known[code] for wish in wishes if (code := wish[:2].lower()) in known), english)


class Places:
    """Where an installation lies."""

    def __init__(self, root: Path) -> None:
        self.root = root
        self.is_this_host = root == Path("/")
        self.program = root / "opt" / NAME
        self.new_program = self.program.with_suffix(".partial")
        self.old_program = self.program.with_suffix(".before")
        self.command = root / "usr/local/bin" / NAME
        self.manual = root / "usr/local/share/doc" / NAME
        self.station_file = root / "etc" / NAME / "station.yaml"
        self.history = root / "var/lib" / MONITOR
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


def succeeds(*command: object) -> bool:
    try:
        run(*command)
    except Failure:
        return False
    return True


def verified_files() -> list[str]:
    """Return the names of the bundle's files, if each has its checksum. Nothing else in its folder is installed."""
    names = ["SHA256SUMS"]
    for line in (BUNDLE / "SHA256SUMS").read_text("utf-8", errors="replace").splitlines():
        digest, _, name = line.partition("  ")
        path = BUNDLE / name
        if not path.is_file() or hashlib.sha256(path.read_bytes()).hexdigest() != digest:
            raise Failure(
                words(f"{name} is missing or damaged: unpack the archive again", f"{name} 缺失或已损坏：请重新解压")
            )
        names.append(name)
    return names


def has_group(name: str) -> bool:
    try:
        grp.getgrnam(name)
    except KeyError:
        return False
    return True


def has_user(name: str) -> bool:
    try:
        pwd.getpwnam(name)
    except KeyError:
        return False
    return True


def missing_users() -> list[str]:
    return [name for name in (NAME, STATUS) if not (has_user(name) and has_group(name))]


def commands_for_user(name: str) -> list[list[str]]:
    """The commands that make a system user and its group, with whatever this host has. CentOS 7 has only useradd."""
    if shutil.which("systemd-sysusers"):
        return [["systemd-sysusers", str(BUNDLE / "systemd" / f"{NAME}.sysusers")]]
    commands = []
    if not has_group(name):
        commands.append(["groupadd", "-r", name])
    if not has_user(name):
        shell = shutil.which("nologin") or "/bin/false"
        commands.append(["useradd", "-r", "-M", "-d", "/", "-s", shell, "-g", name, name])
    return commands


def make_users() -> None:
    causes = []
    for name in missing_users():
        try:
            for command in commands_for_user(name):
                run(*command)
        except Failure as error:
            causes.append(str(error))
    # A tool's word is not enough: systemd-sysusers can fail and still exit with 0.
    names = ", ".join(missing_users())
    if names:
        text = words(
            f"cannot make the users {names}, so nothing is installed. "
            "Make each as a system user with a group of the same name, and run this again.",
            f"无法创建用户 {names}，因此未安装任何内容。请将其分别创建为系统用户，并创建同名用户组，然后重新运行。",
        )
        raise Failure("\n".join([text, *causes[:1]]))


def copy_program(names: list[str], folder: Path) -> None:
    for name in names:
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(BUNDLE / name, folder / name)
    # Programs that use the client, and those who install a plug-in, call these.
    (folder / "bin/python3").symlink_to("python")
    (folder / "bin/pip").write_text(PIP)
    for path in [*folder.glob("bin/*"), *folder.glob("install.*")]:
        path.chmod(0o755)


def package_name(record: Path) -> str:
    """The name of the package that a `.dist-info` folder describes."""
    return record.name.partition("-")[0].lower().replace(".", "_")


def keep_additions(old: Path, new: Path) -> None:
    """Copy over what somebody has installed beside the old program, such as a plug-in (插件) and its commands."""
    (new_site,) = new.glob(SITE_PACKAGES)
    ours = {package_name(record) for record in new_site.glob("*.dist-info")}
    for old_site in old.glob(SITE_PACKAGES):
        replaced, commands = {"__pycache__"}, []
        for record in old_site.glob("*.dist-info"):
            files = Distribution.at(record).files or []
            if package_name(record) in ours:
                replaced.update([record.name, *(file.parts[0] for file in files)])
            else:
                commands += [old / "bin" / file.name for file in files if file.parent.parts[-2:] == ("..", "bin")]
        for path in old_site.iterdir():
            if path.name not in replaced:
                copy_if_absent(path, new_site / path.name)
        for command in filter(Path.exists, commands):
            copy_if_absent(command, new / "bin" / command.name)


def copy_if_absent(source: Path, copy: Path) -> None:
    if os.path.lexists(copy):
        return
    if source.is_dir() and not source.is_symlink():
        shutil.copytree(source, copy, symlinks=True)
    else:
        shutil.copy2(source, copy, follow_symlinks=False)


def try_new_program(places: Places) -> None:
    """It must load, and must open the station file if the old one does."""
    python = places.new_program / "bin/python"
    run(python, "-I", "-c", "import crcmod._crcfunext, cbtc_ci_link.service.daemon.service")
    check = ("check", places.station_file)
    if places.station_file.exists() and succeeds(places.program / "bin" / NAME, *check):
        run(places.new_program / "bin" / NAME, *check)


def delete(folder: Path) -> None:
    if folder.is_symlink():
        folder.unlink()
    elif folder.exists():
        shutil.rmtree(folder)


def install_program(places: Places, names: list[str]) -> None:
    program, new, old = places.program, places.new_program, places.old_program
    if old.exists():  # An earlier run was cut off.
        delete(program)
        old.rename(program)
    delete(new)
    try:
        copy_program(names, new)
        keep_additions(program, new)
        try_new_program(places)
        os.sync()  # Or a power cut could leave empty files in the old program's place.
        if program.exists():
            program.rename(old)
        new.rename(program)
        if old.exists():
            old.rename(new)
    finally:
        with contextlib.suppress(OSError):
            delete(new)


def put(source: Path, target: Path) -> None:
    target.parent.mkdir(parents=True, exist_ok=True)
    if target.exists() and target.read_bytes() != source.read_bytes():
        kept = f"{target.name}.previous"
        print(words(f"{target} is replaced, and kept as {kept}.", f"{target} 已被替换，原文件保留为 {kept}。"))
        target.replace(f"{target}.previous")
    shutil.copyfile(source, target)


def install_manual(places: Places) -> None:
    delete(places.manual)
    places.manual.mkdir(parents=True)
    for name in MANUAL:
        copy_if_absent(places.program / name, places.manual / name)


def move_history(places: Places) -> None:
    """Give the monitor's user the history of release 0.2.0, which systemd keeps where only root can reach it."""
    private = places.history.parent / "private" / MONITOR
    is_in_use = places.history.resolve() == private.resolve()
    was_cut_off = not os.path.lexists(places.history)
    if not private.is_dir() or not (is_in_use or was_cut_off):
        return
    was_running = places.has_systemd and succeeds("systemctl", "is-active", MONITOR)
    if was_running:
        run("systemctl", "stop", MONITOR)
    places.history.unlink(missing_ok=True)
    private.rename(places.history)
    for path in [places.history, *places.history.rglob("*")]:
        if not path.is_symlink():
            shutil.chown(path, STATUS, STATUS)
            path.chmod(0o750 if path.is_dir() else 0o640)
    if was_running:
        run("systemctl", "start", MONITOR)
        print(words("The monitor is restarted, to move its history.", "为迁移历史记录，监视器已重启。"))


def install(places: Places) -> None:
    names = verified_files()
    if places.is_this_host:
        make_users()
    is_upgrade = places.program.exists()
    install_program(places, names)
    places.command.parent.mkdir(parents=True, exist_ok=True)
    places.command.unlink(missing_ok=True)
    # Relative, so that it holds below --root both now and once that folder is a host's own root.
    command = places.program.parent.resolve() / NAME / "bin" / NAME
    places.command.symlink_to(os.path.relpath(command, places.command.parent.resolve()))
    install_manual(places)
    for name, place in SYSTEMD_FILES.items():
        put(places.program / "systemd" / name, places.root / place)
    places.station_file.parent.mkdir(parents=True, exist_ok=True)
    if places.has_systemd:
        run("systemctl", "daemon-reload")
    if places.is_this_host:
        move_history(places)
    if places.has_systemd:
        run("systemd-tmpfiles", "--create", places.root / SYSTEMD_FILES[f"{NAME}.tmpfiles"])
    version, manual = run(places.command, "--version").strip(), places.manual
    print(words(f"{version} is installed. The manual is in {manual}.", f"{version} 已安装。手册在 {manual}。"))
    print(next_step(places, is_upgrade))


def next_step(places: Places, is_upgrade: bool) -> str:
    if not places.is_this_host:
        users = SYSTEMD_FILES[f"{NAME}.sysusers"]
        return words(
            f"With --root no user is made: {users} lists those that the services need.",
            f"使用 --root 时不创建用户：服务所需的用户见 {users}。",
        )
    if is_upgrade:
        return words(
            "A daemon that runs is not restarted. Restart the standby first, then switch over: "
            "see docs/guide/change-and-upgrade.md.",
            "正在运行的守护进程不会被重启。请先重启备系，再做主备切换：见 docs/guide/change-and-upgrade.zh-CN.md。",
        )
    file, units = places.station_file, f"{NAME}@I {MONITOR}"
    start = f"systemctl enable {units}; systemctl start {units}"
    return words(f"Put the station file at {file}, then: {start}", f"请把车站文件放到 {file}，然后运行：{start}")


def remove(places: Places) -> None:
    if places.has_systemd:
        for unit in (f"{NAME}@I", f"{NAME}@II", MONITOR):
            # Either fails for a unit that is not there. systemd 219 has no `disable --now`.
            succeeds("systemctl", "stop", unit)
            succeeds("systemctl", "disable", unit)
    for path in (places.command, *(places.root / place for place in SYSTEMD_FILES.values())):
        path.unlink(missing_ok=True)
    if places.has_systemd:
        run("systemctl", "daemon-reload")
    for folder in (places.manual, places.new_program, places.old_program, places.program):
        delete(folder)
    print(
        words(
            f"{NAME} is removed. The station file, the recordings, the history, the users and the groups are kept.",
            f"{NAME} 已卸载。车站文件、报文记录、历史记录、用户和用户组均已保留。",
        )
    )


def main() -> int:
    about = words("Install, upgrade or remove cbtc-ci-link. No network is needed.", "安装、升级或卸载。无需网络。")
    parser = argparse.ArgumentParser(prog="install.sh", description=about)
    parser.add_argument("action", nargs="?", choices=("install", "upgrade", "remove"), default="install")
    below = words("install below this folder, and start nothing", "安装到此目录之下，且不启动任何服务")
    parser.add_argument("--root", type=Path, default=Path("/"), help=below)
    arguments = parser.parse_args()
    places = Places(arguments.root.resolve())
    os.umask(0o022)  # The daemon's user must be able to read it, whatever root's own mask is.
    try:
        if places.is_this_host and os.geteuid() != 0:
            raise Failure(words("run this as root", "请以 root 身份运行"))
        (remove if arguments.action == "remove" else install)(places)
    except Failure as error:
        print(f"install.sh: {error}", file=sys.stderr)
        return 1
    except OSError as error:
        path, reason = error.filename2 or error.filename or places.program, error.strerror or error
        text = words(f"cannot {arguments.action} {path}: {reason}", f"无法处理 {path}：{reason}")
        print(f"install.sh: {text}", file=sys.stderr)
        return 1
    return 0


if __name__ == "__main__":
    sys.exit(main())
