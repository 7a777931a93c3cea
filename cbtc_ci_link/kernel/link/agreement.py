"""Whether the twins' station files give a link the same meaning and lifetimes, and which system may use it if not."""

from enum import Enum, auto
from hashlib import blake2b

from cbtc_ci_link.kernel.link.settings import LinkSettings, SystemSettings
from cbtc_ci_link.kernel.messages.layout import Layout

FINGERPRINT_SIZE = 8


class Agreement(Enum):
    UNCHECKED = auto()
    """Just started: the twin has been neither heard nor missed."""
    AGREED = auto()
    """The files agree, or there is no twin to differ from."""
    CARRIES_ON = auto()
    """They differ, and this system was main when that appeared."""
    SUSPECT = auto()
    """They differ, and it was not."""


class Comparison(Enum):
    SAME = auto()
    NO_TWIN = auto()
    DIFFERS_AS_MAIN = auto()
    DIFFERS_AS_STANDBY = auto()
    DIFFERS_FROM_WORKING_MAIN = auto()
    """As standby, beside a main that withholds nothing."""
    LIFETIMES_DIFFER_AND_TWIN_YIELDS = auto()
    """As main, beside a standby that withholds. Either file reads every device rightly, so one may be used."""


WITHHOLDING = (Agreement.UNCHECKED, Agreement.SUSPECT)
"""In these only the safe side is exchanged."""

TRANSITIONS = {
    (Agreement.UNCHECKED, Comparison.SAME): Agreement.AGREED,
    (Agreement.UNCHECKED, Comparison.NO_TWIN): Agreement.AGREED,
    (Agreement.UNCHECKED, Comparison.DIFFERS_AS_MAIN): Agreement.SUSPECT,
    (Agreement.UNCHECKED, Comparison.DIFFERS_AS_STANDBY): Agreement.SUSPECT,
    (Agreement.UNCHECKED, Comparison.DIFFERS_FROM_WORKING_MAIN): Agreement.SUSPECT,
    (Agreement.UNCHECKED, Comparison.LIFETIMES_DIFFER_AND_TWIN_YIELDS): Agreement.CARRIES_ON,
    (Agreement.AGREED, Comparison.DIFFERS_AS_MAIN): Agreement.CARRIES_ON,
    (Agreement.AGREED, Comparison.DIFFERS_AS_STANDBY): Agreement.SUSPECT,
    (Agreement.AGREED, Comparison.DIFFERS_FROM_WORKING_MAIN): Agreement.SUSPECT,
    (Agreement.AGREED, Comparison.LIFETIMES_DIFFER_AND_TWIN_YIELDS): Agreement.CARRIES_ON,
    (Agreement.CARRIES_ON, Comparison.SAME): Agreement.AGREED,
    (Agreement.CARRIES_ON, Comparison.DIFFERS_FROM_WORKING_MAIN): Agreement.SUSPECT,
    (Agreement.SUSPECT, Comparison.SAME): Agreement.AGREED,
    (Agreement.SUSPECT, Comparison.LIFETIMES_DIFFER_AND_TWIN_YIELDS): Agreement.CARRIES_ON,
}
"""Any other pair leaves the state as it is."""


def lifetime_fingerprint(station: SystemSettings, link: LinkSettings) -> bytes:
    """Of all that sets for how long a link's values last. Like `fingerprint`, it must never change."""
    return _digest((link.name, link.timeout_ms, link.period_ms, station.provider_timeout_ms, link.on_illegal.value))


def fingerprint(station: SystemSettings, link: LinkSettings) -> bytes:
    """Of all that gives a link's bytes their meaning.

    Twins of different releases compare these, so what goes in and how it is written must not change.
    """
    ends = [(end.id, end.rssp.address, end.rssp.sid, end.rssp.dataver) for end in (station, link)]
    versions = link.send.profile.interface_type, link.data_version, link.protocol_version
    return _digest((link.name, station.period_ms, ends, versions, _meaning(link.send), _meaning(link.receive)))


def _digest(plain_data: object) -> bytes:
    return blake2b(ascii(plain_data).encode(), digest_size=FINGERPRINT_SIZE).digest()


def _meaning(layout: Layout) -> list[object]:
    return [
        (b.type.code, b.max_bytes, [(d.name, b.safe_side(d), sorted(d.overlap_sections)) for d in b.devices])
        for b in layout.blocks
    ]
