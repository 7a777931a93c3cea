"""What the far end receives from us, read from its run directory or its monitor. Nothing is ever written there."""

import errno
import http.client
import json
import os
import socket
import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from math import inf
from pathlib import Path
from typing import Any, NamedTuple
from urllib.parse import urlsplit

from pydantic import BaseModel, ValidationError

from cbtc_ci_link.kernel.link.settings import LinkSettings, SystemSettings
from cbtc_ci_link.kernel.rejection import Reason
from cbtc_ci_link.kernel.rssp.frames import Role, SystemId
from cbtc_ci_link.service.health.alarms import AlarmName
from cbtc_ci_link.service.host.clocks import boottime
from cbtc_ci_link.service.host.run_dir import status_socket
from cbtc_ci_link.service.host.status_client import StatusError, read_status_json
from cbtc_ci_link.text.formats import os_reason, printable, quoted
from cbtc_ci_link.text.language import clauses, say, tr
from cbtc_ci_link.tools.points import Stopped, WrongInput
from cbtc_ci_link.tools.points.plan import Values, on_the_wire
from cbtc_ci_link.tools.points.results import FarEnd

_ROUTE = "/api/status"
_TIMEOUT_S = 5.0
_WHOLE_ANSWER_S = 15.0
_MOST_BYTES = 64 * 2**20


class Unreadable(Stopped):
    """For now: it may pass."""


class _Channel(BaseModel):
    local: str
    remote: str


class _Link(BaseModel):
    timeout_ms: int
    valid_for_ms: int | None
    diagnosis: str | None
    diagnosis_wording: Any = None
    rejected: dict[str, int]
    channels: list[_Channel]
    receive: dict[str, str | dict[str, dict[str, str]]]
    substituted: dict[str, dict[str, list[str]]] | None = None
    """None from release 0.2.0."""
    settings_fingerprint: str | None = None


class _Alarm(BaseModel):
    alarm: str
    neighbour: str | None = None


class _Status(BaseModel):
    station: str
    system: str
    role: str
    version: str
    uptime_s: float
    alarms: list[_Alarm]
    neighbours: dict[str, _Link]


class _System(BaseModel):
    status: _Status | None = None
    error: str = ""


class _Systems(BaseModel):
    systems: dict[str, _System]


class Reading(NamedTuple):
    end: FarEnd
    view: Values
    sent_after: float
    """The packet behind `view` left us after this time. Minus infinity where the view is a dead link's safe side."""
    refusals: int
    """How many packets it has rejected for their content."""
    diagnosis: str | None
    twins_differ: bool
    settings: str | None = None
    """The fingerprint of its settings for this link."""
    hides_illegal: bool = False
    """Whether it reads an illegal code somewhere in `view`, and cannot say where."""


