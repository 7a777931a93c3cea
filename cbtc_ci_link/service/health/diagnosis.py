"""Which check a link's frames keep failing, and why."""

from typing import NamedTuple

from cbtc_ci_link.kernel.link.clock import NEVER
from cbtc_ci_link.kernel.link.settings import LinkSettings
from cbtc_ci_link.kernel.rejection import Reason, Rejection
from cbtc_ci_link.kernel.rssp import MAX_TICKS
from cbtc_ci_link.kernel.rssp.codes import has_zero, join, split
from cbtc_ci_link.kernel.rssp.frames import Rsd, Sse, Ssr
from cbtc_ci_link.service.health.findings import Cause, Finding, found
from cbtc_ci_link.service.health.mismatches import explain, explain_constant
from cbtc_ci_link.service.health.recovery import Recovery

UNVERIFIED = (Reason.UNALIGNED, Reason.SAFETY_CODE, Reason.OLD)
"""The reasons that an alignment ends."""
_LATEST_FIRST = tuple(reversed(Reason))


class _Run(NamedTuple):
    """Rejections for one reason, with no packet accepted in between."""

    first: float
    last: float
    rejection: Rejection


class Diagnosis:
    def __init__(self, settings: LinkSettings) -> None:
        self._settings = settings
        self._timeout_s = settings.timeout_ms / 1000
        self._stray: Finding | None = None
        self._stray_at = NEVER
        self._forget()

    def rejected(self, now: float, rejection: Rejection, frame: Rsd | None) -> None:
        run = self._runs.get(rejection.reason)
        first = run.first if run and now - run.last < self._timeout_s else now
        self._runs[rejection.reason] = _Run(first, now, rejection)
        if frame and rejection.reason in UNVERIFIED:
            self._recovery.watch(frame)
            self._swapped.watch(frame._replace(code=join(*reversed(split(frame.code)))))

    def strayed(self, now: float, finding: Finding) -> None:
        # Several wrong channels would take turns, and the alarm with them: keep to one finding while it lasts.
        if finding == self._stray or self.stray(now) is None or now - self._stray_at > self._timeout_s / 2:
            self._stray, self._stray_at = finding, now

    def exchanged(self, sse: Sse, ssr: Ssr) -> None:
        self._recovery.exchange(sse, ssr)

    def accepted(self) -> None:
        if self._runs:
            self._forget()

    def stray(self, now: float) -> Finding | None:
        return self._stray if now - self._stray_at < self._timeout_s else None

    def finding(self, now: float) -> Finding | None:
        """The check that keeps failing. Of several the latest in order counts: the frames that got furthest."""
        for reason in sorted(self._runs, key=_LATEST_FIRST.index):
            run = self._runs[reason]
            if now - run.last < self._timeout_s and run.last - run.first >= self._settings.period_ms / 2000:
                if reason is Reason.UNKNOWN_SENDER:
                    return self.stray(now)
                return (self._constants() if reason in UNVERIFIED else None) or explain(self._settings, run.rejection)
        return None

    def _forget(self) -> None:
        self._runs: dict[Reason, _Run] = {}
        self._recovery, self._swapped = Recovery(MAX_TICKS), Recovery(MAX_TICKS)

    def _constants(self) -> Finding | None:
        theirs, ours = self._recovery, self._settings.rssp
        if theirs.timestamp is not None and has_zero(theirs.timestamp):
            return found(Cause.ZERO_TIMESTAMPS)
        for cause, used, expected in ((Cause.SID, theirs.sid, ours.sid), (Cause.DATAVER, theirs.dataver, ours.dataver)):
            if used is not None and used != expected:
                return explain_constant(self._settings, cause, expected, used)
        return found(Cause.CODES_SWAPPED) if theirs.sid is None and self._swapped.sid is not None else None
