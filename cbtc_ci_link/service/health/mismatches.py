"""From what keeps being rejected to the setting that differs, with both values."""

from cbtc_ci_link.kernel.link.settings import Address, LinkSettings
from cbtc_ci_link.kernel.messages.profiles import PROFILES
from cbtc_ci_link.kernel.rejection import Reason, Rejection, Subject
from cbtc_ci_link.kernel.rssp.codes import Lanes, join, split
from cbtc_ci_link.kernel.rssp.frames import SystemId
from cbtc_ci_link.service.health.findings import Cause, Finding, found
from cbtc_ci_link.service.health.words import rejection_fields
from cbtc_ci_link.text.formats import hex_lanes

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
