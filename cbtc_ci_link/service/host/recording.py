"""Recordings: datagrams as pcapng blocks, the names of their files, and how much a ring of such files holds."""

import re
from datetime import UTC, datetime
from pathlib import Path
from socket import inet_aton
from struct import Struct, pack

_RAW_IP = 101
FILE_HEADER = pack("<IIIHHqI", 0x0A0D0D0A, 28, 0x1A2B3C4D, 1, 0, -1, 28) + pack("<IIHHII", 1, 20, _RAW_IP, 0, 0, 20)

USUAL_COMPRESSION = 8.0
"""How many times smaller gzip is taken to make a recording, until that has been measured."""

_START = Struct("<7I")
_END = Struct("<HHIII")
_IP_START = Struct(">BBHHHBB")
_UDP = Struct(">4H")
_FLAGS_OPTION = 2
_MIN_FILES = 10
_MIN_FILE_BYTES = 2**12
_MAX_FILE_BYTES = 16 * 2**20
_NAME = re.compile(r"(.+)-([0-9]{6,})-([0-9]{8}T[0-9]{6}Z)\.pcapng(?:\.gz)?")


def packet_block(
    time: float, source: tuple[str, int], target: tuple[str, int], datagram: bytes, outbound: bool
) -> bytes:
    """One datagram as a pcapng block, at this Unix time. Its IP and UDP headers are made up from the addresses."""
    packet = _headers(source, target, len(datagram)) + datagram
    padding = bytes(-len(packet) % 4)
    size = _START.size + len(packet) + len(padding) + _END.size
    start = _START.pack(6, size, 0, *divmod(max(0, round(time * 1e6)), 2**32), len(packet), len(packet))
    return start + packet + padding + _END.pack(_FLAGS_OPTION, 4, 2 if outbound else 1, 0, size)


def _headers(source: tuple[str, int], target: tuple[str, int], size: int) -> bytes:
    start = _IP_START.pack(0x45, 0, 28 + size, 0, 0x4000, 64, 17)
    hosts = inet_aton(source[0]) + inet_aton(target[0])
    # The ones' complement sum of 16-bit words is the whole number modulo 0xFFFF.
    checksum = -int.from_bytes(start + hosts) % 0xFFFF
    return start + checksum.to_bytes(2) + hosts + _UDP.pack(source[1], target[1], 8 + size, 0)


def block_time(block: bytes) -> float:
    """The Unix time of a block that `packet_block` made."""
    ticks_high, ticks_low = _START.unpack_from(block)[3:5]
    return float(ticks_high << 32 | ticks_low) / 1e6


def split_blocks(data: bytes) -> list[bytes]:
    """Take the blocks of a recording apart again. `data` is what follows `FILE_HEADER`."""
    blocks = []
    offset = 0
    while offset + _START.size <= len(data):
        size = _START.unpack_from(data, offset)[1]
        if not _START.size <= size <= len(data) - offset:
            break
        blocks.append(data[offset : offset + size])
        offset += size
    return blocks


def recording_name(prefix: str, number: int, began: float) -> str:
    return f"{prefix}-{number:06}-{datetime.fromtimestamp(began, UTC):%Y%m%dT%H%M%SZ}.pcapng"


def place_in_ring(path: Path) -> tuple[Path, int] | None:
    """A recording's folder and prefix, and its number: the wall clock in its name can step back."""
    found = _NAME.fullmatch(path.name)
    return (path.parent / found[1], int(found[2])) if found else None


def time_in_name(path: Path) -> float | None:
    """When a recording began, to the second."""
    found = _NAME.fullmatch(path.name)
    try:
        return datetime.fromisoformat(found[3]).timestamp() if found else None
    except ValueError:
        return None


def compressed_path(path: Path) -> Path:
    """Where a recording is once it has been compressed."""
    return path.with_name(f"{path.name}.gz")


def file_limit(room: int) -> int:
    """The size at which a recording is finished, if all of them may take `room` bytes."""
    return max(_MIN_FILE_BYTES, min(room // _MIN_FILES, _MAX_FILE_BYTES))


def hours_held(room: int, bytes_per_s: float, compression: float | None) -> float:
    """How far back a full ring reaches just after its oldest file has gone.

    `compression` is how many times smaller the finished files become, if they are compressed.
    """
    limit = file_limit(room)
    # The present file takes a whole share, and so does the one before it until it has been compressed.
    held = room - limit if compression is None else limit + (room - 2 * limit) * compression
    return max(0, held) / bytes_per_s / 3600
