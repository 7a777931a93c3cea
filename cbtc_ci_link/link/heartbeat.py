"""The heartbeat between the two systems of a station. It is this project's own format, and never leaves the station.

Release 0.1.0 sends no more than `_FIXED` and `links_up`, and reads whatever follows as further bits of `links_up`.
So the two releases can be twins during an upgrade.
"""

from math import isfinite
from struct import Struct
from typing import NamedTuple
from zlib import crc32

from cbtc_ci_link.link.agreement import FINGERPRINT_SIZE
from cbtc_ci_link.rejection import Reason, Rejection, Subject
from cbtc_ci_link.rssp.frames import Role, SystemId

_MAGIC, _TAIL_MAGIC = b"CIT1", b"CIT2"
_FIXED = Struct(">4sII?qdddd")
_TAIL = Struct(">HH??4s")
_CRC_SIZE = 4


class Heartbeat(NamedTuple):
    station: int
    outline: int
    """A checksum of the period and the neighbours' names: all that release 0.1.0 compares."""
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


def build_heartbeat(beat: Heartbeat) -> bytes:
    times, count = (beat.phase_s, beat.stamp, beat.echo, beat.held_s), len(beat.fingerprints)
    body = _FIXED.pack(_MAGIC, beat.station, beat.outline, beat.role is Role.MAIN, beat.cycle, *times)
    body += beat.links_up.to_bytes((count + 7) // 8, "little") + b"".join(beat.fingerprints)
    body += _TAIL.pack(count, beat.period_ms, beat.withholding, beat.system is SystemId.II, _TAIL_MAGIC)
    return body + crc32(body).to_bytes(_CRC_SIZE)


def parse_heartbeat(datagram: bytes) -> Heartbeat:
    """Raises `Rejection`, and nothing else."""
    body, malformed = datagram[:-_CRC_SIZE], Rejection(Reason.MALFORMED, Subject.HEARTBEAT, None, len(datagram))
    if len(body) < _FIXED.size or crc32(body).to_bytes(_CRC_SIZE) != datagram[-_CRC_SIZE:]:
        raise malformed
    magic, station, outline, main, cycle, phase_s, stamp, echo, held_s = _FIXED.unpack_from(body)
    if magic != _MAGIC or not (all(map(isfinite, (stamp, echo, held_s))) and abs(phase_s) < 1 and abs(cycle) < 2**62):
        raise malformed
    rest, role = body[_FIXED.size :], Role.MAIN if main else Role.STANDBY
    beat = Heartbeat(station, outline, role, cycle, phase_s, stamp, echo, held_s, int.from_bytes(rest, "little"))
    if not rest.endswith(_TAIL_MAGIC):
        return beat
    count, period_ms, withholding, second, _ = _TAIL.unpack(body[-_TAIL.size :])
    start, end = (count + 7) // 8, len(rest) - _TAIL.size
    if end - start != count * FINGERPRINT_SIZE:
        raise malformed
    return beat._replace(
        links_up=int.from_bytes(rest[:start], "little"),
        system=SystemId.II if second else SystemId.I,
        period_ms=period_ms,
        withholding=withholding,
        fingerprints=tuple(rest[at : at + FINGERPRINT_SIZE] for at in range(start, end, FINGERPRINT_SIZE)),
    )
