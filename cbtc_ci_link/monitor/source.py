"""The status of a station's systems, read no more often than is of use."""

import asyncio
import os
import time
from pathlib import Path
from typing import Any

from cbtc_ci_link.daemon.run_dir import status_socket
from cbtc_ci_link.daemon.status_client import StatusError, read_status

Readings = dict[str, dict[str, Any]]
"""For each system either `status` or `error`."""

_FRESH = 0.2
_PATIENCE = 0.8
_SYSTEMS = ("I", "II")


class Source:
    """However many people watch, a daemon is asked at most five times a second."""

    def __init__(self, run_dir: Path, system: str | None) -> None:
        self._run_dir = run_dir
        self._asked = (system,) if system else _SYSTEMS
        self._expected = {system} if system else set()
        self._lock = asyncio.Lock()
        self._readings: Readings = {}
        self._read_at = -_FRESH

    async def read(self) -> Readings:
        async with self._lock:
            if time.monotonic() - self._read_at >= _FRESH:
                self._readings = await self._read_all()
                self._read_at = time.monotonic()
            return self._readings

    async def _read_all(self) -> Readings:
        results = await asyncio.gather(*(asyncio.to_thread(self._read_one, system) for system in self._asked))
        readings = dict(zip(self._asked, results, strict=True))
        return {system: reading for system, reading in readings.items() if system in (self._expected or self._asked)}

    def _read_one(self, system: str) -> dict[str, Any]:
        if os.path.exists(status_socket(self._run_dir, system)):  # A twin mostly runs on another host.
            self._expected.add(system)
        try:
            return {"status": read_status(status_socket(self._run_dir, system), _PATIENCE)}
        except StatusError as error:
            return {"error": str(error)}
