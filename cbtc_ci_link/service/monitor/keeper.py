"""Keeps the history up to date, whether or not anyone has the page open.

All watching is done in memory, on the loop. Whatever touches the disk runs on a thread that nothing waits for, so no
fault of the disk stops the monitor. What cannot be written stays in memory, and is written when the disk is back.
"""

import asyncio
import contextlib
import sqlite3
import sys
import threading
from collections import deque
from collections.abc import Callable, Iterable
from concurrent.futures import Future
from contextvars import copy_context
from heapq import merge
from math import inf
from pathlib import Path
from typing import Any, TypeVar

from cbtc_ci_link.service.health.status import Wording
from cbtc_ci_link.service.history.alarms import HistoryEntry
from cbtc_ci_link.service.history.journal import Batch, Journal
from cbtc_ci_link.service.history.reader import HistoryError, HistoryReader
from cbtc_ci_link.service.history.records import Change
from cbtc_ci_link.service.history.station import StationAccount
from cbtc_ci_link.service.history.store import Ending, Store
from cbtc_ci_link.service.history.words import write_failure
from cbtc_ci_link.service.history.writer import FolderInUse, Limits
from cbtc_ci_link.service.host.clocks import boottime
from cbtc_ci_link.service.monitor.following import Follower, Sampler, StreamReader
from cbtc_ci_link.service.monitor.history import KEPT_ENTRIES, History
from cbtc_ci_link.service.monitor.polling import StatusPoll, StatusPoller
from cbtc_ci_link.text.formats import printable
from cbtc_ci_link.text.language import cause_of, say, tr, wording
from cbtc_ci_link.text.phrases import some

_PASS_S = 0.5
_POLL_INTERVAL_S = 1.0
_IDLE_S = 1.9
"""With no news, or after a failure, a write is tried this seldom."""
_HUNG_S = 3.0
"""A disk that takes longer for one write is said not to answer."""
_QUESTION_TIMEOUT_S = 20.0
_MAX_QUESTIONS = 8
_MAX_ALARMS_SAVED = 50_000
_DISK_ERRORS = (OSError, sqlite3.Error, FolderInUse, HistoryError)

_Answer = TypeVar("_Answer")


def _on_thread(work: Callable[[], _Answer]) -> asyncio.Future[_Answer]:
    """Unlike `asyncio.to_thread`, this takes no thread that polling needs, and none that an exit waits for."""
    future: Future[_Answer] = Future()

    def run() -> None:
        future.set_running_or_notify_cancel()
        try:
            future.set_result(work())
        except Exception as error:
            future.set_exception(error)

    threading.Thread(target=copy_context().run, args=(run,), daemon=True).start()
    return asyncio.wrap_future(future)


