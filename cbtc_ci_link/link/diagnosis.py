"""Why a link is not up. It only watches: nothing here can make a frame be accepted."""

from collections.abc import Sequence
from dataclasses import dataclass

from cbtc_ci_link.link import NEVER
from cbtc_ci_link.link.findings import Finding, explain
from cbtc_ci_link.link.paths import Channel
from cbtc_ci_link.link.settings import LinkSettings
from cbtc_ci_link.rejection import Reason, Rejection
from cbtc_ci_link.rssp.codes import has_zero, show
from cbtc_ci_link.rssp.frames import Role, Rsd, Sse, Ssr
from cbtc_ci_link.rssp.recovery import Recovery


@dataclass(slots=True)
class _Run:
    """Rejections for one reason, with no packet accepted in between."""

    first: float
    last: float
    rejection: Rejection


class Diagnosis:
    def __init__(self, settings: LinkSettings) -> None:
        self._settings = settings
        self._timeout = settings.timeout_ms / 1000
        self._runs: dict[Reason, _Run] = {}
        self._recovery = Recovery()
        self._stray: Finding | None = None
        self._stray_at = NEVER
        self._asked_at = NEVER

    def rejected(self, now: float, rejection: Rejection) -> None:
        run = self._runs.get(rejection.reason)
        first = run.first if run and now - run.last < self._timeout else now
        self._runs[rejection.reason] = _Run(first, now, rejection)

    def strayed(self, now: float, finding: Finding) -> None:
        # Several wrong channels would take turns, and the alarm with them: keep to one finding while it lasts.
        if finding == self._stray or self.stray(now) is None:
            self._stray, self._stray_at = finding, now

    def unverified(self, frame: Rsd) -> None:
        self._recovery.watch(frame)

    def exchanged(self, sse: Sse, ssr: Ssr) -> None:
        self._recovery.exchange(sse, ssr)

    def was_asked(self, now: float) -> None:
        self._asked_at = now

    def accepted(self) -> None:
        if self._runs:
            self._runs = {}
            self._recovery = Recovery()

    def stray(self, now: float) -> Finding | None:
        return self._stray if now - self._stray_at < self._timeout else None

    def finding(self, now: float) -> Finding | None:
        """The check that keeps failing. Of several the latest in order counts: the frames that got furthest."""
        for reason in reversed(Reason):
            run = self._runs.get(reason)
            if run and now - run.last < self._timeout and run.last - run.first >= self._settings.period_ms / 2000:
                if reason is Reason.UNKNOWN_SENDER:
                    return self.stray(now)
                if reason in (Reason.UNALIGNED, Reason.SAFETY_CODE, Reason.OLD):
                    return self._constants() or explain(self._settings, run.rejection)
                return explain(self._settings, run.rejection)
        return None

    def _constants(self) -> Finding | None:
        found, ours = self._recovery, self._settings.rssp
        if found.timestamp is not None and has_zero(found.timestamp):
            return Finding("the neighbour's timestamps are zero: its equipment is failing, have it checked")
        for subject, theirs, expected in (("SID", found.sid, ours.sid), ("DATAVER", found.dataver, ours.dataver)):
            if theirs is not None and theirs != expected:
                return explain(self._settings, Rejection(Reason.SAFETY_CODE, subject, show(expected), show(theirs)))
        return None

    def not_heard(self, now: float, role: Role) -> str:
        start = "we hear the neighbour but it does not hear this station"
        if role is Role.STANDBY:
            return f"{start}: this system is standby, so check that the other one runs as main"
        if now - self._asked_at < self._timeout:
            return f"{start}, and keeps asking to align: check its copy of our station.rssp.sid and dataver"
        return f"{start}: check the path towards it, and what it expects of our addresses, id, versions and devices"

    def silence(self, now: float, channels: Sequence[Channel]) -> str:
        """For a link on which nothing is rejected either."""
        if any(c.role is Role.STANDBY and now - c.heard < self._timeout / 2 for c in channels):
            return "only a standby of the neighbour is heard: check that one of its systems runs as main"
        if all(channel.send_error for channel in channels):
            local, error = channels[0].route.local, channels[0].send_error
            return f"nothing arrives, and sending from {local} fails ({error}): check this host's addresses and routes"
        remotes = ", ".join(dict.fromkeys(str(channel.route.remote) for channel in channels))
        return f"nothing arrives from {remotes}: check that the neighbour runs, and the cables, routes and firewalls"

    def channel_down(self, now: float, channel: Channel) -> str:
        route = channel.route
        detail = f"nothing valid from {route.remote} to {route.local} for {self._settings.timeout_ms} ms"
        if channel.send_error:
            detail += f"; sending fails: {channel.send_error}"
        if stray := self.stray(now):
            detail += f"; {stray.sentence}"
        return detail
