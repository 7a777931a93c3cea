"""Reloads: by SIGHUP, or by connecting to the control socket, which answers with one line of JSON."""

import asyncio
import contextlib
import json
import socket
from collections.abc import Callable

from cbtc_ci_link.daemon import StartError
from cbtc_ci_link.daemon.job import Job
from cbtc_ci_link.daemon.log import DaemonEvent, Log
from cbtc_ci_link.daemon.reading import Refused
from cbtc_ci_link.daemon.rereading import reread
from cbtc_ci_link.language import cause_of, say, wording

_MOST_WAITING = 16


class Control:
    def __init__(self, job: Job, apply: Callable[[Job], None], log: Log) -> None:
        """`apply` raises `StartError`, or puts the whole job in force."""
        self._job = job
        self._apply = apply
        self._log = log
        self._asked = False
        self._waiting: list[socket.socket] = []
        self._task: asyncio.Task[None] | None = None

    def accept(self, connection: socket.socket, _not_before: float) -> None:
        if len(self._waiting) >= _MOST_WAITING:
            self._waiting.pop(0).close()
        self._waiting.append(connection)
        self.reload()

    def reload(self) -> None:
        self._asked = True
        if self._task is None or self._task.done():
            self._task = asyncio.create_task(self._work())
            self._task.add_done_callback(lambda task: task.cancelled() or task.result())  # A bug ends the daemon.

    async def _work(self) -> None:
        while self._asked:  # Whoever asks meanwhile may have changed the file since it was read.
            waiting, self._waiting, self._asked = self._waiting, [], False
            answer = json.dumps(await self._reload_once()).encode() + b"\n"
            for connection in waiting:
                with connection, contextlib.suppress(OSError):
                    async with asyncio.timeout(1):
                        await asyncio.get_running_loop().sock_sendall(connection, answer)

    async def _reload_once(self) -> dict[str, object]:
        try:
            job, warnings = await reread(self._job)
            self._apply(job)
        except (Refused, StartError) as refusal:
            reasons = refusal.args[0] if isinstance(refusal, Refused) else wording(cause_of(refusal))
            self._log.tell(DaemonEvent.RELOAD_REFUSED, detail=say(reasons).replace("\n", "; "))
            return {"errors": say(reasons).split("\n"), "wording": reasons}
        old, new = ({link.name: link for link in each.settings.links} for each in (self._job, job))
        links = {
            "added": [name for name in new if name not in old],
            "changed": [name for name in new if name in old and new[name] is not old[name]],
            "removed": [name for name in old if name not in new],
        }
        self._job = job
        self._log.tell(DaemonEvent.RELOADED, **links)
        for warning in job.warnings:
            self._log.tell(DaemonEvent.FILE_WARNING, detail=warning)
        return {"errors": [], "warnings": job.warnings, "wording": warnings, **links}
