"""Which check a link's frames keep failing, and why."""

from collections import deque
from itertools import islice, pairwise
from typing import NamedTuple

from cbtc_ci_link.kernel.link.clock import NEVER
from cbtc_ci_link.kernel.link.settings import Address, LinkSettings
from cbtc_ci_link.kernel.messages.packet import cycles_between
from cbtc_ci_link.kernel.messages.profiles import PROFILES
from cbtc_ci_link.kernel.rejection import Reason, Rejection, Subject
from cbtc_ci_link.kernel.rssp import MAX_TICKS
from cbtc_ci_link.kernel.rssp.codes import Lanes, has_zero, join, split
from cbtc_ci_link.kernel.rssp.frames import Rsd, Sse, Ssr, SystemId
from cbtc_ci_link.service.health.findings import Cause, Finding, found
from cbtc_ci_link.service.health.sentences import rejection_fields
from cbtc_ci_link.service.health.solver import ConstantSolver
from cbtc_ci_link.text.formats import hex_lanes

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
        self._recovery, self._swapped = ConstantSolver(MAX_TICKS), ConstantSolver(MAX_TICKS)

    def _constants(self) -> Finding | None:
        theirs, ours = self._recovery, self._settings.rssp
        if theirs.timestamp is not None and has_zero(theirs.timestamp):
            return found(Cause.ZERO_TIMESTAMPS)
        for cause, used, expected in ((Cause.SID, theirs.sid, ours.sid), (Cause.DATAVER, theirs.dataver, ours.dataver)):
            if used is not None and used != expected:
                return explain_constant(self._settings, cause, expected, used)
        return found(Cause.CODES_SWAPPED) if theirs.sid is None and self._swapped.sid is not None else None


# The cause, the key under the neighbour or the station, and the value's size in bytes.
_SETTINGS = {
    Subject.SOURCE_ADDRESS: (Cause.SOURCE_ADDRESS, "{link}.rssp.address", 2),
    Subject.TARGET_ADDRESS: (Cause.TARGET_ADDRESS, "station.rssp.address", 2),
    Subject.SOURCE_ID: (Cause.SOURCE_ID, "{link}.id", 4),
    Subject.TARGET_ID: (Cause.TARGET_ID, "station.id", 4),
    Subject.DATA_VERSION: (Cause.DATA_VERSION, "{link}.data_version", 4),
    Subject.PROTOCOL_VERSION: (Cause.PROTOCOL_VERSION, "{link}.protocol_version", 1),
}
_FAULTS = {
    Reason.MALFORMED: Cause.MALFORMED,
    Reason.CRC16: Cause.DAMAGED,
    Reason.UNALIGNED: Cause.UNANSWERED,
    Reason.SAFETY_CODE: Cause.SAFETY_CODE,
    Reason.OLD: Cause.FROZEN,
    Reason.LENGTH: Cause.FRAMING,
    Reason.SEQUENCE: Cause.SEQUENCE,
    Reason.LATE: Cause.LATE,
    Reason.ILLEGAL_VALUE: Cause.ILLEGAL_VALUE,
}
_PROFILE_NAMES: dict[object, str] = {profile.interface_type: name for name, profile in PROFILES.items()}


def key_of(link: LinkSettings, key: str) -> str:
    return f"neighbours.{link.name}.{key}"


def explain(link: LinkSettings, rejection: Rejection) -> Finding:
    if rejection.reason in _FAULTS:
        return found(_FAULTS[rejection.reason], check=rejection)
    fields = rejection_fields(rejection)
    ours, theirs = fields["expected"], fields["received"]
    if rejection.subject in _SETTINGS:
        cause, key, size = _SETTINGS[rejection.subject]
        is_reversed = isinstance(rejection.expected, int) and _reversed(rejection.expected, size) == rejection.received
        step = found(Cause.BYTES_REVERSED if is_reversed else Cause.COMPARE_SHEETS)
        return found(cause, setting=key.format(link=f"neighbours.{link.name}"), ours=ours, theirs=theirs, step=step)
    if rejection.reason is Reason.INTERFACE_TYPE:
        if name := _PROFILE_NAMES.get(rejection.received):
            theirs = f"{theirs} ({name})"
        ours = f"{link.receive.profile.name} ({ours})"
        return found(Cause.PROFILE, setting=key_of(link, "profile"), ours=ours, theirs=theirs)
    kind = fields["subject"]
    return found(Cause.LAYOUT, setting=key_of(link, f"receive.{kind}"), kind=kind, ours=ours, theirs=theirs)


