"""The daemon's life: it puts its parts together, starts them, and stops them cleanly."""

import asyncio
import os
import signal
import traceback
from pathlib import Path
from typing import Any

import uvloop

from cbtc_ci_link import __version__
from cbtc_ci_link.kernel.link.clock import FIRST_CYCLES
from cbtc_ci_link.kernel.rssp.codes import CRC_IN_C
from cbtc_ci_link.service.config.file_warnings import TEST_PROVIDERS
from cbtc_ci_link.service.daemon.change_stream import StreamServer
from cbtc_ci_link.service.daemon.change_watcher import ChangeWatcher
from cbtc_ci_link.service.daemon.control import Control, StatusServer
from cbtc_ci_link.service.daemon.core import Core
from cbtc_ci_link.service.daemon.daemon_config import DaemonConfig
from cbtc_ci_link.service.daemon.engine import Engine, Recorder
from cbtc_ci_link.service.daemon.log import Log
from cbtc_ci_link.service.daemon.reloads import Reloader
from cbtc_ci_link.service.health.alarms import AlarmName
from cbtc_ci_link.service.health.findings import Cause, found
from cbtc_ci_link.service.health.notices import DaemonEvent
from cbtc_ci_link.service.host import StartError, doing
from cbtc_ci_link.service.host.clocks import boottime
from cbtc_ci_link.service.host.finished_file import FinishedFile
from cbtc_ci_link.service.host.networks import Networks
from cbtc_ci_link.service.host.process import Notifier
from cbtc_ci_link.service.host.run_dir import (
    Listener,
    Sockets,
    changes_socket,
    control_socket,
    provider_socket,
    status_socket,
)
from cbtc_ci_link.service.host.udp import Udp
from cbtc_ci_link.service.interlocking.file import FileProvider
from cbtc_ci_link.service.interlocking.plugin import Provider
from cbtc_ci_link.service.interlocking.plugin_runner import PluginRunner
from cbtc_ci_link.service.interlocking.snapshot import SnapshotSource
from cbtc_ci_link.service.interlocking.socket import SocketProvider
from cbtc_ci_link.text.language import tr

_STANDARD_OUTPUT = 1
_LOG_DRAIN_S = 0.5
_RUN_DIR_TRIES = 3
_RUN_DIR_LOST = "run_dir_lost"


def serve(
    config: DaemonConfig, file: FinishedFile, run_dir: Path, provider: type[Provider] | None, recorder: Recorder | None
) -> int:
    """Run until SIGTERM or SIGINT, and return the exit status. Raises `StartError`.

    `provider` is None for the socket and the file.
    """
    sockets, udp = Sockets(run_dir, config.settings.system), Udp()
    udp.configure(config.channels, config.dscp)

    async def run() -> int:
        return await _Service(config, file, run_dir, sockets, udp, provider, recorder).run()

    with doing(tr("cannot make the event loop")):
        loop = uvloop.new_event_loop()
    return loop.run_until_complete(run())


def _draw_cycle() -> int:
    """A first cycle from the system's random source."""
    return FIRST_CYCLES[int.from_bytes(os.urandom(8)) % len(FIRST_CYCLES)]


