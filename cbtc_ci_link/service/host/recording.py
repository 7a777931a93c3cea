"""Recordings: datagrams as pcapng blocks, and a ring of such files with a cap on their total size."""

import contextlib
import os
import re
import time
from collections.abc import Iterable
from pathlib import Path
from socket import inet_aton
from struct import Struct, pack

_RAW_IP = 101
FILE_HEADER = pack("<IIIHHqI", 0x0A0D0D0A, 28, 0x1A2B3C4D, 1, 0, -1, 28) + pack("<IIHHII", 1, 20, _RAW_IP, 0, 0, 20)

_START = Struct("<7I")
_END = Struct("<HHIII")
_IP_START = Struct(">BBHHHBB")
_UDP = Struct(">4H")
_FLAGS_OPTION = 2
_FILES = 10
_NAME = re.compile(r"(.+)-([0-9]{6,})-[0-9]{8}T[0-9]{6}Z\.pcapng")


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


def place_in_ring(path: Path) -> tuple[Path, int] | None:
    """A recording's folder and prefix, and its number: the wall clock in its name can step back."""
    found = _NAME.fullmatch(path.name)
    return (path.parent / found[1], int(found[2])) if found else None


class Ring:
    """A ring of recordings. Only whole blocks stay in a file, so it opens after a crash or a full disk too."""

    def __init__(self, directory: Path, prefix: str, cap: int) -> None:
        self.path: Path | None = None
        self._directory = directory
        self._prefix = prefix
        self._cap = cap
        self._file_size = cap // _FILES
        self._descriptor: int | None = None
        self._size = 0

    def write(self, blocks: Iterable[bytes]) -> None:
        """Raises `OSError`."""
        if self._descriptor is None or not os.fstat(self._descriptor).st_nlink:
            self._rotate()
        batch = bytearray()
        for block in blocks:
            if self._size + len(batch) + len(block) > self._file_size:
                self._append(batch)
                batch.clear()
                self._rotate()
            batch += block
        self._append(batch)

    def close(self) -> None:
        if self._descriptor is not None:
            descriptor, self._descriptor = self._descriptor, None
            os.close(descriptor)

    def _append(self, data: bytes | bytearray) -> None:
        assert self._descriptor is not None
        written = 0
        try:
            while written < len(data):
                written += os.write(self._descriptor, data[written:])
        except OSError:
            with contextlib.suppress(OSError):
                os.ftruncate(self._descriptor, self._size)
            raise
        self._size += written

    def _rotate(self) -> None:
        self.close()
        self._directory.mkdir(0o750, parents=True, exist_ok=True)
        ours = []
        for path in self._directory.iterdir():
            place = place_in_ring(path)
            if place and place[0].name == self._prefix:
                ours.append((place[1], path))
        ours.sort()
        total = self._file_size
        for _, path in reversed(ours):
            total += path.stat().st_size
            if total > self._cap:
                path.unlink()
        number = ours[-1][0] + 1 if ours else 1
        stamp = time.strftime("%Y%m%dT%H%M%SZ", time.gmtime())
        self.path = self._directory / f"{self._prefix}-{number:06}-{stamp}.pcapng"
        self._descriptor = os.open(self.path, os.O_WRONLY | os.O_CREAT | os.O_EXCL | os.O_APPEND, 0o640)
        self._size = 0
        try:
            self._append(FILE_HEADER)
        except OSError:
            self.close()
            self.path.unlink()
            raise
