"""The daemon's life, from start to a clean stop."""

import asyncio
import contextlib
import os
import resource
import signal
import sys
import traceback
from pathlib import Path
from typing import Any

import uvloop

from cbtc_ci_link import __version__
from cbtc_ci_link.kernel.link.clock import FIRST_CYCLES
from cbtc_ci_link.kernel.rssp.codes import CRC_IN_C
from cbtc_ci_link.service.config.doubts import TEST_PROVIDERS
from cbtc_ci_link.service.daemon.control import Control
from cbtc_ci_link.service.daemon.core import Core
from cbtc_ci_link.service.daemon.engine import Engine, Recorder
from cbtc_ci_link.service.daemon.job import Job
from cbtc_ci_link.service.daemon.log import DaemonEvent, Log
from cbtc_ci_link.service.daemon.reloads import Reloads
from cbtc_ci_link.service.daemon.status_server import StatusServer
from cbtc_ci_link.service.health.alarms import AlarmName
from cbtc_ci_link.service.health.findings import Cause, found
from cbtc_ci_link.service.host import StartError
from cbtc_ci_link.service.host.clocks import boottime
from cbtc_ci_link.service.host.finished_file import FinishedFile
from cbtc_ci_link.service.host.networks import Networks
from cbtc_ci_link.service.host.notify import Notifier
from cbtc_ci_link.service.host.run_dir import control_socket, provider_socket, status_socket
from cbtc_ci_link.service.host.sockets import Sockets
from cbtc_ci_link.service.host.udp import Udp
from cbtc_ci_link.service.host.unix import Listener
from cbtc_ci_link.service.interlocking.base import Provider
from cbtc_ci_link.service.interlocking.file import FileHost
from cbtc_ci_link.service.interlocking.host import Host
from cbtc_ci_link.service.interlocking.socket import SocketHost
from cbtc_ci_link.service.interlocking.threaded import ThreadedHost
from cbtc_ci_link.text.language import tr

_STANDARD_OUTPUT = 1
_LOG_DRAIN_S = 0.5
_GIL_TURN_S = 0.0005
"""How long a provider's thread may keep the interpreter from the cycle at a stretch."""
_RUN_DIR_TRIES = 3
_RUN_DIR_LOST = "run_dir_lost"


def serve(
    job: Job, file: FinishedFile, run_dir: Path, provider: type[Provider] | None, recorder: Recorder | None
) -> int:
    """Run until SIGTERM or SIGINT, and return the exit status. Raises `StartError`.

    `provider` is None for the socket and the file.
    """
    sockets, udp = Sockets(run_dir, job.settings.system), Udp()
    udp.serve(job.routes, job.dscp)

    async def run() -> int:
        return await _Service(job, file, run_dir, sockets, udp, provider, recorder).run()

    return uvloop.new_event_loop().run_until_complete(run())


def prepare_process() -> None:
    """Call this before any file is opened."""
    for descriptor in range(3):
        try:
            os.fstat(descriptor)
        except OSError:  # Closed: the next socket would take its number, and be sent the log.
            os.open(os.devnull, os.O_RDONLY)
    hard = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
    with contextlib.suppress(ValueError, OSError):
        resource.setrlimit(resource.RLIMIT_NOFILE, (min(hard, 16384), hard))
    sys.setswitchinterval(_GIL_TURN_S)


def _draw_cycle() -> int:
    return FIRST_CYCLES[int.from_bytes(os.urandom(8)) % len(FIRST_CYCLES)]