class _Service:
    """One running daemon."""

    def __init__(
        self,
        config: DaemonConfig,
        file: FinishedFile,
        run_dir: Path,
        sockets: Sockets,
        udp: Udp,
        provider: type[Provider] | None,
        recorder: Recorder | None,
    ) -> None:
        self._config = config
        self._run_dir = run_dir
        self._sockets = sockets
        self._udp = udp
        self._recorder = recorder
        self._ended: asyncio.Future[str] = asyncio.get_running_loop().create_future()
        self._log = Log(_STANDARD_OUTPUT, station=config.settings.name, system=str(config.settings.system))
        self._notifier = Notifier()
        self._networks = Networks(udp)
        self._networks.configure(config.channels, config.interfaces)
        self._core = Core(config.settings, _draw_cycle)
        self._stream = StreamServer(lambda: self._core.kernel.deadline)
        changes = ChangeWatcher(self._core, self._stream.tell)
        self._engine = Engine(self._core, udp, self._networks, self._log, self._notifier, recorder, changes)
        self._control = Control(
            file, config.settings.system, Reloader(config, self._engine, udp, self._networks, self._log)
        )
        self._listeners = {
            status_socket(run_dir, config.settings.system): StatusServer(self._status).accept,
            changes_socket(run_dir, config.settings.system): self._stream.accept,
            control_socket(run_dir, config.settings.system): self._control.accept,
        }
        self._source = self._make_source(provider)
        self._failed_restores = 0

    async def run(self) -> int:
        self._start()
        cause = await self._ended
        self._notifier.send(b"STOPPING=1")
        self._engine.stop()
        self._udp.close()  # Before the lock: a thread that waits for a hung disk can keep this process from ending.
        self._sockets.close()
        self._source.stop()
        self._stream.close()
        if self._recorder:
            self._recorder.close()
        self._log.write(DaemonEvent.STOPPED, cause=cause)
        self._log.close(_LOG_DRAIN_S)
        return 0 if cause.startswith("SIG") else 1

    def _make_source(self, provider: type[Provider] | None) -> SnapshotSource:
        config, encoder = self._config, self._engine.encoder
        if provider:
            return PluginRunner(provider, encoder, self._engine, config.provider_path, config.provider_options)
        if config.provider_kind == "file" and config.provider_path:
            return FileProvider(config.provider_path, encoder, self._engine)
        return SocketProvider(provider_socket(self._run_dir, config.settings.system), encoder, self._engine)

    def _start(self) -> None:
        loop = asyncio.get_running_loop()
        loop.set_exception_handler(self._on_error)
        for number in (signal.SIGTERM, signal.SIGINT):
            loop.add_signal_handler(number, self._end, number.name)
        loop.add_signal_handler(signal.SIGHUP, self._control.on_sighup)
        signal.pthread_sigmask(signal.SIG_UNBLOCK, [signal.SIGHUP])
        listeners = [Listener(path, accept) for path, accept in self._listeners.items()]
        self._source.start()
        self._sockets.listen(
            [*listeners, *([self._source.listener] if isinstance(self._source, SocketProvider) else ())]
        )
        self._core.begin(boottime())
        self._log.write(
            DaemonEvent.STARTED,
            version=__version__,
            role=self._core.kernel.role,
            cycle=self._core.kernel.clock.base_cycle,
            run_dir=str(self._run_dir),
            fast_crc=CRC_IN_C,
            notice=tr("not certified for safety use"),
        )
        for warning in (*self._config.warnings, self._sockets.warning):
            if warning:
                self._log.write(DaemonEvent.FILE_WARNING, detail=warning)
        self._engine.start(self._source, self._each_second)
        if self._config.provider_kind in TEST_PROVIDERS:
            self._engine.set_alarm(AlarmName.UNDER_TEST, found(Cause.TEST_PROVIDER, kind=self._config.provider_kind))
        self._notifier.send(b"READY=1")

    def _status(self) -> dict[str, Any]:
        connected = isinstance(self._source, SocketProvider) and self._source.has_client
        return self._engine.status(provider_connected=connected).as_json()

    def _each_second(self) -> None:
        self._control.follow_writers()
        self._restore_run_dir()

    def _restore_run_dir(self) -> None:
        try:
            if self._sockets.restore():
                self._log.write(DaemonEvent.RUN_DIR_RESTORED, run_dir=str(self._run_dir))
            self._failed_restores = 0
        except StartError as error:
            self._failed_restores += 1
            if self._failed_restores == _RUN_DIR_TRIES:  # No interlocking could connect again. A restart may mend that.
                self._end(f"{_RUN_DIR_LOST}: {error}")

    def _end(self, cause: str) -> None:
        if not self._ended.done():
            self._ended.set_result(cause)

    def _on_error(self, _: asyncio.AbstractEventLoop, context: dict[str, Any]) -> None:
        # After a bug nothing vouches for the core's state. Silence is safe at both ends, and systemd starts us afresh.
        error = context.get("exception")
        detail = "".join(traceback.format_exception(error)) if error else str(context)
        self._log.write(DaemonEvent.INTERNAL_ERROR, detail=detail)
        self._end(DaemonEvent.INTERNAL_ERROR)