class HistoryKeeper:
    """Polls the daemons, follows their changes, and saves both."""

    def __init__(
        self, poller: StatusPoller, directory: Path, limits: Limits | None = None, replay_only: bool = False
    ) -> None:
        self.directory = directory
        self.limits = limits or Limits()
        self.history = History()
        self.is_replay_only = replay_only
        """Whether nothing is added to the history. That is always so for one that was made from a capture."""
        self.follower: Follower | None = None
        """None until the stored history has been read, since that says where to carry on."""
        self._poller = poller
        self._journal = Journal(self._notes)
        self._store = Store(directory, self.limits)
        self._readers: dict[str, StreamReader] = {}
        self._samplers: dict[str, Sampler] = {}
        self._unwritten: list[Batch] = []
        self._disk_task: asyncio.Task[None] | None = None
        self._disk_began_at = -inf
        self._save_error: Wording = None
        self._damaged: dict[Path, None] = {}
        self._questions = 0

    @property
    def recent(self) -> deque[Change]:
        """The station's last changes, the oldest first. They need no disk."""
        return self._journal.recent

    @property
    def is_saving(self) -> bool:
        return not self._save_error

    async def poll(self) -> StatusPoll:
        """Poll the daemons, and bring the alarms up to date."""
        poll = await self._poller.poll()
        self.history.observe(poll)
        return poll

    async def start(self) -> None:
        """Read the stored history, unless the disk takes too long."""
        await self._wait_for_disk(self._begin_saving())

    async def run(self, stopped: asyncio.Event) -> None:
        """Watch and save until stopped, and then save what is left."""
        polling = asyncio.create_task(self._keep_polling())
        while not stopped.is_set():
            self._pass()
            if polling.done():
                polling.result()
            with contextlib.suppress(TimeoutError):
                await asyncio.wait_for(stopped.wait(), _PASS_S)
        polling.cancel()
        await self.close()

    async def save(self) -> None:
        """Write all that waits, or note why that cannot be done."""
        try:
            if self.follower is None and not self.is_replay_only:
                self._carry_on(await _on_thread(lambda: self._store.open(KEPT_ENTRIES)))
            if self.follower is not None:
                if self._unwritten:
                    await _on_thread(lambda: self._store.write(self._unwritten))
                self._unwritten = self._take_batches(self.follower)
                await _on_thread(lambda: self._store.write(self._unwritten))
        except _DISK_ERRORS as error:
            self._report(cause_of(error) if isinstance(error, HistoryError) else write_failure(error))
        else:
            self._save_error = None

    async def close(self) -> None:
        for reader in self._readers.values():
            reader.task.cancel()
        if self._disk_task and not await self._wait_for_disk(self._disk_task):
            return
        if await self._wait_for_disk(self._begin_saving()):
            await asyncio.wait([_on_thread(self._store.close)], timeout=_HUNG_S)

    def disk_notes(self) -> list[str]:
        """What is wrong with the history's disk, in sentences for the page."""
        notes = [say(self._save_error)] if self._save_error else []
        damaged = dict.fromkeys(path.name for path in (*self._store.damaged, *self._damaged))
        if damaged:
            text = tr("The history was damaged, so some earlier entries may be missing: {files}", files=some(damaged))
            notes.append(text)
        return notes

    async def ask(self, question: Callable[[HistoryReader], _Answer]) -> _Answer:
        """Put a question to the stored history, on a thread and in the current language. Raises `HistoryError`."""

        def answer() -> tuple[_Answer, list[Path]]:
            reader = HistoryReader(self.directory)
            return question(reader), reader.damaged

        def answered(future: asyncio.Future[Any]) -> None:
            self._questions -= 1
            future.exception()  # One that nobody waits for any more is not worth a line in the log.

        if self._questions < _MAX_QUESTIONS:
            self._questions += 1
            future = _on_thread(answer)
            future.add_done_callback(answered)
            await asyncio.wait([future], timeout=_QUESTION_TIMEOUT_S)
            if future.done():
                result, damaged = future.result()
                self._damaged |= dict.fromkeys(damaged)
                return result
        why = tr("the disk does not answer")
        raise HistoryError(tr("cannot read the history in {path}: {why}", path=self.directory, why=why))

    async def with_alarms(self, use: Callable[[Iterable[HistoryEntry]], _Answer]) -> _Answer:
        """Call `use` on a thread with the alarms in order. Those that memory no longer has come from the disk."""
        in_memory = dict(self.history.entries)

        def with_stored(reader: HistoryReader) -> _Answer:
            stored = (entry for entry in reader.last_alarms(_MAX_ALARMS_SAVED) if entry.number not in in_memory)
            return use(merge(stored, in_memory.values(), key=lambda entry: entry.number))

        if self.follower and len(in_memory) < self.history.last_number and not self._save_error:
            with contextlib.suppress(HistoryError):
                return await self.ask(with_stored)
        return await _on_thread(lambda: use(in_memory.values()))

    def sample(self, poll: StatusPoll) -> None:
        """Take the values of each daemon whose stream cannot be followed from its status."""
        if self.follower is None:
            return
        sampled = {system: status for system, status in poll.statuses.items() if self.history.is_polled(system)}
        for system in self._samplers.keys() - sampled.keys():
            self._samplers.pop(system).end()
        for system in sampled.keys() - self._samplers.keys():
            self._samplers[system] = Sampler(self.follower, system)
        for system, status in sampled.items():
            self._samplers[system].take(poll.elapsed, poll.at, status)

    async def _keep_polling(self) -> None:
        while not self.is_replay_only:
            self.sample(await self.poll())
            await asyncio.sleep(_PASS_S if self._samplers else _POLL_INTERVAL_S)

    def _pass(self) -> None:
        if self.follower:
            self._follow_streams(self.follower)
            self.follower.note_pass()
        waited_s = boottime() - self._disk_began_at
        if self._disk_task and not self._disk_task.done():
            if waited_s >= _HUNG_S:
                self._report(tr("the disk does not answer"))
            return
        if self._disk_task:
            self._disk_task.result()
        has_news = self._journal.has_news or self.history.unsaved
        if waited_s >= _IDLE_S or (has_news and not self._save_error):
            self._begin_saving()

    def _follow_streams(self, follower: Follower) -> None:
        for system in self._poller.systems:
            reader = self._readers.get(system)
            if reader and reader.task.done():
                self._readers.pop(system).task.result()
                if reader.is_unreadable:
                    self.history.without_stream.add(system)
            if system in self._readers or system in self.history.without_stream or follower.is_draining(system):
                continue
            try:
                self._readers[system] = StreamReader(follower, self._poller.run_dir, system, self._may_read)
            except PermissionError:
                if self.history.poll and system in self.history.poll.statuses:
                    self.history.without_stream.add(system)
            except OSError:
                continue
            else:
                self.history.note_stream(system)
                if system in self._samplers:
                    self._samplers.pop(system).end()

    def _may_read(self) -> bool:
        """While the disk is only slow, the daemons keep what it has not taken. Watching waits for no failed disk."""
        return bool(self._save_error) or not self._journal.is_half_full

    def _begin_saving(self) -> asyncio.Task[None]:
        self._disk_began_at = boottime()
        self._disk_task = asyncio.create_task(self.save())
        return self._disk_task

    async def _wait_for_disk(self, task: asyncio.Task[None]) -> bool:
        await asyncio.wait([task], timeout=_HUNG_S)
        return task.done()

    def _carry_on(self, ending: Ending) -> None:
        if ending.is_from_capture:
            self.is_replay_only = True
            return
        self.history.restore(ending.alarms, ending.notes.get("polled_until"), ending.taken_over)
        self._journal.restore(ending.state, ending.day, ending.moment, ending.watched_until, ending.alarms)
        self.follower = Follower(StationAccount(self._journal, self.history), ending.notes)

    def _take_batches(self, follower: Follower) -> list[Batch]:
        history = self.history
        if history.poll and not follower.is_following:
            self._journal.pass_time(history.poll.at)
        if self._journal.has_day:
            self._journal.alarms(list(history.unsaved.values()))
            history.unsaved = {}
        return self._journal.take()

    def _notes(self) -> dict[str, object]:
        """What the next run needs to carry on from here."""
        notes = self.follower.notes if self.follower else {}
        notes["system"] = self._journal.state.system
        if self.history.poll:
            notes["polled_until"] = self.history.poll.at
        if self.history.station:
            notes["station"] = self.history.station
        return notes

    def _report(self, why: str) -> None:
        """Keep the error for the page, and print the first of a series."""
        text = tr(
            "The history cannot be saved in {path}: {why}. What is new will be lost if the monitor stops.",
            path=str(self.directory),
            why=why,
        )
        if not self._save_error:  # On a thread, since the log may be on the same disk.
            _on_thread(lambda: _print_error(text))
        self._save_error = wording(text)


def _print_error(text: str) -> None:
    with contextlib.suppress(OSError):
        sys.stderr.write(f"{printable(text)}\n")
        sys.stderr.flush()
