"""The heartbeat between the two systems of a station. It is this project's own format, and never leaves the station."""

from math import isfinite
from struct import Struct
from typing import NamedTuple
from zlib import crc32

from cbtc_ci_link.rejection import Reason, Rejection
from cbtc_ci_link.rssp.frames import Role

_MAGIC = b"CIT1"
_FIXED = Struct(">4sII?qdddd")


class Heartbeat(NamedTuple):
    station: int
    fingerprint: int
    """Of the period and the neighbours' names: what twins must agree on for the rest to mean anything."""
    role: Role
    cycle: int
    phase: float
    """Seconds since that cycle began."""
    time: float
    """On the sender's clock."""
    echo: float
    """The `time` of the last heartbeat that the sender received."""
    held: float
    """Seconds since it did; negative if there was none."""
    links_up: int
    """A bit for each link, in the station file's order."""


def build_heartbeat(beat: Heartbeat) -> bytes:
    fixed = _FIXED.pack(_MAGIC, beat.station, beat.fingerprint, beat.role is Role.MAIN, *beat[3:-1])
    body = fixed + beat.links_up.to_bytes((beat.links_up.bit_length() + 7) // 8, "little")
    return body + crc32(body).to_bytes(4, "big")


def parse_heartbeat(datagram: bytes) -> Heartbeat:
    """Raises `Rejection`, and nothing else."""
    body = datagram[:-4]
    if len(body) >= _FIXED.size and crc32(body).to_bytes(4, "big") == datagram[-4:]:
        magic, station, fingerprint, main, cycle, phase, time, echo, held = _FIXED.unpack_from(body)
        if magic == _MAGIC and isfinite(phase + time + echo + held) and abs(phase) < 1 and abs(cycle) < 2**62:
            links_up = int.from_bytes(body[_FIXED.size :], "little")
            role = Role.MAIN if main else Role.STANDBY
            return Heartbeat(station, fingerprint, role, cycle, phase, time, echo, held, links_up)
    raise Rejection(Reason.MALFORMED, "twin heartbeat", "a heartbeat with a good checksum", f"{len(datagram)} bytes")
