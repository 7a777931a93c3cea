"""A program that makes this Python look like Windows', imports all that the portable commands can reach, and runs one.

The standard library and the dependencies are imported first, as Linux has them. So only our own code is tested.
"""

import ast
import asyncio
import ctypes
import os
import select
import signal
import socket
import sys
import sysconfig
import time
from importlib import import_module
from pathlib import Path
from types import ModuleType, SimpleNamespace

ROOT = Path(__file__).parents[3]
LINUX_MODULES = {"fcntl", "grp", "inotify_simple", "pwd", "resource", "termios", "tty", "uvloop"}
LINUX_NAMES = {
    os: "O_CLOEXEC O_DIRECTORY O_NOFOLLOW O_NONBLOCK fchmod fork getuid geteuid nice statvfs uname",
    select: "epoll poll",
    signal: "SIGHUP SIGKILL SIGQUIT pthread_sigmask",
    socket: "AF_UNIX SOCK_NONBLOCK",
    time: "CLOCK_BOOTTIME clock_gettime tzset",
}
ONLY_ON_LINUX = {
    "cbtc_ci_link.service.host.udp_linux",
    "cbtc_ci_link.tools.demo.stations",
    "cbtc_ci_link.tools.demo.story",
}
"""Each is imported only after a check of the system."""
CHINESE = 0x0804


def source_of(module):
    path = ROOT.joinpath(*module.split("."))
    return next((each for each in (path.with_suffix(".py"), path / "__init__.py") if each.exists()), None)


def reachable(modules):
    """Every module that these import, also inside a function."""
    found, waiting = set(), list(modules)
    while waiting:
        module = waiting.pop()
        if module in found or module in ONLY_ON_LINUX:
            continue
        found.add(module)
        source = source_of(module)
        for node in ast.walk(ast.parse(source.read_bytes())) if source else ():
            if isinstance(node, ast.Import):
                waiting += [alias.name for alias in node.names]
            elif isinstance(node, ast.ImportFrom):
                parts = [f"{node.module}.{alias.name}" for alias in node.names]
                waiting += [node.module, *filter(source_of, parts)]
    return found


def main():
    commands, *arguments = sys.argv[1:]
    modules = reachable(["cbtc_ci_link.cli", *(f"cbtc_ci_link.cli.{name}" for name in commands.split())])
    ours = set(filter(source_of, modules))
    for module in sorted(modules - ours - LINUX_MODULES - {"msvcrt"}):
        import_module(module)
    sysconfig.get_config_vars()  # It would look for its data by the platform.
    sys.platform = "win32"
    sys.modules.update(dict.fromkeys(LINUX_MODULES), msvcrt=ModuleType("msvcrt"))
    for module, names in LINUX_NAMES.items():
        for name in names.split():
            delattr(module, name)
    del asyncio.SelectorEventLoop.add_signal_handler
    ctypes.windll = SimpleNamespace(kernel32=SimpleNamespace(GetUserDefaultUILanguage=lambda: CHINESE))
    for module in sorted(ours):
        import_module(module)
    return import_module("cbtc_ci_link.cli").main(arguments)


if __name__ == "__main__":
    sys.exit(main())
