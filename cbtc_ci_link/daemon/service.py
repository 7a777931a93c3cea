"""The daemon's life, from start to a clean stop."""

import asyncio
import contextlib
import gc
import os
import resource
import signal
import sys
import traceback
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import uvloop

from cbtc_ci_link import __version__
from cbtc_ci_link.clocks import boottime
from cbtc_ci_link.core import Core
from cbtc_ci_link.daemon import StartError
from cbtc_ci_link.daemon.engine import Engine, Recorder
from cbtc_ci_link.daemon.log import DaemonEvent, Log
from cbtc_ci_link.daemon.notify import Notifier
from cbtc_ci_link.daemon.run_dir import claim, provider_socket, status_socket
from cbtc_ci_link.daemon.status_server import StatusServer
from cbtc_ci_link.daemon.udp import Udp
from cbtc_ci_link.link.clock import FIRST_CYCLES
from cbtc_ci_link.link.settings import SystemSettings
from cbtc_ci_link.providers.base import Provider
from cbtc_ci_link.providers.host import Host
from cbtc_ci_link.providers.socket import SocketHost
from cbtc_ci_link.providers.threaded import ThreadedHost
from cbtc_ci_link.rssp.codes import CRC_IN_C

_STANDARD_OUTPUT = 1
_LOG_DRAIN = 0.5
_GIL_TURN = 0.0005
"""How long a provider's thread may keep the interpreter from the cycle at a stretch."""


@dataclass(frozen=True)
class Job:
    settings: SystemSettings
    run_dir: Path
    provider_kind: str
    provider: type[Provider] | None
    """None for the socket and the file."""
    provider_path: Path | None
    provider_options: Mapping[str, Any]
    warnings: Sequence[str]
    recorder: Callable[[], Recorder] | None


def serve(job: Job) -> int:
    """Run until SIGTERM or SIGINT, and return the exit status. Raises `StartError`."""
    _prepare_process()
    claim(job.run_dir, job.settings.system)
    udp = Udp([*job.settings.twin, *(route for link in job.settings.links for route in link.routes)])
    loop = uvloop.new_event_loop()
    return loop.run_until_complete(_serve(job, udp))


def _prepare_process() -> None:
    for descriptor in range(3):
        try:
            os.fstat(descriptor)
        except OSError:  # Closed: the next socket would take its number, and be sent the log.
            os.open(os.devnull, os.O_RDONLY)
    hard = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
    with contextlib.suppress(ValueError, OSError):
        resource.setrlimit(resource.RLIMIT_NOFILE, (min(hard, 16384), hard))
    sys.setswitchinterval(_GIL_TURN)


async def _serve(job: Job, udp: Udp) -> int:
    settings = job.settings
    loop = asyncio.get_running_loop()
    log = Log(_STANDARD_OUTPUT, station=settings.name, system=str(settings.system))
    ended = _watch_for_the_end(loop, log)
    notifier = Notifier()
    recorder = job.recorder() if job.recorder else None
    core = Core(settings, _draw_cycle)
    engine = Engine(core, udp, log, notifier, recorder)
    host = _host(job, engine)
    gc.freeze()  # All that exists by now lasts for good, and a full collection over it would hold up a cycle.
    try:
        status = StatusServer(status_socket(job.run_dir, settings.system), engine.status)
        host.start()
    except OSError as error:
        raise StartError(f"cannot listen in {job.run_dir}: {error.strerror}") from None
    core.begin(boottime())
    log.tell(
        DaemonEvent.STARTED,
        version=__version__,
        role=core.kernel.role,
        cycle=core.kernel.clock.base_cycle,
        run_dir=str(job.run_dir),
        fast_crc=CRC_IN_C,
        notice="not certified for safety use",
    )
    for warning in job.warnings:
        log.tell(DaemonEvent.FILE_WARNING, detail=warning)
    engine.start(host)
    notifier.send(b"READY=1")

    cause = await ended
    notifier.send(b"STOPPING=1")
    engine.stop()
    host.stop()
    status.close()
    if recorder:
        recorder.close()
    log.tell(DaemonEvent.STOPPED, cause=cause)
    log.close(_LOG_DRAIN)
    return 1 if cause == DaemonEvent.INTERNAL_ERROR else 0


def _draw_cycle() -> int:
    return FIRST_CYCLES[int.from_bytes(os.urandom(8)) % len(FIRST_CYCLES)]


def _host(job: Job, engine: Engine) -> Host:
    if job.provider:
        return ThreadedHost(job.provider, job.settings, engine, job.provider_path, job.provider_options)
    if job.provider_kind == "file" and job.provider_path:
        from cbtc_ci_link.providers.file import FileHost

        return FileHost(job.provider_path, job.settings, engine)
    return SocketHost(provider_socket(job.run_dir, job.settings.system), job.settings, engine)


def _watch_for_the_end(loop: asyncio.AbstractEventLoop, log: Log) -> asyncio.Future[str]:
    ended: asyncio.Future[str] = loop.create_future()

    def end(cause: str) -> None:
        if not ended.done():
            ended.set_result(cause)

    def on_error(_: asyncio.AbstractEventLoop, context: dict[str, Any]) -> None:
        # After a bug nothing vouches for the core's state. Silence is safe at both ends, and systemd starts us afresh.
        error = context.get("exception")
        log.tell(
            DaemonEvent.INTERNAL_ERROR, detail="".join(traceback.format_exception(error)) if error else str(context)
        )
        end(DaemonEvent.INTERNAL_ERROR)

    loop.set_exception_handler(on_error)
    for number in (signal.SIGTERM, signal.SIGINT):
        loop.add_signal_handler(number, end, number.name)
    return ended
