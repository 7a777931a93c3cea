"""The status of a station's systems, read no more often than is of use."""

import asyncio
import os
import time
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from cbtc_ci_link.service.host.clocks import boottime
from cbtc_ci_link.service.host.run_dir import status_socket
from cbtc_ci_link.service.host.status_client import StatusError, read_status_json
from cbtc_ci_link.text.language import cause_of, wording

Readings = dict[str, dict[str, Any]]
"""For each system either `status` or `error`."""

SYSTEMS = ("I", "II")
_FRESH = 0.2
_PATIENCE = 0.8


@dataclass(frozen=True)
class Look:
    """What the systems on this host said at one moment."""

    at: float
    elapsed: float
    """The same moment, on a clock that nobody sets."""
    readings: Readings
    systems_known: bool = True
    """Not until a daemon has shown which of the systems run on this host."""

    @cached_property
    def statuses(self) -> dict[str, dict[str, Any]]:
        return {system: reading["status"] for system, reading in self.readings.items() if "status" in reading}

    @cached_property
    def silent(self) -> dict[str | None, Any]:
        """Why each system that should answer does not."""
        errors = {system: each["error_wording"] for system, each in self.readings.items() if "error" in each}
        return {system if self.systems_known else None: why for system, why in reversed(errors.items())}

    @cached_property
    def lead(self) -> dict[str, Any] | None:
        """The status that speaks for the station: the main's, if that is here."""
        return min(self.statuses.values(), key=lambda status: status["role"] != "main", default=None)

    @property
    def main_is_elsewhere(self) -> bool:
        lead = self.lead
        return bool(lead and lead["role"] != "main" and lead["twin"] and lead["twin"]["role"] == "main")

    @property
    def has_main(self) -> bool:
        return self.main_is_elsewhere or bool(self.lead and self.lead["role"] == "main")


class Source:
    """However many people watch, a daemon is asked at most five times a second."""

    def __init__(self, run_dir: Path, system: str | None) -> None:
        self._run_dir = run_dir
        self._asked = (system,) if system else SYSTEMS
        self._expected = {system} if system else set()
        self._lock = asyncio.Lock()
        self._look: Look | None = None
        self._read_at = 0.0

    async def look(self) -> Look:
        async with self._lock:
            if self._look is None or boottime() - self._read_at >= _FRESH:
                self._look = Look(time.time(), boottime(), await self._read_all(), bool(self._expected))
                self._read_at = boottime()
            return self._look

    async def _read_all(self) -> Readings:
        results = await asyncio.gather(*(asyncio.to_thread(self._read_one, system) for system in self._asked))
        readings = dict(zip(self._asked, results, strict=True))
        return {system: reading for system, reading in readings.items() if system in (self._expected or self._asked)}

    def _read_one(self, system: str) -> dict[str, Any]:
        path = status_socket(self._run_dir, system)
        if os.path.exists(path):  # A twin mostly runs on another host.
            self._expected.add(system)
        try:
            status = read_status_json(path, _PATIENCE)
        except StatusError as error:
            return {"error": str(error), "error_wording": wording(cause_of(error))}
        self._expected.add(system)
        return {"status": status}
