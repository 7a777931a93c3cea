"""The demo's child processes."""

import asyncio
import contextlib
import ctypes
import os
import signal
import sys
from asyncio.subprocess import PIPE, Process
from functools import partial

from cbtc_ci_link.text.language import current_language

_PR_SET_PDEATHSIG = 1
_prctl = ctypes.CDLL(None).prctl


class Children:
    def __init__(self) -> None:
        self._all: list[Process] = []

    async def start(self, *arguments: object) -> Process:
        """A `cbtc-ci-link` command, with its output piped. It ends with the demo, even if the demo is killed."""
        process = await asyncio.create_subprocess_exec(
            *(sys.executable, "-m", "cbtc_ci_link", *map(str, arguments), "--lang", current_language().code),
            stdout=PIPE,
            process_group=0,
            preexec_fn=partial(_end_with, os.getpid()),
        )
        self._all = [child for child in self._all if not _is_over(child)] + [process]
        return process

    async def stop(self) -> None:
        for process in self._all:
            with contextlib.suppress(ProcessLookupError):
                process.terminate()
        for process in self._all:
            await process.communicate()


def _end_with(parent: int) -> None:
    """For a process just forked from the parent's main thread: it gets SIGTERM however the parent ends."""
    _prctl(_PR_SET_PDEATHSIG, signal.SIGTERM)
    if os.getppid() != parent:
        os._exit(0)


def _is_over(process: Process) -> bool:
    """Its output can end after it, and must be closed before the loop is."""
    return process.returncode is not None and process.stdout is not None and process.stdout.at_eof()
