"""Polls the status sockets of a station's systems, no more often than is of use."""

import asyncio
import os
import time
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, Self

from cbtc_ci_link.kernel.rssp.frames import Role
from cbtc_ci_link.service.health.status import Status, Wording
from cbtc_ci_link.service.host.clocks import boottime
from cbtc_ci_link.service.host.run_dir import status_socket
from cbtc_ci_link.service.host.status_client import StatusError, parse_status, read_status_json
from cbtc_ci_link.text.language import cause_of, wording

SYSTEMS = ("I", "II")
_CACHE_S = 0.2
_READ_TIMEOUT_S = 0.8


@dataclass(frozen=True)
class StatusReply:
    """What came of asking one system: its status, or the reason why there is none."""

    json: dict[str, Any]
    """For `/api/status`, which passes a status on just as it came, with the keys of a later release too."""
    status: Status | None = None
    error: Wording = None

    @classmethod
    def answered(cls, data: object) -> Self:
        """Raises `StatusError` if the JSON is no status."""
        return cls({"status": data}, status=parse_status(data))

    @classmethod
    def failed(cls, error: StatusError) -> Self:
        why = wording(cause_of(error))
        return cls({"error": str(error), "error_wording": why}, error=why)


@dataclass(frozen=True)
class StatusPoll:
    """What the systems on this host said at one moment."""

    at: float
    """Seconds since 1970."""
    elapsed: float
    """The same moment, on a clock that nobody sets."""
    replies: dict[str, StatusReply]
    systems_known: bool = True
    """False until a daemon has shown which of the systems run on this host."""

    @cached_property
    def statuses(self) -> dict[str, Status]:
        """Those of the systems that answered."""
        return {system: reply.status for system, reply in self.replies.items() if reply.status}

    @cached_property
    def errors(self) -> dict[str | None, Wording]:
        """Why each system that should answer does not. Until the systems are known, system I's is under None."""
        errors: dict[str | None, Wording] = {}
        for system, reply in reversed(self.replies.items()):
            if reply.status is None:
                errors[system if self.systems_known else None] = reply.error
        return errors

    @cached_property
    def primary(self) -> Status | None:
        """The status that speaks for the station: the main's if that is here, else a standby's."""
        return min(self.statuses.values(), key=lambda status: not status.is_main, default=None)

    @property
    def main_is_elsewhere(self) -> bool:
        """Whether the main is known only from the heartbeat that a standby here gets."""
        if self.primary is None or self.primary.is_main:
            return False
        return self.primary.twin is not None and self.primary.twin.role == Role.MAIN

    @property
    def main_is_here(self) -> bool:
        return self.primary is not None and self.primary.is_main

    @property
    def has_main(self) -> bool:
        return self.main_is_here or self.main_is_elsewhere


class StatusPoller:
    """Asks the daemons in a run directory. However many people watch, each is asked at most five times a second."""

    def __init__(self, run_dir: Path, system: str | None, asks: bool = True) -> None:
        """Unless it `asks`, each poll is empty."""
        self.run_dir = run_dir
        self.systems: tuple[str, ...] = tuple(each for each in SYSTEMS if asks and system in (None, each))
        self._expected = {system} if system else set()
        """The systems that run on this host. A twin mostly runs on another, and is not missed here."""
        self._lock = asyncio.Lock()
        self._latest: StatusPoll | None = None
        self._polled_at = 0.0

    async def poll(self) -> StatusPoll:
        """Ask the daemons, or return the last poll if that is fresh."""
        async with self._lock:
            if self._latest is None or boottime() - self._polled_at >= _CACHE_S:
                at = time.time()
                elapsed = boottime()
                replies = await self._ask_all()
                self._latest = StatusPoll(at, elapsed, replies, systems_known=bool(self._expected))
                self._polled_at = boottime()
            return self._latest

    async def _ask_all(self) -> dict[str, StatusReply]:
        replies = await asyncio.gather(*(asyncio.to_thread(self._ask, system) for system in self.systems))
        shown = self._expected or self.systems
        return {system: reply for system, reply in zip(self.systems, replies, strict=True) if system in shown}

    def _ask(self, system: str) -> StatusReply:
        path = status_socket(self.run_dir, system)
        if os.path.exists(path):
            self._expected.add(system)
        try:
            reply = StatusReply.answered(read_status_json(path, _READ_TIMEOUT_S))
        except StatusError as error:
            return StatusReply.failed(error)
        self._expected.add(system)
        return reply
