"""Which check a link's frames keep failing, and why.

One rejected frame says little, so `Diagnosis` keeps a run of rejections for each reason, and reports a run once it has
lasted. The `explain` functions turn its last rejection into the setting that differs, with both values. `PeriodMeter`
finds the one mismatch that rejects nothing.
"""

from collections import deque
from itertools import pairwise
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
_LATEST_CHECK_FIRST = tuple(reversed(Reason))


class _Run(NamedTuple):
    """Rejections for one reason, with no packet accepted in between."""

    first_at: float
    last_at: float
    rejection: Rejection


class Diagnosis:
    """Collects one link's rejections, until a packet is accepted."""

    def __init__(self, settings: LinkSettings) -> None:
        self._settings = settings
        self._timeout_s = settings.timeout_ms / 1000
        self._stray: Finding | None = None
        self._stray_at = NEVER
        self._forget()

    def rejected(self, now: float, rejection: Rejection, frame: Rsd | None) -> None:
        run = self._runs.get(rejection.reason)
        first_at = run.first_at if run and now - run.last_at < self._timeout_s else now
        self._runs[rejection.reason] = _Run(first_at, now, rejection)
        if frame and rejection.reason in UNVERIFIED:
            self._solver.watch(frame)
            first_lane, second_lane = split(frame.code)
            self._swapped_solver.watch(frame._replace(code=join(second_lane, first_lane)))

    def strayed(self, now: float, finding: Finding) -> None:
        """Note a frame of this neighbour that came by none of its channels."""
        # Several wrong channels would take turns, and the alarm with them: keep to one finding while it lasts.
        if finding == self._stray or now - self._stray_at > self._timeout_s / 2:
            self._stray = finding
            self._stray_at = now

    def exchanged(self, sse: Sse, ssr: Ssr) -> None:
        """Note an SSE of ours and its answer."""
        self._solver.exchange(sse, ssr)

    def accepted(self) -> None:
        if self._runs:
            self._forget()

    def stray(self, now: float) -> Finding | None:
        """Why a frame came by none of the channels, if one did lately."""
        return self._stray if now - self._stray_at < self._timeout_s else None

    def finding(self, now: float) -> Finding | None:
        """The check that keeps failing. Of several the latest in order counts: the frames that got furthest."""
        min_run_s = self._settings.period_ms / 1000 / 2
        for reason in sorted(self._runs, key=_LATEST_CHECK_FIRST.index):
            run = self._runs[reason]
            if now - run.last_at >= self._timeout_s or run.last_at - run.first_at < min_run_s:
                continue
            if reason is Reason.UNKNOWN_SENDER:
                return self.stray(now)
            wrong_constant = self._wrong_constant() if reason in UNVERIFIED else None
            return wrong_constant or _explain_rejection(self._settings, run.rejection)
        return None

    def _forget(self) -> None:
        self._runs: dict[Reason, _Run] = {}
        self._solver = ConstantSolver(MAX_TICKS)
        self._swapped_solver = ConstantSolver(MAX_TICKS)
        """Is given each frame with its two safety codes exchanged."""

    def _wrong_constant(self) -> Finding | None:
        """What the constants that were worked out from the rejected frames show."""
        theirs = self._solver
        ours = self._settings.rssp
        if theirs.timestamp is not None and has_zero(theirs.timestamp):
            return found(Cause.ZERO_TIMESTAMPS)
        if theirs.sid is not None and theirs.sid != ours.sid:
            return _explain_constant(self._settings, Cause.SID, ours.sid, theirs.sid)
        if theirs.dataver is not None and theirs.dataver != ours.dataver:
            return _explain_constant(self._settings, Cause.DATAVER, ours.dataver, theirs.dataver)
        if theirs.sid is None and self._swapped_solver.sid is not None:
            return found(Cause.CODES_SWAPPED)
        return None


# The cause, the key under the neighbour or the station, and the value's size in bytes.
_MISMATCHES = {
    Subject.SOURCE_ADDRESS: (Cause.SOURCE_ADDRESS, "{link}.rssp.address", 2),
    Subject.TARGET_ADDRESS: (Cause.TARGET_ADDRESS, "station.rssp.address", 2),
    Subject.SOURCE_ID: (Cause.SOURCE_ID, "{link}.id", 4),
    Subject.TARGET_ID: (Cause.TARGET_ID, "station.id", 4),
    Subject.DATA_VERSION: (Cause.DATA_VERSION, "{link}.data_version", 4),
    Subject.PROTOCOL_VERSION: (Cause.PROTOCOL_VERSION, "{link}.protocol_version", 1),
}
# The rejections that no setting explains.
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
    """The full name of one of a neighbour's keys in the station file."""
    return f"neighbours.{link.name}.{key}"


