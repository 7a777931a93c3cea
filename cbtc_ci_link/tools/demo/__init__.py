"""Two stations on loopback: put through their faults as real processes, or one as a live neighbour for the bench."""

from typing import Any, Protocol

LogLine = dict[str, Any]
"""One line of a daemon's log."""


class DemoFailed(Exception):
    """The daemons did not do what the demo says."""


class DemoOutput(Protocol):
    """Where the demo is shown."""

    def heading(self, text: str) -> None: ...

    def log_line(self, line: LogLine) -> None: ...

    def remark(self, text: str) -> None: ...
