"""The heartbeat (心跳) that twins send each other, and the fingerprints in it. `twin` says what is done with them.

It is this project's own format, and never leaves the station. Any two releases can be twins during an upgrade, since
each can read the heartbeat that the other sends it.

- Release 0.1.0 sends no more than `_FIXED` and `links_up`, and reads whatever follows as further bits of `links_up`.
  It needs the true `outline`.
- Release 0.2.0 adds each link's fingerprint, and `_TAIL`. It allows nothing more, but ignores `outline`.
- Later releases put `COMPARES_LIFETIMES` in `outline`. Once they see it in the twin's, they also send each link's
  lifetime fingerprint, and say so in the last word of `_TAIL`.
"""

from enum import Enum, auto
from hashlib import blake2b
from math import isfinite
from struct import Struct
from typing import NamedTuple
from zlib import crc32

from cbtc_ci_link.kernel.link.settings import LinkSettings, SystemSettings
from cbtc_ci_link.kernel.messages.layout import Layout
from cbtc_ci_link.kernel.rejection import Reason, Rejection, Subject
from cbtc_ci_link.kernel.rssp.frames import Role, SystemId

FINGERPRINT_SIZE = 8
_MAGIC = b"CIT1"
_WITH_FINGERPRINTS = b"CIT2"
_WITH_LIFETIMES = b"CIT3"
_FIXED = Struct(">4sII?qdddd")
_TAIL = Struct(">HH??4s")
_CRC_SIZE = 4

COMPARES_LIFETIMES = int.from_bytes(_WITH_LIFETIMES)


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
    """Plain values only: the name of a class would become part of the fingerprint."""
    meaning: list[object] = []
    for message in layout.messages:
        devices = [(each.name, message.safe_side(each), sorted(each.overlap_sections)) for each in message.devices]
        meaning.append((message.type.code, message.max_bytes, devices))
    return meaning


class Release(Enum):
    """What a twin can compare."""

    V0_1 = auto()
    V0_2 = auto()
    CURRENT = auto()


class Heartbeat(NamedTuple):
    """What one system tells its twin in each cycle."""

    station: int
    outline: int
    """A checksum of the period and the neighbours' names: all that release 0.1.0 compares. Or `COMPARES_LIFETIMES`."""
    role: Role
    cycle: int
    phase_s: float
    """Since that cycle began."""
    stamp: float
    """In seconds on the sender's clock, from an origin of its choice."""
    echo: float
    """The `stamp` of the last heartbeat that the sender received."""
    held_s: float
    """Since it did; negative if there was none."""
    links_up: int
    """A bit for each link, in the station file's order."""
    system: SystemId | None = None
    """None from release 0.1.0, which sends none of the rest."""
    period_ms: int = 0
    withholding: bool = False
    """Whether it exchanges only the safe side with some neighbour."""
    fingerprints: tuple[bytes, ...] = ()
    lifetimes: tuple[bytes, ...] = ()
    """Empty until the sender knows that we can read them."""

    @property
    def release(self) -> Release:
        if self.system is None:
            return Release.V0_1
        return Release.CURRENT if self.outline == COMPARES_LIFETIMES else Release.V0_2


def build_heartbeat(beat: Heartbeat) -> bytes:
    """Encode a heartbeat."""
    times = beat.phase_s, beat.stamp, beat.echo, beat.held_s
    count = len(beat.fingerprints)
    body = _FIXED.pack(_MAGIC, beat.station, beat.outline, beat.role is Role.MAIN, beat.cycle, *times)
    body += beat.links_up.to_bytes((count + 7) // 8, "little") + b"".join(beat.fingerprints + beat.lifetimes)
    last_word = _WITH_LIFETIMES if beat.lifetimes else _WITH_FINGERPRINTS
    body += _TAIL.pack(count, beat.period_ms, beat.withholding, beat.system is SystemId.II, last_word)
    return body + crc32(body).to_bytes(_CRC_SIZE)


def parse_heartbeat(datagram: bytes) -> Heartbeat:
    """Parse a heartbeat of any release. Raises `Rejection`, and nothing else."""
    malformed = Rejection(Reason.MALFORMED, Subject.HEARTBEAT, None, len(datagram))
    body = datagram[:-_CRC_SIZE]
    if len(body) < _FIXED.size or crc32(body).to_bytes(_CRC_SIZE) != datagram[-_CRC_SIZE:]:
        raise malformed
    magic, station, outline, main, cycle, phase_s, stamp, echo, held_s = _FIXED.unpack_from(body)
    times_are_finite = all(isfinite(time) for time in (stamp, echo, held_s))
    cycle_is_in_range = abs(phase_s) < 1 and abs(cycle) < 2**62
    if magic != _MAGIC or not times_are_finite or not cycle_is_in_range:
        raise malformed
    role = Role.MAIN if main else Role.STANDBY
    rest = body[_FIXED.size :]
    beat = Heartbeat(station, outline, role, cycle, phase_s, stamp, echo, held_s, int.from_bytes(rest, "little"))
    if not rest.endswith((_WITH_FINGERPRINTS, _WITH_LIFETIMES)):
        return beat
    count, period_ms, withholding, second, last_word = _TAIL.unpack(body[-_TAIL.size :])
    start = (count + 7) // 8
    end = len(rest) - _TAIL.size
    per_link = 2 if last_word == _WITH_LIFETIMES else 1
    if end - start != count * per_link * FINGERPRINT_SIZE:
        raise malformed
    fingerprints = tuple(rest[at : at + FINGERPRINT_SIZE] for at in range(start, end, FINGERPRINT_SIZE))
    return beat._replace(
        links_up=int.from_bytes(rest[:start], "little"),
        system=SystemId.II if second else SystemId.I,
        period_ms=period_ms,
        withholding=withholding,
        fingerprints=fingerprints[:count],
        lifetimes=fingerprints[count:],
    )