def _explain_rejection(link: LinkSettings, rejection: Rejection) -> Finding:
    if rejection.reason in _FAULTS:
        return found(_FAULTS[rejection.reason], check=rejection)
    fields = rejection_fields(rejection)
    ours = fields["expected"]
    theirs = fields["received"]
    if rejection.subject in _MISMATCHES:
        cause, key, size = _MISMATCHES[rejection.subject]
        expected = rejection.expected
        is_reversed = isinstance(expected, int) and _bytes_reversed(expected, size) == rejection.received
        step = found(Cause.BYTES_REVERSED if is_reversed else Cause.COMPARE_SHEETS)
        return found(cause, setting=key.format(link=f"neighbours.{link.name}"), ours=ours, theirs=theirs, step=step)
    if rejection.reason is Reason.INTERFACE_TYPE:
        if rejection.received in _PROFILE_NAMES:
            theirs = f"{theirs} ({_PROFILE_NAMES[rejection.received]})"
        ours = f"{link.receive.profile.name} ({ours})"
        return found(Cause.PROFILE, setting=key_of(link, "profile"), ours=ours, theirs=theirs)
    kind = fields["subject"]
    return found(Cause.LAYOUT, setting=key_of(link, f"receive.{kind}"), kind=kind, ours=ours, theirs=theirs)


def _explain_constant(link: LinkSettings, cause: Cause, ours: Lanes, theirs: Lanes) -> Finding:
    """Explain a SID or a DATAVER that differs, and name the mistake in copying if it is a usual one."""
    first, second = split(ours)
    first_reversed = _bytes_reversed(first, 4)
    second_reversed = _bytes_reversed(second, 4)
    mistakes = {
        join(second_reversed, first_reversed): Cause.LANES_SWAPPED_AND_REVERSED,
        join(first_reversed, second_reversed): Cause.BYTES_REVERSED,
        join(first_reversed, second): Cause.BYTES_REVERSED,
        join(first, second_reversed): Cause.BYTES_REVERSED,
        join(second, first): Cause.LANES_SWAPPED,
    }
    step = found(mistakes.get(theirs, Cause.COMPARE_SHEETS))
    setting = key_of(link, f"rssp.{cause}")
    return found(cause, setting=setting, ours=hex_lanes(ours), theirs=hex_lanes(theirs), step=step)


def explain_stray(link: LinkSettings, system: SystemId, local: Address, source: Address) -> Finding:
    """Explain a frame of this neighbour that came by none of its channels."""
    on_this_socket = [channel for channel in link.channels if channel.local == local]
    if not on_this_socket:
        ours = [channel.local for channel in link.channels]
        step = found(Cause.COMPARE_SHEETS)
        return found(Cause.WRONG_LOCAL, setting=key_of(link, f"local.{system}"), local=local, ours=ours, step=step)
    network = on_this_socket[0].network
    has_source = any(channel.source != channel.remote for channel in on_this_socket)
    setting = key_of(link, "source" if has_source else "remote")
    facts: dict[str, object] = {"setting": setting, "source": source, "network": network}
    for channel in link.channels:
        if channel.source == source and channel.network is not network:
            return found(Cause.CROSSED_ADDRESSES, local=local, other=channel.network, **facts)
    facts["ours"] = [channel.source for channel in on_this_socket]
    systems_on_that_host = [channel.system for channel in on_this_socket if channel.source.host == source.host]
    if not systems_on_that_host:
        return found(Cause.UNKNOWN_SENDER, key=key_of(link, "source"), **facts)
    key = f"source.{systems_on_that_host[0]}.{network}" if len(systems_on_that_host) == 1 else "source"
    return found(Cause.OTHER_SOURCE_PORT, key=key_of(link, key), host=source.host, **facts)


def _bytes_reversed(value: int, size: int) -> int:
    return int.from_bytes(value.to_bytes(size), "little")


_PACKETS = 16
_STRIDE = 3
"""A rate is taken over so many packets, and the median of those counts: a step in the delay then says nothing."""
_TOLERANCE = 0.1


class PeriodMeter:
    """Checks that the neighbour's period is what its packets and the station file say."""

    def __init__(self, settings: LinkSettings) -> None:
        self.header_ms = settings.period_ms
        """The period that the last accepted packet gave."""
        self.arrivals: deque[tuple[float, int]] = deque(maxlen=_PACKETS)
        """Each accepted packet's time and sequence."""
        self._settings = settings

    def finding(self) -> Finding | None:
        file_ms = self._settings.period_ms
        measured_ms = self._measured_ms()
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
        samples = list(self.arrivals)[::_STRIDE]
        periods_s = []
        for (earlier_at, earlier_sequence), (later_at, later_sequence) in pairwise(samples):
            cycles = cycles_between(earlier_sequence, later_sequence)
            if cycles > 0:
                periods_s.append((later_at - earlier_at) / cycles)
        if not periods_s:
            return None
        median_s = sorted(periods_s)[len(periods_s) // 2]
        return round(median_s * 1000)