class Far:
    """Raises `WrongInput` and `Unreadable`."""

    def __init__(self, where: str, station: SystemSettings, link: LinkSettings) -> None:
        self._where, self._station, self._link = where, station, link
        self._is_monitor = "://" in where
        self._last: dict[str, tuple[float, float, float]] = {}
        """For each system: its uptime in the last answer, when that was asked for, and when it was made at earliest."""
        if not self._is_monitor and not Path(where).is_dir():
            raise self._neither()

    @property
    def place(self) -> str:
        """The run directory or the monitor, spelt the same however it was given."""
        if not self._is_monitor:
            return printable(str(Path(self._where).resolve()))
        url = urlsplit(self._where)
        return printable(f"{url.scheme}://{url.netloc.lower()}{url.path.rstrip('/').removesuffix(_ROUTE)}")

    def read(self) -> Reading:
        """From the far end's main, since only its data is used; from a standby where no main can be read."""
        asked_at = boottime()
        systems = self._from_monitor() if self._is_monitor else self._from_run_dir()
        statuses = [system.status for system in systems.values() if system.status]
        if not statuses:
            raise self._unreadable(clauses([system.error for system in systems.values()] or [tr("none")]))
        status = min(statuses, key=lambda status: status.role != Role.MAIN)
        name, made_after = self._our_name(status), self._made_after(status, asked_at)
        link = status.neighbours[name]
        names_substitutes = link.substituted is not None
        reads_illegal = _Alarm(alarm=AlarmName.ILLEGAL_VALUE, neighbour=name) in status.alarms
        sent_after = -inf
        if link.valid_for_ms is not None:  # The promise: no older than TTimeOut plus two of the sender's cycles.
            sent_after = made_after - (link.timeout_ms - link.valid_for_ms + 2 * self._station.period_ms) / 1000
        return Reading(
            FarEnd(status.station, status.system, status.role, status.version, names_substitutes),
            on_the_wire(link.receive, link.substituted or {}),
            sent_after,
            sum(link.rejected.get(reason, 0) for reason in (Reason.ILLEGAL_VALUE, Reason.LAYOUT)),
            _diagnosis(link),
            any(each.alarm == AlarmName.TWIN_DIFFERS for each in status.alarms),
            link.settings_fingerprint,
            hides_illegal=reads_illegal and not names_substitutes,
        )

    def _made_after(self, status: _Status, asked_at: float) -> float:
        """A monitor may answer from its cache. A status that it did not have at the last asking was made since."""
        if not self._is_monitor:
            return asked_at
        uptime_s, last_asked_at, made_after = self._last.get(status.system, (inf, -inf, -inf))
        if status.uptime_s != uptime_s:
            made_after = last_asked_at
        self._last[status.system] = status.uptime_s, asked_at, made_after
        return made_after

    def _our_name(self, status: _Status) -> str:
        """Each end names its neighbours as it likes, so the addresses count first."""
        ours = {(str(route.local), str(route.remote)) for route in self._link.channels}

        def likeness(name: str) -> tuple[bool, bool]:
            faces_us = any((channel.remote, channel.local) in ours for channel in status.neighbours[name].channels)
            return faces_us, (name, status.station) == (self._station.name, self._link.name)

        name = max(status.neighbours, key=likeness, default=None)
        if name is None or not any(likeness(name)):
            raise WrongInput(
                tr(
                    "--far: station {found} is not the other end of the link to {neighbour}",
                    found=quoted(status.station),
                    neighbour=quoted(self._link.name),
                )
            )
        return name

    def _from_run_dir(self) -> Mapping[str, _System]:
        paths = {system: status_socket(Path(self._where), system) for system in SystemId}
        systems: dict[str, Any] = {}
        for system in [system for system, path in paths.items() if path.exists()] or [SystemId.I]:
            try:
                systems[system] = {"status": read_status_json(paths[system], timeout=1.0)}
            except StatusError as error:
                systems[system] = {"error": str(error)}
        return self._validated({"systems": systems})

    def _from_monitor(self) -> Mapping[str, _System]:
        """With no proxy and no redirection: only the host that was named is asked."""
        try:
            url = urlsplit(self._where)
            kind = {"http": http.client.HTTPConnection, "https": http.client.HTTPSConnection}[url.scheme]
            connection = kind(url.netloc, timeout=_TIMEOUT_S)
        except (KeyError, ValueError, http.client.InvalidURL):
            raise self._neither() from None
        if not url.hostname:
            raise self._neither()
        try:
            connection.request("GET", url.path.rstrip("/").removesuffix(_ROUTE) + _ROUTE)
            with _time_limit(connection.sock, _WHOLE_ANSWER_S):
                response = connection.getresponse()
                body = response.read(_MOST_BYTES)
        except OSError as error:
            raise self._unreadable(os_reason(error)) from None
        except (ValueError, http.client.HTTPException):
            raise self._foreign() from None
        finally:
            connection.close()
        if response.status != http.client.OK:
            raise self._unreadable(f"HTTP {response.status} {body[:200].decode(errors='replace').strip()}")
        try:
            return self._validated(json.loads(body))
        except (ValueError, RecursionError):
            raise self._foreign() from None

    def _validated(self, answer: object) -> Mapping[str, _System]:
        try:
            return _Systems.model_validate(answer).systems
        except ValidationError:
            raise self._foreign() from None

    def _foreign(self) -> Unreadable:
        return self._unreadable(tr("the answer is not the status of a cbtc-ci-link daemon"))

    def _unreadable(self, why: str) -> Unreadable:
        return Unreadable(tr("cannot read the far end at {where}: {why}", where=self._where, why=why))

    def _neither(self) -> WrongInput:
        return WrongInput(
            tr(
                "--far: {where} is neither a run directory nor a monitor's URL, such as http://127.0.0.1:9626",
                where=quoted(self._where),
            )
        )


@contextmanager
def _time_limit(sock: socket.socket, seconds: float) -> Iterator[None]:
    """Raises `TimeoutError`. A socket's own timeout starts anew with each byte, so a trickle would never end."""
    expired = threading.Event()

    def cut() -> None:
        expired.set()
        with suppress(OSError):
            sock.shutdown(socket.SHUT_RDWR)

    timer = threading.Timer(seconds, cut)
    timer.daemon = True
    timer.start()
    try:
        yield
    finally:
        timer.cancel()
        if expired.is_set():
            raise TimeoutError(errno.ETIMEDOUT, os.strerror(errno.ETIMEDOUT))


def _diagnosis(link: _Link) -> str | None:
    """In our language, if this release can say it."""
    try:
        return say(link.diagnosis_wording) or link.diagnosis
    except (LookupError, ValueError, TypeError, AttributeError):
        return link.diagnosis