class _Service:
    def __init__(
        self,
        job: Job,
        file: FinishedFile,
        run_dir: Path,
        sockets: Sockets,
        udp: Udp,
        provider: type[Provider] | None,
        recorder: Recorder | None,
    ) -> None:
        self._job = job
        self._run_dir = run_dir
        self._sockets = sockets
        self._udp = udp
        self._recorder = recorder
        self._ended: asyncio.Future[str] = asyncio.get_running_loop().create_future()
        self._log = Log(_STANDARD_OUTPUT, station=job.settings.name, system=str(job.settings.system))
        self._notifier = Notifier()
        self._networks = Networks(udp)
        self._networks.serve(job.routes, job.interfaces)
        self._core = Core(job.settings, _draw_cycle)
        self._engine = Engine(self._core, udp, self._networks, self._log, self._notifier, recorder)
        self._control = Control(file, job.settings.system, Reloads(job, self._engine, udp, self._networks, self._log))
        self._listeners = {
            status_socket(run_dir, job.settings.system): StatusServer(self._status).accept,
            control_socket(run_dir, job.settings.system): self._control.accept,
        }
        self._host = self._make_host(provider)
        self._failed_mendings = 0

    async def run(self) -> int:
        self._start()
        cause = await self._ended
        self._notifier.send(b"STOPPING=1")
        self._engine.stop()
        self._sockets.close()
        self._host.stop()
        if self._recorder:
            self._recorder.close()
        self._log.tell(DaemonEvent.STOPPED, cause=cause)
        self._log.close(_LOG_DRAIN_S)
        return 0 if cause.startswith("SIG") else 1

    def _make_host(self, provider: type[Provider] | None) -> Host:
        job, encoder = self._job, self._engine.encoder
        if provider:
            return ThreadedHost(provider, encoder, self._engine, job.provider_path, job.provider_options)
        if job.provider_kind == "file" and job.provider_path:
            return FileHost(job.provider_path, encoder, self._engine)
        return SocketHost(provider_socket(self._run_dir, job.settings.system), encoder, self._engine)

    def _start(self) -> None:
        loop = asyncio.get_running_loop()
        loop.set_exception_handler(self._on_error)
        for number in (signal.SIGTERM, signal.SIGINT):
            loop.add_signal_handler(number, self._end, number.name)
        loop.add_signal_handler(signal.SIGHUP, self._control.on_sighup)
        signal.pthread_sigmask(signal.SIG_UNBLOCK, [signal.SIGHUP])
        listeners = [Listener(path, accept) for path, accept in self._listeners.items()]
        self._host.start()
        self._sockets.listen([*listeners, *([self._host.listener] if isinstance(self._host, SocketHost) else ())])
        self._core.begin(boottime())
        self._log.tell(
            DaemonEvent.STARTED,
            version=__version__,
            role=self._core.kernel.role,
            cycle=self._core.kernel.clock.base_cycle,
            run_dir=str(self._run_dir),
            fast_crc=CRC_IN_C,
            notice=tr("not certified for safety use"),
        )
        for warning in filter(None, (*self._job.warnings, self._sockets.warning)):
            self._log.tell(DaemonEvent.FILE_WARNING, detail=warning)
        self._engine.start(self._host, self._each_second)
        if self._job.provider_kind in TEST_PROVIDERS:
            self._engine.set_alarm(AlarmName.UNDER_TEST, found(Cause.TEST_PROVIDER, kind=self._job.provider_kind))
        self._notifier.send(b"READY=1")

    def _status(self) -> dict[str, Any]:
        connected = isinstance(self._host, SocketHost) and self._host.has_client
        return self._engine.status() | {"provider_connected": connected}

    def _each_second(self) -> None:
        self._control.follow_writers()
        self._mend_run_dir()

    def _mend_run_dir(self) -> None:
        try:
            if self._sockets.mend():
                self._log.tell(DaemonEvent.RUN_DIR_RESTORED, run_dir=str(self._run_dir))
            self._failed_mendings = 0
        except StartError as error:
            self._failed_mendings += 1
            if self._failed_mendings == _RUN_DIR_TRIES:  # No interlocking could connect again. A restart may mend that.
                self._end(f"{_RUN_DIR_LOST}: {error}")

    def _end(self, cause: str) -> None:
        if not self._ended.done():
            self._ended.set_result(cause)

    def _on_error(self, _: asyncio.AbstractEventLoop, context: dict[str, Any]) -> None:
        # After a bug nothing vouches for the core's state. Silence is safe at both ends, and systemd starts us afresh.
        error = context.get("exception")
        detail = "".join(traceback.format_exception(error)) if error else str(context)
        self._log.tell(DaemonEvent.INTERNAL_ERROR, detail=detail)
        self._end(DaemonEvent.INTERNAL_ERROR)
