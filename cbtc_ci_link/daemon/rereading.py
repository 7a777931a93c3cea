"""Reads the station file again, in a child process: on a thread, a large file would hold up the cycle."""

import asyncio
import copyreg
import gc
import io
import os
import pickle
import signal
from collections.abc import Callable
from dataclasses import replace
from typing import NoReturn

from cbtc_ci_link.config.problems import FileError
from cbtc_ci_link.daemon.job import Job, NoSuchSystem, read_job
from cbtc_ci_link.messages.profiles import PROFILES
from cbtc_ci_link.messages.tables import MessageType, Profile

_PATIENCE_S = 60
_TABLES = {id(table): table for profile in PROFILES.values() for table in (profile, *profile.types)}
"""A forked child has them at the same addresses."""


class Refused(Exception):
    """Its argument is the reasons, a line each."""


async def reread(job: Job) -> Job:
    """The file's job, in which each link that is unchanged is the same object as before. Raises `Refused`."""
    stream = io.BytesIO(await asyncio.to_thread(_start_child(job)))
    try:
        answer = pickle.load(stream)
        if isinstance(answer, str):
            raise Refused(answer)
        new: Job = answer[0]
        old, links = {link.name: link for link in job.settings.links}, []
        for _ in range(answer[1]):
            link = pickle.load(stream)
            links.append(old[link.name] if old.get(link.name) == link else link)
            await asyncio.sleep(0)
    except (EOFError, pickle.UnpicklingError):
        raise Refused(f"{job.file}: reading it failed, or took over {_PATIENCE_S} s") from None
    if keys := [key for key, value in new.fixed().items() if value != job.fixed()[key]]:
        raise Refused("\n".join(f"{job.file}: {key}: this takes a restart to change; a reload cannot" for key in keys))
    return replace(new, settings=replace(new.settings, links=tuple(links)))


def _start_child(job: Job) -> Callable[[], bytes]:
    """Returns what waits for its answer."""
    try:
        reader, writer = os.pipe()
        with open(writer, "wb", buffering=0):
            if (child := os.fork()) == 0:
                _answer(job, writer)
    except OSError as error:
        raise Refused(f"{job.file}: cannot start a process to read it: {error.strerror}") from None

    def wait() -> bytes:
        with open(reader, "rb") as pipe:
            data = pipe.read()
        os.waitpid(child, 0)
        return data

    return wait


def _table(address: int) -> object:
    return _TABLES[address]


def _answer(job: Job, descriptor: int) -> NoReturn:
    try:
        gc.disable()
        signal.set_wakeup_fd(-1)
        for number in (signal.SIGTERM, signal.SIGINT, signal.SIGHUP):
            signal.signal(number, signal.SIG_DFL)
        signal.alarm(_PATIENCE_S)
        os.nice(19)
        os.dup2(descriptor, 3)
        os.closerange(4, os.sysconf("SC_OPEN_MAX"))
        parts: list[object]
        try:
            new = read_job(job.file, job.settings.system)
            links = new.settings.links
            parts = [(replace(new, settings=replace(new.settings, links=())), len(links)), *links]
        except (FileError, NoSuchSystem) as error:
            parts = [str(error)]
        with open(3, "wb") as pipe:
            for part in parts:
                pickler = pickle.Pickler(pipe)
                pickler.dispatch_table = copyreg.dispatch_table | dict.fromkeys(
                    (Profile, MessageType), lambda table: (_table, (id(table),))
                )
                pickler.dump(part)
    finally:
        os._exit(0)
