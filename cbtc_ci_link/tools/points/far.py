"""What the far end receives from us, read from its run directory or its monitor. Nothing is ever written there."""

import errno
import http.client
import json
import os
import socket
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from math import inf
from pathlib import Path
from typing import Any, NamedTuple
from urllib.parse import urlsplit

from pydantic import BaseModel

from cbtc_ci_link.kernel.link.settings import LinkSettings, SystemSettings
from cbtc_ci_link.kernel.rejection import Reason
from cbtc_ci_link.kernel.rssp.frames import SystemId
from cbtc_ci_link.service.health.alarms import AlarmName
from cbtc_ci_link.service.health.status import Status
from cbtc_ci_link.service.host.clocks import boottime
from cbtc_ci_link.service.host.run_dir import status_socket
from cbtc_ci_link.service.host.status_client import StatusError, parse_status, read_status_json
from cbtc_ci_link.text.formats import os_reason, printable, quoted
from cbtc_ci_link.text.language import clauses, tr
from cbtc_ci_link.tools.points import PointTestError, WrongInput
from cbtc_ci_link.tools.points.plan import Values, on_the_wire
from cbtc_ci_link.tools.points.results import FarEnd

_STATUS_PATH = "/api/status"
_TIMEOUT_S = 5.0
_ANSWER_TIMEOUT_S = 15.0
_MAX_BYTES = 64 * 2**20


class FarEndUnreadable(PointTestError):
    """The far end cannot be read now, which may pass."""


class _MonitoredSystem(BaseModel):
    """One system in a monitor's answer: its status as the daemon sent it, or why there is none."""

    status: dict[str, Any] | None = None
    error: str = ""


class _LastAnswer(NamedTuple):
    """What a monitor last answered for one system."""

    uptime_s: float = inf
    asked_at: float = -inf
    made_after: float = -inf


class _MonitorAnswer(BaseModel):
    """What a monitor answers at `_STATUS_PATH`."""

    systems: dict[str, _MonitoredSystem]


class FarReading(NamedTuple):
    """What the far end's status says of its link to us."""

    end: FarEnd
    view: Values
    sent_after: float
    """The packet behind `view` left us after this time. Minus infinity where the view is a dead link's safe side."""
    rejections: int
    """How many packets it has rejected for their content."""
    diagnosis: str | None
    twins_differ: bool
    settings: str | None = None
    """The fingerprint of its settings for this link."""
    hides_illegal: bool = False
    """Whether it reads an illegal code somewhere in `view`, and cannot say where."""