def explain_constant(link: LinkSettings, cause: Cause, ours: Lanes, theirs: Lanes) -> Finding:
    """For a SID or a DATAVER."""
    first, second = split(ours)
    slips = {
        _reversed(ours, 8): Cause.LANES_SWAPPED_AND_REVERSED,
        join(_reversed(first, 4), _reversed(second, 4)): Cause.BYTES_REVERSED,
        join(_reversed(first, 4), second): Cause.BYTES_REVERSED,
        join(first, _reversed(second, 4)): Cause.BYTES_REVERSED,
        join(second, first): Cause.LANES_SWAPPED,
    }
    step, setting = found(slips.get(theirs, Cause.COMPARE_SHEETS)), key_of(link, f"rssp.{cause.name.lower()}")
    return found(cause, setting=setting, ours=hex_lanes(ours), theirs=hex_lanes(theirs), step=step)


def explain_stray(link: LinkSettings, system: SystemId, local: Address, source: Address) -> Finding:
    """For a frame of this neighbour that came by none of its channels."""
    here = [route for route in link.channels if route.local == local]
    if not here:
        ours, step = [route.local for route in link.channels], found(Cause.COMPARE_SHEETS)
        return found(Cause.WRONG_LOCAL, setting=key_of(link, f"local.{system}"), local=local, ours=ours, step=step)
    network, key = here[0].network, "remote" if all(route.source == route.remote for route in here) else "source"
    facts: dict[str, object] = {"setting": key_of(link, key), "source": source, "network": network}
    if other := next((r.network for r in link.channels if r.source == source and r.network is not network), None):
        return found(Cause.CROSSED_ADDRESSES, local=local, other=other, **facts)
    facts["ours"] = [route.source for route in here]
    if systems := [route.system for route in here if route.source.host == source.host]:
        key = f"source.{systems[0]}.{network}" if len(systems) == 1 else "source"
        return found(Cause.OTHER_SOURCE_PORT, key=key_of(link, key), host=source.host, **facts)
    return found(Cause.UNKNOWN_SENDER, key=key_of(link, "source"), **facts)


def _reversed(value: int, size: int) -> int:
    return int.from_bytes(value.to_bytes(size), "little")


_PACKETS = 16
_STRIDE = 3
"""A rate is taken over so many packets, and the median of those counts: a step in the delay then says nothing."""
_TOLERANCE = 0.1


class Pace:
    def __init__(self, settings: LinkSettings) -> None:
        self.header_ms = settings.period_ms
        self.arrivals: deque[tuple[float, int]] = deque(maxlen=_PACKETS)
        """Each accepted packet's time and sequence."""
        self._settings = settings

    def finding(self) -> Finding | None:
        file_ms, measured_ms = self._settings.period_ms, self._measured_ms()
        if measured_ms and abs(measured_ms / self.header_ms - 1) > _TOLERANCE:
            cause = Cause.RATE_DIFFERS
        elif self.header_ms != file_ms:
            cause = Cause.PERIOD_DIFFERS
        else:
            return None
        key = key_of(self._settings, "period_ms")
        return found(cause, key=key, header_ms=self.header_ms, file_ms=file_ms, measured_ms=measured_ms)

    def _measured_ms(self) -> int | None:
        if len(self.arrivals) < _PACKETS:
            return None
        rates = [
            (time - before) / cycles
            for (before, earlier), (time, sequence) in pairwise(islice(self.arrivals, 0, None, _STRIDE))
            if (cycles := cycles_between(earlier, sequence)) > 0
        ]
        return round(sorted(rates)[len(rates) // 2] * 1000) if rates else None
