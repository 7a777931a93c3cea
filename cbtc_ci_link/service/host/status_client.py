"""The client of a daemon's status socket and control socket.

A daemon may have run since before an upgrade, and the far end's may be newer than we are. So `parse_status` takes the
status of any release: it supplies what an older one does not send, and passes over keys that it does not know.
"""

import json
import os
import socket
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from pydantic import TypeAdapter, ValidationError

from cbtc_ci_link.service.health.sentences import SENTENCES
from cbtc_ci_link.service.health.status import Status, Wording
from cbtc_ci_link.service.host.run_dir import STATUS_GROUP
from cbtc_ci_link.text.formats import os_reason
from cbtc_ci_link.text.language import tr

READ_TIMEOUT_S = 2.0
_RELOAD_TIMEOUT_S = 130
_CAUSE_OF_TEMPLATE = {template: cause for cause, template in SENTENCES.items()}


class StatusError(Exception):
    """A daemon does not answer, or what answers is no daemon."""


@dataclass
class ReloadOutcome:
    """A daemon's answer to a request for a reload."""

    errors: list[str]
    """Empty if the file is now in force."""
    wording: Wording
    """The errors, or else the warnings, a line for each."""
    added: list[str] = field(default_factory=list)
    changed: list[str] = field(default_factory=list)
    removed: list[str] = field(default_factory=list)


_STATUS = TypeAdapter(Status)
_RELOAD_OUTCOME = TypeAdapter(ReloadOutcome)


def read_status(path: Path, timeout: float = READ_TIMEOUT_S) -> Status:
    """Ask the daemon at a status socket. Raises `StatusError`."""
    return parse_status(read_status_json(path, timeout))


def read_status_json(path: Path, timeout: float = READ_TIMEOUT_S) -> dict[str, Any]:
    """The status just as the daemon sent it, to pass on or to give to `parse_status`. Raises `StatusError`."""
    return _exchange(path, timeout, tr("the group {name}", name=STATUS_GROUP))


def parse_status(data: object) -> Status:
    """Check the JSON of a status, from a socket or from a monitor. Raises `StatusError`.

    In the result every sentence has its wording, and its causes as far as they can be told.
    """
    try:
        status = _STATUS.validate_python(data)
    except ValidationError:
        raise _not_a_daemon() from None
    for alarm in status.alarms:
        alarm.causes = alarm.causes or _causes_in(alarm.detail_wording)
        alarm.detail_wording = alarm.detail_wording or alarm.detail
    for link in status.neighbours.values():
        link.causes = link.causes or _causes_in(link.diagnosis_wording)
        link.diagnosis_wording = link.diagnosis_wording or link.diagnosis
    return status


def request_reload(path: Path, same_version: bool) -> ReloadOutcome:
    """Have the daemon at a control socket read its station file again, and wait for it. Raises `StatusError`."""
    answer = _exchange(path, _RELOAD_TIMEOUT_S, tr("the daemon's group"), {"same_version": same_version})
    try:
        return _RELOAD_OUTCOME.validate_python(answer)
    except ValidationError:
        raise _not_a_daemon() from None


def _causes_in(wording: Wording) -> list[str]:
    """The codes of a sentence of release 0.2.0, which sends none. Each clause has the template of its cause."""
    causes: list[str] = []
    waiting = [wording]
    while waiting:
        clause = waiting.pop()
        if not isinstance(clause, dict):
            continue
        template = clause.get("template")
        parts = clause.get("parts")
        if isinstance(parts, list):
            waiting += reversed(parts)
        elif isinstance(template, str) and template in _CAUSE_OF_TEMPLATE:
            causes.append(_CAUSE_OF_TEMPLATE[template])
            facts = clause.get("facts")
            if isinstance(facts, dict):
                waiting.append(facts.get("step"))
    return list(dict.fromkeys(causes))


def _not_a_daemon() -> StatusError:
    return StatusError(tr("the answer is not the status of a cbtc-ci-link daemon"))


def _exchange(path: Path, timeout: float, group: str, request: object = None) -> dict[str, Any]:
    """Send the request, if there is one, and read one line of JSON. `group` says who may open the socket."""
    try:
        with socket.socket(socket.AF_UNIX) as connection:
            connection.settimeout(timeout)
            connection.connect(os.fspath(path))
            if request is not None:
                connection.sendall(json.dumps(request).encode() + b"\n")
            with connection.makefile("rb") as stream:
                answer = json.loads(stream.readline())
    except (FileNotFoundError, ConnectionRefusedError):
        raise StatusError(tr("no daemon is running at {path}", path=path)) from None
    except PermissionError:
        raise StatusError(tr("no permission to open {path}: join {group}", path=path, group=group)) from None
    except (TimeoutError, BlockingIOError):
        raise StatusError(tr("the daemon at {path} does not answer", path=path)) from None
    except (OSError, ValueError, RecursionError) as error:
        why = os_reason(error) if isinstance(error, OSError) else str(error)
        raise StatusError(tr("cannot read the status at {path}: {error}", path=path, error=why)) from None
    if not isinstance(answer, dict):
        raise _not_a_daemon()
    return answer
