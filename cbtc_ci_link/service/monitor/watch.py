"""Keeps the alarm history, whether or not anyone has the page open. No fault of the disk stops it."""

import asyncio
import contextlib
import sys
from math import inf

from cbtc_ci_link.service.host.clocks import boottime
from cbtc_ci_link.service.monitor.history import History
from cbtc_ci_link.service.monitor.history_file import HistoryFile
from cbtc_ci_link.service.monitor.source import Look, Source
from cbtc_ci_link.text.formats import os_reason, printable
from cbtc_ci_link.text.language import tr, wording

_EVERY_S = 1.0
_RETRY_S = 5.0
_SIGN_OF_LIFE_S = 30.0


class Watch:
    def __init__(self, source: Source, file: HistoryFile) -> None:
        self.history = History()
        self.file = file
        self.trouble: object = None
        """Why the history is not being saved, for `language.say`."""
        self._source = source
        self._restored = False
        self._tried_at = -inf

    async def look(self) -> Look:
        look = await self._source.look()
        self.history.observe(look)
        return look

    async def keep(self, stopped: asyncio.Event) -> None:
        """Until stopped; the last pass saves what is left."""
        while True:
            last = stopped.is_set()
            await self.look()
            wait_s = _RETRY_S if self.trouble else 0 if self.history.unsaved else _SIGN_OF_LIFE_S
            if last or boottime() - self._tried_at >= wait_s:
                await self.save()
            if last:
                return
            with contextlib.suppress(TimeoutError):
                await asyncio.wait_for(stopped.wait(), _EVERY_S)

    async def save(self) -> None:
        """The first that succeeds reads the file, so that one which could not be read is never written over."""
        history = self.history
        try:
            if not self._restored:
                history.restore(*await asyncio.to_thread(self.file.read))
                self._restored = True
            if history.look:
                self._tried_at = boottime()
                changed, history.unsaved = history.unsaved.values(), {}
                await asyncio.to_thread(self.file.write, changed, list(history.entries.values()), history.look.at)
        except OSError as error:
            self._tried_at = boottime()
            why = tr("another monitor uses it") if isinstance(error, BlockingIOError) else os_reason(error)
            text = tr(
                "The alarm history cannot be saved in {path}: {why}. New entries will be lost if the monitor stops.",
                path=str(self.file.path),
                why=why,
            )
            if not self.trouble:
                with contextlib.suppress(OSError):  # The log may be on the same disk.
                    print(printable(text), file=sys.stderr, flush=True)
            self.trouble = wording(text)
        else:
            self.trouble = None
