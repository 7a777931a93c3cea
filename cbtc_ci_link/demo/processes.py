"""The demo's child processes."""

import asyncio
import contextlib
import ctypes
import signal
import sys
from asyncio.subprocess import PIPE, Process

from cbtc_ci_link.language import current_language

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
            preexec_fn=lambda: _prctl(_PR_SET_PDEATHSIG, signal.SIGTERM),
        )
        self._all = [child for child in self._all if child.returncode is None] + [process]
        return process

    async def stop(self) -> None:
        for process in self._all:
            with contextlib.suppress(ProcessLookupError):
                process.terminate()
        for process in self._all:
            await process.wait()
