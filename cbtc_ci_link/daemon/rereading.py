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

from cbtc_ci_link.catalogues import LANGUAGES, load_language
from cbtc_ci_link.config.problems import FileError
from cbtc_ci_link.daemon.job import Job, NoSuchSystem, read_job
from cbtc_ci_link.language import listed, speaking, tr, wording
from cbtc_ci_link.messages.profiles import PROFILES
from cbtc_ci_link.messages.tables import MessageType, Profile
from cbtc_ci_link.text import os_reason

_PATIENCE_S = 60
_TABLES = {id(table): table for profile in PROFILES.values() for table in (profile, *profile.types)}
"""A forked child has them at the same addresses."""


class Refused(Exception):
    """Its argument is the wording of the reasons, a line each."""


async def reread(job: Job) -> tuple[Job, object]:
    """The file's job, in which each unchanged link is the same object, and its warnings' wording. Raises `Refused`."""
    stream = io.BytesIO(await asyncio.to_thread(_start_child(job)))
    try:
        answer = pickle.load(stream)
        if isinstance(answer, dict):
            raise Refused(answer)
        new: Job = answer[0]
        old, links = {link.name: link for link in job.settings.links}, []
        for _ in range(answer[1]):
            link = pickle.load(stream)
            links.append(old[link.name] if old.get(link.name) == link else link)
            await asyncio.sleep(0)
    except (EOFError, pickle.UnpicklingError):
        raise Refused(
            wording(tr("{path}: reading it failed, or took over {limit} s", path=job.file, limit=_PATIENCE_S))
        ) from None
    if keys := [key for key, value in new.fixed().items() if value != job.fixed()[key]]:
        raise Refused(
            wording(
                tr("{path}: {keys}: this takes a restart to change; a reload cannot", path=job.file, keys=listed(keys))
            )
        )
    return replace(new, settings=replace(new.settings, links=tuple(links))), answer[2]


def _start_child(job: Job) -> Callable[[], bytes]:
    """Returns what waits for its answer."""
    try:
        reader, writer = os.pipe()
        with open(writer, "wb", buffering=0):
            if (child := os.fork()) == 0:
                _answer(job, writer)
    except OSError as error:
        raise Refused(
            wording(tr("{path}: cannot start a process to read it: {reason}", path=job.file, reason=os_reason(error)))
        ) from None

    def wait() -> bytes:
        with open(reader, "rb") as pipe:
            data = pipe.read()
        os.waitpid(child, 0)
        return data

    return wait


def _table(address: int) -> object:
    return _TABLES[address]


def _complaints(job: Job) -> dict[str, str]:
    """The file's errors, or else its warnings, in each language: whoever asked may not read the daemon's."""
    texts = {}
    for code in LANGUAGES:
        with speaking(load_language(code)):
            try:
                texts[code] = "\n".join(read_job(job.file, job.settings.system).warnings)
            except (FileError, NoSuchSystem) as error:
                texts[code] = str(error)
    return texts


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
            links, warnings = new.settings.links, _complaints(job) if new.warnings else ""
            parts = [(replace(new, settings=replace(new.settings, links=())), len(links), warnings), *links]
        except (FileError, NoSuchSystem):
            parts = [_complaints(job)]
        with open(3, "wb") as pipe:
            for part in parts:
                pickler = pickle.Pickler(pipe)
                pickler.dispatch_table = copyreg.dispatch_table | dict.fromkeys(
                    (Profile, MessageType), lambda table: (_table, (id(table),))
                )
                pickler.dump(part)
    finally:
        os._exit(0)