class FarEndReader:
    """Reads the far end's status. Raises `WrongInput` and `FarEndUnreadable`."""

    def __init__(self, where: str, station: SystemSettings, link: LinkSettings) -> None:
        self._where = where
        self._station = station
        self._link = link
        self._is_monitor = "://" in where
        self._last_answers: dict[str, _LastAnswer] = {}
        if not self._is_monitor and not Path(where).is_dir():
            raise self._wrong_location()

    @property
    def location(self) -> str:
        """The run directory or the monitor, spelt the same however it was given."""
        if not self._is_monitor:
            return printable(str(Path(self._where).resolve()))
        url = urlsplit(self._where)
        return printable(f"{url.scheme}://{url.netloc.lower()}{url.path.rstrip('/').removesuffix(_STATUS_PATH)}")

    def read(self) -> FarReading:
        """Read the far end's main, since only its data is used, or a standby where no main can be read."""
        asked_at = boottime()
        statuses, errors = self._from_monitor() if self._is_monitor else self._from_run_dir()
        if not statuses:
            raise self._unreadable(clauses(errors or [tr("none")]))
        status = min(statuses, key=lambda status: not status.is_main)
        name = self._our_name(status)
        link = status.neighbours[name]
        made_after = self._made_after(status, asked_at)
        sent_after = -inf
        if link.valid_for_ms is not None:  # The promise: no older than TTimeOut plus two of the sender's cycles.
            sent_after = made_after - (link.timeout_ms - link.valid_for_ms + 2 * self._station.period_ms) / 1000
        names_substitutes = link.substituted is not None
        reads_illegal = any(each.alarm == AlarmName.ILLEGAL_VALUE and each.neighbour == name for each in status.alarms)
        return FarReading(
            end=FarEnd(status.station, status.system, status.role, status.version, names_substitutes),
            view=on_the_wire(link.receive, link.substituted or {}),
            sent_after=sent_after,
            rejections=sum(link.rejected.get(reason, 0) for reason in (Reason.ILLEGAL_VALUE, Reason.LAYOUT)),
            diagnosis=link.diagnosis_text or None,
            twins_differ=any(each.alarm == AlarmName.TWIN_DIFFERS for each in status.alarms),
            settings=link.settings_fingerprint,
            hides_illegal=reads_illegal and not names_substitutes,
        )

    def _made_after(self, status: Status, asked_at: float) -> float:
        """Return a time before which the status cannot have been made.

        A monitor may answer from its cache. A status that it did not have when we last asked was made since.
        """
        if not self._is_monitor:
            return asked_at
        last = self._last_answers.get(status.system, _LastAnswer())
        made_after = last.made_after if status.uptime_s == last.uptime_s else last.asked_at
        self._last_answers[status.system] = _LastAnswer(status.uptime_s, asked_at, made_after)
        return made_after

    def _our_name(self, status: Status) -> str:
        """Return the far end's name for us. Each end names its neighbours as it likes, so the addresses count first."""
        ours = {(str(channel.local), str(channel.remote)) for channel in self._link.channels}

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

    def _from_run_dir(self) -> tuple[list[Status], list[str]]:
        """Return the status of each system that answers, and the error of each that does not."""
        paths = [status_socket(Path(self._where), system) for system in SystemId]
        existing = [path for path in paths if path.exists()]
        answers = []
        errors = []
        for path in existing or paths[:1]:
            try:
                answers.append(read_status_json(path, timeout=1.0))
            except StatusError as error:
                errors.append(str(error))
        return self._parse(answers), errors

    def _from_monitor(self) -> tuple[list[Status], list[str]]:
        """Return the same as `_from_run_dir`, as the monitor tells it."""
        body = self._fetch()
        try:
            systems = _MonitorAnswer.model_validate(json.loads(body)).systems.values()
        except (ValueError, RecursionError):
            raise self._not_a_status() from None
        answers = [system.status for system in systems if system.status is not None]
        return self._parse(answers), [system.error for system in systems if system.status is None]

    def _fetch(self) -> bytes:
        """Return the monitor's answer. With no proxy and no redirection, only the host that was named is asked."""
        try:
            url = urlsplit(self._where)
            kind = {"http": http.client.HTTPConnection, "https": http.client.HTTPSConnection}[url.scheme]
            connection = kind(url.netloc, timeout=_TIMEOUT_S)
        except (KeyError, ValueError, http.client.InvalidURL):
            raise self._wrong_location() from None
        if not url.hostname:
            raise self._wrong_location()
        try:
            connection.request("GET", url.path.rstrip("/").removesuffix(_STATUS_PATH) + _STATUS_PATH)
            with _time_limit(connection.sock, _ANSWER_TIMEOUT_S):
                response = connection.getresponse()
                body: bytes = response.read(_MAX_BYTES)
        except OSError as error:
            raise self._unreadable(os_reason(error)) from None
        except (ValueError, http.client.HTTPException):
            raise self._not_a_status() from None
        finally:
            connection.close()
        if response.status != http.client.OK:
            raise self._unreadable(f"HTTP {response.status} {body[:200].decode(errors='replace').strip()}")
        return body

    def _parse(self, answers: list[dict[str, Any]]) -> list[Status]:
        """Parse every answer or none, so that a standby is not read in place of a main that makes no sense."""
        try:
            return [parse_status(answer) for answer in answers]
        except StatusError as error:
            raise self._unreadable(str(error)) from None

    def _not_a_status(self) -> FarEndUnreadable:
        return self._unreadable(tr("the answer is not the status of a cbtc-ci-link daemon"))

    def _unreadable(self, why: str) -> FarEndUnreadable:
        return FarEndUnreadable(tr("cannot read the far end at {where}: {why}", where=self._where, why=why))

    def _wrong_location(self) -> WrongInput:
        return WrongInput(
            tr(
                "--far: {where} is neither a run directory nor a monitor's URL, such as http://127.0.0.1:9626",
                where=quoted(self._where),
            )
        )


@contextmanager
def _time_limit(sock: socket.socket, seconds: float) -> Iterator[None]:
    """Raise `TimeoutError` after so long. A socket's own timeout starts anew with each byte of a trickle."""
    expired = threading.Event()

    def expire() -> None:
        expired.set()
        with suppress(OSError):
            sock.shutdown(socket.SHUT_RDWR)

    timer = threading.Timer(seconds, expire)
    timer.daemon = True
    timer.start()
    try:
        yield
    finally:
        timer.cancel()
        if expired.is_set():
            raise TimeoutError(errno.ETIMEDOUT, os.strerror(errno.ETIMEDOUT))
